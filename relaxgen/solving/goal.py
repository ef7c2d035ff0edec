"""How good an answer must be, and how much may be spent on it.

Effort is counted in the solvers' estimated seconds, so equal input gives equal attempts on any machine.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from relaxgen.results.attempt import Attempt
from relaxgen.results.points.find import Effort, PointFinder
from relaxgen.solving.session import Session

QUICK_WORK = 5
"""Always retry a bound that does not hold while the work so far is under this."""
_LONG_WORK = 60
"""Up to here such a bound gets one retry. Beyond it, only an answer that proves nothing does."""
_POLISH_WORK = 1.5
"""Retry a valid and nearly tight bound only up to here. A retry doubles the time, and could add one digit."""
_FAR = 0.01
"""A valid bound that lies this share below the moment side is retried like one that does not hold."""


@dataclass(frozen=True, eq=False)
class Goal:
    """The defaults are those of a plain solve.

    Attributes
    ----------
    reason
        Why the first solve is made, for `Result.attempts`.
    slack
        A relative error up to this is reported and not repaired, even if it is above the tolerance.
    accuracy
        The tolerance at which the solver may stop, if that is looser than its own.
    precise
        Whether the solver is to spend more time for tighter tolerances.
    solver
        The one to use in place of the options' or `auto`'s.
    effort
        How hard to look for points, given the checked answer and the points so far. None is not at all.
    point_share
        Of the time left, the most that one search for points may take.
    finder
        Keeps the local problem and the best points from one relaxation to the next.
    remedies
        The names of those that may be tried. None allows all.
    is_enough
        Whether an answer serves, although it has missed the check.
    known
        A proved bound of the minimisation, in the problem's units, which an answer must beat to be of use.
    """

    session: Session
    reason: str = "first"
    slack: float = 0.0
    accuracy: float | None = None
    precise: bool = False
    solver: str | None = None
    effort: Callable[[Attempt], Effort | None] = lambda _: Effort.NORMAL
    point_share: float = 1.0
    finder: PointFinder | None = None
    remedies: Collection[str] | None = None
    is_enough: Callable[[Attempt], bool] = lambda _: False
    known: float = -math.inf

    def is_beaten(self, attempt: Attempt) -> bool:
        """Whether the `known` bound is as good as any that a repair, a remedy or a proof could give."""
        finding, tolerance = attempt.finding, attempt.tolerance
        if finding.bound is None or finding.error is None:
            return False
        return finding.bound + finding.distance - tolerance.at(finding.bound) <= self.known * tolerance.unit


def no_points(_: Attempt) -> None:
    """The `effort` of a goal that wants only a bound."""


def patience(attempt: Attempt, retries: int) -> float:
    """The work so far beyond which an attempt that missed the check is not worth another retry."""
    finding, tolerance = attempt.finding, attempt.tolerance
    if finding.holds(tolerance) and finding.distance <= _FAR * max(tolerance.unit, abs(finding.bound or 0)):
        return _POLISH_WORK
    if retries:
        return QUICK_WORK
    return math.inf if finding.error is None else _LONG_WORK
