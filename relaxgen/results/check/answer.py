"""Checking an answer of any kind, on the SDP from before presolve."""

import numpy as np

from relaxgen.results.check import allowances
from relaxgen.results.check.finding import Finding, Status, Tolerance, is_finite
from relaxgen.results.check.margin import exact_cost
from relaxgen.results.check.optimum import check_optimum
from relaxgen.results.check.rays import contradiction, falls_along, without_objective
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.arrays import Floats


@np.errstate(all="ignore")
def check(sdp: SDP, solution: Solution, moment_bounds: Floats, tolerance: Tolerance) -> Finding:
    """Judge a solution. `moment_bounds` (1 + moments,) hold at feasible points, and may be infinite."""
    said = f" ({solution.message})" if solution.message else ""
    if solution.claim == Claim.FAILED or not is_finite(solution):
        return Finding(Status.FAILED, solution, reason=f"the solver gave no answer{said}")
    if sdp.pattern is not None:
        from relaxgen.results.check.partial import check_partial

        return check_partial(sdp, solution, moment_bounds, tolerance, check)
    if solution.claim == Claim.OPTIMAL:
        return check_optimum(sdp, solution, moment_bounds, tolerance)
    if solution.claim == Claim.UNBOUNDED and falls_along(sdp, solution):
        return Finding(Status.UNBOUNDED, solution, rests_on_rounding=True)
    if solution.claim == Claim.INFEASIBLE and (ray := contradiction(sdp, solution, moment_bounds)):
        allowed = allowances.RAY_SHARE / 2
        is_firm = exact_cost(without_objective(sdp), ray, moment_bounds, allowed) <= allowed
        return Finding(Status.INFEASIBLE, ray, rests_on_rounding=not is_firm)
    reason = f"the solver calls the relaxation {solution.claim.value}{said}, but its proof does not hold"
    return Finding(Status.FAILED, solution, reason=reason)
