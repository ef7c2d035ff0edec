"""The matrices and rows of a constraint `Relation.LOWEST`: the optimality conditions of a ground state.

An eigenvector of H has L([H, u]) = 0 for every word u. For a lowest one, no polynomial p can lower the
energy, so L(p*·[H, p] + [p*, H]·p) ≥ 0: the matrix of these forms over a basis is positive semidefinite.
See Araújo, Klep, Garner, Vértesi and Navascués, arXiv 2311.18707, and Fawzi, Fawzi and Scalet,
arXiv 2311.18706. `Products` forms the entries, so sparsity and symmetry treat this matrix like any other.

The state is lowest only within its sector, so a word counts only if it and its adjoint keep the sector.
"""

from dataclasses import replace

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.monomials import Monomials, Table
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.sparsity.bases import Members, WordSource, standard_monomials
from relaxgen.compiler.sparsity.cliques import Cliques
from relaxgen.compiler.sparsity.commutators import Commutators
from relaxgen.compiler.sparsity.matrices import Matrices
from relaxgen.compiler.sparsity.products import Nodes, Rows
from relaxgen.support.arrays import Bools, Ints, Ragged, max_by

_PAST_THE_ORDER = 2
"""A connected word u may be this much longer than the basis words. Longer ones are many, and their
commutators have moments that no block holds."""
_AT_ONCE = 1 << 13
"""Commutators are tested for so many words at a time, which bounds the memory."""


def add_optimality(
    matrices: Matrices, model: Model, cliques: Cliques, source: WordSource | None = None
) -> Matrices:
    """With one more matrix in each clique, and more rows, if the model asks for a ground state."""
    (lowest,) = np.nonzero(model.relations == Relation.LOWEST)
    if not len(lowest):
        return matrices
    products, nodes = matrices.products, matrices.nodes
    algebra, table = products.algebra, products.table
    hamiltonian = model.polynomials_of(lowest)
    commutators = Commutators(algebra, hamiltonian)
    sectors = [
        Commutators(algebra, model.polynomials.take(np.array([polynomial])))
        for polynomial in model.first[:-1][model.relations == Relation.STATE_ZERO]
    ]
    spare = 2 * cliques.orders - _growth(algebra, hamiltonian, commutators)

    count = matrices.starts[matrices.moment_count]
    homes = matrices.cliques[matrices.of_node[:count]]
    chosen = np.flatnonzero(2 * matrices.degrees[:count] <= spare[homes])
    basis = Members(homes[chosen], table.rows[nodes.monomials[chosen]])
    chosen = chosen[_usable(algebra, basis, commutators, sectors, cliques.letters)]
    owners, lengths = np.unique(homes[chosen], return_counts=True)
    added = np.full(len(chosen), lowest[0]), nodes.monomials[chosen], np.zeros(len(chosen))
    known = nodes.generators, nodes.monomials, nodes.rows

    letters = algebra.with_adjoints(cliques.letters)
    if source is None:
        words = standard_monomials(algebra, letters, spare)
    else:
        words = source(letters, np.minimum(spare, cliques.orders + _PAST_THE_ORDER))
    # If H keeps the sector, the state is an eigenvector in the whole space, and every word counts.
    sectors = [] if all(sector.commutes_with(hamiltonian) for sector in sectors) else sectors
    words = words.where(_usable(algebra, words, commutators, sectors, cliques.letters))
    right, index = np.unique(table.add(words.monomials), return_inverse=True)
    rows = matrices.rows
    return replace(
        matrices,
        nodes=Nodes(*(np.append(*pair).astype(np.int32) for pair in zip(known, added, strict=True))),
        starts=np.append(matrices.starts, matrices.starts[-1] + np.cumsum(lengths)),
        cliques=np.append(matrices.cliques, owners),
        rows=Rows(
            np.append(rows.generators, np.full(len(right), lowest[0])).astype(np.int32),
            np.append(rows.left, np.zeros_like(right)).astype(np.int32),
            np.append(rows.right, right).astype(np.int32),
        ),
        row_cliques=np.append(matrices.row_cliques, max_by(index, words.cliques, len(right))),
        all_localised=matrices.all_localised and len(cliques) == 1,
    )


def _growth(algebra: Algebra, hamiltonian: Terms, commutators: Commutators) -> int:
    """How much longer than a word its commutator can be. By Leibniz's rule, single letters show it."""
    if not algebra.alphabet.has_particles:  # Rewriting rules need not shorten every word alike.
        return int(hamiltonian.degrees[0])
    letters = np.arange(1, len(algebra.alphabet), dtype=np.int32)[:, None]
    return int(mono.degrees(commutators.of(letters)[0]).max(initial=1)) - 1


def _usable(
    algebra: Algebra, words: Members, commutators: Commutators, sectors: list[Commutators], cliques: Ragged
) -> Bools:
    """(words,) those that keep the sectors, and whose commutator is not zero and lies in their clique."""
    variable_of = algebra.alphabet.variable_of
    members = Table(2, len(variable_of))
    members.add(np.column_stack([cliques.owners, cliques.items]))

    def usable(homes: Ints, monomials: Monomials) -> Bools:
        found, forms = commutators.of(monomials)
        kept: Bools = np.diff(forms.indptr) > 0
        if cliques.lengths.min() < len(algebra.alphabet.variables):
            terms = forms.tocoo()
            term, column = np.nonzero(found[terms.col])
            pairs = np.column_stack([homes[terms.row[term]], variable_of[found[terms.col[term], column]]])
            kept[terms.row[term[members.find(pairs) < 0]]] = False
        for sector in sectors:
            for side in (monomials, algebra.adjoints(monomials)[0]):
                kept &= np.diff(sector.of(side)[1].indptr) == 0
        return kept

    parts = (slice(start, start + _AT_ONCE) for start in range(0, len(words.cliques), _AT_ONCE))
    return np.concatenate(
        [np.zeros(0, bool), *(usable(words.cliques[at], words.monomials[at]) for at in parts)]
    )
