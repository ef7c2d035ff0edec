"""Functions inside a `Polynomial`. Each is one symbol, which carries its definition."""

from collections.abc import Iterable
from hashlib import blake2b
from typing import Any

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.arithmetic import Arithmetic
from relaxgen.algebra.expansion import letters_of
from relaxgen.algebra.lifting import Definition
from relaxgen.errors import InputError
from relaxgen.lifting.functions import Functions
from relaxgen.modelling.symbols import (
    CALL,
    INTEGER,
    describe_kind,
    is_average,
    kind_of,
    name_of,
    reduced,
    symbol_of,
    word_inside,
)

_REAL_KINDS = (CALL, INTEGER, Kind.REAL, Kind.BINARY, Kind.SPIN)


class Call(str):
    """The symbol of a function's value. Its name is a digest, so equal functions have equal symbols."""

    definition: Definition
    depth: int
    """1 for a function of variables alone, and otherwise more than that of each function inside it."""

    def __new__(cls, definition: Definition) -> "Call":
        argument, exponent, operation, _ = definition
        letters = letters_of(argument)
        for symbol in sorted(s for s in letters if kind_of(s) not in _REAL_KINDS):
            raise InputError(
                "a divisor or a function's argument takes only real variables, "
                f"but {name_of(symbol)} is of kind {describe_kind(kind_of(symbol))}"
            )
        terms = sorted((word, str(value)) for word, value in argument.items())
        digest = blake2b(repr((terms, str(exponent), int(operation))).encode(), digest_size=16)
        call = super().__new__(cls, symbol_of(digest.hexdigest(), CALL))
        call.definition = definition
        call.depth = 1 + max((inner.depth for inner in letters if isinstance(inner, Call)), default=0)
        return call

    def __reduce__(self) -> tuple[Any, ...]:
        return Call, (self.definition,)


class Calls(Functions):
    """`Functions` of expansions over symbols. As elsewhere in Python, an irrational constant is a float."""

    def __init__(self) -> None:
        super().__init__(0, rounds=True)
        self.arithmetic = Arithmetic(reduced)
        self.made: set[Call] = set()
        """The symbols of the functions that were applied."""

    def letter_of(self, definition: Definition) -> Call:
        self.made.add(call := Call(definition))
        return call

    def divides(self, letter: Any) -> bool:
        return isinstance(letter, Call) and letter.definition.exponent < 0


def calls_in(symbols: Iterable[str]) -> list[Call]:
    """The functions among these symbols and inside them, each after those in its argument."""
    found = {symbol for symbol in symbols if isinstance(symbol, Call)}
    waiting = list(found)
    while waiting:
        inner = {s for s in letters_of(waiting.pop().definition.argument) if isinstance(s, Call)} - found
        found |= inner
        waiting += inner
    return sorted(found, key=lambda call: (call.depth, call))


def variables_in(symbols: Iterable[str]) -> set[str]:
    """These symbols, with the variables inside each function or average in its place."""
    found = {inner for s in symbols for inner in (word_inside(s) if is_average(s) else (s,))}
    calls = calls_in(found)
    return found.union(*(letters_of(call.definition.argument) for call in calls)).difference(calls)
