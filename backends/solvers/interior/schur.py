"""The Schur complement, as a sum of dense elements that are added straight into the fronts of its factor.

An element is the part of one block or equality, over the moments that it holds. Blocks that hold nearly the
same many moments, as those that a symmetry splits off do, share one element.
"""

from contextlib import nullcontext

import numpy as np

from relaxgen.backends.solvers.interior.fronts import (
    Elements,
    Weights,
    factor_fronts,
    scratch_length,
    substitute,
)
from relaxgen.backends.solvers.interior.program import Blocks
from relaxgen.backends.solvers.interior.tree import Tree
from relaxgen.backends.solvers.team import Team
from relaxgen.sdp.cost import element_operations
from relaxgen.support.arrays import Floats, Ints, Ragged, Sparse, max_by, offsets, owners_of, sum_by

_WIDE = 256
"""Blocks with fewer moments keep an element each: theirs are added to a front within the cache."""
_LEAST_OVERLAP = 0.7
"""A block joins an element that has all its moments if they are this share of the element's."""
_TALLEST_ELEMENT = 1024
"""In coordinates. Forming such an element takes far longer than adding it to a front."""
_SOLVE_OPERATIONS = 20
"""A solve reads each entry of the factor in the time of so many operations."""
_THREADED_FRONT = 5e8
"""BLAS gets several threads for the top of the tree if a front there takes so many operations."""


class Schur:
    """The plan for factoring a Schur complement, and after `factor` the factor itself.

    `matrix` (elements, moments) holds the coefficients of the blocks. For `one_sided`, see `Weights`.

    Attributes
    ----------
    bytes
        What `factor` allocates.
    operations
        Of one factorisation, with its assembly.
    """

    def __init__(self, layout: Blocks, matrix: Sparse, team: Team, one_sided: bool = False) -> None:
        sizes, count = layout.sizes, matrix.shape[1]
        blocks, rows, columns, moments, values = _terms(layout, matrix)
        held, lengths = Ragged.sets(blocks, moments, len(sizes)), np.bincount(blocks, minlength=len(sizes))
        coordinates = np.where(layout.hermitian, sizes**2 // 4, sizes * (sizes + 1) // 2)
        as_panel, as_products, if_stiff = element_operations(sizes, coordinates, held.lengths, lengths)
        if one_sided:
            as_panel += np.inf

        # An element is known by its leader, the block that holds all its moments.
        leader_of = _leaders(held, coordinates, count)
        leaders = np.flatnonzero((leader_of == np.arange(len(sizes))) & (lengths > 0))
        own = held.take(leaders)
        self._tree = tree = Tree.of(own, count)
        homes = tree.front_of(np.minimum.reduceat(tree.ranks[own.items], own.starts[:-1]))
        by_front = np.argsort(homes, kind="stable")
        leaders, homes, own = leaders[by_front], homes[by_front], own.take(by_front)
        ranks = Ragged.sets(own.owners, tree.ranks[own.items], len(leaders))
        element_of = np.full(len(sizes), -1)
        element_of[leaders] = np.arange(len(leaders))
        element_of = element_of[leader_of]
        members = Ragged.grouped(element_of[lengths > 0], np.flatnonzero(lengths > 0), len(leaders))
        slots = ranks.find(element_of[blocks], tree.ranks[moments])
        order = np.argsort(blocks * count + slots, kind="stable")
        self._elements = Elements(
            layout,
            members.starts,
            members.items,
            ranks.starts,
            tree.places(homes[ranks.owners], ranks.items),
            (as_products < as_panel)[leaders],
            (if_stiff < as_panel)[leaders],
            offsets(lengths),
            slots[order].astype(np.int32),
            rows[order].astype(np.int32),
            columns[order].astype(np.int32),
            values[order],
        )

        # Each thread gets some subtrees, and room for its updates.
        assembly = np.minimum(as_panel, as_products)[members.items]
        self._work = tree.operations + sum_by(homes[members.owners], assembly, len(tree.pivots))
        self.operations = float(self._work.sum())
        self._shares = tree.shares(self._work, team.threads_for(self.operations))
        self._fronts, self._store_length = tree.laid_out(self._shares, homes)
        sharers = np.empty(len(self._work), np.int64)
        sharers[np.concatenate(self._shares)] = owners_of(np.array([len(each) for each in self._shares]))
        self._sharers = np.repeat(sharers, tree.pivots)  # The share of each moment, by its rank.
        heights = sum_by(members.owners, coordinates[members.items], len(leaders))
        largest = max_by(members.owners, sizes[members.items], len(leaders))
        self._scratch_length = scratch_length(
            ranks.lengths, heights, largest, (as_panel <= if_stiff)[leaders]
        )
        self.bytes = 8 * (self._store_length + (len(self._shares) - 1) * self._scratch_length)
        self._store = np.empty(0)

    def factor(self, weights: Weights, team: Team) -> None:
        """Form and factor the matrix for these weights."""
        if len(self._store) < self._store_length:
            self._store = np.empty(self._store_length)

        def run(chosen: Ints) -> None:
            scratch = np.empty(self._scratch_length)
            factor_fronts(chosen, self._fronts, self._elements, weights, self._store, scratch)

        *subtrees, top = self._shares
        team.each(run, [each for each in subtrees if len(each)])
        with team.in_blas() if self._work[top].max(initial=0) > _THREADED_FRONT else nullcontext():
            run(top)

    def solve(self, sides: Floats, team: Team | None = None) -> Floats:
        """(sides, moments) the product of the inverse with each row."""

        def run(chosen: Ints, forward: bool, ranked: Floats) -> None:
            substitute(chosen, self._fronts, self._store, forward, ranked, np.empty_like(ranked))

        ranked = np.empty_like(sides)
        ranked[:, self._tree.ranks] = sides
        *subtrees, top = self._shares
        if not (team and team.threads_for(_SOLVE_OPERATIONS * self._store_length) > 1):
            subtrees, top = [], np.arange(len(self._work))
        else:
            # All subtrees add to the moments above them, so each has a copy that is zero outside its own.
            *copies, ranked = (ranked * (self._sharers == share) for share in range(len(self._shares)))
            team.each(lambda pair: run(pair[0], True, pair[1]), list(zip(subtrees, copies, strict=True)))
            ranked += sum(copies)
        run(top, True, ranked)
        run(top, False, ranked)
        if team:
            team.each(lambda chosen: run(chosen, False, ranked), subtrees)
        return ranked.take(self._tree.ranks, axis=1)


def _terms(layout: Blocks, matrix: Sparse) -> list[Ints]:
    """The block, row, column, moment and value of each term, as `Elements` defines one."""
    given = matrix.tocoo()
    blocks = owners_of(layout.sizes**2)[given.row]
    columns, rows = np.divmod(given.row - layout.first_element[blocks], layout.sizes[blocks])
    values, is_upper = given.data / (1 + (rows == columns)), rows <= columns
    return [each[is_upper] for each in (blocks, rows, columns, given.col, values)]


def _leaders(held: Ragged, coordinates: Ints, count: int) -> Ints:
    """(blocks,) the block whose element each one joins, which is itself if it joins none."""
    leaders, wide = np.arange(len(held)), np.flatnonzero(held.lengths >= _WIDE)
    heights = coordinates.copy()
    latest = np.full(count, -1)  # For each moment, the last element that was begun with it.
    for block in wide[np.argsort(-held.lengths[wide], kind="stable")]:
        for other in np.unique(latest[held[block]]):
            has_room = other >= 0 and heights[other] + heights[block] <= _TALLEST_ELEMENT
            is_alike = has_room and held.lengths[block] >= _LEAST_OVERLAP * held.lengths[other]
            if is_alike and np.isin(held[block], held[other], kind="table").all():
                leaders[block] = other
                heights[other] += heights[block]
                break
        else:
            latest[held[block]] = block
    return leaders
