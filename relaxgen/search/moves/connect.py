"""One clique of all sites with a connected basis, which symmetry makes cheap on a ring or a lattice."""

from dataclasses import replace

import numpy as np

from relaxgen.compiler.sparsity.cliques import Cliques
from relaxgen.search.moves.enlarge import Enlarge, Step
from relaxgen.search.roots import Root
from relaxgen.support.arrays import Ragged

_LEAST_ORDER = 2
"""At order 1 every word is connected, and each bond is bounded alone."""


class Connect(Enlarge):
    name = "connect"
    first_gain = 0.8

    def next_step(self, latest: Root) -> Step | None:
        cliques, recipe = latest.plan.cliques, latest.recipe
        # The compiler may have chosen this basis itself. The recipe then takes it on, at the next order.
        was_chosen = latest.plan.options.basis != recipe.options.basis
        if not latest.plan.algebra.needs_local_cliques or (len(cliques) == 1 and not was_chosen):
            return None
        everything = Ragged.of([self.state.structure.model.alphabet.variables])
        order = max(_LEAST_ORDER, cliques.orders.max() + was_chosen)
        one = Cliques.of(everything, np.array([order]), recipe.options.sparse_order)
        options = recipe.options.updated(basis="connected", ts="sign")
        return Step(replace(recipe, options=options, cliques=one))
