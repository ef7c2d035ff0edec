"""Polynomials in the Chebyshev basis of each variable's interval, exactly.

On [-1, 1], the powers of x up to the 40th are dependent to 15 digits, while the Chebyshev polynomials Tₖ
are orthogonal. In a *series*, the word that repeats a letter k times stands for Tₖ of that letter.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from itertools import product
from typing import TypeAlias

from relaxgen.algebra.expansion import Expansion, Word, add_into, combination, multiply, scaled

Series: TypeAlias = Expansion

_STEPS = 4096
"""An interval's ends are multiples of about its radius over this. T₄₀ is below 1.5 that far past its end."""


def interval_around(lower: float, upper: float) -> tuple[Fraction, Fraction]:
    """The centre and radius, in short binary fractions, of an interval that just holds this one."""
    step = Fraction(2) ** math.frexp((upper - lower) / 2)[1] / (2 * _STEPS)
    centre = round((Fraction(lower) + Fraction(upper)) / 2 / step) * step
    return centre, math.ceil(max(Fraction(upper) - centre, centre - Fraction(lower)) / step) * step


def times(left: Series, right: Series) -> Series:
    """The product, by Tⱼ·Tₖ = (Tⱼ₊ₖ + T|ⱼ₋ₖ|)/2."""
    total: Series = {}
    for (first, a), (second, b) in product(left.items(), right.items()):
        words = list(_products(first, second))
        add_into(total, dict.fromkeys(words, a * b * Fraction(1, len(words))))
    return total


def _products(first: Word, second: Word) -> Iterator[Word]:
    ours, theirs = Counter(first), Counter(second)
    choices = [
        [(x,) * power for power in {ours[x] + theirs[x], abs(ours[x] - theirs[x])}]
        for x in sorted(ours | theirs)
    ]
    return (sum(parts, ()) for parts in product(*choices))


class ChebyshevBasis:
    """Converts between monomials and series, given each letter's interval by centre and radius."""

    def __init__(self, intervals: Mapping[int, tuple[Fraction, Fraction]]) -> None:
        self._intervals = intervals
        self._powers: dict[int, list[Series]] = {}
        self._members: dict[int, list[Expansion]] = {}

    def series(self, polynomial: Expansion) -> Series:
        """A polynomial in this basis."""
        return _by_letter(polynomial, self._power)

    def polynomial(self, series: Series) -> Expansion:
        """A series in monomials."""
        return _by_letter(series, self._member)

    def _power(self, letter: int, degree: int) -> Series:
        centre, radius = self._intervals[letter]
        known = self._powers.setdefault(letter, [{(): 1}])
        while len(known) <= degree:
            known.append(times(known[-1], {(letter,): radius, (): centre} if centre else {(letter,): radius}))
        return known[degree]

    def _member(self, letter: int, degree: int) -> Expansion:
        centre, radius = self._intervals[letter]
        first = scaled({(letter,): 1, (): -centre} if centre else {(letter,): 1}, 1 / radius)
        known = self._members.setdefault(letter, [{(): 1}, first])
        while len(known) <= degree:
            known.append(combination((2, multiply(first, known[-1])), (-1, known[-2])))
        return known[degree]


def _by_letter(terms: Expansion, image: Callable[[int, int], Expansion]) -> Expansion:
    """With each letter's power replaced by its image."""
    total: Expansion = {}
    for word, value in terms.items():
        term: Expansion = {(): value}
        for letter, degree in Counter(word).items():
            term = {a + b: x * y for a, x in term.items() for b, y in image(letter, degree).items()}
        add_into(total, term)
    return total
