"""What F reads besides x: `args` inside closures, refilled arrays, `Ref`s and random generators."""

import functools
import random
import threading
import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxvcg
from tests.helpers import stepped

X = np.array([0.75, 1.25, 2.0])


def traced(objective, *args, constraints=None):
    """With no starts, F is traced and nothing is compiled."""
    jaxvcg.solve_batch(objective, np.zeros((0, 3)), args=args, constraints=constraints)


# Each of these is ‖x − centre‖², with the centre read in code that JAX runs after tracing F.
def by_callback(x, centre):
    shape = jax.ShapeDtypeStruct(x.shape, x.dtype)
    offset = jax.pure_callback(lambda: np.broadcast_to(centre, x.shape).astype(x.dtype), shape)
    return jnp.sum((x - offset) ** 2)


def by_jvp(x, centre):
    f = jax.custom_jvp(lambda x: jnp.sum((x - centre) ** 2))
    f.defjvp(lambda x, dx: (f(x[0]), 2 * (x[0] - centre) @ dx[0]))
    return f(x)


def by_vjp(x, centre):
    f = jax.custom_vjp(lambda x: jnp.sum((x - centre) ** 2))
    f.defvjp(lambda x: (f(x), x), lambda x, g: (2 * g * (x - centre),))
    return f(x)


def by_callback_in_a_rule(x, centre):
    f = jax.custom_vjp(lambda x, c: jnp.sum((x - c) ** 2))
    slope = lambda x: (2 * (np.asarray(x) - np.asarray(centre))).astype(x.dtype)
    backward = lambda x, g: (g * jax.pure_callback(slope, x, x, vmap_method="sequential"), None)
    f.defvjp(lambda x, c: (f(x, c), x), backward)
    return f(x, centre)


def by_rule_in_a_loop(x, centre):
    return lax.fori_loop(0, 2, lambda _, total: total + by_jvp(x, centre) / 2, 0.0)


def assert_is_distance(centre, objective, *args):
    """The derivative leads to the centre, and the value is least there."""
    solution = stepped(objective, X, *args)
    np.testing.assert_allclose(solution.x, np.broadcast_to(centre, 3), atol=1e-3)
    assert solution.f == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("distance", [by_callback, by_jvp, by_vjp, by_callback_in_a_rule, by_rule_in_a_loop])
def test_args_may_be_closed_over_by_callbacks_and_rules(distance):
    for centre in 3.0, 4, np.array([3.0, 4, 5]), jnp.array([6.0, 7, 8]):
        assert_is_distance(centre, distance, centre)
    near_origin = {"type": "ineq", "fun": lambda x, centre: 3 - distance(x, centre), "args": (np.zeros(3),)}
    np.testing.assert_allclose(stepped(distance, X, 5.0, constraints=near_origin).x, 1, atol=1e-5)


def test_a_closed_over_argument_beside_one_that_must_be_a_jax_array():
    objective = lambda x, table, centre: by_vjp(x, centre) + table[jnp.argmax(x)]
    assert_is_distance(X + 2, objective, np.array([1.0, 1, 0]), X + 2)


def test_a_callback_that_closes_over_the_same_args_keeps_the_kernel(compiles):
    def objective(x, settings):
        return x[0] * jax.pure_callback(lambda: settings["scale"][0], jax.ShapeDtypeStruct((), x.dtype))

    settings = {"scale": np.ones(1)}
    stepped(objective, X, settings, max_iter=0)
    before = len(compiles)
    again = stepped(objective, X, settings, max_iter=0)
    assert len(compiles) == before and again.f == X[0]


def test_a_solve_with_args_in_a_rule():
    np.testing.assert_allclose(jaxvcg.solve(by_vjp, X, args=(X + 3,)).x, X + 3, atol=1e-6)


@pytest.mark.parametrize("shape", [(), (3,)])
@pytest.mark.parametrize("in_loop", [False, True])
def test_a_front_keeps_the_numbers_that_it_was_found_with(shape, in_loop):
    centre = np.ones(shape)
    distance = lambda x: jnp.sum((x - centre) ** 2)
    looped = lambda x: lax.fori_loop(0, 2, lambda _, total: total + distance(x) / 2, 0.0)
    objective = jax.jit(looped if in_loop else distance)
    front = jaxvcg.pareto_front(lambda x: (objective(x), x @ x), bounds=[(-9, 9)] * 3, size=5)
    centre.fill(5)
    np.testing.assert_allclose(front.solve("f1").x, 1, atol=1e-3)  # which compiles F once more
    for value in 5, 1:
        centre.fill(value)
        objective.clear_cache()
        assert_is_distance(value, objective)


class Slotted:
    __slots__ = ("centre",)

    def distance(self, x):
        return jnp.sum((x - self.centre) ** 2)


def test_a_refilled_array_is_read_afresh_however_f_reaches_it(float32, tmp_path):
    centre = np.memmap(tmp_path / "centre", float, "w+", shape=3)
    holder = jax.jit(lambda x: x * centre)
    holder(1.0)  # keeps JAX's float32 conversion of the zeros alive
    slotted, module = Slotted(), types.ModuleType("settings")
    slotted.centre = module.centre = centre
    distance = lambda x, c: jnp.sum((x - c) ** 2)
    nested = {"runs": [types.SimpleNamespace(centre=centre)]}
    ways = [
        (distance, centre),
        (slotted.distance,),
        (functools.partial(distance, c=centre),),
        (lambda x: distance(x, module.centre),),
        (lambda x: distance(x, nested["runs"][0].centre),),
        (lambda x: jax.jit(lambda v: distance(v, centre))(x),),
        (lambda x: lax.cond(x[0] > 0, jax.jit(lambda: distance(x, centre)), lambda: x[0]),),
        (lambda x: by_jvp(x, centre),),
        (by_vjp, centre),
    ]
    for value, way in enumerate(ways, start=3):
        centre[:] = value
        assert_is_distance(value, *way)
    np.testing.assert_array_equal(holder(1.0), 0)


def test_a_ref_gives_an_error_that_says_what_to_do():
    ref = jax.new_ref(jnp.ones(3))
    reads = lambda x, r=ref: jnp.sum((x - r[...]) ** 2)
    constraint = {"type": "eq", "fun": lambda x: ref[0] * x[0]}
    for call in (
        lambda: traced(reads),
        lambda: traced(jax.jit(reads)),
        lambda: traced(reads, ref),
        lambda: traced(lambda x, n: lax.fori_loop(0, n, lambda _, t: t + reads(x), 0.0), 2),
        lambda: traced(reads, constraints=constraint),
        lambda: traced(lambda x: by_jvp(x, 1.0) + reads(x)),
    ):
        with pytest.raises(TypeError, match=r"args=\(ref\[\.\.\.\],\)"):
            call()


def test_a_ref_may_be_read_under_vmap():
    ref = jax.new_ref(jnp.asarray(X))
    value = lambda x: jaxvcg.solve(lambda x: x @ ref[...], x, max_iter=0).f
    np.testing.assert_allclose(jax.vmap(value)(np.eye(3)).ravel(), X)


def test_a_local_ref_that_jax_cannot_differentiate_is_named():
    def objective(x):
        scratch = jax.new_ref(jnp.zeros(3))
        scratch[...] = x
        return scratch[...]

    with pytest.raises(TypeError, match="new_ref.*ordinary array"):
        traced(objective)


def global_draws():
    return np.random.normal(size=3)


@pytest.mark.parametrize(
    "draw",
    [
        global_draws,
        np.random.normal,
        random.random,
        np.random.default_rng(0).normal,
        np.random.RandomState(0).normal,
        random.Random(0).random,
        lambda: np.random.default_rng().normal(),
        lambda: jax.random.normal(jax.random.key(np.random.randint(2**30))),
        jax.jit(global_draws),
        functools.partial(np.random.default_rng(1).integers, 2),
    ],
)
def test_a_frozen_random_draw_gives_a_warning(draw):
    with pytest.warns(UserWarning, match="one draw is frozen") as caught:
        traced(lambda x, scale: scale * jnp.sum((x - draw()) ** 2), 2)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_warning_covers_a_jitted_f_and_a_generator_in_a_constraints_args():
    with pytest.warns(UserWarning, match="frozen"):
        traced(jax.jit(lambda x: x @ global_draws()))
    noisy = {"type": "eq", "fun": lambda x, rng: x[0] - rng.normal(), "args": (np.random.default_rng(0),)}
    with pytest.warns(UserWarning, match="frozen"):
        traced(jnp.sum, constraints=noisy)


def test_a_function_that_draws_only_for_some_args_warns_only_for_those():
    objective = lambda x, noisy: jnp.sum(x) + (np.random.normal() if noisy else 0.0)
    with warnings.catch_warnings(action="error"):
        traced(objective, False)
    with pytest.warns(UserWarning, match="frozen"):
        traced(objective, True)


def test_deterministic_functions_give_no_warning():
    def seeded():
        np.random.seed(0)
        return global_draws()

    def while_another_thread_draws():
        thread = threading.Thread(target=global_draws)
        thread.start()
        thread.join()
        return 1.0

    own_generator = lambda: np.random.default_rng(0).normal(size=3)
    with warnings.catch_warnings(action="error"):
        for centre in seeded, own_generator, functools.cache(global_draws), while_another_thread_draws:
            traced(lambda x, centre=centre: jnp.sum((x - centre()) ** 2))


def test_tracing_leaves_the_random_states_alone():
    rng = np.random.default_rng(0)
    np.random.seed(0)
    random.seed(0)
    traced(lambda x, _: jnp.sum(x), rng)
    drawn = rng.random(), np.random.random(), random.random()
    assert drawn == (
        np.random.default_rng(0).random(),
        np.random.RandomState(0).rand(),
        random.Random(0).random(),
    )
