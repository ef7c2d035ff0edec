"""Limited-memory BFGS that asks only for gradients.

In single precision, the differences of a function's values drown in rounding error long before its slopes do.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.lapack import dtrtrs

from relaxgen.support.arrays import Floats

_FLATTENED = 0.9
"""A step is taken once the slope along it has fallen to this share in size: the strong Wolfe condition."""
_TRIALS = 10
"""The most gradients in one line search. If none is accepted, rounding error has taken over."""
_STRETCH = 4.0
"""The factor by which a step that is too short grows."""


def descend(
    gradient_at: Callable[[Floats], Floats], point: Floats, scale: float, size: int
) -> Iterator[tuple[Floats, float]]:
    """Each point and its gradient's norm. `scale` is about 1 / the curvature, and `size` steps are kept."""
    memory, gradient = _Memory(point, scale, size), gradient_at(point)
    while True:
        yield point, float(np.linalg.norm(gradient))
        direction = memory.direction(gradient)
        if (found := _line_search(gradient_at, point, direction, float(gradient @ direction))) is None:
            return
        memory.add(found[0] - point, found[1] - gradient)
        point, gradient = found


def _line_search(
    gradient_at: Callable[[Floats], Floats], start: Floats, direction: Floats, slope: float
) -> tuple[Floats, Floats] | None:
    """A point along the direction where the function is flatter, and its gradient."""
    low, low_slope, high, high_slope, length = 0.0, slope, np.inf, np.inf, 1.0
    for _ in range(_TRIALS if slope < 0 else 0):
        gradient = gradient_at(point := start + length * direction)
        there = float(gradient @ direction)
        if abs(there) <= -_FLATTENED * slope:
            return point, gradient
        if there < 0:
            low, low_slope = length, there
        else:
            high, high_slope = length, there
        share = low_slope / (low_slope - high_slope)  # The secant's root, which is kept off the ends.
        length = _STRETCH * low if high == np.inf else low + (high - low) * min(0.8, max(0.2, share))
    return None


class _Memory:
    """The inverse Hessian in the compact form of Byrd, Nocedal and Schnabel, which takes few BLAS calls."""

    def __init__(self, point: Floats, scale: float, size: int) -> None:
        self._pairs = np.zeros((2 * size, len(point)), point.dtype)
        """Each step s, and below it the change y of the gradient. The newest replaces the oldest."""
        self._products = np.zeros((2 * size, size))
        """Of each of those rows with each y."""
        self._count, self._size, self._scale = 0, size, scale

    def add(self, step: Floats, change: Floats) -> None:
        slot, length = self._count % self._size, float(np.linalg.norm(change))
        if not (length > 0 and step @ change > 0):
            return
        self._pairs[2 * slot], self._pairs[2 * slot + 1] = step / length, change / length
        self._count += 1
        used = self._pairs[: 2 * self._count]
        self._products[: len(used), slot] = used @ used[2 * slot + 1]
        self._products[2 * slot + 1] = self._products[1::2, slot]
        self._scale = float(self._products[2 * slot, slot])

    def direction(self, gradient: Floats) -> Floats:
        """Minus the inverse Hessian times the gradient."""
        if not self._count:
            return -self._scale * gradient
        used, order = self._pairs[: 2 * self._count], np.arange(self._count - self._size, self._count)
        order = order[order >= 0] % self._size
        steps, changes, dots = 2 * order, 2 * order + 1, (used @ gradient).astype(float)
        upper, squares = self._products[steps][:, order], self._products[changes][:, order]
        first = dtrtrs(upper, dots[steps])[0]
        right = upper.diagonal() * first + self._scale * (squares @ first - dots[changes])
        weights = np.empty(len(used), gradient.dtype)
        weights[steps], weights[changes] = -dtrtrs(upper, right, trans=1)[0], self._scale * first
        direction: Floats = weights @ used - self._scale * gradient
        return direction
