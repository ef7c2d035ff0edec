"""Gaussian elimination on polynomials, with as many digits as their cancellation needs.

Around x = 1000, the powers of x up to the eighth agree to 24 digits, so floats cannot tell them apart.
Fractions could, but theirs grow to thousands of digits. Decimal numbers of a fixed length do neither.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, getcontext, localcontext
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple, TypeAlias

from relaxgen.algebra.expansion import Word, size_of
from relaxgen.errors import LimitError
from relaxgen.support.deadline import check_time

Vector: TypeAlias = dict[Any, Any]
"""By word or by another key, the nonzero elements: decimals, or fractions in an exact `Echelon`."""

_LOSS, _SPARE_DIGITS = 1.5, 60
"""Elimination loses about d digits, where 10^d is the ratio of a polynomial's largest coefficient to its
smallest. The precision is 2·(1.5·d + 60) digits, and what lies in their lower half counts as zero."""
_MOST_WORK = 3e7
"""Multiply-adds, which take about half a microsecond each."""


class Row(NamedTuple):
    """A given vector is `divisor` times this one, plus the `taken` multiples of earlier rows."""

    pivot: Any
    vector: Vector
    """It is 1 at its pivot, and 0 at those of earlier rows."""
    divisor: Decimal
    taken: dict[int, Decimal]


@contextmanager
def precision_for(polynomials: Iterable[Mapping[Word, Any]]) -> Iterator[None]:
    """Do decimal arithmetic with enough digits for these polynomials, whose coefficients are rational."""
    spread = 0
    for polynomial in polynomials:
        bits = [c.numerator.bit_length() - c.denominator.bit_length() for c in polynomial.values()]
        spread = max(spread, max(bits, default=0) - min(bits, default=0))
    digits = 2 * math.ceil(_LOSS * spread * math.log10(2) + _SPARE_DIGITS)
    with localcontext(Context(digits, Emin=MIN_EMIN, Emax=MAX_EMAX)):
        yield


def vector_of(polynomial: Mapping[Word, Any]) -> Vector:
    return {word: Decimal(value.numerator) / value.denominator for word, value in polynomial.items()}


def zero_level() -> Decimal:
    """The share of a vector's size below which what elimination leaves of it is rounding error."""
    return Decimal(1).scaleb(-(getcontext().prec // 2))


class Echelon:
    """Independent rows that span the vectors added so far.

    Parameters
    ----------
    rank
        Of a term and its coefficient. The term that ranks highest is its row's pivot.
    is_exact
        Whether the numbers are fractions. For decimals, use it within `precision_for`.
    """

    def __init__(self, rank: Callable[[Any, Any], Any], is_exact: bool = False) -> None:
        self.rows: list[Row] = []
        self._rank, self._is_exact, self._work = rank, is_exact, 0
        self._row_of: dict[Word, int] = {}

    def add(self, given: Vector) -> bool:
        """Whether the vector is independent of the rows, and so has given another."""
        vector, taken = self.reduce(given)
        if vector:
            pivot, divisor = max(vector.items(), key=lambda term: self._rank(*term))
            self._row_of[pivot] = len(self.rows)
            self.rows.append(Row(pivot, {w: value / divisor for w, value in vector.items()}, divisor, taken))
        return bool(vector)

    def reduce(self, given: Vector) -> tuple[Vector, dict[int, Decimal]]:
        """What is left of a vector without any pivot, and the multiple of each row that was taken away."""
        vector, taken, zero = dict(given), {}, 0 if self._is_exact else zero_level() * size_of(given)
        pending = [self._row_of[word] for word in vector if word in self._row_of]
        heapify(pending)
        check_time()
        while pending:
            row = self.rows[number := heappop(pending)]
            if abs(factor := vector[row.pivot]) <= zero:
                continue
            taken[number] = factor
            self._work += len(row.vector)
            if self._work > _MOST_WORK:
                raise LimitError("the unknowns are too many to recombine")
            for word, value in row.vector.items():
                if word in vector:
                    vector[word] -= factor * value
                    continue
                vector[word] = -factor * value
                if word in self._row_of:
                    heappush(pending, self._row_of[word])
        return {word: value for word, value in vector.items() if abs(value) > zero}, taken

    def amounts(self, target: Vector) -> list[Decimal]:
        """For each row, how much of its given vector is in the sum that has the target's pivots."""
        taken = self.reduce(target)[1]
        amounts = [taken.get(number, Decimal(0)) for number in range(len(self.rows))]
        for number, row in reversed(list(enumerate(self.rows))):
            amounts[number] /= row.divisor
            for earlier, factor in row.taken.items():
                amounts[earlier] -= factor * amounts[number]
        return amounts
