"""What the moves that enlarge the moment matrices share: finding out their cost before they solve."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from relaxgen.backends.solvers.memory import available_bytes, check_room_for_blocks
from relaxgen.compiler.pipeline import reduced_cost
from relaxgen.compiler.plan import Plan
from relaxgen.compiler.plan_cost import cost_of
from relaxgen.compiler.sparsity.bases import free_count
from relaxgen.errors import LimitError
from relaxgen.options import Options
from relaxgen.sdp.cost import Shape
from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.roots import Root
from relaxgen.search.state import State
from relaxgen.search.subproblem import Recipe, Subproblem
from relaxgen.solving.choice import estimate_for, named_solver
from relaxgen.solving.task import Task
from relaxgen.support.limits import limit, override_limits
from relaxgen.support.progress import stage

_LEAST_GROWTH = 1.5
"""Until it is planned, a larger relaxation is taken to cost at least this many times the latest."""
_SECONDS_PER_ENTRY = 2e-6
"""What planning and building cost for each entry of a block."""
_PLANNED_PER_SECOND = {"basis": 5e4, "entries": 1e6, "pairs": 1e7}
"""Planning throughput per second, by the limit's name."""
_BUILT_ENTRIES = 2e4
"""A plan with no more entries is built for its estimate, which then sees how dense the constraints are."""
_MOST_CORRECTION = 4
"""Estimates are scaled up by how much slower than its estimate the latest solve was, but by no more
than this."""
_TELLING_SECONDS = 0.2
"""A shorter solve says nothing about this machine's speed, since most of its time is overhead."""
_MOST_FAILURES = 2
"""This many failed rounds in a row are how the memory limit shows in a solver that is a program of its
own."""


@dataclass(frozen=True, eq=False)
class Step:
    """A larger relaxation, and how many cliques it raises."""

    recipe: Recipe
    raised: int = 0


class Enlarge(Move):
    """A turn first only plans the next step, and offers it again at the estimated cost of solving it."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._from: Root | None = None
        self._step: Step | None = None
        self._planned: tuple[Subproblem, Task, float] | None = None

    @abstractmethod
    def next_step(self, latest: Root) -> Step | None:
        """The step to take from a solved relaxation, if there is one."""

    def expected_gain(self) -> float | None:
        """Of the next step, or None if the move has given up."""
        return self.gain

    def pass_over(self) -> bool:
        """Learn that the step changes nothing, and say whether there may be a larger one."""
        return False

    def offer(self) -> Offer | None:
        latest, gain = self.state.latest, self.expected_gain()
        if gain is None or self.state.failures >= _MOST_FAILURES or not len(latest.plan.cliques):
            return None
        if self._from is not latest:
            self._from, self._step, self._planned = latest, self.next_step(latest), None
        if self._planned is not None:
            return Offer(gain, self._planned[2])
        if self._step is None:
            return None
        return Offer(gain, max(_LEAST_GROWTH * latest.seconds, self._planning_seconds(self._step)))

    def take(self) -> Report | None:
        state, step, latest = self.state, self._step, self.state.latest
        assert step is not None
        if self._planned is None:
            self._step, subproblem = None, state.subproblem(step.recipe)  # A limit leaves no step.
            with stage("compiling", state.session.seconds, "compile"):
                task = subproblem.task(state.structure)
                is_planned = plan_in_time(task, state.time_left)
            if not is_planned:
                self._step, self._planned = step, (subproblem, task, np.inf)
            elif not _is_same(task.plan, latest.plan):
                self._step, self._planned = step, (subproblem, task, self._seconds(task, latest))
            elif self.pass_over():
                self._from = None
            return None
        subproblem, task, _ = self._planned
        self._step = self._planned = None
        root = state.solve(subproblem, self.name, task)
        if state.failures >= _MOST_FAILURES:
            self.obstacle = f"two rounds in a row failed, and in the last {root.attempt.finding.reason}"
        return Report.of(root, step.raised)

    def _planning_seconds(self, step: Step) -> float:
        """A commutative clique's entries are known from its size. Operators' relations leave far fewer."""
        cliques, algebra = step.recipe.cliques, self.state.latest.relaxation.algebra
        if cliques is None or not algebra.commutative or not self.state.structure.has_boxes:
            return 0.0
        rows = float(free_count(algebra, cliques.letters, cliques.orders))
        return _SECONDS_PER_ENTRY * rows**2 / len(cliques)

    def _seconds(self, task: Task, latest: Root) -> float:
        """The estimate for a plan, corrected by how the latest solve compared with its own."""
        options, left = self.state.session.options, max(self.state.time_left, latest.seconds)
        seconds = estimated_seconds(task, options, left)
        known = estimated_seconds(latest.task, options, np.inf)
        ratio = latest.seconds / known if known > _TELLING_SECONDS else 1
        return latest.seconds + float(np.clip(ratio, 1 / 2, _MOST_CORRECTION)) * max(0, seconds - known)


def plan_in_time(task: Task, seconds_left: float) -> bool:
    """Plan a task, unless it is so large that planning alone would outlast the time limit."""
    sizes = {name: max(1, seconds_left) * rate for name, rate in _PLANNED_PER_SECOND.items()}
    lower = {name: size for name, size in sizes.items() if size < limit(name)}
    try:
        with override_limits(**lower):
            return task.plan is not None
    except LimitError as error:
        if error.limit in lower:
            return False
        raise


def estimated_seconds(task: Task, options: Options, seconds_left: float) -> float:
    """To build and solve a task. Raises `LimitError` if it would not fit in memory."""
    planned, solver = task.plan, named_solver(options)
    sizes = planned.blocks.lengths
    entries = float(sizes @ (sizes + 1.0)) / 2
    if entries <= _BUILT_ENTRIES:
        return estimate_for(solver, Shape.of(task.relaxation.sdp), options.time_limit is not None).seconds
    # Narrowing and splitting would reuse a relaxation in commuting variables, but leave it no symmetry.
    is_reused = planned.algebra.commutative and task.requests is not None
    reduced = None if is_reused else reduced_cost(planned, seconds_left)
    if reduced is None:
        check_room_for_blocks(sizes)
    cost, room = reduced or cost_of(planned), available_bytes()
    if solver is None and cost.bytes > room:  # A first-order solver would fit, but is too rough to gain.
        raise LimitError(
            f"blocks of up to {sizes.max():,} rows would need at least {cost.bytes / 1e9:,.1f} GB, "
            f"past the memory limit of {room / 1e9:,.1f} GB"
        )
    return cost.seconds + _SECONDS_PER_ENTRY * entries


def _is_same(first: Plan, second: Plan) -> bool:
    """Whether two plans have the same blocks' sizes and as many equality rows."""
    sizes = [np.sort(each.blocks.lengths) for each in (first, second)]
    return np.array_equal(sizes[0], sizes[1]) and first.pattern.rows.sum() == second.pattern.rows.sum()
