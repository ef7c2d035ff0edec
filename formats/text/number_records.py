"""Files that hold one record of numbers on each line, as QPLIB files and edge lists do."""

import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import islice

import numpy as np

from relaxgen.algebra.numbers import Numbers
from relaxgen.errors import InputError, Place, placing
from relaxgen.formats.text.numerals import NUMERAL, SIGNED, coefficient, lazy_numbers, quoted, why_no_number
from relaxgen.formats.text.source import Source
from relaxgen.support.arrays import Ints
from relaxgen.support.wording import counted

_LINE = re.compile(r"^[ \t]*+[^#%!\s].*", re.MULTILINE)
_FIELD = re.compile(r"\S+")
_INDICES = re.compile(r"(?:\+?[0-9]{1,15}+\n)*+")
_NUMBERS = re.compile(rf"(?:[-+]?{NUMERAL}\n)*+")
_COMMENT = re.compile("[#!%].*")
_FORTRAN = str.maketrans("dD", "ee")


def line_place(source: Source, record: int, field: int = 0) -> Place:
    """Where a field of a record stands. Blank lines and comments are no records."""
    line = next(islice(_LINE.finditer(source.text), record, None), None)
    if line is None:
        return source.place(len(source.text))
    starts = [match.start() for match in islice(_FIELD.finditer(line[0]), field + 1)]
    return source.place(line.start() + starts[-1])


class Records:
    """Hands out a file's records in order. Text after a record's fields is a comment."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.lines: list[str] = _LINE.findall(source.text)
        self.next = 0

    @property
    def left(self) -> int:
        return len(self.lines) - self.next

    def error(self, record: int, field: int, cause: str) -> InputError:
        return InputError(cause, line_place(self.source, record, field))

    def at(self, record: int, field: int = 0) -> AbstractContextManager[None]:
        """Give a place to errors that have none."""
        return placing(lambda: line_place(self.source, record, field))

    def table(self, count: int, width: int, what: str, named: bool = False) -> "Table":
        """The next `count` records of `width` fields. A `named` one's last field may be any word."""
        first, self.next = self.next, self.next + count
        if self.left < 0:
            found = f" after {len(self.lines) - first:,} of {count:,} lines" if count > 1 else ""
            raise self.error(len(self.lines), 0, f"the file ends{found} where it should hold {what}")
        fields = []
        for record in range(first, self.next):
            row = self.lines[record].split(None, width + 1)
            if len(row) != width or not (named or row[-1][-1].isdigit()):
                row = row if named else _COMMENT.sub("", self.lines[record]).split(None, width + 1)
                if len(row) < width or (len(row) > width and SIGNED.fullmatch(row[width])):
                    cause = f"expected {counted(width, 'field')} on this line, for {what}"
                    raise self.error(record, width, cause)
            fields += row[:width]
        return Table(self, first, [fields[field::width] for field in range(width)])

    def word(self, what: str) -> str:
        return self.table(1, 1, what).columns[0][0]

    def count(self, what: str) -> int:
        return int(self.table(1, 1, what).indices(0, what, least=0)[0])

    def finish(self, cause: str) -> None:
        if self.left:
            raise self.error(self.next, 0, cause)


class Table:
    """Consecutive records, as columns of text."""

    def __init__(self, records: Records, first: int, columns: Sequence[list[str]]) -> None:
        self.records, self.first, self.columns = records, first, columns

    def indices(self, field: int, what: str, most: int | None = None, least: int = 1) -> Ints:
        """A column of whole numbers from `least` to `most`."""
        column = self.columns[field]
        if (row := _first_mismatch(_INDICES, column)) is not None:
            cause = f"expected a whole number of up to 15 digits for {what}, not {quoted(column[row])}"
            if column[row].isdecimal():
                cause = f"{what} is past every limit"
            raise self.records.error(self.first + row, field, cause)
        values = np.fromiter(map(int, column), np.int64, len(column))
        for row in np.flatnonzero((values < least) | (most is not None and values > most))[:1]:
            cause = f"{what} must be from {least} to {most}, not {values[row]}"
            raise self.records.error(self.first + row, field, cause)
        return values

    def numerals(self, field: int) -> list[str]:
        """A column of numbers, as text."""
        column = self.columns[field]
        if _first_mismatch(_NUMBERS, column) is not None:
            column = [numeral.translate(_FORTRAN) for numeral in column]
        if (row := _first_mismatch(_NUMBERS, column)) is not None:
            raise self.records.error(self.first + row, field, why_no_number(self.columns[field][row]))
        return column

    def numbers(self, field: int) -> Numbers:
        """A column of coefficients."""
        numerals = self.numerals(field)
        numbers = lazy_numbers(numerals)
        sizes, lengths = np.abs(numbers.values), np.fromiter(map(len, numerals), np.int64, len(numerals))
        for row in np.flatnonzero(np.isinf(sizes) | ((sizes == 0) & (lengths > 3)) | (lengths > 40)).tolist():
            with self.records.at(self.first + row, field):
                coefficient(numerals[row])
        return numbers


def _first_mismatch(pattern: re.Pattern[str], column: list[str]) -> int | None:
    """The first entry that breaks a pattern for any number of lines."""
    text = "\n".join([*column, ""])
    match = pattern.match(text)
    assert match is not None
    return None if match.end() == len(text) else text.count("\n", 0, match.end())
