"""Local minimisation of a `Program`: by SLSQP if it is small, and otherwise by a barrier method."""

import importlib.util
import sys
from collections.abc import Callable
from functools import cached_property

import numpy as np

from relaxgen.errors import warn
from relaxgen.results.points.barrier import barrier
from relaxgen.results.points.ipopt import Ipopt
from relaxgen.results.points.local_problem import LocalProblem
from relaxgen.results.points.nonlinear_program import Program
from relaxgen.results.points.slsqp import slsqp
from relaxgen.support.arrays import Bools, Floats
from relaxgen.support.deadline import time_left
from relaxgen.support.extras import import_failure

_SMALL_WORK = 3e5
"""Up to this many variables² × (variables + constraints), SLSQP's steps are the fastest."""
_LARGE = 1000
"""With more variables, Ipopt saves more time than loading it takes."""
_LOAD_SECONDS = 1
"""What loading Ipopt takes. It cannot be interrupted."""


def has_ipopt() -> bool:
    return importlib.util.find_spec("casadi") is not None


class LocalSolver:
    """Built once for a program, and run from any number of starts. A run is broken off once `overdue`."""

    def __init__(self, program: Program, overdue: Callable[[], bool] = lambda: False) -> None:
        self.program, self._overdue, self._has_changed = program, overdue, False

    def change(self) -> bool:
        """Use the method for the next larger size from now on, and say whether that is a change.

        It copes better with a start far from the constraints.
        """
        free = self.program.lower < self.program.upper
        changes = not self._has_changed and (self._is_small(free) or (has_ipopt() and free.sum() <= _LARGE))
        self._has_changed = True
        return bool(changes)

    def minimise(
        self, x: Floats, lower: Floats, upper: Floats, sizes: Floats, unit: float = np.inf
    ) -> tuple[Floats, bool]:
        """Where the solver ends, which need not be feasible, and whether it converged.

        Tolerances are relative to `sizes` for the variables, and to each polynomial's largest term at
        those sizes, or for the objective to `unit` if that is less.
        """
        if not (lower < upper).any():
            return x, False
        found, converged = self._run(
            LocalProblem(self.program, x, (lower, upper), sizes, unit, self._overdue)
        )
        end: Floats = (found * sizes).clip(lower, upper)
        return (end, converged) if np.isfinite(end).all() else (x, False)

    def _run(self, problem: LocalProblem) -> tuple[Floats, bool]:
        is_small = self._is_small(problem.free)
        if is_small and not self._has_changed:
            return slsqp(problem)
        suits_ipopt = problem.free.sum() > _LARGE or (self._has_changed and not is_small)
        has_time = "casadi" in sys.modules or time_left() > _LOAD_SECONDS
        # On an overdetermined problem, Ipopt refuses or crawls.
        if suits_ipopt and has_time and not problem.is_overdetermined and self._ipopt:
            found, converged = self._ipopt.minimise(problem)
            if converged or problem.overdue():
                return found, converged
        return barrier(problem)

    def _is_small(self, free: Bools) -> bool:
        count = int(free.sum())
        return count**2 * (count + self.program.polynomials.count) <= _SMALL_WORK

    @cached_property
    def _ipopt(self) -> Ipopt | None:
        if not has_ipopt():
            return None
        if failure := import_failure("casadi", "local", "refining a point with Ipopt"):
            warn(f"{failure}; relaxgen's own method serves")
            return None
        return Ipopt(self.program)
