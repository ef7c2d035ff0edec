"""SciPy's SLSQP, which on a small problem ends before Ipopt has loaded."""

import warnings

import numpy as np

from relaxgen.results.points.local_problem import ITERATIONS, LocalProblem
from relaxgen.results.points.polynomials import CALL
from relaxgen.support.arrays import Floats

_ACCURACY = 1e-12
"""On the objective. Where that is flat at its minimum, the point has only half as many digits."""
_OPERATIONS_PER_WORK = 100
"""Of its dense algebra, as many as take one unit of `Program.work`."""
_SHORT_STEP = 5
"""A line search with this many trials has cut its step about a thousandfold."""
_PATIENCE = 4
"""After so many short steps in a row the run is stuck, as where no point is feasible, and is broken off."""
_RANK_CUT = 1e-6
"""Scaled equalities count as dependent if their Jacobian has a singular value below this."""
_SLACK = 1e-7
"""Dependent equalities are widened by this, which is ten times the solvers' tolerance."""
_ACTIVE = 1e-9
"""A scaled constraint or bound this close to its limit is active: SLSQP meets those to `_ACCURACY`."""
_LONGEST_SHARPENING = 1e-4
"""A longer Newton step than 100·√`_ACCURACY` means a wrong guess at the active constraints."""
_CONVERGED = (0, 8)
"""Its exit modes for success, and for a line search that rounding has stopped."""


class _BreakOff(Exception):
    pass


def slsqp(problem: LocalProblem) -> tuple[Floats, bool]:
    """The last iterate, and whether it converged.

    SLSQP wants independent equalities, and fewer than variables. Others get a little slack.
    """
    if not problem.is_overdetermined:
        found, converged = _run(problem, 0)
        if converged or problem.overdue() or not problem.equalities.any():
            return found, converged
        normals = _dense_jacobian(problem, found)[problem.equalities][:, problem.free]
        if np.isfinite(normals).all() and np.linalg.matrix_rank(normals, _RANK_CUT) == len(normals):
            return found, converged
    return _run(problem, _SLACK)


def _run(problem: LocalProblem, slack: float) -> tuple[Floats, bool]:
    """With each constraint widened by the slack, which makes two inequalities of an equality."""
    from scipy import optimize

    program, free, vector, last = problem.program, problem.free, problem.start.copy(), problem.start.copy()
    pattern, count, width = program.jacobian, program.polynomials.count, int(free.sum())
    entries = np.flatnonzero(free[pattern.columns])
    places = pattern.rows[entries] * width + (np.cumsum(free) - 1)[pattern.columns[entries]]
    exact = problem.equalities & (slack == 0)
    zero, above, below = map(
        np.flatnonzero, (exact, problem.constraints & ~exact, problem.equalities & ~exact)
    )
    rows, signs = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])
    trials = short_steps = 0

    def objective(u: Floats) -> float:
        nonlocal trials
        trials += 1
        program.work += CALL // 2 + len(program.polynomials.values)
        return float(values(u)[0])

    def values(u: Floats) -> Floats:
        vector[free] = u
        return problem.values(vector)

    def jacobian(u: Floats) -> Floats:
        vector[free] = u
        return np.bincount(places, problem.jacobian(vector)[entries], count * width).reshape(count, width)

    def gradient(u: Floats) -> Floats:
        nonlocal trials, short_steps
        last[free], short_steps, trials = u, short_steps + 1 if trials >= _SHORT_STEP else 0, 0
        program.work += width**2 * (width + len(zero) + len(rows)) // _OPERATIONS_PER_WORK
        if short_steps == _PATIENCE or problem.overdue():
            raise _BreakOff
        return np.array(jacobian(u)[0], float)

    constraints = [
        {"type": "eq", "fun": lambda u: values(u)[zero], "jac": lambda u: jacobian(u)[zero]},
        {
            "type": "ineq",
            "fun": lambda u: signs * values(u)[rows] + slack,
            "jac": lambda u: signs[:, None] * jacobian(u)[rows],
        },
    ]
    try:
        with warnings.catch_warnings(action="ignore"):
            result = optimize.minimize(
                objective,
                problem.start[free],
                method="SLSQP",
                jac=gradient,
                bounds=optimize.Bounds(problem.lower[free], problem.upper[free]),
                constraints=[each for each, some in zip(constraints, (zero, rows), strict=True) if len(some)],
                options={"maxiter": ITERATIONS, "ftol": _ACCURACY},
            )
    except _BreakOff:
        return last, False
    last[free] = result.x
    converged = result.status in _CONVERGED and bool(np.isfinite(last).all())
    return (_sharpened(problem, last, slack) if converged else last), converged


def _sharpened(problem: LocalProblem, u: Floats, slack: float) -> Floats:
    """A solution after one Newton step on its active constraints, which about doubles its digits."""
    values, hessian = problem.values(u), problem.program.hessian
    free = (problem.lower + _ACTIVE < u) & (u < problem.upper - _ACTIVE)
    to_limits = np.where(problem.equalities & (values >= 0), slack, -slack) - values
    active, slopes = problem.constraints & (np.abs(to_limits) < _ACTIVE), _dense_jacobian(problem, u)[:, free]
    if not (free.any() and np.isfinite(slopes).all()):
        return u
    gradient, normals, multipliers = slopes[0], slopes[active], np.eye(1, len(values))[0]
    multipliers[active] = np.linalg.lstsq(normals.T, -gradient, _ACTIVE)[0]
    bends = np.zeros((len(u), len(u)))
    bends[hessian.rows, hessian.columns] = bends[hessian.columns, hessian.rows] = problem.hessian(
        u, multipliers
    )
    system = np.block([[bends[np.ix_(free, free)], normals.T], [normals, np.zeros((len(normals),) * 2)]])
    target = np.append(-gradient - multipliers[active] @ normals, to_limits[active])
    if not np.isfinite(system).all():
        return u
    step, moved = np.linalg.lstsq(system, target, _ACTIVE)[0][: len(gradient)], u.copy()
    moved[free] += step
    return moved if np.abs(step).max() < _LONGEST_SHARPENING else u


def _dense_jacobian(problem: LocalProblem, u: Floats) -> Floats:
    """(polynomials, size)"""
    pattern, matrix = problem.program.jacobian, np.zeros((problem.program.polynomials.count, len(u)))
    matrix[pattern.rows, pattern.columns] = problem.jacobian(u)
    return matrix
