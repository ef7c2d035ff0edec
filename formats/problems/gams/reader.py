"""The reader of scalar GAMS models, as in GLOBALLib and MINLPLib."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.arithmetic import constant
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.expansion import letters_of
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError, placing
from relaxgen.formats.problems.expressions.functions import expand_with_functions
from relaxgen.formats.problems.expressions.parser import LIFTED, Function, Grammar, Parser
from relaxgen.formats.problems.expressions.summands import differences, upper_limits
from relaxgen.formats.problems.expressions.tokens import Role
from relaxgen.formats.problems.gams.statements import Statements, read_statements
from relaxgen.formats.problems.rows_and_bounds import Columns, Constraints, Side
from relaxgen.formats.text.numerals import check_float, quoted
from relaxgen.formats.text.source import Source
from relaxgen.lifting.lifted_model import lift

_GRAMMAR = Grammar(
    {"sqr": Function(1, lambda parser, value: parser.power(value, {(): 2}))}
    | dict.fromkeys(("power", "rpower", "vcpower"), Function(2, lambda parser, *both: parser.power(*both)))
    | LIFTED
    | {"div": Function(2, lambda parser, top, bottom: parser.multiply(top, parser.reciprocal(bottom)))},
    powers_group_left=True,
    rounds=True,
)
_RANGES: dict[str, tuple[Side, Side]] = {
    "free": (-math.inf, math.inf),
    "positive": (0, math.inf),
    "nonnegative": (0, math.inf),
    "negative": (-math.inf, 0),
    "binary": (0, 1),
    "integer": (0, math.inf),
}
_INFINITE = 10**100
"""Pyomo writes this for an integer's missing bound."""
_ROUNDING = Fraction(1, 10**15)
"""A bound from functions, such as log(1000)/log(10), is whole if it misses by this share: a few roundings."""
_SPECIAL_VALUES: dict[str, Side] = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf, "eps": 0}


def parse(source: Source) -> Model:
    statements = read_statements(source)
    tokens = statements.tokens
    assert statements.objective is not None
    declarations = [token for token, _ in statements.variables.values()]
    names = [tokens[token] for token in declarations]
    by_lower = {name: letter for letter, name in enumerate(statements.variables, 1)}
    letters = {word: letter for word in tokens.words if (letter := by_lower.get(word.lower()))}
    parser = Parser(tokens, _GRAMMAR, Alphabet.of(names), letters)

    columns = Columns(names, declarations)
    kinds = np.array([kind for _, kind in statements.variables.values()])
    for column, kind in enumerate(kinds.tolist()):
        columns.lower[column], columns.upper[column] = _RANGES[kind]
    columns.integer[:] = True  # Until `.prior` says otherwise; the types count below.
    for first, last in statements.assignments:
        _assign(parser, columns, letters[tokens[first]] - 1, first, last)
    is_whole = columns.integer & np.isin(kinds, ("binary", "integer")) & (not statements.relaxed)
    columns.make_binary(np.flatnonzero(kinds == "binary"))
    columns.integer = is_whole
    columns.check(tokens.place)
    rows, functions = _equations(parser, statements)

    letter, at = letters[tokens[statements.objective]], statements.objective
    kept = len(names) == 1 or columns.integer[letter - 1]
    kept = kept or any(letter in letters_of(function.argument) for function in functions)
    if kept or (defining := _defining_term(rows, letter)) is None:
        model = columns.model(Terms.of([{(letter,): 1}]), [rows], statements.maximize, tokens.place, at)
        return lift(model, functions)
    objective, rest = _solved_for(rows, defining, letter)
    own = slice(letter - 1, letter)
    bounds = Constraints.between(
        objective, columns.lower[own], columns.upper[own], names[own], columns.positions[own]
    )
    columns = columns.without(letter - 1)
    model = columns.model(objective, [rest, bounds], statements.maximize, tokens.place, at)
    return lift(model, [_without_letter(function, letter) for function in functions])


def _without_letter(function: Definition, letter: int) -> Definition:
    """The function in an alphabet that lacks a letter, which it does not use."""
    terms = function.argument.items()
    return function._replace(argument={tuple(x - (x > letter) for x in word): c for word, c in terms})


def _assign(parser: Parser, columns: Columns, column: int, first: int, last: int) -> None:
    """Apply the statement `x.attribute = value`."""
    tokens = parser.tokens
    attribute = tokens[first + 2].lower()
    value = _value(parser, first + 4, last)
    if attribute in ("lo", "fx"):
        columns.lower[column], columns.positions[column] = value, first
    if attribute in ("up", "fx"):
        columns.upper[column], columns.positions[column] = value, first
    if attribute in ("l", "fx") and math.isfinite(value):
        columns.start[column] = value
    if attribute == "prior":  # An infinite one is how GAMS relaxes one variable.
        columns.integer[column] = value != math.inf
    if attribute not in ("lo", "up", "fx", "l", "m", "prior", "scale", "stage"):
        raise tokens.error(first + 2, f"the attribute {quoted(attribute)} of a variable is not supported")


def _value(parser: Parser, first: int, last: int) -> Side:
    if (text := "".join(parser.tokens.between(first, last)).lower()) in _SPECIAL_VALUES:
        return _SPECIAL_VALUES[text]
    value = constant(parser.parse(first, last))
    with placing(lambda: parser.tokens.place(first)):
        if value is None or isinstance(value, Gaussian):
            raise InputError("expected a constant")
        if not -_INFINITE < value < _INFINITE:
            return math.inf if value > 0 else -math.inf
        is_computed = (parser.tokens.roles[first:last] == Role.NAME).any() or "^" in text
        is_nearly_whole = abs(Fraction(value) - round(value)) <= _ROUNDING * abs(Fraction(value))
        return round(value) if is_computed and is_nearly_whole else check_float(value)


def _equations(parser: Parser, statements: Statements) -> tuple[Constraints, list[Definition]]:
    """The solved model's equations and their functions. Those of type =N= constrain nothing."""
    tokens = parser.tokens
    first, last = (
        np.array([statements.definitions[name] for name in statements.solved], np.int64).reshape(-1, 2).T
    )
    others = tokens.where(Role.OTHER, lambda word: len(word) == 3 and word[0] == word[2] == "=")
    marks = np.union1d(tokens.where(Role.RELATION), others)
    low, high = np.searchsorted(marks, first), np.searchsorted(marks, last)
    tokens.refuse(first[low == high], "this equation has no relation (=E=, =L= or =G=)")
    tokens.refuse(marks[low[high - low > 1] + 1], "this is a second relation; is a ';' missing before it?")
    kept = ~tokens.are(marks[low], "=n=", "=N=")
    first, relations, last = first[kept], marks[low[kept]], last[kept]
    tokens.refuse(relations[tokens.roles[relations] != Role.RELATION], "this relation is not supported")
    tokens.check_nesting()
    spans = differences(first + 2, relations, last, np.arange(len(first)), tokens)
    polynomials, functions = expand_with_functions(parser, spans, len(first))
    rows = Constraints(
        polynomials,
        np.where(tokens.are(relations, "="), Relation.ZERO, Relation.NONNEGATIVE),
        [tokens[token] for token in first.tolist()],
        first,
        upper_limits(first + 2, relations, parser),
    )
    return rows, functions


def _defining_term(rows: Constraints, letter: int) -> int | None:
    """The one term that holds a variable, if that term is linear and in an equality."""
    terms = rows.polynomials
    holding = np.flatnonzero((terms.monomials == letter).any(axis=1))
    if len(holding) != 1 or np.count_nonzero(terms.monomials[holding]) != 1:
        return None
    return int(holding[0]) if rows.relations[terms.owners[holding[0]]] == Relation.ZERO else None


def _solved_for(rows: Constraints, term: int, letter: int) -> tuple[Terms, Constraints]:
    """A variable's value by its defining term, and the other rows; both without its letter."""
    terms = replace(
        rows.polynomials, monomials=rows.polynomials.monomials - (rows.polynomials.monomials > letter)
    )
    row = terms.owners[term]
    rest = np.setdiff1d(terms.terms_of(np.array([row])), term)
    coefficients: Numbers = -terms.coefficients.take(rest) / terms.coefficients.take(np.full(len(rest), term))
    objective = Terms(np.array([0, len(rest)]), terms.monomials[rest], coefficients)
    kept = np.flatnonzero(np.arange(len(terms)) != row)
    names = [*rows.names[:row], *rows.names[row + 1 :]]
    return objective, Constraints(
        terms.take(kept), rows.relations[kept], names, rows.positions[kept], rows.at_most[kept]
    )
