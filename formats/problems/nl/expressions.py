"""The expressions of an .nl file, which are in prefix form: read as lists of nodes, then multiplied out."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, TypeAlias

from relaxgen.algebra.expansion import Expansion, add_into, scaled
from relaxgen.errors import InputError, Place
from relaxgen.formats.problems.nl.records import Records
from relaxgen.formats.text.numerals import quoted
from relaxgen.lifting.functions import Functions
from relaxgen.support.limits import check_limit, limit


class Code(IntEnum):
    """AMPL's numbers for operators, and two of our own for the leaves."""

    NUMBER = -2
    VARIABLE = -1
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    POWER = 5
    NEGATE = 16
    SUM = 54


_FUNCTIONS = {15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log"}
_FUNCTIONS |= {44: "exp", 45: "cosh", 46: "cos"}
_OPERANDS: dict[int, int] = dict.fromkeys((Code.NEGATE, *_FUNCTIONS), 1)
_OPERANDS.update(dict.fromkeys((Code.ADD, Code.SUBTRACT, Code.MULTIPLY, Code.DIVIDE, Code.POWER), 2))
_SUMS = (Code.ADD, Code.SUBTRACT, Code.SUM)
_REFUSED = {4: "mod", 6: "less", 11: "min", 12: "max", 13: "floor", 14: "ceil", 47: "atanh", 48: "atan2"}
_REFUSED |= {49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 55: "div", 56: "precision"}
_REFUSED |= {
    57: "round",
    58: "trunc",
    59: "count",
    60: "numberof",
    64: "a piecewise linear term",
    74: "alldiff",
}
_REFUSED |= dict.fromkeys((35, 65, 72), "if-then-else")
_REFUSED |= dict.fromkeys((20, 21, 22, 23, 24, 28, 29, 30, 34, 70, 71, 73), "a logical condition")

Node: TypeAlias = tuple[int, Any, int]
"""A code; the number, the variable or the count of operands; and the position in the file."""


def read_expression(records: Records, variables: int) -> list[Node]:
    """The nodes of the next expression, over so many plain and defined variables."""
    nodes: list[Node] = []
    deepest = limit("nesting")
    # For each open operator: its code, the operands still to come, and its depth.
    waiting = [[Code.NEGATE, 1, 0]]
    while waiting:
        above, left, depth = waiting[-1]
        if left == 1:
            waiting.pop()
        else:
            waiting[-1][1] -= 1
        records.start()
        letter = records.letter()
        if letter == "v":
            nodes.append((Code.VARIABLE, records.index(variables, "variable"), records.position))
        elif letter in "nsl":
            number = records.finite() if letter == "n" else records.integer(is_short=letter == "s")
            nodes.append((Code.NUMBER, number, records.position))
        elif letter == "o":
            code, position = records.integer(), records.position
            operands = _operands(code, records)
            nodes.append((code, operands, position))
            # Some programs write a long sum as a chain. It would need no brackets, unless it is subtracted.
            depth += not (code in _SUMS and above in _SUMS and (above, left) != (Code.SUBTRACT, 1))
            if depth > deepest:
                check_limit("nesting", depth, "this expression is nested at least {} deep")
            if operands:
                waiting.append([code, operands, depth])
        else:
            raise InputError(f"expected an operator, a variable or a number, not {quoted(letter)}")
    return nodes


def _operands(code: int, records: Records) -> int:
    if code == Code.SUM:
        records.start()
        return records.count()
    if code not in _OPERANDS:
        known = ", ".join(sorted(_FUNCTIONS.values()))
        raise InputError(
            f"{_REFUSED.get(code, f'operator {code}')} is not supported; the functions are {known}"
        )
    return _OPERANDS[code]


class Expander:
    """Multiplies expressions out. Variable k is letter k + 1, and functions get the letters after those."""

    def __init__(self, variables: int, place: Callable[[int], Place]) -> None:
        self.functions = Functions(variables + 1, rounds=True)
        self.defined: dict[int, Expansion] = {}
        """The defined variables so far, by number."""
        self._variables, self._place = variables, place
        self._copied = 0
        products = self.functions.multiply, self.functions.divide, self.functions.power
        self._products = dict(zip(map(int, (Code.MULTIPLY, Code.DIVIDE, Code.POWER)), products, strict=True))

    def expand(self, nodes: list[Node]) -> Expansion:
        """In reverse, each operator finds its operands on a stack, the first on top."""
        stack: list[Expansion] = []
        position = -1
        try:
            for code, value, position in reversed(nodes):  # noqa: B007
                if code == Code.NUMBER:
                    stack.append({(): value} if value else {})
                elif code == Code.VARIABLE:
                    stack.append(self.variable(value))
                else:
                    stack.append(self._operate(code, [stack.pop() for _ in range(value)]))
        except InputError as error:
            raise error.at(self._place(position)) from None
        return stack[0]

    def variable(self, number: int) -> Expansion:
        """A new expansion, which the caller may change."""
        if number < self._variables:
            return {(number + 1,): 1}
        if number not in self.defined:
            raise InputError(f"the defined variable {number} is used before its segment V{number}")
        self._copied += len(self.defined[number])
        check_limit("terms", self._copied, "the defined variables expand to at least {} terms")
        return dict(self.defined[number])

    def _operate(self, code: int, operands: list[Expansion]) -> Expansion:
        if code in self._products:
            return self._products[code](*operands)
        if code in _FUNCTIONS:
            return self.functions.apply(_FUNCTIONS[code], operands[0])
        if code in (Code.SUBTRACT, Code.NEGATE):
            operands[-1] = scaled(operands[-1], -1)
        # Adding into the longest keeps a chain of sums linear in time.
        total = max(operands, key=len, default={})
        for operand in operands:
            if operand is not total:
                add_into(total, operand)
        return total
