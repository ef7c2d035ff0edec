"""Near the memory limit, the process lives and a bound in hand is kept."""

import os
import resource
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pytest
from needs import ROOT, package, program

import relaxgen as rg
from relaxgen.errors import LimitError
from relaxgen.search.moves.raise_order import RaiseOrder
from relaxgen.solving import engine


def capped(code):
    """What the code prints in a process of its own, which has this module's names."""
    if sys.platform != "linux":
        pytest.skip("needs /proc")
    words = [sys.executable, "-c", f"from {Path(__file__).stem} import *{code}"]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests/support")}
    done = subprocess.run(
        words,
        cwd=Path(__file__).parent,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def leave(room):
    """Cap the address space at so many bytes more than are in use."""
    mapped = resource.getpagesize() * int(Path("/proc/self/statm").read_text().split()[0])
    resource.setrlimit(resource.RLIMIT_AS, (mapped + int(room),) * 2)


def cut(count):
    """The largest cut of a complete graph. Its first-order bound is count² / 4."""
    spins = rg.variables("s", count, "spin")
    return rg.Problem(maximize=sum(1 - a * b for a, b in combinations(spins, 2)) / 2)


def test_clarabel_is_not_started_without_room_for_its_buffers():
    assert "past the memory limit" in capped("""
from relaxgen.backends.solvers import clarabel
from relaxgen.sdp import cost
from relaxgen.backends.solvers import protocol as solver
import clarabel as _
sdp = rg.compile(cut(51))._compiled.sdp
leave(cost.clarabel_cost(cost.Shape.of(sdp)).bytes + 2e7)
try:
    clarabel.solve(sdp, solver.Settings())
except rg.RelaxgenError as error:
    print(error)
""")


def test_a_round_that_cannot_fit_is_not_built():
    package("scs")
    bound, message = capped("""
rg.solve(cut(5), target_gap=1e-4)
problem = cut(81)
leave(1e9)
result = rg.solve(problem, target_gap=1e-6, solver="scs", cs="mf", split=False, symmetry=False)
print(result.bound, result.message, sep="\\n")
""").splitlines()
    assert float(bound) == pytest.approx(81**2 / 4) and "would need at least" in message


def test_a_refused_allocation_ends_the_search_with_the_bound_so_far(monkeypatch):
    monkeypatch.setattr(RaiseOrder, "take", lambda *_: bytearray(sys.maxsize // 2))
    result = rg.solve(cut(5), target_gap=1e-4, cs="mf", split=False)
    assert (result.status, result.target_met) == ("solved", False) and "memory limit" in result.message
    assert result.bound == pytest.approx(5**2 / 4)


def test_the_search_ends_when_the_solver_keeps_dying(tmp_path, monkeypatch):
    dying = tmp_path / "csdp"  # The real one at first, and then killed as by the kernel.
    dying.write_text(f'#!/bin/sh\nmkdir "$0.ran" || kill -9 $$\nexec {program("csdp")} "$@"\n')
    dying.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    result = rg.solve(cut(9), target_gap=1e-4, solver="csdp", cs="mf", split=False)
    assert [each.status for each in result.rounds if each.solves] == ["solved", "failed", "failed"]
    assert result.bound == pytest.approx(9**2 / 4) and "signal 9" in result.message


@pytest.mark.parametrize("refusal", [MemoryError(), LimitError("past the memory limit")])
def test_a_retry_without_room_leaves_the_first_answer(monkeypatch, refusal):
    solve, retries = engine.solve_checked, []

    def once(form, goal):
        if goal.precise:
            retries.append(form)
            raise refusal
        return solve(form, goal)

    monkeypatch.setattr(engine, "solve_checked", once)
    result = rg.solve(cut(5), solver_option={"max_iter": 2})
    assert retries and result.status == "inaccurate" and result.bound + result.error >= 6
