"""Programs over measures, integrals, and quadratic objectives of SOS programs."""

import subprocess
from fractions import Fraction

import numpy as np
import pytest
from needs import program as outside
from scipy.optimize import linprog

import relaxgen as rg

t, x, y = (rg.variables(name) for name in "txy")


def solved(program, **options):
    result = rg.solve(program, **options)
    assert result.status == "solved", result.message
    return result


def cantelli(mean=0, deviation=1, order=None):
    program = rg.MomentProgram()
    tail = program.measure("tail", x, where=x >= mean + 2 * deviation, order=order)
    rest, powers = program.measure("rest", x), rg.monomials(x, 2)
    program.require({"moments": tail(powers) + rest(powers) == [1, mean, mean**2 + deviation**2]})
    program.maximize(tail(1))
    return program, tail, rest


def attraction(degree):
    """Henrion and Korda's region of attraction of a cubic system, which is [−1/2, 1/2]."""
    program = rg.MomentProgram()
    start, rest = (program.measure(name, x, where=x**2 <= 1) for name in ("start", "rest"))
    path = program.measure("path", [t, x], where=[t * (100 - t) >= 0, x**2 <= 1])
    end = program.measure("end", x, where=x**2 <= 0.0001)
    for v in rg.monomials([t, x], degree):
        rate = v.diff(t) + v.diff(x) * x * (x**2 - 0.25)
        program.require(end(v.subs(t, 100)) - start(v.subs(t, 0)) == path(rate))
    program.require({"w": [start(w) + rest(w) == w.integrate(x, -1, 1) for w in rg.monomials(x, degree)]})
    program.maximize(start(1))
    return program


def test_monomials_and_exact_integrals():
    assert list(map(str, rg.monomials([rg.variables("x", 2), y], [2]))) == [
        *("x1^2", "x1*x2", "x1*y", "x2^2", "x2*y", "y^2")
    ]
    assert (x**4 * y**2).integrate([x, y], [-1, 0], [1, 0.1]).equals(Fraction(2, 5 * 3000))
    assert (x * y + t).integrate([x, y], 0, [1 - y, 1]).equals(Fraction(1, 24) + t / 2)
    assert float((x * rg.exp(y)).integrate(x, 0, 2).subs(y, 0)) == 2
    for wrong in lambda: rg.exp(x).integrate(x, 0, 1), lambda: rg.monomials(x, -1):
        with pytest.raises(rg.InputError):
            wrong()
    with pytest.raises(rg.LimitError):
        rg.monomials(rg.variables("x", 100), 20)


@pytest.mark.parametrize(("mean", "deviation"), [(0, 1), (1000, 10), (0, 0.001)])
def test_cantelli_s_inequality_with_its_atoms_and_dual_polynomial(mean, deviation):
    program, tail, rest = cantelli(mean, deviation)
    result = solved(program)
    assert (result.sense, result.bound) == ("maximize", pytest.approx(0.2, abs=2e-5))
    for measure, place, weight in (tail, 2, 0.2), (rest, -0.5, 0.8):
        points, weights = result.atoms(measure)
        assert (points - mean) / deviation == pytest.approx(np.array([[place]]), abs=2e-3)
        assert weights == pytest.approx([weight], abs=1e-3)
        assert result.value(measure(x - mean)) / deviation == pytest.approx(place * weight, abs=1e-3)
    above = result.dual_polynomial("moments", rg.monomials(x, 2)).subs(x, mean + deviation * x)
    assert above(x, np.array([-0.5, 0, 2])) == pytest.approx([0, 0.04, 1], abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_program_agrees_with_a_linear_program_on_a_fine_grid(seed):
    rng, program = np.random.default_rng(seed), rg.MomentProgram()
    mu = program.measure("mu", x, where=x * (3 - x) >= 0, order=3)
    goal, equal, below, above = rng.normal(size=(4, 5)).round(2) @ rg.monomials(x, 4)
    a, b, c = (round(p(x, np.array([0.5, 1.5, 2.5])).mean(), 3) for p in (equal, below, above))
    program.require(
        {"mass": mu(1) == 1, "a": mu(equal) == a, "b": mu(below) <= b + 0.1, "c": mu(above) >= c - 0.1}
    )
    sign = 1 if seed % 2 else -1
    (program.minimize if sign > 0 else program.maximize)(mu(goal) + 7)
    grid = np.linspace(0, 3, 3001)
    rows = [below(x, grid), -above(x, grid)], [b + 0.1, 0.1 - c], [grid**0, equal(x, grid)], [1, a]
    reference, result = linprog(sign * goal(x, grid), *rows), solved(program)
    assert result.bound == pytest.approx(sign * reference.fun + 7, abs=1e-4, rel=1e-5)
    slopes = sign * np.append(reference.eqlin.marginals, reference.ineqlin.marginals * [1, -1])
    assert list(result.duals.values()) == pytest.approx(slopes, rel=2e-2, abs=1e-2)
    points, weights = result.atoms(mu)
    assert weights @ goal(x, points[:, 0]) + 7 == pytest.approx(result.bound, rel=1e-3, abs=1e-2)


def test_a_matrix_of_integrals_and_two_valued_variables():
    spins, program = rg.variables("s", 2, "spin"), rg.MomentProgram()
    mu = program.measure("mu", spins, order=3)
    product = mu(spins[0] * spins[1])
    program.require([mu(1) == 1, rg.psd([[1, 2 * product], [2 * product, 1]])])
    program.minimize(product)
    assert solved(program).bound == pytest.approx(-0.5, abs=1e-5)


def test_a_measure_without_atoms_or_without_mass():
    program = rg.MomentProgram()
    mu, unused = (program.measure(name, x, where=x**2 <= 1) for name in ("mu", "unused"))
    program.require([mu(p) == p.integrate(x, -1, 1) for p in rg.monomials(x, 4)])
    program.minimize(unused(1))
    result = solved(program)
    assert result.atoms(mu) is None and result.atoms(unused).points.shape == (0, 1)
    assert result.value(mu(x**2) * mu(1)) == pytest.approx(4 / 3) and result.value(mu(x**9)) is None


def test_statuses_are_those_of_the_measures(tmp_path):
    program = rg.MomentProgram()
    mu = program.measure("mu", x, where=x**2 <= 1)
    program.maximize(mu(x))
    assert rg.solve(program).status == "unbounded"
    program.require([mu(1) == 1, mu(0) == 0])
    assert solved(program).bound == pytest.approx(1, abs=1e-5)
    program.require(mu(x) >= 2)
    result = rg.solve(program)
    assert result.status == "infeasible" and rg.certify(result, tmp_path / "none.json").infeasible
    assert rg.verify(program, tmp_path / "none.json")
    heavier = rg.MomentProgram()
    mu = heavier.measure("mu", x, where=x**2 <= 1)
    heavier.require([mu(1) == 2, mu(0) == 0, mu(x) >= 2])
    heavier.maximize(mu(x))
    assert not rg.verify(heavier, tmp_path / "none.json")


@pytest.mark.parametrize(("low", "high", "degree"), [(1.1, 1.7, 4), (0.1, 0.7, 8), (1000.1, 1000.7, 1)])
def test_an_equality_that_repeats_others_in_floats_changes_nothing(low, high, degree):
    program = rg.MomentProgram()
    mu = program.measure("mu", x, where=[x >= low, x <= high])
    moments = [float((x**k).integrate(x, low, high)) / (high - low) for k in range(degree + 1)]
    program.require([mu(x**k) == moment for k, moment in enumerate(moments)])
    program.require(mu(0.1 * 3 + x**degree / 7) == 0.3 * moments[0] + moments[-1] / 7)
    program.minimize(mu(x))
    assert solved(program).bound == pytest.approx((low + high) / 2, rel=1e-5)
    program.require(mu(x) == moments[1] * 1.01)
    assert rg.solve(program).status == "infeasible"


def test_an_outside_solver_and_a_certificate(tmp_path):
    program, tail, _ = cantelli()
    rg.write(rg.compile(program), tmp_path / "p.dat-s")
    subprocess.run([outside("csdp"), "p.dat-s", "p.sol"], cwd=tmp_path, capture_output=True, check=True)
    result = rg.read_result(tmp_path / "p.dat-s", tmp_path / "p.sol")
    assert result.status == "solved" and result.value(tail(x)) == pytest.approx(0.4, abs=1e-3)
    assert 0.2 <= rg.certify(result, tmp_path / "proof.json").bound < 0.2001
    assert rg.verify(program, tmp_path / "proof.json")
    assert not rg.verify(cantelli(deviation=2)[0], tmp_path / "proof.json")


def test_a_region_of_attraction_at_high_degrees():
    """Multiple precision gives 1.524197 at degree 8, and the bounds fall towards the length 1."""
    assert solved(attraction(8)).bound == pytest.approx(1.524197, abs=2e-5)
    result = solved(attraction(12))
    assert 1 < result.bound < 1.5
    w, states = result.dual_polynomial("w", rg.monomials(x, 12)), np.linspace(-1, 1, 201)
    assert (w(x, states) >= (abs(states) < 0.5) - 1e-6).all()
    assert float(w.integrate(x, -1, 1)) == pytest.approx(result.bound, abs=1e-6)


def test_what_is_no_moment_program_is_refused():
    program, tail, rest = cantelli()
    other = rg.MomentProgram().measure("other", x)
    for cause, action in {
        "y is not a variable of the measure tail": lambda: tail(x * y),
        "y is not a variable of the measure nu": lambda: program.measure("nu", x, where=y >= 0),
        "already has a measure": lambda: program.measure("tail", x),
        "linear in its integrals": lambda: program.require(tail(1) * rest(1) <= 1),
        "x is no integral": lambda: program.minimize(x * tail(1)),
        r"other\(1\) is no integral": lambda: program.require(other(1) == 1),
        "real, binary or spin": lambda: program.measure("nu", rg.variables("z", kind="complex")),
        "no measure other": lambda: rg.solve(program).atoms(other),
        "no list of just 2": lambda: rg.solve(program).dual_polynomial("moments", [1, x]),
    }.items():
        with pytest.raises(rg.InputError, match=cause):
            action()
    program, tail, _ = cantelli(order=1)
    program.require(tail(x**4) <= 9)
    with pytest.raises(rg.InputError, match="order 1 is too low: tail needs 2"):
        rg.solve(program)


def test_the_nearest_convex_polynomial_in_the_mean_square():
    """Legendre's P₂ is orthogonal to lines, so the convex quadratic nearest to −x² is its mean."""
    program = rg.SOSProgram()
    p = program.polynomial("p", x, 2)
    program.require({"convex": p.diff(x).diff(x) >= 0})
    program.minimize(((p + x**2) ** 2).integrate(x, -1, 1))
    result = solved(program)
    assert result.objective == pytest.approx(8 / 45, abs=1e-5)
    assert result.point == pytest.approx({"p1": -1 / 3, "p2": 0, "p3": 0}, abs=3e-3)
    assert result.duals == pytest.approx({"convex": 8 / 45}, abs=1e-3) and len(result.decompositions) == 1


@pytest.mark.parametrize("count", [3, 20])
def test_a_singular_least_squares_objective(count, tmp_path):
    from scipy.optimize import nnls

    rng, program = np.random.default_rng(count), rg.SOSProgram()
    matrix, data = rng.uniform(size=(count - 1, count)), rng.normal(size=count - 1)
    weights = program.unknown("w", count)
    program.require(weights >= 0)
    program.maximize(5 - sum((matrix @ weights - data) ** 2))
    result, expected = solved(program), 5 - nnls(matrix, data)[1] ** 2
    assert result.objective == pytest.approx(expected, rel=2e-5)
    assert expected - 1e-3 < rg.certify(result, tmp_path / "proof.json").bound <= expected + 1e-12


def test_an_objective_that_is_not_convex_is_refused():
    program = rg.SOSProgram()
    a, b = program.unknown("a", 2)
    for wrong in a * b, a**2 - 1e-6 * b**2, a**2 + 3 * a * b + b**2:
        with pytest.raises(rg.InputError, match="must be convex"):
            program.minimize(wrong)
    with pytest.raises(rg.InputError, match="must be concave"):
        program.maximize(a**2)
    with pytest.raises(rg.InputError, match="linear or quadratic"):
        program.minimize(a**4)
