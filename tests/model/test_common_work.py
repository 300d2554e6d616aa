"""A model that F and a constraint share runs once, and nothing else is merged."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.experimental import io_callback

import jaxvcg
from tests.helpers import stepped

X = np.array([0.7, 1.3, 2.1])


def at_x(objective, constraint, args=(), constraint_args=()):
    """F and the size of an equality's value, from a solve that evaluates them once."""
    equality = {"type": "eq", "fun": constraint, "args": constraint_args}
    solution = stepped(objective, X, *args, constraints=equality, max_iter=0)
    jax.effects_barrier()
    assert solution.n_eval == 1
    return np.append(solution.f, solution.violation)


def doubled(slope):
    function = jax.custom_jvp(lambda x: 2 * x)
    function.defjvp(lambda x, dx: (2 * x[0], slope * dx[0]))
    return function


def backward(slope):
    function = jax.custom_vjp(lambda x: 2 * x)
    function.defvjp(lambda x: (2 * x, None), lambda _, g: (slope * g,))
    return function


def decay(x):
    term = diffrax.ODETerm(lambda t, y, rates: -rates * y)
    return diffrax.diffeqsolve(term, diffrax.Euler(), 0, 1, 0.25, jnp.ones(3), args=x, max_steps=4).ys[0]


MODELS = {
    "constants": lambda x: x - jnp.array([1.0, 2.0, 3.0]),
    "jit": lambda x: jax.jit(lambda v: v * np.array([1.0, 2.0, 3.0]))(x),
    "scan": lambda x: lax.scan(lambda v, t: (jnp.sin(v) + t, None), x, jnp.array([0.1, 0.2]))[0],
    "while": lambda x: lax.while_loop(lambda v: v[0] < 5, lambda v: 2 * v, x),
    "custom_jvp": lambda x: doubled(2.0)(x),
    "custom_vjp": lambda x: backward(2.0)(x),
    "solve": lambda x: jnp.linalg.solve(jnp.eye(3) + jnp.outer(x, x), x),
    "callback": lambda x: x * jax.pure_callback(lambda: np.float64(2), jax.ShapeDtypeStruct((), float)),
    "diffrax": decay,
}


@pytest.mark.parametrize("kind", MODELS)
def test_a_shared_model_runs_once(kind):
    runs = []

    def model(x):
        y = MODELS[kind](x)
        jax.debug.callback(lambda y: runs.append(1), y)  # merged only if all that leads to it is
        return jnp.sum(y**2), jnp.abs(jnp.sum(y))

    found = at_x(lambda x: model(x)[0], lambda x: model(x)[1])
    assert len(runs) == 1
    np.testing.assert_allclose(found, model(X))


def test_a_solve_runs_a_shared_model_once_per_evaluation():
    runs = []

    def model(x):
        jax.debug.callback(lambda x: runs.append(tuple(np.asarray(x))), x)
        return jnp.sum((x - jnp.array([1.0, 2.0, 3.0])) ** 2), jnp.sum(x) - 1

    solution = jaxvcg.solve(
        lambda x: model(x)[0], X, constraints={"type": "eq", "fun": lambda x: model(x)[1]}
    )
    jax.effects_barrier()
    np.testing.assert_allclose(solution.x, [-2 / 3, 1 / 3, 4 / 3], atol=1e-5)
    assert 0 < len(runs) < 2 * solution.n_eval


def test_the_discarded_part_needs_no_derivative():
    model = lambda x: (jnp.sum((x - 1) ** 2), jax.pure_callback(np.sin, jax.ShapeDtypeStruct((3,), float), x))
    np.testing.assert_allclose(jaxvcg.solve(lambda x: model(x)[0], X).x, 1, atol=1e-6)


def test_sharing_through_args_and_two_jitted_functions(compiles):
    runs = []

    def model(x, rate, target):
        y = lax.fori_loop(0, 3, lambda _, v: v + rate * (target - v), x)
        jax.debug.callback(lambda y: runs.append(1), y)
        return y

    def count_runs(f, g, args, other):
        expected = f(X, *args), g(X, *other)
        jax.effects_barrier()
        runs.clear()
        np.testing.assert_allclose(at_x(f, g, args, other), expected)
        return len(runs)

    first, second, args = lambda x, *a: model(x, *a)[0], lambda x, *a: model(x, *a)[1], (0.25, X / 4)
    assert count_runs(jax.jit(first), jax.jit(second), args, (0.25, X / 4)) == 1
    assert count_runs(first, lambda x: second(x, *args), args, ()) == 1
    assert count_runs(first, second, args, (0.5, X / 4)) == count_runs(first, second, args, (0.25, X)) == 2
    assert count_runs(first, second, args, args) == 1
    before = len(compiles)
    at_x(first, second, (0.5, X), (0.5, X))
    assert len(compiles) == before


@pytest.mark.parametrize("make", [doubled, backward])
def test_equal_values_with_other_derivatives_stay_apart(make):
    """At the solution the two slopes cancel, so the multiplier is their ratio."""
    model = lambda slope, x: (jax.debug.callback(lambda _: None, x), make(slope)(x)[0])[1]
    equality = {"type": "eq", "fun": lambda x: model(5.0, x) - 2 * X[0]}
    solution = stepped(lambda x: model(2.0, x), X, constraints=equality)
    assert np.abs(solution.multipliers[0]) == pytest.approx(2 / 5)


def test_effects_that_may_differ_all_happen():
    own, other, draws = [], [], iter([1.0, 2.0])

    def note(log, x):
        jax.debug.callback(lambda: log.append(1))
        return x[0]

    draw = lambda: io_callback(lambda: np.float64(next(draws)), jax.ShapeDtypeStruct((), float))
    values = at_x(
        lambda x: note(own, x) * note(own, x) * draw(), lambda x: note(own, x) * note(other, x) * draw()
    )
    assert (len(own), len(other)) == (2, 1)
    np.testing.assert_allclose(np.sort(values), X[0] ** 2 * np.array([1, 2]))


def test_each_objective_runs_only_its_own_backward_pass():
    passes = []

    def counted(name):
        function = jax.custom_vjp(lambda x: x)
        note = lambda g: jax.debug.callback(lambda _: passes.append(name), g)
        function.defvjp(lambda x: (x, None), lambda _, g: (note(g), g)[1:])
        return function

    stepped(lambda x: (counted("a")(x) @ x, counted("b")(x)[0]), X, max_iter=0)
    jax.effects_barrier()
    assert sorted(passes) == ["a", "b"]


def test_numbers_equal_by_chance_do_not_change_the_kernel(compiles):
    functions = lambda x, a: jnp.sum(x - a), lambda x: jnp.sum(x - 1.0)
    at_x(*functions, (1.0,))
    before = len(compiles)
    np.testing.assert_allclose(at_x(*functions, (2.0,)), [X.sum() - 6, X.sum() - 3])
    assert len(compiles) == before
