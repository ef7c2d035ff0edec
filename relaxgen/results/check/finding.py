"""What a checked answer proves."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from relaxgen.results.check import allowances
from relaxgen.sdp.program import Solution


class Status(StrEnum):
    """The verdict on an answer. docs/statuses.md says what each one promises."""

    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


@dataclass(frozen=True)
class Tolerance:
    """How far a bound may be off: `relative` times max(1, |bound|), in the problem's units."""

    relative: float
    unit: float = 1
    """What 1 in the problem's units is in the SDP's."""
    unreported: float | None = None
    """Where `relative` is loosened to spare a repair, the share that `error` may still leave out."""

    def at(self, value: float) -> float:
        """The absolute tolerance for a bound of this value, both in the SDP's units."""
        return self.relative * max(self.unit, abs(value))


@dataclass(frozen=True, eq=False)
class Finding:
    """What a solution proves, in the SDP's units."""

    status: Status
    solution: Solution
    """With the Gram blocks and multipliers that were checked."""
    bound: float | None = None
    error: float | None = None
    """The minimum is at least bound − error. None where nothing is proved."""
    distance: float = np.inf
    """How far the bound may lie below the relaxation's optimum, by the moment side."""
    reason: str = ""
    """Why the status is not better."""
    rests_on_rounding: bool = False
    """Whether it is known only for numbers that differ from the stated ones by rounding error. `confirm`
    settles or withdraws such a finding."""

    def holds(self, tolerance: Tolerance) -> bool:
        """Whether the bound is valid to the tolerance, be it tight or not."""
        return self.bound is not None and self.error is not None and self.error <= tolerance.at(self.bound)


def is_finite(solution: Solution) -> bool:
    """Whether its Gram entries and multipliers are numbers whose products do not overflow."""
    return bool((np.abs(np.append(solution.gram, solution.multipliers)) < allowances.LARGEST_ENTRY).all())
