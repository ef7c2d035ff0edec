"""The Conic Benchmark Format, holding the SOS side."""

from pathlib import Path

import numpy as np

from relaxgen.formats.sdp.sos_form import SosForm
from relaxgen.formats.text.table_writer import Sink, number, open_output, write_lines
from relaxgen.sdp.program import SDP
from relaxgen.support.arrays import Floats, Ints


def write_cbf(sdp: SDP, path: Path, comment: str) -> None:
    form = SosForm(sdp)
    (cost, scalar), (trace, matrix) = form.scalar_terms().split(), form.matrix_terms().split()
    right = sdp.objective[1:].astype(float)
    with open_output(path) as file:
        file.write(f"# {comment}\nVER\n3\n\nOBJSENSE\nMAX\n".encode())
        _table(file, "PSDVAR", form.sizes)
        _cones(file, "VAR", dict(zip(("L+", "F"), form.counts, strict=True)))
        _cones(file, "CON", {"L=": len(right)})
        _table(file, "OBJFCOORD", trace.variables, trace.rows, trace.columns, trace.values)
        _table(file, "OBJACOORD", cost.variables, cost.values)
        file.write(b"\nOBJBCOORD\n%s\n" % number(sdp.objective[0]))
        _table(file, "FCOORD", matrix.functions, matrix.variables, matrix.rows, matrix.columns, matrix.values)
        _table(file, "ACOORD", scalar.functions, scalar.variables, scalar.values)
        _table(file, "BCOORD", np.flatnonzero(right), -right[right != 0])


def _cones(file: Sink, keyword: str, sizes: dict[str, int]) -> None:
    if lines := [f"{cone} {size}\n" for cone, size in sizes.items() if size]:
        file.write(f"\n{keyword}\n{sum(sizes.values())} {len(lines)}\n{''.join(lines)}".encode())


def _table(file: Sink, keyword: str, *columns: Ints | Floats) -> None:
    if len(columns[0]):
        file.write(f"\n{keyword}\n{len(columns[0])}\n".encode())
        write_lines(file, *(field for column in columns[:-1] for field in (column, b" ")), columns[-1], b"\n")
