"""Small cliques for a few terms of high degree, so that the rest of a problem can keep a low order."""

import numpy as np

from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model
from relaxgen.compiler.sparsity.cliques import Cliques, graph_cliques, holding_cliques, term_edges
from relaxgen.support.arrays import Ragged, max_by

_FEW, _SHARE = 20, 0.25
"""High terms are few if there are at most so many, or this share of all. With more, the problem is of
high degree throughout, and their own cliques would lose most of what ties its terms together."""


def high_term_cliques(model: Model, algebra: Algebra, order: int, sparse_order: int) -> Cliques | None:
    """The cliques of the terms that need more than `order`, each at the order of its highest term.

    None if those terms are not few.
    """
    monomials = model.polynomials.monomials
    needs = algebra.orders(monomials)
    high, needs = monomials[needs > order], needs[needs > order]
    if len(high) > max(_FEW, _SHARE * len(monomials)):
        return None
    letters = graph_cliques(model.alphabet, term_edges(model.alphabet, high, Ragged.of([])), "mf")
    homes = holding_cliques(model.alphabet, high, letters)
    orders = max_by(homes.items, needs[homes.owners], len(letters))
    used = np.flatnonzero(orders)
    return Cliques.of(letters.take(used), orders[used], sparse_order)
