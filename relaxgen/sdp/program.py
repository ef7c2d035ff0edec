"""The one SDP type, and a solver's answer to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from relaxgen.support.arrays import Floats, Ints, Ragged, Sparse, offsets, owners_of, ranges


@dataclass(frozen=True, eq=False, repr=False)
class SDP:
    """Minimise `objective @ y` over moments y with y[0] = 1, where `equalities @ y = 0` and
    `entries @ y` fills symmetric blocks that are positive semidefinite.

    Its dual, the SOS side, has Gram blocks X ⪰ 0 and free multipliers λ. It makes `residual(X, λ)`
    zero except in element 0, which is the bound, and maximises that.

    The first block may be *partial*. It then has only the entries in `pattern`, and must be semidefinite for
    some choice of the others. Its Gram block is zero outside the pattern.
    """

    block_sizes: Ints
    """(blocks,) 1 for a scalar inequality."""
    entries: Sparse
    """(entries, 1 + moments) the upper triangle of each block by columns, without any scaling."""
    equalities: Sparse
    """(rows, 1 + moments)"""
    objective: Floats
    """(1 + moments,) element 0 is the offset."""
    pattern: Ints | None = None
    """(2, entries of the first block) their rows and columns, in the usual order and with the whole
    diagonal. None if the first block is whole."""

    @property
    def moment_count(self) -> int:
        """Without the constant."""
        return len(self.objective) - 1

    @cached_property
    def block_starts(self) -> Ints:
        """(blocks + 1,) the first entry of each block, then the number of entries."""
        counts = self.block_sizes * (self.block_sizes + 1) // 2
        if self.pattern is not None:
            counts[0] = self.pattern.shape[1]
        return offsets(counts)

    @cached_property
    def positions(self) -> tuple[Ints, Ints, Ints]:
        """(entries,) each: the block, row and column of every entry, from 0, with row ≤ column."""
        if self.pattern is None:
            return triangle_positions(self.block_sizes)
        blocks, rows, columns = triangle_positions(self.block_sizes[1:])
        first = np.zeros_like(self.pattern[0])
        return (
            np.append(first, 1 + blocks),
            np.append(self.pattern[0], rows),
            np.append(self.pattern[1], columns),
        )

    @cached_property
    def weights(self) -> Floats:
        """(entries,) how often each entry stands in its block: 1 on the diagonal and 2 off it."""
        _, rows, columns = self.positions
        return np.where(rows == columns, 1.0, 2.0)

    def residual(self, gram: Floats, multipliers: Floats, ray: bool = False) -> Floats:
        """(1 + moments,) the objective, or 0 for a ray, less the sums of squares and equality terms."""
        explained = self.entries.T @ (self.weights * gram) + self.equalities.T @ multipliers
        residual: Floats = -explained if ray else self.objective - explained
        return residual

    def block(self, values: Floats, number: int) -> Floats:
        """One whole block's part of (entries,) values, as a symmetric matrix."""
        matrix: Floats = values[self.block_starts[number] + triangle_indices(int(self.block_sizes[number]))]
        return matrix

    def partial_block(self, values: Floats) -> Sparse:
        """The partial block's part of (entries,) values, as a sparse matrix with both triangles."""
        assert self.pattern is not None
        rows, columns = self.pattern
        mirrored = np.flatnonzero(rows != columns)
        places = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
        data = np.append(values[: len(rows)], values[mirrored])
        return csr_array((data, places), (self.block_sizes[0],) * 2)

    def without_partial_block(self) -> "SDP":
        """The SDP of the whole blocks alone."""
        if self.pattern is None:
            return self
        return SDP(
            self.block_sizes[1:], self.entries[self.block_starts[1] :], self.equalities, self.objective
        )

    def stacks(self) -> Iterator[tuple[Ints, Ints]]:
        """For each block size: the blocks, and the (blocks, size, size) indices of their entries.

        So `gram[indices]` is a stack of full matrices, and `gram[indices] = stack` stores one.
        """
        assert self.pattern is None, "a partial block is in no stack"
        sizes, groups = np.unique(self.block_sizes, return_inverse=True)
        for size, blocks in zip(
            sizes, Ragged.grouped(groups, np.arange(len(groups)), len(sizes)), strict=True
        ):
            yield blocks, self.block_starts[blocks, None, None] + triangle_indices(int(size))

    def __repr__(self) -> str:
        return (
            f"<SDP: {len(self.block_sizes)} blocks of up to {self.block_sizes.max(initial=0)} rows, "
            f"{self.moment_count} moments, {self.equalities.shape[0]} equalities>"
        )


def triangle_positions(block_sizes: Ints) -> tuple[Ints, Ints, Ints]:
    """The block, row and column of each entry of upper triangles that are stored by columns."""
    columns = ranges(np.zeros_like(block_sizes), block_sizes)
    rows = ranges(np.zeros_like(columns), columns + 1)
    return np.repeat(owners_of(block_sizes), columns + 1), rows, np.repeat(columns, columns + 1)


def triangle_index(rows: Ints, columns: Ints) -> Ints:
    """Where these elements of a symmetric matrix stand in its upper triangle by columns."""
    high = np.maximum(rows, columns)
    index: Ints = high * (high + 1) // 2 + np.minimum(rows, columns)
    return index


def triangle_indices(size: int) -> Ints:
    """(size, size) the `triangle_index` of every element."""
    steps = np.arange(size)
    return triangle_index(steps[:, None], steps)


class Claim(StrEnum):
    """What a solution appears to be. Nothing is believed until `results.check` has checked it."""

    OPTIMAL = "optimal"  # an optimum, or the last iterate on the way to one
    INFEASIBLE = "infeasible"  # gram and multipliers are a ray: the residual is (positive, 0, …, 0)
    UNBOUNDED = "unbounded"  # moments are a ray, with moments[0] = 0, along which the objective falls
    FAILED = "failed"  # the arrays mean nothing


@dataclass(frozen=True, eq=False)
class Solution:
    """An answer to an SDP, in its own units."""

    claim: Claim
    moments: Floats
    """(1 + moments,)"""
    gram: Floats
    """(entries,) laid out as `SDP.entries`, without any scaling."""
    multipliers: Floats
    """(rows,)"""
    solver: str = ""
    message: str = ""
    """The solver's own words on how it ended."""
    completion: Floats | None = None
    """(rows, rank) for a partial block, an R such that R·Rᵀ nearly has the moments' entries."""

    @staticmethod
    def blank(sdp: SDP, claim: Claim, solver: str = "", message: str = "") -> "Solution":
        """All zeros but for the constant moment."""
        moments = np.zeros(len(sdp.objective))
        moments[0] = claim != Claim.UNBOUNDED
        gram, multipliers = np.zeros(sdp.entries.shape[0]), np.zeros(sdp.equalities.shape[0])
        return Solution(claim, moments, gram, multipliers, solver, message)


class Inverse(Protocol):
    """The record that a transformation of an SDP returns beside the new SDP."""

    def restore(self, solution: Solution) -> Solution:
        """A solution of the new SDP, or a ray, as one of the SDP before."""
