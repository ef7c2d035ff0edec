"""Bring an SDP to the form that SDPA-format solvers need; see docs/presolve.md."""

from dataclasses import replace

from relaxgen.sdp.program import SDP, Claim, Inverse, Solution
from relaxgen.sdp.transforms.presolve.dependent_moments import Unseen, drop_unseen
from relaxgen.sdp.transforms.presolve.equalities import Substitution, substitute_equalities
from relaxgen.sdp.transforms.presolve.faces import Face, reduce_blocks
from relaxgen.sdp.transforms.presolve.settled import Settled, settle
from relaxgen.support.arrays import Sparse

INVERSES: dict[str, type] = {"substitution": Substitution, "face": Face, "unseen": Unseen, "settled": Settled}
"""The name under which a file stores each kind of inverse."""


def presolve(sdp: SDP) -> tuple[SDP, list[Inverse]]:
    """An equivalent SDP with no equalities, at least one block and one moment, and independent F_k.

    The inverses, applied from last to first, turn its solution or ray into one of the given SDP.
    """
    sdp = replace(sdp, entries=_canonical(sdp.entries), equalities=_canonical(sdp.equalities))
    inverses = []
    for step in (substitute_equalities, reduce_blocks, drop_unseen, _settle_if_empty):
        if outcome := step(sdp):
            sdp, inverse = outcome
            inverses.append(inverse)
    # The steps keep an estimate of rounding error in the entries' imaginary part; see `echelon`.
    return replace(sdp, entries=sdp.entries.real.copy()), inverses


def _canonical(matrix: Sparse) -> Sparse:
    """Without repeated elements or stored zeros, since the steps reason from the pattern."""
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def _settle_if_empty(sdp: SDP) -> tuple[SDP, Inverse] | None:
    return None if sdp.moment_count else settle(sdp, Solution.blank(sdp, Claim.OPTIMAL))
