"""`solve` and `solve_batch` on Python functions. `converged` is judged by exact gradients."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize, rosen

import jaxvcg
from tests.blackbox.problems import counted, jacobian, spheres
from tests.helpers import STARTS, off_segment


@pytest.mark.parametrize("jac", ["2-point", "3-point", jacobian])
def test_a_batch_converges_in_float64_and_counts_calls(jac, float32):
    function, seen = counted(spheres)
    ends = jaxvcg.solve_batch(function, STARTS[:6].astype(np.float32), jac=jac)
    assert ends.converged.all() and off_segment(ends.x) < 1e-5 and ends.x.dtype == np.float64
    assert ends.n_eval.sum() == len(seen)


@pytest.mark.parametrize("digits", [0, 2, 5, 8])
def test_rounding_never_passes_for_convergence(digits):
    with pytest.warns(jaxvcg.ConvergenceWarning):
        ends = jaxvcg.solve_batch(lambda x: np.round(spheres(x), digits), STARTS[:8], jac="2-point", tol=1e-8)
    assert all(off_segment(x) < 1e-6 for x in np.asarray(ends.x)[np.asarray(ends.converged)])
    assert np.median([off_segment(x) for x in ends.x]) < 2 * 10 ** (-digits / 2)


@pytest.mark.parametrize("digits", [7, 9])
def test_nor_does_rounding_that_sets_in_away_from_the_first_start(digits):
    function = lambda x: spheres(x) if x[0] > 7 else np.round(spheres(x), digits)
    with pytest.warns(jaxvcg.ConvergenceWarning):
        ends = jaxvcg.solve_batch(function, np.r_[[[9.0, 0, 0]], STARTS[:5]], jac="2-point", max_iter=30)
    assert all(off_segment(x) < 1e-4 for x in np.asarray(ends.x)[np.asarray(ends.converged)])


def test_a_noisy_f_converges_to_a_tolerance_that_suits_it():
    end = jaxvcg.solve(lambda x: np.round(spheres(x), 7), [3.0, -1, 0.5], jac="2-point", tol=1e-2)
    assert end.converged and off_segment(end.x) < 0.03


@pytest.mark.parametrize("radius", [1, 5], ids=["active", "inactive"])
def test_one_objective_under_a_constraint_agrees_with_scipy(radius):
    disc = {"type": "ineq", "fun": lambda x: radius**2 - x @ x}
    end = jaxvcg.solve(rosen, [-0.5, 0.2, 0], constraints=disc, jac="2-point")
    theirs = minimize(rosen, [-0.5, 0.2, 0], constraints=disc, jac="3-point", tol=1e-14)
    assert end.converged
    np.testing.assert_allclose(end.x, theirs.x, atol=1e-5)


def test_a_start_that_raises_harms_no_other():
    def function(x):
        return spheres(x) if x[0] < 50 else 1 / 0

    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"), pytest.warns(jaxvcg.ConvergenceWarning):
        ends = jaxvcg.solve_batch(function, [[99.0, 0, 0], [3, 1, 0]], jac="2-point")
    assert ends.status.tolist() == [jaxvcg.Status.NONFINITE, jaxvcg.Status.CONVERGED]


def test_jit_is_refused():
    with pytest.raises(TypeError, match="not under jit"):
        jax.jit(lambda x: jaxvcg.solve(spheres, x, jac="2-point").x)(np.ones(3))
