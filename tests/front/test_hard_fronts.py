"""Fronts that descent alone cannot find: local fronts, kinks, cliffs, plateaus and whole numbers."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize

import jaxvcg
from benchmarks.fronts import hostile, igd
from benchmarks.portfolio import market
from jaxvcg import Status
from tests.helpers import off_segment, spheres

BOX = (np.full(3, -4.0), np.full(3, 4.0))


@pytest.mark.parametrize("problem", hostile(), ids=lambda problem: problem.name)
def test_local_fronts_and_a_staircase(problem):
    assert igd(jaxvcg.pareto_front(problem.objective, bounds=problem.bounds).f, problem.front(4000)) < 0.0045


def test_kinks_take_bounded_work():
    """Kursawe's problem, against a grid that has the kinks on it."""

    def objective(x):
        near = jnp.sum(-10 * jnp.exp(-0.2 * jnp.hypot(x[:-1], x[1:])))
        return near, jnp.sum(jnp.abs(x) ** 0.8 + 5 * jnp.sin(x**3))

    front = jaxvcg.pareto_front(objective, bounds=[(-5, 5)] * 3)
    grid = np.stack(np.meshgrid(*[np.linspace(-1.2, 0, 81)] * 3), axis=-1).reshape(-1, 3)
    truth = moocore.filter_dominated(np.column_stack(jax.jit(jax.vmap(objective))(grid)))
    assert front.n_eval < 200_000 and igd(front.f, truth) < 0.006 and Status.FEASIBLE in front.status


@pytest.mark.parametrize("beyond", [1e10, np.nan])
def test_a_cliff(beyond):
    front = jaxvcg.pareto_front(
        lambda x, beyond: jnp.where(x.sum() < 4, spheres(x), beyond), bounds=BOX, args=beyond
    )
    t = np.linspace(0, 4 / 3, 2000)
    assert len(front) == 100 and igd(front.f, 3 * np.c_[t, 2 - t] ** 2) < 0.005


def test_volatility_against_turnover():
    n, covariance = 20, market(20)[1]
    held = np.random.default_rng(1).dirichlet(np.ones(n))
    objective = lambda w: (jnp.sqrt(w @ covariance @ w), jnp.sum(jnp.abs(w - held)))
    front = jaxvcg.pareto_front(
        objective, bounds=[(0, 1)] * n, constraints=LinearConstraint(np.ones(n), 1, 1)
    )
    split = np.c_[np.eye(n), -np.eye(n)]  # bought, and sold

    def variance(z):
        w = held + split @ z
        return 1e4 * w @ covariance @ w, 2e4 * split.T @ covariance @ w

    for volatility, turnover in front.f[::9]:
        limits = [LinearConstraint(split.sum(axis=0), 0, 0), LinearConstraint(np.ones(2 * n), ub=turnover)]
        bounds = Bounds(0, np.r_[1 - held, held])
        least = minimize(
            variance, np.zeros(2 * n), jac=True, bounds=bounds, constraints=limits, tol=1e-12
        ).fun
        assert volatility - np.sqrt(least / 1e4) <= 1e-3 * np.ptp(front.f[:, 0])
    assert len(front) == 100 and front.f[:, 1].min() < 0.01


def test_scales_come_from_the_front():
    front = jaxvcg.pareto_front(spheres, x0=np.zeros(3), args=((1e8, 1.0), 0.0))
    assert len(front) == 100 and off_segment(front.x) < 1e-5
    np.testing.assert_allclose([front.x.min(), front.x.max()], [0, 2], atol=0.01)


def test_ranges_of_many_decades():
    centres = np.array([[1e-5, 3e2, 1e7], [1e-4, 1e1, 1e6]])
    objective = lambda x: jnp.sum(jnp.log(x / centres) ** 2, axis=1)
    front = jaxvcg.pareto_front(objective, bounds=[(1e-8, 1), (1e-3, 1e5), (1e2, 1e10)], max_eval=1500)
    t, length = np.linspace(0, 1, 2000), objective(centres[0])[1]
    assert igd(front.f, length * np.c_[t, 1 - t] ** 2) < 0.005


def test_whole_and_continuous_variables_together():
    seen = []

    def mixed(x):
        return x[0] + 0.3 * x[1] + 2 * x[2] ** 2, (x[0] - 6.3) ** 2 / 6 + 9 / (1 + x[1]) + 3 * (x[2] - 1) ** 2

    def watched(x):
        jax.debug.callback(seen.append, x)
        return mixed(x)

    keywords = dict(bounds=[(0.5, 8), (0, 9.7), (0, 1)], integrality=[True, True, False])
    front = jaxvcg.pareto_front(mixed, **keywords)
    every = np.array(list(itertools.product(range(1, 9), range(10), np.linspace(0, 1, 300))))
    assert igd(front.f, moocore.filter_dominated(np.column_stack(mixed(every.T)))) < 0.006
    jaxvcg.pareto_front(watched, **keywords, max_eval=800)
    jax.effects_barrier()
    whole = np.array(seen)[:, :2]
    assert np.all(whole % 1 == 0) and whole[:, 0].min() == 1 and whole[:, 1].max() == 9


@pytest.mark.parametrize(
    ("integrality", "bounds", "message"),
    [
        ([True, False], BOX, "2 entries.*3 variables"),
        ([0, 1, 0], [(0, 1), (0, None), (0, 1)], r"x\[1\].*finite bounds"),
        (True, [(0, 1), (0, 1), (0.2, 0.8)], r"x\[2\].*whole number"),
        ([0, 2, 0], BOX, "a flag for each"),
    ],
)
def test_bad_integrality(integrality, bounds, message):
    with pytest.raises(ValueError, match=message):
        jaxvcg.pareto_front(spheres, x0=np.zeros(3), bounds=bounds, integrality=integrality)


@pytest.mark.parametrize("seed", [1, 2])
def test_an_ordering_by_real_keys_finds_every_best_tour_of_ten_cities_once(seed):
    costs = np.random.default_rng(seed).integers(1000, size=(2, 10, 10)).astype(float)
    orders = np.array([(0, *others) for others in itertools.permutations(range(1, 10))])
    exact = moocore.filter_dominated(costs[:, orders, np.roll(orders, 1, axis=1)].sum(axis=2).T)

    def tour(keys):
        order = jnp.argsort(keys)
        return jnp.asarray(costs / 7)[:, order, jnp.roll(order, 1)].sum(axis=1)

    front = jaxvcg.pareto_front(tour, bounds=[(0, 1)] * 10)
    np.testing.assert_allclose(7 * front.f, np.unique(exact, axis=0))
