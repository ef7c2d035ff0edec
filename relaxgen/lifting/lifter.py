"""Polynomials of the written form, in the letters of the lifted model.

Each term is read as a product of powers of bases, so that x/sqrt(x) is one root. The terms of a
polynomial are grouped by their denominators. A constraint is multiplied by those where that
keeps its direction and its degree; otherwise each group becomes one new letter.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from relaxgen.algebra.elementary import Function, Operation
from relaxgen.algebra.expansion import Expansion, add_into, combination, degree, letters_of
from relaxgen.algebra.lifting import LARGEST_ROOT, Definition
from relaxgen.algebra.model import Relation
from relaxgen.errors import InputError
from relaxgen.lifting.angles import Angles
from relaxgen.lifting.functions import Functions
from relaxgen.lifting.known_ranges import Frozen, KnownRanges, Real, frozen, split_scale
from relaxgen.lifting.logarithms import Logarithms
from relaxgen.lifting.new_letters import ONE, NewLetters, times
from relaxgen.support.arrays import Bools

_HIGHEST_DEGREE = 4
"""A term of higher degree that holds a function, or stands in one, becomes a product of two new letters."""
_MANY_POWERS = 3
"""With so many curves in one term, the errors of their products outweigh those of logarithms."""

_Power = tuple[Frozen, int | Fraction]
"""A base and its exponent."""
_Groups = dict[tuple[Frozen, ...], Real]
"""The numerator over each product of linear factors. The polynomial part is over the empty product."""


class _Powers(NamedTuple):
    """A number times powers of polynomials in the lifted model's letters."""

    factor: int | Fraction
    exponents: dict[Frozen, int | Fraction]


class Lifter:
    """Rewrites polynomials in the written form's letters."""

    def __init__(self, new: NewLetters, functions: Sequence[Definition], angles: Angles) -> None:
        self._new, self._ranges, self._angles = new, new.ranges, angles
        self._count = len(new.ranges.letters)
        self._written = Functions.of(self._count, functions)
        self._logarithms = Logarithms(self._written, self._count, new.ranges)
        self._functions: dict[int, _Powers] = {}
        self.nonnegative: list[Real] = []
        """The arguments of roots and logarithms. They restrict the problem even if these cancel."""
        self.nonzero: list[Real] = []
        """The divisors, likewise."""
        # A logarithm may yet be rewritten, and then needs no letter. One inside another is taken now,
        # so that a long chain of them needs no recursion.
        inner = {
            x for each in functions if each.operation == Operation.LOG for x in letters_of(each.argument)
        }
        for letter, function in enumerate(functions, self._count):
            if function.operation != Operation.LOG or letter in inner:
                self._powers(letter)

    def groups(self, polynomial: Real, is_argument: bool = False) -> _Groups:
        """Outside a function's argument, a term without a function stays as it is written."""
        groups: dict[tuple[Frozen, ...], Expansion] = defaultdict(dict)
        for word, value in sorted(self._logarithms.rewritten(polynomial).items()):
            if not is_argument and (not word or word[-1] < self._count):
                add_into(groups[()], {word: value})
                continue
            exponents: dict[Frozen, int | Fraction] = defaultdict(int)
            for powers in map(self._powers, word):
                value *= powers.factor
                for base, exponent in powers.exponents.items():
                    exponents[base] += exponent
            bases = [(base, exponent) for base, exponent in sorted(exponents.items()) if exponent]
            bases = [self._without_long_exponent(*power) for power in self._as_exponential(bases)]
            if len(bases) == 1 and bases[0][1] == 1:
                above, below = [dict(bases[0][0])], []
            else:
                above = [form for base, e in bases if e > 0 for form in self._linear_factors(base, e)]
                below = [form for base, e in bases if e < 0 for form in self._linear_factors(base, -e)]
            if len(above) > _HIGHEST_DEGREE:
                # Every other factor goes to each half, so that a square stays one.
                above = [self._new.product(above[::2]), self._new.product(above[1::2])]
            add_into(groups[tuple(sorted(map(frozen, below)))], times(*above), value)
        return {below: numerator for below, numerator in groups.items() if numerator}

    def with_quotients(self, groups: _Groups) -> Real:
        """The sum, with a new letter for each denominator."""
        new = self._new
        parts = (new.quotient(top, new.product(list(map(dict, below)))) for below, top in groups.items())
        return combination(*((1, part) for part in parts))

    def cleared(self, groups: _Groups, equality: bool) -> Real | None:
        """A constraint times its common denominator, or None if quotients would serve better.

        Ranges do not pass through the products that this forms, so every letter must have one already.
        """
        common: Counter[Frozen] = Counter()
        for below in groups:
            common |= Counter(below)
        factors = list(map(dict, sorted(common.elements())))
        letters = {x for polynomial in (*groups.values(), *factors) for word in polynomial for x in word}
        if not factors or not all(self._ranges.letters[x].finite for x in letters):
            return None
        spans, denominators = list(map(self._ranges.of, factors)), [below for below in groups if below]
        if any(span.has_zero for span in spans) and not (equality and len(denominators) == 1):
            return None
        sign = -1 if sum(span.sign < 0 for span in spans) % 2 else 1
        allowed = max(2, *map(degree, groups.values()))
        if all(degree(top) + len(factors) - len(below) <= allowed for below, top in groups.items()):
            others = ((top, (common - Counter(below)).elements()) for below, top in groups.items())
            return combination(*((sign, times(top, *map(dict, rest))) for top, rest in others))
        if len(denominators) == 1 and degree(groups[()]) < allowed:
            whole = times(groups[()], self._new.product(factors))
            return combination((sign, whole), (sign, groups[denominators[0]]))
        return None

    def argument_of(self, function: Definition) -> Real:
        """A function's argument in the lifted model's letters. This notes its domain."""
        argument = self.with_quotients(self.groups(function.argument, is_argument=True))
        if function.needs_sign:
            self.nonnegative.append(argument)
        return argument

    def keep_logarithms_domains(self, functions: Sequence[Definition]) -> None:
        """Note the domains of those that got no letter, having cancelled or joined a factor."""
        for letter, function in enumerate(functions, self._count):
            is_left_out = letter not in self._functions and not self._logarithms.was_split(letter)
            if function.operation == Operation.LOG and is_left_out:
                self.argument_of(function)

    def poles(self, functions: Sequence[Definition]) -> Bools:
        """(functions,) as in `Lifting`. For 1/sqrt(p) those are the reciprocal and the root."""
        poles = np.zeros(len(functions), bool)
        for k, function in reversed(list(enumerate(functions))):
            if function.exponent < 0:
                bases = (base for base, e in self._powers(self._count + k).exponents.items() if e < 0)
                poles[k] = any(self._ranges.of(dict(base)).has_zero for base in bases)
            if poles[k] and len(function.argument) == 1:
                poles[[x - self._count for x in next(iter(function.argument)) if x >= self._count]] = True
        return poles

    def _powers(self, letter: int) -> _Powers:
        if letter < self._count:
            return _Powers(1, {frozen({(letter,): 1}): 1})
        if letter not in self._functions:
            self._functions[letter] = self._function(self._written.definitions[letter - self._count])
        return self._functions[letter]

    def _function(self, function: Definition) -> _Powers:
        argument, exponent = function.argument, function.exponent
        word = next(iter(argument), ())
        if exponent == -1 and len(word) == 1 and argument == {word: 1}:
            factor, exponents = self._powers(word[0])
            if factor:
                self.nonzero += [dict(base) for base, e in exponents.items() if e > 0]
                return _Powers(1 / Fraction(factor), {base: -e for base, e in exponents.items()})
        if function.function.is_periodic and self._angles.holds(argument):
            base = self._angles.pair(argument)[function.operation == Operation.SIN]
        else:
            base = self.argument_of(function)
            if function.operation > Operation.ABS:
                base = self._curve(function.function, base)
            elif function.operation == Operation.ABS:
                base = self._new.absolute(base)
        if not base:
            if exponent < 0:
                raise InputError("a divisor is zero at every point")
            return _Powers(0, {})
        if exponent < 0:
            self.nonzero.append(base)
        if exponent.denominator > 1:
            if KnownRanges(self._ranges.letters, {}).of(base).low < 0:
                self._new.require(Relation.NONNEGATIVE, (1, self.nonnegative.pop()))
            return _Powers(1, {frozen(base): exponent})
        factor, base = split_scale(base)
        if self._ranges.of(base).sign < 0:
            factor, base = -factor, combination((-1, base))
        return _Powers(factor**exponent.numerator, {} if base == ONE else {frozen(base): exponent})

    def _curve(self, function: Function, argument: Real) -> Real:
        if argument:
            return self._new.curve(function, argument)
        if function.operation == Operation.LOG:
            raise InputError("a logarithm's argument is zero at every point")
        return ONE if function.operation in (Operation.EXP, Operation.COS) else {}

    def _as_exponential(self, powers: list[_Power]) -> list[_Power]:
        """Many long powers of positive bases as exp(Σ e·log p), which is relaxed far more tightly."""
        positive = [(base, e) for base, e in powers if self._ranges.of(dict(base)).low > 0]
        if sum(e.denominator > LARGEST_ROOT for _, e in positive) < _MANY_POWERS:
            return powers
        logarithms = ((e, self._new.curve(Function(Operation.LOG), dict(base))) for base, e in positive)
        exponential = self._new.curve(Function(Operation.EXP), combination(*logarithms))
        return [(frozen(exponential), 1), *(power for power in powers if power not in positive)]

    def _without_long_exponent(self, base: Frozen, exponent: int | Fraction) -> _Power:
        """A power such as x^0.67 or x^-0.67 is the first power of its own letter."""
        if exponent.denominator <= LARGEST_ROOT:
            return base, exponent
        return frozen(self._new.curve(Function(Operation.POWER, Fraction(exponent)), dict(base))), 1

    def _linear_factors(self, base: Frozen, exponent: int | Fraction) -> list[Real]:
        """Factors whose product is a positive power of the base: x^(5/2) is x·x·s."""
        whole, part = divmod(exponent.numerator, exponent.denominator)
        factors = [self._new.linear(dict(base))] * whole if whole else []
        if part:
            factors.append(self._new.product([self._new.root(dict(base), exponent.denominator)] * part))
        return factors
