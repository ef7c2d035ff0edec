"""Derived bounds as combinations of the stated constraints, for reading multipliers in the user's terms."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.expansion import Expansion, degree
from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend.bounds import stated_bounds
from relaxgen.compiler.frontend.facts import Bound, EqualitySum, Fact, RoundedBound, weighted_sum


class KindBound(NamedTuple):
    """The bound on one side that a two-valued variable has by its kind: x, 1 − x or 1 + x."""

    letter: int
    side: int


Part: TypeAlias = int | KindBound | None
"""A fact's number, a bound by kind, or None for the constant 1."""
Combination: TypeAlias = dict[Part, float]
"""The weight of each part. Only an equality's may be negative."""


def combinations(model: Model, derived: Sequence[Fact]) -> dict[int, Combination]:
    """By number, each derived bound or equality that is a linear combination of what was stated.

    One that rests on a nonlinear constraint or on rounding is not, and is left out.
    """
    if not any(isinstance(fact, Bound | EqualitySum) for fact in derived):
        return {}
    rows = model.polynomials.take(model.first[:-1]).expansions()
    ends = _first_ends(model, rows)
    found: dict[int, Combination] = {}
    for number, fact in enumerate(derived, len(rows)):
        if isinstance(fact, EqualitySum):
            found[number] = {constraint: float(weight) for constraint, weight in fact.premises}
        elif isinstance(fact, Bound | RoundedBound):
            combination = _combination(fact, rows, ends) if isinstance(fact, Bound) else None
            if combination is not None:
                found[number] = combination
            if fact.value < ends.get((fact.letter, fact.side), (np.inf,))[0]:
                ends[fact.letter, fact.side] = fact.value, combination
    return found


_Ends: TypeAlias = dict[tuple[int, int], tuple[Any, Combination | None]]
"""By letter and side, the box's end, and the combination that is end − side·x if there is one."""


def _first_ends(model: Model, rows: list[Expansion]) -> _Ends:
    ends: _Ends = {}
    for letter in np.flatnonzero(model.alphabet.are(Kind.BINARY, Kind.SPIN)).tolist():
        for side, end in ((1, 1), (-1, int(model.alphabet.kinds[letter] == Kind.SPIN))):
            ends[letter, side] = end, {KindBound(letter, side): 1.0}
    for constraint, letter, side, value in stated_bounds(model):
        if value < ends.get((letter, side), (np.inf,))[0]:
            ends[letter, side] = value, {constraint: -side / float(rows[constraint][(letter,)].real)}
    return ends


def _combination(fact: Bound, rows: list[Expansion], ends: _Ends) -> Combination | None:
    """Cancel the premises' other variables against their ends. What is left is the bound, less a constant."""
    total = weighted_sum(rows, fact.premises)
    # Without premises, the variable's own end is all that is needed.
    slope = abs(total.pop((fact.letter,), 0).real) if fact.premises else 1
    total = total if fact.premises else {(fact.letter,): fact.side}
    if degree(total) > 1 or not slope:
        return None
    combination: Combination = defaultdict(float)
    for constraint, weight in fact.premises:
        combination[constraint] += float(Fraction(weight, slope))
    room = total.pop((), 0).real
    for (letter,), value in total.items():
        end, parts = ends.get((letter, 1 if value.real > 0 else -1), (0, None))
        if parts is None:
            return None
        room += abs(value.real) * end
        for part, share in parts.items():
            combination[part] += share * float(Fraction(abs(value.real), slope))
    combination[None] += float(fact.value - Fraction(room, slope))
    return {part: weight for part, weight in combination.items() if weight}
