"""The steps and ranges of a proof, taken as the prover comes to need them."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations

import numpy as np

from relaxgen.algebra.model import Relation
from relaxgen.proof.certificate import (
    Limit,
    Limits,
    Multiple,
    Product,
    Proof,
    Squares,
    Squeeze,
    Step,
    Substitution,
    Sum,
)
from relaxgen.proof.domain import Domain
from relaxgen.proof.facts import Facts
from relaxgen.proof.ranges import Univariate
from relaxgen.proof.ring import Budget, Polynomial
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import check_time

_VISITS = 30
"""Propagation stops after so many visits for each inequality, since it may converge only in the limit."""
_NARROWER = Fraction(4, 5)
"""A limit is recorded only if it shrinks its range to this share."""
_WIDER, _ABOUT_ZERO = 2, 1e-6
"""A range will do if it is within this factor of the front end's, plus this much for one that is zero."""
_MARGINS = 0, 2.0**-18, 2.0**-4
"""How far past a computed root to try a limit, relative to the largest root. A multiple root needs more."""
_ROOT_BITS = 24
"""A root is rounded to so many binary digits, which recovers one that is a short number."""


class _Unlimited(Budget):
    def spend(self, operations: int, length: int = 0, degree: int = 0) -> None:
        check_time()


UNLIMITED = _Unlimited(math.inf)
"""The budget with which a prover runs the verifier's arithmetic. Only a deadline can end that work."""


class Derivation:
    """The verifier's facts about a problem, with the steps and limits that led to them."""

    def __init__(self, domain: Domain, substitution: Substitution) -> None:
        self.substitution = substitution
        self.facts = Facts(domain, substitution)
        self.given = len(self.facts.known)
        """The number of facts before any step."""
        self.steps: list[Step] = []
        self.ranges: list[Limits] = []
        self._joined: dict[tuple[type, int, int], int] = {}

    def proof(self, parts: Sum) -> Proof:
        """With this sum, and the steps that were taken so far."""
        return Proof(substitution=self.substitution, steps=self.steps, ranges=self.ranges, sum=parts)

    def derive(self, step: Step) -> int:
        """Take a step, and give the number of its fact."""
        self.steps.append(step)
        return self.facts.derive(step)

    def joined(self, numbers: Sequence[int], is_equality: bool) -> tuple[int, Fraction]:
        """The fact for a product of constraints or lemmas as they are stated, and what multiple of it it is.

        An equality with two is the first alone, an inequality whose opposite is the second.
        """
        known, number = self.facts.known, numbers[0]
        multiple = known[number].scale
        for factor in numbers[1:]:
            number = self._once(Squeeze if is_equality else Product, number, factor)
            multiple *= known[number].scale * (1 if is_equality else known[factor].scale)
        return number, multiple

    def multiplied(self, equality: int, multiplier: Polynomial) -> tuple[int, Fraction]:
        """The same for an equality times a polynomial in the stated variables."""
        terms = self.facts.substituted(multiplier).items()
        number = self.derive(Sum([], [Multiple(equality, value, word, ()) for word, value in terms]))
        return number, self.facts.known[equality].scale * self.facts.known[number].scale

    def _once(self, kind: type[Product | Squeeze], first: int, second: int) -> int:
        if (kind, first, second) not in self._joined:
            self._joined[kind, first, second] = self.derive(kind(first, second))
        return self._joined[kind, first, second]

    def find_ranges(self, letters: Sequence[int], magnitudes: Floats) -> None:
        """Prove ranges for these variables, until they are about as narrow as the given ones."""
        self._wanted = _WIDER * magnitudes + _ABOUT_ZERO
        self._open = set(filter(self._is_wide, letters))
        if not self._open:
            return
        stated = list(enumerate(self.facts.known))
        sides = {Relation.NONNEGATIVE: [1], Relation.ZERO: [1, -1]}
        scalars = [
            (n, s) for n, fact in stated if len(fact.entries) == 1 for s in sides.get(fact.relation, [])
        ]
        self._propagate(scalars)
        # A matrix inequality gives v'·G·v ≥ 0 for each unit vector, and for sums and differences of two.
        implied = []
        for number, fact in stated:
            size = math.isqrt(len(fact.entries))
            if size == 1 or fact.relation != Relation.NONNEGATIVE:
                continue
            picks = [([i], [1]) for i in range(size)]
            picks += [([i, j], [1, sign]) for i, j in combinations(range(size), 2) for sign in (1, -1)]
            for rows, vector in picks:
                if any(not self._open.isdisjoint(word) for word in fact.entries[rows[0] * size + rows[-1]]):
                    implied.append(
                        self.derive(Sum([Squares(number, 1, [()] * len(rows), [vector], rows)], []))
                    )
        if implied:
            self._propagate([(number, 1) for number in implied] + scalars)

    def _is_wide(self, letter: int) -> bool:
        """Whether a range is missing, or much wider than the one that the front end found."""
        return not self.facts.box.norm((letter,)) < float(self._wanted[letter])

    def _propagate(self, inequalities: list[tuple[int, int]]) -> None:
        """Visit the inequalities, shortest first, and again when a range in them has narrowed."""
        known, adjoints = self.facts.known, self.facts.ring.adjoints
        waiting = deque(sorted(inequalities, key=lambda signed: len(known[signed[0]].entries[0])))
        queued, holders = set(waiting), defaultdict(list)
        for signed in waiting:
            for letter in {min(x, adjoints[x]) for word in known[signed[0]].entries[0] for x in word}:
                holders[letter].append(signed)
        for _ in range(_VISITS * len(waiting)):
            if not (waiting and self._open) or self.facts.box.is_empty:
                return
            queued.remove(signed := waiting.popleft())
            majorants = self.facts.box.majorants(self.facts.nonnegative(*signed))
            if limits := [limit for pair in majorants.items() for limit in self._limits(*pair)]:
                self.ranges.append(Limits(*signed, limits))
                self.facts.narrow(self.ranges[-1])
            for letter in sorted({limit.letter for limit in limits}):
                variable = min(letter, adjoints[letter])
                waiting.extend(other for other in holders[variable] if other not in queued)
                queued.update(holders[variable])
                if not self._is_wide(letter):
                    self._open.discard(variable)

    def _limits(self, letter: int, majorant: Univariate) -> Iterator[Limit]:
        """The limits that follow from majorant ≥ 0, if they narrow the letter's range enough to matter."""
        box = self.facts.box
        top = max((power for power, value in majorant.items() if value), default=0)
        lower, upper = box.ranges[letter]
        for side, end, other in ((1, upper, lower), (-1, -lower, -upper)):
            if not top or majorant[top] * side**top > 0 or (end != math.inf and other == -math.inf):
                continue
            for value in _candidates(majorant, top, side):
                if end != math.inf and not (other < end and value - other < _NARROWER * (end - other)):
                    break
                if box.excludes(majorant, side, value):
                    yield Limit(letter, side, value)
                    break


def _candidates(polynomial: Univariate, top: int, side: int) -> list[Fraction]:
    """Short numbers at and just past the real parts of the roots of p(side·x), in rising order."""
    ratios = [Fraction(polynomial.get(power, 0), polynomial[top]) for power in range(top, -1, -1)]
    if max(map(abs, ratios)) > 10**300:
        return []
    roots = side * np.roots([float(ratio) for ratio in ratios])
    margins = np.array(_MARGINS) * np.abs(roots).max()
    mantissas, exponents = np.frexp(np.append(np.add.outer(roots.real, margins), 0))
    short = np.ldexp(np.round(mantissas * 2**_ROOT_BITS), exponents - _ROOT_BITS)
    return list(map(Fraction, np.unique(short)))
