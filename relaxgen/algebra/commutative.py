"""Real, binary, spin and complex variables."""

from collections.abc import Sequence
from itertools import product
from math import comb

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.base import Algebra, Newton, Scaled
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Bools, Ints
from relaxgen.support.kernels import kernel

_BINARY, _SPIN = int(Kind.BINARY), int(Kind.SPIN)


class Commutative(Algebra):
    """Monomials are sorted rows, with x² = x for binary letters and x² = 1 for spins."""

    commutative = is_cyclic = True
    relations_name = "Gröbner basis"

    def __init__(
        self, alphabet: Alphabet, complex_moments: bool = False, relations: Sequence[Expansion] = ()
    ) -> None:
        super().__init__(alphabet, complex_moments, list(relations))
        self._two_valued = alphabet.are(Kind.BINARY, Kind.SPIN)
        self.is_free, self.has_sum_normal_forms = not (relations or self._two_valued.any()), bool(relations)
        self.newton = Newton.POLYTOPE if self.is_free and not alphabet.has_complex else None

    def multiply(self, monomials: Monomials, left: Ints, middle: Ints, right: Ints) -> Scaled:
        products = np.zeros((len(left), monomials.shape[1]), np.int32)
        identities = bool(self._two_valued.any())
        _multiply(
            monomials, left, middle, right, self.alphabet.adjoints, self.alphabet.kinds, identities, products
        )
        return products, None

    def normalise(self, polynomials: Terms) -> Terms:
        rows = polynomials.monomials
        if not (self._two_valued[rows[:, 1:]] & (rows[:, 1:] == rows[:, :-1])).any():
            return polynomials
        reduced = self.rewritten(rows)[0]
        return Terms.collect(polynomials.owners, reduced, polynomials.coefficients, len(polynomials))

    def standard(self, monomials: Monomials) -> Bools:
        if monomials.shape[1] == 1:
            return np.ones(len(monomials), bool)
        before, last = monomials[:, -2], monomials[:, -1]
        keep: Bools = (before < last) | ((before == last) & ~self._two_valued[last])
        return keep

    def free_count(self, letters: int, degree: int) -> int:
        return comb(letters + degree, degree)

    @property
    def sign_invariants(self) -> Monomials:
        return mono.from_tuples([word for relation in self.relations for word in relation])

    def representatives(self, monomials: Monomials) -> Monomials:
        return super().representatives(monomials) if self.alphabet.has_complex else monomials

    def splits(self, support: Monomials, order: int, budget: float) -> tuple[Monomials, Monomials] | None:
        binary = self.alphabet.are(Kind.BINARY)
        sides = [(True, False), (False, True)] + [(True, True)] * bool(binary.any())
        degrees = mono.degrees(support)
        counts = np.bincount(degrees)[: 2 * order + 1]
        if sum(int(count) * len(sides) ** degree for degree, count in enumerate(counts)) > budget:
            return None
        lefts, rights = [support[:0, :1]], [support[:0, :1]]
        for degree in (np.flatnonzero(counts[1:]) + 1).tolist():
            rows = support[degrees == degree][:, -degree:]
            # Each letter goes to the left factor, the right one or, if it is binary, to both.
            for pattern in product(sides, repeat=degree):
                left, right = np.array(pattern).T
                if max(left.sum(), right.sum()) <= order and left.tolist() < right.tolist():
                    chosen = rows[binary[rows[:, left & right]].all(axis=1)]
                    lefts.append(mono.with_width(chosen[:, left], order))
                    rights.append(mono.with_width(chosen[:, right], order))
        pairs = self._with_common_spins(mono.stack(lefts), mono.stack(rights), order, budget)
        if pairs is None or not self.alphabet.has_complex:
            return pairs
        # The support holds one of each conjugate pair, so either factor may be the conjugated one.
        return self.adjoints(mono.stack(pairs))[0], mono.stack(pairs[::-1])

    def _with_common_spins(
        self, left: Monomials, right: Monomials, order: int, budget: float
    ) -> tuple[Monomials, Monomials] | None:
        """Add the pairs (a·s, b·s), whose product is the same for any spin s."""
        spins = np.flatnonzero(self.alphabet.are(Kind.SPIN)).astype(np.int32)
        found = [np.hstack([mono.with_width(left, order), mono.with_width(right, order)])]
        for _ in range(order - 1 if len(spins) else 0):
            room = mono.distinct(found[-1][(found[-1][:, 0] == 0) & (found[-1][:, order] == 0)])[0]
            if len(room) * len(spins) > budget:
                return None
            grown = np.repeat(room, len(spins), axis=0)
            grown[:, 0] = grown[:, order] = np.tile(spins, len(room))
            found.append(np.sort(grown.reshape(-1, order), axis=1).reshape(-1, 2 * order))
        pairs = np.concatenate(found)
        return np.ascontiguousarray(pairs[:, :order]), np.ascontiguousarray(pairs[:, order:])


@kernel(microseconds=1)
def _multiply(
    monomials: Monomials,
    left: Ints,
    middle: Ints,
    right: Ints,
    adjoints: Ints,
    kinds: Ints,
    identities: bool,
    products: Monomials,
) -> None:
    width = monomials.shape[1]
    for row in range(len(products)):
        product, first = products[row], width
        for factor in range(3):
            source = np.uint32(right[row] if factor == 0 else middle[row] if factor == 1 else left[row])
            for column in range(width - 1, -1, -1):
                letter = monomials[source, np.uint32(column)]
                if letter == 0:
                    break
                if factor == 2:
                    letter = adjoints[np.uint32(letter)]
                # Carry the letter into the sorted tail of the row. Unsigned indices spare Numba a test.
                first -= 1
                for place in range(first + 1, width):
                    other = product[np.uint32(place)]
                    product[np.uint32(place - 1)] = min(letter, other)
                    letter = max(letter, other)
                product[np.uint32(width - 1)] = letter
        if identities:
            kept = width
            for place in range(width - 1, first - 1, -1):
                letter, product[place] = product[place], 0
                repeated = kept < width and product[kept] == letter
                if repeated and kinds[letter] == _SPIN:
                    product[kept] = 0
                    kept += 1
                elif not (repeated and kinds[letter] == _BINARY):
                    kept -= 1
                    product[kept] = letter
