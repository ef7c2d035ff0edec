"""relaxgen's low-rank method, for blocks of hundreds to thousands of rows.

It is a first-order method that never forms a Schur complement. `affine` eliminates the moments, `factored`
keeps each block as R·Rᵀ with few columns, and `admm` takes over where the rank is high. `method` is the loop.

Its options:

tol
    The relative error at which to stop. The error estimates what the check will find.
acceptable_tol
    An error at which to stop if `tol` is slow to come.
max_iter
    The most iterations. Each has tens to hundreds of steps on the factors, or 20 of ADMM.
mode
    "factored", "admm", or "auto" to choose by the sizes and the rank.
"""

from functools import partial

from relaxgen.backends.solvers.isolation import guarded
from relaxgen.backends.solvers.lowrank.method import MODES, NAME, Controls, run
from relaxgen.backends.solvers.memory import check_memory
from relaxgen.backends.solvers.options import with_options
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.errors import InputError
from relaxgen.sdp.cost import Cost, Shape, lowrank_cost
from relaxgen.sdp.program import SDP, Solution

TAKES_EQUALITIES = True

_TOLERANCE = 2e-8
"""At low rank the last digits cost only an iteration each, and points and certificates profit by them."""
_PRECISE_TOLERANCE = 1e-10
_ACCEPTABLE_SHARE = 0.2
"""Of the error that the check allows. The rest covers the change to the user's units."""
_ROUGH_SHARE = 0.8
"""The same for a rough solve, whose answer is of use even if it misses."""
_USUAL_ITERATIONS = 30
"""What the estimate of the cost assumes."""
_MOST_ITERATIONS = 5000


def missing() -> str | None:
    return None


def solve(sdp: SDP, settings: Settings) -> Solution:
    cost = lowrank_cost(Shape.of(sdp))
    controls = _controls(settings, _USUAL_ITERATIONS * max(1, settings.work / cost.seconds))
    check_memory(NAME, cost, sdp)
    # It watches the clock itself, so only the need for memory sends it to another process.
    return guarded(NAME, partial(run, sdp, controls), sdp, Cost(0, cost.bytes), settings)


def _controls(settings: Settings, effort: float) -> Controls:
    acceptable, tolerance = _ACCEPTABLE_SHARE * settings.allowed, _TOLERANCE
    if settings.precise:
        acceptable, tolerance = min(acceptable, _TOLERANCE), _PRECISE_TOLERANCE
    elif settings.tolerance:
        acceptable = tolerance = max(settings.tolerance, _ROUGH_SHARE * settings.allowed)
    defaults = {
        "tol": min(tolerance, acceptable),
        "acceptable_tol": acceptable,
        "max_iter": _MOST_ITERATIONS,
        "mode": "auto",
    }
    chosen = with_options(NAME, defaults, settings.options)
    if chosen["mode"] not in ("auto", *MODES):
        raise InputError(
            f"the {NAME} option 'mode' must be auto, {' or '.join(MODES)}, not '{chosen['mode']}'"
        )
    if "tol" in settings.options and "acceptable_tol" not in settings.options:
        chosen["acceptable_tol"] = chosen["tol"]
    chosen["acceptable_tol"] = max(chosen["acceptable_tol"], chosen["tol"])
    return Controls(**chosen, effort=effort, is_rough=bool(settings.tolerance), verbose=settings.verbose)
