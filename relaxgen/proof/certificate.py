"""What a certificate of a bound consists of. Nothing in it is believed until it is verified.

A proof works with numbered facts. Fact 0 is 1 ≥ 0, facts 1 to m are the problem's constraints, and
each step adds one more. Every fact is scaled by a positive number to coprime integer coefficients.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from relaxgen.algebra.exact import Exact

Word: TypeAlias = tuple[int, ...]
Rational: TypeAlias = int | Fraction
Substitution: TypeAlias = Mapping[int, tuple[Rational, Rational]]


class Squares(NamedTuple):
    """weight · Σ adjoint(p)·g·p for an inequality g, with one p = Σ vector[i]·basis[i] for each vector."""

    fact: int
    weight: Rational
    basis: Sequence[Word]
    vectors: Sequence[Sequence[Exact]]
    """Of real or complex integers."""
    rows: Sequence[int]
    """If g is a matrix, p is a column: the row of each word in the basis, from 0. Otherwise zeros."""


class Multiple(NamedTuple):
    """coefficient · left·h·right for an equality h."""

    fact: int
    coefficient: Exact
    left: Word
    right: Word


class Sum(NamedTuple):
    """A polynomial whose Hermitian part is nonnegative, and which is zero if it has no squares."""

    squares: Sequence[Squares]
    multiples: Sequence[Multiple]


class Product(NamedTuple):
    """The product of two inequalities that commute is nonnegative."""

    first: int
    second: int


class Squeeze(NamedTuple):
    """An inequality is an equality if the second one is its negative."""

    first: int
    second: int


class Adjoint(NamedTuple):
    """The adjoint, or the conjugate, of an equality is an equality."""

    fact: int


Step: TypeAlias = Sum | Product | Squeeze | Adjoint


class Limit(NamedTuple):
    """side·x ≤ value, where side is 1 or -1, and x is a variable, a modulus or an operator."""

    letter: int
    side: int
    value: Rational


class Limits(NamedTuple):
    """Limits that follow from sign·fact ≥ 0 and the limits before these. Only an equality takes -1."""

    fact: int
    sign: int
    limits: Sequence[Limit]


@dataclass(frozen=True, repr=False)
class Certificate:
    """A proof that `bound` is below a problem's minimum, or above its maximum.

    With f the objective, ±(f − bound) − `proof` is nonnegative wherever the `ranges` hold.
    """

    bound: Fraction
    maximize: bool
    matrix_form: Sequence[int]
    """The constraints with two forms, as a grid's thermal limits have, that are taken as matrices."""
    substitution: Substitution
    """By letter, the shift and scale in x = shift + scale·u. All the rest is in terms of u."""
    steps: Sequence[Step]
    ranges: Sequence[Limits]
    proof: Sum

    def __repr__(self) -> str:
        side = "upper" if self.maximize else "lower"
        shown = f"{float(self.bound):.10g}" if abs(self.bound) < 10**300 else "beyond 1e300"
        return f"<Certificate: {side} bound {shown}, {len(self.proof.squares)} sums of squares>"
