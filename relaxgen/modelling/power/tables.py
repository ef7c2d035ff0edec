"""The columns of MATPOWER's tables, and what their rows must satisfy."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relaxgen.errors import InputError
from relaxgen.support.arrays import Bools, Floats, Ints

REFERENCE, ISOLATED = 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
CAPABILITY = slice(10, 16)
"""The columns of gen that hold PC1, PC2, QC1MIN, QC1MAX, QC2MIN and QC2MAX."""
_COLLINEAR = 1e-7
"""How far, relative to the cost, rounding may bend a straight piecewise cost."""


class Bus(IntEnum):
    BUS_I = 0
    BUS_TYPE = 1
    PD = 2
    QD = 3
    GS = 4
    BS = 5
    VM = 7
    VA = 8
    VMAX = 11
    VMIN = 12


class Gen(IntEnum):
    GEN_BUS = 0
    PG = 1
    QG = 2
    QMAX = 3
    QMIN = 4
    VG = 5
    GEN_STATUS = 7
    PMAX = 8
    PMIN = 9


class Branch(IntEnum):
    F_BUS = 0
    T_BUS = 1
    BR_R = 2
    BR_X = 3
    BR_B = 4
    RATE_A = 5
    TAP = 8
    SHIFT = 9
    BR_STATUS = 10
    ANGMIN = 11
    ANGMAX = 12


class DCLine(IntEnum):
    F_BUS = 0
    T_BUS = 1
    BR_STATUS = 2
    PF = 3
    QT = 6
    VF = 7
    VT = 8
    PMIN = 9
    PMAX = 10
    QMINF = 11
    QMAXF = 12
    QMINT = 13
    QMAXT = 14
    LOSS0 = 15
    LOSS1 = 16


class Cost(IntEnum):
    MODEL = 0
    NCOST = 3
    COST = 4


COLUMNS: dict[str, type[IntEnum]] = {
    "bus": Bus,
    "gen": Gen,
    "branch": Branch,
    "gencost": Cost,
    "dcline": DCLine,
    "dclinecost": Cost,
}
"""The columns that matter in each table."""
TABLES = (*COLUMNS, "branch_g")
_RESULTS = {"VM", "PG", "QG", "VG", "PF", "QT", "VF", "VT"}
"""Those among them that a solution fills in, and that the model does not read."""
REMARKS = {"version", "areas", "f", "et", "success", "iterations"}
"""A case's numeric fields that have no bearing on the problem."""


class TableError(InputError):
    """A fault in a table, which a reader can trace to its line. Row -1 is the whole table."""

    table = ""
    row = -1
    column = 0


def fault(table: str, cause: str, row: int = -1, column: int = 0) -> TableError:
    error = TableError(f"{table} row {row + 1}: {cause}" if row >= 0 else f"{table} {cause}")
    error.table, error.row, error.column = table, row, column
    return error


def bus_rows(bus: Floats, numbers: Floats) -> Ints:
    """The row of the bus with each of these numbers, and -1 where there is none."""
    order = np.argsort(bus[:, Bus.BUS_I], kind="stable")
    rows = order[np.searchsorted(bus[order, Bus.BUS_I], numbers).clip(max=len(bus) - 1)]
    return np.where(bus[rows, Bus.BUS_I] == numbers, rows, -1)


def no_rows(table: str) -> Floats:
    return np.zeros((0, max(COLUMNS.get(table, [0])) + 1))


def as_table(name: str, given: Any) -> Floats:
    """A copy in floats, with two axes. Rows of costs may differ in length, as each says how long it is."""
    if np.ma.is_masked(given):
        raise fault(name, "has masked entries; fill them in")
    try:
        if name.endswith("cost") and isinstance(given, list) and all(map(np.ndim, given)):
            width = max(map(len, given), default=0)
            given = [[*row, *[np.nan] * (width - len(row))] for row in given]
        table = np.array(() if given is None else given, complex, ndmin=2)
    except (TypeError, ValueError):
        raise fault(name, "must hold numbers, in rows of one length") from None
    if np.nan_to_num(table.imag).any():
        raise fault(name, "must hold real numbers")
    table = table.real.copy()
    return no_rows(name) if not table.size else table.reshape(-1, 1) if name == "branch_g" else table


class InService(NamedTuple):
    """Which rows of each table count. Whatever stands at an isolated bus does not."""

    bus: Bools
    gen: Bools
    branch: Bools
    dcline: Bools


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """MATPOWER's tables, in its units, with the rows that are out of service too.

    Making one raises TableError for the first thing that has no meaning, or one that the model lacks.
    """

    base_mva: Floats
    """(1, 1)"""
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    """NaN pads the shorter rows. It has none if no costs are given."""
    dcline: Floats = field(default_factory=lambda: no_rows("dcline"))
    dclinecost: Floats = field(default_factory=lambda: no_rows("dclinecost"))
    branch_g: Floats = field(default_factory=lambda: no_rows("branch_g"))
    """(branches or 0, 1) pandapower's shunt conductance per unit, half of which is at each end."""

    def __post_init__(self) -> None:
        _check_shapes(self)
        _check_numbering(self)
        _check_values(self)
        _check_capability_curves(self.gen, self.in_service.gen)
        _check_costs("gencost", self.gencost, self.in_service.gen)
        _check_costs("dclinecost", self.dclinecost, self.in_service.dcline)

    @cached_property
    def in_service(self) -> InService:
        live = self.bus[:, Bus.BUS_TYPE] != ISOLATED
        branch, dcline = (
            live[bus_rows(self.bus, table[:, [Branch.F_BUS, Branch.T_BUS]])].all(axis=1)
            for table in (self.branch, self.dcline)
        )
        return InService(
            live,
            (self.gen[:, Gen.GEN_STATUS] > 0) & live[bus_rows(self.bus, self.gen[:, Gen.GEN_BUS])],
            (self.branch[:, Branch.BR_STATUS] != 0) & branch,
            (self.dcline[:, DCLine.BR_STATUS] > 0) & dcline,
        )


def _check_shapes(case: Case) -> None:
    if case.base_mva.size != 1 or not 0 < case.base_mva.item() < np.inf:
        raise fault("baseMVA", "must be one positive number")
    for name, columns in COLUMNS.items():
        table = getattr(case, name)
        if table.ndim != 2 or table.shape[1] <= max(columns):
            raise fault(name, f"must be a table of at least {max(columns) + 1} columns")
    if len(case.gencost) not in (0, len(case.gen), 2 * len(case.gen)):
        raise fault(
            "gencost",
            f"has {len(case.gencost)} rows for {len(case.gen)} generators; "
            "it needs one for each, or two with the costs of reactive power",
        )
    if len(case.dclinecost) not in (0, len(case.dcline)):
        raise fault("dclinecost", f"has {len(case.dclinecost)} rows for {len(case.dcline)} DC lines")
    if case.branch_g.shape not in ((0, 1), (len(case.branch), 1)) or not np.isfinite(case.branch_g).all():
        raise fault("branch_g", "must hold one finite number for each branch")


def _check_values(case: Case) -> None:
    used = case.in_service
    if not used.bus.any():
        raise fault("bus", "holds isolated buses only")
    for name, rows in used._asdict().items():
        table = getattr(case, name)
        for column in (column for column in COLUMNS[name] if column.name not in _RESULTS):
            _refuse(name, rows & np.isnan(table[:, column]), column, "is not a number")
            if not any(word in column.name for word in ("MIN", "MAX", "RATE")):
                _refuse(name, rows & np.isinf(table[:, column]), column, "must be finite")
            if "MIN" in column.name:
                _check_limits(name, table, rows, column, COLUMNS[name][column.name.replace("MIN", "MAX")])
    _refuse("bus", used.bus & (case.bus[:, Bus.VMAX] <= 0), Bus.VMAX, "must be positive")
    _refuse("branch", used.branch & (case.branch[:, Branch.RATE_A] < 0), Branch.RATE_A, "is negative")


def _refuse(table: str, wrong: Bools, column: IntEnum, cause: str) -> None:
    if wrong.any():
        raise fault(table, f"{column.name} {cause}", int(wrong.argmax()), column)


def _check_numbering(case: Case) -> None:
    bus = case.bus
    if not len(bus):
        raise fault("bus", "is empty")
    numbers = bus[:, Bus.BUS_I]
    whole = (numbers >= 0) & (numbers < 2**53) & (numbers == numbers.round())
    _refuse("bus", ~whole, Bus.BUS_I, "must be a whole number that is not negative")
    _refuse("bus", bus_rows(bus, numbers) != np.arange(len(bus)), Bus.BUS_I, "repeats an earlier bus number")
    _refuse("bus", ~np.isin(bus[:, Bus.BUS_TYPE], (1, 2, 3, 4)), Bus.BUS_TYPE, "must be 1, 2, 3 or 4")
    for name, status in ("gen", Gen.GEN_STATUS), ("dcline", DCLine.BR_STATUS):
        _refuse(name, np.isnan(getattr(case, name)[:, status]), status, "is not a number")
    links = [(name, column) for name in COLUMNS for column in COLUMNS[name] if column.name.endswith("_BUS")]
    for name, column in links:
        table = getattr(case, name)
        unknown = bus_rows(bus, table[:, column]) < 0
        if unknown.any():
            _refuse(name, unknown, column, f"is {table[unknown, column][0]:.16g}, and there is no such bus")


def _check_limits(name: str, table: Floats, used: Bools, lower: IntEnum, upper: IntEnum) -> None:
    _refuse(name, used & (table[:, lower] > table[:, upper]), lower, f"is above {upper.name}")
    _refuse(name, used & (table[:, lower] == np.inf), lower, "cannot be Inf")
    _refuse(name, used & (table[:, upper] == -np.inf), upper, "cannot be -Inf")


@np.errstate(all="ignore")
def _check_capability_curves(gen: Floats, running: Bools) -> None:
    """Refuse a curve that cuts into its generator's limits on P and Q. Any other one changes nothing."""
    curves = np.zeros((len(gen), CAPABILITY.stop - CAPABILITY.start))
    given = np.nan_to_num(gen[:, CAPABILITY], posinf=np.inf, neginf=-np.inf)
    curves[:, : given.shape[1]] = given
    p1, p2, min1, max1, min2, max2 = curves.T
    shares = (gen[:, [Gen.PMIN, Gen.PMAX]].T - p1) / (p2 - p1)
    lowest, highest = (np.where(a == b, a, a + shares * (b - a)) for a, b in ((min1, min2), (max1, max2)))
    cutting = ((lowest > gen[:, Gen.QMIN]) | (highest < gen[:, Gen.QMAX])).any(axis=0)
    for row in np.flatnonzero(running & (p1 != p2) & cutting)[:1].tolist():
        cause = "capability curves (PC1, PC2) that cut into the limits on P and Q are not modelled"
        raise fault("gen", cause, row, CAPABILITY.start)


def _check_costs(name: str, table: Floats, running: Bools) -> None:
    used = np.resize(running, len(table))
    models, counts = table[:, Cost.MODEL], table[:, Cost.NCOST]
    piecewise = used & (models == PIECEWISE)
    unknown = used & ~piecewise & (models != POLYNOMIAL)
    _refuse(name, unknown, Cost.MODEL, "must be 1 (piecewise linear) or 2 (polynomial)")
    whole = (counts >= 0) & (counts == counts.round())
    _refuse(name, used & ~whole, Cost.NCOST, "must be a whole number that is not negative")
    _refuse(name, piecewise & (counts < 2), Cost.NCOST, "must be 2 or more for a piecewise-linear cost")
    given = np.isfinite(table[:, Cost.COST :]).cumprod(axis=1).sum(axis=1)
    lacking = used & (counts > given / (1 + piecewise))
    _refuse(name, lacking, Cost.NCOST, "asks for more finite numbers than the row holds")
    for row in np.flatnonzero(piecewise).tolist():
        powers, costs = breakpoints(table[row]).T
        if (np.diff(powers) <= 0).any():
            raise fault(name, "the powers of a piecewise-linear cost must increase", row, Cost.COST)
        # What the last cost would gain if no slope fell below an earlier one.
        slopes = np.maximum.accumulate(np.diff(costs) / np.diff(powers))
        excess = slopes @ np.diff(powers) - (costs[-1] - costs[0])
        if excess > _COLLINEAR * np.abs(costs).max():
            raise fault(name, "a piecewise-linear cost must be convex", row, Cost.COST)


def breakpoints(cost: Floats) -> Floats:
    """(points, 2) the power and cost of each, from a piecewise-linear row of costs."""
    return cost[Cost.COST : Cost.COST + 2 * int(cost[Cost.NCOST])].reshape(-1, 2)
