"""Decimal numerals, read exactly."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from relaxgen.algebra.numbers import Numbers
from relaxgen.errors import InputError
from relaxgen.support.limits import check_limit

NUMERAL = r"(?:[0-9]++(?:\.(?!\.)[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
"""The pattern of a number without a sign. It leaves the dots of `1..5` alone."""
DECIMAL_COMMA = "a number holds ','; write decimals with a point, and thousands with no separator"

SIGNED = re.compile(f"[-+]?{NUMERAL}")


def exact_number(numeral: str) -> int | Fraction:
    """The value of a numeral, which may have a sign."""
    if len(numeral) < 19 and numeral.isdecimal():
        return int(numeral)
    if not SIGNED.fullmatch(numeral):
        raise InputError(why_no_number(numeral))
    digits, _, exponent = numeral.lower().partition("e")
    check_limit("digits", len(digits) + abs(float(exponent or 0)), "written out, this number has {} digits")
    numerator, denominator = Decimal(numeral).as_integer_ratio()
    return numerator if denominator == 1 else Fraction(numerator, denominator)


def why_no_number(text: str) -> str:
    has_commas = SIGNED.fullmatch(text.replace(",", ""))
    return DECIMAL_COMMA if has_commas else f"expected a number, not {quoted(text)}"


def coefficient(numeral: str) -> int | Fraction:
    """As `exact_number`, for a number that must also fit a float."""
    value = exact_number(numeral)
    return value if 0 < abs(float(numeral)) < math.inf else check_float(value)


def check_float(value: int | Fraction) -> int | Fraction:
    """The value, if a float can stand for it."""
    try:
        fits = bool(float(value)) or not value
    except OverflowError:
        fits = False
    if not fits:
        raise InputError(f"this number is too {'small' if -1 < value < 1 else 'large'} for floating point")
    return value


def lazy_numbers(numerals: Sequence[str]) -> Numbers:
    """Valid numerals as floats, each of which is read exactly only if that is asked for."""
    return Numbers(
        np.fromiter(map(float, numerals), float, len(numerals)),
        lambda at: np.array([exact_number(numerals[k]) for k in at.tolist()], object),
    )


def quoted(text: str) -> str:
    """A piece of a file, short and printable, for a message."""
    shown = "".join(c if c.isprintable() else f"<U+{ord(c):04X}>" for c in text[:40])
    return f"'{shown}{'...' if len(text) > 40 else ''}'"
