"""Telling an optimum from a ray by content, for solvers that do not say or cannot be believed."""

import numpy as np

from relaxgen.sdp.program import SDP, Claim, Solution


def finite(sdp: SDP, solution: Solution) -> Solution:
    """The solution itself, or a failure if any of its numbers is not finite."""
    if all(np.isfinite(part).all() for part in (solution.moments, solution.gram, solution.multipliers)):
        return solution
    return Solution.blank(sdp, Claim.FAILED, solution.solver, solution.message)
