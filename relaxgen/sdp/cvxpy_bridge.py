"""An SDP as a CVXPY problem, which opens it to every solver that CVXPY has."""

from typing import Any

import numpy as np

from relaxgen.sdp.program import SDP
from relaxgen.sdp.transforms.chordal import with_cliques
from relaxgen.support.arrays import Sparse
from relaxgen.support.extras import require


def to_cvxpy(sdp: SDP, scale: float) -> Any:
    """The moment side, whose value is `scale` times the SDP's.

    It maximises if `scale` is negative. Its one variable, "moments", leaves out the constant.
    """
    cvxpy = require("cvxpy", "cvxpy", "Converting to CVXPY")
    sdp = sdp if sdp.pattern is None else with_cliques(sdp)[0]
    moments = cvxpy.Variable(max(1, sdp.moment_count), name="moments")

    def affine(rows: Sparse) -> Any:
        constants = rows[:, [0]].toarray().ravel()
        return rows[:, 1:] @ moments + constants if sdp.moment_count else cvxpy.Constant(constants)

    constraints = [affine(sdp.equalities) == 0] if sdp.equalities.shape[0] else []
    for _, indices in sdp.stacks():
        size = indices.shape[1]
        if size == 1:
            constraints.append(affine(sdp.entries[indices.ravel()]) >= 0)
        else:
            blocks = (affine(sdp.entries[block.ravel()]) for block in indices)
            constraints += [cvxpy.reshape(block, (size, size), order="C") >> 0 for block in blocks]
    costs = scale * sdp.objective
    value = (costs[1:] if sdp.moment_count else np.zeros(1)) @ moments + costs[0]
    return cvxpy.Problem(cvxpy.Maximize(value) if scale < 0 else cvxpy.Minimize(value), constraints)
