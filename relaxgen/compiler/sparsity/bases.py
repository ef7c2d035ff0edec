"""The monomials that index each clique's moment matrix (section 2 of the paper)."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.base import Algebra, Newton
from relaxgen.algebra.model import Model
from relaxgen.algebra.monomials import Monomials
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.sparsity.cliques import Cliques, holding_cliques
from relaxgen.errors import InputError
from relaxgen.support.advice import SMALLER_SDP
from relaxgen.support.arrays import Bools, Ints, Ragged, owners_of, ranges
from relaxgen.support.limits import check_limit

_SHORT = 3
"""A monomial of a higher degree counts as several against the limit."""


@dataclass(frozen=True, eq=False)
class Members:
    """Monomials that each belong to a clique."""

    cliques: Ints
    monomials: Monomials

    @staticmethod
    def concatenate(parts: Sequence["Members"]) -> "Members":
        if len(filled := [part for part in parts if len(part.cliques)]) == 1:
            return filled[0]
        return Members(
            np.concatenate([part.cliques for part in parts]), mono.stack([part.monomials for part in parts])
        )

    def where(self, kept: Bools) -> "Members":
        return self if kept.all() else Members(self.cliques[kept], self.monomials.compress(kept, axis=0))


WordSource: TypeAlias = Callable[[Ragged, Ints], Members]
"""Gives some of the standard monomials in each list of letters up to its degree, as `ConnectedWords` does."""


def free_count(algebra: Algebra, letters: Ragged, degrees: Ints) -> int:
    """How many monomials the lists have up to their degrees, without any identity or relation."""
    span = int(degrees.max(initial=0)) + 1
    counts = np.bincount((letters.lengths * span + degrees)[degrees >= 0])
    total = 0
    for shape in np.flatnonzero(counts).tolist():
        size, degree = divmod(shape, span)
        total += int(counts[shape]) * algebra.free_count(size, degree)
    return total


def standard_monomials(
    algebra: Algebra, letters: Ragged, degrees: Ints, wanted: Callable[[Ints, Monomials], Bools] | None = None
) -> Members:
    """Every standard monomial in each list of letters, up to its degree; by degree, list and letters.

    `wanted` is given lists and unpadded monomials. One that it refuses is neither kept nor extended.
    """
    if algebra.is_free and wanted is None:
        check_limit(
            "basis", free_count(algebra, letters, degrees), "the bases have {} monomials", SMALLER_SDP
        )
    cliques = np.flatnonzero(degrees >= 0)
    levels = [Members(cliques, np.zeros((len(cliques), 1), np.int32))]
    places, total = letters.starts[cliques], len(cliques)
    for degree in range(1, int(degrees.max(initial=0)) + 1):
        # Append a letter to each monomial of the last level; in a sorted one, none before its last.
        last = levels[-1]
        first = places if algebra.commutative else letters.starts[last.cliques]
        counts = np.where(degrees[last.cliques] >= degree, letters.starts[last.cliques + 1] - first, 0)
        needed = (total + counts.sum()) * max(1, degree / _SHORT)
        check_limit("basis", needed, "the bases need the room of {} monomials or more", SMALLER_SDP)
        parents, places = owners_of(counts), ranges(first, counts)
        rows = np.empty((len(parents), degree), np.int32)
        rows[:, :-1] = last.monomials[parents, : degree - 1]
        rows[:, -1] = letters.items[places]
        kept = algebra.standard(rows)
        if wanted is not None:
            kept &= wanted(last.cliques[parents], rows)
        levels.append(Members(last.cliques[parents], rows).where(kept))
        places, total = places[kept], total + int(kept.sum())
        if not len(places):
            break
    words = Members.concatenate(levels)
    return Members(*algebra.with_factors(words.cliques, words.monomials, degrees))


def newton_cliques(model: Model, algebra: Algebra, cliques: Cliques) -> Bools:
    """(cliques,) those under no constraint at all, where a Newton basis is valid."""
    measures = Measures(model)
    return measures.are_unconstrained(measures.of_sets(cliques.letters)) & (algebra.newton is not None)


def moment_bases(
    model: Model, algebra: Algebra, cliques: Cliques, newton: Bools, source: WordSource | None = None
) -> Members:
    """The basis of each clique, by degree and then letters: Newton's where asked, or else all of it.

    With a source of words, it is what that source has of either.
    """
    letters = algebra.basis_letters(cliques.letters)
    if source is not None:
        words = source(letters, cliques.orders)
        if not newton.any():
            return words
        allowed = moment_bases(model, algebra, cliques, newton)
        both = Members.concatenate([allowed, words])
        numbers = mono.distinct(np.column_stack([both.cliques, both.monomials]))[1]
        return words.where(numbers[len(allowed.cliques) :] < len(allowed.cliques))
    parts = [standard_monomials(algebra, letters, np.where(newton, -1, cliques.orders))]
    if not newton.any():
        return parts[0]
    measures = Measures(model)
    support, with_constant = measures.support(measures.of_sets(cliques.letters))
    for constant in (True, False):
        chosen = np.flatnonzero(newton & (with_constant == constant))
        if len(chosen):
            points = mono.stack([support, np.zeros((int(constant), 1), np.int32)])
            owners, rows = _newton(algebra.newton, points, cliques.letters.take(chosen))
            parts.append(Members(chosen[owners], rows))
    found = Members.concatenate(parts)
    if found.monomials.shape[1] > cliques.orders.min():
        found = found.where(mono.degrees(found.monomials) <= cliques.orders[found.cliques])
    order = mono.sorting(found.cliques, found.monomials)
    return Members(found.cliques[order], found.monomials.take(order, axis=0))


def _newton(method: Newton | None, support: Monomials, cliques: Ragged) -> tuple[Ints, Monomials]:
    if method is not Newton.POLYTOPE:
        from relaxgen.compiler.sparsity.newton_chips import chip_basis

        return chip_basis(support, cliques, cyclic=method is Newton.CYCLIC_CHIPS)
    from relaxgen.compiler.sparsity.newton import newton_basis

    return newton_basis(support, cliques)


def spell_out(alphabet: Alphabet, patterns: Sequence[str]) -> Monomials:
    """The words of patterns such as "A*B", where a factor is a variable's name or else starts names."""
    words = [np.zeros((0, 1), np.int32)]
    for pattern in (
        part for text in patterns for part in re.split(r"[,+]", text) if part.strip() not in ("", "1")
    ):
        factors = []
        for factor in map(str.strip, pattern.split("*")):
            named = [x for x in alphabet.variables if alphabet.names[x] == factor]
            factors.append(named or [x for x in alphabet.variables if alphabet.names[x].startswith(factor)])
            if not factor or not factors[-1]:
                raise InputError(
                    f"extra words '{pattern.strip()}': no variable's name starts with '{factor}'"
                )
        check_limit("basis", prod(map(len, factors)), "the extra words number {}")
        words.append(np.stack(np.meshgrid(*factors, indexing="ij"), axis=-1).reshape(-1, len(factors)))
    return mono.stack(words)


def extra_members(algebra: Algebra, cliques: Cliques, words: Monomials) -> Members:
    """The reduced words, each in every clique that holds its variables."""
    reduced, factors = algebra.rewritten(words)
    reduced = reduced if factors is None else reduced[factors != 0]
    homes = holding_cliques(algebra.alphabet, reduced, cliques.letters)
    return Members(homes.items, reduced[homes.owners])
