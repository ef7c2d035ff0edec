"""The verifier and the certificate format: proofs written out here, forgeries and damaged files."""

import ast
import copy
import json
import math
import random
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from needs import FIXTURES, ROOT

from relaxgen.algebra.exact import Gaussian
from relaxgen.errors import InputError
from relaxgen.formats.containers.certificate import read_certificate, write_certificate
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.proof.certificate import (
    Adjoint,
    Certificate,
    Limit,
    Limits,
    Multiple,
    Product,
    Proof,
    Squares,
    Squeeze,
    Sum,
)
from relaxgen.proof.ranges import Box
from relaxgen.proof.ring import Budget, Ring
from relaxgen.proof.verifier import verify

STORED = FIXTURES / "stored" / "certified-v1.json"
PROBLEM = (FIXTURES / "stored" / "certified.pop").read_text()
MINIMUM = 99 - math.sqrt(2)


def model(text):
    return parse_model(Source("problem.pop", text.replace("; ", "\n")), "pop")


def square(fact=0, weight=1, basis=((),), vector=(1,), rows=None):
    return Squares(fact, weight, basis, [vector], rows or [0] * len(basis))


def certificate(bound, squares=(), multiples=(), steps=(), ranges=(), substitution=None):
    proof = Proof(substitution=substitution or {}, steps=steps, ranges=ranges, sum=Sum(squares, multiples))
    return Certificate(Fraction(bound), False, [proof])


def test_an_identity_proves_its_bound_and_nothing_more():
    # x + 1 = (x + 1)²/2 + (1 − x²)/2
    problem, half = model("variables x; minimize x; subject to; x^2 <= 1"), Fraction(1, 2)
    proof = certificate(-1, [square(0, half, [(), (1,)], [1, 1]), square(1, half)])
    assert verify(problem, proof).verified
    assert not verify(problem, replace(proof, bound=Fraction(-1) + Fraction(1, 10**60)))


def test_the_float_of_a_bound_is_no_stronger():
    tenth = certificate(Fraction(1, 10))
    lower = verify(model("variables x; minimize 0.1"), tenth)
    upper = verify(model("variables x; maximize 0.1"), replace(tenth, upper=True))
    assert lower and upper and lower.bound < Fraction(1, 10) < upper.bound == math.nextafter(lower.bound, 1)
    assert verify(model("variables x; minimize 0"), certificate(-(10**400))).bound == -math.inf


X, Y = (1,), (2,)
FORGERIES = {
    "negative weight": ("variables x; minimize -x^2", certificate(0, [square(0, -1, [X])])),
    "imaginary weight": ("variables x; minimize 0", certificate(0, [square(0, Gaussian(0, 1))])),
    "inexact number": ("variables x; minimize 0", certificate(0, [square(0, 0.0)])),
    "inequality as equality": (
        "variables x; minimize -x; subject to; x >= 0",
        certificate(0, multiples=[Multiple(1, -1, (), ())]),
    ),
    "inequality with the other sign": (
        "variables x; minimize -x; subject to; x >= 0",
        certificate(0, ranges=[Limits(1, -1, [Limit(1, 1, 0)])]),
    ),
    "range too narrow": (
        "variables x; minimize x; subject to; x^2 <= 4",
        certificate(-1, ranges=[Limits(1, 1, [Limit(1, -1, 1)])]),
    ),
    "range that skips a far piece": (
        "variables x; minimize -x; subject to; -(x - 1)*(x - 5)*(x - 6) >= 0",
        certificate(-2, ranges=[Limits(1, 1, [Limit(1, 1, 2)])]),
    ),
    "range beside an unbounded term": (
        "variables x y; minimize x; subject to; x^2 + y <= 1",
        certificate(-1, ranges=[Limits(1, 1, [Limit(1, -1, 1)])]),
    ),
    "range from an expectation": (
        "operators A; minimize A^3; subject to; expect(A^2) <= 1",
        certificate(-1, ranges=[Limits(1, 1, [Limit(1, -1, 1), Limit(1, 1, 1)])]),
    ),
    "localised expectation": (
        "involutions A B; minimize B*A*B; subject to; expect(A) >= 0",
        certificate(0, [square(1, 1, [Y])]),
    ),
    "multiple of an expectation": (
        "involutions A B; minimize B*A*B; subject to; expect(A) = 0",
        certificate(0, multiples=[Multiple(1, 1, Y, Y)]),
    ),
    "expectation made an operator inequality": (
        "involutions A B; minimize B*A*B; subject to; expect(A) >= 0",
        certificate(0, [square(2, 1, [Y])], steps=[Sum([square(1)], [])]),
    ),
    "product of operators": (
        "operators A B; minimize A*B + B*A; subject to; A >= 0; B >= 0",
        certificate(0, [square(3, 2)], steps=[Product(1, 2)]),
    ),
    "bounds that do not meet": (
        "variables x; minimize -x; subject to; 0 <= x <= 1",
        certificate(0, multiples=[Multiple(3, -1, (), ())], steps=[Squeeze(1, 2)]),
    ),
    "adjoint of an inequality": (
        "variables x; minimize -x; subject to; x >= 0",
        certificate(0, multiples=[Multiple(2, -1, (), ())], steps=[Adjoint(1)]),
    ),
    "entry off the diagonal": (
        "variables x; minimize x; subject to; psd [[1, x], [x, 1]]",
        certificate(0, [square(1, rows=[-1])]),
    ),
    "scale of zero": ("variables x; minimize x", certificate(5, substitution={1: (5, 0)})),
    "shifted spin": ("spin s; minimize s", certificate(4, substitution={1: (5, 1)})),
    "rotation without a trace": ("involutions A B; minimize A*B*A - B", certificate(0)),
    "commuting within a group": (
        "involutions A B C; commute A B | C; minimize A*B*A - B",
        certificate(0),
    ),
    "square without the conjugate": ("complex z; minimize real(z^2)", certificate(0, [square(0, 1, [X])])),
    "x² = -x taken for an identity": ("variables x; minimize x; subject to; x^2 = -x", certificate(0)),
    "a later step": ("variables x; minimize x", certificate(0, steps=[Product(1, 1)])),
    "unknown letter": ("variables x; minimize 0", certificate(-1, [square(0, 0, [(2,)])])),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_forgeries_are_rejected(name):
    text, forged = FORGERIES[name]
    verdict = verify(model(text), forged)
    assert not verdict.verified and verdict.reason


def test_explosive_steps_are_cut_short(monkeypatch):
    monkeypatch.setattr("relaxgen.proof.verifier._BASE_WORK", 10**5)
    doubling = [Product(n, n) for n in range(1, 60)]
    for text in ("x + y + z + 1", "x", "x + 3^150"):
        problem = model(f"variables x y z; minimize 0; subject to; {text} >= 0")
        assert any(w in verify(problem, certificate(0, steps=doubling)).reason for w in ("work", "degree"))
    wide = square(0, 1, [X * 400] * 5000, [1] * 5000)
    assert "work" in verify(problem, certificate(0, [wide])).reason


def test_a_stored_certificate_still_verifies(tmp_path):
    stored = read_certificate(STORED)
    verdict = verify(model(PROBLEM), stored)
    assert verdict.verified and MINIMUM - 1e-6 < verdict.bound < MINIMUM
    write_certificate(stored, tmp_path / "again.json")
    assert verify(model(PROBLEM), read_certificate(tmp_path / "again.json")) == verdict


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("minimize", "maximize"),
        ("+ t +", "+ 0.999t +"),
        ("y^2 = 1", "y^2 = 1.001"),
        ("y^2 = 1", "y^2 >= 1"),
        ("100 <=", "99.999 <="),
        ("<= c <= 1", "<= c <= 1.001"),
        ("spin s", "variables s"),
        ("  x^2 + y^2 = 1\n", ""),
    ],
)
def test_a_certificate_fails_on_a_problem_with_a_lower_minimum(old, new):
    assert old in PROBLEM
    assert not verify(model(PROBLEM.replace(old, new)), read_certificate(STORED))


def places(value, path=()):
    children = (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


def test_no_change_to_any_field_proves_a_false_bound(tmp_path):
    problem, document = model(PROBLEM), json.loads(STORED.read_text()) | {"bound": MINIMUM + 1e-9}
    values = [0, 1, -1, 10**30, "-1/3", None, [], [1, 1], "delete"]
    outcomes = set()
    for (*parents, key), value in product(places(document), values):
        changed = holder = copy.deepcopy(document)
        for parent in parents:
            holder = holder[parent]
        holder[key] = value
        if value == "delete":
            del holder[key]
        (tmp_path / "changed.json").write_text(json.dumps(changed))
        try:
            verdict = verify(problem, read_certificate(tmp_path / "changed.json"))
        except InputError:
            outcomes.add("malformed")
        else:
            assert not verdict or (key == "bound" and verdict.bound < MINIMUM)
            outcomes.add(verdict.verified)
    assert outcomes == {"malformed", True, False}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 99', "upgrade relaxgen"),
        ('"version": 1', '"version": 0', "in 'version'"),
        ("relaxgen certificate", "other", "not a certificate"),
        ('"sense": ', '"sense" ', r"bad.json:4:9: this is not a certificate"),
        ('"bound": ', '"bound": "1/0", "was": ', "denominator"),
        ('"bound": ', '"bound": NaN, "was": ', "in 'bound'"),
        ('"bound": ', '"bound": 1e999999999, "was": ', "digits"),
        ('"bound": ', '"bound": "1/2^999999999999", "was": ', "digits"),
        ('"bound": ', f'"bound": {"9" * 5000}, "was": ', "too long"),
        ('"bound": ', f'"bound": {"[" * 100000}', "nested"),
    ],
    ids=range(10),
)
def test_malformed_files_are_refused_by_name(tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(InputError, match=message) as raised:
        read_certificate(tmp_path / "bad.json")
    assert "bad.json" in str(raised.value)


def test_words_have_one_form_that_matrices_agree_with():
    ring = Ring(
        model("involutions A C; projectors B D; commute A B | C D; minimize A").alphabet, Budget(math.inf)
    )
    flip, half = np.diag([1.0, -1.0]), np.array([[0.36, 0.48], [0.48, 0.64]])
    matrices = [None, *(np.kron(*pair) for m in (flip, half) for pair in ((m, np.eye(2)), (np.eye(2), m)))]

    def value(word):
        return np.linalg.multi_dot([np.eye(4), np.eye(4), *(matrices[letter] for letter in word)])

    for word in product(range(1, 5), repeat=5):
        form = ring.word(word)
        assert np.allclose(value(word), value(form))
        assert form == ring.word(tuple(sorted(word, key=lambda letter: letter % 2)))


def test_bounds_within_a_box_are_never_too_low():
    rng = random.Random(0)
    box, finite = Box(Ring(model("variables x y; minimize x").alphabet, Budget(math.inf))), 0
    for _ in range(400):
        ends = [sorted(rng.sample([-math.inf, -9, -2, 0, Fraction(1, 3), 5, math.inf], 2)) for _ in range(2)]
        box.ranges[1:] = map(tuple, ends)
        words = [tuple(sorted(rng.choices(rng.choice([X, Y, X + Y]), k=rng.randrange(5)))) for _ in range(4)]
        polynomial = {word: rng.randint(-9, 9) for word in words}
        if (highest := box.maximum(polynomial)) is not None:
            grids = np.meshgrid(*(np.linspace(float(max(a, -40)), float(min(b, 40)), 60) for a, b in ends))
            values = sum(c * math.prod(grids[x - 1] for x in word) for word, c in polynomial.items())
            assert np.max(values) <= highest + 1e-9
            finite += 1
    assert finite > 100


def test_the_verifier_imports_only_the_problem_and_the_standard_library():
    files = list((ROOT / "relaxgen" / "proof").glob("*.py"))
    allowed = {
        "math",
        "sys",
        "dataclasses",
        "decimal",
        "fractions",
        "operator",
        "functools",
        "itertools",
        "typing",
        "collections",
        "collections.abc",
    }
    allowed |= {f"relaxgen.algebra.{name}" for name in ("alphabet", "exact", "model")}
    # The reader's own exact arithmetic, which it is trusted for when it lifts functions.
    allowed |= {f"relaxgen.algebra.{name}" for name in ("curves", "elementary", "expansion", "intervals")}
    allowed |= {f"relaxgen.proof.{file.stem}" for file in files}
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert "fractions" in imported and imported <= allowed


@pytest.mark.parametrize(
    ("bound", "upper", "shown"),
    [
        (Fraction(2, 3), False, "lower bound 0.6666666666"),
        (Fraction(1, 3), True, "upper bound 0.3333333334"),
        (Fraction(-1, 3), False, "lower bound -0.3333333334"),
        (1 - Fraction(1, 10**30), False, "lower bound 0.9999999999"),
        (Fraction(1, 10**400), True, "upper bound 1e-400"),
        (Fraction(-250), True, "upper bound -250"),
    ],
)
def test_the_repr_of_a_certificate_rounds_its_bound_outwards(bound, upper, shown):
    assert repr(Certificate(bound, upper, [])) == f"<Certificate: {shown}, 0 nodes>"
