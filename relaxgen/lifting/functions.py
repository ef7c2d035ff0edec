"""Expressions as polynomials with a letter for each function: the written form, which `lift` takes."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from relaxgen.algebra.arithmetic import Arithmetic, Value, constant, result
from relaxgen.algebra.elementary import Operation
from relaxgen.algebra.exact import Exact, Gaussian, reciprocal
from relaxgen.algebra.expansion import Expansion, Word, combination, commuting, letters_of, scaled
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.numbers import Numbers
from relaxgen.errors import InputError
from relaxgen.lifting.constants import NAMES, constant_power, constant_value, meant_exponent
from relaxgen.support.limits import check_limit

__all__ = ["NAMES", "Functions"]

_Key = frozenset[tuple[Word, Exact]]
_LOGARITHM_BASES = {"log2": 2, "log10": 10}


class Functions:
    """Arithmetic on expansions that gives each function a letter, and equal functions the same one.

    No method changes its arguments. Errors have no place, which the caller adds.

    Parameters
    ----------
    first
        The letter of the first function, which is the length of the variables' alphabet.
    rounds
        Whether an irrational constant such as √2 stands for the nearest float, and not for a function.
    """

    def __init__(self, first: int, rounds: bool = False) -> None:
        self.definitions: list[Definition] = []
        """The functions so far, by letter from `first` on."""
        self.arithmetic = Arithmetic(commuting)
        self._first, self._rounds = first, rounds
        self._letters: dict[tuple[_Key, Fraction, Operation], int] = {}
        self._factors: dict[_Key, list[tuple[Expansion, int]]] = {}
        """How products were formed, with exponents, so that a divisor is taken factor by factor."""

    @staticmethod
    def of(first: int, definitions: Sequence[Definition]) -> "Functions":
        """With these functions at their letters, to be added to."""
        functions = Functions(first)
        functions.definitions = list(definitions)
        functions._letters = {_key(each): letter for letter, each in enumerate(definitions, first)}
        return functions

    def multiply(self, left: Expansion, right: Expansion) -> Expansion:
        return self._remember(self.arithmetic.multiply(left, right), [(left, 1), (right, 1)])

    def divide(self, top: Expansion, bottom: Expansion) -> Expansion:
        return self.multiply(top, self.reciprocal(bottom))

    def reciprocal(self, value: Expansion) -> Expansion:
        if not value:
            raise InputError("this divides by zero")
        total: Value = {(): 1}
        for factor, exponent in self._factorised(value):
            number = constant(factor)
            inverse = self._function(factor, Fraction(-1)) if number is None else {(): reciprocal(number)}
            total = self.arithmetic.multiply(total, self.arithmetic.power(inverse, exponent))
        return self.finished(total)

    def power(self, base: Expansion, exponent: Expansion) -> Expansion:
        """The exponent may hold variables only if the base is a positive number."""
        number, times = constant(base), constant(exponent)
        if times is None:
            if number is None or isinstance(number, Gaussian) or number <= 0:
                raise InputError(
                    "a variable may stand in an exponent only over a positive number; "
                    "for a base x > 0, write exp(y*log(x))"
                )
            return self.apply("exp", self.multiply(self.apply("log", base), exponent))
        times = meant_exponent(times)
        if times.denominator == 1:
            return self._whole_power(base, times.numerator)
        if number is not None and (value := constant_power(number, times, self._rounds)) is not None:
            return {(): value} if value else {}
        check_limit("exponent", math.floor(abs(times)), "this power has degree {}")
        return self._function(base, times)

    def apply(self, name: str, argument: Expansion) -> Expansion:
        """One of the `NAMES`. Those beyond the `Operation`s are written in terms of these."""
        number = constant(argument)
        if number is not None and (value := constant_value(name, number, self._rounds)) is not None:
            return {(): value} if value else {}
        if name == "sqrt":
            return self._function(argument, Fraction(1, 2))
        if name == "abs" and isinstance(number, Gaussian):
            return self.apply("sqrt", {(): number.real**2 + number.imag**2})
        if name == "tan":
            return self.divide(self.apply("sin", argument), self.apply("cos", argument))
        if name in _LOGARITHM_BASES:
            return self.divide(self.apply("log", argument), self.apply("log", {(): _LOGARITHM_BASES[name]}))
        if name == "tanh":
            divisor = self.apply("exp", scaled(argument, 2)) | {(): 1}
            return {(): 1} | self.divide({(): -2}, divisor)
        if name in ("sinh", "cosh"):
            rising, falling = self.apply("exp", argument), self.apply("exp", scaled(argument, -1))
            return combination((Fraction(1, 2), rising), (Fraction(1 if name == "cosh" else -1, 2), falling))
        return self._function(argument, Fraction(1), Operation[name.upper()])

    def again(self, definition: Definition) -> Expansion:
        """A function whose argument was replaced, and may now be a number."""
        argument, exponent, operation, _ = definition
        if operation == Operation.POWER:
            return self.power(argument, {(): exponent})
        return self.apply(operation.name.lower(), argument)

    def finished(self, value: Value) -> Expansion:
        """A value of the `arithmetic`, multiplied out."""
        self.arithmetic.finish()
        return result(value)

    def letter_of(self, definition: Definition) -> Any:
        """The letter of a function, which is new unless an equal one has been met."""
        if (key := _key(definition)) not in self._letters:
            self._letters[key] = self._first + len(self.definitions)
            self.definitions.append(definition)
        return self._letters[key]

    def divides(self, letter: Any) -> bool:
        """Whether a letter is a function with a negative exponent."""
        return bool(letter >= self._first and self.definitions[letter - self._first].exponent < 0)

    def _function(
        self, argument: Expansion, exponent: Fraction, operation: Operation = Operation.POWER
    ) -> Expansion:
        if any(isinstance(value, Gaussian) for value in argument.values()):
            raise InputError("a divisor or a function's argument cannot hold an imaginary number")
        Numbers.of(list(argument.values()))  # Refuses, at this place, what no float can hold.
        return {(self.letter_of(Definition(dict(argument), exponent, operation)),): 1}

    def _whole_power(self, base: Expansion, exponent: int) -> Expansion:
        if constant(base) is not None or exponent in (0, 1):
            return self.finished(self.arithmetic.power(base, exponent))
        if exponent < 0:
            return self.finished(self.arithmetic.power(self.reciprocal(base), -exponent))
        letters = letters_of(base)
        if any(map(self.divides, letters)) and len(base) + len(letters) > 2:
            # Multiplied out, (c − x/y)² would need x/y and x²/y², and no longer be seen as a square.
            base = self._function(base, Fraction(1))
        return self._remember(self.arithmetic.power(base, exponent), [(base, exponent)])

    def _remember(self, value: Value, factors: list[tuple[Expansion, int]]) -> Expansion:
        """Note a product's factors. Each is of lower degree or noted before it, so no chain is a cycle."""
        product = self.finished(value)
        if len(product) > 1:
            top = max(map(len, product))
            lower = all(max(map(len, factor)) < top for factor, _ in factors)
            known = all(constant(f) is not None or frozenset(f.items()) in self._factors for f, _ in factors)
            if lower or known:
                self._factors.setdefault(frozenset(product.items()), [(dict(f), n) for f, n in factors])
        return product

    def _factorised(self, value: Expansion) -> Iterator[tuple[Expansion, int]]:
        waiting = [(value, 1)]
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


def _key(definition: Definition) -> tuple[_Key, Fraction, Operation]:
    return frozenset(definition.argument.items()), definition.exponent, definition.operation
