"""What a relaxation's solution says of each variable: its mean, its spread, and its part in the gap."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.relaxation import Compiled
from relaxgen.support.arrays import Floats, Sparse, max_by, sum_by

_LEAST_SPREAD = 0.01
"""Added to each variable's standard deviation over its width. A term of high degree can be far off
although the variance of all its variables is zero."""


@dataclass(frozen=True, eq=False)
class Moments:
    """The first and second moments of the stated letters, in the problem's units."""

    mean: Floats
    """(letters,) within the ranges, with `mean[0] == 1`."""
    covariance: Sparse
    """(letters, letters) zero where the relaxation holds no moment."""
    scale: Floats
    """(letters,) the size that each variable was scaled by."""

    @staticmethod
    def of(relaxation: Compiled, values: Floats, ranges: Ranges) -> "Moments":
        """From the SDP's moments, with NaN for those that it leaves open."""
        count, substitution = len(ranges.lower), relaxation.reduction.substitution
        shift, scale = substitution.shift[:count], substitution.scale[:count]
        held = relaxation.layout.moment_monomials
        pairs = mono.with_width(held[(mono.degrees(held) == 2) & (held[:, -1] < count)], 2)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        letters = np.arange(count, dtype=np.int32)
        asked = np.concatenate(
            [np.column_stack([0 * letters, letters]), np.column_stack([letters] * 2), pairs]
        )
        found = relaxation.expectations(values, asked)
        mean = np.where(np.isnan(found[:count]), (middle(ranges) - shift) / scale, found[:count])
        first, second = asked[count:].T
        entries = np.nan_to_num(found[count:] - mean[first] * mean[second]) * scale[first] * scale[second]
        places = np.append(first, pairs[:, 1]), np.append(second, pairs[:, 0])
        covariance = sparse.csr_array((np.append(entries, entries[count:]), places), (count, count))
        return Moments((shift + scale * mean).clip(ranges.lower, ranges.upper), covariance, scale)


def middle(ranges: Ranges) -> Floats:
    """(letters,) the middle of each range, or the value nearest to 0 in one that is infinite."""
    nearest: Floats = np.clip(0, ranges.lower, ranges.upper)
    finite = np.isfinite(ranges.lower) & np.isfinite(ranges.upper)
    ends: Floats = np.where(finite, ranges.lower, nearest) + np.where(finite, ranges.upper, nearest)
    return ends / 2


def blame(relaxation: Compiled, values: Floats, moments: Moments, ranges: Ranges, weights: Floats) -> Floats:
    """(letters,) each variable's part in what keeps the mean from being a point that attains the bound.

    A constraint that the mean violates owes that to terms whose moments differ from their values at the
    mean, and so does an objective that is worse there than the bound. Each violation is shared out
    among those terms, and each term's share among its variables, by their spread times their `weights`.
    The value of a curve's letter at the mean is that of its function.
    """
    model, count = relaxation.reduction.model, len(moments.mean)
    terms, constraints = model.polynomials, model.term_constraints
    letters = np.arange(len(model.alphabet), dtype=np.int32)
    mean = np.nan_to_num(relaxation.expectations(values, letters[:, None]))
    curves, substitution = model.curves, relaxation.reduction.substitution
    lifted = curves.letters
    on_curves = curves.at(moments.mean[curves.arguments]).clip(ranges.lower[lifted], ranges.upper[lifted])
    mean[lifted] = (on_curves - substitution.shift[lifted]) / substitution.scale[lifted]
    at_mean = terms.values * mean[terms.monomials].prod(axis=1)
    errors = np.nan_to_num(terms.values * relaxation.expectations(values, terms.monomials) - at_mean)

    groups = len(model.relations) + 1  # The objective is the last.
    value, error = (sum_by(constraints % groups, parts, groups) for parts in (at_mean, errors))
    # The sign of the errors that help the relaxation, and how much the mean misses by.
    helping = np.append(np.where(model.equalities, -np.sign(value[:-1]), 1), -1)
    misses = np.append(-helping[:-1] * value[:-1], -error[-1]).clip(0)
    helps = (errors * helping[constraints]).clip(0)
    matrices = np.append(model.sizes > 1, False)
    helps = np.where(matrices[constraints], np.abs(errors), helps)
    totals = sum_by(constraints % groups, helps, groups)
    sizes = max_by(constraints % groups, np.abs(terms.values) * (terms.monomials[:, -1] > 0), groups)
    shares = helps * _ratio(np.where(matrices, totals, misses), sizes * totals)[constraints]

    widths = np.where(np.isfinite(ranges.upper - ranges.lower), ranges.upper - ranges.lower, moments.scale)
    spreads = np.zeros(len(letters))
    deviations = np.sqrt(moments.covariance.diagonal().clip(0))
    spreads[:count] = (_ratio(deviations, widths).clip(0, 1) + _LEAST_SPREAD) * weights
    parts = spreads[terms.monomials]
    parts = _ratio(parts, parts.sum(axis=1, keepdims=True)) * shares[:, None]
    return sum_by(terms.monomials.ravel(), parts.ravel(), len(letters))[:count]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """The quotient, or 0 where the divisor is."""
    ratio: Floats = top / np.where(bottom > 0, bottom, np.inf)
    return ratio
