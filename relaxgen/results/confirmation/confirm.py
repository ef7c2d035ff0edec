"""Settling a finding that rests on rounding error.

The check works in floats, which suffices where the variables have ranges or the decomposition has a margin.
Any other finding gets three chances, each dearer and more general than the one before:

1. `null_directions.py` guesses the face that the decomposition lies on, and checks it in fractions.
2. `certificates/exact_faces.py` finds the face of a small SDP in as many digits as it takes.
3. The prover of `--certify` solves again, and works from the stated problem.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from relaxgen.algebra.groebner import OverBudgetError
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.relaxation import Compiled
from relaxgen.errors import LimitError
from relaxgen.proof.ring import RejectedError
from relaxgen.results.attempt import Attempt
from relaxgen.results.certificates.exact_values import ExactValues
from relaxgen.results.certificates.inside import Solver
from relaxgen.results.check import Finding, Status, Tolerance, allowances, is_finite
from relaxgen.results.check.rays import unit_ray, without_objective
from relaxgen.results.confirmation.null_directions import settled_bound
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.sdp.transforms.pruning import prune
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import OutOfTime, abandonable, time_left

_BACKOFF_SHARE = 0.25
"""Of the tolerance, what the exact search gives up for a solution strictly inside its face."""
_MOST_MOMENTS = 20_000
"""The prover takes about a millisecond for each moment, and is not begun on more."""
_WITHDRAWN = {
    Status.INFEASIBLE: "the relaxation is infeasible",
    Status.UNBOUNDED: "the relaxation is unbounded",
}


def confirm(attempt: Attempt, solver: Solver | None) -> Finding:
    """The attempt's finding for the numbers as stated, or else `inaccurate` with no error.

    Without a solver only the first way is tried, which costs about as much as the check did.
    """
    finding, tolerance = replace(attempt.finding, rests_on_rounding=False), attempt.tolerance
    relaxation = attempt.relaxation
    if finding.error is None and finding.status not in _WITHDRAWN:
        return finding  # A point has refuted it already.
    if (
        Measures(relaxation.model).have_unknown_mass
        and finding.status != Status.UNBOUNDED
        and _has_ranges(relaxation)
    ):
        return finding  # On a bounded set, an inequality that holds to rounding error does so everywhere.
    least = -math.inf
    with (
        suppress(LimitError, MemoryError, OutOfTime, np.linalg.LinAlgError),
        np.errstate(all="ignore"),
        abandonable(),
    ):
        for proved in _exact_bounds(attempt, solver):
            least = max(least, proved)
    if least == -math.inf:
        claim = _WITHDRAWN.get(finding.status, "the bound holds")
        cause = (
            "which variables without ranges can magnify"
            if time_left() > 0
            else "and no time was left to confirm it"
        )
        reason = f"nothing is proved: {claim} to rounding error, {cause}"
        return replace(finding, status=Status.INACCURATE, error=None, reason=reason)
    if finding.bound is None or finding.error is None:
        return finding
    finding = replace(finding, error=max(finding.error, finding.bound - least))
    if finding.status == Status.SOLVED and not finding.holds(tolerance):
        amount = (finding.error or 0) / tolerance.unit
        reason = f"for the numbers as stated, the bound holds only once weakened by {amount:.2g}"
        return replace(finding, status=Status.INACCURATE, reason=reason)
    return finding


def _exact_bounds(attempt: Attempt, solver: Solver | None) -> Iterator[float]:
    """What each way proves, until one is close enough: a bound in the SDP's units, or for a ray any positive
    number."""
    finding, relaxation, solution = attempt.finding, attempt.view.relaxation, attempt.view.solution
    sdp, bounds, reach = relaxation.sdp, relaxation.moment_bounds, _reach(relaxation)
    is_ray, tolerance = finding.bound is None, attempt.tolerance
    if finding.status == Status.UNBOUNDED:
        sdp, solution = _rays_as_decompositions(sdp, solution)
        bounds = np.append(1, np.full(sdp.moment_count, np.inf))
        reach = np.ones_like(bounds) if _has_ranges(relaxation) else bounds
    if is_ray:
        sdp, tolerance = without_objective(sdp), Tolerance(allowances.RAY_SHARE)
        if not is_finite(solution := unit_ray(sdp, solution)):
            return
    claimed = 1.0 if finding.bound is None else finding.bound
    tolerance = replace(
        tolerance, relative=tolerance.relative * max(1, (finding.error or 0) / tolerance.at(claimed))
    )

    exact = ExactValues(relaxation)
    least = settled_bound(sdp, solution, bounds, reach, tolerance, exact)
    if least is not None and (least > 0 or not is_ray):
        yield least
        if claimed - least <= tolerance.at(claimed):
            return
    if solver is None or time_left() <= 0:
        return
    from relaxgen.results.certificates.exact_faces import FaceSearch

    search = FaceSearch(sdp, exact, np.abs(solution.gram).max(initial=0))
    if search.is_affordable and exact.is_faithful:
        floor = claimed - _BACKOFF_SHARE * tolerance.at(claimed)
        if next(search.above(floor), None) and exact.is_faithful:
            yield floor
            return
        if exact.is_faithful and search.is_affordable:
            return  # The prover could do no more than this search did.
    if finding.status == Status.UNBOUNDED or sdp.moment_count > _MOST_MOMENTS:
        return
    from relaxgen.results.certificates.programs import prove_program
    from relaxgen.results.certificates.prover import prove

    prover = prove_program if Measures(relaxation.model).have_unknown_mass else prove
    with suppress(RejectedError, OverBudgetError):
        proved = prover(relaxation, attempt.view.solution, solver).least
        yield float(proved) * abs(relaxation.reduction.objective_factor)


def _has_ranges(relaxation: Compiled) -> bool:
    magnitudes = relaxation.reduction.ranges.magnitudes[relaxation.model.alphabet.variables]
    return bool((magnitudes <= allowances.WIDE_RANGE).all())


def _reach(relaxation: Compiled) -> Floats:
    """(1 + moments,) the largest value of each moment's monomial, whatever the mass of its measure."""
    if not Measures(relaxation.model).have_unknown_mass:
        return relaxation.moment_bounds
    magnitudes = relaxation.reduction.ranges.magnitudes.copy()
    magnitudes[relaxation.model.measures] = 1
    with np.errstate(all="ignore"):
        reach: Floats = magnitudes[relaxation.layout.moment_monomials].prod(axis=1)
    return np.where(np.isnan(reach), np.inf, reach)


def _rays_as_decompositions(sdp: SDP, ray: Solution) -> tuple[SDP, Solution]:
    """An SDP whose decompositions with a positive bound are this one's rays of moments; and the ray as one.

    The ray y is its multipliers, and the blocks A(y) are its Gram blocks. It has an equation for each
    entry and each equality row, and its bound is −c·y.
    """
    sdp, pruning = prune(sdp)
    moments, count = np.nan_to_num(ray.moments[pruning.moments][1:]), sdp.entries.shape[0]
    rows = sparse.vstack([sparse.csr_array(sdp.objective[None]), -sdp.entries, sdp.equalities])
    entries = sparse.csr_array(
        (1 / sdp.weights, 1 + np.arange(count), np.arange(count + 1)), (count, rows.shape[0])
    )
    dual = SDP(sdp.block_sizes, entries, sparse.csr_array(rows.T)[1:], np.zeros(rows.shape[0]))
    return dual, Solution(Claim.INFEASIBLE, dual.objective, sdp.entries[:, 1:] @ moments, moments)
