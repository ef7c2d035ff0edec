"""The remainder of a polynomial modulo a problem's equalities, for any kind of variable.

A zero remainder proves that the polynomial vanishes wherever the equalities hold. The converse needs
a complete Gröbner basis, which need not be finite for operators, so the work has a budget.
"""

from collections import deque
from collections.abc import Iterator
from functools import cache
from itertools import combinations, islice

from relaxgen.algebra.base import Algebra
from relaxgen.algebra.exact import reciprocal
from relaxgen.algebra.expansion import Expansion, Word, add_into, combination, letters_of, scaled
from relaxgen.algebra.rules import adjoint

_COMPLETION_WORK = 30_000
"""The terms that may be formed in looking for consequences, which takes about a second."""
_WORK, _WORK_PER_TERM = 100_000, 300
"""The terms that may be formed in dividing: so many in all, and so many for each term divided."""
_MOST_SUBWORDS = 2_000
"""A long word has exponentially many subsequences, and only so many are tried as divisors."""


class Divisors:
    """Equalities and their adjoints, each with the coefficient 1 at a leading word of its own."""

    def __init__(self, algebra: Algebra, equalities: list[Expansion]) -> None:
        self._algebra, self._normal_form = algebra, cache(algebra.normal_form)
        self._by_leading: dict[Word, Expansion] = {}
        self._work = _WORK
        for equality in sorted(equalities, key=lambda equality: max(map(len, equality), default=0)):
            self._add(self.normalised(equality))
            self._add(self.adjoint(equality))

    def normalised(self, polynomial: Expansion, left: Word = (), right: Word = ()) -> Expansion:
        """left·polynomial·right, with the algebra's identities applied."""
        self._work -= len(polynomial)
        return combination(*((c, self._normal_form(left + word + right)) for word, c in polynomial.items()))

    def adjoint(self, polynomial: Expansion) -> Expansion:
        return self.normalised(adjoint(polynomial, self._algebra.alphabet))

    def remainder(self, polynomial: Expansion) -> Expansion:
        """The polynomial, less multiples of the equalities, with no leading word left in it."""
        self._work = max(self._work, 0) + _WORK_PER_TERM * len(polynomial)
        return self._divided(polynomial)

    def complete(self, degree: int) -> None:
        """Add the consequences up to this degree that come from overlaps of leading words."""
        self._work = _COMPLETION_WORK
        waiting = deque(self._by_leading)
        while waiting and self._work > 0:
            leading = waiting.popleft()
            equality = self._by_leading[leading]
            # The letters stand in for the identities' own leading words, such as a square.
            ends = {(letter,) for letter in letters_of(equality)}
            for other in self._by_leading:
                self._work -= 1
                if not set(other).isdisjoint(leading):
                    ends.update(part for cut in range(1, len(other)) for part in (other[:cut], other[cut:]))
            for end in sorted(end for end in ends if len(end) + len(leading) <= degree):
                for sides in ((end, ()), ((), end)):
                    waiting.extend(self._add(self.normalised(equality, *sides)))

    def _add(self, equality: Expansion) -> list[Word]:
        """Take on what is left of an equality, and give its leading word if anything is."""
        rest = self._divided(equality)
        if not rest or (word := leading_word(rest)) in self._by_leading:
            return []
        self._by_leading[word] = scaled(rest, reciprocal(rest[word]))
        return [word]

    def _divided(self, polynomial: Expansion) -> Expansion:
        rest, done = dict(polynomial), {}
        while rest and self._work > 0:
            word = leading_word(rest)
            multiple = next(self._multiples(word), None)
            if multiple is None:
                done[word] = rest.pop(word)
            else:
                add_into(rest, multiple, -rest[word] * reciprocal(multiple[word]))
        return done | rest

    def _multiples(self, word: Word) -> Iterator[Expansion]:
        """Multiples of the equalities that have this leading word.

        Letters may commute past a divisor, so its own need not be adjacent in the word.
        """
        places = range(len(word))
        subsets = (chosen for size in range(len(word) + 1) for chosen in combinations(places, size))
        for chosen in islice(subsets, _MOST_SUBWORDS):
            if equality := self._by_leading.get(tuple(word[k] for k in chosen)):
                rest = tuple(word[k] for k in places if k not in chosen)
                for cut in range(chosen[0], chosen[-1] - len(chosen) + 2) if chosen else [0]:
                    multiple = self.normalised(equality, rest[:cut], rest[cut:])
                    if multiple and leading_word(multiple) == word:
                        yield multiple


def leading_word(polynomial: Expansion) -> Word:
    """The last of the longest words."""
    return max(polynomial, key=lambda word: (len(word), word))
