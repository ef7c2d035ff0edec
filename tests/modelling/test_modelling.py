"""Polynomials, arrays of them, constraints and problems."""

import copy
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from needs import package

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.model import Relation
from relaxgen.errors import InputError, LimitError
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.convert import to_terms
from relaxgen.modelling.polynomial import Polynomial
from relaxgen.modelling.problem import Problem, problem_of
from relaxgen.modelling.variables import expect, psd, trace, variables

x = variables("x", 3)
t = variables("t")
z = variables("z", kind="complex")
A, B = variables("A", kind="operator"), variables("B", kind="operator")


def random_polynomial(rng, letters, terms=6, degree=3):
    supports = [rng.integers(len(letters), size=rng.integers(degree + 1)) for _ in range(terms)]
    return Polynomial.from_terms(letters, supports, rng.integers(-9, 10, terms) / 4)


def spelled(model):
    """Each polynomial of a model as a dictionary from monomials as text to exact coefficients."""
    spell = model.alphabet.spell
    return [{spell(word): value for word, value in p.items()} for p in model.polynomials.expansions()]


def test_floats_mean_their_shortest_decimal():
    assert 0.1 * t + 0.2 * t - 0.3 * t == 0
    assert [value for _, value in (t / 3 + 0.1).terms()] == [Fraction(1, 3), Fraction(1, 10)]


@pytest.mark.parametrize("seed", range(10))
def test_arithmetic_and_calculus_agree_with_sympy(seed):
    sympy = package("sympy")
    rng = np.random.default_rng(seed)
    p, q, r = (random_polynomial(rng, x) for _ in range(3))
    ps, qs, rs, x1, x2 = (each.to_sympy() for each in (p, q, r, x[0], x[1]))
    pairs = [
        ((p - 2 * q) * r / 3 + p**3, (ps - 2 * qs) * rs / 3 + ps**3),
        ((p * q).diff(x[0]), (ps * qs).diff(x1)),
        (p.subs({x[0]: q, "x2": x[0]}), ps.subs({x1: qs, x2: x1}, simultaneous=True)),
    ]
    for ours, theirs in pairs:
        assert sympy.expand(ours.to_sympy() - theirs) == 0
        assert Polynomial.from_sympy(theirs) == ours


def test_two_dummies_of_one_name_do_not_become_one_variable():
    sympy = package("sympy")
    with pytest.raises(InputError, match="both named d"):
        Polynomial.from_sympy(sympy.Dummy("d") - sympy.Dummy("d"))


def test_sympy_kinds():
    sympy = package("sympy")
    mixed = (1 + 2j) * z * z.conj() * t + A * B * A - B * A
    assert Polynomial.from_sympy(mixed.to_sympy()) == mixed
    s = sympy.Symbol("s")
    assert (
        Polynomial.from_sympy(sympy.Poly(s**2 / 3, s), {"s": "spin"}) == variables("s", kind="spin") ** 2 / 3
    )
    assert Polynomial.from_sympy(sympy.im(sympy.Symbol("z")) + 0.1) == z.imag + 0.1
    for bad in (sympy.floor(s), sympy.asin(s), s * sympy.oo):
        with pytest.raises(InputError, match="neither a polynomial"):
            Polynomial.from_sympy(bad)


def test_operators_keep_their_order_and_scalars_do_not():
    assert A * t * B == t * A * B
    assert A * B != B * A
    assert (1j * z * A * B).conj() == -1j * z.conj() * B * A
    left, right = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    assert np.allclose((A * B - t)({"A": left, B: right, t: 2}), left @ right - 2 * np.eye(2))


def test_complex_parts():
    p = (2 + 1j) * z**2 + t
    value = (2 + 1j) * (1 - 3j) ** 2 + 5
    point = {"z": 1 - 3j, "t": 5}
    assert p.real(point) == pytest.approx(value.real)
    assert p.imag(point) == pytest.approx(value.imag)
    assert (z * z.conj()).subs(z, 1j * t) == t**2
    assert z.conj().subs({"z": 2j}) == -2j


def test_evaluation_on_samples():
    samples = np.random.default_rng(0).normal(size=(3, 5))
    assert np.allclose((x @ x + 1)(x, samples), (samples**2).sum(axis=0) + 1)
    assert (t**40)(t, 10) == pytest.approx(1e40)
    with pytest.raises(InputError, match="no value is given for x2"):
        (x[0] * x[1]).evaluate({"x1": 1})


def test_long_and_shared_sums():
    y = variables("y", 20_000)
    total = sum(y)
    assert Problem(minimize=total)._model.polynomials.lengths.tolist() == [20_000]
    assert copy.deepcopy(sum(y)) == total
    doubled = y[:20].sum()
    for _ in range(200):
        doubled = doubled + doubled
    assert doubled == 2**200 * y[:20].sum()
    alias = total
    total += 1
    assert total - alias == 1


@pytest.mark.parametrize("count", [5, 600])
def test_from_terms_agrees_with_products(count):
    rng = np.random.default_rng(count)
    letters = [B, x[2], A, z.conj(), x[0], z]
    supports = [rng.integers(6, size=rng.integers(4)).tolist() for _ in range(count)]
    values = rng.integers(-3, 4, count) / 10
    plain = sum(
        value * np.prod([letters[k] for k in s] or [1]) for s, value in zip(supports, values, strict=True)
    )
    fast = Polynomial.from_terms(letters, supports, values)
    assert fast.degree == plain.degree
    ours, theirs = (Problem(minimize=t - p / 3, subject_to=[2 * p >= t])._model for p in (fast, plain))
    assert spelled(ours) == spelled(theirs)
    assert fast == plain


def test_from_terms_keeps_large_integers():
    assert Polynomial.from_terms(x, [[0], [1]], [2**60 + 1, 0.5]) == (2**60 + 1) * x[0] + x[1] / 2


def test_numpy_on_either_side():
    matrix = np.array([[1, 0, 0.5], [0, 0, 0], [2, 0, 3]])
    assert x @ matrix @ x == x[0] ** 2 + 2.5 * x[0] * x[2] + 3 * x[2] ** 2
    assert list(x @ scipy.sparse.csr_array(matrix)) == list(matrix.T @ x)
    assert np.float64(0.5) * t == t * np.int8(2) / 4
    assert list(np.arange(2) * t + np.ones(2)) == [1, t + 1]
    grid = variables("g", (3, 2))
    assert (matrix @ grid)[2, 1] == (grid.T @ matrix.T)[1, 2] == 2 * grid[0, 1] + 3 * grid[2, 1]
    assert repr(matrix @ x <= np.ones(3)).startswith("[-x1 - 0.5*x3 + 1 >= 0, 1 >= 0,")
    assert repr(np.float64(1) <= t) == "t - 1 >= 0"
    assert repr(np.concatenate([x[:1], [t]]) == 1) == "[x1 - 1 == 0, t - 1 == 0]"
    assert repr(PolynomialArray([t, 1 - t]) >= 0) == "[t >= 0, -t + 1 >= 0]"
    shifted = x.copy()
    shifted += 1
    assert shifted[0] == x[0] + 1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: 0 <= t <= 1, "two constraints"),
        (lambda: 0 <= x <= 1, "two constraints"),
        (lambda: 0 <= x[:1] <= 1, "two constraints"),
        (lambda: 0 <= expect(t) <= 1, "two constraints"),
        (lambda: np.array([t, t]) >= 0, "PolynomialArray"),
        (lambda: Problem(minimize=t, subject_to=[x[0] == x[1] == x[2]]), "would drop it"),
        (lambda: Problem(minimize=t, subject_to=[t != 0]), "!="),
        (lambda: Problem(minimize=t, subject_to=[t - 1]), "expected a constraint"),
        (lambda: Problem(minimize=x), r"shape \(3,\)"),
        (lambda: Problem(minimize=t, maximize=t), "one of"),
        (lambda: Problem(minimize=t + variables("t", kind="spin")), "real and spin"),
        (lambda: Problem(minimize=A, subject_to=[trace(B) == 0]), "trace"),
        (lambda: Problem(minimize=A, commute=[[A], [t]]), "not an operator"),
        (lambda: Problem(minimize=A, commute=[[A], [A, B]]), "two of the commuting groups"),
        (lambda: Problem(minimize=A, commute=[[A, B]]), "two or more"),
        (lambda: t < 1, "strict"),
        (lambda: x > 1, "strict"),
        (lambda: t ^ 2, r"\*\*"),
        (lambda: t**1j, "exponent"),
        (lambda: A**0.5, "only real variables"),
        (lambda: 1 / A, "only real variables"),
        (lambda: t / 0, "zero"),
        (lambda: t * np.nan, "finite"),
        (lambda: expect(t) / t, "only by a number"),
        (lambda: t.diff(2 * t), "expected a variable"),
        (lambda: A.diff(A), "operator"),
        (lambda: psd([[1, t], [t]]), "square"),
        (lambda: variables("x y"), "one word"),
        (lambda: variables("x", -1), "count"),
        (lambda: variables("x", 2, "boolean"), "kinds are"),
        (lambda: Polynomial.from_terms(x, [[3]], [1]), "index 3"),
        (lambda: Polynomial.from_terms(x, [[-1]], [1]), "index -1"),
        (lambda: Polynomial.from_terms(x, [[0.5]], [1]), "integers"),
        (lambda: Polynomial.from_terms(x, [0, 1], [1, 1]), "list of indices"),
        (lambda: Polynomial.from_terms(x, [[0]], [1, 2]), "1 supports but 2"),
        (lambda: Polynomial.from_terms(x, [[0]], [np.inf]), "finite"),
        (lambda: Polynomial.from_terms(x, [[0]], [t]), "must be numbers"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_a_huge_power_is_refused():
    with pytest.raises(LimitError):
        variables("y", 100).sum() ** 30


def test_names():
    assert repr(variables("m", (2, 2))).split() == ["[[m1_1,", "m1_2],", "[m2_1,", "m2_2]]"]
    assert repr(variables("x1", 2)) == "[x1_1, x1_2]"
    assert {x[1]: "found"}[variables("x2")] == "found"
    assert repr(Problem(minimize=variables("x", 11)[[10, 1, 9]].sum() + z).variables) == "[x2, x10, x11, z]"


def test_the_model_of_a_problem():
    problem = Problem(
        maximize=trace(B * A * t) * 2 + 1,
        subject_to={
            "box": [t >= 0, [t <= 1]],
            "mean": trace(z.conj() * 1j) == 3,
            "cone": psd([[1, t], [t, 2]]),
        },
        commute=[A, [[B]]],
    )
    model = problem._model
    assert list(model.alphabet.names) == ["", "A", "B", "t", "z", "conj(z)"]
    assert model.alphabet.kinds[3:].tolist() == [Kind.REAL, Kind.COMPLEX, Kind.CONJUGATE]
    assert model.alphabet.commuting == (((1,), (2,)),)
    assert (model.maximize, model.trace) == (True, True)
    assert model.names == ["box_1", "box_2", "mean", "cone"]
    assert model.relations.tolist() == [0, 0, Relation.EXPECT_ZERO, 0]
    assert model.sizes.tolist() == [1, 1, 1, 2]
    assert spelled(model)[:4] == [
        {"t*B*A": 2, "1": 1},
        {"t": 1},
        {"1": 1, "t": -1},
        {"conj(z)": Gaussian(0, 1), "1": -3},
    ]
    read = problem_of(model)
    assert spelled(Problem(maximize=read.objective, subject_to=read.constraints)._model) == spelled(model)
    assert repr(read) == "<Problem: maximize degree 3 in 4 variables, 4 constraints>"
    assert r"\begin{bmatrix} 1 & t \\ t & 2 \end{bmatrix} \succeq 0" in read._repr_latex_()


def test_terms_over_a_files_alphabet():
    alphabet = Alphabet.of(["x2", "x1", "t"], [Kind.REAL, Kind.REAL, Kind.BINARY])
    polynomials = [x[0] * x[1] ** 2, Polynomial(0), Polynomial(2.5)]
    assert to_terms(polynomials, alphabet).expansions() == [{(1, 1, 2): 1}, {}, {(): 2.5}]
    with pytest.raises(InputError, match="no variable x3"):
        to_terms([x[2]], alphabet)
    with pytest.raises(InputError, match="binary, not real"):
        to_terms([t], alphabet)


def test_display():
    p = 1 - 2.5 * x[0] * x[1] + x[0] ** 4 / 3 + (1 - 2j) * z.conj()
    assert repr(p) == "1/3*x1^4 - 2.5*x1*x2 + (1 - 2j)*conj(z) + 1"
    assert p._repr_latex_() == r"$\frac{1}{3} x_{1}^{4} - 2.5 x_{1} x_{2} + (1 - 2i) \overline{z} + 1$"
    assert (1e-12 * variables("theta_2"))._repr_latex_() == r"$1 \cdot 10^{-12} \theta_{2}$"
    assert repr(variables("y", 1000).sum()).endswith("y12 + ... (1,000 terms)")
