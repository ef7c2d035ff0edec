"""Correlative sparsity: cliques of variables, and the order of each (section 2.1 of the paper)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model
from relaxgen.algebra.monomials import Monomials
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.sparsity.graphs import chordal_cliques
from relaxgen.compiler.sparsity.subsets import containing
from relaxgen.support.arrays import Ints, Ragged, max_by, ranges
from relaxgen.support.limits import check_limit

Edges: TypeAlias = tuple[Ints, Ints]
"""The two ends of each edge of a graph on the letters."""

_LAST_STEP = 10**6
"""Support extension has settled long before this sparse order."""


@dataclass(frozen=True, eq=False)
class Cliques:
    """Sets of variables that each get a moment matrix."""

    letters: Ragged
    """The sorted variables of each clique; a complex variable stands for its conjugate too."""
    orders: Ints
    """(cliques,) the relaxation order."""
    sparse_orders: Ints
    """(cliques,) the steps of support extension."""

    @staticmethod
    def of(letters: Ragged, orders: Ints, sparse_order: int) -> "Cliques":
        """With one sparse order for all."""
        return Cliques(letters, orders, np.full(len(letters), min(sparse_order, _LAST_STEP)))

    @staticmethod
    def concatenate(parts: Sequence["Cliques"]) -> "Cliques":
        return Cliques(
            Ragged.concatenate([part.letters for part in parts]),
            np.concatenate([part.orders for part in parts]),
            np.concatenate([part.sparse_orders for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.orders)


def variable_sets(alphabet: Alphabet, monomials: Monomials, owners: Ints, count: int) -> Ragged:
    """The variables in each of `count` groups of monomials. Those of owner -1 are left out."""
    owned = owners >= 0
    if not owned.all():
        monomials, owners = monomials.compress(owned, axis=0), owners[owned]
    letters = _variables(alphabet, monomials)
    present = letters > 0
    present[:, 1:] &= letters[:, 1:] != letters[:, :-1]
    term, column = np.nonzero(present)
    return Ragged.sets(owners[term], letters[term, column], count)


def holding_cliques(alphabet: Alphabet, monomials: Monomials, cliques: Ragged) -> Ragged:
    """For each monomial, the cliques that hold all its variables. The monomial 1 gets none."""
    return containing(variable_sets(alphabet, monomials, np.arange(len(monomials)), len(monomials)), cliques)


def constraint_variables(model: Model) -> Ragged:
    """The variables of each constraint."""
    return variable_sets(
        model.alphabet, model.polynomials.monomials, model.term_constraints, len(model.relations)
    )


def constraint_orders(model: Model, algebra: Algebra) -> Ints:
    """(constraints + 1,) the lowest order that holds each constraint, and then the objective."""
    return max_by(
        model.term_constraints, algebra.orders(model.polynomials.monomials), len(model.relations) + 1
    )


def term_edges(alphabet: Alphabet, monomials: Monomials, whole: Ragged) -> Edges:
    """The edges between variables that share one of these monomials or a set in `whole`."""
    rows = _variables(alphabet, monomials)
    rows = np.sort(rows, axis=1) if (rows[:, 1:] < rows[:, :-1]).any() else rows.copy()
    # Edges are taken from the last letter of each run of equal ones.
    rows[:, :-1][rows[:, :-1] == rows[:, 1:]] = 0
    pairs = [np.zeros((0, 2), np.int32)]
    for column in range(rows.shape[1] - 1):
        tail = rows[rows[:, column] > 0, column:]
        term, other = np.nonzero(tail[:, 1:])
        pairs.append(np.column_stack([tail[term, 0], tail[term, other + 1]]))
    edges = float((whole.lengths.astype(float) ** 2).sum()) / 2
    check_limit("entries", edges, "the constraints couple {} pairs of variables", "use --order min")
    places = np.arange(len(whole.items))
    before = places - whole.starts[whole.owners]
    pairs.append(
        np.column_stack([whole.items[ranges(places - before, before)], np.repeat(whole.items, before)])
    )
    first, second = mono.distinct(np.concatenate(pairs))[0].T
    return first, second


def roomy_constraints(model: Model, algebra: Algebra, order: int) -> Ragged:
    """The variables of each constraint that has multipliers beyond a constant at this order."""
    degrees = max_by(
        model.term_constraints, mono.degrees(model.polynomials.monomials), len(model.relations) + 1
    )
    has_room = np.where(
        model.equalities, degrees[:-1] < 2 * order, constraint_orders(model, algebra)[:-1] < order
    )
    return constraint_variables(model).take(np.flatnonzero(model.takes_multipliers & has_room))


def measure_orders(model: Model, algebra: Algebra, order: int | str | None) -> Ints:
    """(letters,) at each measure's name, the order that is asked for, or else what its terms need."""
    measures, monomials = Measures(model), model.polynomials.monomials
    if isinstance(order, int):
        orders = np.full(len(model.alphabet), order)
    else:
        orders = max_by(measures.of_monomials(monomials), algebra.orders(monomials), len(model.alphabet), 1)
    np.maximum.at(orders, model.measures, measures.least_orders)
    return orders


def problem_graph(
    model: Model, algebra: Algebra, order: int | str | None, linked: Monomials | None = None
) -> Edges:
    """The correlative sparsity pattern: variables are joined if they share a term, a monomial in
    `linked`, or a constraint that needs less than the order. At order "min" no constraint counts."""
    whole = Ragged.of([])
    if order != "min" and len(model.relations):
        variables = constraint_variables(model)
        several = np.flatnonzero(model.pointwise & (variables.lengths > 1))
        measures, whole = Measures(model), variables.take(several)
        orders: Ints | int | str | None = order
        if order is None or measures.have_stated_orders:
            orders = measure_orders(model, algebra, order)[measures.of_sets(whole)]
        whole = whole.take(np.flatnonzero(constraint_orders(model, algebra)[several] < orders))
    monomials = model.polynomials.monomials
    return term_edges(model.alphabet, monomials if linked is None else mono.stack([monomials, linked]), whole)


def graph_cliques(alphabet: Alphabet, edges: Edges, heuristic: str) -> Ragged:
    """The cliques of a chordal extension of a graph on the variables: by minimum degree, or else fill."""
    letters = chordal_cliques(np.array([0, len(alphabet)]), *edges, "md" if heuristic == "md" else "mf")
    is_variable = np.zeros(len(alphabet), bool)
    is_variable[alphabet.variables] = True
    return letters.take(np.flatnonzero(is_variable[letters.items[letters.starts[:-1]]]))


def cliques_at(
    model: Model, algebra: Algebra, letters: Ragged, order: int | str | None, sparse_order: int
) -> Cliques:
    """These sets of variables at an order: a number, "min", or None for the lowest."""
    measures = Measures(model)
    if order == "min":
        needs, variables = constraint_orders(model, algebra)[:-1], constraint_variables(model)
        orders = np.maximum(
            _lowest_orders(model, algebra, letters, variables, needs),
            max_by(letters.owners, measures.least_orders[letters.items], len(letters)),
        )
    else:
        orders = measure_orders(model, algebra, order)[measures.of_sets(letters)]
    return Cliques.of(letters, orders, sparse_order)


def find_cliques(
    model: Model,
    algebra: Algebra,
    order: int | str | None,
    heuristic: str,
    sparse_order: int,
    linked: Monomials,
) -> Cliques:
    """The cliques of the problem graph's chordal extension. Each monomial in `linked` lies in one."""
    if heuristic == "none":
        letters = Measures(model).variables
    else:
        letters = graph_cliques(model.alphabet, problem_graph(model, algebra, order, linked), heuristic)
    return cliques_at(model, algebra, letters, order, sparse_order)


def _lowest_orders(model: Model, algebra: Algebra, cliques: Ragged, variables: Ragged, needs: Ints) -> Ints:
    """The order that the constraints inside each clique need, raised until every term is covered."""
    homes = containing(variables, cliques)
    orders = max_by(homes.items, (needs * model.pointwise)[homes.owners], len(cliques), 1)
    placed = np.append((homes.lengths > 0) & model.pointwise, False)
    monomials = model.polynomials.monomials[~placed[model.term_constraints]]
    term_orders = algebra.orders(monomials)
    # High terms go first, and each raises the smallest of its cliques, unless one is high enough.
    for need in range(int(term_orders.max(initial=0)), 1, -1):
        homes = holding_cliques(model.alphabet, monomials[term_orders == need], cliques)
        highest = max_by(homes.owners, orders[homes.items], len(homes))
        homes = homes.take(np.flatnonzero((homes.lengths > 0) & (highest < need)))
        ranked = np.lexsort((cliques.lengths[homes.items], homes.owners))
        orders[homes.items[ranked[homes.starts[:-1]]]] = need
    return orders


def _variables(alphabet: Alphabet, monomials: Monomials) -> Monomials:
    """The monomials with each letter replaced by its variable."""
    if len(alphabet.variables) == len(alphabet) - 1:
        return monomials
    variables: Monomials = alphabet.variable_of[monomials]
    return variables
