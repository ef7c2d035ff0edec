"""The solution file of CSDP and DSDP.

Line 1 holds the moments. Then each line is `1 block row column value` for the moment blocks, and
after those `2 …` for the Gram blocks. Zeros are left out.
"""

import re

import numpy as np

from relaxgen.formats.sdp.sdpa import Layout
from relaxgen.formats.solutions.answer import Answer, check_count, foreign, parse_numbers, truncated
from relaxgen.formats.text.source import Source
from relaxgen.sdp.program import SDP

MARK = re.compile(r"\A\s*[-+]?(?:\.?\d|nan\b|inf\b)")

_FIRST_LINE = re.compile(r"\s*.*")
_ODD_LINE = re.compile(r"\n(?![ \t]*+(?:[12](?:[ \t]++\d{1,9}+){3}[ \t]++\S++)?[ \t]*+$)", re.MULTILINE)
_WHOLE_END = re.compile(r"(?:\n|e[-+]\d\d+)\s*\Z")
_DSDP_NUMBER = re.compile(r"\.\d{22}e")


def read_csdp_output(source: Source, sdp: SDP) -> Answer:
    text, layout = source.text, Layout.of(sdp)
    first = _FIRST_LINE.match(text)
    assert first
    if first.end() == len(text) or not _WHOLE_END.search(text[-100:]):
        raise truncated(source, "it ends inside a line")
    if odd := _ODD_LINE.search(text, first.end()):
        raise source.error(odd.end(), "expected 1 or 2, a block, a row, a column and a value, as CSDP writes")
    moments = parse_numbers(source, 0, first.end())
    check_count(source, "moments", len(moments), sdp.moment_count)

    table = parse_numbers(source, first.end(), len(text))
    if len(table) % 5:
        raise source.error(first.end() + 1, "expected five numbers on each line from here on")
    places = table.reshape(-1, 5)[:, :4]
    if not ((places >= 1) & (places < 1e9)).all() or places[:, 0].max(initial=0) > 2:
        raise source.error(first.end() + 1, "blocks, rows and columns count from 1")
    sides, blocks, rows, columns = places.astype(np.int64).T - 1
    rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
    if (columns >= np.append(layout.sizes, 0).take(blocks, mode="clip")).any() or (
        (blocks == len(layout.matrices)) & (rows != columns)
    ).any():
        raise foreign(source, "its blocks have other sizes than the SDP's")
    entries = layout.entries(blocks, rows, columns)
    values = np.zeros((2, len(layout.order)))
    values[sides, entries] = table[4::5]

    # An interior point has no zero on its diagonals, so the last line is the last Gram entry.
    seen = np.zeros(values.shape, bool)
    seen[sides, entries] = True
    if not seen[1, layout.order[-1:]].all():
        if seen[1].any() and not seen[0, layout.order[-1]]:
            raise foreign(source, "its blocks are smaller than the SDP's")
        raise truncated(source, "it ends before the last Gram block does")
    solver = "dsdp" if _DSDP_NUMBER.search(text, 0, 1000) else "csdp"
    return Answer(solver, "", moments, values[0], values[1], np.zeros(sdp.equalities.shape[0]))
