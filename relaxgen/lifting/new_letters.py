"""The new letters of a lifted model, each with its definition, its constraints and its range.

Whatever a new letter multiplies is linear, so its constraints are quadratic unless the written
numerator or argument has a higher degree. Equal expressions share a letter.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce

from relaxgen.algebra.elementary import Function, Operation
from relaxgen.algebra.expansion import combination, degree, multiply
from relaxgen.algebra.intervals import End, Interval
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.model import Condition, Relation
from relaxgen.lifting.known_ranges import Frozen, KnownRanges, Real, frozen, range_of, split_scale

ONE: Real = {(): 1}

_TANGENT_STEP, _MOST_TANGENTS = Fraction(3, 2), 7
"""Tangents to 1/q at points this ratio apart miss it by at most 4%. A wide range gets wider steps."""


def times(*factors: Real) -> Real:
    """The product of any number of polynomials."""
    return reduce(multiply, factors, dict(ONE))


def common_divisor(values: Iterable[int | Fraction]) -> Fraction:
    """The largest number of which all these are whole multiples."""
    tops, bottoms = zip(*(value.as_integer_ratio() for value in values), strict=True)
    return Fraction(math.gcd(*tops), math.lcm(*bottoms))


class NewLetters:
    """Each method gives a linear polynomial that equals an expression at every feasible point."""

    def __init__(self, ranges: KnownRanges) -> None:
        self.ranges = ranges
        self.definitions: list[Definition] = []
        self.conditions: list[Condition] = []
        self._letters: dict[tuple[object, ...], int] = {}
        self._waves: dict[Frozen, Real] = {}
        """The sine or the cosine of each argument, until the other is met."""

    def require(self, relation: Relation, *parts: tuple[End, Real]) -> None:
        """Add a constraint on the sum of each factor times its polynomial."""
        self.conditions.append(Condition([combination(*parts)], relation))

    def linear(self, polynomial: Real, known: Interval | None = None) -> Real:
        """The polynomial itself if it is linear, else a letter w with w = p."""
        return polynomial if degree(polynomial) <= 1 else self._named(polynomial, known)

    def curve(self, function: Function, argument: Real) -> Real:
        """A letter t = f(a·x + b), where x is a new letter unless the argument is of that form."""
        known, shift = self.ranges.of(argument), argument.get((), 0)
        body = {word: value for word, value in argument.items() if word}
        if not body:
            argument = self._named(argument)
        elif sum(map(len, body)) > 1:
            allowed = known.within(Interval(function.lowest)).plus(Interval(-shift, -shift))
            argument = combination((1, self._named(body, allowed)), (shift, ONE))
        definition = Definition(dict(argument), function.exponent, function.operation)
        t, fresh = self._letter(definition, range_of(definition, known))
        if fresh and function.is_periodic:
            if other := self._waves.get(frozen(argument)):
                self.require_unit_length(other, t)
            self._waves[frozen(argument)] = t
        return t

    def require_unit_length(self, cosine: Real, sine: Real) -> None:
        self.require(Relation.ZERO, (1, times(cosine, cosine)), (1, times(sine, sine)), (-1, ONE))

    def _named(self, polynomial: Real, known: Interval | None = None) -> Real:
        """A multiple of a letter w with w = p, where p is a multiple of the polynomial."""
        factor, polynomial = split_scale(polynomial)
        known = self.ranges.of(polynomial).within((known or Interval()).scaled(1 / factor))
        w, fresh = self._letter(Definition(dict(polynomial)), known)
        if fresh:
            self.require(Relation.ZERO, (1, w), (-1, polynomial))
        return combination((factor, w))

    def product(self, factors: Sequence[Real]) -> Real:
        """Of linear factors, by halves, so that x⁸ takes three letters."""
        if len(factors) <= 1:
            return factors[0] if factors else ONE
        left, right = self.product(factors[: len(factors) // 2]), self.product(factors[len(factors) // 2 :])
        first, second = self.ranges.of(left), self.ranges.of(right)
        return self.linear(times(left, right), first.power(2) if left == right else first.times(second))

    def quotient(self, numerator: Real, divisor: Real) -> Real:
        """A letter t with t·q = p, for a linear divisor q."""
        if not numerator:
            return {}
        if not degree(divisor):
            return combination((1 / Fraction(divisor[()]), numerator))
        # (a·q + b)/q = a + b/q, whose range is tighter and whose letter is more often shared.
        word = max(divisor)
        whole = numerator.get(word, 0) / Fraction(divisor[word])
        if whole and not degree(rest := combination((1, numerator), (-whole, divisor))):
            return combination((whole, ONE), (1, self.quotient(rest, divisor)))
        factor, numerator = split_scale(numerator)
        known = self.ranges.of(numerator).times(self.ranges.of(divisor).power(-1))
        known = known.within(self.ranges.of_ratio(numerator, self._spelled_out(divisor)))
        t, fresh = self._letter(Definition(dict(numerator), divisor=dict(divisor)), known)
        if fresh:
            self.require(Relation.ZERO, (1, times(t, divisor)), (-1, numerator))
            if numerator == ONE:
                self._require_tangents(t, divisor)
        return combination((factor, t))

    def root(self, base: Real, index: int) -> Real:
        """A letter s ≥ 0 whose power is the base."""
        exponent = Fraction(1, index)
        s, fresh = self._letter(Definition(dict(base), exponent), self.ranges.of(base).power(exponent))
        if fresh:
            power = times(self.product([s] * (index // 2)), self.product([s] * (index - index // 2)))
            self.require(Relation.ZERO, (1, power), (-1, base))
        return s

    def absolute(self, polynomial: Real) -> Real:
        """±p where its sign is known, which may be of any degree. Else a letter a ≥ ±p with a² = p²."""
        if sign := self.ranges.of(polynomial).sign:
            return combination((sign, polynomial))
        factor, p = split_scale(self.linear(polynomial))
        a, fresh = self._letter(Definition(dict(p), operation=Operation.ABS), self.ranges.of(p).absolute())
        if fresh:
            above, below = combination((1, a), (-1, p)), combination((1, a), (1, p))
            self.require(Relation.NONNEGATIVE, (1, above))
            self.require(Relation.NONNEGATIVE, (1, below))
            self.require(Relation.ZERO, (1, times(above, below)))
        return combination((abs(factor), a))

    def keep_whole_divisors_from_zero(self, divisors: Sequence[Real]) -> None:
        """A nonzero whole number is at least 1 in size, which also bounds the quotients by it."""
        for divisor in divisors:
            if gap := self._gap_at_zero(divisor):
                self.require(Relation.NONNEGATIVE, (1, times(divisor, divisor)), (-(gap**2), ONE))
        for letter, each in enumerate(self.definitions, len(self.ranges.letters) - len(self.definitions)):
            if each.divisor and (gap := self._gap_at_zero(each.divisor)):
                largest = self.ranges.of(each.argument).absolute().scaled(1 / gap).rounded().high
                if not isinstance(largest, float):
                    for sign in (1, -1):
                        self.require(Relation.NONNEGATIVE, (sign, {(letter,): 1}), (largest, ONE))

    def _gap_at_zero(self, divisor: Real) -> Fraction:
        """The least size of a divisor that is linear in whole letters and whose range holds 0. Else 0."""
        is_whole = degree(divisor) == 1 and all(word[0] in self.ranges.whole for word in divisor if word)
        has_gap = is_whole and self.ranges.of(divisor).has_zero
        return common_divisor(divisor.values()) if has_gap else Fraction(0)

    def _require_tangents(self, t: Real, divisor: Real) -> None:
        """Where q has one sign, |t| = 1/|q| is convex, which the first order does not see in t·q = 1."""
        span = self.ranges.of(divisor)
        point, far = span.absolute().rounded()
        if not point or isinstance(far, float):
            return
        step = _TANGENT_STEP
        while point * step ** (_MOST_TANGENTS + 1) < far:
            step *= _TANGENT_STEP
        # Those at the two ends are left to the products of bounds.
        while (point := Interval(point * step, far).rounded().low) < far:
            slope = 1 / Fraction(point)
            tangent = combination((span.sign, t), (span.sign * slope**2, divisor), (-2 * slope, ONE))
            self.require(Relation.NONNEGATIVE, (1, tangent))

    def _spelled_out(self, linear: Real) -> Real:
        """The polynomial that a letter from `linear` stands for, or else the argument."""
        word = next(iter(linear))
        first = len(self.ranges.letters) - len(self.definitions)
        if len(linear) == len(word) == 1 and word[0] >= first:
            argument, *rest = self.definitions[word[0] - first]
            if rest == [1, Operation.POWER, None]:
                return combination((linear[word], argument))
        return linear

    def _letter(self, definition: Definition, known: Interval) -> tuple[Real, bool]:
        """The letter with this definition, and whether it is new."""
        argument, exponent, operation, divisor = definition
        parts: tuple[Frozen, Frozen] = frozen(argument), frozen(divisor or {})
        letter = self._letters.setdefault((*parts, exponent, operation), len(self.ranges.letters))
        if fresh := letter == len(self.ranges.letters):
            self.definitions.append(definition)
            self.ranges.letters.append(known.rounded())
        return {(letter,): 1}, fresh
