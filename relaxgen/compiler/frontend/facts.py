"""Constraints that the front end derives from the stated ones, each with the reason why it holds.

Facts are numbered: first the stated constraints, then the derived facts in order. All are exact and
in the stated variables, so that a verifier can derive them again.

Some rest on *the box*. It starts as the ranges given by the variables' kinds and by the stated
constraints that are linear in one variable, and each `Bound` and `RoundedBound` narrows it.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import ClassVar, TypeAlias

import numpy as np

from relaxgen.algebra.expansion import Expansion, add_into, multiply
from relaxgen.algebra.model import Model, Relation
from relaxgen.proof import certificate
from relaxgen.proof.curves import estimator_polynomial

Rational: TypeAlias = int | Fraction
Premises: TypeAlias = tuple[tuple[int, Rational], ...]
"""Stated constraints, each with a weight. Only an equality's weight may be negative."""


@dataclass(frozen=True)
class Bound:
    """side·x ≤ value, because the weighted sum of the premises is negative in the box beyond that.

    Without premises, the box itself implies the bound.
    """

    letter: int
    side: int
    value: Rational
    premises: Premises = ()
    relation: ClassVar[Relation] = Relation.NONNEGATIVE

    def polynomial(self, stated: Model) -> Expansion:
        return _affine(self.letter, -self.side, self.value)


@dataclass(frozen=True)
class CurveBound(Bound):
    """A bound on t or x, because the curve t = f(a·x + b) leaves the box beyond it."""

    curve: int = 0
    """The letter t."""


@dataclass(frozen=True)
class RoundedBound:
    """side·x ≤ value for an integer or binary x, because the box holds no whole number beyond that."""

    letter: int
    side: int
    value: int
    relation: ClassVar[Relation] = Relation.NONNEGATIVE

    def polynomial(self, stated: Model) -> Expansion:
        return _affine(self.letter, -self.side, self.value)


@dataclass(frozen=True)
class IntegerCut:
    """(x − k)(x − k − 1) ≥ 0 for an integer x, because no whole number lies between k and k + 1."""

    letter: int
    k: int
    relation: ClassVar[Relation] = Relation.NONNEGATIVE

    def polynomial(self, stated: Model) -> Expansion:
        return multiply(_affine(self.letter, 1, -self.k), _affine(self.letter, 1, -self.k - 1))


@dataclass(frozen=True)
class IntegerValues:
    """(x − low)···(x − high) = 0 for an integer x, because the box holds no other whole number."""

    letter: int
    low: int
    high: int
    relation: ClassVar[Relation] = Relation.ZERO

    def polynomial(self, stated: Model) -> Expansion:
        product: Expansion = {(): 1}
        for value in range(self.low, self.high + 1):
            product = multiply(product, _affine(self.letter, 1, -value))
        return product


@dataclass(frozen=True)
class EqualityMultiple:
    """(w − shift)·h = 0, where h = 0 is the stated constraint numbered `fact` and w a word of letters."""

    fact: int
    word: tuple[int, ...]
    shift: Rational = 0
    relation: ClassVar[Relation] = Relation.ZERO

    @property
    def multiplier(self) -> Expansion:
        return {self.word: 1, (): -self.shift} if self.shift else {self.word: 1}

    def polynomial(self, stated: Model) -> Expansion:
        (equality,) = stated.polynomials.take(stated.first[np.array([self.fact])]).expansions()
        return multiply(self.multiplier, equality)


@dataclass(frozen=True)
class FixedMultiple:
    """(x − value)·w = 0 for a word w of letters, because the box leaves x no other value."""

    letter: int
    value: Rational
    word: tuple[int, ...] = ()
    relation: ClassVar[Relation] = Relation.ZERO

    def polynomial(self, stated: Model) -> Expansion:
        return multiply(_affine(self.letter, 1, -self.value), {self.word: 1})


@dataclass(frozen=True)
class EqualitySum:
    """A weighted sum of stated equalities is zero. It takes the place of the last of them."""

    premises: Premises
    relation: ClassVar[Relation] = Relation.ZERO

    def polynomial(self, stated: Model) -> Expansion:
        numbers, total = [number for number, _ in self.premises], Expansion()
        equalities = stated.polynomials.take(stated.first[numbers]).expansions()
        for (_, weight), equality in zip(self.premises, equalities, strict=True):
            add_into(total, equality, weight)
        return total


@dataclass(frozen=True)
class Contradiction:
    """1 = 0, because the box is empty, or else because the sum of the premises has no whole solution.

    The premises are equalities in whole variables. The constant of their sum is no multiple of the
    greatest common divisor of its other coefficients.
    """

    premises: Premises = ()
    relation: ClassVar[Relation] = Relation.ZERO

    def polynomial(self, stated: Model) -> Expansion:
        return {(): 1}


@dataclass(frozen=True)
class Triangle:
    """Π(value − side·x) + Π(opposite + side·x) ≥ 0 over three letters, because the box has these six ends."""

    word: tuple[int, ...]
    sides: tuple[int, ...]
    values: tuple[Rational, ...]
    opposites: tuple[Rational, ...]
    relation: ClassVar[Relation] = Relation.NONNEGATIVE

    @property
    def letter(self) -> int:
        """The variable that messages name."""
        return self.word[0]

    @property
    def products(self) -> tuple[list[Bound], list[Bound]]:
        """The factors of each product."""
        return (
            list(map(Bound, self.word, self.sides, self.values)),
            list(map(Bound, self.word, (-side for side in self.sides), self.opposites)),
        )

    def polynomial(self, stated: Model) -> Expansion:
        total = Expansion()
        for factors in self.products:
            add_into(total, reduce(multiply, (bound.polynomial(stated) for bound in factors)))
        return total


@dataclass(frozen=True)
class Estimator:
    """side·t ≤ c₀ + c₁·(z − n₀) + c₂·(z − n₀)(z − n₁) + …, because t = f(z) for z = a·x + b in the box."""

    letter: int
    side: int
    nodes: tuple[Rational, ...]
    coefficients: tuple[Rational, ...]
    relation: ClassVar[Relation] = Relation.NONNEGATIVE

    @property
    def lemma(self) -> certificate.Estimator:
        return certificate.Estimator(self.letter, self.side, self.nodes, self.coefficients)

    def polynomial(self, stated: Model) -> Expansion:
        return estimator_polynomial(stated.curves.known.by_letter[self.letter], self.lemma)


Fact: TypeAlias = (
    Bound
    | RoundedBound
    | IntegerCut
    | IntegerValues
    | EqualityMultiple
    | FixedMultiple
    | EqualitySum
    | Contradiction
    | Triangle
    | Estimator
)


def _affine(letter: int, slope: int, constant: Rational) -> Expansion:
    return {(letter,): slope, (): constant} if constant else {(letter,): slope}
