"""From a solution on the boundary of the cone to one with a margin, for some of its bound."""

from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.certificates.cancellation import WIDE
from relaxgen.results.certificates.rounding import SINGULAR
from relaxgen.results.check import is_finite
from relaxgen.results.repair import Factors, repair, repair_work
from relaxgen.sdp.program import SDP, Solution, triangle_index
from relaxgen.sdp.transforms.cones import Cones
from relaxgen.sdp.transforms.pruning import prune

REPAIR_WORK = 2e10
"""A step of repair with more operations than this would take over ten seconds."""
_LEAST_BACKOFF, _MOST_BACKOFF, _BACKOFFS = 1e-6, 1e-3, 4
"""The backoffs that are tried, as shares of max(1, |bound|), and their number."""
_TOLERANCE_SHARE = 0.1
"""The first backoff is also at most this share of the tolerance, so that it can confirm `solved`."""
_SOLVER_NOISE = 1e-12
"""A smaller backoff, in the SDP's units, is lost in a solver's errors."""


class Solver(Protocol):
    """How a prover solves again. The engine's `Resolver` is one."""

    def run(self, sdp: SDP, precise: bool = False) -> Solution:
        """The answer to an SDP, unchecked."""

    def interior(self, sdp: SDP, cones: Cones | None, solution: Solution, backoff: float) -> Solution | None:
        """A solution with Gram blocks strictly inside the cone, for about `backoff` of the bound."""


def backoffs(relaxation: Compiled, size: float) -> list[float]:
    """How much to give up, in rising order, of a bound of this size in the SDP's units."""
    least = min(_LEAST_BACKOFF, relaxation.options.tol * _TOLERANCE_SHARE)
    first, last = max(least * size, _SOLVER_NOISE), _MOST_BACKOFF * max(1, size)
    amounts: list[float] = np.geomspace(first, last, _BACKOFFS).tolist()
    return amounts


class Inside:
    """Three ways to give up some of a solution's bound for Gram blocks with a margin."""

    def __init__(self, relaxation: Compiled, solution: Solution, solver: Solver) -> None:
        self.relaxation, self.solution, self.solver = relaxation, solution, solver
        self.sdp, self.pruning = prune(relaxation.sdp)
        self.identity = np.equal(*self.sdp.positions[1:]).astype(float)
        self.trace = self.sdp.entries.T @ self.identity

    def moved(self, backoff: float) -> Solution:
        """By adding a multiple of the identity to each block, and repairing the rest."""
        cost = abs(self.trace @ np.nan_to_num(self.solution.moments[self.pruning.moments]))
        return self._repaired(self.solution, backoff / max(1, cost))

    def lowered(self, backoff: float) -> Solution:
        """By raising the constant entries of the moment blocks, which keeps each block on its face."""
        sdp, layout = self.relaxation.sdp, self.relaxation.layout
        nodes = layout.block_monomials
        constant = (layout.basis[nodes.items, -1] == 0) & (layout.block_constraints[nodes.owners] < 0)
        blocks = nodes.owners[constant]
        rows = np.flatnonzero(constant) - nodes.starts[blocks]
        gram = self._polished.gram.copy()
        # A row of rounding noise would hide the face, so it is dropped through its diagonal entry.
        gram[np.equal(*sdp.positions[1:]) & (gram < SINGULAR * gram.max(initial=0))] = 0
        gram[sdp.block_starts[blocks] + triangle_index(rows, rows)] += backoff / max(1, len(blocks))
        return replace(self._polished, gram=gram)

    def solved(self, backoff: float) -> Solution | None:
        """By solving again."""
        sdp, cones = self.relaxation.sdp, self.relaxation.implied_cones
        found = self.solver.interior(sdp, cones, self.solution, backoff)
        return self._repaired(found, 0) if found and is_finite(found) else None

    @cached_property
    def _polished(self) -> Solution:
        return self._repaired(self.solution, 0)

    @np.errstate(all="ignore")
    def _repaired(self, solution: Solution, margin: float) -> Solution:
        """With margin·I added to each block, and the rest moved to keep the identity on wide moments."""
        part = self.pruning.restrict(solution)
        wide = self.relaxation.moment_bounds[self.pruning.moments] > WIDE
        if wide.any() and repair_work(self.sdp) <= REPAIR_WORK:
            shifted = replace(self.sdp, objective=self.sdp.objective - margin * self.trace)
            factors = Factors(shifted, part.gram)
            found = repair(factors, factors.decomposition(part.multipliers), wide)
            part = replace(part, gram=found.gram + margin * self.identity, multipliers=found.multipliers)
        return self.pruning.restore(part)
