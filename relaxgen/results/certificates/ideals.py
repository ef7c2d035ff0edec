"""The equalities that a relaxation works modulo, derived again step by step for a certificate."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.completion import Completion
from relaxgen.algebra.exact import Exact
from relaxgen.algebra.expansion import add_into, combination
from relaxgen.algebra.groebner import Budget, Divisors, groebner
from relaxgen.algebra.model import Relation
from relaxgen.algebra.rules import Step
from relaxgen.compiler.frontend.groebner_basis import connected_groups, letters_of
from relaxgen.compiler.relaxation import Compiled
from relaxgen.proof.certificate import Adjoint, Multiple, Sum, Word
from relaxgen.proof.ring import Polynomial
from relaxgen.results.certificates.factors import FactorRules
from relaxgen.results.certificates.lemmas import Lemmas

_WORK, _WORK_PER_TERM = 1e7, 100
"""Over ten times what the compiler may spend on a Gröbner basis, since the steps are recorded too."""


class Ideal:
    """Division by a Gröbner basis or by rewriting rules, in terms of facts that the verifier accepts."""

    def __init__(self, relaxation: Compiled, lemmas: Lemmas) -> None:
        self._derivation = lemmas.derivation
        self._facts: dict[int, tuple[int, Exact]] = {}
        """For each numbered equality, the fact for it, and what that is multiplied by to give it."""
        self._divide: Callable[[Polynomial], tuple[Polynomial, list[Step]]] = lambda given: (given, [])
        # A constraint without a source is 1 = 0, which is all that is left of contradictory equalities.
        reduction = relaxation.reduction
        if relaxation.algebra.relations or (reduction.sources[reduction.model.equalities, 0] < 0).any():
            alphabet = _with_identities(relaxation.model.alphabet, self._derivation.facts.ring.squares)
            if alphabet.has_operators:
                layout = relaxation.layout
                longest = mono.degrees(layout.basis[layout.block_monomials.items]).max(initial=1)
                self._use_rules(alphabet, 2 * int(relaxation.cliques.orders.max(initial=longest)))
            else:
                self._use_groebner(alphabet, lemmas.absorbed())
        self._normal_word = cache(lambda word: self._divide({word: 1})[0])

    def divide(self, polynomial: Polynomial, unit: int) -> tuple[Polynomial, list[Multiple]]:
        """The normal form, and the multiples that turn polynomial/unit into normal form/unit."""
        remainder, steps = self._divide(polynomial)
        return remainder, self._multiples(steps, Fraction(1, unit))

    def normal(self, polynomial: Polynomial) -> Polynomial:
        """The normal form alone, which is faster where words recur."""
        if not self._facts:
            return polynomial
        return combination(*((value, self._normal_word(word)) for word, value in polynomial.items()))

    def _use_groebner(self, alphabet: Alphabet, numbers: list[int]) -> None:
        equalities = [self._derivation.facts.known[number].entries[0] for number in numbers]
        divisors, first = Divisors(Budget(math.inf)), 0
        for group in connected_groups(equalities):
            generators = [equalities[member] for member in group]
            self._facts |= {first + k: (numbers[member], Fraction(1)) for k, member in enumerate(group)}
            generators += alphabet.squares(letters_of(generators))
            budget = Budget(_WORK + _WORK_PER_TERM * sum(map(len, generators)))
            basis = groebner(generators, budget, record=True)
            derivations = {
                first + len(generators) + k: [(value, word, first + at, ()) for value, word, at in step]
                for k, step in enumerate(basis.steps)
            }
            self._replay(derivations, [first + number for number in basis.elements])
            for number, element in basis.elements.items():
                divisors.add(first + number, element)
            first += len(generators) + len(basis.steps)

        def divide(polynomial: Polynomial) -> tuple[Polynomial, list[Step]]:
            remainder, added = divisors.divide(polynomial)
            return remainder, [(value, word, number, ()) for value, word, number in added]

        self._divide = divide

    def _use_rules(self, alphabet: Alphabet, degree: int) -> None:
        known = self._derivation.facts.known
        numbers = [n for n, fact in enumerate(known) if fact.relation == Relation.ZERO and fact.entries[0]]
        in_factors = []
        if alphabet.averaged:  # The front end makes rules only of equalities in averaged letters.
            in_factors = [
                n for n in numbers if all(alphabet.is_copy[list(w)].all() for w in known[n].entries[0])
            ]
            numbers = [n for n in numbers if all(alphabet.copies[list(w)].all() for w in known[n].entries[0])]
        numbers += [self._derivation.derive(Adjoint(number)) for number in numbers]
        self._facts = {k: (number, Fraction(1)) for k, number in enumerate(numbers)}
        completion = Completion(alphabet.base, [known[n].entries[0] for n in numbers], degree, record=True)
        rules = completion.rules
        used = [rule.number for rule in (*rules.swaps.values(), *rules.table.values())]
        if completion.contradictory:
            used.append(len(completion.equalities) - 1)
        self._replay(completion.derivations, used)

        def divide(polynomial: Polynomial) -> tuple[Polynomial, list[Step]]:
            steps: list[Step] = []
            return rules.reduce(polynomial, steps), steps

        self._divide = divide
        if alphabet.averaged:
            equalities = {len(completion.equalities) + k: number for k, number in enumerate(in_factors)}
            self._facts |= {k: (number, Fraction(1)) for k, number in equalities.items()}
            polynomials = {k: known[number].entries[0] for k, number in equalities.items()}
            self._divide = FactorRules(rules, self._derivation.facts, polynomials).divide

    def _replay(self, derivations: Mapping[int, list[Step]], wanted: Iterable[int]) -> None:
        """Derive the wanted equalities as facts, with just the earlier ones that they need."""
        needed = set(wanted)
        for number in sorted(derivations, reverse=True):
            if number in needed:
                needed.update(step[2] for step in derivations[number])
        for number in sorted(needed & derivations.keys()):
            multiples = self._multiples(derivations[number], Fraction(1))
            if len(multiples) == 1 and not (multiples[0].left or multiples[0].right):
                self._facts[number] = multiples[0].fact, multiples[0].coefficient
            elif multiples:
                fact = self._derivation.derive(Sum([], multiples))
                self._facts[number] = fact, 1 / self._derivation.facts.known[fact].scale

    def _multiples(self, steps: Iterable[Step], factor: Fraction) -> list[Multiple]:
        """Steps in terms of facts. An equality without one is an identity that the verifier applies."""
        total: dict[Any, Exact] = {}
        for value, left, number, right in steps:
            if value and number in self._facts:
                fact, multiple = self._facts[number]
                add_into(total, {(fact, left, right): value}, factor * multiple)
        return [Multiple(fact, value, left, right) for (fact, left, right), value in total.items()]


def _with_identities(alphabet: Alphabet, squares: Mapping[int, Word]) -> Alphabet:
    """The alphabet in which each letter that the verifier knows to be two-valued is declared so."""
    kinds = alphabet.kinds.copy()
    for letter, square in squares.items():
        if kinds[letter] >= Kind.OPERATOR:
            kinds[letter] = Kind.PROJECTOR if square else Kind.INVOLUTION
        else:
            kinds[letter] = Kind.BINARY if square else Kind.SPIN
    return replace(alphabet, kinds=kinds)
