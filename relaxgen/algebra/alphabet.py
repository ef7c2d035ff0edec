"""The variables of a problem. Monomials refer to them as letters, numbered from 1."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from relaxgen.algebra.expansion import Expansion
from relaxgen.support.arrays import Bools, Floats, Ints


class Kind(IntEnum):
    """What a letter stands for. Stored files hold these numbers."""

    REAL = 0
    BINARY = 1  # x² = x
    SPIN = 2  # x² = 1
    COMPLEX = 3
    CONJUGATE = 4  # of the COMPLEX letter just before it
    UNIT = 5  # the constant 1 under one measure of several; see `Model.units`
    OPERATOR = 6  # Hermitian
    PROJECTOR = 7
    INVOLUTION = 8
    PAULI = 9  # three in a row are the X, Y and Z of one site
    FERMION = 10  # an annihilation operator
    FERMION_ADJOINT = 11  # of the letter just before it, as are the adjoints below
    BOSON = 12
    BOSON_ADJOINT = 13
    UNITARY = 14
    UNITARY_ADJOINT = 15
    NONHERMITIAN = 16
    NONHERMITIAN_ADJOINT = 17
    REAL_PART = 18  # a copy of a letter x, which stands for "Re⟨x"; see `Alphabet.factor`
    IMAGINARY_PART = 19  # the next copy: "Im⟨x"
    INSIDE = 20  # the third copy, for x further on in such an expectation


PAIRED = (Kind.COMPLEX, Kind.FERMION, Kind.BOSON, Kind.UNITARY, Kind.NONHERMITIAN)
"""The kinds of variable whose adjoint is another letter: the next one, which is of the next kind."""
ADJOINTS = tuple(Kind(kind + 1) for kind in PAIRED)
PARTICLES = (Kind.PAULI, Kind.FERMION, Kind.FERMION_ADJOINT, Kind.BOSON, Kind.BOSON_ADJOINT)
"""The operators whose kind alone says how they commute with each other."""
COPIES = (Kind.REAL_PART, Kind.IMAGINARY_PART, Kind.INSIDE)
"""The three letters that each averaged letter gets in a problem with products of expectations."""

Commuting = tuple[tuple[int, ...], ...]
"""Groups of operator letters. Two letters commute if they are in different groups.

A declared group holds the adjoints of its operators too.
"""


@dataclass(frozen=True, eq=False)
class Alphabet:
    """Names and kinds, indexed by letter. Index 0 is the padding letter: "" and REAL.

    The conjugate or adjoint of z is named `conj(z)`. Letters below OPERATOR in kind commute with everything.
    """

    names: Sequence[str]
    kinds: Ints
    commuting: tuple[Commuting, ...] = ()
    averaged: tuple[int, ...] = ()
    """In a problem with products of expectations, the letters that may stand inside one: all operators, and
    any random variables. Their `COPIES` are the last letters. The other variables are plain numbers."""
    independent: tuple[Commuting, ...] = ()
    """Statements that the state is a product over some groups of averaged letters, which commute."""

    @staticmethod
    def of(
        names: Sequence[str],
        kinds: Sequence[int] | Ints | int = Kind.REAL,
        commuting: Sequence[Commuting] = (),
    ) -> "Alphabet":
        """From the names and kinds of letters 1, 2, and so on."""
        padded = np.zeros(len(names) + 1, np.int8)
        padded[1:] = kinds
        return Alphabet(["", *names], padded, tuple(commuting))

    def with_copies(self, averaged: Sequence[int], independent: Sequence[Commuting] = ()) -> "Alphabet":
        """The alphabet in which products of the expectations of these letters can be written."""
        names = [f"{start}{self.names[x]}" for x in averaged for start in ("Re<", "Im<", "<")]
        kinds = np.append(self.kinds, np.tile(np.array(COPIES, np.int8), len(averaged)))
        return Alphabet([*self.names, *names], kinds, self.commuting, tuple(averaged), tuple(independent))

    @cached_property
    def base(self) -> "Alphabet":
        """The alphabet without its copies."""
        count = len(self) - len(COPIES) * len(self.averaged)
        return Alphabet(self.names[:count], self.kinds[:count], self.commuting) if self.averaged else self

    @cached_property
    def is_copy(self) -> Bools:
        """(letters,)"""
        return self.are(*COPIES)

    @cached_property
    def originals(self) -> Ints:
        """(letters,) the letter that each is a copy of, or else itself."""
        originals = np.arange(len(self), dtype=np.int32)
        originals[self.is_copy] = np.repeat(self.averaged, len(COPIES))
        return originals

    @cached_property
    def copies(self) -> Ints:
        """(letters,) the first copy of each averaged letter, and 0 for any other."""
        copies = np.zeros(len(self), np.int32)
        copies[list(self.averaged)] = np.flatnonzero(self.are(Kind.REAL_PART))
        return copies

    def factor(self, word: Sequence[int], is_imaginary: bool = False) -> tuple[int, ...]:
        """The real or imaginary part of ⟨word⟩, as one copy of each letter. So it has the word's degree."""
        first, *rest = map(self.copies.item, word)
        return (first + is_imaginary, *(copy + Kind.INSIDE - Kind.REAL_PART for copy in rest))

    def split(self, word: Sequence[int]) -> tuple[list[tuple[bool, tuple[int, ...]]], tuple[int, ...]]:
        """Whether each `factor` in a word is imaginary, with its own word; and the letters outside."""
        factors: list[tuple[bool, tuple[int, ...]]] = []
        free = []
        for letter in word:
            kind, original = self.kinds.item(letter), self.originals.item(letter)
            if kind == Kind.INSIDE and factors:
                factors[-1] = factors[-1][0], (*factors[-1][1], original)
            elif kind in COPIES:
                factors.append((kind == Kind.IMAGINARY_PART, (original,)))
            elif letter:
                free.append(original)
        return factors, tuple(free)

    def __len__(self) -> int:
        """The number of letters, with the padding."""
        return len(self.kinds)

    def are(self, *kinds: Kind) -> Bools:
        """(letters,) which letters have one of these kinds; never the padding."""
        chosen = np.zeros(len(Kind), bool)
        chosen[list(kinds)] = True
        mask = chosen[self.kinds]
        mask[0] = False
        return mask

    @cached_property
    def variables(self) -> Ints:
        """The letters that users declared: no padding, adjoint, unit or copy."""
        return np.flatnonzero(~self.are(*ADJOINTS, Kind.UNIT, *COPIES))[1:]

    @cached_property
    def adjoints(self) -> Ints:
        """(letters,) the adjoint of each letter."""
        letters = np.arange(len(self), dtype=np.int32)
        adjoints: Ints = letters + self.are(*PAIRED) - self.are(*ADJOINTS)
        return adjoints

    def adjoint(self, word: Sequence[int]) -> tuple[int, ...]:
        """The adjoint of a word, with no identity applied."""
        return tuple(map(self.adjoints.item, reversed(word)))

    def squares(self, letters: Iterable[int]) -> list[Expansion]:
        """x² − x for each binary letter among these, and x² − 1 for each spin."""
        two_valued = (x for x in letters if self.kinds.item(x) in (Kind.BINARY, Kind.SPIN))
        return [{(x, x): 1, (x,) if self.kinds[x] == Kind.BINARY else (): -1} for x in two_valued]

    @cached_property
    def ranks(self) -> Ints:
        """(letters,) the order for rewriting: the commuting letters, and then operators and their copies."""
        ranks: Ints = np.arange(len(self)) + len(self) * (self.kinds[self.originals] >= Kind.OPERATOR)
        return ranks

    @cached_property
    def variable_of(self) -> Ints:
        """(letters,) the declared variable of each letter. An adjoint or copy shares it; a unit has 0."""
        variables: Ints = np.minimum(self.originals, self.adjoints[self.originals])
        variables[self.are(Kind.UNIT)] = 0
        return variables

    @cached_property
    def has_operators(self) -> bool:
        return bool((self.kinds >= Kind.OPERATOR).any())

    @cached_property
    def has_particles(self) -> bool:
        """Whether there are Pauli, fermion or boson operators."""
        return bool(self.are(*PARTICLES).any())

    @cached_property
    def pauli_sites(self) -> Ints:
        """(sites, 3) the letters X, Y and Z of each spin."""
        return np.flatnonzero(self.are(Kind.PAULI)).astype(np.int32).reshape(-1, 3)

    @cached_property
    def norms(self) -> Floats:
        """(letters,) the largest absolute value or operator norm that each kind allows; 1 for the padding."""
        bounded = self.are(Kind.BINARY, Kind.SPIN, Kind.PROJECTOR, Kind.INVOLUTION, Kind.PAULI)
        bounded |= self.are(Kind.FERMION, Kind.UNITARY)[self.variable_of]
        bounded[0] = True
        return np.where(bounded[self.originals], 1.0, np.inf)

    @cached_property
    def has_complex(self) -> bool:
        return bool((self.kinds == Kind.COMPLEX).any())

    def spell(self, monomial: Sequence[int] | Ints) -> str:
        """A monomial as text, such as `x^2*y`."""
        if self.averaged and self.is_copy[list(monomial)].any():
            factors, free = self.split(list(monomial))
            parts = [f"{'imag' if part else 'real'}(expect({self.spell(word)}))" for part, word in factors]
            return "*".join([*parts, self.spell(free)] if free else parts)
        runs: list[list[int]] = []
        for letter in map(int, monomial):
            if runs and runs[-1][0] == letter:
                runs[-1][1] += 1
            elif letter:
                runs.append([letter, 1])
        return "*".join(self.names[x] + (f"^{power}" if power > 1 else "") for x, power in runs) or "1"
