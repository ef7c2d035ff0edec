"""The powers that a lifted model's polynomials imply, such as t = x^0.6 for s⁵ = x and t = s³.

A low order sees little of such a chain of equalities, but estimators of the power itself are tight.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from relaxgen.algebra.curves import Curve
from relaxgen.algebra.elementary import Function, Operation, Rational


class _Power(NamedTuple):
    """(slope·letter + shift)^exponent, wherever that base is nonnegative."""

    letter: int
    slope: Rational
    shift: Rational
    exponent: Fraction


def implied_curves(definitions: Sequence[Any], first: int) -> Iterator[Curve]:
    """For the `Definition`s of the letters from `first` on, those that are powers but no polynomials."""
    powers: dict[int, _Power] = {}
    for letter, each in enumerate(definitions, first):
        argument, exponent, operation, divisor = each
        if divisor != {(): 1}:
            argument, exponent = divisor if argument == {(): 1} else {}, -exponent
        if operation == Operation.POWER and (inner := _as_power(argument, powers)):
            x, slope, shift, exponent = powers[letter] = inner._replace(exponent=inner.exponent * exponent)
            if not each.is_curve and (exponent < 0 or exponent.denominator > 1):
                yield Curve(letter, Function(Operation.POWER, exponent), x, slope, shift, is_implied=True)


def _as_power(polynomial: dict[tuple[int, ...], Rational], powers: dict[int, _Power]) -> _Power | None:
    words = [word for word in polynomial if word]
    if len(words) != 1:
        return None
    word, factor, shift = words[0], polynomial[words[0]], polynomial.get((), 0)
    parts = [powers.get(x, _Power(x, 1, 0, Fraction(1))) for x in word]
    if not shift and len({part[:3] for part in parts}) == 1:
        x, slope, offset, exponent = parts[0]._replace(exponent=Fraction(sum(p.exponent for p in parts)))
        if factor == 1:
            return _Power(x, slope, offset, exponent)
        if abs(exponent) == 1 and factor > 0:
            scale = Fraction(factor) ** int(exponent)
            return _Power(x, scale * slope, scale * offset, exponent)
    return _Power(word[0], factor, shift, Fraction(1)) if len(word) == 1 else None
