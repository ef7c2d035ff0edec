"""Two views of the cliques: around the problem's graph, and as rows of a table of variables."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relaxgen.cli.plot.canvas import DARK, HUES, LABELLED
from relaxgen.cli.plot.places import hull, lay_out
from relaxgen.compiler.relaxation import Compiled
from relaxgen.compiler.sparsity.cliques import term_edges
from relaxgen.support.arrays import Ints, Ragged, max_by
from relaxgen.support.wording import counted

_MOST_CELLS = 50_000
"""A table with more marks shows an even sample of them, which fills the same pixels."""


def clique_colours(relaxation: Compiled, featured: int) -> dict[int, str]:
    """A hue for some large cliques, led by the featured one if that is not -1.

    The largest cliques of a large problem tend to lie on top of each other. So where there are more
    cliques than hues, one that shares a variable with a coloured one stays grey.
    """
    cliques = relaxation.cliques.letters
    by_size = np.argsort(-cliques.lengths, kind="stable")
    leaders = np.append(featured, by_size[by_size != featured]) if featured >= 0 else by_size
    colours: dict[int, str] = {}
    taken = np.zeros(len(relaxation.model.alphabet), bool)
    for clique in leaders.tolist():
        if len(colours) == len(HUES):
            break
        if len(cliques) <= len(HUES) or not taken[cliques[clique]].any():
            colours[clique] = HUES[len(colours)]
            taken[cliques[clique]] = True
    return colours


def draw_graph(axes: Any, relaxation: Compiled, colours: dict[int, str]) -> None:
    """Variables are joined if they share a term. In a large graph, only coloured cliques are outlined."""
    from matplotlib.colors import to_rgba

    alphabet, cliques = relaxation.model.alphabet, relaxation.cliques.letters
    variables = alphabet.variables
    model = relaxation.reduction.model
    first, second = term_edges(model.alphabet, model.polynomials.monomials, Ragged.of([]))
    small = len(variables) <= LABELLED
    places = lay_out(relaxation, first, second, small)
    gaps = np.full((len(first), 2), np.nan)
    lines = np.stack([places[first], places[second], gaps], axis=1).reshape(-1, 2).T
    axes.plot(*lines, color=DARK, linewidth=1 if small else 0.2, alpha=0.6, rasterized=not small)

    extent = np.ptp(places) or 1.0
    for turn, clique in enumerate(range(len(cliques)) if small else colours):
        if len(cliques[clique]):
            # Margins differ, so that the outlines of overlapping cliques do not hide each other.
            margin = extent * (0.045 if small else 0.012) * (1 + 0.2 * (turn % 4))
            colour = colours.get(clique, DARK)
            fill = to_rgba(colour, 0.16 if clique in colours else 0.03)
            outline = hull(places[cliques[clique]], margin)
            axes.fill(*outline.T, facecolor=fill, edgecolor=colour, linewidth=1.5, zorder=0 if small else 3)
    if small:
        box = {"boxstyle": "round", "facecolor": "white", "edgecolor": DARK}
        for letter in variables:
            name = alphabet.names[letter]
            axes.text(*places[letter], name, ha="center", va="center", bbox=box, parse_math=False)
    else:
        area = np.clip(4e3 / len(variables), 0.5, 16)
        axes.scatter(*places[variables].T, area, DARK, linewidths=0, rasterized=True)
        for clique, colour in reversed(colours.items()):
            axes.scatter(*places[cliques[clique]].T, 22, colour, linewidths=0, zorder=4)
    size = relaxation.size
    title = f"{counted(size.variables, 'variable')} in {counted(size.cliques, 'clique')}"
    note = f"\n{len(colours)} of them in colour" if len(colours) < len(cliques) else ""
    axes.set_title(f"{title} of up to {size.max_clique}{note}")
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()


def draw_table(axes: Any, relaxation: Compiled, colours: dict[int, str]) -> None:
    """A row for each clique, with a mark for each of its variables."""
    from matplotlib.collections import PolyCollection

    alphabet, cliques = relaxation.model.alphabet, relaxation.cliques.letters
    variables, owners = alphabet.variables, cliques.owners
    if not len(cliques.items):
        axes.set_axis_off()
        return
    column_of, row_of = _near_the_diagonal(cliques, variables, len(alphabet))
    coloured = np.isin(owners, list(colours))
    step = -(-len(owners) // _MOST_CELLS)
    # A mark stays visible however many rows and columns there are.
    half = np.maximum(0.42, np.array([len(variables), len(cliques)]) / (500, 150))
    corners = half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    for marks in (np.flatnonzero(~coloured)[::step], np.flatnonzero(coloured)[::step]):
        centres = np.column_stack([column_of[cliques.items[marks]], row_of[owners[marks]] + 1])
        faces = [colours.get(owner, "0.6") for owner in owners[marks].tolist()]
        cells = PolyCollection(list(centres[:, None] + corners), facecolors=faces, linewidths=0)
        cells.set_rasterized(len(variables) > LABELLED)
        axes.add_collection(cells)
    axes.set(xlim=(-0.5, len(variables) - 0.5), ylim=(len(cliques) + 0.5, 0.5), yticks=[])
    axes.set(title="The variables of each clique", ylabel=counted(len(cliques), "clique"))
    if len(variables) <= LABELLED:
        names = [alphabet.names[letter] for letter in variables]
        axes.set_xticks(column_of[variables], names, rotation=90, fontsize=8, parse_math=False)
    else:
        axes.set(xticks=[], xlabel=counted(len(variables), "variable"))


def _near_the_diagonal(cliques: Ragged, variables: Ints, letters: int) -> tuple[Ints, Ints]:
    """(letters,) each variable's column, and (cliques,) each clique's row. Few variables keep their order."""
    order = variables
    if len(variables) > LABELLED:
        nodes = letters + len(cliques)
        edges = (cliques.items, letters + cliques.owners)
        graph = sparse.csr_array((np.ones(len(cliques.items)), edges), (nodes, nodes))
        order = csgraph.reverse_cuthill_mckee(graph)
        order = order[np.isin(order, variables)]
    columns = np.zeros(letters, np.int64)
    columns[order] = np.arange(len(order))
    last = max_by(cliques.owners, columns[cliques.items], len(cliques))
    return columns, np.argsort(np.argsort(last, kind="stable"))
