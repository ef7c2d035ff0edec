"""The solves that a worker does: bounding one part of the domain, and proving ends of ranges.

They need only a valid bound, so they stop early and take the check's error off.
"""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.relaxation import Compiled
from relaxgen.errors import LimitError
from relaxgen.options import Options
from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Finding, Status
from relaxgen.results.points.feasibility import Point
from relaxgen.results.points.find import Effort, PointFinder
from relaxgen.results.tree import VariableBound
from relaxgen.sdp.program import Claim
from relaxgen.search.branching import split_scores
from relaxgen.search.moments import Moments, blame, middle
from relaxgen.search.products import Separator, joined_pairs
from relaxgen.search.structure import Structure
from relaxgen.search.subproblem import Recipe, Subproblem, is_empty, proved_bound
from relaxgen.search.touches import missed, newest
from relaxgen.solving.engine import evaluate, solve_checked
from relaxgen.solving.form import Form
from relaxgen.solving.goal import Goal, no_points
from relaxgen.solving.session import Session
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import OutOfTime, deadline, time_left

_CHECK_SHARE = 0.05
"""An error of this share of the target gap is taken off the bound as it is, without a repair."""
_SOLVER_SHARE, _LOOSEST, _TIGHTEST = 1e-5, 1e-7, 1e-10
"""The solver's tolerance as a share of the target gap, and its limits. The check's error sums the
residuals of all moments, so it is some orders of magnitude larger."""
_END_SLACK = 1e-4
"""About how far a proved end is moved outwards, as a share of the variable's scale, so that an exact proof
has room. With unranged variables, one gives up as much as 1e-5."""
_NARROWER = 0.02
"""An end that moves by less than this share of its range's width is not worth recording, or solving for."""
_POINT_SHARE, _FIRST_POINT_SHARE = 0.2, 0.5
"""The time for local searches as a share of that for bounds: with a feasible point, and before the first."""
_LONGEST_SEARCH = 4
"""One local search is broken off after this many times as long as the part's bound took."""
_EXACT = 1e-3
"""With no score for splitting above this, the mean is all but a feasible point that attains the bound."""


@dataclass(frozen=True, eq=False)
class BranchingData:
    """What is needed to split a part of the domain, and to relax its two halves."""

    ranges: Ranges
    mean: Floats
    scores: Floats
    """(letters,) how much each variable calls for a split."""
    recipe: Recipe
    """With the products and cuts that are active or violated here."""
    basis: Any = None
    """The simplex method's, if the node was a linear program."""


@dataclass(frozen=True, eq=False)
class NodeResult:
    """The bound on a part, the subproblem that proved it, and the feasible points met on the way."""

    bound: float
    subproblem: Subproblem
    branching: BranchingData | None = None
    points: tuple[Point, ...] = ()


class NodeSolver:
    """What each process keeps between its tasks."""

    def __init__(self, structure: Structure, options: Options, finder: PointFinder) -> None:
        self._structure, self._finder, self._point_credit = structure, finder, 0.0
        # The deadline that comes with each task stands in for the time limit.
        self._session = Session(options.updated(time_limit=None))

    @staticmethod
    def from_root(structure: Structure, options: Options, root: Subproblem) -> "NodeSolver":
        """For a worker, which compiles the search's first relaxation again to prepare its local solver."""
        return NodeSolver(structure, options, PointFinder(root.task(structure).relaxation, options.local))

    def bound(self, subproblem: Subproblem, reference: Ranges) -> NodeResult:
        """Bound a part of the domain, and look for a better point in it. `reference` is the whole."""
        began, structure = time.perf_counter(), self._structure
        ranges = subproblem.ranges(structure)
        if is_empty(ranges):
            return NodeResult(np.inf, subproblem)
        try:
            task = replace(subproblem.task(structure, ranges), keeps_blocks=True)
            attempt = evaluate(task, self._goal(subproblem))
        except (LimitError, MemoryError, OutOfTime):
            return NodeResult(-np.inf, subproblem, self.survey(subproblem, ranges, reference))
        relaxation, finding = attempt.relaxation, attempt.finding
        bound = proved_bound(relaxation, finding)
        if bound >= subproblem.cutoff:
            return NodeResult(bound, subproblem)
        survey = self.survey(subproblem, ranges, reference, (relaxation, finding))
        share = _POINT_SHARE if subproblem.cutoff < np.inf else _FIRST_POINT_SHARE
        seconds = time.perf_counter() - began
        self._point_credit += share * seconds
        with deadline(_LONGEST_SEARCH * seconds):
            return NodeResult(bound, subproblem, survey, self._points(relaxation, finding, survey))

    def survey(
        self,
        subproblem: Subproblem,
        ranges: Ranges,
        reference: Ranges,
        solved: tuple[Compiled, Finding] | None = None,
    ) -> BranchingData:
        """Read a solution, if there is one, for where to split and which products to pass on."""
        structure, recipe = self._structure, subproblem.recipe
        if solved is None or solved[1].bound is None:
            return BranchingData(ranges, middle(ranges), split_scores(structure, ranges, reference), recipe)
        relaxation, values = solved[0], solved[1].solution.moments
        moments = Moments.of(relaxation, values, ranges)
        if structure.strengthens:
            separator, curves = Separator(structure, ranges, moments), structure.model.curves.known
            pairs = joined_pairs(separator.active(recipe.pairs), separator.violated(len(moments.mean)))
            letters, below = recipe.cuts.T
            inside = (ranges.lower[letters] <= below) & (below < ranges.upper[letters])
            recipe = replace(
                recipe,
                pairs=pairs,
                cuts=joined_pairs(recipe.cuts[inside], separator.violated_cuts()),
                triangles=separator.active_triangles(recipe.triangles),
                touches=newest(curves, recipe.touches, missed(curves, moments), ranges),
            )
        blamed = partial(blame, relaxation, values, moments, ranges)
        scores = split_scores(structure, ranges, reference, (moments.mean, blamed))
        return BranchingData(ranges, moments.mean, scores, recipe)

    def narrow(
        self, subproblem: Subproblem, aims: list[tuple[int, int]]
    ) -> list[tuple[VariableBound | None, NodeResult]]:
        """Minimise −side·x for each letter x and side, and give the ends that this proves.

        An end of None comes last, and says that no point meets the assumptions. The relaxation is
        compiled once, and an end that some solution has already reached is not solved for.
        """
        structure, found = self._structure, list[tuple[VariableBound | None, NodeResult]]()
        ranges, goal = subproblem.ranges(structure), self._goal(subproblem)
        if is_empty(ranges):
            return [(None, NodeResult(np.inf, subproblem))]
        relaxation = replace(subproblem.task(structure, ranges), keeps_blocks=True).relaxation
        substitution, held = relaxation.reduction.substitution, relaxation.layout.moment_monomials
        places = {int(held[k, -1]): k for k in np.flatnonzero(mono.degrees(held) == 1)}
        widths = ranges.upper - ranges.lower
        margins = _NARROWER * np.where(np.isfinite(widths), widths, 0)
        ends = {-1: -ranges.lower, 1: ranges.upper}  # These and the next are values of side·x.
        reached = {side: np.full(len(widths), -np.inf) for side in ends}
        for letter, side in aims:
            worthwhile = ends[side][letter] - margins[letter]
            if letter not in places or reached[side][letter] >= worthwhile or time_left() <= 0:
                continue
            objective = np.zeros(len(held))
            objective[places[letter]] = -side
            form = Form(replace(relaxation.sdp, objective=objective), relaxation.moment_bounds)
            finding = solve_checked(form, goal)
            if finding.rests_on_rounding:
                continue
            aimed = replace(subproblem, aim=(letter, side))
            if finding.status == Status.INFEASIBLE:
                return [*found, (None, NodeResult(np.inf, subproblem))]
            if finding.bound is None or finding.error is None:
                continue
            shift, scale = substitution.shift[letter], substitution.scale[letter]
            least = float(scale * (finding.bound - finding.error) - side * shift)
            unit = 2 ** np.floor(np.log2(_END_SLACK * max(scale, abs(least))))
            end = unit * (np.ceil(-least / unit) + 1)  # Few digits keep the products of ends cheap.
            end = np.floor(end) if structure.steps[letter] == 1 else end
            if end < worthwhile:
                found.append((VariableBound(letter, side, side * float(end) + 0.0), NodeResult(least, aimed)))
            mean = Moments.of(relaxation, finding.solution.moments, ranges).mean
            reached = {each: np.maximum(reached[each], each * mean) for each in ends}
        return found

    def _goal(self, subproblem: Subproblem) -> Goal:
        target = self._structure.target_at(subproblem.cutoff)
        self._session.attempts.clear()
        return Goal(
            self._session,
            slack=_CHECK_SHARE * min(target, 0.01),
            accuracy=float(np.clip(_SOLVER_SHARE * target, _TIGHTEST, _LOOSEST)),
            effort=no_points,
            remedies=("precise",),
            is_enough=_needs_no_retry,
        )

    def _points(self, relaxation: Compiled, finding: Finding, survey: BranchingData) -> tuple[Point, ...]:
        """The rounded mean if it is feasible, and what a local search finds if there is time for one."""
        began, points = time.perf_counter(), [self._finder.rounded(survey.mean)]
        if finding.bound is not None and (self._point_credit > 0 or survey.scores.max() < _EXACT):
            points += self._finder.search(relaxation, finding.solution.moments, effort=Effort.QUICK)[:1]
        self._point_credit -= time.perf_counter() - began
        return tuple(filter(None, points))


def _needs_no_retry(attempt: Attempt) -> bool:
    """Only a ray that fails the check is worth a more precise solve, since it would prune the node."""
    return attempt.status != Status.FAILED or attempt.finding.solution.claim != Claim.INFEASIBLE
