"""A pair of iterates of the two sides, and how far they are from an optimum."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relaxgen.backends.solvers.lowrank.affine import Affine
from relaxgen.backends.solvers.lowrank.blocks import LARGE, definite
from relaxgen.support.arrays import Floats

_MARGIN = 1.02
"""The first shift that is tried is this multiple of the estimate, which is from below."""
_DAMPING = 0.4
"""The ratio of the residuals goes as about 1/σ², so an exponent above 1/2 would overshoot."""
_LARGEST_CHANGE = 2.0
"""Of σ at once, since the residuals jump about from one iteration to the next."""
_LARGEST_GROWTH = 1e3
"""Of |S| over |b|. For a moment matrix with a unit diagonal it is at most the root of the rows."""
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Iterate:
    """Vectors of `Space`, in the scaling of `Affine`. The values and the error are in the SDP's own units."""

    affine: Affine
    factors: list[Floats]
    """R, for each group."""
    matrices: Floats
    """S = R·Rᵀ, which is semidefinite but only nearly made of moments."""
    gram: Floats
    """X, before the shifts."""
    shifts: list[Floats] | None
    """For each group, an estimate from below of what makes X semidefinite. None if X is so already."""
    penalty: float
    """σ"""

    @cached_property
    def moments(self) -> Floats:
        return self.affine.nearest_moments(self.matrices - self.affine.b)

    @cached_property
    def miss(self) -> Floats:
        """Q(S − b), the distance of S from the moment matrices."""
        return self.affine.subtract(self.matrices - self.affine.b, self.moments)

    @cached_property
    def value(self) -> float:
        """The objective at the moments."""
        return self._in_units(float(self.affine.c @ self.moments))

    @cached_property
    def bound(self) -> float:
        """The bound of the SOS side, which holds where no moment is above 1 in size."""
        affine = self.affine
        gram = self.gram if self.shifts is None else affine.space.shifted(self.gram, self.shifts)
        return self._in_units(-affine.b @ gram - np.abs(affine.coefficients_of(gram) - affine.c).sum())

    @cached_property
    def error(self) -> float:
        """The relative gap, plus the most that the moments can have gained by missing their constraints."""
        space, miss, gram = self.affine.space, self.miss, self.gram
        gained = np.abs(miss[space.rows]) @ np.abs(gram[space.rows])
        for group, part in zip(space.groups, space.parts, strict=True):
            if group.diagonal.shape[1] == 1:
                gained += np.maximum(miss[part] - self.matrices[part], 0) @ np.abs(gram[part])
            else:
                gained += np.linalg.norm(miss[part]) * np.linalg.norm(gram[part])
        gained *= self.affine.objective_scale
        return float(abs(self.value - self.bound) + gained) / max(1, min(abs(self.value), abs(self.bound)))

    @property
    def rank(self) -> int:
        return max((factor.shape[2] for factor in self.factors), default=0)

    @property
    def runaway(self) -> float:
        """Above 1 where S is far larger than the data, as that of an unbounded SDP becomes."""
        return float(np.linalg.norm(self.matrices) / (_LARGEST_GROWTH * (1 + np.linalg.norm(self.affine.b))))

    def residuals(self, move: float) -> tuple[float, float]:
        """The relative residuals of the moment side and of the SOS side, where that is σ·move."""
        norm = np.linalg.norm
        # An S that grows without end must not excuse its miss.
        primal = norm(self.miss) / (1 + norm(self.matrices) / max(1, self.runaway))
        return float(primal), float(self.penalty * move / (1 + norm(self.gram)))

    def verified(self) -> "Iterate":
        """With an X that is semidefinite."""
        if self.shifts is None:
            return self
        space = self.affine.space
        shifts = [
            np.array([definite(group, self.gram[part], _MARGIN * shift[0], 2)[0]])
            if group.diagonal.shape[1] > LARGE
            else shift
            for group, part, shift in zip(space.groups, space.parts, self.shifts, strict=True)
        ]
        return replace(self, gram=space.shifted(self.gram, shifts), shifts=None)

    def _in_units(self, value: float) -> float:
        return float(self.affine.sdp.objective[0] + self.affine.objective_scale * value)


def penalty_change(primal: float, dual: float) -> float:
    """The factor for σ that draws the relative residuals together. A higher σ favours the moment side's."""
    ratio = (primal + _EPSILON) / (dual + _EPSILON)
    return float(np.clip(ratio**_DAMPING, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE))
