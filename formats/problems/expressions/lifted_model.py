"""From a problem with quotients, roots and absolute values to a polynomial one with the same optimum.

Each term is read as a product of powers of bases, so that x/sqrt(x) is one root. The terms of a
polynomial are grouped by their denominators. A constraint is multiplied by those where that
keeps its direction and its degree; otherwise each group becomes one new letter.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import compress
from typing import NamedTuple

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.expansion import Expansion, add_into
from relaxgen.algebra.intervals import End, Interval
from relaxgen.algebra.lifting import Definition, Definitions, Lifting
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError
from relaxgen.formats.problems.expressions.known_ranges import (
    Frozen,
    Real,
    find_known_ranges,
    frozen,
    real,
    split_scale,
)
from relaxgen.formats.problems.expressions.new_letters import ONE, NewLetters, combination, degree, times
from relaxgen.support.arrays import Bools

_WIDEST = 10**8
"""A derived bound is left out if it is this many times the size of the range's nearest point, or of 1.
The variable would be scaled by it, and its usual values lost in the solver's tolerance."""
_HIGHEST_DEGREE = 4
"""A term of higher degree that holds a function, or stands in one, becomes a product of two new letters."""
_NARROWER = Fraction(1, 10)
"""A derived bound on a stated variable is added if it cuts off this share of the stated range."""
_THINNEST = Fraction(1, 2**12)
"""A derived range is a point, or at least this share of its distance from zero wide. Rounding makes a sliver
of √5, and a variable that is scaled to a sliver all but drops out of the equality that defines it."""

_Groups = dict[tuple[Frozen, ...], Real]
"""The numerator over each product of linear factors. The polynomial part is over the empty product."""


class _Powers(NamedTuple):
    """A number times powers of polynomials in the lifted model's letters."""

    factor: int | Fraction
    exponents: dict[Frozen, int | Fraction]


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
    lifter = _Lifter(new, functions)

    changed = np.unique(terms.owners[terms.monomials[:, -1] >= count])
    constraints = np.searchsorted(model.first, changed, "right") - 1
    written, lifted, names = terms.take(changed).expansions(), [], list(model.names)
    for polynomial, constraint in zip(written, constraints.tolist(), strict=True):
        groups, cleared = lifter.groups(real(polynomial)), None
        if constraint >= 0 and model.sizes[constraint] == 1 and model.relations[constraint] <= Relation.ZERO:
            cleared = lifter.cleared(groups, model.relations[constraint] == Relation.ZERO)
        if cleared is not None:
            names[constraint] = ""  # Its multiplier is not that of the constraint of this name.
        lifted.append(lifter.with_quotients(groups) if cleared is None else cleared)

    involved = (*compress(written, constraints >= 0), *(each.argument for each in functions))
    for letter in sorted({x for polynomial in involved for word in polynomial for x in word if x < count}):
        _add_bounds(new, letter, stated[letter])
    for letter in range(count, len(ranges.letters)):
        _add_bounds(new, letter, Interval())

    added = [condition.entries[0] for condition in new.conditions]
    order = np.arange(len(terms) + len(added))
    order[changed] = len(order) + np.arange(len(changed))
    rewritten: list[Expansion] = [dict(polynomial) for polynomial in lifted]
    lifting = Lifting(
        count - 1,
        Definitions.of(functions),
        terms,
        model.relations,
        model.sizes,
        model.names,
        Definitions.of(new.definitions),
        lifter.poles(functions),
    )
    locate, stated_count = model.locate, len(names)
    return replace(
        model,
        alphabet=_extended(model.alphabet, len(new.definitions)),
        polynomials=Terms.concatenate([terms, Terms.of(added + rewritten)]).take(order),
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
    for argument, exponent, absolute, _ in functions:
        letters = {x for word in argument for x in word}
        is_partial = exponent < 0 or (exponent.denominator > 1 and not absolute)
        if is_partial and letters <= free and max(map(len, argument)) % 2:
            name, part = model.alphabet.names[min(letters)], "divisor" if exponent < 0 else "root's argument"
            raise model.fault(
                -1,
                f"cannot be made polynomial: a {part} takes both signs, as no constraint holds {name}; "
                "add one that keeps it on one side of zero",
            )


class _Lifter:
    """Rewrites polynomials in the written form's letters."""

    def __init__(self, new: NewLetters, functions: Sequence[Definition]) -> None:
        self._new, self._ranges = new, new.ranges
        self._count = len(new.ranges.letters)
        self._functions: list[_Powers] = []
        for function in functions:
            self._functions.append(self._function(function))

    def groups(self, polynomial: Real, is_argument: bool = False) -> _Groups:
        """Outside a function's argument, a term without a function stays as it is written."""
        groups: dict[tuple[Frozen, ...], Expansion] = defaultdict(dict)
        for word, value in sorted(polynomial.items()):
            if not is_argument and (not word or word[-1] < self._count):
                add_into(groups[()], {word: value})
                continue
            exponents: dict[Frozen, int | Fraction] = defaultdict(int)
            for powers in map(self._powers, word):
                value *= powers.factor
                for base, exponent in powers.exponents.items():
                    exponents[base] += exponent
            bases = [(base, exponent) for base, exponent in sorted(exponents.items()) if exponent]
            if len(bases) == 1 and bases[0][1] == 1:
                above, below = [dict(bases[0][0])], []
            else:
                above = [form for base, e in bases if e > 0 for form in self._linear_factors(base, e)]
                below = [form for base, e in bases if e < 0 for form in self._linear_factors(base, -e)]
            if len(above) > _HIGHEST_DEGREE:
                # Every other factor goes to each half, so that a square stays one.
                above = [self._new.product(above[::2]), self._new.product(above[1::2])]
            add_into(groups[tuple(sorted(map(frozen, below)))], dict(times(*above)), value)
        return {below: real(numerator) for below, numerator in groups.items() if numerator}

    def with_quotients(self, groups: _Groups) -> Real:
        """The sum, with a new letter for each denominator."""
        new = self._new
        parts = (new.quotient(top, new.product(list(map(dict, below)))) for below, top in groups.items())
        return combination(*((1, part) for part in parts))

    def cleared(self, groups: _Groups, equality: bool) -> Real | None:
        """A constraint times its common denominator, or None if quotients would serve better.

        Ranges do not pass through the products that this forms, so every letter must have one already.
        """
        common: Counter[Frozen] = Counter()
        for below in groups:
            common |= Counter(below)
        factors = list(map(dict, sorted(common.elements())))
        letters = {x for polynomial in (*groups.values(), *factors) for word in polynomial for x in word}
        if not factors or not all(self._ranges.letters[x].finite for x in letters):
            return None
        spans, denominators = list(map(self._ranges.of, factors)), [below for below in groups if below]
        if any(span.has_zero for span in spans) and not (equality and len(denominators) == 1):
            return None
        sign = -1 if sum(span.sign < 0 for span in spans) % 2 else 1
        allowed = max(2, *map(degree, groups.values()))
        if all(degree(top) + len(factors) - len(below) <= allowed for below, top in groups.items()):
            others = ((top, (common - Counter(below)).elements()) for below, top in groups.items())
            return combination(*((sign, times(top, *map(dict, rest))) for top, rest in others))
        if len(denominators) == 1 and degree(groups[()]) < allowed:
            whole = times(groups[()], self._new.product(factors))
            return combination((sign, whole), (sign, groups[denominators[0]]))
        return None

    def poles(self, functions: Sequence[Definition]) -> Bools:
        """(functions,) as in `Lifting`. For 1/sqrt(p) those are the reciprocal and the root."""
        poles = np.zeros(len(functions), bool)
        for k, function in reversed(list(enumerate(functions))):
            if function.exponent < 0:
                bases = (base for base, exponent in self._functions[k].exponents.items() if exponent < 0)
                poles[k] = any(self._ranges.of(dict(base)).has_zero for base in bases)
            if poles[k] and len(function.argument) == 1:
                poles[[x - self._count for x in next(iter(function.argument)) if x >= self._count]] = True
        return poles

    def _powers(self, letter: int) -> _Powers:
        if letter < self._count:
            return _Powers(1, {frozen({(letter,): 1}): 1})
        return self._functions[letter - self._count]

    def _function(self, function: Definition) -> _Powers:
        argument, exponent = real(function.argument), function.exponent
        word = next(iter(argument), ())
        if exponent == -1 and len(word) == 1 and argument == {word: 1}:
            factor, exponents = self._powers(word[0])
            if factor:
                return _Powers(1 / Fraction(factor), {base: -e for base, e in exponents.items()})
        base = self.with_quotients(self.groups(argument, is_argument=True))
        if function.absolute:
            base = self._new.absolute(base)
        if not base:
            if exponent < 0:
                raise InputError("a divisor is zero at every point")
            return _Powers(0, {})
        if exponent.denominator > 1:
            self._new.require_nonnegative(base)
            return _Powers(1, {frozen(base): exponent})
        factor, base = split_scale(base)
        if self._ranges.of(base).sign < 0:
            factor, base = -factor, combination((-1, base))
        return _Powers(factor**exponent.numerator, {} if base == ONE else {frozen(base): exponent})

    def _linear_factors(self, base: Frozen, exponent: int | Fraction) -> list[Real]:
        """Factors whose product is a positive power of the base: x^(5/2) is x·x·s."""
        whole, part = divmod(exponent.numerator, exponent.denominator)
        factors = [self._new.linear(dict(base))] * whole if whole else []
        if part:
            factors.append(self._new.product([self._new.root(dict(base), exponent.denominator)] * part))
        return factors


def _add_bounds(new: NewLetters, letter: int, stated: Interval) -> None:
    """Add each end of a letter's range that says markedly more than the stated one."""
    known = new.ranges.letters[letter]
    if known.finite and 0 < known.high - known.low < (thinnest := _THINNEST * known.absolute().low):
        known = known.plus(Interval(-thinnest / 2, thinnest / 2)).rounded()
    largest = _WIDEST * max(1, known.absolute().low)
    for sign, (low, _), before in ((1, known, stated), (-1, known.scaled(-1), stated.scaled(-1))):
        if not isinstance(low, float) and -largest <= low <= largest and _is_marked_gain(low, before):
            new.require(combination((sign, {(letter,): 1}), (-low, ONE)), Relation.NONNEGATIVE)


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
