"""The blocks of an SDP as parts of one long vector, and the products that the method takes with them.

Each matrix is stored with both of its triangles, so the dot product of two vectors is the sum of their
matrices' trace products, and BLAS works on them in place. A factor R of S = R·Rᵀ has the shape
(blocks, size, rank) for each group of equal blocks, with zero columns where a block's rank is lower.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import csr_array

from relaxgen.backends.solvers.lowrank.kernels import row_products
from relaxgen.sdp.program import SDP
from relaxgen.sdp.sparse_cholesky import Cholesky
from relaxgen.support.arrays import Floats, Ints, Solve, Sparse, offsets, owners_of

LARGE = 96
"""A block with more rows is a group of its own, and only its lowest eigenvalues are computed."""
_LEAST_SHIFT = 1e-14
"""Of a block's norm. Whether a smaller shift makes it definite is decided by rounding error."""


@dataclass(frozen=True)
class Dense:
    """Blocks of one size, with all their entries by rows.

    A `matrix` is their part of a vector, in single or double precision.
    """

    count: int
    size: int

    @cached_property
    def diagonal(self) -> Ints:
        """(blocks, size) where the diagonal elements stand in a matrix."""
        return np.arange(self.count)[:, None] * self.size**2 + np.arange(self.size) * (self.size + 1)

    def square(self, factor: Floats, matrix: Floats) -> None:
        """Store factor·factorᵀ in `matrix`."""
        # Without the copy, NumPy computes one triangle and mirrors it, which takes longer.
        product = np.multiply if factor.shape[2] == 1 else np.matmul
        product(factor, factor.mT.copy(), out=self.stack(matrix))

    def times(self, matrix: Floats, factor: Floats) -> Floats:
        """matrix·factor."""
        product: Floats = (np.multiply if self.size == 1 else np.matmul)(self.stack(matrix), factor)
        return product

    def inverse(self, matrix: Floats, shift: float) -> Solve | None:
        """Solves with a single block plus shift·I, or None if that is not positive definite."""
        shifted = matrix.copy()
        shifted[:: self.size + 1] += shift
        lower, fault = dpotrf(self.stack(shifted)[0].T, lower=True, clean=False, overwrite_a=True)
        return None if fault else lambda right: dpotrs(lower, right, lower=True)[0]

    def depths(self, matrix: Floats) -> Floats:
        """(blocks,) what must be added to each diagonal to make the block semidefinite."""
        lowest = matrix if self.size == 1 else np.linalg.eigvalsh(self.stack(matrix))[:, 0]
        depths: Floats = np.maximum(-lowest, 0)
        return depths

    def positive_factor(self, matrix: Floats) -> Floats:
        """A factor of the nearest semidefinite matrix, from all the eigenvalues."""
        if self.size == 1:
            roots: Floats = np.sqrt(self.stack(matrix).clip(min=0))
            return roots
        return leading_factor(*np.linalg.eigh(self.stack(matrix)), self.size)

    def stack(self, matrix: Floats) -> Floats:
        return matrix.reshape(self.count, self.size, self.size)


class Partial:
    """The same for a partial block. Its matrix is the data of a sparse one, so it never takes rows² room."""

    def __init__(self, sdp: SDP) -> None:
        numbered = sdp.partial_block(np.arange(1, 1 + sdp.block_starts[1]))
        self.sources: Ints = numbered.data - 1
        self._columns, self._starts, self._shape = numbered.indices, numbered.indptr, numbered.shape
        rows = owners_of(np.diff(self._starts))
        self.diagonal: Ints = np.flatnonzero(rows == self._columns)[None]
        self._upper = np.ascontiguousarray(sdp.pattern, np.uint32)

    def square(self, factor: Floats, matrix: Floats) -> None:
        products = np.empty(self._upper.shape[1], matrix.dtype)
        row_products(np.ascontiguousarray(factor[0]), self._upper, products)
        matrix[:] = products[self.sources]

    def times(self, matrix: Floats, factor: Floats) -> Floats:
        product: Floats = self._sparse(matrix) @ factor[0]
        return product[None]

    def inverse(self, matrix: Floats, shift: float) -> Solve | None:
        shifted = matrix.copy()
        shifted[self.diagonal] += shift
        factor = Cholesky.of(self._sparse(shifted))
        return factor.solve if factor else None

    def _sparse(self, matrix: Floats) -> Sparse:
        return csr_array((matrix, self._columns, self._starts), self._shape)


Group = Dense | Partial


def leading_factor(values: Floats, vectors: Floats, most: int) -> Floats:
    """The factor of the positive eigenvalues, with 1 to `most` columns. The eigenvalues ascend."""
    rank = int(np.clip((values > 0).sum(axis=1).max(), 1, most))
    factor: Floats = vectors[:, :, -rank:] * np.sqrt(values[:, None, -rank:].clip(min=0))
    return factor


def definite(group: Group, matrix: Floats, shift: float, growth: float) -> tuple[float, Solve]:
    """The first of shift, shift·growth, … that makes a single block definite, and the solver with that."""
    shift = max(shift, _LEAST_SHIFT * float(np.linalg.norm(matrix)), np.finfo(float).tiny ** 0.25)
    while (solve := group.inverse(matrix, shift)) is None:
        shift *= growth
    return shift, solve


class Space:
    """The vectors that hold every block of an SDP, and after them one number for each equality."""

    def __init__(self, sdp: SDP) -> None:
        self.groups: list[Group] = []
        sources, first = [], 0
        if sdp.pattern is not None:
            self.groups.append(partial := Partial(sdp))
            sources, first = [partial.sources], sdp.block_starts[1]
        for _, stack in sdp.without_partial_block().stacks():
            for indices in stack[:, None] if stack.shape[1] > LARGE else [stack]:
                self.groups.append(Dense(*indices.shape[:2]))
                sources.append(first + indices.ravel())
        ends = offsets(np.array([len(part) for part in sources], int)).tolist()
        self.parts = [slice(start, stop) for start, stop in pairwise(ends)]
        """Where each group stands in a vector."""
        self.rows = slice(ends[-1], ends[-1] + sdp.equalities.shape[0])
        """Where the equalities stand."""
        self.sources: Ints = np.concatenate(
            [*sources, sdp.entries.shape[0] + np.arange(sdp.equalities.shape[0])]
        )
        """For each element of a vector, its row among the SDP's entries and then its equalities."""

    def split(self, vector: Floats) -> list[tuple[Any, Floats]]:
        """Each group with its part of a vector, which is no copy."""
        return [(group, vector[part]) for group, part in zip(self.groups, self.parts, strict=True)]

    def square(self, factors: list[Floats], vector: Floats) -> Floats:
        """Fill the vector with R·Rᵀ, and with zeros for the equalities."""
        for group, part, factor in zip(self.groups, self.parts, factors, strict=True):
            group.square(factor, vector[part])
        vector[self.rows] = 0
        return vector

    def shifted(self, vector: Floats, shifts: list[Floats]) -> Floats:
        """A copy of the vector, with these added to the diagonals."""
        vector = vector.copy()
        for group, part, shift in zip(self.groups, self.parts, shifts, strict=True):
            vector[part][group.diagonal] += shift[:, None]
        return vector
