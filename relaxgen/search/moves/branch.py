"""Branch and bound on linear programs, where many quick nodes beat a few strong ones, as with integers."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from relaxgen.results.tree import Leaf, Split
from relaxgen.search.frontier import MOST_SOLVES, Frontier
from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.nodes import NodeSolver
from relaxgen.search.products import closed_pairs
from relaxgen.search.report import show
from relaxgen.search.state import NO_GAIN, State
from relaxgen.search.structure import Structure
from relaxgen.search.subproblem import Subproblem, is_empty
from relaxgen.support.deadline import deadline
from relaxgen.support.progress import stage

_HIGHEST_DEGREE = 6
"""Beyond this, the products of ends are too many, and too small for the simplex method's tolerances."""
_FIRST_SOLVES = 8
"""The first turn takes as long as so many solves of the first relaxation. Each later one is twice as long."""
_LEAST_SHARE = 0.5
"""Of its first expectation, what a turn expects at least. The bound often rests and then jumps."""
_LEADING_GAIN = 0.05
"""After a turn that gains this much and has the best bound, the other moves get only as long as it took."""
_FRUITLESS_SOLVES = 10_000
"""Without a time limit, a turn without gain is the last after so many solves."""
_REFINING_SOLVES = 200
"""The most SDPs that may stand in for one leaf in a certificate."""


class Branch(Move):
    """It needs a finite range for every variable, which `narrow` may prove first."""

    name = "branch"
    first_gain = 0.4

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._first, self._seconds = state.latest, _FIRST_SOLVES * state.latest.seconds
        self._frontier: Frontier | None = None
        self._due = np.inf
        self._judged, self._is_finite = (-1, 0.0), False

    def offer(self) -> Offer | None:
        state, structure, frontier = self.state, self.state.structure, self._frontier
        if not (structure.splits and structure.strengthens) or structure.degree > _HIGHEST_DEGREE:
            return None
        first = self.first_gain * (1 if structure.steps.any() else structure.box_share)
        if frontier is None and not structure.steps.any():
            first *= state.reach_of(self._first)
        if frontier is None and self._judged != (assumed := (len(state.narrowings), state.cutoff)):
            ranges = state.ranges()
            self._judged = assumed
            self._is_finite = bool(np.isfinite(ranges.magnitudes).all() and not is_empty(ranges))
        if frontier is not None:
            patience = _FRUITLESS_SOLVES if state.time_left == np.inf and self.gain < NO_GAIN else MOST_SOLVES
            if frontier.is_spent or frontier.solves >= patience:
                return None
        if not (self._is_finite and structure.splittable.any()):
            return None
        gain = first if frontier is None or not frontier.solves else max(self.gain, _LEAST_SHARE * first)
        if frontier is not None and frontier.bound < state.bound < state.value < np.inf:
            gain *= (state.value - state.bound) / (state.value - frontier.bound)  # It has to catch up first.
        return Offer(gain * structure.linear_merit, min(self._seconds, state.time_left), self._due)

    def take(self) -> Report | None:
        state, began = self.state, time.monotonic()
        with stage("branching", state.session.seconds, "split"), deadline(state.time_left):
            if (frontier := self._frontier) is None:
                self._frontier = frontier = self._planted()
                if frontier.bound < state.goal:  # The root shows how weak the programs are.
                    return None
            before, solves, ends = (frontier.bound, state.value), frontier.solves, state.ends
            end = min(began + self._seconds, time.monotonic() + state.time_left)
            while time.monotonic() < end and (node := frontier.next_part(state.goal)) is not None:
                assert node.branching is not None
                result = self._nodes.bound(frontier.subproblem(node, ends, state.cutoff), node.branching)
                for point in result.points:
                    state.add_points([point])
                frontier.settle(node, result, state.goal)
                if not frontier.solves % 20:
                    show(state, f"branching, {frontier.solves:,} nodes solved")
        gain = state.gain(*before, frontier.bound)
        leads = gain >= _LEADING_GAIN and frontier.bound >= state.bound
        self._due = time.monotonic() - state.session.started + self._seconds if leads else np.inf
        self._seconds *= 2
        return Report(self._first, frontier.bound, frontier.solves - solves, gain=gain)

    def _planted(self) -> Frontier:
        from relaxgen.search.linear.nodes import LinearNodes

        state, structure, recipe = self.state, self.state.structure, self._first.recipe
        assert recipe.cliques is not None and state.roots.finder is not None
        cliques = replace(recipe.cliques, orders=np.ones_like(recipe.cliques.orders))
        options = recipe.options.updated(groebner=False)
        recipe = replace(recipe, options=options, cliques=cliques, pairs=closed_pairs(structure))
        root = Subproblem(state.ends, state.cutoff, recipe=recipe)
        self._nodes = nodes = LinearNodes(structure, state.session, state.roots.finder, root)
        leaf = partial(_leaf, structure, state.node_solver)
        frontier = Frontier(structure, nodes.bound(root, nodes.start), leaf)
        state.frontiers.append(frontier)
        return frontier


def _leaf(structure: Structure, solver: NodeSolver, subproblem: Subproblem, bound: float) -> Leaf:
    refine = partial(_by_semidefinite_nodes, structure, solver, subproblem, bound)
    return replace(subproblem.leaf(structure, bound), refine=refine)


def _by_semidefinite_nodes(
    structure: Structure, solver: NodeSolver, subproblem: Subproblem, bound: float
) -> Split | Leaf:
    """A linear node's box was narrowed in floats, so its SDP may need further splits to match it."""
    goal, ranges = min(bound, subproblem.cutoff), subproblem.ranges(structure)
    goal -= structure.slack(goal)
    frontier = Frontier(structure, solver.bound(subproblem, ranges))
    while frontier.solves < _REFINING_SOLVES and (node := frontier.next_part(goal)) is not None:
        result = solver.bound(frontier.subproblem(node, subproblem.ends, subproblem.cutoff), ranges)
        frontier.settle(node, result, goal)
    return frontier.proof()
