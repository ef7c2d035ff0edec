"""Facial reduction as a retry, where no decomposition could be repaired because all are singular."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from relaxgen.results.attempt import Attempt
from relaxgen.results.certificates.faces import inside_the_face
from relaxgen.results.certificates.inside import Solver
from relaxgen.results.check import Finding, Status, is_finite
from relaxgen.results.check.rays import unit_ray, without_objective
from relaxgen.results.repair import repair_work
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.sdp.transforms.gram_face import restrict_to_face
from relaxgen.solving.form import Form

_MOST_WORK = 2e6
"""As `repair_work` counts. The search takes up to 32 solves, which at this size come to some seconds."""
_TRACE = 1e-9
"""A multiplier below this share of the largest entry is a solver's zero. A face forces many to be zero."""


@np.errstate(all="ignore")
def form_on_a_face(last: Attempt, solver: Solver) -> Form | None:
    """The SDP of `last.view` on the smallest face that holds the nearly optimal decompositions, or the rays,
    with its answer. None if no such face is found."""
    relaxation, solution = last.view.relaxation, last.view.solution
    sdp = relaxation.sdp
    if repair_work(sdp) > _MOST_WORK or not is_finite(solution):
        return None
    if solution.claim == Claim.INFEASIBLE:  # A ray decomposes the zero polynomial, here with the bound 1.
        searched, start, size = replace(relaxation, sdp=without_objective(sdp)), unit_ray(sdp, solution), 1.0
    else:
        claimed = float(sdp.residual(solution.gram, solution.multipliers)[0])
        searched, start = relaxation, solution
        size = max(abs(relaxation.reduction.objective_factor), abs(claimed))
    try:
        point = next(inside_the_face(searched, start, solver, size), None) if is_finite(start) else None
    except np.linalg.LinAlgError:
        return None
    if point is None:
        return None
    face, inverse = restrict_to_face(sdp, {block: frame for block, frame, _ in point.blocks})
    face, found = _without_idle_rows(face, solver.run(face, precise=True))

    def restore(finding: Finding) -> Finding:
        # A ray of moments on a face says nothing of the decompositions outside it.
        status = Status.FAILED if finding.status == Status.UNBOUNDED else finding.status
        return replace(finding, status=status, solution=inverse.restore(finding.solution))

    # The smaller SDP is a relaxation too, so its check suffices, and there a repair converges quickly.
    return replace(Form.of(relaxation), sdp=face, cones=None, answer=found, restore=restore)


def _without_idle_rows(sdp: SDP, solution: Solution) -> tuple[SDP, Solution]:
    """With zeros for the multipliers that all but vanish, and for their rows, so that they stay zero."""
    largest = max(np.abs(part).max(initial=0) for part in (solution.gram, solution.multipliers))
    used = 1.0 * (np.abs(solution.multipliers) > _TRACE * largest)
    rows = sparse.diags_array(used, format="csr") @ sdp.equalities
    return replace(sdp, equalities=rows), replace(solution, multipliers=solution.multipliers * used)
