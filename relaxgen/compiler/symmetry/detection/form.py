"""A whole model as one real polynomial, whose signed permutations are the model's symmetries.

Extra letters stand for whatever else a symmetry may move:

- each constraint has a letter that multiplies it, and that may change sign if it is an equality;
- entry (a, b) of a matrix is also multiplied by a letter for row a and one for row b;
- the imaginary unit is a letter, so that changing its sign conjugates every coefficient;
- each set of variables that must go to a set of the same sort has a letter, in a term with each member.

The letters of a term are in no order. Each has a place, which keeps what the order meant.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.model import Model
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.numbers import Numbers
from relaxgen.compiler.symmetry.detection.commutation import Commutation
from relaxgen.support.arrays import Bools, Floats, Ints, Objects, Ragged, max_by, offsets, owners_of, ranges

_DROPPED_BITS = 24
"""Equal coefficients may differ in the last ten bits of their floats, and then rarely in the first 28."""
_ROUNDING_POINT = 0x6A09E6
"""Where those bits carry. It is far from any short binary fraction, such as most coefficients are."""


@dataclass(frozen=True, eq=False)
class Form:
    """A sum of terms, with a colour for each letter. The model's letters come first."""

    letters: Monomials
    """(terms, width) padded with zeros anywhere. An adjoint is written as its variable."""
    places: Ints
    """(terms, width) int32: twice the letter's level in its word, and 1 more for an adjoint."""
    coefficients: Numbers
    colours: Ints
    """(letters,) a letter may go only to one of its colour."""
    signed: Bools
    """(letters,) which may change sign."""
    imaginary_unit: int = 0
    """Its letter, or 0 if every coefficient is real."""

    @staticmethod
    def of(model: Model, commutation: Commutation, colours: Ints, signed: Bools) -> "Form":
        """From a model, and the colours and signs that its variables may have."""
        terms, alphabet = model.polynomials, model.alphabet
        letters, places = terms.monomials, commutation.levels(terms.monomials)
        if (is_adjoint := alphabet.adjoints < np.arange(len(alphabet))).any():
            places = 2 * places + is_adjoint[letters]
            letters = np.where(is_adjoint[letters], alphabet.adjoints[letters], letters)
        elif not commutation.is_total:
            places = 2 * places
        form = Form(letters, places, terms.coefficients, colours, signed)
        if len(model.relations):
            form = form._with_constraints(model)
        if np.iscomplexobj(terms.values):
            form = form._with_real_coefficients()
        if len(model.relations):
            form = form._normalised(len(alphabet), len(model.relations))
        return form._with_commutation(commutation)

    def with_letters(self, colours: Ints, signed: Bools | bool) -> "Form":
        """With more letters. Their colours count from 0, and differ from those of the others."""
        return replace(
            self,
            colours=np.append(self.colours, self.colours.max() + 1 + colours.astype(np.int64)),
            signed=np.append(self.signed, np.broadcast_to(signed, len(colours))),
        )

    def with_links(self, first: Ints, second: Ints, weight: float = 1) -> "Form":
        """With the terms weight·(first·second)², which no change of sign alters."""
        return self.with_terms(np.column_stack([first, first, second, second]), weight)

    def with_terms(self, letters: Ints, weight: float = 1) -> "Form":
        """With more terms, which every symmetry must take to terms that were added too."""
        links = letters.astype(np.int32)
        return replace(
            self,
            letters=mono.stack([self.letters, links]),
            # No word has a negative place, so these are never taken for terms of the model.
            places=mono.stack([self.places, np.full_like(links, -1)]),
            coefficients=Numbers.concatenate(
                [self.coefficients, Numbers.binary(np.full(len(links), float(weight)))]
            ),
        )

    def with_sets(self, sets: Ragged) -> "Form":
        """With the demand that these sets of letters go to each other."""
        if not len(sets):
            return self
        form = self.with_letters(np.zeros(len(sets), np.int64), signed=False)
        return form.with_links(sets.items, len(self.colours) + sets.owners)

    def _with_commutation(self, commutation: Commutation) -> "Form":
        """With the demand that letters which commute go to letters which commute."""
        if len(commutation.commute) <= 2:  # The letters' kinds tell the one class of operators from the rest.
            return self
        classes, adjoints, first = commutation.classes, commutation.adjoints, len(self.colours)
        form = self.with_letters(np.zeros(classes.max(), int), signed=False)
        operators = np.flatnonzero(classes)
        is_adjoint = adjoints[operators] < operators
        own, mirrored = operators[~is_adjoint], operators[is_adjoint]
        form = form.with_links(own, first + classes[own] - 1)
        form = form.with_links(adjoints[mirrored], first + classes[mirrored] - 1, weight=2)
        commute = commutation.commute[1:, 1:]
        is_rare = 2 * np.count_nonzero(commute) < commute.size - len(commute)
        one, other = np.nonzero(commute if is_rare else ~commute)
        return form.with_links(first + one[one < other], first + other[one < other])

    def _with_column(self, letters: Ints, place: int = 0) -> "Form":
        column = letters.astype(np.int32)[:, None]
        return replace(
            self,
            letters=np.hstack([self.letters, column]),
            places=np.hstack([self.places, np.where(column > 0, np.int32(place), np.int32(0))]),
        )

    def _with_constraints(self, model: Model) -> "Form":
        constraints, sizes = model.term_constraints, model.sizes
        form = self._with_column(np.where(constraints < 0, 0, len(self.colours) + constraints))
        form = form.with_letters(model.relations, model.equalities)
        if (sizes == 1).all():
            return form
        row_counts = np.where(sizes > 1, sizes, 0)
        first = np.append(0, np.where(sizes > 1, len(form.colours) + offsets(row_counts)[:-1], 0))
        constraint_of = np.append(0, 1 + owners_of(sizes**2))
        entries = np.append(0, ranges(np.zeros_like(sizes), sizes**2))
        for place, lines in enumerate(np.divmod(entries, np.append(1, sizes)[constraint_of])):
            form = form._with_column((first[constraint_of] + lines)[model.polynomials.owners], place)
        return form.with_letters(np.zeros(row_counts.sum(), np.int64), signed=True)

    def _with_real_coefficients(self) -> "Form":
        """Split a + b·i into two terms."""
        values = self.coefficients.values
        real, imaginary = np.flatnonzero(values.real), np.flatnonzero(values.imag)
        parts = [
            _mapped(self.coefficients.take(real), values.real[real], lambda value: value.real),
            _mapped(self.coefficients.take(imaginary), values.imag[imaginary], lambda value: value.imag),
        ]
        both, unit = np.append(real, imaginary), len(self.colours)
        form = replace(
            self,
            letters=self.letters[both],
            places=self.places[both],
            coefficients=Numbers.concatenate(parts),
        )
        if not len(imaginary):
            return form
        form = form._with_column(np.repeat([0, unit], [len(real), len(imaginary)]))
        return replace(form.with_letters(np.zeros(1, np.int64), signed=True), imaginary_unit=unit)

    def _normalised(self, first: int, count: int) -> "Form":
        """Divide each constraint by its largest coefficient. Their letters are `count` from `first` on."""
        column = ((self.letters >= first) & (self.letters < first + count)).any(axis=0).argmax()
        groups = np.maximum(self.letters[:, column] - first + 1, 0)
        sizes = np.abs(self.coefficients.values)
        largest = max_by(groups, sizes, count + 1)
        pivots, candidates = np.zeros(count + 1, np.int64), np.flatnonzero(sizes == largest[groups])
        pivots[groups[candidates]] = candidates
        divisors = _mapped(self.coefficients.take(pivots[1:]), largest[1:], abs)
        divisors = Numbers.concatenate([Numbers.of([1]), divisors])
        return replace(self, coefficients=self.coefficients / divisors.take(groups))


def rough_sizes(values: Floats) -> Ints:
    """An int64 code for each absolute value. Equal numbers all but surely share one, as do close ones."""
    codes: Ints = np.abs(values).view(np.int64)
    codes += _ROUNDING_POINT
    codes >>= _DROPPED_BITS
    return codes


def _mapped(numbers: Numbers, values: Floats, function: Callable[[Any], Any]) -> Numbers:
    """A function of each number, whose floats are known already."""

    def exact(at: Ints) -> Objects:
        return np.fromiter(map(function, numbers.exact(at)), object, len(at))

    return Numbers(values, exact)
