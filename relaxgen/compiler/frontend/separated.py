"""What one inequality g ≥ 0 says of each variable, given the ranges of the others.

Everything works in the arithmetic of its numbers: floats to find a bound, and fractions to prove it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.algebra.intervals import Interval

Piece: TypeAlias = dict[int, Any]
"""A polynomial in one variable without a constant: the coefficient of each power."""
Powers: TypeAlias = tuple[tuple[int, int], ...]
"""The letters of a monomial, each with its power."""
Linear: TypeAlias = dict[Powers, list[Any]]
"""The polynomial Σ (a·x + b)·m: the numbers a and b of each monomial m in the other variables."""
Ends: TypeAlias = Sequence[Any] | Mapping[int, Any]
"""The lower or the upper end of each letter."""

_MARGINS = 0, 2.0**-20, 2.0**-10, 2.0**-4
"""How far past a computed root to try a bound, relative to the largest root. A multiple root needs more."""
_ROOT_BITS = 24
"""A root is rounded to so many binary digits, which recovers one that is a short number."""
_NEARLY_REAL = 1e-6
"""A root counts as real if its imaginary part is below this share of it, as that of a double root is."""
_MOST_DIVIDED = 30
"""A longer polynomial is not solved for the variables in its mixed terms, since that work is quadratic."""


@dataclass(frozen=True)
class Separated:
    """A polynomial as a constant, a piece in each variable alone, and the mixed terms."""

    constant: Any
    pieces: dict[int, Piece]
    mixed: list[tuple[Any, Powers]]
    """Each with its coefficient."""
    linear: dict[int, Linear]
    """The whole polynomial, for each variable of a mixed term in which it is linear."""

    @staticmethod
    def of(polynomial: Expansion, number: Callable[[Any], Any]) -> "Separated":
        """With each coefficient converted by `number`."""
        terms = {word: number(value) for word, value in polynomial.items()}
        pieces: dict[int, Piece] = defaultdict(dict)
        mixed = []
        for word, value in terms.items():
            if word and word[0] == word[-1]:
                pieces[word[0]][len(word)] = value
            elif word:
                mixed.append((value, _powers(word)))
        letters = {x for _, powers in mixed for x, _ in powers} if len(terms) <= _MOST_DIVIDED else set()
        linear = {x: _linear(terms, x) for x in sorted(letters) if all(word.count(x) < 2 for word in terms)}
        return Separated(terms.get((), 0), dict(pieces), mixed, linear)

    def estimates(self, lower: Ends, upper: Ends) -> Iterator[tuple[int, int, float]]:
        """Letters x and sides, each with about the largest side·x that leaves the polynomial nonnegative."""
        for letter, room in self.rooms(lower, upper).items():
            for side, end in (1, upper[letter]), (-1, -lower[letter]):
                yield letter, side, _estimate_end(self.pieces[letter], room, side, end)
        for letter, linear in self.linear.items():
            terms = _with_ranges(linear, lower, upper)
            for side in 1, -1:
                yield letter, side, _quotient_end(terms, side)

    def proved_end(self, letter: int, side: int, room: Any, lower: Ends, upper: Ends) -> Any:
        """A value beyond which side·x makes the polynomial negative in the box, or infinity.

        `room` is this letter's entry in `rooms`, or None.
        """
        end = upper[letter] if side > 0 else -lower[letter]
        value = math.inf if room is None else _prove_end(self.pieces[letter], room, side, end)
        if letter in self.linear:
            terms = _with_ranges(self.linear[letter], lower, upper)
            found = _quotient_end(terms, side)
            # It is at most zero from there on, and convex in x. So it is negative if it is at one point.
            if found < value and _highest([(side * (found + 1) * a + b, m) for a, b, m in terms]) < 0:
                return found
        return value

    def rooms(self, lower: Ends, upper: Ends) -> dict[int, Any]:
        """For each piece, an upper bound in the box on all the rest, where there is one."""
        peaks = {x: _peak(piece, lower[x], upper[x]) for x, piece in self.pieces.items()}
        mixed = _highest([(value, _range(powers, lower, upper)) for value, powers in self.mixed])
        unbounded = [x for x, peak in peaks.items() if peak == math.inf]
        if len(unbounded) > 1 or mixed == math.inf:
            return {}
        total = self.constant + mixed + sum(peak for peak in peaks.values() if peak != math.inf)
        return {unbounded[0]: total} if unbounded else {x: total - peak for x, peak in peaks.items()}


def simplest(number: Any) -> Any:
    """An exact number as an `int` if it is whole, since arithmetic on those is many times faster."""
    return number.numerator if number.denominator == 1 else number


def falls(piece: Piece, side: int) -> bool:
    """Whether a piece tends to minus infinity on a side, 1 or -1."""
    top = max(piece)
    return bool(piece[top] * side**top < 0)


def _estimate_end(piece: Piece, room: float, side: int, end: float) -> float:
    """About the largest side·x up to the `end` at which piece + room ≥ 0, in floats. May be infinite."""
    top = max(piece)
    if top > 2 or not falls(piece, side):
        if end < math.inf and top > 1 and _value(piece, side * end) + room < 0:
            roots = _roots(piece, room, side)
            if len(real := _real_below(roots, end)):
                return float(real.max())
        elif end < math.inf:
            return end
        return float(_roots(piece, room, side).real.max()) if falls(piece, side) else math.inf
    if top == 1:
        return float(room / abs(piece[1]))
    vertex = -piece.get(1, 0) / (2 * piece[2])
    return float(side * vertex + math.sqrt(max(0, vertex * vertex - room / piece[2])))


def _prove_end(piece: Piece, room: Fraction, side: int, end: Any) -> Any:
    """A value beyond which side·x makes piece + room negative up to the `end`, exactly. May be infinite."""
    top = max(piece)
    if top == 1:
        return Fraction(room, abs(piece[1])) if falls(piece, side) else math.inf
    # Roots far from the origin lose their digits in floats, so they are found from a point among them.
    centre = side * round(Fraction(-piece.get(top - 1, 0), top * piece[top]))
    constant, *shifted = _taylor(piece, room, side, centre)
    roots = _roots(dict(enumerate(shifted, 1)), constant, 1)
    if not np.isfinite(roots).all():
        return math.inf
    nearest: Any = np.sort(_real_below(roots, float(end - centre)))[-1:] if end < math.inf else []
    for root in [*nearest, *[roots.real.max()] * falls(piece, side)]:
        for margin in _MARGINS:
            mantissa, exponent = math.frexp(root + margin * np.abs(roots).max())
            value = centre + Fraction(math.ldexp(round(mantissa * 2**_ROOT_BITS), exponent - _ROOT_BITS))
            if _is_negative(_taylor(piece, room, side, value), end - value if end < math.inf else end):
                return value
    return math.inf


def _is_negative(taylor: list[Any], width: Any) -> bool:
    """Whether p(t) < 0 for 0 < t ≤ width, by the signs of its Taylor or else its Bernstein coefficients."""
    if max(taylor) <= 0 or not 0 < width < math.inf:
        return bool(max(taylor) <= 0)
    top = len(taylor) - 1
    bernstein = [
        sum(math.comb(top - k, j - k) * taylor[k] * width**k for k in range(j + 1)) for j in range(top + 1)
    ]
    return bool(max(bernstein) <= 0 and bernstein[-1] < 0)


def _real_below(roots: Any, end: float) -> Any:
    return roots.real[(np.abs(roots.imag) <= _NEARLY_REAL * np.abs(roots)) & (roots.real < end)]


def _value(piece: Piece, x: Any) -> Any:
    return sum(value * x**power for power, value in piece.items())


def _quotient_end(terms: list[tuple[Any, Any, Interval]], side: int) -> Any:
    """The least v such that Σ (a·x + b)·m ≤ 0 for side·x ≥ v and each m anywhere in its range, or infinity.

    The largest value of that sum is convex and piecewise linear in x, so Newton's method from the left
    ends at its root (Dinkelbach).
    """
    terms = [(side * a, b, m) for a, b, m in terms]
    if _highest([(a or (0 if m.finite else b), m) for a, b, m in terms]) == math.inf:
        return math.inf
    if _highest([(a, m) for a, _, m in terms]) > 0:
        return math.inf
    # A monomial with an infinite end needs a coefficient of the sign of a.
    value = max((_ratio(b, -a) for a, b, m in terms if a and not m.finite), default=-math.inf)
    for _ in range(len(terms) + 1):
        slope = constant = 0
        for a, b, m in terms:
            sign = a or b if not m.finite else -a or b if value == -math.inf else value * a + b or a
            slope, constant = slope + a * m[sign > 0], constant + b * m[sign > 0]
        if slope >= 0:
            return value if value > -math.inf and constant <= 0 else math.inf
        if (root := _ratio(constant, -slope)) <= value:
            break
        value = root
    return value


def _ratio(top: Any, bottom: Any) -> Any:
    return top / bottom if isinstance(bottom, float) else Fraction(top, bottom)


def _linear(terms: dict[Word, Any], letter: int) -> Linear:
    linear: Linear = defaultdict(lambda: [0, 0])
    for word, value in terms.items():
        linear[_powers(tuple(x for x in word if x != letter))][letter not in word] = value
    return linear


def _powers(word: Word) -> Powers:
    return tuple(Counter(word).items())


def _with_ranges(linear: Linear, lower: Ends, upper: Ends) -> list[tuple[Any, Any, Interval]]:
    return [(a, b, _range(powers, lower, upper)) for powers, (a, b) in linear.items()]


def _roots(piece: Piece, room: Any, side: int) -> Any:
    """The complex values of side·x at which piece + room = 0. Infinite if floats cannot tell."""
    values = np.array([*(piece.get(power, 0) for power in range(max(piece), 0, -1)), room], float)
    with np.errstate(all="ignore"):
        values /= values[0]
    return side * np.roots(values) if np.isfinite(values).all() else np.array([np.inf])


def _taylor(piece: Piece, room: Fraction, side: int, value: int | Fraction) -> list[Any]:
    """The Taylor coefficients of piece + room in side·x at this value, from the constant up."""
    top = max(piece)
    taylor = [room, *(piece.get(power, 0) * side**power for power in range(1, top + 1))]
    for done in range(top):
        for power in range(top - 1, done - 1, -1):
            taylor[power] += value * taylor[power + 1]
    return taylor


def _peak(piece: Piece, low: Any, high: Any) -> Any:
    """An upper bound between two ends: the maximum of a line or a concave parabola, else term by term."""
    top = max(piece)
    if top == 1:
        return piece[1] * (high if piece[1] > 0 else low)
    if top == 2 and piece[2] < 0:
        slope = piece.get(1, 0)
        curvature = 2 * piece[2] if isinstance(piece[2], float) else Fraction(2 * piece[2])
        vertex = max(low, min(high, -slope / curvature))
        return vertex * (slope + vertex * piece[2])
    return _highest([(value, Interval(low, high).power(power)) for power, value in piece.items()])


def _range(powers: Powers, lower: Ends, upper: Ends) -> Interval:
    """The range of a monomial in the box."""
    factors = [
        Interval(lower[x], upper[x]).power(power) if power > 1 else Interval(lower[x], upper[x])
        for x, power in powers
    ]
    return reduce(Interval.times, factors) if factors else Interval(1, 1)


def _highest(terms: list[tuple[Any, Interval]]) -> Any:
    """The largest value of a sum of numbers times ranges."""
    parts = [values.scaled(factor).high for factor, values in terms]
    return math.inf if math.inf in parts else sum(parts)
