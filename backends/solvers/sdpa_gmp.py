"""SDPA in multiple precision: the package sdpa-multiprecision, or else the program sdpa_gmp.

The SDP goes in and the answer comes out in doubles. Only the iterations between them are more precise.
"""

import shutil
from typing import Any

import numpy as np

from relaxgen.backends.solvers.options import with_options
from relaxgen.backends.solvers.process import Job, solve_with_program
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.backends.solvers.sdpa_python import solve_with_package
from relaxgen.formats.sdp.sdpa import GMP_NUMBERS, GMP_PARAMETERS, parameter_file
from relaxgen.sdp.cost import Shape
from relaxgen.sdp.program import SDP, Solution
from relaxgen.support.extras import import_failure, install_advice

TAKES_EQUALITIES = False
NAME = "sdpa-gmp"

_PROGRAM = "sdpa_gmp"
_ITERATIONS = 50
_PRODUCT_SECONDS = 1e-7
"""One multiplication and addition at 200 bits."""


def missing() -> str | None:
    if _has_package() or shutil.which(_PROGRAM):
        return None
    advice = install_advice("multiprecision")
    return f"the solver {NAME} needs sdpa-multiprecision, in place of any sdpa-python: {advice}"


def seconds(shape: Shape) -> float:
    """An estimate: each iteration factors a dense Schur complement, and multiplies some dense blocks."""
    blocks = 20 * shape.sizes**3 + (shape.block_moments * shape.sizes**2)
    products = shape.free_moments**3 / 6 + np.sum(blocks) + shape.terms * shape.block_moments.max(initial=0)
    return float(_ITERATIONS * _PRODUCT_SECONDS * products)


def job(problem: str, answer: str, settings: Settings) -> Job:
    text = parameter_file(_parameters(settings), GMP_NUMBERS)
    return Job([_PROGRAM, "-ds", problem, "-o", answer, "-p", "param.sdpa"], {"param.sdpa": text})


def solve(sdp: SDP, settings: Settings) -> Solution:
    if not _has_package():
        return solve_with_program(NAME, job, sdp, settings)
    chosen = _parameters(settings)
    chosen["mpfPrecision"] = chosen.pop("precision")
    return solve_with_package(NAME, sdp, chosen, settings)


def _parameters(settings: Settings) -> dict[str, Any]:
    return with_options(NAME, GMP_PARAMETERS, settings.options)


def _has_package() -> bool:
    """sdpa-python installs a module of the same name, which computes in doubles."""
    if import_failure("sdpap", "multiprecision", NAME):
        return False
    from sdpap.sdpacall.sdpacall import get_backend_info

    return bool(get_backend_info()["gmp"])
