"""MOSEK's JSON solution file, for a task that holds the SOS side."""

import json
import re
from typing import Any

import numpy as np

from relaxgen.errors import InputError, Place
from relaxgen.formats.sdp.sos_form import SosForm
from relaxgen.formats.solutions.answer import Answer, check_count, foreign, truncated
from relaxgen.formats.text.source import Source
from relaxgen.sdp.program import SDP, Claim
from relaxgen.support.arrays import Floats

MARK = re.compile(r"\A\s*\{")

CLAIMS = {"optimal": Claim.OPTIMAL, "prim_infeas_cer": Claim.UNBOUNDED, "dual_infeas_cer": Claim.INFEASIBLE}
"""By solution status. MOSEK's primal is the SOS side."""

_C_SPECIALS = re.compile(r"(?<=[:,\[\s])[-+]?(?:nan|inf)(?=[,\]}\s])")


def read_jsol(source: Source, sdp: SDP) -> Answer:
    form = SosForm(sdp)
    found = _interior(source)
    # MOSEK reads the equations of a CBF file as conic constraints, whose duals are `doty`.
    duals = found.get("doty")
    parts = [found.get("y", []), *(duals if isinstance(duals, list) else [])]
    moments = np.concatenate(
        [_numbers(source, "y", part if isinstance(part, list) else [part]) for part in parts]
    )
    check_count(source, "moments", len(moments), sdp.moment_count)
    gram, multipliers = _entries(source, form, found, "xx", "barx")
    blocks = None
    if found.keys() >= {"bars", "slx"} and _numbers(source, "slx", found["slx"]).size == sum(form.counts):
        blocks = -_entries(source, form, found, "slx", "bars")[0]
    status = str(found.get("solsta", ""))[:40]
    return Answer("mosek", status, moments, blocks, gram, multipliers, CLAIMS.get(status))


def _interior(source: Source) -> dict[str, Any]:
    """The solution of the interior-point optimiser, or else a basic one."""
    try:
        document = json.loads(_C_SPECIALS.sub("NaN", source.text), parse_int=float)
    except json.JSONDecodeError as error:
        if source.text.count("{") > source.text.count("}"):
            raise truncated(source, "its JSON is not closed") from None
        raise source.error(error.pos, f"this is not valid JSON: {error.msg.lower()}") from None
    except RecursionError:
        raise InputError("this JSON is nested too deeply", Place(source.name)) from None
    solutions = document.get("Task/solutions")
    found = solutions.get("interior") or solutions.get("basic") if isinstance(solutions, dict) else None
    if not isinstance(found, dict):
        raise InputError("there is no MOSEK solution in it; write it after optimize()", Place(source.name))
    return found


def _entries(
    source: Source, form: SosForm, found: dict[str, Any], scalar: str, matrix: str
) -> tuple[Floats, Floats]:
    """Values of the variables: those of the SDP's entries, and those of the free variables."""
    scalars = _numbers(source, scalar, found.get(scalar, []))
    check_count(source, "scalar variables", len(scalars), sum(form.counts))
    listed = found.get(matrix, [])
    triangles = [
        _numbers(source, matrix, part) for part in (listed if isinstance(listed, list) else [listed])
    ]
    if list(map(len, triangles)) != np.diff(form.matrix_starts).tolist():
        raise foreign(source, "its blocks have other sizes than the SDP's")
    return form.entries(scalars, np.concatenate([np.zeros(0), *triangles])), scalars[form.counts[0] :]


def _numbers(source: Source, name: str, values: Any) -> Floats:
    if not isinstance(values, list) or not set(map(type, values)) <= {float, type(None)}:
        raise InputError(f"expected a list of numbers in '{name}'", Place(source.name))
    return np.array(values, float)
