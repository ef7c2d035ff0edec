"""MOSEK's own task format, holding the SOS side. It needs the `mosek` package, but no licence."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from relaxgen.formats.sdp.sos_form import SosForm
from relaxgen.formats.text.table_writer import open_output
from relaxgen.sdp.program import SDP
from relaxgen.support.extras import require


def write_task(sdp: SDP, path: Path, comment: str) -> None:
    import tarfile

    mosek = require("mosek", "mosek", "writing .task (but not .jtask)")
    archive = io.BytesIO()
    with mosek.Task() as task:
        fill_task(task, SosForm(sdp))
        task.puttaskname(comment)
        task.writedatastream(mosek.dataformat.task, mosek.compresstype.none, archive)
    archive.seek(0)
    # A task is a tar archive. Without its members' times, equal input gives equal bytes.
    with open_output(path) as file, tarfile.open(fileobj=archive) as members:
        for member in members:
            member.mtime = 0
            file.write(member.tobuf(tarfile.GNU_FORMAT))
            file.write(
                archive.getbuffer()[member.offset_data :][: member.size + -member.size % tarfile.BLOCKSIZE]
            )
        file.write(bytes(2 * tarfile.BLOCKSIZE))


def fill_task(task: Any, form: SosForm) -> None:
    """Put the problem into an empty `mosek.Task`."""
    import mosek

    nonnegative, free = form.counts
    right = form.sdp.objective[1:].astype(float)
    task.appendvars(nonnegative + free)
    task.putvarboundsliceconst(0, nonnegative, mosek.boundkey.lo, 0.0, np.inf)
    task.putvarboundsliceconst(nonnegative, nonnegative + free, mosek.boundkey.fr, -np.inf, np.inf)
    task.appendbarvars(form.sizes.astype(np.int32))
    task.appendcons(len(right))
    task.putconboundslice(0, len(right), [mosek.boundkey.fx] * len(right), right, right)
    task.putobjsense(mosek.objsense.maximize)
    task.putcfix(float(form.sdp.objective[0]))

    (cost, scalar), (trace, matrix) = form.scalar_terms().split(), form.matrix_terms().split()
    for put, terms, indices in (
        (task.putclist, cost, [cost.variables]),
        (task.putaijlist, scalar, [scalar.functions, scalar.variables]),
        (task.putbarcblocktriplet, trace, [trace.variables, trace.rows, trace.columns]),
        (task.putbarablocktriplet, matrix, [matrix.functions, matrix.variables, matrix.rows, matrix.columns]),
    ):
        if len(terms.values):
            put(*(index.astype(np.int32) for index in indices), terms.values)
