"""The output file of the SDPA program. Its primal is the moment side."""

import re

import numpy as np

from relaxgen.errors import InputError, Place
from relaxgen.formats.sdp.sdpa import Layout
from relaxgen.formats.solutions.answer import Answer, check_count, foreign, parse_numbers, truncated
from relaxgen.formats.text.source import Source
from relaxgen.sdp.program import SDP, triangle_positions
from relaxgen.support.arrays import Floats, offsets

MARK = re.compile(r"^ *(?:SDPA.* start at|phase\.value *=|xVec *=)", re.MULTILINE)

_PHASE = re.compile(r"phase\.value *= *(\w+)")
_ROW = re.compile(r"\{([^{}]*)\}")
_WORDS = re.compile(r"^ *(?!nan|inf|NOPRINT)[A-Za-z]", re.MULTILINE)


def read_sdpa_output(source: Source, sdp: SDP) -> Answer:
    layout = Layout.of(sdp)
    vector, blocks, gram = (_section(source, name) for name in ("xVec", "xMat", "yMat"))
    if vector is None or gram is None:
        raise InputError(
            "SDPA was told not to print its solution; run it with the parameter file that relaxgen wrote",
            Place(source.name),
        )
    moments = parse_numbers(source, *vector)
    check_count(source, "moments", len(moments), sdp.moment_count)
    phase = _PHASE.search(source.text)
    return Answer(
        "sdpa",
        phase[1] if phase else "",
        moments,
        _matrices(source, blocks, layout) if blocks else None,
        _matrices(source, gram, layout),
        np.zeros(sdp.equalities.shape[0]),
    )


def _section(source: Source, name: str) -> tuple[int, int] | None:
    """Where the braces after `name =` start and end, or None if they were left out on purpose."""
    text = source.text
    head = re.search(rf"\n *{name} *=", text) or re.match(rf" *{name} *=", text)
    if not head:
        raise truncated(source, f"it has no {name}, so SDPA may not have finished")
    following = _WORDS.search(text, head.end())
    start, end = head.end(), following.start() if following else len(text)
    opened = text.count("{", start, end)
    if not opened and following:
        return None
    if not opened or opened != text.count("}", start, end):
        raise truncated(source, f"it ends inside {name}")
    return start, end


def _matrices(source: Source, section: tuple[int, int], layout: Layout) -> Floats:
    """(entries,) from whole matrices by rows, and then one row for the diagonal block."""
    sizes = layout.matrices
    expected = np.repeat(sizes, sizes).tolist() + ([layout.scalars] if layout.scalars else [])
    lengths = [row[1].count(",") + 1 for row in _ROW.finditer(source.text, *section)]
    values = parse_numbers(source, *section)
    if lengths != expected or len(values) != sum(expected):
        raise foreign(source, "its blocks have other sizes than the SDP's")
    starts = offsets(sizes**2)
    blocks, rows, columns = triangle_positions(sizes)
    entries = np.empty(len(layout.order))
    entries[layout.order] = np.append(
        values[starts[blocks] + rows * sizes[blocks] + columns], values[starts[-1] :]
    )
    return entries
