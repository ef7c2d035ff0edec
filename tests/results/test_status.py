"""A wrong bound called solved is the worst fault."""

from dataclasses import replace

import internal
import numpy as np
import pytest
from engine_parts import resolver
from needs import shared

import relaxgen as rg
from relaxgen.results.check import Tolerance, check
from relaxgen.sdp.program import Claim

x, y, w = rg.variables("x"), rg.variables("y"), rg.variables("w", 20)
GOLDSTEIN_PRICE = (1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)) * (
    30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
)


def planted(seed):
    """A badly scaled problem whose global minimum is known, with a second, local one."""
    random = np.random.default_rng(seed)
    v = rg.variables("v", int(random.integers(1, 4)))
    widths = 10.0 ** random.integers(-3, 4, len(v))
    centre = (widths * random.normal(size=len(v)) * 10.0 ** random.choice([0, 0, 2, 4], len(v))).round(6)
    u = (v - centre) / widths
    other = random.integers(-30, 30, len(v))
    shape = (u @ u) * ((u - other) @ (u - other) + float(10.0 ** random.integers(-3, 1))) + (
        u[0] - u[-1] ** 2
    ) ** 2
    minimum = float(random.choice([0, 1, -1e3, 1e6]))
    limits = [
        [],
        [u >= -40, u <= 50],
        [u @ u <= 3000],
        [u >= 0],
        [u.sum() == 0],
        [u[0] >= -1e4, u[0] <= 1e4],
    ][seed % 6]
    return rg.Problem(
        minimize=float(10.0 ** random.integers(-6, 5)) * shape + minimum, subject_to=limits
    ), minimum


@pytest.mark.filterwarnings("ignore:the certificate's bound is much weaker")
@pytest.mark.parametrize("seed", range(48))
def test_a_planted_minimum_is_never_cut_off(seed, tmp_path):
    problem, minimum = planted(seed)
    # Without the local solver, no lucky point covers for the check.
    result = rg.solve(problem, local=False, ts=["block", "none", "md"][seed // 6 % 3])
    assert result.status != "infeasible"
    if result.status == "solved":
        assert result.bound <= minimum + 1e-5 * max(1, abs(minimum))
    if result.error is not None:
        assert result.bound - result.error <= minimum + 1e-9 * max(1, abs(minimum))
    if seed % 4 < 2 and rg.certify(result, tmp_path / "c.json"):
        verdict = rg.verify(problem, tmp_path / "c.json")
        assert verdict.verified and verdict.exact_bound <= minimum


@pytest.mark.parametrize(
    ("objective", "constraints", "minimum"),
    [
        ((x**2 + 1) * (x / 1000 - 1) ** 2, [], 0),
        (x**4, [x >= 1000], 1e12),
        ((x - y) ** 2, [], 0),
        ((x - 1e6) ** 2, [], 0),
        (100 * (y - x**2) ** 2 + (1 - x) ** 2, [x**2 <= 1e6, y**2 <= 1e6], 0),
        ((x**2 - 1) ** 2 + (y**2 - 1) ** 2, [], 0),
        (100 * (y - x**2) ** 2 + (1 - x) ** 2 + 1, [], 1),
        ((x - 1) ** 4 + (y + 2) ** 2, [x >= -1e6, x <= 1e6, y >= -1e6, y <= 1e6], 0),
        (x + y, [x >= 1, y >= 2], 3),
        (x**2 + y**2, [x * y >= 1], 2),
        ((x - y) ** 4 + (x + y - 1) ** 2, [], 0),
        (((x - 1) * (x - 2) * (x - 3) * (x - 4)) ** 2, [], 0),
        ((x - 100) ** 4, [], 0),
        (GOLDSTEIN_PRICE, [], 3),
        (GOLDSTEIN_PRICE, [x >= -10, x <= 10, y >= -10, y <= 10], 3),
        ((w[0] + w[1]) ** 2 + (w[1] + w[2]) ** 2, [w[0] + 2 * w[1] + 3 * w[2] == 1], 0),
        (
            (w[0] + 10 * w[1]) ** 2
            + 5 * (w[2] - w[3]) ** 2
            + (w[1] - 2 * w[2]) ** 4
            + 10 * (w[0] - w[3]) ** 4,
            [],
            0,
        ),
        ((100 * (w[1:] - w[:-1] ** 2) ** 2 + (1 - w[:-1]) ** 2).sum(), [], 0),
    ],
)
def test_problems_without_useful_ranges_are_solved_all_the_same(objective, constraints, minimum):
    result = rg.solve(rg.Problem(minimize=objective, subject_to=constraints))
    assert (result.status, result.bound) == ("solved", pytest.approx(minimum, rel=1e-5, abs=1e-5))


@pytest.mark.parametrize(
    ("objective", "constraints", "status"),
    [
        (x, [], "unbounded"),
        (x**3 + y**2, [], "unbounded"),
        (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2, [], "unbounded"),
        (x, [y >= x**2], "unbounded"),
        (x, [y**2 <= -1], "infeasible"),
        (x, [x + y >= 3, x**2 + y**2 <= 1], "infeasible"),
        (x, [x + y == 1, x + y == 2], "infeasible"),
    ],
)
@pytest.mark.parametrize("groebner", [None, False])
def test_rays(objective, constraints, status, groebner):
    result = rg.solve(rg.Problem(minimize=objective, subject_to=constraints), groebner=groebner)
    assert (result.status, result.bound, result.point) == (status, None, None)


@pytest.mark.parametrize("slope", [1, 1e-3, 1e-8])
@pytest.mark.parametrize("target_gap", [None, 0.01])
def test_rounding_error_gives_no_bound_to_a_valley_that_falls_for_ever(slope, target_gap):
    problem = rg.Problem(minimize=(x - y) ** 2 + slope * x)
    result = rg.solve(problem, local=False, target_gap=target_gap, time_limit=target_gap and 1)
    assert result.status != "solved" and result.error is None


def test_bounds_whose_product_overflows_are_refused():
    with pytest.raises(rg.InputError, match="floating-point range"):
        internal.compile(rg.Problem(minimize=x, subject_to=[x >= -1e200, x <= 1e200]), scale=False)


def test_the_moment_of_a_trace_objective_is_its_bound():
    a, b = rg.variables("A", 2, kind="projector")
    result = rg.solve(rg.Problem(maximize=rg.trace(a + b), subject_to=[a * b == 0]))
    assert result.moment(rg.trace(a + b)) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("constraints", [[], [x**2 + y**2 <= 9]])
def test_tampered_answers_are_not_believed(constraints):
    relaxation = internal.compile(
        rg.Problem(minimize=x**4 + y**4 - 4 * x * y + 3, subject_to=constraints), ts="none"
    )
    sdp, unit = relaxation.sdp, relaxation.reduction.objective_factor
    good = resolver().run(sdp)

    def judged(solution):
        return check(sdp, solution, relaxation.moment_bounds, Tolerance(1e-5, unit))

    assert judged(good).status == "solved"
    random = np.random.default_rng(0)
    higher = good.gram.copy()
    higher[0] -= 0.01 * unit
    for gram in (higher, 0.9 * good.gram, 0 * good.gram, good.gram + 1e-3 * random.normal(size=len(higher))):
        found = judged(replace(good, gram=gram))
        assert found.error is None or (found.bound - found.error) / unit <= 1 + 1e-9
        assert found.status != "solved" or found.bound / unit == pytest.approx(1, abs=2e-5)
    for claim in (Claim.INFEASIBLE, Claim.UNBOUNDED):
        assert judged(replace(good, claim=claim, gram=-higher)).status == "failed"
    assert judged(replace(good, gram=good.gram * np.nan)).status == "failed"


def test_a_solver_that_stops_early_gives_a_valid_but_inaccurate_bound_and_advice():
    problem = rg.Problem(minimize=x * y + x, subject_to=[x**2 + y**2 <= 1])
    result = rg.solve(problem, order=2, solver_option={"max_iter": 2})
    assert result.status == "inaccurate" and "--solver" in result.message
    assert result.bound - result.error <= -(27**0.5) / 4


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_gram_matrices_and_multipliers_add_up_to_the_objective(sense):
    z = rg.variables("z")
    f = 30 * x * y + z**3 - 2 * y
    constraints = [x >= 100, x <= 103, 5 * y**2 + z**2 == 20, rg.psd([[4, y], [y, 2 + z]])]
    problem = rg.Problem(**{sense: f}, subject_to=constraints)
    result = rg.solve(problem, groebner=False)
    point = {"x": 101.3, "y": -0.7, "z": 2.9}
    values = [
        np.reshape([entry.evaluate(point) for entry in c.entries], (round(len(c.entries) ** 0.5), -1))
        for c in problem.constraints
    ]
    total = sum(
        m.factor * (m.left * m.right).evaluate(point) * values[m.constraint].item() for m in result.multiples
    )
    for term in result.squares:
        basis = np.array([b.evaluate(point) for b in term.basis])
        weight = np.prod([values[k][np.ix_(term.rows, term.rows)] for k in term.constraints], axis=0)
        assert np.linalg.eigvalsh(term.gram).min() > -1e-9 * np.abs(term.gram).max()
        total += basis @ (term.gram * weight) @ basis
    assert total == pytest.approx(
        (f.evaluate(point) - result.bound) * (1 if sense == "minimize" else -1), abs=1e-2
    )


def test_a_relaxed_integer_is_whole_at_the_reported_point():
    result = rg.solve(rg.read_problem(shared("data/gams/nvs03.gms")))
    assert (result.point, result.objective) == ({"i1": 4, "i2": 2}, 16)  # MINLPLib's optimum.
