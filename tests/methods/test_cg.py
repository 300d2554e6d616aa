"""The default settings reach true critical points, in any units."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvcg
from benchmarks.common import geometric_mean, is_critical
from jaxvcg import ConvergenceWarning, Status, problems
from tests.helpers import STARTS, jacobians, off_segment, quadratics, random_quadratics, spheres

SEGMENTS = {"MOP1": (0, 2), "BK1": (0, 5), "MOP2": (-(0.5**0.5), 0.5**0.5)} | {
    f"JOS1-{i}": (0, 2) for i in (1, 2, 3)
}


def test_the_papers_instances():
    medians = []
    for name in problems.PAPER:
        problem = problems.get(name)
        starts = problem.starts(100)
        solution = jaxvcg.solve_batch(problem.objective, starts)
        assert solution.converged.all(), name
        assert is_critical(problem.objective, solution.x).all(), name
        assert np.all(solution.f <= solution.f_start), name
        assert name not in SEGMENTS or off_segment(solution.x, *SEGMENTS[name]) <= 1e-5, name
        medians.append(np.median(solution.n_eval))
    assert len(medians) == 40
    assert geometric_mean(medians) <= 12


@pytest.mark.parametrize("name", ["MOP5", "TE2", "SLCDT2", "VU1"])
def test_instances_in_float32(name, float32):
    problem = problems.get(name)
    solution = jaxvcg.solve_batch(problem.objective, problem.starts(100))
    assert solution.x.dtype == np.float32
    assert is_critical(problem.objective, solution.x, cancel=1e-2, vanish=2e-3).all()


def test_a_direction_that_the_weights_have_outdated_is_dropped():
    """Kept, it takes VU1 70 evaluations."""
    problem = problems.get("VU1")
    assert np.mean(jaxvcg.solve_batch(problem.objective, problem.starts(100)).n_eval) < 32


def test_scales_follow_the_curvature_while_a_metric_is_learnt():
    """About one start in 400 passes a saddle, learns a metric there, and with frozen scales never ends."""
    problem = problems.get("TE7")
    assert jaxvcg.solve_batch(problem.objective, problem.starts(4000)).n_iter.max() < 300


def test_a_light_objective_does_not_spoil_first_trials():
    """At its measured curvature, FDS's quartic makes most searches take two."""
    problem = problems.get("FDS-2")
    solution = jaxvcg.solve_batch(problem.objective, problem.starts(100))
    assert solution.n_eval.sum() < 1.6 * solution.n_iter.sum()


def test_few_variables_soon_get_a_metric():
    args, starts = random_quadratics(2, 8, 1e4), np.random.default_rng(1).normal(0, 3, (16, 8))
    solution = jaxvcg.solve_batch(quadratics, starts, args=args)
    assert np.median(solution.n_iter) < 60
    assert is_critical(lambda x: quadratics(x, *args), solution.x).all()


@pytest.mark.optimised
def test_ill_conditioned_quadratics():
    args = random_quadratics(2, 100, 1e4)
    solution = jaxvcg.solve_batch(quadratics, np.random.default_rng(1).normal(0, 3, (16, 100)), args=args)
    assert np.median(solution.n_eval) <= 1200
    assert is_critical(lambda x: quadratics(x, *args), solution.x).all()


@pytest.mark.parametrize("scale", [(1e6, 1e-6), (1e7, 1e7), (1.0, 1e6), (1e-6, 1.0), (1e-100, 1e100)])
def test_units_of_the_objectives_do_not_matter(scale):
    plain = jaxvcg.solve_batch(spheres, STARTS, args=((1.0, 1.0), 0.0))
    np.testing.assert_allclose(jaxvcg.solve_batch(spheres, STARTS, args=(scale, 0.0)).x, plain.x, atol=1e-5)
    (a, b), centres = random_quadratics(2, 3, 30)
    plain = jaxvcg.solve_batch(quadratics, STARTS, args=((a, b), centres))
    scaled = jaxvcg.solve_batch(quadratics, STARTS, args=((a * scale[0], b * scale[1]), centres))
    np.testing.assert_allclose(scaled.x, plain.x, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_of_the_variables_do_not_matter(unit):
    solution = jaxvcg.solve_batch(lambda x, unit: spheres(x / unit), STARTS * unit, args=unit)
    assert off_segment(solution.x / unit) <= 1e-5


def test_weights_cancel_the_users_gradients():
    args = ((1e3, 1.0), 0.0)
    solution = jaxvcg.solve_batch(spheres, STARTS, args=args)
    assert np.all(solution.weights >= 0) and np.all(solution.residual <= 1e-6)
    np.testing.assert_allclose(solution.weights.sum(axis=1), 1)
    combined = np.einsum("bm,bmn->bn", solution.weights, jacobians(spheres, solution.x, *args))
    np.testing.assert_allclose(combined, 0, atol=1e-4)


def test_decrease_lost_to_rounding():
    assert off_segment(jaxvcg.solve_batch(spheres, STARTS, args=((1.0, 1.0), 1e8)).x) <= 1e-5


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.optimised
def test_a_bad_start_harms_no_other(bad):
    starts = STARTS.copy()
    starts[3, 1] = bad
    with pytest.warns(ConvergenceWarning, match="1 NONFINITE") as caught:
        solution = jaxvcg.solve_batch(spheres, starts)
    assert len(caught) == 1 and solution.status[3] == Status.NONFINITE
    np.testing.assert_array_equal(
        np.delete(solution.x, 3, 0), jaxvcg.solve_batch(spheres, np.delete(starts, 3, 0)).x
    )
    assert "23 of 24" in str(solution) and "bounds" in str(solution)


def test_trials_that_leave_the_domain():
    path = jaxvcg.history(problems.get("TE6").objective, [50.0, 50.0])
    assert path.solution.converged and np.all(np.isfinite(path.f))


def test_repeated_objectives_and_more_objectives_than_variables():
    objective = lambda x: jnp.concatenate([spheres(x), spheres(x), spheres(x - jnp.array([1, -1]))[:1]])
    solution = jaxvcg.solve_batch(objective, STARTS[:, :2])
    assert np.all(np.isfinite(solution.weights)) and is_critical(objective, solution.x).all()
    twice = jaxvcg.solve_batch(lambda x: (x @ x, x @ x), STARTS)
    assert np.all(np.isfinite(twice.weights)) and np.abs(twice.x).max() < 1e-8


def test_unused_variables_stay():
    solution = jaxvcg.solve_batch(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), STARTS)
    np.testing.assert_array_equal(solution.x[:, 1:], STARTS[:, 1:])
    assert off_segment(solution.x[:, :1]) < 1e-8


def test_linear_and_constant_objectives():
    objective = lambda x, slope: (slope * jnp.sum(x) + 1, x @ x)
    assert off_segment(jaxvcg.solve_batch(objective, STARTS, args=1.0).x, -np.inf, 0) <= 1e-5
    constant = jaxvcg.solve_batch(objective, STARTS, args=0.0)
    assert not constant.n_iter.any()
    np.testing.assert_array_equal(constant.weights, np.tile([1, 0], (len(STARTS), 1)))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("objective", [lambda x: (x[0], x[0] + x[1]), lambda x: (-jnp.exp(x[0]), -x @ x)])
def test_unbounded(objective, dtype):
    with pytest.warns(ConvergenceWarning, match="UNBOUNDED"):
        solution = jaxvcg.solve_batch(objective, np.abs(STARTS).astype(dtype))
    assert np.all(solution.status == Status.UNBOUNDED) and solution.n_eval.max() < 50
    assert np.all(np.isfinite(solution.x)) and np.all(np.isfinite(solution.f))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_endless_valley_is_never_converged(dtype):
    with pytest.warns(ConvergenceWarning):
        solution = jaxvcg.solve_batch(
            lambda x: (x[0] + x[1] ** 2, x[0] + (x[1] - 1) ** 2 + x[2] ** 2), STARTS.astype(dtype)
        )
    assert not solution.converged.any()


def test_a_critical_start_takes_no_step():
    solution = jaxvcg.solve_batch(spheres, np.outer([0, 1e-17, 0.3, 2], np.ones(3)))
    assert not solution.n_iter.any()
    ends = jaxvcg.solve_batch(spheres, STARTS + 1).x
    ends = ends[ends[:, 0] > 1e-6]  # ends within rounding of 0 read as a problem in tiny units
    assert not jaxvcg.solve_batch(spheres, ends).n_iter.any()


def test_kinks_get_a_true_status():
    objective = lambda x: (jnp.abs(x).sum(), jnp.abs(x - 2).sum())
    with pytest.warns(ConvergenceWarning, match="STALLED"):
        solution = jaxvcg.solve_batch(objective, STARTS)
    assert np.all(solution.f <= solution.f_start)
    np.testing.assert_allclose(solution.f[solution.converged].sum(axis=1), 6)  # only on the Pareto set


def test_a_start_gives_up_along_many_kinks():
    """In a least-absolute fit each new beginning gains a little, for many thousands of evaluations."""
    rng = np.random.default_rng(0)
    starts, rows, values = 100 * rng.normal(size=(16, 12)), rng.normal(size=(40, 12)), rng.normal(size=40)
    with pytest.warns(ConvergenceWarning, match="STALLED"):
        solution = jaxvcg.solve_batch(lambda x: jnp.abs(rows @ x - values).sum(), starts)
    assert solution.n_eval.max() < 4000


@pytest.mark.optimised
def test_float32(float32):
    solution = jaxvcg.solve_batch(spheres, STARTS)
    assert solution.x.dtype == solution.f.dtype == np.float32 and off_segment(solution.x) <= 1e-3


def test_float32_starts_while_x64_is_on():
    solution = jaxvcg.solve_batch(lambda x: spheres(x) * np.ones(2), STARTS.astype(np.float32))
    assert solution.x.dtype == solution.f.dtype == np.float32 and off_segment(solution.x) <= 1e-3


def test_max_iter():
    args = random_quadratics(2, 3, 30)
    solution = jaxvcg.solve(quadratics, STARTS[0], args=args, max_iter=1)
    assert solution.status == Status.MAX_ITER and solution.n_iter == 1 and "Raise max_iter" in str(solution)
    np.testing.assert_allclose(solution.f, quadratics(solution.x, *args))


def test_a_step_does_not_leap_over_periods():
    problem = problems.get("DGO1")
    starts = problem.starts(2000)
    assert np.abs(jaxvcg.solve_batch(problem.objective, starts).x - starts).max() < 4 * np.pi


def test_float32_in_a_narrow_valley_inside_a_box():
    """Near tol the slopes are lost to rounding unless the direction is refined, as it was stored."""

    def truss(x):
        bars = jnp.sqrt(jnp.array([16, 1]) + x[2] ** 2)
        return x[:2] @ bars, jnp.linalg.norm(jnp.array([0.02, 0.08]) * bars / x[:2] / x[2], ord=8)

    box = np.array([5e-4, 1e-3, 1]), np.array([0.01, 0.01, 3])
    with jax.enable_x64(False):
        solution = jaxvcg.solve_batch(truss, np.random.default_rng(0).uniform(*box, (200, 3)), bounds=box)
    assert solution.converged.all()
