"""The check and the repair, on answers whose faults are known."""

import internal
import numpy as np
import pytest
from engine_parts import resolver
from scipy import sparse

import relaxgen as rg
from relaxgen.results.check import Tolerance, check
from relaxgen.results.repair import Factors, ascend, factorisation, normal_equations, repair
from relaxgen.results.repair.normal_equations import NormalEquations
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.deadline import deadline

x, y = rg.variables("x"), rg.variables("y")
QUARTIC = x**4 + y**4 - 4 * x * y + 3  # Its minimum is 1, at x = y = ±1.
FREE, RANGED = np.array([1, np.inf, np.inf]), np.array([1.0, 2, 4])


def parabola(*rows):
    """Minimise x² − 2x, which is −1 at x = 1. The moments are 1, x and x²."""
    equalities = sparse.csr_array(np.array(rows, float).reshape(-1, 3))
    return SDP(np.array([2]), sparse.eye_array(3, format="csr"), equalities, np.array([0.0, -2, 1]))


def answer(moments, gram, multipliers=()):
    return Solution(Claim.OPTIMAL, *(np.array(part, float) for part in (moments, gram, multipliers)))


def solved(objective, constraints=(), **options):
    relaxation = internal.compile(
        rg.Problem(minimize=objective, subject_to=constraints), ts="none", groebner=False
    )
    tolerance = Tolerance(1e-5, relaxation.reduction.objective_factor)
    return relaxation, resolver(**{"solver": "clarabel"} | options).run(relaxation.sdp), tolerance


def test_infeasible_moments_do_not_vouch_for_a_loose_bound():
    assert check(parabola(), answer([1, 1, 1], [1, -1, 1]), FREE, Tolerance(1e-5)).status == "solved"
    # Both sides have the value −1.5, but the moments have a negative variance.
    found = check(parabola(), answer([1, 1, 0.5], [1.5, -1, 1]), FREE, Tolerance(1e-5))
    assert (found.status, found.bound) == ("inaccurate", pytest.approx(-1.5))
    assert found.holds(Tolerance(1e-5)) and 0.05 < found.distance < 5


def test_moments_that_miss_an_equality_do_not_either():
    # With x = 3 the minimum is 3. Both sides have the value 2: (x − 2)² + 2(x − 3) + 2.
    found = check(parabola([-3, 1, 0]), answer([1, 2, 6], [4, -2, 1], [2]), FREE, Tolerance(1e-5))
    assert (found.status, found.bound) == ("inaccurate", pytest.approx(2))
    assert found.distance >= 1


def test_an_sos_program_is_not_solved_far_from_its_optimum():
    """Bounding the mean of y² on the Lorenz attractor. Decompositions below 1.16260 are known."""
    u = rg.variables("u", 3)
    a, b, c = 25 * u
    flow = np.array([10 * (b - a), a * (28 - c) - b, a * b - c * 8 / 3]) / 25
    program = rg.SOSProgram()
    v, limit = program.polynomial("V", u, degree=list(range(1, 9))), program.unknown("U")
    program.require(limit - b**2 / 72 - v.diff(u) @ flow >= 0)
    program.minimize(limit)
    result = rg.solve(program, solver="clarabel")
    assert result.attempts[0].status == "inaccurate"  # Clarabel first reports success far above the optimum.
    assert result.status == "solved" and 1 <= result.objective < 1.16265  # An equilibrium has the mean 1.


def test_a_bound_above_every_value_of_the_objective_proves_infeasibility():
    # With x = 3 the bound is 3, by (x − 3)² + 4(x − 3) + 3. Where |x| ≤ 1/2, x² − 2x is at most 5/4.
    sdp, given = parabola([-3, 1, 0]), answer([1, 3, 9], [9, -3, 1], [4])
    assert check(sdp, given, np.array([1, 0.5, 0.25]), Tolerance(1e-5)).status == "infeasible"
    assert check(sdp, given, np.array([1.0, 3, 9]), Tolerance(1e-5)).status == "solved"


@pytest.mark.parametrize(("coupling", "minimum"), [(0, 1), (5, 3)])
def test_an_empty_decomposition_does_not_displace_a_good_one(coupling, minimum):
    p, q, r = rg.variables("b", 3, "binary")
    tie = p * (x + y - 1) + q * (x - 2 * y - 3) + r * (3 * x + y + 2) == 0  # Any p, q and r can meet it.
    problem = rg.Problem(minimize=10 - 2 * p - 3 * q - 4 * r + coupling * p * q, subject_to=[tie])
    result = rg.solve(problem, order=2, cs="mf", local=False)
    assert (result.status, result.bound) == ("solved", pytest.approx(minimum, abs=1e-4))


def test_a_miss_is_told_in_the_units_of_the_problem():
    loose = check(parabola(), answer([1, 1, 1], [1.25, -1, 1]), FREE, Tolerance(1e-5, unit=1 / 16))
    assert "short of the relaxation's optimum by about 4, which is 20% of its value" in loose.reason
    with deadline(0):
        # The residual is −x²/1000, and x² may reach 4.
        rough = check(parabola(), answer([1, 1, 1], [1, -1, 1.001]), RANGED, Tolerance(1e-5, unit=1 / 16))
        late = check(parabola(), answer([1, 1, 1], [1, -1, 1.001]), FREE, Tolerance(1e-5))
    assert "weakened by 0.064, where the tolerance is 0.00016" in rough.reason
    assert late.error is None and late.reason.startswith("nothing is proved") and "time" in late.reason


@pytest.mark.parametrize("iterations", [1, 2, 4])
def test_an_early_iterate_gives_a_valid_bound_without_ranges(iterations):
    relaxation, solution, tolerance = solved(QUARTIC, solver_option={"max_iter": iterations})
    found = check(relaxation.sdp, solution, relaxation.moment_bounds, tolerance)
    assert found.holds(tolerance) and -100 < found.bound / tolerance.unit <= 1


def test_blocks_of_too_low_a_rank_are_repaired():
    """As a first-order solver leaves them. Here the x² of the objective has no square at all."""
    found = check(parabola(), answer([1, 1, 1], [0, 0, 0]), FREE, Tolerance(1e-5))
    assert found.holds(Tolerance(1e-5)) and found.bound <= -1 + 1e-12


def test_the_bound_in_hand_is_kept_when_a_repair_runs_out_of_memory(monkeypatch):
    def refuse(*_):
        raise MemoryError

    monkeypatch.setattr(NormalEquations, "step", refuse)
    found = check(parabola(), answer([1, 1, 1], [1, -1, 1.001]), RANGED, Tolerance(1e-5))
    assert (found.bound, found.error) == pytest.approx((-1, 0.004))


def test_every_way_to_solve_the_normal_equations_agrees_with_the_plain_jacobian(monkeypatch):
    relaxation, solution, _ = solved(QUARTIC, [x**2 + 2 * y**2 <= 5, x * y + x == 2])
    sdp, random = relaxation.sdp, np.random.default_rng(0)
    factors = Factors(sdp, solution.gram)
    factors = factors.with_stacks([random.normal(size=stack.shape) for stack in factors.stacks])
    rows = list(sdp.equalities.toarray())
    for number, stack in enumerate(factors.stacks):
        for place in np.ndindex(stack.shape):
            ends = [factors.with_stacks([each.copy() for each in factors.stacks]) for _ in range(2)]
            ends[0].stacks[number][place] += 0.5
            ends[1].stacks[number][place] -= 0.5
            rows.append((sdp.weights * (ends[0].gram() - ends[1].gram())) @ sdp.entries)
    jacobian, target = np.array(rows)[:, 1:], random.normal(size=len(sdp.objective))
    wanted = np.linalg.solve(jacobian.T @ jacobian + 0.1 * np.eye(sdp.moment_count), target[1:])
    monkeypatch.setattr(normal_equations, "_ACCURACY", 1e-12)
    # In turn: dense arrays; a dense, a banded and a sparse factorisation; fronts; and conjugate gradients.
    for module, limit, value in (
        (normal_equations, "_TINY_WORK", 1e9),
        (normal_equations, "_TINY_WORK", 0),
        (factorisation, "_DENSE_SHARE", 1),
        (factorisation, "_BAND_FILL", 0),
        (normal_equations, "_FRONTS_SECONDS", 0),
        (normal_equations, "_MOST_NONZEROS", 0),
    ):
        monkeypatch.setattr(module, limit, value)
        equations = NormalEquations(factors, np.arange(len(target)) > 0)
        assert equations.solve(factors, target, 0.1)[1:] == pytest.approx(wanted, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("last", [3.0, -3.0])
def test_a_shuffled_chain_is_factored_whether_or_not_it_is_definite(last):
    random, diagonal = np.random.default_rng(0), np.append(np.full(199, 3.0), last)
    chain = sparse.diags_array([np.ones(199), diagonal, np.ones(199)], offsets=[-1, 0, 1], format="csr")
    order, wanted = random.permutation(200), random.normal(size=200)
    matrix = chain[order][:, order]
    assert factorisation.factorise(matrix)(matrix @ wanted) == pytest.approx(wanted)


def test_a_repair_without_time_takes_no_step_and_one_without_a_factorisation_converges(monkeypatch):
    relaxation, solution, _ = solved(QUARTIC, solver_option={"max_iter": 4})
    factors, moments = Factors(relaxation.sdp, solution.gram), np.isinf(relaxation.moment_bounds)
    start = factors.decomposition(solution.multipliers)
    with deadline(0):
        assert repair(factors, start, moments) is start
    monkeypatch.setattr(normal_equations, "_MOST_NONZEROS", 0)
    monkeypatch.setattr(NormalEquations, "_factorised", None)
    assert np.abs(repair(factors, start, moments).residual[1:]).max() < 1e-13


def test_ascent_takes_back_a_backoff():
    factors = Factors(parabola(), np.array([1.01, -1, 1]))
    last = ascend(factors, factors.decomposition(np.zeros(0)), np.isinf(FREE), -0.99, least_gain=1e-7)
    assert -1 - 1e-6 < last.bound <= -1 + 1e-12


@pytest.mark.parametrize("slope", [1e-6, 1e-8, 1e-9])
def test_a_valley_that_is_feasible_only_far_out_is_not_called_infeasible(slope):
    """x = y = −1/slope is feasible."""
    problem = rg.Problem(minimize=0 * x, subject_to=[(x - y) ** 2 + slope * x <= -0.01])
    assert rg.solve(problem, local=False, cs="mf", scale=False).status != "infeasible"
