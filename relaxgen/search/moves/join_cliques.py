"""Giving up sparsity: cliques that hold the constraints, then no term sparsity, then a single clique."""

from dataclasses import replace

import numpy as np

from relaxgen.compiler.sparsity.cliques import Cliques, constraint_variables, term_edges
from relaxgen.compiler.sparsity.sites import cliques_within_reach
from relaxgen.search.moves.enlarge import Enlarge, Step
from relaxgen.search.products import all_pairs, joined_pairs
from relaxgen.search.roots import Root
from relaxgen.search.state import State
from relaxgen.support.arrays import Ragged

_MOST_PAIRS = 1500
"""A single clique gets all products of linear constraints if there are no more than this. Its new moments
gain nothing by themselves, and adding products a few at a time would take many turns."""
_LARGE_SHARE = 0.7
"""Cliques of which one has this share of the variables cost about as much as a single clique."""
_LEAST_GAIN = 0.1
"""What a turn expects after one without gain, since the next gives up another kind of sparsity. Undoing
a cover expects no more."""
_MOST_EDGES = 1e6
"""Constraints that couple more pairs of variables than this give cliques that no solver could take."""


class JoinCliques(Enlarge):
    name = "join"
    first_gain = 0.4

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._stage, self._has_joined = 0, False

    def expected_gain(self) -> float | None:
        structure = self.state.structure
        if self.state.latest.recipe.uncovered:
            return _LEAST_GAIN
        # Once the cliques hold the constraints, more comes only from products between distant variables.
        share = structure.box_share if structure.strengthens and self._has_joined else 1
        return max(self.gain, _LEAST_GAIN) * share

    def record(self, gain: float) -> None:
        self.gain, self._has_joined = gain, True

    def next_step(self, latest: Root) -> Step | None:
        structure, recipe, cliques = self.state.structure, latest.recipe, latest.plan.cliques
        variables = structure.model.alphabet.variables
        # Splitting by sign symmetry loses nothing, but products and ends leave none.
        dense = recipe.options.updated(ts="none" if structure.strengthens else "sign")
        largest = int(cliques.letters.lengths.max())
        if recipe.uncovered is not None:
            return Step(replace(recipe, cliques=_beside(recipe.uncovered, cliques), uncovered=None))
        # At order 1, a commutative problem's larger cliques gain only through products.
        may_gain = structure.strengthens or cliques.orders.min() > 1 or not latest.plan.algebra.commutative
        holding = self._holding_constraints(latest) if may_gain else None
        if holding is not None and largest < holding.lengths.max() < _LARGE_SHARE * len(variables):
            return Step(replace(recipe, cliques=_beside(holding, cliques)))
        if latest.plan.pattern.support is not None and may_gain and not self._stage:
            return Step(replace(recipe, options=dense))
        if largest == len(variables) or not may_gain:
            return None
        if structure.strengthens:
            pairs = all_pairs(structure, latest.subproblem.ranges(structure), _MOST_PAIRS)
            recipe = replace(recipe, pairs=joined_pairs(recipe.pairs, pairs))
        return Step(replace(recipe, options=dense, cliques=_beside(Ragged.of([variables]), cliques)))

    def pass_over(self) -> bool:
        self._stage += 1
        return self._stage == 1

    def _holding_constraints(self, latest: Root) -> Ragged | None:
        """The cliques of a graph in which each constraint, site and present clique is complete."""
        model = self.state.structure.model
        whole = constraint_variables(model).take(np.flatnonzero(model.pointwise))
        whole = Ragged.concatenate([whole, latest.plan.cliques.letters])
        if (whole.lengths**2.0).sum() > _MOST_EDGES:
            return None
        edges = term_edges(model.alphabet, model.polynomials.monomials, whole)
        return cliques_within_reach(latest.plan.algebra, edges, 1, "mf")


def _beside(joined: Ragged, old: Cliques) -> Cliques:
    """The joined cliques at the lowest of the old orders, and those old ones whose order is higher."""
    order, sparse_order = old.orders.min(), old.sparse_orders.max()
    kept = np.flatnonzero(old.orders > order)
    return Cliques(
        Ragged.concatenate([joined, old.letters.take(kept)]),
        np.append(np.full(len(joined), order), old.orders[kept]),
        np.append(np.full(len(joined), sparse_order), old.sparse_orders[kept]),
    )
