"""The reduced SDP, assembled from one block of each orbit, and from one row for each cycle within it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.monomials import Table
from relaxgen.compiler.assembly import Counts, Forms, collect, embed, in_moments, layout_of, real_rows
from relaxgen.compiler.layout import Layout
from relaxgen.compiler.sparsity.matrices import Matrices
from relaxgen.compiler.sparsity.products import Nodes, Products, Rows
from relaxgen.compiler.symmetry.action import Action
from relaxgen.compiler.symmetry.blocks import BlockOrbits, Blocks
from relaxgen.compiler.symmetry.counting import unreduced_counts
from relaxgen.compiler.symmetry.elements import Elements
from relaxgen.compiler.symmetry.moments import merge_moments
from relaxgen.compiler.symmetry.pieces import Part, split_block
from relaxgen.compiler.symmetry.reduced import Symmetry
from relaxgen.compiler.symmetry.splitting import Splitting
from relaxgen.sdp.program import SDP, triangle_positions
from relaxgen.support.advice import SMALLER_SDP
from relaxgen.support.arrays import Bools, Ints, Ragged, Sparse, offsets, ranges
from relaxgen.support.deadline import check_time
from relaxgen.support.limits import check_limit


class Assembled(NamedTuple):
    sdp: SDP
    layout: Layout
    """The nodes that it gives for a block are those of the unreduced block that it is a piece of."""
    symmetry: Symmetry
    unreduced: Counts | None
    """The size without symmetry, where it follows from the orbits."""


def assemble_reduced(matrices: Matrices, given: Ragged, rows: Rows, orbits: BlockOrbits) -> Assembled:
    """The reduced SDP of the blocks `given`, one for each of those that `orbits` has."""
    action, blocks = orbits.action, orbits.blocks
    whole, splittings = _treatments(orbits)
    left, right, starts = _wanted_entries(blocks, whole, splittings)
    used, forms = _products(action, matrices.products.table.rows, blocks, left, right, rows)
    moments, merged = merge_moments(action, used.rows)
    objective, entries, equalities = (in_moments(form, len(used), moments.matrix) for form in forms)

    parents, parts = whole.tolist(), list[Part]()
    for (block, splitting), start, end in zip(splittings.items(), starts, starts[1:], strict=False):
        found = split_block(splitting, entries[start:end], _normal_forms(action, blocks, block))
        parents, parts = parents + [block] * len(found), parts + found
    sizes = np.append(blocks.members.lengths[whole], [part.size for part in parts]).astype(np.int64)
    entries, embedded = embed(
        sparse.vstack([entries[: starts[0]], *(p.entries for p in parts)], "csr"), sizes
    )
    equalities, row_sources, row_imaginary = real_rows(equalities)
    costs = objective.toarray()[0].real
    needed = costs != 0
    needed[0] = needed[entries.indices] = needed[equalities.indices] = True
    sdp = SDP(
        sizes * (1 + embedded), entries[:, needed].sorted_indices(), equalities[:, needed], costs[needed]
    )

    monomials, imaginary = moments.monomials[needed], moments.imaginary[needed]
    nodes = given.take(np.array(parents, np.int64))
    layout = layout_of(matrices, nodes, embedded, monomials, imaginary, rows.take(row_sources), row_imaginary)
    merged = replace(merged, forms=merged.forms[:, np.argsort(~needed, kind="stable")])
    frames = _frames(blocks, np.array(parents, np.int64), parts, sizes, embedded)
    counts = unreduced_counts(orbits, merged, used.rows, forms, left, right, splittings)
    return Assembled(sdp, layout, Symmetry(action, merged, blocks, rows, frames), counts)


def _treatments(orbits: BlockOrbits) -> tuple[Ints, dict[int, Splitting]]:
    """Of the first blocks of the orbits: those that stay whole, and how to split the others."""
    action, blocks = orbits.action, orbits.blocks
    firsts, stabilisers = np.flatnonzero(orbits.firsts == np.arange(len(blocks))), orbits.stabilisers()
    if not action.is_monomial:  # Splitting also drops the rows that the others span.
        for block in np.setdiff1d(firsts[blocks.members.lengths[firsts] > 1], list(stabilisers)).tolist():
            none = np.zeros((0, blocks.members.lengths[block]), np.int32)
            stabilisers[block] = Elements(none, none, np.zeros(0, bool), 4)
    known: dict[bytes, Splitting] = {}
    splittings = {}
    for block, generators in stabilisers.items():
        check_time()
        key = b"".join([np.array(generators.images.shape).tobytes(), *generators.keys()])
        if key not in known:
            known[key] = Splitting(generators, real=not action.algebra.complex_moments)
        splittings[block] = known[key]
    return np.setdiff1d(firsts, list(splittings)), splittings


def _wanted_entries(blocks: Blocks, whole: Ints, splittings: dict[int, Splitting]) -> tuple[Ints, Ints, Ints]:
    """The two nodes of each: the whole blocks' upper triangles, and then the rows that splitting needs.
    Also where the entries of each split block start, and the last end."""
    lengths = blocks.members.lengths
    counts = [lengths[whole] @ (lengths[whole] + 1) // 2]
    counts += [len(each.cycles.heads) * lengths[block] for block, each in splittings.items()]
    check_limit("entries", sum(counts), "the SDP has {} terms", SMALLER_SDP)
    owners, rows, columns = triangle_positions(lengths[whole])
    lefts, rights = [blocks.starts[whole][owners] + rows], [blocks.starts[whole][owners] + columns]
    for block, splitting in splittings.items():
        check_time()
        lefts.append(blocks.starts[block] + splitting.cycles.heads.repeat(lengths[block]))
        rights.append(np.tile(blocks.members[block], len(splitting.cycles.heads)))
    return np.concatenate(lefts), np.concatenate(rights), np.cumsum(counts)


def _products(
    action: Action, basis: mono.Monomials, blocks: Blocks, left: Ints, right: Ints, rows: Rows
) -> tuple[Table, list[Forms]]:
    """The words of the cover that are met, and the objective, the entries and the rows as forms in them."""
    products = Products(action.model, action.cover, basis.shape[1], len(basis))
    words, multipliers = products.table.add(blocks.basis)[blocks.nodes.monomials], products.table.add(basis)
    one, generators = np.zeros(1, np.int64), blocks.nodes.generators[left]
    places = blocks.nodes.rows[left] * products.sizes[generators] + blocks.nodes.rows[right]
    wanted: list[tuple[Rows, Ints | int]] = [
        (Rows(one + products.objective, one, one), 0),
        (Rows(generators, words[left], words[right]), places),
        (Rows(rows.generators, multipliers[rows.left], multipliers[rows.right]), 0),
    ]
    work = [products.row_work(each) for each, _ in wanted]
    check_limit("entries", sum(work), "the SDP has {} terms", SMALLER_SDP)
    used = Table(products.table.width, len(action.cover.alphabet), len(left) / 2)
    used.add(np.zeros((1, 1), np.int32))
    return used, [
        collect(products.of_rows(each, places), used, len(each), most)
        for (each, places), most in zip(wanted, work, strict=True)
    ]


def _normal_forms(action: Action, blocks: Blocks, block: int) -> Sparse | None:
    if action.is_monomial:
        return None
    alone = blocks.regrouped(blocks.members.take(np.array([block])), blocks.cliques[:1])
    return standard_nodes(action, alone)[1]


def standard_nodes(action: Action, blocks: Blocks) -> tuple[Blocks, Sparse]:
    """The blocks in standard monomials, and (their nodes, the given nodes) each given one's normal form."""
    nodes = blocks.nodes
    words, numbers = np.unique(nodes.monomials, return_inverse=True)
    basis, forms = action.normal_forms(blocks.basis[words])
    terms = forms[numbers].tocoo()
    keys = np.column_stack([blocks.members.owners[terms.row], terms.col, nodes.rows[terms.row]])
    keys, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    owners, monomials, rows = np.ascontiguousarray(keys.T, np.int32)
    standard = Nodes(nodes.generators[terms.row[firsts]], monomials, rows)
    starts = offsets(np.bincount(owners, minlength=len(blocks)))
    matrix = sparse.csr_array((terms.data, (places.ravel(), terms.row)), (len(keys), len(numbers)))
    return Blocks(basis, standard, starts, blocks.cliques), matrix


def _frames(blocks: Blocks, parents: Ints, parts: list[Part], sizes: Ints, embedded: Bools) -> Sparse:
    """(nodes, rows of the SDP) for the whole blocks, which come first, and then for the parts."""
    count, starts = len(parents) - len(parts), offsets(sizes * (1 + embedded))
    doubled = np.flatnonzero(embedded[:count])
    rows = [ranges(blocks.starts[parents[chosen]], sizes[chosen]) for chosen in (np.arange(count), doubled)]
    columns = [ranges(starts[:count], sizes[:count]), ranges((starts[:-1] + sizes)[doubled], sizes[doubled])]
    values = [np.ones(len(rows[0]), complex), np.full(len(rows[1]), 1j)]
    for block, part in enumerate(parts, count):
        frame = (sparse.hstack([part.vectors, part.partners]) if embedded[block] else part.vectors).tocoo()
        rows.append(blocks.starts[parents[block]] + frame.row)
        columns.append(starts[block] + frame.col)
        values.append(frame.data)
    places = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
    return sparse.csr_array((np.concatenate(values), places), (blocks.starts[-1], starts[-1]))
