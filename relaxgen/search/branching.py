"""Which variable to split, and where."""

from collections.abc import Callable

import numpy as np

from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.search.structure import Structure
from relaxgen.support.arrays import Floats

_THINNEST = 1e-7
"""A real variable's range is not split once it is this small beside its values: points are no more exact."""
_WIDTH_POWER = 0.2
"""Blame goes by this power of the share of a range that is left. It is small, since a variable with a
needlessly wide stated range must still be split deep inside it."""
_NOISE = 1e-6
"""Blame below this is the solver's noise, and is not scaled up to compete with a fractional integer."""
_WHOLE = 1e-4
"""A mean this near to a value that the variable can take counts as that value."""
_TIE_BREAK = 1e-6
"""The weight of a range's width alone, which decides where the solution shows nothing."""
_MARGIN = 0.2
"""The least share of a real range that each half gets, so that every range shrinks."""
_PRIOR_SPLITS, _LEAST_GAIN = 0.5, 0.02
"""A variable's record starts with half a split of average gain, and counts as at least this share of the
average, so that one split that gained nothing does not rule it out."""


def split_scores(
    structure: Structure,
    ranges: Ranges,
    reference: Ranges,
    solved: tuple[Floats, Callable[[Floats], Floats]] | None = None,
) -> Floats:
    """(letters,) how much each variable calls for a split, and 0 for one that cannot be split.

    The score is the variable's blame as a share of the largest, plus up to 1 for an integer whose mean
    is not whole. `reference` has the ranges before any split. `solved` has the mean, and the blame as a
    function of each variable's weight.
    """
    steps, widths = structure.steps, ranges.upper - ranges.lower
    finite = np.isfinite(widths)
    splittable = np.where(steps > 0, widths >= steps, ~finite | (widths > _THINNEST * ranges.magnitudes))
    splittable &= structure.splittable
    whole = reference.upper - reference.lower
    whole = np.where(np.isfinite(whole) & (whole > 0), whole, np.maximum(1, ranges.magnitudes))
    left = np.divide(widths, whole, out=np.full(len(widths), 2.0), where=finite) * splittable
    scores = _passed_to_arguments(structure, _TIE_BREAK * left, left)
    if solved is not None:
        blamed = _passed_to_arguments(structure, solved[1](left.clip(0) ** _WIDTH_POWER), left)
        fractions = structure.fractions(solved[0])
        scores += blamed / (blamed.max() + _NOISE) + 2 * fractions * (fractions > _WHOLE)
    return np.where(splittable, scores, 0)


def _passed_to_arguments(structure: Structure, scores: Floats, left: Floats) -> Floats:
    """Share out each function's score among its arguments, by what is left of their ranges."""
    for letter, arguments in reversed(structure.functions.items()):
        if (total := left[arguments].sum()) > 0:
            scores[arguments] += scores[letter] * left[arguments] / total
            scores[letter] = 0
    return scores


def split_point(lower: float, upper: float, mean: float, step: int) -> float:
    """The upper end of the lower half: near the mean, so that neither half holds the solution again."""
    if step == 2:
        return -1.0
    if step:
        return float(np.clip(np.floor(mean + _WHOLE), lower, upper - 1))
    if np.isfinite(upper - lower):
        return float(np.clip(mean, lower + _MARGIN * (upper - lower), upper - _MARGIN * (upper - lower)))
    # Next to its one finite end, a range is split ever farther out.
    if np.isfinite(lower):
        return max(mean, lower + max(1, abs(lower)))
    return min(mean, upper - max(1, abs(upper))) if np.isfinite(upper) else mean


class PseudoCosts:
    """The share of the gap that splitting each variable has closed so far, in each half."""

    def __init__(self, letters: int) -> None:
        self._gains, self._counts = np.zeros((2, letters)), np.zeros((2, letters))

    def record(self, letter: int, half: int, gain: float) -> None:
        """Note the gain in the lower half, 0, or the upper half, 1."""
        self._gains[half, letter] += gain
        self._counts[half, letter] += 1

    def choose(self, scores: Floats) -> int | None:
        """The letter with the best product of its score and its gains, if any can be split."""
        average = (self._gains.sum() + _NOISE) / (self._counts.sum() + _NOISE)
        means = (self._gains + _PRIOR_SPLITS * average) / (self._counts + _PRIOR_SPLITS)
        gains = means + _LEAST_GAIN * average
        letter = int((scores * np.sqrt(gains.prod(axis=0))).argmax())
        return letter if scores[letter] > 0 else None
