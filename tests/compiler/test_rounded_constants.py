"""The last digit of a rounded constant decides nothing, and a short constant is exact."""

import cmath
import math
import warnings
from fractions import Fraction

import internal
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.algebra.rounded import is_rounded


def has_contradiction(relaxation):
    model = relaxation.reduction.model
    return bool((model.polynomials.degrees[model.first[:-1]][model.equalities] == 0).any())


@pytest.mark.parametrize("text", ["0.333333333333333", "-1.2246467991473532e-16", "100000000000031"])
def test_fifteen_digits_are_rounded(text):
    assert all(is_rounded(value) for value in (Fraction(text), Fraction(text) / 7, 7 / Fraction(text)))


@pytest.mark.parametrize("text", ["0", "1/3", "0.33333333333333", "1.000000000001", "1e40", "3e-40"])
def test_fewer_digits_are_exact(text):
    assert not is_rounded(Fraction(text))


@pytest.mark.parametrize("size", [3, 5, 7])
@pytest.mark.parametrize("average", [lambda p: p, rg.trace])
def test_clock_and_shift_matrices_with_a_rounded_root_of_unity(size, average):
    U, V = rg.variables("U", 2, "unitary")
    root = cmath.exp(2j * cmath.pi / size)
    energy = 2 * (U + U.conj()) + 3 * (V + V.conj())
    relations = [U**size == 1, V**size == 1, root * U * V == V * U]
    result = rg.solve(rg.Problem(minimize=average(energy), subject_to=relations), order=size // 2 + 1)
    clock, shift = np.diag(root ** np.arange(size)), np.roll(np.eye(size), 1, axis=0)
    spectrum = np.linalg.eigvalsh(2 * (clock + clock.conj()) + 3 * (shift + shift.T))
    assert result.status == "solved"
    assert result.bound == pytest.approx(0 if average is rg.trace else spectrum[0], abs=1e-4)


def test_a_short_phase_that_is_no_root_of_unity_is_a_contradiction():
    U, V = rg.variables("U", 2, "unitary")
    relations = [U**3 == 1, V * U == (0.6 + 0.8j) * U * V]
    assert rg.solve(rg.Problem(minimize=U + U.conj(), subject_to=relations), order=2).status == "infeasible"


@pytest.mark.parametrize("groebner", [None, True])
@pytest.mark.parametrize("angle", [0.1, 1.0, 2.5, 4.0])
def test_a_rounded_point_lies_on_its_circle(angle, groebner):
    c, s = rg.variables("x", 2)
    circle = [c == math.cos(angle), s == math.sin(angle), c**2 + s**2 == 1, c**2 + s**2 <= 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rg.RelaxgenWarning)
        relaxation = internal.compile(rg.Problem(minimize=c * s, subject_to=circle), groebner=groebner)
    assert not has_contradiction(relaxation)
    assert rg.solve(rg.Relaxation(relaxation)).bound == pytest.approx(math.sin(2 * angle) / 2, abs=1e-5)


@pytest.mark.parametrize("groebner", [None, True])
def test_a_rounded_multiple_of_an_equality_adds_nothing(groebner):
    x, y = rg.variables("x", 2)
    c, s = math.cos(1), math.sin(1)
    line = [c * x + s * y == 0, x + s / c * y == 0, x**2 + y**2 <= 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rg.RelaxgenWarning)
        result = rg.solve(rg.Problem(minimize=y, subject_to=line), groebner=groebner)
    assert result.bound == pytest.approx(-c, abs=1e-5)


def test_a_true_contradiction_among_rounded_equalities_is_kept():
    x, y = rg.variables("x", 2)
    problem = rg.Problem(minimize=x, subject_to=[x * y == math.pi, x**2 == 0])
    assert has_contradiction(internal.compile(problem))


@pytest.mark.parametrize("seed", range(8))
def test_redundant_rounded_equalities_are_feasible(seed):
    random = np.random.default_rng(seed)
    x, point = rg.variables("x", 4), random.normal(size=4) + [0, 1e3, 1e6][seed % 3]
    rows = random.normal(size=(6, 3)) @ random.normal(size=(3, 4))
    constraints = [row @ x == row @ point for row in rows]
    result = rg.solve(rg.Problem(minimize=(x - point) @ (x - point), subject_to=constraints), local=False)
    assert not has_contradiction(result._relaxation)
    assert result.status != "infeasible" and (result.status != "solved" or result.bound < 1e-3)


@pytest.mark.parametrize("options", [{}, {"cs": "none"}])
@pytest.mark.parametrize("unit", [1, 2.0**-20, 2.0**20])
def test_bounds_that_cross_by_a_last_digit_meet(unit, options):
    x, y = rg.variables("x", 2)
    bounds = [x >= (0.1 + 0.2) * unit, x <= 0.3 * unit, x + y**2 * unit <= 1.3 * unit]
    result = rg.solve(rg.Problem(minimize=x / unit + y, subject_to=bounds), **options)
    assert result.status == "solved" and result.bound == pytest.approx(-0.7, abs=1e-5)


def test_short_bounds_that_cross_are_infeasible(tmp_path):
    x = rg.variables("x")
    result = rg.solve(rg.Problem(minimize=x**2, subject_to=[x >= 1.0000000001, x <= 1]), local=False)
    assert has_contradiction(result._relaxation)


def test_an_identity_leaves_no_error_behind():
    s = rg.variables("s", 2, "spin")
    c, d = math.cos(0.1), math.sin(0.1)
    for constraint in (c * s[0]) ** 2 + (d * s[1]) ** 2 == 1, (0.1 + 0.2) * s[0] ** 2 <= 0.3:
        result = rg.solve(rg.Problem(minimize=s[0] * s[1], subject_to=[constraint]))
        assert result.status == "solved" and result.bound == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize(
    ("limit", "most"),
    [
        (lambda n, x: n <= 2.9999999999, 2),
        (lambda n, x: n + x <= 2.9999999999, 2),
        (lambda n, x: n <= 2.9999999999999996, 3),
        (lambda n, x: n + x <= 2.9999999999999996, 3),
        (lambda n, x: 0.33333333333333337 * n <= 1, 3),
    ],
)
def test_an_integer_keeps_a_whole_number_only_within_the_last_digits(limit, most):
    n, x = rg.variables("n", kind="integer"), rg.variables("x")
    problem = rg.Problem(maximize=n, subject_to=[limit(n, x), n >= 0, n <= 5, x >= 0, x <= 1])
    assert rg.solve(problem, local=False).bound == pytest.approx(most, abs=1e-5)
