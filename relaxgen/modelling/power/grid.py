"""A power grid: its optimal power flow as a model, and a point in the grid's own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from relaxgen.algebra.application import Defaults
from relaxgen.algebra.model import Model
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError
from relaxgen.modelling.power.network import Network
from relaxgen.modelling.power.opf import opf_model
from relaxgen.modelling.power.tables import Bus, Gen, check_tables, in_service
from relaxgen.support.arrays import Floats, Ints, ranges

_ANGLE_SLACK = 1e-5
"""Degrees by which a point may pass an angle limit: 2e-7 radians, above a local solver's own tolerance."""
_DEFAULTS = Defaults(
    # The relaxation of Magron and Wang's paper, which further constraints and symmetry only make dearer.
    sparsity={"cs": "mf", "ts": "block"},
    order="min",
    strengthen=False,
    symmetry=False,
    branch=False,  # There are too many variables for it to pay.
    start_cheaper=True,
    start_at_mean=False,  # V and −V are both solutions, so the mean voltage is zero.
    multistart=False,  # A local optimum is nearly always the global one, and costs as much as a bound.
)


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """The tables of a MATPOWER case, in its units, with the rows that are out of service too."""

    base_mva: Floats
    """(1, 1)"""
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    """NaN pads the shorter rows."""

    def __post_init__(self) -> None:
        check_tables(self.base_mva, self.bus, self.gen, self.branch, self.gencost)

    @cached_property
    def network(self) -> Network:
        live, running, closed = in_service(self.bus, self.gen, self.branch)
        costs = self.gencost[np.resize(running, len(self.gencost))]
        return Network(self.base_mva.item(), self.bus[live], self.gen[running], self.branch[closed], costs)

    @property
    def defaults(self) -> Defaults:
        return _DEFAULTS

    @cached_property
    def matrix_forms(self) -> tuple[Sequence[str], Terms]:
        """The thermal limits, by name, as 2×2 matrix inequalities of degree 2."""
        model = self._matrices
        limits = np.flatnonzero(model.sizes > 1)
        entries = ranges(model.first[limits], np.full(len(limits), 4))
        return [model.names[limit] for limit in limits.tolist()], model.polynomials.take(entries)

    def report(self, point: Floats | None, duals: Mapping[str, float]) -> dict[str, Any]:
        """The result's `grid`: the point in the case's terms, with prices."""
        return {"grid": None if point is None else self.with_prices(self.describe(point), duals)}

    def model(self) -> Model:
        """With quartic thermal limits."""
        return self._model(matrices=False)

    def cheaper(self, constraints: Sequence[int] | Ints | None = None) -> Model:
        """With thermal limits, or those among the constraints, as 2×2 matrix inequalities of degree 2."""
        return self._matrices if constraints is None else self.model().mixed_with(self._matrices, constraints)

    @cached_property
    def _matrices(self) -> Model:
        return self._model(matrices=True)

    def _model(self, matrices: bool) -> Model:
        try:
            with np.errstate(all="raise"):
                return opf_model(self.network, self, matrices)
        except (FloatingPointError, OverflowError):
            raise InputError("the grid's numbers are too large or too small for floating point") from None

    def admits(self, point: Floats) -> bool:
        """Whether a point meets every limit on an angle, those that the model leaves out too."""
        network, voltages = self.network, self._voltages(point)
        start, end = voltages[network.ends]
        angles = np.angle(start * end.conj(), deg=True)
        lower, upper = network.angle_limits
        # A whole turn may bring an angle between two limits, but excuses nothing against one alone.
        turns = np.outer([-360, 0, 360], np.isfinite(upper - lower))
        within = (lower - _ANGLE_SLACK <= angles + turns) & (angles + turns <= upper + _ANGLE_SLACK)
        buses, fixed = network.references
        facing = (voltages[buses] * np.exp(-1j * np.radians(fixed))).real >= 0
        return bool(within.any(axis=0).all() and facing.all())

    def describe(self, point: Floats) -> dict[str, Any]:
        """Voltages per unit and in degrees, and dispatch in MW and MVAr by row of the gen table."""
        network, voltages = self.network, self._voltages(point)
        buses = network.bus[:, Bus.BUS_I], np.abs(voltages), np.angle(voltages, deg=True) + 0.0
        rows = 1 + np.flatnonzero(in_service(self.bus, self.gen, self.branch)[1])
        dispatch = network.base_mva * point[network.outputs].reshape(2, -1)
        return {
            "buses": [
                {"bus": int(bus), "magnitude": magnitude, "angle": angle}
                for bus, magnitude, angle in np.column_stack(buses).tolist()
            ],
            "generators": [
                {"generator": int(row), "bus": int(bus), "mw": p, "mvar": q}
                for row, bus, p, q in np.column_stack([rows, network.gen[:, Gen.GEN_BUS], *dispatch]).tolist()
            ],
        }

    def with_prices(self, described: dict[str, Any], duals: Mapping[str, float]) -> dict[str, Any]:
        """With the cost of one more MW, and of one more MVAr, of demand at each bus; None where unknown."""
        for bus, name in zip(described["buses"], self.network.bus_names, strict=True):
            for key, prefix in ("price", "balance_P"), ("reactive_price", "balance_Q"):
                dual = duals.get(prefix + name)  # Demand stands on the left of a balance, per unit.
                bus[key] = None if dual is None else -dual / self.network.base_mva
        return described

    def _voltages(self, point: Floats) -> Floats:
        """(buses,) complex, with each island turned so that its reference is at angle 0."""
        network = self.network
        voltages = point[network.e] + 1j * point[network.f]
        anchors = voltages[network.anchors]
        turned: Floats = voltages * np.where(anchors == 0, 1, anchors.conj())
        return turned / np.where(anchors == 0, 1, np.abs(anchors))

    def __repr__(self) -> str:
        network = self.network
        return (
            f"<Grid: {len(network.bus)} buses, {len(network.gen)} generators, {len(network.branch)} branches>"
        )
