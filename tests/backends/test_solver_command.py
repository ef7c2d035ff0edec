"""`--solver-command`, with the real CSDP, SDPA and DSDP."""

import os
import subprocess
from pathlib import Path

import internal
import needs
import pytest
from sweeping import disc, finish, start

import relaxgen as rg

CSDP, SDPA = "csdp {sdp} {answer}", "sdpa -ds {sdp} -o {answer} -p {parameters}"


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    """Its minimum is -10. The working folder has a name that a shell would split and run."""
    (folder := tmp_path / "a b,$(touch owned)").mkdir()
    monkeypatch.chdir(folder)
    needs.program("csdp"), needs.program("sdpa")
    return rg.read_problem(disc(Path("disc.pop"), 2))


def wrapper(text):
    Path("wrap.sh").write_text(f"#!/bin/sh\n{text}\n")
    Path("wrap.sh").chmod(0o755)


@pytest.mark.parametrize("command", [f"nice {CSDP}", SDPA, "dsdp5 {sdp} -save {answer} -gaptol 1e-9"])
def test_a_program_solves_and_leaves_nothing(problem, command):
    needs.program(command.split()[0])
    result = rg.solve(problem, solver_command=command)
    assert (result.status, result.solver, result.bound) == ("solved", "command", pytest.approx(-10, rel=1e-5))
    assert os.listdir() == ["disc.pop"]


@pytest.mark.parametrize("program", ["./wrap.sh", "sh wrap.sh"])
def test_words_arrive_as_typed_in_a_folder_that_nodes_share(problem, program):
    wrapper('printf "%s\\n" "$1" "$2" "$3" "${PWD%/*}" > ../seen; exec csdp "${2#--in=}" "$3"')
    result = rg.solve(problem, solver_command=f"{program} '$HOME; *' --in={{sdp}} {{answer}}")
    assert result.bound == pytest.approx(-10)
    assert Path("seen").read_text().splitlines() == ["$HOME; *", "--in=problem.dat-s", "answer", os.getcwd()]


def test_options_reach_the_parameter_file(problem):
    assert rg.solve(problem, solver_command=SDPA, solver_option={"maxIteration": 1}).status != "solved"


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo no GPU; exit 3", "exit status 3: no GPU"),
        ("true", "no answer"),
        ('echo ok > "$2"', "not a solution"),
    ],
)
def test_a_failure_has_its_cause(problem, script, words):
    wrapper(script)
    result = rg.solve(problem, solver_command="./wrap.sh {sdp} {answer}")
    assert result.status == "failed" and words in result.message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"solver_command": ""}, "must name"),
        ({"solver": "command"}, "must name"),
        ({"solver_command": "csdp {sdp}"}, r"\{answer\}"),
        ({"solver_command": "csdp {sdp} > {answer}"}, "no shell"),
        ({"solver_command": f"{CSDP} {{params}}"}, r"not \{params\}"),
        ({"solver_command": f"{CSDP} 'open"}, "no closing quotation"),
        ({"solver_command": f"OMP_NUM_THREADS=2 {CSDP}"}, "put env before"),
        ({"solver_command": "absent-solver {sdp} {answer}"}, "absent-solver, which is not on the PATH"),
        ({"solver_command": CSDP, "solver": "sdpa"}, "only one"),
        ({"solver_command": CSDP, "solver_option": {"maxiter": 3}}, r"\{parameters\}"),
    ],
)
def test_a_bad_command_is_refused(problem, options, words):
    with pytest.raises((rg.InputError, rg.MissingDependencyError), match=words):
        rg.solve(problem, **options)


def test_a_stored_relaxation_brings_no_command_along(problem, monkeypatch):
    wrapper("touch ../ran")
    relaxation = internal.compile(problem, solver_command="./wrap.sh {sdp} {answer}")
    with monkeypatch.context() as patch:  # As a file from someone else could hold it.
        patch.setattr(type(relaxation.options), "of_stage", lambda self, *_: vars(self))
        rg.write(rg.Relaxation(relaxation), "r.h5")
    assert b"wrap.sh" in Path("r.h5").read_bytes()
    assert rg.solve(rg.read_relaxation("r.h5")).status == "solved" and not Path("ran").exists()


def test_a_sweep_runs_it_and_an_export_too():
    wrapper('shift; exec "$@"')
    command = f"./wrap.sh node1,node2 {SDPA}"
    status, (job,) = finish(start("disc.pop", "--solver-command", command, "-o", "run"))
    assert (status, job["options"], job["bound"]) == (0, {"solver_command": command}, pytest.approx(-10))

    rg.sweep("disc.pop", "trip", export=True, solver_command=[command, CSDP])
    subprocess.run(["sh", "trip/solve.sh"], check=True)
    assert [job["bound"] for job in rg.sweep("trip").jobs] == pytest.approx([-10, -10], rel=1e-5)
    assert not list(Path("..").rglob("owned"))
