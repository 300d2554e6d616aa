import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import jaxvcg
from benchmarks.portfolio import market, risk_and_loss
from jaxvcg import Cone, ConvergenceWarning, Status, problems
from tests.helpers import STARTS, off_segment, spheres


def common_gain(problem, x):
    """The most by which SLSQP can lower every objective at once, nearby and staying feasible."""
    slack, objective = problem.constraints[0]["fun"], problem.objective
    margins = lambda z: np.r_[slack(z[:-1]), objective(x) - objective(z[:-1]) - z[-1]]
    near = Bounds(
        np.r_[np.maximum(x - 0.01, problem.lower), -1], np.r_[np.minimum(x + 0.01, problem.upper), 1]
    )
    result = minimize(
        lambda z: -z[-1], np.r_[x, 0], bounds=near, constraints={"type": "ineq", "fun": margins}, tol=1e-12
    )
    return result.x[-1] if margins(result.x).min() > -1e-9 else 0


@pytest.mark.parametrize("name", ["BNH", "SRN", "TNK"])
def test_standard_problems(name):
    problem = problems.get(name)
    starts = problem.starts(100)
    solution = jaxvcg.solve_batch(
        problem.objective, starts, bounds=problem.bounds, constraints=problem.constraints
    )
    violation = np.maximum(-jax.vmap(problem.constraints[0]["fun"])(solution.x), 0).max(axis=1)
    np.testing.assert_allclose(solution.violation, violation, atol=1e-12)
    assert violation.max() <= 1e-6
    assert max(common_gain(problem, x) for x in np.asarray(solution.x[:30])) < 1e-5
    assert name != "BNH" or common_gain(problem, np.array([3.0, 1.0])) > 1e-3  # the judge can tell


@pytest.mark.parametrize("name", ["SRN", "TNK"])
def test_float32(name, float32):
    problem = problems.get(name)
    solution = jaxvcg.solve_batch(
        problem.objective, problem.starts(200), bounds=problem.bounds, constraints=problem.constraints
    )
    assert solution.x.dtype == np.float32 and solution.violation.max() < 1e-2


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-5), (np.float32, 2e-3)])
def test_a_portfolio_is_efficient(dtype, tolerance):
    mean, covariance = market(25)
    starts = np.random.default_rng(0).uniform(size=(20, 25)).astype(dtype)
    budget = LinearConstraint(np.ones(25), 1, 1)
    solution = jaxvcg.solve_batch(
        risk_and_loss, starts, args=(mean, covariance), bounds=(0, 1), constraints=budget
    )
    for variance, loss in np.asarray(solution.f, float):
        earns = LinearConstraint(mean * 100, min(-loss, mean.max()) * 100)
        scaled = lambda w, variance=variance: (w @ covariance @ w / variance, 2 * covariance @ w / variance)
        best = minimize(
            scaled, np.full(25, 0.04), jac=True, bounds=Bounds(0, 1), constraints=[budget, earns], tol=1e-13
        )
        assert best.fun == pytest.approx(1, abs=tolerance)


def scaled_plane(factor, copies=1):
    return [LinearConstraint(factor * np.array([1.0, 0, 0]), factor * 3, factor * 3)] * copies


@pytest.mark.parametrize(
    "constraints",
    [
        scaled_plane(1), scaled_plane(1e6), scaled_plane(1e-6), scaled_plane(1, copies=2),
        LinearConstraint(scipy.sparse.csr_array([[1.0, 0, 0]]), 3, np.inf),
        NonlinearConstraint(lambda x: x[0] ** 3, 27, np.inf),
        {"type": "eq", "fun": lambda x, level: x[0] - level, "args": (3.0,)},
    ],
)  # fmt: skip
def test_forms_and_scales(constraints):
    solution = jaxvcg.solve_batch(spheres, np.r_[STARTS, np.zeros((1, 3))], constraints=constraints)
    np.testing.assert_allclose(solution.x[:, 0], 3, atol=1e-7)
    assert off_segment(solution.x[:, 1:]) < 1e-5 and solution.violation.max() <= 1e-6


def test_variables_in_very_different_units():
    unit = np.array([1e-6, 1e6, 1])
    plane = LinearConstraint(np.array([1, 1, 0]) / unit, 6, np.inf)
    solution = jaxvcg.solve_batch(
        lambda x: spheres(x / unit), np.abs(STARTS) * unit, bounds=(0, 5 * unit), constraints=plane
    )
    np.testing.assert_allclose((solution.x / unit)[:, :2], 3, atol=1e-5)


@pytest.mark.optimised
def test_infeasible():
    conflict = [{"type": "ineq", "fun": lambda x: x[0] - 1}, {"type": "ineq", "fun": lambda x: -x[0]}]
    with pytest.warns(ConvergenceWarning, match="24 INFEASIBLE"):
        solution = jaxvcg.solve_batch(spheres, STARTS, constraints=conflict)
    np.testing.assert_allclose(solution.violation, 0.5, atol=1e-3)
    with pytest.warns(ConvergenceWarning, match="no points.*0.5(?s:.*)INFEASIBLE"):
        assert len(jaxvcg.pareto_front(spheres, STARTS, constraints=conflict)) == 0


def test_from_a_constraints_centre_with_a_cone_and_a_pytree():
    on_sphere = {"type": "eq", "fun": lambda p: p["a"] @ p["a"] - 27}
    starts = {"a": np.r_[STARTS, np.zeros((1, 3))]}
    solution = jaxvcg.solve_batch(
        lambda p: spheres(p["a"]), starts, constraints=on_sphere, cone=Cone.tradeoff(2, 5)
    )
    np.testing.assert_allclose(solution.x["a"], 3, atol=1e-4)


def test_objectives_that_outrun_the_penalty_and_ones_that_truly_run_away():
    inside = NonlinearConstraint(lambda x: x, -1, 1)
    assert jaxvcg.solve(lambda x: -jnp.exp(5 * x), 0.1, constraints=inside).x == pytest.approx(1)
    free = jaxvcg.solve(
        lambda x: (x[0], x[0] + x[1]), [0.0, 5.0], constraints={"type": "eq", "fun": lambda x: x[1] - 1}
    )
    assert free.status == Status.UNBOUNDED


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (LinearConstraint(np.ones(4), 0, 1), r"\(1, 4\).*3 variables"),
        ({"type": "less", "fun": jnp.sum}, "'less'.*'ineq'"),
        ({"type": "eq", "function": jnp.sum}, "'fun'"),
        (NonlinearConstraint(lambda x: x, [0, 0], 1), "returns 3 values"),
        (NonlinearConstraint(jnp.sum, 2, 1), "No value"),
        (NonlinearConstraint(np.linalg.norm, 0, 1), "jax.numpy"),
        (jnp.sum, "not a constraint"),
        ({"type": "ineq", "fun": lambda x: x[0] >= 3}, "True or False"),
    ],
)
def test_refusals(constraints, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxvcg.solve_batch(spheres, STARTS, constraints=constraints)


def test_an_objective_that_its_limits_hold_does_not_count():
    # With x[0] + x[1] + x[2] held at 3, the least of x @ x is 3.
    keywords = dict(limits={"sum": (3, 3)}, maximize="sum")
    objective = lambda x: {"cost": x @ x, "sum": x.sum()}
    ends = jaxvcg.solve_batch(objective, np.array([[3.0, 1, -2], [9, 9, 0]]), **keywords)
    np.testing.assert_allclose(ends.x, 1, atol=1e-5)
    np.testing.assert_allclose(
        jaxvcg.pareto_front(objective, x0=np.zeros(3), **keywords).f, [[3, 3]], atol=1e-5
    )
