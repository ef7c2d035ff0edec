"""The alternating direction method, for solutions of high rank and for many small blocks.

It is written as Douglas–Rachford splitting on V = S − X/σ. The positive and the negative part of V are S and
X/σ, so both are semidefinite. The step is M − S, where M is the moment matrix that minimises
c·y + σ/2·|M − (2S − V)|². Anderson's extrapolation speeds this fixed-point iteration up.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from relaxgen.backends.solvers.lowrank.iterate import Iterate, penalty_change
from relaxgen.backends.solvers.team import Team
from relaxgen.support.arrays import Floats

_STEPS = 20
"""Steps between two looks at the error and at σ."""
_FIRST_STEPS = (4, 6, 10, 14)
"""Fewer at first, while σ may be far off."""
_BALANCE = 4
"""The SOS side's residual counts so many times as much in the choice of σ, since it gives the bound."""
_LEAST_DRIFT = 1.9
"""A new σ discards the past steps. So changes are saved up until they come to this factor."""
_PERSISTENCE = 0.8
"""The exponent by which saved changes fade at each look."""
_SAFETY = 2.0
"""An extrapolation is undone if its step is longer than this multiple of the one before."""
_MEMORY = 10
"""How many past steps the extrapolation combines."""
_RIDGE = 1e-8
"""Keeps the extrapolation's weights bounded where past steps are nearly dependent."""


def admm_iterates(start: Iterate, team: Team, must_stop: Callable[[], bool]) -> Iterator[Iterate]:
    """An endless sequence. Once `must_stop` says so, the next iterate comes at once."""
    affine, space, penalty = start.affine, start.affine.space, start.penalty
    point = start.matrices - start.gram / penalty
    anderson, drift = _Anderson(len(point)), 1.0
    for steps in chain(_FIRST_STEPS, repeat(_STEPS)):
        for _ in range(steps):
            factors = [group.positive_factor(matrix) for group, matrix in space.split(point)]
            matrices = space.square(factors, np.empty_like(point))
            negative, behind = matrices - point, affine.b - matrices
            moments = affine.solve_normal(affine.coefficients_of(negative - behind) - affine.c / penalty)
            step = affine.subtract(behind, -moments)
            point = anderson.next(point, step)
            if must_stop():
                break
        iterate = Iterate(affine, factors, matrices, penalty * negative, None, penalty)
        # A residual that is spread over a large block often costs less as a shift of its eigenvalues.
        gram = affine.absorbed(iterate.gram)
        shifts = [group.depths(matrix) for group, matrix in space.split(gram)]
        yield max(iterate, replace(iterate, gram=gram, shifts=shifts), key=lambda each: each.bound)

        drift = drift**_PERSISTENCE * penalty_change(
            *iterate.residuals(_BALANCE * float(np.linalg.norm(step + iterate.miss)))
        )
        if not 1 / _LEAST_DRIFT < drift < _LEAST_DRIFT:
            penalty, drift = penalty * drift, 1.0
            point, anderson = matrices - iterate.gram / penalty, _Anderson(len(point))


class _Anderson:
    """Takes the combination of the last points whose steps combine to the shortest one."""

    def __init__(self, length: int) -> None:
        self._changes, self._moves = np.zeros((2, _MEMORY, length))
        """Differences of successive steps, and of the points that those lead to."""
        self._products = np.zeros((_MEMORY, _MEMORY))
        self._count = 0
        self._last: tuple[Floats, Floats, float] | None = None

    def next(self, point: Floats, step: Floats) -> Floats:
        plain, length = point + step, float(np.linalg.norm(step))
        last, self._last = self._last, (plain, step, length)
        if last is None:
            return plain
        if self._count and length > _SAFETY * last[2]:
            self._count, self._last = 0, None
            return last[0]
        slot, self._count = self._count % _MEMORY, self._count + 1
        self._changes[slot], self._moves[slot] = step - last[1], plain - last[0]
        changes, moves = self._changes[: self._count], self._moves[: self._count]
        used = len(changes)
        self._products[slot, :used] = self._products[:used, slot] = changes @ changes[slot]
        products = self._products[:used, :used]
        ridge = _RIDGE * (products.trace() + length**2) + 1e-300
        weights = np.linalg.solve(products + ridge * np.eye(used), changes @ step)
        extrapolated: Floats = plain - weights @ moves
        return extrapolated
