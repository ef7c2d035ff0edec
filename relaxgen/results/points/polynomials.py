"""Polynomials in floating point, with the sparse derivatives that local search needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.curves import Curves
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.support.arrays import Floats, Ints, Ragged, max_by, sum_by

ROUNDING = 1e-14
"""A sum that is this small beside the sizes of its terms cannot be told from zero."""
CALL = 300
"""The fixed cost of a step of any method in Python, as the number of terms that take as long."""


@dataclass(frozen=True, eq=False)
class CurveLetters:
    """Further letters, from `first` on: each curve's value, then each slope, then each second derivative.

    These are functions of the variables as `substitution` scales them. Each stands alone in its term.
    """

    curves: Curves
    substitution: Substitution
    first: int

    def extended(self, point: Floats, order: int) -> Floats:
        """A point with the values of these letters appended. Only those of this order are computed."""
        arguments, scale = self.curves.arguments, self.substitution.scale
        stated = self.substitution.shift[arguments] + scale[arguments] * point[arguments]
        values = self.curves.at(stated, order) * scale[arguments] ** order
        return np.concatenate([point, np.zeros(order * len(values)), values])


@dataclass(frozen=True, eq=False)
class Polynomials:
    """`count` polynomials. Terms stand in any order, and points go by letter with `point[0] == 1`."""

    owners: Ints
    monomials: Monomials
    values: Floats
    count: int
    curves: CurveLetters | None = None
    """If it is given, the polynomials may be evaluated and differentiated, but not combined."""
    order: int = 0
    """How often the curves in them have been differentiated."""

    @staticmethod
    def of(terms: Terms) -> "Polynomials":
        return Polynomials(terms.owners, terms.monomials, terms.values, len(terms))

    @staticmethod
    def concatenate(parts: Sequence["Polynomials"]) -> "Polynomials":
        counts = np.cumsum([0, *(part.count for part in parts)])
        return Polynomials(
            np.concatenate([part.owners + first for part, first in zip(parts, counts, strict=False)]),
            mono.stack([part.monomials for part in parts]),
            np.concatenate([part.values for part in parts]),
            int(counts[-1]),
        )

    def __call__(self, point: Floats) -> Floats:
        return sum_by(self.owners, self.terms(point), self.count)

    def terms(self, point: Floats) -> Floats:
        """(terms,) the value of each."""
        values = self.values
        if self.curves is not None:
            point = self.curves.extended(point, self.order)
        for letters in self._columns:
            values = values * point[letters]
        return values

    def magnitudes(self, point: Floats) -> Floats:
        """(count,) the sum of the sizes of the terms."""
        return sum_by(self.owners, np.abs(self.terms(point)), self.count)

    def largest(self, point: Floats) -> Floats:
        """(count,) the size of the largest term that is no constant or curve, or 1 if that is 0."""
        counts = (self.monomials[:, -1] > 0) & (self.monomials[:, -1] < len(point))
        largest = max_by(self.owners, np.where(counts, np.abs(self.terms(point)), 0), self.count)
        return np.where(largest > 0, largest, 1)

    @cached_property
    def _columns(self) -> Ints:
        return self.monomials.T.astype(np.intp, order="C")

    def take(self, chosen: Ints) -> "Polynomials":
        terms = Ragged.grouped(self.owners, np.arange(len(self.owners)), self.count).take(chosen)
        return Polynomials(terms.owners, self.monomials[terms.items], self.values[terms.items], len(chosen))

    def combine(self, targets: Ints, weights: Floats, count: int) -> "Polynomials":
        """`count` sums, to which polynomial k adds `weights[k]` times itself at `targets[k]`."""
        weighted = self.values * weights[self.owners]
        return _collected(targets[self.owners], self.monomials, weighted, count)

    def times(self, other: "Polynomials") -> "Polynomials":
        """The products of corresponding polynomials. Like terms are not added."""
        partners = Ragged.grouped(other.owners, np.arange(len(other.owners)), other.count).take(self.owners)
        left, right = partners.owners, partners.items
        monomials = np.sort(np.hstack([self.monomials[left], other.monomials[right]]), axis=1)
        return Polynomials(self.owners[left], monomials, self.values[left] * other.values[right], self.count)

    def part(self, factor: complex) -> "Polynomials":
        """The real part of `factor` times each, in real variables."""
        values = (self.values * factor).real
        kept = np.abs(values) > ROUNDING * np.abs(self.values)
        return Polynomials(self.owners[kept], self.monomials[kept], values[kept], self.count)

    def in_parts(self, alphabet: Alphabet) -> "Polynomials":
        """With z = a + jb, where a takes the letter of z, and b that of conj(z)."""
        if not alphabet.has_complex:
            return self
        turns = np.where(alphabet.are(Kind.COMPLEX), 1j, 0) + np.where(alphabet.are(Kind.CONJUGATE), -1j, 0)
        real = np.arange(len(alphabet), dtype=np.int32) - alphabet.are(Kind.CONJUGATE)
        result = self
        for column in range(self.monomials.shape[1]):
            # The letters before this column are already parts, and sorted so that like terms meet.
            letters = result.monomials[:, column]
            terms = np.arange(len(letters)), np.flatnonzero(turns[letters])
            both = np.concatenate(terms)
            monomials = result.monomials[both]
            monomials[:, column] = np.concatenate([real[letters], real[letters[terms[1]]] + 1])
            monomials[:, : column + 1].sort(axis=1)
            values = np.concatenate([result.values, (result.values * turns[letters])[terms[1]]])
            result = _collected(result.owners[both], monomials, values, self.count, trim=False)
        return result

    def differentiate(self) -> tuple["Polynomials", Ints]:
        """The derivative of each term by each of its letters, and (terms,) that letter."""
        rows = self.monomials
        last = np.column_stack([rows[:, :-1] != rows[:, 1:], np.ones(len(rows), bool)]) & (rows > 0)
        terms, columns = np.nonzero(last)
        rows, letters = rows[terms], rows[terms, columns]
        powers = (rows == letters[:, None]).sum(axis=1)
        rest = np.where(np.arange(rows.shape[1] - 1) < columns[:, None], rows[:, :-1], rows[:, 1:])
        rest = mono.with_width(rest, max(1, rest.shape[1]))
        if (extra := self.curves) is not None:
            chained, count = letters >= extra.first, len(extra.curves)
            rest[chained, -1] = letters[chained] + count
            letters[chained] = extra.curves.arguments[(letters[chained] - extra.first) % count]
        values = self.values[terms] * powers
        return Polynomials(self.owners[terms], rest, values, self.count, extra, self.order + 1), letters


def _collected(
    owners: Ints, monomials: Monomials, values: Floats, count: int, trim: bool = True
) -> Polynomials:
    keys, groups = mono.distinct(np.column_stack([owners.astype(np.int32), monomials]))
    sums = sum_by(groups, values, len(keys))
    kept = np.abs(sums) > ROUNDING * sum_by(groups, np.abs(values), len(keys))
    rows = keys[kept, 1:]
    width = max(1, int(rows.any(axis=0).sum())) if trim else rows.shape[1]
    return Polynomials(keys[kept, 0].astype(np.int64), mono.with_width(rows, width), sums[kept], count)


class Derivative:
    """A sparse matrix of polynomials, whose entries are sorted by column and then by row."""

    def __init__(self, terms: Polynomials, rows: Ints, columns: Ints) -> None:
        """Term k of `terms` adds to the entry at `rows[k]`, `columns[k]`."""
        height = int(rows.max(initial=0)) + 1
        entries, self._entries = np.unique(columns.astype(np.int64) * height + rows, return_inverse=True)
        self.columns, self.rows = np.divmod(entries, height)
        self._terms = terms
        self.work = CALL + len(self._entries)
        """Of one evaluation."""

    def __call__(self, point: Floats, weights: Floats) -> Floats:
        """(entries,) with each differentiated polynomial multiplied by its weight."""
        return sum_by(self._entries, self._terms.terms(point) * weights[self._terms.owners], len(self.rows))

    def magnitudes(self, point: Floats) -> Floats:
        """(entries,) the sum of the sizes of each one's terms."""
        return sum_by(self._entries, np.abs(self._terms.terms(point)), len(self.rows))

    @staticmethod
    def jacobian(polynomials: Polynomials) -> "Derivative":
        """A row for each polynomial and a column for each letter."""
        terms, letters = polynomials.differentiate()
        return Derivative(terms, terms.owners, letters)

    @staticmethod
    def hessian(polynomials: Polynomials) -> "Derivative":
        """The upper triangle of the Hessian of the polynomials' sum."""
        once, first = polynomials.differentiate()
        apart = replace(once, owners=np.arange(len(first)), count=len(first))
        twice, second = apart.differentiate()
        upper = first[twice.owners] <= second
        sources = twice.owners[upper]
        terms = replace(
            twice,
            owners=once.owners[sources],
            monomials=twice.monomials[upper],
            values=twice.values[upper],
            count=polynomials.count,
        )
        return Derivative(terms, first[sources], second[upper])
