"""Constrained problems that have broken optimisers, in both precisions, and random ones judged by SciPy."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, least_squares, minimize

import jaxvcg
from benchmarks.fronts import igd
from jaxvcg import Status
from tests.methods import random_problems


@pytest.fixture(params=[np.float64, np.float32])
def dtype(request):
    with jax.enable_x64(request.param is np.float64):
        yield request.param


def accuracy(dtype):
    return 1e-6 if dtype is np.float64 else 1e-3


def test_random_problems_in_awkward_units(dtype):
    failures = 0
    for seed in range(120):
        case = random_problems.draw(seed)
        objective, x0, keywords = random_problems.posed(case, dtype)
        solution = jaxvcg.solve(objective, x0, **keywords)
        failures += not solution.converged
        assert not solution.converged or max(random_problems.faults(case, solution.x)) <= accuracy(dtype), (
            seed
        )
    assert failures <= 2
    assert max(random_problems.faults(case, case.inside * case.units)) > 1e-2  # the judge can tell


def test_a_model_that_gives_the_objective_and_the_constraint(dtype):
    model = lambda x: (jnp.sum((x - jnp.array([1.0, 2.0, 3.0])) ** 2), jnp.sum(x) - 1)
    equality = {"type": "eq", "fun": lambda x: model(x)[1]}
    solution = jaxvcg.solve(lambda x: model(x)[0], np.zeros(3), constraints=equality)
    assert solution.converged
    np.testing.assert_allclose(solution.x, np.array([-2, 1, 4]) / 3, atol=accuracy(dtype))


TIED = LinearConstraint([[1, -1, 0], [1, 0, -1]], 0, 0)


@pytest.mark.parametrize(("centre", "expected"), [((1.0, 2.0), 1.5), ((1.0, 1.0), 1)])
def test_a_variable_that_only_constraints_mention(centre, expected, dtype):
    objective = lambda z, centre: jnp.sum((z[1:] - centre) ** 2)
    solution = jaxvcg.solve(objective, np.zeros(3), args=np.array(centre), constraints=TIED)
    assert solution.converged
    np.testing.assert_allclose(solution.x, expected, atol=accuracy(dtype))


def test_a_front_with_such_a_variable(dtype):
    objective = lambda z: [(z[1] - s) ** 2 + (z[2] - 2 * s) ** 2 for s in (1, -1)]
    front = jaxvcg.pareto_front(objective, bounds=[(-10, 10)] * 3, constraints=TIED)
    assert len(front) == 100 and np.ptp(front.x, axis=1).max() < accuracy(dtype)
    np.testing.assert_allclose([front.x.min(), front.x.max()], [-1.5, 1.5], atol=0.01)


def test_a_loose_range_does_not_loosen_a_front(dtype):
    front = jaxvcg.pareto_front(
        lambda x: (x[0], -x[0] - x[1] / 2 - x[2] / 2),
        bounds=[(0, 1e6), (0, 1), (0, 1)],
        constraints=LinearConstraint(np.ones(3), ub=2),
    )
    assert len(front) == 100 and front.x.sum(axis=1).max() <= 2 + accuracy(dtype)
    np.testing.assert_allclose(front.f[:, 1], -1 - front.f[:, 0] / 2, atol=accuracy(dtype))
    np.testing.assert_allclose(front.f[[0, -1], 0], [0, 2], atol=0.01)


def test_a_constraint_with_poles(dtype):
    """Deb's CTP2, with its constraint as a quotient."""
    cos, sin = np.cos(-0.2 * np.pi), np.sin(-0.2 * np.pi)

    def objective(x):
        return x[0], 1 + x[1] - jnp.sqrt(x[0] * (1 + x[1]))

    def sides(f1, f2):
        return cos * (f2 - 1) - sin * f1, 0.2 * jnp.sin(10 * jnp.pi * (sin * (f2 - 1) + cos * f1)) ** 6

    def quotient(x):
        left, right = sides(*objective(x))
        return 1 - left / right

    front = jaxvcg.pareto_front(
        objective, bounds=[(0, 1)] * 2, constraints=NonlinearConstraint(quotient, -np.inf, 0)
    )
    left, right = sides(*front.f.T)
    assert np.all(left - right >= -accuracy(dtype))

    along = np.linspace(-1.3, 1.3, 40_001)
    across = 0.2 * np.sin(10 * np.pi * along) ** 6
    edge = np.c_[cos * along - sin * across, 1 + sin * along + cos * across]
    edge = edge[(edge[:, 0] >= 0) & (edge[:, 0] <= 1)]
    assert igd(front.f, moocore.filter_dominated(edge[edge[:, 1] >= 1 - np.sqrt(edge[:, 0])])) < 0.006


def test_a_jump_in_the_objective_and_constraints_of_very_different_sizes(dtype):
    """Hock and Schittkowski's problem 87."""
    a, b, c, d, e = 131.078, 1.48477, 0.90798, np.cos(1.47588), np.sin(1.47588)

    def cost(x):
        return jnp.where(x[0] < 300, 30, 31) * x[0] + (28 + (x[1] >= 100) + (x[1] >= 200)) * x[1]

    def balance(x, numpy=jnp):
        flow, own = x[2] * x[3] / a, c * x[2:4] ** 2 / a
        first = 300 - x[0] - flow * numpy.cos(b - x[5]) + d * own[0]
        second = -x[1] - flow * numpy.cos(b + x[5]) + d * own[1]
        third = -x[4] - flow * numpy.sin(b + x[5]) + e * own[1]
        return numpy.stack([first, second, third, 200 - flow * numpy.sin(b - x[5]) + e * own[0]])

    bounds = [(0, 400), (0, 1000), (340, 420), (340, 420), (-1000, 1000), (0, 0.5236)]
    x0 = [390, 1000, 419.5, 340.5, 198.175, 0.5]
    solution = jaxvcg.solve(cost, x0, bounds=bounds, constraints=NonlinearConstraint(balance, 0, 0))
    violation = np.abs(balance(np.asarray(solution.x, float), np)).max()
    assert solution.status in (Status.CONVERGED, Status.STALLED) and solution.f[0] < 9000
    assert violation < (10 if solution.converged else 1e3) * accuracy(dtype)


def test_constraints_that_are_steep_and_far_from_met(dtype):
    """A box with no feasible point, beside a pole and far from one."""
    for limit, top in (1e5, 1 - 1e-4), (36492.0, 0.5):
        steep = {"type": "eq", "fun": lambda x, limit: 1 / (1 - x[0]) + x[1] - limit, "args": (limit,)}
        solution = jaxvcg.solve(jnp.sum, [0.1, 0.1], bounds=Bounds(0, [top, 1]), constraints=steep)
        assert solution.status == Status.INFEASIBLE
        assert solution.violation == pytest.approx(limit - 1 / (1 - top) - 1, rel=1e-3)


@pytest.mark.parametrize("copies", [1, 2])
def test_a_circle_by_projections(copies, dtype):
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, 30)
    data = [1, -2] + 3 * np.c_[np.cos(angles), np.sin(angles)] + rng.normal(0, 0.2, (30, 2))
    on_circle = {"type": "eq", "fun": lambda x: jnp.sum((x["p"] - x["c"]) ** 2, axis=1) - x["r"] ** 2}
    x0 = {"p": data, "c": data.mean(axis=0), "r": 1.0}
    solution = jaxvcg.solve(lambda x: jnp.sum((x["p"] - data) ** 2), x0, constraints=[on_circle] * copies)
    expected = least_squares(
        lambda v: np.linalg.norm(data - v[:2], axis=1) - v[2], [0, 0, 1], xtol=1e-14, ftol=1e-14
    ).x
    assert solution.converged and solution.n_eval < 60
    np.testing.assert_allclose([*solution.x["c"], abs(solution.x["r"])], expected, atol=accuracy(dtype))


def test_a_start_where_every_gradient_vanishes(dtype):
    ellipse = {"type": "eq", "fun": lambda u: u[0] ** 2 / 49 + u[1] ** 2 / 16 - 1}
    solution = jaxvcg.solve(lambda u: u @ u, np.zeros(2), constraints=ellipse)
    assert solution.converged
    np.testing.assert_allclose(np.abs(solution.x), [0, 4], atol=10 * accuracy(dtype))


@pytest.mark.parametrize("n", [2, 40])
def test_linear_constraints_hold_at_every_evaluation(n, dtype):
    """Also while a nonlinear one is still to be met."""
    sums = []

    def objective(x):
        jax.debug.callback(lambda x: sums.append(float(x.sum())), x)
        return -jnp.log(2 - jnp.sum(x)) - 9 * x[0] + ((x[1:] - 2) ** 2).sum()

    ring = NonlinearConstraint(lambda x: x @ x, 4, 9)
    keywords = dict(bounds=Bounds(-5, 5), constraints=[LinearConstraint(np.ones(n), ub=1.5), ring])
    solution = jaxvcg.solve(objective, np.zeros(n), **keywords)
    jax.effects_barrier()
    assert solution.converged and len(sums) == solution.n_eval
    assert 1.49 < max(sums) <= 1.5 + 100 * np.finfo(dtype).eps
    with jax.enable_x64(True):
        value = lambda x: -np.log(2 - x.sum()) - 9 * x[0] + ((x[1:] - 2) ** 2).sum()
        best = minimize(value, np.asarray(solution.x, float), method="SLSQP", tol=1e-12, **keywords)
    assert solution.f[0] == pytest.approx(best.fun, rel=accuracy(dtype))
