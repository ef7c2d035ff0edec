"""A search's tasks run in this process and in a worker."""

import os
import time
from contextlib import closing
from functools import partial

import misbehaving
import psutil
import pytest
from threadpoolctl import threadpool_limits

from relaxgen.search import pool as module
from relaxgen.support.deadline import deadline


@pytest.fixture
def pool(monkeypatch):
    """Of two tasks, the worker gets the first."""
    monkeypatch.setattr(module, "usable_cores", lambda: 2)
    with threadpool_limits(2), closing(module.Pool("here", partial(str, "there"))) as pool:
        assert pool.expect(0.01) == 1 and pool.expect(100) == 2
        while pool.room == 1:
            time.sleep(0.02)
        yield pool


def beside_another(pool, task):
    pool.submit("first", task)
    pool.submit("second", misbehaving.describe)
    return dict(pair for done in iter(pool.collect, []) for pair in done)


def test_each_process_has_its_own_context_and_one_thread_until_the_end(pool):
    done = beside_another(pool, misbehaving.describe)
    assert done["first"][0] != os.getpid() and done["first"][1:] == ("there", {1})
    assert done["second"] == (os.getpid(), "here", {1})
    pool.close()
    assert 2 in misbehaving.describe(None)[2]


def test_a_worker_that_dies_loses_only_its_task(pool):
    done = beside_another(pool, misbehaving.be_killed)
    assert done["first"] is None and done["second"][1] == "here"


def test_a_task_is_dropped_at_the_deadline_and_its_worker_ended(pool):
    worker = beside_another(pool, misbehaving.describe)["first"][0]
    with deadline(0.5):
        assert "first" not in beside_another(pool, misbehaving.sleep)
    pool.close()
    assert not psutil.pid_exists(worker)
