"""Which products to add, under a budget that depends on the problem's size alone.

A small problem gets all pairs of its linear inequalities, since a dense relaxation of it is cheap.
A large one gets only products whose terms join variables that share a term already, so that its
cliques stay as they are, and at most a few for each variable.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.model import Model
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.support.arrays import Bools, Ints, Sparse

_SMALL_ROWS = 50
"""A problem is small if its dense moment matrix has at most so many rows, which solve in about a second."""
_TINY_ROWS = 12
"""The same where cliques were asked for. They save nothing on so small a matrix."""
_MOST_PAIRED = 400
"""With more linear inequalities than this, only the shortest are paired: ranking pairs is quadratic."""
_PRODUCTS, _PRODUCTS_PER_VARIABLE = 1200, 4
_TERMS, _TERMS_PER_VARIABLE = 40_000, 24
"""The budget. Its constant part about doubles the time of a small problem's solve."""
_SYMMETRIC_BUDGETS = 10
"""With symmetry the products may take so many budgets, since the solver sees one of each orbit."""


@dataclass(frozen=True, eq=False)
class Factors:
    """What may be multiplied: constraints of a model, and then the bounds that variables have by kind."""

    polynomials: Terms
    constraints: Ints
    """The model's constraint behind each of the first factors."""
    equalities: Bools
    """(factors,)"""
    ends: Ints
    """(letters, 2) the factor that is each variable's tightest lower and upper bound, or -1."""
    bounds: Ints
    """The factors that are bounds, tightest or not."""
    by_kind: Ints
    """(factors after the constraints, 3) the letter, side and value in side·x ≤ value."""

    def incidence(self, chosen: Ints) -> Sparse:
        """(chosen, letters) 1 where a linear factor holds a variable."""
        terms = self.polynomials.take(chosen)
        held = terms.monomials[:, -1] > 0
        entries = np.ones(held.sum()), (terms.owners[held], terms.monomials[held, -1])
        return sparse.csr_array(entries, (len(chosen), len(self.ends)))


def choose_products(reduction: Reduction, factors: Factors, settings: Settings) -> tuple[Ints, Ints]:
    """(count, 2) each: pairs of inequalities, and pairs of an equality and a letter."""
    model, terms = reduction.model, factors.polynomials
    none = np.zeros((0, 2), np.int64)
    linear = terms.degrees == 1
    linear[factors.bounds] = False
    rows = np.flatnonzero(linear & ~factors.equalities)
    equalities = np.flatnonzero(linear & factors.equalities)
    variables = len(model.alphabet) - 1
    most_rows = _TINY_ROWS if settings.keeps_cliques else _SMALL_ROWS
    small = variables < most_rows and math.comb(variables + settings.order, variables) <= most_rows
    if (not small and settings.order > 1) or (not linear.any() and _is_even(reduction, factors)):
        return none, none
    weights = _shared_terms(model)
    if not weights.nnz:  # A linear program is its own relaxation.
        return none, none
    # An equality has all its multiples in a clique that holds it, which at order 1 it need not have.
    lacking = settings.order == 1 and not settings.is_dense and (settings.keeps_cliques or not small)
    equalities = equalities if lacking else equalities[:0]
    if small:
        products = _all_pairs(factors, rows, weights)
        multiples = np.column_stack(
            [equalities.repeat(variables), np.tile(np.arange(1, variables + 1), len(equalities))]
        )
    else:
        products = _along_the_graph(factors, rows, weights)
        multiples = _neighbours(factors, equalities, weights)
    within_budget = _all_or_none if settings.options.symmetry else _affordable
    return (
        within_budget(products, terms.lengths[products].prod(axis=1), variables),
        within_budget(multiples, terms.lengths[multiples[:, 0]], variables),
    )


def _affordable(ranked: Ints, lengths: Ints, variables: int) -> Ints:
    count = np.searchsorted(lengths.cumsum(), _TERMS + _TERMS_PER_VARIABLE * variables, "right")
    return ranked[: min(int(count), _PRODUCTS + _PRODUCTS_PER_VARIABLE * variables)]


def _all_or_none(ranked: Ints, lengths: Ints, variables: int) -> Ints:
    """Where the whole group is asked for. Any part of the products could hold only some of an orbit."""
    fits = _SYMMETRIC_BUDGETS * len(_affordable(ranked, lengths, variables)) >= len(ranked)
    return ranked if fits else ranked[:0]


def _is_even(reduction: Reduction, factors: Factors) -> bool:
    """Whether changing every sign keeps the problem, as in MAX-CUT. Products of bounds then add nothing."""
    model, ranges = reduction.model, reduction.ranges
    bounds = factors.constraints[factors.bounds[factors.bounds < len(factors.constraints)]]
    counted = np.ones(len(model.relations) + 1, bool)
    counted[bounds] = False
    odd = (mono.degrees(model.polynomials.monomials) % 2 == 1) & counted[model.term_constraints]
    return not odd.any() and np.array_equal(ranges.lower[1:], -ranges.upper[1:])


def _shared_terms(model: Model) -> Sparse:
    """(letters, letters) symmetric: the summed size of the terms that hold both of two letters.

    A letter meets itself in a power, and if it is two-valued.
    """
    terms, count = model.polynomials, len(model.alphabet)
    two_valued = np.flatnonzero(model.alphabet.are(Kind.BINARY, Kind.SPIN))
    parts = [(np.ones(len(two_valued)), two_valued, two_valued)]
    for left in range(terms.monomials.shape[1] - 1):
        held = np.flatnonzero(terms.monomials[:, left])
        sizes, first = np.abs(terms.values[held]), terms.monomials[held, left]
        parts += [(sizes, first, second) for second in terms.monomials[held, left + 1 :].T]
    sizes, first, second = map(np.concatenate, zip(*parts, strict=True))
    upper = sparse.csr_array((sizes, (first, second)), (count, count))
    return upper + upper.T


def _all_pairs(factors: Factors, rows: Ints, weights: Sparse) -> Ints:
    """Pairs of linear inequalities, led by those with the largest share of their terms in the problem."""
    chosen = np.concatenate([factors.ends[factors.ends >= 0], rows])
    chosen = chosen[np.argsort(factors.polynomials.lengths[chosen], kind="stable")[:_MOST_PAIRED]]
    holds = factors.incidence(chosen).toarray()
    lengths = holds.sum(axis=1)
    first, second = np.triu_indices(len(chosen), 1)
    terms = lengths[first] * lengths[second]
    shares = (holds @ (weights.toarray() > 0) @ holds.T)[first, second] / terms
    # The two bounds of one variable are joined by a later step.
    wanted = np.flatnonzero((terms > 1) | ((holds @ holds.T)[first, second] == 0))
    ranked = wanted[np.lexsort((terms[wanted], -shares[wanted]))]
    return np.column_stack([chosen[first[ranked]], chosen[second[ranked]]])


def _along_the_graph(factors: Factors, rows: Ints, weights: Sparse) -> Ints:
    """McCormick's inequalities for the products of two variables, largest first; then rows times bounds."""
    edges = sparse.triu(weights, 1, "coo")
    ranked = np.argsort(-edges.data, kind="stable")
    first, second = factors.ends[edges.row[ranked]], factors.ends[edges.col[ranked]]
    inequalities, letters = _neighbours(factors, rows, weights).T
    pairs = np.column_stack(
        [
            np.append(first.repeat(2, axis=1), inequalities.repeat(2)),
            np.append(np.tile(second, 2), factors.ends[letters]),
        ]
    )
    usable: Ints = pairs[(pairs >= 0).all(axis=1)]
    return usable


def _neighbours(factors: Factors, rows: Ints, weights: Sparse) -> Ints:
    """(count, 2) a linear factor, and a letter that shares a term with each of its other variables."""
    letters = weights.shape[0]
    adjacent = sparse.csr_array((weights + sparse.identity(letters)) > 0).astype(float)
    # A variable with many neighbours in many rows would make the product of the matrices quadratic.
    work = factors.incidence(rows) @ np.diff(adjacent.indptr)
    cheapest = np.argsort(work, kind="stable")
    rows = rows[cheapest[work[cheapest].cumsum() <= _TERMS + _TERMS_PER_VARIABLE * letters]]
    holds = factors.incidence(rows)
    counts = (holds @ adjacent).sorted_indices().tocoo()
    whole = counts.data == np.diff(holds.indptr)[counts.row]
    return np.column_stack([rows[counts.row[whole]], counts.col[whole]])
