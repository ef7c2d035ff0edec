"""The steps that settle combinations of the equalities in fractions, where floating point cannot.

Two nearly parallel lines meet far away, but look inconsistent to a solver. Their exact difference is a
well-scaled equality. And 2n − 2m = 1 has real solutions everywhere, but none in integers.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from heapq import heapify, heappop, heappush
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.expansion import Expansion, Word, add_into, size_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.rounded import LAST_DIGITS, has_rounded
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.facts import Contradiction, EqualitySum, Premises
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.support.arrays import Ints, max_by

_NEARLY_DEPENDENT = 1e-6
"""An equality is replaced if elimination leaves less than this share of its coefficients. Solvers work to
1e-8, so they would see at most two digits of what is left."""
_MOST_WORK = 40_000
"""Each elimination stops after so many multiply-adds, which take about 0.1 s in fractions."""
_PEELING_ROUNDS = 5
"""Rounds of dropping the equalities that have a monomial of their own, and so depend on no others."""


class _Row(NamedTuple):
    """A weighted sum of stated equalities."""

    terms: dict[Word, Any]
    weights: dict[Any, Any]
    """By the number of each constraint."""

    @property
    def premises(self) -> Premises:
        return tuple(sorted(self.weights.items()))


def separate_equalities(reduction: Reduction, settings: Settings) -> Reduction:
    """Replace each equality that nearly follows from earlier ones by its exact difference from them."""
    stated = settings.stated
    if not settings.strengthens or len(chosen := _entangled(stated)) < 2:
        return reduction
    terms = stated.polynomials_of(chosen)
    words, values = mono.to_tuples(terms.monomials), terms.values.real.tolist()
    rough = [dict(zip(words[a:b], values[a:b], strict=True)) for a, b in pairwise(terms.starts)]
    if next(_differences(dict(enumerate(rough)), float, lambda _: False), None) is None:
        return reduction
    rows = dict(zip(chosen.tolist(), terms.expansions(), strict=True))
    found = dict(_differences(rows, Fraction, lambda row: has_rounded(map(rows.__getitem__, row.weights))))
    if not found:
        return reduction
    kept = reduction.with_constraints(np.flatnonzero(~np.isin(reduction.sources[:, 0], list(found))))
    facts = [EqualitySum(row.premises) for row in found.values()]
    kept = kept.with_derived(stated, facts, Terms.of([row.terms for row in found.values()]), Relation.ZERO)
    return kept.noting("nearly dependent equalities", "exact differences", 0, len(found))


def _entangled(model: Model) -> Ints:
    """The scalar equalities that may be part of a dependency."""
    chosen = np.flatnonzero((model.relations == Relation.ZERO) & (model.sizes == 1))
    if len(chosen) < 2:
        return chosen
    terms = model.polynomials_of(chosen)
    columns, sizes = mono.distinct(terms.monomials)[1], np.abs(terms.values) * (terms.monomials[:, -1] > 0)
    is_large = sizes > _NEARLY_DEPENDENT * max_by(terms.owners, sizes, len(terms))[terms.owners]
    is_left = np.ones(len(terms), bool)
    for _ in range(_PEELING_ROUNDS):
        is_own = np.bincount(columns, is_left[terms.owners])[columns] == 1
        is_left[terms.owners[is_own & is_large]] = False
    left = chosen[is_left]
    return left[terms.lengths[is_left].cumsum() <= _MOST_WORK]


def _differences(
    equalities: dict[int, Any], number: Callable[[Any], Any], is_rounded: Callable[[_Row], bool]
) -> Iterator[tuple[int, _Row]]:
    """Gaussian elimination, with each monomial as an unknown. Yields the rows that all but vanish.

    A row that rests on rounded constants is passed over if it is their error alone, or a contradiction.
    """
    pivots: list[tuple[Word, _Row]] = []
    place: dict[Word, int] = {}
    work = 0
    for constraint, equality in equalities.items():
        row, slope, size = _Row(dict(equality), {constraint: 1}), _slope(equality), size_of(equality)
        pending = [place[word] for word in equality if word in place]
        heapify(pending)
        while pending:
            pivot, other = pivots[heappop(pending)]
            if pivot in row.terms:
                if (work := work + len(other.terms) + len(other.weights)) > _MOST_WORK:
                    return
                factor = number(row.terms[pivot]) / other.terms[pivot]
                size = max(size, abs(factor) * size_of(other.terms))
                for word in other.terms.keys() - row.terms.keys():
                    if word in place:
                        heappush(pending, place[word])
                add_into(row.terms, other.terms, -factor)
                add_into(row.weights, other.weights, -factor)
                row.terms.pop(pivot, None)  # In floats it may not cancel.
        left = _slope(row.terms)
        if row.terms and len(row.weights) > 1 and left < _NEARLY_DEPENDENT * slope:
            if is_rounded(row) and (not left or size_of(row.terms) <= LAST_DIGITS * len(row.weights) * size):
                continue
            yield constraint, row
        if left:
            pivot = max(filter(None, row.terms), key=lambda word: abs(row.terms[word]))
            place[pivot] = len(pivots)
            pivots.append((pivot, row))


def _slope(polynomial: dict[Word, Any]) -> Any:
    """The largest coefficient of a term that is not constant."""
    return max((abs(value) for word, value in polynomial.items() if word), default=0)


def refute_in_integers(reduction: Reduction, settings: Settings) -> Reduction:
    """Add 1 = 0 if the equalities in whole numbers have no whole solution, whatever the ranges."""
    stated = settings.stated
    is_whole = stated.are_whole | stated.alphabet.are(Kind.SPIN)
    if not (settings.strengthens and settings.chooses and is_whole[1:].any()):
        return reduction
    is_whole[0] = True
    mixed = stated.term_constraints[~is_whole[stated.polynomials.monomials].all(axis=1)]
    chosen = np.setdiff1d(np.flatnonzero((stated.relations == Relation.ZERO) & (stated.sizes == 1)), mixed)
    chosen = chosen[stated.polynomials.lengths[stated.first[chosen]].cumsum() <= _MOST_WORK]
    rows = zip(chosen.tolist(), stated.polynomials_of(chosen).expansions(), strict=True)
    premises = _indivisible_sum({number: row for number, row in rows if not has_rounded([row])})
    return reduction.refuted(stated, Contradiction(premises)) if premises else reduction


def _indivisible_sum(equalities: dict[int, Expansion]) -> Premises:
    """A sum of the equalities whose constant is no multiple of the other coefficients' common divisor.

    One exists just if there is no solution in whole numbers, with each monomial as an unknown. It is found
    by bringing the matrix to Hermite's triangular form, with column operations that keep the unknowns whole.
    """
    rows, work = [], 0
    for constraint, equality in equalities.items():
        exact: dict[Word, Any] = equality
        common = math.lcm(*(value.denominator for value in exact.values()))
        rows.append(_Row({word: int(value * common) for word, value in exact.items()}, {constraint: common}))
    for done, row in enumerate(rows, 1):
        while len(words := sorted(filter(None, row.terms), key=lambda word: abs(row.terms[word]))) > 1:
            # One round of Euclid's algorithm, on the columns of this row.
            quotients = {word: row.terms[word] // row.terms[words[0]] for word in words[1:]}
            for other in [other for other in rows[done - 1 :] if words[0] in other.terms]:
                work += len(words) * (1 + other.terms[words[0]].bit_length() // 64)
                add_into(other.terms, quotients, -other.terms[words[0]])
            if (work := work + (len(rows) - done) // 8) > _MOST_WORK:
                return ()
        divisor, constant = row.terms[words[0]] if words else 0, row.terms.get((), 0)
        if constant % divisor if divisor else constant:
            return row.premises
        for other in rows[done:] if words else ():
            if slope := other.terms.pop(words[0], 0):
                add_into(other.terms, {(): slope}, -(constant // divisor))
                add_into(other.weights, row.weights, Fraction(-slope, divisor))
                work += len(row.weights)
        if (work := work + (len(rows) - done) // 8) > _MOST_WORK:
            break
    return ()
