"""What the search knows so far, and the solves of the whole domain that add to it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.results.attempt import Attempt, reconcile_status
from relaxgen.results.check import Status
from relaxgen.results.points.feasibility import Point
from relaxgen.results.tree import Leaf, Narrowing, Split, Tree, VariableBound
from relaxgen.search.frontier import Frontier
from relaxgen.search.nodes import NodeSolver
from relaxgen.search.pool import Pool
from relaxgen.search.roots import Root, RootSolver
from relaxgen.search.structure import Structure
from relaxgen.search.subproblem import Recipe, Subproblem, proved_bound, tightest
from relaxgen.solving.session import Session
from relaxgen.solving.task import Task

if TYPE_CHECKING:
    from relaxgen.results.points.gns import Realisation

NO_GAIN = 0.01
"""A move that closes less than this share of what was left to close has gained nothing."""
_CUTOFF_SHARE = 0.95
"""The cutoff lies this share of the target gap below the best value. Any bound above it meets the target,
so there is no need to look at points above it; the rest is room for a certificate's rounding."""
_FIRST_POINT_GAIN = 0.5
"""Without a gap to measure by, what a first point gains."""
_BOUND_SCALE = 0.1
"""Without a gap to measure by, the relative rise of the bound that counts as a gain of 1."""


class State:
    """The best point, the best bound and what that rests on. Values are those of a minimisation.

    Attributes
    ----------
    latest : Root
        The strongest relaxation so far, which the moves that strengthen start from.
    base : Root
        The one that gains most for its cost, which narrowing and splitting solve many times.
    cheap : Root
        The last base at order 1, or else the first relaxation.
    plain : Attempt
        The best solve that assumes nothing, with the best points. It is the result's relaxation.
    """

    latest: Root
    base: Root
    cheap: Root
    plain: Attempt

    def __init__(self, structure: Structure, session: Session) -> None:
        self.structure, self.session = structure, session
        self.target: float = session.options.target_gap
        self.points: tuple[Point, ...] = ()
        self.roots = RootSolver(structure, session)
        self.failures = 0
        """How many solves in a row have failed, since there is a bound."""
        self.cutoff = np.inf
        self.is_cut = False
        """Whether solves of the whole domain assume the cutoff. Until then, they keep their exact bound."""
        self.narrowings: list[Narrowing] = []
        self.frontiers: list[Frontier] = []
        self._realisation: Realisation | None = None
        self._assumed: tuple[float, Leaf] | None = None
        self._plain_bound = -np.inf

    @property
    def value(self) -> float:
        """The best feasible value, or ∞."""
        found = self.points[0] if self.points else self._realisation
        return np.inf if found is None else self.structure.sense * float(found.objective)

    @property
    def goal(self) -> float:
        """The bound that meets the target."""
        return self.value - self.structure.allowance(self.value) if self.value < np.inf else np.inf

    @property
    def bound(self) -> float:
        """The best valid bound: ∞ if the problem is infeasible, and −∞ if there is none."""
        return max(self._plain_bound, self._assumed_bound)

    @property
    def time_left(self) -> float:
        """The seconds left for solving, which may be ∞."""
        return self.session.time_left

    @property
    def ends(self) -> tuple[VariableBound, ...]:
        """The ends that narrowing has proved."""
        return tightest(narrowing.end for narrowing in self.narrowings)

    @cached_property
    def node_solver(self) -> NodeSolver:
        assert self.roots.finder is not None
        return NodeSolver(self.structure, self.session.options, self.roots.finder)

    @cached_property
    def pool(self) -> Pool:
        make = partial(NodeSolver.from_root, self.structure, self.session.options, self.roots.first)
        return Pool(self.node_solver, make)

    def close(self) -> None:
        """Let the workers go."""
        if "pool" in vars(self):
            self.pool.close()

    def subproblem(self, recipe: Recipe) -> Subproblem:
        """The whole domain, under what is assumed now."""
        return Subproblem(self.ends, self.cutoff if self.is_cut else np.inf, recipe=recipe)

    def ranges(self) -> Ranges:
        """The ranges of the points that meet the cutoff."""
        return Subproblem(self.ends, self.cutoff, recipe=self.base.recipe).ranges(self.structure)

    def gain(self, bound: float, value: float, new_bound: float | None = None) -> float:
        """The share of what was left to close, at an earlier bound and value, that is closed now."""
        new_bound = self.bound if new_bound is None else new_bound
        if new_bound >= self.goal or (bound == -np.inf and new_bound > bound):
            return 1.0
        if value == np.inf and self.value < np.inf:
            return _FIRST_POINT_GAIN
        if bound == -np.inf:
            return 0.0
        if value == np.inf:
            rise = (new_bound - bound) / max(1, abs(bound))
            return min(1, rise / _BOUND_SCALE) if rise > min(self.target, _BOUND_SCALE / 10) else 0.0
        left = value - self.structure.allowance(value) - bound
        return max(0, 1 - (self.goal - new_bound) / left) if left > 0 else 0.0

    def reach_of(self, root: Root) -> float:
        """What narrowing or splitting with this relaxation gains, as a share of what it would with the best.

        A weaker one has to catch up first. In few variables it soon does, so this counts only in many.
        """
        if self.structure.box_share == 1 or not root.bound < self.bound < self.value < np.inf:
            return 1.0
        return float((self.value - self.bound) / (self.value - root.bound)) ** 2

    def add_points(self, points: Sequence[Point]) -> None:
        """Take points that tie with each other, best first, unless a better one is known."""
        if points and self.structure.sense * points[0].objective <= self.value:
            self.points = tuple(points)
            allowance = min(self.structure.allowance(self.value), max(1, abs(self.value)))
            self.cutoff = min(self.cutoff, self.value - _CUTOFF_SHARE * allowance)

    def add_bound(self, subproblem: Subproblem, bound: float) -> None:
        """Take a bound for the whole domain that rests on assumptions, or on propagation."""
        if self._assumed is None or bound > self._assumed[0]:
            self._assumed = bound, subproblem.leaf(self.structure, bound)

    def add_attempt(self, attempt: Attempt) -> None:
        """Take the bound and the points of a solve that assumes nothing."""
        self.add_points(attempt.points)
        if attempt.realisation and self.structure.sense * attempt.realisation.objective < self.value:
            self._realisation = attempt.realisation
        if not hasattr(self, "plain") or _merit(attempt) >= _merit(self.plain):
            self.plain = _with_error_taken_off(attempt)
            valid = self.plain.finding  # Its error is within the tolerance, and is reported beside it.
            self._plain_bound = proved_bound(attempt.relaxation, replace(valid, error=valid.error and 0.0))

    def solve(
        self, subproblem: Subproblem, reason: str, task: Task | None = None, keeps_recipe: bool = False
    ) -> Root:
        """Solve a relaxation of the whole domain, and take its bound and points.

        It becomes the `latest`, unless it `keeps_recipe` of a weaker `base` under new assumptions.
        """
        is_first = not hasattr(self, "latest")
        best = -np.inf if is_first else self.bound
        root = self.roots.solve(subproblem, task or subproblem.task(self.structure), reason, best)
        attempt = root.attempt
        if subproblem.exclude_points:
            self.add_points(self.roots.points())
            self.add_bound(root.subproblem, root.bound)
        else:
            self.add_attempt(attempt)
        self.failures = self.failures + 1 if attempt.status == Status.FAILED and self.bound > -np.inf else 0
        if not is_first:  # No later relaxation is smaller, so the base only took longer by an import.
            self.base.seconds = min(self.base.seconds, root.seconds)
        if is_first or not keeps_recipe or self.latest is self.base:
            self.latest = root
        if is_first or keeps_recipe or self._is_worth_its_cost(root):
            self.base = root
        if is_first or self.base.plan.cliques.orders.max(initial=1) == 1:
            self.cheap = self.base
        return root

    def outcome(self) -> tuple[Attempt, Tree | None]:
        """The answer, and the tree if its bound rests on one."""
        attempt, tree, bound = self.plain, None, self._assumed_bound
        if attempt.ray is not None:
            return attempt, None
        if bound > self._plain_bound:
            root = self._root_proof()
            cutoff = self.structure.sense * self.cutoff if self.cutoff < np.inf else None
            tree, finding = Tree(cutoff, tuple(self.narrowings), root), replace(attempt.finding, reason="")
            if bound == np.inf:
                finding = replace(finding, status=Status.INFEASIBLE, bound=None, error=None)
            else:
                scaled = bound * abs(attempt.relaxation.reduction.objective_factor)
                finding = replace(finding, status=Status.SOLVED, bound=scaled, error=0.0)
            attempt = replace(attempt, finding=finding)
        attempt = replace(attempt, points=self.points, realisation=self._realisation)
        return reconcile_status(attempt), tree

    @property
    def _assumed_bound(self) -> float:
        """It holds for the points below the cutoff, and the cutoff holds for all others."""
        bounds = [self._assumed[0] if self._assumed else -np.inf, *(tree.bound for tree in self.frontiers)]
        return min(max(bounds), self.cutoff)

    def _root_proof(self) -> Split | Leaf:
        best = max(self.frontiers, key=lambda tree: tree.bound, default=None)
        if best is not None and (self._assumed is None or best.bound > self._assumed[0]):
            return best.proof()
        assert self._assumed is not None
        return self._assumed[1]

    def _is_worth_its_cost(self, root: Root) -> bool:
        """Whether splitting would be faster with this relaxation than with the base.

        The number of parts is taken to go with the gap. That favours cheap relaxations, which are also the
        more accurate on narrow ranges.
        """
        gain = self.gain(self.base.bound, self.value, root.bound)
        return gain >= NO_GAIN and root.seconds * (1 - gain) <= self.base.seconds


def _merit(attempt: Attempt) -> tuple[bool, float, bool]:
    bound = proved_bound(attempt.relaxation, attempt.finding)
    return attempt.ray is not None, bound, attempt.status != Status.FAILED


def _with_error_taken_off(attempt: Attempt) -> Attempt:
    """An inaccurate bound, weakened by its error, is a valid one."""
    finding = attempt.finding
    if finding.status != Status.INACCURATE or finding.bound is None or finding.error is None:
        return attempt
    valid = replace(finding, status=Status.SOLVED, bound=finding.bound - finding.error, error=0.0, reason="")
    return replace(attempt, finding=valid)
