"""Which constants are rounded.

A constant with 15 or more significant digits is taken to be a rounded one, such as a cosine or a root of
unity. Nothing may be concluded from its last digits. A shorter constant is exact.
"""

from collections.abc import Iterable
from fractions import Fraction

from relaxgen.algebra.exact import Exact
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.intervals import Interval

_ROUNDED_DIGITS = 15

LAST_DIGITS = 1e-13
"""The relative error of a short calculation with rounded constants: ten units in the fifteenth digit."""


def is_rounded(value: Exact) -> bool:
    """Whether a number has that many digits. So, as a rule, have c/3 and 1/c for a rounded c."""
    return _is_long(value.real) or _is_long(value.imag)


def has_rounded(polynomials: Iterable[Expansion]) -> bool:
    """Whether any coefficient of these polynomials is rounded."""
    return any(is_rounded(value) for polynomial in polynomials for value in polynomial.values())


def widened(span: Interval) -> Interval:
    """With each rounded end moved out by its error, so that a range up to 3.141592653589793 holds π."""
    low, high = (
        0 if isinstance(end, float) or not is_rounded(end) else Fraction(LAST_DIGITS) * abs(Fraction(end))
        for end in span
    )
    return span.plus(Interval(-low, high))


def _is_long(value: int | Fraction) -> bool:
    # Shift the decimal point until no factor 2 or 5 is left in the denominator, then strip the zeros.
    digits, divisor = (value * 10 ** (value.denominator.bit_length() - 1)).as_integer_ratio()
    while digits and digits % 10 == 0:
        digits //= 10
    return bool(max(abs(digits), divisor) >= 10 ** (_ROUNDED_DIGITS - 1))
