"""Running a solver's native code so that it can be stopped, and so that its death is not ours.

A solver that runs out of memory aborts or is killed, and one that is setting up or factoring looks at no
clock. So a long or large solve runs in a worker. Any other runs in a thread of this process.
"""

import logging
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from relaxgen.backends.solvers.memory import available_bytes
from relaxgen.backends.solvers.protocol import Ending, LogLines, Settings, log
from relaxgen.sdp.cost import Cost
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support import progress
from relaxgen.support.deadline import deadline
from relaxgen.support.muffling import PANICS
from relaxgen.support.workers import START_SECONDS, Worker, WorkerDiedError

_SHORT_SECONDS = 10 * START_SECONDS
"""A worker would add over a tenth to a shorter solve, whose iterations cannot pass a time limit by much."""
_SMALL_SHARE = 0.1
"""A solve that is estimated at less than this share of the free memory will not run out of it."""
_STAGE = "\N{ESCAPE}"
"""Starts a line of a worker's output that is for the progress display, and not for the log."""


def _show(doing: str) -> None:
    progress.log.debug("%s", doing, extra={"stage": doing})


class Pace:
    """Tells an iterative solver when to stop, so that its last iterate comes back before the time limit."""

    def __init__(self, settings: Settings, show: Callable[[str], object] = _show) -> None:
        self.show = show
        """Puts a few words on the progress display."""
        self.interrupted = threading.Event()
        self._end = time.monotonic() + settings.seconds_left()
        self._last: float | None = None

    def seconds_left(self) -> float:
        """Infinite without a time limit."""
        return max(0.0, self._end - time.monotonic())

    def must_stop(self) -> bool:
        """To be asked after each iteration: whether one more of the same length would end too late."""
        now = time.monotonic()
        length, self._last = now - (self._last or now), now
        return now + length >= self._end or self.interrupted.is_set()


Work = Callable[[Pace], Solution]
"""A solve. It must be picklable, as a `partial` of a module's function is."""


def guarded(name: str, work: Work, sdp: SDP, cost: Cost, settings: Settings) -> Solution:
    """Run a solve of about this cost, here or as `in_worker` does. Ctrl-C ends the wait at once."""
    if (
        cost.seconds > min(_SHORT_SECONDS, 1 + settings.seconds_left())
        or cost.bytes > _SMALL_SHARE * available_bytes()
    ):
        return in_worker(name, work, sdp, settings)
    pace = Pace(settings)
    try:
        return interruptibly(lambda: work(pace), pace.interrupted)
    except MemoryError:
        return Solution.blank(sdp, Claim.FAILED, name, "ran out of memory")


def interruptibly(work: Callable[[], Solution], stop: threading.Event) -> Solution:
    """Run native code in a thread, so that Ctrl-C is heard at once. It should end when `stop` is set."""
    outcome: Future[Solution] = Future()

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


def in_worker(name: str, work: Work, sdp: SDP, settings: Settings) -> Solution:
    """Run a solve in another process. If it dies, or far overruns the time limit, the answer is `FAILED`.

    Its log and its exceptions come through as from a plain call.
    """
    lines, seconds = LogLines(settings.verbose), settings.seconds_to_kill() + START_SECONDS
    with deadline(settings.seconds_left()):
        worker = Worker.borrow()
        try:
            worker.on_output = lambda line: (
                _show(line[1:].strip()) if line[:1] == _STAGE else lines.write(line)
            )
            answer = worker.submit(_logged, work)
            if wait([answer], min(seconds, threading.TIMEOUT_MAX)).done:
                solution: Solution = answer.result()
                return solution
            ending = str(Ending(0, True, []))
        except WorkerDiedError as death:
            ending = str(Ending(death.status, False, list(lines.last)))
        except MemoryError:
            ending = "ran out of memory"
        finally:
            worker.release()
    return Solution.blank(sdp, Claim.FAILED, name, ending)


def _logged(work: Work) -> Solution:
    """In the worker, where the solver's log is printed for the owner to read."""
    log.handlers, PANICS.is_on = [logging.StreamHandler(sys.stdout)], False
    log.setLevel(logging.INFO)
    return work(Pace(Settings(), lambda doing: print(_STAGE + doing)))
