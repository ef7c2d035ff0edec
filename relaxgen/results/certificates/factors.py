"""Rewriting rules inside expectations, and known expectations, as multiples of the stated equalities."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from heapq import heapify, heappop, heappush
from typing import Any

from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.expansion import add_into, scaled, size_of, summed
from relaxgen.algebra.rules import Rules, Step
from relaxgen.proof.certificate import Word
from relaxgen.proof.facts import Facts
from relaxgen.proof.ring import Polynomial

_NOISE = Fraction(1, 10**9)
"""What elimination leaves of an equality below this share is the error of rounded constants."""


class FactorRules:
    """Reduces a real polynomial in the factors Re⟨w⟩ and Im⟨w⟩.

    The steps are in words, and have the real part of their average as their effect.
    """

    def __init__(self, rules: Rules, facts: Facts, known: Mapping[int, Polynomial]) -> None:
        """`known` has the equalities in factors alone, by numbers that no rule has."""
        assert facts.ring.expectations is not None
        self._rules, self._facts, self._alphabet = rules, facts, facts.ring.expectations.alphabet
        self._rewritten = cache(self._find_rule)
        self._solved: dict[Word, tuple[Polynomial, list[Step]]] = {}
        parts = [
            ({word: c.real for word, c in scaled(equality, phase).items() if c.real}, (phase, (), number, ()))
            for number, equality in known.items()
            for phase in (1, Gaussian(0, -1))  # The real and the imaginary part.
        ]
        while len(parts) > len(parts := [part for part in parts if not self._solve(*part)]):
            pass  # A product may have become linear.

    def _solve(self, equality: Polynomial, step: Step) -> bool:
        """Make a rule for the last factor of an equality, if it reduces to a linear one that is no noise."""
        rest, steps = self.divide(equality)
        last = min(rest, key=self._rank, default=())
        if not last or any(len(self._alphabet.split(word)[0]) > 1 for word in rest):
            return False
        if abs(rest[last]) <= _NOISE * size_of(equality):
            return False
        scale = -1 / Fraction(rest.pop(last))
        total = summed((each[1:], scale * each[0]) for each in (step, *steps))
        self._solved[last] = scaled(rest, scale), [(value, *multiple) for multiple, value in total.items()]
        return True

    def _rule_for(self, is_imaginary: bool, word: Word) -> tuple[Polynomial, list[Step]] | None:
        return self._solved.get(self._alphabet.factor(word, is_imaginary)) or self._rewritten(
            is_imaginary, word
        )

    def divide(self, polynomial: Polynomial) -> tuple[Polynomial, list[Step]]:
        """The normal form, and steps whose sum has the average of the normal form minus the polynomial."""
        ring, steps = self._facts.ring, list[Step]()
        rest, remainder = dict(polynomial), Polynomial()
        waiting = [(self._rank(word), word) for word in rest]
        heapify(waiting)
        while waiting:
            word = heappop(waiting)[1]
            if not (value := rest.pop(word, 0)):
                continue
            factors, scalars = self._alphabet.split(word)
            at = next((at for at, factor in enumerate(factors) if self._rule_for(*factor)), None)
            if at is None or (rule := self._rule_for(*factors[at])) is None:
                add_into(remainder, {word: value})
                continue
            others = [
                self._alphabet.factor(inside, part) for part, inside in factors[:at] + factors[at + 1 :]
            ]
            left, image = sum(others, ()) + scalars, Polynomial()
            ring.add(image, value, left, rule[0], ())
            for new in image.keys() - rest.keys():
                heappush(waiting, (self._rank(new), new))
            add_into(rest, {new: c for new, c in image.items() if c})
            steps += [(value * c, left + before, number, after) for c, before, number, after in rule[1]]
        return remainder, steps

    def _find_rule(self, is_imaginary: bool, word: Word) -> tuple[Polynomial, list[Step]] | None:
        """A smaller polynomial that equals this factor, and the steps to it.

        The factor is also a part of the adjoint's average, and under a trace of any rotation's.
        """
        ring, factor = self._facts.ring, self._alphabet.factor(word, is_imaginary)
        phase: Any = Gaussian(0, -1) if is_imaginary else 1
        for start, weight in (word, phase), (ring.adjoint(word), phase.conjugate()):
            for turn in range(len(word) if self._facts.trace else 1):
                steps: list[Step] = []
                reduced = self._rules.reduce({start[turn:] + start[:turn]: weight}, steps)
                image = scaled(ring.symmetrised(reduced, self._facts.trace), Fraction(1, 2))
                own: Any = image.pop(factor, 0)
                if own != 1 and all(self._rank(other) > self._rank(factor) for other in image):
                    scale = 1 / Fraction(1 - own)
                    return scaled(image, scale), [(scale * step[0], *step[1:]) for step in steps]
        return None

    def _rank(self, word: Word) -> tuple[int, int, tuple[int, ...]]:
        """A sort key that puts the longest word first, and among those the one with the fewest factors."""
        rank = self._alphabet.ranks.item
        return -len(word), len(self._alphabet.split(word)[0]), tuple(-rank(letter) for letter in word)
