"""Between polynomials over symbols and the arrays over letters that the pipeline works on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Protocol

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.exact import Exact
from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.algebra.expectations import in_copies
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError
from relaxgen.modelling.symbols import (
    CALL,
    ONLY_IN_PROBLEMS,
    as_real,
    collected,
    declared,
    describe_kind,
    is_average,
    kind_of,
    name_of,
    symbols_of,
    word_inside,
)
from relaxgen.support.arrays import Ints, owners_of


@dataclass(frozen=True, eq=False)
class Packed:
    """Many terms in arrays. Letter k stands for `symbols[k]`; rows are in any order and may repeat."""

    symbols: Sequence[str]
    monomials: mono.Monomials
    coefficients: Numbers

    @staticmethod
    def of(expansions: Sequence[Expansion]) -> "Packed":
        """The terms of these expansions, one after another."""
        words = list(chain.from_iterable(expansions))
        symbols = ["", *dict.fromkeys(chain.from_iterable(words))]
        letter = {symbol: letter for letter, symbol in enumerate(symbols)}.__getitem__
        values = [value for expansion in expansions for value in expansion.values()]
        return Packed(symbols, mono.from_tuples([tuple(map(letter, w)) for w in words]), Numbers.of(values))

    def scaled(self, factor: Exact) -> "Packed":
        if factor == 1:
            return self
        factors = Numbers.of([factor]).take(np.zeros(len(self.monomials), np.int64))
        return Packed(self.symbols, self.monomials, self.coefficients * factors)

    def expansion(self) -> Expansion:
        words = (tuple(map(self.symbols.__getitem__, row)) for row in mono.to_tuples(self.monomials))
        return collected(zip(words, self.coefficients.exact(), strict=True))


Parts = tuple[Expansion, tuple[Packed, ...]]
"""A polynomial as the sum of an expansion and any number of packed terms."""


class HasParts(Protocol):
    def _parts(self) -> Parts: ...


def symbols_in(polynomials: Iterable[HasParts]) -> set[str]:
    found: set[str] = set()
    for polynomial in polynomials:
        loose, packs = polynomial._parts()
        found.update(*loose, *(pack.symbols for pack in packs))
    return found - {""}


def to_terms(polynomials: Sequence[HasParts], alphabet: Alphabet, calls: Sequence[str] = ()) -> Terms:
    """Polynomials over an alphabet with all their variables, and a letter for each call."""
    parts = [polynomial._parts() for polynomial in polynomials]
    packs = [Packed.of([loose for loose, _ in parts]), *(pack for _, packs in parts for pack in packs)]
    owners = [owners_of(np.array([len(loose) for loose, _ in parts], np.int64))]
    owners += [np.full(len(pack.monomials), owner) for owner, part in enumerate(parts) for pack in part[1]]
    letters = {symbol: letter for letter, symbol in enumerate([*symbols_of(alphabet), *calls])}
    rows = mono.stack([_letters_of(pack.symbols, letters)[pack.monomials] for pack in packs])
    coefficients = Numbers.concatenate([pack.coefficients for pack in packs])
    return Terms.collect(np.concatenate(owners), _arranged(rows, alphabet), coefficients, len(parts))


def words_inside(averages: Sequence[str], alphabet: Alphabet) -> list[Word]:
    """The word in each of these expectations, in the alphabet's letters."""
    letters = {symbol: letter for letter, symbol in enumerate(symbols_of(alphabet) if averages else ())}
    words = [_letters_of(word_inside(average), letters).tolist() for average in averages]
    return mono.to_tuples(_arranged(mono.from_tuples(words), alphabet))


def to_averaged_terms(polynomials: Sequence[HasParts], alphabet: Alphabet) -> Terms:
    """As `to_terms`, for polynomials that may hold expectations of the alphabet's averaged letters."""
    averages = sorted(filter(is_average, symbols_in(polynomials)))
    terms, words = to_terms(polynomials, alphabet.base, averages), words_inside(averages, alphabet.base)
    for average, word in zip(averages, words, strict=True):
        if not alphabet.copies[list(word)].all():
            raise InputError(
                f"the problem has no products of such expectations as {name_of(average)}; "
                "ask for the moment of each factor alone"
            )
    return in_copies(alphabet, terms, words) if averages else terms


def _arranged(rows: mono.Monomials, alphabet: Alphabet) -> mono.Monomials:
    """With the commuting letters sorted. Operators all sort as one last letter, and so keep their order."""
    keys = np.arange(max(len(alphabet), rows.max(initial=0) + 1))
    keys[np.flatnonzero(alphabet.kinds >= Kind.OPERATOR)] = len(keys)
    return np.take_along_axis(rows, np.argsort(keys[rows], axis=1, kind="stable"), axis=1)


def _letters_of(symbols: Sequence[str], letters: Mapping[str, int]) -> Ints:
    try:
        return np.array([letters[as_real(symbol)] for symbol in symbols], np.int32)
    except KeyError:
        missing = declared(next(symbol for symbol in symbols if as_real(symbol) not in letters))
    if kind_of(missing) == CALL:
        raise InputError(ONLY_IN_PROBLEMS)
    name = name_of(missing)
    for other in letters:
        if other and name_of(other) == name:
            kinds = f"{describe_kind(kind_of(other))}, not {describe_kind(kind_of(missing))}"
            raise InputError(f"the problem's variable {name} is of kind {kinds}")
    raise InputError(f"the problem has no variable {name}")
