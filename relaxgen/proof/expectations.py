"""Products of expectations. Each real factor Re⟨w⟩ or Im⟨w⟩ is written in copies of the letters of w.

Every rewriting here is an identity that holds in any state, given the independence that the problem states.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, Protocol, TypeAlias

from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.exact import Gaussian
from relaxgen.proof.certificate import Word

InFactors: TypeAlias = dict[tuple[Word, ...], Any]
"""A polynomial with complex coefficients, by the sorted factors of each term."""

_I = Gaussian(0, 1)


class Letters(Protocol):
    """What is needed of the `Ring`: its arithmetic on words without expectations."""

    @property
    def spend(self) -> Callable[[int], None]: ...
    def product_of_letters(self, letters: Word) -> list[tuple[Word, Any]]: ...
    def adjoint(self, word: Word) -> Word: ...
    def rotated(self, word: Word) -> Word: ...


class Expectations:
    """The standard form of the words that hold factors."""

    def __init__(self, ring: Letters, alphabet: Alphabet, trace: bool) -> None:
        self._ring, self.alphabet, self._trace = ring, alphabet, trace
        self._known: dict[Word, InFactors] = {(): {(): 1}}

    def product(self, letters: Word) -> list[tuple[Word, Any]]:
        """A product of factors and letters in any order, with standard factors before a standard word."""
        factors, free = self.alphabet.split(letters)
        parts = (_part(self._of(word), is_imaginary) for is_imaginary, word in factors)
        numbers = reduce(self._times, parts, self._of(()))
        words = self._ring.product_of_letters(free)
        return [(sum(key, ()) + word, a * b) for key, a in numbers.items() for word, b in words]

    def average(self, word: Word) -> list[tuple[Word, Any]]:
        """The expectation of a standard word. Factors and scalar variables are numbers, and stay outside."""
        factors, free = self.alphabet.split(word)
        own = tuple(self.alphabet.factor(inside, is_imaginary) for is_imaginary, inside in factors)
        scalars = tuple(letter for letter in free if not self.alphabet.copies[letter])
        total = self._times({own: 1}, self._of(tuple(letter for letter in free if letter not in scalars)))
        return [(sum(key, ()) + scalars, value) for key, value in total.items()]

    def _of(self, word: Word) -> InFactors:
        if word not in self._known:
            total: InFactors = {}
            for standard, phase in self._ring.product_of_letters(word):
                for key, value in self._of_standard(self._turned(standard)).items():
                    total[key] = total.get(key, 0) + phase * value
            self._known[word] = total
        return self._known[word]

    def _of_standard(self, word: Word) -> InFactors:
        if not word:
            return {(): 1}
        for groups in self.alphabet.independent:
            self._ring.spend(len(word) * len(groups))
            pieces = [piece for group in groups if (piece := tuple(x for x in word if x in group))]
            if len(pieces) > 1 and sum(map(len, pieces)) == len(word):
                return reduce(self._times, map(self._of, pieces))
        real, imaginary = (self.alphabet.factor(word, is_imaginary) for is_imaginary in (False, True))
        parts: InFactors = {(real,): 1, (imaginary,): _I}
        adjoint = self._ring.product_of_letters(self._ring.adjoint(word))
        if len(adjoint) != 1:
            return parts
        # The conjugate of ⟨word⟩ is phase·⟨other⟩.
        other, phase = self._turned(adjoint[0][0]), adjoint[0][1]
        if other == word and phase in (1, -1):
            return {(real,): 1} if phase == 1 else {(imaginary,): _I}
        if (len(other), other) < (len(word), word):
            return {key: (phase * value).conjugate() for key, value in self._of_standard(other).items()}
        return parts

    def _turned(self, word: Word) -> Word:
        return self._ring.rotated(word) if self._trace else word

    def _times(self, first: InFactors, second: InFactors) -> InFactors:
        self._ring.spend(len(first) * len(second))
        total: InFactors = {}
        for left, a in first.items():
            for right, b in second.items():
                key = tuple(sorted(left + right))
                total[key] = total.get(key, 0) + a * b
        return {key: value for key, value in total.items() if value}


def _part(polynomial: InFactors, is_imaginary: bool) -> InFactors:
    return {key: value.imag if is_imaginary else value.real for key, value in polynomial.items()}
