"""What a certificate consists of. Nothing in it is believed until it is verified.

A `Proof` works with numbered facts. Fact 0 is 1 ≥ 0, and facts 1 to m are the problem's constraints.
Each assumption, each lemma and each step adds one more, in that order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from relaxgen.algebra.exact import Exact

VERSION = 3
_SHOWN_DIGITS = 10
"""Of the bound in a repr, which is rounded so that it still holds."""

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


class Lowest(NamedTuple):
    """The state may be taken as a lowest eigenvector of the objective. See `ground_state.py`."""


Step: TypeAlias = Sum | Product | Squeeze | Adjoint | Lowest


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


class Bounds(NamedTuple):
    """Limits that follow from a weighted sum of facts ≥ 0 and the limits before these.

    The facts are constraints or assumptions as they are stated. Only an equality's weight may be negative.
    """

    premises: Sequence[tuple[int, Rational]]
    limits: Sequence[Limit]


class CurveBound(NamedTuple):
    """A limit on t or x that follows from the curve t = f(a·x + b) and the limits before it."""

    curve: int
    """The letter t."""
    limit: Limit


class Cut(NamedTuple):
    """(x − k)(x − k − 1) ≥ 0 for an integer x."""

    letter: int
    k: int


class Values(NamedTuple):
    """The product of x − v over these values is zero, since the bounds leave x no other."""

    letter: int
    values: Sequence[Rational]


class Estimator(NamedTuple):
    """side·t ≤ c₀ + c₁·(z − n₀) + c₂·(z − n₀)(z − n₁) + … on the range of z, for the curve t = f(z)."""

    letter: int
    side: int
    nodes: Sequence[Rational]
    coefficients: Sequence[Rational]


Lemma: TypeAlias = Limit | Cut | Values | Estimator
"""A constraint that follows from the bounds, integrality and curves. A limit is value − side·x ≥ 0."""


@dataclass(frozen=True, kw_only=True)
class Proof:
    """That a polynomial f is at least some number, at the feasible points that meet the assumptions.

    The number is the least value of f − `sum` within the `ranges`.
    """

    ends: Sequence[Limit] = ()
    """Assumed, because of the splits and narrowings that lead to this proof."""
    cutoff: Rational | None = None
    """The assumption that the objective is no worse than this. Any other point meets the bound anyway."""
    refutes: bool = False
    """Whether f is 0, so that a positive number shows that there are no such points."""
    matrix_form: Sequence[int] = ()
    """The constraints with two forms, as a grid's thermal limits have, that are taken as matrices."""
    bounds: Sequence[Bounds | CurveBound] = ()
    lemmas: Sequence[Lemma] = ()
    substitution: Substitution = field(default_factory=dict)
    """By letter, the shift and scale in x = shift + scale·u. The fields below are in terms of u, and
    of facts that are scaled by positive numbers to coprime integer coefficients."""
    steps: Sequence[Step] = ()
    ranges: Sequence[Limits] = ()
    sum: Sum = field(default=Sum((), ()))


class Split(NamedTuple):
    """The present part of the domain becomes two: first where x ≤ point, and then all the rest."""

    letter: int
    point: Rational


class Narrowing(NamedTuple):
    """A limit that holds in the present part of the domain, by a proof in which f is −side·x."""

    limit: Limit
    proof: Proof


class Functional(NamedTuple):
    """That an SOS program has no decomposition at these orders. See `functionals.py`."""

    orders: Sequence[int]
    values: Sequence[tuple[Word, Rational]]


Node: TypeAlias = Split | Narrowing | Proof | Functional
"""A proof settles the present part, and the next node belongs to the latest part that is still open."""


@dataclass(frozen=True, repr=False)
class Certificate:
    """That a problem's optimum is within a bound, or that it has no feasible point."""

    bound: Fraction | None
    """None says that the problem is infeasible."""
    upper: bool
    """Whether the optimum is at most the bound: a problem's maximum, or an SOS program's minimum."""
    nodes: Sequence[Node]
    """A tree, depth first. For an SOS program, one proof for each polynomial that must be nonnegative."""
    unknowns: Mapping[str, Rational] | None = None
    """For an SOS program, the values that meet its constraints, with an objective as good as the bound."""
    version: int = VERSION

    def __repr__(self) -> str:
        claim = "infeasible"
        if self.bound is not None:
            outwards = Context(_SHOWN_DIGITS, ROUND_CEILING if self.upper else ROUND_FLOOR)
            shown = outwards.divide(self.bound.numerator, self.bound.denominator)
            claim = f"{'upper' if self.upper else 'lower'} bound {shown:g}"
        return f"<Certificate: {claim}, {len(self.nodes)} nodes>"
