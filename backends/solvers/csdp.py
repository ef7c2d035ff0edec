"""The program CSDP."""

from relaxgen.backends.solvers.options import with_options
from relaxgen.backends.solvers.process import Job, missing_program, solve_with_program
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.errors import LimitError
from relaxgen.sdp.program import SDP, Solution

TAKES_EQUALITIES = False

_MOST_MOMENTS = 23_169
"""CSDP indexes the bytes of its dense Schur matrix with 32 bits."""

_DEFAULTS = {
    "axtol": 1e-9,
    "atytol": 1e-9,
    "objtol": 1e-9,
    "pinftol": 1e10,
    "dinftol": 1e10,
    "maxiter": 200,
    "minstepfrac": 0.9,
    "maxstepfrac": 0.97,
    "minstepp": 1e-8,
    "minstepd": 1e-8,
    "usexzgap": 1,
    "tweakgap": 0,
    "affine": 0,
    "printlevel": 1,
    "perturbobj": 1.0,
    "fastmode": 0,
}
_PRECISE = {"axtol": 1e-11, "objtol": 1e-10, "perturbobj": 0.0}


def missing() -> str | None:
    return missing_program("csdp", "coinor-csdp")


def job(problem: str, answer: str, settings: Settings) -> Job:
    defaults = _DEFAULTS | (_PRECISE if settings.precise else {})
    defaults |= {name: settings.aim(defaults[name], defaults[name]) for name in ("axtol", "atytol", "objtol")}
    chosen = with_options("csdp", defaults, settings.options)
    text = "".join(f"{name}={value}\n" for name, value in chosen.items())
    return Job(["csdp", problem, answer], {"param.csdp": text})


def solve(sdp: SDP, settings: Settings) -> Solution:
    if sdp.moment_count > _MOST_MOMENTS:
        raise LimitError(
            f"the SDP has {sdp.moment_count:,} moments, past csdp's limit of {_MOST_MOMENTS:,}; "
            "use --solver sdpa or clarabel"
        )
    return solve_with_program("csdp", job, sdp, settings, ("Success", "Partial Success", "Failure"))
