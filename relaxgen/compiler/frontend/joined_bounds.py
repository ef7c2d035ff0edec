"""Joining x ≥ lo and x ≤ hi into (x − lo)(hi − x) ≥ 0, which implies both and bounds the moments."""

from dataclasses import replace

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import ADJOINTS, PAIRED, Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.rounded import LAST_DIGITS, has_rounded
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.errors import LimitError
from relaxgen.support.arrays import Floats, Ints, max_by, sum_by

_CLOSE = 1e-12
"""Ends that differ by less than this share may be misordered by rounding, so they are compared exactly."""


def join_bounds(reduction: Reduction, settings: Settings) -> Reduction:
    """Replace each variable's tightest pair of bounds by their product, or by an equality if they meet.

    An equality keeps the lower bound's polynomial.
    """
    model, sources = reduction.model, reduction.sources.copy()
    lower, upper, letters, meet = _pairs(model)
    # The count is of the stated problem, whatever bounds were added to it or replaced.
    reduction = replace(
        reduction, joined_bounds=len(_pairs(settings.stated)[0] if reduction.derived else letters)
    )
    if not len(letters):
        return reduction
    terms = model.polynomials
    relations = model.relations.copy()
    relations[lower[meet]] = Relation.ZERO
    sources[lower, 1] = sources[upper, 0]

    # Each term of a lower bound times each term of its upper bound; a bound has one or two.
    first, second = model.first[lower[~meet]], model.first[upper[~meet]]
    pair, i, j = np.nonzero(
        (np.arange(2)[:, None] < terms.lengths[first, None, None])
        & (np.arange(2) < terms.lengths[second, None, None])
    )
    left, right = terms.starts[first[pair]] + i, terms.starts[second[pair]] + j
    rows = np.sort(np.column_stack([terms.monomials[left, -1], terms.monomials[right, -1]]), axis=1)
    with np.errstate(over="ignore"):
        coefficients: Numbers = terms.coefficients.take(left) * terms.coefficients.take(right)
    if not (np.isfinite(coefficients.values) & (coefficients.values != 0)).all():
        raise LimitError(
            "the product of a variable's two bounds is out of floating-point range; use other units"
        )
    products = Terms.collect(pair, rows, coefficients, len(first))

    order = np.arange(len(terms))
    order[first] = len(terms) + np.arange(len(first))
    joined = replace(model, polynomials=Terms.concatenate([terms, products]).take(order), relations=relations)
    rest = replace(reduction, model=joined, sources=sources)
    rest = rest.with_constraints(np.delete(np.arange(len(relations)), upper))
    rest = rest.with_polynomials(algebra_of(model).normalise(rest.model.polynomials))
    return rest.counting_from(reduction, "two-sided bounds")


def bounds_cross(model: Model) -> bool:
    """Whether some variable's lower bound is above its upper bound."""
    return bool((_tightest_bounds(model)[3] < 0).any())


def _pairs(model: Model) -> tuple[Ints, Ints, Ints, Ints]:
    """For each variable with lo ≤ hi: the two constraints, its letter, and whether lo = hi."""
    lower, upper, letters, widths = _tightest_bounds(model)
    kept = widths >= 0
    return lower[kept], upper[kept], letters[kept], widths[kept] == 0


def _tightest_bounds(model: Model) -> tuple[Ints, Ints, Ints, Floats]:
    """For each variable with both bounds: the two constraints, its letter, and a number with the sign of
    hi − lo. That is 0 for rounded bounds that cross only in their last digits."""
    terms = model.polynomials
    polynomials = model.first[:-1]
    linear = np.flatnonzero(
        (model.relations == Relation.NONNEGATIVE)
        & (model.sizes == 1)
        & (terms.degrees[polynomials] == 1)
        & (terms.lengths[polynomials] <= 2)
    )
    bounds = terms.take(polynomials[linear])
    letters = max_by(bounds.owners, bounds.monomials[:, -1], len(bounds))
    variable = mono.degrees(bounds.monomials) == 1
    slopes = sum_by(bounds.owners, bounds.values * variable, len(bounds))
    constants = sum_by(bounds.owners, bounds.values * ~variable, len(bounds))
    usable = (
        (np.bincount(bounds.owners, variable, len(bounds)) == 1) & (slopes.imag == 0) & (constants.imag == 0)
    )
    usable &= ~model.alphabet.are(*PAIRED, *ADJOINTS, Kind.UNIT)[letters]
    ends = -constants.real / np.where(usable, slopes.real, 1)

    def tightest(sign: int) -> Ints:
        chosen = np.flatnonzero(usable & (sign * slopes.real > 0))
        best = np.full(len(model.alphabet), -1)
        chosen = chosen[np.argsort(sign * ends[chosen], kind="stable")]
        best[letters[chosen]] = chosen
        return best

    lower, upper = tightest(1), tightest(-1)
    both = np.flatnonzero((lower >= 0) & (upper >= 0))
    lower, upper = lower[both], upper[both]
    widths = ends[upper] - ends[lower]
    for k in np.flatnonzero(np.abs(widths) <= _CLOSE * np.abs(ends[upper])).tolist():
        low, high = bounds.take(np.array([lower[k], upper[k]])).expansions()
        letter = (int(both[k]),)
        width = (high.get((), 0) * low[letter] - low.get((), 0) * high[letter]).real
        is_error = abs(widths[k]) <= LAST_DIGITS * abs(ends[upper[k]]) and has_rounded([low, high])
        widths[k] = (width > 0) - (width < 0 and not is_error)
    return linear[lower], linear[upper], both, widths
