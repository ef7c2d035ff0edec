"""Which side of the SDP the user asked about. All that differs in solving an SOS program is here.

An optimisation problem is relaxed by the moment side, and so is a moment program.
An SOS program is the other side itself.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Status
from relaxgen.results.result import Result
from relaxgen.sdp.program import SDP, Claim


class Side(Protocol):
    """What solving needs to know of a kind of problem."""

    has_gap: bool
    """Whether a feasible point and the bound can differ."""
    has_ranges: bool
    """Whether ranges of the variables can absorb a residual, and moments tell their sizes."""

    def feasibility_test(self, attempt: Attempt) -> tuple[SDP, Claim] | None:
        """Where a ray leaves open whether this side has any solution: the SDP without this side's
        objective, and the claim that shows that it has none."""

    def result_type(self) -> type[Result]:
        """The class that presents an attempt in this side's terms."""


class _MomentSide:
    has_gap = has_ranges = True

    def feasibility_test(self, attempt: Attempt) -> tuple[SDP, Claim] | None:
        sdp = attempt.relaxation.sdp
        if attempt.status != Status.UNBOUNDED or not len(attempt.relaxation.model.relations):
            return None
        return replace(sdp, objective=np.zeros_like(sdp.objective)), Claim.INFEASIBLE

    def result_type(self) -> type[Result]:
        return Result


class _MeasuresSide(_MomentSide):
    has_gap = has_ranges = False

    def result_type(self) -> type[Result]:
        from relaxgen.results.moment_result import MomentResult

        return MomentResult


class _SOSSide:
    has_gap = has_ranges = False

    def feasibility_test(self, attempt: Attempt) -> tuple[SDP, Claim] | None:
        sdp = attempt.relaxation.sdp
        if attempt.status != Status.INFEASIBLE:
            return None
        rows = sdp.equalities.copy()  # The program's objective is the rows' constants.
        rows.data[rows.indices == 0] = 0
        rows.eliminate_zeros()
        return replace(sdp, equalities=rows), Claim.UNBOUNDED

    def result_type(self) -> type[Result]:
        from relaxgen.results.sos_result import SOSResult

        return SOSResult


def side_of(model: Model) -> Side:
    """The side that a model's user asked about."""
    if not model.is_sos_program:
        return _MomentSide()
    return _MeasuresSide() if model.stated_measures else _SOSSide()
