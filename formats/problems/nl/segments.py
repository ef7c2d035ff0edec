"""The segments that follow an .nl file's header. All are read before anything is multiplied out."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction

from relaxgen.errors import InputError
from relaxgen.formats.problems.nl.expressions import Node, read_expression
from relaxgen.formats.problems.nl.header import Header
from relaxgen.formats.problems.nl.records import Records, cut_short
from relaxgen.formats.problems.rows_and_bounds import Side
from relaxgen.formats.text.numerals import quoted
from relaxgen.support.deadline import check_time

_SOS_SUFFIXES = ("sosno", "ref", "sos", "sosref")
"""Nothing else in a file reveals that it has special ordered sets."""
_REAL_SUFFIX = 4
"""The bit of a suffix's kind that says that its values are not whole numbers."""


@dataclass
class Body:
    """A constraint's body, the objective or a defined variable: an expression plus linear terms."""

    nodes: list[Node] | None = None
    linear: list[tuple[int, int | Fraction]] | None = None
    position: int = -1


@dataclass
class Segments:
    """What the file states. The rows are its constraints, and then its objective."""

    header: Header
    row_names: list[str] | None
    rows: dict[int, Body] = field(default_factory=dict)
    defined: dict[int, Body] = field(default_factory=dict)
    """In the file's order, in which each comes before its first use."""
    ranges: list[tuple[Side, Side]] = field(default_factory=list)
    bounds: list[tuple[Side, Side]] = field(default_factory=list)
    start: dict[int, float] = field(default_factory=dict)
    maximize: bool = False

    def row_name(self, row: int) -> str:
        return self.row_names[row] if self.row_names else f"c{row}"

    @contextmanager
    def inside(self, row: int) -> Iterator[None]:
        """Name the row in an error. Pyomo and AMPL delete the file, so its line would tell little."""
        try:
            yield
        except InputError as error:
            label = (
                "the objective"
                if row == self.header.constraints
                else f"constraint {quoted(self.row_name(row))}"
            )
            raise type(error)(f"in {label}: {error.cause}", error.place) from None


def read_segments(records: Records, header: Header, row_names: list[str] | None) -> Segments:
    found = Segments(header, row_names)
    while records.advance():
        check_time()
        _read_segment(records, found)
    rows = header.constraints + header.objectives
    for row in range(rows):
        if row not in found.rows or found.rows[row].nodes is None:
            raise cut_short(f"it has no segment {f'C{row}' if row < header.constraints else 'O0'}")
    if len(found.ranges) != header.constraints:
        raise cut_short("it has no segment r, with the constraints' sides")
    if len(found.bounds) != header.variables:
        raise cut_short("it has no segment b, with the variables' bounds")
    if (terms := sum(len(body.linear or ()) for body in found.rows.values())) < header.linear_terms:
        raise cut_short(f"its segments J and G have {terms:,} of {header.linear_terms:,} terms")
    return found


def _read_segment(records: Records, found: Segments) -> None:
    header, letter = found.header, records.letter()
    variables = header.variables + header.defined_variables
    if letter in "COJG":
        if letter in "CJ":
            row = records.index(header.constraints, "constraint")
        else:
            row = header.constraints + records.index(header.objectives, "objective")
        body = found.rows.setdefault(row, Body())
        _refuse_repeat(body.linear if letter in "JG" else body.nodes)
        if letter in "JG":
            body.linear = _linear(records, records.count(), header.variables)
            return
        if letter == "O":
            found.maximize = records.integer() != 0
        body.position = records.position
        with found.inside(row):
            body.nodes = read_expression(records, variables)
    elif letter == "V":
        number, position = records.index(variables, "variable"), records.position
        count, _ = records.count(), records.integer()
        if number < header.variables:
            raise InputError(f"defined variables are numbered from {header.variables}")
        _refuse_repeat(found.defined.get(number))
        linear = _linear(records, count, variables)
        found.defined[number] = Body(read_expression(records, variables), linear, position)
    elif letter == "r":
        _refuse_repeat(found.ranges or None)
        found.ranges = [_range(records) for _ in _each(records, header.constraints)]
    elif letter == "b":
        _refuse_repeat(found.bounds or None)
        found.bounds = [_range(records) for _ in _each(records, header.variables)]
    elif letter == "x":
        for _ in _each(records, records.count()):
            variable, value = records.index(header.variables, "variable"), float(records.real())
            found.start[variable] = value if math.isfinite(value) else math.nan
    else:
        _skip_segment(records, letter)


def _skip_segment(records: Records, letter: str) -> None:
    """Those that change nothing: starting multipliers, the Jacobian's column sizes, and most suffixes."""
    if letter in "kK":
        for _ in _each(records, records.count()):
            records.integer()
    elif letter == "d":
        for _ in _each(records, records.count()):
            records.integer(), records.real()
    elif letter == "S":
        kind, count, name = records.integer(), records.count(), records.word()
        if name in _SOS_SUFFIXES and count:
            raise InputError(f"SOS constraints, which the suffix {name} states, are not supported")
        for _ in _each(records, count):
            records.integer(), records.real() if kind & _REAL_SUFFIX else records.integer()
    elif letter in "FL":
        raise InputError(
            f"{'imported functions' if letter == 'F' else 'logical constraints'} are not supported"
        )
    else:
        raise InputError(f"expected the start of a segment, not {quoted(letter)}")


def _refuse_repeat(earlier: object) -> None:
    if earlier is not None:
        raise InputError("this segment stands twice")


def _each(records: Records, count: int) -> Iterator[None]:
    """Go through the next records."""
    for _ in range(count):
        records.start()
        yield


def _linear(records: Records, count: int, variables: int) -> list[tuple[int, int | Fraction]]:
    return [(records.index(variables, "variable"), records.finite()) for _ in _each(records, count)]


def _range(records: Records) -> tuple[Side, Side]:
    """The codes are 0 for two sides, 1 for an upper one, 2 for a lower one, 3 for none and 4 for a value."""
    code = records.letter()
    if code == "5":
        raise InputError("complementarity constraints are not supported")
    if code not in "01234":
        raise InputError(f"expected a kind of range, from 0 to 4, not {quoted(code)}")
    low = records.real() if code in "024" else -math.inf
    high = records.real() if code in "01" else low if code == "4" else math.inf
    if not (low < math.inf and high > -math.inf):
        raise InputError("this range is infinite on the wrong side, or is no number")
    return low, high
