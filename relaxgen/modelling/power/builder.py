"""A model put together from whole families of constraints at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Floats, Ints, owners_of

Term = tuple[Numbers, tuple[Ints, ...]]
"""One term in each polynomial of a family: the coefficients, and the letters of each factor."""


class Builder:
    """Collects variables, constraints and terms. Polynomial 0 is the objective."""

    def __init__(self) -> None:
        self._variables: list[str] = []
        self._start: list[Floats] = [np.ones(1)]
        self._names: list[str] = []
        self._relations: list[int] = []
        self._sizes: list[int] = []
        self._count = 1
        self._terms: list[tuple[Ints, Monomials, Numbers]] = []

    def variables(self, names: Sequence[str], start: Floats) -> Ints:
        """Declare variables with their starting values, and give their letters."""
        self._variables += names
        self._start.append(start)
        return 1 + np.arange(len(self._variables) - len(names), len(self._variables))

    def constraints(self, names: Sequence[str], relation: Relation, size: int = 1) -> Ints:
        """Declare constraints, and give the first polynomial of each."""
        first = self._count + size**2 * np.arange(len(names))
        self._count += size**2 * len(names)
        self._names += names
        self._relations += [relation] * len(names)
        self._sizes += [size] * len(names)
        return first

    def add(self, polynomials: Ints, terms: Sequence[Term]) -> None:
        """Add element k of each term to `polynomials[k]`."""
        for coefficients, letters in terms:
            monomials = np.sort(np.column_stack(letters or [np.zeros_like(polynomials)]), axis=1)
            kept = np.flatnonzero(coefficients.values)
            self._terms.append((polynomials[kept], monomials[kept].astype(np.int32), coefficients.take(kept)))

    @property
    def letters(self) -> int:
        """How many there are so far, with letter 0."""
        return 1 + len(self._variables)

    def substitute(self, forms: Terms) -> None:
        """In the terms so far, replace each letter k by the linear polynomial `forms[k]`, all at once."""
        terms = self._collected()
        owners, rows, values = terms.owners, terms.monomials, terms.coefficients
        for column in range(rows.shape[1]):
            old, new = owners_of(forms.lengths[rows[:, column]]), forms.terms_of(rows[:, column])
            owners, rows, values = owners[old], rows[old], values.take(old) * forms.coefficients.take(new)
            rows[:, column] = forms.monomials[new, -1]
        self._terms = [(owners, np.sort(rows, axis=1), values)]

    def _collected(self) -> Terms:
        owners, monomials, coefficients = zip(*self._terms, strict=True)
        return Terms.collect(
            np.concatenate(owners), mono.stack(monomials), Numbers.concatenate(coefficients), self._count
        )

    def model(self, **rest: Any) -> Model:
        """`rest` are the optional fields of `Model`."""
        return Model(
            Alphabet.of(self._variables),
            self._collected(),
            np.array(self._relations, np.int8),
            np.array(self._sizes, np.int64),
            self._names,
            start=np.concatenate(self._start),
            at_most=upper_limits(self._names),
            **rest,
        )


def upper_limits(names: Sequence[str]) -> Ints:
    """`Model.at_most` for a grid's constraints."""
    return np.flatnonzero([name.startswith(("max_", "flow_")) for name in names])


def ones(count: int) -> Numbers:
    return Numbers.decimal(np.ones(count))


def negated(terms: Sequence[Term]) -> list[Term]:
    return [(-coefficients, letters) for coefficients, letters in terms]


def labels(prefix: str, names: Sequence[str], chosen: Ints) -> list[str]:
    return [prefix + names[index] for index in chosen.tolist()]
