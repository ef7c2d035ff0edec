"""The proofs that a relaxation is infeasible or unbounded."""

from dataclasses import replace

import numpy as np

from relaxgen.results.check import allowances
from relaxgen.results.check.finding import Tolerance, is_finite
from relaxgen.results.check.sos_side import sos_bound
from relaxgen.results.repair import Factors
from relaxgen.sdp.program import SDP, Solution
from relaxgen.sdp.transforms.pruning import prune
from relaxgen.support.arrays import Floats


def contradiction(sdp: SDP, ray: Solution, bounds: Floats) -> Solution | None:
    """The ray, scaled and repaired to show that 0 ≥ 1 at any feasible point. None if it does not."""
    unit = replace(unit_ray(sdp, ray), moments=np.zeros_like(bounds))
    if not is_finite(unit):
        return None
    factors = Factors(without_objective(sdp), unit.gram)
    bound = sos_bound(factors, unit, bounds, Tolerance(allowances.RAY_SHARE), None)
    return bound.solution if bound.value > 1 / 2 and bound.error < bound.value / 2 else None


@np.errstate(all="ignore")
def unit_ray(sdp: SDP, ray: Solution) -> Solution:
    """A ray of infeasibility scaled to the bound 1. If its bound is not positive, it is not `is_finite`."""
    value = sdp.residual(ray.gram, ray.multipliers, ray=True)[0]
    value = value if value > 1 / allowances.LARGEST_ENTRY else np.nan
    return replace(ray, gram=ray.gram / value, multipliers=ray.multipliers / value)


def without_objective(sdp: SDP) -> SDP:
    """The SDP in which a ray of infeasibility is a decomposition with a positive bound."""
    return replace(sdp, objective=np.zeros_like(sdp.objective))


def falls_along(sdp: SDP, ray: Solution) -> bool:
    """Whether the objective falls along the moments, which stay in the cones to a solver's tolerance."""
    sdp, pruning = prune(sdp)
    moments = np.append(0, np.nan_to_num(ray.moments[pruning.moments][1:]))
    fall = -float(sdp.objective @ moments)
    if not (fall > 0 and (np.abs(moments / fall) < allowances.LARGEST_ENTRY).all()):
        return False
    blocks, rows = sdp.entries @ moments / fall, sdp.equalities @ moments / fall
    lowest = [np.linalg.eigvalsh(blocks[indices]).min() for _, indices in sdp.stacks()]
    return bool(max(-min(lowest, default=0), np.abs(rows).max(initial=0)) <= allowances.RAY_TOLERANCE)
