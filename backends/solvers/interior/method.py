"""Mehrotra's and Gondzio's correctors on the homogeneous self-dual embedding, with proximal terms.

With moments y, moment blocks S, Gram blocks and multipliers X, and scalars τ and κ, the embedding is

    A·y + τ·C = S,    Aᵀ·X = τ·c,    κ + c·y + C·X = 0,    and X, S, τ and κ in their cones.

Each iterate is divided by its τ. So it tends to an optimum if there is one, and otherwise grows into a ray.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from relaxgen.backends.solvers.interior.cones import Scaling
from relaxgen.backends.solvers.interior.fronts import Weights
from relaxgen.backends.solvers.interior.program import Program
from relaxgen.backends.solvers.interior.schur import Schur
from relaxgen.backends.solvers.team import Team
from relaxgen.support.arrays import Floats, Solve

VECTORS_HELD = 32
"""About how many vectors an iteration holds at once."""

_GRAM_START = 16.0
"""X starts at so many times the identity, and S at the identity. A start below the optimal X costs dozens of
iterations, as on grids with short lines, and one above it only a few."""
_STEP_SHARE = 0.95
"""Of the way to the boundary of the cones."""
_TAU_SHARE = 0.999
"""The most that τ may lose in the search for that boundary, which divides by what is left."""
_CENTRALISERS = 2
"""The most of Gondzio's correctors in one iteration. They save a third of the iterations on a grid."""
_LEAST_PRODUCT = 0.3
"""They raise the eigenvalues of X·S to this share of their mean."""
_LONG_STEP = 0.9
"""A direction that allows this step is corrected no further."""
_LEAST_DELTA = 1e-12
"""Where δ, the weight of the proximal terms, starts."""
_LARGEST_DELTA = 1e-5
"""With more, X would move too slowly to converge."""
_DELTA_RISE = 100
"""The most by which δ grows in one iteration. It must catch up with the rounding error at once."""
_DELTA_FALL = 10
"""The most by which it shrinks."""
_SHIFT = 1e-13
"""The weight of a proximal term on y, which gives a pivot to a moment that no block holds."""
_NOTICEABLE = 1e-3
"""δ changes once a direction misses its equations by this share of the gap, a few iterations before the
miss would stop the method."""
_DELTA_PER_MU = 1e-4
"""What μ adds to the δ of the equalities. Where they leave the blocks no interior, meeting them at once
would give multipliers of thousands, which take hundreds of iterations to shrink again."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point with τ = 1, and how far it is from an optimum."""

    moments: Floats
    gram: Floats
    moment_residual: Floats
    """C + A·y − S"""
    sos_residual: Floats
    """c − Aᵀ·X"""
    gap: float
    """X·S"""
    step: float
    """The length of the step that led here."""


class _Direction(NamedTuple):
    """A Newton direction less `tau` times the iterate, which is what remains after the division by τ."""

    moments: Floats
    gram: Floats
    """Scaled, as is the next."""
    slack: Floats
    tau: float = 0.0
    kappa: float = 0.0


def iterates(program: Program, schur: Schur, team: Team) -> Iterator[Iterate]:
    """The method's iterates, until rounding error prevents a step."""
    scaling, equalities, blocks = Scaling(program, team, _GRAM_START), program.equalities, program.blocks
    moments, slack = np.zeros(len(program.cost)), scaling.state.centres / _GRAM_START**0.5
    multipliers, degree = slack[equalities].copy(), int(program.sdp.block_sizes.sum()) + 1
    tau, kappa, delta, step = 1.0, _GRAM_START, _LEAST_DELTA, 0.0
    firsts, deltas = blocks.first_element[:-1], np.full(len(blocks.sizes), delta)
    while True:
        gram = scaling.unscaled(scaling.state.centres)
        gram[equalities] = multipliers
        moment_residual = program.constants + program.matrix @ moments - slack
        sos_residual = program.cost - program.adjoint @ gram
        gap = np.dot(scaling.state.values, scaling.state.values)
        yield (point := Iterate(moments, gram, moment_residual, sos_residual, gap, step))

        mu = (gap + kappa) / degree
        scaling.relax_equalities(deltas, _DELTA_PER_MU * min(1, mu * tau**2 / _GRAM_START))
        stiff = scaling.stiff()
        schur.factor(Weights(scaling.state.frames, scaling.state.damping, stiff, np.zeros(0), _SHIFT), team)
        newton = _Newton(program, partial(schur.solve, team=team), scaling, point, kappa)
        direction, step, share = newton.best_direction(mu)
        del newton  # It holds a dozen vectors.
        gram_step = scaling.unscaled(direction.gram)
        slack_step = share * moment_residual + program.matrix @ direction.moments
        slack_step += np.repeat(deltas * stiff, blocks.sizes**2) * gram_step
        slack_step[equalities] = 0

        # The proximal term makes a direction miss the first equation, in proportion to δ. Rounding error
        # makes it miss the second, in proportion to the largest weight, 1/δ. So δ moves to balance the two.
        damped = deltas @ np.add.reduceat(np.abs(gram_step * gram), firsts)
        rounded = np.abs(program.adjoint @ gram_step - share * sos_residual) @ np.maximum(1, np.abs(moments))
        if max(damped, rounded) > _NOTICEABLE * gap:
            change = np.clip(np.sqrt(rounded / damped), 1 / _DELTA_FALL, _DELTA_RISE)
            delta = np.clip(change * delta, _LEAST_DELTA, _LARGEST_DELTA)
        deltas = delta / np.maximum.reduceat(np.abs(gram), firsts).clip(1)  # A large block moves further.

        growth = 1 + step * direction.tau
        length = step / growth
        if not (np.isfinite(rounded) and scaling.move(length, direction.gram, direction.slack, deltas)):
            return
        moments, slack = moments + length * direction.moments, slack + length * slack_step
        multipliers = multipliers + length * gram_step[equalities]
        tau, kappa = tau * growth, (kappa + step * direction.kappa) / growth


class _Newton:
    """The Newton equations at one iterate, whose Schur complement has been factored.

    A direction takes a share η of each residual away, and its scaled steps of X and S add up to a given
    matrix. It is linear in the step of τ, so the part for that is found once.
    """

    def __init__(
        self, program: Program, inverse: Solve, scaling: Scaling, point: Iterate, kappa: float
    ) -> None:
        self._program, self._inverse, self._scaling = program, inverse, scaling
        self._point, self._kappa, self._centres = point, kappa, scaling.state.centres
        self._residual = scaling.scaled(point.moment_residual)
        self._affine, self._per_tau = self._solve(1, -self._centres, -2 * self._centres)
        self._curvature = max(kappa, point.gap + kappa - self._on_residuals(self._per_tau))

    def best_direction(self, mu: float) -> tuple[_Direction, float, float]:
        """The direction, the step to take along it, and the share of the residuals that it removes."""
        predicted = self._with_tau(self._affine, 1, -self._point.gap, -self._kappa)
        centring = (1 - min(1, self._longest_step(predicted))) ** 3
        along = predicted.tau * self._centres
        total = self._scaling.corrector(centring * mu, predicted.gram + along, predicted.slack + along)
        wanted = centring * mu - self._kappa - predicted.tau * predicted.kappa
        direction = self._direction(1 - centring, total, wanted)
        longest = self._longest_step(direction)
        for _ in range(_CENTRALISERS):
            if longest > _LONG_STEP:
                break
            aim = min(1, 1.5 * longest + 0.2)  # A somewhat longer step is within a corrector's reach.
            corrected = self._centralised(direction, aim, (1 - aim * (1 - centring)) * mu)
            if not (reach := self._longest_step(corrected)) > longest:
                break
            direction, longest = corrected, reach
        return direction, min(1, _STEP_SHARE * longest), 1 - centring + direction.tau

    def _centralised(self, direction: _Direction, step: float, mu: float) -> _Direction:
        """Corrected for the few eigenvalues of X·S that so long a step would leave far below their mean μ."""
        start = (1 + step * direction.tau) * self._centres
        ends = start + step * direction.gram, start + step * direction.slack
        change = self._direction(0, self._scaling.centraliser(_LEAST_PRODUCT * mu, *ends), 0)
        return _Direction(*map(operator.add, direction, change))

    def _direction(self, share: float, total: Floats, wanted: float) -> _Direction:
        return self._with_tau(self._solve(share, total)[0], share, np.dot(self._centres, total), wanted)

    def _longest_step(self, direction: _Direction) -> float:
        """To the boundary of the cones, or a little past a full step."""
        longest = 1 / max(_STEP_SHARE, -direction.tau / _TAU_SHARE, -direction.kappa / self._kappa)
        length = longest / (1 + longest * direction.tau)
        for step in (direction.gram, direction.slack):
            length = self._scaling.longest_step(step, length)
        return length / (1 - length * direction.tau)

    def _solve(self, share: float, *totals: Floats) -> list[_Direction]:
        """For each sum of the scaled steps, the direction with a fixed τ."""
        program, scaling, damping = self._program, self._scaling, self._scaling.state.damping
        wanted = [total - share * self._residual for total in totals]
        sides = np.array([program.adjoint @ scaling.unscaled(damping * each) for each in wanted])
        steps = self._inverse(sides - share * self._point.sos_residual)
        grams = [
            damping * (each - scaling.scaled(program.matrix @ step))
            for each, step in zip(wanted, steps, strict=True)
        ]
        return [
            _Direction(step, gram, total - gram)
            for step, gram, total in zip(steps, grams, totals, strict=True)
        ]

    def _with_tau(self, fixed: _Direction, share: float, gap_step: float, wanted: float) -> _Direction:
        """Add the steps of τ and κ that meet the third equation, and κ·Δτ + Δκ = wanted."""
        excess = wanted + gap_step + share * (self._point.gap + self._kappa) + self._on_residuals(fixed)
        tau = excess / self._curvature
        moments, gram, slack = (
            own + tau * more for own, more in zip(fixed[:3], self._per_tau[:3], strict=True)
        )
        return _Direction(moments, gram, slack, tau, wanted - self._kappa * tau)

    def _on_residuals(self, direction: _Direction) -> float:
        return float(self._residual @ direction.gram + self._point.sos_residual @ direction.moments)
