"""An SDP as the method sees it: all blocks in one flat vector, and data of size about 1."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relaxgen.sdp.cost import Shape
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.arrays import Bools, Floats, Ints, Sparse, max_by, offsets


class Blocks(NamedTuple):
    """The SDP's blocks, and after them each equality as a block of one row."""

    sizes: Ints
    hermitian: Bools
    """A Hermitian block has a 2 × 2 part [[a, −b], [b, a]] for each of its elements a + ib."""
    first_element: Ints
    """(blocks + 1,) where each starts in a vector, which holds it in full."""
    first_row: Ints
    """(blocks + 1,) the same for an array with a number for each row."""

    @staticmethod
    def of(sizes: Ints, hermitian: Bools, equalities: int) -> "Blocks":
        sizes = np.append(sizes, np.ones(equalities, np.int64))
        return Blocks(
            sizes, np.append(hermitian, np.zeros(equalities, bool)), offsets(sizes**2), offsets(sizes)
        )


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ y` where `constants + matrix @ y` is semidefinite in each block, and zero after them.

    The dot product of two vectors is the sum of their blocks' inner products.
    """

    sdp: SDP
    blocks: Blocks
    layout: Sparse
    """(elements, entries + equalities) takes the SDP's rows to a vector, and scales each block."""
    constants: Floats
    matrix: Sparse
    adjoint: Sparse
    """The transpose of `matrix`."""
    cost: Floats
    cost_scale: float
    units: Floats
    """(moments,) what 1 in each element of y is in the SDP."""

    @staticmethod
    def of(sdp: SDP) -> "Program":
        blocks = Blocks.of(sdp.block_sizes, Shape.of(sdp).hermitian, sdp.equalities.shape[0])
        rows = sparse.vstack([sdp.entries, sdp.equalities], format="csr", dtype=float)
        layout = _layout(sdp, blocks, rows)
        laid_out = layout @ rows
        constants, matrix = laid_out[:, :1].toarray().ravel(), laid_out[:, 1:]
        units = _reciprocal(max_by(matrix.indices, np.abs(matrix.data), sdp.moment_count))
        matrix.data *= units[matrix.indices]
        cost = units * sdp.objective[1:]
        scale = float(_reciprocal(np.abs(cost).max(initial=0)))
        return Program(sdp, blocks, layout, constants, matrix, matrix.T.tocsr(), scale * cost, scale, units)

    @property
    def equalities(self) -> slice:
        """The end of a vector, which has a number for each equality."""
        return slice(len(self.constants) - self.sdp.equalities.shape[0], None)

    def value(self, cost: float) -> float:
        """The SDP's objective where this program's is `cost`."""
        return float(self.sdp.objective[0] + cost / self.cost_scale)

    def solution(self, claim: Claim, moments: Floats, gram: Floats, message: str) -> Solution:
        """An iterate, or a ray, in the SDP's terms."""
        entries, multipliers = np.split(self.layout.T @ gram / self.cost_scale, [len(self.sdp.weights)])
        moments, gram = self.units * moments, entries / self.sdp.weights
        return solution_of(self.sdp, moments, gram, multipliers, "interior", message, claim)


def _layout(sdp: SDP, blocks: Blocks, rows: Sparse) -> Sparse:
    equalities = np.arange(len(sdp.block_sizes), len(blocks.sizes))
    block = np.append(sdp.positions[0], equalities)
    size = blocks.sizes[block]
    # The SDP has the real parts of a Hermitian block's rows first, and a vector has them at even places.
    row, column = (np.append(index, 0 * equalities) for index in sdp.positions[1:])
    row, column = (np.where(blocks.hermitian[block], 2 * k % size + 2 * k // size, k) for k in (row, column))
    terms = rows.tocoo()
    scales = _reciprocal(max_by(block[terms.row], np.abs(terms.data), len(blocks.sizes)))
    values = scales[block] / (1 + (row == column))  # The two halves of a diagonal element add up.
    places = np.tile(blocks.first_element[block], 2) + np.append(row * size + column, column * size + row)
    shape = blocks.first_element[-1], len(block)
    return sparse.csr_array((np.tile(values, 2), (places, np.tile(np.arange(len(block)), 2))), shape)


def _reciprocal(sizes: Floats) -> Floats:
    """The power of two that brings each size to about 1, so that scaling rounds nothing."""
    powers: Floats = 2.0 ** -np.round(np.log2(np.where(sizes > 0, sizes, 1))).clip(-1000, 1000)
    return powers
