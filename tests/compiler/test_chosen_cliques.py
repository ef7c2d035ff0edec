"""--cliques, --clique-reach and --basis connected."""

from itertools import product

import internal
import networkx as nx
import numpy as np
import pytest
from random_problems import as_problem, bound_of, random_hierarchy

import relaxgen as rg
from relaxgen.algebra import monomials as mono

DENSE = {"cs": "none", "ts": "none"}
CLOSE = 2e-5


def frustrated_square():
    a, b, c, d = rg.variables("x", 4, "spin")
    return rg.Problem(minimize=a * b + b * c + c * d - d * a)


def spin_ring(count):
    """The Heisenberg ring."""
    sites = list(zip(*(rg.variables(name, count, "involution") for name in "XYZ"), strict=True))
    bonds = sum(a * b for i in range(count) for a, b in zip(sites[i], sites[i - 1], strict=True))
    return rg.Problem(minimize=bonds / 4, subject_to=[x * y == 1j * z for x, y, z in sites], commute=sites)


def cliques_of(relaxation):
    return sorted(data["variables"] for _, data in internal.clique_graph(relaxation).nodes(data=True))


def basis_of(relaxation, clique=0):
    layout = relaxation.layout
    blocks = np.flatnonzero((layout.block_constraints < 0) & (layout.block_cliques == clique))
    return mono.to_tuples(layout.basis[layout.block_monomials.take(blocks).items])


@pytest.mark.parametrize("options", [{"ts": "none"}, {"cs": "auto", "ts": "auto"}])
def test_listed_cliques_are_the_cliques(options):
    relaxation = internal.compile(
        frustrated_square(), order=2, cliques=["x1 x2 x4", "x4 x3 x2 x2", "x2"], **options
    )
    assert cliques_of(relaxation) == [("x1", "x2", "x4"), ("x2", "x3", "x4")]
    assert bound_of(relaxation) == pytest.approx(-2, abs=CLOSE)


def test_cliques_need_not_be_chordal():
    edges = ["x1 x2", "x2 x3", "x3 x4", "x1 x4"]
    assert bound_of(frustrated_square(), order=2, cliques=edges, ts="none") == pytest.approx(-4, abs=CLOSE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cliques": ["x1 x2", "x3 x44"]}, "clique 2 has 'x44', which is not a variable.*did you mean 'x4'"),
        ({"cliques": ["x1 x2 x3 x4", ""]}, "clique 2 is empty"),
        ({"cliques": ["x1 x2 x3", "x3 x4"]}, r'objective has the term x1\*x4, .* --cliques "x1 x4"'),
        ({"cliques": ["x1 x2 x3 x4"], "cs": "none"}, "give only one"),
        ({"cliques": ["x1 x2 x3 x4"], "clique_reach": 2}, "give only one"),
    ],
)
def test_bad_cliques_are_explained(options, message):
    with pytest.raises(rg.InputError, match=message):
        internal.compile(frustrated_square(), **options)


@pytest.mark.parametrize("order", [2, "min"])
def test_a_constraint_outside_the_cliques_only_weakens_the_bound(order):
    x, y = rg.variables("x"), rg.variables("y")
    problem = rg.Problem(minimize=x + y, subject_to=[x**2 <= 1, y**2 <= 1, x**2 * y**2 <= 0])
    with pytest.warns(match=r"constraint 3 has the term x\^2\*y\^2, which no clique holds"):
        assert bound_of(problem, order=order, cliques=["x"], ts="none") == pytest.approx(-2, abs=CLOSE)


@pytest.mark.parametrize("options", [{"ts": "sign"}, {"cs": "auto", "ts": "auto"}])
@pytest.mark.parametrize("reach", [2, 3, 10**9])
def test_reach_joins_runs_of_a_path(reach, options):
    x = rg.variables("x", 9, "spin")
    problem = rg.Problem(minimize=sum(x[i] * x[i + 1] for i in range(8)))
    size = min(reach + 1, 9)
    runs = [tuple(f"x{i + k}" for k in range(size)) for i in range(1, 11 - size)]
    found = cliques_of(internal.compile(problem, order=1, clique_reach=reach, **options))
    assert found == runs or (options["ts"] == "auto" and len(found) == 1)


def test_reach_counts_sites_and_keeps_them_whole():
    X, Z = (rg.variables(name, 5, "involution") for name in "XZ")
    problem = rg.Problem(
        minimize=X.sum() + sum(Z[i] * Z[i + 1] for i in range(4)), commute=list(zip(X, Z, strict=True))
    )
    runs = [tuple(f"{name}{i + k}" for name in "XZ" for k in range(3)) for i in (1, 2, 3)]
    found = cliques_of(internal.compile(problem, clique_reach=2, ts="sign"))
    assert list(map(set, found)) == list(map(set, runs))


@pytest.mark.parametrize(
    ("kind", "cs"), list(product(["real", "binary", "operator", "complex"], ["none", "mf"]))
)
def test_a_connected_basis_is_the_connected_words_of_the_whole_one(kind, cs):
    graph = nx.gnm_random_graph(7, 9, seed=len(kind))
    x = rg.variables("x", 7, kind)
    terms = sum(x[a] * x[b].conj() + x[b] * x[a].conj() for a, b in graph.edges)
    problem = rg.Problem(minimize=terms + sum(v + v.conj() for v in x))
    whole, connected = (
        internal.compile(problem, order=3, cs=cs, ts="none", newton=False, basis=basis, symmetry=False)
        for basis in ("all", "connected")
    )
    names = whole.model.alphabet.names
    for clique in range(whole.size.cliques):
        wanted = [
            word
            for word in basis_of(whole, clique)
            if not word or nx.is_connected(graph.subgraph(int(names[letter][1:]) - 1 for letter in word))
        ]
        assert basis_of(connected, clique) == wanted


def test_a_spin_ring_has_a_word_for_each_run_of_sites():
    assert len(
        basis_of(internal.compile(spin_ring(5), order=3, basis="connected", symmetry=False, **DENSE))
    ) == 1 + 5 * (3 + 9 + 27)


def test_a_connected_basis_bounds_the_ground_state():
    # Four spins have the energy -2, and the bonds one by one give -3.
    assert -2.1 <= bound_of(spin_ring(4), order=2, basis="connected", cs="none", ts="sign") <= -2 + CLOSE


@pytest.mark.parametrize("seed", range(4))
def test_the_moments_of_a_feasible_point_satisfy_a_connected_relaxation(seed):
    hierarchy, point = random_hierarchy(seed, 5, equalities=2)
    relaxation = internal.compile(as_problem(hierarchy), order=3, basis="connected", groebner=False, **DENSE)
    scaled = relaxation.reduction.substitution.apply_to_point(np.array([1, *point]))
    moments, sdp = scaled[relaxation.layout.moment_monomials].prod(axis=1), relaxation.sdp
    assert sdp.equalities.shape[0] > 2 and np.abs(sdp.equalities @ moments).max() < 1e-9
    assert min(np.linalg.eigvalsh((sdp.entries @ moments)[at]).min() for _, at in sdp.stacks()) > -1e-9


def test_in_a_complete_graph_every_word_and_row_is_connected():
    x = rg.variables("x", 3)
    problem = rg.Problem(minimize=x[0] * x[1] * x[2], subject_to=[x.sum() == 1, x @ x <= 1])
    whole, connected = (
        internal.compile(problem, order=3, groebner=False, basis=basis, **DENSE).size
        for basis in ("all", "connected")
    )
    assert whole == connected


def test_by_default_a_ring_has_cliques_of_few_whole_sites_that_cover_the_textbooks():
    chosen, textbook = (
        list(map(set, cliques_of(internal.compile(spin_ring(30), order=2, **options))))
        for options in ({}, {"cs": "mf"})
    )
    bonds = [{f"{name}{site}" for name in "XYZ" for site in (i, i % 30 + 1)} for i in range(1, 31)]
    assert all(any(wanted <= clique for clique in chosen) for wanted in bonds + textbook)
    assert max(map(len, chosen)) <= max(9, *map(len, textbook))
