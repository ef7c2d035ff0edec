"""Products of Pauli, fermion, boson, unitary and general operators, against explicit matrices."""

from itertools import product as tuples

import numpy as np
import pytest
from operator_models import matrices_of, product, value

import relaxgen as rg
from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.sparsity.bases import standard_monomials
from relaxgen.support.arrays import Ragged

LEVELS = 8
KINDS = {
    "paulis": {"pauli": 3},
    "fermions": {"fermion": 4},
    "one mode": {"fermion": 1},
    "bosons": {"boson": 2},
    "unitaries": {"unitary": 2, "operator": 1},
    "general": {"nonhermitian": 2, "unitary": 1, "real": 1},
    "mixed": {"pauli": 1, "fermion": 2, "boson": 1, "real": 1, "spin": 1, "binary": 1, "complex": 1},
}
each_algebra = pytest.mark.parametrize("kinds", KINDS.values(), ids=KINDS)


def algebra_with(kinds):
    """The names interleave the kinds, so that no kind's letters are adjacent."""
    total = rg.Polynomial()
    for kind, count in kinds.items():
        for k in range(count):
            name = f"v{k}{kind}"
            total += (
                rg.paulis(None, f"{name}x {name}y {name}z")[0]
                if kind == "pauli"
                else rg.variables(name, None, kind)
            )
    return algebra_of(rg.Problem(minimize=total)._model)


def random_words(rng, algebra, count, longest):
    lengths = rng.integers(0, longest + 1, count)
    return [tuple(rng.integers(1, len(algebra.alphabet), length).tolist()) for length in lengths]


def exact_columns(algebra, matrices, degree):
    """The basis states from which no word of this degree reaches the bosons' cut-off."""
    kept = np.ones(len(matrices[0]), bool)
    for a in np.flatnonzero(algebra.alphabet.are(Kind.BOSON)):
        kept &= (matrices[a + 1] @ matrices[a]).diagonal().real < LEVELS - degree - 0.5
    assert kept.any()
    return kept


def basis_of(algebra, degree):
    letters = algebra.with_adjoints(Ragged.of([algebra.alphabet.variables]))
    return standard_monomials(algebra, letters, np.array([degree])).monomials


@each_algebra
def test_products_and_their_normal_forms_match_matrices(kinds):
    rng, algebra = np.random.default_rng(1), algebra_with(kinds)
    matrices = matrices_of(algebra.alphabet, rng, LEVELS)
    columns = exact_columns(algebra, matrices, 6)
    words = mono.with_width(mono.from_tuples(random_words(rng, algebra, 60, 2)), 6)
    left, middle, right = rng.integers(0, len(words), (3, 120)).astype(np.int32)
    products, factors = algebra.multiply(words, left, middle, right)
    distinct, numbers = mono.distinct(mono.stack([np.zeros((1, 1), np.int32), products]))
    standard, forms = algebra.reduce(distinct)
    forms = np.eye(len(distinct)) if forms is None else forms.toarray()
    assert not standard[0].any()
    for row, (a, m, b) in enumerate(zip(left, middle, right, strict=True)):
        wanted = product(matrices, words[a]).conj().T @ product(matrices, [*words[m], *words[b]])
        weights = forms[numbers[row + 1]] * (1 if factors is None else factors[row])
        found = value(matrices, {tuple(standard[k]): weights[k] for k in np.flatnonzero(weights)})
        assert np.allclose(found[:, columns], wanted[:, columns])


@each_algebra
def test_normalising_keeps_the_value_and_leaves_standard_words(kinds):
    rng, algebra = np.random.default_rng(2), algebra_with(kinds)
    matrices = matrices_of(algebra.alphabet, rng, LEVELS)
    columns = exact_columns(algebra, matrices, 4)
    polynomials = [
        {word: Gaussian(int(rng.integers(-3, 4)), 1) for word in random_words(rng, algebra, 6, 4)}
        for _ in range(15)
    ]
    standard = set(mono.to_tuples(basis_of(algebra, 4)))
    for before, after in zip(polynomials, algebra.normalise(Terms.of(polynomials)).expansions(), strict=True):
        assert after.keys() <= standard
        assert np.allclose(value(matrices, before)[:, columns], value(matrices, after)[:, columns])


@pytest.mark.parametrize(
    ("name", "degree", "count"),
    [("paulis", 3, 4**3), ("fermions", 2, 1 + 8 + 28), ("one mode", 3, 4), ("bosons", 3, 35)],
)
def test_standard_words_are_independent_and_as_many_as_the_dimension(name, degree, count):
    algebra = algebra_with(KINDS[name])
    matrices, words = matrices_of(algebra.alphabet, np.random.default_rng(0)), basis_of(algebra, degree)
    assert len(words) == count == algebra.free_count(len(algebra.alphabet.variables), degree)
    assert np.linalg.matrix_rank([product(matrices, word).ravel() for word in words]) == count


@each_algebra
def test_moments_reproduce_the_expectations_of_a_state(kinds):
    rng, algebra = np.random.default_rng(3), algebra_with(kinds)
    matrices = matrices_of(algebra.alphabet, rng, LEVELS)
    algebra.complex_moments = True
    state = rng.normal(size=(len(matrices[0]), 2)) @ [1, 1j] * exact_columns(algebra, matrices, 4)
    words = mono.from_tuples([(), *random_words(rng, algebra, 80, 4)])
    words = mono.distinct(algebra.adjoints(words)[0])[0]
    moments = algebra.moments(words)

    def means(rows):
        return np.array([state.conj() @ product(matrices, row) @ state for row in rows])

    parts = means(moments.monomials)
    assert np.allclose(moments.matrix @ np.where(moments.imaginary, parts.imag, parts.real), means(words))


@each_algebra
def test_the_stated_rules_hold_for_matrices(kinds):
    algebra = algebra_with(kinds)
    matrices = matrices_of(algebra.alphabet, np.random.default_rng(4), LEVELS)
    columns = exact_columns(algebra, matrices, 2)
    for zero in algebra.defining_relations() + algebra.identities().expansions():
        assert np.allclose(value(matrices, zero)[:, columns], 0)
    classes, commute = algebra.commutation()
    for a, b in tuples(range(1, len(matrices)), repeat=2):
        commutes = np.allclose(matrices[a] @ matrices[b], matrices[b] @ matrices[a])
        assert commutes == (a == b or commute[classes[a], classes[b]]) or algebra.alphabet.adjoints[a] == b


def test_boson_weights_are_exact_or_refused():
    algebra = algebra_with({"boson": 1})
    assert algebra.normal_form((1,) * 12 + (2,) * 12)[()] == 479001600  # 12!
    with pytest.raises(rg.InputError, match="too high a degree"):
        algebra.normal_form((1,) * 20 + (2,) * 20)
