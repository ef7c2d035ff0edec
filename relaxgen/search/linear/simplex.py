"""HiGHS's dual simplex method for an SDP whose blocks are all scalars, started from a given basis."""

from typing import Any

import highspy
import numpy as np

from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.deadline import time_left

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_dual_edge_weight_strategy": 1,
}
"""Devex pricing needs no weights to be worked out for a new basis, which would outlast the few steps."""
_BY_ROWS, _MINIMISE = 2, 1


class Simplex:
    """One instance of HiGHS, for one program after another."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def solve(self, sdp: SDP, basis: Any) -> tuple[Solution, Any]:
        """The unchecked answer, and the last basis."""
        highs, (first, second), count = self._highs, (sdp.entries, sdp.equalities), len(sdp.block_sizes)
        rows, free = count + second.shape[0], np.full(sdp.moment_count, np.inf)
        highs.passModel(
            *(len(sdp.objective), rows, first.nnz + second.nnz, _BY_ROWS, _MINIMISE, 0.0),
            *(sdp.objective, np.append(1, -free), np.append(1, free)),
            *(np.zeros(rows), np.where(np.arange(rows) < count, np.inf, 0)),
            np.append(first.indptr, first.nnz + second.indptr[1:]),
            np.append(first.indices, second.indices),
            np.append(first.data, second.data),
            np.zeros(len(sdp.objective), np.int32),
        )
        if basis is not None:
            highs.setBasis(basis)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(0.0, time_left()))
        highs.run()
        status, found = highs.getModelStatus(), highs.getSolution()
        if status == highspy.HighsModelStatus.kOptimal:
            claim, duals = Claim.OPTIMAL, np.array(found.row_dual)
        elif status == highspy.HighsModelStatus.kInfeasible and (ray := highs.getDualRay())[1]:
            claim, duals = Claim.INFEASIBLE, np.array(ray[2])
        else:
            return Solution.blank(sdp, Claim.FAILED, "highs"), None
        moments = np.array(found.col_value)
        return Solution(claim, moments, duals[:count].clip(0), duals[count:], "highs"), highs.getBasis()
