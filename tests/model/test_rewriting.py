"""Rewriting a jaxpr changes neither its values nor its Jacobian, and the cache key misses nothing."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxvcg
from tests.helpers import stepped

X = np.array([0.7, 1.3, 2.1])


def values(objective, *args):
    return stepped(objective, X, *args, max_iter=0).f


def four(x):
    return jnp.stack([x[0], x[1] ** 2, x[2] ** 3, x[0] * x[1]])


ENDINGS = {
    "ravel": lambda x: four(x).reshape(2, 2).ravel(order="F"),
    "reshape": lambda x: four(x).reshape(2, 2, order="F").reshape(4),
    "dimensions": lambda x: lax.reshape(four(x).reshape(2, 1, 2), (4,), (2, 1, 0)),
    "transpose": lambda x: four(x).reshape(2, 2).T.ravel(),
    "jit": jax.jit(lambda x: four(x).reshape(2, 2).flatten("F")),
    "columns": lambda x: lax.concatenate([x[:2, None], x[1:, None], *[jnp.zeros((2, 0))] * 2], 1).ravel(),
    "rounding": lambda x: four(x).astype(jnp.float16),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_objectives_are_those_that_f_returns(ending):
    objective = ENDINGS[ending]
    start = stepped(objective, X, max_iter=0, jacobian="reverse")
    np.testing.assert_allclose(start.f, objective(jnp.asarray(X)), rtol=1e-12)
    given = jaxvcg.solve(objective, X, jac=jax.jacfwd(objective), max_iter=0)
    assert np.ptp(given.weights) > 0.1
    np.testing.assert_allclose(start.weights, given.weights, atol=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_repeated_arithmetic_keeps_its_value_and_its_derivative(seed):
    terms = np.random.default_rng(seed).integers(3, size=(2, 30, 4)).tolist()
    term = lambda x, i, j, power, wave: (jnp.sin, jnp.cos, jax.nn.relu)[wave](x[i]) * x[j] ** (1 + power)
    objective = lambda x: tuple(sum(term(x, *t) / (2 + t[0]) for t in row) for row in terms)
    jacobian = lambda x: np.array(jax.jacrev(objective)(x))
    ours, given = stepped(objective, X, max_iter=1), jaxvcg.solve(objective, X, jac=jacobian, max_iter=1)
    assert np.any(ours.x != X)
    np.testing.assert_allclose(ours.x, given.x, rtol=1e-9)
    np.testing.assert_allclose(ours.f, objective(ours.x), rtol=1e-12)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_a_setting_made_inside_f_is_honoured_and_is_part_of_the_key(wrap):
    def noise(partitionable):
        with jax.threefry_partitionable(partitionable):
            return jax.random.uniform(jax.random.key(0), (3,))

    found = [values(wrap(lambda x, p=p: x @ noise(p))) for p in (True, False)]
    assert found[0] != found[1]
    np.testing.assert_allclose(np.ravel(found), [X @ noise(True), X @ noise(False)])


def test_a_setting_chosen_by_a_flag_in_args_is_honoured():
    def objective(x, flag):
        with jax.threefry_partitionable(flag is True):
            return x @ jax.random.uniform(jax.random.key(0), (3,))

    np.testing.assert_allclose(values(objective, True), objective(X, True))
