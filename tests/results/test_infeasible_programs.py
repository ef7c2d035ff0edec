"""Certificates that an SOS program has no solution at its orders."""

import json

import numpy as np
import pytest

import relaxgen as rg

x, y = state = rg.PolynomialArray([rg.variables(name) for name in "xy"])
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1


def requiring(constraints, **options):
    program = rg.SOSProgram()
    program.require(constraints(program), **options)
    return program


def lyapunov(program, damping):
    energy = program.polynomial("V", state, degree=[2, 3, 4])
    return [energy >= state @ state, -energy.diff(state) @ np.array([y, -x - x**3 - damping * y]) >= y**2]


def contracting(program, rate):
    form, matrix = program.symmetric("P", 2), np.array([[-1, 4], [0, -3]])  # The square decays at the rate 2.
    return [rg.psd(form - np.eye(2)), rg.psd(-matrix.T @ form - form @ matrix - rate * form)]


# Each has no solution for the first value of its parameter, and one for the second.
PROGRAMS = {
    "no square": (lambda t: requiring(lambda p: MOTZKIN * (1 + t * (state @ state)) >= 0), 0, 1),
    "odd degree": (lambda t: requiring(lambda p: x**3 + t * x**4 >= p.unknown("a")), 0, 1),
    "unstable": (lambda t: requiring(lambda p: lyapunov(p, t)), -0.5, 0.5),
    "matrices": (lambda t: requiring(lambda p: contracting(p, t)), 2.5, 1.5),
    "singular": (lambda t: requiring(lambda p: p.unknown("a") * ((x - 3 * y) ** 2 + t * x**2) >= y**2), 0, 1),
    "interval": (lambda t: requiring(lambda p: x**3 - x + t >= 0, where=[x >= 0, x <= 2]), 0.3, 0.5),
    "circle": (lambda t: requiring(lambda p: t >= x**3 + y, where=[state @ state == 1]), 1, 2),
    "wide": (lambda t: requiring(lambda p: t >= x * y, where=[state @ state <= 1e6]), 4e5, 6e5),
    "linear": (lambda t: requiring(lambda p: [(a := p.unknown("a")) >= 2, 3 * a == t]), 5, 7),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_infeasibility_is_proved_for_this_program_and_not_for_a_feasible_one(name, tmp_path):
    make, infeasible, feasible = PROGRAMS[name]
    path = tmp_path / "c.json"
    assert rg.certify(rg.solve(make(infeasible)), path)
    verdict = rg.verify(make(infeasible), path)
    assert verdict.verified and verdict.infeasible
    assert not rg.verify(make(feasible), path)


def test_a_functional_for_too_low_an_order_or_for_a_problem_proves_nothing(tmp_path):
    def make(order):
        return requiring(lambda p: x * y + 1 >= 0, where=[x >= 0, y >= 0], order=order)

    path = tmp_path / "c.json"
    assert rg.certify(rg.solve(make(1)), path)
    assert "lower order" in rg.verify(make(2), path).reason
    document = json.loads(path.read_text())
    del document["unknowns"]
    path.write_text(json.dumps(document))
    assert not rg.verify(rg.Problem(minimize=x), path)
