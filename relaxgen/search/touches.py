"""Where a relaxation's estimators touch each curve t = f(a·x + b): at the solutions that miss it."""

from collections import Counter

import numpy as np

from relaxgen.algebra.curves import Curves
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.search.moments import Moments
from relaxgen.support.arrays import Floats

NO_TOUCHES: Floats = np.zeros((0, 2))

_MISSED = 1e-7
"""A solution misses a curve if it is off by this share of the value, or of 1; a solver errs by less."""
_KEPT = 4
"""The latest points of each curve that are kept. Those bracket a solution that has settled."""


def missed(curves: Curves, moments: Moments) -> Floats:
    """(count, 2) t and the mean of x, for each curve whose mean lies on the side that a tangent cuts off."""
    points = moments.mean[curves.arguments]
    values = curves.at(points)
    misses = (values - moments.mean[curves.letters]) * np.sign(curves.at(points, 2))
    outside = [c.is_implied and c.slope * x + c.shift <= 0 for c, x in zip(curves, points, strict=True)]
    is_missed = (misses > _MISSED * np.maximum(1, np.abs(values))) & ~np.array(outside, bool)
    return np.column_stack([curves.letters[is_missed], points[is_missed]])


def newest(curves: Curves, earlier: Floats, new: Floats, ranges: Ranges) -> Floats:
    """(count, 2) the last few of each curve's points that lie in the ranges, the newest first."""
    kept, counts = [], Counter[float]()
    for letter, point in [*new.tolist(), *earlier.tolist()]:
        x = curves.by_letter[int(letter)].argument
        if ranges.lower[x] < point < ranges.upper[x] and counts[letter] < _KEPT:
            counts[letter] += 1
            kept.append((letter, point))
    return np.array(kept).reshape(-1, 2)
