"""SOS programs solve as stated, whatever the units and the origin of their variables."""

from fractions import Fraction

import numpy as np
import pytest

import relaxgen as rg
from relaxgen.compiler.frontend.natural_units import natural_substitution


def lorenz(program, u, x, d, degree=4):
    """The mean of z^3 is at most 27^3, which the two outer equilibria attain (Goluskin, 2018)."""
    flow = np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - x[2] * 8 / 3])
    V, U = program.polynomial("V", u, degree=range(1, degree + 1)), program.unknown("U")
    program.require(U - x[2] ** 3 - d(V) @ flow >= 0)
    program.minimize(U)
    return 27**3


def pendulum(program, u, x, d):
    """The energy w^2/2 + 4(1 - c) is a solution."""
    s, c, w = x
    V = program.polynomial("V", u, degree=2)
    decay = -d(V) @ np.array([c * w, -s * w, -0.5 * w - 4 * s]) >= 0.01 * w**2
    program.require([V - 0.1 * (s**2 + (c - 1) ** 2 + w**2) >= 0, decay], where=[s**2 + c**2 == 1])
    program.require(V.subs(u, where(u, x, [0, 1, 0])) == 0)
    return 0


def envelope(program, u, x, d):
    """The least cubic above |x| touches it at the Gauss points, and has the area 2/sqrt(3)."""
    p = program.polynomial("p", u[0], degree=3)
    program.require([p >= x[0], p >= -x[0]], where=[x[0] ** 2 <= 1])
    values = [p.subs(u[0], where(u, x, [at] * 3)[0]) for at in (-1, 0, 1)]
    program.minimize((values[0] + 4 * values[1] + values[2]) / 3)
    return 2 / 3**0.5


def camel(program, u, x, d):
    """The minimum of the six-hump camel function."""
    a, b, level = x[0], x[1], program.unknown("level")
    program.require(4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4 >= level)
    program.maximize(level)
    return -1.0316284535


def ellipse(program, u, x, d):
    """On a^2 + ab + b^2 <= 1, the largest a + b is 2/sqrt(3). No variable has an evident range."""
    a, b, level = x[0], x[1], program.unknown("level")
    program.require(a + b <= level, where=[a**2 + a * b + b**2 <= 1], order=2)
    program.minimize(level)
    return 2 / 3**0.5


def van_der_pol(program, u, x, d):
    """A Lyapunov function on a disc within the region of attraction."""
    a, b = x[:2]
    V = program.polynomial("V", u[:2], degree=4)
    decay = -d(V)[:2] @ np.array([-b, a + (a**2 - 1) * b]) >= 0.1 * (a**2 + b**2)
    program.require([V - a**2 - b**2 >= 0, decay], where=[a**2 + b**2 <= 1])
    program.require(V.subs(u, where(u, x, [0, 0, 0])) == 0)
    return 0


def where(u, x, point):
    """The values of u at which x is this point."""
    zero = [0] * len(u)
    offsets = [next((c for _, c in each.subs(u, zero).terms()), 0) for each in x]
    slopes = [next(c for _, c in each.diff(own).terms()) for each, own in zip(x, u, strict=True)]
    return [
        (at - Fraction(str(b))) / Fraction(str(a)) for at, a, b in zip(point, slopes, offsets, strict=True)
    ]


def disguised(make, seed, **arguments):
    """The program in variables u = scale*x + shift, and its optimum."""
    random, u, program = np.random.default_rng(seed), rg.variables("u", 3), rg.SOSProgram()
    # Slopes and offsets have a few digits, so that the floats in `where` name them exactly.
    slopes = np.array([float(f"{value:.2g}") for value in 1000 ** random.uniform(-1, 1, 3)])
    shifts = np.round(random.uniform(-1000, 1000, 3), 2) * (seed % 3 > 0)
    x = (u - shifts) * slopes
    return program, make(program, u, x, lambda V: V.diff(u) / slopes, **arguments)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [lorenz, pendulum, envelope, camel, ellipse, van_der_pol])
def test_scales_and_shifts_change_neither_status_nor_objective(make, seed):
    program, optimum = disguised(make, seed)
    result = rg.solve(program)
    assert result.status == "solved"
    assert result.objective == pytest.approx(optimum, rel=2e-5, abs=2e-5)


@pytest.mark.parametrize("make", [lorenz, pendulum, envelope])
def test_decompositions_are_in_the_stated_variables(make):
    program, _ = disguised(make, 1)
    u, random = rg.variables("u", 3), np.random.default_rng(1)
    slopes = np.array([float(f"{value:.2g}") for value in 1000 ** random.uniform(-1, 1, 3)])
    back = u / slopes + np.round(random.uniform(-1000, 1000, 3), 2)
    for each in rg.solve(program).decompositions:
        size = max(abs(value) for _, value in each.polynomial.subs(u, back).terms())
        misses = (each.expand() - each.polynomial).subs(u, back).terms()
        assert max((abs(value) for _, value in misses), default=0) < 1e-10 * size


@pytest.mark.parametrize("make", [lorenz, envelope])
def test_a_shifted_program_is_certified(make, tmp_path):
    program, optimum = disguised(make, 2)
    assert rg.certify(rg.solve(program), tmp_path / "c.json") is not None
    verdict = rg.verify(program, tmp_path / "c.json")
    assert verdict.verified and optimum <= verdict.bound <= optimum * 1.002


def test_a_shifted_program_without_a_solution_is_infeasible():
    x, program = rg.variables("x"), rg.SOSProgram()
    line = program.polynomial("p", x, degree=1)
    program.require([line >= (x - 1000) ** 2, line <= 0.9], where=[x >= 999, x <= 1001])
    assert rg.solve(program).status == "infeasible"


@pytest.mark.parametrize("centre", [0, 0.1, 731.7])
def test_a_homogeneous_part_does_not_shrink_the_scales_to_rounding_error(centre):
    # The first two equations are linear about a line of equilibria, so every scale suits them alike.
    u, program = rg.variables("u", 3), rg.SOSProgram()
    d, V = u[0] - 2 * u[1] + centre, program.polynomial("V", u, degree=4)
    change = V.diff(u) @ np.array([-d, d * (1 + u[2] ** 2), 1 - u[2]])
    program.require([V - d**2 - (u[2] - 1) ** 2 >= 0, -change >= d**2])
    assert (np.abs(np.log2(natural_substitution(program._model).scale)) <= 3).all()
