"""Removing the null vectors that equalities force on the blocks, for solvers that take equalities.

If L(h·u) = 0 for every word u of a block, the coefficients of h are a null vector of that block. Such a block
is larger than it need be, and has no interior. Presolve removes the vector, but its substitutions can fill
the SDP, so it is used only where the estimate of the solver's time falls.
"""

from contextlib import suppress

import numpy as np

from relaxgen.errors import LimitError
from relaxgen.sdp.cost import Shape, clarabel_block_seconds, least_cost
from relaxgen.sdp.program import SDP, Inverse
from relaxgen.sdp.transforms.presolve.steps import presolve
from relaxgen.support.arrays import Ints

_LEAST_SECONDS = 0.05
"""Presolve takes some milliseconds itself, so it is not tried on blocks that cost less than this."""
_EQUALITY_SECONDS = 2e-4
"""About what it takes for each equality. It is not tried where it would save less."""
_LEAST_SHARE = 0.25
"""Of the estimated time, what must be saved. A smaller saving is within the estimate's error."""


def without_kernels(sdp: SDP) -> tuple[SDP, list[Inverse]] | None:
    """The presolved SDP and its inverses, or None if presolve would not make the blocks much cheaper."""
    seconds = clarabel_block_seconds(sdp.block_sizes)
    if not sdp.equalities.shape[0] or seconds.sum() < _LEAST_SECONDS:
        return None
    wanted = (1 - _LEAST_SHARE) * seconds.sum()
    share = 1 - clarabel_block_seconds(sdp.block_sizes - _likely_nullity(sdp)).sum() / seconds.sum()
    if share < _LEAST_SHARE or share * _seconds(sdp) < _EQUALITY_SECONDS * sdp.equalities.shape[0]:
        return None
    with suppress(LimitError):
        reduced, inverses = presolve(sdp)
        shrinks = clarabel_block_seconds(reduced.block_sizes).sum() < wanted
        if shrinks and _seconds(reduced) < (1 - _LEAST_SHARE) * _seconds(sdp):
            return reduced, inverses
    return None


def _seconds(sdp: SDP) -> float:
    return least_cost(Shape.of(sdp)).seconds


def _likely_nullity(sdp: SDP) -> Ints:
    """(blocks,) a null vector takes an equality for each row of its block, in that block's moments alone."""
    holdings, count = Shape.of(sdp).holdings, len(sdp.block_sizes)
    assert holdings is not None
    rows = holdings[count:].astype(np.int64)
    common = (holdings[:count] @ rows.T).tocoo()
    inside = np.bincount(common.row[common.data == np.diff(rows.indptr)[common.col]], minlength=count)
    nullity: Ints = np.minimum(inside // sdp.block_sizes, sdp.block_sizes - 1)
    return nullity
