"""Looking harder for a feasible point, since the gap may be the point's fault."""

import time

from relaxgen.results.points.find import Effort
from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.state import NO_GAIN, State
from relaxgen.support.deadline import deadline
from relaxgen.support.progress import stage

_LONGER, _LEAST_SECONDS = 3, 0.2
"""A thorough search takes about this many times as long as the first did, and is given at least this long."""
_TIME_SHARE = 0.25
"""The most that it may take of the time left."""
_WITHOUT_POINT = 0.4
"""What it expects to gain while no point is known."""


class FindPoints(Move):
    name = "points"
    first_gain = 0.1

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._seconds = max(_LONGER * state.roots.point_seconds, _LEAST_SECONDS)

    def offer(self) -> Offer | None:
        state = self.state
        # A grid's local optimum is nearly always the global one, and costs as much as a round.
        is_best = state.points and not state.structure.model.defaults.multistart
        if state.roots.finder is None or self.gain < NO_GAIN or is_best:
            return None
        return Offer(self.first_gain if state.points else _WITHOUT_POINT, self._seconds)

    def take(self) -> Report:
        state, latest, began = self.state, self.state.latest, time.monotonic()
        assert state.roots.finder is not None
        moments = None if latest.attempt.bound is None else latest.attempt.finding.solution.moments
        limit = min(2 * self._seconds, _TIME_SHARE * state.time_left)
        with stage("looking for a feasible point", state.session.seconds, "point"), deadline(limit):
            state.add_points(state.roots.finder.search(latest.relaxation, moments, effort=Effort.THOROUGH))
        self._seconds = max(time.monotonic() - began, _LEAST_SECONDS)
        return Report(latest, state.bound, solves=0)
