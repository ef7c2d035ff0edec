"""Constraints that the front end derives from the stated ones, each with the reason why it holds.

Facts are numbered: first the stated constraints, then the derived facts in order. All are exact and
in the stated variables, so that a verifier can derive them again.

Some rest on *the box*. It starts as the ranges given by the variables' kinds and by the stated
constraints that are linear in one variable, and each `Bound` and `RoundedBound` narrows it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

from relaxgen.algebra.expansion import Expansion, Word, combination, multiply
from relaxgen.algebra.model import Model
from relaxgen.proof import certificate
from relaxgen.proof.curves import estimator_polynomial

Rational: TypeAlias = int | Fraction
Premises: TypeAlias = tuple[tuple[int, Rational], ...]
"""Stated constraints, each with a weight. Only an equality's weight may be negative."""


def weighted_sum(rows: Sequence[Expansion] | Mapping[int, Expansion], premises: Premises) -> dict[Word, Any]:
    """The sum of the premises, given the polynomial of each constraint by its number."""
    return combination(*((weight, rows[number]) for number, weight in premises))


@dataclass(frozen=True)
class _End:
    """side·x ≤ value"""

    letter: int
    side: int
    value: Rational

    def polynomial(self, stated: Model) -> Expansion:
        return _affine(self.letter, -self.side, self.value)


@dataclass(frozen=True)
class Bound(_End):
    """side·x ≤ value, because the weighted sum of the premises is negative in the box beyond that.

    Without premises, the box itself implies the bound.
    """

    premises: Premises = ()


@dataclass(frozen=True)
class CurveBound(Bound):
    """A bound on t or x, because the curve t = f(a·x + b) leaves the box beyond it."""

    curve: int = 0
    """The letter t."""


@dataclass(frozen=True)
class RoundedBound(_End):
    """side·x ≤ value for an integer or binary x, because the box holds no whole number beyond that."""


@dataclass(frozen=True)
class IntegerCut:
    """(x − k)(x − k − 1) ≥ 0 for an integer x, because no whole number lies between k and k + 1."""

    letter: int
    k: int

    def polynomial(self, stated: Model) -> Expansion:
        return multiply(_affine(self.letter, 1, -self.k), _affine(self.letter, 1, -self.k - 1))


@dataclass(frozen=True)
class IntegerValues:
    """(x − low)···(x − high) = 0 for an integer x, because the box holds no other whole number."""

    letter: int
    low: int
    high: int

    def polynomial(self, stated: Model) -> Expansion:
        return reduce(multiply, (_affine(self.letter, 1, -k) for k in range(self.low, self.high + 1)))


@dataclass(frozen=True)
class EqualityMultiple:
    """(w − shift)·h = 0, where h = 0 is the stated constraint numbered `fact` and w a word of letters."""

    fact: int
    word: tuple[int, ...]
    shift: Rational = 0

    @property
    def multiplier(self) -> Expansion:
        return {self.word: 1, (): -self.shift} if self.shift else {self.word: 1}

    def polynomial(self, stated: Model) -> Expansion:
        return multiply(self.multiplier, stated.polynomials_of([self.fact]).expansions()[0])


@dataclass(frozen=True)
class FixedMultiple:
    """(x − value)·w = 0 for a word w of letters, because the box leaves x no other value."""

    letter: int
    value: Rational
    word: tuple[int, ...] = ()

    def polynomial(self, stated: Model) -> Expansion:
        return multiply(_affine(self.letter, 1, -self.value), {self.word: 1})


@dataclass(frozen=True)
class EqualitySum:
    """A weighted sum of stated equalities is zero. It takes the place of the last of them."""

    premises: Premises

    def polynomial(self, stated: Model) -> Expansion:
        numbers, weights = zip(*self.premises, strict=True)
        return combination(*zip(weights, stated.polynomials_of(list(numbers)).expansions(), strict=True))


@dataclass(frozen=True)
class Contradiction:
    """1 = 0, because the box is empty, or else because the sum of the premises has no whole solution.

    The premises are equalities in whole variables. The constant of their sum is no multiple of the
    greatest common divisor of its other coefficients.
    """

    premises: Premises = ()

    def polynomial(self, stated: Model) -> Expansion:
        return {(): 1}


@dataclass(frozen=True)
class Triangle:
    """Π(value − side·x) + Π(opposite + side·x) ≥ 0 over three letters, because the box has these six ends."""

    word: tuple[int, ...]
    sides: tuple[int, ...]
    values: tuple[Rational, ...]
    opposites: tuple[Rational, ...]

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
        factors = ([bound.polynomial(stated) for bound in product] for product in self.products)
        return combination(*((1, reduce(multiply, each)) for each in factors))


@dataclass(frozen=True)
class Estimator:
    """side·t ≤ c₀ + c₁·(z − n₀) + c₂·(z − n₀)(z − n₁) + …, because t = f(z) for z = a·x + b in the box."""

    letter: int
    side: int
    nodes: tuple[Rational, ...]
    coefficients: tuple[Rational, ...]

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
