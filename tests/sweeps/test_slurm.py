"""Sweeps on a real Slurm, which .ci/slurm starts for these tests."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import needs
import pytest
from sweeping import Gate, disc, discs, finish, results, start, statuses, until, worker

import relaxgen as rg

ARRAY_SIZE = 16
ON_SLURM = "--on", "slurm", "--solver", "csdp"


@pytest.fixture(scope="module")
def configuration():
    needs.package("submitit")
    for program in ("munged", "slurmctld", "slurmd", "sbatch"):
        shutil.which(program, path="/usr/sbin") or needs.program(program)
    if os.geteuid():
        needs.lacking("starting Slurm needs root")
    # The cluster lasts until this pipe closes, so it goes even if the tests are killed.
    with subprocess.Popen(
        [sys.executable, needs.ROOT / ".ci/slurm", "sh", "-c", 'echo "$SLURM_CONF"; cat'],
        env=os.environ | {"MAX_ARRAY_SIZE": str(ARRAY_SIZE)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as cluster:
        path = cluster.stdout.readline().strip()
        assert path, "Slurm did not start"
        daemons = [file.read_text().strip() for file in Path(path).parent.glob("*.pid")]
        yield path
    assert len(daemons) == 3 and not any(Path("/proc", daemon).exists() for daemon in daemons)
    assert not Path(path).parent.exists()


@pytest.fixture(autouse=True)
def slurm(configuration, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", configuration)


@pytest.fixture
def gate(tmp_path, monkeypatch):
    gate = Gate(tmp_path / "gate", monkeypatch)
    yield gate
    gate.open()


def tasks(run, field="%i", states="all"):
    """A field of every task that was ever submitted from the folder."""
    flags = "--noheader", "--array", "--sort=i", f"--states={states}", f"--format={field}|%Z"
    lines = subprocess.run(["squeue", *flags], capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.partition("|")[0] for line in lines if line.endswith(f"|{run}")]


def release(run):
    for array in set(tasks(run, "%F", "pending")):
        subprocess.run(["scontrol", "update", f"JobId={array}", "Partition=main"], check=True)


def test_the_bounds_are_the_same_locally_on_slurm_and_through_export(tmp_path):
    needs.program("csdp")
    grids = [needs.shared(f"data/pglib/pglib_opf_case{name}.m") for name in ("3_lmbd", "5_pjm")]
    problems = [*discs(tmp_path, 3), *grids]
    # CSDP stops short of the default tolerance on the five-bus grid.
    options = {"ts": ["block", "md"], "cs": ["mf", "md"], "solver": "csdp", "tol": 1e-2}
    local = rg.sweep(problems, tmp_path / "local", **options)
    assert [job["bound"] for job in local.jobs[:12:4]] == pytest.approx([-5, -10, -15])
    # PGLib's baseline gives these costs of feasible points.
    assert all(job["bound"] <= cost for job, cost in zip(local.jobs[12::4], (5812.7, 17552.5), strict=True))

    limits = {"time": "20m", "memory": "2G", "parallel": 2, "partition": "main", "account": "a b#'c"}
    on_slurm = rg.sweep(problems, tmp_path / "slurm", on="slurm", **limits, **options)
    assert tasks(tmp_path / "slurm", "%l %m %P %a") == ["20:00 2G main a b#'c"] * 20
    assert len(set(tasks(tmp_path / "slurm", "%F"))) == 2
    assert not list(tmp_path.rglob("*.pkl"))

    rg.sweep(problems, tmp_path / "export", export=True, array_size=ARRAY_SIZE, **limits, **options)
    away = (tmp_path / "export").rename(tmp_path / "far 'away' $(x)")
    subprocess.run(["sbatch", "solve.sh"], cwd=away, check=True)
    subprocess.run(["sbatch", away / "solve-2.sh"], cwd=tmp_path, check=True)
    until(lambda: [*tasks(away, "%T"), *tasks(tmp_path, "%T")] == ["COMPLETED"] * 20)
    exported = rg.sweep(shutil.copytree(away, tmp_path / "back"))

    assert local.counts == {"solved": 20}
    for other in (on_slurm, exported):
        assert other.counts == local.counts
        assert [job["bound"] for job in other.jobs] == pytest.approx([job["bound"] for job in local.jobs])


def test_a_solver_command_runs_under_srun(tmp_path, monkeypatch):
    needs.program("csdp"), needs.program("sdpa"), needs.program("srun")
    monkeypatch.chdir(tmp_path)
    problem = disc(tmp_path / "disc.pop", 2)
    commands = ["srun csdp {sdp} {answer}", "srun --ntasks=1 sdpa -ds {sdp} -o {answer} -p {parameters}"]
    bounds = [rg.solve(rg.read_problem(problem), solver_command=each).bound for each in commands]
    bounds += [job["bound"] for job in rg.sweep(problem, "run", on="slurm", solver_command=commands).jobs]
    rg.sweep(problem, "trip", export=True, solver_command=commands)
    subprocess.run(["sbatch", "solve.sh"], cwd="trip", check=True)
    until(lambda: tasks(tmp_path / "trip", "%T") == ["COMPLETED"] * 2)
    bounds += [job["bound"] for job in rg.sweep("trip").jobs]
    assert bounds == pytest.approx([-10] * 6, rel=1e-5)


def test_cancelled_and_killed_jobs_are_recorded_and_redone(tmp_path, gate):
    run = tmp_path / "run"
    arguments = *discs(tmp_path, 5), "-o", run, *ON_SLURM, "--parallel", 2
    gate.close()
    status, jobs = finish(start(*arguments, "--no-wait"))
    assert status == 0 and set(statuses(jobs)) <= {"queued", "running"}
    gate.holds(2)
    assert statuses(rg.sweep(run).jobs) == ["running"] * 2 + ["queued"] * 3
    (array,) = set(tasks(run, "%F"))
    subprocess.run(["scancel", f"{array}_4"], check=True)
    subprocess.run(["scancel", f"{array}_0"], check=True)
    os.kill(worker(run, jobs[1]["job"]), signal.SIGKILL)
    gate.holds(4)
    gate.open()
    status, jobs = finish(start(run, "--wait"))
    assert status == 1 and statuses(jobs) == ["cancelled", "signal", "solved", "solved", "cancelled"]

    solved = {path: mark for path, mark in results(run).items() if b'"solved"' in mark[1]}
    status, jobs = finish(start(run, "--retry"))
    assert status == 0 and [job["bound"] for job in jobs] == pytest.approx([-5, -10, -15, -20, -25])
    assert len(set(tasks(run, "%F"))) == 2 and len(gate.runs) == 7 and results(run).items() >= solved.items()


def test_a_job_is_never_submitted_twice(tmp_path, gate, monkeypatch):
    run = tmp_path / "run"
    arguments = *discs(tmp_path, 3), "-o", run, *ON_SLURM, "--partition", "closed"
    sweep = start(*arguments, start_new_session=True)
    until(lambda: list(run.glob("queue/r*.json")))
    os.killpg(sweep.pid, signal.SIGKILL)
    sweep.communicate()
    for status, jobs in map(finish, [start(*arguments, "--no-wait") for _ in range(2)]):
        assert status == 0 and statuses(jobs) == ["queued"] * 3

    # This is the folder of a machine that went down between sbatch and recording the id.
    (record,) = run.glob("queue/r*.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"id": None}))
    with monkeypatch.context() as patch:
        patch.setenv("SQUEUE_PARTITION", "main")
        assert statuses(finish(start(*arguments, "--no-wait"))[1]) == ["queued"] * 3
    assert len(tasks(run)) == 3

    release(run)
    status, jobs = finish(start(*arguments))
    assert status == 0 and len(tasks(run)) == len(gate.runs) == 3


def test_a_failing_squeue_does_not_mean_an_empty_queue(tmp_path, monkeypatch):
    problem, run = disc(tmp_path / "p.pop", 1), tmp_path / "run"
    rg.sweep(problem, run, on="slurm", partition="closed", wait=False)
    (tmp_path / "broken.conf").write_text("NoSuchKey=1\n")
    for name, value in {"SLURM_CONF": tmp_path / "broken.conf", "PATH": tmp_path}.items():
        with monkeypatch.context() as patch:
            patch.setenv(name, str(value))
            with pytest.warns(rg.RelaxgenWarning, match="squeue"):
                assert statuses(rg.sweep(run).jobs) == ["queued"]
            with pytest.raises(rg.RelaxgenError, match="unknown which jobs are queued"):
                rg.sweep(problem, run, retry=True)
    release(run)
    assert statuses(rg.sweep(run, wait=True).jobs) == ["solved"] and len(tasks(run)) == 1


def test_a_refused_array_leaves_its_jobs_missing(tmp_path):
    problem, run = disc(tmp_path / "p.pop", 1), tmp_path / "run"
    with pytest.raises(rg.RelaxgenError, match=r"[Ii]nvalid partition"):
        rg.sweep(problem, run, on="slurm", partition="absent")
    assert statuses(rg.sweep(run).jobs) == ["missing"]


def test_logs_tell_the_cause_after_slurm_has_forgotten_an_array(tmp_path):
    run = tmp_path / "run"
    jobs = rg.sweep(discs(tmp_path, 4), run, on="slurm", partition="closed", wait=False).jobs
    subprocess.run(["scancel", *set(tasks(run, "%F"))], check=True)
    assert statuses(rg.sweep(run).jobs) == ["cancelled"] * 4

    for failure in run.glob("jobs/*/failure.json"):
        failure.unlink()
    array = {"id": "1", "tasks": {task: job["job"] for task, job in enumerate(jobs)}}
    (run / "queue/relaxgen-old.json").write_text(json.dumps(array))
    logs = [
        "slurmstepd: error: *** JOB 2 ON node CANCELLED AT 2026-01-01T00:00:00 DUE TO TIME LIMIT ***",
        "slurmstepd: error: Detected 1 oom-kill event(s) in StepId=3.batch.",
        "slurm_script: line 9: python: No such file or directory",
    ]
    for task, text in enumerate(logs):
        (run / f"logs/relaxgen-old-{task}.log").write_text(text)
    assert statuses(rg.sweep(run).jobs) == ["time limit", "memory limit", "crash", "cancelled"]


def test_limits_hold_on_slurm_in_a_folder_of_any_name(tmp_path, gate):
    problems, run = discs(tmp_path, 2), tmp_path / "-a %j 'b' \"c\" \\ $(touch owned)\ntouch owned"
    gate.close()
    assert statuses(rg.sweep(problems, run, on="slurm", solver="csdp", time="1s").jobs) == ["time limit"] * 2
    assert statuses(rg.sweep(run, retry=True, time="1h", memory="5M").jobs) == ["memory limit"] * 2
    with rg.override_limits(variables=1):
        assert "--limit variables" in rg.sweep(run, retry=True, memory="1G").jobs[0]["message"]
    assert not list(tmp_path.rglob("owned"))


def test_a_cancelled_exported_job_is_redone_by_its_script(tmp_path, gate):
    run = tmp_path / "run"
    rg.sweep(disc(tmp_path / "p.pop", 1), run, export=True, solver="csdp")
    gate.close()
    subprocess.run(["sbatch", "solve.sh"], cwd=run, check=True)
    gate.holds(1)
    subprocess.run(["sbatch", "solve.sh"], cwd=run, check=True)
    until(lambda: tasks(run, "%T") == ["RUNNING", "COMPLETED"])
    assert len(gate.runs) == 1
    subprocess.run(["scancel", tasks(run)[0]], check=True)
    until(lambda: tasks(run, "%T")[0] == "CANCELLED")
    assert statuses(rg.sweep(run).jobs) == ["cancelled"]
    gate.open()
    subprocess.run(["sbatch", "solve.sh"], cwd=run, check=True)
    until(lambda: tasks(run, "%T")[2] == "COMPLETED")
    assert rg.sweep(run).jobs[0]["bound"] == pytest.approx(-5)


def test_a_held_job_with_no_time_limit(tmp_path):
    run = tmp_path / "run"
    rg.sweep(discs(tmp_path, 2), run, on="slurm", partition="closed", time=0, wait=False)
    assert tasks(run, "%l") == ["UNLIMITED"] * 2
    held, other = tasks(run)
    subprocess.run(["scontrol", "hold", held], check=True)
    found = rg.sweep(run, on="slurm", wait=False)
    assert statuses(found.jobs) == ["held", "queued"] and not found.finished
    subprocess.run(["scontrol", "release", held], check=True)
    assert statuses(rg.sweep(run).jobs) == ["queued"] * 2
    subprocess.run(["scancel", held, other], check=True)


def test_the_cause_is_that_of_the_last_attempt(tmp_path, gate):
    """Requeueing leaves "CANCELLED AT" in the log, and the second attempt is killed without a word."""
    run = tmp_path / "run"
    gate.close()
    (job,) = rg.sweep(discs(tmp_path, 1), run, on="slurm", solver="csdp", wait=False).jobs
    gate.holds(1)
    (task,) = tasks(run)
    subprocess.run(["scontrol", "requeue", task], check=True)
    until(lambda: tasks(run, "%T") == ["PENDING"])
    time.sleep(1)  # Slurm kills a job that starts in the second in which its last credential was revoked.
    subprocess.run(["scontrol", "update", f"JobId={task}", "StartTime=now"], check=True)
    gate.holds(2)
    assert "CANCELLED AT" in next(run.glob("logs/relaxgen-*.log")).read_text()
    status = Path(f"/proc/{worker(run, job['job'])}/stat").read_text()
    os.kill(int(status.rpartition(")")[2].split()[1]), signal.SIGKILL)  # The worker's supervisor.
    assert statuses(rg.sweep(run, wait=True).jobs) == ["signal"]
