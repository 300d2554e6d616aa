"""Paper mode, recomputed from `history` in plain NumPy."""

import numpy as np
import pytest

import jaxvcg
from benchmarks.paper.published import published
from jaxvcg import Options, problems
from tests.helpers import quadratics, random_quadratics

RHO, SIGMA, C = 1e-4, 0.1, 0.4
METHODS = ["wyl", "whs", "wls", "whs*", "wls*", "prp+", "hs+", "ls+", "fr", "cd", "dy", "sd"]
phi = lambda J, d: np.max(J @ d)


def steepest(J):
    a, b = J[0], J[-1]
    t = np.clip(b @ (b - a) / ((a - b) @ (a - b)), 0, 1) if len(J) == 2 else 1
    return -(t * a + (1 - t) * b)


def formula(method, J, J_old, d_old):
    u, u_old = steepest(J), steepest(J_old)
    ratio, cross = np.linalg.norm(u) / np.linalg.norm(u_old), phi(J_old, u)
    by_u, by_d, by_change = -phi(J_old, u_old), -phi(J_old, d_old), phi(J, d_old) - phi(J_old, d_old)
    weight, denominator = {
        "wyl": (ratio, by_u), "whs": (ratio, by_change), "wls": (ratio, by_d),
        "whs*": (-ratio, by_change), "wls*": (-ratio, by_d),
        "prp+": (1, by_u), "hs+": (1, by_change), "ls+": (1, by_d),
        "fr": (0, by_u / 0.98), "cd": (0, by_d / (0.99 * (1 - SIGMA))),
        "dy": (0, by_change * (1 + SIGMA) / (0.99 * (1 - SIGMA))), "sd": (0, np.inf),
    }[method]  # fmt: skip
    if method.startswith("w") and cross <= 0:  # Remark 3.3
        return 0.0
    return max((weight * cross - phi(J, u)) / denominator, 0.0)


def paths(method, options, m=2):
    for seed in range(6):
        matrices, centres = random_quadratics(m, 8, 200, seed)
        x0 = np.random.default_rng(seed).normal(0, 10, 8)
        path = jaxvcg.history(quadratics, x0, args=(matrices, centres), method=method, options=options)
        x = np.asarray(path.x)
        J = np.stack([(x - c) @ a for a, c in zip(matrices, centres)], axis=1)
        f = np.einsum("kmn,kmn->km", J, x[:, None] - np.array(centres)) / 2
        np.testing.assert_allclose(path.f, f, atol=1e-9)
        scale = 1 / np.maximum(1, np.abs(J[0]).max(axis=1))  # (4.1)
        yield path, x, f * scale, J * scale[:, None]


@pytest.mark.parametrize("method", METHODS)
def test_each_step_follows_the_paper(method):
    conjugate_steps = 0
    for path, x, f, J in paths(method, Options.paper()):
        d, alpha, beta = map(np.asarray, (path.direction, path.step, path.beta))
        assert path.solution.converged and len(alpha) == path.solution.n_iter == len(x) - 1
        np.testing.assert_allclose(x[1:], x[:-1] + alpha[:, None] * d, atol=1e-12)
        for k in range(len(alpha)):
            u, slope = steepest(J[k]), phi(J[k], d[k])
            assert np.all(f[k + 1] <= f[k] + RHO * alpha[k] * slope + 1e-13)  # (2.20)
            assert abs(phi(J[k + 1], d[k])) <= SIGMA * abs(slope) * (1 + 1e-6)
            expected = formula(method, J[k], J[k - 1], d[k - 1]) if k else 0.0
            if phi(J[k], u + expected * d[k - 1]) > C * phi(J[k], u):
                assert "*" not in method
                expected = 0.0
            # After an exact step the sign that Remark 3.3 asks about is rounding, and either β is right.
            is_tie = method.startswith("w") and abs(phi(J[k - 1], u)) < 1e-9 * (u @ u)
            assert is_tie or beta[k] == pytest.approx(expected, rel=1e-5, abs=1e-8)
            conjugate_steps += beta[k] > 0 and not is_tie
            np.testing.assert_allclose(d[k], u + beta[k] * d[k - 1], atol=1e-9)
            constant = {"whs*": 1 / (1 + SIGMA), "wls*": 1 - SIGMA}.get(method, C)  # Lemmas 3.8 and 3.10
            assert slope <= constant * phi(J[k], u) * (1 - 1e-6)
        v = np.array([-steepest(j) @ steepest(j) / 2 for j in J])
        assert v[-1] >= -5 * np.finfo(float).eps ** 0.5 > v[:-1].max()
    assert conjugate_steps >= 10 or method == "sd"


def test_standard_wolfe_conditions():
    beyond_strong = 0
    for path, _, f, J in paths("wyl", Options.paper(wolfe="standard")):
        for k, (d, alpha) in enumerate(zip(np.asarray(path.direction), np.asarray(path.step))):
            assert np.all(f[k + 1] <= f[k] + RHO * alpha * phi(J[k], d) + 1e-13)  # (2.19)
            assert phi(J[k + 1], d) >= SIGMA * phi(J[k], d) * (1 + 1e-6)
            beyond_strong += phi(J[k + 1], d) > -SIGMA * phi(J[k], d)
    assert beyond_strong


@pytest.mark.parametrize("method", ["wyl", "whs", "wls", "prp+", "fr"])
def test_one_objective_gives_the_scalar_rule(method):
    path, _, _, J = next(paths(method, Options.paper(reset=False), m=1))
    g, old, d = J[1:-1, 0], J[:-2, 0], np.asarray(path.direction)[:-1]
    dot = lambda a, b: np.sum(a * b, axis=1)
    wei = dot(g, g - np.sqrt(dot(g, g) / dot(old, old))[:, None] * old)
    scalar = {
        "wyl": wei / dot(old, old), "whs": wei / dot(d, g - old), "wls": wei / -dot(d, old),
        "prp+": np.maximum(dot(g, g - old), 0) / dot(old, old), "fr": 0.98 * dot(g, g) / dot(old, old),
    }[method]  # fmt: skip
    assert len(scalar) > 4
    np.testing.assert_allclose(path.beta[1:], scalar, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize(
    "method", ["wyl", "whs*", "hs+", "ls+", lambda t: t.steepest_slope / t.previous_steepest_slope]
)
def test_rescaling_keeps_linear_cg(method):
    """Exact steps on a quadratic reach the minimum in n steps, which needs every β to be right."""
    (a,), (c,) = random_quadratics(1, 6, 100)
    options = Options(rho=1e-9, sigma=1e-8)
    path = jaxvcg.history(quadratics, np.full(6, 3.0), args=((a,), (c,)), method=method, options=options)
    assert np.abs(path.x[5] - c).max() > 1e-3
    np.testing.assert_allclose(path.x[6], c, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "method"),
    [("MOP3", "wyl"), ("FDS-2", "wyl"), ("VU1", "wyl"), ("AP3", "whs"), ("TE6", "wls"), ("DD1", "whs*"),
     ("TE8-1", "wls*"), ("DGO2", "prp+")],
)  # fmt: skip
def test_a_sample_of_the_tables(name, method):
    problem = problems.get(name)
    solution = jaxvcg.solve_batch(
        problem.objective, problem.starts(100), method=method, options=Options.paper()
    )
    assert solution.converged.all()
    if method == "wyl":
        assert np.median(solution.n_iter) <= 1.5 * published()[name, method]["iterations"] + 3
