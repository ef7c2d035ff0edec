"""The picture behind `inspect --plot`. A colour stands for the same clique in every panel."""

from pathlib import Path

from relaxgen.cli.plot.blocks import draw_moment_matrix, draw_sizes, largest_clique
from relaxgen.cli.plot.canvas import DARK, drawing
from relaxgen.cli.plot.cliques import clique_colours, draw_graph, draw_table
from relaxgen.compiler.relaxation import Compiled


def draw_relaxation(relaxation: Compiled, path: Path) -> None:
    """Draw the cliques on the left, and the blocks on the right."""
    largest = largest_clique(relaxation)
    colours = clique_colours(relaxation, largest)
    with drawing(path, 12, 8.5) as figure:
        (graph, matrix), (table, sizes) = figure.subplots(2, 2, width_ratios=[1.3, 1], height_ratios=[2, 1])
        draw_graph(graph, relaxation, colours)
        draw_table(table, relaxation, colours)
        draw_moment_matrix(matrix, relaxation, largest, colours.get(largest, DARK))
        draw_sizes(sizes, relaxation)
