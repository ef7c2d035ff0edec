"""Guessing, in simple fractions, a basis of the vectors that are orthogonal to a numerical kernel."""

import math
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from relaxgen.support.arrays import Floats, Ints
from relaxgen.support.deadline import check_time

Frame: TypeAlias = list[dict[int, Fraction]]
"""Polynomials, each as the multiples of some of a block's nodes."""

_DENOMINATOR_DIGITS = 12
"""No guess has more."""
_EPSILON = 1e-16
"""No value is known better than this, however close a fraction comes to its float."""
_PIVOT = 1e-3
"""A pivot below this share of the largest would cost a guess too many digits."""


class NoGuessError(Exception):
    """A number is close to no simple fraction."""


def frame_without(kernel: Floats, doubt: float, in_order: bool = False) -> tuple[Frame, Ints]:
    """A rational frame that is orthogonal to the kernel's columns, if these can be guessed.

    Each member is one of the free nodes, which are returned too, plus multiples of the other nodes.
    Those are the best conditioned ones, or with `in_order` the first that will do. If the kernel holds
    the monomials' values at a point, the multiples are then these values, and not their quotients.
    """
    from scipy.linalg import qr

    check_time()
    if in_order:
        order, rest = [], kernel
        for _ in range(kernel.shape[1]):
            norms = np.linalg.norm(rest, axis=1)
            order.append(node := int(np.argmax(norms > _PIVOT * norms.max())))
            rest = rest - np.outer(rest @ rest[node], rest[node]) / norms[node] ** 2
        nodes = np.append(order, np.setdiff1d(np.arange(len(kernel)), order))
    else:
        nodes = qr(kernel.T, mode="r", pivoting=True)[1]
    dependent, free = np.split(nodes, kernel.shape[1:])
    frame = []
    for node, row in zip(free.tolist(), kernel[free] @ np.linalg.inv(kernel[dependent]), strict=True):
        parts = {
            k: simplest(-value, doubt) for k, value in zip(dependent.tolist(), row.tolist(), strict=True)
        }
        frame.append({node: Fraction(1)} | {k: part for k, part in parts.items() if part})
    return frame, free


def in_integers(frame: Frame, gram: Floats) -> tuple[list[dict[int, int]], Floats]:
    """The frame with its denominators cleared, and the Gram matrix over that for the same polynomial."""
    sizes = [math.lcm(*(part.denominator for part in member.values())) for member in frame]
    whole = [{k: int(x * size) for k, x in m.items()} for m, size in zip(frame, sizes, strict=True)]
    factors = np.array([1 / size for size in sizes])
    return whole, gram * factors * factors[:, None]


def simplest(value: float, doubt: float) -> Fraction:
    """A simple fraction or a short decimal that a rough value may stand for.

    `doubt` is about the chance that a random number is as close to one that is as simple.
    """
    for digits in range(_DENOMINATOR_DIGITS + 1):
        guess, decimal = Fraction(value).limit_denominator(10**digits), round(Fraction(value), digits)
        if (abs(guess - value) + _EPSILON) * guess.denominator**2 < doubt:
            return guess
        if (abs(decimal - value) + _EPSILON) * 10**digits < doubt:
            return decimal
    raise NoGuessError
