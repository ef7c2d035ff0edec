"""State and trace polynomials: words times products of expectations (Klep, Magron, Volčič and Wang).

The real and the imaginary part of each ⟨w⟩ is a commuting variable of the degree of w, called a *factor*
here. The moment of σ·w, for a product σ of factors, is that of σ·⟨w⟩. So every moment is a product of
factors, and of any scalar variables.
"""

from collections.abc import Iterable
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.base import Algebra, MomentMap, Scaled, like_terms
from relaxgen.algebra.exact import to_exact
from relaxgen.algebra.expansion import Expansion, Word, combination, multiply
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.terms import Terms
from relaxgen.support.advice import SMALLER_SDP
from relaxgen.support.arrays import Bools, Ints, Ragged, Sparse, offsets, owners_of, ranges
from relaxgen.support.kernels import kernel
from relaxgen.support.limits import check_limit

InFactors: TypeAlias = dict[tuple[Word, ...], Any]
"""A polynomial with exact complex coefficients, by the sorted factors of each term."""


class States(Algebra):
    """A monomial is its factors in lexicographic order, and then a standard word of the `inner` algebra.

    A factor is standard if it is one of that algebra's moments, which must be complex, and if no independence
    splits it and no relation gives its value. Without `complex_moments`, the problem equals its complex
    conjugate: the bases then do without imaginary parts, and a moment with an odd number of them is zero.
    """

    def __init__(
        self, alphabet: Alphabet, complex_moments: bool, inner: Algebra, solved: list[Expansion]
    ) -> None:
        """Each `solved` relation is linear in factors, and has the coefficient 1 on the last of them."""
        super().__init__(alphabet, complex_moments, inner.relations + solved)
        self._values: dict[Word, InFactors] = {}
        """Each factor that is solved for, in terms of the others."""
        for relation in solved:
            *others, last = sorted(relation, key=lambda word: (len(word), word))
            self._values[last] = {(word,) if word else (): -relation[word] for word in others}
        self.inner, self.takes_relations, self.useful_order = inner, inner.takes_relations, inner.useful_order
        self.is_cyclic, self.needs_whole_sites = inner.is_cyclic, inner.needs_whole_sites
        self.has_sum_normal_forms = inner.has_sum_normal_forms or any(len(each) > 2 for each in solved)
        self._opens = alphabet.are(Kind.REAL_PART, Kind.IMAGINARY_PART)
        self._known: dict[Word, InFactors] = {(): {(): 1}}
        """The expectation of each word of averaged letters that was asked for."""
        self._terms: dict[Word, tuple[Word, float]] = {}

    def multiply(self, monomials: Monomials, left: Ints, middle: Ints, right: Ints) -> Scaled:
        factors = monomials * self.alphabet.is_copy[monomials]
        products, scales = self.inner.multiply(monomials - factors, left, middle, right)
        _prepend(factors, np.column_stack([left, middle, right]), self._opens, products)
        if scales is not None:
            products[scales == 0] = 0
        return products, scales

    def normalise(self, polynomials: Terms) -> Terms:
        words = mono.to_tuples(polynomials.monomials)
        forms = {word: self.normal_form(word) for word in dict.fromkeys(words)}
        if all(form == {word: 1} for word, form in forms.items()):
            return polynomials
        terms = Terms.of([forms[word] for word in words])
        coefficients = polynomials.coefficients.take(terms.owners) * terms.coefficients
        return Terms.collect(
            polynomials.owners[terms.owners], terms.monomials, coefficients, len(polynomials)
        )

    def normal_form(self, word: Word) -> Expansion:
        factors, free = self.alphabet.split(word)
        product: Expansion = {(): 1}
        for is_imaginary, inside in factors:
            product = multiply(product, _part(self._expectation_of(inside), is_imaginary))
        rest = self.inner.normal_form(free).items()
        return {sum(key, ()) + other: a * b for key, a in product.items() for other, b in rest}

    def rewritten(self, words: Monomials) -> Scaled:
        is_copy, opens = self.alphabet.is_copy[words], self._opens[words]
        # Row k of `written` is the k-th factor of all the words, and row 0 is none.
        numbers = np.cumsum(opens).reshape(words.shape)
        written = np.zeros((1 + opens.sum(), words.shape[1]), np.int32)
        written[numbers[is_copy], np.nonzero(is_copy)[1]] = words[is_copy]
        distinct, index = mono.distinct(mono.compact(written))
        factors, weights = zip(*map(self._one_term, mono.to_tuples(distinct)), strict=True)
        chosen = index[numbers * opens].astype(np.int32)
        products, scales = self.inner.rewritten(mono.compact(words * ~is_copy))
        _prepend(mono.from_tuples(factors), chosen, self._opens, products)
        scales = np.array(weights)[chosen].prod(axis=1) * (1 if scales is None else scales)
        products[scales == 0] = 0
        return products, scales

    def _one_term(self, factor: Word) -> tuple[Word, float]:
        """A factor's normal form in a `cover`."""
        if factor not in self._terms:
            ((word, value),) = self.normal_form(factor).items() or [((), 0)]
            self._terms[factor] = word, float(value.real)
        return self._terms[factor]

    @cached_property
    def cover(self) -> "States | None":
        """Without the relations that give a factor by others.

        There is none if a rule could turn a factor into a sum: one with a phase, which mixes the real and
        the imaginary part, or one that changes which independent groups a word has letters of.
        """
        for rule in self.inner.relations:
            if any(c.imag for c in rule.values()) or (self._groups and len(set(map(frozenset, rule))) > 1):
                return None
        solved = self.relations[len(self.inner.relations) :]
        constant = [relation for relation in solved if len(relation.keys() - {()}) == 1]
        return (
            self if constant == solved else States(self.alphabet, self.complex_moments, self.inner, constant)
        )

    def normal_forms(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        if self.cover is self and not self.has_sum_normal_forms:
            return monomials, None
        terms = Terms.of([self.normal_form(word) for word in mono.to_tuples(monomials)])
        return like_terms(terms.owners, terms.monomials, terms.values, len(terms))

    def averages(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        moments = self.moments(monomials)
        return moments.monomials, moments.matrix

    def standard(self, monomials: Monomials) -> Bools:
        return self.inner.standard(monomials)

    def with_factors(self, lists: Ints, words: Monomials, degrees: Ints) -> tuple[Ints, Monomials]:
        rows = mono.to_tuples(words)
        self._learn(self._averaged(word) for word in rows)
        members = Ragged.grouped(lists, np.arange(len(lists)), len(degrees))
        found: list[tuple[int, int, Word]] = []
        for owner, (own, degree) in enumerate(zip(members, degrees.tolist(), strict=True)):
            basis = [rows[k] for k in own.tolist()]
            factors = {f for word in basis for key in self._known[self._averaged(word)] for f in key}
            # By degree, the products of the factors so far. Each further factor goes at their ends.
            products: list[list[Word]] = [[()], *([] for _ in range(degree))]
            for factor in sorted(factors):
                if self.complex_moments or self.alphabet.kinds[factor[0]] == Kind.REAL_PART:
                    for low in range(degree + 1 - len(factor)):
                        products[low + len(factor)] += [product + factor for product in products[low]]
                    self._check_size(len(found) + sum(map(len, products)))
            for word in basis:
                for level in products[: degree + 1 - len(word)]:
                    found += [(len(product) + len(word), owner, product + word) for product in level]
                self._check_size(len(found))
        found.sort()
        return np.array([owner for _, owner, _ in found], np.int64), mono.from_tuples([w for *_, w in found])

    @staticmethod
    def _check_size(count: int) -> None:
        check_limit("basis", count, "the bases have {} monomials or more", SMALLER_SDP)

    def reduce(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        return like_terms(*self._expected(monomials), len(monomials))

    def moments(self, monomials: Monomials) -> MomentMap:
        sources, products, weights = self._expected(monomials)
        weights = weights if self.complex_moments else weights.real
        kept = weights != 0
        standard, matrix = like_terms(sources[kept], products[kept], weights[kept], len(monomials))
        return MomentMap(matrix, standard, np.zeros(len(standard), bool))

    def representatives(self, monomials: Monomials) -> Monomials:
        # A sum of moments goes by its first term, and an imaginary part by its real part.
        real = monomials - self.alphabet.are(Kind.IMAGINARY_PART)[monomials]
        sources, products, _ = self._expected(real)
        found = monomials.copy()  # A monomial whose moment is zero stands for itself.
        found[sources[::-1]] = products[::-1]
        return found

    def _expected(self, monomials: Monomials) -> tuple[Ints, Monomials, Any]:
        """The terms of each monomial's expectation: the monomial's number, the moment and the coefficient."""
        width, is_averaged = monomials.shape[1], self.alphabet.copies[monomials] > 0
        factors = monomials * self.alphabet.is_copy[monomials]
        rows, index = mono.distinct(mono.compact(monomials * is_averaged))
        words = mono.to_tuples(rows)
        self._learn(words)
        forms = [self._known[word] for word in words]
        counts = np.array(list(map(len, forms)), np.int64)
        new = mono.with_width(mono.from_tuples([sum(key, ()) for form in forms for key in form]), width)
        sources, terms = owners_of(counts[index]), ranges(offsets(counts)[index], counts[index])
        products = mono.compact(monomials * ~is_averaged - factors)[sources]
        chosen = np.column_stack([sources, len(factors) + terms]).astype(np.int32)
        _prepend(np.concatenate([factors, new]), chosen, self._opens, products)
        return sources, products, np.array([complex(c) for form in forms for c in form.values()])[terms]

    def _averaged(self, word: Word) -> Word:
        return tuple(filter(self.alphabet.copies.__getitem__, word))

    def _expectation_of(self, word: Word) -> InFactors:
        """Of a product of averaged letters that need not be standard."""
        form = self.inner.normal_form(word)
        self._learn(form)
        return combination(*((value, self._known[standard]) for standard, value in form.items()))

    def _learn(self, words: Iterable[Word]) -> None:
        """Add the expectations of these products of the inner algebra to `_known`."""
        new = [word for word in dict.fromkeys(words) if word not in self._known]
        if not new:
            return
        moments = self.inner.moments(mono.from_tuples([(), *new]))
        parts = list(map(self._moment, mono.to_tuples(moments.monomials), moments.imaginary.tolist()))
        matrix = sparse.eye_array(len(parts), format="csr") if moments.matrix is None else moments.matrix
        for row, word in enumerate(new, 1):
            span = slice(*matrix.indptr[row : row + 2])
            terms = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
            self._known[word] = combination(*((to_exact(value), parts[column]) for value, column in terms))

    def _moment(self, word: Word, is_imaginary: bool) -> InFactors:
        """One moment of the inner algebra: a factor, unless it lies in several independent groups."""
        for group_of in self._groups:
            if len(groups := {group_of.get(letter) for letter in word}) > 1 and None not in groups:
                pieces = (tuple(x for x in word if group_of[x] == group) for group in groups)
                return _part(reduce(multiply, map(self._expectation_of, pieces)), is_imaginary)
        factor = self.alphabet.factor(word, is_imaginary) if word else ()
        return self._values.get(factor, {(factor,) if word else (): 1})

    @cached_property
    def _groups(self) -> list[dict[int, int]]:
        """For each statement of independence, the group of each letter in it."""
        statements = self.alphabet.independent
        return [{x: number for number, group in enumerate(groups) for x in group} for groups in statements]

    def free_count(self, letters: int, degree: int) -> int:
        """An upper bound, in which factors do not commute."""
        words = [self.inner.free_count(letters, top) for top in range(degree + 1)]
        products = [1]
        for top in range(1, degree + 1):
            parts = sum((words[last] - words[last - 1]) * products[top - last] for last in range(1, top + 1))
            products.append((1 + self.complex_moments) * parts)
        return sum(products[low] * words[degree - low] for low in range(degree + 1))

    @cached_property
    def sites(self) -> Ints:
        sites: Ints = self.inner.sites[self.alphabet.originals]
        return sites

    def commutation(self) -> tuple[Ints, Bools]:
        classes, commute = self.inner.commutation()
        return classes[self.alphabet.originals] * ~self.alphabet.is_copy, commute

    def close_cliques(self, cliques: Ragged) -> Ragged:
        return self.inner.close_cliques(cliques)

    @property
    def sign_invariants(self) -> Monomials:
        pairs = [factor + sum(key, ()) for factor, value in self._values.items() for key in value]
        return mono.stack([self.inner.sign_invariants, mono.from_tuples(pairs)])


def _part(polynomial: InFactors, is_imaginary: bool) -> InFactors:
    """The real or the imaginary part. Factors are real."""
    parts = ((key, value.imag if is_imaginary else value.real) for key, value in polynomial.items())
    return {key: value for key, value in parts if value}


@kernel(microseconds=5)
def _prepend(factors: Monomials, chosen: Ints, opens: Bools, products: Monomials) -> None:
    """Before the word in each row of `products`, put the factors of some rows of `factors`, in order."""
    width = products.shape[1]
    letters, starts = np.zeros(width, np.int32), np.zeros(width + 1, np.int64)
    order = np.zeros(width, np.int64)
    for row in range(len(products)):
        size = count = 0
        for source in chosen[row]:
            for letter in factors[source]:
                if opens[letter]:
                    starts[count] = size
                    count += 1
                if letter:
                    letters[size] = letter
                    size += 1
        starts[count] = size
        for new in range(count):  # Insertion sort.
            at = new
            while at:
                a, b = starts[order[at - 1]], starts[new]
                a_end, b_end = starts[order[at - 1] + 1], starts[new + 1]
                while a < a_end and b < b_end and letters[a] == letters[b]:
                    a, b = a + 1, b + 1
                if a == a_end or (b < b_end and letters[a] < letters[b]):
                    break
                order[at] = order[at - 1]
                at -= 1
            order[at] = new
        column = width
        while column and products[row, column - 1]:
            column -= 1
        column -= size
        for factor in order[:count]:
            for place in range(starts[factor], starts[factor + 1]):
                products[row, column] = letters[place]
                column += 1
