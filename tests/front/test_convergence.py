"""The search goes on while the front improves, and says why it stopped."""

import dataclasses
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import jaxvcg
from benchmarks import hard
from jaxvcg import ConvergenceWarning


def bowls(x):
    return x @ x, (x - 2) @ (x - 2)


BOX = [(-5, 5)] * 2


def test_an_easy_model_converges_and_says_so(tmp_path):
    front = jaxvcg.pareto_front(bowls, bounds=BOX)
    front.save(tmp_path / "front.npz")
    assert front.stopped_by == front[:5].stopped_by == "converged" and "The search converged" in str(front)
    assert jaxvcg.Front.load(tmp_path / "front.npz").stopped_by == "converged"
    assert jaxvcg.pareto_front(bowls, bounds=BOX, jac="2-point").stopped_by == "converged"


@pytest.mark.parametrize("jac", [None, "2-point"])
def test_the_users_limits_are_named_with_no_warning(jac):
    front = jaxvcg.pareto_front(bowls, bounds=BOX, max_eval=70, jac=jac)
    assert front.stopped_by == "max_eval" and "Raise it" in str(front)
    seen = []
    callback = lambda front: seen.append(front.stopped_by) or len(front) > 9
    assert jaxvcg.pareto_front(bowls, bounds=BOX, callback=callback, jac=jac).stopped_by == "callback"
    assert set(seen) == {None}


def test_its_own_limit_comes_with_one_warning():
    model = hard.loose_ends()
    with pytest.warns(ConvergenceWarning, match="still improving. Raise effort") as caught:
        front = jaxvcg.pareto_front(model.F, **model.keywords, size=20, effort=0.005)
    assert front.stopped_by == "effort" and len(caught) == 1 and "Raise effort" in str(front)


def test_no_row_is_left_that_could_improve_with_no_loss():
    model = hard.loose_ends()
    front = jaxvcg.pareto_front(model.F, **model.keywords, size=20)
    assert len(front) == 20 and model.error(front) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_basin_at_an_end_is_found(seed):
    model = hard.frequencies()
    assert model.error(jaxvcg.pareto_front(model.F, **model.keywords, seed=seed)) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_an_end_on_the_edge_of_a_failing_region(seed):
    model = hard.failing_edge()
    assert model.error(jaxvcg.pareto_front(model.F, **model.keywords, seed=seed)) < 0.01


def test_unbounded_ends_share_one_sentence():
    with pytest.warns(ConvergenceWarning) as caught:
        jaxvcg.pareto_front(lambda x: (1 / x[0], 1 / (1 - x[0])), bounds=[(0, 1)], size=10)
    assert len(caught) == 1 and str(caught[0].message).count("The front") == 1
    assert "'f1' is least and 'f2' is least" in str(caught[0].message)


def front_with_wrong_curvature(**keywords):
    """Its second derivatives are wrong by far, which SQP never reads."""

    @jax.custom_jvp
    def slope(x):
        return 2 * x

    square = jax.custom_jvp(lambda x: x**2)
    square.defjvp(lambda at, along: (at[0] ** 2, slope(at[0]) * along[0]))
    slope.defjvp(lambda at, along: (2 * at[0], 1e7 * along[0]))
    objective = lambda x: (square(x).sum(), square(x - 2).sum())
    steps = NonlinearConstraint(jnp.diff, -1, 1)
    return jaxvcg.pareto_front(objective, x0=np.linspace(0, 3, 22), constraints=steps, size=10, **keywords)


@pytest.mark.filterwarnings("ignore::jaxvcg.ConvergenceWarning")
def test_no_point_is_lost_if_the_time_ends_as_one_solver_gives_way_to_another(monkeypatch):
    """The clock jumps when the solver is chosen for the second time."""
    replace, now, lateness = dataclasses.replace, time.monotonic, []

    def noting_sqp(instance, **changes):
        lateness.extend([1e6] * (changes.get("solver") == "sqp"))
        return replace(instance, **changes)

    monkeypatch.setattr(dataclasses, "replace", noting_sqp)
    monkeypatch.setattr(time, "monotonic", lambda: now() + sum(lateness))
    front = front_with_wrong_curvature(max_time=1000)
    assert lateness and front.stopped_by == "max_time" and len(front) > 0


def test_a_solver_that_makes_no_headway_gives_way():
    front = front_with_wrong_curvature()
    assert front.solver == "sqp" and front.stopped_by == "converged"
    np.testing.assert_allclose(np.sqrt(front.f / 22).sum(axis=1), 2, rtol=1e-5)
