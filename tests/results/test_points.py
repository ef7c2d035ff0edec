import itertools
import math
import signal

import numpy as np
import pytest
from needs import FIXTURES, package, shared

import relaxgen as rg
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.backends.solvers import clarabel
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.compiler.pipeline import compile_model
from relaxgen.formats.problems.registry import parse_model, read_model
from relaxgen.formats.text.source import Source
from relaxgen.options import Options
from relaxgen.results.points import local_solvers as local
from relaxgen.results.points.atoms import MOST_ATOMS, Measure, atoms
from relaxgen.results.points.candidates import Spread
from relaxgen.results.points.feasibility import Judge
from relaxgen.results.points.find import find_feasible
from relaxgen.results.points.nonlinear_program import Program
from relaxgen.results.points.polynomials import Polynomials
from relaxgen.results.points.search import Search
from relaxgen.support.arrays import Ragged
from relaxgen.support.deadline import deadline


@pytest.fixture(params=["ipopt", "barrier", "slsqp"])
def solver(request, monkeypatch):
    monkeypatch.setattr(local, "_SMALL_WORK", np.inf if request.param == "slsqp" else 0)
    if request.param == "ipopt":
        package("casadi")
        monkeypatch.setattr(local, "_LARGE", 0)
    else:
        monkeypatch.setattr(local, "has_ipopt", lambda: False)


def model_of(text):
    return parse_model(Source("test.pop", text.replace("; ", "\n").replace(" st ", "\nsubject to\n")), "pop")


def program_of(model):
    return Program(model, Substitution.identity(len(model.alphabet)))


def points_of(problem, solved=True, refine=True, starts=(), **options):
    relaxation = compile_model(model_of(problem) if isinstance(problem, str) else problem, Options(**options))
    moments = clarabel.solve(relaxation.sdp, Settings()).moments if solved else None
    return find_feasible(relaxation, moments, refine, starts).points


def as_set(points, places=3):
    return {tuple(np.round(point, places)) for point in points}


def measure_of(points, cliques, order, kinds=Kind.REAL):
    """The exact moments of unequal weights on (points, letters) values."""
    points = np.column_stack([np.ones(len(points)), points])
    weights = np.linspace(1, 2, len(points)) / (1.5 * len(points)) if len(points) > 1 else np.ones(1)
    alphabet = Alphabet.of([f"x{k}" for k in range(1, points.shape[1])], kinds)
    return Measure(
        alphabet,
        Ragged.of(cliques),
        np.full(len(cliques), order),
        lambda m: weights @ points[:, m].prod(axis=2),
    )


def test_derivatives_agree_with_differences():
    program = program_of(
        model_of("variables x y z; minimize x^3*y - 2y*z^2 + x st x*y*z = 1; z^4 + x*z >= y")
    )
    x, weights, step = np.array([1, 0.3, -1.2, 0.8]), np.array([0.5, 2, -3]), 1e-6 * np.eye(4)[1:]

    def dense(derivative, at, height):
        matrix = np.zeros((height, 4))
        matrix[derivative.rows, derivative.columns] = derivative(at, weights)
        return matrix[:, 1:]

    slopes = [weights * (program.polynomials(x + h) - program.polynomials(x - h)) / 2e-6 for h in step]
    assert dense(program.jacobian, x, 3) == pytest.approx(np.transpose(slopes), abs=1e-7)
    bends = [
        (dense(program.jacobian, x + h, 3) - dense(program.jacobian, x - h, 3)).sum(0) / 2e-6 for h in step
    ]
    assert dense(program.hessian, x, 4)[1:] == pytest.approx(np.triu(bends), abs=1e-7)


def test_derivatives_of_functions_agree_with_differences():
    model = model_of("variables x y; minimize exp(2x)*y + log(1 + y^2) st sin(x + 1) >= y^0.67; 1 <= y <= 9")
    count = len(model.alphabet)
    program = Program(
        model, Substitution(np.append(0, np.full(count - 1, 0.5)), np.append(1, [2] * (count - 1)))
    )
    x, weights = np.append(1, np.linspace(0.2, 0.7, count - 1)), np.arange(1.0, program.polynomials.count + 1)
    steps = 1e-6 * np.eye(count)[1:]

    def gradient(at):
        return np.bincount(program.jacobian.columns, program.jacobian(at, weights), count)[1:]

    slopes = [weights @ (program.polynomials(x + h) - program.polynomials(x - h)) / 2e-6 for h in steps]
    assert gradient(x) == pytest.approx(slopes, rel=1e-6)
    bends = np.zeros((count, count))
    bends[program.hessian.rows, program.hessian.columns] = program.hessian(x, weights)
    expected = np.triu([(gradient(x + h) - gradient(x - h)) / 2e-6 for h in steps])
    assert len(model.curves) == 4 and bends[1:, 1:] == pytest.approx(expected, abs=1e-5)


def test_complex_polynomials_in_real_parts():
    model = model_of("variables t; complex z w; minimize t st (1 + 2j)*z^3*conj(w)*t - conj(z)^2*z + w = 3j")
    program, x = program_of(model), np.array([1, 0.7, 0.3, -1.1, 2, 0.4])
    parts = Polynomials.of(model.polynomials).in_parts(model.alphabet)
    assert parts(x) == pytest.approx(model.polynomials.evaluate(program.point(x)))
    assert program.vector(program.point(x)) == pytest.approx(x)


@pytest.mark.parametrize("count", [1, 2, 3, 5])
@pytest.mark.parametrize("cliques", [[[1, 2, 3, 4, 5]], [[1, 2], [4, 5], [2, 3, 4]]])
def test_every_atom_is_extracted_and_joined(count, cliques):
    points = np.random.default_rng(count).uniform(-1, 1, (count, 5))
    found = atoms(measure_of(points, cliques, 3)).clear
    assert as_set(found[:, 1:], 6) == as_set(points, 6)


def test_complex_atoms():
    roots = np.exp(2j * np.pi * np.arange(3) / 3)
    found = atoms(
        measure_of(np.column_stack([roots, roots.conj()]), [[1]], 3, [Kind.COMPLEX, Kind.CONJUGATE])
    ).clear
    assert as_set(found[:, 1:2]) == as_set(roots[:, None])


def test_independent_cliques_multiply_their_atoms_up_to_a_cap():
    for size, count in (3, 8), (6, MOST_ATOMS), (9, MOST_ATOMS):
        found = atoms(measure_of([np.ones(size), -np.ones(size)], [[k + 1] for k in range(size)], 2))
        assert len(as_set(found.clear)) == count and np.abs(found.clear[:, 1:]) == pytest.approx(1)
        assert found.capped == (count < 2**size)


def test_a_measure_that_is_not_flat_has_no_atoms():
    assert not len(atoms(measure_of(np.linspace(-1, 1, 9)[:, None], [[1]], 2)).clear)


def test_eigenvectors_and_samples_keep_their_signs_across_cliques():
    point = np.array([1, -2, 0.5, 3, -1])
    measure = measure_of([point, -point, -point, point], [[1, 2], [4, 5], [3, 4], [2, 3]], 1)
    assert as_set(Spread(measure).extremes()[:, 1:]) == as_set([point, -point])
    samples = Spread(measure).samples(400, np.random.default_rng(0))[:, 1:]
    assert samples == pytest.approx(np.outer(samples[:, 0], point), abs=1e-4)
    assert samples[1::2, 0].std() == pytest.approx(1, abs=0.2)


def test_samples_from_a_factor_have_its_moments():
    factor = np.random.default_rng(0).normal(size=(5, 3))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    spread = Spread(measure_of([np.zeros(4)], [[1, 2, 3, 4]], 1), factor)
    samples = spread.samples(20_000, np.random.default_rng(0))[1::2]
    samples[:, 0] = 1
    assert samples.T @ samples / len(samples) == pytest.approx(factor @ factor.T, abs=0.04)


MINIMA = [
    ("variables x; minimize x st 4 - x^2 >= 0; x + 3 >= 0", -2),
    ("variables x y; minimize (x*y - 2)^2 + 1", 1),
    ("variables x y; maximize x*y st x^2 + y^2 = 2", 1),
    ("variables x y; minimize 7 st x*y = 1", 7),
    ("variables a b c d; minimize a*b + b*c + c*d - d*a st a^2 <= 1; b^2 <= 1; c^2 <= 1; d^2 <= 1", -2),
    # Equalities that are repeated, too many, or degenerate.
    ("variables x y; minimize x + y st x^2 + y^2 = 2; 2x^2 + 2y^2 = 4", -2),
    ("variables x y z; minimize x + y + z^2 st x^2 + y^2 = 2; 2x^2 + 2y^2 = 4", -2),
    ("variables x y; minimize x + 2y st x^2 + y^2 = 2; x = y; x*y = 1; x^3 = y", -3),
    ("variables x y; minimize x + y st x^2 = 0; y^2 <= 1", -1),
    ("variables x y; minimize x + y st x^2 + y^4 <= 0", 0),
    ("variables x y; minimize x + y st (x - 1)^2 + (y - 2)^2 <= 0", 3),
    ("variables x y; minimize y st (x - 1)^2 + y^2 <= 1; (x + 1)^2 + y^2 <= 1", 0),
    ("variables x y; minimize x - y st (x - y)^2 = 0; x^2 <= 1", 0),
    ("variables x y; minimize (x - 1)^2 + (y - 2)^2 st x*y = 0; x >= 0; y >= 0", 1),
    # Bad scaling.
    ("variables x; minimize x^4 st x >= 1000", 1e12),
    ("variables x; minimize (x^2 + 1)*(x/1000 - 1)^2", 0),
    ("variables x y; minimize x^2 + y^2 st x*y >= 1; -1e6 <= x <= 1e6; -1e6 <= y <= 1e6", 2),
    ("variables x y; minimize (x - 10000.5)^4 + 1e6*y st 10000 <= x <= 10001; 1e12*y^2 <= 1", -1),
    # Matrix inequalities and complex variables.
    ("variables x y; minimize -x^2 - y^2 st psd [[1 - 4x*y, x], [x, 4 - x^2 - y^2]]", -4),
    ("variables x y z; minimize x + y + z st psd [[1, x, y], [x, 1, z], [y, z, 1]]", -1.5),
    ("complex z; minimize real((3 + 4j)*z) st psd [[1, z], [conj(z), 1]]", -5),
    (
        "complex z; minimize real((3 + 4j)*z) st psd [[1, z, 0], [conj(z), 1, z], [0, conj(z), 1]]",
        -(12.5**0.5),
    ),
    ("complex z; minimize real(z) st z^2 = 2j", -1),
    ("complex u v; minimize real(1j*u*conj(v)) st u*conj(u) = 1; v*conj(v) = 4", -2),
    # Functions. The first minimum is at log 2, and the second at 1/e.
    ("variables x; minimize exp(x) - 2x st -3 <= x <= 3", 2 - math.log(4)),
    ("variables x; minimize x*log(x) st 0.01 <= x <= 3", -1 / math.e),
    ("variables x y; minimize x + y st exp(x) + exp(y) = 4; x = y + log(3); -5 <= y <= 5", math.log(3)),
    ("variables t; minimize 3cos(t) + 4sin(t) st 2 <= t <= 6", -5),
    ("variables t; minimize t/2 + sin(t) st 0.1 <= t <= 6", 0.05 + math.sin(0.1)),
    ("integer n; minimize exp(n) - 9n st 0 <= n <= 5", math.exp(2) - 18),
    # Two-valued variables.
    ("spin s1..s5; maximize (5 - s1*s2 - s2*s3 - s3*s4 - s4*s5 - s5*s1)/2", 4),
    ("variables x y; minimize x*y + x/2 st x^2 = 1; y^2 = y", -1.5),
    ("binary a b; variables x; minimize (x - 2.4)^2 + a/10 st x = a + 2b", 0.16),
]


@pytest.mark.parametrize(("problem", "minimum"), MINIMA)
def test_the_minimum_is_found(problem, minimum, solver, capfd):
    assert points_of(problem)[0].objective == pytest.approx(minimum, rel=1e-6, abs=1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("refine", [True, False])
def test_all_minimisers_are_reported(refine):
    problem = "variables x y z; minimize -x^2 - y^2 + (z - y)^2 st x^2 <= 1; y^2 <= 4"
    points = points_of(problem, refine=refine, order=3)
    assert as_set(point.values[1:] for point in points) == {(x, y, y) for x in (1, -1) for y in (2, -2)}


def test_all_real_roots_are_listed():
    """Katsura's system in five variables has twelve, some of which get little weight."""
    x = rg.variables("x", 5)
    u = {k: x[abs(k)] if abs(k) < 5 else 0 for k in range(-9, 9)}
    system = [sum(u[k] * u[m - k] for k in range(-4, 5)) == x[m] for m in range(4)] + [sum(u.values()) == 1]
    result = rg.solve(rg.Problem(minimize=1, subject_to=system), order=4)
    assert len(result.points) == 12 and not result.message


def test_roots_that_the_moments_blur_are_listed():
    x = rg.variables("x")
    result = rg.solve(
        rg.Problem(minimize=1, subject_to=[math.prod(x - k for k in range(1, 8)) == 0]), order=7
    )
    assert sorted(point["x"] for point in result.points) == pytest.approx(range(1, 8))


def test_a_list_that_lacks_minimisers_says_so():
    x = rg.variables("x", 7)
    result = rg.solve(rg.Problem(minimize=sum((x**2 - 1) ** 2)), order=2, ts="none", cs="mf")
    assert len(result.points) == MOST_ATOMS and "incomplete" in result.message


@pytest.mark.parametrize(
    ("problem", "order"),
    [
        ("variables x y; minimize (x^2 + y^2 - 1)^2", 2),  # A circle of minimisers.
        ("variables x y; minimize (x + y - 1)^2 st 0 <= x <= 1; 0 <= y <= 1", 1),  # A segment.
        ("spin s1..s6; minimize (s1 + s2 + s3 + s4 + s5 + s6)^2", 1),  # Twenty.
    ],
)
def test_a_list_from_moments_that_are_not_flat_says_that_it_may_lack_minimisers(problem, order, tmp_path):
    (path := tmp_path / "many.pop").write_text(problem.replace("; ", "\n").replace(" st ", "\nsubject to\n"))
    result = rg.solve(rg.read_problem(path), order=order)
    assert result.gap == 0 and "may be incomplete" in result.message


def test_moments_that_are_not_flat_still_confirm_a_single_minimiser_or_a_symmetric_pair():
    x = rg.variables("x", 2)
    single = rg.solve(rg.Problem(minimize=x[0] + 2 * x[1], subject_to=[x >= 0, x.sum() >= 1]), order=1)
    pair = rg.solve(rg.Problem(minimize=x[0] * x[1], subject_to=[x @ x <= 2]), order=1)
    assert (len(single.points), single.message, len(pair.points), pair.message) == (1, None, 2, None)


def test_minimisers_come_back_complex(solver):
    points = points_of("complex z; minimize z*conj(z) st z^2 = 2j", order=2, ts="none")
    assert as_set(point.values for point in points) == {(1, 1 + 1j, 1 - 1j), (1, -1 - 1j, -1 + 1j)}


@pytest.mark.parametrize("seed", range(4))
def test_flips_solve_a_small_problem_with_an_equality(seed):
    weights = np.triu(np.random.default_rng(seed).integers(-9, 10, (12, 12)))
    names = [f"x{k}" for k in range(1, 13)]
    terms = " + ".join(f"({w})*{names[i]}*{names[j]}" for (i, j), w in np.ndenumerate(weights) if w)
    point = points_of(f"binary x1..x12; minimize {terms} st {' + '.join(names)} = 5", order=1)[0]
    least = min(weights[np.ix_(ones, ones)].sum() for ones in itertools.combinations(range(12), 5))
    assert point.objective == least and sorted(point.values[1:]) == [0] * 7 + [1] * 5


@pytest.mark.parametrize(
    "problem",
    [
        "variables x; minimize x st x^2 <= -1e-9",
        "variables x y; minimize x st x^2 + y^2 <= 1; x + y >= 1.41422",
        "variables x; minimize x st x >= 1.001; x <= 1",
        "binary a b; minimize a st a + b = 1.000000000001",
        "variables x y; minimize x st x*y >= 1; x^2 + y^2 <= 1.9; -1e6 <= x <= 1e6",
        "operators X; minimize X^2",
    ],
)
def test_no_point_is_invented(problem, solver):
    assert points_of(problem, solved=False) == ()


def test_a_start_is_used_and_can_be_partial(solver):
    problem = "variables x y; minimize (y - 1)^2 - x^2 st (x^2 - 1)*(x - 70)*(x - 71) <= 0; x^2 <= 1e4"
    points = points_of(problem, solved=False, refine=False, starts=[np.array([1, 71, np.nan])])
    assert points[0].values[1] == pytest.approx(71)


def test_the_judge_scales_its_tolerance_and_evaluates_exactly_where_terms_cancel():
    model = model_of("variables x y; minimize (x - 12345.678)^4 st 1e9*y <= 1e9; psd [[1, y], [y, 4]]")
    judge = Judge(model, np.array([1, 1, 1e6]))
    assert judge.accept(np.array([1, 12345.778, 1 + 1e-13])).objective == 1e-4
    assert judge.accept(np.array([1, 0, 1 + 1e-11])) is None
    assert judge.accept(np.array([1, 0, -2 - 1e-6])) is None


def test_ctrl_c_stops_the_local_solver(solver, monkeypatch, capfd):
    program = program_of(model_of("variables x y; minimize 100(y - x^2)^2 + (1 - x)^2"))
    evaluate, calls = program.polynomials, itertools.count()

    def interrupted(point):
        if next(calls) == 3:
            signal.raise_signal(signal.SIGINT)
        return evaluate(point)

    program.jacobian, program.hessian  # noqa: B018
    interrupted.count, interrupted.largest = evaluate.count, evaluate.largest
    interrupted.values = evaluate.values
    monkeypatch.setattr(program, "polynomials", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        local.LocalSolver(program).minimise(np.array([1.0, -3, 5]), program.lower, program.upper, np.ones(3))
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert next(calls) < 10 and capfd.readouterr() == ("", "")


def test_no_slack_is_taken_from_a_degenerate_constraint(solver):
    assert points_of("variables x; minimize 1e12*x st x^3 >= 0", solved=False)[0].objective >= 0


def test_a_feasible_point_is_found_without_moments(solver):
    assert points_of("variables x; minimize x^4 st x >= 1000", solved=False)[0].objective == pytest.approx(
        1e12
    )


def test_a_large_grid_needs_no_ipopt(monkeypatch):
    """The value is PGLib's."""
    monkeypatch.setattr(local, "has_ipopt", lambda: False)
    model = read_model(shared("data/pglib/pglib_opf_case300_ieee.m"))
    search = Search(model.cheaper(), Substitution.identity(len(model.alphabet)), True)
    assert search.polish(model.start).objective == pytest.approx(565220, rel=1e-5)


@pytest.mark.parametrize("count", [3, 200])
def test_redundant_equalities_may_disagree_by_rounding(count):
    """Each unit vector is the last one turned by a stated angle, whose cosine and sine are rounded."""
    c, s = math.cos(0.1), math.sin(0.1)
    steps = "; ".join(
        f"x{k} = {c}*x{k - 1} - {s}*y{k - 1}; y{k} = {s}*x{k - 1} + {c}*y{k - 1}; x{k}^2 + y{k}^2 = 1"
        for k in range(1, count + 1)
    )
    model = model_of(f"variables x0..x{count} y0..y{count}; minimize x{count} st x0^2 + y0^2 = 1; {steps}")
    search, start = Search(model, Substitution.identity(len(model.alphabet)), True), np.ones(2 * count + 3)
    assert search.polish(start).values[1] == pytest.approx(-math.cos(count / 10), abs=1e-5)


@pytest.mark.parametrize(("case", "cost"), [("5_pjm", 17552), ("14_ieee__api", 5999.4), ("30_ieee", 8208.5)])
@pytest.mark.parametrize("cheaper", [False, True])
def test_a_grid_reaches_its_published_ac_value(case, cost, cheaper, solver):
    model = read_model(shared(f"data/pglib/pglib_opf_case{case}.m"))
    points = points_of(model.cheaper() if cheaper else model, solved=False)
    assert points[0].objective == pytest.approx(cost, rel=1e-4)


def test_a_dispatch_meets_the_bound_and_the_demand(solver):
    model = read_model(FIXTURES / "four_buses.m")
    relaxation = compile_model(model, Options())
    moments = clarabel.solve(relaxation.sdp, Settings()).moments
    point = find_feasible(relaxation, moments, True).points[0]
    assert point.objective == pytest.approx(
        relaxation.reduction.restore_value(relaxation.sdp.objective @ moments), rel=1e-4
    )
    assert 115.5 < sum(unit["mw"] for unit in model.report(point.values, {})["grid"]["generators"]) < 120


@pytest.mark.parametrize(("seconds", "best"), [(None, 1), (0, -1)])
def test_with_no_time_left_only_the_first_start_is_refined(seconds, best):
    """The slope is 3(t² − 1)(4t + 1), and 1 is the deeper well."""
    wells = model_of("variables t; minimize 3t^4 + t^3 - 6t^2 - 3t st t^2 <= 4")
    relaxation = compile_model(wells, Options())
    starts = [np.array([1, -1.05]), np.array([1, 1.05])]
    find_feasible(relaxation, None, True)  # Loading SciPy must not use up the first start's time.
    with deadline(seconds):
        assert find_feasible(relaxation, None, True, starts).points[0].values[1] == pytest.approx(best)
