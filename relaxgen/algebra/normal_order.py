"""Bringing the creation operators of each mode before its annihilation operators, in many words at once."""

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.expansion import FEWER_TERMS
from relaxgen.algebra.monomials import Monomials
from relaxgen.errors import LimitError
from relaxgen.support.arrays import Bools, Floats, Ints, sum_by
from relaxgen.support.limits import check_limit

_LARGEST_WEIGHT = 2.0**53
"""Weights are whole numbers, which floats hold exactly below this. It is passed at about a¹⁷·a*¹⁷."""


class NormalOrder:
    """Applies c·c* = 1 − c*·c for fermions and a·a* = 1 + a*·a for bosons, to words sorted by site."""

    def __init__(self, alphabet: Alphabet) -> None:
        self.annihilates = alphabet.are(Kind.FERMION, Kind.BOSON)
        self._swap_signs = np.where(alphabet.are(Kind.FERMION), -1.0, 1.0)

    def expand(self, words: Monomials) -> tuple[Ints, Monomials, Floats]:
        """The terms of the words' normal forms: the word that each is from, its own word, and its weight.

        Those of words that are in order already come first. If all are, `words` itself is returned.
        """
        sources, weights = np.arange(len(words)), np.ones(len(words))
        done: list[tuple[Ints, Monomials, Floats]] = []
        while (disordered := (pairs := self._disorder(words)).any(axis=1)).any():
            done.append((sources[~disordered], words[~disordered], weights[~disordered]))
            sources, words, weights = sources[disordered], words[disordered], weights[disordered]
            count = 2 * len(words) + sum(len(part[0]) for part in done)
            check_limit("entries", count, "normal ordering gives {} terms", FEWER_TERMS)
            rows, columns = np.arange(len(words)), pairs[disordered].argmax(axis=1)
            weights = np.append(weights * self._swap_signs[words[rows, columns]], weights)
            swapped, contracted = _swapped(words, rows, columns), words.copy()
            contracted[rows, columns] = contracted[rows, columns + 1] = 0
            both = np.concatenate([swapped, mono.compact(contracted)])
            keys, groups = mono.distinct(np.column_stack([np.tile(sources, 2).astype(np.int32), both]))
            sources, words, weights = keys[:, 0], keys[:, 1:], sum_by(groups, weights, len(keys))
            if np.abs(weights).max() >= _LARGEST_WEIGHT:
                raise LimitError("a product of boson operators has too high a degree to be ordered exactly")
        if not done:
            return sources, words, weights
        sources, words, weights = map(np.concatenate, zip(*done, (sources, words, weights), strict=True))
        return sources, words, weights

    def leading(self, words: Monomials) -> Monomials:
        """The longest word in the normal form of each."""
        while (pairs := self._disorder(words)).any():
            words = _swapped(words, *np.nonzero(pairs))
        return words

    def _disorder(self, words: Monomials) -> Bools:
        """(words, width − 1) where an annihilation operator stands just before its adjoint."""
        pairs: Bools = self.annihilates[words[:, :-1]] & (words[:, 1:] == words[:, :-1] + 1)
        return pairs


def _swapped(words: Monomials, rows: Ints, columns: Ints) -> Monomials:
    """With the letters at these places exchanged for their right neighbours."""
    swapped = words.copy()
    swapped[rows, columns], swapped[rows, columns + 1] = words[rows, columns + 1], words[rows, columns]
    return swapped
