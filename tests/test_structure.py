"""Imports point one way."""

import ast

import networkx as nx
from needs import ROOT

LAYERS = [
    "algebra",
    "frontend",
    "sparsity",
    "sdp",
    "formats",
    "backends",
    "recovery",
    "stored",
    "api",
    "sweeps",
    "cli",
]


def import_graph():
    files = {}
    for folder, prefix in [("relaxgen", ()), ("formats", ("relaxgen",)), ("backends", ("relaxgen",))]:
        for path in (ROOT / folder).rglob("[a-z]*.py"):
            files[".".join((*prefix, *path.relative_to(ROOT).with_suffix("").parts))] = path
    graph = nx.DiGraph()
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
                graph.add_edges_from((module, name) for name in named if name in files)
    return graph


def test_no_import_cycle_even_through_late_imports():
    assert list(nx.simple_cycles(import_graph(), length_bound=8)) == []


def test_no_layer_reaches_a_later_one():
    graph = import_graph()
    ranks = {module: LAYERS.index(layer) for module in graph if (layer := module.split(".")[1]) in LAYERS}
    upward = [
        (low, high) for low in ranks for high in nx.descendants(graph, low) if ranks.get(high, 0) > ranks[low]
    ]
    assert upward == []
