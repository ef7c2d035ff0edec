"""Bounds on the real variables as they are stated, and all that follows from a variable being whole.

This comes before any substitution, which would move the whole numbers and widen the intervals.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import floor, gcd, inf

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.curves import Curve
from relaxgen.algebra.intervals import Interval
from relaxgen.algebra.model import Relation
from relaxgen.proof.certificate import Bounds, CurveBound, Cut, Estimator, Lemma, Limit, Rational, Values
from relaxgen.proof.curves import estimator_holds, estimator_polynomial, limit_follows
from relaxgen.proof.ranges import Box
from relaxgen.proof.ring import Budget, Polynomial, Ring, bits, nonzero, rational, require
from relaxgen.proof.statement import Constraint, Statement

_VALUE_WORK = 4
"""The operations that are charged for each entry of a table of divided differences."""


class Domain:
    """A box that holds every feasible point of a statement, and the lemmas drawn from it."""

    def __init__(self, statement: Statement, budget: Budget) -> None:
        self.statement, self.budget = statement, budget
        self.ring = Ring(statement.alphabet, budget)
        for entries, relation in statement.constraints:
            if relation == Relation.ZERO:
                self.ring.note_identity(entries[0])
        self.box = Box(self.ring, exact=True)
        self.proved: list[Limit] = []
        self.lemmas: list[Constraint] = []

    def is_whole(self, letter: int) -> bool:
        return letter in self.statement.integers or letter in self.ring.squares

    def rounded(self, limit: Limit) -> Limit:
        """The tightest limit that admits the same values of the variable, which must be a real one."""
        letter, side, value = limit
        self._require_real(letter)
        require(side in (1, -1), "a side is neither 1 nor -1")
        value = rational(value)
        if self.is_whole(letter):
            value = floor(value)
        is_spin = self.ring.squares.get(letter) == ()
        return Limit(letter, side, -1 if is_spin and value == 0 else value)

    def halves(self, letter: int, point: Rational) -> tuple[Limit, Limit]:
        """Two limits, one of which holds at any point. They skip no value that the variable can take."""
        below = self.rounded(Limit(letter, 1, point))
        above = below.value + 1 if self.is_whole(letter) else below.value
        return below, self.rounded(Limit(letter, -1, -above))

    def narrow(self, claim: Bounds | CurveBound) -> None:
        """Take on limits that follow from a sum of constraints. No identity is applied to the sum."""
        if self.box.is_empty:
            return
        if isinstance(claim, CurveBound):
            self._narrow_by_curve(claim)
            return
        total: Polynomial = {}
        for number, weight in claim.premises:
            known = 0 < number <= len(self.statement.constraints)
            require(known, "it uses a constraint that the problem does not have")
            entries, relation = self.statement.constraints[number - 1]
            require(len(entries) == 1, "it uses a matrix inequality as a scalar one")
            allowed = (Relation.ZERO, Relation.NONNEGATIVE) if rational(weight) >= 0 else (Relation.ZERO,)
            require(relation in allowed, "it uses a constraint as another kind than it is")
            for word, value in entries[0].items():
                total[word] = total.get(word, 0) + weight * value
                self.ring.spend(1, bits([total[word]]))
        constraints = self.statement.constraints
        if all(constraints[number - 1].relation == Relation.ZERO for number, _ in claim.premises):
            self.box.is_empty = self._has_no_whole_zero(nonzero(total))
        limits = list(map(self.rounded, claim.limits))
        self.box.narrow(nonzero(total), claim.limits)
        for limit in limits:
            self.box.clip(*limit)
        self.proved += limits

    def _narrow_by_curve(self, claim: CurveBound) -> None:
        curve, limit = self._curve(claim.curve, [claim.limit.value]), self.rounded(claim.limit)
        ranges = (Interval(*self.box.ranges[letter]) for letter in (curve.argument, curve.letter))
        require(limit_follows(curve, claim.limit, *ranges), "a range does not follow from its function")
        self.box.clip(*limit)
        self.proved.append(limit)

    def _curve(self, letter: int, numbers: Sequence[Rational]) -> Curve:
        """The curve of a letter, after paying for its values at these numbers."""
        require(letter in self.statement.curves, "it takes a variable for a function that is none")
        self.ring.spend(_VALUE_WORK * (1 + len(numbers) ** 2), len(numbers) * bits(map(rational, numbers)))
        return self.statement.curves[letter]

    def _has_no_whole_zero(self, polynomial: Polynomial) -> bool:
        """Whether its variables are whole, and the gcd of their coefficients does not divide its constant."""
        if not all(isinstance(value, int | Fraction) for value in polynomial.values()):
            return False
        if not all(self.is_whole(x) and self.ring.kinds[x] <= Kind.SPIN for word in polynomial for x in word):
            return False
        (whole,), _ = self.ring.primitive([polynomial])
        # The coefficients are now coprime, so a divisor of all the others cannot divide the constant.
        return bool(whole) and gcd(*(int(value.real) for word, value in whole.items() if word)) != 1

    def derive(self, lemma: Lemma) -> None:
        """Add the constraint that a lemma states."""
        self._require_real(lemma.letter)
        if isinstance(lemma, Cut):
            is_cut = self.is_whole(lemma.letter) and type(lemma.k) is int
            require(is_cut, "it cuts between two values of a variable that can lie between them")
            product = self._product(Values(lemma.letter, (lemma.k, lemma.k + 1)))
            self.lemmas.append(Constraint([product], Relation.NONNEGATIVE))
        elif isinstance(lemma, Estimator):
            curve = self._curve(lemma.letter, [*lemma.nodes, *lemma.coefficients])
            holds = estimator_holds(curve, lemma, Interval(*self.box.ranges[curve.argument]))
            require(holds, "a polynomial that it puts above or below a function may cross it")
            self.lemmas.append(Constraint([estimator_polynomial(curve, lemma)], Relation.NONNEGATIVE))
        elif isinstance(lemma, Values):
            product = self._product(lemma)
            require(self._takes_only(lemma), "a variable can take a value that it does not list")
            self.lemmas.append(Constraint([product], Relation.ZERO))
        else:
            letter, side, value = self.rounded(lemma)
            lower, upper = self.box.ranges[letter]
            follows = (upper if side == 1 else -lower) <= value
            require(follows, "a bound that it gives for a variable does not follow from the constraints")
            self.lemmas.append(Constraint.of_limit(lemma))

    def _require_real(self, letter: int) -> None:
        self.ring.checked((letter,))
        require(self.ring.kinds[letter] <= Kind.SPIN, "it treats a variable as a real number that is none")

    def _takes_only(self, lemma: Values) -> bool:
        lower, upper = self.box.ranges[lemma.letter]
        if lower == upper:
            return lower in lemma.values
        if not self.is_whole(lemma.letter) or inf in (-lower, upper):
            return False
        # The ends are whole, and the search stops at the first number that is not listed.
        return all(map(set(lemma.values).__contains__, range(int(lower), int(upper) + 1)))

    def _product(self, lemma: Values) -> Polynomial:
        """The product of x − v, without any identity applied."""
        coefficients: list[Rational] = [1]
        for value in map(rational, lemma.values):
            self.ring.spend(len(coefficients), bits([value, *coefficients]), len(coefficients))
            coefficients = [
                a - value * b for a, b in zip([0, *coefficients], [*coefficients, 0], strict=True)
            ]
        return nonzero({(lemma.letter,) * power: value for power, value in enumerate(coefficients)})
