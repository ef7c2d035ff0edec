"""Order 1 on a graph without small cliques: one moment matrix, with only the entries that the problem uses.

The other entries are moments that stand nowhere else, so leaving them open loses nothing. Chordal cliques
would lose nothing either, but on such a graph they have hundreds of rows, and overlap almost entirely.
"""

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.sparsity.cliques import Cliques, constraint_orders, problem_graph, roomy_constraints
from relaxgen.compiler.sparsity.graphs import has_wide_clique
from relaxgen.compiler.sparsity.matrices import Matrices
from relaxgen.options import Options
from relaxgen.support.arrays import Ints, Ragged

_LEAST_VARIABLES = 200
"""With fewer, the whole matrix is cheap."""
_MOST_DENSITY = 0.5
"""With a larger share of its entries, products with the whole matrix are far faster."""
_WIDEST = 32
"""Up to this size of clique, an interior-point method is as fast as the low-rank one."""
_WIDEST_WITH_CONSTRAINTS = 64
"""The same where there are constraints, which slow the low-rank method down."""


def partial_clique(
    reduction: Reduction, algebra: Algebra, options: Options, given: Cliques | None
) -> Cliques | None:
    """The clique of all variables at order 1, if its moment matrix should be a partial block."""
    model, variables = reduction.model, reduction.model.alphabet.variables
    if len(variables) < _LEAST_VARIABLES or not _is_allowed(options, given, len(variables)):
        return None
    if not algebra.commutative or algebra.complex_moments or Measures(model).have_unknown_mass:
        return None
    # The check shifts the Gram block, which only ranges can pay for.
    if not np.isfinite(reduction.ranges.magnitudes[variables]).all():
        return None
    # A linear equality is multiplied by every variable, and so would use whole rows of the matrix.
    if constraint_orders(model, algebra).max() > 1 or len(roomy_constraints(model, algebra, 1)):
        return None
    edges = problem_graph(model, algebra, 1)
    if len(edges[0]) > _MOST_DENSITY * len(variables) ** 2 / 2:
        return None
    widest = _WIDEST_WITH_CONSTRAINTS if len(model.relations) else _WIDEST
    if not has_wide_clique(len(model.alphabet), *edges, widest):
        return None
    return Cliques.of(Ragged.of([variables]), np.ones(1, np.int64), options.sparse_order)


def _is_allowed(options: Options, given: Cliques | None, variables: int) -> bool:
    """Whether nothing that was asked for needs other blocks."""
    if options.solver not in ("auto", "lowrank") or options.solver_command is not None:
        return False
    if options.extra_words or options.symmetry or options.ground_state or options.basis == "connected":
        return False
    if given is not None:
        return given.letters.lengths.tolist() == [variables] and int(given.orders[0]) == 1
    is_free = not (options.is_textbook or options.cliques or options.clique_reach > 1)
    return is_free and options.order in (None, 1, "min")


def needed_entries(matrices: Matrices, *models: Model) -> Ints:
    """The `SDP.pattern` of the first matrix: its diagonal, and an entry for each of the models' terms."""
    size, letters = int(matrices.starts[1]), len(models[0].alphabet)
    rows = np.full(letters, -1)
    rows[matrices.products.table.rows[matrices.nodes.monomials[:size], -1]] = np.arange(size)
    terms = mono.stack([np.zeros((1, 2), np.int32), *(model.polynomials.monomials for model in models)])
    pairs = np.sort(rows[terms[:, -2:]], axis=1)
    first, second = np.vstack([pairs[pairs[:, 0] >= 0], np.arange(size).repeat(2).reshape(-1, 2)]).T
    by_column = Ragged.sets(second, first, size)
    return np.stack([by_column.items, by_column.owners])
