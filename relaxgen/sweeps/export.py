"""The script that solves a run folder's SDPs where there is no relaxgen, and what it leaves behind."""

import json
import math
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from relaxgen.backends.execution.protocol import (
    ATTEMPT_MARK,
    THREAD_VARIABLES,
    Failure,
    Resources,
    death,
    last_words,
    tail,
    write_json,
)
from relaxgen.backends.execution.slurm import USUAL_ARRAY_SIZE, directives, logged_ending
from relaxgen.backends.solvers import process
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.backends.solvers.registry import SOLVERS, solver_module
from relaxgen.errors import InputError
from relaxgen.formats.containers.outputs import Output, kind_of, writing
from relaxgen.options import Options
from relaxgen.solving.choice import named_solver
from relaxgen.sweeps.folder import Job, Row, RunFolder
from relaxgen.sweeps.planning import solver_options

SDP_FILE = "problem.dat-s"
ANSWER = "answer"
SCRIPT = "solve.sh"

_SCRIPT = r"""#!/bin/sh
{directives}
#
# Written by relaxgen. It needs only sh and the solver, and skips what an earlier run has solved.
#   sbatch {name}       on Slurm
#   sh {name} [N...]    without Slurm: every job in turn, or those with these numbers
# Then copy this folder back, and run: relaxgen sweep FOLDER

job() {{
  case $1 in
{cases}
    *) echo "there is no job $1" >&2; return 1 ;;
  esac
}}

# Arguments: the job's folder, the attempt, the seconds allowed or 0, and the solver's command line.
solve() {{
  cd "$top/jobs/$1" || return
  ended=ended-$2 seconds=$3 status= other=
  shift 3
  [ -f "$ended" ] && read -r status other < "$ended"
  case $status in '' | stopped) ;; *) return 0 ;; esac
  command -v "$1" > /dev/null || {{ echo "$1 is not on the PATH" >&2; exit 127; }}
  [ -f started ] && read -r other < started
  if [ -n "$other" ] && [ "$other" != "$SLURM_JOB_ID" ]; then
    case $(squeue --noheader --jobs="$other" --format=:%A:%T 2> /dev/null) in
      *":$other:RUNNING"*) return 0 ;;
    esac
  fi
  echo "$SLURM_JOB_ID" > started
  [ -z "$SLURM_JOB_ID" ] || echo "Job $SLURM_JOB_ID: {mark}"
  : > "$ended"
  : > {answer}
  if [ "$seconds" != 0 ] && command -v timeout > /dev/null; then set -- timeout "$seconds" "$@"; seconds=0; fi
  (
    [ "$seconds" = 0 ] || ulimit -S -t "$seconds"
    {memory}exec "$@"
  ) > solver.log 2>&1 &
  solver=$!
  trap 'kill $solver 2> /dev/null; echo "stopped $SLURM_JOB_ID" > "$ended"; exit 1' HUP INT TERM
  wait $solver
  status=$?
  [ $status = 143 ] && status=stopped
  echo "$status $SLURM_JOB_ID" > "$ended"
  trap - HUP INT TERM
}}

# Slurm runs a copy of this script, so the folder is where the original is, or else the working one.
nl='
'
script=$0
if [ -n "$SLURM_JOB_ID" ] && [ "${{0##*/}}" = slurm_script ]; then
  script=$(scontrol show job "$SLURM_JOB_ID" 2> /dev/null)
  script=${{script#*Command=}}
  script=${{script%%"$nl   "[A-Z]*}}
else
  SLURM_ARRAY_TASK_ID=
fi
case $script in /*) top=${{script%/*}} ;; */*) top=$PWD/${{script%/*}} ;; *) top=$PWD ;; esac
[ -d "$top/jobs/{first}" ] || top=$PWD
[ -d "$top/jobs/{first}" ] || {{ echo "start {name} from its own folder" >&2; exit 1; }}

export {threads}
[ -n "$SLURM_ARRAY_TASK_ID" ] && set -- "$SLURM_ARRAY_TASK_ID"
[ $# = 0 ] && while [ $# -lt {count} ]; do set -- "$@" $#; done
trouble=0
for number do job "$number" || trouble=1; done
exit $trouble
"""


def solver_job(options: Options) -> process.Job:
    """What the script runs in a job's folder."""
    solver = solver_module(name) if (name := named_solver(options)) else None
    if not hasattr(solver, "job"):
        programs = "|".join(name for name in SOLVERS if hasattr(solver_module(name), "job"))
        raise InputError(
            f"--export needs a solver that is a program: add --solver {programs}, or --solver-command"
        )
    settings = Settings(options.solver_option, command=options.solver_command or "")
    return cast(process.Program, solver).job(SDP_FILE, ANSWER, settings)


def require_exportable(settings: Sequence[dict[str, Any]]) -> None:
    """Refuse options whose jobs a script could not do by itself."""
    for options in settings:
        solver_job(solver_options(options))
        if options.get("target_gap") is not None:
            raise InputError("--target-gap compiles again after each solve, so it cannot be exported")


def write_scripts(folder: RunFolder, rows: Sequence[Row], resources: Resources) -> None:
    """Write the scripts for every exported job that has no result, as few as the array size allows."""
    waiting = {row.job: row for row in rows if not folder.job(row.job).finished}
    jobs = [(row, export) for row in waiting.values() if (export := folder.job(row.job).exported())]
    size, stale = resources.array_size or USUAL_ARRAY_SIZE, set(scripts(folder))
    for first in range(0, len(jobs), size):
        path = folder.path / (f"solve-{first // size + 1}.sh" if first else SCRIPT)
        with writing(path, Output.SCRIPT) as temporary:
            temporary.write_text(_script(path.name, jobs[first : first + size], resources), "utf-8")
            temporary.chmod(temporary.stat().st_mode | 0o111)
        stale.discard(path)
    for path in stale:
        path.unlink()


def scripts(folder: RunFolder) -> list[Path]:
    found = [path for path in folder.path.glob("solve*.sh") if re.fullmatch(r"solve(-\d+)?", path.stem)]
    found = [path for path in found if path.is_file() and kind_of(path) == Output.SCRIPT]
    return sorted(found, key=lambda path: (len(path.name), path.name))


def _script(name: str, jobs: Sequence[tuple[Row, dict[str, Any]]], resources: Resources) -> str:
    cap = f"%{resources.parallel}" if resources.parallel else ""
    lines = {"job-name": "relaxgen", "array": f"0-{len(jobs) - 1}{cap}", **directives(resources)}
    lines |= {"output": "slurm-%A.out", "open-mode": "append"}
    cases = []
    for number, (row, export) in enumerate(jobs):
        seconds = min(filter(None, (resources.seconds, export.get("time_limit"))), default=0)
        words = [row.job, export["attempt"], math.ceil(seconds), *export["arguments"]]
        cases.append(f"    # {json.dumps(row.problem)} {json.dumps(row.options)}")  # One line of ASCII.
        cases.append(f"    {number}) solve {shlex.join(map(str, words))} ;;")
    memory = f'[ -n "$SLURM_JOB_ID" ] || ulimit -v {(resources.megabytes or 0) * 1024}\n    '
    return _SCRIPT.format(
        name=name,
        directives="\n".join(f"#SBATCH --{key}={shlex.quote(str(value))}" for key, value in lines.items()),
        cases="\n".join(cases),
        answer=ANSWER,
        mark=ATTEMPT_MARK,
        memory=memory if resources.megabytes else "",
        first=jobs[0][0].job,
        threads=" ".join(f"{variable}={resources.cpus or 1}" for variable in THREAD_VARIABLES),
        count=len(jobs),
    )


def next_attempt(job: Job) -> None:
    """Make the next script solve this job again, even in a copy that still has the old attempt's files."""
    if export := job.exported():
        write_json(export | {"attempt": export["attempt"] + 1}, job.path / "export.json")
        (job.path / "started").unlink(missing_ok=True)


def solver_failure(job: Job) -> Failure | None:
    """What went wrong with the solver's run, by the script's note of it and by Slurm's log."""
    status, *slurm_job, _ = (job.returned() or "0 0").split()
    if status == "0":
        return None
    if slurm_job:
        mention = re.compile(rf".*(?:JOB |Job |StepId=){re.escape(slurm_job[0])}\b.*")
        logs = [tail(log, 10**7) for log in job.path.parent.parent.glob("slurm-*.out")]
        if found := logged_ending("\n".join(mention.findall("\n".join(logs)))):
            return found
    log = job.path / "solver.log"
    if not status.isdecimal():
        return Failure("cancelled", "stopped by a signal, as by scancel; running the script again redoes it")
    if status in ("124", "152"):  # From timeout, and SIGXCPU from ulimit.
        return Failure("time limit", "the solver passed its time limit; raise --time")
    if re.search("(?i)alloc|memory|failed to map", last_words(log)):
        return Failure("memory limit", f"the solver ran out of memory{last_words(log)}")
    return death(128 - int(status) if 128 < int(status) < 193 else int(status), log)
