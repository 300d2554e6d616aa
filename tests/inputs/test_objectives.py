"""Objectives by name, and maximised ones in the user's own sign."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvcg
from jaxvcg import Chebyshev, Cone, Status
from tests.helpers import STARTS, off_segment


def trade(x, centre=2.0):
    """As `spheres`, with the second objective turned into a gain of at most 10."""
    return {"risk": jnp.sum(x**2), "gain": 10 - jnp.sum((x - centre) ** 2)}


def values(x):
    return np.stack([np.sum(x**2, axis=-1), 10 - np.sum((x - 2) ** 2, axis=-1)], axis=-1)


@pytest.mark.parametrize("maximize", ["gain", 1, -1, ["gain", 1], {"gain"}, np.array([1])])
def test_maximising(maximize):
    solution = jaxvcg.solve_batch(trade, STARTS, maximize=maximize)
    assert off_segment(solution.x) < 1e-5 and np.all(solution.weights >= 0)
    np.testing.assert_allclose(solution.f, values(solution.x), atol=1e-12)
    np.testing.assert_allclose(solution.f_start, values(STARTS))


def test_a_solution_shows_the_names():
    solution = jaxvcg.solve(trade, STARTS[0], maximize="gain")
    assert "(risk, gain)" in repr(solution) and solution.plot().get_ylabel() == "gain (maximised)"


@pytest.mark.parametrize("objective", [trade, jax.jit(trade), functools.partial(jax.jit(trade), centre=1.0)])
def test_names_are_in_the_order_written(objective):
    assert jaxvcg.solve_batch(objective, STARTS[:0]).names == ("risk", "gain")


def test_a_cone_orders_losses():
    solution = jaxvcg.solve_batch(trade, 3 * STARTS, maximize="gain", cone=Cone.tradeoff(2, 3))
    assert off_segment(solution.x, 0.5, 1.5) < 1e-5


def test_a_preference_and_its_derivatives_are_in_the_users_sign():
    def gain(centre, best):
        even = Chebyshev([1, 1], jnp.stack([0, best]))
        return jaxvcg.solve(trade, STARTS[0], args=(centre,), maximize="gain", preference=even).f[1]

    # At x = centre / 2 both fall short by 3·centre²/4, and they share a change in the reference evenly.
    value, slopes = jax.value_and_grad(gain, (0, 1))(2.0, 10.0)
    np.testing.assert_allclose([value, *slopes], [7, -3, 0.5], atol=1e-4)


def test_a_front():
    front = jaxvcg.pareto_front(trade, bounds=[(-5, 5)] * 3, maximize="gain", size=20)
    assert (front.names, front.maximize) == (("risk", "gain"), ("gain",))
    assert np.all(np.diff(front.f, axis=0) > 0) and np.all(front.status == Status.CONVERGED)
    np.testing.assert_allclose(front.f, values(front.x), atol=1e-12)
    np.testing.assert_allclose(front.f[[0, -1]], [[0, -2], [12, 10]], atol=0.05)
    np.testing.assert_allclose(front.point(front.knee()), 1, atol=0.1)


@pytest.mark.parametrize(
    ("objective", "keywords", "message"),
    [
        (trade, dict(maximize="profit"), "'profit'.*'risk', 'gain'"),
        (trade, dict(maximize=2), "indices 0 to 1"),
        (trade, dict(maximize=[False, True]), "False, which is no objective"),
        (trade, dict(names=["gain", "risk"]), "key of another"),
        (lambda x: {"all": x}, {}, "3 values under 'all'"),
        (lambda x: {}, {}, "one number per objective"),
        (trade, dict(starts=STARTS), "both starts and x0"),
        (trade, dict(starts=STARTS[0], x0=None), r"(?s)shape \(3,\).*x0="),
    ],
)
def test_errors(objective, keywords, message):
    with pytest.raises(ValueError, match=message):
        jaxvcg.pareto_front(objective, **{"x0": STARTS[0]} | keywords)
