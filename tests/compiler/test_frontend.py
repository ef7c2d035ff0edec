from fractions import Fraction

import internal
import numpy as np
import pytest
from random_problems import bound_of

import relaxgen as rg
from relaxgen.algebra.numbers import Numbers
from relaxgen.compiler.frontend.ranges import find_ranges
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.modelling.problem import problem_of

INF = np.inf


def problem(text):
    return problem_of(parse_model(Source("p.pop", text.replace(";", "\n")), "pop"))


@pytest.mark.parametrize(
    ("declared", "constraints", "lower", "upper"),
    [
        ("variables x", "-1 <= x <= 3", -1, 3),
        ("variables x", "2x >= 3", 1.5, INF),
        ("variables x", "(x - 100)*(102 - x) >= 0", 100, 102),
        ("variables x y", "(x - 1000)^2 + (y + 50)^2 <= 4", 998, 1002),
        ("variables x y", "x^4 + y^4 = 16", -2, 2),
        ("variables x y z", "x = y*z; y^2 <= 4; 0 <= z <= 3", -6, 6),
        ("variables x y", "x >= 0; y >= 0; 2x + y <= 6", 0, 3),
        ("variables x y", "x*y <= 1; y^2 <= 1", -INF, INF),
        ("variables x y", "x^2 - y^2 <= 1", -INF, INF),
        ("variables x", "x^2 >= 1", -INF, INF),
        ("variables x", "x^3 <= 8", -INF, 2),
        ("variables x y", "psd [[4 - x^2, y], [y, 1]]", -2, 2),
        ("complex x y", "x*conj(x) + y*conj(y) = 9", -3, 3),
        ("complex x", "x^2 + conj(x)^2 <= 1", -INF, INF),
        ("operators x y", "x^2 + y^2 <= 4", -2, 2),
        ("operators x y", "expect(x^2) <= 1", -INF, INF),
    ],
)
def test_ranges_hold_the_feasible_set_and_are_nearly_tight(declared, constraints, lower, upper):
    found = find_ranges(problem(f"{declared}; minimize 0; subject to; {constraints}")._model)
    slack = 0.06 * (upper - lower if np.isfinite(upper - lower) else 3)
    assert lower - slack <= found.lower[1] <= lower and upper <= found.upper[1] <= upper + slack


@pytest.mark.parametrize("seed", range(30))
def test_no_feasible_sample_lies_outside_the_ranges(seed):
    random = np.random.default_rng(seed)
    x = rg.variables("x", 3)
    inequalities = []
    for _ in range(3):
        terms = sum(
            int(random.integers(-3, 4)) * np.prod(random.choice(x, random.integers(1, 4))) for _ in range(3)
        )
        inequalities.append(
            int(random.integers(1, 9)) + terms - random.choice(x) ** int(random.choice([2, 4]))
        )
    inequalities.append(4 - x[seed % 3] ** 2)
    found = find_ranges(rg.Problem(minimize=x.sum(), subject_to=[g >= 0 for g in inequalities])._model)
    samples = random.standard_cauchy((3, 20000))
    feasible = samples[
        :, np.all([g.evaluate(x, samples) + 0 * samples[0] >= 0 for g in inequalities], axis=0)
    ].T
    assert len(feasible) and (found.lower[1:] <= feasible).all() and (feasible <= found.upper[1:]).all()


@pytest.mark.parametrize(
    ("centre", "radius"), [(0, 1), (101, 1), (-1e6, 0.5), (0, 1e4), (3e-4, 1e-4), (12345678.9, 10)]
)
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_a_problem_solves_alike_in_any_units(centre, radius, sense):
    # On [-1, 1], 4u³ - 3u + uv lies between -2 and 2, which it reaches at u = ±1.
    x, y = rg.variables("x", 2)
    u, v = ((variable - centre) / radius for variable in (x, y))
    sign = 1 if sense == "minimize" else -1
    stated = rg.Problem(
        **{sense: 1000 * (4 * u**3 - 3 * u + u * v) + 7}, subject_to=[u >= -1, u <= 1, 1e8 * (1 - v**2) >= 0]
    )
    result = rg.solve(stated, order=3)
    assert (result.status, result.bound) == ("solved", pytest.approx(7 - sign * 2000, rel=1e-6))
    assert result.point["x1"] == pytest.approx(centre - sign * radius, abs=1e-5 * radius)
    assert result.moment(x) == pytest.approx(centre - sign * radius, abs=1e-4 * radius)


@pytest.mark.parametrize(
    ("constraints", "count", "status", "bound"),
    [
        ("x >= -1; x <= 2", 1, "solved", -4),
        ("-x <= 1; 3x <= 6; x <= 5; x >= -7", 3, "solved", -4),
        ("2 <= x <= 2", 1, "solved", -4),
        ("x >= 0.3; 10x <= 3", 1, "solved", -0.09),
        ("3 <= x <= 2", 2, "infeasible", None),
    ],
)
def test_bounds_are_joined_only_where_their_product_says_the_same(constraints, count, status, bound):
    result = rg.solve(problem(f"variables x; minimize -x^2; subject to; {constraints}"))
    assert (result.size.constraints, result.status, result.bound) == (
        count,
        status,
        pytest.approx(bound, abs=1e-6),
    )


def test_a_variable_that_equalities_fix_is_not_scaled_away():
    stated = problem("variables x y z; minimize x + z; subject to; x + y = 1; y = 1; z^2 + y^2 = 1")
    assert bound_of(stated, groebner=False) == pytest.approx(0, abs=1e-4)


def test_a_nearly_equal_coefficient_does_not_make_a_spin():
    stated = problem("variables x; minimize x; subject to; x^2 = 1.00000000000000000001")
    assert not internal.compile(stated).reduction.model.alphabet.kinds.any()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("operators A B; minimize A*B", ["p.pop:2", "Hermitian", "A*B", "B*A"]),
        (
            "operators A B; minimize A; subject to; A^2 <= 1; side: A*B*B >= 0",
            ["p.pop:5", "'side'", "Hermitian"],
        ),
        ("variables x y; minimize x; subject to; psd [[1, x], [y, 1]]", ["p.pop:4", "symmetric", "(1, 2)"]),
        ("complex z; maximize z", ["p.pop:2", "not real", "conj(z)"]),
        ("variables x; minimize 1j*x", ["not real"]),
    ],
)
def test_what_is_not_real_valued_is_refused_by_line_and_term(text, words):
    with pytest.raises(rg.InputError) as caught:
        internal.compile(problem(text))
    assert all(word in str(caught.value) for word in words), str(caught.value)


def test_a_sum_that_cancels_is_redone_exactly():
    tenths = Numbers.decimal(np.array([0.1, 0.2, -0.3, 1e16, 1, -1e16]))
    total = tenths.sum_by(np.array([0, 0, 0, 1, 1, 1]), 2)
    assert total.values.tolist() == [0, 1]
    assert (tenths / 3).exact([1]).tolist() == [Fraction(1, 15)]


def test_exact_sums_are_the_same_when_asked_for_one_at_a_time():
    """Group k has k/10 and 2k/10, out of order, and the last group is empty."""
    numbers = np.arange(40)
    groups = np.concatenate([numbers[::-1], numbers])
    total = Numbers.decimal(np.concatenate([numbers[::-1], 2 * numbers]) / 10).sum_by(groups, 41)
    assert [total.exact([k])[0] for k in range(30)] == [Fraction(3 * k, 10) for k in range(30)]
    assert total.exact([40, 35, 31, 35]).tolist() == [0, Fraction(21, 2), Fraction(93, 10), Fraction(21, 2)]
