"""The bounds among a model's constraints: those that are linear in one variable."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from relaxgen.algebra.expansion import Word
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Bools, Floats, Ints, max_by, sum_by


def single_variable(model: Model) -> Bools:
    """(constraints,) the scalar pointwise ones that are linear in one variable."""
    terms, first = model.polynomials, model.first[:-1]
    lengths, letters = terms.lengths[first], terms.monomials[:, -1]
    found: Bools = model.pointwise & (model.sizes == 1) & (terms.degrees[first] == 1) & (lengths <= 2)
    pairs = terms.starts[first[found & (lengths == 2)]]
    found[found & (lengths == 2)] = (letters[pairs] == 0) | (letters[pairs + 1] == 0)
    return found


def stated_bounds(model: Model) -> Iterator[tuple[int, int, int, int | Fraction]]:
    """Each bound side·x ≤ value, as its constraint, letter, side and value. An equality gives two."""
    chosen = np.flatnonzero(single_variable(model))
    polynomials: list[dict[Word, Any]] = model.polynomials_of(chosen).expansions()
    for constraint, polynomial in zip(chosen.tolist(), polynomials, strict=True):
        word = max(polynomial)
        slope, constant = polynomial[word], polynomial.get((), 0)
        if not (slope.imag or constant.imag):
            side, value = -1 if slope.real > 0 else 1, constant.real
            if abs(slope.real) != 1:
                value = Fraction(value, abs(slope.real))
            yield constraint, word[0], side, value
            if model.relations[constraint] == Relation.ZERO:
                yield constraint, word[0], -side, -value


def tightest_bounds(bounds: Terms, numbers: Ints, letters: int) -> tuple[Ints, Floats]:
    """The tightest of the inequalities a·x + b ≥ 0 that have these numbers, compared in floats.

    Returns (letters, 2) each: the number of the lower and of the upper bound, or -1; and its b/|a|.
    """
    variables = bounds.monomials[:, -1]
    slopes, constants = (
        sum_by(bounds.owners, bounds.values * part, len(bounds)) for part in (variables > 0, variables == 0)
    )
    ends = max_by(bounds.owners, variables, len(bounds)), 1 * (slopes.real < 0)
    values, real = constants.real / np.abs(slopes), np.flatnonzero((slopes.imag == 0) & (constants.imag == 0))
    tightest_last = real[np.argsort(-values[real], kind="stable")]
    best = np.full((letters, 2), -1)
    best[ends[0][tightest_last], ends[1][tightest_last]] = tightest_last
    return np.append(numbers, -1)[best], np.append(values, np.inf)[best]
