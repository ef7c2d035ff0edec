"""Quotients, roots and absolute values, lifted to polynomials with new variables."""

import io
import math
import random
from fractions import Fraction

import internal
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.algebra.intervals import Interval
from relaxgen.errors import InputError
from relaxgen.formats.problems.pop.writer import write_pop
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.results.points.feasibility import Judge

BOX = "1 <= x <= 4\n1 <= y <= 2"


def pop(objective, constraints=BOX, declarations="variables x y"):
    return f"{declarations}\nminimize {objective}\nsubject to\n{constraints}\n"


def read(text, format="pop"):
    return parse_model(Source("p", text), format)


def written(model):
    write_pop(model, file := io.StringIO())
    return file.getvalue()


def read_twice(text):
    """As it is, and after being written as .pop text."""
    return read(text), read(written(read(text)))


def problem(tmp_path, text):
    (tmp_path / "p.pop").write_text(text)
    return rg.read_problem(tmp_path / "p.pop")


def bounds_of(model, letter):
    """The tightest bounds on a letter among the constraints."""
    low, high = -math.inf, math.inf
    for row in model.polynomials.expansions()[1:]:
        if row.keys() - {()} == {(letter,)}:
            end = -Fraction(row.get((), 0)) / row[letter,]
            low, high = (max(low, end), high) if row[letter,] > 0 else (low, min(high, end))
    return low, high


def random_expression(rng, depth):
    """Text that is both .pop and Python."""
    if not depth:
        return rng.choice(["x", "y", "z", "x", "y", "2", "0.5", "(x - y)", "(z + 1)"])
    a, b = (random_expression(rng, rng.randrange(depth)) for _ in "ab")
    power = rng.choice(["2", "3", "-1", "-2", "1.5", "-0.5", "(1/3)", "(-3/4)", "0.4", "0.67", "-1.31"])
    forms = [f"{a} + {b}", f"{a} - {b}", f"{a}*{b}", f"{a}/{b}", f"{b}/{a}", f"{a}**{power}"]
    calls = [f"{name}({a})" for name in ("abs", "sqrt", "exp", "log", "sin", "cos")] + [f"{a}*log({a})"]
    return f"({rng.choice([*forms, *forms, *calls])})"


def value_of(expression, point):
    """By Python's own arithmetic, or None outside the domain."""

    def strict_abs(value):
        return abs(float(value))

    try:
        return float(eval(expression, vars(math) | {"abs": strict_abs}, point))
    except (ZeroDivisionError, ValueError, TypeError, OverflowError):
        return None


@pytest.mark.parametrize("seed", range(3))
def test_every_feasible_point_extends_to_the_lifted_model(seed):
    """So no bound can be wrong. The same holds after a trip through .pop text."""
    rng, tried = random.Random(seed), 0
    for _ in range(60):
        objective, body = (f"{random_expression(rng, 3)} + {random_expression(rng, 2)}" for _ in "ab")
        ranges = {name: sorted(rng.sample([-3, -1, 0, 0.5, 1, 2, 5], 2)) for name in "xyz"}
        point = {name: rng.uniform(*ends) for name, ends in ranges.items()}
        expected, side = value_of(objective, point), value_of(body, point)
        if expected is None or side is None:
            continue
        sense, slack = rng.choice([("<=", 0.01), (">=", -0.01), ("=", 0)])
        rows = [f"{body} {sense} {side + slack * (1 + abs(side))!r}", "x + y + z <= 100"]
        rows += [f"{low} <= {name} <= {high}" for name, (low, high) in ranges.items() if rng.random() < 0.85]
        model = read(pop(objective, "\n".join(rows), "variables x y z"))
        if model.lifting is None:
            continue
        tried += 1
        for each in (model, read(written(model))):
            lifted = each.lifting.lifted_point(np.array([1.0, *point.values()]))
            values, terms = each.polynomials.evaluate(lifted), each.polynomials
            sizes = np.bincount(terms.owners, abs(terms.values * lifted[terms.monomials].prod(1)), len(terms))
            assert values[0] == pytest.approx(expected, abs=1e-9 * (1 + sizes[0]))
            misses = np.where(each.equalities, abs(values[1:]), -values[1:])
            assert (misses <= 1e-9 * (1 + sizes[1:])).all(), written(each)
    assert tried > 10


@pytest.mark.parametrize(
    ("text", "minimum"),
    [
        (pop("x + 4/x", "0.5 <= x <= 10", "variables x"), 4),
        (pop("x + 4/x", "-10 <= x <= -0.5", "variables x"), -10.4),
        (pop("x^2 - 2abs(x - 1)", "-3 <= x <= 3", "variables x"), -3),
        (pop("x^(3/2) - 3x", "x <= 9", "variables x"), -4),
        (pop("x - 3x^(1/3)", "x <= 8", "variables x"), -2),
        (pop("x^-2 + 2x", "0.25 <= x <= 3", "variables x"), 3),
        (pop("sqrt(2)*x", "1 <= x <= 3", "variables x"), math.sqrt(2)),
        (pop("-x - sqrt(1 - x^2)", "", "variables x"), -math.sqrt(2)),
        (pop("sqrt(x)^2", "x <= 1", "variables x"), 0),
        (pop("x + y", "1/x + 4/y <= 1\n1 <= x <= 20\n1 <= y <= 20"), 9),
        (pop("x", "1/x <= -2\n-5 <= x <= -0.1", "variables x"), -0.5),
        (pop("n + 7/n", "0 <= n <= 4", "integer n"), 16 / 3),
    ],
)
def test_minima_known_from_calculus(tmp_path, text, minimum):
    stated = problem(tmp_path, text)
    result = rg.solve(stated, target_gap=1e-4)
    assert result.status == "solved"
    assert minimum - 1e-3 * max(1, abs(minimum)) <= result.bound <= minimum + 1e-5
    assert result.objective == pytest.approx(minimum, abs=1e-5)
    assert list(result.point) == text.split("\n")[0].split()[1:] == list(map(repr, stated.variables))


@pytest.mark.parametrize(
    ("objective", "point", "value"),
    [
        ("x/y", [0, 0], None),  # 0·t = 0 holds, whatever t.
        ("x/x + y", [0, 1], None),
        ("0*sqrt(x) + y", [-1, 1], None),
        ("1/(x + y - 0.3)", [0.1, 0.2], None),  # The divisor is only rounding error.
        ("(x - 1)/(y - 1)", [1, 1 + 1e-9], None),  # It would pass for x = y, where the value is 1.
        ("1/sqrt(x - y)", [1 + 1e-9, 1], None),
        ("1/((x - 2048)^2 + 1)", [2048, 0], 1),
        ("sqrt(0.3 - x - y)", [0.1, 0.2], 0),
        ("x/y + abs(x)", [-3, 2], 1.5),
    ],
)
def test_a_point_is_judged_on_the_written_expressions(objective, point, value):
    for model in read_twice(pop(objective, "x + y <= 1e6")):
        values = np.append([1.0, *point], np.full(len(model.alphabet) - 3, 7.0))
        found = Judge(model, np.ones(len(values))).accept(values)
        assert (found and found.objective) == value


@pytest.mark.parametrize(("sign", "box"), [("", "0.5 <= x <= 10"), ("-", "-10 <= x <= -0.5")])
def test_the_first_order_nearly_sees_that_a_reciprocal_is_convex(tmp_path, sign, box):
    result = rg.solve(problem(tmp_path, pop(f"{sign}(x + 4/x)", box, "variables x")), order=1)
    assert 0.96 * 4 <= result.bound <= 4


def test_no_point_is_reported_from_where_a_quotient_is_zero_over_zero(tmp_path):
    # The relaxation is least at x = y = 0, where it takes the quotient as 0. Elsewhere the value is 1 - x/2.
    result = rg.solve(problem(tmp_path, pop("x/y - x/2", "0 <= x <= 1\nx = y")))
    assert result.bound < 0.4
    assert result.objective == pytest.approx(0.5, abs=1e-6)


def test_a_cleared_denominator_excuses_no_violation():
    model = read(pop("x", "x/y = 2\n0 <= x <= 1\n0 <= y <= 1"))
    assert len(model.alphabet) == 3
    judge = Judge(model, np.ones(3))
    assert judge.accept(np.array([1, 2e-12, 1e-12]))
    assert not judge.accept(np.array([1, 5e-12, 1e-12]))
    assert not judge.accept(np.array([1.0, 0, 0]))


@pytest.mark.parametrize(
    ("objective", "constraints", "letters"),
    [
        ("x/y + sqrt(x)", f"{BOX}\n3x/(2y) + x^0.5 + x*y*x/x <= 9", 2),
        ("x/sqrt(x) + x^1.5", BOX, 1),
        ("(1 - x/y)^2", BOX, 1),
        ("1/(x + y) + 1/(2x + 2y)^2", BOX, 3),
        ("abs(x - 5) + abs(y)", BOX, 0),
        ("x", f"{BOX}\n1/x + 1/y + 1/(x*y) <= 2", 0),
    ],
)
def test_letters_are_shared_and_constraints_are_quadratic(objective, constraints, letters):
    model = read(pop(objective, constraints))
    assert len(model.alphabet) - 3 == letters
    assert model.polynomials.degrees.max() <= 2


@pytest.mark.parametrize(
    ("objective", "constraints", "low", "high"),
    [
        ("x/y", BOX, 0.5, 4),
        ("1/x", "0 <= x <= 4", 0.25, math.inf),
        ("1/x", "-1 <= x <= 4", -math.inf, math.inf),
        ("x/(x + y)", "x >= 0\ny >= 0", 0, 1),
        ("1/((x - y)^2 + 1)", "", 0, 2),  # The divisor is scaled to have 1 as its largest coefficient.
        ("1/(x - y)", "2 <= 2x - 2y <= 8", 0.25, 1),
        ("sqrt(x)", "x + y <= 9\ny >= 0", 0, 3),
        ("abs(x)", "x^2 + y^2 <= 4", 0, 2),
    ],
)
def test_ranges_of_new_variables(objective, constraints, low, high):
    model = read(pop(objective, constraints))
    assert bounds_of(model, len(model.alphabet) - 1) == (low, high)


@pytest.mark.parametrize("index", [2, 3, 5])
@pytest.mark.parametrize("value", [2, Fraction(1, 3), 10**40 + 1, Fraction(7, 10**30)])
def test_roots_are_rounded_outwards(value, index):
    low, high = Interval(value, value).power(Fraction(1, index))
    assert low**index <= value <= high**index
    assert high - low < 1e-7 * high


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        (pop("x^y"), "2:11", "exponent"),
        (pop("sqrt(-4)*x"), "2:10", "no real value"),
        (pop("sqrt(x + 1j)"), "2:10", "imaginary"),
        (pop("1/(x - x)"), "2:11", "zero"),
        (pop("abs(z)", "", "complex z"), "2:10", "all real"),
        (pop("A/B", "", "operators A B"), "2:11", "all real"),
        (pop("sqrt(2)*A", "", "operators A"), "2:10", "decimal"),
        (pop("x", "1/expect(x) <= 1"), "4:2", "dividing"),
        (pop("x", "sqrt(x)"), "4:1", "no relation"),
        (pop("A", "", "operators A\ninteger n"), "2:1", "integer"),
    ],
)
def test_what_cannot_be_lifted_is_refused_at_its_place(text, place, words):
    with pytest.raises(InputError, match=f"^p:{place}: .*{words}"):
        read(text)


def test_rational_roots_of_constants_need_no_letter():
    model = read(pop("sqrt(9/4)*x + 8^(-2/3)*y + abs(-2)"))
    assert model.lifting is None
    assert model.polynomials.expansions()[0] == {(1,): Fraction(3, 2), (2,): Fraction(1, 4), (): 2}


def test_gams_and_pop_agree():
    text = """Variables z, x, y; Equations e, f;
    e.. 2*z =E= 2*(div(x, y) + y**1.5); f.. power(x, -1) + abs(x - 2*y) =L= sqrt(y);
    x.lo = 1; x.up = 4; y.lo = 1; y.up = 2; x.l = 2; y.l = 1;
    Model m /all/; Solve m using dnlp minimizing z;"""
    model = read(text, "gams")
    other = read(pop("x/y + y^(3/2)", f"1/x + abs(x - 2y) <= sqrt(y)\n{BOX}"))
    assert model.polynomials.expansions() == other.polynomials.expansions()
    assert model.polynomials.evaluate(model.start)[0] == 3
    kept = read(text.replace("sqrt(y)", "sqrt(z)"), "gams")
    assert [kept.alphabet.names[x] for x in kept.stated_variables] == ["z", "x", "y"]


def test_the_written_form_is_what_pop_text_holds():
    text = written(read(pop("x/y^2 + (1 - 1/x)^2 + abs(x - y)^1.5", "root: sqrt(x + y) >= 1")))
    assert "x/y^2" in text
    assert "(1 - 1/x)^2" in text
    assert "(abs(x - y)^(3/2))" in text
    assert "root: sqrt(x + y) >= 1" in text


def test_a_stored_relaxation_keeps_the_written_form(tmp_path):
    stated = problem(tmp_path, pop("x/3 + 4/(3x)", "0.5 <= x <= 10", "variables x"))
    rg.write(rg.compile(stated, order=2), tmp_path / "r.h5")
    stored = internal.read_relaxation(tmp_path / "r.h5")
    assert written(stored.model) == written(stated._model)
    assert rg.solve(rg.Relaxation(stored)).point == pytest.approx({"x": 2}, abs=1e-4)


def test_a_certificate_of_a_lifted_problem_verifies(tmp_path):
    text = pop("x + 4/x - sqrt(y) + abs(y - 2)", "0.5 <= x <= 10\n1 <= y <= 3")
    rg.certify(rg.solve(problem(tmp_path, text), order=2), tmp_path / "proof.json")
    verdict = rg.verify(problem(tmp_path, text), tmp_path / "proof.json")
    assert 4 - math.sqrt(2) - 1e-3 < verdict.bound <= 4 - math.sqrt(2)


def test_integers_are_declared_and_written_back():
    model = read(pop("x + m", "0 <= m <= 30", "variables x\ninteger m n1..n3\nIntegers:\n  k"))
    assert model.integers.tolist() == [2, 3, 4, 5, 6]
    assert written(model).startswith("variables x\ninteger m n1..n3 k\n")


@pytest.mark.parametrize(
    "text",
    [
        "variables x integer\nminimize x +\n  integer\nsubject to\n  integer >= 1",
        "variables x\n  integer y\nminimize integer + y",
        "variables\n  integer\nminimize\n  integer\nsubject to\n  integer: integer >= 1",
        "variables x\n  integral y\nminimize integral",
        "variables sqrt abs\nminimize sqrt*abs + 2abs",
    ],
)
def test_new_words_stay_names_where_a_file_uses_them_so(text):
    for model in read_twice(text):
        assert model.integers is None
        assert model.lifting is None
        assert model.alphabet.names[1:] == text.partition("minimize")[0].split()[1:]


@pytest.mark.parametrize("objective", ["x + 4/x", "sqrt(x - y) + x", "(x^3 + 1)^(-2)"])
def test_a_function_that_leaves_its_domain_for_want_of_a_constraint_is_refused(objective, tmp_path):
    path = tmp_path / "free.pop"
    path.write_text(f"variables x y\nminimize {objective}\n")
    with pytest.raises(rg.InputError, match=r"free\.pop:2.*no constraint holds x"):
        rg.read_problem(path)
    path.write_text(f"variables x y\nminimize {objective}\nsubject to\n  x >= 1\n")
    assert rg.read_problem(path)._model.lifting is not None


@pytest.mark.parametrize("objective", ["1/(1 + (x - 1)^2)", "sqrt((x - 1)^2 + y^2)", "abs(x)"])
def test_a_function_that_is_defined_everywhere_needs_no_constraint(objective, tmp_path):
    (tmp_path / "free.pop").write_text(f"variables x y\nminimize {objective}\n")
    assert rg.read_problem(tmp_path / "free.pop")._model.lifting is not None


@pytest.mark.parametrize("fixing", ["2 <= x <= 2", "3*x = 6", "2 <= x <= 2.000000001"])
@pytest.mark.parametrize(
    ("function", "value"), [("sqrt(1 + x^2)", 5**0.5), ("7/(x^3 + 0.123456789)", 7 / 8.123456789)]
)
def test_a_function_of_a_fixed_variable_acts_as_its_value(tmp_path, fixing, function, value):
    # c·z·w is at least -c·|w|, and w² - c·|w| is least at |w| = c/2.
    text = pop(f"{function}*z*w + w^2", f"{fixing}\n-1 <= z <= 1\n-2 <= w <= 2", "variables x z w")
    result = rg.solve(problem(tmp_path, text))
    assert result.status == "solved"
    assert result.bound == pytest.approx(-(value**2) / 4, abs=1e-4)
