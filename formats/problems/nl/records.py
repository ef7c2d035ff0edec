"""The two forms of an .nl file, behind one way to read their fields.

After a header of ten lines of text come records, each with a few fields. In the text form a record is a
line. In the binary form the same fields follow one another with nothing between them.
"""

import functools
import math
import struct
from abc import ABC, abstractmethod
from fractions import Fraction

from relaxgen.algebra.exact import shortest_decimal
from relaxgen.errors import InputError, Place
from relaxgen.formats.problems.rows_and_bounds import Side
from relaxgen.formats.text.numerals import coefficient, quoted
from relaxgen.formats.text.source import Source

_LONGEST_INTEGER = 18
_NOT_FINITE = {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "nan")}


def cut_short(what: str) -> InputError:
    return InputError(f"the file is cut short: {what}")


class Records(ABC):
    """A cursor. Its errors have no place: `place(position)` is where it stands."""

    name: str
    position: int

    @abstractmethod
    def place(self, position: int) -> Place: ...

    @abstractmethod
    def advance(self) -> bool:
        """Go to the next record, and say whether there is one."""

    @abstractmethod
    def letter(self) -> str:
        """The character that a record starts with."""

    @abstractmethod
    def integer(self, is_short: bool = False) -> int: ...

    @abstractmethod
    def real(self) -> Side:
        """An exact number, or a float that is not finite."""

    @abstractmethod
    def word(self) -> str: ...

    def start(self) -> None:
        """Go to the next record, which must be there."""
        if not self.advance():
            raise cut_short("it ends inside a segment")

    def index(self, count: int, what: str) -> int:
        """The number of one of `count` things."""
        if not 0 <= (number := self.integer()) < count:
            raise InputError(f"there is no {what} {number}; the header counts {count:,}, numbered from 0")
        return number

    def count(self) -> int:
        if (number := self.integer()) < 0:
            raise InputError(f"expected a count, not {number}")
        return number

    def finite(self) -> int | Fraction:
        if isinstance(number := self.real(), float):
            raise InputError(f"a coefficient must be finite, not {number}")
        return number


class TextRecords(Records):
    """A position is the number of a line, from 0."""

    def __init__(self, source: Source) -> None:
        self.name, self.position = source.name, -1
        self._lines = source.text.split("\n")
        self._fields: list[str] = []
        """What is left of the record, in reverse."""
        self._number = functools.lru_cache(1 << 16)(coefficient)

    def place(self, position: int) -> Place:
        return Place(self.name, position + 1, 0, self._lines[position]) if position >= 0 else Place(self.name)

    def advance(self) -> bool:
        if self._fields:
            raise InputError(f"expected the end of the line, not {quoted(self._fields[-1])}")
        for position in range(self.position + 1, len(self._lines)):
            line = self._lines[position]
            if fields := line.partition("#")[0].split():
                self.position, self._fields = position, fields[::-1]
                if position == len(self._lines) - 1 and "#" not in line and not line[-1].isspace():
                    raise cut_short("its last line has no line end; if it is whole, add one")
                return True
        return False

    def remaining(self) -> int:
        """How many fields are left in this record."""
        return len(self._fields)

    def word(self) -> str:
        if not self._fields:
            raise InputError("this line lacks a field")
        return self._fields.pop()

    def letter(self) -> str:
        word = self.word()
        if len(word) > 1:
            self._fields.append(word[1:])
        return word[0]

    def integer(self, is_short: bool = False) -> int:
        word = self.word()
        if len(word) > _LONGEST_INTEGER or not word.removeprefix("-").isdecimal():
            raise InputError(f"expected a whole number, not {quoted(word)}")
        return int(word)

    def real(self) -> Side:
        word = self.word()
        return float(word) if word.lower() in _NOT_FINITE else self._number(word)


class BinaryRecords(Records):
    """A position is the offset of a byte."""

    def __init__(self, name: str, data: bytes, start: int, is_big_endian: bool) -> None:
        self.name, self.position = name, start
        self._data, self._offset = data, start
        order = ">" if is_big_endian else "<"
        self._short, self._int, self._double = (struct.Struct(order + code) for code in "hid")
        self._number = functools.lru_cache(1 << 16)(shortest_decimal)

    def place(self, position: int) -> Place:
        return Place(f"{self.name}, byte {position:,}" if position >= 0 else self.name)

    def advance(self) -> bool:
        self.position = self._offset
        return self._offset < len(self._data)

    def word(self) -> str:
        return self._take(self.count()).decode(errors="replace")

    def letter(self) -> str:
        return chr(self._take(1)[0])

    def integer(self, is_short: bool = False) -> int:
        form = self._short if is_short else self._int
        return int(form.unpack(self._take(form.size))[0])

    def real(self) -> Side:
        value: float = self._double.unpack(self._take(self._double.size))[0]
        return self._number(value) if math.isfinite(value) else value

    def _take(self, size: int) -> bytes:
        self._offset += size
        if self._offset > len(self._data):
            raise cut_short("it ends inside a segment")
        return self._data[self._offset - size : self._offset]
