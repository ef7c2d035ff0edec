"""What every local solver is given: a `Program` with a start and bounds, in units that suit the start."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from relaxgen.results.points.nonlinear_program import Program
from relaxgen.support.arrays import Bools, Floats, sum_by

ITERATIONS = 300
"""The most that any solver takes. A run that converges nearly always does so within a third of these."""


class LocalProblem:
    """A program in u = x / sizes, with each polynomial divided by its largest term at those sizes.

    The objective is divided by `unit` if that is less. A solver returns its last u and whether it converged,
    and stops early once `overdue`.
    """

    def __init__(
        self,
        program: Program,
        x: Floats,
        bounds: tuple[Floats, Floats],
        sizes: Floats,
        unit: float,
        overdue: Callable[[], bool],
    ) -> None:
        self.program, self._sizes, self.overdue = program, sizes, overdue
        self.start, self.lower, self.upper = x / sizes, bounds[0] / sizes, bounds[1] / sizes
        self.free = self.lower < self.upper
        scales, pattern = program.polynomials.largest(sizes), program.jacobian
        scales[0] = np.clip(unit, 1e-8 * scales[0], scales[0])
        self._weights = weights = 1 / scales
        self.constraints: Bools = sum_by(pattern.rows, self.free[pattern.columns], len(scales)) > 0
        """(polynomials,) those that hold a free variable. A solver leaves out the others."""
        self.constraints[0] = False
        self.equalities: Bools = self.constraints & program.equalities
        # Solvers ask for the objective and the constraints apart, at the same point.
        self.values = _remembered(lambda u: program.polynomials(u * sizes) * weights)
        self.jacobian = _remembered(lambda u: program.slopes(u * sizes, weights) * sizes[pattern.columns])

    @property
    def is_overdetermined(self) -> bool:
        """Whether there are as many equalities as free variables, or more, so that some may be redundant."""
        return bool(self.equalities.sum() >= self.free.sum())

    def hessian(self, u: Floats, multipliers: Floats) -> Floats:
        """The entries of `program.hessian` for this weighted sum of the polynomials."""
        hessian = self.program.hessian
        sizes: Floats = self._sizes[hessian.rows] * self._sizes[hessian.columns]
        values: Floats = sizes * hessian(u * self._sizes, self._weights * multipliers)
        return values


def _remembered(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """The function, which keeps its last result."""
    by_bytes = lru_cache(1)(lambda data: function(np.frombuffer(data)))
    return lambda u: by_bytes(u.tobytes())
