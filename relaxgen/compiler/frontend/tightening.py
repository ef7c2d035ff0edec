"""The step that proves tighter ranges, and makes bounds of them."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.bounds import single_variable, stated_bounds
from relaxgen.compiler.frontend.box import Box
from relaxgen.compiler.frontend.facts import Bound, Contradiction, Fact, FixedMultiple, RoundedBound
from relaxgen.compiler.frontend.joined_bounds import bounds_cross
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.separated import falls
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.support.arrays import Bools, Ints

_MOST_TERMS = 5_000
"""Constraints with more terms than this in all are not propagated: it would take a tenth of a second."""
_HIGHEST_DEGREE = 12
"""Nor is one of a higher degree, whose intervals are too wide to help."""
HUGE = 10**20
"""A larger bound stands for none, as in many files. One derived from it would only spoil the scaling."""


def tighten_ranges(reduction: Reduction, settings: Settings) -> Reduction:
    """Add the bounds that propagation, linear programs and rounding prove, in place of weaker ones.

    This step comes first, so its model is the stated one.
    """
    stated = settings.stated
    if not settings.strengthens:
        return reduction
    if (
        settings.requests is None
        and stated.integers is None
        and not (len(_rows(stated)) or stated.curves or bounds_cross(stated))
    ):
        return reduction
    box = _narrowed_box(stated) if settings.chooses else _propagated_box(stated)
    ranges = box.ranges()
    ranges = Ranges(np.minimum(ranges.lower, ranges.upper), np.maximum(ranges.lower, ranges.upper))

    useful = _nonlinear_or_whole(stated)
    places = {
        end: place
        for end, place in box.narrowed.items()
        if settings.requests is not None
        or box.lower[end[0]] >= box.upper[end[0]]
        or (useful[end[0]] and abs(box.end(*end)) < HUGE and not _from_ellipsoid(stated, box, place))
    }
    facts: list[Fact] = list(box.facts)
    # A two-valued variable that is fixed gets both bounds, which are then joined into an equality.
    for letter in np.flatnonzero(stated.alphabet.are(Kind.BINARY, Kind.SPIN)).tolist():
        for side in (1, -1) if box.lower[letter] >= box.upper[letter] else ():
            if (letter, side) not in places and (letter, side) not in box.stated:
                places[letter, side] = len(facts)
                facts.append(Bound(letter, side, box.end(letter, side)))
    if settings.requests is not None:  # They may ask for multiples of these.
        fixed = np.flatnonzero(ranges.lower == ranges.upper)[1:].tolist()
        facts += [FixedMultiple(x, box.lower[x]) for x in fixed if box.lower[x] == box.upper[x]]

    superseded = [
        constraint
        for constraint, letter, side, _ in stated_bounds(stated)
        if stated.relations[constraint] == Relation.NONNEGATIVE
        and ((letter, side) in places or box.stated.get((letter, side), constraint) != constraint)
    ]
    tighter, numbers = replace(reduction, ranges=ranges).with_facts(stated, facts)
    if superseded:
        tighter = tighter.with_constraints(np.delete(np.arange(len(stated.relations)), superseded))
    added = sorted(places.values())
    polynomials = Terms.of([facts[place].polynomial(stated) for place in added])
    tighter = tighter.with_added(polynomials, Relation.NONNEGATIVE, numbers[added][:, None])
    tighter = tighter.noting("ranges", "tighter bounds", 0, len(added))
    return tighter.refuted(stated, Contradiction()) if box.empty else tighter


def proved_ranges(model: Model, linear_programs: bool = True) -> Ranges:
    """The ranges that strengthening proves for a real problem, in its own units.

    If it proves that there is no feasible point, some lower end is above its upper one.
    """
    return (_narrowed_box(model) if linear_programs else _propagated_box(model)).ranges()


def proved_ends(stated: Model, reduction: Reduction) -> list[Any]:
    """For end 2x + (side > 0), the exact value in side·x ≤ value that the box has, or infinity."""
    box = Box(stated)
    values = [box.end(letter, side) for letter in range(len(stated.alphabet)) for side in (-1, 1)]
    for fact in reduction.derived:
        if isinstance(fact, Bound | RoundedBound):
            end = 2 * fact.letter + (fact.side > 0)
            values[end] = min(values[end], fact.value)
    return [math.inf, math.inf, *values[2:]]


@lru_cache(maxsize=1)
def _propagated_box(model: Model) -> Box:
    """A search asks for a node's ranges and then compiles it, so the last box is kept."""
    return _narrowed_box(model, linear_programs=False)


def _narrowed_box(model: Model, linear_programs: bool = True) -> Box:
    box, chosen = Box(model), _rows(model)
    polynomials = model.polynomials_of(chosen)
    rows = dict(zip(chosen.tolist(), polynomials.expansions(), strict=True))
    box.propagate(rows)
    linear = {number: rows[number] for number in chosen[polynomials.degrees == 1].tolist()}
    if linear_programs and linear and not box.empty:
        from relaxgen.compiler.frontend.linear_programs import narrow_by_linear_programs

        useful, known = _nonlinear_or_whole(model), len(box.facts)
        if useful.any():
            wanted = (useful | np.isinf(box.ranges().magnitudes)) & model.alphabet.are(Kind.REAL)
            narrow_by_linear_programs(box, linear, np.flatnonzero(wanted).tolist())
        if len(box.facts) > known:
            box.propagate(rows)
    return box


def _rows(model: Model) -> Ints:
    """The scalar constraints to propagate: all but the bounds, or none if they are past the budget."""
    terms, first = model.polynomials, model.first[:-1]
    usable = model.pointwise & (model.sizes == 1) & ~single_variable(model)
    rows = np.flatnonzero(usable & (terms.degrees[first] > 0) & (terms.degrees[first] <= _HIGHEST_DEGREE))
    return rows if terms.lengths[first[rows]].sum() <= _MOST_TERMS else rows[:0]


def _nonlinear_or_whole(model: Model) -> Bools:
    """(letters,) the variables whose bounds can tighten a relaxation."""
    monomials, found = model.polynomials.monomials, model.are_whole
    found[monomials[mono.degrees(monomials) > 1]] = True
    found[model.curves.letters] = found[model.curves.arguments] = True
    found[0] = False
    return found


def _from_ellipsoid(model: Model, box: Box, place: int) -> bool:
    """Whether a bound comes from one constraint with a power of its variable, as from a ball.

    The relaxation has nearly all of such a bound already, and it would cost the sign symmetry.
    """
    fact = box.facts[place]
    if not isinstance(fact, Bound) or len(fact.premises) != 1:
        return False
    if model.integers is not None and fact.letter in model.integers:
        return False
    ((constraint, weight),) = fact.premises
    terms, polynomial = model.polynomials, model.first[constraint]
    span = slice(terms.starts[polynomial], terms.starts[polynomial + 1])
    powers = (terms.monomials[span] == fact.letter).sum(axis=1)
    alone = (powers > 0) & (powers == mono.degrees(terms.monomials[span]))
    piece = dict(zip(powers[alone].tolist(), float(weight) * terms.values[span][alone].real, strict=True))
    return max(piece, default=0) > 1 and falls(piece, fact.side)
