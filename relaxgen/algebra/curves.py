"""The ties of a lifted model that no polynomial can state, such as t = exp(2x + 1)."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from relaxgen.algebra.elementary import Function, Operation, Rational, taylor
from relaxgen.support.arrays import Floats, Ints

_NEAR_ZERO = 1e-14
"""`Curves.at` takes no power or logarithm nearer to zero, where its derivatives would overflow."""
_LARGEST_EXPONENT = 200
"""Nor an exponential beyond this, so that the square of its value is still a float."""


class Curve(NamedTuple):
    """letter = function(slope·argument + shift), where the argument is another letter."""

    letter: int
    function: Function
    argument: int
    slope: Rational
    shift: Rational
    is_implied: bool = False
    """Whether it only restates what polynomials say, and only where slope·argument + shift ≥ 0."""


class Curves:
    """A model's curves, each after those that define its argument."""

    def __init__(self, curves: Sequence[Curve] = (), implied: Sequence[Curve] = ()) -> None:
        self._curves = list(curves)
        self.known: Curves = Curves([*curves, *implied]) if implied else self
        """With the powers that the model's polynomials imply, which a relaxation may use too."""
        self.letters: Ints = np.array([curve.letter for curve in curves], np.int64)
        self.arguments: Ints = np.array([curve.argument for curve in curves], np.int64)

    def __len__(self) -> int:
        return len(self._curves)

    def __iter__(self) -> Iterator[Curve]:
        return iter(self._curves)

    @cached_property
    def by_letter(self) -> dict[int, Curve]:
        return {curve.letter: curve for curve in self._curves}

    def at(self, arguments: Floats, order: int = 0) -> Floats:
        """(curves,) each one's value, or derivative by its argument letter, where that letter has this value.

        All are finite, for a local solver: a point outside a domain is moved just inside it.
        """
        slopes, shifts, groups = self._arrays
        z, found = slopes * arguments + shifts, np.zeros(len(self))
        for function, chosen in groups.items():
            highest = _LARGEST_EXPONENT if function.operation == Operation.EXP else np.inf
            inside = z[chosen].clip(function.lowest + _NEAR_ZERO, highest)
            factor, derivative, constant = taylor(function, order)
            found[chosen] = float(factor) * evaluate(derivative, inside) + float(constant)
        found *= factorial(order) * slopes**order
        return found

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats, dict[Function, Ints]]:
        """The slopes, the shifts, and the curves of each function."""
        slopes, shifts = np.array([curve[3:5] for curve in self._curves], float).reshape(-1, 2).T
        groups: dict[Function, list[int]] = {}
        for number, curve in enumerate(self._curves):
            groups.setdefault(curve.function, []).append(number)
        return slopes, shifts, {function: np.array(chosen) for function, chosen in groups.items()}


def evaluate(function: Function, z: Any) -> Any:
    """A function's values in floating point, at a number or an array."""
    if function.operation == Operation.POWER:
        return np.power(z + 0.0, float(function.exponent))  # An odd negative power of −0.0 would be −∞.
    return UFUNCS[function.operation](z)


def invert(function: Function, value: Any) -> Any:
    """About where a monotone function takes a value, or an array of them. Not finite if it never does."""
    with np.errstate(all="ignore"):
        if function.operation == Operation.POWER:
            return np.power(np.where(value < 0, np.nan, value + 0.0), 1 / float(function.exponent))
        return np.log(value) if function.operation == Operation.EXP else np.exp(value)


UFUNCS: dict[Operation, Any] = {
    Operation.POWER: np.positive,
    Operation.ABS: np.abs,
    Operation.EXP: np.exp,
    Operation.LOG: np.log,
    Operation.SIN: np.sin,
    Operation.COS: np.cos,
    Operation.XLOGX: lambda z: z * np.log(np.where(z == 0, 1, z)),
}
"""Each operation in floating point, before any exponent is applied."""
