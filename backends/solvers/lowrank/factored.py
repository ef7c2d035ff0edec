"""The augmented Lagrangian method on S = R·Rᵀ, after Burer and Monteiro.

Each iteration minimises ⟨X, S⟩ + σ/2·|Q(S − b)|² over R, roughly. The gradient is 2·G·R with
G = X + σ·Q(S − b), and G becomes the next X. Every G satisfies the SOS identity, and lacks only
semidefiniteness. Its negative eigenvectors then become new columns of R.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from relaxgen.backends.solvers.lowrank.affine import Affine
from relaxgen.backends.solvers.lowrank.gradient import Gradient
from relaxgen.backends.solvers.lowrank.iterate import Iterate, penalty_change
from relaxgen.backends.solvers.lowrank.lbfgs import descend
from relaxgen.backends.solvers.lowrank.ranks import Change, RankStep
from relaxgen.backends.solvers.team import Team
from relaxgen.support.arrays import Floats

_LEAST_STEPS = 6
"""Steps on R in one iteration. The gradient falls quickly at first, while weight is still to move between
minimisers of nearly equal value."""
_FIRST_STEPS = 40
"""The most steps at first, when a new X and new columns gain more than further steps."""
_MORE_STEPS = 6
"""Are allowed each time that the steps run out. A badly conditioned problem needs long runs."""
_MOST_STEPS = 400
_LONG_MEMORY = 10
"""How many past steps shape the next. Fewer take more steps, and more gain little."""
_SHORT_MEMORY = 4
"""The same where the factors are larger than the matrices, so that past steps cost more than a gradient."""
_REDUCTION = 0.03
"""The steps end when the gradient has fallen to this share of its largest."""
_PARTIAL_BALANCE = 10
"""With a partial block the SOS side's residual counts so many times as much in the choice of σ. The miss is
then only on the diagonal, and a lower σ lets the factor move along it."""
_SINGLE_RESIDUAL = 1e-5
"""Above this relative residual, the steps are taken in single precision, at twice the speed."""


def factored_iterates(start: Iterate, team: Team, must_stop: Callable[[], bool]) -> Iterator[Iterate]:
    """An endless sequence. Once `must_stop` says so, the next iterate comes at once."""
    affine, space, penalty = start.affine, start.affine.space, start.penalty
    rank_steps = [RankStep(group) for group in space.groups]

    def changes_of(factors: list[Floats], gram: Floats) -> list[Change]:
        parts = zip(rank_steps, factors, space.parts, strict=True)
        return [step(factor, gram[part], penalty) for step, factor, part in parts]

    offset, gram = -affine.project(affine.b.copy()), affine.onto_identity(start.gram.copy())
    changes, steps, precision = changes_of(start.factors, gram + penalty * start.miss), _FIRST_STEPS, "f4"
    while True:
        factors, fixed = [change.factor for change in changes], (gram / penalty + offset).astype(precision)
        factors, is_flat = _minimise(affine, factors, fixed, steps, team, must_stop)
        matrices = space.square(factors, np.empty_like(gram))
        gram = gram + penalty * affine.project(matrices.copy(), offset)
        changes = changes_of(factors, gram)
        iterate = Iterate(affine, factors, matrices, gram, [change.depths for change in changes], penalty)
        yield iterate

        primal, dual = iterate.residuals(math.hypot(*(change.distance for change in changes)))
        penalty *= penalty_change(primal, dual * (1 if affine.sdp.pattern is None else _PARTIAL_BALANCE))
        steps = steps if is_flat else min(steps + _MORE_STEPS, _MOST_STEPS)
        precision = "f4" if min(primal, dual) > _SINGLE_RESIDUAL else "f8"


def _minimise(
    affine: Affine,
    factors: list[Floats],
    offset: Floats,
    steps: int,
    team: Team,
    must_stop: Callable[[], bool],
) -> tuple[list[Floats], bool]:
    """Better factors for G/σ = Q·S + offset, in the offset's precision, and whether the steps sufficed."""
    gradient, largest = Gradient(affine, factors, offset, team), 0.0
    start = np.concatenate([factor.ravel() for factor in factors], dtype=offset.dtype)
    curvature = max(float((factor**2).sum(axis=1).max()) for factor in factors) + float(np.abs(offset).max())
    memory = _LONG_MEMORY if len(start) < len(offset) else _SHORT_MEMORY
    for count, (point, slope) in enumerate(descend(gradient, start, 1 / (curvature or 1), memory)):  # noqa: B007
        largest = max(largest, slope)
        is_flat = count >= _LEAST_STEPS and slope < _REDUCTION * largest
        if is_flat or count >= steps or must_stop():
            break
    return gradient.split(point.astype(float)), is_flat
