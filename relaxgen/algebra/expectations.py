"""Between polynomials in expectations as users write them, and the words that a model holds for them.

Each ⟨w⟩ is held as Re⟨w⟩ + i·Im⟨w⟩, in copies of the letters of w: see `Alphabet.factor`.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce
from typing import TypeAlias

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Commuting, Kind
from relaxgen.algebra.exact import Exact, Gaussian
from relaxgen.algebra.expansion import Expansion, Word, multiply, summed
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Floats

Written: TypeAlias = dict[tuple[tuple[Word, ...], Word], Exact]
"""The coefficient of each term ⟨u⟩···⟨v⟩·w, by the sorted words u to v and the word w."""

_ON_AVERAGE = (Relation.EXPECT_NONNEGATIVE, Relation.EXPECT_ZERO)
_TO_AVERAGE = Relation.EXPECT_NONNEGATIVE - Relation.NONNEGATIVE
"""What is added to the relation ≥ or = to make it hold on average."""
_HALF = Fraction(1, 2)


def with_expectations(model: Model, words: Sequence[Word], independent: Sequence[Commuting] = ()) -> Model:
    """The model for polynomials in which the letter `len(model.alphabet) + k` stands for ⟨words[k]⟩.

    A problem that is linear in its expectations becomes an ordinary one. In any other, a constraint on an
    expectation becomes a constraint on a number, and so gets a localizing matrix.
    """
    if not (words or independent):
        return model
    polynomials = _written(model.polynomials, len(model.alphabet), words)
    if not independent and _is_linear(model, polynomials):
        holds = np.array([any(inner for inner, _ in polynomials[k]) for k in model.first[:-1]], bool)
        plain = [summed([(sum(inner, free), c) for (inner, free), c in each.items()]) for each in polynomials]
        relations = model.relations + _TO_AVERAGE * (holds & model.pointwise)
        return replace(model, polynomials=Terms.of(plain), relations=relations.astype(np.int8))

    on_average = np.isin(model.relations, _ON_AVERAGE)
    for k in model.first[:-1][on_average].tolist():
        terms = polynomials[k].items()
        polynomials[k] = summed([(((*inner, free) if free else inner, ()), c) for (inner, free), c in terms])
    averaged = {x for each in polynomials for inner, _ in each for word in inner for x in word}
    averaged.update(np.flatnonzero(model.alphabet.kinds >= Kind.OPERATOR).tolist())
    averaged.update(x for groups in independent for group in groups for x in group)
    alphabet = model.alphabet.with_copies(sorted(averaged), independent)
    return replace(
        model,
        alphabet=alphabet,
        polynomials=Terms.of([_in_parts(alphabet, polynomial) for polynomial in polynomials]),
        relations=(model.relations - _TO_AVERAGE * on_average).astype(np.int8),
    )


def in_copies(alphabet: Alphabet, polynomials: Terms, words: Sequence[Word]) -> Terms:
    """As a model holds polynomials in which the letter `len(alphabet.base) + k` stands for ⟨words[k]⟩."""
    return Terms.of([_in_parts(alphabet, each) for each in _written(polynomials, len(alphabet.base), words)])


def shifted_inside(alphabet: Alphabet, polynomial: Expansion, shifts: Floats) -> Expansion:
    """With x + shifts[x] for each letter x inside an expectation. The factors need not stay standard."""
    terms = []
    for word, value in polynomial.items():
        factors, free = alphabet.split(word)
        product: Expansion = {(): value}
        for is_imaginary, inside in factors:
            parts: Expansion = {(): 1}
            for x in inside:
                parts = multiply(parts, {(x,): 1, (): Fraction(shifts[x])}, tuple)
            moved = {(alphabet.factor(part, is_imaginary),): c for part, c in parts.items() if part}
            product = multiply(product, moved | {(): parts.get((), 0) * (not is_imaginary)})
        terms += [(sum(key, ()) + free, coefficient) for key, coefficient in product.items()]
    return summed(terms)


def as_written(alphabet: Alphabet, polynomial: Expansion) -> Written:
    """A polynomial in the alphabet's copies, by Re⟨w⟩ = (⟨w⟩ + ⟨w*⟩)/2 and Im⟨w⟩ = (⟨w⟩ − ⟨w*⟩)/2i."""

    @cache
    def part(is_imaginary: bool, word: Word) -> Expansion:
        weights = (Gaussian(0, -_HALF), Gaussian(0, _HALF)) if is_imaginary else (_HALF, _HALF)
        return summed(zip([(word,), (_adjoint(alphabet, word),)], weights, strict=True))

    terms = []
    for word, value in polynomial.items():
        factors, free = alphabet.split(word)
        product = reduce(multiply, (part(*factor) for factor in factors), {(): value})
        terms += [((inner, free), coefficient) for inner, coefficient in product.items()]
    return summed(terms)


def _written(polynomials: Terms, first: int, words: Sequence[Word]) -> list[Written]:
    return [
        {
            (tuple(words[x - first] for x in word if x >= first), tuple(x for x in word if x < first)): value
            for word, value in polynomial.items()
        }
        for polynomial in polynomials.expansions()
    ]


def _in_parts(alphabet: Alphabet, polynomial: Written) -> Expansion:
    @cache
    def parts(word: Word) -> Expansion:
        real: Expansion = {(alphabet.factor(word),): 1}
        if _adjoint(alphabet, word) == word:
            return real
        return real | {(alphabet.factor(word, is_imaginary=True),): Gaussian(0, 1)}

    terms = []
    for (inner, free), value in polynomial.items():
        product = reduce(multiply, map(parts, inner), {(): value})
        terms += [(sum(factors, ()) + free, coefficient) for factors, coefficient in product.items()]
    return summed(terms)


def _is_linear(model: Model, polynomials: list[Written]) -> bool:
    """Whether taking the expectation of each constraint that holds one loses nothing.

    A real variable that stands beside an expectation is then averaged too, so it must be linear everywhere.
    """
    terms = [term for polynomial in polynomials for term in polynomial]
    if any(len(inner) > 1 or (inner and free) for inner, free in terms):
        return False
    is_plain = model.alphabet.are(Kind.REAL)
    is_plain[[] if model.integers is None else model.integers] = False
    is_plain[[x for inner, free in terms if inner or len(free) > 1 for x in sum(inner, free)]] = False
    for k in np.flatnonzero(~np.isin(model.relations, _ON_AVERAGE)).tolist():
        own = [term for polynomial in polynomials[model.first[k] : model.first[k + 1]] for term in polynomial]
        is_scalar = model.sizes[k] == 1 and model.relations[k] <= Relation.ZERO
        if any(inner for inner, _ in own) and not (is_scalar and all(is_plain[x] for _, w in own for x in w)):
            return False
    return True


def _adjoint(alphabet: Alphabet, word: Word) -> Word:
    """With the commuting letters still in front."""
    count = sum(alphabet.kinds.item(letter) < Kind.OPERATOR for letter in word)
    return word[:count] + alphabet.adjoint(word[count:])
