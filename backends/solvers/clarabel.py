"""Clarabel, the interior-point solver with a sparse factorisation, which suits many small blocks."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from relaxgen.backends.solvers.conic import ConicForm
from relaxgen.backends.solvers.isolation import Pace, guarded
from relaxgen.backends.solvers.memory import check_memory
from relaxgen.backends.solvers.options import with_options
from relaxgen.backends.solvers.protocol import Settings, log
from relaxgen.errors import InputError
from relaxgen.sdp.cost import Shape, clarabel_cost
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.extras import import_failure
from relaxgen.support.muffling import PANICS

TAKES_EQUALITIES = True
_TOLERANCE, _PRECISE_TOLERANCE = 1e-10, 1e-13
"""The check adds up the residuals of all moments, so each must be far below the check's own tolerance."""
_RAY_TOLERANCE = 1e-10
"""Stricter than Clarabel's own, so that a large optimum does not pass for a ray."""
_REDUCED_ENTRIES = 1e5
"""With fewer entries in the scaling matrices, an iteration takes about 10 ms in either `ConicForm`."""
_SECOND_START = {"static_regularization_constant": 1e-7, "dynamic_regularization_enable": False}
"""The settings with which a retry starts again if Clarabel cannot take a first step. That happens where each
entry holds many moments, as after a Fourier transform: rounding gives some pivots the wrong sign, and
Clarabel replaces those by tiny ones, which overflow the factor. Ten times its usual shift keeps such pivots
few. It costs digits on a large SDP, so a first solve fails instead, and another solver gets its turn."""

# Clarabel's primal is the SOS side. Any other status leaves an iterate that is worth checking.
_RAYS = {
    "PrimalInfeasible": Claim.UNBOUNDED,
    "AlmostPrimalInfeasible": Claim.UNBOUNDED,
    "DualInfeasible": Claim.INFEASIBLE,
    "AlmostDualInfeasible": Claim.INFEASIBLE,
}


def missing() -> str | None:
    return import_failure("clarabel", "", "the solver clarabel")


def solve(sdp: SDP, settings: Settings) -> Solution:
    _settings(settings, {})  # A bad option is refused before any work.
    shape = Shape.of(sdp)
    cost = clarabel_cost(shape)
    check_memory("clarabel", cost, sdp)
    # The reduced form has about half the fill. A retry takes the other, which rounds differently.
    reduced = not settings.precise and (shape.entries**2).sum() > _REDUCED_ENTRIES
    return guarded("clarabel", partial(_run, sdp, reduced, settings), sdp, cost, settings)


def _run(sdp: SDP, reduced: bool, settings: Settings, pace: Pace) -> Solution:
    """Solve with the first of Clarabel's settings under which it gets past its starting point."""
    form = ConicForm.of(sdp, reduced=reduced)
    if not all(form.matrix.shape):
        return form.without_solver("clarabel")
    for changes in [{}, _SECOND_START] if settings.precise else [{}]:
        try:
            with PANICS.held():
                answer = _answer(form, _settings(settings, changes), settings, pace)
        except Exception as error:
            if settings.options and not isinstance(error, MemoryError):
                raise InputError(f"clarabel refuses its options: {error}") from error
            raise
        except BaseException as panic:  # Rust panics when an eigenvalue routine meets a NaN.
            return Solution.blank(form.sdp, Claim.FAILED, "clarabel", str(panic))
        status = str(answer.status).replace("CallbackTerminated", "MaxTime")
        if status != "NumericalError" or answer.iterations > 1:
            x, s, z = np.array(answer.x), np.array(answer.s), np.array(answer.z)
            return form.solution(_RAYS.get(status, Claim.OPTIMAL), x, s, z, "clarabel", status)
    return Solution.blank(form.sdp, Claim.FAILED, "clarabel", status)


def _answer(form: ConicForm, chosen: Any, settings: Settings, pace: Pace) -> Any:
    import clarabel

    cones = [clarabel.ZeroConeT(len(form.solved.kept)), clarabel.NonnegativeConeT(form.scalars)]
    cones += map(clarabel.PSDTriangleConeT, form.sizes)
    quadratic = scipy.sparse.csc_array((len(form.cost),) * 2)

    def after_iteration(info: Any) -> bool:
        if settings.verbose:
            log.info(
                f"{info.iterations:3}  sos {form.value(info.cost_primal):+.8e}  "
                f"moment {form.value(info.cost_dual):+.8e}  "
                f"residuals {info.res_primal:.1e} {info.res_dual:.1e}  step {info.step_length:.2f}"
            )
        return pace.must_stop()

    solver = clarabel.DefaultSolver(quadratic, form.cost, form.matrix, form.right, cones, chosen)
    solver.print_to_buffer()
    solver.set_termination_callback(after_iteration)
    return solver.solve()


def _settings(settings: Settings, changes: Mapping[str, Any]) -> Any:
    """Clarabel's own settings, changed by relaxgen's defaults, by `changes`, and last by the user."""
    import clarabel

    native = clarabel.DefaultSettings()
    values = {name: getattr(native, name) for name in dir(native) if not name.startswith("_")}
    defaults = {name: value for name, value in values.items() if isinstance(value, int | float | str)}
    tolerance = settings.aim(_TOLERANCE, _PRECISE_TOLERANCE)
    defaults |= dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    defaults |= dict.fromkeys(("tol_infeas_abs", "tol_infeas_rel"), _RAY_TOLERANCE)
    # With its chordal decomposition, Clarabel has been seen to call a wrong value solved.
    defaults |= {"verbose": False, "chordal_decomposition_enable": False}
    # Refinement nearly doubles the time of an iteration, and seldom gains a digit on scaled data.
    defaults["iterative_refinement_enable"] = settings.precise
    defaults["equilibrate_enable"] = not settings.precise
    # Clarabel picks its own linear solver. With MKL's Pardiso, 179_goc__api ends in a numerical error.
    # Threads double the time on small blocks, and gain little on large ones, which suit QICS better.
    defaults["max_threads"] = 1
    for name, value in with_options("clarabel", {**defaults, **changes}, settings.options).items():
        setattr(native, name, value)
    return native
