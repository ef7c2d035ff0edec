"""The time limit of a solve, which every long loop below it can consult."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_end: ContextVar[float] = ContextVar("deadline", default=math.inf)
_is_abandonable: ContextVar[bool] = ContextVar("abandonable", default=False)


class OutOfTime(BaseException):
    """Abandons work that has no partial result. Like Ctrl-C, it passes every handler of errors."""


@contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """Allow the work inside a `with` block so many seconds, or less if an outer deadline is nearer."""
    token = _end.set(min(_end.get(), math.inf if seconds is None else time.monotonic() + seconds))
    try:
        yield
    finally:
        _end.reset(token)


def time_left() -> float:
    """The seconds until the nearest deadline: infinite without one, and negative after it."""
    return _end.get() - time.monotonic()


@contextmanager
def abandonable() -> Iterator[None]:
    """Let `check_time` end the work inside a `with` block, such as reading or compiling."""
    token = _is_abandonable.set(True)
    try:
        yield
    finally:
        _is_abandonable.reset(token)


def check_time() -> None:
    """Raise `OutOfTime` if the deadline has passed in `abandonable` work.

    Every stage, kernel and check of a limit calls this.
    """
    if _is_abandonable.get() and time_left() < 0:
        raise OutOfTime
