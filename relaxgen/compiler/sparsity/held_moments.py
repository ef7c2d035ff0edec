"""The moments that a relaxation's blocks hold, and the equality rows that need no others."""

import numpy as np

from relaxgen.algebra.monomials import Table, with_width
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.sparsity.matrices import Matrices
from relaxgen.support.arrays import Bools, Ragged


def held_monomials(matrices: Matrices, blocks: Ragged) -> Table:
    """The monomials in the entries of these blocks, with one for all whose moments determine each other."""
    products = matrices.products
    held = Table(products.table.width, len(products.algebra.alphabet), len(blocks.items))
    held.add(np.zeros((1, 1), np.int32))
    for batch in products.of_blocks(matrices.nodes, blocks):
        held.add(products.algebra.representatives(batch.monomials))
    return held


def unheld_terms(matrices: Matrices, polynomials: Terms) -> Bools:
    """(terms,) those whose moment stands in no moment matrix."""
    held = held_monomials(matrices, matrices.whole.take(np.arange(matrices.moment_count)))
    monomials = with_width(polynomials.monomials, held.width)
    missing: Bools = held.find(matrices.products.algebra.representatives(monomials)) < 0
    return missing


def held_rows(matrices: Matrices, blocks: Ragged) -> Bools:
    """(rows,) the equality rows whose every moment stands in one of these blocks."""
    products, held = matrices.products, held_monomials(matrices, blocks)
    rows = np.ones(len(matrices.rows), bool)
    for batch in products.of_rows(matrices.rows):
        missing = held.find(products.algebra.representatives(batch.monomials)) < 0
        rows[batch.first + batch.owners[missing].astype(np.int64)] = False
    return rows
