"""The protocol that every solver follows, and what solvers have in common."""

import io
import logging
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from relaxgen.sdp.program import SDP, Solution, triangle_indices
from relaxgen.support.arrays import Ints
from relaxgen.support.deadline import time_left

log = logging.getLogger("relaxgen.solver")

_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.5
"""A solver is killed once it overruns its time by this share plus these seconds. A whole run may overrun by a
fifth plus two seconds, which leaves the difference for the check."""
_KILLED = 9
"""SIGKILL, which Windows does not name."""


@dataclass(frozen=True)
class Settings:
    """How to run one solve."""

    options: Mapping[str, Any] = field(default_factory=dict)
    """The solver's own options, which win over everything else. Text is converted as needed."""
    time_limit: float | None = None
    """In seconds. At the limit, the last iterate is returned where the solver has one."""
    verbose: bool = False
    """Whether to pass the solver's log, as it comes, to the logger `relaxgen.solver` at INFO."""
    precise: bool = False
    """Whether to spend more time for tighter tolerances, after an answer has missed a check."""
    tolerance: float | None = None
    """For a rough solve, the relative gap and residuals at which to stop early. `precise` overrules it."""
    command: str = ""
    """The user's command line, for the solver that runs one."""
    work: float = math.inf
    """The estimated seconds after which a solver that may never converge gives way to another."""
    allowed: float = 1e-5
    """The relative error that the check will allow, for a solver that can tell what the check will find."""

    def aim(self, usual: float, precise: float) -> float:
        """The tolerance to ask of a solver that has these two of its own."""
        return precise if self.precise else max(usual, self.tolerance or 0)

    def seconds_left(self) -> float:
        """For a solve that starts now, by the time limit or the nearest deadline. Infinite without one."""
        return max(0.0, min(math.inf if self.time_limit is None else self.time_limit, time_left()))

    def seconds_to_kill(self) -> float:
        """The same with a grace, in which a solver that has stopped itself can hand back its last iterate."""
        return (1 + _GRACE_SHARE) * self.seconds_left() + _GRACE_SECONDS


class Solver(Protocol):
    """A module of `relaxgen.backends.solvers` that solves SDPs."""

    TAKES_EQUALITIES: bool
    """If not, the SDP must have been through presolve."""

    def missing(self) -> str | None:
        """One line on how to get the solver, or None if it is here."""

    def solve(self, sdp: SDP, settings: Settings) -> Solution:
        """Raises for a bad option or an SDP past the solver's reach; any other end is a `Claim`."""


@dataclass(frozen=True)
class Ending:
    """How a solver's process ended."""

    status: int
    """The exit status, or minus the signal."""
    timed_out: bool
    log: list[str]
    """The last lines."""

    def __str__(self) -> str:
        if self.timed_out:
            return "stopped at the time limit"
        how = f"signal {-self.status}" if self.status < 0 else f"exit status {self.status}"
        if any(line.startswith("memory allocation of") for line in self.log):  # Rust's last words.
            return f"ran out of memory, and ended with {how}"
        if self.status == -_KILLED:
            return f"ended with {how}, which is how the system ends a process that is out of memory"
        return f"ended with {how}" + "".join(f": {line.strip()}" for line in self.log[-1:])


class LogLines(io.TextIOBase):
    """A text stream that passes each finished line to the log if verbose, and keeps the last few."""

    def __init__(self, verbose: bool) -> None:
        self.verbose = verbose
        self.last: deque[str] = deque(maxlen=100)
        self._open = ""

    def write(self, text: str) -> int:
        *lines, self._open = (self._open + text).split("\n")
        for line in filter(None, map(str.rstrip, lines)):
            self.last.append(line)
            if self.verbose:
                log.info("%s", line)
        return len(text)


def full_layout(sdp: SDP) -> tuple[int, list[int], Ints]:
    """SeDuMi's vector, with the scalar blocks and then each other block in full.

    Returns the number of scalars, the sizes of the others, and the SDP's entry at each place.
    """
    starts, scalar = sdp.block_starts[:-1], sdp.block_sizes == 1
    sizes = sdp.block_sizes[~scalar].tolist()
    squares = (start + triangle_indices(n).ravel() for start, n in zip(starts[~scalar], sizes, strict=True))
    return int(scalar.sum()), sizes, np.concatenate([starts[scalar], *squares])
