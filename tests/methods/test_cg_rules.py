"""The rule interface, the four rules that are written with it, and the line searches."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvcg
from jaxvcg import Coefficients, ConjugacyTerms, Options
from tests.helpers import quadratics, random_quadratics
from tests.methods.test_cg_paper import RHO, paths, phi, steepest

AS_WRITTEN = Options.paper(sufficient_descent=1e-3, sigma=0.7)  # steps far from exact tell the rules apart


def hager_zhang(g, old, d, s):
    y = g - old
    beta = (y - 2 * d * (y @ y) / (d @ y)) @ g / (d @ y)
    return -g + max(beta, -1 / (np.linalg.norm(d) * min(0.01, np.linalg.norm(old)))) * d


def dai_liao(g, old, d, s):
    return -g + g @ (g - old - 0.1 * s) / (d @ (g - old)) * d


def three_term(g, old, d, s):
    return -g + (g @ (g - old) * d - g @ d * (g - old)) / (old @ old)


def spectral(g, old, d, s):
    theta = s @ s / (s @ (g - old))
    return -theta * g + (theta * (g - old) - s) @ g / (s @ (g - old)) * s


SCALAR = {"hz": hager_zhang, "dl": dai_liao, "three-term": three_term, "spectral": spectral}


@pytest.mark.parametrize("method", SCALAR)
def test_one_objective_gives_the_iterates_of_the_scalar_method(method):
    """NumPy takes only the step lengths from the solver. The start is near enough for (4.1) to be 1."""
    objective = lambda x, a: jnp.sum(a * x**2) / 2 + jnp.sum(jnp.cosh(2 * x)) / 8
    gradient, a = lambda x: a * x + np.sinh(2 * x) / 4, np.geomspace(0.01, 30, 8)
    x = np.random.default_rng(1).uniform(-0.4, 0.4, 8) / np.maximum(a, 0.7)
    path = jaxvcg.history(objective, x, args=a, method=method, options=AS_WRITTEN, tol=1e-14)
    assert path.solution.converged and len(path.step) > 12
    d = -gradient(x)
    for step, reached in zip(np.asarray(path.step)[:12], np.asarray(path.x)[1:]):
        old, x = gradient(x), x + step * d
        np.testing.assert_allclose(reached, x, rtol=1e-7, atol=1e-11)
        d = SCALAR[method](gradient(x), old, d, step * d)


def uses_every_term(t):
    return Coefficients(
        beta=-0.1 * t.steepest_norm / t.direction_norm,
        theta=1.5 + jnp.tanh(t.step) + jnp.tanh(t.reverse_cross_slope / t.previous_steepest_slope) / 3,
        gamma=0.1 * t.steepest_norm / (t.difference_norm + t.previous_steepest_norm),
    )


def two_paths(line_search):
    return itertools.islice(paths(uses_every_term, Options.paper(line_search=line_search)), 2)


def test_a_rule_sees_each_term_and_gets_the_direction_that_it_asks_for():
    norm, kept = np.linalg.norm, 0
    for path, _, _, J in two_paths("armijo"):
        d, step = np.asarray(path.direction), np.asarray(path.step)
        for k in range(1, len(d)):
            u, old = steepest(J[k]), steepest(J[k - 1])
            theta = 1.5 + np.tanh(step[k - 1]) + np.tanh(phi(J[k], old) / phi(J[k - 1], old)) / 3
            gamma = 0.1 * norm(u) / (norm(old - u) + norm(old))
            asked = theta * u - 0.1 * norm(u) / norm(d[k - 1]) * d[k - 1] + gamma * (old - u)
            descends = phi(J[k], asked) <= 0.4 * phi(J[k], u)
            np.testing.assert_allclose(d[k], asked if descends else u, atol=1e-9)
            assert (path.beta[k] < 0) == descends
            kept += descends
    assert kept > 10


def test_rescaling_does_not_turn_a_three_term_direction():
    """The scalar method has gᵀd = −‖g‖², which undoes the scale of each direction."""
    (a,), (c,) = args = random_quadratics(1, 6, 100)
    options = Options(sigma=0.7, metric="none")
    path = jaxvcg.history(quadratics, np.full(6, 3.0), args=args, method="three-term", options=options)
    g, d = (np.asarray(path.x)[:20] - c) @ a, np.asarray(path.direction)[:20]
    d = d * (np.sum(g * g, axis=1) / -np.sum(g * d, axis=1))[:, None]
    conjugate = np.flatnonzero(np.asarray(path.beta)[:20])
    assert len(conjugate) > 4
    for k in conjugate:
        np.testing.assert_allclose(d[k], three_term(g[k], g[k - 1], d[k - 1], None), rtol=1e-6)


def test_the_terms_are_still_a_tuple_of_six():
    terms = ConjugacyTerms(1.0, 2.0, 3.0, 4.0, 5.0, 6.0)
    assert terms == (1, 2, 3, 4, 5, 6) and len(terms._fields) == 6 and np.isnan(terms.step)
    wider = ConjugacyTerms(*terms, step=7.0)._replace(cross_slope=0.0)
    for same in wider, pickle.loads(pickle.dumps(wider)), jax.tree.map(float, wider):
        assert (*same, same.step) == (1, 2, 0, 4, 5, 6, 7)
    with pytest.raises(TypeError, match="stride"):
        ConjugacyTerms(*terms, stride=1.0)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda t: (t.step, 1.0), "2 values.*Coefficients"),
        (lambda t: Coefficients(0.0, jnp.ones(3)), "θ is one"),
    ],
)
def test_a_rule_that_returns_the_wrong_thing(rule, message):
    with pytest.raises(ValueError, match=message):
        jaxvcg.solve(lambda x: x @ x, np.ones(2), method=rule)


@pytest.mark.parametrize(("line_search", "memory"), [("armijo", 1), ("nonmonotone", 5)])
def test_each_step_meets_its_condition(line_search, memory):
    rises = short_for_wolfe = 0
    for path, _, f, J in two_paths(line_search):
        assert path.solution.converged
        for k, (d, step) in enumerate(zip(np.asarray(path.direction), np.asarray(path.step))):
            ceiling = f[max(k + 1 - memory, 0) : k + 1].max(axis=0)
            assert np.all(f[k + 1] <= ceiling + RHO * step * phi(J[k], d) + 1e-13)
            rises += np.any(f[k + 1] > f[k])
            short_for_wolfe += phi(J[k + 1], d) < 0.1 * phi(J[k], d)
    assert short_for_wolfe and (rises > 0) == (memory > 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (Options(line_search="armijo", sigma=0.5, wolfe="standard"), "ignores sigma=0.5, wolfe='standard'"),
        (Options(line_search="armijo", rho=0.3, solver="sqp"), "'sqp', which ignores line_search='armijo'"),
    ],
)
def test_an_option_that_is_not_read_warns(options, message):
    with pytest.warns(UserWarning, match=message):
        jaxvcg.solve_batch(lambda x: x @ x, np.ones((0, 2)), options=options)
