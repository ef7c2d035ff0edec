"""Narrowing ranges by minimising and maximising each variable over the relaxation, below the cutoff."""

from dataclasses import replace

import numpy as np

from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.results.tree import Narrowing
from relaxgen.search.moves.cut import solve_base_again
from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.nodes import NodeSolver
from relaxgen.search.pool import usable_cores
from relaxgen.search.state import NO_GAIN, State
from relaxgen.support.arrays import Ints
from relaxgen.support.deadline import deadline
from relaxgen.support.progress import stage

_SOLVE_SHARE = 0.4
"""The cost of one end beside that of the base relaxation: nothing is compiled, and some ends are skipped."""
_WIDTH_GAIN = 0.5
"""Narrower ranges help splitting even where the bound stays, so this share of the width lost counts as
gain."""
_CHANGED = 0.1
"""A turn without gain is repeated once the cutoff has fallen by this share of the gap."""
_PIECES = 3
"""The work is cut into so many pieces for each process, so that one that starts late still gets its share."""


class Narrow(Move):
    name = "narrow"
    first_gain = 0.5

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._cutoff, self._lost = np.inf, 0.0
        self._count: int | None = None
        self._is_first = True

    def offer(self) -> Offer | None:
        state = self.state
        if not state.structure.strengthens:
            return None
        if self._count is None:
            self._count = len(self._letters(state.ranges()))
        gap = min(state.cutoff - state.bound, max(1, abs(state.cutoff)))
        is_new = state.cutoff < self._cutoff - _CHANGED * gap if gap < np.inf else self._is_first
        gain = self.first_gain * state.structure.box_share if is_new else self.gain
        if gain < NO_GAIN or not self._count:
            return None
        if state.structure.linear_merit > 1 and np.isinf(state.ranges().magnitudes).any():
            gain *= state.structure.linear_merit  # Linear nodes are waiting for finite ranges.
        return Offer(gain * state.reach_of(state.base), state.base.seconds + self._seconds() / usable_cores())

    def take(self) -> Report:
        state, pool = self.state, self.state.pool
        state.is_cut, self._cutoff, self._is_first = True, state.cutoff, False
        subproblem, before = state.subproblem(state.base.recipe), state.ranges()
        letters = self._letters(before)
        self._count, known = len(letters), len(state.narrowings)
        processes = pool.expect(self._seconds())
        pieces = 1 if processes == 1 else min(len(letters), _PIECES * processes)
        with stage("narrowing ranges", state.session.seconds, "narrow"), deadline(state.time_left):
            for piece in range(pieces):
                aims = [(x, side) for x in letters[piece::pieces].tolist() for side in (-1, 1)]
                pool.submit(None, NodeSolver.narrow, subproblem, aims)
            while done := pool.collect():
                for end, verdict in (pair for _, found in done for pair in found or ()):
                    if end is None:
                        state.add_bound(verdict.subproblem, verdict.bound)
                    else:
                        proof = verdict.subproblem.leaf(state.structure, verdict.bound)
                        state.narrowings.append(Narrowing(end, proof))
        self._lost, solves = 0.0, 2 * len(letters)
        if state.bound >= state.goal or len(state.narrowings) == known or state.time_left <= 0:
            return Report(state.base, state.bound, solves)
        after = state.ranges()
        old, new = ((each.upper - each.lower)[letters] for each in (before, after))
        self._lost = float(1 - np.divide(new, old, out=np.ones(len(old)), where=np.isfinite(new)).mean())
        report = solve_base_again(state, self.name)
        return replace(report, solves=solves + report.solves)

    def record(self, gain: float) -> None:
        self.gain = max(gain, _WIDTH_GAIN * self._lost * self.state.structure.box_share)

    def _seconds(self) -> float:
        return 2 * (self._count or 0) * _SOLVE_SHARE * self.state.base.seconds

    def _letters(self, ranges: Ranges) -> Ints:
        """The nonlinear variables with room to narrow, and those without a range, which hamper the check."""
        structure, widths = self.state.structure, ranges.upper - ranges.lower
        return np.flatnonzero((structure.nonlinear & (widths > structure.steps)) | np.isinf(widths))
