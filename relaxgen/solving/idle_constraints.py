"""Leaving out constraints that are far from binding, such as bounds of ±1e9 that stand for "no bound".

Their blocks all but repeat the moment blocks, and differ from them by terms below a solver's accuracy, which
the wide ranges then magnify. A relaxation without them is still valid, and has the same optimum.
"""

from dataclasses import replace

import numpy as np

from relaxgen.compiler.relaxation import Compiled
from relaxgen.compiler.view import View
from relaxgen.support.arrays import sum_by

_IDLE = 1e3
"""A constraint is idle if its constant is this many times its other terms, with variables of size 1."""


def without_idle_constraints(compiled: Compiled) -> Compiled | None:
    """The relaxation without the blocks of its idle constraints, or None if it has none."""
    model = compiled.reduction.model
    terms, count = model.polynomials, len(model.relations) + 1
    weights = np.where(terms.monomials[:, -1] == 0, terms.values.real, -_IDLE * np.abs(terms.values))
    is_idle = sum_by(model.term_constraints + 1, weights, count)[1:] > 0
    is_idle &= (model.sizes == 1) & ~model.equalities
    if not is_idle.any():
        return None
    relaxation = View(compiled).relaxation
    sdp, layout = relaxation.sdp, relaxation.layout
    kept = ~np.append(is_idle, False)[layout.block_constraints]
    layout = replace(
        layout,
        block_monomials=layout.block_monomials.take(np.flatnonzero(kept)),
        node_rows=layout.node_rows[kept[layout.block_monomials.owners]],
        block_constraints=layout.block_constraints[kept],
        block_cliques=layout.block_cliques[kept],
        block_embedded=layout.block_embedded[kept],
    )
    sdp = replace(sdp, block_sizes=sdp.block_sizes[kept], entries=sdp.entries[kept[sdp.positions[0]]])
    return replace(relaxation, sdp=sdp, layout=layout)
