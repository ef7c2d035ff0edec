"""Points of integer and mixed problems, the reuse of one finder, and its limits."""

import itertools
import subprocess
import sys

import internal
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.results.points import local_solvers
from relaxgen.results.points.feasibility import Judge
from relaxgen.results.points.find import Effort, PointFinder, find_feasible
from relaxgen.results.points.search import GRACE, Search
from relaxgen.support.deadline import deadline

x, y = rg.variables("x"), rg.variables("y")

pytestmark = pytest.mark.filterwarnings("ignore:the integer")


def compiled(objective, constraints=()):
    return internal.compile(rg.Problem(minimize=objective, subject_to=constraints), cs="mf", groebner=False)


@pytest.mark.parametrize("seed", range(4))
def test_integers_with_a_bilinear_demand_reach_the_least_of_all_cases(seed):
    random, n = np.random.default_rng(seed), rg.variables("n", 4, "integer")
    weights, costs = np.triu(random.integers(-4, 5, (4, 4))), random.integers(-9, 10, 4)
    cases = np.array(list(itertools.product(range(-2, 8), repeat=4)))
    cases = cases[(cases[:, 0] * cases[:, 1] + cases[:, 2] * cases[:, 3] >= 7) & (cases @ [1, 2, 1, 3] == 17)]
    constraints = [n >= -2, n <= 7, n[0] * n[1] + n[2] * n[3] >= 7, n @ np.array([1, 2, 1, 3]) == 17]
    point = find_feasible(compiled(n @ weights @ n + costs @ n, constraints), None, True).points[0]
    assert point.objective == ((cases @ weights * cases).sum(axis=1) + cases @ costs).min()


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_problem_with_large_coefficients_opens_the_best_three(seed):
    """Opening item k costs `fees[k]`, and saves `wanted[k]²`. At most three may open."""
    random = np.random.default_rng(seed)
    wanted, fees = random.uniform(1, 4, 8).round(2), random.uniform(0, 3, 8).round(2)
    b, v = rg.variables("b", 8, "binary"), rg.variables("v", 8)
    relaxation = compiled((v - wanted) @ (v - wanted) + fees @ b, [v >= 0, v <= 1000 * b, b.sum() <= 3])
    least = wanted @ wanted - np.sort((wanted**2 - fees).clip(0))[-3:].sum()
    assert find_feasible(relaxation, None, True).points[0].objective == pytest.approx(least)


@pytest.mark.parametrize("seed", range(3))
def test_whole_values_are_found_under_many_equalities(seed, capfd):
    """Each seed plants a point. Sums of digits stand for the integers, and multiply each other."""
    random, bits, v = np.random.default_rng(seed), rg.variables("b", (10, 3), "binary"), rg.variables("v", 10)
    planted, weights = random.integers(0, 8, 10), random.integers(-5, 6, (4, 10))
    rows = [
        v == bits @ [1, 2, 4],
        weights @ v == weights @ planted,
        v[:5] @ v[5:] == planted[:5] @ planted[5:],
    ]
    point = find_feasible(compiled(v.sum(), rows), None, True).points[0]
    assert point.objective <= planted.sum() and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(6))
def test_the_linear_model_of_products_with_whole_variables_is_exact(seed):
    random, n, s = (
        np.random.default_rng(seed),
        rg.variables("n", 2, "integer"),
        rg.variables("s", kind="spin"),
    )
    c = random.integers(-9, 10, 5).tolist()

    def cost(n0, n1, s, x):
        return c[0] * n0 * n1 * x + c[1] * s * x + c[2] * n0**2 + c[3] * n1 * s + c[4] * x

    rows = [n >= -3, n <= 9, x >= 40, x <= 43, n[0] * n[1] + s <= 11]
    relaxation = compiled(cost(*n, s, x), rows)
    search = Search(relaxation.model, relaxation.reduction.substitution, True)
    proposal = search._linear.propose(search._end)
    cases = itertools.product(range(-3, 10), range(-3, 10), (-1, 1), (40, 43))
    least = min(cost(*case) for case in cases if case[0] * case[1] + case[2] <= 11)
    assert search._linear.is_exact and search.program.polynomials(proposal.x)[0] == pytest.approx(least)


def test_complementary_variables_come_out_exactly_zero():
    u, v = rg.variables("u", 3), rg.variables("v", 3)
    objective = (u - [1, 2, 3]) @ (u - [1, 2, 3]) + (v - [3, 1, 1]) @ (v - [3, 1, 1])
    relaxation = compiled(objective, [u >= 0, v >= 0, u * v == 0])
    point = PointFinder(relaxation, True).search(relaxation, None, effort=Effort.THOROUGH)[0]
    assert point.objective == pytest.approx(3) and not (point.values[1:4] * point.values[4:]).any()


@pytest.mark.parametrize("limit", [x >= 1e-11, x >= 1e-11 * y, x * y >= 1e-20, x**2 >= 1e-22])
def test_a_violation_is_judged_against_the_constraints_own_terms(limit):
    relaxation = compiled(x + y, [x * (x - 5) == 0, y == 1, limit])
    judge = Judge(relaxation.model, np.ones(3))
    assert judge.accept(np.array([1.0, 0, 1])) is None and judge.accept(np.array([1.0, 5, 1])).objective == 6
    assert find_feasible(relaxation, None, True).points[0].objective == pytest.approx(6)


def test_a_finder_keeps_the_best_of_its_calls_and_takes_a_nodes_ranges_as_a_hint():
    """The slope is 3(x² − 1)(4x + 1): a well of depth −1 at −1, and one of depth −5 at 1."""
    wells = 3 * x**4 + x**3 - 6 * x**2 - 3 * x
    finder = PointFinder(compiled(wells, [x**2 <= 4]), True)
    assert finder.points() == [] and finder.rounded(np.array([1, 0.5])).objective == -2.6875
    left, right = (compiled(wells, [x >= low, x <= low + 0.5]) for low in (-1.25, 0.75))
    assert finder.search(left, None, effort=Effort.QUICK)[0].objective == -2.6875
    assert finder.search(right, None, effort=Effort.QUICK)[0].objective == pytest.approx(-5)


@pytest.mark.parametrize("small", [0, np.inf])
def test_a_local_solver_stops_at_the_deadline_even_without_a_point(small, monkeypatch):
    monkeypatch.setattr(local_solvers, "_SMALL_WORK", small)
    relaxation = compiled(100 * (y - x**2) ** 2 + (1 - x) ** 2)
    finder, start = PointFinder(relaxation, True), np.array([1, -3.0, 5])
    with deadline(-GRACE):
        assert finder.search(relaxation, None) == []
    finder.rounded(np.array([1, np.nan, 0]))  # This prepares it, but finds nothing.
    with deadline(-GRACE):
        assert finder.search(relaxation, None, [start], Effort.QUICK)[0].objective > 100
    assert finder.search(relaxation, None, [start + np.array([0, 0, 1])], Effort.QUICK)[0].objective < 1e-10


def test_a_small_problem_loads_neither_ipopt_nor_numba():
    program = """
import sys, relaxgen as rg
x, y = rg.variables("x", 2)
result = rg.solve(rg.Problem(minimize=x * y + x, subject_to=[x**2 + y**2 <= 1]))
print(round(result.objective, 9), {"casadi", "numba"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.split() == [str(round(-(27**0.5) / 4, 9)), "set()"]


def test_a_classical_optimum_is_realised_although_the_moments_are_a_mixture():
    """Two CHSH values with one party in common add up to at most 4, which signs attain (Toner)."""
    a, b, c = (rg.variables(name, 2, "involution") for name in "ABC")
    chsh = a[0] * (b[0] + b[1] + c[0] + c[1]) + a[1] * (b[0] - b[1] + c[0] - c[1])
    result = rg.solve(rg.Problem(maximize=chsh, commute=[a, b, c]), order=2, cs="none", ts="none")
    assert (result.objective, len(result.realisation.state)) == (4, 1)
