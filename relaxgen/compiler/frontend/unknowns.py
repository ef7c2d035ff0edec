"""Other coordinates for an SOS program's unknowns, and the way back to the stated ones.

In the dual, each unknown has a form, which is the polynomial that it multiplies. Once the variables are
shifted, or written in Chebyshev polynomials, the forms of an unknown polynomial are all but parallel. An
echelon basis of their span then takes their place, and the objective is reduced by it. The program is
the same, with each new unknown a combination of the old. Its linear equalities are solved on the way.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.expansion import Expansion, Word, combination, degree, scaled, size_of, summed
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.elimination import (
    Echelon,
    Vector,
    precision_for,
    vector_of,
    zero_level,
)
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.scaling import Substitution, substituted
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.compiler.measures import Measures
from relaxgen.errors import LimitError
from relaxgen.support.arrays import Floats, Ints, sum_by

_UNSEEN = Decimal("1e-20")
"""A change to a polynomial by this share of its size is far below the rounding of floats."""


class Recombination:
    """An echelon basis of a program's forms.

    Parameters
    ----------
    model
        The program's dual.
    objective, forms
        Its objective, to be minimised, and the form of each unknown, all in the same basis of polynomials.

    Attributes
    ----------
    objective, forms
        The same for the new unknowns, rounded to floats.
    """

    def __init__(self, model: Model, objective: Expansion, forms: Sequence[Expansion]) -> None:
        self._names = [model.names[constraint] for constraint in unknowns_of(model).tolist()]
        self._objective, self._forms = objective, forms
        free = {(unit,) for unit in _equality_measures(model).tolist()}
        # A pivot on an equality fixes that row's unknown. The constant is the unknown's cost, and no term.
        self._echelon = echelon = Echelon(lambda word, value: (word in free, bool(word), abs(value)))
        with precision_for([objective, *forms]):
            order = sorted(range(len(forms)), key=lambda number: degree(forms[number]))
            self._kept = [number for number in order if echelon.add(vector_of(forms[number]))]
            self._sizes = [size_of(vector_of(forms[number])) for number in self._kept]
            rows = [row.vector for row in echelon.rows if row.pivot not in free]
            self._require_enough_digits(rows)
            self.objective = _rounded(echelon.reduce(vector_of(objective))[0])
            self.forms = [_rounded(row) for row in rows]

    def _require_enough_digits(self, rows: list[Vector]) -> None:
        """What counted as zero must not show in the new forms, whatever multiples of the old they take."""
        total = combination(*((1, row) for row in rows))
        amounts = zip(self._echelon.amounts(total), self._sizes, strict=True)
        if any(abs(amount) * size * zero_level() > _UNSEEN for amount, size in amounts):
            raise LimitError("the unknowns are too nearly dependent to recombine")

    def values(self, polynomial: Mapping[Word, float]) -> dict[str, Fraction]:
        """By name, the stated unknowns for which the objective less the forms is this polynomial.

        Each is a decimal with as many digits as the cancellation between them needs.
        """
        values = dict.fromkeys(self._names, Fraction(0))
        with precision_for([self._objective, *self._forms]):
            wanted = {word: Decimal(value) for word, value in polynomial.items() if value}
            target = combination((1, vector_of(self._objective)), (-1, wanted))
            unseen = _UNSEEN * (size_of({w: value for w, value in wanted.items() if w}) or 1)
            for number, size, amount in zip(
                self._kept, self._sizes, self._echelon.amounts(target), strict=True
            ):
                values[self._names[number]] = round(Fraction(amount), -(unseen / size).adjusted())
        return values


def recombine_unknowns(reduction: Reduction, settings: Settings) -> Reduction:
    """Give an SOS program whose variables are shifted the unknowns that suit its new origin."""
    if not is_recombined(settings.stated, reduction):
        return reduction
    made = Recombination(settings.stated, *stated_forms(settings.stated, reduction.substitution))
    model = reduction.model
    rest = reduction.with_constraints(np.flatnonzero(model.relations != Relation.EXPECT_ZERO))
    objective = Terms.of([scaled(made.objective, -1 if model.maximize else 1)])
    rest = rest.with_polynomials(rest.model.polynomials.replaced([0], objective))
    return rest.with_added(Terms.of(made.forms), Relation.EXPECT_ZERO)


def is_recombined(model: Model, reduction: Reduction) -> bool:
    """Whether the reduced model's unknowns are others than those of this stated one."""
    return Measures(model).have_unknown_mass and bool(reduction.substitution.shift.any())


def unknowns_of(model: Model) -> Ints:
    """The constraints of a program's dual that belong to its unknowns."""
    return np.flatnonzero(model.relations == Relation.EXPECT_ZERO)


def stated_forms(model: Model, substitution: Substitution) -> tuple[Expansion, list[Expansion]]:
    """The dual's objective, to be minimised, and the form of each stated unknown, in scaled variables."""
    objective, *forms = substituted(model.with_constraints(unknowns_of(model)), substitution).expansions()
    return scaled(objective, -1 if model.maximize else 1), forms


def unknown_values(
    model: Model, reduction: Reduction, rows: Ints, multipliers: Floats
) -> dict[str, Fraction]:
    """By name, the stated unknowns for the multipliers of equality rows from these reduced constraints."""
    reduced, unit = reduction.model, abs(reduction.objective_factor)
    totals = sum_by(rows, multipliers, len(reduced.relations))
    own = unknowns_of(reduced)
    if not is_recombined(model, reduction):
        values = sum_by(reduction.sources[own, 0], (totals * reduction.factors)[own], len(model.relations))
        # A decimal is shorter to read than a float's binary value.
        return {model.names[k]: Fraction(repr(float(values[k] / unit))) for k in unknowns_of(model).tolist()}
    forms = reduced.polynomials.take(np.append(0, reduced.first[own])).expansions()
    parts = zip(forms, np.append(1, -totals[own]).tolist(), strict=True)
    polynomial = summed((w, float(c.real) * weight / unit) for form, weight in parts for w, c in form.items())
    return Recombination(model, *stated_forms(model, reduction.substitution)).values(polynomial)


def _equality_measures(model: Model) -> Ints:
    """The UNIT letters of the program's linear equalities, whose masses have either sign."""
    terms = model.polynomials
    signed = np.append(model.relations == Relation.EXPECT_NONNEGATIVE, False)[model.term_constraints]
    others = np.append(terms.monomials[signed, -1], model.measures[model.alphabet.variables])
    return np.setdiff1d(np.flatnonzero(model.alphabet.are(Kind.UNIT)), np.append(others, 0))


def _rounded(vector: Vector) -> Expansion:
    if not all(np.isfinite(float(value)) for value in vector.values()):
        raise LimitError("recombining the unknowns takes a coefficient out of floating-point range")
    return {word: Fraction(float(value)) for word, value in vector.items() if float(value)}
