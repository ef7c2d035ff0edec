"""SDPA through the sdpa-python package."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from relaxgen.backends.solvers.isolation import Pace, in_worker
from relaxgen.backends.solvers.process import without_solver
from relaxgen.backends.solvers.protocol import Settings, full_layout
from relaxgen.backends.solvers.sdpa import parameters, solve_magnified
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.program import SDP, Solution
from relaxgen.support.extras import import_failure

TAKES_EQUALITIES = False

_NAME = "sdpa-python"


def missing() -> str | None:
    return import_failure("sdpap", "sdpa", f"the solver {_NAME}")


def solve(sdp: SDP, settings: Settings) -> Solution:
    return solve_magnified(_NAME, _run, sdp, settings)


def _run(sdp: SDP, settings: Settings) -> Solution:
    chosen = parameters(_NAME, settings)
    if not chosen["numThreads"]:
        del chosen["numThreads"]
    return solve_with_package(_NAME, sdp, chosen, settings)


def solve_with_package(name: str, sdp: SDP, options: Mapping[str, Any], settings: Settings) -> Solution:
    """Solve with the module `sdpap`, whether it was built for doubles or for multiple precision."""
    # The package holds the GIL, and can end the process.
    return without_solver(name, sdp) or in_worker(name, partial(_call, name, sdp, options), sdp, settings)


def _call(name: str, sdp: SDP, options: Mapping[str, Any], _: Pace) -> Solution:
    import sdpap
    from sdpap.sdpacall.sdpacall import get_backend_info, solve_sdpa

    scalars, sizes, entries = full_layout(sdp)
    blocks, cones = sdp.entries[entries].T, sdpap.SymCone(l=scalars, s=tuple(sizes))
    data = (csc_matrix(part, dtype=float) for part in (blocks[1:], sdp.objective[1:, None], blocks[:1].T))
    # `sdpap.solve` adds only conversions that this form does not need, and slow measures of error.
    x, y, _slack, info = solve_sdpa(*data, cones, sdpap.param(options, get_backend_info()["gmp"]))
    gram, multipliers = np.empty(sdp.entries.shape[0]), np.zeros(sdp.equalities.shape[0])
    gram[entries] = x.toarray().ravel()
    return solution_of(sdp, -y.toarray().ravel(), gram, multipliers, name, str(info["phasevalue"]))
