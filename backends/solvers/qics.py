"""QICS, an interior-point solver with a dense Schur complement, which suits a few large blocks."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from relaxgen.backends.solvers.isolation import Pace, in_worker
from relaxgen.backends.solvers.memory import check_memory
from relaxgen.backends.solvers.options import with_options
from relaxgen.backends.solvers.protocol import Settings, full_layout
from relaxgen.backends.solvers.sos_form import SosForm
from relaxgen.sdp.cost import Cost, Shape, prefers_sos_form
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.sdp.transforms.presolve.steps import presolve
from relaxgen.support.extras import import_failure
from relaxgen.support.kernels import load_numba

TAKES_EQUALITIES = True

_TOLERANCE = 1e-9
"""QICS hands back its last iterate and not its best, so it is not asked for more than it can reach."""
_PRECISE_TOLERANCE = 1e-11
_RAY_TOLERANCE = 1e-10
"""As for Clarabel: a large optimum must not pass for a ray."""
_TIME_SHARE = 0.8
"""Of the time left. QICS looks at the clock only after an iteration, and not while it sets up."""
_RAYS = {"pinfeas": Claim.INFEASIBLE, "dinfeas": Claim.UNBOUNDED}


def missing() -> str | None:
    load_numba()
    return import_failure("qics", "", "the solver qics")


def solve(sdp: SDP, settings: Settings) -> Solution:
    tolerance = settings.aim(_TOLERANCE, _PRECISE_TOLERANCE)
    defaults = {"max_iter": 150, "tol_gap": tolerance, "tol_feas": tolerance, "tol_infeas": _RAY_TOLERANCE}
    defaults |= {"max_time": float("inf"), "tol_ip": 1e-13, "tol_near": 1e3, "ir": True, "toa": True}
    options = with_options("qics", defaults, settings.options) | {"verbose": 2 * settings.verbose}
    form = SosForm.of(sdp) if prefers_sos_form(Shape.of(sdp)) else None
    reduced, inverses = presolve(form.sdp if form else sdp)  # QICS needs independent rows and columns.
    # It holds four Schur complements while it factors one, and some 75 copies of the blocks.
    check_memory("qics", Cost(0, 33 * reduced.moment_count**2 + 600 * (reduced.block_sizes**2.0).sum()), sdp)
    # Only a worker can be stopped, and QICS prints its log.
    solution = in_worker("qics", partial(_run, reduced, options), reduced, settings)
    for inverse in reversed(inverses):
        solution = inverse.restore(solution)
    return form.restore(solution) if form else solution


def _run(sdp: SDP, options: dict[str, Any], pace: Pace) -> Solution:
    """Solve an SDP without equalities."""
    load_numba()
    import qics
    from threadpoolctl import threadpool_limits

    scalars, sizes, places = full_layout(sdp)
    cones = [qics.cones.NonNegOrthant(scalars)] if scalars else []
    rows = sdp.entries[places].astype(float)
    model = qics.Model(
        c=sdp.objective[1:, None].astype(float),
        G=-sparse.csr_matrix(rows[:, 1:]),
        h=rows[:, :1].toarray(),
        cones=cones + [qics.cones.PosSemidefinite(size) for size in sizes],
    )
    options = options | {"max_time": min(options["max_time"], _TIME_SHARE * pace.seconds_left())}
    # NumPy's and SciPy's threads spin in each other's way, which makes QICS up to four times as slow.
    with np.errstate(all="ignore"), threadpool_limits(1):
        answer = qics.Solver(model, **options).solve()
    status, ending = answer["sol_status"], answer["exit_status"]
    gram = np.bincount(places, answer["z_opt"].vec[:, 0]) / sdp.weights
    claim = _RAYS.get(status.removeprefix("near_"), Claim.OPTIMAL)
    message = status if ending == "solved" else f"{status}, {ending}"
    return solution_of(sdp, answer["x_opt"][:, 0], gram, np.zeros(0), "qics", message, claim)
