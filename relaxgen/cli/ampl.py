"""`relaxgen STUB -AMPL key=value ...`, which is how AMPL and Pyomo run a solver."""

import ast
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click

from relaxgen.api.loading import solve_file
from relaxgen.cli import report
from relaxgen.cli.console import Outcome, reporting
from relaxgen.cli.flags import given, option_flags
from relaxgen.formats.containers.outputs import Output, require_writable
from relaxgen.formats.problems.nl.answer import Ending, write_answer
from relaxgen.formats.problems.nl.reader import constraint_names, open_records
from relaxgen.results.result import Result, attempt_of
from relaxgen.support.wording import outwards
from relaxgen.version import VERSION

_DEFAULTS = {"target_gap": "1e-4"}
"""A modelling system expects an optimum, and not only a bound."""
_ALIASES = {"subsolver": "solver"}
"""Pyomo keeps the key `solver` for itself."""
_SETTING = re.compile(r"""([^\s=]+)\s*=?\s*(?:"(.*?)"|'(.*?)'|(\S*))(?!\S)""")
"""In the environment: `key=value` or `key value`, with quotes around a value that has blanks."""
_ENTRY = re.compile(r"(?m)^(\w+): '?(.*?)'?$")
"""A line of a dictionary, as Pyomo's options print one."""


class _Protocol(click.Command):
    """Turns the protocol's settings into the flags of `relaxgen solve`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        stub, *words = [word for word in args if word != "-AMPL"] or [""]
        stored = os.environ.get("relaxgen_options", "")  # noqa: SIM112
        for word in words:  # Pyomo repeats each argument there, and does not always quote it.
            stored = re.sub(rf"(?<!\S){re.escape(word)}(?!\S)", "", stored)
        pairs = [(key, "".join(values)) for key, *values in _SETTING.findall(stored)]
        pairs += [word.partition("=")[::2] for word in words]
        settings = _DEFAULTS | {_ALIASES.get(key, key): value for key, value in pairs}
        flags = [flag for key, text in settings.items() for flag in self._flags(key, text)]
        return super().parse_args(ctx, [*flags, "--", *filter(None, [stub])])

    def _flags(self, key: str, text: str) -> Iterator[str]:
        """Pyomo writes a value as Python prints it, so None, lists and dictionaries arrive as literals."""
        flag = f"--{key.replace('_', '-')}"
        option = next((each for each in self.params if flag in each.opts), None)
        if not isinstance(option, click.Option):
            keys = [
                each.opts[-1][2:].replace("-", "_") for each in self.params if isinstance(each, click.Option)
            ]
            raise click.NoSuchOption(key, possibilities=get_close_matches(key, keys))
        literal: Any = dict(_ENTRY.findall(text)) or text
        with suppress(ValueError, SyntaxError):
            literal = ast.literal_eval(text)
        if literal is None:
            return
        if option.is_flag:
            yield from [flag] if click.BOOL(text or "1", option) else option.secondary_opts
        elif isinstance(literal, dict):
            yield from (f"{flag}={name}={each}" for name, each in literal.items())
        else:
            for each in literal if isinstance(literal, list | tuple) else [text]:
                yield f"{flag}={' '.join(map(str, each)) if isinstance(each, list | tuple) else each}"


@click.command(cls=_Protocol, options_metavar="-AMPL [KEY=VALUE]...", add_help_option=False)
@click.argument("stub")
@option_flags("compile", "write", "solve", "check")
@reporting
def ampl_command(stub: str, **flags: Any) -> Outcome:
    """Solve STUB.nl and write STUB.sol. The exit status is 0 whenever that is written."""
    is_ampl = os.path.exists(f"{stub}.nl")  # Pyomo and JuMP give the suffix.
    stub = stub if is_ampl else stub.removesuffix(".nl")
    problem, answer = Path(f"{stub}.nl"), Path(f"{stub}.sol")
    header = open_records(problem)[0]
    require_writable([(answer, Output.ANSWER)], [problem])
    result = solve_file(problem, "nl", given(flags))

    ending, bound = _ending(result), _proved_bound(result)
    duals = _duals(result, constraint_names(problem, header), takes_nan=not is_ampl)
    values = list((result.point or {}).values())
    write_answer(answer, header, ending, _message(result, ending, bound), values, duals, bound)
    lines = report.result_lines(result) + report.time_lines(result.seconds)
    return Outcome(result.to_dict(), report.render(lines))


def _ending(result: Result) -> Ending:
    if result.target_met or (result.status == "solved" and result.gap == 0):
        return Ending.OPTIMAL
    if result.status == "infeasible":
        return Ending.INFEASIBLE
    # The status alone says only that a relaxation has no finite bound.
    if result.status == "unbounded" and attempt_of(result).ray is not None:
        return Ending.UNBOUNDED
    if result.point is not None:
        return Ending.LIMIT_WITH_A_POINT
    has_failed = result.status == "failed" and result.relaxation is not None
    return Ending.FAILURE if has_failed else Ending.LIMIT_WITHOUT_A_POINT


def _duals(result: Result, names: list[str], takes_nan: bool) -> list[float]:
    """One for each constraint, or none at all. AMPL's own reader refuses a NaN for one that is not known."""
    if not result.duals:
        return []
    modelled = set(attempt_of(result).relaxation.model.as_written.names)  # The others have no finite side.
    duals = [result.duals.get(name, math.nan) if name in modelled else 0.0 for name in names]
    return duals if takes_nan or not any(map(math.isnan, duals)) else []


def _proved_bound(result: Result) -> float | None:
    """The answer has no place for an error, so the bound is weakened by it."""
    if result.bound is None or result.error is None:
        return result.bound if result.status == "solved" else None
    return result.bound + (result.error if result.sense == "maximize" else -result.error)


def _message(result: Result, ending: Ending, bound: float | None) -> str:
    is_settled = ending < Ending.LIMIT_WITH_A_POINT
    parts = [f"relaxgen {VERSION}: {ending.name.lower() if is_settled else 'not solved to optimality'}"]
    if result.objective is not None:
        parts.append(f"objective {result.objective:.10g}")
    if bound is not None:
        parts.append(f"bound {outwards(bound, result.sense == 'maximize')}")
    return "; ".join(filter(None, [*parts, result.message]))
