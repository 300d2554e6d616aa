"""Slopes of a front, against known fronts and against problems solved again."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxvcg
from jaxvcg import Status
from tests.results.examples import RICH, front_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def curve(a, b, slope, **fields):
    """The front of b against a, with the weights that its slope implies."""
    return front_of(a, b, weights=np.c_[-slope, np.ones(len(a))] / (1 - slope[:, None]), **fields)


@pytest.mark.parametrize("v", [np.linspace(1e-3, 1, 50), np.geomspace(1e-3, 1, 4), np.array([0.5])])
def test_a_steep_front_has_no_corner_however_it_is_sampled(v):
    front = curve(v, v**-3, -3 * v**-4)
    np.testing.assert_allclose(front.tradeoff("b", "a"), -3 * v**-4)
    np.testing.assert_allclose(front[::-1].tradeoff(0, 1)[::-1], v**4 / -3)
    assert front.tradeoff("a", "a").tolist() == [1] * len(v) and front[:0].tradeoff(0, 1).shape == (0,)


def test_corners_are_unknown():
    a = np.array([0, 1, 2, 2.99, 4, 5, 6, 7, 8, 9])
    b = np.interp(a, [0, 3, 6, 9], [21, 9, 3, 0])
    slope = np.array([-50, -4, -4, -4, -2, -2, -1.5, -1, -1, -0.2])  # any normal may be returned at a corner
    expected = [np.nan, -4, -4, -4, -2, -2, np.nan, -1, -1, np.nan]
    np.testing.assert_allclose(curve(a, b, slope).tradeoff("b", "a"), expected)


def test_rows_without_a_proof_or_a_weight_are_unknown():
    a = np.arange(1.0, 4)
    front = curve(a, 1 / a, -(a**-2), status=[Status.CONVERGED, Status.STALLED, Status.CONVERGED])
    np.testing.assert_allclose(front.tradeoff("b", "a"), [-1, np.nan, -1 / 9])
    assert np.isnan(RICH.tradeoff("cost", "gain")).all() and np.isnan(front_of(a, -a).tradeoff(0, 1)).all()


def test_three_objectives_on_a_sphere():
    f = np.abs(np.random.default_rng(0).normal(size=(200, 3)))
    f /= np.linalg.norm(f, axis=1, keepdims=True)
    front = front_of(*f.T, weights=f / f.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(front.tradeoff("c", "a"), -f[:, 0] / f[:, 2])
    assert np.isnan(dataclasses.replace(front, x=f[:, 0]).tradeoff("c", "a")).all()  # one variable: a curve


def test_the_edge_of_a_surface_is_unknown_if_its_weights_lean_outward():
    up, around = (angle.ravel() for angle in np.meshgrid(np.linspace(0, 1, 12), np.linspace(0.2, 1.3, 12)))
    f = np.c_[np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
    weights = f + np.outer(up == 0, [0, 0, 100])  # a bound holds the third objective at 0
    slopes = front_of(*f.T, weights=weights).tradeoff("a", "c")
    np.testing.assert_allclose(slopes, np.where(up == 0, np.nan, -f[:, 2] / f[:, 0]))


def test_against_finite_differences_of_problems_solved_again():
    cost = lambda x: jnp.sum(x**2)
    gain = lambda x: 10 - 100 * ((x[0] - 2) ** 2 + 3 * (x[1] - 1) ** 2)
    bounds = [(-1.0, 3.0), (-1.0, 0.6)]  # the upper bound of x[1] is active on a part of the front
    F = lambda x: {"cost": cost(x), "gain": gain(x)}
    front = jaxvcg.pareto_front(F, bounds=bounds, maximize="gain", size=20)

    def most_gain(budget):
        limit = {"type": "ineq", "fun": lambda x: budget - x @ x}
        found = minimize(lambda x: -gain(x) / 100, [0.1, 0.1], bounds=bounds, constraints=limit, tol=1e-13)
        return gain(found.x)

    budgets = front["cost"][2:-2]
    differences = [(most_gain(1.001 * c) - most_gain(0.999 * c)) / (0.002 * c) for c in budgets]
    assert min(differences) > 0
    np.testing.assert_allclose(front.tradeoff("gain", "cost")[2:-2], differences, rtol=2e-3)
