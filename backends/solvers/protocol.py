"""The protocol that every solver follows, and what solvers have in common."""

import io
import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from relaxgen.errors import InputError
from relaxgen.sdp.program import SDP, Solution
from relaxgen.support.deadline import time_left

_R = TypeVar("_R")

log = logging.getLogger("relaxgen.solver")

_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.5
"""A solver that keeps its own time is killed when it is this late. A whole run may be late by a fifth of its
limit and two seconds, and the rest of that is for the check."""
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


_TRUTHS = {"true": True, "yes": True, "on": True, "1": True} | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_KINDS = {bool: "true or false", int: "a whole number from 0 to 2^31", float: "a number"}


def with_options(solver: str, defaults: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults, changed by the options. An option takes the type of the default that it replaces."""
    chosen = dict(defaults)
    for name, value in options.items():
        if name not in defaults:
            raise unknown_option(solver, name, list(defaults))
        chosen[name] = converted(solver, name, value, type(defaults[name]))
    return chosen


def unknown_option(solver: str, name: str, known: list[str]) -> InputError:
    import difflib

    near = difflib.get_close_matches(str(name), known, 1)
    advice = f"did you mean '{near[0]}'?" if near else f"its options include {', '.join(known[:20])}"
    return InputError(f"{solver} has no option '{name}'; {advice}")


def converted(solver: str, name: str, value: Any, kind: type) -> Any:
    """An option's value, given as such or as text, as a bool, int, float or str."""
    if kind is str:
        return str(value)
    try:
        if kind is bool:
            return _TRUTHS[str(value).lower()]
        number = float(value)
        if not math.isnan(number) and (kind is float or (number.is_integer() and 0 <= number < 2**31)):
            return kind(number)
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the {solver} option '{name}' must be {_KINDS[kind]}, not '{value}'")


def literal(value: Any) -> Any:
    """An option's value as the number or bool that it spells, or else as text."""
    text = str(value)
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _TRUTHS.get(text.lower(), text)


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


def interruptibly(work: Callable[[], _R], stop: threading.Event) -> _R:
    """Run native code in a thread, so that Ctrl-C is heard at once. It should end when `stop` is set."""
    from concurrent.futures import Future, wait

    outcome: Future[_R] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        while not outcome.done():
            wait([outcome], 0.2)
    finally:
        stop.set()
        thread.join(0.5)
    return outcome.result()
