"""The form and the units in which a model is searched for points."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.model import Model
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.results.points.feasibility import whole_letters
from relaxgen.support.arrays import sum_by

_FAR = 2
"""A range whose centre is within this many of its radii from 0 loses under two bits without its shift."""
_LOW_DEGREE = 4
"""Up to this degree, that loss stays small in a polynomial too."""
_MODERATE = 10
"""A function's range, such as that of exp(x) for x up to 100, says little of its size at a good point. So its
letter gets about this scale at most, unless the whole range lies farther out."""


def search_units(model: Model, substitution: Substitution) -> Substitution:
    """The relaxation's substitution for the model's own letters, with only the shifts that it needs.

    A shift costs a small value its digits, as for x = 1e-9 between 0 and 1e9. Two-valued letters keep theirs.
    """
    count, scaled = len(model.alphabet), ~model.alphabet.are(Kind.BINARY, Kind.SPIN)
    shift, scale = substitution.shift[:count], substitution.scale[:count]
    needed = (np.abs(shift) > _FAR * scale) | (model.polynomials.degrees.max() > _LOW_DEGREE)
    if model.lifting is not None:
        sizes = np.ldexp(1.0, np.frexp(np.maximum(np.abs(shift) - scale, _MODERATE))[1])
        is_wide = (np.arange(count) > model.lifting.variables) & (scale > sizes)
        scale, needed = np.where(is_wide, sizes, scale), needed & ~is_wide
    return Substitution(shift * (needed & scaled), np.where(scaled, scale, 1))


def with_whole_limits(model: Model) -> Model:
    """The model with each inequality in whole variables tightened to a value that its terms can take.

    So n ≤ 2.9999999999 becomes n ≤ 2, and floating point need not tell the first limit from 3.
    """
    terms, continuous = model.polynomials, np.ones(len(model.alphabet), bool)
    continuous[0] = continuous[whole_letters(model)] = False
    is_whole = sum_by(terms.owners, continuous[terms.monomials].sum(axis=1), len(terms)) == 0
    rows = model.first[:-1][(model.sizes == 1) & ~model.equalities]
    rows = rows[is_whole[rows] & (terms.degrees[rows] > 0)]
    if not len(rows) or model.has_complex_coefficients:
        return model
    tightened = Terms.of([_tightened(row) for row in terms.take(rows).expansions()])
    return replace(model, polynomials=terms.replaced(rows, tightened))


def _tightened(row: Expansion) -> Expansion:
    """With the constant rounded down to a multiple of the other coefficients' greatest common divisor."""
    coefficients = [value.real for word, value in row.items() if word]
    divisor = Fraction(
        math.gcd(*(value.numerator for value in coefficients)),
        math.lcm(*(value.denominator for value in coefficients)),
    )
    row = row | {(): row.get((), 0).real // divisor * divisor}
    return {word: value for word, value in row.items() if value}
