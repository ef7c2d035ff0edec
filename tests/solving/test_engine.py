"""What the engine tries, in which order, and where the time limit ends it."""

import itertools
import os
import subprocess
import sys
import time

import pytest

import relaxgen as rg
from relaxgen.api.loading import solve_file
from relaxgen.solving import choice, engine

x, y = rg.variables("x"), rg.variables("y")
DISC = rg.Problem(minimize=x**4 + y**4 - x * y + x, subject_to=[x**2 + y**2 <= 1])
VALLEY = rg.Problem(minimize=100 * (y - x**2) ** 2 + (1 - x) ** 2)
ROUGH = {"solver_option": {"max_iter": 1}}


def steps(result):
    return [(each.reason, each.solver, each.status) for each in result.attempts]


def test_an_easy_problem_takes_one_attempt():
    result = rg.solve(DISC)
    assert steps(result) == [("first", "clarabel", "solved")]
    assert set(result.to_dict()["attempts"][0]) == {"reason", "solver", "status", "seconds"}


def test_a_slow_machine_makes_the_same_attempts(monkeypatch):
    usual = steps(rg.solve(DISC, **ROUGH))
    assert len(usual) > 1
    for name in ("monotonic", "perf_counter", "process_time"):
        clock = getattr(time, name)
        monkeypatch.setattr(time, name, lambda clock=clock: 1000 * clock())
    assert steps(rg.solve(DISC, **ROUGH)) == usual


@pytest.mark.parametrize(("work", "problem", "retries"), [(30, DISC, 1), (61, DISC, 0), (61, VALLEY, 1)])
def test_a_long_solve_is_repeated_only_if_it_proved_nothing(work, problem, retries, monkeypatch):
    """Every decomposition of the valley is singular, so a rough one proves nothing without ranges."""
    monkeypatch.setattr("relaxgen.results.check.allowances.POLISH_WORK", 0)  # As in a large SDP.
    monkeypatch.setattr(engine, "prepare", lambda *given: (*choice.prepare(*given)[:2], work))
    assert len(rg.solve(rg.compile(problem), local=False, **ROUGH).attempts) == 1 + retries


@pytest.mark.parametrize("options", [{}, {"target_gap": 0.01}])
def test_an_unbounded_problem_is_named_and_ends_the_search(options):
    result = rg.solve(rg.Problem(minimize=x**2 - y**3, subject_to=[y >= x]), **options)
    assert result.status == "unbounded" and "problem itself is unbounded" in result.message
    assert len(result.rounds) <= 1


@pytest.fixture
def fast_clock(monkeypatch):
    """Each look at the clock takes a second."""
    ticks = itertools.count(time.monotonic())
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))


@pytest.mark.parametrize("options", [{}, {"target_gap": 0.01}])
def test_the_time_limit_cuts_compiling_short(options, fast_clock):
    result = rg.solve(DISC, time_limit=2, **options)
    assert (result.status, result.bound, result.point) == ("failed", None, None)
    assert "while compiling" in result.message and result.to_dict()["size"] is None


def test_the_time_limit_cuts_reading_short(tmp_path, fast_clock):
    (tmp_path / "p.pop").write_text("variables x y\nminimize (x + y + 1)^20")
    assert "while reading" in solve_file(tmp_path / "p.pop", None, {"time_limit": 1}).message


KERNEL = """
import numpy as np
from relaxgen.support.kernels import kernel, use_numba

@kernel()
def total(values):
    return values.sum()

use_numba()
print(total(np.arange(5)))
"""


def test_a_damaged_or_unwritable_kernel_cache_changes_nothing(tmp_path):
    script, cache = tmp_path / "script.py", tmp_path / "cache"
    script.write_text(KERNEL)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
        return done.stdout, done.stderr

    assert run() == ("10\n", "")
    (index,), (data,) = cache.rglob("*.nbi"), cache.rglob("*.nbc")
    index.write_bytes(index.read_bytes()[:20])
    data.unlink()
    data.mkdir()  # Not even root can write a file there.
    assert run() == ("10\n", "")
