"""Orbits of words under a group with long cycles, without listing every shift of every word.

A word is *anchored* if it holds the first letter of some orbit of letters. Any word can be moved so that
a chosen one of its letters becomes such a first letter. Two anchored words are in one orbit just when
these moves, and the stabilisers of the first letters, lead from one to the other. On a ring of n sites,
an orbit has n times fewer anchored words than words.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relaxgen.algebra.monomials import Monomials
from relaxgen.compiler.symmetry.action import Action
from relaxgen.compiler.symmetry.elements import Elements
from relaxgen.support.arrays import Bools, Floats, Ints

Move = tuple[Ints, Monomials, Floats, Bools | bool]
"""Some of the words, by their places; their images and factors; and whether the step is antilinear."""

_SHORTEST_ORBIT = 24
"""Each letter of an anchored word costs a move, so anchoring gains nothing on shorter orbits of letters."""
_MOST_LETTERS = 3000
"""The table of moves has the square of this many elements."""
_LARGEST_STABILISER = 256
"""A stabiliser is listed, to find a few generators. With a larger one, most words are anchored anyway."""


@dataclass(frozen=True, eq=False)
class Anchors:
    action: Action
    moves: Elements
    """For each letter, an element that takes it to the first of its orbit."""
    firsts: Ints
    """(letters,) the first letter of each one's orbit."""
    stabilisers: dict[int, Elements]
    """Generators of the stabiliser of each first letter."""

    @staticmethod
    def of(action: Action) -> "Anchors | None":
        """None where anchoring does not pay, or where rewriting may change a word's letters."""
        group, letters = action.group, action.group.images.shape[1]
        if not (action.is_monomial and len(action) and _SHORTEST_ORBIT < letters <= _MOST_LETTERS):
            return None
        if action.algebra.relations or action.model.trace or action.model.alphabet.averaged:
            return None
        generators = Elements(group.images, group.turns, group.antilinear, group.roots)
        outward, firsts = _transversal(generators)
        sizes = np.bincount(firsts)[firsts[1:]]
        if sizes.min() < _SHORTEST_ORBIT or group.order > _LARGEST_STABILISER * int(sizes.min()):
            return None
        moves, stabilisers = outward.inverse(), {}
        for first in np.unique(firsts[1:]).tolist():
            orbit = np.flatnonzero(firsts == first)
            schreier = [
                outward.take(orbit)
                .then(generators.take(np.full(len(orbit), g)))
                .then(moves.take(images[orbit]))
                for g, images in enumerate(group.images)
            ]
            stabilisers[first] = Elements.concatenate(schreier).fewer()
        return Anchors(action, moves, firsts, stabilisers)

    def anchored(self, words: Monomials, column: int = -1) -> tuple[Monomials, Floats, Bools]:
        """The images in which this column's letter has become a first letter, with factors and flips."""
        which = words[:, column]
        places = which[:, None], words
        images, factors = self.action.substitute(self.moves.images[places], self.moves.turns[places])
        return images, factors, self.moves.flips[which]

    def shifts(self, words: Monomials) -> Iterator[Move]:
        """The words anchored at each of their letters. Up to the stabilisers, that is their orbits."""
        for column, letters in enumerate(words.T):
            chosen = np.flatnonzero(letters != self.firsts[letters])
            yield chosen, *self.anchored(words[chosen], column)

    def turns(self, words: Monomials) -> Iterator[Move]:
        """The images under the stabilisers of the first letters that the words hold."""
        for first, elements in self.stabilisers.items():
            chosen = np.flatnonzero((words == first).any(axis=1))
            held = words[chosen]
            for images, turns, flip in zip(elements.images, elements.turns, elements.flips, strict=True):
                yield chosen, *self.action.substitute(images[held], turns[held]), flip

    def weights(self, words: Monomials) -> Floats:
        """(words,) how many words each anchored one stands for: over an orbit, they sum to its size."""
        letters = np.sort(words, axis=1)
        different = np.diff(letters, axis=1, prepend=0) > 0
        shares = (different * np.bincount(self.firsts, minlength=len(self.firsts))[letters]).sum(axis=1)
        weights: Floats = np.where(letters[:, -1] == 0, 1, shares / np.maximum(1, different.sum(axis=1)))
        return weights


def _transversal(generators: Elements) -> tuple[Elements, Ints]:
    """For each letter, an element that takes the first letter of its orbit to it; and that first letter."""
    count = generators.images.shape[1]
    outward, firsts = generators.identity(count), np.full(count, -1)
    for first in range(count):
        queue = [first] if firsts[first] < 0 else []
        firsts[queue] = first
        for letter in queue:
            for g, image in enumerate(generators.images[:, letter].tolist()):
                if firsts[image] < 0:
                    outward.put(image, outward.take([letter]).then(generators.take([g])))
                    firsts[image] = first
                    queue.append(image)
    return outward, firsts
