"""The values of MATLAB expressions, by recursive descent. Tables of plain numbers are read in bulk."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from relaxgen.errors import InputError, placing
from relaxgen.formats.problems.matpower import arrays
from relaxgen.formats.problems.matpower.arrays import Matrix, Subscript
from relaxgen.formats.text.numerals import quoted
from relaxgen.formats.text.source import Source
from relaxgen.support.arrays import Ints
from relaxgen.support.limits import check_limit

NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+")
ROW = re.compile(r"[^\s;][^;\n]*+")
TIGHT_COMMA = re.compile(r"\d,\d")
DECIMAL_COMMA = "this looks like a decimal comma; write numbers with a decimal point"
ADVICE = "load the case in MATPOWER and write it out with savecase"

_NUMERAL = r"(?:[0-9]++(?:\.(?![*/^'])[0-9]*+)?+|\.[0-9]++)(?:[eEdD][-+]?+[0-9]++)?+"
_PLAIN = r"[-+]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][-+]?+[0-9]++)?+|Inf|inf|NaN|nan)"
_PLAIN_ROWS = re.compile(rf"[\s;]*+(?:{_PLAIN}(?:[ \t]*+,[\s;]*+|[\s;]++|(?=\])))*+(?=\])")
_PLAIN_ROW = re.compile(rf"(?:{_PLAIN}(?:[ \t]*+,[ \t]*+|[ \t]++|(?=[;\n\]])))++(?=[;\n\]])")
_NUMBER = re.compile(rf"{_NUMERAL}(?!\w|\.\d)")
_BARE_SPACE = re.compile(r"\d[ \t]++[-+\d]")
_BLANKS = re.compile(r"[ \t]*+")
_ROW_GAP = re.compile(r"[\s;]*+")
_OPERATOR = re.compile(r"\.?[*/^]|[<>=~]=|[-+<>:]|&(?!&)|\|(?!\|)")
_TRANSPOSE = re.compile(r"\.?'")
_PREFIXES = re.compile(r"(?:[-+~][ \t]*+)*+")
_BARE_COLON = re.compile(r"[ \t]*+:[ \t]*+(?=[,)])")
_ASSIGNMENT = re.compile(rf"{NAME.pattern}[ \t]*+=(?!=)")
_BRACKET_OR_COMMA = re.compile(r"[][(),]")
_WORD = re.compile(r"[\w.]++|.")
_LEVELS = ("|", "&", "< <= > >= == ~=", ":", "+ -", "* / .* ./", "^ .^")
"""The binary operators, from the loosest to the tightest. All of them group from the left."""
_PRECEDENCE = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_SPARSEST_TABLE = 100
"""Entries per character. Padding rows of very different lengths to more would only exhaust memory."""


class Evaluator:
    """Reads expressions in `code`, a source's text without comments, from the offset `at` on.

    `lookup` gives a variable's value, or None if there is no such variable.
    """

    def __init__(self, source: Source, code: str, lookup: Callable[[str], Matrix | None]) -> None:
        self.source, self.code, self.at = source, code, 0
        self._lookup = lookup
        self._brackets: list[str] = []
        self._ends: list[int] = []
        """What `end` stands for in each subscript that is being read."""

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Step over the pattern, if it stands here."""
        if match := pattern.match(self.code, self.at):
            self.at = match.end()
        return match

    def sees(self, *starts: str) -> bool:
        return self.code.startswith(starts, self.at)

    def blaming(self, offset: int) -> AbstractContextManager[None]:
        """Give this place to errors that have none."""
        return placing(lambda: self.source.place(offset))

    def expression(self, loosest: int = 0) -> Matrix:
        """The value of everything that operators of this level, or tighter ones, join."""
        value = self._prefixed(lambda: self._binary(self._operand(), _PRECEDENCE["^"]))
        return self._binary(value, loosest)

    def table(self) -> tuple[Matrix, Ints]:
        """From `[` to `]`: (rows, columns) the entries, padded with NaN, and (rows,) each row's length."""
        opening = self.at
        with self._inside():
            plain = self.take(_PLAIN_ROWS)
            rows = self._plain_rows(plain) if plain else self._computed_rows(opening)
            self.at += 1
            lengths = np.array([len(row) for row in rows], np.int64)
            width = int(lengths.max(initial=0))
            if len(rows) * width > _SPARSEST_TABLE * max(self.at - opening, lengths.sum()):
                raise InputError("the rows of this table differ too much in length")
        logical = rows and all(isinstance(entry, bool) for row in rows for entry in row)
        table = np.full((len(rows), width), np.nan, bool if logical else float)
        table[np.arange(width) < lengths[:, None]] = [entry for row in rows for entry in row]
        return table, lengths

    def subscripts(self, matrix: Matrix | None) -> list[Subscript]:
        """From `(` to `)`: the subscripts of a matrix, or without one the arguments of a function."""
        found: list[Subscript] = []
        with self._inside():
            while True:
                if matrix is not None:
                    alone = not found and self._is_last_argument()
                    self._ends.append(matrix.size if alone else matrix.shape[min(len(found), 1)])
                found.append(None if self.take(_BARE_COLON) else self.expression())
                if matrix is not None:
                    self._ends.pop()
                if self._expect(",", ")") == ")":
                    return found

    def unexpected(self, expected: str) -> InputError:
        word = _WORD.match(self.code, self.at)
        found = quoted(self.source.text[self.at : word.end()]) if word else "the end of the line"
        return self.source.error(self.at, f"expected {expected}, not {found}; if this is MATLAB, {ADVICE}")

    def _binary(self, value: Matrix, loosest: int) -> Matrix:
        while (operator := self._next_operator()) and (level := _PRECEDENCE[operator[0]]) >= loosest:
            self.at = operator.end()
            with self.blaming(operator.start()):
                if operator[0] == ":":
                    parts = [value, self.expression(level + 1)]
                    while (colon := self._next_operator()) and colon[0] == ":":
                        self.at = colon.end()
                        parts.append(self.expression(level + 1))
                    value = arrays.whole_range(parts)
                elif level == _PRECEDENCE["^"]:
                    value = arrays.operate(operator[0], value, self._prefixed(self._primary))
                    value = self._transposed(value)
                else:
                    value = arrays.operate(operator[0], value, self.expression(level + 1))
        return value

    def _next_operator(self) -> re.Match[str] | None:
        start = self._after_blanks()
        operator = _OPERATOR.match(self.code, start)
        if operator and operator[0] in "+-" and self._blanks_separate and start > self.at:
            # In a table, `a -b` is two entries, while `a - b` and `a-b` are one.
            return operator if self.code.startswith((" ", "\t"), operator.end()) else None
        return operator

    def _prefixed(self, operand: Callable[[], Matrix]) -> Matrix:
        self.take(_BLANKS)
        start, prefixes = self.at, self.take(_PREFIXES)
        value = operand()
        with self.blaming(start):
            for prefix in reversed("".join(prefixes[0].split()) if prefixes else ""):
                value = ~arrays.truth(value) if prefix == "~" else value * (-1.0 if prefix == "-" else 1.0)
        return value

    def _operand(self) -> Matrix:
        return self._transposed(self._primary())

    def _transposed(self, value: Matrix) -> Matrix:
        while self.take(_TRANSPOSE):
            value = value.T
        return value

    def _primary(self) -> Matrix:
        start = self.at
        if number := self.take(_NUMBER):
            return np.array([[float(number[0].lower().replace("d", "e"))]])
        if name := self.take(NAME):
            with self.blaming(start):
                return self._named(name[0])
        if self.sees("["):
            table, lengths = self.table()
            if (lengths != table.shape[1]).any():
                raise self.source.error(start, "the rows of this table differ in length")
            return table
        if not self.sees("("):
            raise self.unexpected("a number")
        with self._inside():
            value = self.expression()
            self._expect(")")
        return value

    def _named(self, name: str) -> Matrix:
        if name == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if not self._blanks_separate and self.code.startswith("(", self._after_blanks()):
            self.take(_BLANKS)
        if (value := self._lookup(name)) is not None:
            return arrays.select(value, self.subscripts(value)) if self.sees("(") else value
        if name in arrays.FUNCTION_NAMES and self.sees("("):
            return arrays.call(name, self.subscripts(None))
        if name in arrays.CONSTANTS and not self.sees("("):
            return np.array([[arrays.CONSTANTS[name]]])
        raise InputError(f"{quoted(name)} is no variable, and no function that can be run here; {ADVICE}")

    def _plain_rows(self, plain: re.Match[str]) -> list[list[float]]:
        body = plain[0]
        for row in ROW.finditer(body) if "," in body else ():
            self._refuse_decimal_comma(plain.start() + row.start(), row[0])
        rows = ROW.findall(body.lower().replace(",", " ").replace("d", "e"))
        return [list(map(float, row.split())) for row in rows]

    def _computed_rows(self, opening: int) -> list[list[float]]:
        rows: list[list[float]] = []
        while self.take(_ROW_GAP) and not self.sees("]"):
            if plain := self.take(_PLAIN_ROW):
                rows += self._plain_rows(plain)
                continue
            start, line = self.at, ROW.match(self.code, self.at)
            if not line or _ASSIGNMENT.match(line[0]):
                raise self.source.error(opening, "this bracket is not closed")
            parts = []
            while not self.sees(";", "\n", "]") and self.at < len(self.code):
                parts.append(self.expression())
                spaced = self._after_blanks() > self.at
                self.take(_BLANKS)
                if self.sees(","):
                    self.at += 1
                    self.take(_BLANKS)
                elif not (spaced or self.sees(";", "\n", "]")):
                    raise self.unexpected("a space or a comma")
            self._refuse_decimal_comma(start, self.code[start : self.at].partition("(")[0])
            with self.blaming(start):
                rows += arrays.side_by_side(parts).tolist()
                check_limit("terms", len(rows) * len(rows[-1]) if rows else 0, "this table has {} entries")
        return rows

    def _refuse_decimal_comma(self, offset: int, row: str) -> None:
        """A row that is split at blanks has no reason to put a comma between two digits."""
        if (comma := TIGHT_COMMA.search(row)) and _BARE_SPACE.search(row):
            raise self.source.error(offset + comma.start() + 1, DECIMAL_COMMA)

    @contextmanager
    def _inside(self) -> Iterator[None]:
        """Step over an opening bracket, and blame it for errors that have no other place."""
        self._brackets.append(self.code[self.at])
        with self.blaming(self.at):
            check_limit("nesting", len(self._brackets), "brackets nest {} deep")
            self.at += 1
            yield
        self._brackets.pop()

    @property
    def _blanks_separate(self) -> bool:
        return self._brackets[-1:] == ["["]

    def _after_blanks(self) -> int:
        blanks = _BLANKS.match(self.code, self.at)
        return blanks.end() if blanks else self.at

    def _expect(self, *marks: str) -> str:
        self.take(_BLANKS)
        if not self.sees(*marks):
            raise self.unexpected(" or ".join(map(quoted, marks)))
        self.at += 1
        return self.code[self.at - 1]

    def _is_last_argument(self) -> bool:
        """Whether a closing bracket comes before the next comma at this depth."""
        depth = 0
        for mark in _BRACKET_OR_COMMA.finditer(self.code, self.at):
            if not depth and mark[0] in ",)]":
                return mark[0] != ","
            depth += (mark[0] in "([") - (mark[0] in ")]")
        return True
