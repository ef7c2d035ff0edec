"""The step that ties each curve t = f(a·x + b) to polynomials above and below it, on the range of x.

Each is one scalar row. A parabola's error falls with the cube of the range's width, so a search that narrows
or splits the range soon gets close to the curve.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.curves import Curve
from relaxgen.algebra.elementary import Operation
from relaxgen.algebra.expansion import Expansion, multiply
from relaxgen.algebra.intervals import End, Interval
from relaxgen.algebra.model import Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.facts import Estimator
from relaxgen.compiler.frontend.interpolants import Arc, Interpolant
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.compiler.frontend.tightening import proved_ends
from relaxgen.proof.curves import applies, argument_range, estimator_polynomial
from relaxgen.support.arrays import Floats

_FEW_POINTS = 3
"""Touching points per curve where curves are many, and in a search, which adds more at its solutions."""
_MANY_POINTS = 9
"""The same for a single relaxation. Both are odd, so that one is the middle."""
_MANY_CURVES = 200
"""With more, that many estimators would take over half a second to make."""
_HIGHEST_DEGREE = 12
"""Beyond this, the bound on an estimator's rounding errors outgrows its remainder."""
_WINDOW = 9.0
"""The points spread over at most this much of an exponent or a logarithm, as near to 0 as the range is."""
_THINNEST = 1e-9
"""On a range that is narrower than this share of its distance from zero, constants bound a curve."""
_FARTHEST = 10**15
"""An end beyond this is taken for none, so that its powers stay within floats."""
_MOST_BITS = 400
"""A coefficient beyond two to this power, or below its reciprocal, could leave floats when it is scaled."""

_Row = tuple[tuple[Estimator, ...], Expansion]
"""One estimator or the two factors of a product, and the polynomial."""


def estimate_curves(reduction: Reduction, settings: Settings) -> Reduction:
    """Add estimators of degree 2, and of twice the order.

    Those bound only the mean of t. If t is a factor of a term, the product of two estimators of half that
    degree also keeps its spread to that of f.
    """
    stated, requests = settings.stated, settings.requests
    curves = stated.curves.known if settings.strengthens else stated.curves
    if not curves:
        return reduction
    ends, monomials = proved_ends(stated, reduction), stated.polynomials.monomials
    factors = set(monomials[mono.degrees(monomials) > 1].ravel().tolist())
    count = _MANY_POINTS if settings.chooses and len(curves) <= _MANY_CURVES else _FEW_POINTS
    asked: dict[int, list[float]] = {}
    for letter, point in [] if requests is None else requests.touches.tolist():
        asked.setdefault(int(letter), []).append(point)
    rows: list[_Row] = []
    for curve in curves:
        x = curve.argument
        span = Interval(-ends[2 * x], ends[2 * x + 1])
        low, high = argument_range(curve, span)
        arc = Arc(curve.function, -_rounded_up(-low), _rounded_up(high))
        order = settings.order if requests is None or requests.orders is None else int(requests.orders[x])
        if arc.low <= arc.high and applies(curve, span):
            rows += _rows(curve, arc, count, order, curve.letter in factors and not curve.is_implied)
            for point in asked.get(curve.letter, ()):
                rows += _touching(curve, arc, float(curve.slope) * point + float(curve.shift))
    if not rows:
        return reduction
    longer, numbers = reduction.with_facts(stated, [fact for facts, _ in rows for fact in facts])
    sources = np.full((len(rows), 2), -1)
    sources[np.arange(2) < np.array([[len(facts)] for facts, _ in rows])] = numbers
    polynomials = reduction.substitution.apply(Terms.of([polynomial for _, polynomial in rows]))
    longer = longer.with_added(polynomials, Relation.EXPECT_NONNEGATIVE, sources)
    return longer.counting_from(reduction, "estimators")


@lru_cache(maxsize=1024)
def _rows(curve: Curve, arc: Arc, count: int, order: int, is_factor: bool) -> list[_Row]:
    """The rows that need no solution. Most ranges stay the same from one part of a search to the next."""
    width, rows = arc.high - arc.low, list[_Row]()
    is_thin = width < math.inf and width <= _THINNEST * min(abs(arc.low), abs(arc.high))
    if not is_thin:
        rows += (row for point in _points(arc, count) for row in _touching(curve, arc, point))
    if width == math.inf:
        return rows
    for side in (1, -1):
        if is_thin:
            rows += _row(curve, arc.of_degree(side, 0))
            continue
        least, most = arc.bends(2, side)
        if most > 0:  # Some tangent fails on this side, so the chord says more.
            rows += _row(curve, arc.through(side, (arc.low, arc.high), 2))
        if least >= 0:
            rows += _row(curve, arc.of_degree(side, 2))
        if order > 1:
            rows += _row(curve, arc.of_degree(side, min(2 * order, _HIGHEST_DEGREE)))
    if is_factor:
        degree = 0 if is_thin else min(order, _HIGHEST_DEGREE // 2)
        rows += _row(curve, arc.of_degree(1, degree), arc.of_degree(-1, degree))
    return rows


@lru_cache(maxsize=4096)
def _touching(curve: Curve, arc: Arc, point: float) -> list[_Row]:
    """The estimator that touches the curve at this z, on the side that the curve bends away from."""
    if not arc.low < point < arc.high:
        return []
    side = -1 if Arc(arc.function, point, point).bends(2)[1] > 0 else 1
    return _row(curve, arc.touching(side, point))


def _row(curve: Curve, *factors: Interpolant | None) -> list[_Row]:
    """The row for one interpolant or the product of two, or none if one is missing."""
    facts = [
        Estimator(curve.letter, side, tuple(map(Fraction, nodes)), tuple(map(Fraction, coefficients)))
        for side, nodes, coefficients in filter(None, factors)
    ]
    if len(facts) < len(factors):
        return []
    polynomials = [estimator_polynomial(curve, fact.lemma) for fact in facts]
    product = reduce(multiply, polynomials)
    sizes = (
        value.real.numerator.bit_length() - value.real.denominator.bit_length() for value in product.values()
    )
    return [(tuple(facts), product)] if max(map(abs, sizes)) < _MOST_BITS else []


def _points(arc: Arc, count: int) -> Iterator[float]:
    """Where to touch a curve: closer together where it bends more."""
    (function, low, high), shares = arc, (np.arange(count) + 0.5) / count
    if function.is_periodic:
        points = low + (high - low) * shares if high - low < math.inf else shares[:0]
    elif function.operation == Operation.EXP:
        points = _window(low, high, shares)
    elif high < math.inf and function.operation != Operation.LOG and function.exponent > 0:
        points = (low**0.5 + (high**0.5 - low**0.5) * shares) ** 2
    else:
        points = np.exp(_window(math.log(low) if low else -math.inf, math.log(high), shares))
    return map(float, points)


def _window(low: float, high: float, shares: Floats) -> Floats:
    width = min(high - low, _WINDOW)
    return min(max(-width / 2, low), high - width) + width * shares


def _rounded_up(end: End) -> float:
    if not -_FARTHEST <= end <= _FARTHEST:
        return math.inf if end > 0 else -float(_FARTHEST)
    return float(end) if float(end) >= end else math.nextafter(float(end), math.inf)
