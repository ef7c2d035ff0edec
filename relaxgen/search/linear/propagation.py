"""Narrowing a finite box by the stated constraints, on arrays of floats that are rounded outwards."""

import numpy as np

from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.search.linear.curves import CurveGroup
from relaxgen.search.structure import Structure
from relaxgen.support.arrays import Floats, Ints

_ROUNDS = 4
"""Later rounds seldom gain what they cost, and a node's halves go on from where it stopped."""
_WORTHWHILE = 0.02
"""A real variable's end moves only by at least this share of its range."""
_SLACK = 1e-12
"""Each constraint is loosened by this share of the size of its terms, which is far above rounding error."""
_NEARLY_WHOLE = 1e-6
"""An integer's end keeps a whole number that it misses by less than this."""


class Propagator:
    """Holds each scalar constraint, and the objective's cutoff, as Σ c·monomial ≥ 0."""

    def __init__(self, structure: Structure, curves: list[CurveGroup]) -> None:
        self._curves = curves
        model, terms = structure.model, structure.model.polynomials
        constraints, count = model.term_constraints, len(model.relations) + 1
        is_scalar = np.append(model.sizes == 1, True)[constraints]
        is_equality = np.append(model.equalities, False)[constraints]
        once, twice = np.flatnonzero(is_scalar), np.flatnonzero(is_equality)
        signs = np.where(constraints[once] < 0, -structure.sense, 1)
        self._rows = np.append(constraints[once] + 1, count + constraints[twice])
        self._values = np.append(signs * terms.values[once].real, -terms.values[twice].real)
        self._words = terms.monomials[np.append(once, twice)]
        self._steps, self._count = structure.steps, 2 * count
        # A letter is solved for where it stands once in a term. Letter 0, the padding, is fixed at 1.
        repeats = (self._words[:, :, None] == self._words[:, None, :]).sum(axis=2)
        self._terms, places = np.nonzero((repeats == 1) & (self._words > 0))
        self._letters = self._words[self._terms, places]
        self._others = self._words[self._terms]
        self._others[np.arange(len(places)), places] = 0
        self._others = np.sort(self._others, axis=1)[:, min(1, self._words.shape[1] - 1) :]

    def narrowed(self, ranges: Ranges, cutoff: float) -> Ranges:
        """The box of the points in these ranges whose value is at most the cutoff. It may be empty."""
        values, rows, terms = self._values, self._rows, self._terms
        for _ in range(_ROUNDS):
            low, high = _products(self._words, ranges)
            highest = np.where(values > 0, values * high, values * low)
            sizes = np.abs(values) * np.maximum(-low, high)
            rooms = np.bincount(rows, highest + _SLACK * sizes, self._count)
            rooms[0] += cutoff + _SLACK * abs(cutoff)
            if (rooms < 0).any():
                return Ranges(ranges.upper + 1, ranges.upper)
            # For a term c·x·m, the rest of its constraint leaves c·x·m ≥ least.
            least = highest[terms] - rooms[rows[terms]]
            first, second = (values[terms] * end for end in _products(self._others, ranges))
            with np.errstate(all="ignore"):
                ends = np.minimum(least / np.abs(first), least / np.abs(second))
            rises, falls = (first >= 0) & (second >= 0), (first <= 0) & (second <= 0)
            lower, upper = ranges.lower.copy(), ranges.upper.copy()
            np.fmax.at(lower, self._letters[rises], ends[rises])
            np.fmin.at(upper, self._letters[falls], -ends[falls])
            for group in self._curves:
                group.narrow(ranges, lower, upper)
            if (moved := self.moved(ranges, lower, upper)) is ranges or (moved.lower > moved.upper).any():
                return moved
            ranges = moved
        return ranges

    def moved(self, ranges: Ranges, lower: Floats, upper: Floats) -> Ranges:
        """The ranges with those of the new ends that gain enough, and themselves if none does."""
        steps, is_whole, widths = np.maximum(1, self._steps), self._steps > 0, ranges.upper - ranges.lower
        gains = np.array([lower - ranges.lower, ranges.upper - upper]).clip(0, 2 * widths + 2)
        in_steps = steps * np.ceil(gains / steps - _NEARLY_WHOLE)
        gains = np.where(is_whole, in_steps, gains * (1 - _NEARLY_WHOLE))
        gains *= gains > np.where(is_whole, 0, _WORTHWHILE * widths)
        return Ranges(ranges.lower + gains[0], ranges.upper - gains[1]) if gains.any() else ranges


def _products(words: Ints, ranges: Ranges) -> tuple[Floats, Floats]:
    """The least and the largest value of each word, as if its letters were all different."""
    low, high = ranges.lower[words[:, 0]], ranges.upper[words[:, 0]]
    for letters in words.T[1:]:
        lower, upper = ranges.lower[letters], ranges.upper[letters]
        corners = np.array([low * lower, low * upper, high * lower, high * upper])
        low, high = corners.min(axis=0), corners.max(axis=0)
    return low, high
