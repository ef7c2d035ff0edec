"""Work for a worker, which must be able to import it."""

import os
import resource
import signal
import sys
import time

import psutil
from small_sdps import PLAIN, eigenvalues
from threadpoolctl import threadpool_info

from relaxgen.backends.solvers import clarabel, isolation
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.sdp.program import Claim, Solution

PROGRAM, OPTIMUM = PLAIN["mixed blocks"]


def solve(options, _):
    return clarabel.solve(PROGRAM, Settings(options))


def name_the_process(_):
    return Solution.blank(PROGRAM, Claim.FAILED, "any", str(os.getpid()))


def be_killed(_):
    os.kill(os.getpid(), signal.SIGKILL)


def ask_for_too_much(_):
    bytearray(sys.maxsize // 2)


def leave(_):
    print("last words")
    os._exit(3)


def sleep(_):
    print(os.getpid())
    time.sleep(1000)


def solve_without_room(_):
    """Rust aborts where Python would raise a MemoryError."""
    sdp = eigenvalues([90])[0]
    clarabel.solve(PROGRAM, Settings())
    clarabel.check_memory = lambda *_: None
    clarabel.guarded = lambda _name, work, *_: work(isolation.Pace(Settings()))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 30_000_000,) * 2)
    return clarabel.solve(sdp, Settings())


def describe(context):
    """Where a pool's task runs, with which context, and on how many threads."""
    return os.getpid(), context, {each["num_threads"] for each in threadpool_info()}
