"""The table of solvers."""

import importlib
from typing import TYPE_CHECKING, cast

from relaxgen.errors import InputError, MissingDependencyError

if TYPE_CHECKING:
    from relaxgen.backends.solver import Solver

SOLVERS = {
    "clarabel": "relaxgen.backends.clarabel",
    "mosek": "relaxgen.backends.mosek",
    "sdpa-python": "relaxgen.backends.sdpa_python",
    "scs": "relaxgen.backends.scs",
    "sdpa": "relaxgen.backends.sdpa",
    "csdp": "relaxgen.backends.csdp",
    "dsdp": "relaxgen.backends.dsdp",
}


def solver_module(name: str) -> "Solver":
    """The solver of this name, whether or not it can run on this machine."""
    if name not in SOLVERS:
        raise InputError(f"there is no solver '{name}'; the solvers are {', '.join(SOLVERS)}")
    return cast("Solver", importlib.import_module(SOLVERS[name]))


def get_solver(name: str) -> "Solver":
    """The solver of this name, ready to run."""
    solver = solver_module(name)
    if advice := solver.missing():
        raise MissingDependencyError(advice)
    return solver


def availability() -> dict[str, str | None]:
    """For each solver, one line on how to get it, or None if it is here."""
    return {name: solver_module(name).missing() for name in SOLVERS}
