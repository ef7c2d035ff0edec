"""The optimal power flow of a case: its model, and a point in the grid's own terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from relaxgen.algebra.application import Defaults
from relaxgen.algebra.model import Model
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError, warn
from relaxgen.modelling.power.network import Network
from relaxgen.modelling.power.opf import LimitForm, build_opf
from relaxgen.modelling.power.switches import Switches, switch_impedance
from relaxgen.modelling.power.tables import Bus, Case, DCLine
from relaxgen.support.arrays import Floats, Ints, ranges

FlowLimit: TypeAlias = Literal["power", "current"]

_POWER_SLACK = 1e-6
"""Per unit, what a point may miss a bus's balance or pass a rating by. MATPOWER allows five times as much."""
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


class State(NamedTuple):
    """A point as complex numbers per unit, for what is in service."""

    voltages: Floats
    """(buses,) with each island turned so that its reference is at angle 0."""
    generation: Floats
    """(generators,)"""
    flows: Floats
    """(2, branches) the power that enters at the from bus and at the to bus."""
    dc_flows: Floats
    """(2, DC lines) the same."""


@dataclass(frozen=True, eq=False, repr=False)
class PowerFlow:
    """The `Application` of a grid's model. That model's first letters are those of `model()`."""

    case: Case
    flow_limit: FlowLimit = "power"
    stated_impedance: float | None = None
    """The impedance below which a branch is a switch, if it is not to be chosen."""
    is_extended: bool = False
    """Whether the model has another objective or further constraints, and so is not just `model()`."""

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process works out the rest again, which is quicker than sending it."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def network(self) -> Network:
        return Network(self.case)

    @property
    def switch_impedance(self) -> float:
        return switch_impedance(self.network) if self.stated_impedance is None else self.stated_impedance

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.network, self.switch_impedance)

    @property
    def defaults(self) -> Defaults:
        return _DEFAULTS

    def require_costs(self) -> None:
        if len(self.case.gen) and not len(self.case.gencost):
            raise InputError("the case has no gencost; give one, or another objective such as grid.losses")

    def warn_of_angles(self, prefix: str = "") -> None:
        """Say which limits on angles are no polynomial constraints."""
        network = self.network
        left_out = np.flatnonzero(np.isfinite(network.angle_limits).any(axis=0) & ~network.convex_angles)
        if len(left_out):
            start, end = (network.bus_names[bus] for bus in network.ends[:, left_out[0]])
            others = f" and {len(left_out) - 1} more" if len(left_out) > 1 else ""
            warn(
                f"{prefix}the angle limits of branch {start}-{end}{others} are one-sided or span more than "
                "180°, so the bound leaves them out; a reported point still meets them"
            )

    def model(self) -> Model:
        """The least total cost under the grid's constraints."""
        return self._model(self.flow_limit)

    def _model(self, form: LimitForm) -> Model:
        try:
            with np.errstate(all="raise"):
                return build_opf(self.switches, form).model(application=self)
        except (FloatingPointError, OverflowError):
            raise InputError("the grid's numbers are too large or too small for floating point") from None

    @cached_property
    def matrix_forms(self) -> tuple[Sequence[str], Terms]:
        """The limits on apparent power, by name, as 2×2 matrix inequalities of degree 2."""
        if self.flow_limit == "current":
            return [], Terms.of([])
        model = self._model("matrix")
        limits = np.flatnonzero(model.sizes > 1)
        entries = ranges(model.first[limits], np.full(len(limits), 4))
        return [model.names[limit] for limit in limits.tolist()], model.polynomials.take(entries)

    def state(self, point: Floats) -> State:
        """Flows come from differences of voltages, so that a large admittance cancels nothing."""
        network, switches = self.network, self.switches
        real, imag = point[switches.letters]
        voltages = switches.voltage_matrix @ (real + 1j * imag)
        inner = voltages[network.ends] * [network.turns, np.ones(len(network.branch))]
        impedances = network.impedances.copy()
        impedances[switches.branches] = 1
        series = (inner[0] - inner[1]) / impedances
        series[switches.branches] = switches.current_matrix @ (real + 1j * imag)
        flows = inner * np.conj([series, -series] + network.shunts * inner)
        (p, q), (drawn, *supplied) = point[network.gen_outputs], point[network.dc_outputs]
        lost = network.dcline[:, DCLine.LOSS0] / network.base_mva + network.dcline[:, DCLine.LOSS1] * drawn
        anchors = voltages[network.anchors]
        anchors[anchors == 0] = 1
        turned = voltages * anchors.conj() / np.abs(anchors)
        return State(turned, p + 1j * q, flows, [drawn, lost - drawn] - 1j * np.array(supplied))

    def admits(self, point: Floats) -> bool:
        """Whether each bus balances, and each rating and limit on an angle holds."""
        network, state = self.network, self.state(point)
        magnitudes = np.abs(state.voltages)
        shunts = (network.bus[:, Bus.GS] - 1j * network.bus[:, Bus.BS]) / network.base_mva
        mismatches = network.demands + shunts * magnitudes**2
        np.add.at(mismatches, network.hosts, -state.generation)
        np.add.at(mismatches, network.ends, state.flows)
        np.add.at(mismatches, network.dc_ends, state.dc_flows)
        allowed = network.rates / network.base_mva + _POWER_SLACK
        if self.flow_limit == "current":
            allowed = np.where(np.isinf(allowed), np.inf, np.nan_to_num(allowed) * magnitudes[network.ends])
        holds = (np.abs(mismatches) <= _POWER_SLACK).all() and (np.abs(state.flows) <= allowed).all()
        return bool(holds) and self.meets_angles(state.voltages)

    def meets_angles(self, voltages: Floats) -> bool:
        """Whether every limit on an angle holds, those that the model leaves out too."""
        network = self.network
        start, end = voltages[network.ends]
        angles = np.angle(start * end.conj(), deg=True)
        lower, upper = network.angle_limits
        # A whole turn may bring an angle between two limits, but excuses nothing against one alone.
        turns = np.outer([-360, 0, 360], np.isfinite(upper - lower))
        within = (lower - _ANGLE_SLACK <= angles + turns) & (angles + turns <= upper + _ANGLE_SLACK)
        buses, fixed = network.references
        facing = (voltages[buses] * np.exp(-1j * np.radians(fixed))).real >= 0
        return bool(within.any(axis=0).all() and facing.all())

    def report(self, point: Floats | None, duals: Mapping[str, float]) -> dict[str, Any]:
        """The result's `grid`: voltages per unit and in degrees, powers in MW and MVAr, and prices."""
        if point is None:
            return {"grid": None}
        network, state, used = self.network, self.state(point), self.case.in_service
        numbers, base = network.bus[:, Bus.BUS_I].astype(np.int64), network.base_mva

        def prices(prefix: str) -> Any:
            """Demand stands on the left of a balance, per unit."""
            found = (duals.get(prefix + name) for name in network.bus_names)
            return np.array([None if dual is None else -dual / base for dual in found], object)

        def links(key: str, rows: Any, ends: Ints, flows: Floats) -> list[dict[str, Any]]:
            columns = {
                key: 1 + np.flatnonzero(rows),
                "from_bus": numbers[ends[0]],
                "to_bus": numbers[ends[1]],
            }
            return _rows(**columns, **_powers("from_", base * flows[0]), **_powers("to_", base * flows[1]))

        tables = {
            "buses": _rows(
                bus=numbers,
                magnitude=np.abs(state.voltages),
                angle=np.angle(state.voltages, deg=True) + 0.0,
                price=prices("balance_P"),
                reactive_price=prices("balance_Q"),
            ),
            "generators": _rows(
                generator=1 + np.flatnonzero(used.gen),
                bus=numbers[network.hosts],
                **_powers("", base * state.generation),
            ),
            "branches": links("branch", used.branch, network.ends, state.flows),
            "dclines": links("dcline", used.dcline, network.dc_ends, state.dc_flows),
        }
        return {"grid": tables}


def with_flow_limit(model: Model, flow_limit: FlowLimit) -> Model:
    """A grid's model with its ratings read in this way."""
    flow = model.application
    if not isinstance(flow, PowerFlow):
        raise InputError("--flow-limit is for power grids, and this problem is none")
    if flow.flow_limit == flow_limit:
        return model
    if flow.is_extended:
        raise InputError(f"this grid limits the {flow.flow_limit}; give flow_limit to Grid.problem")
    return replace(flow, flow_limit=flow_limit).model()


def _powers(prefix: str, powers: Floats) -> dict[str, Floats]:
    return {f"{prefix}mw": powers.real + 0.0, f"{prefix}mvar": powers.imag + 0.0}


def _rows(**columns: Any) -> list[dict[str, Any]]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]
