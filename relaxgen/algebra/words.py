"""Words in Hermitian operators, rewritten in bulk."""

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra import traces
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.base import Algebra, MomentMap, Scaled
from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.rules import Rules
from relaxgen.algebra.terms import Terms
from relaxgen.arrays import Bools, Floats, Ints, Objects, Sparse, offsets
from relaxgen.kernels import kernel


class Words(Algebra):
    """Monomials are words in the normal form of `Rules`. A zero product is the word 1 with factor 0.

    `relations` have one or two terms, are closed under adjoints and have their overlaps resolved.
    Under a `trace`, words also share a moment with their rotations.
    """

    commutative = False

    def __init__(
        self, alphabet: Alphabet, complex_moments: bool, relations: list[Expansion], trace: bool
    ) -> None:
        super().__init__(alphabet, complex_moments, relations)
        self.trace = trace
        self.rules = Rules.of(alphabet, relations)
        self._sites = np.array(self.rules.sites, np.int32)
        self._automaton = _suffix_tree(self.rules)
        self._scaling = any(rule.factor != 1 for rule in self.rules.table.values())

    def multiply(self, monomials: Monomials, left: Ints, middle: Ints, right: Ints) -> Scaled:
        products = np.zeros((len(left), monomials.shape[1]), np.int32)
        factors = np.ones(len(left) if self._scaling else 0, self._automaton[-1].dtype)
        commutation = (self.alphabet.adjoints, self._sites, self.rules.classes, self.rules.commute)
        _multiply(monomials, left, middle, right, *commutation, *self._automaton, products, factors)
        return products, factors if self._scaling else None

    def rewrite(self, words: Monomials) -> Scaled:
        """The normal form of each word."""
        padded = np.concatenate([np.zeros_like(words, shape=(1, words.shape[1])), words])
        one = np.zeros(len(words), np.int32)
        return self.multiply(padded, one, one, np.arange(1, len(padded), dtype=np.int32))

    def normalise(self, polynomials: Terms) -> Terms:
        words, factors = self.rewrite(polynomials.monomials)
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
        unchanged: Bools = (self.rewrite(monomials)[0] == monomials).all(axis=1)
        return unchanged

    def splits(self, support: Monomials, order: int, budget: float) -> tuple[Monomials, Monomials] | None:
        rules = self.rules
        if rules.table or rules.commute[1:, 1:].any() or not rules.classes[1:].all():
            return None
        degrees = mono.degrees(support)
        if int(degrees.sum()) * (order if self.trace else 1) > budget:
            return None
        lefts, rights = [support[:0, :1]], [support[:0, :1]]
        for degree in (np.flatnonzero(np.bincount(degrees)[1 : 2 * order + 1]) + 1).tolist():
            words = support[degrees == degree][:, -degree:]
            if self.trace:
                words = np.concatenate([np.roll(words, shift, axis=1) for shift in range(degree)])
            for cut in range(max(0, degree - order), min(degree, order) + 1):
                left = mono.with_width(words[:, :cut][:, ::-1], order)
                right = mono.with_width(words[:, cut:], order)
                differ = (left != right).any(axis=1)
                lefts.append(left[differ])
                rights.append(right[differ])
        return mono.stack(lefts), mono.stack(rights)

    def representatives(self, monomials: Monomials) -> Monomials:
        if not self.trace:
            return super().representatives(monomials)
        return traces.representatives(self.rules, self.rewrite, monomials)

    def reduce(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        if not self.trace:
            return monomials, None
        classes = traces.classes(self.rules, self.rewrite, monomials)
        return classes.words, classes.matrix

    def moments(self, monomials: Monomials) -> MomentMap:
        if not self.trace:
            return super().moments(monomials)
        classes = traces.classes(self.rules, self.rewrite, monomials)
        shared = self._share_with_adjoints(classes.words, classes.adjoints)
        return MomentMap(classes.matrix @ shared.matrix, shared.monomials, shared.imaginary)


def _suffix_tree(rules: Rules) -> tuple[Ints, Ints, Ints, Ints, Monomials, Floats]:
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
    sites: Ints,
    classes: Ints,
    commute: Bools,
    edge_starts: Ints,
    edge_letters: Ints,
    edge_targets: Ints,
    rule_at: Ints,
    rule_words: Monomials,
    rule_factors: Floats,
    products: Monomials,
    factors: Floats,
) -> None:
    """`Rules.rewrite` on each product. `word[:done]` is in normal form, and `word[done:length]` waits."""
    width = monomials.shape[1]
    word = np.zeros(3 * width, np.int32)
    for row in range(len(products)):
        length = 0
        for column in range(width - 1, -1, -1):
            if monomials[left[row], column] == 0:
                break
            word[length] = adjoints[monomials[left[row], column]]
            length += 1
        for source in (middle[row], right[row]):
            for column in range(width):
                if monomials[source, column]:
                    word[length] = monomials[source, column]
                    length += 1
        done = 0
        while done < length:
            letter, at = word[done], done
            site, kind = sites[letter], classes[letter]
            while at and sites[word[at - 1]] != site and commute[kind, classes[word[at - 1]]]:
                at -= 1
            if at == 0 or sites[word[at - 1]] != site:
                while sites[word[at]] < site:
                    at += 1
            for place in range(done, at, -1):
                word[place] = word[place - 1]
            word[at] = letter
            done += 1
            node, first = letter, at
            while rule_at[node] < 0 and first and sites[word[first - 1]] == site:
                low, high = edge_starts[node], edge_starts[node + 1]
                while high - low > 1:
                    half = (low + high) // 2
                    low, high = (half, high) if edge_letters[half] <= word[first - 1] else (low, half)
                if low == high or edge_letters[low] != word[first - 1]:
                    break
                node, first = edge_targets[low], first - 1
            rule = rule_at[node]
            if rule >= 0:
                end = done = first
                for column in range(rule_words.shape[1]):
                    if rule_words[rule, column]:
                        word[end] = rule_words[rule, column]
                        end += 1
                for place in range(at + 1, length):
                    word[end] = word[place]
                    end += 1
                length = end
                if len(factors):
                    factors[row] *= rule_factors[rule]
                    if rule_factors[rule] == 0:
                        length = 0
        for place in range(length):
            products[row, width - length + place] = word[place]
