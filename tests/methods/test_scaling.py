"""Variables of very different sizes: a stiff one must not hide the others from the stopping rule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxvcg
from tests.helpers import STARTS, off_segment, spheres

both_precisions = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def logistic_loss(w, features, labels):
    return jnp.mean(jnp.logaddexp(0, features @ w) - labels * (features @ w))


@both_precisions
@pytest.mark.parametrize("bounds", [None, (-10, 10)])
def test_regression_on_raw_features(dtype, bounds):
    rng = np.random.default_rng(0)
    features = np.c_[np.ones(500), rng.normal(40, 10, 500), rng.normal(6e4, 2e4, 500)]
    labels = 1.0 * (rng.logistic(size=500) < features @ [-6, 0.12, 2e-5])
    best = minimize(
        jax.value_and_grad(logistic_loss), np.zeros(3), (features / features.mean(axis=0), labels), jac=True
    )
    args = features.astype(dtype), labels.astype(dtype)
    solution = jaxvcg.solve(logistic_loss, np.zeros(3, dtype), args=args, bounds=bounds)
    assert solution.converged and solution.f[0] == pytest.approx(best.fun, abs=1e-5)


@both_precisions
@pytest.mark.parametrize("unit", [(1e-3, 1, 1e3), (1e6, 1e-3, 1)])
def test_two_objectives_with_no_bounds_to_show_the_units(dtype, unit):
    unit = np.array(unit, dtype)
    solution = jaxvcg.solve_batch(lambda x, unit: spheres(x / unit), STARTS.astype(dtype) * unit, args=unit)
    assert off_segment(solution.x / unit) < (1e-3 if dtype == np.float64 else 0.05)


@both_precisions
def test_from_the_zero_corner_with_a_derivative(dtype):
    objective = lambda x, p: (x[0] / 1e6 - p) ** 2 + (x[1] * 1e3 - p) ** 2
    end = lambda p: jaxvcg.solve(objective, np.zeros(2, dtype), args=p, bounds=[(0, 1e7), (0, 1e-2)]).x
    x, slope = jax.jvp(end, (dtype(2),), (dtype(1),))
    np.testing.assert_allclose([x, slope], [[2e6, 2e-3], [1e6, 1e-3]], rtol=1e-3)


@both_precisions
def test_a_slope_that_fades_without_a_minimum(dtype):
    assert not jaxvcg.solve(lambda x: x[1] ** 2 - jnp.log(x[0]), np.ones(2, dtype)).converged


@both_precisions
@pytest.mark.parametrize("far", [1e6, 1e20])
def test_a_number_that_stands_for_no_bound_is_no_unit(dtype, far):
    solution = jaxvcg.solve_batch(spheres, STARTS.astype(dtype), bounds=([-3, -far, -3], [3, far, far]))
    assert solution.converged.all() and off_segment(solution.x) < 1e-3 and solution.n_eval.max() < 25


def test_a_loose_box_does_not_loosen_feasibility():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    solution = jaxvcg.solve(jnp.sum, np.float32([1e4, -1e4]), bounds=(-1e6, 1e6), constraints=disc)
    assert solution.converged and solution.violation < 1e-4
