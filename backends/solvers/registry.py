"""The table of solvers."""

import importlib
from typing import TYPE_CHECKING, cast

from relaxgen.errors import InputError, MissingDependencyError

if TYPE_CHECKING:
    from relaxgen.backends.solvers.protocol import Solver

SOLVERS = {
    "clarabel": "relaxgen.backends.solvers.clarabel",
    "interior": "relaxgen.backends.solvers.interior",
    "lowrank": "relaxgen.backends.solvers.lowrank",
    "qics": "relaxgen.backends.solvers.qics",
    "mosek": "relaxgen.backends.solvers.mosek",
    "sdpa-python": "relaxgen.backends.solvers.sdpa_python",
    "scs": "relaxgen.backends.solvers.scs",
    "sdpa": "relaxgen.backends.solvers.sdpa",
    "csdp": "relaxgen.backends.solvers.csdp",
    "dsdp": "relaxgen.backends.solvers.dsdp",
    "sdpa-gmp": "relaxgen.backends.solvers.sdpa_gmp",
}
COMMAND = "command"
"""The solver that runs `--solver-command`. It is not in the table, since it is nothing without one."""


def solver_module(name: str) -> "Solver":
    """The solver of this name, whether or not it can run on this machine."""
    if name == COMMAND:
        return cast("Solver", importlib.import_module("relaxgen.backends.solvers.command"))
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
