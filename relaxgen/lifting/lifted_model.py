"""From a problem with functions to a polynomial one with the same optimum, given its `Curves`."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import compress

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.intervals import End, Interval
from relaxgen.algebra.lifting import Definition, Definitions, Lifting
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.lifting.angles import Angles
from relaxgen.lifting.known_ranges import KnownRanges, Real, find_known_ranges, frozen
from relaxgen.lifting.lifter import Lifter
from relaxgen.lifting.new_letters import ONE, NewLetters

_WIDEST = 10**8
"""A derived bound is left out if it is this many times the size of the range's nearest point, or of 1.
The variable would be scaled by it, and its usual values lost in the solver's tolerance."""
_NARROWER = Fraction(1, 10)
"""A derived bound on a stated variable is added if it cuts off this share of the stated range."""
_THINNEST = Fraction(1, 2**12)
"""A derived range is a point, or at least this share of its distance from zero wide. Rounding makes a sliver
of √5, and a variable that is scaled to a sliver all but drops out of the equality that defines it."""


def lift(model: Model, functions: Sequence[Definition]) -> Model:
    """The polynomial form of a model that has a letter for each function, after those of its alphabet.

    The stated constraints keep their numbers. The new letters' constraints follow, then derived bounds.
    """
    if not functions:
        return model
    terms, count = model.polynomials, len(model.alphabet)
    if model.has_complex_coefficients:
        at = int(model.term_constraints[np.flatnonzero(terms.values.imag)[0]])
        raise model.fault(at, "has an imaginary number, and only real problems are lifted to polynomials")
    _require_a_domain(model, functions)
    stated, ranges = find_known_ranges(model, functions)
    new = NewLetters(ranges)
    angles = Angles(model, functions, stated, new)
    lifter = Lifter(new, functions, angles)

    changed = np.unique(terms.owners[terms.monomials[:, -1] >= count])
    constraints = np.searchsorted(model.first, changed, "right") - 1
    written, lifted, names = terms.take(changed).expansions(), [], list(model.names)
    for polynomial, constraint in zip(written, constraints.tolist(), strict=True):
        groups, cleared = lifter.groups(polynomial), None
        if constraint >= 0 and model.sizes[constraint] == 1 and model.relations[constraint] <= Relation.ZERO:
            cleared = lifter.cleared(groups, model.relations[constraint] == Relation.ZERO)
        if cleared is not None:
            names[constraint] = ""  # Its multiplier is not that of the constraint of this name.
        lifted.append(lifter.with_quotients(groups) if cleared is None else cleared)

    lifter.keep_logarithms_domains(functions)

    bounds = stated + [Interval()] * len(new.definitions)
    involved = (*compress(written, constraints >= 0), *(each.argument for each in functions))
    for letter in sorted({x for polynomial in involved for word in polynomial for x in word if x < count}):
        bounds[letter] = _add_bounds(new, letter, stated[letter])
    for letter in range(count, len(ranges.letters)):
        bounds[letter] = _add_bounds(new, letter, Interval())
    _keep_domains(new, lifter, KnownRanges(bounds, {}))
    before_gaps = len(new.conditions)
    new.keep_whole_divisors_from_zero(_distinct(lifter.nonzero))

    added = [condition.entries[0] for condition in new.conditions]
    order = np.arange(len(terms) + len(added))
    order[changed] = len(order) + np.arange(len(changed))
    lifting = Lifting(
        count - 1,
        Definitions.of(functions),
        terms,
        model.relations,
        model.sizes,
        model.names,
        Definitions.of(new.definitions),
        lifter.poles(functions),
        *angles.arrays(),
        gaps=len(added) - before_gaps,
    )
    locate, stated_count = model.locate, len(names)
    return replace(
        model,
        alphabet=_extended(model.alphabet, len(new.definitions)),
        polynomials=Terms.concatenate([terms, Terms.of(added + lifted)]).take(order),
        relations=np.append(model.relations, [each.relation for each in new.conditions]).astype(np.int8),
        sizes=np.append(model.sizes, np.ones(len(added), np.int64)),
        names=names + [""] * len(added),
        start=None if model.start is None else lifting.lifted_point(model.start),
        lifting=lifting,
        locate=None if locate is None else lambda k: locate(k if k < stated_count else -1),
    )


def _require_a_domain(model: Model, functions: Sequence[Definition]) -> None:
    """Refuse a divisor or radicand that is sure to change sign, since no constraint holds its variables.

    A polynomial of odd degree takes both signs. Its quotient then has a pole and gets no range, and its
    root cuts away half of the space unasked. Either way, a range has most likely been forgotten.
    """
    terms, count = model.polynomials, len(model.alphabet)
    held = {*terms.monomials[terms.owners > 0].ravel().tolist()}
    for letter in reversed(range(count, count + len(functions))):
        if letter in held:
            held.update(x for word in functions[letter - count].argument for x in word)
    free = set(np.flatnonzero(model.alphabet.are(Kind.REAL)).tolist()) - held
    for argument, exponent, _, _ in functions:
        letters = {x for word in argument for x in word}
        is_partial = exponent < 0 or exponent.denominator > 1
        if is_partial and letters <= free and max(map(len, argument)) % 2:
            name, part = model.alphabet.names[min(letters)], "divisor" if exponent < 0 else "root's argument"
            raise model.fault(
                -1,
                f"cannot be made polynomial: a {part} takes both signs, as no constraint holds {name}; "
                "add one that keeps it on one side of zero",
            )


def _keep_domains(new: NewLetters, lifter: Lifter, bounds: KnownRanges) -> None:
    """State each function's domain, unless the variables' bounds or a root's equality sⁿ = p imply it."""
    roots = (each for each in new.definitions if each.needs_sign and not each.is_curve)
    settled = {frozen(root.argument) for root in roots}
    for argument in _distinct(lifter.nonnegative):
        if frozen(argument) not in settled and bounds.of(argument).low < 0:
            new.require(Relation.NONNEGATIVE, (1, argument))


def _distinct(polynomials: list[Real]) -> list[Real]:
    return list({frozen(polynomial): polynomial for polynomial in polynomials}.values())


def _add_bounds(new: NewLetters, letter: int, stated: Interval) -> Interval:
    """Add each end of a letter's range that says markedly more than the stated one. Gives the new bounds."""
    known = new.ranges.letters[letter]
    if known.finite and 0 < known.high - known.low < (thinnest := _THINNEST * known.absolute().low):
        known = known.plus(Interval(-thinnest / 2, thinnest / 2)).rounded()
    largest = _WIDEST * max(1, known.absolute().low)
    bounds = stated
    for sign, (low, _), before in ((1, known, stated), (-1, known.scaled(-1), stated.scaled(-1))):
        if not isinstance(low, float) and -largest <= low <= largest and _is_marked_gain(low, before):
            new.require(Relation.NONNEGATIVE, (sign, {(letter,): 1}), (-low, ONE))
            bounds = bounds.within(Interval(low).scaled(sign))
    return bounds


def _is_marked_gain(low: End, stated: Interval) -> bool:
    if low <= stated.low:
        return False
    settles_sign = stated.low <= 0 <= low
    return settles_sign or not stated.finite or low - stated.low >= _NARROWER * (stated.high - stated.low)


def _extended(alphabet: Alphabet, count: int) -> Alphabet:
    """With the letters `_t1`, `_t2` and so on, or more underscores if a variable's name starts so."""
    stem = "_t"
    while any(name.startswith(stem) for name in alphabet.names):
        stem = f"_{stem}"
    names = [*alphabet.names[1:], *(f"{stem}{k}" for k in range(1, count + 1))]
    return Alphabet.of(names, np.append(alphabet.kinds[1:], np.full(count, Kind.REAL)))
