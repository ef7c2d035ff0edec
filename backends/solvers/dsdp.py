"""The program DSDP."""

from relaxgen.backends.solvers.options import with_options
from relaxgen.backends.solvers.process import Job, missing_program, solve_with_program
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.sdp.program import SDP, Solution

TAKES_EQUALITIES = False

# The penalty bounds the trace of the Gram blocks. With DSDP's own 1e10 they lose all accuracy
# when the moment side has no interior. Without r0, DSDP may guess a start that is infeasible.
_DEFAULTS = {"gaptol": 1e-9, "penalty": 1e6, "r0": -1.0, "maxit": 300, "print": 1}
_PRECISE = {"gaptol": 1e-10, "penalty": 1e4, "reuse": 0}
_KINDS = dict.fromkeys(("boundy", "zbar", "mu0", "rho", "pnormtol", "dobjmin"), 0.0)
_KINDS |= dict.fromkeys(("drho", "reuse", "bigM", "dloginfo", "dlogsummary"), 0)
"""Options that are passed on only when given, each with a value of its type."""


def missing() -> str | None:
    return missing_program("dsdp5", "dsdp")


def job(problem: str, answer: str, settings: Settings) -> Job:
    defaults = _DEFAULTS | (_PRECISE if settings.precise else {})
    defaults["gaptol"] = settings.aim(_DEFAULTS["gaptol"], _PRECISE["gaptol"])
    chosen = with_options("dsdp", _KINDS | defaults, settings.options)
    flags = [word for name in {**defaults, **settings.options} for word in (f"-{name}", str(chosen[name]))]
    return Job(["dsdp5", problem, "-save", answer, *flags])


def solve(sdp: SDP, settings: Settings) -> Solution:
    return solve_with_program(
        "dsdp", job, sdp, settings, ("DSDP Converged", "DSDP Terminated", "DSDP Dual", "DSDP Primal")
    )
