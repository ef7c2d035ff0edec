"""Two views of the blocks: their pattern in one moment matrix, and their sizes."""

from typing import Any

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.cli.plot.canvas import DARK, LABELLED, LIGHT, whole_ticks
from relaxgen.compiler.relaxation import Compiled
from relaxgen.support.arrays import Ragged
from relaxgen.support.wording import counted

_PIXELS = 600
"""A matrix with more rows is drawn with several to a pixel."""
_BARS = 60


def largest_clique(relaxation: Compiled) -> int:
    """The clique with the most rows in moment blocks, or -1 if there is none."""
    layout = relaxation.layout
    moment = (layout.block_constraints < 0) & (layout.block_cliques >= 0)
    rows = np.bincount(layout.block_cliques[moment], layout.block_monomials.lengths[moment])
    return int(rows.argmax()) if len(rows) else -1


def draw_moment_matrix(axes: Any, relaxation: Compiled, clique: int, colour: str) -> None:
    """A clique's moment matrix, darker where blocks overlap. Symmetry leaves one block of each orbit."""
    from matplotlib.colors import to_rgb

    if clique < 0:
        axes.set_axis_off()
        return
    layout = relaxation.layout
    chosen = np.flatnonzero((layout.block_constraints < 0) & (layout.block_cliques == clique))
    # The pieces into which symmetry splits a block all list its rows.
    distinct = dict.fromkeys(tuple(block.tolist()) for block in layout.block_monomials.take(chosen))
    blocks = Ragged.of(sorted(distinct, key=len, reverse=True))
    monomials, rows = mono.distinct(blocks.items[:, None])
    count, pixels = len(monomials), min(len(monomials), _PIXELS)
    depth = np.zeros((pixels, pixels))
    for block in Ragged(blocks.starts, rows * np.int64(pixels) // count):
        depth[np.ix_(np.unique(block), np.unique(block))] += 1
    image = np.empty((pixels, pixels, 4))
    image[..., :3], image[..., 3] = to_rgb(colour), 1 - 0.45**depth
    axes.imshow(image, interpolation="nearest", extent=(-0.5, count - 0.5, count - 0.5, -0.5))
    if count <= LABELLED:
        names = [relaxation.model.alphabet.spell(layout.basis[number]) for number in monomials[:, 0]]
        axes.set_xticks(range(count), names, rotation=90, fontsize=8, parse_math=False)
        axes.set_yticks(range(count), names, fontsize=8, parse_math=False)
    axes.set_title(f"Largest moment matrix: {counted(count, 'row')} in {counted(len(blocks), 'block')}")


def draw_sizes(axes: Any, relaxation: Compiled) -> None:
    """A histogram of the SDP's blocks, after symmetry."""
    sizes, moment = relaxation.sdp.block_sizes, relaxation.layout.block_constraints < 0
    width = max(1, sizes.max(initial=1) // _BARS)
    edges = np.arange(0.5, sizes.max(initial=1) + width, width)
    kinds = {"label": ["moment", "localizing"], "color": [DARK, LIGHT]}
    axes.hist([sizes[moment], sizes[~moment]], edges, stacked=True, rwidth=0.85, **kinds)
    if len(sizes) > 50:
        axes.set_yscale("log")
        axes.set_ylim(bottom=0.6)
    else:
        whole_ticks(axes.yaxis)
    whole_ticks(axes.xaxis)
    axes.set(title=f"Sizes of the SDP's {counted(len(sizes), 'block')}", xlabel="rows", ylabel="blocks")
    axes.legend(frameon=False)
