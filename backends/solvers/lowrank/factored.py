"""The augmented Lagrangian method on S = R·Rᵀ, after Burer and Monteiro.

Each iteration minimises ⟨X, S⟩ + σ/2·|Q(S − b)|² over R, roughly. The gradient is 2·G·R with
G = X + σ·Q(S − b), and G becomes the next X. Every G satisfies the SOS identity, and lacks only
semidefiniteness. Its negative eigenvectors then become new columns of R.
"""

from collections.abc import Callable, Iterator

import numpy as np

from relaxgen.backends.solvers.lowrank.affine import Affine
from relaxgen.backends.solvers.lowrank.iterate import Iterate, penalty_change
from relaxgen.backends.solvers.lowrank.lbfgs import descend
from relaxgen.backends.solvers.lowrank.ranks import RankStep
from relaxgen.support.arrays import Floats, offsets

_LEAST_STEPS = 6
"""Steps on R in one iteration. The gradient falls quickly at first, while weight is still to move between
minimisers of nearly equal value."""
_MOST_STEPS = 50
"""After so many, a new X and new columns gain more than further steps."""
_REDUCTION = 0.03
"""The steps end when the gradient has fallen to this share of its largest."""
_SINGLE_RESIDUAL = 1e-5
"""Above this relative residual, the steps are taken in single precision, at twice the speed."""


def factored_iterates(start: Iterate, must_stop: Callable[[], bool]) -> Iterator[Iterate]:
    """An endless sequence. Once `must_stop` says so, the next iterate comes at once."""
    affine, space, penalty = start.affine, start.affine.space, start.penalty
    rank_steps = [RankStep(group) for group in space.groups]

    def with_new_ranks(factors: list[Floats], gram: Floats) -> tuple[list[Floats], list[Floats]]:
        parts = zip(rank_steps, factors, space.parts, strict=True)
        found = [step(factor, gram[part], penalty) for step, factor, part in parts]
        return [factor for factor, _ in found], [depths for _, depths in found]

    offset, gram, precision = -affine.project(affine.b.copy()), affine.onto_identity(start.gram.copy()), "f4"
    factors, _ = with_new_ranks(start.factors, gram + penalty * start.miss)
    while True:
        factors = _minimise(affine, factors, (gram / penalty + offset).astype(precision), must_stop)
        matrices = space.square(factors, np.empty_like(gram))
        gram = gram + penalty * affine.project(matrices.copy(), offset)
        following, depths = with_new_ranks(factors, gram)
        yield (iterate := Iterate(affine, factors, matrices, gram, depths, penalty))

        factors = following
        primal, dual = iterate.residuals(space.square(factors, np.empty_like(gram)) - matrices)
        penalty *= penalty_change(primal, dual)
        precision = "f4" if min(primal, dual) > _SINGLE_RESIDUAL else "f8"


def _minimise(
    affine: Affine, factors: list[Floats], offset: Floats, must_stop: Callable[[], bool]
) -> list[Floats]:
    """Better factors, for G/σ = Q·S + offset. The work is done in the offset's precision."""
    space, vector = affine.space, np.empty_like(offset)
    ends = offsets(np.array([factor.size for factor in factors])).tolist()

    def split(point: Floats) -> list[Floats]:
        return [point[ends[k] : ends[k + 1]].reshape(factor.shape) for k, factor in enumerate(factors)]

    def gradient_at(point: Floats) -> Floats:
        parts = split(point)
        return _joined(space.times(affine.project(space.square(parts, vector), offset), parts))

    point, largest = _joined(factors).astype(offset.dtype), 0.0
    curvature = max(float((factor**2).sum(axis=1).max()) for factor in factors) + float(np.abs(offset).max())
    for count, step in enumerate(descend(gradient_at, point, 1 / (curvature or 1))):
        point, largest = step.point, max(largest, step.steepness)
        is_flat = count >= _LEAST_STEPS and step.steepness < _REDUCTION * largest
        if is_flat or count >= _MOST_STEPS or must_stop():
            break
    return split(point.astype(float))


def _joined(parts: list[Floats]) -> Floats:
    return np.concatenate([part.ravel() for part in parts])
