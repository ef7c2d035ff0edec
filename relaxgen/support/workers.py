"""The one way to run work in another process.

Nothing here forks, since a fork can hang a BLAS library's threads, in the child and in the caller. A worker
is a fresh interpreter that imports relaxgen alone, so the user's script needs no `__main__` guard. It takes
about half a second to start, so it is started late and then kept for later work.

A general pool such as `loky` cannot end one task, capture its native output, or end when its owner is killed.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from relaxgen.support.deadline import deadline, time_left
from relaxgen.support.limits import limits_in_force, override_limits

START_SECONDS = 0.5
"""About what a worker takes to import NumPy, SciPy and a solver."""

_KEEPER = ["/bin/sh", "-c", "trap '' TERM; read _; kill -s TERM 0; command -p sleep 1; kill -s KILL 0"]
"""Leads a program's process group, and ends the group when its own input closes. The system closes that when
the owner dies, however it dies. A thread of the program would not do, since a solver may hold the GIL."""
_CLEAN_UP_SECONDS = 0.2
"""Between SIGTERM and SIGKILL, in which a program such as `srun` can end what it has started elsewhere."""
_BOOTSTRAP = (
    "import gc, sys; gc.set_threshold(100_000); sys.path[:] = sys.argv[1:];"
    "from relaxgen.support.workers import serve; serve()"
)
"""As in the command, looking for garbage less often speeds up the imports."""


def cores() -> int:
    """How many processors this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def running(arguments: Sequence[str | Path], **keywords: Any) -> "Iterator[subprocess.Popen[Any]]":
    """Start a program, with no shell and the keywords of `Popen`.

    The program and its children end with the `with` block, or with this process if that is killed.
    """
    with ExitStack() as stack:
        if os.name == "posix":
            quiet = subprocess.DEVNULL
            keeper = subprocess.Popen(
                _KEEPER, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0
            )
            stack.enter_context(keeper)
            stack.callback(os.killpg, keeper.pid, signal.SIGKILL)
            keywords["process_group"] = keeper.pid
        program = subprocess.Popen(arguments, **keywords)
        try:
            yield program
        finally:
            program.terminate()
            with suppress(subprocess.TimeoutExpired):
                program.wait(_CLEAN_UP_SECONDS)
            program.kill()
            program.wait()


class WorkerDiedError(Exception):
    """A worker ended before it answered. `status` is its exit status, or minus the signal."""

    def __init__(self, status: int) -> None:
        super().__init__(status)
        self.status = status


class Worker:
    """A Python process that runs tasks one after another, under the caller's limits and deadline.

    Attributes
    ----------
    is_alive
        False once the process has ended.
    on_output
        Gets each line that the process prints, be it from Python or from native code.
    """

    def __init__(self, environment: Mapping[str, str]) -> None:
        self.setting = _setting(environment)
        self.on_output: Callable[[str], object] = _ignore
        self._answers: deque[Future[Any]] = deque()
        self._lock, self._stack, self.is_alive = threading.Lock(), ExitStack(), True
        self._flushed = threading.Semaphore(0)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [sys.executable, "-u", "-c", _BOOTSTRAP, *self.setting[1]]
        self._process = self._stack.enter_context(running(command, env=self.setting[0], **pipes))
        self.pid = self._process.pid
        threading.Thread(target=self._read_output, args=[self._process.stderr], daemon=True).start()
        threading.Thread(target=self._read_answers, args=[self._process.stdout], daemon=True).start()

    @staticmethod
    def borrow(environment: Mapping[str, str] | None = None) -> "Worker":
        """A kept worker with these changes to the environment, or else a new one. `release` gives it back."""
        setting = _setting(environment or {})
        for worker in list(_kept):
            if worker.setting == setting and worker.is_alive:
                with suppress(ValueError):  # Another thread took it first.
                    _kept.remove(worker)
                    return worker
        _end_kept()
        return Worker(environment or {})

    @property
    def pending(self) -> int:
        """How many tasks have not been answered."""
        return len(self._answers)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        """Queue a call, which must be picklable. Its future raises what it raises, or `WorkerDiedError`."""
        task = pickle.dumps((function, arguments, limits_in_force(), time.monotonic() + time_left()))
        answer: Future[Any] = Future()
        with self._lock:
            if not self.is_alive:
                answer.set_exception(WorkerDiedError(self._process.returncode))
                return answer
            self._answers.append(answer)
        assert self._process.stdin is not None
        with suppress(OSError):  # It has died, which the answer will say.
            pickle.dump(task, self._process.stdin)
            self._process.stdin.flush()
        return answer

    def release(self) -> None:
        """Keep the worker for later work if it is idle, and otherwise end it."""
        self.on_output = _ignore
        if self.pending or not self.is_alive:
            self.end()
        else:
            _kept.append(self)

    def end(self) -> None:
        """End the process, and drop its tasks."""
        self._stack.close()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def _read_output(self, output: IO[bytes]) -> None:
        with output:
            for line in output:
                if line == _END_OF_TASK:
                    self._flushed.release()
                else:
                    self.on_output(line.decode(errors="replace"))
        self._flushed.release(1 << 20)

    def _read_answers(self, answers: IO[bytes]) -> None:
        with answers, suppress(EOFError, pickle.UnpicklingError):
            while True:
                pickled = pickle.load(answers)
                self._flushed.acquire()  # What a task printed comes before its answer.
                answer = self._answers.popleft()
                try:
                    has_failed, value = pickle.loads(pickled)
                except Exception as error:
                    has_failed, value = True, error
                (answer.set_exception if has_failed else answer.set_result)(value)
        status = self._process.wait()
        self._flushed.acquire(timeout=_CLEAN_UP_SECONDS)
        with self._lock:
            self.is_alive = False
        while self._answers:
            self._answers.popleft().set_exception(WorkerDiedError(status))


_END_OF_TASK = b"\0\n"
_kept: list[Worker] = []


def _ignore(_: str) -> None:
    pass


def _setting(environment: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """A worker's environment and import path. The working folder gives way to the one that holds relaxgen."""
    home = str(Path(__file__).parents[2])
    return dict(os.environ) | dict(environment), [os.path.abspath(entry or home) for entry in sys.path]


@atexit.register
def _end_kept() -> None:
    with suppress(IndexError):
        while True:
            _kept.pop().end()


if hasattr(os, "register_at_fork"):  # A user's own fork must not share this process's workers.
    os.register_at_fork(after_in_child=_kept.clear)


def serve() -> None:
    """A worker's whole life: answer tasks until the owner closes the pipe."""
    requests, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(OSError):  # Short of memory, Linux is to kill this process first.
        Path("/proc/self/oom_score_adj").write_text("1000")
    tasks: SimpleQueue[bytes] = SimpleQueue()

    def receive() -> None:
        """Keep the pipe empty, so that the owner never waits to send."""
        try:
            while True:
                tasks.put(pickle.load(requests))
        finally:
            os._exit(1)

    threading.Thread(target=receive, daemon=True).start()
    while True:
        pickle.dump(_answer(tasks.get()), answers)
        answers.flush()
        os.write(2, b"\n" + _END_OF_TASK)


def _answer(task: bytes) -> bytes:
    try:
        function, arguments, limits, end = pickle.loads(task)
        with override_limits(**limits), deadline(end - time.monotonic()):
            return pickle.dumps((False, function(*arguments)))
    except Exception as error:
        return pickle.dumps((True, error))
