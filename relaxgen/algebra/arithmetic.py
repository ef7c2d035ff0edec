"""Exact arithmetic that sizes up a whole file before it multiplies out anything large.

Cheap steps are done at once. A costly one gives a `Pending` value, which knows only bounds on its
size, so that an expression past a limit is refused before the work on it starts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from relaxgen.algebra import expansion
from relaxgen.algebra.exact import Exact, Gaussian, reciprocal
from relaxgen.algebra.expansion import FEWER_TERMS, Arrange, Expansion
from relaxgen.errors import InputError
from relaxgen.support.limits import check_limit, limit

_CHEAP = 100
"""A step that forms at most this many terms is done at once, which costs less than deferring it."""


@dataclass(slots=True)
class Pending:
    """Upper bounds on a polynomial, and after `Arithmetic.finish` the polynomial."""

    terms: int
    degree: int
    digits: float
    letters: set[int]
    result: Expansion = field(default_factory=dict)


Value: TypeAlias = Expansion | Pending
"""An operation uses up its operands: it may change them."""


class Arithmetic:
    def __init__(self, arrange: Arrange) -> None:
        self.arrange = arrange
        self._steps: list[tuple[Pending, Callable[..., Expansion], tuple[Value, ...]]] = []
        self._work = 0
        self._most_degree, self._most_digits = limit("exponent"), limit("digits")

    def add(self, left: Value, right: Value) -> Value:
        if isinstance(left, dict) and isinstance(right, dict):
            return _sum(left, right)
        a, b = _bounds(left), _bounds(right)
        a.letters |= b.letters
        total = Pending(a.terms + b.terms, max(a.degree, b.degree), max(a.digits, b.digits), a.letters)
        return self._defer(total, 0, _sum, left, right)

    def multiply(self, left: Value, right: Value) -> Value:
        if isinstance(left, dict) and isinstance(right, dict) and len(left) * len(right) <= _CHEAP:
            product = expansion.multiply(left, right, self.arrange)
            self._check(expansion.degree(product), _digits(product))
            return product
        a, b = _bounds(left), _bounds(right)
        letters, top, work = a.letters | b.letters, a.degree + b.degree, a.terms * b.terms
        self._check(top, a.digits + b.digits)
        if expansion.reduces(letters, self.arrange):
            self.finish()
            return expansion.multiply(result(left), result(right), self.arrange)
        terms = min(work, expansion.most_terms(letters, top, self.arrange))
        size = Pending(terms, top, a.digits + b.digits, letters)
        return self._defer(size, work, lambda x, y: expansion.multiply(x, y, self.arrange), left, right)

    def power(self, base: Value, exponent: int) -> Value:
        """The exponent may be negative if the base is a constant."""
        a, value = _bounds(base), constant(base)
        self._check(a.degree * exponent, math.ceil(a.digits * 100) * abs(exponent) // 100)
        if value is not None:
            value = _constant_power(value, exponent)
            return {(): value} if value else {}
        if a.terms ** min(exponent, 8) <= _CHEAP and isinstance(base, dict):
            return expansion.power(base, exponent, self.arrange)
        if expansion.reduces(a.letters, self.arrange):
            self.finish()
            return expansion.power(result(base), exponent, self.arrange)
        work, terms = expansion.power_size(a.terms, a.letters, a.degree, exponent, self.arrange)
        size = Pending(terms, a.degree * exponent, a.digits * exponent, a.letters)
        return self._defer(size, work, lambda x: expansion.power(x, exponent, self.arrange), base)

    def transform(self, value: Value, change: Callable[[Expansion], Expansion], growth: int = 1) -> Value:
        """A linear map that gives at most `growth` terms for each one, and keeps their degrees."""
        if isinstance(value, dict) and len(value) <= _CHEAP:
            return change(value)
        a = _bounds(value)
        return self._defer(Pending(growth * a.terms, a.degree, a.digits, a.letters), a.terms, change, value)

    def finish(self) -> None:
        """Work out every pending value."""
        steps, self._steps = self._steps[::-1], []
        while steps:
            pending, operation, operands = steps.pop()
            pending.result = operation(*map(result, operands))

    def _defer(
        self, size: Pending, work: int, operation: Callable[..., Expansion], *operands: Value
    ) -> Value:
        self._work += work
        check_limit("terms", self._work, "multiplying this out may take {} terms", FEWER_TERMS)
        self._steps.append((size, operation, operands))
        return size

    def _check(self, degree: int, digits: float) -> None:
        if degree > self._most_degree or digits > self._most_digits:
            check_limit("exponent", degree, "this term has degree {}", "name a factor with a new variable")
            check_limit("digits", digits, "this gives a number of {} digits")


def constant(value: Value) -> Exact | None:
    """The number that a value is, if it is one."""
    if isinstance(value, Pending) or len(value) > 1:
        return None
    return value.get(()) if value else 0


def result(value: Value) -> Expansion:
    return value.result if isinstance(value, Pending) else value


def term_count(value: Value) -> int:
    return value.terms if isinstance(value, Pending) else len(value)


def _bounds(value: Value) -> Pending:
    if isinstance(value, Pending):
        return value
    return Pending(len(value), expansion.degree(value), _digits(value), expansion.letters_of(value))


def _digits(polynomial: Expansion) -> float:
    """The decimal logarithm of the largest numerator or denominator."""
    largest = 1
    for value in polynomial.values():
        for part in (value.real, value.imag) if isinstance(value, Gaussian) else (value,):
            largest = max(largest, abs(part.numerator), part.denominator)
    return math.log10(largest)


def _sum(left: Expansion, right: Expansion) -> Expansion:
    expansion.add_into(left, right)
    return left


def _constant_power(base: Exact, exponent: int) -> Exact:
    if exponent < 0 and not base:
        raise InputError("this divides by zero")
    base = reciprocal(base) if exponent < 0 else base
    total: Exact = 1
    for bit in f"{abs(exponent):b}":
        total = total * total * (base if bit == "1" else 1)
    return total
