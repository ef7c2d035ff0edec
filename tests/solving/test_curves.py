"""Problems with exp, log, sines and real powers, from the text to a verified bound."""

import math

import pytest
from needs import FIXTURES

import relaxgen as rg


def read(tmp_path, objective, constraints, declarations="variables x y"):
    (tmp_path / "p.pop").write_text(f"{declarations}\nminimize {objective}\nsubject to\n{constraints}\n")
    return rg.read_problem(tmp_path / "p.pop")


@pytest.mark.parametrize(
    ("objective", "constraints", "declarations", "minimum"),
    [
        ("x*log(x) + y*log(y)", "x + y = 1", "variables x y", -math.log(2)),
        ("y^0.67 - exp(x)", "0 <= x <= 1\n4x <= y <= 9", "variables x y", -1),
        ("x/2 - sin(x)", "-1 <= x <= 9", "variables x", math.pi / 6 - 3**0.5 / 2),
        ("exp(x) - 100x", "", "variables x", 100 - 100 * math.log(100)),
        ("x^0.6 + 32/x^0.4", "1 <= x <= 100", "variables x", 2.5 * (64 / 3) ** 0.6),
        ("2^n - 5n", "0 <= n <= 10", "integer n", -7),
        ("1/n", "-3 <= n <= 3", "integer n", -1),
        ("cos(x) + sin(2y)", "0 <= x <= 2\n0 <= y <= 2", "variables x y", math.cos(2) + math.sin(4)),
    ],
)
def test_a_search_closes_and_its_certificate_verifies(
    tmp_path, objective, constraints, declarations, minimum
):
    problem = read(tmp_path, objective, constraints, declarations)
    result = rg.solve(problem, target_gap=1e-3)
    assert result.target_met
    assert list(result.point) == declarations.split()[1:]
    assert minimum - 1e-6 <= result.objective <= minimum + 1.1e-3 * abs(minimum)
    rg.certify(result, tmp_path / "proof.json")
    verdict = rg.verify(problem, tmp_path / "proof.json")
    assert verdict.verified
    assert minimum - 2e-3 * abs(minimum) <= verdict.bound <= minimum + 1e-12


def test_a_certificate_for_one_function_does_not_serve_another(tmp_path):
    rg.certify(
        rg.solve(read(tmp_path, "x^0.67 - x/2", "1 <= x <= 4", "variables x")), tmp_path / "proof.json"
    )
    assert not rg.verify(
        read(tmp_path, "x^0.66 - x/2", "1 <= x <= 4", "variables x"), tmp_path / "proof.json"
    ).verified


def test_a_stored_relaxation_keeps_its_curves_and_angles(tmp_path):
    problem = read(tmp_path, "exp(x) - 2x + cos(y)", "-1 <= x <= 2\n1 <= y <= 4")
    rg.write(rg.compile(problem, order=2), tmp_path / "r.h5")
    result = rg.solve(rg.read_relaxation(tmp_path / "r.h5"))
    assert result.point == pytest.approx({"x": math.log(2), "y": math.pi}, abs=1e-4)
    rg.certify(result, tmp_path / "proof.json")
    assert 0.99 - math.log(4) < rg.verify(problem, tmp_path / "proof.json").bound <= 1 - math.log(4)


def test_ranges_through_a_curve_refute_a_problem(tmp_path):
    problem = read(tmp_path, "x", "exp(x) + y^2 <= 2\nlog(x) >= 0")
    result = rg.solve(problem)
    assert result.status == "infeasible"
    rg.certify(result, tmp_path / "proof.json")
    assert rg.verify(problem, tmp_path / "proof.json").verified


@pytest.mark.parametrize(
    ("objective", "constraints", "advice"),
    [
        ("x^2 + exp(y) - 1e9*y", "x >= 1", "give a range to 'y'"),
        ("log(x) + y^2", "0 <= x <= 1", "narrow the range of 'x'"),
    ],
)
def test_a_relaxation_without_a_bound_names_the_variable_and_claims_no_ray(
    tmp_path, objective, constraints, advice
):
    result = rg.solve(read(tmp_path, objective, constraints))
    assert result.bound is None
    assert advice in result.message
    assert "problem itself" not in result.message


def test_a_long_chain_of_logarithms_is_lifted():
    x = value = rg.variables("x")
    for _ in range(400):
        value = rg.log(value + 1)
    assert len(rg.Problem(minimize=value, subject_to=[x >= 1, x <= 2]).variables) == 1


def test_stored_certificates_and_relaxations_of_lifted_problems_stay_valid():
    stored = FIXTURES / "stored"
    lifted, curves = (rg.read_problem(stored / name) for name in ("lifted.pop", "curves.pop"))
    verdict = rg.verify(lifted, stored / "lifted-v2.json")
    assert verdict.verified
    assert verdict.bound <= 2 - 2**0.5
    assert rg.solve(rg.read_relaxation(stored / "lifted-v2.h5")).bound == pytest.approx(
        verdict.bound, abs=1e-5
    )
    assert 0.6 < rg.verify(curves, stored / "curves-v3.json").bound <= 2 - math.log(4)
