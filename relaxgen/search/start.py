"""The relaxation that the search starts with: the cheapest that tells it something."""

from dataclasses import replace
from math import comb

import numpy as np

from relaxgen.algebra.choice import algebra_of
from relaxgen.compiler.frontend.tightening import proved_ranges
from relaxgen.compiler.frontend.two_valued import declare_two_valued
from relaxgen.compiler.sparsity.cliques import find_cliques
from relaxgen.options import Options
from relaxgen.search.cover import covered
from relaxgen.search.products import closed_pairs
from relaxgen.search.structure import Structure
from relaxgen.search.subproblem import Recipe

_FIRST_ROWS = 10
"""The most rows of a first moment matrix above order 1. It then takes no longer to solve than to compile."""
_FREE_ROWS = 28
"""The same where some variable has no range, so that products cannot stand in for the order."""


def first_recipe(structure: Structure, options: Options) -> Recipe:
    """The user's relaxation if the options describe one, and otherwise a cheaper one than the default."""
    model = structure.model
    if model.defaults.start_cheaper and options.order is None and not options.cliques:
        # Its constraints start in their cheaper form, in cliques that can hold the stated form too.
        cheaper, heuristic = model.cheaper(), options.cs
        stated = model.polynomials.monomials
        cliques = find_cliques(cheaper, algebra_of(cheaper), "min", heuristic, options.sparse_order, stated)
        smaller = cliques if options.is_textbook else covered(model, cliques)
        return Recipe(options, smaller, uncovered=None if smaller is cliques else cliques.letters)
    if not structure.strengthens:
        return Recipe(options)
    # Ends and products change with every part of the domain, so no Gröbner basis would be used twice.
    options = options.updated(groebner=bool(options.groebner), strengthen=True)
    names_basis = options.extra_words or options.order is not None
    if names_basis or options.cliques or options.clique_reach > 1 or options.is_textbook:
        return Recipe(options)

    # Only terms join variables, and a curve joins its two if its value is a factor of a term.
    # A term that its clique is too large for is bounded by products of ends.
    model = declare_two_valued(model)
    algebra, curves = algebra_of(model), model.curves
    tied = np.column_stack([curves.arguments, curves.letters])[structure.nonlinear[curves.letters]]
    model = replace(model, polynomials=algebra.normalise(model.polynomials))
    cliques = find_cliques(model, algebra, "min", "mf", options.sparse_order, tied.astype(np.int32))
    shapes = zip(cliques.letters.lengths.tolist(), cliques.orders.tolist(), strict=True)
    unranged = np.isinf(proved_ranges(structure.model, linear_programs=False).magnitudes)
    is_free = np.bincount(cliques.letters.owners, unranged[cliques.letters.items]) > 0
    rows = np.array([comb(size + order, order) for size, order in shapes])
    small = rows <= np.where(is_free, _FREE_ROWS, _FIRST_ROWS)
    cliques = replace(cliques, orders=np.where(small, cliques.orders, 1))
    return Recipe(options.updated(ts="none"), cliques, closed_pairs(structure))
