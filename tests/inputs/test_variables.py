"""Models as x: their weights are variables, and all else passes through."""

import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import jaxvcg
from tests.inputs.reading import Called

INPUTS = np.array([[0.0], [1.0], [2.0]])
TARGETS = np.tanh(0.5 * INPUTS - 0.3)


def equinox_model(key):
    layers = (
        equinox.nn.Linear(1, 1, key=key),
        equinox.nn.Dropout(0.5, inference=True),
        equinox.nn.Lambda(jnp.tanh),
    )
    return equinox.nn.Sequential(layers)


def flax_model():
    rngs = nnx.Rngs(0)
    linear = nnx.Linear(1, 1, rngs=rngs, param_dtype=float)
    return nnx.Sequential(linear, nnx.Dropout(0.5, deterministic=True, rngs=rngs), jnp.tanh)


def misfit(model):
    return jnp.sum((jax.vmap(model)(INPUTS) - TARGETS) ** 2)


@pytest.mark.parametrize("make", [lambda: equinox_model(jax.random.key(0)), flax_model])
def test_solve(make):
    model = make()
    solution = jaxvcg.solve(misfit, model)
    assert type(solution.x) is type(model) and "CONVERGED" in repr(solution)
    np.testing.assert_allclose(jax.vmap(solution.x)(INPUTS), TARGETS, atol=1e-5)
    assert misfit(model) > 0.01  # the start is left as it was


def test_solve_batch():
    models = equinox.filter_vmap(equinox_model)(jax.random.split(jax.random.key(0), 3))
    ends = jaxvcg.solve_batch(misfit, models).x
    np.testing.assert_allclose(ends.layers[0].weight, np.full((3, 1, 1), 0.5), atol=1e-5)
    assert ends.layers[1].p == 0.5 and ends.layers[2].fn is jnp.tanh


def test_a_front_of_models(tmp_path):
    def objective(p):
        return jnp.sum(p["act"](p["model"](jnp.ones(1))) - 1) ** 2, jnp.sum(
            p["model"].layers[0].bias[...] ** 2
        ) + jnp.sum(p["model"].layers[0].kernel[...] ** 2)

    front = jaxvcg.pareto_front(
        objective, x0={"model": flax_model(), "act": jnp.sin, "tag": "a"}, size=8, bounds=(-1, 1)
    )
    assert len(front) == 8 and front[2:].point(0)["tag"] == "a" and len(front.to_pandas()) == 8
    np.testing.assert_allclose([objective(front.point(i)) for i in (0, 5)], front.f[[0, 5]], atol=1e-12)
    assert len(jaxvcg.pareto_front(objective, front.x, size=8, bounds=(-1, 1))) == 8

    front.save(tmp_path / "models.npz")
    loaded = jaxvcg.Front.load(tmp_path / "models.npz").point(5)
    assert loaded["act"] is None and loaded["tag"] == "a"
    assert loaded["model"]["layers"]["0"]["bias"]["value"] == front.point(5)["model"].layers[0].bias[...]


class Plain(equinox.Module):
    weight: jax.Array
    offset: float
    depth: int


@pytest.mark.parametrize(
    ("x", "variables"),
    [
        ({"a": 1, "b": 2.0, "name": "beam", "shape": jnp.sin}, [1, 2]),
        ([np.ones(1), "relu"], [1]),
        (Plain(jnp.ones(1), 2.0, 3), [1, 2]),
        (Plain(1, 2, 3), [1, 2, 3]),
        (nnx.BatchNorm(1, rngs=nnx.Rngs(0)), [0, 1]),
    ],
)
def test_which_leaves_are_variables(x, variables):
    def F(traced):
        pairs = zip(jax.tree.leaves(x), jax.tree.leaves(traced), strict=True)
        raise Called([given for given, leaf in pairs if isinstance(leaf, jax.core.Tracer)])

    with pytest.raises(Called) as caught:
        jaxvcg.solve(F, x)
    assert np.hstack(caught.value.args[0]).tolist() == variables


def test_bounds_like_a_model():
    model = equinox_model(jax.random.key(0))
    total = lambda model: model.layers[0].weight.sum() + model.layers[0].bias.sum()
    start = jax.tree.map(lambda leaf: leaf + 1 if equinox.is_array(leaf) else leaf, model)
    assert jaxvcg.solve(total, start, bounds=(model, 9)).f == pytest.approx([float(total(model))])
    with pytest.raises(ValueError, match=r"x.layers\[0\].weight"):
        jaxvcg.solve(total, start, bounds=(model, -9))


def test_stacked_models_must_agree_in_what_is_fixed():
    with pytest.raises(ValueError, match="differs from row to row"):
        jaxvcg.solve_batch(lambda x: x.offset, Plain(jnp.ones((2, 1)), jnp.ones(2), jnp.arange(2)))
