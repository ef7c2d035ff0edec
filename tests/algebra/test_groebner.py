"""Gröbner bases and normal forms against SymPy, and the choice of which equalities to absorb."""

import itertools
import logging
import math
import random
from fractions import Fraction

import needs
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.expansion import add_into, multiply
from relaxgen.algebra.groebner import Budget, OverBudgetError, groebner
from relaxgen.algebra.model import Condition, Model, Relation
from relaxgen.algebra.quotient import Quotient
from relaxgen.algebra.rounded import has_rounded
from relaxgen.compiler.frontend.absorbed import Absorbed
from relaxgen.compiler.frontend.groebner_basis import absorb_ideal
from relaxgen.errors import RelaxgenWarning
from relaxgen.support.arrays import Ragged


def polynomial(terms):
    total = {}
    for letters, value in terms:
        add_into(total, {tuple(sorted(letters)): value})
    return total


def cyclic(n):
    sums = [polynomial(([(i + j) % n + 1 for j in range(d)], 1) for i in range(n)) for d in range(1, n)]
    return [*sums, {tuple(range(1, n + 1)): 1, (): -1}]


def katsura(n):
    span = range(1 - n, n)
    products = [[([abs(i) + 1, abs(m - i) + 1], 1) for i in span if abs(m - i) < n] for m in range(n - 1)]
    quadrics = [polynomial([*terms, ([m + 1], -1)]) for m, terms in enumerate(products)]
    return [*quadrics, polynomial([*(([abs(i) + 1], 1) for i in span), ([], -1)])]


def random_ideal(seed):
    rng = random.Random(seed)
    alphabet = Alphabet.of("abcd", rng.choices([Kind.REAL, Kind.BINARY, Kind.SPIN], [6, 1, 1], k=4))

    def term():
        value = Fraction(rng.choice([-3, -1, 1, 2]), rng.choice([1, 1, 3, 10]))
        return rng.choices(range(1, 5), k=rng.choice([0, 1, 2, 2, 3])), value

    generators = [polynomial(term() for _ in range(3)) for _ in range(rng.randint(1, 3))]
    return alphabet, generators + alphabet.squares(range(1, 5))


class Reference:
    """SymPy's reduced basis."""

    def __init__(self, generators, count):
        sympy = needs.package("sympy")
        self.ring, *self.symbols = sympy.ring(f"x:{count}", sympy.QQ, sympy.grevlex)
        given = [self.convert(generator) for generator in generators if generator]
        self.basis = sympy.polys.groebnertools.groebner(given, self.ring)

    def convert(self, expansion):
        terms = (
            math.prod((self.symbols[x - 1] for x in word), start=self.ring(c.numerator)) / c.denominator
            for word, c in expansion.items()
        )
        return sum(terms, self.ring.zero)

    def normal_form(self, word):
        return {
            tuple(x + 1 for x, power in enumerate(powers) for _ in range(power)): int(c.p) / int(c.q)
            for powers, c in self.convert({word: 1}).rem(self.basis).items()
        }


SYSTEMS = {f"cyclic{n}": (cyclic(n), n) for n in (3, 4, 5)}
SYSTEMS |= {f"katsura{n}": (katsura(n), n) for n in (3, 4, 5)}
SYSTEMS |= {f"random{seed}": (random_ideal(seed)[1], 4) for seed in range(40)}


@pytest.mark.parametrize("name", SYSTEMS)
def test_basis_is_sympys_and_follows_from_its_steps(name):
    generators, count = SYSTEMS[name]
    basis, reference = groebner(generators, Budget(1e6), record=True), Reference(generators, count)
    assert [reference.convert(element) for element in basis.elements.values()] == reference.basis[::-1]
    known = list(generators)
    for step in basis.steps:
        total = {}
        for value, word, number in step:
            add_into(total, multiply({word: value}, known[number]))
        known.append(total)
    assert all(known[number] == element for number, element in basis.elements.items())


@pytest.mark.parametrize("seed", range(20))
def test_normal_forms_are_sympys_correctly_rounded(seed):
    alphabet, generators = random_ideal(seed) if seed else (Alphabet.of("abcd"), katsura(4))
    reference = Reference(generators, 4)
    relations = list(groebner(generators, Budget(1e6)).elements.values())
    if relations == [{(): 1}]:
        assert reference.basis == [reference.ring.one]
        return
    quotient = Quotient(alphabet, relations)
    words = [w for d in range(5) for w in itertools.combinations_with_replacement(range(1, 5), d)]
    words = [w for w in words if all(w.count(x) == 1 or alphabet.kinds[x] == Kind.REAL for x in w)]
    standard, matrix = quotient.reduce(mono.from_tuples(words))
    columns = mono.to_tuples(standard)
    rows = np.eye(len(words)) if matrix is None else matrix.toarray()
    forms = [{columns[column]: row[column] for column in np.flatnonzero(row)} for row in rows]
    assert columns[0] == ()
    assert forms == [reference.normal_form(word) for word in words]
    unchanged = [form == {word: 1} for word, form in zip(words, forms, strict=True)]
    assert quotient.standard(mono.from_tuples(words)).tolist() == unchanged


def test_long_coefficients_cost_more_work():
    budget = Budget(1e9)
    groebner(katsura(4), budget)
    stretched = [{word: c * 3 ** (2000 * sum(word)) for word, c in g.items()} for g in katsura(4)]
    with pytest.raises(OverBudgetError):
        groebner(stretched, Budget(10 * (1e9 - budget.left)))


def absorb(equalities, cliques=None, requested=True, kinds=Kind.REAL, count=9):
    alphabet = Alphabet.of([f"x{i}" for i in range(count)], kinds)
    conditions = [Condition([{(1,): 1}], Relation.NONNEGATIVE)]
    conditions += [Condition([equality], Relation.ZERO) for equality in equalities]
    model = Model.of(alphabet, {(1,): 1}, conditions)
    return absorb_ideal(
        model,
        Ragged.of(cliques or [range(1, count + 1)]),
        requested,
        lambda _: has_rounded(model.polynomials.expansions()),
    )


def test_decimal_duplicates_are_one_relation():
    line = {(1,): 1, (2,): 2, (): -3}
    assert absorb([line, {word: Fraction(c, 10) for word, c in line.items()}]) == Absorbed([1, 2], [line])


def test_contradictions_include_those_with_two_valued_identities():
    assert absorb([{(1, 2): 1, (): -1}, {(1,): 1}]).rows == [{(): 1}]
    assert absorb([{(1,): 1, (2,): 1, (3,): 1}], kinds=Kind.SPIN).rows == [{(): 1}]
    assert absorb([{(): 2}]).rows == [{(): 1}]


def test_identities_are_used_but_not_repeated():
    found = absorb([{(1,): 1, (2,): 1, (3,): 1, (): -1}], kinds=Kind.BINARY)
    assert found.relations == [{(1,): 1, (2,): 1, (3,): 1, (): -1}, {(2, 3): 1}]


def test_a_hard_group_stays_as_rows_while_an_easy_one_is_absorbed(caplog):
    circle = {(8, 8): 1, (9, 9): 1, (): -1}
    with caplog.at_level(logging.INFO, "relaxgen"):
        assert absorb([*cyclic(7), circle], requested=False) == Absorbed([8], [circle])
    assert "kept 7 of 8 equalities as rows" in caplog.text


def test_normal_forms_must_stay_inside_each_clique():
    circle = {(1, 1): 1, (2, 2): 1, (): -1}
    assert absorb([circle], [[1, 2], [2, 3]]).relations == [circle]
    with pytest.warns(RelaxgenWarning, match="leave a clique"):
        assert absorb([circle], [[1, 2], [1, 3]]) == Absorbed()


def test_harmful_bases_are_used_only_on_request():
    steep = [{(1,): 1, (2,): -(10**6)}]
    chain = [{(i,): 1, (i + 1,): -1, (i + 40,): 1} for i in range(1, 40)]
    for equalities in (steep, chain):
        assert absorb(equalities, requested=False, count=80) == Absorbed()
        assert len(absorb(equalities, count=80).relations) == len(equalities)


@pytest.mark.parametrize("seed", range(8))
def test_reduction_never_weakens_a_bound_or_passes_a_feasible_value(seed):
    rng = np.random.default_rng(seed)
    x, point = rg.variables("x", 3), rng.integers(-2, 3, 3) / 4
    cost, *forms = rng.integers(-3, 4, (3, 3, 3))
    equalities = [x @ form @ x + x[k] == point @ form @ point + point[k] for k, form in enumerate(forms)]
    problem = rg.Problem(minimize=x @ cost @ x + x[0] * x[1] * x[2], subject_to=[x @ x <= 1, *equalities])
    rows, reduced = (rg.solve(problem, order=2, cs="none", ts="none", groebner=on) for on in (False, True))
    assert reduced._relaxation.size.moments < rows._relaxation.size.moments
    assert rows.bound - 1e-5 <= reduced.bound <= point @ cost @ point + point.prod() + 1e-5
