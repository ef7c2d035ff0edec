"""Words in Hermitian, unitary and general operators, rewritten in bulk."""

from collections import defaultdict
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from relaxgen.algebra import monomials as mono, traces
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.base import Algebra, MomentMap, Newton, Scaled
from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.rules import Rules
from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Bools, Floats, Ints, Objects, Ragged, Sparse, max_by, offsets
from relaxgen.support.kernels import kernel, subroutine

SuffixTree: TypeAlias = tuple[Ints, Ints, Ints, Ints, Monomials, Floats]

_LANES = 6
"""Each product visits every lane, so more of them would cost more than their shorter words save."""


class Words(Algebra):
    """Monomials are words in the normal form of `Rules`. A zero product is the word 1 with factor 0.

    `relations` have one or two terms, are closed under adjoints and have their overlaps resolved.
    Under a `trace`, words also share a moment with their rotations.
    """

    def __init__(
        self, alphabet: Alphabet, complex_moments: bool, relations: list[Expansion], trace: bool
    ) -> None:
        super().__init__(alphabet, complex_moments, relations)
        self.trace = self.is_cyclic = trace
        self.is_free = bool(alphabet.are(Kind.OPERATOR)[1:].all()) and not (relations or alphabet.commuting)
        if self.is_free:
            self.newton = Newton.CYCLIC_CHIPS if trace else Newton.CHIPS
        self.rules = Rules.of(alphabet, relations)
        sites = np.array(self.rules.sites, np.int32)
        self._letters = (alphabet.adjoints, *_lanes(self.rules, sites), sites, self.rules.classes)
        self._tree = _suffix_tree(self.rules)
        self._scaling = any(rule.factor != 1 for rule in self.rules.table.values())

    def multiply(self, monomials: Monomials, left: Ints, middle: Ints, right: Ints) -> Scaled:
        products = np.zeros((len(left), monomials.shape[1]), np.int32)
        factors = np.ones(len(left) if self._scaling else 0, self._tree[-1].dtype)
        _multiply(
            monomials, left, middle, right, *self._letters, self.rules.commute, self._tree, products, factors
        )
        return products, factors if self._scaling else None

    def normalise(self, polynomials: Terms) -> Terms:
        words, factors = self.rewritten(polynomials.monomials)
        if np.array_equal(words, polynomials.monomials):
            return polynomials

        def exact(at: Ints) -> Objects:
            chosen = mono.to_tuples(polynomials.monomials[at])
            return np.array([self.rules.rewrite(word)[0] for word in chosen], object)

        coefficients = polynomials.coefficients
        if factors is not None:
            coefficients = coefficients * Numbers(factors, exact)
        return Terms.collect(polynomials.owners, words, coefficients, len(polynomials))

    def standard(self, monomials: Monomials) -> Bools:
        unchanged: Bools = (self.rewritten(monomials)[0] == monomials).all(axis=1)
        return unchanged

    @cached_property
    def sites(self) -> Ints:
        # Operators share a site if they commute with the same others, and with some operator at all.
        classes, commute = self.commutation()
        alike = np.unique(np.packbits(commute, axis=1), axis=0, return_inverse=True)[1].ravel()[classes]
        _, first, groups = np.unique(alike, return_index=True, return_inverse=True)
        grouped = (classes > 0) & (commute[:, 1:].sum(axis=1)[classes] > 0)
        variable_of = self.alphabet.variable_of
        sites: Ints = variable_of[np.where(grouped, first[groups], variable_of)[variable_of]]
        return sites

    def commutation(self) -> tuple[Ints, Bools]:
        return self.rules.classes, self.rules.commute

    def defining_relations(self, between_sites: bool = True) -> list[Expansion]:
        declared, kinds = Rules(self.alphabet, {}).table, self.alphabet.kinds
        own: list[Expansion] = [
            {word: 1, rule.word: -1} for word, rule in declared.items() if kinds[word[0]] >= Kind.OPERATOR
        ]
        return own + super().defining_relations(between_sites)

    def normal_form(self, word: Word) -> Expansion:
        factor, rewritten = self.rules.rewrite(word)
        return {rewritten: factor} if factor else {}

    def close_cliques(self, cliques: Ragged) -> Ragged:
        # A basis keeps only the words that no rule rewrites, so it would lose those that leave the clique.
        if len(cliques) == 1 or not self.relations:
            return cliques
        variable, brings = self.alphabet.variable_of.tolist(), defaultdict(list)
        for word, rule in self.rules.table.items():
            before, after = ({variable[x] for x in side} for side in (word, rule.word))
            if not after <= before:
                brings[min(before)].append((before, after))
        if not brings:
            return cliques
        closed = []
        for clique in cliques:
            letters, size = set(clique.tolist()), 0
            while size < len(letters):
                size = len(letters)
                letters.update(*[after for x in letters for before, after in brings[x] if before <= letters])
            closed.append(sorted(letters))
        return Ragged.of(closed)

    def splits(self, support: Monomials, order: int, budget: float) -> tuple[Monomials, Monomials] | None:
        rules = self.rules
        if rules.table or rules.commute[1:, 1:].any() or not rules.classes[1:].all():
            return None
        degrees = mono.degrees(support)
        if int(degrees.sum()) * (order if self.trace else 1) > budget:
            return None
        adjoints = self.alphabet.adjoints
        lefts, rights = [support[:0, :1]], [support[:0, :1]]
        for degree in (np.flatnonzero(np.bincount(degrees)[1 : 2 * order + 1]) + 1).tolist():
            words = support[degrees == degree][:, -degree:]
            if self.trace:
                words = np.concatenate([np.roll(words, shift, axis=1) for shift in range(degree)])
            for cut in range(max(0, degree - order), min(degree, order) + 1):
                left = mono.with_width(adjoints[words[:, :cut][:, ::-1]], order)
                right = mono.with_width(words[:, cut:], order)
                differ = (left != right).any(axis=1)
                lefts.append(left[differ])
                rights.append(right[differ])
        return mono.stack(lefts), mono.stack(rights)

    def representatives(self, monomials: Monomials) -> Monomials:
        if not self.trace:
            return super().representatives(monomials)
        return traces.representatives(self.rules, self.rewritten, monomials)

    def reduce(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        if not self.trace:
            return monomials, None
        classes = traces.classes(self.rules, self.rewritten, monomials)
        return classes.words, classes.matrix

    def moments(self, monomials: Monomials) -> MomentMap:
        if not self.trace:
            return super().moments(monomials)
        classes = traces.classes(self.rules, self.rewritten, monomials)
        shared = self._share_with_adjoints(classes.words, classes.adjoints)
        return MomentMap(classes.matrix @ shared.matrix, shared.monomials, shared.imaginary)


def _lanes(rules: Rules, sites: Ints) -> tuple[Ints, Ints]:
    """Each letter's lane, from 1, and how many letters its square loses, or -1 if it has other identities.

    Lanes are ranges of sites that commute with each other, like the parties of a Bell scenario.
    A normal form is that of each lane in turn.
    """
    classes, commute = rules.classes[1:], rules.commute
    last = max_by(classes, sites[1:], len(commute))
    reach = np.maximum(sites[1:], np.where(commute, 0, last).max(axis=1)[classes])
    order = np.argsort(sites[1:], kind="stable")
    opens = sites[1:][order][1:] > np.maximum.accumulate(reach[order])[:-1]
    lanes = np.zeros(len(sites), np.int32)
    lanes[1 + order[1:]] = np.cumsum(opens)
    lanes[1:] = 1 + lanes[1:] * min(_LANES, lanes.max() + 1) // (lanes.max() + 1)
    alphabet = rules.alphabet
    squares = 2 * alphabet.are(Kind.SPIN, Kind.INVOLUTION) + alphabet.are(Kind.BINARY, Kind.PROJECTOR)
    squares[[letter for site in rules.shared for letter in site]] = -1
    for lane in range(1, lanes.max() + 1):
        present = np.unique(rules.classes[lanes == lane])
        if commute[np.ix_(present, present)].any():
            squares[lanes == lane] = -1
    return lanes, squares


def _suffix_tree(rules: Rules) -> SuffixTree:
    """The left sides of the rules, read backwards, as a tree in which node x is the letter x.

    Gives each node's range of edges, each edge's letter (sorted within a node) and target, each
    node's rule or -1, and each rule's word and factor.
    """
    letters = len(rules.alphabet)
    edges: dict[Word, int] = {}
    ends = []
    for word in rules.table:
        node = word[-1]
        for letter in word[-2::-1]:
            node = edges.setdefault((node, letter), letters + len(edges))
        ends.append(node)
    listed = np.array(sorted((*edge, target) for edge, target in edges.items()), np.int32).reshape(-1, 3)
    rule_at = np.full(letters + len(edges), -1, np.int32)
    rule_at[ends] = np.arange(len(ends))
    return (
        offsets(np.bincount(listed[:, 0], minlength=len(rule_at))),
        listed[:, 1].copy(),
        listed[:, 2].copy(),
        rule_at,
        mono.from_tuples([rule.word for rule in rules.table.values()]),
        Numbers.of([rule.factor for rule in rules.table.values()]).values,
    )


@kernel(microseconds=3)
def _multiply(
    monomials: Monomials,
    left: Ints,
    middle: Ints,
    right: Ints,
    adjoints: Ints,
    lanes: Ints,
    squares: Ints,
    sites: Ints,
    classes: Ints,
    commute: Bools,
    tree: SuffixTree,
    products: Monomials,
    factors: Floats,
) -> None:
    """Deal the letters of each product into their lanes, rewrite each lane, and join them."""
    width, count = monomials.shape[1], int(lanes.max()) + 1
    plain = np.ones(count, np.bool_)
    for letter in range(1, len(lanes)):
        plain[lanes[letter]] &= squares[letter] >= 0
    # A lane's word is words[lane, 1 : ends[lane]]. Lane 0 takes the padding.
    words, ends = np.zeros((count, 3 * width + 2), np.int32), np.ones(count, np.int64)
    for row in range(len(products)):
        for part in range(3):
            source = left[row] if part == 0 else middle[row] if part == 1 else right[row]
            first = width
            while first and monomials[source, first - 1]:
                first -= 1
            for column in range(first, width):
                letter = monomials[source, column]
                if part == 0:
                    letter = adjoints[monomials[source, width - 1 + first - column]]
                lane = lanes[letter]
                end = ends[lane]
                words[lane, end] = letter
                ends[lane] = end + 1 - (words[lane, end - 1] == letter) * plain[lane] * squares[letter]
        column = width
        for lane in range(count - 1, 0, -1):
            end, ends[lane] = ends[lane], 1
            if end > 1 and not plain[lane]:
                end, factor = _rewrite(words[lane], end, sites, classes, commute, tree)
                if len(factors):
                    factors[row] *= factor
            for place in range(end - 1, 0, -1):
                column -= 1
                products[row, column] = words[lane, place]
        if len(factors) and factors[row] == 0:
            products[row] = 0


@subroutine
def _rewrite(
    word: Ints, end: int, sites: Ints, classes: Ints, commute: Bools, tree: SuffixTree
) -> tuple[int, Any]:
    """`Rules.rewrite` on `word[1:end]`, in place. Gives the new end and the factor."""
    edge_starts, edge_letters, edge_targets, rule_at, rule_words, rule_factors = tree
    done, factor = 1, rule_factors.dtype.type(1)
    while done < end:
        letter, at = word[done], done
        site, kind = sites[letter], classes[letter]
        while at > 1 and sites[word[at - 1]] != site and commute[kind, classes[word[at - 1]]]:
            at -= 1
        if sites[word[at - 1]] != site:
            while sites[word[at]] < site:
                at += 1
        for place in range(done, at, -1):
            word[place] = word[place - 1]
        word[at] = letter
        done += 1
        node, first = letter, at
        while rule_at[node] < 0 and sites[word[first - 1]] == site:
            low, high = edge_starts[node], edge_starts[node + 1]
            while high - low > 1:
                half = (low + high) // 2
                low, high = (half, high) if edge_letters[half] <= word[first - 1] else (low, half)
            if low == high or edge_letters[low] != word[first - 1]:
                break
            node, first = edge_targets[low], first - 1
        if rule_at[node] >= 0:
            factor *= rule_factors[rule_at[node]]
            done = first
            for column in range(rule_words.shape[1]):
                if rule_words[rule_at[node], column]:
                    word[first] = rule_words[rule_at[node], column]
                    first += 1
            for place in range(at + 1, end):
                word[first + place - at - 1] = word[place]
            end -= at + 1 - first
    return end, factor
