"""Ranges of the variables, and how large a polynomial can be within them.

A range holds a real variable, the modulus of a complex one, or the spectrum of a Hermitian operator.
For any other operator T it holds the spectrum of |T|, the square root of T*·T. A bound on a polynomial
is one on its Hermitian part. `inf` only ever marks an end that is missing.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from math import ceil, comb, inf
from typing import Any, TypeAlias

from relaxgen.algebra.alphabet import Kind
from relaxgen.proof.certificate import Limit, Word
from relaxgen.proof.ring import Polynomial, Ring, bits, degree, nonzero, require

Interval: TypeAlias = tuple[Any, Any]
Univariate: TypeAlias = dict[int, Any]
"""The real coefficient of each power."""

_GRID = 1 << 128
"""Bounds are rounded up to multiples of its reciprocal before they are added."""
_CONTRACTIONS = (Kind.FERMION, Kind.FERMION_ADJOINT, Kind.UNITARY, Kind.UNITARY_ADJOINT)


class Box:
    """The ranges that are proved so far. A conjugate goes by the letter that it is the conjugate of.

    An `exact` box never rounds, so that it can prove x ≤ 1/3. That is slow for long polynomials.
    """

    def __init__(self, ring: Ring, exact: bool = False) -> None:
        self.ring, self.exact = ring, exact
        self.is_empty = False
        """Whether two ends have crossed, so that no point is left."""
        self.ranges: list[Interval] = [
            (-inf if ring.adjoints[letter] == letter else 0, 1 if kind in _CONTRACTIONS else inf)
            for letter, kind in enumerate(ring.kinds)
        ]
        for letter, square in ring.squares.items():
            self.ranges[letter] = (0 if square else -1, 1)
        self._owner = [x - 1 if kind == Kind.CONJUGATE else x for x, kind in enumerate(ring.kinds)]
        if ring.expectations:  # The expectation of a word is at most the product of its letters' norms.
            self._owner = ring.expectations.alphabet.originals.tolist()
        self._partners = {
            x: adjoint
            for x, adjoint in enumerate(ring.adjoints)
            if adjoint != x and ring.kinds[x] >= Kind.OPERATOR
        }
        """The adjoint of each operator that is not Hermitian. It has the same norm, but its own range."""

    def narrow(self, nonnegative: Polynomial, limits: Sequence[Limit]) -> None:
        """Take on limits, each of which must follow from the polynomial and the present ranges."""
        majorants = self.majorants(nonnegative)
        for letter, side, value in limits:
            require(side in (1, -1) and isinstance(value, int | Fraction), "a range is not real")
            lower, upper = self.ranges[self.ring.checked((letter,))[0]]
            end = upper if side == 1 else -lower
            proved = value >= end or (
                letter in majorants and self.excludes(majorants[letter], side, value, end)
            )
            proved = proved or self._excludes_linear(nonnegative, Limit(letter, side, value))
            require(proved, "the range that it gives for a variable does not follow from the constraints")
            self.clip(letter, side, value)

    def clip(self, letter: int, side: int, value: Any) -> None:
        """Take on side·x ≤ value, which the caller has proved."""
        for same in (letter, self._partners.get(letter, letter)) if side == 1 else (letter,):
            lower, upper = self.ranges[same]
            lower, upper = (lower, min(upper, value)) if side == 1 else (max(lower, -value), upper)
            self.ranges[same] = lower, upper
            self.is_empty |= lower > upper

    def excludes(self, polynomial: Univariate, side: int, value: Any, end: Any = inf) -> bool:
        """Whether p(x) < 0 for value < side·x ≤ end.

        This goes by the signs of its Taylor coefficients at the value, or else of its Bernstein coefficients.
        """
        top = max(polynomial)
        self.ring.spend(1 + top**2, bits(polynomial.values()) + top * bits([value]))
        taylor = [
            polynomial.get(power, 0) * (-1 if side < 0 and power % 2 else 1) for power in range(top + 1)
        ]
        for done in range(top):
            for power in range(top - 1, done - 1, -1):
                taylor[power] += value * taylor[power + 1]
        if max(taylor) <= 0 or not value < end < inf:
            return any(taylor) and max(taylor) <= 0
        self.ring.spend(1 + top**2, bits(taylor) + top * bits([end, value]))
        scaled = [coefficient * (end - value) ** power for power, coefficient in enumerate(taylor)]
        bernstein = [sum(comb(top - k, j - k) * scaled[k] for k in range(j + 1)) for j in range(top + 1)]
        return bool(max(bernstein) <= 0 and bernstein[-1] < 0)

    def _excludes_linear(self, polynomial: Polynomial, limit: Limit) -> bool:
        """Whether a·x + b < 0 beyond the limit, for real polynomials a and b in the other variables.

        It is so if side·a ≤ 0, and a·x + b is at most zero at the limit and negative one unit beyond it.
        """
        letter, side, value = limit
        if not self.ring.real or any(word.count(letter) > 1 for word in polynomial):
            return False

        def highest(x: Any, constant: int) -> Any:
            total: Polynomial = defaultdict(int)
            for word, coefficient in polynomial.items():
                rest = tuple(other for other in word if other != letter)
                total[rest] += coefficient.real * (constant if rest == word else side * x)
            found = self.maximum(nonzero(total))
            return inf if found is None else found

        return bool(highest(1, 0) <= 0 and highest(value, 1) <= 0 and highest(value + 1, 1) < 0)

    def majorants(self, polynomial: Polynomial) -> dict[int, Univariate]:
        """For each letter where there is one, a polynomial in it alone that is at least this one."""
        alone, peaks = self._peaks(polynomial)
        missing = {key for key, peak in peaks.items() if peak is None}
        total: Any = 0
        for peak in peaks.values():
            total += peak or 0
            if type(total) is not int:  # Sums of fractions can grow without end.
                self.ring.spend(2, bits([total]))
        return {
            letter: own | {0: Fraction(total - (peaks[letter] or 0), _GRID)}
            for letter, own in alone.items()
            if missing <= {letter}
        }

    def maximum(self, polynomial: Polynomial) -> Fraction | None:
        """An upper bound within the ranges, if they give one."""
        peaks = self._peaks({word: value for word, value in polynomial.items() if word})[1].values()
        constant = Fraction(polynomial.get((), 0).real)
        return None if None in peaks else constant + Fraction(sum(peak or 0 for peak in peaks), _GRID)

    def _peaks(self, polynomial: Polynomial) -> tuple[dict[int, Univariate], dict[int | Word, Any]]:
        """The part in each letter alone; and `_GRID` times a bound on each such part and each other term."""
        self.ring.spend(len(polynomial), bits(polynomial.values()), degree(polynomial))
        alone: dict[int, Univariate] = defaultdict(lambda: defaultdict(int))
        peaks: dict[int | Word, Any] = {}
        interval = self._shared_intervals()
        for word, value in polynomial.items():
            letters = {self._owner[letter] for letter in word}
            if self.ring.has_factors(word):
                peaks[word] = _times(_modulus(value), self.norm(word))
            elif not self._partners.keys().isdisjoint(letters):
                if word == (self._partners.get(word[-1]), word[-1]) * (len(word) // 2):  # A power of |T|.
                    alone[word[-1]][len(word)] += value.real
                else:
                    peaks[word] = _times(_modulus(value), self.norm(word))
            elif len(letters) == 1:
                (letter,) = letters
                real = self.ring.kinds[letter] != Kind.COMPLEX or 2 * word.count(letter) == len(word)
                alone[letter][len(word)] += value.real if real else _modulus(value)
            elif all(self.ring.kinds[letter] <= Kind.SPIN for letter in word):
                peaks[word] = _highest(value.real, interval(word))
            else:
                peaks[word] = _times(_modulus(value), self.norm(word))
        for letter, own in alone.items():
            peaks[letter] = self._peak(own, *self.ranges[letter])
        return alone, {key: None if peak == inf else self._units(peak) for key, peak in peaks.items()}

    def _units(self, number: Any) -> Any:
        """At least `_GRID` times the number."""
        return number * _GRID if self.exact else ceil(number * _GRID)

    def interval(self, word: Word) -> Interval:
        """The range of a product of real variables."""
        ends: Any = (1,)
        for letter, power in Counter(word).items():
            ends = [_times(a, b) for b in self._power(self.ranges[letter], power) for a in ends]
            self.ring.spend(1, bits(end for end in ends if type(end) is not float))
            ends = min(ends), max(ends)
        return ends[0], ends[-1]

    def _shared_intervals(self) -> Callable[[Word], Interval]:
        """`interval` for the present ranges. Words whose letters have equal ranges share one computation."""
        numbers: dict[Interval, int] = {}
        number_of = cache(lambda letter: numbers.setdefault(self.ranges[letter], len(numbers)))
        known: dict[tuple[tuple[int, int], ...], Interval] = {}

        def interval(word: Word) -> Interval:
            key = tuple((number_of(letter), power) for letter, power in Counter(word).items())
            if key not in known:
                known[key] = self.interval(word)
            return known[key]

        return interval

    def norm(self, word: Word) -> Any:
        """An upper bound on the modulus, or the operator norm, of a word."""
        lower, upper = self.interval(tuple(self._owner[letter] for letter in word))
        return max(-lower, upper)

    def _power(self, interval: Interval, power: int) -> Interval:
        lower, upper = interval
        if power == 1:
            return interval
        self.ring.spend(1, power * bits(end for end in interval if type(end) is not float))
        ends = lower**power, upper**power
        return 0 if power % 2 == 0 and lower < 0 < upper else min(ends), max(ends)

    def _peak(self, polynomial: Univariate, lower: Any, upper: Any) -> Any:
        """An upper bound between two ends on a polynomial without a constant term."""
        top = max((power for power, value in polynomial.items() if value), default=0)
        if top == 2 and polynomial[2] < 0:
            slope = polynomial.get(1, 0)
            vertex = max(lower, min(upper, Fraction(-slope, 2 * polynomial[2])))
            return vertex * (slope + vertex * polynomial[2])
        highest = self._termwise(polynomial, lower, upper)
        if top > 2:
            # There is no root beyond the radius (Fujiwara), so the leading term gives the sign there.
            ratios = {k: ceil(abs(Fraction(c, polynomial[top]))) for k, c in polynomial.items() if k < top}
            radius = 2 << max((-(-r.bit_length() // (top - k)) for k, r in ratios.items()), default=0)
            if polynomial[top] < 0 and lower < radius < upper:
                upper = radius
            if polynomial[top] * (-1) ** top < 0 and lower < -radius < upper:
                lower = -radius
            highest = min(highest, max(0, self._termwise(polynomial, lower, upper)))
        return highest

    def _termwise(self, polynomial: Univariate, lower: Any, upper: Any) -> Any:
        terms = [_highest(value, self._power((lower, upper), power)) for power, value in polynomial.items()]
        return inf if inf in terms else Fraction(sum(map(self._units, terms)), _GRID)


def _modulus(value: Any) -> Any:
    """At least the modulus."""
    return abs(value.real) + abs(value.imag)


def _highest(factor: Any, interval: Interval) -> Any:
    return _times(factor, interval[factor > 0])


def _times(first: Any, second: Any) -> Any:
    if type(first) is not float and type(second) is not float:
        return first * second
    return 0 if not first or not second else inf if (first > 0) == (second > 0) else -inf
