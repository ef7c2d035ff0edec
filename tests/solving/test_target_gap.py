import json
import subprocess
import sys

import numpy as np
import pytest
from needs import shared

import relaxgen as rg
from relaxgen.compiler.pipeline import plan
from relaxgen.options import Options
from relaxgen.search import search
from relaxgen.search.cover import covered
from relaxgen.search.moves.widen import Widen

s = rg.variables("s", 5, "spin")
PENTAGON = rg.Problem(maximize=sum(1 - s[i] * s[i - 1] for i in range(5)) / 2)  # The largest cut is 4.
HIERARCHY = {"cs": "mf", "split": False}
"""The options that leave only the moves that raise and join cliques."""


def test_the_first_round_is_the_last_if_it_meets_the_target():
    result = rg.solve(PENTAGON, target_gap=0.2)
    assert result.target_met and [each.raised for each in result.rounds] == [0]
    assert result.bound == pytest.approx((25 + 5 * 5**0.5) / 8)  # Goemans and Williamson's bound.


def test_rounds_go_on_until_the_gap_closes():
    result = rg.solve(PENTAGON, target_gap=1e-4)
    assert (result.status, result.target_met, result.objective) == ("solved", True, 4)
    assert len(result.rounds) > 1 and result.bound == pytest.approx(4, abs=1e-3)
    assert all(each.bound >= 4 - 1e-6 for each in result.rounds)


def test_only_the_loose_cliques_are_raised():
    x, t = rg.variables("x", 20), rg.variables("t", 3, "spin")
    chain = sum((x[i] - x[i + 1]) ** 2 for i in range(19)) + (x[0] - 1) ** 2
    result = rg.solve(
        rg.Problem(minimize=chain + t[0] * t[1] + t[1] * t[2] + t[0] * t[2], subject_to=[x**2 <= 4]),
        target_gap=1e-4,
        **HIERARCHY,
    )
    orders = {
        data["variables"]: data["order"] for _, data in result.relaxation.clique_graph().nodes(data=True)
    }
    assert result.target_met and result.bound == pytest.approx(-1, abs=1e-4)
    assert orders.pop(("t1", "t2", "t3")) == 2 and list(orders.values()).count(1) > 12


def test_an_unbounded_first_round_is_raised_too():
    x = rg.variables("x", 2)
    result = rg.solve(
        rg.Problem(minimize=-x[0] * x[1], subject_to=[x >= 0, x.sum() <= 2, x @ x * x[0] <= 9]),
        target_gap=0.01,
        time_limit=60,
    )
    assert result.target_met and -1.01 <= result.bound <= -1 + 1e-5


def test_sparsity_is_given_up_where_no_order_closes_the_gap():
    # A + C + BD has the eigenvalues ±√5 and ±1, but each of its three cliques alone allows -1.
    a, b, c, d = rg.variables("A", 4, "involution")
    relations = [a * b + b * a == 0, c * d + d * c == 0]
    problem = rg.Problem(minimize=a + c + b * d, subject_to=relations, commute=[[a, b], [c, d]])
    result = rg.solve(problem, target_gap=0.01, **HIERARCHY)
    assert result.rounds[0].bound == pytest.approx(-3)
    assert result.target_met and result.bound == pytest.approx(-(5**0.5))


def test_a_problem_that_only_a_dense_sum_of_squares_bounds_is_closed_without_repeats():
    x, y, z = rg.variables("x", 3)
    problem = rg.Problem(minimize=x**4 + (x * y - 1) ** 2 + y**2 * z**2 + (z**2 - 1) ** 2)
    grid = np.linspace(-2, 2, 2001)
    u, w = grid[:, None], grid[None] + 1e-9
    least = (u**4 + w**2 / (u**2 + w**2) + (w**2 - 1) ** 2).min()  # With the best y, u / (u² + w²).
    result = rg.solve(problem, target_gap=0.01, **HIERARCHY)
    assert result.target_met and result.bound == pytest.approx(least, abs=1e-4)
    sizes = [(each.moments, each.max_block) for each in result.rounds if each.solves]
    assert len(set(sizes)) == len(sizes)


def test_the_search_ends_when_a_higher_order_changes_nothing():
    # No constant makes Motzkin's polynomial a sum of squares, and its Newton basis ignores the order.
    x, y = rg.variables("x", 2)
    result = rg.solve(
        rg.Problem(minimize=x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2), target_gap=0.01, **HIERARCHY
    )
    assert (result.status, result.target_met) == ("unbounded", False) and len(result.rounds) <= 4
    assert "the same relaxation" in result.message


def test_the_cut_bounds_a_polynomial_that_is_no_sum_of_squares():
    x, y = rg.variables("x", 2)  # By the inequality of the means, Motzkin's polynomial is at least -1.
    result = rg.solve(rg.Problem(minimize=x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2), target_gap=0.01)
    assert result.target_met and -1.01 <= result.bound <= -1 + 1e-5


def test_a_trace_problem_goes_on_while_its_bound_improves_and_has_no_gap():
    a, b, c = rg.variables("A", 3, "involution")  # The trace of (A + B + C)² is least, 0, at angles of 120°.
    result = rg.solve(rg.Problem(minimize=rg.trace((a + b + c) ** 2)), target_gap=0.01)
    assert (result.status, result.target_met, result.gap) == ("solved", False, None)
    assert result.bound == pytest.approx(0, abs=1e-5) and "no gap is known" in result.message
    assert [each.move for each in result.rounds] == ["start", "raise"]


def test_a_move_that_cannot_finish_in_time_is_not_started():
    t = rg.variables("t", 17, "spin")  # Order 2 has a block of 154 rows, which takes Clarabel minutes.
    options = {"ts": "none", "symmetry": False, "solver": "clarabel", "split": False, "local": False}
    result = rg.solve(rg.Problem(minimize=t.sum() ** 2), target_gap=0.01, time_limit=40, **options)
    assert "no further move fits in the time limit" in result.message
    assert max(each.max_block for each in result.rounds) <= 18 and result.bound == pytest.approx(0, abs=1e-4)


def test_the_search_gives_up_on_an_unbounded_problem_whose_ray_is_not_found(monkeypatch):
    monkeypatch.setattr("relaxgen.solving.engine.find_ray", lambda *_: None)
    x, y = rg.variables("x", 2)
    result = rg.solve(rg.Problem(minimize=x**3 + y, subject_to=[y**2 <= 1]), target_gap=0.01, **HIERARCHY)
    assert (result.status, result.target_met) == ("unbounded", False)
    assert "5 orders in a row" in result.message


def test_a_limit_ends_the_search_with_the_best_valid_bound():
    result = rg.solve(PENTAGON, target_gap=1e-4)
    with rg.override_limits(entries=40):
        limited = rg.solve(PENTAGON, target_gap=1e-4, **HIERARCHY)
    assert (limited.status, limited.target_met) == ("solved", False) and "limit" in limited.message
    assert limited.bound > result.bound


def test_a_missed_target_exits_with_1_and_shows_each_round(tmp_path):
    rg.write(PENTAGON, tmp_path / "p.pop")
    words = ["solve", tmp_path / "p.pop", "--target-gap", "0.01%", "--limit", "entries=40", "--json"]
    words += ["--cs", "mf", "--no-split"]
    done = subprocess.run(
        [sys.executable, "-m", "relaxgen", *words], capture_output=True, text=True, check=False
    )
    assert done.returncode == 1 and json.loads(done.stdout)["target_met"] is False
    assert "round 1: solved, bound 4.52254" in done.stderr


def test_a_grid_with_a_wide_first_gap_is_closed_and_certified(tmp_path):
    problem = rg.read_problem(shared("data/pglib/pglib_opf_case5_pjm.m"))
    result = rg.solve(problem, target_gap=0.01)
    assert result.rounds[0].gap == pytest.approx(0.0522, abs=1e-4) and result.target_met
    rg.write(result.relaxation, tmp_path / "r.h5")
    assert rg.certify(rg.solve(rg.read_relaxation(tmp_path / "r.h5")), tmp_path / "c.json")
    verdict = rg.verify(problem, tmp_path / "c.json")
    assert verdict.verified and 0.99 * 17551.9 < verdict.bound < 17551.9  # PGLib's AC value.


def test_a_cover_of_large_cliques_holds_every_term():
    x, side = rg.variables("x", 100), 10
    edges = [
        (k, k + step)
        for k in range(100)
        for step in (1, side)
        if k + step < 100 and (step > 1 or (k + 1) % side)
    ]
    model = rg.Problem(minimize=sum(x[i] * x[j] for i, j in edges), subject_to=[x**2 <= 1])._model
    chordal = plan(model, Options(cs="mf")).cliques
    cover = covered(model, chordal, largest=6)
    assert cover.letters.lengths.max() == 6 < side <= chordal.letters.lengths.max()
    sets = [set(clique) for clique in cover.letters]
    assert all(any({i + 1, j + 1} <= clique for clique in sets) for i, j in edges)
    assert covered(model, chordal) is chordal


def test_a_long_ring_of_spins_gets_one_clique_with_a_connected_basis():
    # Runs of three sites give -15. The infinite ring has 1/4 - ln 2 for each site, and a finite one less.
    ring = sum(A @ np.roll(A, 1) for A in rg.paulis(30)) / 4
    result = rg.solve(rg.Problem(minimize=ring), target_gap=0.01, time_limit=120)
    assert "connect" in [each.move for each in result.rounds]
    assert result.status == "solved" and -13.5 < result.bound < 30 * (1 / 4 - np.log(2))


def test_the_cliques_of_a_chain_of_spins_are_widened_while_that_gains(monkeypatch):
    monkeypatch.setattr(search, "MOVES", (Widen,))
    X, _, Z = rg.paulis(6)
    chain = rg.Problem(minimize=-sum(X) - Z[1:] @ Z[:-1])
    result = rg.solve(chain, order=2, clique_reach=2, ts="sign", target_gap=0.001)
    bounds = [each.bound for each in result.rounds]
    assert [each.move for each in result.rounds] == ["start", "widen", "widen", "widen"]
    assert bounds == sorted(bounds) and bounds[0] < bounds[-1] - 0.05
    assert result.bound == pytest.approx(1 - 1 / np.sin(np.pi / 26), abs=1e-3)
