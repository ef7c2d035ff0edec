"""The dual of an SOS program: a `Model` over one measure for each of its constraints.

The program maximises c·u over unknowns u, where each p₀ + Σ uⱼ·pⱼ is nonnegative on its set. Its
dual has a measure L on each set, and minimises Σ L(p₀) where cⱼ + Σ L(pⱼ) = 0 for each j. The
multiplier of that equation is uⱼ. The model's names say enough to read a solution back without
the program: an equation has its unknown's name, and a letter `x@2` is the copy of x in measure 2.
A moment program is such a dual itself, and its measures have units named like `mu@2:measure`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.expansion import Expansion, Word, letters_of
from relaxgen.algebra.model import STATED_MEASURE, Condition, Model, Relation
from relaxgen.modelling.symbols import (
    alphabet_of,
    describe_kind,
    is_unknown,
    kind_named,
    kind_of,
    name_of,
    natural_key,
    symbol_of,
)


@dataclass(frozen=True)
class Requirement:
    """A polynomial over symbols that is nonnegative on a set, or a linear form in unknowns that is zero."""

    polynomial: Expansion
    relation: Relation
    where: Sequence[Condition] = ()
    order: int = 0
    name: str = ""
    at_most: bool = False
    is_stated_measure: bool = False
    """Whether the user declared its measure, in a moment program."""


def split(word: Word) -> tuple[str, Word]:
    """A term's unknown or "", and its variables. An unknown sorts after any variable of an SOS program."""
    return (word[-1], word[:-1]) if word and is_unknown(word[-1]) else ("", word)


def dual_model(
    unknowns: Sequence[str], objective: Expansion, maximize: bool, requirements: Sequence[Requirement]
) -> Model:
    """The model has the opposite sense to the program, and the same optimum."""
    sign = 1 if maximize else -1
    # The part of the dual that belongs to each unknown, and under "" its objective.
    forms: dict[str, Expansion] = {unknown: {} for unknown in ("", *unknowns)}
    for word, value in objective.items():
        forms.setdefault(split(word)[0], {})[()] = -sign * value if word else value
    names, kinds, units, orders = [""], [0], [0], [0]
    conditions: list[Condition] = []
    at_most = []
    for number, requirement in enumerate(requirements, 1):
        unit, symbols = len(names), _variables(requirement)
        letters = {symbol: letter for letter, symbol in enumerate(symbols, unit + 1)}
        names += [f"{requirement.name}@{number}" + STATED_MEASURE * requirement.is_stated_measure]
        names += [_copy_name(symbol, number) for symbol in symbols]
        if requirement.at_most:
            at_most.append(unit)
        kinds += [Kind.UNIT, *[Kind.REAL] * len(symbols)]
        units += [unit] * (1 + len(symbols))
        orders += [0, *[requirement.order] * len(symbols)]
        for word, value in requirement.polynomial.items():
            unknown, monomial = split(word)
            copy = _copied(monomial, letters) or (unit,)
            forms.setdefault(unknown, {})[copy] = -value if unknown else sign * value
        conditions += _conditions(requirement, unit, letters)
    goal = forms.pop("")
    equations = [Condition([form], Relation.EXPECT_ZERO, name_of(unknown)) for unknown, form in forms.items()]
    alphabet = Alphabet.of(names[1:], kinds[1:])
    rest = {"maximize": not maximize, "units": np.array(units), "min_orders": np.array(orders)}
    return Model.of(alphabet, goal, equations + conditions, at_most=np.array(at_most, np.int64), **rest)


def original_symbol(name: str) -> str:
    """The symbol of the variable that a letter with this name is a copy of."""
    name, _, suffix = name.rpartition("@")
    return symbol_of(name, kind_named(suffix.partition(":")[2] or "real"))


def lowest_order(polynomial: Expansion, where: Sequence[Condition]) -> int:
    words = [*polynomial, *(word for condition in where for entry in condition.entries for word in entry)]
    return math.ceil(max((len(split(word)[1]) for word in words), default=0) / 2)


def _variables(requirement: Requirement) -> list[str]:
    entries = [requirement.polynomial, *(entry for given in requirement.where for entry in given.entries)]
    symbols = {symbol for entry in entries for symbol in letters_of(entry) if not is_unknown(symbol)}
    if len(set(map(name_of, symbols))) < len(symbols):
        alphabet_of(symbols)  # refuses the name that has two kinds
    return sorted(symbols, key=natural_key)


def _copy_name(symbol: str, number: int) -> str:
    kind = kind_of(symbol)
    return f"{name_of(symbol)}@{number}" + ("" if kind == Kind.REAL else f":{describe_kind(kind)}")


def _copied(word: Word, letters: dict[str, int]) -> Word:
    return tuple(sorted(map(letters.__getitem__, word)))


def _conditions(requirement: Requirement, unit: int, letters: dict[str, int]) -> list[Condition]:
    """What makes a functional a measure on the requirement's set. A linear equality asks for nothing."""
    if not letters:
        signed = requirement.relation == Relation.NONNEGATIVE
        return [Condition([{(unit,): 1}], Relation.EXPECT_NONNEGATIVE)] if signed else []
    conditions = [
        Condition(
            [{_copied(word, letters): value for word, value in entry.items()} for entry in given.entries],
            given.relation,
            given.name,
        )
        for given in requirement.where
    ]
    # A copy is real, with its identity as an equality, so that a decomposition holds as it stands.
    for symbol, letter in letters.items():
        if kind_of(symbol) != Kind.REAL:
            square = (letter,) if kind_of(symbol) == Kind.BINARY else ()
            conditions.append(Condition([{(letter, letter): 1, square: -1}], Relation.ZERO))
    return conditions
