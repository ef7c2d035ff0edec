"""Assuming that the objective beats the best point, where propagating that narrows the ranges."""

import numpy as np

from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.state import State
from relaxgen.search.subproblem import is_empty

_NARROWER = 0.5
"""The cut is worth a solve of its own if it leaves less than this share of a nonlinear variable's range."""


class Cut(Move):
    name = "cut"
    first_gain = 0.3

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._judged, self._narrows = np.inf, False

    def offer(self) -> Offer | None:
        state = self.state
        if not state.structure.strengthens or state.is_cut:
            return None
        if state.cutoff < self._judged:
            before, after = state.subproblem(state.base.recipe).ranges(state.structure), state.ranges()
            old, new = before.upper - before.lower, after.upper - after.lower
            narrower = (new < _NARROWER * old) & state.structure.nonlinear
            self._judged, self._narrows = state.cutoff, bool(narrower.any() or is_empty(after))
        return Offer(self.gain, state.base.seconds) if self._narrows else None

    def take(self) -> Report:
        self.state.is_cut = True
        return solve_base_again(self.state, self.name)


def solve_base_again(state: State, reason: str) -> Report:
    """Solve the base relaxation under the present assumptions, unless propagation alone refutes them."""
    subproblem = state.subproblem(state.base.recipe)
    if is_empty(subproblem.ranges(state.structure)):
        state.add_bound(subproblem, np.inf)
        return Report(state.base, np.inf, solves=0)
    return Report.of(state.solve(subproblem, reason, keeps_recipe=True))
