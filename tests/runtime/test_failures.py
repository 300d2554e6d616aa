"""F raises at some points, or JAX is told to raise at a NaN."""

import equinox
import jax
import jax.numpy as jnp
import lineax
import numpy as np
import pytest

import jaxvcg
from jaxvcg import Options
from tests.helpers import STARTS, off_segment, spheres

BOX = [(-4, 4)] * 3


def fragile(x):
    return spheres(equinox.error_if(x, x.sum() > 4.5, "too hot"))


def test_points_that_raise_fail_and_the_search_goes_on():
    with pytest.warns(RuntimeWarning, match=r"At x = \[.*too hot") as caught:
        front = jaxvcg.pareto_front(fragile, bounds=BOX, size=20, max_eval=600)
    assert len(caught) == 1 and len(front) == 20 and 1.45 < front.x.mean(axis=1).max() <= 1.5


def test_a_solve_that_is_singular_on_a_bound():
    def springs(k):
        moves = lineax.linear_solve(lineax.DiagonalLinearOperator(k), jnp.ones(3), throw=False).value
        return k.sum(), moves.sum()

    with pytest.warns(RuntimeWarning) as caught:
        front = jaxvcg.pareto_front(springs, bounds=[(0, 4)] * 3, size=20, max_eval=600)
    assert any("raised an error" in str(warning.message) for warning in caught)
    assert front.f[:, 0].max() == 12 and np.median(np.abs(front.f.prod(axis=1) - 9)) < 0.01


def test_one_kernel_for_many_starts_names_the_way_out():
    with pytest.raises(RuntimeError, match="EQX_ON_ERROR=nan.*too hot"):
        jaxvcg.solve_batch(fragile, STARTS, options=Options(driver="fused"))


@pytest.mark.parametrize("flag", [jax.debug_nans, jax.debug_infs])
def test_the_debugging_flags_see_f_alone(flag):
    beyond = np.nan if flag is jax.debug_nans else np.inf
    cliff = lambda x, beyond: jnp.where(x.sum() < 4, spheres(x), beyond)
    with flag(True):
        assert off_segment(jaxvcg.pareto_front(spheres, bounds=BOX).x) < 1e-5
        with pytest.raises(FloatingPointError, match="at x = "):
            jaxvcg.pareto_front(cliff, bounds=BOX, args=beyond)
