"""A case with a solution in its tables, in the columns where MATPOWER puts it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relaxgen.modelling.power.power_flow import PowerFlow, State
from relaxgen.modelling.power.tables import Bus, Case, DCLine, Gen
from relaxgen.support.arrays import Bools, Floats

_INPUT_COLUMNS = {"bus": 13, "gen": 21, "branch": 13, "dcline": 17}
"""In version 2 of the format. Results follow them."""
_BINDING = 0.999
"""A flow below this share of its rating is not held back by it."""


def solved_case(flow: PowerFlow, point: Floats, duals: Mapping[str, float] | None) -> Case:
    """With voltages, dispatch and flows; and with prices and the limits' multipliers if there are duals."""
    case, network, state = flow.case, flow.network, flow.state(point)
    used, base, magnitudes = case.in_service, network.base_mva, np.abs(state.voltages)
    tables = {name: _with_width(getattr(case, name), width) for name, width in _INPUT_COLUMNS.items()}
    angles = np.angle(state.voltages, deg=True) + network.bus[network.anchors, Bus.VA]
    tables["bus"][used.bus, Bus.VM], tables["bus"][used.bus, Bus.VA] = magnitudes, angles
    tables["gen"][:, [Gen.PG, Gen.QG]] = _rows(used.gen, _parts(base * state.generation))
    tables["gen"][used.gen, Gen.VG] = magnitudes[network.hosts]
    start, end = base * state.dc_flows
    tables["dcline"][:, DCLine.PF : DCLine.QT + 1] = _rows(
        used.dcline, [start.real, -end.real, -start.imag, -end.imag]
    )
    tables["dcline"][used.dcline, DCLine.VF : DCLine.VT + 1] = magnitudes[network.dc_ends.T]
    added = {} if duals is None else _multipliers(flow, state, duals)
    added["branch"] = [
        *_parts(base * state.flows[0]),
        *_parts(base * state.flows[1]),
        *added.get("branch", []),
    ]
    for name, columns in added.items():
        tables[name] = np.hstack([tables[name], _rows(getattr(used, name), columns)])
    return replace(case, **tables)


def _multipliers(flow: PowerFlow, state: State, duals: Mapping[str, float]) -> dict[str, list[Floats]]:
    """By table, in cost per MW, MVAr, MVA, degree or unit of voltage. NaN where a dual is not known."""
    network, base, stated = flow.network, flow.network.base_mva, set(flow.model().names)

    def found(prefix: str, names: Sequence[str]) -> Floats:
        return np.array([duals.get(prefix + n, np.nan) if prefix + n in stated else 0.0 for n in names])

    def limits(kind: str, names: Sequence[str]) -> tuple[Floats, Floats]:
        """Those of the lower and the upper limit, which an equality has by its sign."""
        fixed = found(f"fix_{kind}", names)
        return found(f"min_{kind}", names) + fixed.clip(0), -found(f"max_{kind}", names) - fixed.clip(max=0)

    magnitudes, buses, branches = np.abs(state.voltages), network.bus_names, network.branch_names
    low_v, high_v = 2 * magnitudes * np.array(limits("V", buses))
    lower, upper = np.array(limits("", network.output_names)) / base
    first = network.outputs[0] if len(network.outputs) else 0
    rates = 2 * np.nan_to_num(network.rates, posinf=0) / base**2
    flows = -rates * np.array([found(prefix, branches) for prefix in ("flow_from", "flow_to")])
    loads = base * np.abs(state.flows) / (magnitudes[network.ends] if flow.flow_limit == "current" else 1)
    flows[np.isnan(flows) & (loads < _BINDING * network.rates)] = 0  # A limit in matrix form has no dual.
    per_degree = magnitudes[network.ends].prod(axis=0) * np.pi / 180
    return {
        "bus": [-found("balance_P", buses) / base, -found("balance_Q", buses) / base, high_v, low_v],
        "gen": [side[outputs - first] for outputs in network.gen_outputs for side in (upper, lower)],
        "branch": [
            *flows,
            *(per_degree * side for side in limits("angle", branches)),
        ],
        "dcline": [side[outputs - first] for outputs in network.dc_outputs for side in (lower, upper)],
    }


def _with_width(table: Floats, width: int) -> Floats:
    return np.pad(table[:, :width], [(0, 0), (0, max(0, width - table.shape[1]))])


def _parts(powers: Floats) -> list[Floats]:
    return [powers.real, powers.imag]


def _rows(used: Bools, columns: Sequence[Floats]) -> Floats:
    """(rows, columns) with zeros for the rows that are out of service."""
    table = np.zeros((len(used), len(columns)))
    table[used] = np.transpose(columns)
    return table
