"""Changing the rank of a factor: a projected gradient step on S, taken within a small subspace.

Steps on R cannot leave the range of R. This one replaces S by the positive part of S − X/σ, which adds the
directions in which X is most negative, and drops those of S that X has pushed out.
"""

from typing import NamedTuple

import numpy as np

from relaxgen.backends.solvers.lowrank.blocks import LARGE, Group, definite, leading_factor
from relaxgen.support.arrays import Floats

NEW_COLUMNS = 16
"""A step adds at most so many columns, and searches with blocks of so many vectors."""
_KRYLOV_BLOCKS = 3
"""The subspace holds so many solves of those vectors with X + shift·I. They start from the last step's best,
so the eigenvectors improve from step to step."""
_FIRST_DEPTH = 0.01
"""A guess at how negative X is at first, where it has a norm of about 1."""
_SHIFT_MARGIN = 2
"""The shift is first tried at this multiple of how negative X was at the last step."""
_SHIFT_GROWTH = 4
"""Each further try is so many times larger. A shift that is too large by this factor still separates the
negative eigenvalues well."""
_NEGLIGIBLE = 1e-12
"""An eigenvalue of S below this share of the largest is rounding error."""
_FRESH = 0.01
"""The random part of the starting vectors, through which a new negative eigenvalue is found."""


class Change(NamedTuple):
    """The new factor, the distance by which S has moved, and (blocks,) how negative X is at least."""

    factor: Floats
    distance: float
    depths: Floats


class RankStep:
    """For one group. It keeps the vectors from which the next step starts."""

    def __init__(self, group: Group) -> None:
        self._group, self._random = group, np.random.default_rng(0)
        self._probes = np.zeros((*group.diagonal.shape, NEW_COLUMNS))
        self._depth = _FIRST_DEPTH

    def __call__(self, factor: Floats, gram: Floats, penalty: float) -> Change:
        basis = self._subspace(factor, gram)
        inner, known = basis.mT @ self._group.times(gram, basis), basis.mT @ factor
        matrix = known @ known.mT
        values, vectors = np.linalg.eigh(matrix - inner / penalty)
        values[values < _NEGLIGIBLE * values.max()] = 0
        leading = leading_factor(values, vectors, factor.shape[2] + NEW_COLUMNS)
        following = vectors[:, :, : -leading.shape[2]][:, :, -NEW_COLUMNS:]
        self._probes[:, :, : following.shape[2]] = basis @ following
        depths = np.maximum(-np.linalg.eigvalsh(inner)[:, 0], 0)
        self._depth = float(depths[0]) or self._depth / _SHIFT_GROWTH
        return Change(basis @ leading, float(np.linalg.norm(leading @ leading.mT - matrix)), depths)

    def _subspace(self, factor: Floats, gram: Floats) -> Floats:
        """An orthonormal basis that holds the factor, and nearly the lowest eigenvectors of X."""
        count, size, rank = factor.shape
        if size <= max(LARGE, rank + (_KRYLOV_BLOCKS + 1) * NEW_COLUMNS):
            return np.tile(np.eye(size), (count, 1, 1))
        _, solve = definite(self._group, gram, _SHIFT_MARGIN * self._depth, _SHIFT_GROWTH)
        basis = np.linalg.qr(factor[0])[0]
        new = self._probes[0] + self._random.normal(0, _FRESH / np.sqrt(size), (size, NEW_COLUMNS))
        for _ in range(_KRYLOV_BLOCKS):
            new = solve(new)
            for _ in range(2):  # Twice is enough to make them orthogonal to rounding error.
                new = np.linalg.qr(new - basis @ (basis.T @ new))[0]
            basis = np.hstack([basis, new])
        return basis[None]
