"""Restricting the Gram blocks to a face of their cone: the step of facial reduction.

If every Gram matrix of a block has a kernel, as at an equilibrium, the SOS side has no interior point, and
solvers lose half their digits or more. With X = Fᵀ·Z·F for a frame F that is orthogonal to the kernel, Z can
be definite. `pruning.py` is the case that the pattern shows, where the kernel is spanned by monomials.

Any frame gives valid decompositions, so a wrong one can only weaken the bound. A ray of the smaller SDP's
moments says nothing about the whole one, and comes back as a failure.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import SupportsFloat, TypeAlias

import numpy as np
from scipy import sparse

from relaxgen.sdp.program import SDP, Claim, Solution, triangle_indices, triangle_positions
from relaxgen.support.arrays import Sparse, offsets

Frame: TypeAlias = Sequence[Mapping[int, SupportsFloat]]
"""The rows of F, each by its elements at some of the block's nodes."""

_ROUNDING = 1e-13
"""An entry this small beside its terms has cancelled. Left in, it could pass for a constraint."""


@dataclass(frozen=True, eq=False)
class GramFace:
    """Puts the Gram blocks back over their nodes."""

    lift: Sparse
    """(entries, entries over the frames) the map from Z to Fᵀ·Z·F."""

    def restore(self, solution: Solution) -> Solution:
        claim = Claim.FAILED if solution.claim == Claim.UNBOUNDED else solution.claim
        return replace(solution, claim=claim, gram=self.lift @ solution.gram)


def restrict_to_face(sdp: SDP, frames: Mapping[int, Frame | None]) -> tuple[SDP, GramFace]:
    """The SDP with each block M as F·M·Fᵀ, for its frame F, and without the others. None keeps M whole."""
    congruence = face_map(sdp, frames)
    entries = congruence @ sdp.entries
    entries = entries.multiply(abs(entries) > _ROUNDING * (abs(congruence) @ abs(sdp.entries)))
    sizes = np.array(
        [len(frame or ()) or sdp.block_sizes[block] for block, frame in frames.items()], np.int64
    )
    face = replace(sdp, block_sizes=sizes, entries=sparse.csr_array(entries))
    lift = sparse.diags_array(1 / sdp.weights) @ congruence.T @ sparse.diags_array(face.weights)
    return face, GramFace(sparse.csr_array(lift))


def face_map(sdp: SDP, frames: Mapping[int, Frame | None]) -> Sparse:
    """(entries over the frames, entries) the map from the blocks M to F·M·Fᵀ."""
    parts = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]  # Values, columns and row lengths.
    for block, frame in frames.items():
        first, last = sdp.block_starts[block : block + 2]
        if frame is None:
            parts.append((np.ones(last - first), np.arange(first, last), np.ones(last - first, np.int64)))
        else:
            members = tuple(tuple((node, float(value)) for node, value in each.items()) for each in frame)
            own = _congruence(members, int(sdp.block_sizes[block]))
            parts.append((own.data, own.indices + first, np.diff(own.indptr)))
    values, columns, lengths = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, columns, offsets(lengths)), (len(lengths), sdp.entries.shape[0]))


@lru_cache(64)  # The blocks of a chain have few different frames.
def _congruence(frame: tuple[tuple[tuple[int, float], ...], ...], size: int) -> Sparse:
    """(entries over the frame, entries over the nodes) the map from a block M to F·M·Fᵀ."""
    count = len(frame)
    triples = [(value, i, node) for i, member in enumerate(frame) for node, value in member]
    values, *places = zip(*triples, strict=True)
    matrix = sparse.csr_array((values, tuple(places)), (count, size))
    _, rows, columns = triangle_positions(np.array([count]))
    spread = sparse.csr_array((np.ones(size**2), (np.arange(size**2), triangle_indices(size).ravel())))
    return sparse.csr_array(sparse.kron(matrix, matrix, "csr")[rows * count + columns] @ spread)
