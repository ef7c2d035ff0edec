"""What the front end settles in fractions: far from the origin, at odd scales, and in whole numbers."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import relaxgen as rg
from relaxgen.compiler.frontend.facts import Contradiction
from relaxgen.compiler.frontend.steps import reduce_model
from relaxgen.compiler.frontend.tightening import proved_ranges
from relaxgen.options import Options
from relaxgen.proof.certificate import Bounds, Limit
from relaxgen.proof.domain import Domain
from relaxgen.proof.ring import Budget, RejectedError
from relaxgen.proof.statement import Statement
from relaxgen.results.certificates.lemmas import Lemmas


def is_refuted(problem):
    return any(isinstance(fact, Contradiction) for fact in reduce_model(problem._model, Options()).derived)


def assert_certified(problem, result, path):
    assert rg.certify(result, path / "proof.json") is not None
    assert rg.verify(problem, path / "proof.json").verified


@pytest.mark.parametrize("seed", range(60))
def test_no_origin_or_scale_cuts_off_a_feasible_point(seed):
    random, x = np.random.default_rng(seed), rg.variables("x", 3)
    origin = [Fraction(int(k)) for k in random.integers(-(10**6), 10**6, 3) * random.integers(0, 2, 3)]
    scale = [Fraction(10) ** int(k) for k in random.choice([-6, 0, 0, 6], 3)]
    planted = [Fraction(int(k), 10) for k in random.integers(-20, 20, 3)]
    point = [a + b * u for a, b, u in zip(origin, scale, planted, strict=True)]
    # Each constraint is written in the steps from the planted point, and most are active there.
    steps = [(v - p) / b for v, p, b in zip(x, point, scale, strict=True)]
    constraints = []
    for _ in range(6):
        first, second = (sum(int(random.integers(-3, 4)) * step for step in steps) for _ in range(2))
        step = steps[random.integers(3)]
        body = [first, first - step**2, first - second**2, 1 - step**2, first * second, step - step**4]
        body = body[random.integers(6)] * Fraction(10) ** int(random.choice([-6, 0, 6]))
        if body.degree:
            constraints.append(body == 0 if body.degree == 1 and random.random() < 0.3 else body >= 0)
    problem = rg.Problem(minimize=x @ x, subject_to=constraints)
    reduction = reduce_model(problem._model, Options())
    assert not is_refuted(problem)
    shift, unit, ranges = reduction.substitution.shift, reduction.substitution.scale, reduction.ranges
    for letter, value in enumerate(point, 1):
        scaled = (value - Fraction(shift[letter])) / Fraction(unit[letter])
        error = 1e-15 * abs(value) / unit[letter]  # The ends are floats.
        assert ranges.lower[letter] - error <= scaled <= ranges.upper[letter] + error


@pytest.mark.parametrize("far", [0, 10**6, -(10**7)])
@pytest.mark.parametrize("direction", [(1, 0), (0.6, 0.8)])
def test_discs_meet_or_not_wherever_they_are(far, direction, tmp_path):
    x = rg.variables("x", 2)
    for distance, status in (Fraction(201, 100), "infeasible"), (Fraction(199, 100), "solved"):
        first = x - far
        second = first - np.array([distance * Fraction(str(part)) for part in direction])
        problem = rg.Problem(minimize=first[1], subject_to=[first @ first <= 1, second @ second <= 1])
        result = rg.solve(problem, local=False)
        assert result.status == status
        assert_certified(problem, result, tmp_path)


def test_nearly_parallel_lines_meet(tmp_path):
    x, y = rg.variables("x", 2)
    problem = rg.Problem(minimize=x, subject_to=[x - y == 1, x == 1.000000000001 * y])
    result = rg.solve(problem)
    assert result.status == "solved" and result.bound == pytest.approx(10**12 + 1)
    assert_certified(problem, result, tmp_path)
    rg.write(result.relaxation, tmp_path / "lines.h5")
    assert rg.solve(rg.read_relaxation(tmp_path / "lines.h5")).bound == pytest.approx(10**12 + 1)


@pytest.mark.parametrize("groebner", [None, False])
def test_nearly_parallel_planes_meet_in_a_line(groebner, tmp_path):
    # The difference of the planes is y + z = 1e9, on which y² + z² is least at the midpoint.
    x, y, z = rg.variables("x", 3)
    planes = [x - y - z == 1, x == 1.000000001 * (y + z)]
    problem = rg.Problem(minimize=y**2 + z**2, subject_to=planes)
    result = rg.solve(problem, groebner=groebner)
    assert result.status == "solved" and result.bound == pytest.approx(5e17, rel=1e-5)
    assert_certified(problem, result, tmp_path)


def test_parallel_lines_never_meet(tmp_path):
    x, y = rg.variables("x", 2)
    problem = rg.Problem(minimize=x**2, subject_to=[x - y == 1, 3 * x - 3 * y == 3.00000000001])
    reduced = reduce_model(problem._model, Options()).model
    assert sorted(reduced.polynomials.degrees[1:]) == [0, 1]


@pytest.mark.parametrize("seed", range(40))
def test_equalities_are_refuted_just_if_they_have_no_whole_solution(seed):
    # With A = U·diag(d)·V for unimodular U and V, A·n = U·c has a whole solution just if d divides c.
    random, n = np.random.default_rng(seed), rg.variables("n", 4, "integer")

    def unimodular(size):
        lower, upper = (
            np.tril(random.integers(-2, 3, (size, size)), -1) + np.eye(size, dtype=int) for _ in "lu"
        )
        return lower @ upper.T

    divisors, left = random.integers(1, 4, 3), unimodular(3)
    right = divisors * random.integers(-3, 4, 3) + (random.random(3) < 0.3)
    rows = left @ (divisors[:, None] * unimodular(4)[:3])
    problem = rg.Problem(
        minimize=n @ n,
        subject_to=[a @ n / 7 == Fraction(int(b), 7) for a, b in zip(rows, left @ right, strict=True)],
    )
    assert is_refuted(problem) == bool((right % divisors).any())
    for fact in reduce_model(problem._model, Options()).derived:
        if isinstance(fact, Contradiction) and fact.premises:
            domain = Domain(Statement.of(problem._model), Budget(1e6))
            domain.narrow(Bounds([(k + 1, weight) for k, weight in fact.premises], []))
            assert domain.box.is_empty


def test_even_is_not_odd(tmp_path):
    n, m = rg.variables("n", 2, "integer")
    problem = rg.Problem(minimize=n, subject_to=[2 * n - 2 * m == 1, n >= 0, m >= 0])
    result = rg.solve(problem)
    assert result.status == "infeasible"
    assert_certified(problem, result, tmp_path)


def test_the_verifier_refutes_only_equalities_in_whole_numbers():
    n, x = rg.variables("n", 2, "integer"), rg.variables("x")
    feasible = [
        2 * n[0] - 2 * x == 1,
        2 * n[0] - 2 * n[1] >= 1,
        2 * n[0] - 3 * n[1] == 1,
        2 * n[0] == 4 * n[1],
    ]
    for constraint in feasible:
        model = rg.Problem(minimize=x + n @ n, subject_to=[constraint])._model
        domain = Domain(Statement.of(model), Budget(1e6))
        domain.narrow(Bounds([(1, 1)], []))
        assert not domain.box.is_empty


@pytest.mark.parametrize(
    "large",
    [
        lambda z, w: [z >= 10**9],
        lambda z, w: [z >= 1e25],
        lambda z, w: [z <= -(10**12)],
        lambda z, w: [z - w >= 10**9, w >= 0],
        lambda z, w: [z + w == 1e22],
    ],
)
def test_a_very_large_bound_leaves_the_other_ranges(large):
    # No single row of the diamond bounds x or y, so only the linear programs do.
    x, y, z, w = rg.variables("x", 4)
    diamond = [a * x + b * y <= 1 for a, b in itertools.product((1, -1), repeat=2)]
    problem = rg.Problem(minimize=x * y + z * w, subject_to=[*diamond, z + w + x <= 1e30, *large(z, w)])
    ranges = proved_ranges(problem._model)
    assert ranges.lower[1:3].tolist() == [-1, -1] and ranges.upper[1:3].tolist() == [1, 1]


def test_linear_programs_find_ranges_far_from_the_origin():
    x, y = rg.variables("x", 2)
    diamond = [a * (x - 10**9) + b * y <= 1 for a, b in itertools.product((1, -1), repeat=2)]
    ranges = proved_ranges(rg.Problem(minimize=x * y, subject_to=diamond)._model)
    assert (
        np.isfinite(ranges.magnitudes).all() and ranges.lower[1] <= 10**9 - 1 < 10**9 + 1 <= ranges.upper[1]
    )


@pytest.mark.parametrize(
    ("constraints", "least"),
    [
        (lambda x, y, z: [x >= 0, x**2 >= 49], 7),
        (lambda x, y, z: [x * (1 + y**2 + z**4) == 2 + 5 * y**2 + 7 * z**4], 2),
        (lambda x, y, z: [x * y >= 1, y >= 0, y <= 2], 0.5),
    ],
)
def test_a_range_from_a_nonlinear_constraint_is_a_certified_bound(constraints, least, tmp_path):
    x, y, z = rg.variables("x", 3)
    problem = rg.Problem(minimize=x, subject_to=constraints(x, y, z))
    result = rg.solve(problem, local=False)
    assert result.status == "solved" and result.bound == pytest.approx(least, abs=1e-5)
    assert_certified(problem, result, tmp_path)


@pytest.mark.parametrize("seed", range(150))
def test_nonlinear_ranges_hold_on_a_grid_and_pass_the_verifier(seed):
    random, x = np.random.default_rng(seed), rg.variables("x", 2)
    monomials = [1, x[0], x[1], x[0] ** 2, x[0] ** 3, x[0] * x[1], x[0] ** 2 * x[1], x[0] ** 4]
    body = sum(int(random.integers(-9, 10)) * monomials[k] for k in random.choice(8, 4, replace=False))
    ends = np.sort(random.integers(-4, 5, (2, 2)))
    bounds = [x[0] >= ends[0, 0], x[0] <= ends[0, 1] + 1, x[1] >= ends[1, 0], x[1] <= ends[1, 1] + 1]
    kept = [bound for bound in bounds if random.random() < 0.75]
    model = rg.Problem(minimize=x[0] * x[1], subject_to=[body + x[1] / 3 >= 0, *kept])._model
    ranges, reduction = proved_ranges(model), reduce_model(model, Options())
    grid = np.array([[1, a, b] for a in np.arange(-6, 6.1, 0.5) for b in np.arange(-6, 6.1, 0.5)])
    feasible = grid[[(model.polynomials.evaluate(point)[1:] >= 0).all() for point in grid]]
    assert (ranges.lower <= feasible).all() and (feasible <= ranges.upper).all()
    assert Lemmas(model, reduction).is_empty == bool((ranges.lower > ranges.upper).any())


@pytest.mark.parametrize(
    ("constraint", "side", "value"),
    [
        (lambda x, y: x**2 >= 49, -1, -7),  # x may be -8.
        (lambda x, y: x * y >= 0, -1, 0),  # y may be 0.
        (lambda x, y: x * y >= 1, -1, Fraction(-3, 5)),
        (lambda x, y: x * (y - 1) <= 1, 1, 5),
    ],
)
def test_the_verifier_refuses_a_range_that_does_not_follow(constraint, side, value):
    x, y = rg.variables("x", 2)
    model = rg.Problem(minimize=x * y, subject_to=[constraint(x, y), x >= -8, y >= 0, y <= 2])._model
    domain = Domain(Statement.of(model), Budget(1e6))
    for number, limit in enumerate([Limit(1, -1, 8), Limit(2, -1, 0), Limit(2, 1, 2)], 2):
        domain.narrow(Bounds([(number, 1)], [limit]))
    with pytest.raises(RejectedError, match="does not follow"):
        domain.narrow(Bounds([(1, 1)], [Limit(1, side, value)]))


@pytest.mark.parametrize("far", [1e20, 1e30])
@pytest.mark.parametrize("sides", [(1,), (1, -1)])
def test_a_bound_that_stands_for_infinity_does_no_harm(far, sides):
    x, y, z = variables = rg.variables("x", 3)
    bounds = [side * v <= far for v in variables for side in sides]
    result = rg.solve(rg.Problem(minimize=x + y + z, subject_to=[x >= 1, y >= x, z >= y, *bounds]))
    assert (result.status, result.bound) == ("solved", pytest.approx(3, abs=1e-5))


def test_such_a_bound_still_counts_where_it_binds():
    x, y = rg.variables("x", 2)
    result = rg.solve(rg.Problem(minimize=x + y**2, subject_to=[x >= -1e20, x <= 1e20]))
    assert (result.status, result.bound) == ("solved", pytest.approx(-1e20, rel=1e-5))


@pytest.mark.parametrize(("far", "scale"), [(1e60, True), (1e25, False)])
def test_a_guessed_scale_does_not_drop_a_bound_that_binds(far, scale):
    x = rg.variables("x")
    result = rg.solve(rg.Problem(minimize=x, subject_to=[x >= -far, *[x <= far] * scale]), scale=scale)
    assert (result.status, result.bound) == ("solved", pytest.approx(-far, rel=1e-5))
