"""relaxgen's interior-point method, which suits many blocks of up to a few hundred rows.

`method` is the iteration, and `run` decides when it ends. `program` lays the SDP out in flat vectors, and
`cones` scales its blocks. `schur` plans the sparse Schur complement along its elimination `tree`, and
`fronts` factors it. `native` gives the kernels BLAS. `one_sided` factors the normal
equations of the check's repair in the same way.
"""

import math
from dataclasses import replace
from functools import partial

from relaxgen.backends.solvers.first_use import compiling_seconds
from relaxgen.backends.solvers.isolation import Pace, guarded
from relaxgen.backends.solvers.options import with_options
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.sdp.cost import Shape, interior_cost
from relaxgen.sdp.program import SDP, Solution

TAKES_EQUALITIES = True

_TOLERANCE = 1e-8
"""Of the relative error, which adds up the residuals of all moments as the check does."""
_PRECISE_TOLERANCE = 1e-12


def missing() -> str | None:
    return None


def solve(sdp: SDP, settings: Settings) -> Solution:
    defaults = {"max_iter": 150, "tol": settings.aim(_TOLERANCE, _PRECISE_TOLERANCE), "threads": 0}
    options = with_options("interior", defaults, settings.options)
    work = partial(_run, sdp, settings, options)
    cost = interior_cost(Shape.of(sdp))
    if settings.seconds_left() < math.inf:  # Only a worker can be stopped while it compiles.
        cost = replace(cost, seconds=cost.seconds + compiling_seconds("interior"))
    return guarded("interior", work, sdp, cost, settings)


def _run(sdp: SDP, settings: Settings, options: dict[str, float], pace: Pace) -> Solution:
    """Numba is loaded only in the process that solves."""
    from relaxgen.backends.solvers.interior.run import run

    return run(sdp, settings, options, pace)
