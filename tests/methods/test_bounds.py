"""Both methods inside a box."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, brentq, minimize

import jaxvcg
from jaxvcg import problems
from tests.helpers import STARTS, off_segment, quadratics, random_quadratics, spheres

INF = np.inf


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.optimised
def test_never_evaluated_outside_the_box(dtype):
    seen = []

    def objective(x):
        jax.debug.callback(lambda x: seen.append(float(x[0])), x)
        return jnp.sqrt(x[0]), (x[0] + 2) ** 2

    solution = jaxvcg.solve_batch(objective, np.array([[-3], [0.5], [40]], dtype), bounds=(0.01, 7.3))
    assert min(seen) >= 0.01 and max(seen) <= 7.3
    np.testing.assert_allclose(solution.x, 0.01, rtol=1e-6)


def test_one_objective_matches_scipy():
    (a,), (c,) = args = random_quadratics(1, 20, 100)
    value = lambda x: ((x - c) @ a @ (x - c) / 2, a @ (x - c))
    expected = minimize(value, np.zeros(20), jac=True, bounds=Bounds(-0.3, 0.5), tol=1e-15).x
    path = jaxvcg.history(quadratics, np.ones(20), args=args, bounds=(-0.3, 0.5))
    np.testing.assert_allclose(path.x[-1], expected, atol=1e-6)
    np.testing.assert_allclose(np.diff(path.x, axis=0), path.step[:, None] * path.direction, atol=1e-14)
    np.testing.assert_array_equal(path.x[0], 0.5)
    assert np.sum(path.x[-1] == 0.5) == np.sum(expected == 0.5) > 0


def test_an_infinite_slope_on_the_bound():
    problem = problems.get("ZDT1")
    starts = np.array(problem.starts(30))
    starts[:5, 0] = 0
    solution = jaxvcg.solve_batch(problem.objective, starts, bounds=problem.bounds)
    assert np.all(np.isfinite(solution.f))
    assert np.all(
        (solution.x[:, 0] < 1e-9) | (solution.x[:, 1:].max(axis=1) < 1e-9)
    )  # weakly or wholly optimal


def test_gradients_that_are_only_rounding():
    problem = problems.get("DTLZ2")
    assert (
        jaxvcg.solve_batch(problem.objective, problem.starts(500), bounds=problem.bounds).n_iter.max() <= 100
    )


def test_corners_fixed_and_free_variables():
    corner = jaxvcg.solve(spheres, [5.0, -5.0, 99.0], bounds=(-5, 5))
    assert off_segment(corner.x) < 1e-5
    np.testing.assert_array_equal(jaxvcg.solve(spheres, [0, 0, 0], bounds=(3, 5)).x, 3)
    mixed = jaxvcg.solve_batch(spheres, STARTS, bounds=[(None, None), (-INF, 50), (7, 7)])
    assert np.all(mixed.x[:, 2] == 7) and off_segment(mixed.x[:, :2]) < 1e-5


@pytest.mark.parametrize(
    ("unit", "lower", "upper"),
    [((1e-6, 1e6, 1), 0, 5), ((1, 1, 1), (0, -1e9, 0), (5, 1e9, 5)), ((1, 1, 1), 0, (5, 1e30, INF))],
)
def test_ranges_that_are_units_and_ranges_that_are_stand_ins(unit, lower, upper):
    unit = np.array(unit, float)
    starts = np.r_[np.abs(STARTS), [[5, 0, 4], [0, 1e8, 3]]] * unit
    solution = jaxvcg.solve_batch(
        lambda x, unit: spheres(x / unit), starts, args=unit, bounds=(lower * unit, upper * unit)
    )
    assert off_segment(solution.x / unit) < 1e-5


def test_a_steep_slope_into_a_bound_does_not_slow_the_other_variables():
    objective = lambda x: spheres(x[1:]) + jnp.array([1e5, 0]) * x[0]
    assert jaxvcg.solve_batch(objective, STARTS, bounds=[(0, 9), (-9, 9), (-9, 9)]).n_eval.max() < 20


def test_a_constraint_can_draw_variables_off_the_bounds_that_hold_them_all():
    pulls, total = np.linspace(1, 2, 40), LinearConstraint(np.ones(40), 10, 10)
    solution = jaxvcg.solve(
        lambda x: jnp.sum((x + pulls) ** 2), np.zeros(40), bounds=(0, 1), constraints=total
    )
    level = brentq(lambda t: np.clip(t - pulls, 0, 1).sum() - 10, 1, 3)
    np.testing.assert_allclose(solution.x, np.clip(level - pulls, 0, 1), atol=1e-7)
    assert solution.converged and solution.n_eval <= 3
