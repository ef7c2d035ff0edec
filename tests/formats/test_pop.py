"""The .pop reader and writer."""

import io
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from needs import package

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.arithmetic import result
from relaxgen.algebra.exact import Gaussian, gaussian
from relaxgen.algebra.model import Condition, Model, Relation
from relaxgen.errors import InputError, LimitError
from relaxgen.formats.problems.expressions.parser import Parser
from relaxgen.formats.problems.expressions.tokens import Tokens
from relaxgen.formats.problems.pop import reader as pop
from relaxgen.formats.problems.pop.declarations import declare, find_sections
from relaxgen.formats.problems.pop.writer import spell_number, write_pop
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.support.limits import override_limits

HALF = Fraction(1, 2)
X, Y, XX, XY, YY = (1,), (2,), (1, 1), (1, 2), (2, 2)


def read(text):
    return parse_model(Source("p.pop", text), "pop")


def written(model):
    write_pop(model, file := io.StringIO())
    return file.getvalue()


def objective(expression, declarations="variables x y"):
    return read(f"{declarations}\nminimize {expression}").polynomials.expansions()[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 - 2^2", {XX: -1, (): -4}),
        ("0.1x + 1e-1 y", {X: Fraction(1, 10), Y: Fraction(1, 10)}),
        ("3(x - 1)^2", {XX: 3, X: -6, (): 3}),
        ("1/2x + y/2/2", {X: HALF, Y: HALF / 2}),
        ("2^3^2*x", {X: 512}),
        ("2^-1*x + x*-y - - -y", {X: HALF, XY: -1, Y: -1}),
        ("−2·x² + 3²×y**2.0", {XX: -2, YY: 9}),
        ("[x + y]*{x - y}", {XX: 1, YY: -1}),
        ("0.1x + 0.2x - 0.3x + 0*y + x^0", {(): 1}),
        ("x +\n\n  # between\n  y\n  - 1", {X: 1, Y: 1, (): -1}),
        ("1e400*x/1e399 + 10^-300*y", {X: 10, Y: Fraction(1, 10**300)}),
        ("0." + "3" * 1000 + "x", {X: Fraction(10**1000 // 3, 10**1000)}),
    ],
)
def test_expressions(text, expected):
    assert objective(text) == expected


def test_complex_variables():
    z, conj_z, w, conj_w = 1, 2, 3, 4
    assert objective("real(z*conj(w))", "complex z w") == {(z, conj_w): HALF, (conj_z, w): HALF}
    assert objective("imag(z)", "complex z") == {(z,): Gaussian(0, -HALF), (conj_z,): Gaussian(0, HALF)}
    assert objective("conj(2j*z) + z/1j", "complex z") == {(conj_z,): Gaussian(0, -2), (z,): Gaussian(0, -1)}


def test_operators_keep_their_order_after_commuting_letters():
    declarations = "operators A B\nvariables t"
    assert objective("B*t*A + A*t*B + 2*B*t*A", declarations) == {(3, 2, 1): 3, (3, 1, 2): 1}
    assert objective("conj(1j*A*A*B)", declarations) == {(2, 1, 1): Gaussian(0, -1)}


def test_declarations():
    model = read(
        "VARIABLES x9..x11, α\n  t\nBinary b08..b10\nspin s1..2\ncomplex z\n"
        "projectors P\ninvolutions A1..A2\ncommute A1..A2 | P\nMaximise t"
    )
    names = "x9 x10 x11 α t b08 b09 b10 s1 s2 z conj(z) P A1 A2"
    assert model.alphabet.names[1:] == names.split()
    assert model.alphabet.kinds[1:].tolist() == [0, 0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 4, 7, 8, 8]
    assert model.alphabet.commuting == (((14, 15), (13,)),)
    assert model.maximize


def test_constraints():
    model = read(
        "variables x y\nminimize x s.t. x == y\n  box: -1 <= x <= 2\n  x +\n y ≥ 1\n  (x\n  - y) =\n 2\n"
        "m:\n psd [[1, x],\n  [x, y]]\n  expect(x) >= 2expect(y)"
    )
    assert model.polynomials.expansions()[1:] == [
        *({X: 1, Y: -1}, {X: 1, (): 1}, {X: -1, (): 2}, {X: 1, Y: 1, (): -1}, {X: 1, Y: -1, (): -2}),
        *({(): 1}, {X: 1}, {X: 1}, {Y: 1}, {X: 1, Y: -2}),
    ]
    assert model.relations.tolist() == [1, 0, 0, 0, 1, 0, Relation.EXPECT_NONNEGATIVE]
    assert model.sizes.tolist() == [1, 1, 1, 1, 1, 2, 1]
    assert model.names == ["", "box", "box", "", "", "m", ""]
    assert [model.locate(k).line for k in range(-1, 7)] == [2, 2, 3, 3, 4, 6, 10, 12]


def test_a_closing_bracket_may_start_a_line():
    model = read("variables x y\nminimize x\nsubject to\npsd [\n [1, x],\n [x, y],\n]\n(\n x\n) >= 0")
    assert model.polynomials.expansions()[1:] == [{(): 1}, {X: 1}, {X: 1}, {Y: 1}, {X: 1}]


def test_traces():
    model = read("operators A B\nminimize 2trace(A*B) - trace(A) + 1\nsubject to\ntrace(B) = 0.5")
    assert model.trace
    assert model.polynomials.expansions() == [{XY: 2, X: -1, (): 1}, {Y: 1, (): -HALF}]
    assert model.relations.tolist() == [Relation.EXPECT_ZERO]


def test_a_declared_name_or_a_label_may_be_a_keyword():
    model = read("variables spin trace\nminimize trace\nsubject to\nspin >= 0\nbinary: spin^2 = spin")
    assert model.polynomials.expansions() == [{Y: 1}, {X: 1}, {XX: 1, X: -1}]
    assert model.names == ["", "binary"]


@pytest.mark.parametrize(("numeral", "name"), [("2e-1", "e"), ("2e+3", "e"), ("2.5E+3", "E"), ("2e3", "e3")])
def test_a_number_that_could_hold_a_variable_is_refused(numeral, name):
    with pytest.raises(InputError, match=r"p.pop:2:10: .* is ambiguous; write 2(\.5)?\*"):
        objective(numeral, f"variables {name}")
    assert objective(numeral, "variables x") == {(): Fraction(numeral)}


def test_a_place_far_into_a_long_file():
    model = read("variables x\nminimize x\nsubject to\n" + "x >= 0  # a comment\n\n" * 30_000 + "  x <= 1")
    assert str(model.locate(30_000)) == "p.pop:60004:3"


def random_sum(rng, names, depth, extras=()):
    def factor():
        if depth and rng.random() < 0.3:
            function = rng.choice(["", *extras])
            return f"{function}({random_sum(rng, names, depth - 1, extras)}){rng.choice(['', '^2'])}"
        return rng.choice(names) + rng.choice(["", "", "^2"])

    def summand():
        number = rng.choice(["", "", "2*", "0.25*", "7/3*", "2^2*", "0*", "-3*"])
        return number + "*".join(factor() for _ in range(rng.randint(1, 2)))

    return "".join(rng.choice([" + ", " - "]) + summand() for _ in range(rng.randint(1, 3)))


@pytest.mark.parametrize("seed", range(10))
def test_real_expressions_agree_with_sympy(seed):
    sympy, rng = package("sympy"), random.Random(seed)
    text = "".join(random_sum(rng, "xyz", 2) for _ in range(6))
    reference = sympy.poly(sympy.sympify(text, rational=True), *sympy.symbols("x y z"))
    expected = {(1,) * a + (2,) * b + (3,) * c: Fraction(v.p, v.q) for (a, b, c), v in reference.terms()}
    assert objective(text, "variables x y z") == expected


@pytest.mark.parametrize("seed", range(10))
def test_copying_shapes_agrees_with_parsing_the_whole_sum(seed):
    rng, names = random.Random(seed), ["A", "B", "x", "y", "z", "w"]
    parts = [random_sum(rng, names, 1, ("conj", "real", "imag")) for _ in range(120)]
    text = (
        f"operators A B\nvariables x y\ncomplex z w\nminimize {''.join(parts[:60])} - ({''.join(parts[60:])})"
    )
    tokens = Tokens(Source("p", text), pop.LEXICON)
    sections = find_sections(tokens)
    parser = Parser(tokens, pop.GRAMMAR, *declare(tokens, sections, pop.GRAMMAR.functions))
    whole = parser.parse(sections[-1].first, sections[-1].last)
    parser.arithmetic.finish()
    terms = read(text).polynomials
    assert terms.expansions() == [result(whole)]
    assert np.allclose(terms.values, terms.coefficients.exact().astype(complex), rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "line",
    [
        "# <= #*(x - #*y)^2 <= #",
        "x/(# + #) + # = #/7y",
        "(#*x + #*x + #*x + #)^4 >= x^(#*0 + 2)",
        "psd [[#, conj(#*1j*z)], [#*A*x*B, #²]]",
    ],
)
def test_lines_that_differ_in_numbers_read_as_each_does_alone(line):
    rng, head = random.Random(0), "variables x y\ncomplex z\noperators A B\nminimize x\nsubject to\n"
    numbers = ["1", "2", "0.1", "0.3", "2.5e+3", "1e-40"]
    lines = ["".join(rng.choice(numbers) if c == "#" else c for c in line) for _ in range(15)]
    alone = [entry for text in lines for entry in read(head + text).polynomials.expansions()[1:]]
    assert read(head + "\n".join(lines)).polynomials.expansions()[1:] == alone


NINE = "(" + " + ".join(f"x{k}" for k in range(1, 10)) + ")"


@pytest.mark.parametrize(
    ("expression", "name"),
    [
        ("x1^9^9^9", "digits"),
        ("x1^9^9", "exponent"),
        ("1e999999999", "digits"),
        ("1e" + "9" * 5000, "digits"),
        ("7" * 5000, "digits"),
        ("(((1.1^90)^90)^90)^90", "digits"),
        ("*".join(["1.1"] * 10_000), "digits"),
        ("*".join(["x1"] * 10_000), "exponent"),
        ("(" * 20 + "x1" + ")^2" * 20, "exponent"),
        ("(" * 6 + NINE + ")^2" * 6, "terms"),
        (NINE + "^200", "terms"),
        ("*".join(f"(x{k} + 1)" for k in range(1, 60)), "terms"),
        (" + ".join(f"({NINE} + {k})^13" for k in range(100)), "terms"),
        (" + ".join([NINE + "^12"] * 1000), "terms"),
        ("(" * 50_000 + "x1" + ")" * 50_000, "nesting"),
    ],
    ids=lambda value: value[:20],
)
def test_limits_stop_work_before_it_starts(expression, name):
    with pytest.raises(LimitError, match=rf"p.pop:2:\d+: .*--limit {name}=N"):
        objective(expression, "variables x1..x60")


def test_limits_can_be_raised():
    with override_limits(nesting=5000, exponent=300):
        assert objective("(" * 3000 + "x^300" + ")" * 3000) == {X * 300: 1}


def test_high_powers_in_few_variables_are_within_the_limits():
    assert objective("(1 + x + x^2)^100")[X] == 100
    assert objective("*".join(f"(x - {k})" for k in range(1, 61)))[X * 59] == -1830


@pytest.mark.parametrize(
    ("value", "text"),
    [(Fraction(1, 10), "0.1"), (Fraction(-2, 3), "-2/3"), (10**20, "1e+20"), (Fraction(3, 10**9), "3e-9")],
)
def test_spelling_of_numbers(value, text):
    assert spell_number(value) == text


def test_writer_is_readable():
    text = (
        "variables x1..x3\nbinary b\n\nmaximize x1^2*b - 1/3*x2 + 0.5\n\nsubject to\n"
        "  box: -1 <= x1 <= 2\n  x2 + x3 <= 4\n  x3 = 1\n  psd [[1, x1], [x1, b]]\n"
    )
    assert written(read(text)) == text


RATIONALS = st.one_of(
    st.integers(-9, 9),
    st.fractions(-100, 100, max_denominator=1000),
    st.floats(-1e30, 1e30).filter(lambda x: abs(x) > 1e-30).map(Fraction),
)
NUMBERS = st.one_of(RATIONALS, st.builds(gaussian, RATIONALS, RATIONALS)).filter(bool)
NAMES = st.one_of(
    st.text(max_size=4),
    st.sampled_from(
        ["x1", "x2", "x3", "x03", "e1", "j", "min", "Spin", "conj", "subject", "to", "x#1", "x_1"]
    ),
)


@st.composite
def models(draw):
    names, kinds = [], []
    for kind in draw(st.lists(st.sampled_from([0, 0, 1, 2, 3, 6, 7, 8]), min_size=1, max_size=6)):
        names += [draw(NAMES)] * (1 + (kind == Kind.COMPLEX))
        kinds += [kind, Kind.CONJUGATE] if kind == Kind.COMPLEX else [kind]
    operators = [letter for letter, kind in enumerate(kinds, 1) if kind >= Kind.OPERATOR]
    commuting = [(tuple(operators[:1]), tuple(operators[1:]))] * (len(operators) > 1)
    words = st.lists(st.integers(1, len(names)), max_size=3).map(
        lambda word: tuple(sorted(word, key=lambda letter: 99 if letter in operators else letter))
    )
    polynomials = st.dictionaries(words, NUMBERS, max_size=4)
    conditions = st.one_of(
        st.builds(Condition, st.tuples(polynomials), st.sampled_from(list(Relation)[:4]), NAMES),
        st.builds(Condition, st.tuples(*[polynomials] * 4), st.just(Relation.NONNEGATIVE), NAMES),
    )
    return Model.of(
        Alphabet.of(names, kinds, commuting),
        draw(polynomials),
        draw(st.lists(conditions, max_size=3)),
        maximize=draw(st.booleans()),
        trace=bool(operators) and draw(st.booleans()),
    )


@pytest.mark.filterwarnings("ignore::relaxgen.errors.RelaxgenWarning")
@settings(derandomize=True, deadline=None, max_examples=60)
@given(models())
def test_any_model_reads_back_exactly(model):
    back = read(written(model))
    assert back.polynomials.expansions() == model.polynomials.expansions()
    for field in ("relations", "sizes", "maximize", "trace"):
        assert np.array_equal(getattr(back, field), getattr(model, field))
    assert np.array_equal(back.alphabet.kinds, model.alphabet.kinds)
    assert back.alphabet.commuting == model.alphabet.commuting
