"""Every option, declared once with its type, default and help.

The four typed dictionaries are what editors and mypy see as keywords. `Options`, the command's
flags, the docstrings' lists of options and the stored record are all derived from them.
"""

import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, TypeVar, get_args

import numpy as np

from relaxgen.errors import InputError
from relaxgen.support.wording import did_you_mean

_F = TypeVar("_F", bound=Callable[..., Any])

MERGE_EXPONENT = 3.0
"""A block of n rows costs about n³ to factor, which is also TSSOS's default (section 3.6 of the paper)."""


class Option(NamedTuple):
    """An option's default and help, and how the command line shows a value that is not from a list."""

    default: Any
    help: str
    metavar: str | None = None
    repeats: bool = False
    """Whether the flag may be given several times, each adding an item to the value."""


class CompileOptions(TypedDict, total=False):
    """The options that shape the relaxation."""

    order: Annotated[
        int | str | None,
        Option(
            None,
            "Relaxation order; 'min' gives each clique the lowest that its constraints allow, and "
            "'1+AB' is order 1 with the extra words A*B.  "
            "[default: lowest valid; min for power grids]",
            "N|min",
        ),
    ]
    cs: Annotated[
        Literal["auto", "none", "md", "mf"],
        Option(
            "auto",
            "Correlative sparsity, by minimum degree or fill; 'auto' does without where that is cheap. "
            "Choosing this or the term sparsity asks for the textbook hierarchy.",
        ),
    ]
    ts: Annotated[
        Literal["auto", "none", "block", "md", "mf", "sign"],
        Option(
            "auto",
            "Term sparsity and its chordal extension; 'sign' splits by sign symmetry alone, "
            "and 'auto' does without where that is cheap.",
        ),
    ]
    sparse_order: Annotated[int, Option(1, "Steps of support extension.", "K")]
    support: Annotated[Literal["all", "moment"], Option("all", "Which blocks extend the support.")]
    cliques: Annotated[
        Sequence[str | Sequence[Any]],
        Option(
            (), "A clique's variables, as in 'x y z', in place of those found. May repeat.", "NAMES", True
        ),
    ]
    clique_reach: Annotated[
        int, Option(1, "Also join variables, or sites, up to this many steps apart in the problem.", "R")
    ]
    basis: Annotated[
        Literal["all", "connected"],
        Option("all", "'connected' keeps the basis words whose variables, or sites, are connected."),
    ]
    strengthen: Annotated[
        bool | None,
        Option(
            None,
            "Add valid constraints: ranges, products and integer cuts.  "
            "[default: on, except for the textbook hierarchy and power grids]",
        ),
    ]
    symmetry: Annotated[
        bool | Sequence[Mapping[Any, Any]] | None,
        Option(
            None,
            "Reduce by the problem's symmetries; given by name, by the whole group. "
            "Python also takes generators, as in [{x: y, y: -x}].  "
            "[default: where it pays and keeps the optimum]",
        ),
    ]
    ground_state: Annotated[
        bool,
        Option(False, "Add the optimality conditions of a lowest eigenvector of the objective."),
    ]
    hamiltonian: Annotated[
        str | None,
        Option(
            None,
            "With the ground state: the name of a constraint 'expect(H) <= E'. "
            "The objective is then bounded over the ground states of that H.",
            "NAME",
        ),
    ]
    moment_one: Annotated[
        bool | None,
        Option(None, "Keep a whole first-order moment matrix per clique.  [default: with both sparsities]"),
    ]
    merge: Annotated[
        float | bool | None,
        Option(None, "Merge overlapping blocks.  [default: off; exponent 3]", "[EXPONENT]"),
    ]
    groebner: Annotated[
        bool | None, Option(None, "Work modulo the equalities.  [default: with one clique, if it is cheap]")
    ]
    newton: Annotated[
        bool | None,
        Option(None, "Use the Newton polytope or Newton chip basis.  [default: without constraints]"),
    ]
    extra_words: Annotated[
        Sequence[str],
        Option(
            (),
            "More basis words, such as 'A*B'; a factor is a name or the start of names. May repeat.",
            "WORDS",
            True,
        ),
    ]
    flow_limit: Annotated[
        Literal["power", "current"],
        Option(
            None,
            "What a power grid's branch ratings limit; pandapower's limit the current.  [default: power]",
        ),
    ]
    scale: Annotated[bool, Option(True, "Scale variables, constraints and objective.")]


class WriteOptions(CompileOptions, total=False):
    """Those, and the options that shape the SDP on its way to a file or a solver."""

    presolve: Annotated[
        bool | None,
        Option(None, "Eliminate equalities and dependent data.  [default: where the target needs it]"),
    ]


class CheckOptions(TypedDict, total=False):
    """The options of the check on a solver's answer."""

    tol: Annotated[
        float, Option(1e-5, "The largest error, relative to max(1, |bound|), that counts as solved.", "TOL")
    ]
    local: Annotated[bool, Option(True, "Refine candidate points with a local solver.")]


class SolveOptions(WriteOptions, CheckOptions, total=False):
    """All the options."""

    solver: Annotated[
        str,
        Option("auto", "'auto' picks the one that suits the SDP; see 'relaxgen solvers'.", "NAME"),
    ]
    solver_option: Annotated[
        Mapping[str, Any],
        Option({}, "An option of the solver's own, which is Clarabel unless named. May repeat.", "K=V", True),
    ]
    solver_command: Annotated[
        str | None,
        Option(
            None,
            "Solve with any program that reads SDPA's format, as in 'csdp {sdp} {answer}'; "
            "{parameters} is SDPA's parameter file. No shell sees it.",
            "COMMAND",
        ),
    ]
    time_limit: Annotated[
        float | None, Option(None, "Seconds for the whole run, from reading to the search for a point.", "S")
    ]
    target_gap: Annotated[
        float | None,
        Option(
            None, "Tighten the relaxation until the gap to a feasible point is this small, as in 1%.", "GAP"
        ),
    ]
    split: Annotated[bool, Option(True, "Let the search for a target gap split the variables' ranges.")]


_HINTS = SolveOptions.__annotations__
OPTIONS: dict[str, Option] = {name: get_args(hint)[1] for name, hint in _HINTS.items()}
_STAGES = {"compile": CompileOptions, "write": WriteOptions, "check": CheckOptions, "solve": SolveOptions}
_LEVEL = re.compile(r"\s*([0-9]{1,9})\s*\+((?:\s*[^\W\d][\w*]*\s*(?:\+(?!\s*$)|$))+)")
"""An order and extra words, as in 1+AB+AAB or 1+Alice*Bob."""
_FACTOR = re.compile(r"[^\W\d_][\d_]*")
"""In a word without a *, each letter starts a factor."""
_TEXTBOOK = {"cs": "mf", "ts": "block"}
"""The sparsity that stands in for "auto" once the other one is chosen."""


def stage_of(name: str) -> str:
    """The first of the stages "compile", "write", "check" and "solve" that takes an option."""
    return next(stage for stage, keywords in _STAGES.items() if name in keywords.__annotations__)


def choices_of(name: str) -> tuple[str, ...]:
    """The values of an option that takes one of a few words, and otherwise nothing."""
    values = get_args(get_args(_HINTS[name])[0])
    return values if all(isinstance(value, str) for value in values) else ()


class Options:
    """A checked value for each option, as an attribute. None leaves a choice to relaxgen."""

    def __init__(self, **given: Any) -> None:
        for name in given.keys() - OPTIONS.keys():
            hint = did_you_mean(name, OPTIONS) or f"; the options are {', '.join(OPTIONS)}"
            raise InputError(f"there is no option '{name}'{hint}")
        values = {name: option.default for name, option in OPTIONS.items()}
        if isinstance(order := given.get("order"), str) and (level := _LEVEL.fullmatch(order)):
            words = [
                "*".join(_FACTOR.findall(word)) if "*" not in word else word
                for word in map(str.strip, level[2].split("+"))
            ]
            extra = _validated("extra_words", given.get("extra_words", ()))
            given |= {"order": int(level[1]), "extra_words": tuple(dict.fromkeys([*extra, *words]))}
        values |= {name: _validated(name, value) for name, value in given.items()}
        if (values["cs"] == "auto") != (values["ts"] == "auto"):
            values |= {name: usual for name, usual in _TEXTBOOK.items() if values[name] == "auto"}
        if values["hamiltonian"] is not None and not values["ground_state"]:
            raise InputError("--hamiltonian says whose ground states are meant, so it needs --ground-state")
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"there is no option '{name}'")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("options cannot be changed; use `updated`")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and vars(self) == vars(other)

    def __repr__(self) -> str:
        changed = (
            f"{name}={value!r}" for name, value in vars(self).items() if value != OPTIONS[name].default
        )
        return f"Options({', '.join(changed)})"

    @property
    def is_textbook(self) -> bool:
        """Whether a sparsity was chosen, so that nothing may be added to the hierarchy unasked."""
        return bool(self.cs != "auto")

    def updated(self, **changes: Any) -> "Options":
        """A copy with these keywords changed."""
        return Options(**vars(self) | changes)

    def of_stage(self, *stages: str) -> dict[str, Any]:
        """The options of these stages, by name."""
        return {name: value for name, value in vars(self).items() if stage_of(name) in stages}


def documenting(keywords: type) -> Callable[[_F], _F]:
    """List these options in a function's docstring, where it has the line `{options}`."""

    def entry(name: str) -> str:
        option, choices = OPTIONS[name], choices_of(name)
        kind = f"{{{', '.join(map(repr, choices))}}}" if choices else _type_name(name)
        text = textwrap.fill(
            option.help.replace(" May repeat.", ""), 92, initial_indent="    ", subsequent_indent="    "
        )
        return f"{name} : {kind}, default {option.default!r}\n{text}"

    def decorate(function: _F) -> _F:
        if found := re.search(r"(?m)^( *)\{options\}$", function.__doc__ or ""):
            listed = textwrap.indent("\n".join(map(entry, keywords.__annotations__)), found[1])
            function.__doc__ = found.string.replace(found[0], listed)
        return function

    return decorate


def _type_name(name: str) -> str:
    hint = get_args(_HINTS[name])[0]
    return hint.__name__ if type(hint) is type else re.sub(r"[\w.]+\.", "", str(hint))


def _validated(name: str, value: Any) -> Any:
    """The value in its standard form."""
    if value is None and OPTIONS[name].default is None:
        return None
    value = bool(value) if isinstance(value, np.bool_) else value
    number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if choices := choices_of(name):
        valid, wanted = isinstance(value, str) and value in choices, f"one of {', '.join(choices)}"
    elif name in ("order", "sparse_order", "clique_reach"):
        if number and isinstance(value, Integral) and int(value) >= 1:
            return int(value)
        valid = name == "order" and isinstance(value, str) and value == "min"
        wanted = (
            "a whole number from 1, 'min' or a level such as '1+AB'"
            if name == "order"
            else "a whole number from 1"
        )
    elif name == "merge":
        if isinstance(value, bool):
            return MERGE_EXPONENT if value else None
        valid, wanted = number and 1 < value <= 20, "an exponent above 1 and at most 20"
    elif name in ("time_limit", "target_gap", "tol"):
        valid, wanted = number and value > 0, "a positive number"
    elif name == "extra_words":
        value = [value] if isinstance(value, str) else value
        valid = isinstance(value, Sequence) and all(isinstance(word, str) for word in value)
        value, wanted = tuple(value) if valid else value, "a list of patterns such as 'A*B'"
    elif name == "cliques":
        return _clique_names(value)
    elif name == "symmetry" and not isinstance(value, bool):
        return _generators(value)
    elif name == "solver_option":
        valid, wanted = isinstance(value, Mapping), "a dictionary"
    elif name == "hamiltonian":
        valid, wanted = isinstance(value, str), "a constraint's name"
    elif name in ("solver", "solver_command"):
        valid, wanted = isinstance(value, str), "a solver's name" if name == "solver" else "a command line"
    else:
        valid, wanted = isinstance(value, bool), "True or False"
    if not valid:
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    return float(value) if number else value


def _clique_names(cliques: Any) -> tuple[tuple[str, ...], ...]:
    """Each clique as the names of its variables. A variable prints as its name."""
    try:
        return tuple(
            tuple(clique.replace(",", " ").split() if isinstance(clique, str) else map(str, clique))
            for clique in ([cliques] if isinstance(cliques, str) else cliques)
        )
    except TypeError:
        raise InputError(f"cliques must be a list of lists of variables, not {cliques!r}") from None


def _generators(generators: Any) -> tuple[dict[str, dict[str, list[float]]], ...] | bool:
    """Each generator in a form that JSON holds: by a variable's name, the terms of its image."""

    def terms(image: Any) -> dict[str, list[float]]:
        if isinstance(image, Mapping):
            return {name: [float(real), float(imag)] for name, (real, imag) in image.items()}
        return {str(word): [float(value.real), float(value.imag)] for word, value in image.terms()}

    try:
        listed = [generators] if isinstance(generators, Mapping) else generators
        return tuple({str(x): terms(image) for x, image in each.items()} for each in listed) or False
    except (AttributeError, TypeError, ValueError):
        wanted = "True, False or a list of substitutions such as [{x: y, y: -x}]"
        raise InputError(f"symmetry must be {wanted}, not {generators!r}") from None
