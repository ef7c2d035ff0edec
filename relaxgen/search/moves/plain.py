"""The plain solve, so that a search is never worse than one."""

import time
from dataclasses import replace

from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Status
from relaxgen.search.moves.enlarge import estimated_seconds
from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.roots import Root
from relaxgen.search.state import NO_GAIN, State
from relaxgen.search.subproblem import Recipe, Subproblem, proved_bound
from relaxgen.solving.engine import evaluate, solve_checked
from relaxgen.solving.form import Form
from relaxgen.solving.goal import Goal, no_points
from relaxgen.solving.task import Task
from relaxgen.support.deadline import OutOfTime, deadline
from relaxgen.support.progress import stage

_PATIENCE = 2
"""The other moves get so many times its cost first. So it adds at most half to a search that would close
without it, and is done within three times its cost."""
_FIRST_PLANNING = 0.15
"""Planning gets these seconds at first."""
_LONGER_PLANNING = 3
"""After each try that runs out of time, it gets so many times as long."""
_UNREPAIRED = 1.0
"""The relative error up to which its answer is at first taken without a repair, to see if it can gain."""
_LONGER_POINTS = 2
"""Its search for points takes about so many times as long as the first round's brief one."""


class Plain(Move):
    """Nothing tells how much it gains, so it is taken when it is due, or when no other move is left."""

    name = "plain"
    first_gain = NO_GAIN

    def __init__(self, state: State) -> None:
        super().__init__(state)
        first, options = state.latest, state.session.options
        self._task, self._answer = Task(state.structure.model, options), None
        self._seconds, self._is_planned, self._is_done = _FIRST_PLANNING, False, False
        self._start = time.monotonic() - state.session.started
        self._point_seconds = _LONGER_POINTS * state.roots.point_seconds
        if first.task.options == options and first.task.cliques is None and first.task.requests is None:
            # The search began with this relaxation, but may have spared its remedies and its points.
            self._task, self._is_planned = first.task, True
            self._seconds = first.seconds + self._point_seconds
            self._is_done = first.attempt.status != Status.INACCURATE and not state.structure.splits
            if first.attempt.status == Status.SOLVED and first.relaxation is first.task.relaxation:
                self._answer = first.attempt.finding.solution

    def offer(self) -> Offer | None:
        due = self._start + _PATIENCE * self._seconds
        return None if self._is_done else Offer(self.gain, self._seconds, due)

    def take(self) -> Report | None:
        state, task, began = self.state, self._task, time.monotonic()
        if not self._is_planned:
            try:
                with stage("compiling", state.session.seconds, "compile"), deadline(self._seconds):
                    seconds = estimated_seconds(task, task.options, self._seconds)
                self._seconds = time.monotonic() - began + seconds + self._point_seconds
                self._is_planned = True
            except OutOfTime:
                self._seconds *= _LONGER_PLANNING
            return None
        self._is_done = True
        goal = Goal(state.session, self.name, known=state.bound)
        rough = replace(goal, slack=_UNREPAIRED, remedies=())
        with stage("compiling", state.session.seconds, "compile"):
            relaxation, compiled = task.relaxation, time.monotonic()
        finding = solve_checked(replace(Form.of(relaxation), answer=self._answer), rough)
        state.session.record(self.name, finding.solution.solver, finding.status, time.monotonic() - compiled)
        is_beaten = goal.is_beaten(Attempt(relaxation, finding))
        if finding.status == Status.INFEASIBLE and not finding.rests_on_rounding:
            goal = replace(goal, effort=no_points)  # The search's own points still refute a false ray.
        attempt = evaluate(task, rough if is_beaten else goal, finding.solution)
        state.add_attempt(attempt)
        subproblem = Subproblem(recipe=Recipe(task.options, task.plan.cliques))
        bound = proved_bound(attempt.relaxation, attempt.finding)
        return Report.of(Root(subproblem, task, attempt, bound, time.monotonic() - began))
