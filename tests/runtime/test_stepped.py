"""The stepped driver sizes its calls by the clock, and its optimisation level by the problem alone."""

import types

import jax
import numpy as np
import pytest

import jaxvcg
from jaxvcg._runtime import policy, step_kernel, workers
from tests.helpers import spheres

BOX = (np.full(3, -4.0), np.full(3, 4.0))


@pytest.fixture
def kernel_calls(monkeypatch):
    """The level and the number of rows, for each call of a step kernel."""
    calls, call = [], step_kernel.StepKernel.__call__

    def noted(kernel, shared, pool, index, work):
        calls.append((kernel._level, len(index)))
        call(kernel, shared, pool, index, work)

    monkeypatch.setattr(step_kernel.StepKernel, "__call__", noted)
    return calls


@pytest.mark.parametrize("size, level", [(100, policy.UNOPTIMISED), (6000, policy.OPTIMISED)])
def test_a_front_keeps_one_optimisation_level(kernel_calls, size, level):
    assert len(jaxvcg.pareto_front(spheres, bounds=BOX, size=size)) == size
    assert {used for used, _ in kernel_calls} == {level}


def test_an_f_of_unknown_cost_is_timed_on_one_start_first(kernel_calls):
    def looped(x):
        return spheres(x * jax.lax.while_loop(lambda s: s < 1, lambda s: 2 * s, 0.25))

    for F, is_timed in (spheres, False), (looped, True):
        kernel_calls.clear()
        jaxvcg.pareto_front(F, bounds=BOX)
        assert (kernel_calls[0][1] == 1) == is_timed


@pytest.mark.parametrize("taken, affordable", [(1e-3, 10_000), (0.05, 2), (1e-6, 100_000)])
def test_the_overhead_of_a_short_call_does_not_shorten_the_next(monkeypatch, taken, affordable):
    pace = workers.Pace(1e-5)
    monkeypatch.setattr(workers, "time", types.SimpleNamespace(perf_counter=lambda: taken))
    pace.record(0, 1)
    assert pace.affordable == pytest.approx(affordable, rel=1e-3)


def test_an_error_in_another_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        workers.beside([lambda: 1 / 0], lambda: None)
