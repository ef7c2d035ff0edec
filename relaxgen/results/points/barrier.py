"""A sparse primal-dual barrier method for a local minimum, after Chen and Goldfarb (Math. Program. 2006).

With a slack for each inequality, the problem is min f(v) subject to c(v) = 0 and bounds. Newton's method
descends on f − μ·Σ log(distance to a bound) + ρ·‖c‖₂ while μ falls. The penalty puts −‖c‖/ρ on the diagonal
of the constraints in Newton's system. So dependent equalities, and linearisations that contradict each
other, are met in least squares, and there is no separate phase to restore feasibility.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from relaxgen.results.points.local_problem import ITERATIONS, LocalProblem
from relaxgen.results.points.polynomials import ROUNDING
from relaxgen.support.arrays import Floats, Ints, sum_by

_FIRST_BARRIER = 1e-3
"""Small, so that a good start is not pushed away. Each polynomial's largest term is about 1."""
_LAST_BARRIER = 1e-11
"""The objective ends about this far above the minimum for each active inequality."""
_ACCURACY = 1e-8
"""Of the conditions for a minimum. Complementarity is met a hundred times as closely."""
_ACCEPTABLE = 1e-6
"""A run that ends this close to them has converged too."""
_PUSH = 1e-3
"""The start is moved this far inside its bounds."""
_LEAST_PENALTY = 1e4
"""With a smaller ρ, the objective draws early iterates to where no feasible point is near."""
_PENALTY_MARGIN = 100
"""ρ tends to this many times the multipliers' norm, so that a full step leaves 1% of the residual."""
_LARGEST_PENALTY = 1e14
"""A larger ρ means that the run is stuck at an infeasible point."""
_LEAST_SHIFT = 1e-9
"""Always added to the Hessian, since Newton's system is factored without pivoting."""
_LEAST_SIGMA = 1e-13
"""The same for the constraints. It is this small since a grid's limits have multipliers of 1e5."""
_DIVERGED = 1e12
"""Iterates this large follow a direction in which the objective is unbounded."""
_TRIALS = 20
"""Of one line search."""
_SHORT = 0.02
"""If the line search cuts a step to this share, the next one is damped by a larger shift."""
_EXCURSION = 1000
"""A step that lowers only the objective may raise the residual to this many times μ, or double it."""
_PATIENCE = 15
"""A run has stalled if so many iterations gain nothing on as many before."""
_STEP_WORK = 1500
"""The fixed cost of one factorisation and step, in the units of `Program.work`."""

_Solve = Callable[[Floats, Floats], tuple[Floats, Floats]]


def barrier(local: LocalProblem) -> tuple[Floats, bool]:
    """The last iterate, and whether it converged."""
    problem = _Standard(local)
    run, error = _Run(problem), np.inf
    for _ in range(ITERATIONS):
        error = run.update_barrier()
        if error <= _ACCURACY or run.is_hopeless or local.overdue() or not run.step():
            break
    return problem.vector(run.v), bool(error <= _ACCEPTABLE)


class _Run:
    """The iterate v, with multipliers y for the constraints and z for the bounds."""

    def __init__(self, problem: "_Standard") -> None:
        self._problem, self._newton = problem, _Newton(problem)
        self._mu, self._rho, self.v = _FIRST_BARRIER, _LEAST_PENALTY, problem.first()
        self._y, self._z = np.zeros(problem.height), np.minimum(1, self._mu / problem.gaps(self.v))
        self._y[problem.inequalities] = self._z[problem.slack_sides]
        self._filter: list[tuple[float, float]] = []
        """‖c‖ and the barrier function at each iterate since μ last fell."""
        self._history: list[tuple[float, float]] = []
        """The error and f at the same iterates."""

    def update_barrier(self) -> float:
        """Lower μ if its problem is solved, and give the error in the conditions for a minimum."""
        problem, y, z = self._problem, self._y, self._z
        (value, c), (gradient, slopes) = problem.values(self.v), problem.derivatives(self.v)
        unit = max(1, (np.abs(y).sum() + z.sum()) / (100 * (len(y) + len(z) + 1)))
        dual = np.abs(gradient - problem.pull(slopes, y) - problem.spread(z)).max() / unit
        residual, products = max(dual, np.abs(c).max(initial=0)), problem.gaps(self.v) * z
        while self._mu > _LAST_BARRIER:
            if not max(residual, np.abs(products - self._mu).max(initial=0) / unit) < 10 * self._mu:
                break
            self._mu, self._filter, self._history = max(_LAST_BARRIER, self._mu**1.5), [], []
        error = float(max(residual, 100 * products.max(initial=0) / unit))
        self._history.append((error, value))
        return error

    @property
    def is_hopeless(self) -> bool:
        errors, values = np.transpose(self._history[-2 * _PATIENCE :])
        if not (np.isfinite(errors[-1]) and np.abs(self.v).max() < _DIVERGED):
            return True
        return self._rho > _LARGEST_PENALTY or bool(
            len(errors) == 2 * _PATIENCE
            and errors[_PATIENCE:].min() > 0.9 * errors[:_PATIENCE].min()
            and np.ptp(values[_PATIENCE:]) <= _ACCEPTABLE * max(1, abs(values[0]))
        )

    def step(self) -> bool:
        """Take one step of Newton's method, if its system can be factored."""
        problem, v, y, z, mu = self._problem, self.v, self._y, self._z, self._mu
        c, (gradient, slopes), gaps = problem.values(v)[1], problem.derivatives(v), problem.gaps(v)
        sigma, diagonal = float(np.linalg.norm(c)) / self._rho, sum_by(problem.sides, z / gaps, len(v))
        if not (solve := self._newton.factor(problem.curvature(v, y), slopes, diagonal, sigma)):
            return False
        gradient = gradient - problem.spread(mu / gaps)
        step, change = solve(problem.pull(slopes, y) - gradient, -c - sigma * y)
        widening, share = problem.signs * step[problem.sides], max(0.99, 1 - mu)
        longest = _longest(gaps, widening, share)
        self.v, length = self._line_search(step, longest, gradient, slopes, solve)
        if length < _SHORT * longest:
            self._newton.damp()
        growth, central = (mu - z * widening) / gaps - z, mu / problem.gaps(self.v)
        self._y = y + length * change
        self._z = (z + _longest(z, growth, share) * growth).clip(1e-10 * central, 1e10 * central)
        # A step that the bounds cut short says little about the multipliers, so it hardly raises ρ.
        wanted = max(_PENALTY_MARGIN * float(np.linalg.norm(self._y)), _LEAST_PENALTY)
        self._rho = min(max(wanted, self._rho / 2), (1 + 3 * length) * self._rho)
        return True

    def _line_search(
        self, step: Floats, length: float, gradient: Floats, slopes: Floats, solve: _Solve
    ) -> tuple[Floats, float]:
        """The next iterate and the step's length. A refused step is bent to follow the constraints.

        A trial passes if it lowers the penalty function, or if no earlier iterate beats it in both the
        residual and the barrier function.
        """
        problem, v, rho, bend = self._problem, self.v, self._rho, None
        (norm, cost, c), margins = self._standing(v), problem.gaps(v + length * step) / 2
        self._filter.append((norm, cost))
        (norms, costs), noise = np.transpose(self._filter), ROUNDING * (abs(cost) + rho)
        slope = min(0, gradient @ step + rho * (np.linalg.norm(c + problem.push(slopes, step)) - norm))
        for _ in range(_TRIALS):
            trial = v + length * step
            if bend is not None:
                bent = trial + length**2 * bend
                trial = (
                    bent if (problem.gaps(bent) >= np.minimum(margins, problem.gaps(v) / 2)).all() else trial
                )
            trial = problem.with_slacks_raised(trial)
            new_norm, new_cost, reached = self._standing(trial)
            descends = new_cost + rho * new_norm <= cost + rho * norm + 1e-4 * length * slope + noise
            is_new = (new_norm < (1 - length / 100) * norms) | (new_cost < costs - 1e-5 * norms - noise)
            if descends or (is_new.all() and new_norm <= max(2 * norm, _EXCURSION * self._mu)):
                return trial, length
            if bend is None and len(c) and np.isfinite(new_norm):
                bend = solve(np.zeros(len(v)), c + problem.push(slopes, trial - v) - reached)[0] / length**2
            else:
                length /= 2
        return v, 0.0

    def _standing(self, v: Floats) -> tuple[float, float, Floats]:
        """‖c‖, the barrier function, and c."""
        value, c = self._problem.values(v)
        return float(np.linalg.norm(c)), value - self._mu * np.log(self._problem.gaps(v)).sum(), c


def _longest(positive: Floats, change: Floats, share: float) -> float:
    """The longest step, up to 1, that uses at most this share of each positive value."""
    return share / max(share, float((-change / positive).max(initial=0)))


class _Standard:
    """A program in v, which holds the free variables and then a slack for each inequality.

    Bound k says that `signs[k]·v[sides[k]]` is at least some limit. The Jacobian of c has its entries
    at `rows` and `columns`, and the upper triangle of the Hessian at `bent`.
    """

    def __init__(self, local: LocalProblem) -> None:
        self.local, program, free, constraints = local, local.program, local.free, local.constraints
        self.inequalities = np.flatnonzero(~program.equalities[constraints])
        self._count, self.height = int(free.sum()), int(constraints.sum())
        self.width = self._count + len(self.inequalities)
        self._lower = np.append(local.lower[free], np.zeros(len(self.inequalities)))
        self._upper = np.append(local.upper[free], np.full(len(self.inequalities), np.inf))
        limits = np.append(-self._upper, self._lower)
        finite = np.flatnonzero(np.isfinite(limits))
        self.sides, self._limits = finite % self.width, limits[finite]
        self.signs = np.where(finite < self.width, -1, 1)
        self.slack_sides = self.sides >= self._count
        jacobian, hessian, place = program.jacobian, program.hessian, np.cumsum(free) - 1
        self._entries = np.flatnonzero(free[jacobian.columns] & constraints[jacobian.rows])
        self._own = np.flatnonzero(free[jacobian.columns] & (jacobian.rows == 0))
        self._own_columns = place[jacobian.columns[self._own]]
        self.rows = np.append((np.cumsum(constraints) - 1)[jacobian.rows[self._entries]], self.inequalities)
        self.columns = np.append(place[jacobian.columns[self._entries]], np.arange(self._count, self.width))
        self._bends = np.flatnonzero(free[hessian.rows] & free[hessian.columns])
        self.bent = place[hessian.rows[self._bends]], place[hessian.columns[self._bends]]

    def first(self) -> Floats:
        v = np.append(self.local.start[self.local.free], np.zeros(len(self.inequalities)))
        margins = _PUSH * np.minimum(1, self._upper - self._lower)
        return self.with_slacks_raised(v.clip(self._lower + margins, self._upper - margins))

    def vector(self, v: Floats) -> Floats:
        u = self.local.start.copy()
        u[self.local.free] = v[: self._count]
        return u

    def with_slacks_raised(self, v: Floats) -> Floats:
        """With no slack below the value of its inequality, which lowers the barrier and the penalty alike."""
        values = self.local.values(self.vector(v))[self.local.constraints][self.inequalities]
        return np.append(v[: self._count], np.maximum(v[self._count :], values))

    def gaps(self, v: Floats) -> Floats:
        """(bounds,) the distance to each."""
        gaps: Floats = self.signs * v[self.sides] - self._limits
        return gaps

    def spread(self, weights: Floats) -> Floats:
        """The gradient of the weighted sum of the `gaps`."""
        return sum_by(self.sides, self.signs * weights, self.width)

    def values(self, v: Floats) -> tuple[float, Floats]:
        """f and c."""
        values = self.local.values(self.vector(v))
        c = values[self.local.constraints]
        c[self.inequalities] -= v[self._count :]
        return float(values[0]), c

    def derivatives(self, v: Floats) -> tuple[Floats, Floats]:
        """The gradient of f, and the entries of the Jacobian J of c."""
        slopes = self.local.jacobian(self.vector(v))
        gradient = sum_by(self._own_columns, slopes[self._own], self.width)
        return gradient, np.append(slopes[self._entries], -np.ones(len(self.inequalities)))

    def curvature(self, v: Floats, y: Floats) -> Floats:
        """The entries of the Hessian of f − y·c."""
        multipliers = np.zeros(len(self.local.constraints))
        multipliers[0], multipliers[self.local.constraints] = 1, -y
        return self.local.hessian(self.vector(v), multipliers)[self._bends]

    def push(self, slopes: Floats, step: Floats) -> Floats:
        """J·step"""
        return sum_by(self.rows, slopes * step[self.columns], self.height)

    def pull(self, slopes: Floats, y: Floats) -> Floats:
        """Jᵀ·y"""
        return sum_by(self.columns, slopes * y[self.rows], self.width)


class _Newton:
    """Factors [[H + D + shift, Jᵀ], [J, −σ]], with the least shift for which its steps descend.

    SuperLU keeps to the diagonal here, so that its pivots are those of L·D·Lᵀ and show the inertia.
    """

    def __init__(self, problem: _Standard) -> None:
        self._program, self._width = problem.local.program, problem.width
        self._size, self._shift = problem.width + problem.height, 0.0
        self._is_off_diagonal = problem.bent[0] != problem.bent[1]
        left = np.append(problem.bent[0][self._is_off_diagonal], problem.columns)
        right = np.append(problem.bent[1][self._is_off_diagonal], problem.width + problem.rows)
        self._on_diagonal, every = problem.bent[0][~self._is_off_diagonal], np.arange(self._size)
        rows, columns = np.concatenate([left, right, every]), np.concatenate([right, left, every])
        dominant = sparse.csc_array((np.where(rows == columns, len(rows), 1.0), (rows, columns)))
        self._places: Ints = _factored(dominant, "MMD_AT_PLUS_A").perm_c
        numbered = np.arange(len(rows)) + 1.0
        self._matrix = sparse.csc_array((numbered, (self._places[rows], self._places[columns])))
        self._sources = self._matrix.data.astype(np.int64) - 1

    def damp(self) -> None:
        self._shift = max(30 * self._shift, 1e-5)

    def factor(self, bends: Floats, slopes: Floats, diagonal: Floats, sigma: float) -> _Solve | None:
        """A function from the two right-hand sides to the changes of v and of y. None if no shift helps."""
        outer = np.append(bends[self._is_off_diagonal], slopes)
        diagonal = diagonal + sum_by(self._on_diagonal, bends[~self._is_off_diagonal], self._width)
        lower = np.full(self._size - self._width, -max(sigma, _LEAST_SIGMA))
        self._shift = max(self._shift / 3, _LEAST_SHIFT)
        while self._shift < _DIVERGED:
            self._matrix.data = np.concatenate([outer, outer, diagonal + self._shift, lower])[self._sources]
            with suppress(RuntimeError):  # A pivot is zero.
                factors = _factored(self._matrix, "NATURAL")
                self._program.work += _STEP_WORK + factors.nnz // 4
                if (factors.U.diagonal() > 0).sum() == self._width:
                    return partial(self._solve, factors)
            self._shift *= 8 if self._shift > 1e-5 else 50
        return None

    def _solve(self, factors: Any, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        target = np.empty(self._size)
        target[self._places] = np.append(first, second)
        solution = factors.solve(target)
        for _ in range(2):  # Iterative refinement makes up for the small pivots.
            solution += factors.solve(target - self._matrix @ solution)
        solution = solution[self._places]
        return solution[: self._width], -solution[self._width :]


def _factored(matrix: sparse.csc_array, order: str) -> Any:
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, order, diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
