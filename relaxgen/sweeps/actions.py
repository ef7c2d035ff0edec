"""What a job's worker does: solve, write the SDP for export, or check the answer that came back."""

import logging
import warnings
from pathlib import Path
from typing import Any

from relaxgen.api.functions import read_result
from relaxgen.api.loading import compile_loaded, load, solve_file
from relaxgen.backends.execution.protocol import Failure, write_json
from relaxgen.errors import InputError, MissingDependencyError, RelaxgenError, RelaxgenWarning
from relaxgen.options import Options
from relaxgen.stored import files
from relaxgen.support.advice import SMALLER_SDP, options_in_force, with_advice
from relaxgen.support.limits import override_limits
from relaxgen.support.progress import log
from relaxgen.sweeps.export import ANSWER, SDP_FILE, solver_failure, solver_job
from relaxgen.sweeps.folder import Job, failed


def perform(job: Job, action: str, limits: dict[str, float]) -> dict[str, Any] | None:
    """The job's result, or None if it now waits for an outside solver."""
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    with warnings.catch_warnings(record=True) as caught, override_limits(**limits):
        warnings.simplefilter("default", RelaxgenWarning)
        try:
            outcome = {"solve": _solve, "export": _export, "check": _check}[action](job)
        except RelaxgenError as error:
            at_fault = isinstance(error, InputError | MissingDependencyError)
            outcome = failed(Failure("input" if at_fault else "crash", str(error)))
        except MemoryError:
            with options_in_force(job.task()["options"]):
                outcome = failed(Failure("memory limit", with_advice("out of memory", SMALLER_SDP)))
    said = [str(each.message) for each in caught if issubclass(each.category, RelaxgenWarning)]
    for message in said:
        log.warning("warning: %s", message)
    return outcome and outcome | {"warnings": said + outcome.get("warnings", [])}


def _solve(job: Job) -> dict[str, Any]:
    task = job.task()
    return solve_file(Path(task["problem"]), task["format"], task["options"]).to_dict()


def _export(job: Job) -> None:
    task = job.task()
    with warnings.catch_warnings(record=True) as caught:
        relaxation = compile_loaded(load(Path(task["problem"]), task["format"]), task["options"])
    options = relaxation.options
    plan = solver_job(options)
    written = files.write_relaxation(relaxation, job.path / SDP_FILE)
    for companion in written[2:]:
        companion.unlink()
    said = [str(each.message) for each in caught if issubclass(each.category, RelaxgenWarning)]
    for name, text in plan.files.items():
        (job.path / name).write_text(text)
    export = {"arguments": plan.arguments, "attempt": 1, "time_limit": options.time_limit, "warnings": said}
    write_json(export, job.path / "export.json")


def _check(job: Job) -> dict[str, Any]:
    returned = job.returned()  # Taken first, since a copy may still be arriving.
    options = Options().updated(**job.task()["options"]).of_stage("check")
    try:
        answer = read_result(job.path / SDP_FILE, job.path / ANSWER, **options).to_dict()
    except InputError as error:
        failure = solver_failure(job) or Failure("lost", f"what came back is unusable: {error}")
        return failed(failure) | {"returned": returned}
    if answer["status"] == "failed" and (stopped := solver_failure(job)) and stopped.cause != "crash":
        answer |= vars(stopped)
    return answer | {"returned": returned, "warnings": (job.exported() or {}).get("warnings", [])}
