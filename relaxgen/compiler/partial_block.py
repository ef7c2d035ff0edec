"""A relaxation's partial block as the whole blocks of its cliques, for all that reads blocks one by one."""

from dataclasses import replace

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.compiler.layout import Layout
from relaxgen.sdp.program import SDP, Solution
from relaxgen.sdp.transforms.chordal import with_cliques
from relaxgen.support.arrays import Ragged


class WholeBlocks:
    """The SDP and the layout with whole blocks, and the way there from a solution."""

    def __init__(self, sdp: SDP, layout: Layout) -> None:
        self.sdp, self._chordal = with_cliques(sdp)
        cliques, nodes = Ragged(self._chordal.starts, self._chordal.rows), layout.block_monomials
        blocks = np.append(np.zeros(len(cliques), int), np.arange(1, len(nodes)))
        # A partial block's basis is 1 and the variables.
        added = np.sort(layout.basis[nodes[0], -1][self._chordal.added].T, axis=1)
        self.layout = replace(
            layout,
            moment_monomials=mono.stack([layout.moment_monomials, np.ascontiguousarray(added)]),
            moment_imaginary=np.append(layout.moment_imaginary, np.zeros(len(added), bool)),
            block_monomials=Ragged.concatenate(
                [Ragged(cliques.starts, nodes[0][cliques.items]), nodes.part(slice(1, len(nodes)))]
            ),
            node_rows=np.append(layout.node_rows[cliques.items], layout.node_rows[nodes.starts[1] :]),
            block_constraints=layout.block_constraints[blocks],
            block_cliques=layout.block_cliques[blocks],
            block_embedded=layout.block_embedded[blocks],
        )

    def restore(self, solution: Solution) -> Solution:
        """A solution of the SDP with the partial block as one of this."""
        return self._chordal.expand(solution)
