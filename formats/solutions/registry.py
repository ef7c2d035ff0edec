"""The output files of outside solvers, which are recognised by content."""

from pathlib import Path

import numpy as np

from relaxgen.errors import InputError, Place
from relaxgen.formats.solutions import csdp, jsol, sdpa
from relaxgen.formats.solutions.answer import Answer, foreign
from relaxgen.formats.text.source import Source, read_source
from relaxgen.sdp.program import SDP, Claim, Solution

_FORMATS = {
    "CSDP, DSDP": (csdp.MARK, csdp.read_csdp_output),
    "MOSEK (.jsol)": (jsol.MARK, jsol.read_jsol),
    "SDPA": (sdpa.MARK, sdpa.read_sdpa_output),
}
"""By the programs that write it: a pattern found in every such file and in none of a later format, and the
reader, which takes the file and the SDP as it was written."""

# These detect an answer to another SDP of the same sizes. The first two are relative, and well above the
# error of the four digits that SDPA prints by default.
_CONVERGED_GAP = 1e-3
_FOREIGN_RESIDUAL = 2e-2
_MODERATE_SIZE = 1e4
"""DSDP bounds both sides' unknowns, and stops with a residual at such a bound. This is well below those."""


def read_solution(path: Path, sdp: SDP) -> Solution:
    """Read the output of SDPA, CSDP, DSDP or MOSEK, given the SDP as it was written."""
    return parse_solution(read_source(path), sdp)


def parse_solution(source: Source, sdp: SDP) -> Solution:
    answer = parse_answer(source, sdp)
    solution = answer.solution(sdp)
    if solution.claim == Claim.OPTIMAL and (mismatch := _mismatch(sdp, answer)):
        raise foreign(source, mismatch)
    return solution


def parse_answer(source: Source, sdp: SDP) -> Answer:
    """What the file holds, checked only for being whole and of the SDP's sizes."""
    for mark, read in _FORMATS.values():
        if mark.search(source.text):
            return read(source, sdp)
    *others, last = _FORMATS
    cause = f"this is not a solution file of {', '.join(others)} or {last}"
    raise InputError(cause if source.text.strip() else "the solution file is empty", Place(source.name))


@np.errstate(all="ignore")
def _mismatch(sdp: SDP, answer: Answer) -> str | None:
    """Why the answer belongs to another SDP: it has converged, yet is far from feasible for this one."""
    if answer.blocks is None or not answer.blocks.any():
        return None
    products = sdp.weights * answer.blocks * answer.gram
    if not abs(products.sum()) <= _CONVERGED_GAP * (np.abs(products).sum() + _CONVERGED_GAP):
        return None
    moments, sizes = np.append(1.0, answer.moments), abs(sdp.entries)
    miss = np.abs(sdp.entries @ moments - answer.blocks).max()
    if miss > _FOREIGN_RESIDUAL * (1 + (sizes @ np.abs(moments)).max()):
        return "it has converged, but its moment blocks are not those of this SDP"
    terms = sizes.T @ np.abs(sdp.weights * answer.gram) + abs(sdp.equalities).T @ np.abs(answer.multipliers)
    residual = sdp.residual(answer.gram, answer.multipliers)
    moderate = max(np.abs(moments).max(), np.abs(answer.gram).max()) < _MODERATE_SIZE
    if moderate and (np.abs(residual) > _FOREIGN_RESIDUAL * (1 + terms))[1:].any():
        return "it has converged, but for another objective than this SDP's"
    return None
