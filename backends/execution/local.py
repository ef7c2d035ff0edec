"""Jobs as processes of this machine.

A running job holds a lock on `running/JOB`. So every sweep of the folder sees it, even if the sweep that
started it was killed, and the lock goes when the job does, however it ends.
"""

import fcntl
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

from relaxgen.backends.execution.protocol import Failure, Resources, death
from relaxgen.support.workers import cores


class Local:
    def __init__(self, folder: Path, resources: Resources) -> None:
        self._folder, self._locks = folder, folder / "running"
        self._slots = resources.parallel or max(1, cores() // (resources.cpus or 1))
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def survey(self, finished: Callable[[str], bool]) -> dict[str, str | Failure]:
        states: dict[str, str | Failure] = {}
        for path in self._locks.glob("[!.]*"):
            if _is_locked(path):
                states[path.name] = "running"
            else:
                path.unlink()
        for job, process in list(self._processes.items()):
            if process.poll() is None:
                states[job] = "running"
            elif job not in states:
                del self._processes[job]
                if process.returncode:
                    states[job] = death(process.returncode, self._log(job))
        return states

    def start(self, jobs: Sequence[str], command: Sequence[str], lock: IO[bytes]) -> None:
        for job in jobs[: self._slots - len(self._processes)]:
            for path in (self._locks, self._log(job).parent):
                path.mkdir(exist_ok=True)
            with (self._locks / job).open("wb") as held, self._log(job).open("ab") as log:
                fcntl.flock(held, fcntl.LOCK_EX)
                self._processes[job] = subprocess.Popen(
                    [*command, job],
                    cwd=self._folder,
                    stdin=held,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )

    def stop(self) -> None:
        """End the jobs that this runner started. They count as not yet run."""
        for process in self._processes.values():
            process.terminate()
        while self._processes:
            self._processes.popitem()[1].wait()

    def _log(self, job: str) -> Path:
        return self._folder / "logs" / f"{job}.log"


def _is_locked(path: Path) -> bool:
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
