"""Which side of the SDP the user asked about. All that differs in solving an SOS program is here.

An optimisation problem is relaxed by the moment side, and so is a moment program.
An SOS program is the other side itself.
"""

from dataclasses import replace

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Status
from relaxgen.results.result import Result
from relaxgen.sdp.program import SDP, Claim


class Side:
    """What solving needs to know of a model's kind of problem."""

    def __init__(self, model: Model) -> None:
        self._is_sos = model.is_sos_program and not model.stated_measures
        self.has_gap = not model.is_sos_program
        """Whether a feasible point and the bound can differ."""
        self.has_ranges = not model.is_sos_program
        """Whether ranges of the variables can absorb a residual, and moments tell their sizes."""

    def feasibility_test(self, attempt: Attempt) -> tuple[SDP, Claim] | None:
        """Where a ray leaves open whether this side has any solution: the SDP without this side's
        objective, and the claim that shows that it has none."""
        sdp, status = attempt.relaxation.sdp, attempt.status
        if self._is_sos and status == Status.INFEASIBLE:
            rows = sdp.equalities.copy()  # The program's objective is the rows' constants.
            rows.data[rows.indices == 0] = 0
            rows.eliminate_zeros()
            return replace(sdp, equalities=rows), Claim.UNBOUNDED
        if not self._is_sos and status == Status.UNBOUNDED and len(attempt.relaxation.model.relations):
            return replace(sdp, objective=np.zeros_like(sdp.objective)), Claim.INFEASIBLE
        return None

    def result_type(self) -> type[Result]:
        """The class that presents an attempt in this side's terms."""
        if self.has_gap:
            return Result
        if self._is_sos:
            from relaxgen.results.sos_result import SOSResult

            return SOSResult
        from relaxgen.results.moment_result import MomentResult

        return MomentResult
