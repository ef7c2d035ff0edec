"""An SDP as the engine takes it: with what its check needs, and the way back to its relaxation."""

from collections.abc import Callable
from dataclasses import dataclass

from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.check import Finding
from relaxgen.sdp.program import SDP, Solution
from relaxgen.sdp.transforms.cones import Cones
from relaxgen.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Form:
    """A relaxation's own SDP, or another with the same optimum, as in another basis or on a face.

    Attributes
    ----------
    moment_bounds
        As in `Compiled`. None where the caller proves the answer itself, in exact arithmetic.
    unit
        What 1 in the problem's units is in this SDP's.
    cones
        Those that the SDP implies.
    answer
        A solution that is at hand, to be checked in place of a solver's.
    restore
        A finding on this SDP as one on the relaxation's.
    """

    sdp: SDP
    moment_bounds: Floats | None = None
    unit: float = 1.0
    cones: Cones | None = None
    answer: Solution | None = None
    restore: Callable[[Finding], Finding] | None = None

    @staticmethod
    def of(relaxation: Compiled) -> "Form":
        """The relaxation's own SDP."""
        unit = abs(relaxation.reduction.objective_factor)
        return Form(relaxation.sdp, relaxation.moment_bounds, unit, relaxation.implied_cones)
