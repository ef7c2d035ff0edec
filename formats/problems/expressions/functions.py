"""Expressions with quotients, roots and absolute values, as polynomials with a letter for each of those."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from relaxgen.algebra.arithmetic import Value, constant, result
from relaxgen.algebra.exact import Exact, Gaussian, reciprocal
from relaxgen.algebra.expansion import Expansion, add_into, scaled
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.monomials import stack
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError
from relaxgen.formats.problems.expressions.bulk_expansion import expand, placed_terms
from relaxgen.formats.problems.expressions.parser import IrrationalError, NotPolynomialError, Parser
from relaxgen.formats.problems.expressions.summands import Spans, summands_of
from relaxgen.formats.problems.expressions.tokens import Role, Tokens
from relaxgen.support.arrays import Bools, offsets
from relaxgen.support.limits import check_limit

LARGEST_ROOT = 6
"""The largest denominator of an exponent. Each doubling of it costs a further variable, and widens
the relaxation; a decimal such as 0.67 would need nine."""

_Key = frozenset[tuple[tuple[int, ...], Exact]]


@dataclass(frozen=True, eq=False)
class Expanded:
    """Polynomials in an alphabet's letters and, after those, a letter for each function."""

    polynomials: Terms
    functions: list[Definition]


def expand_with_functions(parser: Parser, spans: Spans, count: int) -> Expanded:
    """As `expand`, which still does all the work for a polynomial file, and for polynomial summands."""
    try:
        return Expanded(expand(parser, spans, count), [])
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

    parser, summands = _FunctionParser(parser), summands.take(special)
    values = list(map(parser.parse, summands.first.tolist(), summands.last.tolist()))
    parser.arithmetic.finish()
    signed = list(map(scaled, map(result, values), summands.signs.tolist()))
    others = placed_terms(parser.tokens, signed, summands.first)
    polynomials = Terms.collect(
        np.append(plain.owners, summands.owners[others.owners]),
        stack([plain.monomials, others.monomials]),
        Numbers.concatenate([plain.coefficients, others.coefficients]),
        count,
    )
    return Expanded(polynomials, parser.functions)


def _may_start_a_function(tokens: Tokens) -> Bools:
    """(tokens,) all divisions, powers and calls but those that are plainly polynomial, such as x/2 or x^2."""
    marked = np.zeros(len(tokens.codes), bool)
    whole = tokens.by_word(map(str.isdecimal, tokens.words), bool)[tokens.codes]
    slashes, powers = tokens.where(Role.PRODUCT, "/".__eq__), tokens.where(Role.POWER)
    commas = tokens.where(Role.OTHER, ",".__eq__)
    marked[slashes] = tokens.roles[slashes + 1] != Role.NUMBER
    marked[powers] = ~whole[powers + 1]
    marked[commas] = ~whole[commas + 1] | (tokens.roles[commas + 2] != Role.CLOSE)
    marked[tokens.keywords(("sqrt", "abs", "div"))] = True
    return marked


class _FunctionParser(Parser):
    """Gives a letter to each reciprocal, fractional power and absolute value, and the same one to equals."""

    def __init__(self, parser: Parser) -> None:
        super().__init__(*parser.setting)
        self.functions: list[Definition] = []
        self._function_letters: dict[tuple[_Key, Fraction, bool], int] = {}
        self._dividing: set[int] = set()
        """The letters of the functions with a negative exponent."""
        self._factors: dict[_Key, list[tuple[Expansion, int]]] = {}
        """How products were formed, with exponents, so that a divisor is taken factor by factor."""

    def multiply(self, left: Value, right: Value) -> Value:
        factors = [(dict(self._finished(factor)), 1) for factor in (left, right)]
        return self._remember(super().multiply(left, right), factors)

    def whole_power(self, base: Value, exponent: int) -> Value:
        base = self._finished(base)
        if constant(base) is not None or exponent in (0, 1):
            return super().whole_power(base, exponent)
        if exponent < 0:
            return self.arithmetic.power(self.reciprocal(base), -exponent)
        letters = {letter for word in base for letter in word}
        if letters & self._dividing and len(base) + len(letters) > 2:
            # Multiplied out, (c − x/y)² would need x/y and x²/y², and no longer be seen as a square.
            base = self._letter(base, Fraction(1))
        return self._remember(self.arithmetic.power(base, exponent), [(dict(base), exponent)])

    def reciprocal(self, value: Value) -> Value:
        value = self._finished(value)
        if constant(value) is not None:
            return super().reciprocal(value)
        total: Value = {(): 1}
        for factor, exponent in self._factorised(value, 1):
            number = constant(factor)
            inverse = self._letter(factor, Fraction(-1)) if number is None else {(): reciprocal(number)}
            total = self.arithmetic.multiply(total, self.arithmetic.power(inverse, exponent))
        return total

    def fractional_power(self, base: Value, exponent: Fraction) -> Value:
        base = self._finished(base)
        try:
            return super().fractional_power(base, exponent)
        except NotPolynomialError:
            if exponent.denominator > LARGEST_ROOT:
                raise InputError(
                    f"this power is not lifted to a polynomial, since its exponent has a denominator above "
                    f"{LARGEST_ROOT}; a third, say, is written as (1/3)"
                ) from None
        check_limit("exponent", abs(exponent.numerator) // exponent.denominator, "this power has degree {}")
        return self._letter(base, exponent)

    def absolute(self, value: Value) -> Value:
        value = self._finished(value)
        return (
            super().absolute(value) if constant(value) is not None else self._letter(value, Fraction(1), True)
        )

    def with_adjoint(self, value: Value, own: Exact, other: Exact) -> Value:
        """Every letter is real here."""
        value = self._finished(value)
        total = scaled(value, own)
        add_into(total, {word: factor.conjugate() for word, factor in value.items()}, other)
        return total

    def _finished(self, value: Value) -> Expansion:
        self.arithmetic.finish()
        return result(value)

    def _remember(self, product: Value, factors: list[tuple[Expansion, int]]) -> Expansion:
        """Note a product's factors. Each is of lower degree or noted before it, so no chain is a cycle."""
        product = self._finished(product)
        if len(product) > 1:
            top = max(map(len, product))
            lower = all(max(map(len, factor)) < top for factor, _ in factors)
            known = all(constant(f) is not None or frozenset(f.items()) in self._factors for f, _ in factors)
            if lower or known:
                self._factors.setdefault(frozenset(product.items()), factors)
        return product

    def _factorised(self, value: Expansion, exponent: int) -> Iterator[tuple[Expansion, int]]:
        waiting = [(value, exponent)]
        while waiting:
            value, exponent = waiting.pop()
            if len(value) == 1:
                ((word, number),) = value.items()
                yield {(): number}, exponent
                for letter in word:
                    yield {(letter,): 1}, exponent
            elif factors := self._factors.get(frozenset(value.items())):
                waiting += [(factor, exponent * times) for factor, times in factors]
            else:
                yield value, exponent

    def _letter(self, argument: Expansion, exponent: Fraction, absolute: bool = False) -> Expansion:
        key = frozenset(argument.items()), exponent, absolute
        if key not in self._function_letters:
            if any(isinstance(value, Gaussian) for value in argument.values()):
                raise InputError("a divisor, a root or an absolute value cannot hold an imaginary number")
            Numbers.of(list(argument.values()))  # Refuses, at this place, what no float can hold.
            self._function_letters[key] = len(self.alphabet) + len(self.functions)
            self.functions.append(Definition(dict(argument), exponent, absolute))
            if exponent < 0:
                self._dividing.add(self._function_letters[key])
        return {(self._function_letters[key],): 1}
