"""Exact ranges of real variables, with a fact on record for each step that narrowed them.

Floats find the steps that are worth taking, and fractions then take them. So no rounding error can
cut off a feasible point, and most constraints never meet a fraction.
"""

import math
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.curves import Curve
from relaxgen.algebra.expansion import Expansion, letters_of, scaled
from relaxgen.algebra.intervals import Interval
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.rounded import LAST_DIGITS, has_rounded
from relaxgen.compiler.frontend.bounds import stated_bounds
from relaxgen.compiler.frontend.curve_ends import estimated_ends, proved_end
from relaxgen.compiler.frontend.facts import Bound, CurveBound, Premises, RoundedBound
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.frontend.separated import Separated, simplest

_VISITS = 10
"""Propagation stops after so many visits for each inequality, since it may converge only in the limit."""
_WORTHWHILE = 0.02
"""An end is moved only by at least this share of the range, or of its own size in an infinite range."""
_FARTHEST = 1e12
"""An end beyond this is no use to a solver with sixteen digits."""
_THINNEST = Fraction(1, 2**20)
"""A range is narrowed to a point, to nothing, or else to at least this width: a sliver leaves a solver no
interior. Ends that rest on rounded constants and cross by less than this leave such a range too."""
_THINNEST_SHARE = Fraction(1, 2**12)
"""Nor is a range narrowed to less than this share of its distance from zero."""
_NEARLY_WHOLE = Fraction(1, 10**9)
"""An integer's end that rests on rounded constants keeps a whole number that is this close to it."""
_LAST_DIGITS = Fraction(LAST_DIGITS)
_SHORT_DENOMINATOR = 10**6
"""An end with a larger denominator is rounded outwards, or the numbers would grow with every step."""
_BITS = 40
"""It is rounded to so many binary digits, which resolves a narrow range far from the origin."""
_FINEST_BIT = -30
"""No binary digit below this one is kept."""


class Box:
    """The ranges of a real problem's variables. An end is the value in side·x ≤ value, or infinity."""

    def __init__(self, model: Model) -> None:
        alphabet = model.alphabet
        self.model = model
        self.lower: list[Any] = [-math.inf] * len(alphabet)
        self.upper: list[Any] = [math.inf] * len(alphabet)
        self.floats = list(self.lower), list(self.upper)
        self.facts: list[Bound | RoundedBound] = []
        self.stated: dict[tuple[int, int], int] = {}
        """By letter and side, the tightest stated bound, if it is tighter than the kind's."""
        self.narrowed: dict[tuple[int, int], int] = {}
        """By letter and side, the place in `facts` of the last one that moved this end."""
        self.empty = False
        self._whole, self._spins = model.are_whole.tolist(), alphabet.are(Kind.SPIN).tolist()
        for letter in np.flatnonzero(alphabet.are(Kind.BINARY, Kind.SPIN)).tolist():
            self._set(letter, 1, 1)
            self._set(letter, -1, int(self._spins[letter]))
        self._inexact: set[int] = set()
        """The letters with an end that rests on a rounded constant."""
        for constraint, letter, side, value in stated_bounds(model):
            is_long = max(abs(value.numerator), value.denominator) > _SHORT_DENOMINATOR
            if rounded := is_long and self._has_rounded(((constraint, 1),)):
                self._inexact.add(letter)
            if rounded or (letter in self._inexact and not self._whole[letter]):
                value = self._without_last_digits(letter, side, value)
            if value < self.end(letter, side):
                self._set(letter, side, value)
                self.stated[letter, side] = constraint
        for letter, side in self.stated:
            self._round(letter, side)

    def end(self, letter: int, side: int) -> Any:
        return self.upper[letter] if side > 0 else -self.lower[letter]

    def ranges(self) -> Ranges:
        """In floats. If the box is empty, some lower end is above its upper one."""
        lower, upper = map(np.array, self.floats)
        lower[0] = upper[0] = 1
        return Ranges(lower, upper)

    def is_worthwhile(self, letter: int, side: int, value: float) -> bool:
        """Whether moving an end to about this value gains enough."""
        if self._spins[letter] or not abs(value) < _FARTHEST:
            return False
        low, high = self.floats[0][letter], self.floats[1][letter]
        end = high if side > 0 else -low
        if self._whole[letter]:
            value = math.floor(value)
        size = high - low if high - low < math.inf else max(1, abs(value))
        return bool(end - value > _WORTHWHILE * size)

    def propagate(self, constraints: dict[int, Expansion]) -> None:
        """Narrow the box by these scalar constraints and the curves, and again as their ranges shrink."""
        inequalities: list[tuple[Premises, Expansion]] = []
        for number, polynomial in constraints.items():
            inequalities.append((((number, 1),), polynomial))
            if self.model.relations[number] == Relation.ZERO:
                inequalities.append((((number, -1),), scaled(polynomial, -1)))
        inequalities.sort(key=lambda inequality: len(inequality[1]))
        rough = [Separated.of(polynomial, float) for _, polynomial in inequalities]
        holders = defaultdict(list)
        for index, (_, polynomial) in enumerate(inequalities):
            for letter in letters_of(polynomial):
                holders[letter].append(index)
        curves = dict(enumerate(self.model.curves, len(rough)))
        for index, curve in curves.items():
            holders[curve.letter].append(index)
            holders[curve.argument].append(index)
        waiting = deque(range(len(rough) + len(curves)))
        queued = set(waiting)
        for _ in range(_VISITS * len(waiting)):
            if self.empty or not waiting:
                return
            queued.remove(index := waiting.popleft())
            with suppress(OverflowError):  # A power of an end may be beyond floats, and then bounds nothing.
                if index in curves:
                    moved = self._narrow_by_curve(curves[index])
                else:
                    estimates = rough[index].estimates(*self.floats)
                    ends = [estimate[:2] for estimate in estimates if self.is_worthwhile(*estimate)]
                    moved = self.narrow(*inequalities[index], ends)
                for letter in moved:
                    waiting.extend(other for other in holders[letter] if other not in queued)
                    queued.update(holders[letter])

    def _narrow_by_curve(self, curve: Curve) -> list[int]:
        """Move the ends of t = f(a·x + b) to the values of f, and those of x to where f leaves t's range."""
        moved, pair = [], (curve.argument, curve.letter)
        exact = [Interval(self.lower[letter], self.upper[letter]) for letter in pair]
        rough = [Interval(self.floats[0][letter], self.floats[1][letter]) for letter in pair]
        for estimate in estimated_ends(curve, *rough):
            letter, side, _ = estimate
            if self.empty or not self.is_worthwhile(*estimate):
                continue
            if not self._inexact.isdisjoint(pair):
                self._inexact.add(letter)
            if self._move(CurveBound(letter, side, proved_end(curve, estimate, *exact), curve=curve.letter)):
                moved.append(letter)
        return moved

    def narrow(self, premises: Premises, polynomial: Expansion, ends: list[tuple[int, int]]) -> list[int]:
        """Move these ends as far as the polynomial, the premises' sum, proves. Gives the letters moved."""
        if not ends:
            return []
        exact, letters = Separated.of(polynomial, simplest), letters_of(polynomial)
        rooms, moved = exact.rooms(self.lower, self.upper), []
        lower, upper = {x: self.lower[x] for x in letters}, {x: self.upper[x] for x in letters}
        for letter, side in dict.fromkeys(ends):
            if self.empty or self._is_chasing(letter, side, premises):
                continue
            if not self._inexact.isdisjoint(letters) or self._has_rounded(premises):
                self._inexact.add(letter)
            room = rooms.get(letter)
            if room and letter in self._inexact and max(exact.pieces[letter]) > 1:
                room += _LAST_DIGITS * abs(room)  # A root just past the range would empty all of it.
            value = exact.proved_end(letter, side, room, lower, upper)
            if self._move(Bound(letter, side, value, premises)):
                moved.append(letter)
        return moved

    def _move(self, proved: Bound) -> bool:
        """Move an end to about its proved value, which may be infinite, if that is worthwhile."""
        letter, side, value = proved.letter, proved.side, proved.value
        is_finite = value < math.inf
        if not (is_finite and self.is_worthwhile(letter, side, value := self._eased(letter, side, value))):
            return False
        self._record(replace(proved, value=value))
        self._round(letter, side)
        return True

    def _is_chasing(self, letter: int, side: int, premises: Premises) -> bool:
        """Whether these premises moved this end last, with no other end to stop it.

        In an infeasible problem, such as y ≥ x² + 1 and y ≤ x, ends can drive each other on for ever.
        """
        place = self.narrowed.get((letter, side))
        if place is None or self.end(letter, -side) < math.inf:
            return False
        last = self.facts[place - isinstance(self.facts[place], RoundedBound)]
        return isinstance(last, Bound) and (last.letter, last.premises) == (letter, premises)

    def _has_rounded(self, premises: Premises) -> bool:
        return any(self._rounded[self.model.first[number]] for number, _ in premises)

    @cached_property
    def _rounded(self) -> list[bool]:
        """(polynomials,) which have a rounded constant. The objective does not count."""
        terms = self.model.polynomials
        constraints = terms.take(np.arange(1, len(terms))).expansions()
        return [False, *(has_rounded([polynomial]) for polynomial in constraints)]

    def _without_last_digits(self, letter: int, side: int, value: Any) -> Any:
        """A rounded end, moved out to a whole number or to the other end if only its error excludes that."""
        error, other = _LAST_DIGITS * abs(value), -self.end(letter, -side)
        if self._whole[letter] or self._spins[letter]:
            return max(value, math.floor(value + min(error + _NEARLY_WHOLE, Fraction(1, 2))))
        return other if value < other <= value + error else value

    def _eased(self, letter: int, side: int, value: Any) -> Any:
        """An end no tighter than this one, which is a short number and leaves no sliver of a range."""
        other, is_exact = -self.end(letter, -side), letter not in self._inexact
        if self._whole[letter]:
            value = value if is_exact else self._without_last_digits(letter, side, value)
        elif other not in (value, -math.inf):
            if value + (0 if is_exact else _THINNEST + _LAST_DIGITS * abs(other)) < other:
                return value
            value = max(value, other + max(_THINNEST, _THINNEST_SHARE * abs(other)))
        if value.denominator <= _SHORT_DENOMINATOR:
            return value
        unit = Fraction(2) ** max(math.frexp(value)[1] - _BITS, _FINEST_BIT)
        short = math.ceil(value / unit) * unit
        return value if self._whole[letter] and short == math.ceil(value) else short

    def _round(self, letter: int, side: int) -> None:
        end = self.end(letter, side)
        if self._whole[letter] and (whole := math.floor(end)) < end:
            self._record(RoundedBound(letter, side, whole))

    def _record(self, fact: Bound | RoundedBound) -> None:
        self.narrowed[fact.letter, fact.side] = len(self.facts)
        self.facts.append(fact)
        self._set(fact.letter, fact.side, fact.value)

    def _set(self, letter: int, side: int, value: Any) -> None:
        (self.upper if side > 0 else self.lower)[letter] = end = simplest(value if side > 0 else -value)
        with suppress(OverflowError):
            self.floats[side > 0][letter] = float(end)
        self.empty |= self.lower[letter] > self.upper[letter]
