"""Exact interval arithmetic. An end is a rational number or an infinity, and rounding is outwards."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from relaxgen.algebra.elementary import Function, Operation, enclose

End: TypeAlias = int | Fraction | float
"""Exact, or an infinity. `plus`, `times`, `scaled` and whole powers also take finite floats, as estimates."""

_DIGITS = 9
"""Long fractions are rounded to this many digits, which is finer than a solver's tolerance."""
_SHORT = 10**_DIGITS
_HUGE = 10**60
"""Ends beyond this, or its reciprocal, are rounded to infinity or zero, so that they stay floats."""
_WORKING_DIGITS = 20
"""Of the bounds on an elementary function's value, which is more than a float can tell."""
_LARGEST_INDEX = 6
"""A root of a higher index is found by logarithms, since raising a candidate to that power grows costly."""
_OVER_A_TURN = 7
"""More than 2π."""
_LEAST_XLOGX = Fraction(-367_879_442, 10**9)
"""Just below −1/e, which z·log z takes at 1/e."""


class Interval(NamedTuple):
    """The real numbers from `low` to `high`."""

    low: End = -math.inf
    high: End = math.inf

    @property
    def finite(self) -> bool:
        return self.low != -math.inf and self.high != math.inf

    @property
    def sign(self) -> int:
        """1 if no member is negative, else -1 if none is positive, else 0."""
        return 1 if self.low >= 0 else -1 if self.high <= 0 else 0

    @property
    def has_zero(self) -> bool:
        return self.low <= 0 <= self.high

    def plus(self, other: "Interval") -> "Interval":
        return Interval(_sum(self.low, other.low), _sum(self.high, other.high))

    def times(self, other: "Interval") -> "Interval":
        corners = [_product(a, b) for a in self for b in other]
        return Interval(min(corners), max(corners))

    def scaled(self, factor: End) -> "Interval":
        low, high = _product(self.low, factor), _product(self.high, factor)
        return Interval(low, high) if factor > 0 else Interval(high, low)

    def absolute(self) -> "Interval":
        return Interval(max(0, self.low, -self.high), max(-self.low, self.high))

    def within(self, other: "Interval") -> "Interval":
        """The common part. If there is none the problem is infeasible, which is left to the SDP to prove."""
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Interval(low, high) if low <= high else self

    def power(self, exponent: int | Fraction) -> "Interval":
        """The values of x^exponent where it has one: a root needs x ≥ 0, and a negative power x ≠ 0."""
        low, high = self
        if exponent.denominator > _LARGEST_INDEX:
            return self.image(Function(Operation.POWER, Fraction(exponent))).rounded()
        if exponent.denominator > 1:
            low, high = Interval(max(low, 0), max(high, 0)).rounded()
            low, high = _root(low, exponent.denominator, -1), _root(high, exponent.denominator, 1)
        times = abs(exponent.numerator)
        if times % 2 == 0:
            low, high = Interval(low, high).absolute()
        raised = Interval(low**times, high**times)
        return raised if exponent > 0 else raised._reciprocal()

    def image(self, function: Function) -> "Interval":
        """The values of a function on the part of this interval that lies in its domain."""
        if function.is_periodic:
            return self._wave(function)
        low, high = (max(end, function.lowest) for end in self)
        values = [bound for end in (low, high) for bound in enclose(function, end, _WORKING_DIGITS)]
        if function.operation == Operation.XLOGX and low < -_LEAST_XLOGX < high + Fraction(1, _SHORT):
            values.append(_LEAST_XLOGX)
        # A limit is no value, so a point such as log 0 gives an interval that is open on that side.
        return Interval(min(*values, _HUGE), max(*values, -_HUGE))

    def _wave(self, function: Function) -> "Interval":
        """Of a sine or cosine. A piece shorter than π holds a peak only if the slope changes sign there."""
        if not self.finite or self.high - self.low >= _OVER_A_TURN:
            return Interval(-1, 1)
        cuts = [self.low + Fraction(k, 3) * Fraction(self.high - self.low) for k in range(4)]
        values = [bound for cut in cuts for bound in enclose(function, cut, _WORKING_DIGITS)]
        is_sine = function.operation == Operation.SIN
        slope = Function(Operation.COS if is_sine else Operation.SIN)
        slopes = [
            Interval(*enclose(slope, cut, _WORKING_DIGITS)).scaled(1 if is_sine else -1) for cut in cuts
        ]
        for before, after in pairwise(slopes):
            values += [1] * (before.high > 0 > after.low) + [-1] * (before.low < 0 < after.high)
        return Interval(min(values), max(values))

    def rounded(self) -> "Interval":
        """An interval that holds this one, and whose ends have few digits."""
        return Interval(_rounded_down(self.low), -_rounded_down(-self.high))

    def _reciprocal(self) -> "Interval":
        if not self.sign or self.low == self.high == 0:
            return Interval()
        near, far = self.absolute()
        low = 0 if isinstance(far, float) else 1 / Fraction(far)
        return Interval(low, 1 / Fraction(near) if near else math.inf).scaled(self.sign)


NONNEGATIVE = Interval(0, math.inf)


def _is_infinite(end: End) -> bool:
    return isinstance(end, float) and math.isinf(end)


def _sum(a: End, b: End) -> End:
    return a if _is_infinite(a) else b if _is_infinite(b) else a + b


def _product(a: End, b: End) -> End:
    """With 0·∞ = 0, since an infinite end is no member."""
    if not a or not b:
        return 0
    if _is_infinite(a) or _is_infinite(b):
        return math.inf if (a > 0) == (b > 0) else -math.inf
    return a * b


def _rounded_down(end: End) -> End:
    if isinstance(end, float) or max(abs(end.numerator), end.denominator) <= _SHORT:
        return end
    size = abs(Fraction(end))
    if size > _HUGE:
        return _HUGE if end > 0 else -math.inf
    if size * _HUGE < 1:
        return 0 if end > 0 else Fraction(-1, _HUGE)
    return Fraction(Context(_DIGITS, ROUND_FLOOR).divide(end.numerator, end.denominator))


def _root(end: End, index: int, direction: int) -> End:
    """A short number at or below (-1), or at or above (1), the root of a nonnegative one."""
    if isinstance(end, float) or not end:
        return end
    context = Context(_DIGITS, ROUND_CEILING if direction > 0 else ROUND_FLOOR)
    root = Context(_DIGITS).create_decimal(float(end) ** (1 / index))
    while (Fraction(root) ** index - end) * direction < 0:
        root = context.next_plus(root) if direction > 0 else context.next_minus(root)
    return Fraction(root)
