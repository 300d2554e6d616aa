"""A search can be limited, watched and stopped, and what it has by then is a front."""

import itertools
import signal
import time

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxvcg
from benchmarks.fronts import igd
from jaxvcg import ConvergenceWarning, Options, Status
from tests.helpers import off_segment, python, spheres

BOX = (np.full(3, -4.0), np.full(3, 4.0))
TRUTH = 3 * np.c_[np.linspace(0, 2, 2000), np.linspace(2, 0, 2000)] ** 2
calls = []


def counted(x):
    jax.debug.callback(lambda: calls.append(None))
    return spheres(x)


def counted_front(**keywords):
    calls.clear()
    front = jaxvcg.pareto_front(counted, bounds=BOX, **keywords)
    jax.effects_barrier()
    return front


@pytest.mark.parametrize("max_eval", [None, 17, 60, 333, 2500])
def test_the_budget_holds_as_counted_inside_f(max_eval):
    front = counted_front(max_eval=max_eval)
    assert front.n_eval == len(calls) <= (max_eval or 10_000)
    assert moocore.is_nondominated(front.f).all()
    np.testing.assert_allclose(jax.vmap(spheres)(front.x), front.f, atol=1e-12)
    assert igd(front.f, TRUTH) < {17: 0.5, 60: 0.08, 333: 0.01}.get(max_eval, 0.0045)


@pytest.mark.optimised
def test_the_fused_driver_keeps_the_budget_too():
    front = counted_front(max_eval=333, options=Options(driver="fused"))
    assert front.n_eval == len(calls) <= 333 and igd(front.f, TRUTH) < 0.01


def test_batches_under_vmap_have_no_padding():
    seen = []

    def objective(x):
        jax.debug.callback(seen.append, x)
        return spheres(x)

    front = jaxvcg.pareto_front(objective, bounds=BOX, max_eval=333, options=Options(batching="vmap"))
    jax.effects_barrier()
    assert front.n_eval == len(seen) <= 333 and igd(front.f, TRUTH) < 0.01


def test_a_budget_too_small_for_a_front():
    with pytest.warns(ConvergenceWarning, match="max_eval is too small"):
        assert counted_front(max_eval=1).n_eval == len(calls) == 1
    with pytest.warns(ConvergenceWarning, match="max_time.*too small"):
        assert len(counted_front(max_time=1e-9)) == len(calls) == 0


@pytest.mark.parametrize(
    "keywords", [dict(max_eval=0), dict(max_eval=-5), dict(max_eval=2.5), dict(max_time=-1), dict(callback=3)]
)
def test_refusals(keywords):
    with pytest.raises((ValueError, TypeError), match=next(iter(keywords))):
        jaxvcg.pareto_front(spheres, bounds=BOX, **keywords)


def test_the_deadline_ends_the_search(monkeypatch):
    """On a clock that moves one second with each evaluation."""
    whole = counted_front()
    monkeypatch.setattr(time, "monotonic", lambda: float(len(calls)))
    front = counted_front(max_time=150)
    assert 150 <= front.n_eval < 450 < whole.n_eval and len(front) > 4


def test_the_front_is_even_at_every_round():
    fronts = []
    last = jaxvcg.pareto_front(spheres, bounds=BOX, callback=fronts.append)
    assert len(fronts) > 3 and all(a.n_eval < b.n_eval for a, b in itertools.pairwise([*fronts, last]))
    for front in fronts[1:]:
        assert igd(front.f, TRUTH) < 1.2 / len(front)
    stopped = jaxvcg.pareto_front(spheres, bounds=BOX, callback=lambda front: len(front) > 4)
    np.testing.assert_array_equal(stopped.f, next(front for front in fronts if len(front) > 4).f)


def test_going_on_from_an_earlier_front_is_cheap():
    first = counted_front()
    second = counted_front(starts=first.x)
    assert second.n_eval < first.n_eval / 2 and igd(second.f, TRUTH) < 0.0045


def test_a_front_without_end():
    with pytest.warns(ConvergenceWarning, match="without end"):
        jaxvcg.pareto_front(lambda x: (x @ x, jnp.sum((x - 2) ** 2) * x[0] ** 2 + x[1]), x0=np.ones(3))


def test_ctrl_c_keeps_the_front():
    def interrupt(front):
        if len(front) == 100:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"sys.last_value.front") as caught:
        jaxvcg.pareto_front(spheres, bounds=BOX, callback=interrupt)
    assert caught.value.front.stopped_by == "interrupt"
    assert len(caught.value.front) == 100 and igd(caught.value.front.f, TRUTH) < 0.006


def test_a_real_ctrl_c():
    code = """
import signal, time, jax, jax.numpy as jnp, jaxvcg
signal.signal(signal.SIGINT, signal.default_int_handler)
def slow(x):
    jax.debug.callback(lambda: time.sleep(0.05))
    return (x[0] - 1) ** 2, (x[0] + 1) ** 2
try:
    jaxvcg.pareto_front(slow, x0=jnp.ones(1), size=5000, callback=lambda front: print("ready", flush=True))
except KeyboardInterrupt as stop:
    print("rows", len(stop.front))
"""
    process = python("-c", code, background=True)
    try:
        assert process.stdout.readline() == "ready\n"
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert int(process.communicate(timeout=60)[0].split("rows")[1]) >= 2
    finally:
        process.kill()


def test_statuses_say_which_rows_are_critical():
    whole, rough = (
        jaxvcg.pareto_front(spheres, x0=[3.0, -1.0, 0.5], bounds=(-4, np.full(3, np.inf)), max_eval=most)
        for most in (None, 12)
    )
    assert np.all(whole.status == Status.CONVERGED) and not whole.violation.any()
    assert Status.FEASIBLE in rough.status
    assert all(off_segment(x) < 1e-5 for x in rough.x[rough.status == Status.CONVERGED])


def test_an_edited_f_reuses_the_solver(compiles):
    jaxvcg.pareto_front(spheres, bounds=BOX)
    before = len(compiles)
    front = jaxvcg.pareto_front(lambda x: (jnp.sum(jnp.cosh(x)), jnp.sum((x - 2) ** 4)), bounds=BOX)
    assert len(compiles) - before <= 2 and off_segment(front.x) < 1e-4  # F's values, and with their Jacobian


def test_the_bar_shows_compiling_evaluations_and_points(capsys):
    front = jaxvcg.pareto_front(lambda x: spheres(jnp.sinh(x)), bounds=BOX, progress=True)
    shown = capsys.readouterr().err
    assert "compiling" in shown and f"{front.n_eval} evaluations" in shown and "100 points" in shown


def test_ctrl_c_while_compiling_leaves_an_empty_front(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(jax.stages.Lowered, "compile", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        jaxvcg.pareto_front(lambda x: jnp.sinh(jnp.cbrt(x[:2])), bounds=BOX)
    assert caught.value.front.f.shape == (0, 2) and "interrupted" in str(caught.value.front)


def test_a_size_that_cannot_be_had_is_refused():
    with pytest.raises(ValueError, match="size can be at most 1000000"):
        jaxvcg.pareto_front(spheres, bounds=BOX, size=10**9)


def test_ctrl_c_in_a_callback_that_stops_the_search_is_not_lost():
    def callback(_):
        signal.raise_signal(signal.SIGINT)
        return True

    with pytest.raises(KeyboardInterrupt) as caught:
        jaxvcg.pareto_front(spheres, bounds=[(-4, 4)] * 3, vectorized=np.False_, callback=callback)
    assert caught.value.front.stopped_by == "interrupt" and len(caught.value.front) > 0
