"""The results of a sweep, as an object and as CSV and JSON files."""

import csv
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from relaxgen.backends.execution.protocol import write_json
from relaxgen.formats.containers.outputs import Output, require_writable, writing
from relaxgen.sweeps.folder import Row, RunFolder

UNFINISHED = ("running", "queued", "held", "exported", "missing")
TABLES = ("results.csv", "results.json")
_RESULTS_VERSION = 1
_STATUSES = ("solved", "inaccurate", "infeasible", "unbounded", "failed", *UNFINISHED)
_FIGURES = ("status", "bound", "error", "sense", "objective", "gap")
_SIZES = ("variables", "constraints", "cliques", "max_clique", "blocks", "max_block", "moments")
_NOTES = ("wall_seconds", "peak_megabytes", "cause", "message", "job")


@dataclass(frozen=True, repr=False)
class Sweep:
    """The jobs of a run folder at one moment, as `sweep` returns them.

    Attributes
    ----------
    folder : Path
        The run folder.
    jobs : list of dict
        One for each problem and combination of options. Each has the figures of `Result.to_dict`, such
        as "status", "bound" and "gap", which are None until they are known, and these keys:

        - "problem": the file's path as it was given, or in full if another problem has that name;
        - "options": the options that were given;
        - "job": the name of the job's folder under ``jobs/``, whose ``result.json`` also has the points;
        - "cause" and "message": why it failed, as in "input" or "time limit";
        - "warnings", "wall_seconds" and "peak_megabytes".

        A job with no result yet has the status "queued", "held", "running", "exported" or "missing".
    defaults : dict
        The value that this folder's jobs take for each option that was not given.
    counts : dict
        The number of jobs with each status.
    finished : bool
        Whether every job has a result, or has failed.

    Examples
    --------
    A faulty file is a failed job, not an exception.

    >>> import relaxgen as rg
    >>> from pathlib import Path
    >>> _ = Path("typo.pop").write_text("variables x\\nminimize y^2")
    >>> found = rg.sweep("typo.pop", "typo-run")
    >>> found.finished, found.counts, found.jobs[0]["cause"]
    (True, {'failed': 1}, 'input')
    """

    folder: Path
    jobs: list[dict[str, Any]]
    defaults: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def counts(self) -> dict[str, int]:
        """How many jobs have each status."""
        counts = Counter(job["status"] for job in self.jobs)
        return {status: counts[status] for status in _STATUSES if counts[status]}

    @property
    def finished(self) -> bool:
        """Whether every job has a result, or has failed."""
        return not any(job["status"] in UNFINISHED for job in self.jobs)

    def to_dict(self) -> dict[str, Any]:
        """The keys "finished", "counts" and "jobs", as ``relaxgen sweep --json`` prints them."""
        return {"finished": self.finished, "counts": self.counts, "jobs": self.jobs}

    def __repr__(self) -> str:
        return f"<Sweep {self.folder}: {summary(self.counts)}>"


def summary(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in counts.items()) or "no jobs"


def gather(
    folder: RunFolder, rows: Sequence[Row], states: Mapping[str, str], defaults: Mapping[str, Any]
) -> Sweep:
    """`states` has the jobs that are queued, held or running."""
    keys = (*_FIGURES, "solver", "size", "seconds", "warnings", *_NOTES)
    jobs = []
    for row in rows:
        job = folder.job(row.job)
        outcome = job.outcome()
        if outcome is None:
            outcome = {"status": states.get(row.job) or ("exported" if job.exported() else "missing")}
            if outcome["status"] == "exported" and (job.path / "started").exists():
                outcome["message"] = "its solver has started, and is still running or was killed"
        entry = {"problem": row.problem, "options": row.options} | {key: outcome.get(key) for key in keys}
        entry |= {key: outcome[key] for key in ("target_met",) if key in outcome} | {"job": row.job}
        entry["message"] = outcome.get("message") and outcome["message"].replace(row.copy, row.problem)
        entry["warnings"] = [text.replace(row.copy, row.problem) for text in outcome.get("warnings", ())]
        jobs.append(entry)
    return Sweep(folder.path, jobs, defaults)


def option_columns(sweep: Sweep) -> dict[str, list[str]]:
    """For each option that some job was given, every job's value as text."""

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return " ".join(f"{key}={each}" for key, each in value.items())
        if isinstance(value, list):  # Of words, or of cliques.
            return ("; " if any(isinstance(each, list) for each in value) else " ").join(map(text, value))
        return "" if value is None else str(value)

    return {
        name: [text(job["options"].get(name, usual)) for job in sweep.jobs]
        for name, usual in sweep.defaults.items()
        if any(name in job["options"] for job in sweep.jobs)
    }


def require_tables_writable(folder: Path) -> None:
    require_writable((folder / name, Output.TABLE) for name in TABLES)


def write_tables(sweep: Sweep) -> None:
    require_tables_writable(sweep.folder)
    document = {"format": "relaxgen sweep results", "version": _RESULTS_VERSION, **sweep.to_dict()}
    write_json(document, sweep.folder / "results.json")
    options = option_columns(sweep)
    with (
        writing(sweep.folder / "results.csv", Output.TABLE) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        # With all text in quotes, a spreadsheet that splits at semicolons cannot start a cell inside a name.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        headings = [f"given_{name}" if name in _SIZES else name for name in options]
        writer.writerow(["problem", *headings, *_FIGURES, *_SIZES, *_NOTES])
        for number, job in enumerate(sweep.jobs):
            cells = [job["problem"], *(column[number] for column in options.values())]
            cells += [job[key] for key in _FIGURES] + [(job["size"] or {}).get(key) for key in _SIZES]
            writer.writerow(map(_inert, cells + [job[key] for key in _NOTES]))


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets the apostrophe that marks text."""
    risky = isinstance(cell, str) and (cell[:1].isspace() or cell.startswith(("=", "+", "-", "@", "'")))
    return f"'{cell}" if risky else cell
