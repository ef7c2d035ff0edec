"""The program SDPA."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from relaxgen.backends.solvers.options import with_options
from relaxgen.backends.solvers.process import Job, missing_program, solve_with_program
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.errors import InputError
from relaxgen.formats.sdp.sdpa import PARAMETERS, parameter_file
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.program import SDP, Solution

TAKES_EQUALITIES = False

_PRECISE = {"epsilonStar": 1e-9, "lambdaStar": 100.0, "betaBar": 0.3, "gammaStar": 0.8}


def missing() -> str | None:
    return missing_program("sdpa", "sdpa")


def parameters(solver: str, settings: Settings) -> dict[str, Any]:
    """SDPA's parameters, and `numThreads`, which is 0 if it was not chosen."""
    defaults = {**PARAMETERS, **(_PRECISE if settings.precise else {}), "numThreads": 0}
    defaults["epsilonStar"] = settings.aim(PARAMETERS["epsilonStar"], _PRECISE["epsilonStar"])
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
    return solve_magnified("sdpa", partial(solve_with_program, "sdpa", job), sdp, settings)


def solve_magnified(
    solver: str, run: Callable[[SDP, Settings], Solution], sdp: SDP, settings: Settings
) -> Solution:
    """Solve with both sides' unknowns magnified: whatever its parameters, SDPA stops at a gap of 1e-6."""
    factor, chosen = 1024 if settings.precise else 64, parameters(solver, settings)
    for name, power in {"lambdaStar": 1, "epsilonDash": 1, "lowerBound": 2, "upperBound": 2}.items():
        chosen[name] *= factor**power
    columns = np.append(float(factor), np.ones(sdp.moment_count))
    entries = sdp.entries @ scipy.sparse.diags_array(columns)
    found = run(
        replace(sdp, entries=entries, objective=sdp.objective * columns * factor),
        replace(settings, options=chosen),
    )
    moments, gram = found.moments[1:] / factor, found.gram / factor
    return solution_of(sdp, moments, gram, found.multipliers, solver, found.message, found.claim)
