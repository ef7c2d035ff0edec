"""MATPOWER case files in version 2, as its `savecase` writes them."""

import re
from collections.abc import Iterator
from pathlib import Path

from relaxgen.modelling.power.tables import TABLES, Case
from relaxgen.support.arrays import Floats

_LONGEST_NAME = 63
"""MATLAB's limit for a function's name."""


def case_text(case: Case, path: Path, objective: float | None = None) -> str:
    """The file for this path, with each number as its shortest decimal. A solved case has an objective."""
    name = re.sub(r"^(?![A-Za-z])", "case", re.sub(r"\W", "_", path.stem, flags=re.ASCII))[:_LONGEST_NAME]
    lines = [f"function mpc = {name}", "% Written by relaxgen.", "mpc.version = '2';"]
    lines.append(f"mpc.baseMVA = {_number(case.base_mva.item())};")
    if objective is not None:
        lines += [f"mpc.f = {_number(objective)};", "mpc.success = 1;"]
    for table in TABLES:
        rows = getattr(case, table)
        if len(rows) or table in ("gen", "branch"):
            lines += ["", f"mpc.{table} = [", *_rows(rows, is_ragged=table.endswith("cost")), "];"]
    return "\n".join(lines) + "\n"


def _rows(table: Floats, is_ragged: bool) -> Iterator[str]:
    for row in table.tolist():
        cells = ("0" if is_ragged and cell == "NaN" else cell for cell in map(_number, row))
        yield "\t" + "\t".join(cells) + ";"


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
