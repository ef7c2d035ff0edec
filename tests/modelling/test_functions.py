"""Quotients, roots and other functions in Python, and problems that are rebuilt from their parts."""

import math
import pickle

import numpy as np
import pytest
import sympy

import relaxgen as rg

x, y = rg.variables("x"), rg.variables("y")
EXPRESSIONS = [
    "x/y + 4/x",
    "abs(x - 2*y) - sqrt(x*y)",
    "x**0.67*y**-1.5 + x**(1/3)",
    "exp(x*y)/(1 + log(x + y)**2)",
    "sin(x + y)*cos(3*x) - 2**x",
    "(1 - x/y)**2 + 1/((x + 1)*(y + 2)**3)",
]


def read(tmp_path, objective, constraints="1 <= x <= 4\n1 <= y <= 2"):
    (tmp_path / "p.pop").write_text(f"variables x y\nminimize {objective}\nsubject to\n{constraints}\n")
    return rg.read_problem(tmp_path / "p.pop")


def evaluated(text, module, x, y):
    return eval(
        text, {name: getattr(module, name) for name in ("sqrt", "exp", "log", "sin", "cos")}, locals()
    )


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_values_and_derivatives_agree_with_sympy(text, tmp_path):
    a, b = sympy.symbols("x y", real=True)
    reference, at, point = evaluated(text, sympy, a, b), {a: 1.5, b: 1.25}, {"x": 1.5, "y": 1.25}
    p = evaluated(text, rg, x, y)
    assert p.equals(evaluated(text, np, x, y))
    assert p.equals(pickle.loads(pickle.dumps(p)))
    forms = [p, read(tmp_path, text).objective, rg.Polynomial.from_sympy(p.to_sympy())]
    forms.append(evaluated(text, rg, 2 * y, x).subs({x: y, y: x / 2}))
    for form in forms:
        assert form(point) == pytest.approx(float(reference.subs(at)))
        assert form.diff(y)(point) == pytest.approx(float(reference.diff(b).subs(at)))
        assert list(map(repr, form.variables)) == ["x", "y"]
    assert read(tmp_path, repr(p)).objective(point) == pytest.approx(p(point))


@pytest.mark.parametrize("text", [*EXPRESSIONS[:4], EXPRESSIONS[5]])
def test_python_lifts_to_as_many_variables_as_a_file(text, tmp_path):
    stated = rg.Problem(minimize=evaluated(text, rg, x, y), subject_to=[x >= 1, x <= 4, y >= 1, y <= 2])
    assert len(stated._model.alphabet) == len(read(tmp_path, text)._model.alphabet)
    assert len(stated.constraints) == 4


def test_arrays_take_functions_by_element():
    v = rg.variables("v", 2)
    found = np.exp(v) @ (1 / v) + abs(v - 1).sum() + rg.sqrt([v[0], 4]).sum() + np.log(v) @ v**0.5
    expected = math.e + math.exp(4) / 4 + 3 + 3 + 2 * math.log(4)
    assert found(v, [1, 4]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "cancelled",
    [
        lambda root: root - root,
        lambda root: 0 * root,
        lambda root: root**0 - 1,
        lambda root: root**2 - x + 2,
        lambda root: sum([root, *[y] * 20, -root]) - 20 * y,
        lambda root: abs(root - root),
        lambda root: (root - root + y).subs({y: 0}),
        lambda root: pickle.loads(pickle.dumps(root - root)),
    ],
)
def test_a_root_keeps_its_domain_when_it_cancels(cancelled):
    stated = rg.Problem(minimize=x + cancelled(rg.sqrt(x - 2)), subject_to=[x >= 1, x <= 9])
    rebuilt = rg.Problem(minimize=stated.objective, subject_to=[x >= 0, x <= 5])
    for problem in (stated, rebuilt):
        assert rg.solve(problem).bound == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("term", ["sqrt(x - 2)^2 - x + 2", "0*sqrt(x - 2)", "log(x - 2) - log(x - 2)"])
def test_a_file_keeps_a_domain_in_each_of_its_parts(tmp_path, term):
    stated = read(tmp_path, f"x + {term}", "1 <= x <= 100\ny = 0")
    for problem in (stated, rg.Problem(minimize=stated.objective, subject_to=stated.constraints)):
        assert rg.solve(problem).bound == pytest.approx(2, abs=1e-5)


def test_a_whole_divisor_that_cancels_is_not_zero():
    n = rg.variables("n", kind="integer")
    result = rg.solve(rg.Problem(minimize=n**2 + n / n, subject_to=[n >= -3, n <= 3]))
    assert (result.bound, result.objective) == pytest.approx((2, 2), abs=1e-5)


def test_the_functions_of_two_problems_stay_apart(tmp_path):
    first, second = read(tmp_path, "1/x", "0.25 <= x <= 2"), read(tmp_path, "sqrt(y)", "4 <= y <= 9")
    both = rg.Problem(
        minimize=first.objective + second.objective, subject_to=[first.constraints, second.constraints]
    )
    result = rg.solve(both)
    assert result.bound == pytest.approx(2.5, abs=1e-5)
    assert result.point == pytest.approx({"x": 2, "y": 4}, abs=1e-5)


def test_a_long_chain_of_functions_is_shown_and_copied():
    p = x
    for _ in range(400):
        p = rg.sin(p) + rg.cos(p)
    assert len(repr(p)) < 100
    assert pickle.loads(pickle.dumps(p))({"x": 1}) == p({"x": 1})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rg.sqrt(rg.variables("A", kind="operator")), "A is of kind operator"),
        (lambda: abs(rg.variables("z", kind="complex")), "z is of kind complex"),
        (lambda: rg.Problem(minimize=rg.variables("A", kind="operator") / x), "all real"),
        (lambda: rg.SOSProgram().require(rg.exp(x) >= 1), "only a Problem"),
        (lambda: rg.log(x - x), "no finite real value"),
        (lambda: (x - x) ** -1, "zero"),
    ],
)
def test_what_cannot_be_lifted_is_refused(make, words):
    with pytest.raises(rg.InputError, match=words):
        make()


@pytest.mark.parametrize(
    "make",
    [lambda: x == 1 or x == 2, lambda: x == 1 and y == 2, lambda: x == y == 1, lambda: not (x == 1)],  # noqa: SIM201
)
def test_an_equality_has_no_truth_that_could_drop_it(make):
    with pytest.raises(rg.InputError, match="equals"):
        make()


def test_an_equality_is_true_or_false_where_the_variables_cannot_change_that():
    assert (x + 1) ** 2 == x**2 + 2 * x + 1
    assert not bool(x == x + 1)
    assert x != y
    assert not x.equals(y)
    assert len({-x, -2 * x, -x + 0}) == 2


@pytest.mark.parametrize(
    "use",
    [
        lambda m, v: m @ v,
        lambda m, v: v @ m,
        lambda m, v: m * v,
        lambda m, v: v + m,
        lambda m, v: m * v[0],
        lambda m, v: v[0] * m,
        lambda m, v: v <= m,
        lambda m, v: rg.Problem(minimize=0, subject_to=m <= v),
        lambda m, v: m[1] * v[0],
        lambda m, v: np.dot(v, m),
        lambda m, v: rg.psd([m, m]),
        lambda m, v: rg.Polynomial.from_terms(v, [[0], [1]], m),
    ],
)
def test_masked_arrays_are_refused(use):
    with pytest.raises(rg.InputError, match="masked array"):
        use(np.ma.array([1.0, 2.0], mask=[False, True]), rg.variables("v", 2))


def test_sympy_keeps_adjoints():
    a = sympy.Symbol("a", commutative=False)
    A = rg.variables("a", kind="nonhermitian")
    assert (
        rg.Polynomial.from_sympy(a * sympy.adjoint(a) - sympy.adjoint(a) * a) == A * A.conj() - A.conj() * A
    )
    for kind in ("fermion", "boson", "unitary", "nonhermitian", "complex"):
        c = rg.variables("c", 2, kind)
        p = 2j * c[0].conj() * c[1] + c[1] * c[0].conj() ** 2 + c[1].conj()
        assert rg.Polynomial.from_sympy(p.to_sympy(), kinds={"c1": kind, "c2": kind}) == p
