"""An SDP as the engine takes it: with what its check needs, and the way back to its relaxation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.certificates.inside import Solver
from relaxgen.results.check import Finding
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.sdp.transforms.cones import Cones
from relaxgen.sdp.transforms.steps import transform
from relaxgen.sdp.transforms.target import Destination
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

    def inside(self, solution: Solution, backoff: float, solver: Solver) -> Solution | None:
        """A solution with positive definite Gram blocks, whose bound is weaker by about `backoff`."""
        target = transform(self.sdp, Destination("the solver", is_solver=True, cones=self.cones))
        pruned = target.sdp
        identity = np.equal(*pruned.positions[1:]).astype(float)
        trace = pruned.entries.T @ identity
        # A margin on the Gram blocks costs the bound that much times the trace of the moment blocks.
        kept = ~np.isnan(target.restore(Solution.blank(pruned, Claim.OPTIMAL)).moments)
        margin = backoff / max(1, abs(trace @ np.nan_to_num(solution.moments[kept])))
        found = solver.run(replace(pruned, objective=pruned.objective - margin * trace), precise=True)
        if found.claim != Claim.OPTIMAL:
            return None
        return target.restore(replace(found, gram=found.gram + margin * identity))
