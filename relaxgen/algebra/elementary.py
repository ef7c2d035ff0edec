"""The elementary functions: their Taylor coefficients, and exact bounds on their values at a point."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

Rational: TypeAlias = int | Fraction
Enclosure: TypeAlias = tuple[Rational | float, Rational | float]
"""A lower and an upper bound. The only floats are the two infinities."""

_LARGEST_EXPONENT = 1000
"""exp is only bounded from one side beyond ± this, where it is far outside the range of floats."""
_LARGEST_ANGLE = 2**100
"""Beyond this a sine is only known to lie in [-1, 1], so that no number makes the work unbounded."""


class Operation(IntEnum):
    """What is applied to an argument z. Stored files hold these numbers."""

    POWER = 0
    ABS = 1
    EXP = 2
    LOG = 3
    SIN = 4
    COS = 5
    XLOGX = 6  # z·log z, and 0 at 0


class Function(NamedTuple):
    """A smooth function of one real number z. A power and a logarithm are taken only of z ≥ 0."""

    operation: Operation
    exponent: Fraction = Fraction(1)
    """Of a power."""

    @property
    def is_periodic(self) -> bool:
        return self.operation in (Operation.SIN, Operation.COS)

    @property
    def direction(self) -> int:
        """1 if it rises strictly on its whole domain, -1 if it falls so, and otherwise 0."""
        if self.operation == Operation.POWER:
            return (self.exponent > 0) - (self.exponent < 0)
        return int(self.operation in (Operation.EXP, Operation.LOG))

    @property
    def lowest(self) -> Rational | float:
        """The lower end of the domain."""
        return -math.inf if self.is_periodic or self.operation == Operation.EXP else 0


@lru_cache(maxsize=1024)
def taylor(function: Function, order: int) -> tuple[Rational, Function, Rational]:
    """a, g and b such that the derivative of this order, over order!, is a·g(z) + b."""
    operation, exponent = function
    if not order:
        return 1, function, 0
    if operation == Operation.POWER:
        binomial = Fraction(math.prod(exponent - k for k in range(order)), math.factorial(order))
        return binomial, Function(operation, exponent - order), 0
    if operation == Operation.LOG:
        return Fraction(-((-1) ** order), order), Function(Operation.POWER, Fraction(-order)), 0
    if operation == Operation.XLOGX:
        if order == 1:
            return 1, Function(Operation.LOG), 1
        return Fraction((-1) ** order, order * (order - 1)), Function(Operation.POWER, Fraction(1 - order)), 0
    if operation == Operation.EXP:
        return Fraction(1, math.factorial(order)), function, 0
    turns = order + (operation == Operation.COS)
    wave = Function(Operation.COS if turns % 2 else Operation.SIN)
    return Fraction(1 if turns % 4 < 2 else -1, math.factorial(order)), wave, 0


@lru_cache(maxsize=4096)
def enclose(function: Function, z: Rational | float, digits: int) -> Enclosure:
    """Bounds on a function's value, to about so many digits. At an end of the domain, on its limit."""
    operation, exponent = function
    if function.is_periodic:
        return _wave(z, operation == Operation.SIN, digits)
    if operation == Operation.EXP:
        return _exp(z, ROUND_FLOOR, digits), _exp(z, ROUND_CEILING, digits)
    if isinstance(z, float) or not z:
        limit = _limit(function, at_zero=not z)
        return limit, limit
    if operation == Operation.POWER and exponent.denominator == 1 and abs(exponent) <= _LARGEST_EXPONENT:
        return (Fraction(z) ** exponent.numerator,) * 2
    low, high = _log(z, ROUND_FLOOR, digits), _log(z, ROUND_CEILING, digits)
    if operation == Operation.LOG:
        return low, high
    if operation == Operation.XLOGX:
        return z * low, z * high
    low, high = sorted((exponent * low, exponent * high))
    return _exp(low, ROUND_FLOOR, digits), _exp(high, ROUND_CEILING, digits)


def _limit(function: Function, at_zero: bool) -> Rational | float:
    """Of a power or a logarithm, at zero or else at infinity."""
    if function.operation == Operation.POWER:
        return 1 if not function.exponent else 0 if at_zero == (function.exponent > 0) else math.inf
    return math.inf if not at_zero else -math.inf if function.operation == Operation.LOG else 0


def _exp(z: Rational | float, rounding: str, digits: int) -> Rational | float:
    """`decimal` rounds exp and ln correctly, so the next number on either side is a bound."""
    upwards = rounding == ROUND_CEILING
    if not z or (z > _LARGEST_EXPONENT if upwards else z < -_LARGEST_EXPONENT):
        return 1 if not z else math.inf if upwards else 0
    context, z = Context(digits, rounding), Fraction(max(-_LARGEST_EXPONENT, min(z, _LARGEST_EXPONENT)))
    nearest = context.exp(context.divide(z.numerator, z.denominator))
    return Fraction(context.next_plus(nearest) if upwards else context.next_minus(nearest))


def _log(z: Rational, rounding: str, digits: int) -> Rational:
    context = Context(digits, rounding)
    if not (nearest := context.ln(context.divide(z.numerator, z.denominator))):
        return 0
    return Fraction(context.next_plus(nearest) if rounding == ROUND_CEILING else context.next_minus(nearest))


def _wave(z: Rational | float, is_sine: bool, digits: int) -> Enclosure:
    """A part of exp(iz), as the series at z/2ᵏ squared k times, in integers over 2^bits.

    With |z/2ᵏ| ≤ 1/2, each term is off by under 4 units and there are fewer than `bits` of them, so the
    series is off by under 8·bits. A squaring doubles an error and adds a little: it at most quadruples it.
    """
    if isinstance(z, float) or (size := abs(Fraction(z))) > _LARGEST_ANGLE:
        return -1, 1
    if not z:
        return (0, 0) if is_sine else (1, 1)
    halvings = math.ceil(size).bit_length() + 1
    bits = 4 * digits + 2 * halvings + 16
    angle, parts, term, order = math.floor(size * 2 ** (bits - halvings)), [0, 0], 1 << bits, 0
    while term:
        parts[order % 2] += term if order % 4 < 2 else -term
        order += 1
        term = (term * angle >> bits) // order
    cosine, sine = parts
    for _ in range(halvings):
        cosine, sine = (cosine * cosine - sine * sine) >> bits, 2 * cosine * sine >> bits
    value, error = cosine if not is_sine else sine if z > 0 else -sine, 8 * bits << 2 * halvings
    one = 1 << bits
    return Fraction(max(-one, value - error), one), Fraction(min(one, value + error), one)
