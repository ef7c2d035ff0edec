"""The check of a solution: the SOS side gives the bound, and the moment side says how tight it is."""

from dataclasses import replace

import numpy as np

from relaxgen.results.check.finding import Finding, Status, Tolerance
from relaxgen.results.check.margin import exact_cost
from relaxgen.results.check.sos_side import sos_bound
from relaxgen.results.repair import Factors
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import time_left


def check_optimum(sdp: SDP, solution: Solution, moment_bounds: Floats, tolerance: Tolerance) -> Finding:
    """Judge a solution that a solver offers as an optimum, or as its last iterate."""
    factors, moments = Factors(sdp, solution.gram), np.nan_to_num(solution.moments)
    value = float(sdp.objective @ moments)
    ceiling = value + _infeasibility(factors, solution.multipliers, moments)
    bound = sos_bound(factors, solution, moment_bounds, tolerance, value)
    distance = max(ceiling - bound.value, bound.value - value)
    finding = Finding(Status.INACCURATE, bound.solution, bound.value, bound.error, distance)
    if not np.isfinite(bound.error):
        cause = "some variables have no range" if time_left() > 0 else "no time was left to repair them"
        reason = f"nothing is proved: the sums of squares miss the objective, and {cause}"
        return replace(finding, error=None, reason=reason)
    strict = replace(tolerance, relative=tolerance.unreported or tolerance.relative)
    allowed = max(strict.at(bound.value), bound.error)
    cost = exact_cost(sdp, bound.solution, moment_bounds, allowed)
    finding = (
        replace(finding, error=max(bound.error, cost))
        if cost <= allowed
        else replace(finding, rests_on_rounding=True)
    )
    if bound.value - bound.error - allowed > _highest_value(sdp, moment_bounds):
        # The objective is then part of the residual of a ray, and the ranges absorb it.
        ray = replace(bound.solution, claim=Claim.INFEASIBLE)
        return Finding(Status.INFEASIBLE, ray, rests_on_rounding=finding.rests_on_rounding)
    if not finding.holds(tolerance):
        miss = _amount(bound.error, bound.value, tolerance)
        reason = f"the sums of squares miss the objective, so the bound holds only once weakened by {miss}"
        return replace(finding, reason=reason)
    if not distance <= tolerance.at(bound.value):
        miss = _amount(distance, bound.value, tolerance)
        reason = f"the bound holds, but the solver stopped short of the relaxation's optimum by about {miss}"
        return replace(finding, reason=reason)
    return replace(finding, status=Status.SOLVED)


def _highest_value(sdp: SDP, bounds: Floats) -> float:
    """The most that the objective can be within the ranges of its moments."""
    used = 1 + np.flatnonzero(sdp.objective[1:])
    return float(sdp.objective[0] + np.abs(sdp.objective[used]) @ bounds[used])


def _infeasibility(factors: Factors, multipliers: Floats, moments: Floats) -> float:
    """How far the moments' value may lie below the optimum because they miss their constraints.

    For an optimal decomposition (X, λ), the optimum is that value less ⟨X, M⟩ and λ·h, where M are the
    moments' blocks and h their equality rows. This is the most that those terms can add for any X
    between 0 and the solver's, and any λ no larger than the solver's. With X = L·Lᵀ, the first is the
    sum of the negative eigenvalues of Lᵀ·M·L. So a violation counts by its price, in any scaling.
    """
    sdp = factors.sdp
    entries, total = sdp.entries @ moments, float(np.abs(multipliers) @ np.abs(sdp.equalities @ moments))
    for indices, factor in zip(factors.indices, factors.stacks, strict=True):
        weighted = factor.mT @ entries[indices] @ factor
        if not np.isfinite(weighted).all():
            return np.inf
        total -= float(np.linalg.eigvalsh(weighted).clip(max=0).sum())
    return total


def _amount(miss: float, bound: float, tolerance: Tolerance) -> str:
    """A miss in the problem's units, and beside the bound or the tolerance, whichever says more."""
    stated, allowed = miss / tolerance.unit, tolerance.at(bound) / tolerance.unit
    if miss >= abs(bound) / 100 > tolerance.at(bound):
        share = f"{miss / abs(bound):.0%} of" if miss <= abs(bound) else "more than"
        return f"{stated:.2g}, which is {share} its value"
    return f"{stated:.2g}, where the tolerance is {allowed:.2g}"
