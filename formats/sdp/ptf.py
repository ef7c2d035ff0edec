"""MOSEK's readable text format, holding the SOS side."""

from pathlib import Path

import numpy as np

from relaxgen.formats.sdp.sos_form import Coefficients, SosForm
from relaxgen.formats.text.table_writer import Sink, Where, number, open_output, write_lines
from relaxgen.sdp.program import SDP


def write_ptf(sdp: SDP, path: Path, comment: str) -> None:
    form = SosForm(sdp)
    matrix = form.matrix_terms()
    scalars = np.arange(sum(form.counts))
    with open_output(path) as file:
        # MOSEK numbers variables as it meets them, so they are declared before any use.
        file.write(f"Task ''\n    # {comment}\nVariables".encode())
        write_lines(file, b"\n    x", scalars, Where(scalars < form.counts[0], b" [0;+inf]"))
        write_lines(file, b"\n    X", np.arange(len(form.sizes)), b" [PSD(", form.sizes, b")]")
        _write_functions(file, sdp, form.scalar_terms(), matrix)
        file.write(b"\nSymmetricMatrixes")
        first = np.zeros(len(matrix.values), bool)
        first[matrix.starts[:-1]] = True
        write_lines(
            file,
            Where(first, b"\n    M", np.cumsum(first) - 1, b" SYMMAT(", form.sizes[matrix.variables], b")"),
            *(b" (", matrix.rows, b",", matrix.columns, b",", matrix.values, b")"),
        )
        file.write(b"\n")


def _write_functions(file: Sink, sdp: SDP, scalar: Coefficients, matrix: Coefficients) -> None:
    """The objective and the equations, as one table whose lines are heads, scalar terms and matrix terms."""
    count, leads = sdp.moment_count, matrix.starts[:-1]
    heads = np.arange(1, count + 1)
    functions = np.concatenate([heads, scalar.functions, matrix.functions[leads]])
    order = np.argsort(functions, kind="stable")
    head, product = order < count, order >= count + len(scalar.values)
    term = ~head & ~product
    names = np.concatenate([heads, scalar.variables, matrix.variables[leads]])[order]
    values = np.concatenate([sdp.objective[1:], scalar.values, np.zeros(len(leads))])[order]
    file.write(
        b"\nObjective\n    Maximize %s%s" % (b"+" if sdp.objective[0] >= 0 else b"", number(sdp.objective[0]))
    )
    write_lines(
        file,
        Where(order == 0 if count else head, b"\nConstraints"),
        Where(head, b"\n    y", names, b" [", values, b"]"),
        Where(term, b" ", Where(values > 0, b"+"), values, b" x", names),
        Where(product, b" + <M", product * (order - count - len(scalar.values)), b";X", names, b">"),
    )
