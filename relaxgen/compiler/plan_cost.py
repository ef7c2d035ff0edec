"""What solving a planned relaxation would cost, before its SDP exists."""

from dataclasses import replace

import numpy as np

from relaxgen.compiler.plan import Plan
from relaxgen.compiler.sparsity.bases import free_count
from relaxgen.compiler.sparsity.held_moments import held_monomials
from relaxgen.sdp.cost import BUILT_IN, Cost, Shape

_NEGLIGIBLE_SECONDS = 0.2
"""A plan that costs less than this with a bound on its moments is not worth counting them for."""
_COUNTED_TERMS = 1e5
"""Counting the moments takes as long as assembly, so those of a larger plan are only bounded."""


def cost_of(planned: Plan, counted_terms: float = _COUNTED_TERMS) -> Cost:
    """The least time and the least memory among the solvers that are always installed.

    The moments are counted if the blocks have at most so many terms.
    """
    blocks, matrices, cliques = planned.blocks, planned.matrices, planned.cliques
    parts = 2 if planned.algebra.complex_moments else 1
    hermitian = (blocks.lengths > 1) & planned.algebra.complex_moments

    def cost(monomials: float, is_counted: bool) -> Cost:
        rows = int(np.count_nonzero(planned.pattern.rows))
        shape = Shape.guess(blocks.lengths * (1 + hermitian), parts * int(monomials), parts * rows)
        # The SOS form gets cheaper with more moments, so an upper bound on them says nothing of it.
        shape = replace(shape, hermitian=hermitian, lone_moments=shape.lone_moments if is_counted else 0)
        costs = [solver(shape) for solver in BUILT_IN.values()]
        return Cost(min(each.seconds for each in costs), min(each.bytes for each in costs))

    terms = matrices.products.work(matrices.nodes, blocks)
    bounded = cost(min(terms, free_count(planned.algebra, cliques.letters, 2 * cliques.orders)), False)
    if bounded.seconds < _NEGLIGIBLE_SECONDS or terms > counted_terms:
        return bounded
    return cost(len(held_monomials(matrices, blocks)), True)
