"""The ends that a curve t = f(a·x + b) gives t and x: found in floats, and then proved in fractions."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from relaxgen.algebra.curves import Curve, invert
from relaxgen.algebra.exact import shortest_decimal
from relaxgen.algebra.intervals import Interval
from relaxgen.algebra.rounded import widened
from relaxgen.compiler.frontend.interpolants import Arc
from relaxgen.proof.certificate import Limit
from relaxgen.proof.curves import argument_range, limit_follows

_INVERSE_ERROR = Fraction(1, 10**10)
"""Allowed for an inverse that was found in floats, relative to it or to 1."""


def estimated_ends(curve: Curve, span: Interval, values: Interval) -> Iterator[tuple[int, int, float]]:
    """Each letter, side and value in side·letter ≤ value, from the ranges of x and t in floats."""
    function, slope, shift = curve.function, float(curve.slope), float(curve.shift)
    arc = Arc(function, *sorted(max(slope * end + shift, float(function.lowest)) for end in span))
    for side in (1, -1):
        reach, allowed = arc.bends(0, side)[1], values.scaled(side).high
        if reach < allowed:
            yield curve.letter, side, reach
        elif function.direction and allowed < math.inf:
            outwards = side * function.direction * (1 if slope > 0 else -1)
            inverse = float(invert(function, side * float(allowed)))
            yield curve.argument, outwards, outwards * (inverse - shift) / slope


def proved_end(curve: Curve, estimate: tuple[int, int, float], span: Interval, values: Interval) -> Any:
    """The exact value for one of those, from the exact ranges. It is infinite if there is none."""
    letter, side, rough = estimate
    if letter == curve.letter:
        return widened(argument_range(curve, span)).image(curve.function).rounded().scaled(side).high
    value = shortest_decimal(rough)
    error = _INVERSE_ERROR * (
        abs(Fraction(value)) + (1 + abs(Fraction(curve.shift))) / abs(Fraction(curve.slope))
    )
    holding = (
        end for end in (value, value + error) if limit_follows(curve, Limit(letter, side, end), span, values)
    )
    return next(holding, math.inf)
