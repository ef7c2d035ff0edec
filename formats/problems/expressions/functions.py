"""A file's expressions with functions, as polynomials with a letter for each of those."""

from typing import Any

import numpy as np

from relaxgen.algebra.arithmetic import Value
from relaxgen.algebra.exact import Exact
from relaxgen.algebra.expansion import combination
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError
from relaxgen.formats.problems.expressions.bulk_expansion import expand, expand_each
from relaxgen.formats.problems.expressions.parser import IrrationalError, NotPolynomialError, Parser
from relaxgen.formats.problems.expressions.summands import Spans, summands_of
from relaxgen.formats.problems.expressions.tokens import Role, Tokens
from relaxgen.lifting.functions import NAMES, Functions
from relaxgen.support.arrays import Bools, offsets


def expand_with_functions(parser: Parser, spans: Spans, count: int) -> tuple[Terms, list[Definition]]:
    """The polynomials, and the functions, whose letters follow the alphabet's.

    `expand` still does all the work for a polynomial file, and for polynomial summands.
    """
    try:
        return expand(parser, spans, count), []
    except NotPolynomialError as error:
        if parser.alphabet.has_operators or parser.alphabet.has_complex:
            cause = f"{error.cause}; only a problem whose variables are all real is lifted to one"
            raise InputError(
                error.cause if isinstance(error, IrrationalError) else cause, error.place
            ) from None
    summands = summands_of(parser, spans)
    marked = offsets(_may_start_a_function(parser.tokens).astype(np.int64))
    special = marked[summands.last] > marked[summands.first]
    plain = expand(Parser(*parser.setting), summands.take(~special), count)

    parser = _FunctionParser(*parser.setting)
    both = Terms.concatenate([plain, expand_each(parser, summands.take(special), count)])
    polynomials = Terms.collect(both.owners % count, both.monomials, both.coefficients, count)
    return polynomials, parser.functions.definitions


def _may_start_a_function(tokens: Tokens) -> Bools:
    """(tokens,) all divisions, powers and calls but those that are plainly polynomial, such as x/2 or x^2."""
    marked = np.zeros(len(tokens.codes), bool)
    whole = tokens.by_word(map(str.isdecimal, tokens.words), bool)[tokens.codes]
    slashes, powers = tokens.where(Role.PRODUCT, "/".__eq__), tokens.where(Role.POWER)
    commas = tokens.where(Role.OTHER, ",".__eq__)
    marked[slashes] = tokens.roles[slashes + 1] != Role.NUMBER
    marked[powers] = ~whole[powers + 1]
    marked[commas] = ~whole[commas + 1] | (tokens.roles[commas + 2] != Role.CLOSE)
    marked[tokens.keywords((*NAMES, "div"))] = True
    return marked


class _FunctionParser(Parser):
    """Leaves all but sums to `Functions`."""

    def __init__(self, *setting: Any) -> None:
        super().__init__(*setting)
        self.functions = Functions(len(self.alphabet), self.grammar.rounds)
        self.arithmetic, self._finished = self.functions.arithmetic, self.functions.finished

    def multiply(self, left: Value, right: Value) -> Value:
        return self.functions.multiply(self._finished(left), self._finished(right))

    def power(self, base: Value, exponent: Value) -> Value:
        return self.functions.power(self._finished(base), self._finished(exponent))

    def reciprocal(self, value: Value) -> Value:
        return self.functions.reciprocal(self._finished(value))

    def call(self, name: str, value: Value) -> Value:
        return self.functions.apply(name, self._finished(value))

    def with_adjoint(self, value: Value, own: Exact, other: Exact) -> Value:
        """Every letter is real here."""
        value = self._finished(value)
        return combination((own, value), (other, {word: c.conjugate() for word, c in value.items()}))
