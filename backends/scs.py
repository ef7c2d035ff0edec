"""SCS, a first-order solver: less accurate than the others, but it needs little memory."""

import importlib.util
from contextlib import redirect_stdout
from typing import Any

from relaxgen.backends.conic import ConicForm
from relaxgen.backends.solver import LogLines, Settings, literal
from relaxgen.errors import InputError
from relaxgen.extras import install_advice, require
from relaxgen.sdp.program import SDP, Claim, Solution

TAKES_EQUALITIES = True


def missing() -> str | None:
    return None if importlib.util.find_spec("scs") else f"scs is not installed: {install_advice('scs')}"


def solve(sdp: SDP, settings: Settings) -> Solution:
    scs = require("scs", "scs", "the solver scs")
    form = ConicForm.of(sdp, by_rows=True)
    if not all(form.matrix.shape):
        return form.without_solver("scs")
    tolerance = 1e-10 if settings.precise else 1e-8
    chosen: dict[str, Any] = {"eps_abs": tolerance, "eps_rel": tolerance, "eps_infeas": 1e-10}
    chosen["verbose"] = settings.verbose
    if settings.time_limit is not None:
        chosen["time_limit_secs"] = max(float(settings.time_limit), 1e-9)  # To SCS, 0 is no limit.
    chosen |= {name: literal(value) for name, value in settings.options.items()}
    data = {"A": form.matrix, "b": form.right, "c": form.cost}
    cones = {"z": sdp.moment_count, "l": form.scalars, "s": form.sizes}
    with redirect_stdout(LogLines(settings.verbose)):
        try:
            solver = scs.SCS(data, cones, **chosen)
        except (TypeError, ValueError, OverflowError, ImportError) as error:
            if not settings.options:
                return Solution.blank(sdp, Claim.FAILED, "scs", str(error))
            raise InputError(f"scs refuses its options ({', '.join(settings.options)}): {error}") from error
        answer = solver.solve()
    status = answer["info"]["status_val"]
    if status == scs.SIGINT:  # SCS has its own handler while it runs.
        raise KeyboardInterrupt
    # SCS's primal is the SOS side. Any other status leaves an iterate that is worth checking, or NaN.
    rays = dict.fromkeys((scs.INFEASIBLE, scs.INFEASIBLE_INACCURATE), Claim.UNBOUNDED)
    rays |= dict.fromkeys((scs.UNBOUNDED, scs.UNBOUNDED_INACCURATE), Claim.INFEASIBLE)
    claim = rays.get(status, Claim.OPTIMAL)
    return form.solution(claim, answer["x"], answer["s"], answer["y"], "scs", answer["info"]["status"])
