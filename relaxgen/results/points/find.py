"""Feasible solutions of a problem, found from the solution of its relaxation."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.points.feasibility import Point
from relaxgen.results.points.search import GRACE, TIE, Search
from relaxgen.results.points.starts import Starts
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import time_left

if TYPE_CHECKING:
    from relaxgen.results.points.gns import Realisation

_WORK = 3e6
"""The budget of a normal search in a small problem, in the units of `Program.work`: about two seconds."""
_WORK_PER_NONZERO = 30
"""With the cubes of the block sizes, this makes the budget grow about as the SDP's solve does."""
_WITHOUT_A_POINT = 3
"""The budget is this many times larger for as long as no point is known."""
_MEETS_BOUND = 10 * TIE
"""A point this close to the relaxation's value, relative to its size, is optimal to the default --tol."""
_STARTS_PER_POINT = 8
"""For each minimiser that is known, in the search for more."""
_COMPLETION_WORK = 1e6
"""The most that this search takes."""
_ROUNDINGS_PER_START = 5
"""Random roundings are cheap, so more are ranked than are refined."""
_WIDTHS, _FAR_WIDTHS = (1, 3, 9, 27, 81), (3, 30, 1000)
"""How far out a random start lies, in a variable without a range: while looking for a point, and while
making sure that the SDP's solver has not missed a distant one."""
_SECONDS_PER_TERM = 1e-5
"""About what preparing the local problem and refining one start take."""


class Effort(Enum):
    """How hard to look: the share of the normal budget, and the random starts of each kind."""

    QUICK = 0.02, 0
    """One local solve, from the most promising start. For a node of a search."""
    BRIEF = 0.3, 5
    """Every method, for a few starts. For the root of a search, whose nodes will give more points."""
    NORMAL = 1, 12
    """Ends early once the starts only lead to minima that are known."""
    THOROUGH = 2, 40

    def __init__(self, share: float, starts: int) -> None:
        self.share, self.starts = share, starts


@dataclass(frozen=True, eq=False)
class Feasible:
    """The best feasible solutions found: points, or for an eigenvalue problem a realisation."""

    points: tuple[Point, ...] = ()
    """The distinct points that tie for the best, best first."""
    realisation: "Realisation | None" = None
    incomplete: str = ""
    """As in `PointFinder`."""


def find_feasible(
    relaxation: Compiled,
    moments: Floats | None,
    local: bool,
    starts: Sequence[Floats] = (),
    effort: Effort = Effort.NORMAL,
    finder: "PointFinder | None" = None,
    factor: Floats | None = None,
) -> Feasible:
    """Look for feasible solutions of a problem of any kind, within the deadline.

    Parameters
    ----------
    relaxation
        The compiled problem, or a part of it.
    moments
        (1 + moments,) a solution of its SDP, with NaN for those left open, or None if there is none.
    local
        Whether to refine candidates by a local solver.
    starts
        More points to try, by letter in the problem's units. A value may be NaN.
    effort
        How hard to look.
    finder
        One that has served other relaxations of the same problem. Its best points are kept.
    factor
        (letters, rank) R, where R·Rᵀ is the first-order moment matrix of all the scaled letters, if the
        solver gave one. Starts are then drawn from it, and no clique's matrix is formed.
    """
    if moments is not None and relaxation.model.is_eigenvalue_problem:
        from relaxgen.results.points.gns import realise

        return Feasible(realisation=realise(relaxation, moments, local))
    finder = finder or PointFinder(relaxation, local)
    points = finder.search(relaxation, moments, starts, effort, factor)
    return Feasible(tuple(points), incomplete=finder.incomplete)


class PointFinder:
    """Looks for points of one problem from any number of its relaxations, and keeps the best.

    The local problem is prepared once, from the stated model. Points go by letter, in the problem's
    units. Random numbers are seeded and go on from call to call, so a second search tries new starts.

    Parameters
    ----------
    relaxation
        Any relaxation of the whole problem. Its scaling is used throughout.
    local
        Whether to refine candidates by a local solver. Otherwise they are only rounded and moved onto
        the constraints.
    """

    def __init__(self, relaxation: Compiled, local: bool) -> None:
        self._model, self._substitution = relaxation.model, relaxation.reduction.substitution
        ranges = relaxation.reduction.ranges
        self._ranges = self._substitution.restore(ranges.lower), self._substitution.restore(ranges.upper)
        self._local, self._searched = local, False
        self.incomplete = ""
        """A message if `points` attain the last search's bound, but may not be all the minimisers."""

    def points(self) -> list[Point]:
        """The distinct points that tie with the best one of all calls, best first."""
        return self._search.points() if "_search" in vars(self) else []

    @np.errstate(all="ignore")
    def rounded(self, start: Floats) -> Point | None:
        """The start within its bounds and with whole values, if that is feasible as it is."""
        return self._search.accept(start[: len(self._model.alphabet)]) if self._is_ready() else None

    @np.errstate(all="ignore")
    def search(
        self,
        relaxation: Compiled,
        moments: Floats | None,
        starts: Sequence[Floats] = (),
        effort: Effort = Effort.NORMAL,
        factor: Floats | None = None,
    ) -> list[Point]:
        """Look for points until one meets the moments' value, or the budget or the time is spent.

        Parameters
        ----------
        relaxation
            Of the problem or of a part of it, whose ranges then hold the random starts. It may have more
            constraints, another scaling, and more letters after the stated ones.
        moments
            (1 + moments,) a solution of its SDP, with NaN for those left open, or None if there is none.
        starts
            More points to try. A value may be NaN.
        effort
            How hard to look.
        factor
            As in `find_feasible`.

        Returns
        -------
        list of Point
            As from `points`.
        """
        if self._is_ready():
            budget = _WORK + _WORK_PER_NONZERO * relaxation.size.nonzeros
            budget += float(((2.0 * np.diff(relaxation.sdp.block_starts)) ** 1.5).sum())
            self._search.allow(effort.share * budget)
            with suppress(MemoryError):
                self._run(Starts(relaxation, moments, len(self._model.alphabet), factor), starts, effort)
        return self.points()

    @cached_property
    def _search(self) -> Search:
        return Search(self._model, self._substitution, self._local, self._ranges)

    def _is_ready(self) -> bool:
        """Whether the problem has points, and its local problem is prepared or there is time for that."""
        needed = _SECONDS_PER_TERM * len(self._model.polynomials.monomials)
        return self._model.has_points and ("_search" in vars(self) or needed < time_left() + GRACE)

    def _run(self, source: Starts, given: Sequence[Floats], effort: Effort) -> None:
        search, self.incomplete = self._search, ""
        if effort == Effort.QUICK:
            starts = [*source.given(given), *(search.ranked(source.central()) if source.has_moments else ())]
            search.polish(starts[0] if starts else source.scattered(search.random, 1))
            return

        def meets_bound() -> bool:
            return abs(search.best - source.value) <= _MEETS_BOUND * max(1, abs(search.best)) < np.inf

        def exhausted() -> bool:
            if (
                search.late
                or (search.is_complete and search.spent > Effort.QUICK.share * _WORK)
                or (meets_bound() and search.spent > _WORK)
            ):
                return True
            return search.spent > search.budget * (1 if search.best < np.inf else _WITHOUT_A_POINT)

        if source.has_moments and search.has_whole_variables and not search.late:
            # One refinement can take the whole budget, and tight moments need none.
            search.polish(search.ranked(source.central())[0])
        for group in self._groups(source, given, effort):
            for start in group:
                if not exhausted():
                    search.refine(start, meets_bound)
            if meets_bound() or exhausted():
                break
        if meets_bound():
            self._complete(source)
            for width in _FAR_WIDTHS if self._local and not source.has_ranges else ():
                if search.spent < Effort.QUICK.share * _WORK and not search.late:
                    search.polish(source.scattered(search.random, width))
        else:
            search.improve(meets_bound)
        if meets_bound():
            self.incomplete = source.incompleteness([point.values for point in search.points()])

    def _complete(self, source: Starts) -> None:
        """Look for minimisers that blurred atoms have hidden."""
        search = self._search
        found, limit = [point.values for point in search.points()], search.spent + _COMPLETION_WORK
        for start in source.between_atoms(found, _STARTS_PER_POINT * len(found)):
            if search.spent < limit and not search.late:
                search.polish(start)

    def _groups(
        self, source: Starts, given: Sequence[Floats], effort: Effort
    ) -> Iterator[Sequence[Floats] | Floats]:
        """Starts, the most promising first. Those of one group may well tie."""
        search, count = self._search, effort.starts
        stated = [] if self._model.start is None or self._searched else [self._model.start]
        self._searched = True
        yield [*source.given([*given, *stated]), *(source.atoms() if source.has_moments else ())]
        drawn: Sequence[Floats] | Floats = []
        if source.has_moments and search.has_whole_variables:
            samples = source.samples(_ROUNDINGS_PER_START * count, search.random)
            drawn = search.ranked(np.vstack([source.central(), samples]))[:count]
        elif source.has_moments:
            yield search.ranked(source.central())
            drawn = source.samples(count, search.random)
        for attempt in range(count if source.has_moments else 2 * count):
            if effort != Effort.THOROUGH and source.has_moments and search.is_saturated:
                return
            yield from ([start] for start in drawn[attempt : attempt + 1])
            yield [source.scattered(search.random, _WIDTHS[attempt % len(_WIDTHS)])]
        if (search.best == np.inf or effort == Effort.THOROUGH) and search.change_solver():
            yield from self._groups(source, given, effort)
