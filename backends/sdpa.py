"""The program SDPA."""

from typing import Any

from relaxgen.backends.process import Job, missing_program, solve_with_program
from relaxgen.backends.solver import Settings, with_options
from relaxgen.errors import InputError
from relaxgen.formats.sdpa import PARAMETERS, parameter_file
from relaxgen.sdp.program import SDP, Solution

TAKES_EQUALITIES = False

_PRECISE = {"epsilonStar": 1e-10, "epsilonDash": 1e-11, "lambdaStar": 1e4, "betaBar": 0.3, "gammaStar": 0.8}


def missing() -> str | None:
    return missing_program("sdpa", "sdpa")


def parameters(solver: str, settings: Settings) -> dict[str, Any]:
    """SDPA's parameters, and `numThreads`, which is 0 if it was not chosen."""
    defaults = {**PARAMETERS, **(_PRECISE if settings.precise else {}), "numThreads": 0}
    chosen = with_options(solver, defaults, settings.options)
    for name, value in chosen.items():
        if value < 0 and not name.endswith("Bound"):
            raise InputError(f"the {solver} option '{name}' cannot be negative")
    return chosen


def job(problem: str, answer: str, settings: Settings) -> Job:
    chosen = parameters("sdpa", settings)
    threads = ["-numThreads", str(count)] if (count := chosen.pop("numThreads")) else []
    arguments = ["sdpa", "-ds", problem, "-o", answer, "-p", "param.sdpa", *threads]
    return Job(arguments, {"param.sdpa": parameter_file(chosen)})


def solve(sdp: SDP, settings: Settings) -> Solution:
    return solve_with_program("sdpa", job, sdp, settings)
