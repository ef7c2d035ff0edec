"""Exact ranges of letters and polynomials, from a problem's constraints.

These become constraints of the lifted model, which certificates take as stated. So they are worked
out in rational arithmetic, unlike the front end's ranges, which a certificate derives again.
"""

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.elementary import Operation
from relaxgen.algebra.expansion import Word, add_into, multiply
from relaxgen.algebra.intervals import NONNEGATIVE, Interval
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.rounded import widened

Real: TypeAlias = dict[Word, Any]
"""An expansion with real coefficients."""
Frozen: TypeAlias = tuple[tuple[Word, int | Fraction], ...]
"""Its terms in order, as a key."""

_ROUNDS = 4
"""Ranges pass along a chain of this many constraints, and further where the file's order follows it."""
_PROPAGATED_TERMS = 20_000
"""Past this many terms, about a second's work a round, only bounds on single variables are used."""
_SQUARED_TERMS = 60
"""Completing squares takes cubic time, so it is tried only on quadratics this short."""


def frozen(polynomial: Real) -> Frozen:
    return tuple(sorted(polynomial.items()))


def split_scale(polynomial: Real) -> tuple[Fraction, Real]:
    """A factor and the rest, which is the same for all multiples of a nonzero polynomial."""
    _, largest = max(sorted(polynomial.items()), key=lambda term: (bool(term[0]), abs(term[1])))
    return Fraction(largest), {word: value / Fraction(largest) for word, value in polynomial.items()}


class KnownRanges:
    """An interval for each letter, and for each polynomial that a constraint bounds."""

    def __init__(self, letters: list[Interval], bodies: dict[Frozen, Interval]) -> None:
        self.letters, self.bodies = letters, bodies
        self.whole: set[int] = set()
        """The letters that are whole numbers."""

    def of(self, polynomial: Real) -> Interval:
        """An interval that holds a polynomial's value at every feasible point."""
        found = self._by_terms(polynomial)
        if body := {word: value for word, value in polynomial.items() if word}:
            factor, body = split_scale(body)
            shift = polynomial.get((), 0)
            bounded = self.bodies.get(frozen(body), Interval())
            found = found.within(bounded.scaled(factor).plus(Interval(shift, shift)))
            if 1 < len(polynomial) <= _SQUARED_TERMS and max(map(len, polynomial)) == 2:
                found = found.within(self._by_squares(polynomial))
        return found

    def restrict(self, letter: int, room: Interval) -> None:
        """Narrow a letter's range to the values in this interval that it can take."""
        low, high = room
        if letter in self.whole:
            low = low if isinstance(low, float) else math.ceil(low)
            high = high if isinstance(high, float) else math.floor(high)
        self.letters[letter] = self.letters[letter].within(Interval(low, high))

    def of_term(self, word: Word, value: int | Fraction) -> Interval:
        found = Interval(value, value)
        for letter, times in Counter(word).items():
            found = found.times(self.letters[letter].power(times))
        return found

    def of_ratio(self, numerator: Real, denominator: Real) -> Interval:
        """As x/(x + y) lies in [0, 1] for x, y ≥ 0: such a ratio is a mean of its coefficients' ratios."""
        signs = {self.of_term(*term).sign for term in denominator.items()}
        if signs not in ({1}, {-1}) or not numerator.keys() <= denominator.keys():
            return Interval()
        ratios = [numerator.get(word, 0) / Fraction(value) for word, value in denominator.items()]
        return Interval(min(ratios), max(ratios))

    def _by_terms(self, polynomial: Real) -> Interval:
        found = Interval(0, 0)
        for term in polynomial.items():
            found = found.plus(self.of_term(*term))
        return found

    def _by_squares(self, quadratic: Real) -> Interval:
        """By completing squares, which finds that x² − 2xy + y² + 1 is at least 1."""
        rest, found = dict(quadratic), Interval(0, 0)
        while squares := [word for word in rest if len(word) == 2 and word[0] == word[1]]:
            square = min(squares)
            letter, weight = square[0], Fraction(rest[square])
            linear: Real = {(letter,): 1}
            for word, value in rest.items():
                if letter in word and word != square:
                    linear[tuple(other for other in word if other != letter)] = value / (2 * weight)
            found = found.plus(self._by_terms(linear).power(2).scaled(weight))
            add_into(rest, multiply(linear, linear), -weight)
        return found.plus(self._by_terms(rest))


def find_known_ranges(model: Model, functions: Sequence[Definition]) -> tuple[list[Interval], KnownRanges]:
    """The bounds stated for each variable, and the ranges that all the constraints imply.

    The model's polynomials have a letter for each function, after those of its alphabet.
    """
    count = len(model.alphabet)
    by_kind = {Kind.BINARY: Interval(0, 1), Kind.SPIN: Interval(-1, 1)}
    letters = [by_kind.get(kind, Interval()) for kind in model.alphabet.kinds.tolist()]
    known = KnownRanges(letters + [Interval()] * len(functions), {})
    known.whole = set(np.flatnonzero(model.are_whole).tolist())

    rows = _rows(model)
    _apply_bounds(known, rows)
    stated = known.letters[:count]
    domains = [(each.argument, NONNEGATIVE) for each in functions if each.needs_sign]
    _apply_bounds(known, domains)
    for divisor in (each.argument for each in functions if each.exponent < 0 and len(each.argument) == 1):
        (word,) = divisor
        if len(word) == 1 and word[0] in known.whole and (sign := known.letters[word[0]].sign):
            known.restrict(word[0], Interval(1, math.inf).scaled(sign))  # It is whole, and not zero.
    rows = [(row, allowed) for row, allowed in rows + domains if not _is_bound(row)]
    for row, allowed in rows:
        body = {word: value for word, value in row.items() if word}
        if body and max(map(max, body)) < count:
            factor, body = split_scale(body)
            sides = allowed.plus(Interval(-row.get((), 0), -row.get((), 0))).scaled(1 / factor)
            known.bodies[frozen(body)] = known.bodies.get(frozen(body), Interval()).within(sides)
    for _ in range(_ROUNDS if sum(len(row) for row, _ in rows) <= _PROPAGATED_TERMS else 0):
        before = list(known.letters)
        for letter, each in enumerate(functions, count):
            known.restrict(letter, range_of(each, known.of(each.argument)).rounded())
        for row, allowed in rows:
            _narrow(known, row, allowed)
        if known.letters == before:
            break
    del known.letters[count:]
    return stated, known


def range_of(function: Definition, argument: Interval) -> Interval:
    """The values of a function without a divisor, given those of its argument."""
    if function.operation > Operation.ABS:
        return widened(argument).image(function.function)
    return argument.absolute() if function.operation == Operation.ABS else argument.power(function.exponent)


def _rows(model: Model) -> list[tuple[Real, Interval]]:
    """The scalar constraints, as polynomials and where their values lie. Of very many, only short ones."""
    terms = model.polynomials
    chosen = model.pointwise & (model.sizes == 1)
    if len(terms.values) > 10 * _PROPAGATED_TERMS:
        chosen &= terms.lengths[model.first[:-1]] <= 2
    polynomials = model.polynomials_of(chosen).expansions()
    return [
        (polynomial, Interval(0, 0) if relation == Relation.ZERO else NONNEGATIVE)
        for polynomial, relation in zip(polynomials, model.relations[chosen].tolist(), strict=True)
    ]


def _is_bound(row: Real) -> bool:
    return sum(map(len, row)) == 1


def _apply_bounds(known: KnownRanges, rows: list[tuple[Real, Interval]]) -> None:
    """Those of the rows that are a·x + b, which is zero or nonnegative."""
    for row, allowed in rows:
        if _is_bound(row):
            word = max(row)
            end = Fraction(-row.get((), 0), row[word])
            one_sided = Interval(low=end) if row[word] > 0 else Interval(high=end)
            known.restrict(word[0], Interval(end, end) if allowed.finite else one_sided)


def _narrow(known: KnownRanges, row: Real, allowed: Interval) -> None:
    """Each term c·x or c·x² lies in what is allowed less the other terms, which bounds its letter."""
    terms = [known.of_term(*term) for term in row.items()]
    after = [Interval(0, 0)]
    for term in reversed(terms[1:]):
        after.append(after[-1].plus(term))
    before = Interval(0, 0)
    for (word, value), term, later in zip(row.items(), terms, reversed(after), strict=False):
        if 0 < len(word) <= 2 and word[0] == word[-1]:
            room = allowed.plus(before.plus(later).scaled(-1)).scaled(1 / Fraction(value))
            current = known.letters[word[0]]
            if len(word) == 2:
                room = room.power(Fraction(1, 2))
                room = room.scaled(current.sign) if current.sign else Interval(-room.high, room.high)
            known.restrict(word[0], room.rounded())
        before = before.plus(term)
