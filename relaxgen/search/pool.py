"""Solving a search's nodes side by side: in this process, and in a worker for each further core."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from threading import TIMEOUT_MAX
from typing import Any

from threadpoolctl import threadpool_limits

from relaxgen.backends.execution.protocol import THREAD_VARIABLES
from relaxgen.support.deadline import time_left
from relaxgen.support.workers import START_SECONDS, Worker, WorkerDiedError, cores

_MOST_PROCESSES = 8
"""A best-first search of a few thousand nodes seldom has work for more."""
_QUEUED = 2
"""A worker gets its next task before it ends the last, since this process is busy with one of its own."""
_ONE_THREAD = dict.fromkeys(THREAD_VARIABLES, "1")
"""Each core has a process, and BLAS threads that wait for a busy core make a repair far slower."""

_context: Any = None
"""In a worker, what its tasks get as their first argument."""


def usable_cores() -> int:
    """How many processes a search may keep busy."""
    return min(cores(), _MOST_PROCESSES)


class Pool:
    """Runs `function(context, *arguments)` for tasks. A worker builds its own context with `make()`."""

    def __init__(self, context: Any, make: Callable[[], Any]) -> None:
        self._context, self._make, self._expected = context, make, 0.0
        self._workers: dict[Worker, Future[None]] = {}
        self._waiting: list[tuple[Any, Callable[..., Any], tuple[Any, ...]]] = []
        self._running: dict[Future[Any], Any] = {}
        self._threads: Any = None

    @property
    def room(self) -> int:
        """How many more tasks it takes to keep every process busy."""
        return 1 + _QUEUED * len(self._ready()) - len(self._waiting) - len(self._running)

    def expect(self, seconds: float) -> int:
        """Count more work, start the workers once it pays, and give the number of processes."""
        self._expected += seconds
        if self._expected > START_SECONDS and self._threads is None and usable_cores() > 1:
            self._threads = threadpool_limits(1)
            for _ in range(usable_cores() - 1):
                try:
                    worker = Worker.borrow(_ONE_THREAD)
                except OSError:  # The system has no room for another process.
                    break
                self._workers[worker] = worker.submit(_install, self._make)
        return 1 + len(self._workers)

    def submit(self, key: Any, function: Callable[..., Any], *arguments: Any) -> None:
        """Queue a task. `collect` starts it."""
        self._waiting.append((key, function, arguments))

    def collect(self) -> list[tuple[Any, Any]]:
        """Work until some tasks end, and give their keys and results. There are none if the time is up.

        The result is None if the worker died, as it does when the system runs out of memory.
        """
        for depth in range(_QUEUED):
            for worker in self._ready():
                if len(self._waiting) > 1 and worker.pending <= depth:
                    key, function, arguments = self._waiting.pop(0)
                    self._running[worker.submit(_call, function, *arguments)] = key
        done = []
        if self._waiting and time_left() > 0:
            key, function, arguments = self._waiting.pop(0)
            done.append((key, function(self._context, *arguments)))
        seconds = 0 if done else min(max(0, time_left()), TIMEOUT_MAX)
        for answer in wait(self._running, seconds, FIRST_COMPLETED).done if self._running else ():
            has_died = isinstance(answer.exception(), WorkerDiedError)
            done.append((self._running.pop(answer), None if has_died else answer.result()))
        return done

    def close(self) -> None:
        """Drop all tasks. Idle workers are kept for the next search."""
        for worker in self._workers:
            worker.release()
        if self._threads is not None:
            self._threads.restore_original_limits()

    def _ready(self) -> list[Worker]:
        started = (each for each, start in self._workers.items() if start.done() and not start.exception())
        return [worker for worker in started if worker.is_alive]


def _install(make: Callable[[], Any]) -> None:
    global _context
    _context = make()


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(_context, *arguments)
