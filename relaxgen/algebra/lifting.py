"""What a model remembers of the functions that were lifted out of it.

A lifted model has new letters after the stated variables, tied to them by polynomial constraints or
by `Curves`. Each feasible point of the problem as written extends to one of the lifted model, so
every bound holds. The converse can fail, as 0·t = 0 holds for any t where 0/0 has no value. Points
are therefore judged on the written form, which is kept here.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relaxgen.algebra.curves import UFUNCS, Curve, Curves
from relaxgen.algebra.elementary import Function, Operation
from relaxgen.algebra.exact import to_exact
from relaxgen.algebra.expansion import Expansion, letters_of
from relaxgen.algebra.implied_curves import implied_curves
from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, sum_by

LARGEST_ROOT = 6
"""A power whose exponent has at most this denominator is tied by polynomials, and any other by a curve.
Each doubling of the denominator would cost a further variable; 0.67 would need nine."""

_CANCELLED = 1e-6
"""A sum within this share of its terms' sizes has lost six digits, and is worked out again exactly."""
_NOISE = 1e-14
"""A sum within this share of its terms' sizes, about 50 roundings, cannot be told from zero."""
_NEAR_POLE = 1e-6
"""A divisor that can vanish counts as zero within this share of its terms' sizes. That is 100 times the
tolerance on constraints, within which (x − 1)/(y − 1) could take any value under x = y."""


class Definition(NamedTuple):
    """A letter's value: `operation(argument) ** exponent / divisor`, where POWER leaves it as it is."""

    argument: Expansion
    exponent: Fraction = Fraction(1)
    operation: Operation = Operation.POWER
    divisor: Expansion | None = None

    @property
    def is_curve(self) -> bool:
        """Whether it takes more than a few polynomials to tie the value to the argument."""
        return self.operation > Operation.ABS or self.exponent.denominator > LARGEST_ROOT

    @property
    def needs_sign(self) -> bool:
        """Whether it has no value at a negative argument."""
        return self.exponent.denominator > 1 or self.operation in (Operation.LOG, Operation.XLOGX)

    @property
    def function(self) -> Function:
        return Function(self.operation, self.exponent)


@dataclass(frozen=True, eq=False)
class Definitions:
    """Consecutive letters, each a `Definition` in the letters before it."""

    arguments: Terms
    divisors: Terms
    exponents: Sequence[Fraction]
    operations: Ints

    @staticmethod
    def of(definitions: Sequence[Definition]) -> "Definitions":
        return Definitions(
            Terms.of([each.argument for each in definitions]),
            Terms.of([each.divisor or {(): 1} for each in definitions]),
            [each.exponent for each in definitions],
            np.array([each.operation for each in definitions], np.int64),
        )

    def __len__(self) -> int:
        return len(self.operations)

    def exact(self) -> list[Definition]:
        arguments, divisors = self.arguments.expansions(), self.divisors.expansions()
        return list(map(Definition, arguments, self.exponents, map(Operation, self.operations), divisors))

    def extend(self, point: Floats, poles: Bools | None = None) -> Floats:
        """A point of the letters before these, with the values of these appended; NaN where one has none.

        A definition among the `poles` has none where its argument is nearly zero.
        """
        values = np.append(point.real, np.full(len(self), np.nan))
        with np.errstate(all="ignore"):
            for chosen, arguments, divisors in self._stages(len(point)):
                exponents, operations = self._float_exponents[chosen], self.operations[chosen]
                argument, size = _evaluate(arguments, values)
                divisor, divisor_size = _evaluate(divisors, values)
                vanishes = np.abs(argument) <= _NOISE * size
                undefined = vanishes & ((exponents < 0) | (operations == Operation.LOG))
                undefined |= np.abs(divisor) <= _NOISE * divisor_size
                if poles is not None:
                    undefined |= poles[chosen] & (np.abs(argument) <= _NEAR_POLE * size)
                for operation in set(operations.tolist()):
                    argument = np.where(operations == operation, UFUNCS[operation](argument), argument)
                argument[vanishes & (exponents % 1 > 0) & (argument < 0)] = 0
                found = argument**exponents / divisor
                undefined |= ~np.isfinite(found)
                values[len(point) + chosen] = np.where(undefined, np.nan, found)
        return values

    @cached_property
    def _float_exponents(self) -> Floats:
        return np.array(self.exponents, float)

    @cached_property
    def _known_stages(self) -> dict[int, list[tuple[Ints, Terms, Terms]]]:
        return {}

    def _stages(self, first: int) -> list[tuple[Ints, Terms, Terms]]:
        """Groups of definitions that need only earlier groups, if the first one defines letter `first`."""
        if first not in self._known_stages:
            depths = np.zeros(first + len(self), np.int64)
            for k in range(len(self)):
                used = (t.monomials[t.starts[k] : t.starts[k + 1]] for t in (self.arguments, self.divisors))
                depths[first + k] = 1 + max(depths[rows].max(initial=0) for rows in used)
            groups = Ragged.grouped(depths[first:] - 1, np.arange(len(self)), int(depths.max()))
            self._known_stages[first] = [(g, self.arguments.take(g), self.divisors.take(g)) for g in groups]
        return self._known_stages[first]


@dataclass(frozen=True, eq=False)
class Lifting:
    """The problem as written, and the meaning of the lifted model's new letters.

    Both forms share the letters 1 to `variables`. After those, the written form has a letter for
    each of its `functions`, and the lifted model one for each of the `new_letters`.
    """

    variables: int
    functions: Definitions
    polynomials: Terms
    """The objective and constraints as written. They and the next three fields are as in `Model`."""
    relations: Ints
    sizes: Ints
    names: Sequence[str]
    new_letters: Definitions
    poles: Bools
    """(functions,) those whose argument is a divisor, or a factor of one, that the ranges let vanish."""
    angles: Ints = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    """(angles, 3) a variable x that occurs only in sines and cosines, and the letters of cos gx and sin gx
    for some g > 0. These two stand for it exactly, so no curve ties them to it."""
    arcs: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """(angles, 2) the range of each such variable."""
    gaps: int = 0
    """How many constraints, at the end of a model that was just lifted, keep whole divisors from zero."""

    @cached_property
    def curves(self) -> Curves:
        """The new letters that no polynomial ties to their arguments."""
        exact, definitions, curves = set(self.angles.ravel().tolist()), self.new_letters.exact(), []
        for letter, each in enumerate(definitions, self.variables + 1):
            if each.is_curve and letter not in exact:
                word = max(each.argument)
                slope, shift = each.argument[word].real, each.argument.get((), 0).real
                curves.append(Curve(letter, each.function, word[0], slope, shift))
        return Curves(curves, list(implied_curves(definitions, self.variables + 1)))

    @cached_property
    def arguments(self) -> dict[int, list[int]]:
        """The letters inside each new letter that is a quotient, root, absolute value or curve of them."""
        exact, found = set(self.angles.ravel().tolist()), {}
        for letter, each in enumerate(self.new_letters.exact(), self.variables + 1):
            is_polynomial = each.function == Function(Operation.POWER) and each.divisor == {(): 1}
            if curve := self.curves.known.by_letter.get(letter):
                found[letter] = [curve.argument]
            elif letter not in exact and not is_polynomial:
                found[letter] = sorted(letters_of(each.argument) | letters_of(each.divisor or {}))
        return found

    def variables_inside(self, letters: Iterable[int]) -> list[int]:
        """The stated variables that these letters of the lifted model are, or are defined by."""
        found, definitions = set(letters), self.new_letters.exact()
        for letter, each in reversed(list(enumerate(definitions, self.variables + 1))):
            if letter in found:
                found |= letters_of(each.argument) | letters_of(each.divisor or {})
        return sorted(letter for letter in found if letter <= self.variables)

    def with_angles(self, point: Floats) -> Floats:
        """A point of the lifted model, with each of the `angles` read back from its cosine and sine."""
        if not len(self.angles):
            return point
        (angles, cosines, sines), (low, high) = self.angles.T, self.arcs.T
        arguments = self.new_letters.arguments
        frequencies = arguments.values[arguments.starts[cosines - self.variables - 1]]
        # Of the angles a whole turn apart, this is the nearest to 0 among those nearest to the range.
        half = np.minimum(np.pi / frequencies, (high - low) / 2)
        centres = frequencies * np.clip(0, low + half, high - half)
        turns = np.arctan2(point[sines].real, point[cosines].real)
        turns += 2 * np.pi * np.round((centres - turns) / (2 * np.pi))
        found = point.copy()
        found[angles] = (turns / frequencies).clip(low, high)
        return found

    def written_point(self, point: Floats) -> Floats:
        """A point's stated variables, then each function's value there; NaN where it has none."""
        return self.functions.extend(point[: self.variables + 1], self.poles)

    def lifted_point(self, point: Floats) -> Floats:
        """A point's stated variables, then the values that they give the new letters."""
        return self.new_letters.extend(point[: self.variables + 1])


def _evaluate(polynomials: Terms, point: Floats) -> tuple[Floats, Floats]:
    """(polynomials,) each: the values, and the sums of their terms' sizes."""
    terms = polynomials.values * point[polynomials.monomials].prod(axis=1)
    values, sizes = (sum_by(polynomials.owners, x, len(polynomials)) for x in (terms, np.abs(terms)))
    values = values.astype(float)
    cancelled = np.flatnonzero((np.abs(values) < _CANCELLED * sizes) & np.isfinite(sizes))
    for k, polynomial in zip(cancelled, polynomials.take(cancelled).expansions(), strict=True):
        exact = (math.prod(map(to_exact, point[list(word)]), start=c) for word, c in polynomial.items())
        values[k] = sum(exact).real
    return values, sizes
