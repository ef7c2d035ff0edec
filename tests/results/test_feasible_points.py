"""A reported point is feasible, wherever the origin lies and whatever the units are."""

from fractions import Fraction

import internal
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.results.points.feasibility import Judge
from relaxgen.results.points.find import Effort, find_feasible

x, y = rg.variables("x"), rg.variables("y")
n, m = rg.variables("n", kind="integer"), rg.variables("m", kind="integer")
MILLION = Fraction(10**6)

pytestmark = pytest.mark.filterwarnings("ignore:the integer")


def points_of(objective, constraints, starts=(), effort=Effort.NORMAL):
    relaxation = internal.compile(
        rg.Problem(minimize=objective, subject_to=constraints), cs="mf", groebner=False
    )
    return find_feasible(relaxation, None, True, [np.array([1.0, *each]) for each in starts], effort).points


def random_problem(random):
    """A function of two coordinates that gives the objective, the inequalities and the equalities; and
    whether any point meets them. Two unit discs overlap or miss each other by 1e-2 to 1e-7."""
    a, b, c, d = (Fraction(int(k), 10) for k in random.integers(1, 10, 4))
    gap = Fraction(int(random.choice([-1, 1])), 10 ** int(random.integers(2, 8)))
    on_curve = random.random() < 0.5

    def polynomials(u, v):
        discs = [1 - (u - a) ** 2 - (v - b) ** 2, 1 - (u - a - 2 - gap) ** 2 - (v - b) ** 2]
        curve = [v - b - c * (u - a - 1 - gap / 2) * (u + d)] if on_curve else []
        return c * u + d * v, discs, curve

    return polynomials, gap < 0


@pytest.mark.parametrize("change", ["origin", "variable", "row", "objective"])
@pytest.mark.parametrize("seed", range(8))
def test_moving_the_origin_or_scaling_never_gives_an_infeasible_point(seed, change):
    random = np.random.default_rng(seed)
    polynomials, feasible = random_problem(random)
    factor = MILLION ** int(random.choice([-1, 1]))
    origin = [Fraction(int(k), 7) * (change == "origin") for k in random.integers(-7 * 10**6, 7 * 10**6, 2)]
    unit, row, weight = (factor if change == each else 1 for each in ("variable", "row", "objective"))

    def original(first, second):
        return (first - origin[0]) * unit, second - origin[1]

    objective, inequalities, equalities = polynomials(*original(x, y))
    constraints = [row * inequalities[0] >= 0, inequalities[1] >= 0, *(row * h == 0 for h in equalities)]
    starts = [(float(origin[0] + u / unit), float(origin[1] + v)) for u, v in [(1.5, 0), (2, 1)]]
    found = [points_of(weight * objective, constraints, [start], Effort.QUICK) for start in starts]
    assert any(found) == feasible
    for point in (point for points in found for point in points):
        value, inequalities, equalities = polynomials(*original(*map(Fraction, point.values[1:].tolist())))
        assert min(inequalities) >= -3e-8 and all(abs(h) <= 3e-8 for h in equalities)
        assert point.objective == pytest.approx(float(weight * value), rel=1e-7)


DEGENERATE = {
    "a fourth power": lambda u, v: (u, [(u - 1) ** 4 <= 0, v == 0], 1),
    "a cube": lambda u, v: (u + v**2, [(u - 1) ** 3 >= 0], 1),
    "a squared line": lambda u, v: (u - v, [(u - v) ** 2 <= 0, u**2 <= 1], 0),
    "a line to the sixth": lambda u, v: (u - v, [(u - v) ** 6 <= 0, u**2 <= 1], 0),
    "touching discs": lambda u, v: (v, [(u - 1) ** 2 + v**2 <= 1, (u + 1) ** 2 + v**2 <= 1], 0),
    "a cusp": lambda u, v: (-u, [v >= 0, v <= (1 - u) ** 3], -1),
    "a turned cusp": lambda u, v: (-u, [u + v >= 0, u + v <= (1 - u) ** 3], -1),
    "a fourth-order contact": lambda u, v: (u, [v >= u + u**4, v <= u], 0),
    "a singular matrix": lambda u, v: (u, [rg.psd([[v, u], [u, 1]]), v <= 0], 0),
}


@pytest.mark.parametrize("origin", [0, Fraction(22, 7), 1000])
@pytest.mark.parametrize("name", DEGENERATE)
def test_a_tiny_residual_in_a_degenerate_constraint_buys_no_objective(name, origin):
    objective, constraints, minimum = DEGENERATE[name](x - origin, y - origin)
    points = points_of(objective, constraints, [(float(origin) + 0.3, float(origin) - 0.2)], Effort.QUICK)
    assert all(point.objective >= minimum - 1e-6 for point in points)
    # Newton's method cannot resolve these two, and no float is their minimiser.
    assert points or (name in ("a turned cusp", "a fourth-order contact") and origin % 1)


@pytest.mark.parametrize("far", [1e3, 1e8, 1e11, 1e15, 1e200])
@pytest.mark.parametrize("gap", [1, Fraction(1, 10**8)])
def test_the_last_digits_of_a_far_point_hide_no_contradiction(gap, far):
    for rows in [x + y == 1, x + y == 1 + gap], [x + y <= 1, x + y >= 1 + gap]:
        relaxation = internal.compile(rg.Problem(minimize=x, subject_to=rows), cs="mf", groebner=False)
        for local in True, False:
            assert not find_feasible(relaxation, None, local, [np.array([1, -far, far])], Effort.QUICK).points


def test_a_far_point_on_a_curve_is_kept():
    point = points_of(-y, [x == y**3 / 7, y <= 3000], [(3e9, 2900)], Effort.QUICK)[0]
    assert point.objective == pytest.approx(-3000)


def test_an_integer_stays_inside_a_bound_just_below_a_whole_number():
    for bound in Fraction("2.9999999999"), 3 - Fraction(1, 10**30):
        assert points_of(-n, [n >= 0, n <= bound])[0].objective == -2
        assert points_of(-n - m, [n >= 0, m >= 0, n + m <= bound])[0].objective == -2


def test_rows_in_integers_hold_exactly():
    assert not points_of(n, [2 * n - 2 * m == 1, n >= 5e8, n <= 1e9, m >= 0, m <= 1e9], effort=Effort.QUICK)
    model = internal.compile(rg.Problem(minimize=n, subject_to=[n - 3 * m == 1])).model
    judge, k = Judge(model, np.ones(3)), 10**15
    by_name = [{"n": 3 * k + extra, "m": k, "": 1} for extra in (1, 2)]
    right, wrong = (np.array([float(each[name]) for name in model.alphabet.names]) for each in by_name)
    assert judge.accept(right) and not judge.accept(wrong)


def test_a_large_coefficient_that_cancels_excuses_nothing():
    model = internal.compile(rg.Problem(minimize=x, subject_to=[(x - 10**6) ** 2 + y**2 <= 1])).model
    judge = Judge(model, np.full(3, 1e6))
    assert judge.accept(np.array([1, 1e6 + 0.6, 0.8])) and not judge.accept(
        np.array([1, 1e6 + 0.6, 0.8000001])
    )


def test_a_matrix_is_judged_in_each_rows_own_units():
    model = internal.compile(rg.Problem(minimize=x, subject_to=[rg.psd([[10**20 * x, 0], [0, y]])])).model
    judge = Judge(model, np.ones(3))
    assert judge.accept(np.array([1.0, 1, 0])) and not judge.accept(np.array([1, 1, -1e-9]))
