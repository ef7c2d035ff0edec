"""Every setting, declared once. Flags, keywords and the stored record all derive from here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from relaxgen.errors import InputError

MERGE_EXPONENT = 3.0


def _option(default: Any, stage: str, text: str, **flag: Any) -> Any:
    """A field for the stage "compile", "write" or "solve". `flag` holds `choices` or a `metavar`."""
    metadata = {"stage": stage, "help": text, **flag}
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    """How to compile and solve. None leaves a choice to relaxgen."""

    order: int | str | None = _option(
        None,
        "compile",
        "Relaxation order; 'min' gives each clique the lowest that its constraints allow.  "
        "[default: lowest valid; min for power grids]",
        metavar="N|min",
    )
    cs: str = _option(
        "mf", "compile", "Correlative sparsity, by minimum degree or fill.", choices=("none", "md", "mf")
    )
    ts: str = _option(
        "block",
        "compile",
        "Term sparsity and its chordal extension; 'sign' splits by sign symmetry alone.",
        choices=("none", "block", "md", "mf", "sign"),
    )
    sparse_order: int = _option(1, "compile", "Steps of support extension.", metavar="K")
    support: str = _option("all", "compile", "Which blocks extend the support.", choices=("all", "moment"))
    moment_one: bool | None = _option(
        None, "compile", "Keep a whole first-order moment matrix per clique.  [default: with both sparsities]"
    )
    merge: float | None = _option(
        None, "compile", "Merge overlapping blocks.  [default: off; exponent 3]", metavar="[EXPONENT]"
    )
    groebner: bool | None = _option(
        None, "compile", "Work modulo the equalities.  [default: with one clique, if it is cheap]"
    )
    newton: bool | None = _option(
        None, "compile", "Use the Newton polytope or Newton chip basis.  [default: without constraints]"
    )
    extra_words: Sequence[str] = _option(
        (),
        "compile",
        "More basis words, such as 'A*B'; a factor is a name or the start of names. May repeat.",
        metavar="WORDS",
    )
    scale: bool = _option(True, "compile", "Scale variables, constraints and objective.")
    presolve: bool | None = _option(
        None, "write", "Eliminate equalities and dependent data.  [default: where the target needs it]"
    )
    solver: str = _option("clarabel", "solve", "See 'relaxgen solvers'.", metavar="NAME")
    solver_option: Mapping[str, Any] = _option(
        {}, "solve", "An option of the solver's own. May repeat.", metavar="K=V"
    )
    time_limit: float | None = _option(None, "solve", "Seconds that solving may take.", metavar="S")
    target_gap: float | None = _option(
        None,
        "solve",
        "Raise the relaxation clique by clique until the gap to a feasible point is this small, as in 1%.",
        metavar="GAP",
    )
    tol: float = _option(
        1e-5, "check", "The largest error, relative to max(1, |bound|), that counts as solved.", metavar="TOL"
    )
    local: bool = _option(True, "check", "Refine candidate points with a local solver.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or option.default is not None:
                object.__setattr__(self, option.name, _validated(option.name, value, option.metadata))

    def updated(self, **changes: Any) -> "Options":
        """A copy with these keywords changed."""
        names = [option.name for option in fields(self)]
        for name in changes:
            if name not in names:
                near = get_close_matches(name, names, 1)
                hint = f"did you mean '{near[0]}'?" if near else f"the options are {', '.join(names)}"
                raise InputError(f"there is no option '{name}'; {hint}")
        return replace(self, **changes)

    def of_stage(self, *stages: str) -> dict[str, Any]:
        """The options of these stages, by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.metadata["stage"] in stages}


def _validated(name: str, value: Any, metadata: Mapping[str, Any]) -> Any:
    """The value in its standard form."""
    value = bool(value) if isinstance(value, np.bool_) else value
    number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if "choices" in metadata:
        valid, wanted = value in metadata["choices"], f"one of {', '.join(metadata['choices'])}"
    elif name in ("order", "sparse_order"):
        value = int(value) if number and isinstance(value, Integral) else value
        valid = (type(value) is int and value >= 1) or (name, value) == ("order", "min")
        wanted = "a whole number from 1" + " or 'min'" * (name == "order")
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
    elif name == "solver_option":
        valid, wanted = isinstance(value, Mapping), "a dictionary"
    elif name == "solver":
        valid, wanted = isinstance(value, str), "a solver's name"
    else:
        valid, wanted = isinstance(value, bool), "True or False"
    if not valid:
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    return float(value) if number and name not in ("order", "sparse_order") else value
