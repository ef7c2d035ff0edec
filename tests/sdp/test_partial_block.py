"""Partial blocks, from the compiler to the check and through files."""

import math
from dataclasses import replace

import internal
import numpy as np
import pytest
from scipy import sparse
from small_sdps import assert_answers

import relaxgen as rg
from relaxgen.backends.solvers import clarabel, lowrank
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.compiler.sparsity import needed_entries
from relaxgen.results.check import Tolerance, check
from relaxgen.sdp.sparse_cholesky import Cholesky
from relaxgen.sdp.transforms.chordal import with_cliques


def circulant(count, steps, kind="spin"):
    """Max-cut on a circulant graph. Its symmetry makes the bound count/4 times the Laplacian's norm."""
    x = rg.variables("x", count, kind)
    s = 2 * x - 1 if kind == "binary" else x
    cut = sum((1 - s[k] * s[k - step]) / 2 for k in range(count) for step in steps)
    largest = max(
        sum(2 - 2 * math.cos(2 * math.pi * j * step / count) for step in steps) for j in range(count)
    )
    limits = [each**2 <= 1 for each in x] if kind == "real" else []
    return rg.Problem(maximize=cut, subject_to=limits), count * largest / 4


@pytest.fixture
def small(monkeypatch):
    """Graphs of 21 nodes get a partial block."""
    for name in ("_LEAST_VARIABLES", "_WIDEST", "_WIDEST_WITH_CONSTRAINTS"):
        monkeypatch.setattr(needed_entries, name, 3)


@pytest.mark.parametrize(("size", "density"), [(1, 1), (400, 0), (900, 0.002), (200, 0.1)])
def test_sparse_cholesky_agrees_with_dense_algebra(size, density):
    random = np.random.default_rng(size)
    half = sparse.csr_array(random.normal(size=(size, size)) * (random.random((size, size)) < density))
    lowest = np.linalg.eigvalsh((half + half.T).toarray())[0]
    above, below = (
        (half + half.T + (gap - lowest) * sparse.eye_array(size)).tocsr() for gap in (1e-6, -1e-6)
    )
    right = random.normal(size=(size, 3))
    assert above @ Cholesky.of(above).solve(right) == pytest.approx(right, abs=1e-6)
    assert Cholesky.of(below) is None


def test_a_wide_graph_gets_only_its_edges():
    problem, bound = circulant(301, (1, 7, 19, 44, 101))
    relaxation = rg.compile(problem)
    assert (relaxation.size.blocks, relaxation.size.max_block, relaxation.size.moments) == (1, 302, 5 * 301)
    result = rg.solve(relaxation)
    assert (result.status, result.solver) == ("solved", "lowrank")
    assert result.bound == pytest.approx(bound, rel=3e-6)
    assert 0.878 * bound <= result.objective <= bound


def test_a_narrow_graph_and_a_stated_sparsity_keep_their_cliques():
    assert internal.compile(circulant(201, (1, 2))[0], symmetry=False).sdp.pattern is None
    assert (
        internal.compile(circulant(201, (1, 7, 19, 44))[0], cs="none", ts="none", symmetry=False).sdp.pattern
        is None
    )


@pytest.mark.parametrize("kind", ["spin", "binary", "real"])
@pytest.mark.parametrize("solver", ["lowrank", "clarabel"])
def test_every_solver_takes_it(small, kind, solver):
    problem, bound = circulant(21, (1, 5), kind)
    assert internal.compile(problem, order=1, strengthen=False).sdp.pattern is not None
    result = rg.solve(rg.compile(problem, order=1, strengthen=False), solver=solver)
    assert result.status == "solved"
    assert result.bound == pytest.approx(bound, rel=3e-6)


def test_a_solution_carries_over_to_the_cliques(small):
    problem, _ = circulant(41, (1, 5))
    sdp = internal.compile(problem).sdp
    whole, chordal = with_cliques(sdp)
    assert len(whole.block_sizes) > 3
    optimum = whole.objective @ clarabel.solve(whole, Settings()).moments
    assert_answers(whole, chordal.expand(lowrank.solve(sdp, Settings())), optimum, 1e-5)


@pytest.mark.parametrize("fault", ["indefinite", "no completion", "false moments"])
def test_the_check_believes_nothing(small, fault):
    sdp = internal.compile(circulant(21, (1, 5))[0]).sdp
    solution, bounds = lowrank.solve(sdp, Settings()), np.ones(len(sdp.objective))
    optimum, is_diagonal = sdp.objective @ solution.moments, np.equal(*sdp.pattern)
    assert check(sdp, solution, bounds, Tolerance(1e-5)).status == "solved"
    changes = {
        "indefinite": {"gram": solution.gram - 0.01 * is_diagonal},
        "no completion": {"completion": None},
        "false moments": {"moments": np.append(1, 1.01 * solution.moments[1:])},
    }
    finding = check(sdp, replace(solution, **changes[fault]), bounds, Tolerance(1e-5))
    assert finding.status == "inaccurate"
    assert finding.bound - finding.error <= optimum + 1e-6


def test_infeasibility(small):
    x = rg.variables("x", 21, "spin")
    cut = sum((1 - x[k] * x[k - step]) / 2 for k in range(21) for step in (1, 5))
    problem = rg.Problem(minimize=x[0], subject_to=[cut >= 1.01 * circulant(21, (1, 5))[1]])
    assert internal.compile(problem, strengthen=False).sdp.pattern is not None
    assert rg.solve(problem, strengthen=False).status == "infeasible"


@pytest.mark.parametrize("presolve", [None, True])
def test_through_files(small, tmp_path, presolve):
    problem, bound = circulant(21, (1, 5))
    rg.write(rg.compile(problem), tmp_path / "r.h5", presolve=presolve)
    rg.write(rg.solve(rg.read_relaxation(tmp_path / "r.h5")), tmp_path / "s.h5")
    result = rg.read_result(tmp_path / "r.h5", tmp_path / "s.h5")
    assert result.status == "solved"
    assert result.bound == pytest.approx(bound, rel=3e-6)


def test_a_certificate(small, tmp_path):
    problem, bound = circulant(21, (1, 5))
    rg.certify(rg.solve(problem), tmp_path / "proof.json")
    verdict = rg.verify(problem, tmp_path / "proof.json")
    assert verdict.verified
    assert bound <= float(verdict.bound) <= bound * (1 + 1e-4)
