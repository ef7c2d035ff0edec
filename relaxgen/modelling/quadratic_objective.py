"""A convex quadratic objective of an SOS program, as a linear one with further constraints.

Completing squares gives Σ dₖ·lₖ² + r for affine lₖ and r. Each square gets an unknown tₖ ≥ lₖ², which
says that tₖ − 2·lₖ·s + s² is nonnegative for every s. That is one Gram matrix of two rows.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.expansion import Expansion, add_into, scaled
from relaxgen.algebra.model import Relation
from relaxgen.errors import InputError
from relaxgen.modelling.sos_dual import Requirement
from relaxgen.modelling.symbols import UNKNOWN, symbol_of
from relaxgen.support.deadline import check_time

ADDED = "objective square"
"""The start of the names of the unknowns and constraints that are added. A user's unknown is one word."""

_BITS = 256
"""Fractions are rounded to this many digits once they are longer, as in a dense form of many unknowns."""
_VANISHED = Fraction(1, 2**192)
"""What is left below this share of the largest coefficient comes from that rounding."""
_FLOAT_ERROR = Fraction(1, 10**13)
"""Where a singular matrix M was computed in floats, entry (a, b) may be left over by this share of
√(M[a][a]·M[b][b]). That measure does not depend on the unknowns' units."""

_Rows = dict[str, dict[str, Fraction]]
"""A symmetric matrix M, for the form Σ M[a][b]·a·b. The key "" stands for 1."""


def linearised(objective: Expansion, maximize: bool) -> tuple[Expansion, list[Requirement]]:
    """A linear objective with the same optimum under the requirements."""
    sign, rows = -1 if maximize else 1, _Rows()
    for word, value in objective.items():
        first, second = ("", "", *word)[-2:]
        for row, column in (first, second), (second, first):
            entries = rows.setdefault(row, {})
            entries[column] = entries.get(column, 0) + Fraction(sign * value.real) / 2
    linear: Expansion = {}
    requirements, free = [], symbol_of("_s", Kind.REAL)
    for number, (weight, form) in enumerate(_squares(rows, "concave" if maximize else "convex"), 1):
        above = symbol_of(f"{ADDED} {number}", UNKNOWN)
        scale = Fraction(2) ** round((math.log2(weight.numerator) - math.log2(weight.denominator)) / 2)
        linear[(above,)] = weight / scale**2
        cross = {(free, symbol) if symbol else (free,): -2 * scale * value for symbol, value in form.items()}
        requirements.append(
            Requirement(cross | {(above,): 1, (free, free): 1}, Relation.NONNEGATIVE, name=ADDED)
        )
    for symbol, value in rows.get("", {}).items():
        add_into(linear, {(symbol,) if symbol else (): 1}, 2 * value if symbol else value)
    return scaled({word: value for word, value in linear.items() if value}, sign), requirements


def _squares(rows: _Rows, shape: str) -> Iterator[tuple[Fraction, dict[str, Fraction]]]:
    """Take each dₖ·lₖ² out of the matrix, by Cholesky's method with the largest pivot first."""
    diagonal = {symbol: row.get(symbol, Fraction(0)) for symbol, row in rows.items() if symbol}
    size, is_rounded = max(diagonal.values()), False
    while unknowns := [symbol for symbol in rows if symbol]:
        check_time()
        pivot = max(unknowns, key=lambda symbol: rows[symbol].get(symbol, 0))
        weight, row = rows[pivot].get(pivot, Fraction(0)), rows[pivot]
        # In a semidefinite matrix, no entry is larger than the largest on the diagonal.
        if weight <= is_rounded * _VANISHED * size or any(abs(row[b]) > 2 * weight for b in row if b):
            break
        del rows[pivot]
        others = {symbol: value for symbol, value in row.items() if symbol != pivot}
        for first, left in others.items():
            del rows[first][pivot]
            for second, right in others.items():
                value = rows[first].get(second, 0) - left * right / weight
                excess = min(value.numerator.bit_length(), value.denominator.bit_length()) - _BITS
                if excess > 0:
                    unit = Fraction(2) ** (
                        value.numerator.bit_length() - value.denominator.bit_length() - _BITS
                    )
                    value, is_rounded = round(value / unit) * unit, True
                rows[first][second] = value
        yield weight, {symbol: value / weight for symbol, value in row.items() if value}
    left_over = ((a, b, value) for a, row in rows.items() for b, value in row.items() if a and b and value)
    if any(value**2 > _FLOAT_ERROR**2 * diagonal[a] * diagonal[b] for a, b, value in left_over):
        raise InputError(f"a quadratic objective must be {shape} in the unknowns, and this one is not")
