"""Certificates of strengthened relaxations, infeasibility, SOS programs and sums of ratios."""

import json
import math
import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import relaxgen as rg

x, y, z = XYZ = rg.variables("x", 3)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.json"


def problem_of(text, path):
    path.with_suffix(".pop").write_text(text.replace("; ", "\n") + "\n")
    return rg.read_problem(path.with_suffix(".pop"))


def proved(problem, path, **options):
    """The verdict on a problem's certificate, after a trip through its file."""
    made = rg.certify(rg.solve(problem, **options), path)
    assert made and rg.verify(problem, path) == made
    return made


# The problem, its minimum, and a change that lowers that. Order 1 attains each only with added constraints.
STRENGTHENED = {
    "products": (
        "variables x y; minimize -x^2 - 3y^2 + x*y; subject to; x + y <= 1; x >= 0; y >= 0",
        -3,
        ("<= 1", "<= 1.001"),
    ),
    "multiples of an equality": (
        "variables x y z; minimize x*y + x*z + x^2 - z^2; subject to; x + y + z = 1; x >= 0; y >= 0; z >= 0",
        -1,
        ("= 1;", "= 1.001;"),
    ),
    "integer cuts": (
        "integer n; minimize (n - 7.4)^2; subject to; 0 <= n <= 20",
        0.16,
        ("integer", "variables"),
    ),
    "rounded bounds": ("integer n; minimize n; subject to; 3n >= 100; n <= 90", 34, (">= 100", ">= 99")),
    "integer values": (
        "integer m n; minimize (m - 4.5)^2 - m*n; subject to; 4 <= m <= 5; 6 <= n <= 7",
        -34.75,
        ("n <= 7", "n <= 8"),
    ),
    "lifted": ("variables x; minimize abs(x - 3) + 4/x; subject to; 1 <= x <= 3", 4 / 3, ("4/x", "3.99/x")),
}


@pytest.mark.parametrize("name", STRENGTHENED)
def test_added_constraints_are_derived_again(name, path):
    text, minimum, change = STRENGTHENED[name]
    assert 0 <= minimum - proved(problem_of(text, path), path).bound < 1e-5 * max(1, abs(minimum))
    assert not rg.verify(problem_of(text.replace(*change), path), path)


@pytest.mark.parametrize("options", [{}, {"cs": "none"}, {"target_gap": 1e-3, "time_limit": 20}], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_whole_numbers_against_brute_force(seed, options, path):
    rng, low = random.Random(seed), [-3, 0, 100, -1][seed]
    names, values = "abc", range(low, low + (3 if "cs" in options else 9))
    a, b, c = (f"({name} - ({low}))" for name in names)
    terms = [f"{a}^2", f"{a}*{b}", f"{b}*{c}", f"{c}^2", f"{b}^2", a, b, c]
    objective = " + ".join(f"({rng.randint(-9, 9)})*{term}" for term in terms)
    rule = f"3*{a} + 5*{b} + 7*{c} - {a}*{c} <= 20"
    ranges = "; ".join(f"{values[0]} <= {name} <= {values[-1]}" for name in names)
    points = [dict(zip(names, point, strict=True)) for point in product(values, repeat=3)]
    least = min(eval(objective.replace("^", "**"), point) for point in points if eval(rule, point))
    problem = problem_of(f"integer a b c; minimize {objective}; subject to; {rule}; {ranges}", path)
    result = rg.solve(problem, **options)
    assert rg.certify(result, path)
    assert result.bound - 1e-4 * max(1, abs(least)) < rg.verify(problem, path).bound <= least


# Each problem, and a change that makes it feasible.
INFEASIBLE = {
    "ranges": ("variables x y; maximize x; subject to; x^2 + y^2 <= 1; x*y >= 1", ("<= 1", "<= 2")),
    "crossed bounds": ("variables x; minimize x; subject to; x >= 2; x <= 1", ("<= 1", "<= 2")),
    "no ranges": ("variables x y; minimize x; subject to; y >= (x - y)^2 + 1; y <= x - y", ("+ 1", "+ 0.25")),
    "linear": ("variables x y; minimize x; subject to; x + y/3 >= 1; 3x + y <= 2", ("<= 2", "<= 3")),
    "singular": ("variables x y; minimize x; subject to; (3x - y)^2 + 1 <= 0", (" + 1", "")),
    "equalities": ("variables x y; minimize x^2; subject to; x*y = 1; x*y^2 = 0", ("= 0", "= 1")),
    "parity": ("spin a b c; minimize a; subject to; a*b = 1; b*c = 1; a*c = -1", ("-1", "1")),
    "matrix": ("variables x y; minimize y; subject to; psd [[x, 1], [1, -x]]", ("-x", "x")),
    "complex": ("complex z; minimize 0; subject to; z*conj(z) <= 1; real((1 + 1j)*z) >= 2", ("<= 1", "<= 2")),
    "rules": ("involutions A B; minimize A; subject to; A = 2B", ("2B", "B")),
    "expectations": (
        "involutions A B; minimize A; subject to; A*B + B*A = 0; expect(A + B) >= 1.5",
        ("1.5", "1.4"),
    ),
}


@pytest.mark.parametrize("options", [{}, {"cs": "none", "ts": "none", "order": 2}], ids=["auto", "textbook"])
@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasibility_is_proved(name, options, path):
    text, change = INFEASIBLE[name]
    verdict = proved(problem_of(text, path), path, local=False, **options)
    assert verdict.infeasible and verdict.exact_bound is None
    assert verdict.bound == (-math.inf if "maximize" in text else math.inf)
    assert json.loads(json.dumps(verdict.to_dict(), allow_nan=False)) == {"bound": None, "infeasible": True}
    assert not rg.verify(problem_of(text.replace(*change), path), path)


def pendulum(damping=0.5):
    s, c, w = XYZ
    program = rg.SOSProgram()
    energy = program.polynomial("V", XYZ, degree=2)
    change = energy.diff(XYZ) @ np.array([c * w, -s * w, -damping * w - 4 * s])
    program.require(
        [energy >= 0.1 * (s**2 + (c - 1) ** 2 + w**2), -change >= 0.01 * w**2], where=s**2 + c**2 == 1
    )
    program.require(energy.subs(XYZ, [0, 1, 0]) == 0)
    return program


def test_a_pendulums_lyapunov_function_is_proved_but_not_without_damping(path):
    values = proved(pendulum(), path).unknowns
    # The monomials are 1, s, c, w, s², sc, sw, c², cw and w², and V vanishes exactly at (0, 1, 0).
    assert values["V1"] + values["V3"] + values["V8"] == 0
    assert not rg.verify(pendulum(damping=0), path)


@pytest.mark.parametrize("rest", [(0, 0), (1, -2), (Fraction(1, 3), Fraction(2, 7)), (1.37, 0.21)], ids=str)
def test_an_equilibrium_anywhere_gives_a_rational_kernel(rest, path):
    u, v, program = x - rest[0], y - rest[1], rg.SOSProgram()
    energy = program.polynomial("V", [x, y], degree=4)
    change = energy.diff([x, y]) @ np.array([-v - 1.5 * u**2 - 0.5 * u**3, 3 * u - v])
    program.require([energy >= (u**2 + v**2) / 100, -change >= (u**2 + v**2) / 1000])
    program.require(energy.subs([x, y], rest) == 0)
    assert len(proved(program, path).unknowns) == 15


def best_quartic(power=5):
    """Chebyshev: a quartic comes within 1/16 of x⁵ on [-1, 1], and no closer."""
    program = rg.SOSProgram()
    miss, most = program.polynomial("p", x, degree=4) - x**power, program.unknown("most")
    program.require([miss <= most, -miss <= most], where=[x >= -1, x <= 1])
    program.minimize(most)
    return program


def lorenz():
    """The mean of z³ is at most 27³, which an equilibrium attains."""
    program = rg.SOSProgram()
    flow = np.array([10 * (y - x), x * (28 - z) - y, x * y - z * 8 / 3])
    storage, most = program.polynomial("V", XYZ, degree=[1, 2, 3, 4]), program.unknown("most")
    program.require(most - z**3 - storage.diff(XYZ) @ flow >= 0)
    program.minimize(most)
    return program


def below(polynomial, where=(), order=None):
    program = rg.SOSProgram()
    level = program.unknown("level")
    program.require(polynomial >= level, where, order)
    program.maximize(level)
    return program


def linear():
    program = rg.SOSProgram()
    a, b, _ = program.unknown("a", 3)
    program.require([3 * a + 7 * b == 1, a >= b, rg.psd(np.array([[a, b], [b, 1]]))])
    program.maximize(b + 5)
    return program


def ratios(top=3, **options):
    return rg.sum_of_ratios(maximize=[(x, 1 + x**2), (1, y - 4)], subject_to=[y >= 2, y <= top], **options)


B, SPIN = rg.variables("b", 2, "binary"), rg.variables("s", kind="spin")
# Each program, its optimum, and -1 if that is a minimum.
PROGRAMS = {
    "best quartic": (best_quartic, 1 / 16, -1),
    "lorenz": (lorenz, 27**3, -1),
    "two-valued": (lambda: below(B[0] * SPIN - 2 * B[0] * B[1], order=2), -3, 1),
    "fixed and far": (lambda: below(x**2 - x * y, [x >= 100, x <= 300, y >= 2, y <= 2], 2), 9800, 1),
    "matrix set": (lambda: below(x + y, rg.psd(np.array([[1 + x, y], [y, 1 - x]]))), -math.sqrt(2), 1),
    "no interior": (lambda: below(100 * (y - x**2) ** 2 + (1 - x) ** 2), 0, 1),
    "linear": (linear, Fraction(51, 10), 1),
    "one ratio": (lambda: rg.sum_of_ratios(minimize=[(x, 1), (1, x)], subject_to=[x >= 0.5, x <= 3]), 2, 1),
    "ratios": (ratios, 0, -1),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_exact_unknowns_come_just_short_of_the_optimum(name, path):
    make, optimum, sense = PROGRAMS[name]
    verdict = proved(make(), path)
    assert 0 <= sense * (optimum - verdict.exact_bound) < 1e-4 * max(1, abs(optimum))
    assert all(type(value) is Fraction for value in verdict.unknowns.values())


def test_a_programs_certificate_fails_for_a_nearby_program(path):
    proved(below(x**4 - 4 * x), path)
    assert not rg.verify(below(x**4 - 4 * x - 0.001), path)
    assert not rg.verify(below(x**4 - 4 * x + x**5 / 10**30), path)
    assert not rg.verify(best_quartic(), path)


def test_an_unchecked_denominator_of_the_wrong_sign_gets_no_certificate(path):
    # The program takes y for positive, so whatever it finds says nothing of the ratios.
    wrong = rg.sum_of_ratios(minimize=[(x, 1 + x**2), (1, y)], subject_to=[y >= -2, y <= -1], check=False)
    assert rg.certify(rg.solve(wrong), path) is None
    proved(ratios(), path)
    document = json.loads(path.read_text())
    document["nodes"][-1] = {"proof": {}}
    path.write_text(json.dumps(document))
    assert not rg.verify(ratios(), path)


@pytest.mark.parametrize(
    "polynomial",
    [
        (x**2 - 2 * y + 1) ** 2 + (x * y - 3) ** 2,
        (1.3 * x**2 - 2.7 * y + 0.11) ** 2 + (0.7 * x * y - 3.3) ** 2,
        (x**2 + 3 * y**2) * ((x**2 - 2 * y**2) * (x - y)) ** 2,
    ],
)
def test_explicit_squares_with_irrational_zeros_are_certified(polynomial, path):
    program = rg.SOSProgram()
    program.require(polynomial >= 0)
    result = rg.solve(program)
    assert result.status == "solved" and rg.certify(result, path) and rg.verify(program, path)
