"""Recognising the Hermitian blocks of an SDP, for solvers that take them at half the size.

An SDP holds a Hermitian block A + iB as the real block [[A, −B], [B, A]]. Nothing marks such a block: it is
recognised from the data, exactly, so the answer is right whatever made the SDP.
"""

import numpy as np
from scipy.sparse import csr_array

from relaxgen.sdp.program import SDP, triangle_index
from relaxgen.support.arrays import Bools, Floats, Ints, Sparse


def hermitian_blocks(sdp: SDP) -> Bools:
    """(blocks,) which have the form [[A, −B], [B, A]] for all moments, where A has at least two rows."""
    hermitian: Bools = (sdp.block_sizes % 2 == 0) & (sdp.block_sizes >= 4)
    hermitian[:1] &= sdp.pattern is None
    # Most real blocks fail already at the two copies of their first entry.
    first, half = sdp.block_starts[:-1][hermitian], sdp.block_sizes[hermitian] // 2
    probe = sdp.entries @ np.sqrt(np.arange(2.0, 2 + len(sdp.objective)))
    hermitian[hermitian] = np.isclose(probe[first], probe[first + triangle_index(half, half)], atol=0)
    if hermitian.any():
        entries, twins, signs = _twins(sdp, hermitian)
        differences = sdp.entries[entries] - sdp.entries[twins].multiply(signs[:, None])
        hermitian[sdp.positions[0][entries[differences.nonzero()[0]]]] = False
    return hermitian


def coordinates(sdp: SDP, hermitian: Bools) -> tuple[Ints, Sparse]:
    """Orthonormal coordinates of the blocks, in which each Hermitian block counts once.

    Returns
    -------
    leading
        (coordinates,) the first entry that holds each, in the order of the entries.
    basis
        (coordinates, entries) takes the entries of the moment blocks to coordinates. Its transpose takes
        coordinates of Gram blocks to their entries times `sdp.weights`, so inner products are kept.
    """
    count = sdp.entries.shape[0]
    entries, twins, signs = _twins(sdp, hermitian)
    is_leading = np.ones(count, bool)
    is_leading[entries] = entries < twins  # The diagonal of B is its own twin, and is zero.
    leading, places = np.flatnonzero(is_leading), np.cumsum(is_leading) - 1
    values = np.sqrt(sdp.weights)
    values[entries] /= 2
    later = entries > twins
    rows, columns = places[np.append(leading, twins[later])], np.append(leading, entries[later])
    data = np.append(values[leading], (values[entries] * signs)[later])
    return leading, csr_array((data, (rows, columns)), (len(leading), count))


def _twins(sdp: SDP, chosen: Bools) -> tuple[Ints, Ints, Floats]:
    """The entries of these blocks, the entry that each equals in a Hermitian block, and the sign between."""
    entries = np.flatnonzero(chosen[sdp.positions[0]])
    block, row, column = (index[entries] for index in sdp.positions)
    size = sdp.block_sizes[block]
    half = size // 2
    twins = sdp.block_starts[block] + triangle_index((row + half) % size, (column + half) % size)
    return entries, twins, np.where((row < half) & (column >= half), -1.0, 1.0)
