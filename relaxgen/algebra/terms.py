"""Many polynomials in one set of arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.numbers import Numbers
from relaxgen.support.arrays import Floats, Ints, max_by, offsets, owners_of, ranges, sum_by


@dataclass(frozen=True, eq=False)
class Terms:
    """A list of polynomials: number p has the terms `starts[p] : starts[p + 1]`.

    No coefficient is zero, and no monomial repeats within a polynomial. Commuting letters are
    sorted and stand before any operators.
    """

    starts: Ints
    monomials: Monomials
    coefficients: Numbers

    @staticmethod
    def of(polynomials: Sequence[Expansion]) -> "Terms":
        """From expansions over integer letters."""
        lengths = np.fromiter(map(len, polynomials), np.int64, len(polynomials))
        words = [word for polynomial in polynomials for word in polynomial]
        values = [value for polynomial in polynomials for value in polynomial.values()]
        return Terms(offsets(lengths), mono.from_tuples(words), Numbers.of(values))

    @staticmethod
    def collect(owners: Ints, monomials: Monomials, coefficients: Numbers, count: int) -> "Terms":
        """`count` polynomials from terms in any order: like terms are added and zeros dropped."""
        keys, groups = mono.distinct(np.column_stack([owners.astype(np.int32), monomials]))
        sums = coefficients if len(keys) == len(groups) else coefficients.sum_by(groups, len(keys))
        kept = np.flatnonzero(sums.values)
        kept = kept[np.argsort(keys[kept, 0], kind="stable")]
        rows = keys[kept, 1:]
        width = int(rows.any(axis=0).sum())
        starts = offsets(np.bincount(keys[kept, 0], minlength=count))
        return Terms(starts, mono.with_width(rows, max(1, width)), sums.take(kept))

    @staticmethod
    def concatenate(parts: Sequence["Terms"]) -> "Terms":
        return Terms(
            offsets(np.concatenate([part.lengths for part in parts])),
            mono.stack([part.monomials for part in parts]),
            Numbers.concatenate([part.coefficients for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def values(self) -> Floats:
        """(terms,) the coefficients as real or complex floats."""
        return self.coefficients.values

    @cached_property
    def lengths(self) -> Ints:
        """(polynomials,) the number of terms."""
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> Ints:
        """(terms,) the polynomial that each term is in."""
        return owners_of(self.lengths)

    @cached_property
    def degrees(self) -> Ints:
        """(polynomials,)"""
        return max_by(self.owners, mono.degrees(self.monomials), len(self))

    def terms_of(self, chosen: Ints) -> Ints:
        """The indices of the terms of these polynomials."""
        return ranges(self.starts[chosen], self.lengths[chosen])

    def take(self, chosen: Ints) -> "Terms":
        """The polynomials with these indices."""
        terms = self.terms_of(chosen)
        return Terms(offsets(self.lengths[chosen]), self.monomials[terms], self.coefficients.take(terms))

    def replaced(self, chosen: Ints | Sequence[int], others: "Terms") -> "Terms":
        """With the polynomials at these indices exchanged for the others."""
        order = np.arange(len(self))
        order[chosen] = len(self) + np.arange(len(others))
        return Terms.concatenate([self, others]).take(order)

    def expansions(self) -> list[Expansion]:
        """Each polynomial, exactly."""
        terms = list(zip(mono.to_tuples(self.monomials), self.coefficients.exact(), strict=True))
        return [dict(terms[first:last]) for first, last in zip(self.starts, self.starts[1:], strict=False)]

    def evaluate(self, point: Floats) -> Floats:
        """(polynomials,) the values at a point, given by letter with `point[0] == 1`."""
        return sum_by(self.owners, self.values * point[self.monomials].prod(axis=1), len(self))
