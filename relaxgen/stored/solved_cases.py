"""A grid, or a grid's result, as a MATPOWER case file."""

from pathlib import Path

from relaxgen.errors import InputError, Place
from relaxgen.formats.containers.outputs import Output, writing
from relaxgen.formats.problems.matpower.writer import case_text
from relaxgen.modelling.power.grid import Grid, case_of
from relaxgen.modelling.power.power_flow import PowerFlow
from relaxgen.modelling.power.solved_case import solved_case
from relaxgen.results.result import Result, attempt_of


def write_case(what: object, path: Path) -> list[Path]:
    if isinstance(what, Grid):
        text = case_text(case_of(what), path)
    elif isinstance(what, Result) and what.point is None:
        raise InputError(f"the result is {what.status}, with no dispatch to write", Place(str(path)))
    elif isinstance(what, Result) and isinstance(flow := what._relaxation.model.application, PowerFlow):
        case = solved_case(flow, attempt_of(what).points[0].values, what.duals)
        text = case_text(case, path, what.objective)
    else:
        raise InputError("only a Grid, or the result of its problem, is written as .m", Place(str(path)))
    with writing(path, Output.CASE) as temporary:
        temporary.write_text(text, "ascii", newline="\n")
    return [path]
