"""The limits and costs of generators and DC lines."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from relaxgen.algebra.exact import shortest_decimal
from relaxgen.algebra.model import Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.modelling.power.builder import Builder, labels, ones
from relaxgen.modelling.power.network import Network
from relaxgen.modelling.power.tables import PIECEWISE, POLYNOMIAL, Cost, breakpoints
from relaxgen.support.arrays import Floats
from relaxgen.support.limits import check_limit

COST_PREFIX = "cost_"
"""Of the variable for a piecewise-linear cost."""


def add_outputs(builder: Builder, network: Network) -> None:
    """Declare each P and Q, starting in the middle of its range, with its limits."""
    lower, upper = network.output_limits.T
    builder.variables(network.output_names, _starts(network.output_limits) / network.base_mva)
    for prefix, relation, sign, limits, present in (
        ("min_", Relation.NONNEGATIVE, 1, lower, np.isfinite(lower) & (lower < upper)),
        ("max_", Relation.NONNEGATIVE, -1, upper, np.isfinite(upper) & (lower < upper)),
        ("fix_", Relation.ZERO, 1, lower, lower == upper),
    ):
        chosen = np.flatnonzero(present)
        limit = Numbers.decimal(-sign * limits[chosen]) / shortest_decimal(network.base_mva)
        builder.add(
            builder.constraints(labels(prefix, network.output_names, chosen), relation),
            [(ones(len(chosen)) * sign, (network.outputs[chosen],)), (limit, ())],
        )
    _add_power_factors(builder, network)


def add_costs(builder: Builder, network: Network) -> None:
    """Make the total cost the objective."""
    _add_polynomial_costs(builder, network)
    for output in np.flatnonzero(network.costs[:, Cost.MODEL] == PIECEWISE).tolist():
        _add_piecewise_cost(builder, network, output, _starts(network.output_limits[[output]]).item())


def _starts(limits: Floats) -> Floats:
    starts: Floats = np.clip(0, *limits.T)
    bounded = np.isfinite(limits).all(axis=1)
    starts[bounded] = limits[bounded].sum(axis=1) / 2
    return starts


def _add_power_factors(builder: Builder, network: Network) -> None:
    """A dispatchable load, with Pmin < Pmax = 0 and just one limit on Q at 0, keeps Q / P constant."""
    active, reactive = np.split(network.output_limits[: 2 * len(network.gen)], 2)
    finite = np.isfinite(np.hstack([active, reactive])).all(axis=1)
    loads = np.flatnonzero(
        finite & (active[:, 0] < 0) & (active[:, 1] == 0) & ((reactive == 0).sum(axis=1) == 1)
    )
    p, q = network.gen_outputs[:, loads]
    builder.add(
        builder.constraints(labels("power_factor_", network.output_names, loads), Relation.ZERO),
        [(Numbers.decimal(reactive[loads].sum(axis=1)), (p,)), (-Numbers.decimal(active[loads, 0]), (q,))],
    )


def _add_polynomial_costs(builder: Builder, network: Network) -> None:
    costs = network.costs
    counts = np.where(costs[:, Cost.MODEL] == POLYNOMIAL, costs[:, Cost.NCOST], 0).astype(np.int64)
    check_limit("exponent", counts.max(initial=0) - 1, "a generator's cost has degree {}")
    for degree in range(counts.max(initial=0)):
        chosen = np.flatnonzero(counts > degree)
        per_mw = Numbers.decimal(costs[chosen, Cost.COST + counts[chosen] - 1 - degree])
        per_unit = per_mw * shortest_decimal(network.base_mva) ** degree
        builder.add(np.zeros_like(chosen), [(per_unit, (network.outputs[chosen],) * degree)])


def _add_piecewise_cost(builder: Builder, network: Network, output: int, start: float) -> None:
    """A variable for the cost, above the line of each segment, and within the range of the cost."""
    points = [_exact(point) for point in breakpoints(network.costs[output])]
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
    intercepts = [y - slope * x for slope, (x, y) in zip(slopes, points, strict=False)]

    def cost(power: Fraction) -> Fraction:
        return max(slope * power + intercept for slope, intercept in zip(slopes, intercepts, strict=True))

    name = COST_PREFIX + network.output_names[output]
    variable = builder.variables([name], np.array([float(cost(Fraction(start)))]))
    builder.add(np.zeros(1, np.int64), [(ones(1), (variable,))])

    def require(names: Sequence[str], *coefficients: Sequence[Fraction | int]) -> None:
        """a·cost + b·power + c ≥ 0, for each (a, b, c)."""
        letters = [variable[0], network.outputs[output], 0]
        builder.add(
            builder.constraints(names, Relation.NONNEGATIVE),
            [(Numbers.of(c), (np.full(len(c), x),)) for c, x in zip(coefficients, letters, strict=True)],
        )

    base = shortest_decimal(network.base_mva)
    names = [f"segment{segment + 1}_{name}" for segment in range(len(slopes))]
    require(names, [1] * len(slopes), [-slope * base for slope in slopes], [-c for c in intercepts])
    if np.isfinite(network.output_limits[output]).all():
        lower, upper = _exact(network.output_limits[output])
        least = min(cost(min(max(power, lower), upper)) for power in [lower, upper, *(x for x, _ in points)])
        require([f"min_{name}", f"max_{name}"], [1, -1], [0, 0], [-least, max(cost(lower), cost(upper))])


def _exact(values: Floats) -> list[Fraction]:
    return [Fraction(shortest_decimal(value)) for value in values.tolist()]
