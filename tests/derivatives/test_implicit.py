"""Chebyshev preferences, and derivatives through the solve."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

import jaxvcg
from jaxvcg import Chebyshev, problems
from tests.helpers import STARTS, off_segment, quadratics, random_quadratics, spheres


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-5), (np.float32, 1e-3)])
def test_a_sweep_over_a_concave_front(dtype, tolerance):
    problem, share = problems.get("MOP2"), np.linspace(0.02, 0.98, 50)
    weights, starts = np.c_[share, 1 - share], problem.starts(50).astype(dtype)
    solution = jaxvcg.solve_batch(problem.objective, starts, preference=Chebyshev(weights, [0, 0]))
    assert off_segment(solution.x, -(0.5**0.5), 0.5**0.5) <= tolerance
    assert np.abs(np.diff(weights * solution.f)).max() <= tolerance


def test_matches_slsqp_with_bounds_and_a_constraint():
    args, reference = random_quadratics(3, 5, 10), np.array([-1.0, 0, 1])
    weights = np.r_[np.random.default_rng(0).dirichlet(np.ones(3), 6), [[0, 1, 2], [1e-6, 1, 1e3]]]
    ball = NonlinearConstraint(lambda x: x @ x, 0, 0.6)
    keywords = dict(args=args, bounds=(-0.4, 0.4), constraints=ball, preference=Chebyshev(weights, reference))
    solution = jaxvcg.solve_batch(quadratics, np.zeros((8, 5)), **keywords)
    objective = jax.jit(lambda x: quadratics(x, *args))
    for w, f in zip(weights / weights.max(axis=1, keepdims=True), solution.f):
        margins = lambda z, w=w: np.r_[z[-1] - w * (objective(z[:-1]) - reference), 0.6 - z[:-1] @ z[:-1]]
        highest = float(np.max(w * (objective(np.zeros(5)) - reference)))
        start, box = np.r_[np.zeros(5), highest], [(-0.4, 0.4)] * 5 + [(-highest, highest)]
        best = minimize(  # SLSQP can run away from an infeasible start
            lambda z: z[-1], start, bounds=box, constraints={"type": "ineq", "fun": margins}, tol=1e-12
        )
        assert np.max(w * (f - reference)) == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.parametrize(
    ("weights", "message"),
    [([-1, 2], "negative"), ([0, 0], "all zero"), ([1, 1, 1], "2 objectives"), (np.ones((5, 2)), "24 start")],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        jaxvcg.solve_batch(spheres, STARTS, preference=Chebyshev(weights, 0))


def steered(p, case):
    """p reaches the solve through args, a closure, the preference, a bound and a constraint."""

    def objective(x, centre):
        return jnp.sum(jnp.cosh(x - centre * jnp.arange(3))), jnp.sum((x - 2) ** 2) + p[1] * x[0] * x[1]

    keywords = {
        "free": {},
        "bound": dict(bounds=(-5, jnp.array([5, 5, p[4]]))),
        "constraint": dict(constraints={"type": "ineq", "fun": lambda x: 3 * p[4] - x @ x}),
    }[case]
    preference = Chebyshev(jnp.array([p[2], 1]), jnp.array([p[3], 0]))
    solution = jaxvcg.solve(objective, jnp.zeros(3), args=p[0], preference=preference, **keywords)
    return jnp.concatenate([solution.x, solution.f, solution.weights])


def differences(function, p):
    return np.stack([(function(p + h) - function(p - h)) / 2e-4 for h in 1e-4 * np.eye(len(p))], axis=-1)


@pytest.mark.parametrize("case", ["free", "bound", "constraint"])
def test_derivatives_match_finite_differences(case):
    p, function = jnp.array([0.4, 0.3, 1.5, 1.0, 0.9]), lambda p: steered(p, case)
    expected = differences(function, p)
    assert (np.abs(expected[:, 4]).max() > 0.1) == (case != "free")  # the bound or the constraint is active
    for jacobian in jax.jacfwd, jax.jacrev:
        np.testing.assert_allclose(jacobian(function)(p), expected, rtol=1e-4, atol=1e-6)


def test_one_objective_under_jit_and_vmap_to_second_order():
    root = lambda a: jaxvcg.solve(lambda x: jnp.exp(x) - a * x, 0.0).x  # ln a
    a = jnp.array([0.5, 2.0, 7.0])
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(root)))(a), 1 / a, rtol=1e-7)
    assert jax.grad(jax.grad(root))(2.0) == pytest.approx(-0.25)


def test_a_batch_in_badly_matched_units():
    def total(p):
        preference = Chebyshev(jnp.array([[1e-6, 1e3], [2e-6, 1e3]]) * jnp.array([p[0], 1]), 0)
        return jaxvcg.solve_batch(
            spheres, STARTS[:2], args=((1e6 * p[1], 1e-3), 0.0), preference=preference
        ).x.sum()

    p = jnp.array([1.0, 1.5])
    np.testing.assert_allclose(jax.grad(total)(p), differences(total, p), rtol=1e-5)


def test_float32_gradient(float32):
    end = lambda w: jaxvcg.solve(spheres, STARTS[0], preference=Chebyshev(jnp.array([w, 1]), 0)).x[
        0
    ]  # 2 / (1 + √w)
    assert jax.grad(end)(4.0) == pytest.approx(-1 / 18, rel=1e-3)


def test_no_derivative_without_a_preference():
    with pytest.raises(ValueError, match="preference"):
        jax.grad(lambda shift: jaxvcg.solve(spheres, STARTS[0], args=((1.0, 1.0), shift)).f[0])(0.0)


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_no_plausible_derivative_from_a_failed_solve(derivative):
    assert np.isnan(derivative(lambda a: jaxvcg.solve(lambda x: jnp.exp(x) - a * x, 0.0, max_iter=1).x)(7.0))
