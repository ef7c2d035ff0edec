"""Joining x ≥ lo and x ≤ hi into (x − lo)(hi − x) ≥ 0, which implies both and bounds the moments."""

from dataclasses import replace

import numpy as np

from relaxgen.algebra.alphabet import ADJOINTS, PAIRED, Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.rounded import LAST_DIGITS, has_rounded
from relaxgen.compiler.frontend.bounds import single_variable, tightest_bounds
from relaxgen.compiler.frontend.products import multiplied
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.support.arrays import Floats, Ints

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

    first = model.first[lower[~meet]]
    products = multiplied(terms.take(first), model.polynomials_of(upper[~meet]))
    joined = replace(model, polynomials=terms.replaced(first, products), relations=relations)
    rest = replace(reduction, model=joined, sources=sources)
    rest = rest.with_constraints(np.delete(np.arange(len(relations)), upper))
    rest = rest.with_polynomials(algebra_of(model).normalise(rest.model.polynomials))
    return rest.counting_from(reduction, "two-sided bounds")


def bounds_cross(model: Model) -> bool:
    """Whether some variable's lower bound is above its upper bound."""
    return bool((_two_sided(model)[3] < 0).any())


def _pairs(model: Model) -> tuple[Ints, Ints, Ints, Ints]:
    """For each variable with lo ≤ hi: the two constraints, its letter, and whether lo = hi."""
    lower, upper, letters, widths = _two_sided(model)
    kept = widths >= 0
    return lower[kept], upper[kept], letters[kept], widths[kept] == 0


def _two_sided(model: Model) -> tuple[Ints, Ints, Ints, Floats]:
    """For each variable with both bounds: the two constraints, its letter, and a number with the sign of
    hi − lo. That is 0 for rounded bounds that cross only in their last digits."""
    linear = np.flatnonzero(single_variable(model) & (model.relations == Relation.NONNEGATIVE))
    ends, values = tightest_bounds(model.polynomials_of(linear), linear, len(model.alphabet))
    both = np.flatnonzero((ends >= 0).all(axis=1) & ~model.alphabet.are(*PAIRED, *ADJOINTS, Kind.UNIT))
    ends, widths, sizes = ends[both], values[both].sum(axis=1), np.abs(values[both, 1])
    for k in np.flatnonzero(np.abs(widths) <= _CLOSE * sizes).tolist():
        low, high = model.polynomials_of(ends[k]).expansions()
        letter = (int(both[k]),)
        width = (high.get((), 0) * low[letter] - low.get((), 0) * high[letter]).real
        is_error = abs(widths[k]) <= LAST_DIGITS * sizes[k] and has_rounded([low, high])
        widths[k] = (width > 0) - (width < 0 and not is_error)
    return ends[:, 0], ends[:, 1], both, widths
