"""Bounding one node by its linear program, from its parent's basis."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.results.check import Finding
from relaxgen.results.points.feasibility import Point
from relaxgen.results.points.find import Effort, PointFinder
from relaxgen.sdp.program import SDP
from relaxgen.search.branching import split_scores
from relaxgen.search.linear.outline import Outline
from relaxgen.search.linear.propagation import Propagator
from relaxgen.search.linear.simplex import Simplex
from relaxgen.search.moments import middle
from relaxgen.search.nodes import BranchingData, NodeResult
from relaxgen.search.structure import Structure
from relaxgen.search.subproblem import Subproblem, is_empty, proved_bound
from relaxgen.solving.engine import solve_checked
from relaxgen.solving.form import Form
from relaxgen.solving.goal import Goal
from relaxgen.solving.session import Session
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import deadline

_POINT_SHARE = 0.2
"""The time for local searches, as a share of that for bounds."""
_LONGEST_SEARCH = 0.2
"""One local search is broken off after so many seconds."""
_WHOLE = 1e-6
"""A mean this near to whole values is whole, at ten times the simplex method's tolerance."""
_LEAST_SPREAD = 0.01
"""Added to how far each variable is from its ends, as a share of its range, when blame is shared out."""


class LinearNodes:
    """Solves the nodes of one tree below a subproblem whose ranges are finite."""

    def __init__(self, structure: Structure, session: Session, finder: PointFinder, root: Subproblem) -> None:
        self._structure, self._finder, self._ranges = structure, finder, root.ranges(structure)
        self._outline = Outline(structure, root, self._ranges)
        self._propagator = Propagator(structure, self._outline.curves)
        self._simplex, self._point_credit = Simplex(), 0.0
        self._goal = Goal(Session(session.options), slack=np.inf)
        self.start = BranchingData(self._ranges, middle(self._ranges), np.zeros(0), root.recipe)

    def bound(self, subproblem: Subproblem, parent: BranchingData) -> NodeResult:
        """Bound a node, and look for a better point in it."""
        began, outline, cutoff = time.perf_counter(), self._outline, subproblem.cutoff
        ranges = self._propagator.narrowed(subproblem.within(parent.ranges), cutoff)
        if is_empty(ranges):
            return NodeResult(np.inf, subproblem)
        sdp = outline.program(ranges, parent.mean)
        answer, basis = self._simplex.solve(sdp, parent.basis)
        finding = solve_checked(Form(sdp, outline.bounds, answer=answer), self._goal)
        bound = -np.inf if finding.rests_on_rounding else proved_bound(outline.relaxation, finding)
        if bound >= cutoff:
            return NodeResult(bound, subproblem)
        mean, solved = middle(ranges), None
        if finding.bound is not None:
            scaled = answer.moments[: len(mean)]
            mean = (outline.shift + outline.scale * scaled).clip(ranges.lower, ranges.upper)
            solved = mean, partial(self._blame, sdp, finding, mean, ranges)
            ranges = self._by_reduced_costs(ranges, finding, cutoff - bound)
        scores = split_scores(self._structure, ranges, self._ranges, solved)
        self._point_credit += _POINT_SHARE * (time.perf_counter() - began)
        data = replace(parent, ranges=ranges, mean=mean, scores=scores, basis=basis)
        return NodeResult(bound, subproblem, data, self._points(mean))

    def _blame(self, sdp: SDP, finding: Finding, mean: Floats, ranges: Ranges, shares: Floats) -> Floats:
        """(letters,) each product's error times its weight in the rows that the mean misses, shared out."""
        outline, moments = self._outline, finding.solution.moments
        words = outline.words
        curves, placed = self._structure.model.curves, mean.copy()
        placed[curves.letters] = curves.at(mean[curves.arguments])
        placed = placed.clip(ranges.lower, ranges.upper)
        errors = moments - np.append(1, ((placed - outline.shift) / outline.scale)[1:])[words].prod(axis=1)
        weights = np.abs(sdp.objective) * (sdp.objective @ errors < 0) + outline.weights(moments - errors)
        widths = ranges.upper - ranges.lower
        inside = np.minimum(mean - ranges.lower, ranges.upper - mean) / np.where(widths > 0, widths, np.inf)
        parts = (shares * (inside + _LEAST_SPREAD))[words]
        parts *= (np.abs(errors) * weights / (parts.sum(axis=1) + np.finfo(float).tiny))[:, None]
        return np.bincount(words.ravel(), parts.ravel(), len(mean))

    def _by_reduced_costs(self, ranges: Ranges, finding: Finding, room: float) -> Ranges:
        """A point's value is at least the bound plus its distance from an end times that end's dual."""
        if not room < np.inf:
            return ranges
        unit, count = abs(self._outline.relaxation.reduction.objective_factor), len(ranges.lower)
        with np.errstate(divide="ignore"):
            up, down = self._outline.scale * room * unit / finding.solution.gram[: 2 * count].reshape(-1, 2).T
        up[0] = down[0] = 0
        return self._propagator.moved(ranges, ranges.upper - down, ranges.lower + up)

    def _points(self, mean: Floats) -> tuple[Point, ...]:
        """Where the mean is whole in all integers: itself if it is feasible, or else a point near it."""
        is_whole = self._structure.steps.any() and self._structure.fractions(mean).max() <= _WHOLE
        if self._point_credit < 0 and not is_whole:
            return ()
        began = time.perf_counter()
        points = [self._finder.rounded(mean)]
        if points[0] is None and self._point_credit > 0:
            with deadline(_LONGEST_SEARCH):
                points += self._finder.search(self._outline.relaxation, None, [mean], Effort.QUICK)[:1]
        self._point_credit -= time.perf_counter() - began
        return tuple(filter(None, points))
