"""The reader of PIP and LP files. PIP is CPLEX's LP format with monomials such as `3 x^2 y`.

The LP format is described in http://lpsolve.sourceforge.net/5.5/CPLEX-format.htm, and PIP is what
https://github.com/scipopt/scip/blob/master/src/scip/reader_pip.c reads and writes.
"""

import math
from bisect import bisect_left

import numpy as np

from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.model import Model
from relaxgen.errors import InputError, warn
from relaxgen.formats.problems.expressions.bulk_expansion import expand
from relaxgen.formats.problems.expressions.parser import Grammar, Parser
from relaxgen.formats.problems.expressions.summands import Spans
from relaxgen.formats.problems.expressions.tokens import Role, Tokens
from relaxgen.formats.problems.pip_names import refuse_ambiguities, refuse_broken_names, tokens_of, writer_of
from relaxgen.formats.problems.pip_sections import Section, sections_of
from relaxgen.formats.problems.rows_and_bounds import Columns, Constraints, Side
from relaxgen.formats.text.numerals import coefficient, quoted
from relaxgen.formats.text.source import Source
from relaxgen.support.arrays import Ints, ranges

_GRAMMAR = Grammar(juxtaposed="factors")
_INFINITIES = ("inf", "infinity")
_INFINITE = 1e20
"""A bound of this size or more is none, as in SCIP."""


def parse(source: Source) -> Model:
    """The problem in a PIP or LP file."""
    writer = writer_of(source)
    tokens = tokens_of(source, writer)
    (sense, first, last), *sections = sections_of(source, tokens)
    tokens.refuse(
        tokens.where(Role.OTHER, ("->", "<->").__contains__),
        "indicator constraints are not supported; a constraint ends with the number on its right",
    )
    refuse_broken_names(source, writer)
    tokens.check_brackets()
    at = first
    for colon in first + np.flatnonzero(tokens.are(np.arange(first, last), ":"))[:1]:
        first = _label(tokens, first, int(colon))[1]
    rows = [row for keyword, *span in sections if keyword == "rows" for row in _rows(tokens, *span)]
    for keyword, *span in sections:
        if keyword == "cuts":  # Left out, but read, so that no unknown section hides among them.
            _rows(tokens, *span)
    bounds = [bound for keyword, *span in sections if keyword == "bounds" for bound in _bounds(tokens, *span)]
    listed = {kind: _listed(tokens, sections, kind) for kind in ("general", "binary")}

    firsts, relations = (np.array([row[field] for row in rows], np.int64) for field in (0, 1))
    spans = Spans.of(np.append(first, firsts), np.append(last, relations), np.arange(1 + len(rows)))
    inside = ranges(spans.first, spans.last - spans.first)
    bounded = np.array([token for token, _, _ in bounds], np.int64)
    declared = np.concatenate([bounded, *listed.values()])
    uses = np.concatenate([inside[tokens.roles[inside] == Role.NAME], declared])
    uses = np.sort(uses[np.unique(tokens.codes[uses], return_index=True)[1]])
    names = [tokens.words[code] for code in tokens.codes[uses].tolist()]
    declared_names = {tokens.words[code]: None for code in tokens.codes[declared].tolist()}
    refuse_ambiguities(tokens, writer, dict(zip(names, uses.tolist(), strict=True)), inside, declared_names)
    if writer == "gurobi":
        _refuse_constants(tokens, inside[inside >= last])
    letters = {name: letter for letter, name in enumerate(names, 1)}
    parser = Parser(tokens, _GRAMMAR, Alphabet.of(names), letters)
    polynomials = expand(parser, spans.take(spans.first < spans.last), 1 + len(rows))

    columns = Columns(names, uses, lower=0)
    _apply_bounds(tokens, bounds, columns, letters)
    columns.integer[parser.word_letters[tokens.codes[listed["general"]]] - 1] = True
    columns.make_binary(parser.word_letters[tokens.codes[listed["binary"]]] - 1)
    lower = [-math.inf if tokens[relation] == "<=" else side for _, relation, side, _ in rows]
    upper = [math.inf if tokens[relation] == ">=" else side for _, relation, side, _ in rows]
    bodies = polynomials.take(np.arange(1, 1 + len(rows)))
    constraints = Constraints.between(bodies, lower, upper, [row[3] for row in rows], firsts)
    objective = polynomials.take(np.zeros(1, np.int64))
    return columns.model(objective, [constraints], sense == "maximize", tokens.place, at)


def _refuse_constants(tokens: Tokens, terms: Ints) -> None:
    """Gurobi writes no constant on a row's left side, so a number alone there is a variable's name."""
    numbers = terms[(tokens.roles[terms] == Role.NUMBER) & (tokens.roles[terms - 1] != Role.POWER)]
    alone = numbers[np.isin(tokens.roles[numbers + 1], (Role.SIGN, Role.RELATION))]
    tokens.refuse(alone, "a number cannot be a name; rename the variable, or move the constant to the right")


def _label(tokens: Tokens, first: int, colon: int) -> tuple[str, int]:
    """The label from this token to the next colon, or "" if that is none, and the token after it.

    SCIP writes labels of several tokens, such as `(85):` and `85_lhs:`.
    """
    if colon == first + 1:
        return tokens[first], colon + 1
    words = tokens.between(first, colon)
    if not words or "+" in words or tokens.starts_line[first + 1 : colon + 1].any():
        return "", first
    return " ".join(words) if all(map(str.isidentifier, words)) else "".join(words), colon + 1


def _rows(tokens: Tokens, first: int, last: int) -> list[tuple[int, int, Side, str]]:
    """Each constraint's first token, relation, right-hand side and name."""
    rows = []
    relations = (tokens.roles[first:last] == Role.RELATION) & (tokens.depths[first:last] == 0)
    colons = [*(first + np.flatnonzero(tokens.are(np.arange(first, last), ":"))).tolist(), last]
    for relation in (first + np.flatnonzero(relations)).tolist():
        colon = colons[bisect_left(colons, first)]
        name, body = _label(tokens, first, colon) if colon < relation else ("", first)
        if relation == first:  # Only a row with a label may be empty, lest it be the rest of a chain.
            raise tokens.unexpected(first, "a constraint")
        side, end = _value(tokens, relation + 1)
        if end < last and not tokens.starts_line[end] and tokens[end + 1] != ":":
            raise tokens.unexpected(end, "the constraint to end with the number on its right")
        if isinstance(side, float) and tokens[relation] != ("<=" if side > 0 else ">="):
            raise tokens.error(relation + 1, "this bound is infinite on the wrong side")
        rows.append((body, relation, side, name))
        first = end
    if first < last:
        raise tokens.error(first, "this constraint has no relation (<=, >= or =)")
    return rows


def _value(tokens: Tokens, token: int) -> tuple[Side, int]:
    """A number with any sign, and the token after it."""
    sign = -1 if tokens[token] == "-" else 1
    token += tokens[token] in ("+", "-")
    word = tokens[token]
    numeral = tokens.word_roles[tokens.codes[token]] == Role.NUMBER
    if word.lower() in _INFINITIES or (numeral and float(word) >= _INFINITE):
        return sign * math.inf, token + 1
    if not numeral:
        raise tokens.unexpected(token, "a number")
    try:
        return sign * coefficient(word), token + 1
    except InputError as error:
        raise error.at(tokens.place(token)) from None


def _bounds(tokens: Tokens, token: int, last: int) -> list[tuple[int, str, Side]]:
    """Each bound as its variable's token, a relation and a value, in that order."""
    bounds: list[tuple[int, str, Side]] = []
    mirrored = {"<=": ">=", ">=": "<=", "=": "="}
    while token < last:
        before = len(bounds)
        # `inf >= x` starts with a value, and `inf >= 2` with a variable of that name.
        infinite = tokens[token].lower() in _INFINITIES and tokens[token + 1] in mirrored
        if tokens.roles[token] != Role.NAME or (infinite and tokens.roles[token + 2] == Role.NAME):
            value, token = _value(tokens, token)
            if tokens[token] not in mirrored:
                raise tokens.unexpected(token, "<=, >= or =")
            bounds.append((token + 1, mirrored[tokens[token]], value))
            token += 1
        variable, following = token, tokens[token + 1]
        if tokens.roles[variable] != Role.NAME or variable >= last:
            raise tokens.unexpected(variable, "a variable")
        token += 1
        if following in mirrored:
            value, token = _value(tokens, token + 1)
            bounds.append((variable, following, value))
        elif len(bounds) == before:
            if following.lower() != "free":
                raise tokens.unexpected(token, "<=, >=, = or 'free'")
            bounds += [(variable, ">=", -math.inf), (variable, "<=", math.inf)]
            token += 1
    return bounds


def _apply_bounds(
    tokens: Tokens, bounds: list[tuple[int, str, Side]], columns: Columns, letters: dict[str, int]
) -> None:
    defaulted = np.ones(len(letters), bool)
    for token, relation, value in bounds:
        column = letters[tokens[token]] - 1
        columns.positions[column] = token
        if relation != "<=":
            columns.lower[column], defaulted[column] = value, False
        if relation != ">=":
            columns.upper[column] = value
    for column in np.flatnonzero(defaulted & (columns.upper < 0))[:1]:
        place, name = tokens.place(columns.positions[column]), quoted(columns.names[column])
        warn(f"{place}: {name} keeps its default lower bound 0, above this one")


def _listed(tokens: Tokens, sections: list[Section], kind: str) -> Ints:
    """The tokens of the variables in all sections of one kind."""
    parts = [np.arange(first, last) for keyword, first, last in sections if keyword == kind]
    listed = np.concatenate([np.zeros(0, np.int64), *parts])
    for token in listed[tokens.roles[listed] != Role.NAME][:1]:
        raise tokens.unexpected(token, "a variable")
    return listed
