import logging
import os
import signal
import subprocess
import sys

import needs
import numpy as np
import pytest
import scipy.sparse
from small_sdps import ALL, DEGENERATE, PLAIN, WITH_EQUALITIES, assert_answers, eigenvalues, sdp

import relaxgen as rg
from relaxgen.backends.solvers import memory
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.backends.solvers.registry import SOLVERS, availability, get_solver, solver_module
from relaxgen.errors import InputError, LimitError, MissingDependencyError
from relaxgen.formats.sdp.registry import program_format
from relaxgen.formats.solutions.registry import read_solution
from relaxgen.sdp.diagnose import diagnose, solution_of
from relaxgen.sdp.program import SDP, Claim

OPEN = [name for name in SOLVERS if name != "mosek"]
ITERATIONS = {
    "clarabel": "max_iter",
    "interior": "max_iter",
    "lowrank": "max_iter",
    "qics": "max_iter",
    "scs": "max_iters",
    "sdpa": "maxIteration",
    "sdpa-python": "maxIteration",
    "sdpa-gmp": "maxIteration",
    "csdp": "maxiter",
    "dsdp": "maxit",
}


def solver(name):
    if advice := solver_module(name).missing():
        (pytest.skip if "licence" in advice or name == "sdpa-gmp" else needs.lacking)(advice)
    return get_solver(name)


@pytest.mark.parametrize("name", SOLVERS)
def test_known_answers_in_silence(name, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chosen = solver(name)
    cases = ALL if chosen.TAKES_EQUALITIES else PLAIN | DEGENERATE
    if name in ("scs", "sdpa-python"):  # Each solve starts an interpreter.
        cases = {case: cases[case] for case in ("mixed blocks", "no moments", "equality") if case in cases}
    for program, expected in cases.values():
        solution = chosen.solve(program, Settings())
        assert_answers(program, solution, expected)
        assert solution.solver == name
        assert solution.message
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["sdpa", "csdp", "dsdp"])
def test_a_lone_scalar_block_that_excludes_zero(name):
    program = sdp([1], [[-2, -1]], [0, -1])
    assert_answers(program, solver(name).solve(program, Settings()), 2)


@pytest.mark.parametrize("name", SOLVERS)
def test_precise_settings_and_the_log(name, caplog, capfd):
    program, optimum = PLAIN["mixed blocks"]
    with caplog.at_level(logging.INFO, "relaxgen.solver"):
        solution = solver(name).solve(program, Settings(verbose=True, precise=True))
    assert_answers(program, solution, optimum)
    assert len(caplog.records) > 5
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("name", OPEN)
def test_options_reach_the_solver_and_an_early_iterate_comes_back(name):
    program, optimum = PLAIN["mixed blocks"]
    solution = solver(name).solve(program, Settings({ITERATIONS[name]: "2"}))
    assert solution.claim in (Claim.OPTIMAL, Claim.FAILED)
    assert abs(program.objective @ solution.moments - optimum) > 1e-4


@pytest.mark.parametrize("name", OPEN)
def test_bad_options(name):
    program, _ = PLAIN["interval"]
    with pytest.raises(InputError, match="nosuch"):
        solver(name).solve(program, Settings({"nosuch": "1"}))
    for value in ("many", "-3"):
        with pytest.raises(InputError, match=ITERATIONS[name]):
            solver(name).solve(program, Settings({ITERATIONS[name]: value}))


def test_clarabel_judges_its_text_options():
    with pytest.raises(InputError, match="direct_solve_method"):
        solver("clarabel").solve(PLAIN["interval"][0], Settings({"direct_solve_method": "nosuch"}))


@pytest.mark.parametrize("name", OPEN)
def test_time_limit(name):
    program, optimum = eigenvalues(
        [20] * 4 if name in ("clarabel", "scs") else [500 if "python" in name else 150] * 2
    )
    solution = solver(name).solve(program, Settings(time_limit=1e-6))
    assert abs(program.objective @ solution.moments - optimum) > 1e-6
    assert "time" in solution.message.lower()


@pytest.mark.parametrize("name", ["sdpa", "csdp", "dsdp", "sdpa-python"])
def test_equalities_are_never_dropped(name):
    with pytest.raises(InputError, match="presolve"):
        solver(name).solve(WITH_EQUALITIES["equality"][0], Settings())


INTERRUPTED = """
import logging, os, sys
from small_sdps import eigenvalues
from relaxgen.backends.solvers.registry import get_solver
from relaxgen.backends.solvers.protocol import Settings
name, sizes, options = sys.argv[1], [int(sys.argv[2])] * 3, dict(zip(sys.argv[3::2], sys.argv[4::2]))
logging.basicConfig(level="INFO", stream=sys.stdout)
try:
    get_solver(name).solve(eigenvalues(sizes)[0], Settings(options, verbose=True))
except KeyboardInterrupt:
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        sys.exit(130)
"""


@pytest.mark.parametrize(
    "arguments",
    [
        "clarabel 35",
        "interior 250",
        "lowrank 400 tol 0",
        "qics 200",
        "csdp 150",
        "scs 100 eps_abs 0 eps_rel 0",
    ],
)
def test_an_interrupt_leaves_no_process_and_no_file(arguments, tmp_path):
    solver(arguments.split()[0])
    environment = os.environ | {"PYTHONPATH": str(needs.ROOT / "tests/support"), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", INTERRUPTED, *arguments.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, cwd=tmp_path) as child:
        while (line := child.stdout.readline()) and b" 0" not in line:
            pass
        child.send_signal(signal.SIGINT)
        child.communicate()
    assert child.returncode == 130
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["sdpa", "csdp", "dsdp"])
def test_a_job_runs_without_relaxgen(name, tmp_path):
    program, optimum = PLAIN["mixed blocks"]
    job = solver(name).job("p.dat-s", "p.answer", Settings())
    program_format(tmp_path / "p.dat-s").write(program, tmp_path / "p.dat-s", "test")
    for file, text in job.files.items():
        (tmp_path / file).write_text(text)
    subprocess.run(job.arguments, cwd=tmp_path, capture_output=True, check=False)
    assert_answers(program, read_solution(tmp_path / "p.answer", program), optimum)


def test_unknown_and_missing_solvers(monkeypatch, tmp_path):
    with pytest.raises(InputError, match=r"nosuch.*clarabel.*dsdp"):
        get_solver("nosuch")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(MissingDependencyError, match="coinor-csdp"):
        get_solver("csdp")
    found = availability()
    assert found["clarabel"] is None
    assert found["sdpa"] and found["dsdp"]
    assert not any("\n" in advice for advice in found.values() if advice)


def blocks_of_moments(sizes, moments):
    """Each entry holds one moment, and they take turns."""
    entries = np.arange(sum(size * (size + 1) // 2 for size in sizes))
    terms = np.ones(len(entries)), (entries, 1 + entries % moments)
    matrix = scipy.sparse.csr_array(terms, (len(entries), moments + 1))
    return SDP(np.array(sizes), matrix, scipy.sparse.csr_array((0, moments + 1)), np.zeros(moments + 1))


@pytest.mark.parametrize(("moments", "fitting"), [(100, "sdpa"), (1_000_000, "scs")])
def test_clarabel_is_stopped_before_it_runs_out_of_memory(moments, fitting):
    with pytest.raises(LimitError, match=f"GB.*2,000 rows.*limit.*--solver {fitting}"):
        solver("clarabel").solve(blocks_of_moments([2000], moments), Settings())


def test_csdp_is_not_given_more_moments_than_it_takes():
    with pytest.raises(LimitError, match="23,170 moments"):
        solver("csdp").solve(blocks_of_moments([2], 23_170), Settings())


def test_limits_of_control_groups_above_count_too(tmp_path):
    files = {
        "proc/self/cgroup": "0::/slurm/job\n4:memory:/old\n3:cpu:/other\n",
        "sys/fs/cgroup/slurm/job/memory.max": "max\n",
        "sys/fs/cgroup/slurm/memory.max": "1000\n",
        "sys/fs/cgroup/memory/old/memory.limit_in_bytes": "2000\n",
        "sys/fs/cgroup/other/memory.max": "1\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory._cgroup_limits(tmp_path) == [1000, 2000]


def test_a_large_optimum_is_not_a_ray():
    program = sdp([1], [[-1e9, 1]], [0, 1])
    assert diagnose(program, np.array([1, 1e9]), np.ones(1), np.zeros(0)) == Claim.OPTIMAL
    program = sdp([1], [[1e9, -1]], [0, -1])
    assert diagnose(program, np.array([1, 1e9]), np.ones(1), np.zeros(0)) == Claim.OPTIMAL


@pytest.mark.parametrize("claim", [None, *Claim])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_solution_is_always_finite(claim, value):
    program, _ = PLAIN["interval"]
    solution = solution_of(program, np.full(2, value), np.full(4, value), np.zeros(0), "any", claim=claim)
    assert solution.claim == Claim.FAILED
    assert np.isfinite([*solution.moments, *solution.gram]).all()


def test_clarabel_starts_again_where_each_entry_holds_many_moments():
    """The ring of 12 spins has the energy -5.387391, by exact diagonalisation."""
    X, Y, Z = rg.paulis(12)
    ring = rg.Problem(minimize=sum(S[k - 1] * S[k] for S in (X, Y, Z) for k in range(12)) / 4)
    relaxation = rg.compile(ring, order=4, cs="none", ts="none", basis="connected", symmetry=True)
    result = rg.solve(relaxation, solver="clarabel")
    assert result.status == "solved"
    assert -5.39 < result.bound <= -5.387391
