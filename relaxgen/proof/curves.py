"""What follows from a curve t = f(z) with z = a·x + b: limits on t and x, and polynomials around f.

Values of f come from `algebra/elementary.py` as intervals of fractions, as they do for the reader.
"""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

from relaxgen.algebra.curves import Curve
from relaxgen.algebra.elementary import Function, Operation, taylor
from relaxgen.algebra.expansion import Expansion, add_into, multiply
from relaxgen.algebra.intervals import Interval
from relaxgen.proof.certificate import Estimator, Limit, Rational
from relaxgen.proof.ring import require


def argument_range(curve: Curve, span: Interval) -> Interval:
    """The values of z for x in a span, as far as they lie in the domain."""
    arguments = span.scaled(curve.slope).plus(Interval(curve.shift, curve.shift))
    return Interval(*(max(end, curve.function.lowest) for end in arguments))


def applies(curve: Curve, span: Interval) -> bool:
    """Whether the curve holds at all feasible points whose x lies in a span."""
    return not curve.is_implied or span.scaled(curve.slope).low + curve.shift >= 0


def limit_follows(curve: Curve, limit: Limit, span: Interval, values: Interval) -> bool:
    """Whether a limit on t or x holds, given the span of x and the range of t's values."""
    letter, side, value = limit
    if not applies(curve, span):
        return False
    if letter == curve.letter:
        return argument_range(curve, span).image(curve.function).scaled(side).high <= value
    if letter != curve.argument or not curve.function.direction:
        return False
    # Just past the limit, a strictly monotone curve has left the range of t for good.
    end = curve.slope * side * value + curve.shift
    outwards = side if curve.slope > 0 else -side
    if end < curve.function.lowest:
        return outwards < 0
    rising = outwards * curve.function.direction
    return Interval(end, end).image(curve.function).scaled(rising).low >= values.scaled(rising).high


def estimator_holds(curve: Curve, estimator: Estimator, span: Interval) -> bool:
    """Whether an estimator is right for every x in a span.

    With ωₖ the product of z − node over the first k of m nodes, Newton's form is f = d₀·ω₀ + … + dₘ·ωₘ.
    The d are divided differences, and the last is a Taylor coefficient at some point among z and the nodes.
    """
    (_, side, nodes, coefficients), function = estimator, curve.function
    require(side in (1, -1), "a side is neither 1 nor -1")
    require(0 <= len(coefficients) - len(nodes) <= 1, "an estimator's coefficients do not match its nodes")
    in_order = [function.lowest, *nodes] == sorted([function.lowest, *nodes])
    require(in_order, "an estimator's nodes are out of order, or outside its function's domain")
    arguments = argument_range(curve, span)
    if function.operation == Operation.EXP and side < 0 and len(coefficients) == 2 and coefficients[1] < 0:
        # A line below an exponential needs no proof where it is negative.
        arguments = arguments.within(Interval(nodes[0] - coefficients[0] / Fraction(coefficients[1])))
    hull = Interval(min([arguments.low, *nodes]), max([arguments.high, *nodes]))
    differences = [*_divided_differences(function, nodes), _taylor_range(function, len(nodes), hull)]
    excess = Interval(0, 0)
    for k, (difference, value) in enumerate(zip(differences, [*coefficients, 0], strict=False)):
        factors = (arguments.plus(Interval(-node, -node)).power(n) for node, n in Counter(nodes[:k]).items())
        error = difference.scaled(side).plus(Interval(-value, -value))
        excess = excess.plus(error.times(reduce(Interval.times, factors, Interval(1, 1))))
    return applies(curve, span) and excess.high <= 0


def estimator_polynomial(curve: Curve, estimator: Estimator) -> Expansion:
    """Σ coefficients[k]·ωₖ − side·t, which the estimator says is nonnegative."""
    total: Expansion = {}
    for k, value in reversed(list(enumerate(estimator.coefficients))):
        if total:
            total = multiply(total, {(curve.argument,): curve.slope, (): curve.shift - estimator.nodes[k]})
        if value:
            add_into(total, {(): value})
    return total | {(curve.letter,): -estimator.side}


def _divided_differences(function: Function, nodes: Sequence[Rational]) -> list[Interval]:
    """At the first node, the first two, and so on. Equal nodes stand together, and take derivatives."""
    found, column = [], list[Interval]()
    for order in range(len(nodes)):
        column = [
            _taylor_range(function, order, Interval(first, first))
            if first == last
            else column[k + 1].plus(column[k].scaled(-1)).scaled(1 / Fraction(last - first))
            for k, (first, last) in enumerate(zip(nodes, nodes[order:], strict=False))
        ]
        require(all(entry.finite for entry in column), "a function has no value or no slope at a node")
        found.append(column[0])
    return found


def _taylor_range(function: Function, order: int, arguments: Interval) -> Interval:
    """The values of the derivative of this order, over order!."""
    factor, derivative, constant = taylor(function, order)
    return arguments.image(derivative).scaled(factor).plus(Interval(constant, constant))
