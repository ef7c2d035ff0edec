"""Functions of constants: exact where the value is rational, and otherwise the nearest float or nothing."""

import math
from collections.abc import Callable
from fractions import Fraction

from relaxgen.algebra.arithmetic import Arithmetic, result
from relaxgen.algebra.exact import Exact, Gaussian, shortest_decimal
from relaxgen.algebra.expansion import commuting
from relaxgen.errors import InputError

_RATIONAL_POINTS = {"exp": {0: 1}, "cos": {0: 1}, "cosh": {0: 1}} | {
    name: {int(name.startswith("log")): 0} for name in ("log", "log2", "log10", "sin", "tan", "sinh", "tanh")
}
"""Where each transcendental function is rational, and its value there."""
NAMES = ("sqrt", "abs", *_RATIONAL_POINTS)
"""The functions of one argument that can be lifted."""

_SIMPLE_DENOMINATOR = 1000
"""An exponent that is the nearest float to a fraction with at most this denominator means that fraction."""


def meant_exponent(exponent: Exact) -> Fraction:
    """A third for 0.3333333333333333, which is how Python and the programs built on it write that."""
    if isinstance(exponent, Gaussian):
        raise InputError("an exponent must be real")
    simple = Fraction(exponent).limit_denominator(_SIMPLE_DENOMINATOR)
    is_rounded = 0 < abs(simple) < _SIMPLE_DENOMINATOR and shortest_decimal(float(simple)) == exponent
    return simple if is_rounded else Fraction(exponent)


def constant_power(base: Exact, exponent: Fraction, rounds: bool) -> Exact | None:
    """A power with a fractional exponent. It is None if that is irrational, unless it `rounds`."""
    if isinstance(base, Gaussian) or base < 0:
        raise InputError("this power has no real value")
    top, bottom = (_whole_root(part, exponent.denominator) for part in base.as_integer_ratio())
    if top is None or bottom is None:
        return _rounded("this power", pow, base, exponent) if rounds else None
    root = Fraction(top, bottom)
    return result(Arithmetic(commuting).power({(): root} if root else {}, exponent.numerator)).get((), 0)


def constant_value(name: str, argument: Exact, rounds: bool) -> Exact | None:
    """One of the `NAMES` at a number. It is None if that is irrational, unless it `rounds`."""
    if name == "sqrt":
        return constant_power(argument, Fraction(1, 2), rounds)
    if isinstance(argument, Gaussian):
        if name != "abs":
            raise InputError(f"{name} cannot take an imaginary number")
        return constant_value("sqrt", argument.real**2 + argument.imag**2, rounds)
    if name == "abs":
        return max(argument, -argument)
    if argument in _RATIONAL_POINTS[name]:
        return _RATIONAL_POINTS[name][int(argument)]
    nearest = _rounded(name, getattr(math, name), argument)
    return nearest if rounds else None


def _rounded(what: str, function: Callable[..., float], *arguments: int | Fraction) -> Exact:
    try:
        return shortest_decimal(function(*map(float, arguments)))
    except (ArithmeticError, ValueError):
        raise InputError(f"{what} has no finite real value") from None


def _whole_root(number: int, index: int) -> int | None:
    """The root of a whole number from 0 up, if it is whole. Newton's method falls to it from above."""
    if index >= number.bit_length():
        return number if number < 2 else None
    root = 1 << -(-number.bit_length() // index)
    while (lower := ((index - 1) * root + number // root ** (index - 1)) // index) < root:
        root = lower
    return root if root**index == number else None
