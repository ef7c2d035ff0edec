"""The algebra of words, against a brute-force closure of the identities on all short words."""

import random
from fractions import Fraction
from itertools import combinations, permutations, product

import numpy as np
import pytest

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.completion import Completion
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.expansion import add_into
from relaxgen.algebra.groebner import OverBudgetError
from relaxgen.algebra.rules import Rules, adjoint
from relaxgen.algebra.terms import Terms
from relaxgen.algebra.words import Words
from relaxgen.compiler.sparsity.newton_chips import chip_basis
from relaxgen.support.arrays import Ragged

DEGREE = 4
J = Gaussian(0, 1)


def all_words(letters, degree):
    return [word for length in range(degree + 1) for word in product(letters, repeat=length)]


def with_adjoints(equalities, alphabet):
    return equalities + [adjoint(equality, alphabet) for equality in equalities]


def random_presentation(seed):
    """Four letters of any kinds, any commutation graph, and up to two short equalities."""
    draw = random.Random(seed)
    kinds = draw.choices(
        [Kind.INVOLUTION, Kind.PROJECTOR, Kind.OPERATOR, Kind.SPIN, Kind.REAL], [6, 3, 3, 1, 1], k=4
    )
    if seed % 7 == 0:
        kinds[1:3] = Kind.COMPLEX, Kind.CONJUGATE
    pairs = [((a,), (b,)) for a, b in combinations(range(1, 5), 2) if draw.random() < 0.4]
    equalities = []
    for _ in range(draw.randrange(3)):
        word = tuple(draw.sample(range(1, 5), 2)) + tuple(draw.choices(range(1, 5), k=draw.random() < 0.3))
        other = draw.choice([word[::-1], word[::-1], (draw.randint(1, 4),), word[:1], None])
        equalities.append({other: draw.choice([1, -1, -1, J, Fraction(1, 2)])} if other else {})
        equalities[-1][word] = 1
    return Alphabet.of("abcd", kinds, pairs), equalities


def declared_identities(alphabet):
    letters = range(1, len(alphabet))
    pairs = {
        (a, b)
        for statement in alphabet.commuting
        for g, h in combinations(statement, 2)
        for a in g
        for b in h
    }
    pairs |= {(a, b) for a, b in permutations(letters, 2) if alphabet.kinds[a] < Kind.OPERATOR}
    return (
        [{(a, b): 1, (b, a): -1} for a, b in pairs]
        + [{(x, x): 1, (): -1} for x in letters if alphabet.kinds[x] in (Kind.INVOLUTION, Kind.SPIN)]
        + [{(x, x): 1, (x,): -1} for x in letters if alphabet.kinds[x] == Kind.PROJECTOR]
    )


class Closure:
    """Union-find on words with factors: each word is a multiple of its root, and some roots are zero."""

    def __init__(self, alphabet, equalities, degree, trace=False):
        self.words = all_words(range(1, len(alphabet)), degree)
        self.parent, self.zero = {}, set()
        for equality in declared_identities(alphabet) + equalities:
            for word in all_words(range(1, len(alphabet)), degree - max(map(len, equality))):
                for cut in range(len(word) + 1):
                    self.impose([(word[:cut] + w + word[cut:], complex(c)) for w, c in equality.items()])
        for word in self.words if trace else ():
            self.impose([(word, 1), (word[1:] + word[:1], -1)])

    def find(self, word):
        factor = 1
        while word in self.parent:
            word, step = self.parent[word]
            factor *= step
        return word, factor

    def impose(self, terms):
        (first, a), (second, b) = [(self.find(w)[0], c * self.find(w)[1]) for w, c in (terms[0], terms[-1])]
        if first != second:
            self.parent[first] = second, -b / a
            if first in self.zero:
                self.zero.add(second)
        elif abs(a + b) > 1e-9 * abs(a):
            self.zero.add(first)

    def form(self, word):
        root, factor = self.find(word)
        return root, 0 if root in self.zero else factor


def completed(seed):
    alphabet, equalities = random_presentation(seed)
    equalities = with_adjoints(equalities, alphabet)
    return alphabet, equalities, Completion(alphabet, equalities, DEGREE, record=True)


def normal_forms(algebra, words):
    rows, factors = algebra.rewritten(mono.from_tuples(words))
    return list(zip(mono.to_tuples(rows), np.ones(len(words)) if factors is None else factors, strict=True))


@pytest.mark.parametrize("seed", range(60))
def test_no_relation_is_lost_and_the_kernel_agrees_with_exact_rewriting(seed):
    alphabet, equalities, completion = completed(seed)
    closure = Closure(alphabet, equalities, DEGREE)
    if completion.contradictory:
        assert completion.equalities[-1] == {(): 1}
        return
    algebra = Words(alphabet, True, completion.relations, False)
    forms = dict(zip(closure.words, normal_forms(algebra, closure.words), strict=True))
    for word, (normal, factor) in forms.items():
        exact_factor, exact_word = algebra.rules.rewrite(word)
        assert (normal, factor) == (exact_word, complex(exact_factor))
        root, multiple = closure.form(word)
        assert factor == pytest.approx(multiple * forms[root][1])
        assert not factor or normal == forms[root][0]
        assert not factor or forms[normal[:-1]] == (normal[:-1], 1)


@pytest.mark.parametrize("seed", range(60))
def test_every_rule_and_rewrite_follows_from_the_equalities(seed):
    alphabet, _, completion = completed(seed)
    declared = Rules(alphabet, {})

    def total(steps):
        terms = {}
        for coefficient, left, number, right in steps:
            add_into(
                terms, {left + w + right: c for w, c in completion.equalities[number].items()}, coefficient
            )
        return terms

    for number, steps in completion.derivations.items():
        assert all(0 <= step[2] < number for step in steps)
        assert declared.reduce(total(steps)) == declared.reduce(completion.equalities[number])
    for word in all_words(range(1, 5), 3):
        steps = []
        difference = completion.rules.reduce({word: 1}, steps)
        add_into(difference, {word: 1}, -1)
        assert declared.reduce(total(steps)) == declared.reduce(difference)


def test_declared_identities_identify_nothing_more():
    for seed in range(30):
        alphabet, _ = random_presentation(seed)
        closure = Closure(alphabet, [], DEGREE)
        forms = normal_forms(Words(alphabet, False, [], False), closure.words)
        assert [closure.form(normal) for normal, _ in forms] == list(map(closure.form, closure.words))


@pytest.mark.parametrize("seed", [*range(40), 220])
def test_a_trace_identifies_exactly_what_rotations_and_rules_imply(seed):
    alphabet, _, completion = completed(seed)
    closure = Closure(alphabet, completion.relations, DEGREE, trace=True)
    if completion.contradictory or not closure.form(())[1]:
        return
    algebra = Words(alphabet, True, completion.relations, True)
    words = mono.from_tuples(closure.words)
    words = words[algebra.standard(words)]
    classes, matrix = algebra.reduce(words)
    expected = len({root for root, factor in map(closure.form, closure.words) if factor})
    assert len(classes) <= expected
    if len(classes) < expected:  # A proof may pass through words that are two letters longer.
        closure = Closure(alphabet, completion.relations, DEGREE + 2, trace=True)
    given = mono.to_tuples(words)
    for word, row in zip(given, matrix.toarray(), strict=True):
        root, factor = closure.form(word)
        kept, multiple = closure.form(mono.to_tuples(classes)[np.abs(row).argmax()])
        assert factor == pytest.approx(row.sum() * multiple)
        assert not factor or root == kept
    assert np.array_equal(algebra.representatives(words)[::7], algebra.representatives(words[::7]))


def test_pauli_rules_follow_from_one_product_on_each_of_many_sites():
    n = 100
    sites = tuple((i, n + i, 2 * n + i) for i in range(1, n + 1))
    alphabet = Alphabet.of([f"s{k}" for k in range(3 * n)], Kind.INVOLUTION, [sites])
    equalities = with_adjoints([{(x, y): 1, (z,): -J} for x, y, z in sites], alphabet)
    algebra = Words(alphabet, True, Completion(alphabet, equalities, DEGREE).relations, False)
    (x1, y1, z1), (x9, y9, z9) = sites[0], sites[8]
    polynomial = Terms.of([{(z9, z1, y9, x1): Fraction(1, 3), (x1, x9, y1, z1, x9): 2}])
    assert algebra.normalise(polynomial).expansions() == [{(y1, x9): Fraction(1, 3), (): 2 * J}]


def test_an_equality_that_reduces_to_two_terms_becomes_a_rule():
    alphabet = Alphabet.of("XYZ", Kind.INVOLUTION)
    equalities = [{(1, 2): 1, (2, 1): -1, (3,): -2 * J}, {(1, 2): 1, (2, 1): 1}, {(1,): 1, (2,): 1, (3,): 1}]
    completion = Completion(alphabet, equalities, DEGREE)
    assert completion.unabsorbed == [2]
    assert completion.rules.rewrite((3, 1)) == (J, (2,))


def test_completion_that_does_not_end_runs_out_of_budget(monkeypatch):
    monkeypatch.setattr("relaxgen.algebra.completion._BUDGET", 100)
    braid = [{(1, 2, 1): 1, (2, 1, 2): -1}]
    with pytest.raises(OverBudgetError):
        Completion(Alphabet.of("ab", Kind.OPERATOR), braid, 200)


@pytest.mark.parametrize("trace", [False, True])
def test_splits_are_the_pairs_whose_product_is_in_the_support(trace):
    algebra = Words(Alphabet.of("abc", Kind.OPERATOR), False, [], trace)
    support = algebra.representatives(mono.from_tuples(random.Random(1).sample(all_words((1, 2, 3), 4), 15)))
    known = set(mono.to_tuples(support))
    pairs = list(combinations(all_words((1, 2, 3), 2), 2))
    products = algebra.representatives(mono.from_tuples([a[::-1] + b for a, b in pairs]))
    expected = {
        frozenset(pair) for pair, word in zip(pairs, mono.to_tuples(products), strict=True) if word in known
    }
    left, right = map(mono.to_tuples, algebra.splits(support, 2, np.inf))
    assert set(map(frozenset, zip(left, right, strict=True))) == expected


@pytest.mark.parametrize(
    ("cyclic", "first", "second"),
    [
        (False, [(), (1,), (1, 1), (2, 1)], [(), (1,), (1, 1), (3,)]),
        (True, [(), (1,), (1, 1), (1, 2), (2, 1)], [(), (1,), (1, 1), (3,)]),
    ],
)
def test_chips_by_clique(cyclic, first, second):
    support = mono.from_tuples([(), (1, 2, 2, 1), (3, 3), (1, 1, 1, 1), (1, 2, 3), (2, 1, 2)])
    owners, words = chip_basis(support, Ragged.of([[1, 2], [1, 3]]), cyclic)
    assert [sorted(mono.to_tuples(words[owners == clique])) for clique in (0, 1)] == [first, second]


def test_cyclic_chips_hold_every_order_of_their_letters():
    support = mono.from_tuples([(), *((x,) * 6 for x in (1, 2, 3))])
    _, words = chip_basis(support, Ragged.of([[1, 2, 3]]), True)
    assert sorted(mono.to_tuples(words)) == sorted(all_words((1, 2, 3), 3))
