"""The low-rank method: its parts against plain linear algebra, and its bounds against known optima."""

import itertools
import math

import internal
import numpy as np
import pytest
from small_sdps import ALL, PLAIN, assert_answers, eigenvalues, lowest_eigenvalue

import relaxgen as rg
from relaxgen.backends.solvers import lowrank
from relaxgen.backends.solvers.lowrank.affine import Affine
from relaxgen.backends.solvers.lowrank.lbfgs import descend
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.errors import InputError
from relaxgen.sdp.cost import Shape
from relaxgen.solving import choice
from relaxgen.solving.choice import rank_solvers

DENSE = {"cs": "none", "ts": "none", "symmetry": False}


def spin_glass(count):
    """The problem, and its minimum over all points."""
    weights = np.triu(np.random.default_rng(count).uniform(-1, 1, (count + 1, count + 1)), 1)
    x = np.array([1, *rg.variables("x", count, "spin")])
    points = np.array([(1, *signs) for signs in itertools.product((-1, 1), repeat=count)])
    return rg.Problem(minimize=x @ weights @ x), ((points @ weights) * points).sum(axis=1).min()


def on_a_sphere(count):
    """(xᵀAx)·|x|² on the unit sphere, whose minimum is the least eigenvalue of A."""
    matrix = np.random.default_rng(count).normal(size=(count, count))
    x = rg.variables("x", count)
    problem = rg.Problem(minimize=(x @ matrix @ x) * (x @ x), subject_to=[x @ x == 1])
    return problem, np.linalg.eigvalsh(matrix + matrix.T)[0] / 2


@pytest.mark.parametrize("groebner", [True, False])
def test_the_projection_is_that_of_least_squares(groebner):
    sdp = internal.compile(on_a_sphere(3)[0], groebner=groebner, **DENSE).sdp
    affine = Affine(sdp)
    rows = np.vstack([sdp.entries.toarray(), sdp.equalities.toarray()]) * affine.row_scales[:, None]
    matrix = rows[affine.space.sources, 1:]
    vector = np.random.default_rng(0).normal(size=len(matrix))
    expected = vector - matrix @ np.linalg.lstsq(matrix, vector)[0]
    assert affine.project(vector.copy()) == pytest.approx(expected, abs=1e-12)
    assert affine.project(vector.astype(np.float32)) == pytest.approx(expected, abs=1e-5)
    assert matrix.T @ affine.onto_identity(vector) == pytest.approx(affine.c, abs=1e-12)


def test_quasi_newton_steps_find_the_minimum_of_rosenbrocks_function():
    from scipy.optimize import rosen_der

    steps = list(itertools.islice(descend(rosen_der, np.full(6, -0.5), 1e-3, 5), 150))
    assert steps[-1][0] == pytest.approx(np.ones(6), abs=1e-6)


@pytest.mark.parametrize("case", sorted(ALL.keys() - {"unbounded"}))
def test_known_answers_with_factors(case):
    program, expected = ALL[case]
    assert_answers(program, lowrank.solve(program, Settings({"mode": "factored"})), expected)


def test_large_blocks_beside_small_ones():
    program, optimum = eigenvalues([120, 1, 100, 5, 5])
    assert_answers(program, lowrank.solve(program, Settings()), optimum)


def test_spins_at_order_two():
    problem, minimum = spin_glass(15)
    result = rg.solve(problem, order=2, solver="lowrank", local=False, **DENSE)
    assert result.status == "solved"
    assert (result.bound, result.objective) == pytest.approx((minimum, minimum), rel=1e-7)


@pytest.mark.parametrize("groebner", [True, False])
def test_a_quartic_on_a_sphere(groebner):
    problem, minimum = on_a_sphere(13)
    result = rg.solve(problem, solver="lowrank", groebner=groebner, **DENSE)
    assert result.status == "solved"
    assert result.bound == pytest.approx(minimum, rel=1e-6)


def test_hermitian_blocks_of_high_rank():
    """Three spins that all meet have the energy 2·S(S + 1) − 9/2 at total spin S = 1/2."""
    spins = rg.paulis(3)
    energy = sum(S[k - 1] * S[k] for S in spins for k in range(3))
    result = rg.solve(rg.Problem(minimize=energy), order=2, solver="lowrank", **DENSE)
    assert result.status == "solved"
    assert result.bound == pytest.approx(-3, rel=1e-6)


def test_the_stable_sets_of_a_paley_graph_with_its_many_equalities():
    x, squares = rg.variables("x", 53, "binary"), {k * k % 53 for k in range(1, 53)}
    edges = [x[i] * x[j] == 0 for i, j in itertools.combinations(range(53), 2) if j - i in squares]
    result = rg.solve(rg.Problem(maximize=sum(x), subject_to=edges), solver="lowrank", local=False, **DENSE)
    assert result.status == "solved"
    assert result.bound == pytest.approx(math.sqrt(53), rel=1e-6)


@pytest.mark.parametrize("mode", ["factored", "admm"])
@pytest.mark.parametrize("iterations", [0, 1, 3])
def test_every_iterate_bounds_the_minimum(mode, iterations):
    problem, minimum = spin_glass(14)
    sdp = internal.compile(problem, order=2, **DENSE).sdp
    solution = lowrank.solve(sdp, Settings({"mode": mode, "max_iter": iterations}))
    residual = sdp.residual(solution.gram, solution.multipliers)
    assert lowest_eigenvalue(sdp, solution.gram) > -1e-12
    assert 20 * minimum < residual[0] - np.abs(residual[1:]).sum() <= minimum + 1e-9


def test_it_gives_way_to_another_solver(monkeypatch):
    monkeypatch.setattr(choice, "lowrank_cost", lambda _: choice.Cost(0, 0))
    monkeypatch.setattr(choice, "_suits_low_rank", lambda *_: True)
    monkeypatch.setattr(choice, "_LOAD_SECONDS", 0)
    monkeypatch.setattr(lowrank, "_USUAL_ITERATIONS", 0.1)
    x = rg.variables("x", 8, "spin")
    result = rg.solve(rg.Problem(maximize=16 - sum(x) ** 2 / 4), **DENSE)
    assert [(each.solver == "lowrank", each.status) for each in result.attempts] == [
        (True, "failed"),
        (False, "solved"),
    ]
    assert result.bound == pytest.approx(16)


def test_a_mode_that_does_not_exist():
    with pytest.raises(InputError, match="factored or admm, not 'fast'"):
        lowrank.solve(PLAIN["interval"][0], Settings({"mode": "fast"}))


def test_auto_takes_it_for_large_blocks_alone():
    def first(sizes, moments, slack=0):
        return rank_solvers(Shape.guess(np.array(sizes), moments), slack=slack)[0].solver

    assert first([211], 6195) == "lowrank"
    assert first([28] * 2000, 70_000) != "lowrank"
    assert first([30], 400) != "lowrank"
    assert first([101] + [1] * 25_000, 5150) != "lowrank"
    assert first([101] + [1] * 25_000, 5150, slack=1e-3) == "lowrank"
