"""Local minimisation of a `Program`: by SLSQP if it is small, and otherwise by a barrier method."""

import importlib.util
import sys
from collections.abc import Callable
from functools import cached_property

import numpy as np

from relaxgen.errors import warn
from relaxgen.results.points.barrier import barrier
from relaxgen.results.points.ipopt import Ipopt
from relaxgen.results.points.nonlinear_program import Program, Scaled
from relaxgen.results.points.slsqp import slsqp
from relaxgen.support.arrays import Bools, Floats, sum_by
from relaxgen.support.deadline import time_left
from relaxgen.support.extras import import_failure

_SMALL_WORK = 3e5
"""Up to this many variables² × (variables + constraints), SLSQP's steps are the fastest."""
_LARGE = 1000
"""With more variables, Ipopt saves more time than loading it takes."""
_LOAD_SECONDS = 1
"""What loading Ipopt takes. It cannot be interrupted."""
_ITERATIONS = 300
"""A run that converges nearly always does so within a third of these."""
_RANK_CUT = 1e-6
"""Scaled equalities count as dependent if their Jacobian has a singular value below this."""
_SLACK = 1e-7
"""Dependent equalities are widened by this, which is ten times the solvers' tolerance."""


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
        changes = self._is_small(free) or (has_ipopt() and not self._has_changed and free.sum() <= _LARGE)
        self._has_changed = True
        return bool(changes)

    def minimise(
        self, x: Floats, lower: Floats, upper: Floats, sizes: Floats, unit: float = np.inf
    ) -> tuple[Floats, bool]:
        """Where the solver ends, which need not be feasible, and whether it converged.

        Tolerances are relative to `sizes` for the variables, and to each polynomial's largest term at
        those sizes, or for the objective to `unit` if that is less.
        """
        program, free = self.program, lower < upper
        if not free.any():
            return x, False
        scales = program.polynomials.largest(sizes)
        scales[0] = np.clip(unit, 1e-8 * scales[0], scales[0])
        scaled = Scaled(program, sizes, 1 / scales, self._overdue)
        binding = sum_by(program.jacobian.rows, free[program.jacobian.columns], len(scales)) > 0
        binding[0] = False
        run = self._run_small if self._is_small(free) else self._run_sparse
        found, converged = run(scaled, x / sizes, (lower / sizes, upper / sizes), binding)
        end: Floats = (found * sizes).clip(lower, upper)
        return (end, converged) if np.isfinite(end).all() else (x, False)

    def _is_small(self, free: Bools) -> bool:
        return not self._has_changed and self._fits_slsqp(free)

    def _fits_slsqp(self, free: Bools) -> bool:
        count = int(free.sum())
        return count**2 * (count + self.program.polynomials.count) <= _SMALL_WORK

    def _run_small(
        self, scaled: Scaled, start: Floats, bounds: tuple[Floats, Floats], binding: Bools
    ) -> tuple[Floats, bool]:
        free, equalities = bounds[0] < bounds[1], (self.program.equalities & binding)[1:]
        # SLSQP wants independent equalities, and fewer than variables. Others get a little slack.
        for slack in (0, _SLACK) if equalities.sum() < free.sum() else (_SLACK,):
            limits = np.where(binding[1:], -slack, -np.inf), np.where(equalities, slack, np.inf)
            found, converged = slsqp(scaled, start, bounds, limits, _ITERATIONS)
            if converged or scaled.overdue() or not equalities.any():
                break
            if _are_independent(scaled, found, equalities, free):
                break
        return found, converged

    def _run_sparse(
        self, scaled: Scaled, start: Floats, bounds: tuple[Floats, Floats], binding: Bools
    ) -> tuple[Floats, bool]:
        free = bounds[0] < bounds[1]
        suits_ipopt = free.sum() > _LARGE or (self._has_changed and not self._fits_slsqp(free))
        has_time = "casadi" in sys.modules or time_left() > _LOAD_SECONDS
        # With as many equalities as variables, some are redundant, and Ipopt refuses or crawls.
        has_freedom = (self.program.equalities & binding).sum() < free.sum()
        if suits_ipopt and has_time and has_freedom and self._ipopt:
            found, converged = self._ipopt.minimise(scaled, start, bounds, binding)
            if converged or scaled.overdue():
                return found, converged
        return barrier(scaled, start, bounds, binding, _ITERATIONS)

    @cached_property
    def _ipopt(self) -> Ipopt | None:
        if not has_ipopt():
            return None
        if failure := import_failure("casadi", "local", "refining a point with Ipopt"):
            warn(f"{failure}; relaxgen's own method serves")
            return None
        return Ipopt(self.program, _ITERATIONS)


def _are_independent(scaled: Scaled, u: Floats, equalities: Bools, free: Bools) -> bool:
    """Whether these constraints have independent gradients in the free variables, so slack cannot help."""
    matrix = scaled.dense_jacobian(u)[1:][equalities][:, free]
    return bool(np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix, _RANK_CUT) == len(matrix))
