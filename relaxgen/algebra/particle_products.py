"""Products of Pauli, fermion and boson operators in normal form, one word at a time.

Pauli operators come first, at most one for each site, then creation operators, then annihilation
operators, each in the order of their sites. Equal operators so have equal expansions.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.exact import Exact, Gaussian
from relaxgen.algebra.expansion import Expansion, Word, summed

_FERMIONS = (Kind.FERMION, Kind.FERMION_ADJOINT)
_CREATORS = (Kind.FERMION_ADJOINT, Kind.BOSON_ADJOINT)


class Particle(NamedTuple):
    """What an operator is, and where."""

    kind: int
    site: tuple[Any, ...]
    """The letters X, Y and Z of its spin, or the annihilation operator of its mode alone."""

    @property
    def rank(self) -> tuple[int, tuple[Any, ...]]:
        return 0 if self.kind == Kind.PAULI else 1 if self.kind in _CREATORS else 2, self.site


def normal_form(scalars: Word, operators: Word, particle: Callable[[Any], Particle]) -> Expansion:
    """A product of operators, after letters that commute with everything."""
    total: Expansion = {operators[:1]: 1}
    for letter in operators[1:]:
        total = summed((w, a * b) for word, a in total.items() for w, b in _appended(word, letter, particle))
    return {scalars + word: value for word, value in total.items()} if scalars else total


def _appended(word: Word, letter: Any, particle: Callable[[Any], Particle]) -> Iterator[tuple[Word, Exact]]:
    """The terms of word·letter for a word in normal form, by moving the letter left to its place."""
    moving, at, sign = particle(letter), len(word), 1
    while at and (passed := particle(word[at - 1])).rank >= moving.rank:
        if passed.site == moving.site:
            if moving.kind == Kind.PAULI:  # X·X = 1, X·Y = iZ, and so on in cyclic order.
                a, b = moving.site.index(word[at - 1]), moving.site.index(letter)
                third = () if a == b else (moving.site[3 - a - b],)
                yield word[: at - 1] + third + word[at:], (1, Gaussian(0, 1), Gaussian(0, -1))[b - a]
                return
            if passed.kind != moving.kind:  # c·c* = 1 − c*·c, and a·a* = 1 + a*·a.
                yield word[: at - 1] + word[at:], sign
            elif moving.kind in _FERMIONS:
                return
        sign = -sign if passed.kind in _FERMIONS and moving.kind in _FERMIONS else sign
        at -= 1
    yield (*word[:at], letter, *word[at:]), sign
