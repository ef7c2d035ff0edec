"""Telling an optimum from a ray by content, for solvers that do not say or cannot be believed."""

import math

import numpy as np

from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.arrays import Floats

_NEAR_OPTIMAL = 1e-3
"""An iterate with a smaller relative residual and gap is an optimum, however large its numbers are."""
_NEAR_RAY = 1e-2
"""A ray's violation is at most this share of its gain. The check that follows is stricter."""
_HUGE = 1e150
"""The product of two smaller numbers cannot overflow."""


def diagnose(sdp: SDP, moments: Floats, gram: Floats, multipliers: Floats) -> Claim:
    """What an interior-point iterate is closest to. Its Gram blocks are taken to be semidefinite.

    One side of an iterate grows without end when the other side is infeasible, and is then nearly
    a ray. An iterate that is neither a ray nor an optimum counts as on its way to an optimum.
    """
    if not _usable(moments, gram, multipliers):
        return Claim.FAILED
    error = optimality_error(sdp, moments, gram, multipliers)
    if error > _NEAR_OPTIMAL:
        ray = sdp.residual(gram, multipliers, ray=True)
        if np.abs(ray[1:]).max(initial=0) < _NEAR_RAY * min(error, 1) * ray[0]:
            return Claim.INFEASIBLE
        direction = np.append(0.0, moments[1:])
        if _violation(sdp, direction) < _NEAR_RAY * min(error, 1) * -(sdp.objective @ direction):
            return Claim.UNBOUNDED
    return Claim.OPTIMAL


def optimality_error(sdp: SDP, moments: Floats, gram: Floats, multipliers: Floats) -> float:
    """The larger of the relative residual of the SOS side and the relative gap between the sides."""
    residual = sdp.residual(gram, multipliers)
    costs = sdp.objective[1:]
    lower, upper = residual[0] - sdp.objective[0], costs @ moments[1:]
    infeasibility = np.abs(residual[1:]).max(initial=0) / (1 + np.abs(costs).max(initial=0))
    return float(max(infeasibility, abs(upper - lower) / (1 + abs(upper) + abs(lower))))


def solution_of(
    sdp: SDP,
    moments: Floats,
    gram: Floats,
    multipliers: Floats,
    solver: str,
    message: str = "",
    claim: Claim | None = None,
) -> Solution:
    """A solver's arrays as a finite solution, diagnosed if there is no claim. A ray gains 1 per step.

    `moments` (moments,) leaves out the constant.
    """
    moments = np.append(1.0, moments)
    claim = claim or diagnose(sdp, moments, gram, multipliers)
    blank = Solution.blank(sdp, claim, solver, message)
    if claim == Claim.INFEASIBLE and _usable(gram, multipliers):
        gain = _gain(sdp.residual(gram, multipliers, ray=True)[0])
        return Solution(claim, blank.moments, gram / gain, multipliers / gain, solver, message)
    if claim == Claim.UNBOUNDED and _usable(moments):
        moments[0] = 0
        gain = _gain(-(sdp.objective @ moments))
        return Solution(claim, moments / gain, blank.gram, blank.multipliers, solver, message)
    if claim == Claim.OPTIMAL and _usable(moments, gram, multipliers):
        return Solution(claim, moments, gram, multipliers, solver, message)
    return Solution.blank(sdp, Claim.FAILED, solver, message)


def _usable(*arrays: Floats) -> bool:
    """Whether the numbers are finite, and small enough to be multiplied."""
    return all((np.abs(array) < _HUGE).all() for array in arrays)


def _gain(value: float) -> float:
    """The divisor that normalises a ray, or 1 if the ray gains nothing."""
    return float(value) if 1 / _HUGE < value < math.inf else 1.0


def _violation(sdp: SDP, moments: Floats) -> float:
    """The largest violation of an equality, or the size of a block's most negative eigenvalue."""
    sdp = sdp.without_partial_block()
    entries = sdp.entries @ moments
    lowest = [np.linalg.eigvalsh(entries[indices]).min() for _, indices in sdp.stacks()]
    return float(max(np.abs(sdp.equalities @ moments).max(initial=0), -min(lowest, default=0)))
