"""Certificates of solved problems: each is read back, verified, and held against the true optimum."""

import logging
import math
import random
import subprocess
from dataclasses import replace
from fractions import Fraction

import internal
import needs
import pytest
from engine_parts import resolver

import relaxgen as rg
from relaxgen.compiler.pipeline import compile_model
from relaxgen.errors import RelaxgenWarning
from relaxgen.formats.problems.registry import read_model
from relaxgen.options import Options
from relaxgen.results.certificates.certify import find_certificate
from relaxgen.results.result import attempt_of

ROOT2, DENSE = math.sqrt(2), {"order": 2, "cs": "none", "ts": "none"}
ROWS = DENSE | {"groebner": False}
SPHERE = "variables x y z; minimize x*y + z^2; subject to; x^2 + y^2 + z^2 = 1; 0.3x + 0.3y = 0.1z"
HYPERBOLA = "variables x y; minimize x^2 + 4y^2; subject to; x*y = 1"
FIXED = "variables x y; minimize x*y; subject to; 0.1 <= x <= 0.1; -1 <= y <= 3"
PATH = "variables a b c; minimize a*b + b*c; subject to; a^2 + b^2 = 1; b^2 + c^2 <= 1"
PAULI = "involutions X Y Z; minimize X + Y + Z; subject to; X*Y = 1j*Z"

# The problem, the options, and its optimum, which each of these relaxations attains.
CASES = {
    "far box": ("variables x; minimize -(x - 101)^2; subject to; 100 <= x <= 102", {"order": 3}, -1),
    "mixed sizes": ("variables x y; minimize x*y; subject to; 1e6 <= x <= 2e6; -1e-6 <= y <= 0", DENSE, -2),
    "quartic ball": ("variables x y; minimize x + y; subject to; x^4 + y^4 <= 1", {}, -(2**0.75)),
    "chain of ranges": ("variables x y; maximize y; subject to; y = x^2 + x; x^2 <= 4", DENSE, 6),
    "fixed variable": (FIXED, DENSE, -0.1),
    "fixed variable as rows": (FIXED, ROWS, -0.1),
    "groebner": (SPHERE, DENSE, -0.5),
    "equality rows": (SPHERE, ROWS, -0.5),
    "cliques": (PATH, {"order": 2, "ts": "md"}, -1),
    "binaries in an ideal": ("binary a b c d; maximize a*b + 2c*d + a/3; subject to; a+b+c+d = 2", DENSE, 2),
    "written identities": (
        "variables x y z; minimize x*y + y*z + x*z + z; subject to; x^2 = 1; 3y^2 = 3y; z^2 = 4",
        DENSE,
        -5,
    ),
    "no ranges": ("variables x y; minimize x^4 + y^4 - 4x*y + 3", {}, 1),
    "no ranges, groebner": (HYPERBOLA, DENSE, 4),
    "no ranges, rows": (HYPERBOLA, ROWS, 4),
    "no interior": ("variables x y; minimize 100(y - x^2)^2 + (1 - x)^2", {}, 0),
    "linear": ("variables x y; minimize x + y; subject to; x + y >= 1; x - y >= -1", {"order": 2}, 1),
    "epigraph": ("variables x t; minimize t; subject to; t >= x^2 - x/3", {}, -1 / 36),
    "unused variable": ("variables x y; minimize x; subject to; x^2 <= 1", DENSE, -1),
    "matrix": (
        "variables x y; minimize x + y; subject to; psd [[1, x, y], [x, 1, 0], [y, 0, 1]]",
        DENSE,
        -ROOT2,
    ),
    "complex": ("complex z; minimize real((1 + 1j)*z); subject to; (z - 3)*conj(z - 3) <= 1", {}, 3 - ROOT2),
    "complex equality": (
        "complex z w; maximize real(z*conj(w)); subject to; z*conj(z) <= 1; w = (2 + 1j)*z",
        DENSE,
        2,
    ),
    "complex, no ranges": ("complex z; minimize z*conj(z) + real((2 + 4j)*z)", {}, -5),
    "chsh": ("involutions A B C D; commute A B | C D; maximize A*C + A*D + B*C - B*D", {}, 2 * ROOT2),
    "anticommuting": ("involutions A B; minimize A + 2B; subject to; A*B + B*A = 0", DENSE, -math.sqrt(5)),
    "pauli": (PAULI, DENSE, -math.sqrt(3)),
    "orthogonal projectors": ("projectors P Q; maximize P + 2Q; subject to; P*Q = 0", DENSE, 2),
    "operator box": ("operators A B; minimize A*B + B*A + A; subject to; -1 <= A <= 2; B^2 = 4", DENSE, -6),
    "operators, no ranges": ("operators A B; minimize A^4 + B^4 + A*B + B*A", {}, -0.5),
    "expectation": ("involutions A B; minimize B; subject to; A*B + B*A = 0; expect(A) = 0.6", DENSE, -0.8),
    "trace": ("involutions A B; minimize trace(A*B*A - B)", DENSE, 0),
}


def problem_of(text, folder):
    (folder / "problem.pop").write_text(text.replace("; ", "\n") + "\n")
    return rg.read_problem(folder / "problem.pop")


def proved(problem, result, folder):
    """The bound that the result's certificate proves, after a trip through its file."""
    assert rg.certify(result, folder / "proof.json")
    verdict = rg.verify(problem, folder / "proof.json")
    assert verdict.verified
    return verdict.bound


@pytest.mark.parametrize("name", CASES)
def test_the_proved_bound_is_just_outside_the_optimum(name, tmp_path):
    text, options, optimum = CASES[name]
    problem = problem_of(text, tmp_path)
    bound = proved(problem, rg.solve(problem, local=False, **options), tmp_path)
    slack = bound - optimum if "maximize" in text else optimum - bound
    assert 0 <= slack <= 2e-5 * max(1, abs(optimum))


def test_i3322_at_level_two(tmp_path):
    problem = rg.read_problem(needs.shared("cases/i3322.pop"))
    assert proved(problem, rg.solve(problem, **DENSE), tmp_path) == pytest.approx(5.003759, abs=1e-6)


@pytest.mark.parametrize("matrices", [False, True])
def test_a_grid_in_either_form_verifies_against_its_file(matrices, tmp_path):
    path = needs.FIXTURES / "four_buses.m"
    model = read_model(path)
    result = rg.solve(rg.Relaxation(compile_model(model.cheaper() if matrices else model, Options())))
    assert result.bound * (1 - 1e-4) < proved(rg.read_problem(path), result, tmp_path) <= result.objective


def test_an_outside_solvers_answer_to_a_stored_relaxation(tmp_path):
    problem, sdp, answer = problem_of(SPHERE, tmp_path), tmp_path / "r.dat-s", tmp_path / "r.sol"
    rg.write(rg.compile(problem, **DENSE), sdp)
    subprocess.run([needs.program("csdp"), sdp, answer], capture_output=True, check=False)
    assert -0.50001 < proved(problem, rg.read_result(sdp, answer), tmp_path) <= -0.5


@pytest.mark.filterwarnings("ignore:the certificate's bound is much weaker")
@pytest.mark.parametrize("seed", range(12))
def test_a_planted_minimum_is_never_passed(seed, tmp_path):
    rng = random.Random(seed)
    scales = [Fraction(10) ** rng.randint(-3, 3) for _ in range(2)]
    centres = [scale * rng.choice([0, 1, -7, 300]) for scale in scales]
    x, y = (f"(({name} - ({c}))/({s}))" for name, c, s in zip("xy", centres, scales, strict=True))
    least, weight = rng.randint(-50, 50), 10 ** rng.randint(0, 3)
    text = f"variables x y; minimize {least} + {weight}*(({x}^2 - {y})^2 + {x}^2 + ({x} + {y})^2 + {y}^4)"
    text += ["", f"; subject to; {x}^2 + {y}^2 <= 2", f"; subject to; -1 <= {x} <= 2; -3 <= {y} <= 1"][
        seed % 3
    ]
    problem = problem_of(text, tmp_path)
    result = rg.solve(problem, local=False)
    if seed % 3:
        assert least - 1e-4 * weight <= proved(problem, result, tmp_path) <= least
    elif rg.certify(result, tmp_path / "proof.json"):
        assert rg.verify(problem, tmp_path / "proof.json").bound <= least


def test_a_solution_of_a_slightly_different_problem_proves_nothing(tmp_path, caplog):
    # Far enough out, the cubic term wins, so no bound holds.
    result = rg.solve(problem_of("variables x; minimize x^2 + x", tmp_path))
    cubic = problem_of("variables x; minimize x^2 + x + 1e-30x^3", tmp_path)
    relaxation = replace(result._relaxation, model=internal.compile(cubic).model)
    with caplog.at_level(logging.INFO, "relaxgen"):
        assert find_certificate(replace(attempt_of(result), relaxation=relaxation), resolver()) is None
    assert "no certificate was found" in caplog.text


def test_a_much_weaker_bound_comes_with_a_warning(tmp_path):
    problem = problem_of("involutions A B; minimize trace(A); subject to; A*B + B*A = 0", tmp_path)
    with pytest.warns(RelaxgenWarning, match="--no-groebner"):
        assert proved(problem, rg.solve(problem, **DENSE), tmp_path) <= 0
    assert -1e-6 < proved(problem, rg.solve(problem, **ROWS), tmp_path) <= 0
