"""Both drivers run the same method, F is compiled once, and XLA's fast path is kept to small code."""

import io
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, isotonic_regression, linprog

import jaxvcg
from benchmarks.portfolio import market, risk_and_loss
from jaxvcg import Chebyshev, Options
from jaxvcg._runtime.xla import is_small, lower_for
from tests.helpers import STARTS, off_segment, python, quadratics, random_quadratics, spheres

PLANE = LinearConstraint(np.array([1.0, 0, 0]), 3, 3)


@pytest.mark.parametrize("keywords", [{}, dict(constraints=PLANE)])
def test_the_drivers_agree(keywords):
    fused, stepped = (
        jaxvcg.solve_batch(spheres, STARTS, options=o, **keywords) for o in (None, Options(driver="stepped"))
    )
    np.testing.assert_allclose(stepped.x, fused.x, atol=1e-7)
    np.testing.assert_array_equal(stepped.status, fused.status)


def test_f_and_its_jacobian_appear_once_with_no_second_derivative():
    model = lambda x: jnp.sum(jnp.sin(x))
    keywords = dict(
        constraints={"type": "eq", "fun": lambda x: jnp.sum(jnp.expm1(x))}, preference=Chebyshev([1, 1], 0)
    )
    text = (
        jax.jit(lambda x: jaxvcg.solve(lambda x: (model(x), x @ x), x, **keywords).x)
        .lower(STARTS[0])
        .as_text()
    )
    assert [len(re.findall(rf"stablehlo\.{name} ", text)) for name in ("sine", "exponential_minus_one")] == [
        1,
        1,
    ]


@pytest.mark.parametrize(
    ("function", "small"),
    [
        (lambda x: jnp.sum(jnp.tanh(jnp.ones((300, 300)).sum() * x)), False),  # a long sum
        (lambda x: jnp.sum(jnp.outer(x, x) @ jnp.outer(x, x)), False),
        (lambda x: sum(jnp.sin(x[0] * i) for i in range(400)), False),
        (lambda x: jnp.sum(jnp.sort(x)), False),
        (lambda x: jnp.sum(x.astype(jnp.bfloat16)), False),
        (lambda x: jnp.sum(jnp.outer(x, x) @ x), True),
    ],
)
def test_what_counts_as_small(function, small):
    assert is_small(jax.make_jaxpr(function)(np.ones(64)).jaxpr) == small


@pytest.mark.optimised
def test_an_argument_that_xla_finds_to_be_unused_does_not_abort():
    function = lambda a, b, empty: jnp.where(jnp.array(True), a, b) + empty.sum()
    arguments = np.ones(3), np.zeros(3), np.zeros(0)
    np.testing.assert_array_equal(lower_for(function, arguments, True, jax.devices()[0])(1)(*arguments), 1)


@pytest.mark.optimised
def test_a_long_float32_mean_is_as_accurate_as_under_jit(float32):
    data = np.random.default_rng(0).uniform(size=10**7).astype(np.float32)
    solution = jaxvcg.solve(lambda x, data: jnp.mean((data - x) ** 2), np.float32(0), args=data)
    assert solution.f_start[0] == pytest.approx(np.mean(data.astype(float) ** 2), abs=3e-7)
    assert solution.x == pytest.approx(data.mean(dtype=float), abs=1e-6)


def test_a_narrow_valley_under_a_preference():
    starts, even = np.random.default_rng(1).normal(0, 3, (8, 12)), Chebyshev([1, 1, 1], 0)
    solution = jaxvcg.solve_batch(quadratics, starts, args=random_quadratics(3, 12, 1e3), preference=even)
    assert solution.n_eval.max() <= 100 and np.ptp(solution.x, axis=0).max() < 1e-7


def test_three_hundred_assets():
    mean, covariance = market(300)
    starts, budget = np.random.default_rng(1).dirichlet(np.ones(300), 4), LinearConstraint(np.ones(300), 1, 1)
    solution = jaxvcg.solve_batch(
        risk_and_loss, starts, args=(mean, covariance), bounds=(0, 1), constraints=budget
    )
    assert np.median(solution.n_eval) <= 229
    for w in np.asarray(solution.x):  # by convexity, a linear program bounds what could still be saved
        slope = 2 * covariance @ w / (w @ covariance @ w)
        assert (
            slope @ w - linprog(slope, -100 * mean[None], [-100 * mean @ w], np.ones((1, 300)), [1]).fun
            < 1e-6
        )


def test_thousands_of_constraints():
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    polygon = LinearConstraint(np.c_[np.cos(angles), np.sin(angles)], ub=1)
    solution = jaxvcg.solve(
        lambda x: jnp.sum((x - jnp.array([3.0, 4.0])) ** 2), [9.0, -9.0], constraints=polygon
    )
    assert solution.converged and solution.n_eval < 20
    np.testing.assert_allclose(solution.x, [0.6, 0.8], atol=1e-3)


def test_hundreds_of_active_constraints():
    data = np.linspace(0, 1, 300) + np.random.default_rng(0).normal(0, 0.3, 300)
    rising = {"type": "ineq", "fun": jnp.diff}
    solution = jaxvcg.solve(lambda x: jnp.sum((x - data) ** 2), np.zeros(300), constraints=rising)
    assert solution.converged
    np.testing.assert_allclose(solution.x, isotonic_regression(data).x, atol=1e-9)


def test_a_history_under_constraints_and_a_preference():
    args, keywords = random_quadratics(2, 3, 30), dict(constraints=PLANE, preference=Chebyshev([1, 2], 0))
    path = jaxvcg.history(quadratics, STARTS[0], args=args, **keywords)
    assert path.solution.converged and path.x[-1, 0] == pytest.approx(3)
    np.testing.assert_allclose(np.diff(path.x, axis=0), path.step[:, None] * path.direction, atol=1e-12)


def test_the_method_has_an_effect():
    keywords = dict(args=random_quadratics(1, 8, 200))
    wyl, sd = (
        jaxvcg.history(quadratics, np.ones(8) / 8, method=method, **keywords) for method in ("wyl", "sd")
    )
    assert wyl.beta.any() and not sd.beta.any()
    np.testing.assert_allclose(wyl.x[-1], sd.x[-1], atol=1e-6)


def test_jax_settings_are_honoured(monkeypatch):
    objective = lambda x: (jnp.sum(x**2), jnp.sum((x - 2) ** 2))
    monkeypatch.setattr(sys, "stderr", type("Bare", (), {"write": io.StringIO().write})())
    with jax.disable_jit(), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        assert off_segment(jaxvcg.solve_batch(objective, STARTS, options=Options(chunk_size=3)).x) < 1e-5
        assert len(jaxvcg.pareto_front(objective, bounds=[(-4, 4)] * 3, size=5)) == 5


def test_devices_meshes_and_late_threads():
    code = """
import threading, time, jax, numpy as np, jaxvcg
F, starts = lambda x: (x @ x, (x - 2) @ (x - 2)), np.random.default_rng(0).normal(size=(9000, 2))
options = jaxvcg.Options.paper()
with jax.default_device(jax.devices()[1]):
    assert jaxvcg.solve(F, starts[0], options=options).x.devices() == {jax.devices()[1]}
with jax.set_mesh(jax.make_mesh((2,), ("data",))):
    assert np.all(jaxvcg.solve_batch(F, starts, options=options).converged)
    assert len(jaxvcg.pareto_front(F, starts[:1], size=5)) == 5
def late():
    threading.main_thread().join()
    print(int(jaxvcg.solve_batch(F, starts, options=options).converged.sum()))
threading.Thread(target=late).start()
"""
    result = python("-c", code, JAX_NUM_CPU_DEVICES="2")
    assert result.stdout == "9000\n", result.stderr
