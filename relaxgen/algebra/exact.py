"""Exact scalars: integers, fractions, and complex numbers with rational parts."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Complex, Integral, Rational, Real
from typing import Any, TypeAlias

from relaxgen.errors import InputError


@dataclass(frozen=True, slots=True)
class Gaussian:
    """A complex rational with a nonzero imaginary part. Make one with `gaussian`."""

    real: int | Fraction
    imag: int | Fraction

    def conjugate(self) -> "Gaussian":
        return Gaussian(self.real, -self.imag)

    def __neg__(self) -> "Gaussian":
        return Gaussian(-self.real, -self.imag)

    def __add__(self, other: "Exact") -> "Exact":
        return gaussian(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Exact") -> "Exact":
        return self + -other

    def __rsub__(self, other: "Exact") -> "Exact":
        return -self + other

    def __mul__(self, other: "Exact") -> "Exact":
        return gaussian(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)

    __radd__ = __add__
    __rmul__ = __mul__


Exact: TypeAlias = int | Fraction | Gaussian


def gaussian(real: int | Fraction, imag: int | Fraction) -> Exact:
    return Gaussian(real, imag) if imag else real


def reciprocal(value: Exact) -> Exact:
    """1 / value, where `/` would turn two integers into a float."""
    if isinstance(value, Gaussian):
        return value.conjugate() * Fraction(1, value.real**2 + value.imag**2)
    return value if value in (1, -1) else Fraction(1, value)


def shortest_decimal(value: float) -> int | Fraction:
    """The number that a float stands for: 0.1 is one tenth."""
    if not math.isfinite(value):
        raise InputError(f"a coefficient must be finite, not {value}")
    if value.is_integer() and abs(value) < 1e15:
        return int(value)
    return Fraction(*Decimal(repr(value)).as_integer_ratio())


def to_exact(value: Any) -> Exact:
    """Any Python or NumPy number as an exact one. Raises TypeError for anything else."""
    if type(value) in (int, Fraction, Gaussian):
        same: Exact = value
        return same
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal):
        return Fraction(value) if value.is_finite() else shortest_decimal(math.inf)
    if isinstance(value, Real):
        return shortest_decimal(float(value))
    if isinstance(value, Complex):
        return gaussian(shortest_decimal(float(value.real)), shortest_decimal(float(value.imag)))
    raise TypeError(f"{type(value).__name__} is not a number")
