"""The reader of .nl files, in text or binary form."""

import re
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from relaxgen.algebra.expansion import Expansion, add_into
from relaxgen.algebra.model import Model
from relaxgen.algebra.terms import Terms
from relaxgen.errors import placing
from relaxgen.formats.problems.nl.expressions import Expander
from relaxgen.formats.problems.nl.header import LINES, Header, read_header, read_names
from relaxgen.formats.problems.nl.records import BinaryRecords, Records, TextRecords
from relaxgen.formats.problems.nl.segments import Body, Segments, read_segments
from relaxgen.formats.problems.registry import companions
from relaxgen.formats.problems.rows_and_bounds import Columns, Constraints
from relaxgen.formats.text.source import Source, read_bytes, source_of
from relaxgen.lifting.lifted_model import lift

_BINARY_HEADER = re.compile(rb"(?=b[\d\s])(?:[^\n]*+\n?){%d}" % LINES)


def read(path: Path) -> Model:
    return _model(*open_records(path))


def parse(source: Source) -> Model:
    return _model(*_with_header(source))


def open_records(path: Path) -> tuple[Header, Records]:
    """A file's header, and a cursor on what follows it."""
    data = read_bytes(path)
    if not (top := _BINARY_HEADER.match(data)):
        return _with_header(source_of(path, data))
    header, _ = _with_header(source_of(path, top[0]))
    return header, BinaryRecords(str(path), data, top.end(), header.is_big_endian)


def constraint_names(path: Path, header: Header) -> list[str]:
    """The names that a model from this file has for its constraints, in the file's order."""
    segments = Segments(header, _row_names(path, header))
    return [segments.row_name(row) for row in range(header.constraints)]


def _row_names(path: Path, header: Header) -> list[str] | None:
    return read_names(companions(path, "nl")[".row"], header.constraints + header.objectives)


def _with_header(source: Source) -> tuple[Header, Records]:
    records = TextRecords(source)
    with _placed(records):
        return read_header(records), records


def _placed(records: Records) -> AbstractContextManager[None]:
    return placing(lambda: records.place(records.position))


def _model(header: Header, records: Records) -> Model:
    path, count = Path(records.name), header.constraints
    row_names = _row_names(path, header)
    with _placed(records):
        segments = read_segments(records, header, row_names)

    expander = Expander(header.variables, records.place)
    for number, body in segments.defined.items():
        expander.defined[number] = _expanded(body, expander, records)
    rows, bodies = [segments.rows[row] for row in range(count + header.objectives)], []
    for row, body in enumerate(rows):
        with segments.inside(row):
            bodies.append(_expanded(body, expander, records))

    lower, upper = np.array(segments.ranges, object).reshape(-1, 2).T
    names, positions = list(map(segments.row_name, range(count))), [body.position for body in rows]
    constraints = Constraints.between(Terms.of(bodies[:count]), lower, upper, names, positions[:count])
    objective, at = (bodies[count], positions[count]) if header.objectives else ({}, -1)
    columns = _columns(segments, read_names(companions(path, "nl")[".col"], header.variables))
    model = columns.model(Terms.of([objective]), [constraints], segments.maximize, records.place, at)
    return lift(model, expander.functions.definitions)


def _expanded(body: Body, expander: Expander, records: Records) -> Expansion:
    total = expander.expand(body.nodes or [])
    with placing(lambda: records.place(body.position)):
        for variable, coefficient in body.linear or ():
            if coefficient:
                add_into(total, expander.variable(variable), coefficient)
    return total


def _columns(segments: Segments, names: list[str] | None) -> Columns:
    header = segments.header
    columns = Columns(names or [f"v{k}" for k in range(header.variables)], np.full(header.variables, -1))
    columns.lower[:], columns.upper[:] = np.array(segments.bounds, object).reshape(-1, 2).T
    for part in header.integers:
        columns.integer[part] = True
    columns.make_binary(np.arange(header.variables)[header.binaries])
    columns.start[list(segments.start)] = list(segments.start.values())
    return columns
