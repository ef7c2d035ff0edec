"""The verifier on spins, fermions, unitaries and general operators: its arithmetic, proofs and forgeries."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from operator_models import matrices_of, product, value

import relaxgen as rg
from relaxgen.algebra.exact import gaussian
from relaxgen.formats.containers.certificate import read_certificate
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.proof.certificate import Certificate, Limit, Limits, Lowest, Multiple, Proof, Squares, Sum
from relaxgen.proof.ranges import Box
from relaxgen.proof.ring import Budget, Ring
from relaxgen.proof.verifier import verify

SPIN = "paulis X | Y | Z; "
X, Y, Z = (1,), (2,), (3,)
DIMER = (
    "fermions u1 u2 d1 d2; minimize 4*(conj(u1)*u1*conj(d1)*d1 + conj(u2)*u2*conj(d2)*d2)"
    " - conj(u1)*u2 - conj(u2)*u1 - conj(d1)*d2 - conj(d2)*d1; subject to;"
    " state(conj(u1)*u1 + conj(u2)*u2 + conj(d1)*d1 + conj(d2)*d2) = 2"
)
CHAIN = "paulis X1..X6 | Y1..Y6 | Z1..Z6; minimize -X1-X2-X3-X4-X5-X6 - Z1*Z2-Z2*Z3-Z3*Z4-Z4*Z5-Z5*Z6"


def model(text):
    return parse_model(Source("problem.pop", text.replace("; ", "\n")), "pop")


def verdict(text, bound, squares=(), multiples=(), **parts):
    proof = Proof(sum=Sum(squares, multiples), **parts)
    return verify(model(text), Certificate(Fraction(bound), False, [proof]))


def certified(text, folder, **options):
    (folder / "p.pop").write_text(text.replace("; ", "\n"))
    problem = rg.read_problem(folder / "p.pop")
    result = rg.solve(problem, local=False, **options)
    return problem, rg.certify(result, folder / "c.json") and read_certificate(folder / "c.json")


def random_word(rng, alphabet, longest):
    return tuple(rng.integers(1, len(alphabet), rng.integers(longest + 1)).tolist())


@pytest.mark.parametrize(
    "declared",
    [
        "paulis X1 X2 X3 | Y1 Y2 Y3 | Z1 Z2 Z3",
        "fermions a b c",
        "fermions a; variables x; paulis X | Y | Z; binary p; fermions b; complex z",
        "unitaries U V; nonhermitian T; operators A",
    ],
)
def test_products_are_those_of_matrices_and_equal_ones_are_written_alike(declared):
    alphabet, rng = model(f"{declared}; minimize 0").alphabet, np.random.default_rng(1)
    ring, matrices = Ring(alphabet, Budget(math.inf)), matrices_of(alphabet, rng)
    for _ in range(200):
        a, b, c = ({random_word(rng, alphabet, 3): 1} for _ in range(3))
        found = ring.multiply(ring.multiply(a, b), c)
        expected = product(matrices, sum((*a, *b, *c), ()))
        assert np.allclose(value(matrices, found), expected)
        assert np.allclose(value(matrices, ring.plus_adjoint({}, found)), expected.conj().T)
        assert found == ring.multiply(a, ring.multiply(b, c))


def test_unitaries_cancel_across_those_that_they_commute_with():
    ring = Ring(model("unitaries U V W; commute U | V; minimize 0").alphabet, Budget(math.inf))
    assert ring.word((1, 3, 2)) == (3,) and ring.word((1, 5, 2)) == (1, 5, 2)


@pytest.mark.parametrize("declared", ["nonhermitian S T", "fermions a b", "unitaries U; nonhermitian T"])
def test_a_box_bounds_the_spectrum(declared):
    alphabet, rng = model(f"{declared}; minimize 0").alphabet, np.random.default_rng(2)
    for _ in range(100):
        box, matrices = Box(Ring(alphabet, Budget(math.inf))), matrices_of(alphabet, rng)
        for letter in alphabet.variables.tolist():
            box.clip(letter, 1, Fraction(np.linalg.norm(matrices[letter], 2) + 1e-9))
        words = [(2, 1), (1, 2), (2, 1, 2, 1), random_word(rng, alphabet, 3)]
        polynomial = {w: gaussian(*rng.integers(-3, 4, 2).tolist()) for w in words if rng.random() < 0.6}
        matrix = value(matrices, polynomial)
        assert np.linalg.eigvalsh(matrix + matrix.conj().T)[-1] / 2 <= box.maximum(polynomial) + 1e-9


def test_an_isometry_need_not_be_onto():
    # The shift has T*T = 1, but TT* has a kernel.
    text = "nonhermitian T; minimize {}; subject to; conj(T)*T = 1"
    ranges = [Limits(1, -1, [Limit(1, 1, 1)])]
    assert verdict(text.format("-T*conj(T)"), -1, ranges=ranges)
    assert not verdict(text.format("T*conj(T)"), Fraction(1, 2), ranges=ranges)
    box = Box(Ring(model(text.format(0)).alphabet, Budget(math.inf)))
    box.clip(1, -1, -1)
    assert box.maximum({(2, 1): -1}) == -1 and box.maximum({(1, 2): -1}) == 0


def test_an_equality_of_the_state_is_multiplied_from_the_left_alone():
    # X(Z − 1) has the Hermitian part −X, so X has the expectation 0.
    text, once = SPIN + "minimize X; subject to; state(Z) = 1", [Multiple(1, -1, X, ())]
    assert verdict(text, 0, multiples=once) and not verdict(text, Fraction(1, 10**9), multiples=once)
    # X(Z − 1)X = −Z − 1 would turn 0 ≥ 2 into a theorem.
    text = SPIN + "minimize 0; subject to; state(Z) = 1"
    forged = [Multiple(1, 1, X, X), Multiple(1, 1, (), ())]
    assert "another kind" in verdict(text, 2, multiples=forged).reason
    assert "another kind" in verdict(text, -5, steps=[Sum([], once)]).reason


def test_a_ground_state_is_assumed_only_where_it_is_the_best_state():
    # X[Z, X] + [X, Z]X = −4Z is not negative in a ground state of Z, which refutes the expectation 1.
    excite = [Squares(2, Fraction(1, 4), [X], [[1]], [0])]
    for constraint, reason in [("state(Z) = 1", "outside its sector"), ("expect(Z) = 1", "need not be one")]:
        text, multiples = f"{SPIN}minimize Z; subject to; {constraint}", [Multiple(1, 2, (), ())]
        assert reason in verdict(text, 2, excite, multiples, steps=[Lowest()]).reason
    # The best state in a sector that H does not keep is no eigenvector: [X, Y] = 2iZ has the value 2i.
    text, forged = f"{SPIN}minimize X; subject to; state(Z) = 1", [Multiple(2, gaussian(0, 1), (), Y)]
    assert "outside its sector" in verdict(text, -9, multiples=forged, steps=[Lowest()]).reason
    assert (
        "need not be one" in verdict("unitaries U; minimize trace(U + conj(U))", -9, steps=[Lowest()]).reason
    )
    # The conditions hold for an expectation, and not for an operator.
    steps = [Lowest(), Sum([excite[0]._replace(fact=1)], [])]
    assert "another kind" in verdict(SPIN + "minimize Z", -9, steps=steps).reason


@pytest.mark.parametrize(
    ("text", "options", "optimum"),
    [
        (SPIN + "minimize X + 2Y - 2j*X*Y", {}, -3),
        (SPIN + "minimize X; subject to; expect(Z) >= 0.6", {}, -0.8),
        (DIMER, {}, 2 - 8**0.5),
        (DIMER, {"ground_state": True, "symmetry": True}, 2 - 8**0.5),
        ("nonhermitian T; minimize T + conj(T); subject to; T*conj(T) <= 9", {}, -6),
        ("nonhermitian T; minimize T + conj(T) + conj(T)*T", {}, -1),
        ("unitaries U V; maximize U + conj(U) + V + conj(V); subject to; U*V = -V*U", {"order": 2}, 8**0.5),
        ("unitaries U V; maximize trace(U*V + conj(V)*conj(U) + U + conj(U) - V - conj(V))", {}, 3),
    ],
)
def test_a_certificate_proves_the_optimum_and_no_more(text, options, optimum, tmp_path):
    problem, certificate = certified(text, tmp_path, **options)
    sense = -1 if certificate.upper else 1
    assert verify(problem._model, certificate) and 0 <= sense * (optimum - certificate.bound) < 1e-5
    assert not verify(problem._model, replace(certificate, bound=Fraction(optimum + sense * 1e-9)))


def test_a_certificate_fails_for_another_algebra_or_sector(tmp_path):
    _, certificate = certified(DIMER, tmp_path)
    for changed in (("fermions", "unitaries"), ("= 2", "= 1"), ("state(", "expect(")):
        assert not verify(model(DIMER.replace(*changed)), certificate)
    assert "bosons" in verify(model(DIMER.replace("fermions", "bosons")), certificate).reason


def test_a_certificate_uses_the_optimality_conditions(tmp_path):
    options = {"order": 2, "cs": "none", "ts": "none", "basis": "connected", "symmetry": True}
    plain = certified(CHAIN, tmp_path, **options)[1].bound
    problem, certificate = certified(CHAIN, tmp_path, ground_state=True, **options)
    assert plain + 1e-3 < certificate.bound <= 1 - 1 / math.sin(math.pi / 26)
    (proof,) = certificate.nodes
    assert verify(problem._model, certificate)
    assert not verify(problem._model, replace(certificate, nodes=[replace(proof, steps=[])]))
    assert not verify(model(CHAIN + "; subject to; expect(X1) >= -2"), certificate)


def test_a_bound_on_ground_states_alone_gets_no_certificate(tmp_path):
    text = SPIN + "minimize X; subject to; energy: expect(Z) <= 0"
    assert certified(text, tmp_path, order=2, ground_state=True, hamiltonian="energy")[1] is None
