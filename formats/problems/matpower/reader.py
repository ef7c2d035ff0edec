"""MATPOWER case files, read as AC optimal power flow.

The format is specified in https://github.com/MATPOWER/matpower/blob/master/lib/caseformat.m. Beside it,
`loadcase.m` decides a case's version, and `hasPQcap.m` which capability curves count.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.errors import InputError, Place, warn
from relaxgen.formats.problems.matpower.matlab import Script, Variable
from relaxgen.formats.text.source import Source
from relaxgen.modelling.power.dictionaries import REQUIRED, case_in
from relaxgen.modelling.power.power_flow import PowerFlow
from relaxgen.modelling.power.tables import REMARKS, TABLES, Branch, Cost, DCLine, TableError, no_rows
from relaxgen.support.arrays import Floats

if TYPE_CHECKING:
    from relaxgen.modelling.power.grid import Grid

_TABLES = ("baseMVA", *TABLES)
_VERSION_2_GEN_COLUMNS = 21


def parse(source: Source) -> Model:
    """The optimal power flow problem of a case."""
    fields = _fields(Script(source), (*REQUIRED, "gencost"))
    with _placed(fields, source):
        flow = PowerFlow(case_in(_dictionary(fields, source)))
        flow.require_costs()
        model = flow.model()
    flow.warn_of_angles(f"{source.name}: ")
    return model


def parse_grid(source: Source) -> "Grid":
    """A case as a grid to edit, which needs no costs."""
    from relaxgen.modelling.power.grid import Grid

    with np.errstate(all="ignore"):
        fields = _fields(Script(source), REQUIRED)
    with _placed(fields, source):
        return Grid(_dictionary(fields, source))


@contextmanager
def _placed(fields: dict[str, Variable], source: Source) -> Iterator[None]:
    """Give an error about a table its place in the file."""
    try:
        yield
    except TableError as error:
        raise fields[error.table].error(error.cause, error.row, error.column) from None
    except InputError as error:
        raise error.at(Place(source.name)) from None


def _dictionary(fields: dict[str, Variable], source: Source) -> dict[str, Any]:
    """The case as `Grid` takes it."""
    case = {name: _table(fields[name], name) for name in _TABLES if name in fields}
    if "version" not in fields and _version(fields) == "2":
        _warn_of_version(case["gen"], case["branch"], fields["bus"].name, source.name)
    lines = case.get("dcline", no_rows("dcline"))
    if DCLine.BR_STATUS < lines.shape[1] <= max(DCLine) and not lines[:, DCLine.BR_STATUS].any():
        case["dcline"], case["dclinecost"] = no_rows("dcline"), no_rows("dclinecost")  # All are unused.
    return case | {"version": _version(fields)}


def _fields(script: Script, required: Sequence[str]) -> dict[str, Variable]:
    """The case's parts by name. Version 1 has them as plain variables, and version 2 in a struct."""
    struct = f"{script.result or 'mpc'}."
    in_struct = any(struct + name in script.variables for name in _TABLES)
    fields = {}
    for full_name, variable in script.variables.items():
        name = full_name.removeprefix(struct)
        if name == full_name and "." not in name:  # A plain variable may just serve a computation.
            if not in_struct and name in (*_TABLES, "version"):
                fields[name] = variable
        elif name in _TABLES or name in REMARKS:
            fields[name] = variable
        elif "." in name if variable.table is None else variable.table.size:
            raise variable.error(f"{full_name} is not modelled; comment it out to solve the grid without it")
    for name in required:
        if name not in fields:
            if stray := script.variables.get(name):
                raise stray.error(f"expected {struct}{name}, as for the other tables")
            cause = "optimal power flow needs costs" if name == "gencost" else "is this a MATPOWER case?"
            raise InputError(f"there is no {struct}{name}: {cause}", Place(script.source.name))
    return fields


def _version(fields: dict[str, Variable]) -> str:
    if "version" not in fields:
        return "1" if fields["bus"].name == "bus" else "2"
    version = fields["version"].text
    if version not in ("1", "2"):
        raise fields["version"].error("only versions 1 and 2 of MATPOWER's case format can be read")
    return version


def _table(field: Variable, name: str) -> Floats:
    if field.table is None:
        raise field.error(f"expected numbers in {field.name}, not text")
    table, lengths = field.table.astype(float), field.lengths
    if not len(table):
        return no_rows(name)
    if name.endswith("cost"):  # Each row says how long it is.
        return np.pad(table, [(0, 0), (0, int(table.shape[1] == Cost.COST))], constant_values=np.nan)
    usual = int(np.bincount(lengths).argmax())
    for row in np.flatnonzero(lengths != usual)[:1].tolist():
        raise field.error(
            f"{name} row {row + 1} has {lengths[row]} numbers, and other rows have {usual}", row
        )
    return table


def _warn_of_version(gen: Floats, branch: Floats, bus_name: str, file: str) -> None:
    """Warn if MATPOWER would take this struct for version 1, and so drop limits that are read here."""
    if gen.shape[1] >= _VERSION_2_GEN_COLUMNS or branch.shape[1] <= Branch.ANGMAX:
        return
    lower, upper = branch[branch[:, Branch.BR_STATUS] != 0][:, [Branch.ANGMIN, Branch.ANGMAX]].T
    if (((lower > -360) | (upper < 360)) & ((lower != 0) | (upper != 0))).any():
        field = f"{bus_name.removesuffix('bus')}version"
        warn(
            f"{file}: there is no {field}, so columns 12 and 13 of branch are read as angle limits, as in "
            f"version 2; MATPOWER would take this case for version 1, which has none; "
            f"set {field} to '2' or '1'"
        )
