"""A sweep: bring a run folder up to date, and report on it."""

import os
import time as clock
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

from relaxgen.backends.execution.local import Local
from relaxgen.backends.execution.protocol import Failure, Resources, Runner, parse_memory, parse_time
from relaxgen.backends.execution.slurm import Slurm, SlurmError
from relaxgen.errors import InputError, Place, warn
from relaxgen.formats.containers.outputs import Output, require_writable
from relaxgen.solving.choice import require_solver
from relaxgen.support.limits import DEFAULTS, limit
from relaxgen.support.progress import log, stage
from relaxgen.support.workers import cores
from relaxgen.sweeps import planning, supervisor
from relaxgen.sweeps.export import SCRIPT, next_attempt, require_exportable, write_scripts
from relaxgen.sweeps.folder import MANIFEST, Job, RunFolder, failed
from relaxgen.sweeps.table import Sweep, gather, require_tables_writable, summary, write_tables

FilePath = str | PathLike[str]

_OUTAGE_SECONDS = 900
"""A waiting sweep gives up once squeue has failed for this long."""


def sweep(
    problems: FilePath | Iterable[FilePath],
    output: FilePath | None = None,
    *,
    on: str | None = None,
    export: bool = False,
    wait: bool | None = None,
    retry: bool = False,
    time: str | float | timedelta | None = None,
    memory: str | float | None = None,
    cpus: int | None = None,
    parallel: int | None = None,
    array_size: int | None = None,
    partition: str | None = None,
    account: str | None = None,
    format: str | None = None,
    **options: Any,
) -> Sweep:
    """Solve each problem file with each combination of options, here or on a cluster.

    Each combination is a job in a process of its own. All state is kept in a run folder, so the same
    call again does only what is missing. A job that fails is recorded, and the others go on.

    Parameters
    ----------
    problems : path or iterable of paths
        Problem files, or folders of them. Without `output`, one run folder: its results are gathered,
        and jobs start only with `on`, `export` or `retry`.
    output : path, optional
        The run folder, which is made if need be.
    on : {"local", "slurm"}, optional
        Where jobs run. The default is this machine.
    export : bool, default False
        Write the SDPs and a script ``solve.sh`` that needs only the solver's program. A later call on
        the run folder checks the answers that have come back.
    wait : bool, optional
        Whether to wait for the jobs on Slurm. By default, a call waits unless it only gathers.
    retry : bool, default False
        Run the failed jobs again.
    time : str, float or timedelta, optional
        Each job's limit, as in ``"90s"``, ``"2h"`` or ``"1-12:00:00"``. As for Slurm, a bare number is
        in minutes, and 0 is no limit.
    memory : str or float, optional
        Each job's limit, as in ``"500M"`` or ``"4G"``. A bare number is in megabytes.
    cpus : int, optional
        Cores for each job. The default is 1.
    parallel : int, optional
        The most jobs at once. The default is all that fit.
    array_size : int, optional
        The most jobs in one Slurm array. The default is the cluster's limit, or 1000 with `export`.
    partition, account : str, optional
        Slurm's partition and account.
    format : str, optional
        The format of all the problem files, if their suffixes do not tell it.
    **options
        The options of `solve`. Any of them may be a list of values.

    Returns
    -------
    Sweep
        The jobs of this call, or all of the folder's if it was named alone. The whole table is also
        written to ``results.csv`` and ``results.json`` in the folder.

    Raises
    ------
    InputError
        If an argument is at fault, or a file cannot be opened. No job has then been started.
    MissingDependencyError
        If a solver for local jobs is not installed, or Slurm's programs are not there.
    OutputError
        If the run folder cannot be written.

    See Also
    --------
    solve : Solve one problem in this process.

    Examples
    --------
    The minimum of x⁴ − 2x² is −1, and both orders find it.

    >>> import relaxgen as rg
    >>> from pathlib import Path
    >>> _ = Path("well.pop").write_text("variables x\\nminimize x^4 - 2x^2")
    >>> found = rg.sweep("well.pop", "well-run", order=[2, 3])
    >>> [(job["options"], round(job["bound"], 4)) for job in found.jobs]
    [({'order': 2}, -1.0), ({'order': 3}, -1.0)]
    >>> rg.sweep("well-run")
    <Sweep well-run: 2 solved>
    """
    paths = _paths(problems)
    if on not in (None, "local", "slurm"):
        raise InputError(f"on must be local or slurm, not {on!r}")
    if on and export:
        raise InputError("--export leaves the solving to its script, so it takes no --on")
    place = "export" if export else on
    seconds = None if time is None else parse_time(time)
    megabytes = None if memory is None else parse_memory(memory)
    resources = Resources(seconds, megabytes, cpus, parallel, array_size, partition, account)
    limits = {name: min(limit(name), 1e308) for name, usual in DEFAULTS.items() if limit(name) != usual}

    if output is None:
        folder = _existing(paths, [*options, "from"] if format else list(options))
        manifest = folder.load()
        rows, changes = manifest.rows, {k: v for k, v in vars(resources).items() if v is not None}
        place = place or (manifest.on if retry else None)
        if changes and not place:
            raise InputError("limits apply to jobs that start; add --retry, --on or --export")
        resources, limits = replace(manifest.resources, **changes), manifest.limits | limits
        if place:
            jobs = [folder.job(row.job) for row in rows]
            _require(place, [job.task()["options"] for job in jobs if _is_due(job, retry)], wait)
            with folder.locked():
                folder.save(replace(folder.load(), on=place, resources=resources, limits=limits))
    else:
        folder, place = RunFolder(Path(output)), place or "local"
        files, settings = planning.find_problems(paths, format), planning.combinations(options)
        if place == "local" and (partition or account):
            raise InputError("--partition and --account are Slurm's; add --on slurm or --export")
        _require(place, settings, wait)
        folder.create()
        with folder.locked(), stage("copying the problems"):
            manifest = replace(folder.load(), on=place, resources=resources, limits=limits)
            rows = planning.register(folder, manifest, files, settings)
            folder.save(manifest)

    usual = planning.defaults(manifest.job_version)
    if not place and not os.access(folder.path, os.W_OK):
        queued = dict.fromkeys(Slurm(folder.path, resources).outstanding(), "queued")
        return gather(folder, rows, queued, usual)
    require_tables_writable(folder.path)
    if place == "export":
        require_writable([(folder.path / SCRIPT, Output.SCRIPT)])
    run = _Run(folder, list(dict.fromkeys(row.job for row in rows)), resources, limits)
    run.refresh(patient=not (place or wait))
    run.check_answers()
    if retry:
        run.forget_failures()
    if place == "export":
        run.export()
    elif place:
        run.solve(place, wait is not False)
    elif wait:
        run.await_others()
    with folder.locked():
        write_tables(gather(folder, folder.load().rows, run.states, usual))
        return gather(folder, rows, run.states, usual)


def _paths(problems: Any) -> list[Path]:
    several = isinstance(problems, Iterable) and not isinstance(problems, str)
    given = list(problems) if several else [problems]
    for each in given:
        if not isinstance(each, str | PathLike):
            raise InputError(f"a sweep takes paths, not {type(each).__name__}; save a problem with write")
    if not given:
        raise InputError("there is no problem to sweep")
    return [Path(each) for each in given]


def _existing(paths: Sequence[Path], options: Sequence[str]) -> RunFolder:
    if len(paths) > 1 or not os.path.exists(paths[0] / MANIFEST):
        place = Place(str(paths[0])) if len(paths) == 1 else None
        raise InputError("this is no run folder; to start a sweep, name a folder for it with -o", place)
    if options:
        flag = options[0].replace("_", "-")
        raise InputError(f"--{flag} makes new jobs; name their problems, and the run folder after -o")
    return RunFolder(paths[0])


def _is_due(job: Job, retry: bool) -> bool:
    return not job.finished or (retry and job.failed)


def _require(place: str, settings: Sequence[dict[str, Any]], wait: bool | None) -> None:
    """Refuse now what would make every job fail. Nodes may have a solver that this machine lacks."""
    if place == "export":
        require_exportable(settings)
    elif place == "slurm":
        Slurm.require()
    elif wait is False:
        raise InputError("--no-wait needs --on slurm, since local jobs are started by the sweep itself")
    else:
        for options in settings:
            require_solver(planning.solver_options(options))


class _Run:
    """One call's work on some jobs of a folder, which other sweeps may be working on too."""

    def __init__(
        self, folder: RunFolder, jobs: list[str], resources: Resources, limits: dict[str, float]
    ) -> None:
        self.folder, self.resources, self.limits = folder, resources, limits
        self.jobs = {name: folder.job(name) for name in jobs}
        self.states: dict[str, str] = {}
        self.local, self.slurm = Local(folder.path, resources), Slurm(folder.path, resources)

    def refresh(self, patient: bool) -> None:
        with self.folder.locked():
            if (error := self._survey()) and not patient:
                raise SlurmError(f"{error}; so it is unknown which jobs are queued, and none was started")
        if error:
            warn(f"{error}; jobs that were submitted are shown as queued")

    def check_answers(self) -> None:
        """Check what exported jobs have returned, and again where a failed one has returned more."""
        with self.folder.locked():
            returned = {name: mark for name, job in self.jobs.items() if (mark := job.returned())}
            for name, mark in returned.items():
                if self.jobs[name].failed and (self.jobs[name].outcome() or {}).get("returned") != mark:
                    self.jobs[name].forget()
        self._here("check", "checking answers", list(returned), lambda job: job.finished)

    def forget_failures(self) -> None:
        with self.folder.locked():
            self._survey()
            for job in self.jobs.values():
                if job.failed:
                    next_attempt(job)
                    job.forget()

    def export(self) -> None:
        self._here("export", "compiling", list(self.jobs), lambda job: job.finished or bool(job.exported()))
        with self.folder.locked():
            write_scripts(self.folder, self.folder.load().rows, self.resources)

    def solve(self, place: str, wait: bool) -> None:
        command = supervisor.command("solve", self.resources, self.limits)
        runner = self.slurm if place == "slurm" else self.local
        self._drive("solving", list(self.jobs), lambda job: job.finished, runner, command, wait)

    def await_others(self) -> None:
        jobs = [name for name in self.jobs if name in self.states]
        self._drive("waiting", jobs, lambda job: job.path.name not in self.states, self.slurm, [], True)

    def _here(self, action: str, doing: str, jobs: list[str], done: Callable[[Job], bool]) -> None:
        """Do this machine's part of exported jobs. Their limits are the solver's, on the cluster."""
        solving, slots = self.local, min(cores(), self.resources.parallel or cores())
        self.local = Local(self.folder.path, Resources(parallel=slots))
        jobs = [name for name in jobs if self.states.get(name) not in ("queued", "held")]
        self._drive(doing, jobs, done, self.local, supervisor.command(action, Resources(), self.limits), True)
        self.local = solving

    def _drive(
        self,
        doing: str,
        jobs: list[str],
        done: Callable[[Job], bool],
        runner: Runner,
        command: list[str],
        wait: bool,
    ) -> None:
        """Start the jobs that are not done, queued or running, until all are done."""
        left = [name for name in jobs if not done(self.jobs[name])]
        began = answered = clock.monotonic()
        warned = warned_of_holds = False
        try:
            while left:
                with self.folder.locked() as lock:
                    error, before = self._survey(), clock.monotonic()
                    left = [name for name in left if name in self.states or not done(self.jobs[name])]
                    cost = clock.monotonic() - before
                    if idle := [name for name in left if name not in self.states]:
                        runner.start(idle, command, lock)
                        error = self._survey()
                counts = Counter(self.states.get(name, "waiting") for name in left)
                text = f"{doing}: {summary({'done': len(jobs) - len(left), **counts})}"
                log.debug("%s", text, extra={"stage": text})
                if not (wait and left):
                    return
                if counts["held"] and not warned_of_holds:
                    warned_of_holds = True
                    warn("Slurm holds some of the jobs; they wait until you run scontrol release, or scancel")
                if not error:
                    answered = before
                elif before - answered > _OUTAGE_SECONDS:
                    raise SlurmError(f"{error}; the jobs are left as they are")
                elif not warned:
                    warned = True
                    warn(f"{error}; still waiting")
                slow = error or runner is self.slurm
                clock.sleep(max(5 * cost, min(10, 0.3 + (before - began) / 50) if slow else 0.05))
        finally:
            self.local.stop()

    def _survey(self) -> SlurmError | None:
        """Note what is queued or running, and record deaths. Without squeue, what was submitted is queued."""

        def finished(name: str) -> bool:
            return self.folder.job(name).finished

        found, error = self.local.survey(finished), None
        try:
            found |= self.slurm.survey(finished)
        except SlurmError as raised:
            error = raised
            found |= {name: "queued" for name in self.slurm.outstanding() if not finished(name)}
        for name, state in found.items():
            if isinstance(state, Failure) and not finished(name):
                self.folder.job(name).record(failed(state), "failure.json")
        self.states = {name: state for name, state in found.items() if isinstance(state, str)}
        return error
