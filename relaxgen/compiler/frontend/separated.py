"""Bounds on one polynomial over a box, in the arithmetic of its numbers: floats or fractions."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from relaxgen.algebra.expansion import Expansion

Piece: TypeAlias = dict[int, Any]
"""A polynomial in one variable without a constant: the coefficient of each power."""

_MARGINS = 0, 2.0**-20, 2.0**-10, 2.0**-4
"""How far past a computed root to try a bound, relative to the largest root. A multiple root needs more."""
_ROOT_BITS = 24
"""A root is rounded to so many binary digits, which recovers one that is a short number."""


@dataclass(frozen=True)
class Separated:
    """A polynomial as a constant, a piece in each variable alone, and the mixed terms."""

    constant: Any
    pieces: dict[int, Piece]
    mixed: list[tuple[Any, list[tuple[int, int]]]]
    """The coefficient of each, and its letters with their powers."""

    @staticmethod
    def of(polynomial: Expansion, number: Callable[[Any], Any]) -> "Separated":
        """With each coefficient converted by `number`."""
        pieces: dict[int, Piece] = defaultdict(dict)
        mixed = []
        for word, value in polynomial.items():
            if word and word[0] == word[-1]:
                pieces[word[0]][len(word)] = number(value)
            elif word:
                mixed.append((number(value), list(Counter(word).items())))
        return Separated(number(polynomial.get((), 0)), dict(pieces), mixed)

    def rooms(self, lower: Sequence[Any], upper: Sequence[Any]) -> dict[int, Any]:
        """For each piece, an upper bound in the box on all the rest, where there is one."""
        peaks = {x: _peak(piece, lower[x], upper[x]) for x, piece in self.pieces.items()}
        mixed = [_highest(value, powers, lower, upper) for value, powers in self.mixed]
        unbounded = [x for x, peak in peaks.items() if peak == math.inf]
        if len(unbounded) > 1 or math.inf in mixed:
            return {}
        total = self.constant + sum(mixed) + sum(peak for peak in peaks.values() if peak != math.inf)
        return {unbounded[0]: total} if unbounded else {x: total - peak for x, peak in peaks.items()}


def simplest(number: Any) -> Any:
    """An exact number as an `int` if it is whole, since arithmetic on those is many times faster."""
    return number.numerator if number.denominator == 1 else number


def falling_sides(piece: Piece) -> list[int]:
    """The sides, 1 or -1, on which a piece tends to minus infinity."""
    top = max(piece)
    return [side for side in (1, -1) if piece[top] * side**top < 0]


def estimate_end(piece: Piece, room: float, side: int) -> float:
    """About the largest side·x at which piece + room ≥ 0, on a falling side, in floats."""
    top = max(piece)
    if top == 1:
        return float(room / abs(piece[1]))
    if top == 2:
        vertex = -piece.get(1, 0) / (2 * piece[2])
        return float(side * vertex + math.sqrt(max(0, vertex * vertex - room / piece[2])))
    return float(_roots(piece, room, side).real.max())


def prove_end(piece: Piece, room: Fraction, side: int) -> Fraction | None:
    """A value beyond which side·x makes piece + room negative, exactly, on a falling side."""
    if max(piece) == 1:
        return Fraction(room, abs(piece[1]))
    # Roots far from the origin lose their digits in floats, so they are found from a point among them.
    top = max(piece)
    centre = side * round(Fraction(-piece.get(top - 1, 0), top * piece[top]))
    constant, *shifted = _taylor(piece, room, side, centre)
    roots = _roots(dict(enumerate(shifted, 1)), constant, 1)
    for margin in _MARGINS if np.isfinite(roots).all() else ():
        mantissa, exponent = math.frexp(roots.real.max() + margin * np.abs(roots).max())
        value = centre + Fraction(math.ldexp(round(mantissa * 2**_ROOT_BITS), exponent - _ROOT_BITS))
        if max(_taylor(piece, room, side, value)) <= 0:
            return value
    return None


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
    return sum(value * _power(low, high, power)[value > 0] for power, value in piece.items())


def _highest(value: Any, powers: list[tuple[int, int]], lower: Sequence[Any], upper: Sequence[Any]) -> Any:
    """The largest value of a term in the box."""
    least = most = 1
    for letter, power in powers:
        products = [
            a * b if a and b else 0
            for a in (least, most)
            for b in _power(lower[letter], upper[letter], power)
        ]
        least, most = min(products), max(products)
    return value * (most if value > 0 else least)


def _power(low: Any, high: Any, power: int) -> tuple[Any, Any]:
    """The range of a power."""
    if power == 1:
        return low, high
    ends = low**power, high**power
    return 0 if power % 2 == 0 and low < 0 < high else min(ends), max(ends)
