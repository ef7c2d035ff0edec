"""Angles that occur only in sines and cosines of their whole-number combinations, lifted exactly.

Such an angle θ is replaced by c = cos θ and s = sin θ with c² + s² = 1, and its range by an arc of
that circle. Each sum of two angles gets another pair, from the addition formulas.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.elementary import Function, Operation
from relaxgen.algebra.expansion import combination
from relaxgen.algebra.intervals import Interval
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.model import Model, Relation
from relaxgen.lifting.known_ranges import Real, frozen
from relaxgen.lifting.new_letters import ONE, NewLetters, common_divisor, times
from relaxgen.support.arrays import Floats, Ints

_LARGEST_MULTIPLE = 64
"""An angle with a larger multiple, as in sin(x) + sin(1.01x), is left to curves."""
_ALMOST_PI = Fraction(314_159, 100_000)
"""A range of more than twice this is taken as the whole circle."""
_COSINE, _SINE = Function(Operation.COS), Function(Operation.SIN)

_Pair = tuple[Real, Real]
"""A cosine and a sine, both linear in the new letters."""


class Angles:
    """The cosines and sines of a model's exact angles. `stated` has the variables' own bounds."""

    def __init__(
        self, model: Model, functions: Sequence[Definition], stated: list[Interval], new: NewLetters
    ) -> None:
        self._new, self._stated = new, stated
        self.units = _exact_angles(model, functions, stated)
        """For each variable x, the largest g such that it occurs only in whole multiples of g·x."""
        self._pairs: dict[object, _Pair] = {}
        self._rows: list[tuple[int, int, int]] = []

    def holds(self, argument: Real) -> bool:
        """Whether a sine's argument is in the exact angles. If one of its letters is, all are."""
        return any(word and word[0] in self.units for word in argument)

    def pair(self, argument: Real) -> _Pair:
        """The cosine and sine of such an argument, by adding one angle after another."""
        total, partial = None, {}
        for word, value in sorted(argument.items(), key=lambda term: term[0] or (math.inf,)):
            if word:
                pair = self._multiple(word[0], int(value / self.units[word[0]]))
            else:
                pair = self._new.curve(_COSINE, {(): value}), self._new.curve(_SINE, {(): value})
            partial[word] = value
            total = pair if total is None else self._sum(partial, total, pair)
        assert total is not None
        return total

    def arrays(self) -> tuple[Ints, Floats]:
        """`Lifting.angles` and `Lifting.arcs`."""
        arcs = [self._stated[letter] for letter, _, _ in self._rows]
        return np.array(self._rows, np.int64).reshape(-1, 3), np.array(arcs, float).reshape(-1, 2)

    def _multiple(self, letter: int, count: int) -> _Pair:
        if count < 0:
            cosine, sine = self._multiple(letter, -count)
            return cosine, combination((-1, sine))
        if count == 1:
            return self._pairs.get(letter) or self._pairs.setdefault(letter, self._circle(letter))
        halves = self._multiple(letter, count // 2), self._multiple(letter, count - count // 2)
        return self._sum({(letter,): count * self.units[letter]}, *halves)

    def _circle(self, letter: int) -> _Pair:
        angle: Real = {(letter,): self.units[letter]}
        new = self._new
        cosine, sine = new.curve(_COSINE, angle), new.curve(_SINE, angle)
        self._rows.append((letter, max(cosine)[0], max(sine)[0]))
        low, high = span = self._stated[letter].scaled(self.units[letter])
        if span.finite and high - low < 2 * _ALMOST_PI:
            # The range is cos(θ − middle) ≥ cos(half its width), here with the rounding of each number added.
            middle, half = Fraction(low + high) / 2, Fraction(high - low) / 2
            along, across = (Interval(middle, middle).image(wave) for wave in (_COSINE, _SINE))
            rounding = along.high - along.low + across.high - across.low
            least = Interval(half, half).image(_COSINE).low - rounding
            arc = (Fraction(along.low), cosine), (Fraction(across.low), sine), (Fraction(-least), ONE)
            new.require(Relation.NONNEGATIVE, (1, _without_noise(combination(*arc))))
        return cosine, sine

    def _sum(self, angle: Real, first: _Pair, second: _Pair) -> _Pair:
        if (key := frozen(angle)) not in self._pairs:
            (a, b), (c, d), span = first, second, self._new.ranges.of(angle)
            cosine = self._new.linear(combination((1, times(a, c)), (-1, times(b, d))), span.image(_COSINE))
            sine = self._new.linear(combination((1, times(b, c)), (1, times(a, d))), span.image(_SINE))
            self._new.require_unit_length(cosine, sine)
            self._pairs[key] = cosine, sine
        return self._pairs[key]


def _without_noise(arc: Real) -> Real:
    """An inequality in letters of size at most 1, weakened to have coefficients of 12 decimals."""
    short = {word: round(Fraction(value), 12) for word, value in arc.items()}
    return combination((1, {w: c for w, c in short.items() if c}), (Fraction(len(arc), 10**12), ONE))


def _exact_angles(
    model: Model, functions: Sequence[Definition], stated: list[Interval]
) -> dict[int, Fraction]:
    """The value of `Angles.units`."""
    count = len(model.alphabet)
    waves: list[Real] = [each.argument for each in functions if each.function.is_periodic]
    if not waves:
        return {}
    others = _outside_bounds(model) | {*range(count, count + len(functions))}
    others.update(np.flatnonzero(model.are_whole | ~model.alphabet.are(Kind.REAL)).tolist())
    others.update(x for f in functions if not f.function.is_periodic for word in f.argument for x in word)
    multiples, partners = defaultdict(list), defaultdict(list)
    for wave in waves:
        letters = [letter for word in wave for letter in word]
        for word, value in wave.items():
            others.update(word if len(word) > 1 else ())
            for letter in word:
                multiples[letter].append(abs(Fraction(value)))
                partners[letter].append(letters)
    units = {}
    for letter, values in multiples.items():
        units[letter] = common_divisor(values)
        if letter in others:
            continue
        if max(values) > _LARGEST_MULTIPLE * units[letter] or stated[letter].low == stated[letter].high:
            others.add(letter)
    # One variable that needs a curve takes along all that share a sine with it.
    waiting = list(others & units.keys())
    while waiting:
        for letters in partners[waiting.pop()]:
            waiting += set(letters) - others
            others.update(letters)
            letters.clear()
    return {letter: unit for letter, unit in units.items() if letter not in others}


def _outside_bounds(model: Model) -> set[int]:
    """The letters in the objective, or in any constraint but a bound a·x + b ≥ 0."""
    terms, first = model.polynomials, model.first[:-1]
    factors = np.bincount(terms.owners, mono.degrees(terms.monomials), len(terms))
    is_bound = (factors[first] == 1) & (model.sizes == 1) & (model.relations == Relation.NONNEGATIVE)
    return set(terms.monomials[~np.append(is_bound, False)[model.term_constraints]].ravel().tolist())
