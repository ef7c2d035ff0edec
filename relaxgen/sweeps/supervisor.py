"""The process that a runner starts for a job, in the run folder.

It starts the work, watches its time and memory, and records how it ended. It loads no numerical library,
so it is small enough to outlive whatever happens to the work.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import psutil

from relaxgen.backends.execution.protocol import THREAD_VARIABLES, Failure, Resources, death
from relaxgen.support.workers import running
from relaxgen.sweeps.folder import Job, RunFolder, failed

_GRACE_SECONDS = 2


class _Terminated(BaseException):
    pass


def command(action: str, resources: Resources, limits: Mapping[str, float]) -> list[str]:
    """The command line, but for the job's name, that does "solve", "export" or "check"."""
    order = {"action": action, "limits": dict(limits)}
    order |= {name: getattr(resources, name) for name in ("seconds", "megabytes", "cpus")}
    return [sys.executable, "-P", "-m", "relaxgen.sweeps.supervisor", json.dumps(order)]


def supervise(job: Job, action: str, limits: dict[str, float], resources: Resources) -> None:
    if job.finished:  # Slurm may requeue a task that had just finished.
        return
    threads = {name: str(resources.cpus or os.environ.get(name) or 1) for name in THREAD_VARIABLES}
    log, started = Path("logs", f"{job.path.name}.log"), time.monotonic()
    signal.signal(signal.SIGTERM, _terminate)
    with tempfile.TemporaryDirectory(prefix="relaxgen-") as scratch, log.open("ab") as output:
        answer = Path(scratch, "answer.json")
        order = json.dumps({"action": action, "limits": limits, "answer": str(answer)})
        arguments = [sys.executable, "-P", "-m", "relaxgen.sweeps.supervisor", order, job.path.name]
        environment = os.environ | threads | {"TMPDIR": scratch}
        with running(arguments, env=environment, stdout=output, stderr=output) as worker:
            failure, peak = _watch(worker, resources)
        status = worker.returncode
        if status == -signal.SIGTERM and not failure:
            time.sleep(_GRACE_SECONDS)  # If that was Slurm, this process is next, and Slurm knows why.
        outcome = json.loads(answer.read_text()) if answer.exists() else failed(failure or death(status, log))
    if outcome:
        usage = {"wall_seconds": time.monotonic() - started, "peak_megabytes": round(peak) or None}
        job.record(outcome | usage)


def _terminate(*_: Any) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise _Terminated


def _watch(worker: "subprocess.Popen[bytes]", resources: Resources) -> tuple[Failure | None, float]:
    """Wait until the worker ends or passes a limit. Also gives the most megabytes seen in use."""
    started, peak, pause = time.monotonic(), 0.0, 0.05
    while True:
        with suppress(subprocess.TimeoutExpired):
            worker.wait(pause)
            return None, peak
        before = time.process_time()
        peak = max(peak, _resident_megabytes(worker.pid))
        pause = min(1, max(0.1, 50 * (time.process_time() - before)))
        if resources.megabytes and peak > resources.megabytes:
            message = f"passed its memory limit of {resources.megabytes:,} MB; raise --memory"
            return Failure("memory limit", message), peak
        if resources.seconds and time.monotonic() - started > resources.seconds:
            message = f"passed its time limit of {resources.seconds:,} s; raise --time"
            return Failure("time limit", message), peak


def _resident_megabytes(worker: int) -> float:
    """Of a process and its children. A limit on address space would count what BLAS only reserves."""
    total = 0
    with suppress(psutil.Error):
        for process in [parent := psutil.Process(worker), *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                total += process.memory_info().rss
    return total / 2**20


def _work(job: Job, action: str, limits: dict[str, float], answer: str) -> None:
    """In the supervised process."""
    print(f"{action}: process {os.getpid()} on {os.uname().nodename}, {time.ctime()}", flush=True)
    from relaxgen.sweeps.actions import perform

    part = Path(answer).with_suffix(".part")
    part.write_text(json.dumps(perform(job, action, limits), allow_nan=False))
    part.replace(answer)


def main(order: str, name: str) -> None:
    given, job = json.loads(order), RunFolder(Path()).job(name)
    if "answer" in given:
        _work(job, **given)
        return
    try:
        supervise(job, given.pop("action"), given.pop("limits"), Resources(**given))
    except _Terminated:
        # Whoever started this process records why: the job may be cancelled, or only put off.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    main(*sys.argv[1:])
