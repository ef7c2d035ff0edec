"""From blocks of monomials to the SDP."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.monomials import Table
from relaxgen.compiler.layout import Layout
from relaxgen.compiler.sparsity.matrices import Matrices
from relaxgen.compiler.sparsity.products import Batch, Nodes, Products, Rows
from relaxgen.sdp.program import SDP, triangle_index, triangle_positions
from relaxgen.support.advice import SMALLER_SDP
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, Sparse, chunks, distinct_rows, offsets
from relaxgen.support.limits import check_limit

Forms = tuple[Floats, Ints, Ints]
_CANCELLED = 1e-14
"""A sum this small beside its terms is rounding error. Left in, it could pass for a constraint."""


class Counts(NamedTuple):
    """The size of an SDP."""

    blocks: int
    max_block: int
    moments: int
    equalities: int
    nonzeros: int

    @staticmethod
    def of(sdp: SDP) -> "Counts":
        sizes, nonzeros = sdp.block_sizes, sdp.entries.nnz + sdp.equalities.nnz
        return Counts(
            len(sizes), int(sizes.max(initial=0)), sdp.moment_count, sdp.equalities.shape[0], nonzeros
        )


def assemble(
    matrices: Matrices, blocks: Ragged, rows: Rows, pattern: Ints | None = None
) -> tuple[SDP, Layout]:
    """The SDP of these blocks of nodes and equality rows. With a pattern, the first block is partial."""
    products = matrices.products.without_cancellation()
    one = np.zeros(1, np.int64)
    goal = Rows(one + products.objective, one, one)
    batches, entry_count, block_work = _entries(products, matrices.nodes, blocks, pattern)
    row_work = products.row_work(rows)
    check_limit("entries", block_work + row_work, "the SDP has {} terms", SMALLER_SDP)

    used = Table(products.table.width, len(products.algebra.alphabet), entry_count / 2)
    used.add(np.zeros((1, 1), np.int32))
    forms = [
        collect(products.of_rows(goal), used, 1, products.row_work(goal)),
        collect(batches, used, entry_count, block_work),
        collect(products.of_rows(rows), used, len(rows), row_work),
    ]
    moments = products.algebra.moments(used.rows)
    objective, entries, equalities = (in_moments(form, len(used), moments.matrix) for form in forms)
    term_count = len(forms[1][0]) + len(forms[2][0])
    del forms

    entries, embedded = embed(entries, blocks.lengths)
    equalities, row_sources, row_imaginary = real_rows(equalities)
    costs = objective.toarray()[0].real
    needed = np.ones(len(costs), bool)
    if entries.nnz + equalities.nnz < term_count or moments.matrix is not None:  # Moments may have cancelled.
        needed[1:] = costs[1:] != 0
        needed[entries.indices] = needed[equalities.indices] = True
    monomials, imaginary = mono.with_width(moments.monomials, used.width), moments.imaginary
    if not needed.all():
        entries, equalities, costs = entries[:, needed], equalities[:, needed], costs[needed]
        monomials, imaginary = monomials[needed], imaginary[needed]

    layout = layout_of(
        matrices, blocks, embedded, monomials, imaginary, rows.take(row_sources), row_imaginary
    )
    return SDP(blocks.lengths * (1 + embedded), entries, equalities, costs, pattern), layout


def _entries(
    products: Products, nodes: Nodes, blocks: Ragged, pattern: Ints | None
) -> tuple[Iterable[Batch], int, float]:
    """The products behind the blocks' entries, the number of entries, and the most terms that they have."""
    if pattern is None:
        count = int(blocks.lengths @ (blocks.lengths + 1)) // 2
        return products.of_blocks(nodes, blocks), count, products.work(nodes, blocks)
    left, right = blocks[0][pattern]
    own = Rows(nodes.generators[left], nodes.monomials[left], nodes.monomials[right])
    batches, count, work = _entries(products, nodes, blocks.part(slice(1, len(blocks))), None)
    later = (replace(batch, first=len(own) + batch.first) for batch in batches)
    return chain(products.of_rows(own), later), len(own) + count, products.row_work(own) + work


def layout_of(
    matrices: Matrices,
    blocks: Ragged,
    embedded: Bools,
    monomials: mono.Monomials,
    imaginary: Bools,
    rows: Rows,
    row_imaginary: Bools,
) -> Layout:
    """From the nodes of each block, the monomial of each moment, and the form of each row."""
    products, nodes = matrices.products, matrices.nodes
    leading = blocks.items[blocks.starts[:-1]]
    generators = nodes.generators[leading]
    return Layout(
        moment_monomials=monomials,
        moment_imaginary=imaginary,
        basis=products.table.rows,
        block_monomials=Ragged(blocks.starts, nodes.monomials[blocks.items]),
        node_rows=nodes.rows[blocks.items],
        block_constraints=np.where(generators >= products.one, -1, generators),
        block_cliques=matrices.cliques[matrices.of_node[leading]],
        block_embedded=embedded,
        row_constraints=rows.generators,
        row_left=rows.left,
        row_right=rows.right,
        row_imaginary=row_imaginary,
    )


def collect(batches: Iterable[Batch], used: Table, count: int, most: float) -> Forms:
    """`count` linear forms with at most so many terms in all, as the arrays of a compressed matrix."""
    values, columns = np.zeros(int(most)), np.empty(int(most), np.int32)
    starts = np.zeros(count + 1, np.int32 if most < 2**31 else np.int64)
    for batch in batches:
        values = values.astype(np.result_type(values, batch.values), copy=False)
        first = starts[batch.first]
        terms = slice(first, first + len(batch.values))
        values[terms], columns[terms] = batch.values, used.add(batch.monomials)
        lengths = np.bincount(batch.owners, minlength=batch.count)
        starts[batch.first + 1 : batch.first + 1 + batch.count] = first + np.cumsum(lengths)
    return values[: starts[-1]], columns[: starts[-1]], starts


def in_moments(forms: Forms, monomials: int, moments: Sparse | None) -> Sparse:
    """Forms in the monomials as a sparse matrix over the moments, with like terms added."""
    starts = forms[2]
    matrix = sparse.csr_array(forms, (len(starts) - 1, monomials))
    if all((np.diff(starts[part.start : part.stop + 1]) < 2).all() for part in chunks(len(starts))):
        return matrix if moments is None else (matrix @ moments).sorted_indices()
    matrix.sort_indices()
    if moments is None and matrix.has_canonical_format:
        return matrix
    moments = sparse.eye_array(monomials, format="csr") if moments is None else moments
    sizes = sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape) @ abs(
        moments
    )
    total = matrix @ moments
    parts = [
        part.multiply(abs(part) > _CANCELLED * sizes).tocsr()
        for part in (total.real, total.imag)[: 1 + np.iscomplexobj(total.data)]
    ]
    cleaned = parts[0] + 1j * parts[1] if len(parts) > 1 else parts[0]
    return cleaned.sorted_indices()


def _parts(matrix: Sparse) -> Sparse:
    """The real part of a matrix, above its imaginary part."""
    stacked = sparse.vstack([matrix.real, matrix.imag], format="csr")
    stacked.eliminate_zeros()
    return stacked


def embed(entries: Sparse, sizes: Ints) -> tuple[Sparse, Bools]:
    """Write each Hermitian block A + iB with B ≠ 0 as the real block [[A, -B], [B, A]]."""
    embedded = np.zeros(len(sizes), bool)
    if not np.iscomplexobj(entries.data):
        return entries, embedded
    count, parts = entries.shape[0], _parts(entries)
    block, row, column = triangle_positions(sizes)
    embedded[block[(np.diff(parts.indptr)[count:] > 0) & (row != column)]] = True

    block, row, column = triangle_positions(sizes * (1 + embedded))
    size = sizes[block]
    i, j, across = row % size, column % size, (row < size) & (column >= size)
    sources = offsets(sizes * (sizes + 1) // 2)[block] + triangle_index(i, j) + count * across
    signs = np.where(across, np.sign(i - j), 1).astype(float)
    picked = sparse.csr_array((signs, (np.arange(len(signs)), sources)), (len(signs), 2 * count)) @ parts
    return picked.sorted_indices(), embedded


def real_rows(equalities: Sparse) -> tuple[Sparse, Ints, Bools]:
    """The nonzero real and imaginary parts, none twice up to sign; and each one's row and part."""
    count = equalities.shape[0]
    parts = _parts(equalities) if np.iscomplexobj(equalities.data) else equalities
    kept = np.flatnonzero(np.diff(parts.indptr))
    if len(kept) > 1:
        signed = parts[kept]
        signed.data = signed.data * np.repeat(
            np.sign(signed.data[signed.indptr[:-1]]), np.diff(signed.indptr)
        )
        kept = kept[distinct_rows(signed)]
    return parts[kept], kept % max(count, 1), kept >= count
