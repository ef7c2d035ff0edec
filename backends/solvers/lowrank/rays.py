"""Recognising an infeasible or unbounded SDP by the direction in which its iterates run away."""

import numpy as np

from relaxgen.backends.solvers.lowrank.affine import Affine
from relaxgen.backends.solvers.lowrank.blocks import LARGE
from relaxgen.backends.solvers.lowrank.iterate import Iterate
from relaxgen.support.arrays import Floats

_VIOLATION = 1e-9
"""How far a ray may leave the cones for each unit that it gains. A solution would need a norm above its
inverse, so a large optimum does not pass for a ray."""
_NOISE = 1e-7
"""A gain below this share of a direction's norm may be rounding error."""


def gram_ray(iterate: Iterate) -> Floats | None:
    """An X ⪰ 0 with Bᵀ·X = 0 and ⟨b, X⟩ < 0. The miss of the S nearest to the moment matrices is one."""
    affine, ray = iterate.affine, iterate.miss
    gain = -float(affine.b @ ray)
    if np.linalg.norm(ray) > _NOISE * np.linalg.norm(affine.b) and _is_ray(affine, ray, gain):
        return ray
    return None


def moment_ray(affine: Affine, direction: Floats) -> Floats | None:
    """The direction, if the objective falls along it while the blocks grow and the equalities hold."""
    gain = -float(affine.c @ direction)
    if gain <= 0:
        return None
    change = affine.subtract(np.zeros_like(affine.b), -direction)
    holds = np.abs(change[affine.space.rows]).max(initial=0) <= _VIOLATION * gain
    return direction if holds and _is_ray(affine, change, gain) else None


def _is_ray(affine: Affine, vector: Floats, gain: float) -> bool:
    """Whether the vector's blocks are semidefinite, up to what this gain allows."""
    if not gain > _NOISE * np.linalg.norm(vector):
        return False
    shift = _VIOLATION * gain
    for group, matrix in affine.space.split(vector):
        count, size = group.diagonal.shape
        if matrix[group.diagonal].min() < -shift:  # This cheap test nearly always settles it.
            return False
        if size > LARGE:
            if group.inverse(matrix, shift) is None:
                return False
        elif np.linalg.eigvalsh(group.times(matrix, np.tile(np.eye(size), (count, 1, 1)))).min() < -shift:
            return False
    return True
