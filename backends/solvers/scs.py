"""SCS, a first-order solver: less accurate than the others, but it needs little memory."""

import math
from functools import partial
from typing import Any

from relaxgen.backends.solvers.conic import ConicForm
from relaxgen.backends.solvers.isolation import Pace, in_worker
from relaxgen.backends.solvers.options import literal
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.errors import InputError
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.extras import import_failure

TAKES_EQUALITIES = True

_ITERATING_SHARE = 0.8
"""Of the time limit. SCS's clock leaves out its set-up."""

# SCS's primal is the SOS side. Any other status leaves an iterate that is worth checking, or NaN.
_RAYS = {"infeasible": Claim.UNBOUNDED, "unbounded": Claim.INFEASIBLE}


def missing() -> str | None:
    return import_failure("scs", "scs", "the solver scs")


def solve(sdp: SDP, settings: Settings) -> Solution:
    # SCS swallows a Ctrl-C that comes while it factors.
    return in_worker("scs", partial(_run, sdp, settings), sdp, settings)


def _run(sdp: SDP, settings: Settings, pace: Pace) -> Solution:
    from scs import SCS

    form = ConicForm.of(sdp, by_rows=True)
    if not all(form.matrix.shape):
        return form.without_solver("scs")
    tolerance = settings.aim(1e-8, 1e-10)
    options: dict[str, Any] = {"eps_abs": tolerance, "eps_rel": tolerance, "eps_infeas": 1e-10}
    options["verbose"] = settings.verbose
    if math.isfinite(seconds := _ITERATING_SHARE * pace.seconds_left()):
        options["time_limit_secs"] = min(max(seconds, 1e-9), 1e30)  # 0 would be no limit.
    options |= {name: literal(value) for name, value in settings.options.items()}
    data = {"A": form.matrix.astype(float), "b": form.right.astype(float), "c": form.cost.astype(float)}
    try:
        solver = SCS(data, {"z": sdp.moment_count, "l": form.scalars, "s": form.sizes}, **options)
    except (TypeError, ValueError, OverflowError, ImportError) as error:
        if settings.options:
            raise InputError(f"scs refuses its options ({', '.join(settings.options)}): {error}") from None
        return Solution.blank(sdp, Claim.FAILED, "scs", str(error))
    answer = solver.solve()
    status = str(answer["info"]["status"])
    claim = _RAYS.get(status.partition(" ")[0], Claim.OPTIMAL)
    return form.solution(claim, answer["x"], answer["s"], answer["y"], "scs", status)
