"""The one interface behind which every kind of variable enters the pipeline."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import ADJOINTS, Alphabet, Kind
from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, Sparse

Scaled = tuple[Monomials, Floats | None]
"""Monomials, each times a real or complex factor. None means that every factor is 1."""

_OPPOSITE = 1e-12
"""A factor this close to -1 is -1. Factors have modulus 1 and carry only a few roundings."""


class Newton(Enum):
    """The methods that shrink the basis of a sum of squares without changing what it can express."""

    POLYTOPE = "Newton polytope"
    CHIPS = "Newton chips"
    CYCLIC_CHIPS = "cyclic Newton chips"


@dataclass(frozen=True, eq=False)
class MomentMap:
    """Expectations of monomials as linear forms in real moments. Moment 0 is the constant 1."""

    matrix: Sparse | None
    """(monomials, moments), complex if moments have imaginary parts. None is the identity."""
    monomials: Monomials
    """(moments, width) the monomial whose expectation each moment is a part of."""
    imaginary: Bools
    """(moments,) whether it is the imaginary part and not the real one."""


def like_terms(sources: Ints, words: Monomials, weights: Floats, count: int) -> tuple[Monomials, Sparse]:
    """The distinct words in the terms of `count` sums, and the matrix that combines them into those sums."""
    distinct, columns = mono.distinct(words)
    return distinct, sparse.csr_array((weights, (sources, columns)), (count, len(distinct)))


class Algebra(ABC):
    """How monomials multiply, which ones make up a basis, and which ones share a moment.

    Every method works on a batch. `relations` are the equalities that the algebra has taken over
    from the problem, as a Gröbner basis or as rewriting rules.

    A new kind of variable needs the abstract methods alone. The defaults of the others suit any
    algebra of words, and it overrides those where it knows better.
    """

    commutative = False
    """Whether all letters commute, so that a monomial's letters are sorted."""
    relations_name = "rewriting rules"
    """What reports call the `relations`."""
    takes_relations = True
    """Whether it can work modulo a problem's equalities. If not, they all stay as rows."""
    needs_local_cliques = False
    """Whether a chordal graph's cliques are so weak that those of connected sites should be added unasked."""
    needs_whole_sites = False
    """Whether every clique must be made of whole sites, whatever the options say."""
    useful_order = 1
    """The lowest order that tends to give more than a trivial bound."""
    is_free = False
    """Whether `free_count` is the exact number of standard monomials."""
    is_cyclic = False
    """Whether L(a·b) = L(b·a), so that an equality needs multipliers on one side only."""
    has_sum_normal_forms = False
    """Whether relations turn a product into a sum of monomials, which `reduce` then finds."""
    newton: Newton | None = None
    """The method that is valid for an unconstrained problem in this algebra, if any."""

    def __init__(self, alphabet: Alphabet, complex_moments: bool, relations: list[Expansion]) -> None:
        self.alphabet = alphabet
        self.complex_moments = complex_moments
        self.relations = relations

    @abstractmethod
    def multiply(self, monomials: Monomials, left: Ints, middle: Ints, right: Ints) -> Scaled:
        """adjoint(a)·m·b for the rows that the int32 indices pick, at the width of `monomials`.

        Identities that turn one monomial into a multiple of another are applied. The caller sees
        to it that the three degrees sum to no more than the width.
        """

    @abstractmethod
    def normalise(self, polynomials: Terms) -> Terms:
        """The same polynomials with those identities applied exactly."""

    @abstractmethod
    def standard(self, monomials: Monomials) -> Bools:
        """Which monomials no identity or relation rewrites. Their prefixes must be known to be such."""

    def with_factors(self, lists: Ints, words: Monomials, degrees: Ints) -> tuple[Ints, Monomials]:
        """Whole bases up to these degrees, from the standard words that appending letters has found in each.

        Both are given as the list and the monomial of each member, by degree, list and letters.
        """
        return lists, words

    def free_count(self, letters: int, degree: int) -> int:
        """How many monomials so many variables have up to a degree, before any identity or relation."""
        letters *= 2 if self._has_adjoint_operators else 1
        return sum(letters**length for length in range(degree + 1))

    @cached_property
    def _has_adjoint_operators(self) -> bool:
        return bool(self.alphabet.are(*(kind for kind in ADJOINTS if kind >= Kind.OPERATOR)).any())

    @property
    def cover(self) -> "Algebra | None":
        """The algebra whose monomials the problem's symmetries permute up to factors, if there is one.

        It may lack relations of this one, which `normal_forms` then applies.
        """
        return self

    @property
    def sites(self) -> Ints:
        """(letters,) the first variable of each letter's site, a set that cliques should hold whole."""
        return self.alphabet.variable_of

    def commutation(self) -> tuple[Ints, Bools]:
        """(letters,) the class of each letter, and (classes, classes) which commute. Class 0 is central."""
        return np.zeros(len(self.alphabet), np.int32), np.ones((1, 1), bool)

    @property
    def anticommuting(self) -> Bools:
        """(letters,) those that anticommute with each other, unless one is the other's adjoint."""
        return self.alphabet.are(Kind.FERMION, Kind.FERMION_ADJOINT)

    def identities(self) -> Terms:
        """The declared identities that tie different variables, as polynomials that are zero.

        Their words are not in normal form, and every automorphism maps them to multiples of each other.
        """
        return Terms.of([])

    def defining_relations(self, between_sites: bool = True) -> list[Expansion]:
        """Polynomials that vanish on just those matrices that have the declared kinds and commutations.

        Those `between_sites` say that two letters commute or anticommute, and there is one for each pair.
        """
        squares = self.alphabet.squares(range(len(self.alphabet)))
        classes, commute = self.commutation()
        pairs = combinations(range(1, len(self.alphabet) if between_sites else 0), 2)
        return squares + [{(a, b): 1, (b, a): -1} for a, b in pairs if commute[classes[a], classes[b]]]

    def never_zero(self, polynomials: Terms) -> Bools:
        """Which of these polynomials in normal form are known to vanish for no values of the variables."""
        return np.zeros(len(polynomials), bool)

    def normal_form(self, word: Word) -> Expansion:
        """A product of letters in any order, with the identities applied exactly."""
        arranged = tuple(sorted(word)) if self.commutative else word
        return self.normalise(Terms.of([{arranged: 1}])).expansions()[0]

    def with_adjoints(self, variables: Ragged) -> Ragged:
        """Every letter of each list of variables: those of the monomials that multiply an equality."""
        adjoints = self.alphabet.adjoints[variables.items]
        if np.array_equal(adjoints, variables.items):
            return variables
        return Ragged.sets(np.tile(variables.owners, 2), np.append(variables.items, adjoints), len(variables))

    def basis_letters(self, variables: Ragged) -> Ragged:
        """The letters that make up the basis of each list of variables.

        Operators bring their adjoints. Conjugates stay out, as the complex moment matrix has it.
        """
        if not self._has_adjoint_operators:
            return variables
        letters = self.with_adjoints(variables)
        kept = ~self.alphabet.are(Kind.CONJUGATE)[letters.items]
        return Ragged.grouped(letters.owners[kept], letters.items[kept], len(letters))

    def close_cliques(self, cliques: Ragged) -> Ragged:
        """The cliques, with the variables added that their products are rewritten to."""
        return cliques

    @property
    def sign_invariants(self) -> Monomials:
        """Monomials that a flip of signs must leave unchanged, for it to respect the relations."""
        # A rule survives a flip that changes the sign of both its sides, as X·Y = iZ does that of X and Z.
        return mono.from_tuples([sum(rule, ()) for rule in self.relations if len(rule) == 2])

    def splits(self, support: Monomials, order: int, budget: float) -> tuple[Monomials, Monomials] | None:
        """The pairs a ≠ b of degree at most `order` such that adjoint(a)·b is in the support.

        The support is closed under `representatives`, and either order of a pair will do. Pairs
        may repeat or hold monomials that are not standard. None if this would cost more than
        testing `budget` products.
        """
        return None

    def representatives(self, monomials: Monomials) -> Monomials:
        """One fixed monomial for all those whose moments determine each other."""
        return self.mirror(monomials)[0]

    def reduce(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        """Normal forms: different standard monomials, 1 first, and the matrix that combines them.

        The input is distinct, with 1 first, and has the identities of `multiply` applied. None
        means that it is standard already.
        """
        return monomials, None

    def rewritten(self, words: Monomials) -> Scaled:
        """Products of letters in any order, with the identities of `multiply` applied."""
        one, each = np.zeros(len(words), np.int32), np.arange(1, 1 + len(words), dtype=np.int32)
        return self.multiply(mono.after_one(words), one, one, each)

    def normal_forms(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        """As `reduce`, but by equalities of operators alone, and not by those of their expectations."""
        return self.reduce(monomials) if self.has_sum_normal_forms else (monomials, None)

    def averages(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        """As `reduce`, the expectations of monomials, where those are polynomials of the algebra too."""
        return monomials, None

    def without_cancellation(self, polynomials: Terms) -> Terms:
        """Polynomials that are equal modulo the relations, and that `reduce` can take in floating point.

        It is the same object if the given ones lose no digits there.
        """
        return polynomials

    def adjoints(self, monomials: Monomials) -> Scaled:
        """The adjoint of each monomial, with the identities applied."""
        one, each = np.zeros(len(monomials), np.int32), np.arange(1, 1 + len(monomials), dtype=np.int32)
        return self.multiply(mono.after_one(monomials), each, one, one)

    def mirror(
        self, monomials: Monomials, known: Scaled | None = None
    ) -> tuple[Monomials, Floats, Bools, Bools]:
        """For each monomial: the earlier of it and its adjoint, the factor in `adjoint = factor·that
        monomial`, whether the adjoint is the earlier one, and whether the two are the same."""
        adjoints, factors = known or self.adjoints(monomials)
        rows = np.arange(len(monomials))
        column = (adjoints != monomials).argmax(axis=1)
        difference = adjoints[rows, column] - monomials[rows, column]
        earlier = np.where(difference[:, None] < 0, adjoints, monomials)
        return earlier, np.ones(len(rows)) if factors is None else factors, difference < 0, difference == 0

    def orders(self, monomials: Monomials) -> Ints:
        """The lowest order whose moment matrix holds each monomial."""
        orders = mono.degrees(monomials)
        orders += 1
        orders //= 2
        if self.alphabet.has_complex:
            for kind in (Kind.COMPLEX, Kind.CONJUGATE):
                orders = np.maximum(orders, self.alphabet.are(kind)[monomials].sum(axis=1))
        return orders

    def moments(self, monomials: Monomials) -> MomentMap:
        """The moments behind distinct monomials, of which the first is 1."""
        standard, normal_forms = self.reduce(monomials)
        if self.commutative and not self.alphabet.has_complex:
            return MomentMap(normal_forms, standard, np.zeros(len(standard), bool))
        shared = self._share_with_adjoints(standard)
        matrix = shared.matrix if normal_forms is None else normal_forms @ shared.matrix
        return MomentMap(matrix, shared.monomials, shared.imaginary)

    def _share_with_adjoints(self, monomials: Monomials, adjoints: Scaled | None = None) -> MomentMap:
        """Use L(adjoint(w)) = conj(L(w)) to give a monomial and its adjoint the same moments."""
        earlier, factors, flipped, fixed = self.mirror(monomials, adjoints)
        kept, index = mono.distinct(earlier)
        # With L(kept) = re + i·im, a flipped monomial has L = conj(factor·L(kept)).
        real = np.where(flipped, factors.conj(), 1)
        imag = np.where(flipped, -1j * factors.conj(), 1j)
        # Where adjoint(w) = factor·w, L(w) lies on the line through 1 + conj(factor), or is imaginary.
        line = 1 + factors[fixed].conj()
        upright = np.abs(line) < _OPPOSITE
        real[fixed] = np.where(upright, 0, line / np.where(upright, 1, line.real))
        imag[fixed] = np.where(upright, 1j, 0)
        parts = [real, imag] if self.complex_moments else [real.real]
        weights = np.column_stack(parts).ravel()
        columns = (index[:, None] * len(parts) + np.arange(len(parts))).ravel()
        used = np.zeros(len(kept) * len(parts), bool)
        used[columns[weights != 0]] = True
        rows = np.repeat(np.arange(len(monomials)), len(parts))[weights != 0]
        matrix = sparse.csr_array(
            (weights[weights != 0], (rows, (np.cumsum(used) - 1)[columns[weights != 0]])),
            shape=(len(monomials), int(used.sum())),
        )
        moment, part = np.divmod(np.flatnonzero(used), len(parts))
        return MomentMap(matrix, kept[moment], part == 1)
