"""Newton's method onto the constraints.

A solver leaves violations near its tolerance. Where a constraint is degenerate, as x² ≤ 0 is, a
point that uses that slack lies far outside and beats the true minimum. So every point is moved
until its violations are rounding errors.
"""

import numpy as np
from scipy import sparse

from relaxgen.results.points.nonlinear_program import Program
from relaxgen.support.arrays import Bools, Floats, sum_by
from relaxgen.support.deadline import time_left

COARSE_RANK = 1e-8
"""Smaller singular values count as zero, so that rounding error in redundant equalities moves nothing."""
FINE_RANK = 1e-12
"""The same where residuals are known far better than to rounding error of the variables."""
_NOISE = 1e-15
"""A residual within this share of its terms' sizes, a few roundings, is left alone."""
_STEPS = 120
"""At a zero of multiplicity k a step covers 1/k of the distance, so for k = 2 rounding error is 50 away."""
_PROGRESS = 0.95
"""A step makes progress if it shrinks the distance by this factor."""
_PATIENCE = 5
"""The method gives up after this many steps in a row without progress."""
_CLOSE = 1e-4
"""Within this distance the constraints are all but linear, and only finding the active ones is left."""
_ARRIVED = 1e-14
"""A step, relative to the variables' sizes, that is rounding error."""
_EXTRA_STEPS = 2
"""So many more are taken after that, for a constraint whose own terms are as small as the step."""
_NEAR = 1e-10
"""Where the steps stall farther out than this, no check can pass."""
_DENSE_ELEMENTS = 10_000
"""A matrix this small is solved faster than a sparse one is set up."""
_GRACE = 0.7
"""The seconds past the deadline for which a point is still finished, since its solve is lost otherwise."""


def project(
    program: Program,
    x: Floats,
    lower: Floats,
    upper: Floats,
    rank_cut: float = COARSE_RANK,
    stall: float = _NEAR,
) -> Floats | None:
    """A vector near x that meets the constraints and these bounds, or None if none is found.

    `stall` is the largest distance at which the method may cease to make progress.
    """
    free, held, pinned = lower < upper, program.equalities, np.zeros(len(x), bool)
    best, least, waited, extra = None, np.inf, 0, 0
    record, met = np.inf, np.append(held, pinned)
    for _ in range(_STEPS):
        tangents = _Tangents(program, x, free)
        missed = program.violations(tangents.values) > tangents.noise
        worst = np.abs(tangents.distances * missed).max()
        if not np.isfinite(worst):
            break
        # A step that runs into a new limit is set back, but has learnt where it may not go.
        if worst < _CLOSE and (np.append(missed, pinned) & ~met).any():
            record, met = np.inf, met | np.append(missed, pinned)
        waited, record = 0 if worst < _PROGRESS * record else waited + 1, min(record, worst)
        if worst < least:
            best, least = x, worst
        if (
            worst == 0
            or extra > _EXTRA_STEPS
            or waited == _PATIENCE
            or not free.any()
            or time_left() < -_GRACE
        ):
            break
        # A limit that a step has crossed is held from then on, for as long as it stays close.
        held = program.equalities | missed | (held & (tangents.distances < np.sqrt(worst)))
        step = tangents.step(held, pinned, -tangents.values * missed, rank_cut)
        extra += np.abs(step).max() <= _ARRIVED
        moved = x + tangents.sizes * step / max(1, np.abs(step).max())
        x = moved.clip(lower, upper)
        pinned = (pinned | (x != moved)) & (waited != _PATIENCE - 2)
    return best if least <= (stall if waited else _NEAR) else None


def uncertainty(program: Program, x: Floats, lower: Floats, upper: Floats) -> float:
    """How far from x the constraints could lie, relative to its size, for all that their residuals show.

    It is large where the gradients of the binding constraints nearly vanish or are nearly dependent.
    """
    tangents = _Tangents(program, x, lower < upper)
    binding = program.equalities | (tangents.values <= 2 * tangents.noise)
    binding[0] = False
    errors = tangents.noise * np.random.default_rng(0).uniform(-1, 1, len(binding)) - tangents.values
    return float(np.abs(tangents.step(binding, (x == lower) | (x == upper), errors, FINE_RANK)).max())


class _Tangents:
    """The constraints linearised at x, with each free variable in units of its size."""

    def __init__(self, program: Program, x: Floats, free: Bools) -> None:
        polynomials, self._program = program.polynomials, program
        self.sizes = np.maximum(1, np.abs(x)) * free
        self.values, self.noise = polynomials(x), _NOISE * polynomials.magnitudes(x)
        self._slopes = program.slopes(x, np.ones(polynomials.count)) * self.sizes[program.jacobian.columns]
        norms = np.sqrt(sum_by(program.jacobian.rows, self._slopes**2, polynomials.count))
        self.distances = self.values / np.where(norms > 0, norms, program.coefficient_sizes)
        """(polynomials,) to the plane on which each vanishes."""

    def step(self, held: Bools, pinned: Bools, changes: Floats, rank_cut: float) -> Floats:
        """The shortest step that changes the held polynomials by these amounts, in least squares."""
        jacobian, height, width = self._program.jacobian, int(held.sum()), len(self.sizes)
        entries = np.flatnonzero(held[jacobian.rows] & ~pinned[jacobian.columns] & (self._slopes != 0))
        rows, columns = (np.cumsum(held) - 1)[jacobian.rows[entries]], jacobian.columns[entries]
        norms = np.sqrt(sum_by(rows, self._slopes[entries] ** 2, height))
        norms[norms == 0] = np.inf
        values, target = self._slopes[entries] / norms[rows], changes[held] / norms
        if not (len(values) and np.isfinite(values).all() and np.isfinite(target).all()):
            return np.zeros(width)
        if height * width <= _DENSE_ELEMENTS:
            dense = np.zeros((height, width))
            dense[rows, columns] = values
            return np.linalg.lstsq(dense, target, rank_cut)[0]
        from scipy.sparse.linalg import splu

        # Tikhonov's regularisation, written so that the condition number is 1/rank_cut and not its square.
        matrix = sparse.csr_array((values, (rows, columns)), shape=(height, width))
        blocks = [
            [rank_cut * sparse.eye_array(width), matrix.T],
            [matrix, -rank_cut * sparse.eye_array(height)],
        ]
        try:
            factors = splu(sparse.block_array(blocks, format="csc"))
        except RuntimeError:  # It is singular to rounding error.
            return np.zeros(width)
        # One solve magnifies a singular value σ far below the cut by σ/cut². A second makes the cut sharp.
        reached = matrix @ factors.solve(np.append(np.zeros(width), target))[:width]
        solution: Floats = factors.solve(np.append(np.zeros(width), reached))[:width]
        return solution
