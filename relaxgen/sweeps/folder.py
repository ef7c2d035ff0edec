"""The run folder.

    sweep.json              the format's version, the table's rows, and where and how jobs last ran
    problems/DIGEST.SUFFIX  a copy of each problem
    jobs/JOB/job.json       the copy to solve, its format, the options and the version; JOB is their digest
    jobs/JOB/result.json    what the job itself recorded
    jobs/JOB/failure.json   what a sweep recorded for a job that died; a result wins over it

Every file appears whole or not at all. No file's name comes from the user, and none holds a full path
that it depends on.
"""

import fcntl
import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, Any

from relaxgen.backends.execution.protocol import Failure, Resources, damaged, read_json, tail, write_json
from relaxgen.errors import InputError, OutputError, Place
from relaxgen.support.progress import stage
from relaxgen.version import VERSION, refuse_later_format

FORMAT = "relaxgen sweep"
FORMAT_VERSION = 2
FIRST_DEFAULTS = {"cs": "mf", "ts": "block", "solver": "clarabel"}
"""What a job of version 1 means by the options that it does not name, where that has changed since."""
MANIFEST = "sweep.json"
PLACES = ("local", "slurm", "export")
_OWN_NAMES = ("problems", "jobs", "logs", "queue", "running", "results.csv", "results.json", "solve.sh")


@dataclass(frozen=True)
class Row:
    """A line of the table. Problems with equal content share their job."""

    problem: str
    options: dict[str, Any]
    job: str
    copy: str
    origin: str | None = None
    """The problem's file, relative to the run folder. It tells an edited file from another of its name."""


@dataclass
class Manifest:
    rows: list[Row] = field(default_factory=list)
    on: str = "local"
    resources: Resources = field(default_factory=Resources)
    limits: dict[str, float] = field(default_factory=dict)
    job_version: int = FORMAT_VERSION
    """The version that the folder was made in. It keeps that one's defaults, for jobs added later too."""


@dataclass(frozen=True)
class Job:
    """One job's folder."""

    path: Path

    @property
    def finished(self) -> bool:
        return (self.path / "result.json").exists() or (self.path / "failure.json").exists()

    def task(self) -> dict[str, Any]:
        """The job's "problem", "format" and "options", with any of its own defaults that are not today's."""
        task = read_json(self.path / "job.json", problem=str, format=str | None, options=dict)
        if "version" not in task and not task["problem"].endswith(".h5"):  # A compiled file has its own.
            task["options"] = FIRST_DEFAULTS | task["options"]
        return task

    def outcome(self) -> dict[str, Any] | None:
        for name in ("result.json", "failure.json"):
            if (self.path / name).exists():
                return read_json(self.path / name, status=str)
        return None

    @property
    def failed(self) -> bool:
        return (self.outcome() or {}).get("status") == "failed"

    def record(self, outcome: dict[str, Any], name: str = "result.json") -> None:
        write_json({"returned": self.returned(), **outcome, "relaxgen": VERSION}, self.path / name)

    def forget(self) -> None:
        for name in ("failure.json", "result.json"):
            (self.path / name).unlink(missing_ok=True)

    def exported(self) -> dict[str, Any] | None:
        """The solver's command line and the number of the attempt, once the SDP has been written."""
        path = self.path / "export.json"
        return read_json(path, arguments=list, attempt=int) if path.exists() else None

    def returned(self) -> str | None:
        """What the exported script left when this attempt ended, and then the size of the answer."""
        export, answer = self.exported(), self.path / "answer"
        ending = tail(self.path / f"ended-{export['attempt']}") if export else ""
        if not (ending.endswith("\n") and ending.strip()):
            return None
        return f"{ending.strip()} {answer.stat().st_size if answer.exists() else 0}"


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def job(self, name: str) -> Job:
        return Job(self.path / "jobs" / name)

    def create(self) -> None:
        """Make the folder, unless it is a run folder already."""
        with self._writing():
            self.path.mkdir(parents=True, exist_ok=True)
        taken = [name for name in _OWN_NAMES if (self.path / name).exists()]
        if taken and not (self.path / MANIFEST).exists():
            raise InputError(
                f"this is no run folder, yet it holds {taken[0]}; name a new one", Place(str(self.path))
            )
        with self.locked():
            if not (self.path / MANIFEST).exists():
                self.save(Manifest())

    @contextmanager
    def locked(self) -> Iterator[IO[bytes]]:
        """Keep other sweeps out. The lock ends with the last process that has the file open."""
        with self._writing(), (self.path / ".lock").open("ab") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                with stage("waiting for another sweep of this folder"):
                    fcntl.flock(lock, fcntl.LOCK_EX)
            except OSError as error:
                cause = f"cannot lock ({error.strerror}); use a file system that has locks"
                raise OutputError(f"{self.path}: {cause}") from error
            yield lock

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(f"{error.filename or self.path}: cannot write: {error.strerror}") from error

    def load(self) -> Manifest:
        path = self.path / MANIFEST
        document = read_json(path)
        if document.get("format") != FORMAT or not isinstance(document.get("version"), int):
            raise InputError("this is not the record of a relaxgen sweep", Place(str(path)))
        refuse_later_format("run folder", document["version"], FORMAT_VERSION, Place(str(path)))
        try:
            origins = document.get("origins", [None] * len(document["rows"]))
            rows = [Row(**row, origin=at) for row, at in zip(document["rows"], origins, strict=True)]
            limits = {name: float(value) for name, value in document["limits"].items()}
            job_version = document.get("job_version", 1)
            whole = document["on"] in PLACES and all(map(_is_sound, rows)) and type(job_version) is int
            manifest = Manifest(rows, document["on"], Resources(**document["resources"]), limits, job_version)
        except (TypeError, KeyError, ValueError, AttributeError):
            whole = False
        if not whole:
            raise damaged(path)
        return manifest

    def save(self, manifest: Manifest) -> None:
        document: dict[str, Any] = {"format": FORMAT, "version": FORMAT_VERSION, **asdict(manifest)}
        # Beside the rows, where a reader of version 2 that does not know them can pass them over.
        document["origins"] = [row.pop("origin") for row in document["rows"]]
        write_json(document, self.path / MANIFEST)

    def add_job(self, copy: str, format: str | None, options: dict[str, Any], version: int) -> str:
        """The name of this job, whose folder is made if it is new."""
        task: dict[str, Any] = {"problem": copy, "format": format, "options": options}
        if version > 1:
            task["version"] = version
        name = hashlib.sha256(json.dumps(task, sort_keys=True).encode()).hexdigest()[:16]
        path = self.job(name).path / "job.json"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_json(task, path)
        return name


def failed(failure: Failure) -> dict[str, Any]:
    """A job's outcome that records this failure."""
    return {"status": "failed", **asdict(failure)}


def _is_sound(row: Row) -> bool:
    typed = isinstance(row.problem, str) and isinstance(row.options, dict) and isinstance(row.copy, str)
    return typed and isinstance(row.origin, str | None) and re.fullmatch("[0-9a-f]{16}", row.job) is not None
