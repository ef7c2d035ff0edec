"""Pauli, fermion and boson operators, with any commuting variables beside them.

A site is one spin or one mode. Operators on different sites commute, except that two fermion operators
anticommute. So a word is sorted by site, for a sign, and then reduced within each site: a spin keeps one
letter, and a mode has its creation operators first. No rule is ever looked up.
"""

from functools import cached_property
from itertools import combinations, permutations
from math import comb

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.base import Algebra, Scaled, like_terms
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.normal_order import NormalOrder
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Bools, Ints, Ragged, Sparse
from relaxgen.support.kernels import kernel

_BINARY, _SPIN, _PAULI, _FERMION = (int(kind) for kind in (Kind.BINARY, Kind.SPIN, Kind.PAULI, Kind.FERMION))
_FACTORS = np.array([1, 1j, -1, -1j, 0])
"""By the phase of a product: its number of quarter turns, or `_VANISHES`."""
_VANISHES = 4


class ManyBody(Algebra):
    """Monomials are words sorted by site. A zero product is the word 1 with factor 0.

    A product of fermion or boson words is a sum of standard ones. `multiply` leaves it as one word, in
    which an annihilation operator may stand before its adjoint, and `reduce` expands that.
    """

    takes_relations = False
    needs_local_cliques = True

    def __init__(self, alphabet: Alphabet, complex_coefficients: bool) -> None:
        spins = alphabet.pauli_sites
        super().__init__(alphabet, complex_coefficients or len(spins) > 0, [])
        self._sites = alphabet.variable_of.copy()
        self._sites[spins] = spins[:, :1]
        self._kinds = alphabet.kinds[alphabet.variable_of]
        """(letters,) the kind of each letter's variable."""
        letters, operators = np.arange(len(alphabet)), alphabet.kinds >= Kind.OPERATOR
        self._ranks = np.where(operators, len(alphabet) + self._sites, letters).astype(np.int32)
        """(letters,) what words are sorted by: the commuting letters, and then the sites."""
        self._order = NormalOrder(alphabet)
        self.has_sum_normal_forms = bool(self._order.annihilates.any())
        self.needs_whole_sites = len(spins) > 0
        self._factors = _FACTORS if len(spins) else _FACTORS.real
        # Order 1 cannot see that two bonds on one spin fail to commute, and so minimises each bond alone.
        self.useful_order = 2 if len(spins) else 1

    def multiply(self, monomials: Monomials, left: Ints, middle: Ints, right: Ints) -> Scaled:
        products, phases = np.zeros((len(left), monomials.shape[1]), np.int32), np.zeros(len(left), np.int8)
        letters = self.alphabet.adjoints, self._ranks, self._sites, self._kinds
        _multiply(monomials, left, middle, right, *letters, products, phases)
        return products, self._factors[phases]

    def normalise(self, polynomials: Terms) -> Terms:
        words, factors = self.rewritten(polynomials.monomials)
        assert factors is not None
        sources, words, weights = self._order.expand(words)
        if np.array_equal(words, polynomials.monomials):
            return polynomials
        kept = factors[sources] != 0
        sources, words, weights = sources[kept], words[kept], weights[kept]
        coefficients = polynomials.coefficients.take(sources) * Numbers.decimal(factors[sources] * weights)
        return Terms.collect(polynomials.owners[sources], words, coefficients, len(polynomials))

    def standard(self, monomials: Monomials) -> Bools:
        if monomials.shape[1] == 1:
            return np.ones(len(monomials), bool)
        before, last = monomials[:, -2], monomials[:, -1]
        repeatable = np.isin(self._kinds, (Kind.REAL, Kind.COMPLEX, Kind.BOSON))
        counts_particles = self._order.annihilates[last] & (before == last + 1)
        keep: Bools = (
            (self._ranks[before] < self._ranks[last])
            | ((before == last) & repeatable[last])
            | counts_particles
        )
        return keep

    def reduce(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        sources, words, weights = self._order.expand(monomials)
        return (words, None) if words is monomials else like_terms(sources, words, weights, len(monomials))

    def representatives(self, monomials: Monomials) -> Monomials:
        # A word that is a sum of standard ones goes by the longest of them.
        return super().representatives(self._order.leading(monomials))

    def free_count(self, letters: int, degree: int) -> int:
        """With the identities of the kinds, if all variables are of one kind. Otherwise an upper bound."""
        if self._only_kind == Kind.PAULI:
            return sum(comb(-(-letters // 3), length) * 3**length for length in range(degree + 1))
        if self._only_kind == Kind.FERMION:
            return sum(comb(2 * letters, length) for length in range(degree + 1))
        return comb((2 if self._has_adjoint_operators else 1) * letters + degree, degree)

    @cached_property
    def _only_kind(self) -> int | None:
        kinds = np.unique(self._kinds[1:])
        return int(kinds[0]) if len(kinds) == 1 else None

    @property
    def sites(self) -> Ints:
        return self._sites

    def close_cliques(self, cliques: Ragged) -> Ragged:
        # The product of two Pauli operators of a site is the third.
        on_spins = self._kinds[cliques.items] == Kind.PAULI
        spins = self._sites[cliques.items[on_spins], None] + np.arange(3)
        owners = np.append(cliques.owners, cliques.owners[on_spins].repeat(3))
        return Ragged.sets(owners, np.append(cliques.items, spins), len(cliques))

    @property
    def sign_invariants(self) -> Monomials:
        return self.alphabet.pauli_sites

    def commutation(self) -> tuple[Ints, Bools]:
        # Each spin and each boson mode is a class, and all fermions are one.
        leaders = np.where(self.alphabet.kinds >= Kind.OPERATOR, self._sites, 0)
        leaders[self.anticommuting] = len(self.alphabet)
        used, classes = np.unique(leaders, return_inverse=True)
        commute = ~np.eye(len(used), dtype=bool)
        commute[0, 0] = True
        return classes.astype(np.int32), commute

    def identities(self) -> Terms:
        return Terms.of(self._pauli_products())

    def defining_relations(self, between_sites: bool = True) -> list[Expansion]:
        relations = self._pauli_products() + super().defining_relations(between_sites)
        relations += [{(x, x): 1, (): -1} for x in self.alphabet.pauli_sites.ravel().tolist()]
        for a in np.flatnonzero(self._order.annihilates).tolist():
            relations.append({(a, a + 1): 1, (a + 1, a): 1 if self._kinds[a] == Kind.FERMION else -1, (): -1})
        fermions = np.flatnonzero(self.anticommuting).tolist()
        relations += [{(c, c): 1} for c in fermions]
        pairs = combinations(fermions if between_sites else [], 2)
        return relations + [{(a, b): 1, (b, a): 1} for a, b in pairs if self._sites[a] != self._sites[b]]

    def never_zero(self, polynomials: Terms) -> Bools:
        # Spins and modes generate a simple algebra, so an operator that is zero anywhere is zero always.
        is_number = (self.alphabet.kinds < Kind.OPERATOR) & (np.arange(len(self.alphabet)) > 0)
        with_numbers = np.bincount(
            polynomials.owners, is_number[polynomials.monomials].any(axis=1), len(polynomials)
        )
        never: Bools = (polynomials.lengths > 0) & (with_numbers == 0)
        return never

    def _pauli_products(self) -> list[Expansion]:
        """XY − iZ, YX + iZ, and so on: six for each spin."""
        return [
            {(site[a], site[b]): 1, (site[c],): Gaussian(0, -1 if (b - a) % 3 == 1 else 1)}
            for site in self.alphabet.pauli_sites.tolist()
            for a, b, c in permutations(range(3))
        ]


@kernel(microseconds=2)
def _multiply(
    monomials: Monomials,
    left: Ints,
    middle: Ints,
    right: Ints,
    adjoints: Ints,
    ranks: Ints,
    sites: Ints,
    kinds: Ints,
    products: Monomials,
    phases: Ints,
) -> None:
    """Carry one letter after another from the end of the word to its site, and reduce there."""
    width = monomials.shape[1]
    word = np.zeros(3 * width + 2, np.int32)  # It is word[2:end]. The padding before it has the lowest rank.
    for row in range(len(products)):
        end, turns, vanishes = 2, 0, False
        for part in range(3):
            source = left[row] if part == 0 else middle[row] if part == 1 else right[row]
            for column in range(width):
                letter = (
                    adjoints[monomials[source, width - 1 - column]]
                    if part == 0
                    else monomials[source, column]
                )
                if letter == 0:
                    continue
                rank, kind, at = ranks[letter], kinds[letter], end
                while ranks[word[at - 1]] > rank:
                    at -= 1
                    if kind == _FERMION and kinds[word[at]] == _FERMION:
                        turns += 2
                before = word[at - 1]
                if kind == _PAULI and ranks[before] == rank and before != letter:
                    turns += 1 if (letter - before + 3) % 3 == 1 else 3
                    word[at - 1] = 3 * (sites[letter] + 1) - before - letter
                elif before == letter and kind in (_FERMION, _BINARY):
                    vanishes = vanishes or kind == _FERMION
                elif (before == letter and kind in (_PAULI, _SPIN)) or (
                    kind == _FERMION and word[at - 2] == letter  # c·c*·c = c
                ):
                    end -= 1
                    for place in range(at - 1, end):
                        word[place] = word[place + 1]
                else:
                    for place in range(end, at, -1):
                        word[place] = word[place - 1]
                    word[at] = letter
                    end += 1
        phases[row] = _VANISHES if vanishes else turns % 4
        if not vanishes:
            for place in range(2, end):
                products[row, width - end + place] = word[place]
