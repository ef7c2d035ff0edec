"""Splitting ranges, best bound first: branch and bound, in turns that double in length."""

import time
from dataclasses import replace

import numpy as np

from relaxgen.search.frontier import MOST_SOLVES, Frontier
from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.nodes import NodeResult, NodeSolver
from relaxgen.search.pool import usable_cores
from relaxgen.search.report import show
from relaxgen.search.roots import Root
from relaxgen.search.state import NO_GAIN, State
from relaxgen.search.subproblem import Subproblem
from relaxgen.support.deadline import deadline
from relaxgen.support.progress import stage

_FIRST_SOLVES, _LEAST_SOLVES = 8, 4
"""The length of a tree's first turn in solves of the base relaxation, and the fewest that any turn makes."""
_LEAST_SHARE = 1 / 3
"""Of its first expectation, what a turn expects at least. A tree's bound often rests and then jumps."""
_FRUITLESS_SOLVES, _UNBOUNDED_SOLVES = 2000, 100
"""After so many solves, a turn without gain is the last: if no time limit is set, and if there is no
bound."""


class SplitRanges(Move):
    """Its parts are LP-sized: at order 1 they are many, but quick and accurate."""

    name = "split"
    first_gain = 0.3

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._root: Root | None = None
        self._frontier: Frontier | None = None
        self._seconds = 0.0

    def source(self) -> Root | None:
        """The relaxation of the whole domain that a new tree would start from."""
        return self.state.cheap

    def root_verdict(self, root: Root) -> NodeResult:
        """The bound and survey that a new tree starts with."""
        state, cliques = self.state, root.plan.cliques
        if not state.structure.strengthens or cliques.orders.max() == 1:
            return _surveyed(state, root)
        recipe = replace(root.recipe, cliques=replace(cliques, orders=np.ones_like(cliques.orders)))
        return state.node_solver.bound(Subproblem(state.ends, state.cutoff, recipe=recipe), state.ranges())

    def offer(self) -> Offer | None:
        state, structure, source, frontier = self.state, self.state.structure, self.source(), self._frontier
        if not structure.splits or source is None:
            return None
        first = self.first_gain * structure.box_share * state.reach_of(source)
        if frontier is None or self._is_overtaken(source):
            seconds = min(_first_turn(source), max(source.seconds, state.time_left))
            return Offer(first, seconds) if structure.splittable.any() else None
        if frontier.is_spent:
            self.obstacle = "the weakest part of the domain cannot be split further"
            return None
        patience = _FRUITLESS_SOLVES if state.time_left == np.inf else MOST_SOLVES
        patience = _UNBOUNDED_SOLVES if frontier.bound == -np.inf else patience
        if frontier.solves >= MOST_SOLVES or (self.gain < NO_GAIN and frontier.solves >= patience):
            return None
        return Offer(max(self.gain, _LEAST_SHARE * first), min(self._seconds, state.time_left))

    def take(self) -> Report:
        state, source, began = self.state, self.source(), time.monotonic()
        assert source is not None
        with stage("splitting", state.session.seconds, "split"), deadline(state.time_left):
            if self._frontier is None or self._is_overtaken(source):
                self._frontier = Frontier(state.structure, self.root_verdict(source))
                self._root, self._seconds = source, _first_turn(source)
                state.frontiers.append(self._frontier)
            frontier = self._frontier
            before, solves = (frontier.bound, state.value), frontier.solves
            self._grow(frontier, began + self._seconds)
        self._seconds = max(2 * self._seconds, time.monotonic() - began)
        gain = state.gain(*before, frontier.bound)
        return Report(self._root or source, frontier.bound, frontier.solves - solves, gain=gain)

    def _is_overtaken(self, source: Root) -> bool:
        """Whether a new relaxation of the whole domain is better than all of the tree."""
        return self._frontier is not None and source is not self._root and source.bound > self._frontier.bound

    def _grow(self, frontier: Frontier, end: float) -> None:
        """Keep all processes busy until the turn's end, and then wait for the parts that are under way."""
        state, pool = self.state, self.state.pool
        reference, ends, least = state.ranges(), state.ends, frontier.solves + _LEAST_SOLVES
        pool.expect(self._seconds)
        while state.time_left > 0 and state.bound < state.goal:
            goes_on = time.monotonic() < end or frontier.solves < least
            while pool.room > 0 and (goes_on or frontier.is_mid_split):
                if (part := frontier.next_part(state.goal)) is None:
                    break
                pool.submit(part, NodeSolver.bound, frontier.subproblem(part, ends, state.cutoff), reference)
            if not (done := pool.collect()):
                return
            for part, verdict in done:
                for point in verdict.points if verdict else ():
                    state.add_points([point])
                frontier.settle(part, verdict, state.goal)
            show(state, f"splitting, {frontier.solves:,} parts solved")


class SplitAtHigherOrder(SplitRanges):
    """A second tree, where a higher order has been worth its cost. Only trying shows which is faster."""

    def source(self) -> Root | None:
        base = self.state.base
        is_first_tree = base is self.state.cheap and not self.state.structure.strengthens
        return base if base.plan.cliques.orders.max(initial=1) > 1 and not is_first_tree else None

    def root_verdict(self, root: Root) -> NodeResult:
        return _surveyed(self.state, root)


def _surveyed(state: State, root: Root) -> NodeResult:
    """A solved relaxation of the whole domain, as the root of a tree."""
    ranges, solved = root.subproblem.ranges(state.structure), (root.relaxation, root.attempt.finding)
    branching = state.node_solver.survey(root.subproblem, ranges, ranges, solved)
    return NodeResult(root.bound, root.subproblem, branching)


def _first_turn(root: Root) -> float:
    return _FIRST_SOLVES * root.seconds / min(2, usable_cores())
