"""The way back from a solution of the reduced SDP to one of the SDP without symmetry.

The reduced Gram blocks give sums of squares that match the objective only after averaging over the
group. The average is taken here, orbit by orbit, so that decompositions and certificates need to know
nothing of the group.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.monomials import Table
from relaxgen.compiler.assembly import assemble
from relaxgen.compiler.layout import Layout
from relaxgen.compiler.sparsity.matrices import Matrices
from relaxgen.compiler.sparsity.products import Nodes, Products, Rows
from relaxgen.compiler.symmetry.action import Action
from relaxgen.compiler.symmetry.assembly import standard_nodes
from relaxgen.compiler.symmetry.blocks import (
    BlockOrbits,
    Blocks,
    closed_basis,
    pairs_within,
    set_hashes,
    word_images,
)
from relaxgen.compiler.symmetry.constraints import ConstraintImages
from relaxgen.compiler.symmetry.orbits import Links, Orbits
from relaxgen.compiler.symmetry.reduced import Symmetry
from relaxgen.sdp.program import SDP, Claim, Solution, triangle_index
from relaxgen.support.advice import SMALLER_SDP
from relaxgen.support.arrays import Floats, Ints, Ragged, Sparse, offsets, ranges
from relaxgen.support.limits import check_limit

_RIDGE, _REFINEMENTS = 1e-10, 4
"""Rows may be dependent, so their normal equations get this share of their diagonal. Refining undoes it."""


class Expansion:
    """The SDP that has every image of every block and row, and the map of solutions to it."""

    def __init__(self, symmetry: Symmetry, reduced: SDP, layout: Layout) -> None:
        self._symmetry, self._reduced = symmetry, reduced
        action = symmetry.action
        constraints = ConstraintImages(action)
        self._blocks = blocks = _closed_blocks(action, constraints, symmetry.blocks)
        check_limit(
            "entries", (blocks.members.lengths**2.0).sum(), "the unreduced SDP has {} terms", SMALLER_SDP
        )
        self._standard, self._forms = standard_nodes(action, blocks)
        basis, rows = _closed_rows(action, constraints, layout.basis, symmetry.rows)

        products = Products(action.model, action.algebra, basis.shape[1], len(basis))
        standard, numbers = self._standard, products.table.add(basis)
        nodes = replace(
            standard.nodes, monomials=products.table.add(standard.basis)[standard.nodes.monomials]
        )
        rows = Rows(rows.generators, numbers[rows.left], numbers[rows.right])
        matrices = Matrices(
            products, nodes, standard.starts, standard.cliques, 0, rows, rows.generators, False
        )
        self.sdp, self.layout = assemble(matrices, standard.members, rows)
        self._orbits = _entry_orbits(BlockOrbits(action, constraints, blocks))

    def restore(self, solution: Solution) -> Solution:
        """A solution of the reduced SDP, or a ray, as one of this SDP with the same value."""
        layout = self.layout
        values = self._symmetry.moments.expectations(solution.moments, layout.moment_monomials)
        gram = self._gram(solution.gram)
        multipliers = np.zeros(self.sdp.equalities.shape[0])
        if len(multipliers):
            is_ray = solution.claim == Claim.INFEASIBLE
            rest = self.sdp.residual(gram, multipliers, is_ray)
            rest[0] -= self._reduced.residual(solution.gram, solution.multipliers, is_ray)[0]
            multipliers = _least_squares(self.sdp.equalities, rest)
        moments = np.where(layout.moment_imaginary, values.imag, values.real)
        return replace(solution, moments=moments, gram=gram, multipliers=multipliers)

    def _gram(self, reduced: Floats) -> Floats:
        count, frames = self._blocks.starts[-1], self._symmetry.frames
        starts = offsets(self._reduced.block_sizes)
        members = Ragged(starts, np.arange(starts[-1]))
        rows, columns = pairs_within(members)
        first = starts[members.owners[rows]]
        places = triangle_index(rows - first, columns - first)
        entries = reduced[self._reduced.block_starts[members.owners[rows]] + places]
        gram = frames.conj() @ sparse.csr_array((entries, (rows, columns)), (starts[-1],) * 2) @ frames.T
        gram.resize((count, count))

        rows, columns = pairs_within(self._blocks.members)
        averaged = self._orbits.average(_elements(gram, rows, columns))
        gram = self._forms.conj() @ sparse.csr_array((averaged, (rows, columns)), gram.shape) @ self._forms.T

        block, rows, columns = self.sdp.positions
        first, size = self._standard.starts[block], self._standard.members.lengths[block]
        values = _elements(gram, first + rows % size, first + columns % size)
        parts = np.where((rows < size) & (columns >= size), values.imag, values.real)
        halved: Floats = parts / (1 + self.layout.block_embedded[block])
        return halved


def _elements(matrix: Sparse, rows: Ints, columns: Ints) -> Floats:
    matrix.sum_duplicates()
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.zeros(0)


def _entry_orbits(orbits: BlockOrbits) -> Orbits:
    """Of all entries of all blocks, in the order of `pairs_within`, under the action on Gram matrices."""
    members = orbits.blocks.members
    lengths, places = members.lengths[members.owners], members.items - members.starts[members.owners]
    starts, links = offsets(lengths), []
    for sources, targets, factors, flips in orbits.links:
        # The sources of a block's links are all its nodes, in order.
        rows = np.arange(len(sources)).repeat(lengths[sources])
        columns = ranges(np.arange(len(sources)) - places[sources], lengths[sources])
        before, after = (starts[side[rows]] + places[side[columns]] for side in (sources, targets))
        links.append(Links(before, after, factors[rows].conj() * factors[columns], flips[rows]))
    return Orbits.of(int(starts[-1]), links, real=not orbits.action.algebra.complex_moments)


def _closed_blocks(action: Action, constraints: ConstraintImages, blocks: Blocks) -> Blocks:
    """The blocks, followed by any images of theirs that the relaxation lacks."""
    if BlockOrbits(action, constraints, blocks).keeps_blocks.all():
        return blocks
    basis = closed_basis(action, blocks.basis)
    words = [numbers for numbers, _ in word_images(action, basis)]
    found, known = [replace(blocks, basis=basis)], set(set_hashes(blocks.nodes, blocks.starts).tolist())
    total = 0.0
    for last in found:
        total += (last.members.lengths**2.0).sum()
        check_limit("entries", total, "the images of the blocks have {} entries", "try --no-symmetry")
        for element, numbers in enumerate(words, 1):
            nodes = constraints.move(element, last.nodes, numbers)[0]
            whole = np.bincount(last.members.owners, nodes.monomials < 0, len(last)) == 0
            fresh = {key: k for k, key in enumerate(set_hashes(nodes, last.starts).tolist()) if whole[k]}
            if len(new := np.array([k for key, k in fresh.items() if key not in known], np.int64)):
                known.update(fresh)
                found.append(replace(last, nodes=nodes).regrouped(last.members.take(new), last.cliques[new]))
    fields = [np.stack([part.nodes.generators, part.nodes.monomials, part.nodes.rows]) for part in found]
    nodes = Nodes(*np.concatenate(fields, axis=1).astype(np.int32))
    starts = offsets(np.concatenate([part.members.lengths for part in found]))
    return Blocks(basis, nodes, starts, np.concatenate([part.cliques for part in found]))


def _closed_rows(
    action: Action, constraints: ConstraintImages, basis: mono.Monomials, rows: Rows
) -> tuple[mono.Monomials, Rows]:
    """The rows, followed by any images of theirs that the relaxation lacks; and the basis that they need."""
    if not (action.is_monomial and len(rows)):
        return basis, rows
    used, numbers = np.unique(np.append(rows.left, rows.right), return_inverse=True)
    basis = closed_basis(action, basis[used])
    words = [numbers for numbers, _ in word_images(action, basis)]
    table, done = Table(3, len(basis)), 0
    table.add(np.column_stack([rows.generators, *numbers.reshape(2, -1)]))
    while done < len(table):
        (generators, left, right), done = table.rows[done:].T, len(table)
        check_limit("entries", done, "the equalities give {} rows", "try --no-symmetry")
        for images, numbers in zip(constraints.images[1:], words, strict=True):
            moved = np.column_stack([images[generators], numbers[left], numbers[right]])
            table.add(moved[(moved >= 0).all(axis=1)])
    return basis, Rows(*table.rows.T)


def _least_squares(rows: Sparse, wanted: Floats) -> Floats:
    """The multipliers of least norm whose combination of the rows is nearest to what is wanted."""
    from scipy.sparse.linalg import splu

    normal = rows @ rows.T
    ridged = (normal + sparse.diags_array(_RIDGE * normal.diagonal())).tocsc()
    factors = splu(ridged, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    multipliers = np.zeros(rows.shape[0])
    for _ in range(_REFINEMENTS):
        multipliers += factors.solve(rows @ (wanted - rows.T @ multipliers))
    return multipliers
