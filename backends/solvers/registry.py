"""The table of solvers."""

import importlib
from typing import TYPE_CHECKING, cast

from relaxgen.errors import InputError, MissingDependencyError

if TYPE_CHECKING:
    from relaxgen.backends.solvers.protocol import Solver

SOLVERS = (
    *("clarabel", "interior", "lowrank", "qics", "mosek", "sdpa-python", "scs"),
    *("sdpa", "csdp", "dsdp", "sdpa-gmp"),
)
"""Each is the module of its name, with an underscore for a hyphen."""
COMMAND = "command"
"""The solver that runs `--solver-command`. It is not in `SOLVERS`, since it is nothing without one."""


def solver_module(name: str) -> "Solver":
    """The solver of this name, whether or not it can run on this machine."""
    if name not in (*SOLVERS, COMMAND):
        raise InputError(f"there is no solver '{name}'; the solvers are {', '.join(SOLVERS)}")
    return cast("Solver", importlib.import_module(f"{__package__}.{name.replace('-', '_')}"))


def get_solver(name: str) -> "Solver":
    """The solver of this name, ready to run."""
    solver = solver_module(name)
    if advice := solver.missing():
        raise MissingDependencyError(advice)
    return solver


def availability() -> dict[str, str | None]:
    """For each solver, one line on how to get it, or None if it is here."""
    return {name: solver_module(name).missing() for name in SOLVERS}
