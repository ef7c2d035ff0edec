"""Imports point one way, and the tree stays as docs/architecture.md describes it."""

import ast

import networkx as nx
import pytest
from needs import ROOT

LAYERS = [
    "errors",
    "version",
    "support",
    "options",
    "algebra",
    "proof",
    "sdp",
    "lifting",
    "modelling",
    "compiler",
    "formats",
    "backends",
    "results",
    "stored",
    "solving",
    "search",
    "api",
    "sweeps",
    "cli",
    "__main__",
    "__init__",
]
BASE = {"errors", "version", "support", "algebra"}


def layer(module):
    return module.split(".")[1]


@pytest.fixture(scope="module")
def imports():
    """Every module, with an edge for each import, be it late or only for types."""
    files = {}
    for folder, prefix in [("relaxgen", ()), ("formats", ("relaxgen",)), ("backends", ("relaxgen",))]:
        for path in (ROOT / folder).rglob("*.py"):
            files[".".join((*prefix, *path.relative_to(ROOT).with_suffix("").parts))] = path
    graph = nx.DiGraph()
    graph.add_nodes_from(files)
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            named = []
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                named = [
                    name if (name := f"{node.module}.{alias.name}") in files else node.module
                    for alias in node.names
                ]
            elif isinstance(node, ast.Import):
                named = [alias.name for alias in node.names]
            found = {each for name in named for each in (name, f"{name}.__init__") if each in files}
            graph.add_edges_from((module, name) for name in found)
    return graph


def test_every_module_is_in_a_layer(imports):
    assert {layer(module) for module in imports} == set(LAYERS)


def test_no_import_cycle_even_through_late_imports(imports):
    assert list(nx.simple_cycles(imports, length_bound=8)) == []
    assert nx.is_directed_acyclic_graph(imports)


def test_no_layer_reaches_a_later_one(imports):
    upward = [(a, b) for a, b in imports.edges if LAYERS.index(layer(b)) > LAYERS.index(layer(a))]
    assert upward == []


@pytest.mark.parametrize("apart", [{"proof"}, {"sdp"}, {"lifting"}, {"lifting", "modelling"}])
def test_a_layer_that_stands_apart_imports_only_the_algebra(imports, apart):
    assert {layer(b) for a, b in imports.edges if layer(a) in apart} <= BASE | apart


@pytest.mark.parametrize("folder", ["relaxgen", "formats", "backends", "tests"])
def test_only_a_handful_of_files_are_loose(folder):
    assert len(list((ROOT / folder).glob("*.py"))) <= 6
