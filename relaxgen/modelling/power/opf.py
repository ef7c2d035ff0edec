"""AC optimal power flow as polynomials in rectangular voltages V = e + jf, per unit."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from relaxgen.algebra.exact import shortest_decimal
from relaxgen.algebra.model import Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.modelling.power.builder import Builder, Term, labels, negated, ones
from relaxgen.modelling.power.generators import add_costs, add_outputs
from relaxgen.modelling.power.network import Network
from relaxgen.modelling.power.switches import Switches
from relaxgen.modelling.power.tables import Branch, Bus, DCLine
from relaxgen.modelling.power.trigonometry import cosines_and_sines
from relaxgen.support.arrays import Floats, Ints

LimitForm: TypeAlias = Literal["power", "matrix", "current"]
"""A rating as the quartic P² + Q² ≤ S², as the equivalent 2×2 matrix inequality, or as |I|² ≤ S²."""


def build_cost(switches: Switches) -> Builder:
    """The variables, the outputs' limits, and the total cost as the objective."""
    builder = _declared(switches)
    add_costs(builder, switches.network)
    return builder


def _declared(switches: Switches) -> Builder:
    builder, network = Builder(), switches.network
    for names, start in switches.bus_variables():
        builder.variables(names, start)
    add_outputs(builder, network)
    for names, start in switches.loop_variables():
        builder.variables(names, start)
    return builder


def _current_letters(builder: Builder, switches: Switches) -> Ints:
    """(2, switches) letters after the variables', which stand for the currents until `substitute`."""
    return builder.letters + np.arange(2 * len(switches.branches)).reshape(2, -1)


def build_opf(switches: Switches, form: LimitForm) -> Builder:
    """The cost and all constraints.

    They are written in the buses' voltages and the switches' currents, which are then replaced by their
    linear forms in the variables.
    """
    builder, network = build_cost(switches), switches.network
    currents = _current_letters(builder, switches)
    _add_voltage_limits(builder, network)
    _add_references(builder, network)
    _add_balances(builder, switches, currents)
    _add_angle_limits(builder, network)
    _add_thermal_limits(builder, switches, currents, form)
    if len(switches.branches):
        builder.substitute(switches.real_forms(currents))
        _add_ranges(builder, switches)
    return builder


def build_losses(switches: Switches) -> Builder:
    """With generation less demand and shunts, in MW, as the objective. The balances make that the losses."""
    builder, network = _declared(switches), switches.network
    table, outputs = network.bus, network.gen_outputs[0]
    shunts = _square(network.voltages, -Numbers.decimal(table[:, Bus.GS]))
    builder.add(np.zeros(len(table), np.int64), [(-Numbers.decimal(table[:, Bus.PD]), ()), *shunts])
    builder.add(
        np.zeros_like(outputs), [(ones(len(outputs)) * shortest_decimal(network.base_mva), (outputs,))]
    )
    if len(switches.branches):
        builder.substitute(switches.real_forms(_current_letters(builder, switches)))
    return builder


def _square(letters: Ints, weights: Numbers) -> list[Term]:
    """weights·|V|², from the (2, count) letters of V's real and imaginary parts."""
    return [(weights, (part, part)) for part in letters]


def _product(near: Ints, far: Ints, real: Numbers, imag: Numbers) -> list[Term]:
    """real·Re + imag·Im, where near·conj(far) = Re + j·Im."""
    return [
        (real, (near[0], far[0])),
        (real, (near[1], far[1])),
        (imag, (near[1], far[0])),
        (-imag, (near[0], far[1])),
    ]


def _per_unit(network: Network, powers: Floats) -> Numbers:
    return Numbers.decimal(powers) / shortest_decimal(network.base_mva)


@dataclass(frozen=True)
class _End:
    """One end of some branches in the π model. With y = g + jb, the current that enters there is

    own·(series·y + leakage + j·charging)·near − mutual·y·(cos + j·sin)·far.

    `near` is the voltage at this end. For a line, `far` is that at the other end, y is its admittance and
    `series` is 1. For a switch, `far` is its current, y is ∓1 and `series` is 0.
    """

    near: Ints
    far: Ints
    g: Numbers
    b: Numbers
    series: Numbers
    leakage: Numbers
    charging: Numbers
    own: Numbers
    mutual: Numbers
    cos: Numbers
    sin: Numbers

    @staticmethod
    def both(switches: Switches, currents: Ints, branches: Ints) -> tuple["_End", "_End"]:
        """The ends that they run from and to. The transformer stands at the first."""
        network = switches.network
        table, is_line = network.branch[branches], ~np.isin(branches, switches.branches)
        r = Numbers.decimal(np.where(is_line, table[:, Branch.BR_R], 1))
        x = Numbers.decimal(table[:, Branch.BR_X] * is_line)
        one, impedance = ones(len(table)), r * r + x * x
        g, b = r / impedance, -x / impedance
        doubled = 2 * network.shunts[branches]
        leakage, charging = (Numbers.decimal(part) / 2 for part in (doubled.real, doubled.imag))
        shared = b, Numbers.decimal(1.0 * is_line), leakage, charging
        taps, shifts = network.taps[branches], table[:, Branch.SHIFT]
        near = network.voltages[:, network.ends[:, branches]].swapaxes(0, 1)
        far = near[::-1].copy()
        far[:, :, ~is_line] = currents[:, np.searchsorted(switches.branches, branches[~is_line])]
        mutual, inwards = one / Numbers.decimal(taps), g * Numbers.decimal(np.where(is_line, 1.0, -1.0))
        back = one / Numbers.decimal(np.where(is_line, taps, 1))
        cos, sin = cosines_and_sines(shifts * is_line)
        return (
            _End(near[0], far[0], inwards, *shared, mutual * mutual, mutual, *cosines_and_sines(shifts)),
            _End(near[1], far[1], g, *shared, one, back, cos, -sin),
        )

    @property
    def _total(self) -> tuple[Numbers, Numbers]:
        """The real and imaginary parts of series·y + leakage + j·charging."""
        return self.series * self.g + self.leakage, self.b + self.charging

    def powers(self) -> tuple[list[Term], list[Term]]:
        """The P and Q that enter the branch."""
        real = self.mutual * (self.b * self.sin - self.g * self.cos)
        imag = -self.mutual * (self.b * self.cos + self.g * self.sin)
        g, b = self._total
        return self._form(self.own * g, real, imag), self._form(-self.own * b, -imag, real)

    def current_squared(self) -> list[Term]:
        """|I|², in a form in which nothing cancels."""
        (g, b), admittance = self._total, self.g * self.g + self.b * self.b
        real = self.series * admittance + self.b * self.charging + self.g * self.leakage
        imag = self.g * self.charging - self.b * self.leakage
        cross = self.own * self.mutual * -2
        far = self.mutual * self.mutual * admittance * (self.cos * self.cos + self.sin * self.sin)
        return _square(self.far, far) + self._form(
            self.own * self.own * (g * g + b * b),
            cross * (real * self.cos + imag * self.sin),
            cross * (real * self.sin - imag * self.cos),
        )

    def apparent_squared(self) -> list[Term]:
        """P² + Q², as |V|²·|I|²."""
        current = self.current_squared()
        return [(weights, (*letters, part, part)) for weights, letters in current for part in self.near]

    def _form(self, square: Numbers, real: Numbers, imag: Numbers) -> list[Term]:
        return _square(self.near, square) + _product(self.near, self.far, real, imag)


def _add_voltage_limits(builder: Builder, network: Network) -> None:
    lower, upper = network.bus[:, Bus.VMIN], network.bus[:, Bus.VMAX]
    for prefix, relation, sign, limits, present in (
        ("min_V", Relation.NONNEGATIVE, 1, lower, (lower > 0) & (lower < upper)),
        ("max_V", Relation.NONNEGATIVE, -1, upper, np.isfinite(upper) & (lower < upper)),
        ("fix_V", Relation.ZERO, 1, lower, lower == upper),
    ):
        buses = np.flatnonzero(present)
        limit = Numbers.decimal(limits[buses])
        builder.add(
            builder.constraints(labels(prefix, network.bus_names, buses), relation),
            [*_square(network.voltages[:, buses], ones(len(buses)) * sign), (limit * limit * -sign, ())],
        )


def _add_references(builder: Builder, network: Network) -> None:
    buses, angles = network.references
    rows = builder.constraints(labels("reference", network.bus_names, buses), Relation.ZERO)
    (e, f), zero = network.voltages[:, buses], angles == 0
    builder.add(rows[zero], [(ones(zero.sum()), (f[zero], f[zero]))])
    cos, sin = cosines_and_sines(angles[~zero])
    builder.add(rows[~zero], [(cos, (f[~zero],)), (-sin, (e[~zero],))])


def _add_balances(builder: Builder, switches: Switches, currents: Ints) -> None:
    """At each bus, demand, shunt and flows less generation are zero."""
    network = switches.network
    table, buses = network.bus, np.arange(len(network.bus))
    flows = [end.powers() for end in _End.both(switches, currents, np.arange(len(network.branch)))]
    drawn, *supplied = network.dc_outputs
    one, loss = ones(len(drawn)), _per_unit(network, network.dcline[:, DCLine.LOSS0])
    delivered = [(one - Numbers.decimal(network.dcline[:, DCLine.LOSS1]), (drawn,)), (-loss, ())]
    dc_flows: list[tuple[list[Term], list[Term]]] = [
        ([(one, (drawn,))], [(-one, (supplied[0],))]),
        (negated(delivered), [(-one, (supplied[1],))]),
    ]
    for part, (prefix, demand, shunt) in enumerate(
        [
            ("balance_P", table[:, Bus.PD], table[:, Bus.GS]),
            ("balance_Q", table[:, Bus.QD], -table[:, Bus.BS]),
        ]
    ):
        rows = builder.constraints(labels(prefix, network.bus_names, buses), Relation.ZERO)
        builder.add(
            rows, [(_per_unit(network, demand), ()), *_square(network.voltages, _per_unit(network, shunt))]
        )
        builder.add(rows[network.hosts], [(-ones(len(network.gen)), (network.gen_outputs[part],))])
        for near, powers in zip([*network.ends, *network.dc_ends], flows + dc_flows, strict=True):
            builder.add(rows[near], powers[part])


def _add_angle_limits(builder: Builder, network: Network) -> None:
    branches = np.flatnonzero(network.convex_angles)
    start, end = (network.voltages[:, buses] for buses in network.ends[:, branches])
    for prefix, sign, limits in zip(("min_angle", "max_angle"), (-1, 1), network.angle_limits, strict=True):
        cos, sin = cosines_and_sines(limits[branches])
        builder.add(
            builder.constraints(labels(prefix, network.branch_names, branches), Relation.NONNEGATIVE),
            _product(start, end, sin * sign, cos * -sign),
        )


def _add_thermal_limits(builder: Builder, switches: Switches, currents: Ints, form: LimitForm) -> None:
    network = switches.network
    branches = np.flatnonzero(np.isfinite(network.rates))
    rate = _per_unit(network, network.rates[branches])
    for prefix, end in zip(("flow_from", "flow_to"), _End.both(switches, currents, branches), strict=True):
        names = labels(prefix, network.branch_names, branches)
        rows = builder.constraints(names, Relation.NONNEGATIVE, 2 if form == "matrix" else 1)
        if form == "matrix":
            p, q = end.powers()
            for entry, terms in enumerate([[(rate, ()), *p], q, q, [(rate, ()), *negated(p)]]):
                builder.add(rows + entry, terms)
        else:
            square = end.apparent_squared() if form == "power" else end.current_squared()
            builder.add(rows, [(rate * rate, ()), *negated(square)])


def _add_ranges(builder: Builder, switches: Switches) -> None:
    """The discs that hold the switches' variables. They have no names, since they cut off no dispatch."""
    radii = switches.radii()
    ranged = np.flatnonzero(np.isfinite(radii))
    builder.add(
        builder.constraints([""] * len(ranged), Relation.NONNEGATIVE),
        [(Numbers.binary(radii[ranged] ** 2), ()), *_square(switches.letters[:, ranged], -ones(len(ranged)))],
    )
