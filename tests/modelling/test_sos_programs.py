"""SOS programs and sums of ratios, against values known from mathematics."""

import subprocess

import internal
import numpy as np
import pytest
from needs import package, program as executable

import relaxgen as rg

x, y = rg.variables("x"), rg.variables("y")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
MODES = [{}, {"cs": "none", "ts": "none"}, {"ts": "md"}, {"ts": "sign", "scale": False}]


def lower_bound(polynomial, where=(), order=None):
    program = rg.SOSProgram()
    bound = program.unknown("bound")
    program.require(polynomial >= bound, where, order)
    program.maximize(bound)
    return program


def feasibility(*constraints, where=()):
    program = rg.SOSProgram()
    program.require(constraints, where)
    return program


def assert_decomposed(result, *polynomials):
    """The result is solved, and its PSD Gram matrices and multipliers add up to these polynomials."""
    assert result.status == "solved", result.message
    for decomposition, polynomial in zip(result.decompositions, polynomials, strict=True):
        wanted = rg.Polynomial(result.value(polynomial))
        for found in (decomposition.expand(), decomposition.polynomial):
            for monomial, value in (found - wanted).terms():
                assert abs(value) < 1e-9, monomial
        for term in decomposition.squares:
            assert np.linalg.eigvalsh(term.gram)[0] >= -1e-12 * max(1, abs(term.gram).max())


@pytest.mark.parametrize("options", MODES)
@pytest.mark.parametrize(
    ("polynomial", "where", "order", "minimum"),
    [
        (x**4 - 2 * x**2 + (y - 1) ** 2, [], None, -1),
        (x + y, [x**2 + y**2 <= 50], None, -10),
        (x + y, [x**2 + y**2 == 50], 2, -10),
        (300 * x - x**2, [x >= 100, x <= 250], None, 12500),
        (x * y, [rg.psd([[1, x, y], [x, 1, 0], [y, 0, 1]]), x**2 <= 4, y**2 <= 4], 2, -0.5),
        (x**2 + y, [y >= 3, y <= 3, rg.Polynomial(1) >= 0], None, 3),
        (rg.variables("b", kind="binary") * rg.variables("s", kind="spin"), [], 2, -1),
    ],
)
def test_lower_bounds_and_their_decompositions(polynomial, where, order, minimum, options):
    program = lower_bound(polynomial, where, order)
    result = rg.solve(program, sparse_order=2, **options)
    assert result.objective <= minimum + 1e-9
    assert result.objective == pytest.approx(minimum, rel=1e-5) or options.get("ts") == "md"
    assert result.point == {"bound": pytest.approx(result.objective)}
    assert_decomposed(result, polynomial - result.objective)


def envelope():
    """The lowest parabola a + c·x² above |x| on [-1, 1], by its integral, with a at most 1/4.

    It touches |x| where 4ac = 1, and a + c/3 falls until a = 0.289, so a = 1/4 and c = 1.
    """
    program = rg.SOSProgram()
    parabola = program.polynomial("p", x, degree=2)
    a = parabola.subs(x, 0)
    program.require({"above": [parabola >= x, parabola >= -x]}, where=[x**2 <= 1])
    program.require([a <= 0.25, parabola.diff(x).subs(x, 0) == 0])
    program.minimize(10 + 3 * a + parabola.diff(x).diff(x) / 2)
    return program, parabola, [parabola - x, parabola + x, 0.25 - a]


@pytest.mark.parametrize("solver", ["clarabel", "scs", "csdp"])
def test_unknown_polynomials_with_linear_constraints(solver):
    executable(solver) if solver == "csdp" else package(solver)
    program, parabola, polynomials = envelope()
    result = rg.solve(program, solver=solver)
    assert (result.sense, result.objective) == ("minimize", pytest.approx(11.75, abs=2e-4))
    assert result.value(parabola)(x, [0, 1]) == pytest.approx([0.25, 1.25], abs=1e-3)
    assert [each.name for each in result.decompositions] == ["above_1", "above_2", ""]
    assert_decomposed(result, *polynomials)


def test_an_outside_solvers_answer_is_read_back(tmp_path):
    program, _, polynomials = envelope()
    rg.write(rg.compile(program), tmp_path / "p.dat-s")
    subprocess.run([executable("csdp"), "p.dat-s", "p.sol"], cwd=tmp_path, capture_output=True, check=True)
    result = rg.read_result(tmp_path / "p.dat-s", tmp_path / "p.sol")
    assert result.objective == pytest.approx(11.75, abs=2e-4)
    assert_decomposed(result, *polynomials)


def test_a_stored_program_is_solved_as_one(tmp_path):
    rg.write(rg.compile(envelope()[0]), tmp_path / "p.h5")
    answer = rg.solve(rg.read_relaxation(tmp_path / "p.h5")).to_dict()
    assert answer["point"] == pytest.approx({"p1": 0.25, "p2": 0, "p3": 1}, abs=1e-3)


@pytest.mark.parametrize(
    "polynomial", [(x**2 + y**2) * MOTZKIN, (x - y) ** 2, (x**2 - 2) ** 2, x**2 + 1, rg.Polynomial(2), 0 * x]
)
def test_sums_of_squares_are_recognised(polynomial):
    assert_decomposed(rg.solve(feasibility(polynomial >= 0), ts="sign"), polynomial)


@pytest.mark.parametrize("polynomial", [MOTZKIN, x**3 + 1, x * y, x**2 - 0.001, rg.Polynomial(-1)])
def test_others_are_infeasible(polynomial):
    result = rg.solve(feasibility(polynomial >= 0), cs="none", ts="none")
    assert (result.status, result.objective, result.point) == ("infeasible", None, None)
    with pytest.raises(rg.InputError, match="infeasible"):
        result.value(x)


@pytest.mark.parametrize("polynomial", [(x - y) ** 2 - 1e-8, (x**2 + 1) * (x / 1000 - 1) ** 2 - 1e-3])
def test_a_slightly_negative_polynomial_is_never_solved(polynomial):
    assert rg.solve(feasibility(polynomial >= 0)).status != "solved"


def test_unbounded_means_that_the_constraints_can_be_met():
    for constant, status in (1, "unbounded"), (-1, "infeasible"):
        program = rg.SOSProgram()
        a = program.unknown("a")
        program.require(a * x**2 + constant >= 0)
        program.maximize(a)
        assert rg.solve(program).status == status


def test_identities_and_linear_programs():
    program = rg.SOSProgram()
    quotient, spare = program.polynomial("q", [x, y], degree=2), program.unknown("c", 2)
    program.require([quotient * (x - y) == x**3 - y**3, spare >= [1, 2]])
    program.minimize(spare.sum())
    result = rg.solve(program)
    assert result.status == "solved"
    assert result.value(quotient)({x: 2, y: 3}) == pytest.approx(19)
    assert result.value(spare) == pytest.approx([1, 2], abs=1e-5)
    program.require(quotient.subs([x, y], 1) == 4)
    assert rg.solve(program).status == "infeasible"


def test_matrix_constraints():
    """The smallest eigenvalue of [[2, x], [x, 2]] for |x| <= 1 is 1."""
    program = rg.SOSProgram()
    lowest = program.unknown("t")
    program.require(rg.psd([[2 - lowest, x], [x, 2 - lowest]]), where=x**2 <= 1)
    program.maximize(lowest)
    result = rg.solve(program)
    assert (result.status, result.objective) == ("solved", pytest.approx(1, abs=1e-5))


def test_each_constraint_has_its_own_order_and_cliques():
    z = rg.variables("z", 6)
    program = lower_bound(z[1:] @ z[:-1], z**2 <= 1)
    program.require(x >= -2, where=x**2 <= 1, order=3)
    cliques = internal.compile(program, cs="mf").cliques
    assert sorted(zip(cliques.letters.lengths, cliques.orders, strict=True)) == [(1, 3)] + [(2, 1)] * 5
    assert rg.solve(program).objective == pytest.approx(-5, abs=1e-4)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda p, a: p.require(a[0] * a[1] * x >= 0), "product of two unknowns, a1 and a2"),
        (lambda p, a: p.require(a[0] ** 2 >= 0), "product of two unknowns"),
        (lambda p, a: p.minimize(a[0] * x), "only unknowns"),
        (lambda p, a: p.require(x >= 0, where=x >= a[0]), "cannot depend on unknowns"),
        (lambda p, a: p.require(x >= 0, where=0 * x >= 1), "empty"),
        (lambda p, a: p.require(x == a[0], where=x >= 0), "term by term"),
        (lambda p, a: p.require(x**4 >= a[0], order=1), "needs 2"),
        (lambda p, a: p.require(rg.psd([[1, x], [y, 1]])), "not symmetric"),
        (lambda p, a: p.require(rg.variables("z", kind="complex") >= 0), "z is complex"),
        (lambda p, a: p.require(1j * x >= 0), "coefficients are real"),
        (lambda p, a: p.require(rg.expect(x) >= 0), "no expectations"),
        (lambda p, a: p.unknown("a2"), "already has"),
        (lambda p, a: p.polynomial("q", [x], degree=-1), "whole number"),
        (lambda p, a: p.polynomial("q", rg.variables("w", 100), degree=10), "limit"),
        (lambda p, a: rg.solve(p), "no constraint"),
        (lambda p, a: rg.Problem(minimize=a[0]), "unknown of an SOS program"),
        (lambda p, a: rg.solve(lower_bound(x**2), target_gap=0.1), "no gap"),
        (lambda p, a: rg.solve(lower_bound(x**2)).value(a), "no unknown a1"),
        (lambda p, a: rg.sum_of_ratios(minimize=(x, y)), "pairs"),
        (lambda p, a: rg.sum_of_ratios(minimize=[(1, x)], subject_to=x**2 <= 1), "away from zero"),
        (lambda p, a: rg.sum_of_ratios(minimize=[(1, x**2)], subject_to=x**2 <= 1), "away from zero"),
    ],
)
def test_mistakes_are_named(attempt, message):
    program = rg.SOSProgram()
    with pytest.raises(rg.InputError, match=message):
        attempt(program, program.unknown("a", 2))


@pytest.mark.parametrize(
    ("keywords", "value"),
    [
        ({"minimize": [(x, 1 + x**2)]}, -0.5),
        ({"maximize": [(1, x), (-1, x - 3), (x, 2)], "subject_to": [x >= 1, x <= 2], "order": 4}, 2.5),
        ({"minimize": [(1, x), (-1, x - 3)], "subject_to": [x >= 1, x <= 2], "order": 4}, 4 / 3),
        ({"minimize": [(x, 1), (1, x)], "subject_to": [x >= 0.5, x <= 3], "order": 5}, 2),
        ({"maximize": [(x, 1), (1, x)], "subject_to": [x >= -3, x <= -0.5], "order": 5}, -2),
        ({"maximize": [(1, x)], "subject_to": [x >= y, y >= 2]}, 0.5),
    ],
)
def test_sums_of_ratios(keywords, value):
    result = rg.solve(rg.sum_of_ratios(**keywords))
    assert (result.status, result.objective) == ("solved", pytest.approx(value, abs=1e-4))


def test_a_chain_of_ratios_stays_sparse():
    """Each z·z'/(1 + z²) on the cube is at least -1/2, and alternating signs attain that."""
    z = rg.variables("z", 20)
    ratios = [(z[k] * z[k + 1], 1 + z[k] ** 2) for k in range(19)]
    result = rg.solve(rg.sum_of_ratios(minimize=ratios, subject_to=z**2 <= 1), cs="mf")
    assert (result.status, result.objective) == ("solved", pytest.approx(-9.5, abs=1e-4))
    assert result.size.max_clique == 2


def test_a_matrix_inequality_in_an_integer_holds_on_its_whole_set():
    # t ≥ n² for every n from 0 to 3.
    n, program = rg.variables("n", kind="integer"), rg.SOSProgram()
    t = program.unknown("t")
    with pytest.warns(rg.RelaxgenWarning, match="integer n as real"):
        program.require(rg.psd([[t, n], [n, 1]]), where=n * (3 - n) >= 0)
    program.minimize(t)
    assert rg.solve(program).objective == pytest.approx(9, abs=1e-5)


def test_no_variable_passes_for_the_vector_of_a_matrix_inequality():
    # On the set _v1 = 0, the form would never see the negative entry.
    with pytest.raises(rg.InputError, match="_v1 for its vector"):
        rg.SOSProgram().require(rg.psd([[-1, 0], [0, 1]]), where=rg.variables("_v1") == 0)


def test_a_set_and_its_polynomial_cannot_give_one_name_two_kinds():
    program = rg.SOSProgram()
    program.require(rg.variables("b") <= program.unknown("t"), where=rg.variables("b", kind="binary") >= 0)
    with pytest.raises(rg.InputError, match="two variables are named b"):
        rg.compile(program)


@pytest.mark.parametrize("weight", [1, 1e14, 1e30])
def test_a_large_square_hides_no_term_that_is_not_convex(weight):
    program = rg.SOSProgram()
    u, v, w = program.unknown("u", 3)
    for rest in (-(v**2), v * w, v**2 + 3 * v * w + w**2):
        with pytest.raises(rg.InputError, match="must be convex"):
            program.minimize(weight * u**2 + rest)


@pytest.mark.parametrize("seed", range(10))
def test_a_singular_form_that_was_computed_in_floats_is_convex(seed):
    random, program = np.random.default_rng(seed), rg.SOSProgram()
    factor = random.normal(size=(3, 8)) * 10 ** random.uniform(-2, 2, 8)
    u = program.unknown("u", 8)
    program.minimize(u @ (factor.T @ factor) @ u)
    assert repr(program) == "<SOSProgram: minimize, 8 unknowns, 0 constraints>"
