"""Where to draw a problem's variables, so that those which are coupled lie close together."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relaxgen.compiler.relaxation import Compiled
from relaxgen.compiler.sparsity.cliques import constraint_variables
from relaxgen.support.arrays import Floats, Ints, Ragged, Sparse

_PIVOTS = 60
"""A large graph is laid out by the distances to so many of its nodes. Each costs one search of the graph."""
_JITTER = 0.015
"""Variables with the same neighbours would share a place, so all move by this share of the spread."""


def lay_out(relaxation: Compiled, first: Ints, second: Ints, small: bool) -> Floats:
    """(letters, 2) places for the graph with these edges. Variables that share a constraint are close too."""
    import networkx

    alphabet = relaxation.model.alphabet
    sets = constraint_variables(relaxation.reduction.model)
    if small:
        sets = Ragged.concatenate([sets, relaxation.cliques.letters])
    first = np.concatenate([first, sets.items])
    second = np.concatenate([second, sets.items[sets.starts[sets.owners]]])
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (len(alphabet),) * 2)
    graph = graph[alphabet.variables][:, alphabet.variables]
    places = np.zeros((len(alphabet), 2))
    if small and graph.shape[0] > 1:
        distances = np.minimum(csgraph.shortest_path(graph, directed=False, unweighted=True), len(alphabet))
        distances[distances == len(alphabet)] = distances[distances < len(alphabet)].max() + 1
        table = {node: dict(enumerate(row)) for node, row in enumerate(distances)}
        found = networkx.kamada_kawai_layout(networkx.empty_graph(len(distances)), dist=table)
        places[alphabet.variables] = [found[node] for node in range(len(distances))]
    elif not small:
        places[alphabet.variables] = _from_pivots(graph)
    return places


def _from_pivots(graph: Sparse) -> Floats:
    """(nodes, 2) classical scaling of the distances to a few nodes that lie far apart."""
    count = graph.shape[0]
    columns, nearest = [], np.full(count, np.inf)
    pivot = int(np.diff((graph + graph.T).indptr).argmax())
    for _ in range(min(_PIVOTS, count)):
        columns.append(csgraph.shortest_path(graph, "D", directed=False, unweighted=True, indices=pivot))
        nearest = np.minimum(nearest, columns[-1])
        pivot = int(nearest.argmax())
    distances = np.column_stack(columns)
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    # The power, below the classical 2, keeps long branches from squeezing the middle.
    centred = distances - distances.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    places = np.linalg.svd(centred, full_matrices=False)[0][:, :2]
    spread: Floats = places + np.random.default_rng(0).normal(0, _JITTER / count**0.5, places.shape)
    return spread


def hull(points: Floats, margin: float) -> Floats:
    """The outline of the points' convex hull, widened by a margin."""
    angles = np.linspace(0, 2 * np.pi, 120)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    outline: Floats = points[(directions @ points.T).argmax(axis=1)] + margin * directions
    return outline
