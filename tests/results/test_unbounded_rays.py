"""Rays that prove a problem unbounded, and lines that only seem to."""

from fractions import Fraction

import internal
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.compiler.pipeline import compile_model
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.options import Options
from relaxgen.results.points.ray_proof import RayProver
from relaxgen.results.points.rays import find_ray


def model_of(text):
    return parse_model(Source("test.pop", text.replace("; ", "\n").replace(" st ", "\nsubject to\n")), "pop")


def ray_of(text):
    return find_ray(compile_model(model_of(text), Options()))


def test_a_ray_reads_as_a_formula():
    assert str(ray_of("variables w; maximize 3w st w^2 >= 16")) == "w = 4 + t"
    assert str(ray_of("variables x y; minimize x*y st x = 2; y <= -3")) == "y = -3 - t, x = 2"


UNBOUNDED = [
    ("variables x; minimize x^3", lambda x: (x**3, True)),
    ("variables x y; minimize (x - y)^2 - x", lambda x, y: ((x - y) ** 2 - x, True)),
    ("variables x y; minimize (100x - 37y)^2 - x", lambda x, y: ((100 * x - 37 * y) ** 2 - x, True)),
    ("variables x y; minimize x^4 + y^4 - 3x^2*y^2", lambda x, y: (x**4 + y**4 - 3 * x**2 * y**2, True)),
    ("variables x y; maximize y st x^2 >= 2y^2; x >= 0", lambda x, y: (-y, x**2 >= 2 * y**2 and x >= 0)),
    ("variables x y; maximize x + y st x*y >= 1", lambda x, y: (-x - y, x * y >= 1)),
    ("variables x y w; minimize x*w st x^2 + y^2 = 1", lambda x, y, w: (x * w, x**2 + y**2 == 1)),
    (
        "variables x y z; minimize z - x*y st 1237x - 4561y = 11; 733z - 9871x = 5",
        lambda x, y, z: (z - x * y, 1237 * x - 4561 * y == 11 and 733 * z - 9871 * x == 5),
    ),
    (
        "integer n m; minimize -n st 3n - 5m = 1",
        lambda n, m: (-n, 3 * n - 5 * m == 1 and n % 1 == m % 1 == 0),
    ),
    ("binary b; variables x; minimize (1 - b)*x^2 - x", lambda b, x: ((1 - b) * x**2 - x, b in (0, 1))),
    (
        "variables x y; maximize y st psd [[x, y, 0], [y, x, 1], [0, 1, 1]]",
        lambda x, y: (-y, x >= 1 and x * (x - 1) >= y**2),
    ),
    ("complex z; minimize real(z^2)", lambda z: ((z * z).real, True)),
    ("variables x y; minimize 1e-12*x + (y - 1e6)^2", lambda x, y: (x / 10**12 + (y - 10**6) ** 2, True)),
]


@pytest.mark.parametrize(("problem", "judge"), UNBOUNDED, ids=[problem for problem, _ in UNBOUNDED])
def test_a_ray_is_found_and_holds_in_fractions(problem, judge):
    ray = ray_of(problem)
    points = [[a + t * d for a, d in zip(ray.origin, ray.direction, strict=True)] for t in (0, 1, 7, 10**40)]
    costs, feasible = zip(*(judge(*point) for point in points), strict=True)
    assert all(feasible) and costs[-1] < -(10**20)


@pytest.mark.parametrize(
    "problem",
    [
        "variables x; minimize 1e-30*x^2 - x",
        "variables x y; minimize (x*y - 1)^2 + y^2",
        "variables x y; minimize x^4*y^2 + x^2*y^4 - 3x^2*y^2",
        "variables x y; maximize x st x <= y; y <= 0.999999999999x + 1",
        "variables x y; minimize y st x^2 <= -1e-20",
        "integer n m; minimize -n st 2n - 2m = 1",
        "variables x y; maximize y st psd [[x, y], [y, -1e-20*x + 5]]",
        "variables x y; minimize x*(y^2 - 2) st y^2 = 2",
        "variables x y; minimize x st x = 0/y; y^2 <= 0",
    ],
)
def test_no_ray_is_claimed_for_a_bounded_or_infeasible_problem(problem):
    assert ray_of(problem) is None


def test_a_line_must_keep_its_integers_whole():
    prover = RayProver(model_of("integer n; minimize n"))
    assert prover.prove([1, 0], [0, -1]) is not None
    assert prover.prove([1, Fraction(1, 2)], [0, -1]) is None
    assert prover.prove([1, 0], [0, Fraction(-1, 2)]) is None


@pytest.mark.parametrize("seed", range(5))
def test_a_random_linear_program_with_a_planted_ray(seed):
    random, x = np.random.default_rng(seed), rg.variables("x", 8)
    planted, rows = random.integers(1, 9, 8), random.integers(-99, 100, (6, 8))
    rows[:2] = rows[:2] * (planted @ planted) - np.outer(rows[:2] @ planted, planted)
    rows[2:] *= np.sign(rows[2:] @ planted)[:, None]
    problem = rg.Problem(maximize=x.sum(), subject_to=[x >= 0, rows[:2] @ x == 3, rows[2:] @ x >= -5])
    ray = find_ray(internal.compile(problem))
    origin, direction = (np.array(each, object) for each in (ray.origin, ray.direction))
    assert (rows[:2] @ origin == 3).all() and not (rows[:2] @ direction).any()
    assert min(*origin, *direction, *(rows[2:] @ origin + 5), *(rows[2:] @ direction)) >= 0 < direction.sum()
