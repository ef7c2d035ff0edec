"""Scaling of variables, constraints and the objective.

Every factor is a power of two and every shift a short binary fraction, so the scaled problem is
an exact image of the stated one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.expectations import shifted_inside
from relaxgen.algebra.model import Model
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.measures import Measures
from relaxgen.errors import LimitError
from relaxgen.support.arrays import Bools, Floats, max_by
from relaxgen.support.limits import check_limit

_SCALABLE = Kind.REAL, Kind.COMPLEX, Kind.OPERATOR
_BALANCED = 2.0**10
"""Coefficients of one polynomial that lie within this ratio need no balancing."""
_SHIFT_STEPS = 16
"""A shift is a multiple of the scale over this: near the centre, yet with few binary digits."""
_DAMPING, _OWN_FACTOR = 0.1, 100.0
"""Balancing pulls each logarithm of a scale weakly towards 0, which settles those that the
coefficients leave open. A polynomial's own factor has so large a column that it escapes the pull."""
_LEAST_POWER, MOST_POWER = 2, 60
"""Balancing scales by a power of two between these: less gains nothing, and more risks overflow."""
_HALFWAY = 0.7
"""About 1/√2, the mantissa at which the two nearest powers of two are equally far in ratio."""


@dataclass(frozen=True, eq=False)
class Substitution:
    """A stated variable is `shift + scale * u` in its scaled variable u. Both go by letter.

    A letter's copies inside expectations have its scale, and the shift 0.
    """

    shift: Floats
    scale: Floats

    @staticmethod
    def identity(letters: int) -> "Substitution":
        return Substitution(np.zeros(letters), np.ones(letters))

    def restore(self, point: Floats) -> Floats:
        """A scaled point, by letter, in the problem's units."""
        stated: Floats = self.shift + self.scale * point
        return stated

    def apply_to_point(self, point: Floats) -> Floats:
        scaled: Floats = (point - self.shift) / self.scale
        return scaled

    def apply_to_ranges(self, ranges: Ranges) -> Ranges:
        return Ranges(self.apply_to_point(ranges.lower), self.apply_to_point(ranges.upper))

    def apply(self, polynomials: Terms, alphabet: Alphabet | None = None) -> Terms:
        """Polynomials in the stated variables as polynomials in the scaled ones.

        Those that hold products of expectations need their `alphabet`, and are then in no normal form.
        """
        if alphabet is not None and self.shift[list(alphabet.averaged)].any():
            shifted = [shifted_inside(alphabet, each, self.shift) for each in polynomials.expansions()]
            polynomials = Terms.of(shifted)
        if self.shift.any():
            polynomials = self._shifted(polynomials)
        if (self.scale == 1).all():
            return polynomials
        with np.errstate(over="ignore"):
            return _times(polynomials, self.scale[polynomials.monomials].prod(axis=1))

    def _shifted(self, polynomials: Terms) -> Terms:
        """Replace x by x + shift, one column of the monomials at a time."""
        most = int((self.shift[polynomials.monomials] != 0).sum(axis=1).max(initial=0))
        for column in range(-polynomials.monomials.shape[1], 0):
            rows, coefficients = polynomials.monomials, polynomials.coefficients
            moved = np.flatnonzero(self.shift[rows[:, column]])
            if not len(moved):
                continue
            size = len(rows) + len(moved)
            check_limit("terms", size, "shifting the variables gives {} terms", "use --no-scale")
            shorter = rows[moved]
            shifts = Numbers.binary(self.shift[shorter[:, column]])
            shorter[:, column] = 0
            polynomials = Terms.collect(
                np.concatenate([polynomials.owners, polynomials.owners[moved]]),
                np.concatenate([rows, mono.compact(shorter)]),
                Numbers.concatenate([coefficients, coefficients.take(moved) * shifts]),
                len(polynomials),
            )
        if most <= 2:
            return polynomials
        # Each column's cancellation multiplies the errors of the last, so the floats are made anew.
        exact = Numbers.of(polynomials.coefficients.exact())
        return Terms.collect(polynomials.owners, polynomials.monomials, exact, len(polynomials))


def substituted(model: Model, substitution: Substitution) -> Terms:
    """A model's polynomials in the scaled variables."""
    terms, alphabet = model.polynomials, model.alphabet
    if substitution.shift[list(alphabet.averaged)].any():
        return algebra_of(model).normalise(substitution.apply(terms, alphabet))
    if not Measures(model).have_unknown_mass or not substitution.shift.any():
        return substitution.apply(terms)
    # Each expectation carries its measure's UNIT letter through the shift, and keeps it in a constant.
    is_unit = alphabet.are(Kind.UNIT)
    averaged = ~np.append(model.pointwise, False)[model.term_constraints]
    units = (model.measures[terms.monomials[:, -1]] * averaged).astype(np.int32)
    rows = mono.compact(np.column_stack([units, terms.monomials * ~is_unit[terms.monomials]]))
    terms = substitution.apply(replace(terms, monomials=rows))
    rows = terms.monomials.copy()
    rows[:, :-1] *= ~is_unit[rows[:, :-1]]
    return Terms.collect(terms.owners, rows, terms.coefficients, len(terms))


def choose_substitution(model: Model, ranges: Ranges) -> Substitution:
    """Bring each variable to about [-1, 1]."""
    alphabet, lower, upper = model.alphabet, ranges.lower, ranges.upper
    scalable = alphabet.are(*_SCALABLE)
    magnitudes = ranges.magnitudes
    ranged = scalable & np.isfinite(magnitudes)
    centres, radii, is_wide = ranges.centres_and_radii()
    # A shift changes the supports, so only a range far from zero gets one.
    far = is_wide & (radii < np.abs(centres) / 2)
    far &= alphabet.are(Kind.REAL) & (not Measures(model).have_unknown_mass)
    wanted = np.where(far, radii, np.where(ranged & (magnitudes > 0), magnitudes, 1))
    unranged = scalable & ~ranged
    # In an SOS program, the unknowns decide how large the terms are: see `natural_units.py`.
    if unranged.any() and not Measures(model).have_unknown_mass:
        distances = np.abs(np.clip(0, lower, upper))
        wanted[unranged] = np.maximum(_balanced(model, wanted, unranged), distances)[unranged]
    return substitution_near(alphabet, np.where(far, centres, 0), wanted)


def substitution_near(alphabet: Alphabet, centres: Floats, sizes: Floats) -> Substitution:
    """The exact substitution closest to x = centre + size·u, for those letters that may have one."""
    scale = _power_of_two(np.where(alphabet.are(*_SCALABLE), sizes, 1))[alphabet.originals]
    conjugates = np.flatnonzero(alphabet.are(Kind.CONJUGATE))
    scale[conjugates] = scale[conjugates - 1]
    steps = np.round(centres * alphabet.are(Kind.REAL) / scale * _SHIFT_STEPS)
    return Substitution(steps * scale / _SHIFT_STEPS + 0.0, scale)


def _balanced(model: Model, scales: Floats, free: Bools) -> Floats:
    """(letters,) scales for the free letters that bring each polynomial's coefficients closest
    together, by least squares on their logarithms. A small change is not made."""
    terms = model.polynomials
    counted = (terms.owners > 0) | (terms.monomials[:, -1] > 0)
    if (scales == 1).all():  # Most large problems are settled here, without a copy of their terms.
        sizes = np.abs(terms.values)
        if sizes.max(where=counted, initial=0) / _BALANCED <= sizes.min(where=counted, initial=np.inf):
            return scales
    owners, rows = terms.owners[counted], model.alphabet.originals[terms.monomials.compress(counted, axis=0)]
    logs = np.log2(np.abs(terms.values[counted]))
    if (scales != 1).any():
        logs += np.log2(scales)[rows].sum(axis=1)
    spread = max_by(owners, logs, len(terms), -np.inf) + max_by(owners, -logs, len(terms), -np.inf)
    if spread.max() <= np.log2(_BALANCED):
        return scales
    from scipy.sparse.linalg import lsqr

    rows = rows - model.alphabet.are(Kind.CONJUGATE)[rows]
    term, column = np.nonzero(free[rows])
    exponents = sparse.csr_array((np.ones(len(term)), (term, rows[term, column])), (len(rows), len(free)))
    factors = sparse.csr_array((np.full(len(rows), _OWN_FACTOR), (np.arange(len(rows)), owners)))
    fit = lsqr(sparse.hstack([exponents, factors]), -logs, damp=_DAMPING, atol=1e-10, iter_lim=200)[0]
    powers = np.clip(fit[: len(free)], -MOST_POWER, MOST_POWER)
    return np.where(free & (np.abs(powers) >= _LEAST_POWER), 2.0**powers, scales)


def normalise_constraints(model: Model) -> tuple[Model, Floats]:
    """Bring the largest coefficient of each polynomial to about 1; the objective's constant has no say.

    Also gives the (constraints + 1,) factors, with the objective's last.
    """
    terms, groups = model.polynomials, model.term_constraints
    sizes = np.where((groups < 0) & (terms.monomials[:, -1] == 0), 0, np.abs(terms.values))
    largest = max_by(groups, sizes, len(model.relations) + 1)
    factors = 1 / _power_of_two(np.where(largest > 0, largest, 1))
    return replace(model, polynomials=_times(terms, factors[groups])), factors


def _power_of_two(values: Floats) -> Floats:
    """The nearest ones, by exact operations."""
    mantissas, exponents = np.frexp(values)
    powers: Floats = np.ldexp(1.0, np.clip(exponents - (mantissas < _HALFWAY), -1000, 1000))
    return powers


def _times(polynomials: Terms, factors: Floats) -> Terms:
    with np.errstate(over="ignore", invalid="ignore"):
        coefficients = polynomials.coefficients * Numbers.binary(factors)
    if not (np.isfinite(coefficients.values) & (coefficients.values != 0)).all():
        raise LimitError(
            "scaling takes a coefficient out of floating-point range; use --no-scale or other units"
        )
    return replace(polynomials, coefficients=coefficients)
