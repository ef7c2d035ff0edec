"""Covering a few large cliques by many small ones, for a cheaper relaxation of a large sparse problem.

An interior-point step costs about the sixth power of a block's rows, so the few cliques in the core of a
meshed network take most of the time. They stand for its long cycles, which add least to the bound.
"""

import numpy as np
from scipy import sparse

from relaxgen.algebra.model import Model
from relaxgen.compiler.sparsity.cliques import Cliques, term_edges
from relaxgen.compiler.sparsity.subsets import maximal
from relaxgen.support.arrays import Ints, Ragged, Sparse

_LARGEST = 32
"""The most variables in a covering clique. Smaller ones save little beside the many other cliques, and
lose more."""
_WORTHWHILE = 0.4
"""Larger cliques are covered if they have more than this share of the entries that a solver factors."""


def covered(model: Model, cliques: Cliques, largest: int = _LARGEST) -> Cliques:
    """Cliques at order 1 that hold the same quadratic terms. It is the same object if that does not pay."""
    letters, count = cliques.letters, len(model.alphabet)
    costs = (letters.lengths * (letters.lengths + 1.0)) ** 2
    large = (letters.lengths > largest) & (cliques.orders == 1)
    if costs[large].sum() <= _WORTHWHILE * costs.sum():
        return cliques
    small, big = (letters.take(np.flatnonzero(which)) for which in (~large, large))
    first, second = term_edges(model.alphabet, model.polynomials.monomials, Ragged.of([]))
    terms = sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
    # Two variables of a large clique are neighbours if a term or a small clique joins them.
    graph = ((terms + terms.T + _together(small, count)) * _together(big, count)).astype(bool).astype(float)
    found = Ragged.concatenate([small, Ragged.of(_neighbourhoods(sparse.csr_array(graph), largest))])
    orders = np.append(cliques.orders[~large], np.ones(len(found) - len(small), np.int64))
    kept = np.flatnonzero(maximal(found) | (orders > 1))
    return Cliques.of(found.take(kept), orders[kept], int(cliques.sparse_orders.max()))


def _together(sets: Ragged, count: int) -> Sparse:
    """(count, count) nonzero for two items of one set."""
    members = sparse.csr_array((np.ones(len(sets.items)), sets.items, sets.starts), (len(sets), count))
    return sparse.csr_array(members.T @ members)


def _neighbourhoods(graph: Sparse, largest: int) -> list[Ints]:
    """Sets that hold every edge. Each grows from an edge that is not held yet, by the node that is joined
    to most of it, so that it closes as many short cycles as it can."""
    nodes = np.flatnonzero(np.diff(graph.indptr))
    joined = graph[nodes][:, nodes].toarray()
    missing, sets = joined - np.diag(joined.diagonal()), []
    while missing.any():
        members = [int(missing.sum(axis=1).argmax())]
        members.append(int(missing[members[0]].argmax()))
        while len(members) < largest:
            links = (joined[members] + missing[members]).sum(axis=0)
            links[members] = 0
            if not links.any():
                break
            members.append(int(links.argmax()))
        missing[np.ix_(members, members)] = 0
        sets.append(np.sort(nodes[members]))
    return sets
