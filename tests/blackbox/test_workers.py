"""`workers=`."""

import os
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest

from tests.blackbox.problems import front_of, rough_front_of


def new_spheres():
    """A lambda, which workers can load without importing the tests, and so JAX."""
    return lambda x: (np.sum(x**2), np.sum((x - 2) ** 2))


def test_processes_threads_and_dask_give_the_same_front():
    from distributed import Client

    local = dict(host="127.0.0.1", dashboard_address=None, worker_dashboard_address=None)
    expected = front_of(new_spheres(), workers=2)
    with ThreadPoolExecutor(2) as threads, Client(n_workers=1, threads_per_worker=2, **local) as client:
        for executor in threads, client.get_executor():
            np.testing.assert_array_equal(front_of(new_spheres(), workers=executor).x, expected.x)


def test_a_process_that_dies_costs_one_evaluation():
    spheres, pid = new_spheres(), os.getpid()

    def fatal(x):
        assert os.getpid() != pid
        return os._exit(1) if x[0] == 3 else spheres(x)

    with pytest.warns(RuntimeWarning, match=r"(?s)^1 of .*unexpectedly terminated"):
        front = front_of(fatal, starts=[[3.0, 0, 0], [1, 0, 0]], workers=2)
    assert len(front) == 20


def test_a_mistake_on_a_worker_is_raised_as_itself():
    with pytest.raises(AttributeError, match="summ"):
        front_of(lambda x: x.summ(), workers=1)


def test_what_cannot_be_pickled_is_explained():
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        front_of(lambda x, lock: x, args=(threading.Lock(),), workers=2)


def test_eight_workers_are_kept_busy(monkeypatch):
    """Counts the rounds that calls of equal length would take."""
    rounds = []

    class Immediate:
        _max_workers = 8

        def submit(self, task, x):
            future = Future()
            future.set_result(task(x))
            return future

    def wait(running, return_when):
        rounds.append(len(running))
        return type("Waited", (), {"done": list(running)})

    monkeypatch.setattr("jaxvcg._blackbox.workers.wait", wait)
    front = rough_front_of(workers=Immediate(), max_eval=400)
    assert sum(rounds) == front.n_eval and np.mean(rounds) > 7
