"""--solver auto. The rankings are those of measurements that differ at least threefold."""

import sys
from itertools import combinations

import needs
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.backends.solvers import clarabel
from relaxgen.backends.solvers.first_use import compiling_seconds
from relaxgen.backends.solvers.registry import availability
from relaxgen.errors import LimitError, RelaxgenWarning
from relaxgen.sdp.cost import Shape
from relaxgen.sdp.fill import order_moments
from relaxgen.sdp.program import Claim, Solution
from relaxgen.solving import choice
from relaxgen.support.arrays import Ragged


@pytest.fixture(autouse=True)
def plain_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(choice, "_has_mosek", lambda: False)
    monkeypatch.setattr(choice, "_has_scs", lambda: False)
    monkeypatch.setattr(choice, "available_bytes", lambda: 16e9)
    monkeypatch.setattr(choice, "compiling_seconds", lambda _: 0)


def cut(count):
    """The largest cut of a complete graph. Its first-order bound is count² / 4."""
    spins = rg.variables("s", count, "spin")
    return rg.Problem(maximize=sum(1 - a * b for a, b in combinations(spins, 2)) / 2)


def ranking(sizes, moments, **more):
    return [each.solver for each in choice.rank_solvers(Shape.guess(sizes, moments), **more) if each.fits]


@pytest.mark.parametrize(
    ("sizes", "moments", "expected"),
    [
        ([6, 3, 3], 14, ["clarabel", "interior"]),
        ([88], 867, ["interior", "clarabel"]),
        ([244], 4491, ["lowrank", "interior"]),
        ([6] * 3000, 29_984, ["interior", "clarabel"]),
        ([501], 125_250, ["interior"]),
        ([861], 135_750, ["lowrank"]),
    ],
)
def test_the_ranking_from_sizes_alone(sizes, moments, expected):
    assert ranking(sizes, moments) == expected


def test_mosek_leads_and_scs_comes_last(monkeypatch):
    monkeypatch.setattr(choice, "_has_mosek", lambda: True)
    monkeypatch.setattr(choice, "_has_scs", lambda: True)
    assert ranking([88], 867) == ["mosek", "interior", "clarabel", "scs"]
    assert ranking([861], 135_750) == ["lowrank", "scs"]


def test_sdpa_is_not_first_under_a_time_limit(monkeypatch):
    monkeypatch.setattr(choice.shutil, "which", lambda name: name)
    monkeypatch.setattr(choice, "sdpa_cost", lambda _: choice.Cost(0, 0))
    assert ranking([88], 867) == ["sdpa", "interior", "clarabel"]
    assert ranking([88], 867, timed=True) == ["interior", "clarabel", "sdpa"]


def test_fill_is_linear_on_a_chain_and_dense_where_all_blocks_meet():
    def fill(pairs, width=10):
        holders = np.repeat(pairs, width, axis=0)
        held = Ragged.sets(holders.ravel(), np.repeat(np.arange(len(holders)), 2), holders.max() + 1)
        return order_moments(held, len(holders)).fill.entries / len(holders)

    assert 5 <= fill([(i, i + 1) for i in range(434)]) <= 30
    # Any halving of 30 blocks cuts 225 of their 435 pairs, and those moments become one dense matrix.
    assert fill(list(combinations(range(30), 2))) >= 2250**2 / 2 / 4350


@pytest.mark.parametrize(
    ("count", "options", "solver"),
    [(6, {}, "clarabel"), (70, {}, "interior"), (6, {"solver_option": {"max_iter": 99}}, "clarabel")],
)
def test_the_result_names_the_solver(count, options, solver):
    result = rg.solve(cut(count), cs="none", ts="none", local=False, **options)
    assert (result.status, result.solver) == ("solved", solver)
    assert result.bound == pytest.approx(count**2 / 4)


def test_after_a_solver_dies_the_next_one_answers(monkeypatch):
    monkeypatch.setattr(clarabel, "solve", lambda sdp, _: Solution.blank(sdp, Claim.FAILED, "clarabel"))
    result = rg.solve(cut(6), cs="none", ts="none")
    assert (result.solver, result.bound) == ("interior", pytest.approx(9))
    assert rg.solve(cut(6), cs="none", ts="none", solver="clarabel").status == "failed"


def test_scs_serves_where_nothing_else_fits(monkeypatch):
    needs.package("scs")
    monkeypatch.setitem(choice.BUILT_IN, "clarabel", lambda _: choice.Cost(1, 1e12))
    monkeypatch.setitem(choice.BUILT_IN, "interior", lambda _: choice.Cost(1, 1e11))
    with pytest.raises(LimitError, match=r"interior would need about 100\.0 GB.*16\.0 GB.*scs"):
        rg.solve(cut(6), cs="none", ts="none")
    monkeypatch.setattr(choice, "_has_scs", lambda: True)
    result = rg.solve(cut(6), cs="none", ts="none")
    assert (result.solver, result.bound) == ("scs", pytest.approx(9))


def test_a_broken_solver_is_reported_and_passed_over(monkeypatch, tmp_path):
    (tmp_path / "clarabel.py").write_text("raise ValueError('numpy.dtype size changed')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "clarabel", raising=False)
    assert "installed but cannot be imported" in availability()["clarabel"]
    with pytest.warns(RelaxgenWarning, match="cannot be imported.*dtype size"):
        assert rg.solve(cut(6), cs="none", ts="none").solver == "interior"


def test_a_first_compile_counts_only_under_a_time_limit(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(choice, "compiling_seconds", compiling_seconds)
    assert ranking([60], 500)[0] == "interior"
    assert ranking([60], 500, timed=True)[0] == "clarabel"
    (tmp_path / "interior_0").mkdir()
    for kernel in ("cones._congruences", "fronts.substitute", "cones._move"):
        assert ranking([60], 500, timed=True)[0] == "clarabel"
        (tmp_path / f"interior_0/{kernel}-1.py3{sys.version_info.minor}.nbi").touch()
    assert ranking([60], 500, timed=True)[0] == "interior"
