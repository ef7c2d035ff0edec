"""A solver's death, or its deafness to the clock, does not reach the process that runs it."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import misbehaving
import needs
import psutil
import pytest
from misbehaving import OPTIMUM, PROGRAM
from small_sdps import assert_answers

from relaxgen.backends.solvers import isolation
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.backends.solvers.registry import get_solver
from relaxgen.errors import InputError
from relaxgen.sdp.cost import Cost
from relaxgen.sdp.program import Claim
from relaxgen.support.deadline import deadline

LONG, SHORT = Cost(100, 1e6), Cost(0.1, 1e6)


def guarded(work, seconds=None, cost=LONG):
    return isolation.guarded("any", work, PROGRAM, cost, Settings(time_limit=seconds))


def solving_process(cost=LONG):
    return int(guarded(misbehaving.name_the_process, cost=cost).message)


def test_an_answer_and_an_error_come_back_from_the_worker():
    assert_answers(PROGRAM, guarded(partial(misbehaving.solve, {})), OPTIMUM)
    with pytest.raises(InputError, match="nosuch"):
        guarded(partial(misbehaving.solve, {"nosuch": 1}))


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (misbehaving.be_killed, "signal 9"),
        (misbehaving.ask_for_too_much, "out of memory"),
        (misbehaving.leave, "exit status 3: last words"),
        (misbehaving.solve_without_room, "out of memory"),
    ],
)
def test_a_death_is_a_failed_solution(work, words):
    solution = guarded(work)
    assert solution.claim == Claim.FAILED and words in solution.message


def test_a_solver_that_never_looks_at_the_clock_is_stopped():
    assert "time limit" in guarded(misbehaving.sleep, seconds=0.01).message
    with deadline(0.01):
        assert "time limit" in guarded(misbehaving.sleep).message


@pytest.mark.parametrize("name", ["clarabel", "qics"])
def test_the_last_iterate_comes_back_from_a_worker_at_the_limit(name, monkeypatch):
    monkeypatch.setattr(isolation, "_SHORT_SECONDS", 0)
    monkeypatch.setattr(Settings, "seconds_to_kill", lambda _: 1000)
    solution = get_solver(name).solve(PROGRAM, Settings(time_limit=0))
    assert solution.claim == Claim.OPTIMAL and "time" in solution.message.lower() and solution.gram.any()


def test_a_short_solve_stays_here_and_long_ones_share_a_worker_also_from_a_thread(monkeypatch):
    monkeypatch.delattr(os, "fork")
    assert solving_process(SHORT) == os.getpid()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(solving_process).result() == solving_process() != os.getpid()


ORPHANED = """
import logging, sys
sys.path.append("tests/support")
import misbehaving
from relaxgen.backends.solvers import isolation, protocol
logging.basicConfig(level="INFO", format="%(message)s", stream=sys.stdout)
isolation.in_worker("any", misbehaving.sleep, misbehaving.PROGRAM, protocol.Settings(verbose=True))
"""


def test_the_worker_ends_with_an_owner_that_is_killed():
    with subprocess.Popen([sys.executable, "-c", ORPHANED], stdout=subprocess.PIPE, cwd=needs.ROOT) as owner:
        worker = psutil.Process(int(owner.stdout.readline()))
        owner.kill()
    for _ in range(300):
        try:
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.1)
    pytest.fail("the worker lives on")
