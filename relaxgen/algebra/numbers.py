"""Vectors of floats that can also give any element's exact value."""

import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from relaxgen.algebra.exact import Exact, Gaussian, reciprocal, to_exact
from relaxgen.errors import LimitError
from relaxgen.support.arrays import Floats, Ints, Objects, Ragged, offsets, sum_by

_CANCELLATION = 1e-3
_SCANS = 8
"""So many requests for exact sums each scan all elements, which together costs about as much as sorting them.
Later ones share a sorted index, so that asking for one sum at a time is not quadratic."""


class Numbers:
    """A vector with float `values`, and exact ones worked out for only the elements asked for.

    Arithmetic runs on the floats and remembers how to repeat itself exactly. A sum that cancels
    is redone exactly at once, so a float is always close to its exact value, and is zero only if
    that is. The function `exact` is asked for distinct indices in rising order.
    """

    def __init__(self, values: Floats, exact: Callable[[Ints], Objects]) -> None:
        self.values = values
        self._compute = exact
        self._known: Objects | None = None

    @staticmethod
    def of(exact: Sequence[Exact] | Objects) -> "Numbers":
        """From exact numbers."""
        objects = _objects(exact)
        return Numbers(_rounded(objects), objects.__getitem__)

    @staticmethod
    def decimal(values: Floats) -> "Numbers":
        """From real or complex floats that each mean their shortest decimal."""
        return Numbers(values, lambda at: _objects([to_exact(value) for value in values[at].tolist()]))

    @staticmethod
    def binary(values: Floats) -> "Numbers":
        """From real floats that each mean just what they hold."""
        return Numbers(values, lambda at: _objects([Fraction(value) for value in values[at].tolist()]))

    @staticmethod
    def concatenate(parts: Sequence["Numbers"]) -> "Numbers":
        starts = offsets(np.array([len(part) for part in parts]))

        def exact(at: Ints) -> Objects:
            found = np.empty(len(at), object)
            places = Ragged.grouped(np.searchsorted(starts, at, "right") - 1, np.arange(len(at)), len(parts))
            for part, start, place in zip(parts, starts, places, strict=False):
                found[place] = part.exact(at[place] - start)
            return found

        return Numbers(np.concatenate([part.values for part in parts]), exact)

    def exact(self, at: Ints | None = None) -> Objects:
        """The exact values at these indices, or all of them."""
        at = np.arange(len(self)) if at is None else np.asarray(at, np.int64)
        if not len(at):
            return np.empty(0, object)
        if self._known is None:
            self._known = np.empty(len(self), object)
        missing = np.unique(at[np.array([value is None for value in self._known[at]])])
        if len(missing):
            self._known[missing] = self._compute(missing)
        return self._known[at]

    def take(self, chosen: Ints) -> "Numbers":
        return Numbers(self.values[chosen], lambda at: self.exact(chosen[at]))

    def conjugate(self) -> "Numbers":
        return Numbers(self.values.conj(), lambda at: _objects([x.conjugate() for x in self.exact(at)]))

    def sum_by(self, groups: Ints, count: int) -> "Numbers":
        """(count,) the sum of the elements in each group."""
        requests = itertools.count()
        index = cache(lambda: Ragged.grouped(groups, np.arange(len(groups)), count))

        def exact(at: Ints) -> Objects:
            scans = next(requests) < _SCANS
            members = np.flatnonzero(np.isin(groups, at)) if scans else index().take(at).items
            sums = np.zeros(len(at), object)
            np.add.at(sums, np.searchsorted(at, groups[members]), self.exact(members))
            return sums

        total = Numbers(sum_by(groups, self.values, count), exact)
        return total._guarded(sum_by(groups, np.abs(self.values), count))

    def _guarded(self, magnitudes: Floats) -> "Numbers":
        cancelled = np.flatnonzero(np.abs(self.values) < _CANCELLATION * magnitudes)
        if len(cancelled):
            self.values[cancelled] = _rounded(self.exact(cancelled))
        return self

    def _like(self, other: "Numbers | int | Fraction") -> "Numbers":
        if isinstance(other, Numbers):
            return other
        return Numbers(np.full(len(self), float(other)), lambda at: np.full(len(at), other, object))

    def __reduce__(self) -> tuple[Callable[..., "Numbers"], tuple[Floats, Objects]]:
        """For `multiprocessing`: the way to the exact values cannot be sent, so the values are."""
        return _with_exact, (self.values, self.exact())

    def __len__(self) -> int:
        return len(self.values)

    def __neg__(self) -> "Numbers":
        return Numbers(-self.values, lambda at: -self.exact(at))

    def __add__(self, other: "Numbers | int | Fraction") -> "Numbers":
        right = self._like(other)
        total = Numbers(self.values + right.values, lambda at: self.exact(at) + right.exact(at))
        return total._guarded(np.abs(self.values) + np.abs(right.values))

    def __sub__(self, other: "Numbers | int | Fraction") -> "Numbers":
        return self + -other

    def __mul__(self, other: "Numbers | int | Fraction") -> "Numbers":
        right = self._like(other)
        return Numbers(self.values * right.values, lambda at: self.exact(at) * right.exact(at))

    def __truediv__(self, other: "Numbers | int | Fraction") -> "Numbers":
        right = self._like(other)
        return Numbers(
            self.values / right.values,
            lambda at: self.exact(at) * _objects([reciprocal(x) for x in right.exact(at)]),
        )

    __radd__ = __add__
    __rmul__ = __mul__


def _with_exact(values: Floats, exact: Objects) -> Numbers:
    return Numbers(values, exact.__getitem__)


def _objects(values: Sequence[Exact] | Objects) -> Objects:
    return np.fromiter(values, object, len(values))


def _rounded(exact: Objects) -> Floats:
    try:
        values = exact.astype(complex if Gaussian in set(map(type, exact)) else float)
    except OverflowError:
        raise LimitError("a coefficient is too large for floating point") from None
    if any(exact[values == 0]):
        raise LimitError("a coefficient is too small for floating point")
    return values
