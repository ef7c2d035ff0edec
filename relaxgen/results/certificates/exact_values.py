"""The exact numbers behind the floats of a relaxation's SDP."""

import math
from fractions import Fraction

import numpy as np

from relaxgen.compiler.frontend.unknowns import is_recombined
from relaxgen.compiler.relaxation import Compiled

_SHORT = 10**4
"""A float that is no coefficient is read as a fraction, if one with at most this denominator gives it."""


class ExactValues:
    """Looks each float up among the reduced model's coefficients, which assembly only multiplies by ±2ᵏ.

    Attributes
    ----------
    is_faithful : bool
        Whether the values so far are the stated problem's. It is False if the compiler has rounded its own
        results, if two different coefficients share a float, or if a float is no coefficient and not short.
    """

    def __init__(self, relaxation: Compiled) -> None:
        self._coefficients = relaxation.reduction.model.polynomials.coefficients
        values = self._coefficients.values
        mantissas, self._powers = np.frexp(np.abs(np.append(values.real, values.imag)))
        self._order = np.argsort(mantissas)
        self._mantissas, self._known = mantissas[self._order], {0.0: Fraction(0)}
        has_rounded = relaxation.algebra.relations or is_recombined(relaxation.model, relaxation.reduction)
        self.is_faithful = not has_rounded

    def __call__(self, value: float) -> Fraction:
        mantissa, power = math.frexp(abs(value))
        if mantissa not in self._known:
            self._known[mantissa] = self._behind(mantissa)
        return self._known[mantissa] * Fraction(2) ** power * (1 if value > 0 else -1)

    def _behind(self, mantissa: float) -> Fraction:
        first, last = (np.searchsorted(self._mantissas, mantissa, side) for side in ("left", "right"))
        places, count = self._order[first:last], len(self._coefficients)
        exact = zip(
            self._coefficients.exact(places % count), places >= count, self._powers[places], strict=True
        )
        parts = {
            (number.imag if imaginary else number.real, int(power)) for number, imaginary, power in exact
        }
        found = {abs(part) / Fraction(2) ** power for part, power in parts}
        if not found or mantissa == 1 / 2:  # The entries of a moment matrix are 1, whatever the model holds.
            short = Fraction(mantissa).limit_denominator(_SHORT)
            found |= {short} if float(short) == mantissa else set()
        self.is_faithful &= len(found) == 1
        return min(found, key=lambda number: number.denominator, default=Fraction(mantissa))
