"""Mehrotra's predictor and corrector on the homogeneous self-dual embedding, with proximal terms.

With moments y, moment blocks S, Gram blocks and multipliers X, and scalars τ and κ, the embedding is

    A·y + τ·C = S,    Aᵀ·X = τ·c,    κ + c·y + C·X = 0,    and X, S, τ and κ in their cones.

Each iterate is divided by its τ. So it tends to an optimum if there is one, and otherwise grows into a ray.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relaxgen.backends.solvers.interior.cones import Scaling
from relaxgen.backends.solvers.interior.fronts import Weights
from relaxgen.backends.solvers.interior.program import Program
from relaxgen.backends.solvers.interior.schur import Schur
from relaxgen.backends.solvers.interior.team import Team
from relaxgen.support.arrays import Floats

VECTORS_HELD = 32
"""About how many vectors an iteration holds at once."""

_STEP_SHARE = 0.95
"""Of the way to the boundary of the cones."""
_TAU_SHARE = 0.999
"""The most that τ may lose in the search for that boundary, which divides by what is left."""
_CORRECTORS = 3
"""The most in one iteration. Each starts from the one before, and they save a sixth of the iterations."""
_LONG_STEP = 0.9
"""A direction that allows this step is corrected no further."""
_LEAST_DELTA = 1e-12
"""Where δ, the weight of the proximal terms, starts."""
_LARGEST_DELTA = 1e-5
"""With more, X would move too slowly to converge."""
_SHIFT = 1e-13
"""The weight of a proximal term on y, which gives a pivot to a moment that no block holds."""
_NOTICEABLE = 1e-3
"""δ changes once a direction misses its equations by this share of the gap, a few iterations before the
miss would stop the method."""
_DELTA_PER_MU = 1e-3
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
    scaling, equalities = Scaling(program, team), program.equalities
    moments, slack = np.zeros(len(program.cost)), scaling.state.centres.copy()
    multipliers, degree = slack[equalities].copy(), int(program.sdp.block_sizes.sum()) + 1
    tau, kappa, delta, step = 1.0, 1.0, _LEAST_DELTA, 0.0
    while True:
        gram = scaling.unscaled(scaling.state.centres)
        gram[equalities] = multipliers
        moment_residual = program.constants + program.matrix @ moments - slack
        sos_residual = program.cost - program.adjoint @ gram
        gap = np.dot(scaling.state.values, scaling.state.values)
        yield (point := Iterate(moments, gram, moment_residual, sos_residual, gap, step))

        mu = (gap + kappa) / degree
        scaling.relax_equalities(delta + _DELTA_PER_MU * min(1, mu * tau**2))
        stiff = scaling.stiff()
        schur.factor(Weights(scaling.state.frames, scaling.state.damping, stiff, np.zeros(0), _SHIFT), team)
        direction, step, share = _Newton(program, schur, scaling, point, kappa).best_direction(mu)
        gram_step = scaling.unscaled(direction.gram)
        slack_step = share * moment_residual + program.matrix @ direction.moments
        slack_step += np.repeat(delta * stiff, program.blocks.sizes**2) * gram_step
        slack_step[equalities] = 0

        # The proximal term makes a direction miss the first equation, in proportion to δ. Rounding error
        # makes it miss the second, in proportion to the largest weight, 1/δ. So δ moves to balance the two.
        damped = delta * np.abs(gram_step) @ np.abs(gram)
        rounded = np.abs(program.adjoint @ gram_step - share * sos_residual) @ np.maximum(1, np.abs(moments))
        if max(damped, rounded) > _NOTICEABLE * gap:
            delta = np.clip(
                delta * np.clip(np.sqrt(rounded / damped), 0.1, 100), _LEAST_DELTA, _LARGEST_DELTA
            )

        growth = 1 + step * direction.tau
        length = step / growth
        if not (np.isfinite(rounded) and scaling.move(length, direction.gram, direction.slack, delta)):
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
        self, program: Program, schur: Schur, scaling: Scaling, point: Iterate, kappa: float
    ) -> None:
        self._program, self._schur, self._scaling = program, schur, scaling
        self._point, self._kappa, self._centres = point, kappa, scaling.state.centres
        self._residual = scaling.scaled(point.moment_residual)
        self._affine, self._per_tau = self._solve(1, -self._centres, -2 * self._centres)
        self._curvature = max(kappa, point.gap + kappa - self._on_residuals(self._per_tau))

    def best_direction(self, mu: float) -> tuple[_Direction, float, float]:
        """Mehrotra's direction, the step to take along it, and the share of the residuals that it removes."""
        direction = self._with_tau(self._affine, 1, -self._point.gap, -self._kappa)
        centring, longest = (1 - min(1, self._longest_step(direction))) ** 3, -1.0
        for _ in range(_CORRECTORS):
            corrected = self._corrector(direction, centring, mu)
            if (reach := self._longest_step(corrected)) > longest:
                direction, longest = corrected, reach
            if direction is not corrected or longest > _LONG_STEP:
                break
        return direction, float(np.clip(_STEP_SHARE * longest, 0, 1)), 1 - centring + direction.tau

    def _corrector(self, predicted: _Direction, centring: float, mu: float) -> _Direction:
        """Towards the central path at centring·μ, allowing for the second-order term of a direction."""
        along = predicted.tau * self._centres
        total = self._scaling.corrector(centring * mu, predicted.gram + along, predicted.slack + along)
        (fixed,) = self._solve(1 - centring, total)
        wanted = centring * mu - self._kappa - predicted.tau * predicted.kappa
        return self._with_tau(fixed, 1 - centring, np.dot(self._centres, total), wanted)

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
        steps = self._schur.solve(sides - share * self._point.sos_residual)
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
