"""Cliques of one more connected site, since a higher order soon gains nothing on a few sites."""

from dataclasses import replace

import numpy as np

from relaxgen.compiler.sparsity.cliques import Cliques, problem_graph
from relaxgen.compiler.sparsity.local_cliques import local_cliques
from relaxgen.compiler.sparsity.sites import maximal_of
from relaxgen.compiler.sparsity.subsets import containing
from relaxgen.search.moves.enlarge import Enlarge, Step
from relaxgen.search.roots import Root

_FRUITLESS = 2
"""So many turns in a row without gain end the move. One is not enough: on a Heisenberg ring, runs of four
sites give no more than runs of three."""


class Widen(Enlarge):
    name = "widen"
    first_gain = 0.6

    def expected_gain(self) -> float | None:
        return None if self.fruitless >= _FRUITLESS else max(self.gain, self.first_gain / 2)

    def next_step(self, latest: Root) -> Step | None:
        algebra, cliques, recipe = latest.plan.algebra, latest.plan.cliques.letters, latest.recipe
        if algebra.commutative or len(cliques) == 1:
            return None
        by_size = local_cliques(algebra, problem_graph(self.state.structure.model, algebra, "min"))
        wider = next((each for _, each in by_size if not containing(each, cliques).lengths.all()), None)
        if wider is None:
            return None
        letters = maximal_of(wider, cliques)
        # The base is the last relaxation that gained, so an order that was raised in vain is given up.
        orders = np.full(len(letters), self.state.base.plan.cliques.orders.max())
        widened = Cliques.of(letters, orders, recipe.options.sparse_order)
        return Step(replace(recipe, options=recipe.options.updated(ts="sign"), cliques=widened))
