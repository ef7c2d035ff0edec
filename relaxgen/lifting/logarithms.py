"""Rewriting logarithms so that their relaxation sees more: log(x/y) as a difference, and x·log x as one."""

from collections import Counter, defaultdict
from fractions import Fraction

from relaxgen.algebra.elementary import Operation
from relaxgen.algebra.expansion import add_into, combination
from relaxgen.algebra.lifting import Definition
from relaxgen.lifting.functions import Functions
from relaxgen.lifting.known_ranges import KnownRanges, Real
from relaxgen.lifting.new_letters import ONE, times


class Logarithms:
    """Rewrites polynomials of the written form. It adds to the `functions` what it needs."""

    def __init__(self, functions: Functions, first: int, ranges: KnownRanges) -> None:
        self._functions, self._first, self._ranges = functions, first, ranges
        self._sums: dict[int, Real] = {}

    def rewritten(self, polynomial: Real) -> Real:
        """An equal polynomial, wherever the functions in this one are defined."""
        total: Real = {}
        factors: dict[int, Real] = defaultdict(dict)
        for word, value in polynomial.items():
            logarithms = [letter for letter in word if self._is(letter, Operation.LOG)]
            if len(logarithms) != 1:
                add_into(total, {word: value})
                continue
            rest = tuple(letter for letter in word if letter != logarithms[0])
            for (letter,), weight in self._split(logarithms[0]).items():
                add_into(factors[letter], {rest: value * weight})
        for letter, factor in factors.items():
            # z·log z is convex and bounded at 0. As a product of z and log z it would be neither.
            argument: Real = self._definition(letter).argument
            ratios = {factor.get(word, 0) / Fraction(value) for word, value in argument.items()}
            if len(ratios) == 1 and (ratio := ratios.pop()):
                add_into(total, {(self._letter(argument, Operation.XLOGX),): ratio})
                factor = combination((1, factor), (-ratio, argument))
            add_into(total, times(factor, {(letter,): 1}))
        return total

    def was_split(self, letter: int) -> bool:
        """Whether a logarithm was written as a sum of others, whose arguments are all nonnegative."""
        return self._sums.get(letter, {(letter,): 1}) != {(letter,): 1}

    def _split(self, letter: int) -> Real:
        """The logarithm of a product of nonnegative factors, as a sum of theirs. Any other stays."""
        if letter not in self._sums:
            self._sums[letter] = {(letter,): 1}
            argument: Real = self._definition(letter).argument
            (word, value), *others = argument.items()
            powers = [self._as_power(*pair) for pair in Counter(word).items()]
            if word and not others and value > 0 and all(self._is_nonnegative(base) for base, _ in powers):
                powers.sort(key=lambda power: abs(power[1]) != 1)
                (base, exponent), factor = powers[0], Fraction(value)
                if factor == 1 or abs(exponent) == 1:
                    powers[0] = combination((factor ** int(exponent), base)), exponent
                    logarithms = ((e, {(self._letter(base, Operation.LOG),): 1}) for base, e in powers)
                    self._sums[letter] = combination(*logarithms)
        return self._sums[letter]

    def _as_power(self, letter: int, count: int) -> tuple[Real, Fraction]:
        """A base and an exponent for a letter that occurs so many times."""
        if not self._is(letter, Operation.POWER):
            return {(letter,): 1}, Fraction(count)
        return self._definition(letter).argument, count * self._definition(letter).exponent

    def _is_nonnegative(self, base: Real) -> bool:
        in_variables = all(letter < self._first for word in base for letter in word)
        return in_variables and base != ONE and self._ranges.of(base).low >= 0

    def _is(self, letter: int, operation: Operation) -> bool:
        return letter >= self._first and self._definition(letter).operation == operation

    def _definition(self, letter: int) -> Definition:
        return self._functions.definitions[letter - self._first]

    def _letter(self, argument: Real, operation: Operation) -> int:
        return int(self._functions.letter_of(Definition(dict(argument), operation=operation)))
