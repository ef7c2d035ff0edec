"""Gröbner bases over the rationals, by Buchberger's algorithm under a work budget.

The order is graded reverse lexicographic with x1 > x2 > …, so a normal form never has a higher
degree than its polynomial. Polynomials are expansions over sorted words, with real coefficients.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from heapq import heapify, heappop, heappush
from typing import Any, TypeAlias

from relaxgen.algebra.expansion import Expansion, Word, scaled, size_of
from relaxgen.support.deadline import check_time

Combination: TypeAlias = list[tuple[Any, Word, int]]
"""A sum of coefficient · word · polynomial, with each polynomial given by its number."""

_BITS_PER_UNIT = 256

_CANCELLED = Fraction(1, 10**8)
"""A leading coefficient this small beside the terms that were summed may be the error of rounded data."""


class OverBudgetError(Exception):
    """The work has passed its budget."""


@dataclass
class Budget:
    """The work that is left. One unit is about one operation on a term with a small coefficient."""

    left: float

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise OverBudgetError


def rank(word: Word) -> tuple[int, Word]:
    """A sort key that puts the largest monomial first."""
    return -len(word), word[::-1]


def leading(polynomial: Expansion) -> Word:
    return min(polynomial, key=rank)


class Divisors:
    """Monic polynomials, each under a number, by which others are divided."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.leads: dict[int, Word] = {}
        self._tails: dict[int, list[tuple[Word, Any]]] = {}
        self._bits: dict[int, int] = {}
        self._ending: dict[Word, dict[int, Word]] = defaultdict(dict)

    def add(self, number: int, polynomial: Expansion) -> None:
        lead = self.leads[number] = leading(polynomial)
        self._tails[number] = [term for term in polynomial.items() if term[0] != lead]
        self._bits[number] = sum(map(_bits, polynomial.values())) // len(polynomial)
        self._ending[lead[-1:]][number] = lead

    def remove(self, number: int) -> None:
        del self._ending[self.leads.pop(number)[-1:]][number], self._tails[number], self._bits[number]

    def divide(self, polynomial: Expansion) -> tuple[Expansion, Combination]:
        """The remainder, largest term first, and what must be added to the polynomial to leave it."""
        pending: dict[Word, Any] = dict(polynomial)
        heap = [(rank(word), word) for word in pending]
        heapify(heap)
        remainder: Expansion = {}
        added: Combination = []
        while heap:
            word = heappop(heap)[1]
            if not (coefficient := pending.pop(word)):
                continue
            if (found := self._divisor(word)) is None:
                remainder[word] = coefficient
                continue
            check_time()
            number, factor = found
            # Products and greatest common divisors take time quadratic in the numbers' length.
            size = 1 + (_bits(coefficient) + self._bits[number]) / _BITS_PER_UNIT
            self.budget.spend((1 + len(self._tails[number])) * (size + size**2 / 16))
            added.append((-coefficient, factor, number))
            for other, value in self._tails[number]:
                product = tuple(sorted(factor + other))
                if product in pending:
                    pending[product] -= coefficient * value
                else:
                    pending[product] = -coefficient * value
                    heappush(heap, (rank(product), product))
        return remainder, added

    def _divisor(self, word: Word) -> tuple[int, Word] | None:
        """A polynomial whose leading word divides this word, and the quotient."""
        for ending in ((), *zip(dict.fromkeys(word))):
            if candidates := self._ending.get(ending):
                self.budget.spend(len(candidates) / 8)
                for number, lead in candidates.items():
                    if (factor := _quotient(word, lead)) is not None:
                        return number, factor
        return None


@dataclass(frozen=True)
class Basis:
    """A reduced Gröbner basis, and how it follows from the generators.

    Polynomials are numbered with the generators first, and then one for each step.
    """

    elements: dict[int, Expansion]
    """The monic elements by number, from the smallest leading word up. Just 1 for a contradiction."""
    steps: list[Combination]
    """Each in terms of earlier polynomials. Empty unless asked for."""
    nearly_cancels: bool = False
    """Whether an element came from a remainder whose leading term all but cancelled, as when 1/3 is
    written in decimals. It follows from the data as written, but perhaps not from what they stand for."""


def groebner(generators: Sequence[Expansion], budget: Budget, record: bool = False) -> Basis:
    """The reduced basis of the generators' ideal. Raises `OverBudgetError` once the budget is spent."""
    return _Buchberger(generators, budget, record).run()


class _Buchberger:
    """Takes the pair of lowest common multiple first, with Gebauer and Möller's criteria."""

    def __init__(self, generators: Sequence[Expansion], budget: Budget, record: bool) -> None:
        self.polynomials = list(generators)
        self.sizes = list(map(size_of, generators))
        self.leads = {number: leading(given) for number, given in enumerate(generators) if given}
        self.budget = budget
        self.nearly_cancels = False
        self.steps: list[Combination] | None = [] if record else None
        self.basis = Divisors(budget)
        self.holding: dict[int, set[int]] = defaultdict(set)
        """The elements of the basis whose leading word holds each letter."""
        self.pairs: Any = []
        """Sorted (rank of the common multiple, that multiple, number, number), smallest last."""

    def run(self) -> Basis:
        waiting = sorted(self.leads, key=lambda number: rank(self.leads[number]))
        while waiting or self.pairs:
            check_time()
            if waiting and not (self.pairs and self.pairs[-1][0] > rank(self.leads[waiting[-1]])):
                combination: Combination = [(1, (), waiting.pop())]
            else:
                _, multiple, *pair = self.pairs.pop()
                combination = [
                    (sign, _without(multiple, self.leads[number]), number)
                    for sign, number in zip((1, -1), pair, strict=True)
                ]
            if (number := self._derive(combination)) is None:
                continue
            if not self.leads[number]:
                return Basis({number: {(): 1}}, self.steps or [], self.nearly_cancels)
            self._insert(number)
        return Basis(self._interreduce(), self.steps or [], self.nearly_cancels)

    def _derive(self, combination: Combination) -> int | None:
        """Number the combination's remainder, made monic, unless that is zero."""
        total: Expansion = {}
        for sign, factor, number in combination:
            self.budget.spend(len(self.polynomials[number]))
            for word, value in self.polynomials[number].items():
                product = tuple(sorted(factor + word))
                total[product] = total.get(product, 0) + sign * value
        remainder, added = self.basis.divide(total)
        if not remainder:
            return None
        lead = next(iter(remainder))
        first: Any = remainder[lead]
        if not self.nearly_cancels and (added or len(combination) > 1):
            largest = max(abs(value) * self.sizes[number] for value, _, number in combination + added)
            self.nearly_cancels = abs(first) < _CANCELLED * largest
        scale = first if first in (1, -1) else 1 / Fraction(first)
        if self.steps is not None:
            self.steps.append([(value * scale, word, number) for value, word, number in combination + added])
        self.leads[len(self.polynomials)] = lead
        self.polynomials.append(scaled(remainder, scale))
        self.sizes.append(size_of(self.polynomials[-1]))
        return len(self.polynomials) - 1

    def _insert(self, new: int) -> None:
        lead = self.leads[new]
        # Leading words without a common letter need no pair.
        neighbours = sorted(set().union(*(self.holding[letter] for letter in lead)))
        self.budget.spend(len(neighbours) + len(self.pairs) / 4)
        for pair in [pair for pair in self.pairs if _quotient(pair[1], lead) is not None]:
            if all(_multiple(lead, self.leads[number]) != pair[1] for number in pair[2:]):
                self.pairs.remove(pair)
        kept: list[Word] = []
        candidates = [(_multiple(lead, self.leads[number]), number) for number in neighbours]
        for multiple, number in sorted(candidates, key=lambda candidate: len(candidate[0])):
            self.budget.spend(len(kept) / 8)
            if all(_quotient(multiple, other) is None for other in kept):
                kept.append(multiple)
                self._queue((rank(multiple), multiple, number, new))
            if multiple == self.leads[number]:
                self.basis.remove(number)
                for letter in multiple:
                    self.holding[letter].discard(number)
        self.basis.add(new, self.polynomials[new])
        for letter in lead:
            self.holding[letter].add(new)

    def _queue(self, pair: tuple[Any, ...]) -> None:
        if not self.pairs:
            from sortedcontainers import SortedList

            self.pairs = SortedList()
        self.pairs.add(pair)

    def _interreduce(self) -> dict[int, Expansion]:
        """Divide each element by the smaller ones, which are reduced by then."""
        minimal = sorted(self.basis.leads, key=lambda number: rank(self.leads[number]), reverse=True)
        self.basis = Divisors(self.budget)
        for number in minimal:
            reduced = self._derive([(1, (), number)])
            assert reduced is not None
            self.basis.add(reduced, self.polynomials[reduced])
        return {number: self.polynomials[number] for number in self.basis.leads}


def _bits(value: Any) -> int:
    return int(value.numerator.bit_length() + value.denominator.bit_length())


def _quotient(word: Word, divisor: Word) -> Word | None:
    rest = list(word)
    for letter in divisor:
        if letter not in rest:
            return None
        rest.remove(letter)
    return tuple(rest)


def _without(word: Word, other: Word) -> Word:
    """The word divided by its greatest common divisor with the other."""
    rest = list(word)
    for letter in other:
        if letter in rest:
            rest.remove(letter)
    return tuple(rest)


def _multiple(first: Word, second: Word) -> Word:
    """The least common multiple."""
    return tuple(sorted(first + _without(second, first)))
