"""The account of the solves behind one result: their time limit, their times and their estimated work."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from relaxgen.options import Options
from relaxgen.results.rounds import Solve
from relaxgen.support.advice import options_in_force
from relaxgen.support.deadline import deadline

_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.5
"""What the check and the point search may take past the time limit, so that a solver's last iterate still
gives a bound. Users are promised twice this share and 2 s, which leaves room for start-up and output."""


@dataclass
class Session:
    """Shared by every solve behind one result.

    Attributes
    ----------
    seconds
        The measured time of each stage. It is reported, and decides nothing.
    solves
        How many SDPs have been solved. The more, the less the import of another solver counts.
    work
        The sum of their estimated seconds, which is the same on every machine.
    attempts
        What `Result.attempts` lists.
    """

    options: Options
    seconds: dict[str, float] = field(default_factory=dict)
    started: float = field(default_factory=time.monotonic)
    solves: int = 0
    work: float = 0.0
    attempts: list[Solve] = field(default_factory=list)

    @property
    def time_left(self) -> float:
        """The seconds until the time limit, or ∞ without one."""
        limit: float = self.options.time_limit or math.inf
        return limit - (time.monotonic() - self.started)

    def record(self, reason: str, solver: str, status: str, seconds: float) -> None:
        """Add a solve to the `attempts`."""
        self.attempts.append(Solve(reason, solver or None, str(status), seconds))

    @contextmanager
    def limits(self) -> Iterator[None]:
        """Put the time limit, with its grace, and the options in force for all the work inside."""
        grace = _GRACE_SHARE * (self.options.time_limit or 0) + _GRACE_SECONDS
        with deadline(self.time_left + grace), options_in_force(vars(self.options)):
            yield
