"""The .sol file, in which a solver hands its answer back to AMPL or Pyomo."""

from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path

from relaxgen.formats.containers.outputs import Output, writing
from relaxgen.formats.problems.nl.header import Header

_REAL_FOR_OBJECTIVES = 6
_REAL_FOR_THE_PROBLEM = 7
"""The kinds of a suffix."""


class Ending(IntEnum):
    """AMPL's `solve_result_num`. Pyomo calls every code under 200 optimal, so an open gap is a limit."""

    OPTIMAL = 0
    INFEASIBLE = 200
    UNBOUNDED = 300
    LIMIT_WITH_A_POINT = 400
    LIMIT_WITHOUT_A_POINT = 470
    FAILURE = 500


def write_answer(
    path: Path,
    header: Header,
    ending: Ending,
    message: str,
    values: Sequence[float],
    duals: Sequence[float],
    bound: float | None,
) -> None:
    """The values and the duals are in the problem file's order, or empty. The message becomes one line."""
    tolerance = [header.bound_tolerance] if header.bound_tolerance else []
    lines: list[object] = [" ".join(message.split()), "", "Options"]
    lines += [len(header.options) + 2 * len(tolerance), *header.options]
    lines += [header.constraints, len(duals), header.variables, len(values), *tolerance]
    lines += [repr(float(number)).replace("nan", "NaN") for number in (*duals, *values)]
    lines.append(f"objno 0 {ending.value}")
    if bound is not None:
        name = "bestbound"
        for kind in [_REAL_FOR_OBJECTIVES] * header.objectives + [_REAL_FOR_THE_PROBLEM]:
            lines += [f"suffix {kind} 1 {len(name) + 1} 0 0", name, f"0 {float(bound)!r}"]
    with writing(path, Output.ANSWER) as temporary:
        temporary.write_bytes("".join(f"{line}\n" for line in lines).encode("ascii", "backslashreplace"))
