"""The front search with a solver that is not its own, against known fronts."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxvcg
from jaxvcg._solvers import rule
from tests.front.slsqp import Slsqp


@pytest.fixture(autouse=True)
def slsqp_first(monkeypatch):
    monkeypatch.setattr(rule, "SOLVERS", [Slsqp, *rule.SOLVERS])


def search(objective, bounds, size=30, **keywords):
    front = jaxvcg.pareto_front(objective, bounds=bounds, size=size, **keywords)
    assert front.solver == "slsqp"
    return front


def parabolas(x):
    return x[0] ** 2 + x[1] ** 2, (x[0] - 2) ** 2 + x[1] ** 2


def gaps(f):
    return np.linalg.norm(np.diff((f - f.min(axis=0)) / np.ptp(f, axis=0), axis=0), axis=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("units", [(1, 1), (1e6, 1e-3)])
def test_a_curve_is_even_and_reaches_its_ends(seed, units):
    points = search(lambda x: [u * f for u, f in zip(units, parabolas(x))], [(-3, 3)] * 2, seed=seed)
    assert len(points.x) == 30 and np.abs(points.x[:, 1]).max() < 1e-3
    np.testing.assert_allclose(points.x[[0, -1], 0], [0, 2], atol=2e-3)
    assert gaps(points.f).max() < 1.3 * gaps(points.f).min()


def test_a_concave_curve_is_filled():
    points = search(lambda x: (x[0], 1 - x[0] ** 2 + x[1] ** 2), [(0, 1), (-1, 1)])
    assert np.diff(np.r_[0, np.sort(points.x[:, 0]), 1]).max() < 0.06


def test_a_curve_in_pieces_has_no_dominated_point_and_misses_no_piece():
    wavy = lambda x: (x[0], 1 - x[0] - x[0] * jnp.sin(6 * np.pi * x[0]) + x[1] ** 2)
    points = search(wavy, [(0, 1), (-1, 1)], size=60)
    grid = np.linspace(0, 1, 20001)
    truth = moocore.filter_dominated(np.column_stack(wavy([grid, 0 * grid])))
    distances = np.linalg.norm(points.f[:, None] - truth, axis=2)
    assert distances.min(axis=1).max() < 1e-3 and distances.min(axis=0).mean() < 0.02


def test_a_surface_covers_the_triangle_of_its_minima():
    corners = np.array([[0, 0], [1, 0], [0, 1]])
    inside, holes = np.random.default_rng(0).dirichlet(np.ones(3), 200) @ corners, []
    for seed in range(7):
        distances = lambda x: [(x[0] - a) ** 2 + (x[1] - b) ** 2 for a, b in corners]
        points = search(distances, [(-2, 2)] * 2, seed=seed)
        assert points.x.min() > -1e-3 and points.x.sum(axis=1).max() < 1 + 1e-3
        holes.append(np.linalg.norm(np.r_[inside, corners][:, None] - points.x, axis=2).min(axis=1).max())
    assert np.median(holes) < 0.2


def test_an_objective_that_spans_decades_is_covered_on_both_scales():
    points = search(lambda x: (x[0], 1 / x[0] ** 3), [(1e-3, 1)], size=60)
    v = np.sort(points.x[:, 0])
    np.testing.assert_allclose(v[[0, -1]], [1e-3, 1], rtol=1e-3)
    assert np.diff(v).max() < 0.05 and np.diff(np.log(v)).max() < 0.1 * np.log(1e3)


def test_integers_need_no_solver():
    objective = lambda x: (x[0] + 2 * x[1], (x[0] - 5) ** 2 + (x[1] - 6) ** 2)
    points = search(objective, [(0, 8)] * 2, integrality=True)
    every = np.column_stack(objective(np.array(list(itertools.product(range(9), repeat=2))).T))
    assert sorted(map(tuple, points.f)) == sorted(map(tuple, moocore.filter_dominated(every)))


@pytest.mark.filterwarnings("ignore:max_eval is too small")
@pytest.mark.parametrize("max_eval", [1, 20, 150])
def test_the_budget_and_the_box_hold_under_our_own_solver(max_eval):
    seen = []

    def recorded(x):
        jax.debug.callback(seen.append, x)
        return parabolas(x)

    keywords = dict(bounds=[(0.5, 1.5), (-1, 1)], max_eval=max_eval, options=jaxvcg.Options(solver="sqp"))
    front = jaxvcg.pareto_front(recorded, **keywords)
    jax.effects_barrier()
    assert len(seen) == front.n_eval <= max_eval and np.all(np.abs(np.subtract(seen, [1, 0])) <= [0.5, 1])
    np.testing.assert_allclose(front.f, np.column_stack(parabolas(front.x.T)))
    assert len(front) and moocore.is_nondominated(front.f).all()


def test_a_round_can_stop_it():
    whole, part = (search(parabolas, [(-3, 3)] * 2, callback=callback) for callback in (None, len))
    assert "callback" in str(part) and "cut short" not in str(whole) and 2 <= len(part) < len(whole)


def test_a_costly_convex_curve_takes_few_evaluations():
    """Variation finds points between those of a coarse archive, and they are no reason to go on."""
    front = search(parabolas, [(-3, 3)] * 2, size=100)
    assert len(front) == 100 and front.n_eval < 3000
