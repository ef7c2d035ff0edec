"""MOSEK's JSON task format, holding the SOS side."""

import json
from pathlib import Path

import numpy as np

from relaxgen.formats.sdp.sos_form import Coefficients, SosForm
from relaxgen.formats.text.table_writer import Sink, Where, number, open_output, write_lines, write_list
from relaxgen.sdp.program import SDP
from relaxgen.support.arrays import Floats, Ints, batches, offsets, ranges

_INFINITY = 1e30
"""JSON has no infinity. This stands where a bound's key says that there is none."""


def write_jtask(sdp: SDP, path: Path, comment: str) -> None:
    form = SosForm(sdp)
    cost, scalar = form.scalar_terms().split()
    matrix = form.matrix_terms()
    functions, variables = matrix.functions[matrix.starts[:-1]], matrix.variables[matrix.starts[:-1]]
    stored, cut = np.arange(len(functions)), int(np.searchsorted(functions, 1))
    free = np.arange(sum(form.counts)) >= form.counts[0]
    right = sdp.objective[1:].astype(float)
    info = {"numvar": len(free), "numcon": len(right), "numbarvar": len(form.sizes), "numsymmat": len(stored)}
    head = {"$schema": "http://mosek.com/json/schema#", "Task/name": comment, "Task/INFO": info}
    with open_output(path) as file:
        file.write(json.dumps(head)[:-1].encode() + b',\n"Task/data":{\n"var":{')
        keys = np.where(free, b'"fr"', b'"lo"')
        _lists(file, bk=keys, bl=free * -_INFINITY, bu=np.full(len(free), _INFINITY))
        file.write(b'},\n"con":{')
        _lists(file, bk=np.full(len(right), b'"fx"'), bl=right, bu=right)
        file.write(b'},\n"barvar":{')
        _lists(file, dim=form.sizes)
        file.write(b'},\n"objective":{"sense":"max","cfix":%s,"c":{' % number(sdp.objective[0]))
        _lists(file, subj=cost.variables, val=cost.values)
        file.write(b'},\n"barc":[')
        write_list(file, b",\n", b"[", variables[:cut], b",[1],[", stored[:cut], b"]]")
        file.write(b']},\n"A":{')
        _lists(file, subi=scalar.functions, subj=scalar.variables, val=scalar.values)
        file.write(b'},\n"bara":[')
        place = (b"[", functions[cut:] - 1, b",", variables[cut:])
        write_list(file, b",\n", *place, b",[1],[", stored[cut:], b"]]")
        file.write(b'],\n"MatrixStore":[')
        _write_matrices(file, matrix, form.sizes[variables])
        file.write(b"]}}\n")


def _lists(file: Sink, **lists: Ints | Floats) -> None:
    for place, (name, items) in enumerate(lists.items()):
        file.write(f'{"," if place else ""}"{name}":['.encode())
        write_list(file, b",", items)
        file.write(b"]")


def _write_matrices(file: Sink, matrix: Coefficients, sizes: Ints) -> None:
    """Each as [size,[rows],[columns],[values]], so its terms are passed three times."""
    all_lengths = np.diff(matrix.starts)
    for batch in batches(all_lengths, 1 << 18):
        lengths = np.repeat(all_lengths[batch], 3)
        terms = ranges(np.repeat(matrix.starts[batch], 3), lengths)
        stored, part = np.divmod(np.repeat(np.arange(len(lengths)) + 3 * batch.start, lengths), 3)
        edge = np.zeros(len(terms) + 1, bool)
        edge[offsets(lengths)] = True
        write_lines(
            file,
            Where(edge[:-1] & (part == 0), Where(stored > 0, b",\n"), b"[", sizes[stored]),
            *(b",", Where(edge[:-1], b"[")),
            Where(part < 2, np.where(part == 0, matrix.rows[terms], matrix.columns[terms])),
            Where(part == 2, matrix.values[terms]),
            Where(edge[1:], b"]", Where(part == 2, b"]")),
        )
