"""MOSEK, through its Python package. Solving needs a licence."""

import math
import threading
from typing import Any

import numpy as np

from relaxgen.backends.solvers.isolation import interruptibly
from relaxgen.backends.solvers.protocol import LogLines, Settings
from relaxgen.errors import InputError, MissingDependencyError
from relaxgen.formats.sdp.sos_form import SosForm
from relaxgen.formats.sdp.task import fill_task
from relaxgen.formats.solutions.jsol import CLAIMS
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.extras import import_failure, require

TAKES_EQUALITIES = True


def missing() -> str | None:
    if advice := import_failure("mosek", "mosek", "the solver mosek"):
        return advice
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return _licence_advice(error)
    return None


def solve(sdp: SDP, settings: Settings) -> Solution:
    mosek = require("mosek", "mosek", "the solver mosek")
    form, stop = SosForm(sdp), threading.Event()

    def run() -> Solution:
        with mosek.Task() as task:
            configure(task, settings)
            fill_task(task, form)
            task.set_Stream(mosek.streamtype.log, LogLines(settings.verbose).write)
            task.set_Progress(lambda _: int(stop.is_set()))
            try:
                task.optimize()
                return solution_in(task, form)
            except mosek.Error as error:
                if "licens" in str(error.errno) or "flexlm" in str(error.errno):
                    raise MissingDependencyError(_licence_advice(error)) from error
                return Solution.blank(sdp, Claim.FAILED, "mosek", _first_line(error))

    return interruptibly(run, stop)


def configure(task: Any, settings: Settings) -> None:
    """Set a task's parameters. An option is named as MSK_IPAR_NUM_THREADS, or as num_threads."""
    import mosek

    tolerance = settings.aim(1e-9, 1e-11)
    chosen: dict[str, Any] = {f"intpnt_co_tol_{name}": tolerance for name in ("pfeas", "dfeas", "rel_gap")}
    if math.isfinite(seconds := settings.seconds_left()):
        chosen["optimizer_max_time"] = min(seconds, 1e30)
    for name, value in [*chosen.items(), *settings.options.items()]:
        kinds = [kind for kind in "ids" if hasattr(getattr(mosek, f"{kind}param"), name.lower())]
        full = f"MSK_{kinds[0]}PAR_{name}" if kinds else name
        try:
            task.putparam(full.upper(), str(int(value) if isinstance(value, bool) else value))
        except mosek.Error as error:
            raise InputError(f"mosek refuses the option {name}={value}: {_first_line(error)}") from error


def solution_in(task: Any, form: SosForm) -> Solution:
    """The interior-point solution that a task holds."""
    import mosek

    interior = mosek.soltype.itr
    status = str(task.getsolsta(interior)).rpartition(".")[2]
    scalars = np.array(task.getxx(interior))
    triangles = np.concatenate([np.zeros(0), *(task.getbarxj(interior, j) for j in range(len(form.sizes)))])
    gram, multipliers = form.entries(scalars, triangles), scalars[form.counts[0] :]
    moments = np.array(task.gety(interior))
    return solution_of(form.sdp, moments, gram, multipliers, "mosek", status, CLAIMS.get(status))


def _first_line(error: Any) -> str:
    return str(error.msg or error.errno).strip().partition("\n")[0]


def _licence_advice(error: Any) -> str:
    cause = str(error.errno).rpartition(".err_")[2].replace("_", " ")
    return f"mosek has no valid licence ({cause}): put one in ~/mosek/mosek.lic, or set MOSEKLM_LICENSE_FILE"
