"""Polynomials above or below a function on a range, from Hermite interpolation in floats.

The remainder is a Taylor coefficient times the product of z − node. With double nodes inside the range
and single ones at its ends, that product keeps one sign. Each polynomial is raised by a bound on its
rounding errors, so that `proof/curves.py` can prove it again in fractions.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relaxgen.algebra.curves import evaluate
from relaxgen.algebra.elementary import Function, Operation, taylor

_ERROR = 1e-13
"""Allowed for a function's value, relative to it: hundreds of roundings, as a large exponent can cause."""
_SMALLEST = 1e-30
"""Allowed for it absolutely, so that no value that has underflowed is taken as exact."""
_LOWEST_EXPONENT = -40
"""Below this, that allowance would be a marked part of an exponential's slope."""
_LARGEST = 1e30
"""A polynomial with a larger term is given up, so that products and scalings stay within floats."""
_NEGLIGIBLE = 1e-12
"""A term below this share of the sum of all is dropped, and its size added to the constant."""
_NEAR_END = 1 / 32
"""A parabola through an end and a double node this near to it would bend too sharply for a solver."""
_WIDEST_ANGLE = 1e6
"""Beyond this, floats cannot tell whether a range holds a peak of a sine."""


class Interpolant(NamedTuple):
    """side·f(z) ≤ c₀ + c₁·(z − n₀) + c₂·(z − n₀)(z − n₁) + …"""

    side: int
    nodes: tuple[float, ...]
    coefficients: tuple[float, ...]


class Arc(NamedTuple):
    """A function on a range of its argument z, which lies in its domain."""

    function: Function
    low: float
    high: float

    def bends(self, order: int, side: int = 1) -> tuple[float, float]:
        """Bounds on side times the Taylor coefficient of this order."""
        low, high = _taylor_range(self, order)
        return (low, high) if side > 0 else (-high, -low)

    def touching(self, side: int, point: float) -> Interpolant | None:
        """A parabola that touches at a point, or the tangent if the range is infinite."""
        if math.isfinite(self.high - self.low):
            return self.of_degree(side, 2, [point])
        arc = self
        if self.function.operation == Operation.EXP:
            if point < _LOWEST_EXPONENT:
                return None
            # Further down, the tangent is negative and needs no proof.
            arc = Arc(self.function, max(self.low, point - 2), math.inf)
        return arc.through(side, (point, point), 1) if self.bends(2, side)[1] <= 0 else None

    def of_degree(self, side: int, degree: int, points: Sequence[float] = ()) -> Interpolant | None:
        """On a finite range, touching at the points or else at Chebyshev points.

        If the next derivative has one sign, there are degree + 1 nodes. Otherwise there is one less, and
        the last coefficient is the extreme value of its derivative.
        """
        low, high = self.bends(degree + 1, side)
        if degree and (low >= 0 or high <= 0):
            # The nodes' product must have the other sign, and the upper end makes it negative.
            ends = [self.low] * ((degree + 1 + (low >= 0)) % 2) + [self.high] * (low >= 0)
            nearest = _NEAR_END * (self.high - self.low)
            apart = all(abs(point - end) > nearest for point in points for end in ends)
            if apart and (found := self.through(side, self._nodes(degree + 1, ends, points), degree)):
                return found
        return self.through(side, self._nodes(degree, [self.low] * (degree % 2), points), degree)

    def through(self, side: int, nodes: Sequence[float], degree: int) -> Interpolant | None:
        """With sorted nodes whose product keeps one sign. None if a value or a coefficient is out of range.

        If the degree is less than the number of nodes, the remainder must be known to be negative.
        """
        coefficients, errors = _divided_differences(self.function, side, nodes)
        if degree == len(nodes):
            coefficients.append(self.bends(degree, side)[nodes.count(self.high) % 2 == 0])
            errors.append(0)
        reach = [1.0]
        for node in nodes:
            reach.append(reach[-1] * max(node - self.low, self.high - node))
        if self.high == math.inf:  # A slope that errs upwards costs only below the node.
            coefficients[1] += errors[1]
            reach[1] = 2 * (nodes[0] - self.low)
        terms = [abs(value) * far for value, far in zip(coefficients, reach, strict=False)]
        raised = _ERROR * sum(terms) + sum(error * far for error, far in zip(errors, reach, strict=False))
        if not raised + sum(terms) < _LARGEST:
            return None
        for k in range(1, len(terms)):
            if terms[k] < _NEGLIGIBLE * sum(terms) + _SMALLEST and self.high < math.inf:
                coefficients[k], raised = 0.0, raised + terms[k]
        return Interpolant(side, tuple(nodes), (coefficients[0] + 2 * raised, *coefficients[1:]))

    def _nodes(self, count: int, ends: list[float], points: Sequence[float]) -> list[float]:
        inner = (count - len(ends)) // 2
        shares = (math.sin(math.pi * (k + 1) / (2 * inner + 2)) ** 2 for k in range(inner))
        points = points or [self.low + share * (self.high - self.low) for share in shares]
        return sorted([*ends, *points, *points])


def _divided_differences(
    function: Function, side: int, nodes: Sequence[float]
) -> tuple[list[float], list[float]]:
    """Of side·f at the first node, the first two, and so on; and a bound on the error of each."""
    values, errors, column = [], [], list[tuple[float, float]]()
    for order in range(len(nodes)):
        before, column = column, []
        for k, (first, last) in enumerate(zip(nodes, nodes[order:], strict=False)):
            if first == last:
                column.append(_taylor_value(function, order, first))
            else:
                value = (before[k + 1][0] - before[k][0]) / (last - first)
                column.append(
                    (value, (before[k + 1][1] + before[k][1]) / (last - first) + _ERROR * abs(value))
                )
        values.append(side * column[0][0])
        errors.append(column[0][1])
    return values, errors


@lru_cache(maxsize=1024)
def _taylor_value(function: Function, order: int, z: float) -> tuple[float, float]:
    """The derivative of this order over order!, and a bound on its error."""
    factor, derivative, constant = taylor(function, order)
    with np.errstate(all="ignore"):
        value = float(factor) * float(evaluate(derivative, z))
    # Next to a zero of a sine or a logarithm, the verifier's error is absolute.
    has_zeros = derivative.operation not in (Operation.POWER, Operation.EXP)
    size = abs(value) + constant + (abs(float(factor)) if has_zeros else 0)
    return value + constant, _ERROR * size + _SMALLEST


@lru_cache(maxsize=1024)
def _taylor_range(arc: Arc, order: int) -> tuple[float, float]:
    factor, derivative, _ = taylor(arc.function, order)
    turning = [math.exp(-1)] if derivative.operation == Operation.XLOGX else []
    if derivative.is_periodic:
        if max(-arc.low, arc.high) > _WIDEST_ANGLE:
            return -abs(float(factor)) * (1 + _ERROR), abs(float(factor)) * (1 + _ERROR)
        phase = (derivative.operation == Operation.SIN) / 2
        turning = [math.pi * (math.ceil(arc.low / math.pi - phase) + phase + k) for k in (0, 1)]
    points = arc.low, arc.high, *(z for z in turning if arc.low < z < arc.high)
    found = [_taylor_value(arc.function, order, z) for z in points]
    low = min(value - error if value < math.inf else _LARGEST for value, error in found)
    high = max(value + error if value > -math.inf else -_LARGEST for value, error in found)
    if derivative.operation in (Operation.POWER, Operation.EXP):  # These never change sign.
        return (max(low, 0.0), high) if factor > 0 else (low, min(high, 0.0))
    return low, high
