"""Exact rewriting of words by rules `word -> factor·word`, modulo commutation.

The letters are partitioned into sites. Every rule lies within one site, and each letter outside a
site commutes with all of it or with none of it. The algebra is then a graph product of its sites:
a word is in normal form if each run of one site's letters is, and the runs are in lexicographic
order as far as they commute. So overlaps between rules need resolving within a site only.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Commuting, Kind
from relaxgen.algebra.exact import Exact, reciprocal
from relaxgen.algebra.expansion import Expansion, Word, summed
from relaxgen.support.arrays import Bools, Ints

Step: TypeAlias = tuple[Exact, Word, int, Word]
"""coefficient·left·(the equality with this number)·right"""

DECLARED = -1
"""The number of every identity that the alphabet declares. Derivations hold modulo those."""


class Rule(NamedTuple):
    """A word equals `factor·word`, because the difference is `weight` times equality `number`."""

    factor: Exact
    word: Word
    number: int = DECLARED
    weight: Exact = 1


class Rules:
    """The declared identities and some numbered equalities of one or two terms, as rules."""

    def __init__(self, alphabet: Alphabet, equalities: Mapping[int, Expansion]) -> None:
        self.alphabet = alphabet
        self._rank: list[int] = alphabet.ranks.tolist()
        self.swaps: dict[Word, Rule] = {}
        """The equalities that say that two letters commute, in both directions."""
        others = {}
        for number, equality in equalities.items():
            if is_commutator(equality):
                for word, value in equality.items():
                    self.swaps[word] = Rule(1, word[::-1], number, reciprocal(value))
            else:
                others[number] = equality
        statements = [*alphabet.commuting, *(((a,), (b,)) for a, b in self.swaps if a < b)]
        self.classes, self.commute = _commutation(alphabet, statements)
        """(letters,) and (classes, classes): letters of one class commute with the same others."""
        unitaries = np.flatnonzero(alphabet.are(Kind.UNITARY)).tolist()
        inverses: list[Expansion] = [{(u, u + 1): 1, (): -1} for u in unitaries]
        self.shared = self._shared_sites([*others.values(), *inverses])
        """The letters of each site that has rules beyond the declared squares."""
        self.sites = list(self._rank)
        """The site of each letter, as a number that also orders the sites."""
        self.table: dict[Word, Rule] = {}
        self._longest = 2
        for x in np.flatnonzero(alphabet.are(Kind.SPIN, Kind.INVOLUTION)).tolist():
            self.table[x, x] = Rule(1, ())
        for x in np.flatnonzero(alphabet.are(Kind.BINARY, Kind.PROJECTOR)).tolist():
            self.table[x, x] = Rule(1, (x,))
        for members in self.shared:
            for x in members:
                self.sites[x] = self._rank[members[0]]
            for a, b in combinations(members, 2):
                if self.commutes(a, b):
                    self.table[b, a] = self.swaps.get((b, a), Rule(1, (a, b)))
        for u in unitaries:
            self.table[u, u + 1] = self.table[u + 1, u] = Rule(1, ())

    @staticmethod
    def of(alphabet: Alphabet, relations: Sequence[Expansion]) -> "Rules":
        """From relations whose overlaps are resolved already, numbered from 0."""
        rules = Rules(alphabet, dict(enumerate(relations)))
        for number, relation in enumerate(relations):
            if not is_commutator(relation):
                rules.add(relation, number)
        return rules

    def commutes(self, a: int, b: int) -> bool:
        return bool(self.commute[self.classes[a], self.classes[b]])

    def add(self, equality: Expansion, number: int) -> Word:
        """Make a rule that rewrites the later word of an equality within one site, and return that word."""
        *rest, leading = sorted(equality, key=lambda word: (len(word), [self._rank[x] for x in word]))
        weight = reciprocal(equality[leading])
        factor, word = (-equality[rest[0]] * weight, rest[0]) if rest else (0, ())
        self.table[leading] = Rule(factor, word, number, weight)
        self._longest = max(self._longest, len(leading))
        return leading

    def reduce(self, polynomial: Expansion, steps: list[Step] | None = None) -> Expansion:
        """The normal form. `steps` gains terms whose sum is the normal form minus the polynomial."""
        return summed(self.rewrite(word, value, steps)[::-1] for word, value in polynomial.items())

    def rewrite(self, word: Word, factor: Exact = 1, steps: list[Step] | None = None) -> tuple[Exact, Word]:
        """The normal form of factor·word, found by inserting one letter after another."""
        letters, sites, done = list(word), self.sites, 0

        def apply(rule: Rule, first: int, last: int) -> None:
            if steps is not None and rule.number != DECLARED:
                steps.append((-factor * rule.weight, (*letters[:first],), rule.number, (*letters[last:],)))
            letters[first:last] = rule.word

        while done < len(letters):
            letter, at = letters[done], done
            while at and sites[letters[at - 1]] != sites[letter] and self.commutes(letters[at - 1], letter):
                at -= 1
            if not at or sites[letters[at - 1]] != sites[letter]:
                while sites[letters[at]] < sites[letter]:
                    at += 1
            for place in range(done, at, -1):
                pair = (letters[place - 1], letter)
                apply(self.swaps.get(pair) or Rule(1, pair[::-1]), place - 1, place + 1)
            done += 1
            for first in range(at, max(-1, at - self._longest), -1):
                if rule := self.table.get(tuple(letters[first : at + 1])):
                    apply(rule, first, at + 1)
                    if not rule.factor:
                        return 0, ()
                    factor, done = factor * rule.factor, first
                    break
        return factor, tuple(letters)

    def _shared_sites(self, equalities: Iterable[Expansion]) -> list[list[int]]:
        """The smallest sites that hold the equalities, each in the letters' order."""
        site_of: dict[int, set[int]] = {}
        for equality in equalities:
            site = {x for word in equality for x in word}
            if not site or site <= site_of.get(min(site), set()):
                continue
            while True:
                site = site.union(*{id(site_of[x]): site_of[x] for x in site if x in site_of}.values())
                rows = self.commute[np.unique(self.classes[list(site)])]
                partial = rows.any(axis=0) & ~rows.all(axis=0)
                joining = set(np.flatnonzero(partial[self.classes]).tolist()) if partial.any() else set()
                if joining <= site:
                    break
                site |= joining
            site_of.update(dict.fromkeys(site, site))
        distinct = {id(site): site for site in site_of.values()}
        return sorted(sorted(site, key=self._rank.__getitem__) for site in distinct.values())


def is_commutator(equality: Expansion) -> bool:
    """Whether an equality is a multiple of a·b - b·a for two letters."""
    if len(equality) != 2:
        return False
    (first, a), (second, b) = equality.items()
    return len(first) == 2 and first == second[::-1] and a == -b


def adjoint(polynomial: Expansion, alphabet: Alphabet) -> Expansion:
    """The adjoint, with no identity applied."""
    return {alphabet.adjoint(word): value.conjugate() for word, value in polynomial.items()}


def _commutation(alphabet: Alphabet, statements: Sequence[Commuting]) -> tuple[Ints, Bools]:
    """The class of each letter, and which classes commute. Class 0 is central."""
    places = defaultdict(list)
    for number, groups in enumerate(statements):
        for place, group in enumerate(groups):
            for letter in group:
                places[letter].append((number, place))
    operators = alphabet.kinds >= Kind.OPERATOR
    classes = operators.astype(np.int32)
    numbers: dict[Word, int] = {}
    for letter, found in places.items():
        if operators[letter]:
            classes[letter] = numbers.setdefault(tuple(found), len(numbers) + 2)
    commute = np.zeros((len(numbers) + 2,) * 2, bool)
    commute[0] = commute[:, 0] = True
    for groups in statements:
        members = np.array([(c, g) for g, group in enumerate(groups) for c in set(classes[list(group)])], int)
        chosen, place = members.reshape(-1, 2).T
        first, second = np.nonzero(place[:, None] != place)
        commute[chosen[first], chosen[second]] = True
    return classes, commute
