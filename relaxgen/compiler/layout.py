"""What each moment, block and row of a relaxation's SDP stands for."""

from dataclasses import dataclass

import numpy as np

from relaxgen.algebra.monomials import Monomials
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged


@dataclass(frozen=True, eq=False)
class Layout:
    """Monomials are in the scaled variables, and constraints are those of the reduced model.

    Entry (i, j) of a block is L(adjoint(b_i)·g[r_i, r_j]·b_j), for its nodes' monomials b and
    matrix rows r, with g = 1 in a moment block. An equality row is L(adjoint(left)·h·right).
    """

    moment_monomials: Monomials
    """(1 + moments, width) the monomial whose expectation each moment is a part of."""
    moment_imaginary: Bools
    """(1 + moments,) whether it is the imaginary part."""
    basis: Monomials
    """(monomials, width) those that blocks and rows refer to by number."""
    block_monomials: Ragged
    """The basis monomial of each node of each block."""
    node_rows: Ints
    """(nodes,) beside `block_monomials.items`: the row of a matrix inequality, and otherwise 0."""
    block_constraints: Ints
    """(blocks,) the constraint that each block localises, or -1 in a moment matrix."""
    block_cliques: Ints
    """(blocks,) a clique that it belongs to, or -1."""
    block_embedded: Bools
    """(blocks,) whether a Hermitian block A + iB stands in the SDP as [[A, -B], [B, A]]."""
    row_constraints: Ints
    """(rows,)"""
    row_left: Ints
    row_right: Ints
    row_imaginary: Bools
    """(rows,) whether the row is the imaginary part of its form, and not the real part."""

    def nodes(self, block: int) -> list[tuple[int, int]]:
        """Each node's number in `basis`, and its row of a matrix inequality."""
        span = slice(*self.block_monomials.starts[block : block + 2])
        return list(
            zip(self.block_monomials.items[span].tolist(), self.node_rows[span].tolist(), strict=True)
        )

    def over_nodes(self, block: int, gram: Floats) -> Floats:
        """A Gram block of the SDP with one row for each node, so Hermitian if the block is embedded."""
        if not self.block_embedded[block]:
            return gram
        # A real vector (p, q) acts on [[A, -B], [B, A]] as p + iq does on A + iB.
        (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(gram, 2))
        hermitian: Floats = a + d + 1j * (c - b)
        return hermitian
