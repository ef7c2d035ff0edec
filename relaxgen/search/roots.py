"""Solving a relaxation of the whole domain, with no more precision or search for points than pays."""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from relaxgen.compiler.plan import Plan
from relaxgen.compiler.plan_cost import cost_of
from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Status
from relaxgen.results.points.feasibility import Point
from relaxgen.results.points.find import Effort, PointFinder
from relaxgen.sdp.cost import Shape
from relaxgen.search.structure import Structure
from relaxgen.search.subproblem import Recipe, Subproblem, proved_bound
from relaxgen.solving.choice import LOW_RANK, estimate_for, named_solver
from relaxgen.solving.engine import evaluate
from relaxgen.solving.goal import Goal, no_points
from relaxgen.solving.session import Session
from relaxgen.solving.task import Task
from relaxgen.support.progress import stage

_LONG_SECONDS = 3
"""A solve that is estimated to take longer stops as soon as its error is small beside the target gap."""
_SOLVER_SHARE, _LOOSEST, _TIGHTEST = 1e-4, 1e-6, 1e-9
"""The solver's tolerance is then this share of the target gap, within these limits. The check sums the
residuals of all moments, so its error is some ten or a hundred times that tolerance."""
_ERROR_SHARE, _USUAL_TARGET = 0.1, 0.01
"""An error of up to this share of the target, or of the usual one if that is less, may be taken off
the bound as it is, since a repair can take as long as the solve."""
_FIRST_SHARE, _REPEAT_SHARE = 0.5, 0.1
"""A normal search for points is made if it takes less than this share of the solve's time: while there is
no point, and once there is one."""
_POINT_TIME_SHARE = 0.2
"""Of the time left, the most that the search for points after one solve may take."""
_LEAST_SECONDS, _SECONDS_PER_NONZERO = 0.015, 3e-6
"""What compiling costs. It is not measured, since one round or another also waits for Numba to load."""
_ESTIMATE_ERROR = 2
"""A solve takes no more than this many times its estimate, unless it waits for imports."""


@dataclass(eq=False)
class Root:
    """A solved relaxation of the whole domain. `bound` is as `proved_bound` gives it."""

    subproblem: Subproblem
    task: Task
    attempt: Attempt
    bound: float
    seconds: float
    """For compiling, solving and checking, without the search for points."""

    @property
    def recipe(self) -> Recipe:
        return self.subproblem.recipe

    @property
    def plan(self) -> Plan:
        return self.task.plan

    @property
    def relaxation(self) -> Compiled:
        return self.attempt.relaxation


class RootSolver:
    """Sets the goal of each such solve.

    Attributes
    ----------
    first
        The first subproblem, whose scaling the local solver uses.
    finder
        Knows the stated model. None before the first solve, and for a problem without points.
    point_seconds
        How long the first search for points took.
    """

    first: Subproblem

    def __init__(self, structure: Structure, session: Session) -> None:
        self._structure, self._session = structure, session
        self.finder: PointFinder | None = None
        self.point_seconds = 0.0

    def points(self) -> list[Point]:
        """The best that the solves so far have led to."""
        return self.finder.points() if self.finder else []

    def solve(self, subproblem: Subproblem, task: Task, reason: str, best: float) -> Root:
        """`best` is the search's bound so far. An answer with a proved error gets no retries."""
        # Once there is a bound, splitting is a better use of the time than a second try.
        retries = not self._structure.splits or best == -np.inf
        structure, seconds, is_first = self._structure, self._session.seconds, not hasattr(self, "first")
        with stage("compiling", seconds, "compile"):
            relaxation = task.relaxation
        if is_first:
            self.first = subproblem
            if structure.model.has_points:
                self.finder = PointFinder(relaxation, self._session.options.local)
        estimate, began, searching = cost_of(task.plan).seconds, time.monotonic(), -seconds.get("point", 0.0)
        goal = Goal(
            self._session,
            reason,
            effort=partial(self._effort, began),
            # Without splitting there is no other source of points, so the first may take all the time left.
            point_share=_POINT_TIME_SHARE if self.points() or structure.splits else 1,
            finder=self.finder,
            is_enough=lambda attempt: attempt.error is not None or not retries,
            known=best,
        )
        is_long = estimate > _LONG_SECONDS and bool(np.isfinite(relaxation.moment_bounds).all())
        if self.finder and (is_long or not is_first):
            attempt = self._roughly(task, goal, is_long)
        else:
            attempt = evaluate(task, goal)
        searching += seconds.get("point", 0.0)
        took = time.monotonic() - began - searching
        if is_first:  # Most of a small first solve goes into imports.
            took, self.point_seconds = min(took, _ESTIMATE_ERROR * (_LEAST_SECONDS + estimate)), searching
        took += _LEAST_SECONDS + _SECONDS_PER_NONZERO * relaxation.size.nonzeros

        recipe = replace(subproblem.recipe, cliques=task.plan.cliques)
        if structure.strengthens:  # Parts of the domain do not choose their sparsity again.
            recipe = replace(recipe, options=recipe.options.updated(ts=task.plan.ts))
        bound = proved_bound(attempt.relaxation, attempt.finding)
        return Root(replace(subproblem, recipe=recipe), task, attempt, bound, took)

    def _roughly(self, task: Task, goal: Goal, is_long: bool) -> Attempt:
        """Stop a long solve early, and repair an answer only if that meets the target or gains a bound."""
        target = self._structure.target_at(self._value())
        if (accuracy := min(_SOLVER_SHARE * target, _LOOSEST)) <= _TIGHTEST:
            return evaluate(task, goal)
        slack = _ERROR_SHARE * min(target, _USUAL_TARGET)
        if estimate_for(named_solver(task.options), Shape.of(task.relaxation.sdp)).solver == LOW_RANK:
            accuracy = slack  # Its tolerance is on the error itself, and each digit costs it many steps.
        rough = replace(goal, accuracy=accuracy, slack=slack) if is_long else replace(goal, slack=1)
        attempt = evaluate(task, rough)
        if attempt.error is None or attempt.bound is None:
            return attempt
        size, gain = max(1, abs(attempt.bound)), self._structure.sense * attempt.bound - goal.known
        if 0 < (spare := self._spare(attempt)) < attempt.error:
            slack = spare / 2 / size
        elif is_long or min(attempt.error, gain) <= slack * size:
            return attempt
        closer = replace(goal, slack=slack, effort=no_points, remedies=())
        source = task if attempt.relaxation is task.relaxation else attempt.relaxation
        return evaluate(source, closer, attempt.finding.solution)

    def _effort(self, began: float, attempt: Attempt) -> Effort | None:
        if self.finder is None:
            return Effort.NORMAL
        if attempt.status == Status.INFEASIBLE:
            return None
        share = _REPEAT_SHARE if self.points() else _FIRST_SHARE
        # Once the target is met, a better point decides nothing.
        if self._spare(attempt) <= 0 and self.point_seconds < share * (time.monotonic() - began):
            return Effort.BRIEF if self._structure.splits else Effort.NORMAL
        return Effort.QUICK if self._structure.model.defaults.start_at_mean else None

    def _value(self) -> float:
        points = self.points()
        return self._structure.sense * float(points[0].objective) if points else np.inf

    def _spare(self, attempt: Attempt) -> float:
        """By how much the target would be met if the solver's bound held. It is −∞ without a gap."""
        if (value := self._value()) == np.inf or attempt.bound is None:
            return -np.inf
        return self._structure.allowance(value) - abs(value - self._structure.sense * attempt.bound)
