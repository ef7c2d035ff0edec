"""The part of a grid that is in service, with its letters and names."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relaxgen.modelling.power.tables import (
    POLYNOMIAL,
    REFERENCE,
    Branch,
    Bus,
    Case,
    Cost,
    DCLine,
    Gen,
    bus_rows,
)
from relaxgen.support.arrays import Bools, Floats, Ints, components

_NO_RATE = 1e10
"""MATPOWER takes a rating from here on as none."""


@dataclass(frozen=True, eq=False)
class Network:
    """MATPOWER's tables without the rows that are out of service. Buses go by row, not by number.

    The letters are e for each bus, f for each bus, then the outputs: P for each generator, Q for each, and
    for the DC lines the P that each draws, the Q that it supplies at its start, and the Q at its end.
    """

    case: Case

    @property
    def base_mva(self) -> float:
        return float(self.case.base_mva.item())

    @cached_property
    def bus(self) -> Floats:
        return self.case.bus[self.case.in_service.bus]

    @cached_property
    def gen(self) -> Floats:
        return self.case.gen[self.case.in_service.gen]

    @cached_property
    def branch(self) -> Floats:
        return self.case.branch[self.case.in_service.branch]

    @cached_property
    def dcline(self) -> Floats:
        return self.case.dcline[self.case.in_service.dcline]

    @cached_property
    def voltages(self) -> Ints:
        """(2, buses) the letters of e and f."""
        return 1 + np.arange(2 * len(self.bus)).reshape(2, -1)

    @cached_property
    def outputs(self) -> Ints:
        """(outputs,) letters."""
        return 1 + 2 * len(self.bus) + np.arange(len(self.output_limits))

    @property
    def gen_outputs(self) -> Ints:
        """(2, generators) the letters of P and Q."""
        return self.outputs[: 2 * len(self.gen)].reshape(2, -1)

    @property
    def dc_outputs(self) -> Ints:
        """(3, DC lines) the letters of P, and of Q at the start and at the end."""
        return self.outputs[2 * len(self.gen) :].reshape(3, -1)

    @cached_property
    def output_limits(self) -> Floats:
        """(outputs, 2) the lower and upper ones, in MW and MVAr."""
        generators = [self.gen[:, [Gen.PMIN, Gen.PMAX]], self.gen[:, [Gen.QMIN, Gen.QMAX]]]
        return np.concatenate([*generators, *np.hsplit(self.dcline[:, DCLine.PMIN : DCLine.QMAXT + 1], 3)])

    @cached_property
    def costs(self) -> Floats:
        """(outputs, columns) a row as in gencost for each, which is an empty polynomial if none is given."""
        case, used = self.case, self.case.in_service
        costs = np.zeros((len(self.outputs), max(case.gencost.shape[1], case.dclinecost.shape[1])))
        costs[:, Cost.MODEL] = POLYNOMIAL
        for first, table, running in (
            (0, case.gencost, used.gen),
            (2 * len(self.gen), case.dclinecost, used.dcline),
        ):
            given = table[np.resize(running, len(table))]
            costs[first : first + len(given), : given.shape[1]] = given
        return costs

    @cached_property
    def hosts(self) -> Ints:
        """(generators,) the bus of each."""
        return bus_rows(self.bus, self.gen[:, Gen.GEN_BUS])

    @cached_property
    def ends(self) -> Ints:
        """(2, branches) the buses that they run from and to."""
        return bus_rows(self.bus, self.branch[:, [Branch.F_BUS, Branch.T_BUS]].T)

    @cached_property
    def dc_ends(self) -> Ints:
        """(2, DC lines) the buses that they run from and to."""
        return bus_rows(self.bus, self.dcline[:, [DCLine.F_BUS, DCLine.T_BUS]].T)

    @cached_property
    def impedances(self) -> Floats:
        """(branches,) complex, in series."""
        return self.branch[:, Branch.BR_R] + 1j * self.branch[:, Branch.BR_X]

    @cached_property
    def shunts(self) -> Floats:
        """(branches,) the complex admittance to earth at each end."""
        given = self.case.branch_g
        conductances = given[self.case.in_service.branch, 0] if len(given) else 0
        return (conductances + 1j * self.branch[:, Branch.BR_B]) / 2

    @cached_property
    def taps(self) -> Floats:
        """(branches,) the size of the transformer's ratio."""
        return np.where(self.branch[:, Branch.TAP] == 0, 1, self.branch[:, Branch.TAP])

    @cached_property
    def turns(self) -> Floats:
        """(branches,) complex: the voltage behind the transformer over that of the from bus."""
        turns: Floats = np.exp(-1j * np.radians(self.branch[:, Branch.SHIFT])) / self.taps
        return turns

    @cached_property
    def rates(self) -> Floats:
        """(branches,) in MVA, and infinite where there is none."""
        rates = self.branch[:, Branch.RATE_A]
        return np.where((rates > 0) & (rates < _NO_RATE), rates, np.inf)

    @cached_property
    def demands(self) -> Floats:
        """(buses,) complex, per unit."""
        return (self.bus[:, Bus.PD] + 1j * self.bus[:, Bus.QD]) / self.base_mva

    @cached_property
    def angle_limits(self) -> Floats:
        """(2, branches) the lower and upper ones in degrees, infinite where there is none."""
        limits = self.branch[:, [Branch.ANGMIN, Branch.ANGMAX]].T
        outwards = np.array([[-1], [1]])
        return np.where((limits * outwards >= 360) | ~limits.any(axis=0), outwards * np.inf, limits)

    @cached_property
    def convex_angles(self) -> Bools:
        """(branches,) those whose angle limits are two half planes."""
        convex: Bools = self.angle_limits[1] - self.angle_limits[0] <= 180
        return convex

    @cached_property
    def anchors(self) -> Ints:
        """(buses,) the bus at angle 0 in the same island: its first reference bus, or else its first bus."""
        islands = components(self.ends[0], self.ends[1], len(self.bus))
        order = np.argsort(self.bus[:, Bus.BUS_TYPE] != REFERENCE, kind="stable")
        anchors: Ints = order[np.unique(islands[order], return_index=True)[1]][islands]
        return anchors

    @cached_property
    def references(self) -> tuple[Ints, Floats]:
        """The buses whose angle is fixed, and that angle in degrees."""
        anchored = self.anchors == np.arange(len(self.bus))
        buses = np.flatnonzero(anchored | (self.bus[:, Bus.BUS_TYPE] == REFERENCE))
        return buses, (self.bus[buses, Bus.VA] - self.bus[self.anchors[buses], Bus.VA]).round(10)

    @cached_property
    def bus_names(self) -> list[str]:
        return [str(int(number)) for number in self.bus[:, Bus.BUS_I].tolist()]

    @cached_property
    def output_names(self) -> list[str]:
        names = _numbered(self.bus_names[bus] for bus in self.hosts.tolist())
        lines = self._link_names(self.dc_ends)
        return [kind + name for kind in "PQ" for name in names] + [
            kind + name for kind in ("Pdc", "Qdc_from", "Qdc_to") for name in lines
        ]

    @cached_property
    def branch_names(self) -> list[str]:
        return self._link_names(self.ends)

    def _link_names(self, ends: Ints) -> list[str]:
        return _numbered(f"{self.bus_names[a]}_{self.bus_names[b]}" for a, b in ends.T.tolist())


def _numbered(names: Iterable[str]) -> list[str]:
    """The names, with _2, _3 and so on after repeats."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return distinct
