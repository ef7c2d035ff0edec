"""QICS, an interior-point solver with a dense Schur complement, which suits large blocks.

`forms` states the SDP with as few unknowns as it can, `cone` hands QICS the blocks, and `iteration` runs it.
`threads` chooses which BLAS may use several cores meanwhile.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from relaxgen.backends.solvers import clarabel
from relaxgen.backends.solvers.isolation import Pace, guarded
from relaxgen.backends.solvers.memory import check_memory
from relaxgen.backends.solvers.protocol import Settings, with_options
from relaxgen.sdp.cost import Shape, qics_cost
from relaxgen.sdp.program import SDP, Solution
from relaxgen.support.extras import import_failure
from relaxgen.support.kernels import load_numba

TAKES_EQUALITIES = True

_TOLERANCE, _PRECISE_TOLERANCE = 1e-10, 1e-13
"""The check adds up the residuals of all moments, so each must be far below the check's own tolerance."""
_RAY_TOLERANCE = 1e-10
"""As for Clarabel: a large optimum must not pass for a ray."""


def missing() -> str | None:
    load_numba()
    return import_failure("qics", "", "the solver qics")


def solve(sdp: SDP, settings: Settings) -> Solution:
    tolerance = settings.aim(_TOLERANCE, _PRECISE_TOLERANCE)
    defaults = {"max_iter": 150, "tol_gap": tolerance, "tol_feas": tolerance, "tol_infeas": _RAY_TOLERANCE}
    defaults |= {"max_time": float("inf"), "tol_ip": 1e-13, "tol_near": 1e3, "ir": True, "toa": True}
    options = with_options("qics", defaults, settings.options)
    if not (sdp.moment_count and len(sdp.block_sizes)):
        return replace(clarabel.solve(sdp, Settings()), solver="qics")
    cost = qics_cost(Shape.of(sdp))
    check_memory("qics", cost, sdp)
    return guarded("qics", partial(_run, sdp, options, settings), sdp, cost, settings)


def _run(sdp: SDP, options: dict[str, Any], settings: Settings, pace: Pace) -> Solution:
    load_numba()
    from relaxgen.backends.solvers.qics.iteration import run

    return run(sdp, options, settings, pace)
