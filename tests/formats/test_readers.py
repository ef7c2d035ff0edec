"""The GAMS, PIP, POEMA, QPLIB and max-cut readers, and every reader's errors."""

import io
import itertools
import json
import math
import tomllib
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from needs import FIXTURES, shared

from relaxgen.algebra.alphabet import Kind
from relaxgen.errors import InputError, LimitError, RelaxgenWarning
from relaxgen.formats.problems.pop.writer import write_pop
from relaxgen.formats.problems.registry import parse_model, read_model
from relaxgen.formats.text.source import Source

MALFORMED = FIXTURES / "malformed"
ERRORS = tomllib.loads((MALFORMED / "errors.toml").read_text())
SOLVE = "Model m / all /;\nSolve m using MINLP minimizing z;\n"


def read(text, format="pop"):
    return parse_model(Source("p", text), format)


def assert_same(model, other):
    other = read(other) if isinstance(other, str) else other
    assert model.polynomials.expansions() == other.polynomials.expansions()
    assert model.relations.tolist() == other.relations.tolist()
    assert model.alphabet.kinds.tolist() == other.alphabet.kinds.tolist()
    assert np.array_equal(model.integers, other.integers)
    assert model.maximize == other.maximize


def through_pop(model):
    write_pop(model, file := io.StringIO())
    return read(file.getvalue())


@pytest.mark.parametrize("name", sorted({*ERRORS, *(p.name for p in MALFORMED.iterdir())} - {"errors.toml"}))
def test_malformed_files(name):
    place, words = ERRORS[name]
    with pytest.raises(InputError) as caught:
        read_model(MALFORMED / name)
    assert str(caught.value.place) == f"{MALFORMED / name}:{place}"
    assert words in caught.value.cause


@pytest.mark.parametrize("suffix", ["gms", "pip", "json", "qplib"])
def test_one_problem_in_every_format(suffix):
    model = read_model(FIXTURES / f"problems/tank.{suffix}")
    assert_same(model, read_model(FIXTURES / "problems/tank.pop"))
    assert all(model.locate(k).line for k in range(-1, 5))
    if suffix in ("gms", "qplib"):
        assert model.start[1] == 0.5
        assert model.names[:2] == ["disc", "line"]


def test_gams_keeps_the_bounds_of_a_substituted_objective():
    text = "Variables z, x; Equations e; e.. sqr(x) - 2*z =E= 4; z.lo = -1; z.up = 5; x.l = 3;\n"
    model = read(text + SOLVE, "gams")
    assert_same(model, "variables x\nminimize x^2/2 - 2\nsubject to\n-1 <= x^2/2 - 2 <= 5")
    assert model.start[1:].tolist() == [3]


@pytest.mark.parametrize(
    ("equations", "constraints"),
    [
        ("e.. z =G= x*x; f.. x =L= 1;", "z >= x^2\nx <= 1"),
        ("e.. z =E= x*x; f.. z*x =L= 1;", "z = x^2\nz*x <= 1"),
        ("e.. z*x =E= 1; f.. x =N= 1;", "z*x = 1"),
    ],
)
def test_gams_keeps_an_objective_variable_that_no_single_equality_defines(equations, constraints):
    model = read(f"Variables x, z; Equations e, f; {equations}\n{SOLVE}", "gams")
    assert_same(model, f"variables x z\nminimize z\nsubject to\n{constraints}")


def test_gams_as_people_write_it():
    text = """$onText
Variables nonsense;
$offText
Variables
   x   'length; in metres'
   y   width of the tank's base
   z
Negative Variables y
Equations
   used, unused  "left out";
used..   z =e= 2**3**2*x
 * y + sqrt(4);
unused.. x =g= 7;
x.fx = 1/4; y.lo = -inf; used.m = 1;
Model m 'the model' / used /;
option nlp = conopt;
solve m maximizing z using nlp;
display x.l;
"""
    assert_same(read(text, "gams"), "variables x y\nmaximize 64x*y + 2\nsubject to\nx = 0.25\ny <= 0")


def test_gams_integers():
    text = "Variables z; Binary Variable b,c; Integer Variable i,j; c.fx=1; i.lo=0.5; i.up=3; j.up=1;\n"
    expected = "variables z\nbinary b\nvariables c\ninteger i\nbinary k\nminimize z\nsubject to\n"
    assert_same(read(text + SOLVE, "gams"), expected + "c = 1\n1 <= i <= 3")
    relaxed = read(text + SOLVE.replace("MINLP", "RMINLP"), "gams")
    assert not relaxed.alphabet.are(Kind.BINARY).any()
    model = read(f"Integer Variable z; z.up = 200;\n{SOLVE}", "gams")
    assert_same(model, "integer z\nminimize z\nsubject to\n0 <= z <= 200")


def test_pip_and_lp_spellings():
    text = """MAXIMIZE
 3 x#1^2 y(1,2) + [ 2 b * st ]/2 - 2e1w
s.t.
 x#1 + -2 b
   > -1
 end: w =< 1e30
 st + w = +2
Bounds
 y(1,2) free
 -inf <= w <= 4
 2 >= st
Generals
 st
Binaries
 b
END
"""
    model = read(text, "pip")
    assert model.alphabet.names[1:] == ["x#1", "y(1,2)", "b", "st", "w"]
    assert_same(
        model,
        "variables x y\nbinary b\ninteger s\nvariables w\nmaximize 3x^2*y + b*s - 20w\nsubject to\n"
        "x - 2b >= -1\ns + w = 2\nx >= 0\n0 <= s <= 2\nw <= 4",
    )


def test_pip_warns_of_likely_slips():
    with pytest.warns(RelaxgenWarning, match="default lower bound"):
        read("Minimize\n x\nBounds\n x <= -1\nEnd", "pip")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("QBN\nmaximize\n2\n1\n2 1 3\n1\n0\n0\n1e30", "binary x y\nmaximize 1.5x*y + x + y"),
        (
            "LMB\nminimize\n2\n0\n1\n1 1D1\n0\nInf\n0\n0\n1\n1\n1 Inf\n0\n1\n2 1",
            "variables x\nbinary y\nminimize 10x\nsubject to\nx >= 0",
        ),
        (
            "LIL\nminimize\n1\n1 rows\n1\n0\n0\n1\n1 1 2\n1e9\n1\n0\n5\n0\n0\n0\n2\n0",
            "integer x\nminimize x\nsubject to\n1 <= 2x <= 5\n0 <= x <= 2",
        ),
    ],
)
def test_qplib_type_letters_choose_the_sections(text, expected):
    assert_same(read(f"! a comment\nname\n{text}", "qplib"), expected)


def test_maxcut_objective_is_the_weight_of_the_cut():
    model = read_model(FIXTURES / "problems/kite.maxcut")
    edges = [(1, 2, 1), (2, 3, 2.5), (3, 4, 1), (4, 1, -1), (1, 3, 0.1)]
    for spins in itertools.product([1], *[(-1, 1)] * 4):
        cut = sum(weight for i, j, weight in edges if spins[i] != spins[j])
        assert model.polynomials.evaluate(np.array(spins))[0] == pytest.approx(cut)
    assert_same(read("# no weights\n2 3\n1 2\n2 1\n2 2", "maxcut"), "spin a b\nmaximize 1 - a*b")
    assert_same(read("2 1\n1 2 # the 1 edge", "maxcut"), "spin a b\nmaximize 1/2 - a*b/2")


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("maxcut", "99999999999 1\n1 2 1"),
        ("maxcut", "2 99999999999\n1 2 1"),
        ("maxcut", "2 1\n1 2 1e999999999"),
        ("qplib", "name\nQCL\nminimize\n99999999999\n"),
        ("qplib", "name\nQCL\nminimize\n2\n99999999999\n"),
        ("qplib", "name\nQCL\nminimize\n2\n1\n" + "9" * 5000),
        ("poema", "[" * 100_000),
        ("poema", '{"type": "polynomial", "nvar": 99999999999}'),
        ("poema", '{"nvar": ' + "9" * 5000 + "}"),
        ("pip", "Minimize\n x^999999999\nEnd"),
        ("gams", f"Variables z; Equations e; e.. power(z, 9**9) =E= 1;\n{SOLVE}"),
    ],
    ids=lambda value: value[:20],
)
def test_sizes_past_a_limit(format, text):
    with pytest.raises(InputError, match=r"p:\d+:\d+: .*limit"):
        read(text, format)


def test_poema_as_other_programs_write_it():
    terms = '[[{"num": 1, "den": 3}, [2.0], [1.0]], ["0.5", [1]]]'
    text = f"""{{"type": ["Polynomial"], "nvar": 1.0,
        "objective": {{"set": "Sup", "polynomial": {{"terms": {terms}}}}},
        "constraints": [{{"set": "[-Inf, 2]", "polynomial": {{"terms": [[1, [1]]]}}}}]}}"""
    assert_same(read(text, "poema"), "variables x\nmaximize x^2/3 + x/2\nsubject to\nx <= 2")


def test_poema_degree_limit():
    objective = {"set": "inf", "polynomial": {"terms": [[1, [10**12]]]}}
    with pytest.raises(LimitError, match="exponent"):
        read(json.dumps({"type": "polynomial", "nvar": 1, "objective": objective}), "poema")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(-9999, 9999), st.integers(0, 3), st.integers(0, 3)), min_size=1))
def test_random_polynomials_read_alike_in_every_format(terms):
    expected = {}
    for hundredths, a, b in terms:
        word = (1,) * a + (2,) * b
        expected[word] = expected.get(word, 0) + Fraction(hundredths, 100)
    gams = "".join(f"{c / 100:+}*x**{a}*power(y, {b})\n" for c, a, b in terms)
    pip = "".join(f"{c / 100:+} x^{a} y^{b}\n" for c, a, b in terms)
    objective = {"set": "inf", "polynomial": {"terms": [[c / 100, [a, b]] for c, a, b in terms]}}
    for format, text in {
        "gams": f"Variables x, y, z; Equation e; e.. z =E= {gams};{SOLVE}",
        "pip": f"Minimize\n{pip}End",
        "poema": json.dumps({"type": "polynomial", "nvar": 2, "objective": objective}),
    }.items():
        model = read(text, format)
        assert model.polynomials.expansions()[0] == {word: c for word, c in expected.items() if c}
        assert_same(through_pop(model), model)


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [  # Published minimisers and minima, from GLOBALLib and MINLPLib.
        ("ex2_1_1", [1, 1, 0, 1, 0], -17),
        ("ex2_1_2", [0, 1, 0, 1, 1, 20], -213),
        ("rbrock", [1, 1], 0),
        ("st_e13", [1, 0.5], 2),
        ("st_e08", [(math.sqrt(6) - math.sqrt(2)) / 8, (math.sqrt(6) + math.sqrt(2)) / 8], 0.7417820),
    ],
)
def test_published_minimisers_are_feasible(name, point, value):
    model = read_model(shared(f"data/gams/{name}.gms"))
    values = model.polynomials.evaluate(np.array([1.0, *point]))
    assert values[0] == pytest.approx(value, abs=1e-6)
    assert values[1:].min() > -1e-12


@pytest.mark.filterwarnings("ignore::relaxgen.errors.RelaxgenWarning")
@pytest.mark.parametrize("pattern", ["gams/*.gms", "pip/*", "qplib/*", "maxcut/*", "pglib/*case14*"])
def test_public_files_convert_to_pop(pattern):
    paths = [path for path in shared("data").glob(pattern) if path.stem != "ex8_1_1"]  # It has a cosine.
    assert paths
    for path in paths:
        model = read_model(path, "maxcut" if "maxcut" in pattern else None)
        assert_same(through_pop(model), model)
