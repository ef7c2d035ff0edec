"""Refusing an objective or inequality that is not real, symmetric or Hermitian where the equalities hold.

One that is so only by the equalities is replaced by its Hermitian part. That equals it at every
feasible point, so the problem stays the same and its relaxation gets Hermitian blocks.
"""

from collections import defaultdict
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.expansion import Expansion, combination, commuting, degree
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.measures import Measures
from relaxgen.support.arrays import Floats, Ints, owners_of, ranges, sum_by
from relaxgen.support.deadline import check_time

if TYPE_CHECKING:
    from relaxgen.compiler.frontend.remainders import Divisors

_ROUNDING = 1e-13
"""A term and its adjoint may differ by this share, as in a matrix that was computed in floats."""
_EXTRA_DEGREE = 2
"""A consequence of the equalities may need products of a higher degree than its own: one letter a side."""
_MOST_NAMED = 12
"""A suggested `commute` statement is spelled out for at most so many operators."""


class _Entries:
    """(polynomials,) each: where a model's polynomials stand. The objective's constraint is -1."""

    def __init__(self, model: Model) -> None:
        sizes = model.sizes
        self.constraints = np.concatenate([[-1], owners_of(sizes**2)])
        self.sizes = np.append(sizes, 1)[self.constraints]
        places = np.concatenate([[0], ranges(np.zeros_like(sizes), sizes**2)])
        self.rows, self.columns = np.divmod(places, self.sizes)
        self.across = np.arange(len(places)) + (self.columns - self.rows) * (self.sizes - 1)
        """The entry across the diagonal."""
        self.averaged = ~np.append(model.pointwise, False)[self.constraints]
        """Whether only its expectation counts."""


def make_hermitian(stated: Model, reduction: Reduction, algebra: Algebra) -> Reduction:
    """The same problem with a Hermitian objective and inequalities, or an error in the stated terms."""
    model, entries = reduction.model, _Entries(reduction.model)
    suspects, words = _asymmetries(model, algebra, entries)
    if not len(suspects):
        return reduction
    if model.alphabet.averaged:  # Division by the equalities does not reach inside an expectation.
        cause = _cause(model, algebra, entries, suspects[0], words[0])
        raise stated.fault(reduction.stated_source(stated, int(entries.constraints[suspects[0]])), cause)
    from relaxgen.compiler.frontend.remainders import Divisors

    polynomials, has_one_constant = model.polynomials.expansions(), not Measures(model).have_unknown_mass
    equalities, expectations = (
        [polynomials[k] for k in model.first[:-1][model.relations == relation] if has_one_constant]
        for relation in (Relation.ZERO, Relation.EXPECT_ZERO)
    )
    divisors, parts = Divisors(algebra, equalities + algebra.relations), list(polynomials)
    for suspect, word in zip(suspects.tolist(), words, strict=True):
        check_time()
        entry = polynomials[suspect]
        difference = combination((1, entry), (-1, divisors.adjoint(polynomials[entries.across[suspect]])))
        noise = _ROUNDING * sum(abs(complex(value.real, value.imag)) for value in entry.values())
        averages = expectations if entries.averaged[suspect] else None
        if not _vanishes(model, algebra, divisors, difference, averages, noise):
            divisors.complete(degree(difference) + _EXTRA_DEGREE)
            if not _vanishes(model, algebra, divisors, difference, averages, noise):
                cause = _cause(model, algebra, entries, suspect, word) + _commute_hint(model, difference)
                raise stated.fault(reduction.stated_source(stated, int(entries.constraints[suspect])), cause)
        parts[suspect] = combination((1, entry), (Fraction(-1, 2), difference))
    return reduction.with_polynomials(Terms.of(parts)).without_zeros()


def _is_plain(model: Model, algebra: Algebra) -> bool:
    """Whether every polynomial is its own adjoint."""
    return algebra.commutative and not model.alphabet.has_complex and not model.has_complex_coefficients


def _asymmetries(model: Model, algebra: Algebra, entries: _Entries) -> tuple[Ints, Ints]:
    """The polynomials that the algebra's identities alone do not make Hermitian, and a term of each."""
    terms = model.polynomials
    checked = ~np.append(model.equalities, False)[entries.constraints]
    chosen = np.flatnonzero((checked & ((entries.sizes > 1) | (not _is_plain(model, algebra))))[terms.owners])
    if not len(chosen):
        return chosen, terms.monomials[:0]

    # Subtract from each entry the adjoint of the entry across the diagonal.
    owners, rows, values = terms.owners[chosen], terms.monomials[chosen], terms.values[chosen]
    adjoints, factors = algebra.adjoints(rows)
    owners = np.concatenate([owners, entries.across[owners]])
    rows = np.concatenate([rows, adjoints])
    values = np.concatenate([values, -values.conj() * (1 if factors is None else factors)])
    if model.trace:
        owners, rows, values = _under_the_trace(algebra, entries.averaged[owners], owners, rows, values)
    keys, groups = mono.distinct(np.column_stack([owners, rows]))
    differences = np.abs(sum_by(groups, values, len(keys)))
    wrong = keys[differences > _ROUNDING * sum_by(groups, np.abs(values), len(keys))]
    first = np.sort(np.unique(wrong[:, 0], return_index=True)[1])
    return wrong[first, 0], wrong[first, 1:]


def _under_the_trace(
    algebra: Algebra, averaged: Ints, owners: Ints, rows: Ints, values: Floats
) -> tuple[Ints, Ints, Floats]:
    """Reduce the terms of the objective and of expectations, where rotations of a word are equal."""
    words, index = mono.distinct(mono.after_one(rows[averaged]))
    standard, forms = algebra.reduce(words)
    if forms is None:
        return owners, rows, values
    reduced = forms[index[1:]].tocoo()
    return (
        np.concatenate([owners[~averaged], owners[averaged][reduced.row]]),
        mono.stack([rows[~averaged], standard[reduced.col]]),
        np.concatenate([values[~averaged], values[averaged][reduced.row] * reduced.data]),
    )


def _vanishes(
    model: Model,
    algebra: Algebra,
    divisors: "Divisors",
    polynomial: Expansion,
    averages: list[Expansion] | None,
    noise: float,
) -> bool:
    """Whether the equalities make a polynomial zero, or its expectation given that these `averages` are."""
    known = [part for zero in averages or () for part in (zero, divisors.adjoint(zero))]
    terms = Terms.of([divisors.remainder(part) for part in (polynomial, *known)])
    owners, rows, values = terms.owners, terms.monomials, terms.values
    if model.trace and averages is not None:
        owners, rows, values = _under_the_trace(algebra, np.ones(len(rows), bool), owners, rows, values)
    words, index = mono.distinct(rows)
    table = np.zeros((len(words), len(terms)), complex)
    np.add.at(table, (index, owners), values)
    rest, spanning = table[:, 0], table[:, 1:]
    if spanning.size:
        rest = rest - spanning @ np.linalg.lstsq(spanning, rest, rcond=None)[0]
    return bool(np.abs(rest).max(initial=0) <= noise)


def _cause(model: Model, algebra: Algebra, entries: _Entries, polynomial: int, monomial: Ints) -> str:
    alphabet = model.alphabet
    term, partner = alphabet.spell(monomial), alphabet.spell(algebra.adjoints(monomial[None].copy())[0][0])
    i, j = entries.rows[polynomial] + 1, entries.columns[polynomial] + 1
    if i != j:
        kind = "symmetric" if _is_plain(model, algebra) else "Hermitian (conjugate symmetric)"
        return f"is not {kind}: entries ({i}, {j}) and ({j}, {i}) do not match in the term {term}"
    if alphabet.is_copy[monomial].any() and term == partner:
        return (
            f"is not real: {term} is left in its imaginary part; only a Hermitian operator has a real average"
        )
    kind = "real" if algebra.commutative else "Hermitian"
    lack = "has the wrong phase" if term == partner else f"lacks its adjoint {partner}"
    return f"is not {kind}: the term {term} {lack}"


def _commute_hint(model: Model, difference: Expansion) -> str:
    """Advice to declare commuting groups, if the difference from the adjoint would then vanish."""
    alphabet = model.alphabet
    neighbours: dict[int, set[int]] = defaultdict(set)
    for word in difference:
        operators = {int(alphabet.variable_of[x]) for x in word if alphabet.kinds[x] >= Kind.OPERATOR}
        for letter in operators:
            neighbours[letter] |= operators - {letter}
    commuted = combination(*((value, {commuting(word): 1}) for word, value in difference.items()))
    if commuted or not any(neighbours.values()) or alphabet.has_particles:
        return ""
    # Operators that share a term must go in different groups. Each takes the first group that allows it.
    groups: list[list[int]] = []
    for letter in sorted(letter for letter, others in neighbours.items() if others):
        group = next((group for group in groups if neighbours[letter].isdisjoint(group)), None)
        if group is None:
            groups.append(group := [])
        group.append(letter)
    names = " | ".join(" ".join(alphabet.names[letter] for letter in group) for group in groups)
    statement = f"'commute {names}'" if len(neighbours) <= _MOST_NAMED else "'commute'"
    return f"; if these operators commute, say so with {statement}, or with commute= in Python"
