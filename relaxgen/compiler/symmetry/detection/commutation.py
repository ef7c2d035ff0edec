"""Which letters commute, and a way to write words that does not depend on how letters are numbered."""

from dataclasses import dataclass
from itertools import permutations, product
from math import factorial

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Bools, Ints, offsets

_MOST_ORDERINGS = 576
"""Enough for a four-body term. A longer one keeps its one order, and may so hide a symmetry."""


@dataclass(frozen=True, eq=False)
class Commutation:
    """Letters share a class if they commute with the same letters. Class 0 commutes with all."""

    classes: Ints
    """(letters,)"""
    commute: Bools
    """(classes, classes)"""
    anticommuting: Bools
    """(letters,)"""
    adjoints: Ints

    @staticmethod
    def of(algebra: Algebra) -> "Commutation":
        classes, commute = algebra.commutation()
        if len(commute) > 1:
            used, classes = np.unique(classes, return_inverse=True)
            rows = np.packbits(commute if len(used) == len(commute) else commute[np.ix_(used, used)], axis=1)
            numbers: dict[bytes, int] = {}
            merged = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])
            kept = used[np.unique(merged, return_index=True)[1]]
            classes = merged[classes]
            commute = commute if len(kept) == len(commute) else commute[np.ix_(kept, kept)]
        return Commutation(classes, commute, algebra.anticommuting, algebra.alphabet.adjoints)

    @property
    def is_total(self) -> bool:
        """Whether all letters commute."""
        return len(self.commute) == 1

    def levels(self, words: Monomials) -> Ints:
        """The length of the longest chain of letters that each letter of a word cannot be moved ahead of.

        The letters of one level commute, and the levels determine the word (Foata's normal form). Of
        fermions, c*·c commutes with the other modes and has level 0, and the rest are numbered from 1.
        """
        levels = np.zeros(words.shape, np.int32)
        if self.is_total:
            return levels
        classes = self.classes[words]
        for column in range(1, words.shape[1]):
            for earlier in range(column):
                blocks = ~self.commute[classes[:, earlier], classes[:, column]]
                np.maximum(levels[:, column], blocks * (levels[:, earlier] + 1), out=levels[:, column])
        if self.anticommuting.any():
            lone = self._lone_fermions(words)
            levels[self.anticommuting[words]] = 0
            levels += lone * np.cumsum(lone, axis=1, dtype=np.int32)
        return levels

    def in_every_order(self, terms: Terms) -> Terms:
        """Each term once for every order of its lone creators, and then annihilators, with that order's sign.

        A normal form sorts fermions by their numbers, which a permutation of the modes does not keep.
        """
        if not self.anticommuting.any():
            return terms
        words = terms.monomials
        lone = self._lone_fermions(words)
        creating = lone & (self.adjoints[words] < words)
        shapes, shape_of = mono.distinct(np.column_stack([creating.sum(axis=1), lone.sum(axis=1)]))
        sources, rows, signs = [], [], []
        for number, (creators, count) in enumerate(shapes.tolist()):
            chosen = np.flatnonzero(shape_of == number)
            own, places = words[chosen], lone[chosen]
            letters = own[places].reshape(len(chosen), count)
            first = np.argsort(~creating[chosen][places].reshape(letters.shape), axis=1, kind="stable")
            orders = [list(range(count))]
            if factorial(creators) * factorial(count - creators) <= _MOST_ORDERINGS:
                halves = product(permutations(range(creators)), permutations(range(creators, count)))
                orders = [[*left, *right] for left, right in halves]
            for order in orders:
                taken, ordered = first[:, order], own.copy()
                ordered[places] = np.take_along_axis(letters, taken, axis=1).ravel()
                inversions = np.triu(taken[:, :, None] > taken[:, None, :]).sum(axis=(1, 2))
                sources.append(chosen)
                rows.append(ordered)
                signs.append(1.0 - 2 * (inversions % 2))
        if not sources:
            return terms
        by_source = np.argsort(np.concatenate(sources), kind="stable")
        source, row, sign = (np.concatenate(parts)[by_source] for parts in (sources, rows, signs))
        starts = offsets(np.bincount(terms.owners[source], minlength=len(terms)))
        return Terms(starts, row, terms.coefficients.take(source) * Numbers.binary(sign))

    def _lone_fermions(self, words: Monomials) -> Bools:
        """The fermion letters of normal words that do not stand beside their adjoint."""
        lone: Bools = self.anticommuting[words]
        apart = words[:, 1:] != self.adjoints[words[:, :-1]]
        lone[:, 1:] &= apart
        lone[:, :-1] &= apart
        return lone
