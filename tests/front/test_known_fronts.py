"""The search for a front, against fronts known by formula."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.optimize import Bounds

import jaxvcg
from benchmarks.engineering import response_surface
from benchmarks.fronts import igd
from jaxvcg import Cone, problems
from tests.helpers import STARTS, off_segment, spheres

BOX = (np.full(3, -4.0), np.full(3, 4.0))


# Each limit is within 10% of what 100 points can reach on that front.
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("ZDT1", 0.0040),
        ("ZDT2", 0.0040),
        ("ZDT3", 0.0029),
        ("DTLZ2", 0.056),
        ("RE21", 0.0040),
        ("BNH", 0.0041),
        ("SRN", 0.0039),
        ("TNK", 0.0036),
    ],
)
def test_known_fronts(name, limit):
    problem = problems.get(name)
    truth = problem.front(4000)
    for seed in range(3):
        front = jaxvcg.pareto_front(
            problem.objective, bounds=problem.bounds, constraints=problem.constraints, seed=seed
        )
        assert len(front) == 100 and moocore.is_nondominated(front.f).all()
        assert igd(front.f, truth) <= limit
        assert np.all(np.abs(front.f.min(axis=0) - truth.min(axis=0)) <= 2e-3 * np.ptp(truth, axis=0))
        np.testing.assert_allclose(jax.vmap(problem.objective)(front.x), front.f, rtol=1e-12, atol=1e-12)
        assert all(jax.vmap(c["fun"])(front.x).min() >= -1e-6 for c in problem.constraints)


@pytest.mark.optimised
def test_a_pareto_set_on_faces_and_edges():
    problem = response_surface(1, 4)
    assert igd(jaxvcg.pareto_front(problem.objective, bounds=problem.bounds).f, problem.front(0)) < 0.04


@pytest.mark.parametrize("m", [5, 10])
@pytest.mark.optimised
def test_many_objectives(m):
    """The Pareto set is the simplex with these corners."""
    front = jaxvcg.pareto_front(lambda x: jnp.sum((x - jnp.eye(m)) ** 2, axis=1), bounds=[(-1, 2)] * m)
    assert len(front) == 100 and front.x.min() > -1e-5 and front.f.min(axis=0).max() < 1e-4
    np.testing.assert_allclose(front.x.sum(axis=1), 1, atol=1e-5)


@pytest.mark.optimised
def test_float32(float32):
    problem = problems.get("ZDT3")
    front = jaxvcg.pareto_front(problem.objective, bounds=problem.bounds)
    assert front.x.dtype == np.float32 and igd(front.f, problem.front(4000)) <= 0.003


@pytest.mark.parametrize("size", [1, 2, 7, 500])
def test_size(size):
    front = jaxvcg.pareto_front(spheres, bounds=BOX, size=size)
    assert len(np.unique(front.f, axis=0)) == size and off_segment(front.x) < 1e-5


@pytest.mark.parametrize("seed", [1, 4])
def test_a_fine_front_reaches_the_edges_of_its_pieces(seed):
    problem = problems.get("ZDT3")
    front = jaxvcg.pareto_front(problem.objective, bounds=problem.bounds, size=10_000, seed=seed)
    assert igd(front.f, problem.front(30_000)) < 3e-5  # a hundredth of the limit for 100 points


def test_a_seed_fixes_the_result_and_args_compile_nothing(compiles):
    front = lambda seed, shift=0.0: jaxvcg.pareto_front(
        spheres, bounds=Bounds(*BOX), seed=seed, args=((1.0, 1.0), shift)
    )
    first, before = front(3), len(compiles)
    np.testing.assert_array_equal(front(3).x, first.x)
    assert not np.array_equal(front(4).x, first.x)
    assert front(3, shift=5.0).f.min() == pytest.approx(5, abs=1e-5) and len(compiles) == before


def test_from_starts_alone_and_refining():
    coarse = jaxvcg.pareto_front(spheres, STARTS[:1], size=10)
    fine = jaxvcg.pareto_front(spheres, coarse.x, size=200)
    assert len(fine) == 200 and fine.f.min(axis=0).max() < 1e-5
    assert fine.hypervolume([13, 13]) > coarse.hypervolume([13, 13])


@pytest.mark.optimised
def test_pytrees_and_cones():
    bounds = {"a": np.zeros(2), "b": 0.0}, {"a": np.full(2, 3.0), "b": 3.0}
    front = jaxvcg.pareto_front(
        lambda p: spheres(jnp.append(p["a"], p["b"])), bounds=bounds, cone=Cone.tradeoff(2, 3)
    )
    assert front.x["a"].shape == (100, 2)
    np.testing.assert_allclose([front.x["b"].min(), front.x["b"].max()], [0.5, 1.5], atol=1e-3)


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: (x @ x, 3 * x @ x + 1),
        lambda x: (jnp.sum((x[:2] - 1) ** 2), (x[0] - 1) ** 2 + 9 * (x[1] - 1) ** 4, 2.0),
        lambda x: x @ x,
    ],
)
def test_objectives_that_agree_give_one_row(objective):
    front = jaxvcg.pareto_front(objective, bounds=BOX)
    assert len(front) == 1 and front.f[0, 0] < 1e-9 and front.knee() == 0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "bounds.*or starts"),
        (dict(bounds=(np.zeros(3), None)), "finite"),
        (dict(bounds=(0, 1)), "how many variables"),
        (dict(bounds=BOX, size=0), "size"),
        (dict(bounds=BOX, effort=0), "effort"),
        (dict(bounds=BOX, names=["a"]), "2 different names"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        jaxvcg.pareto_front(spheres, **keywords)


@pytest.mark.parametrize("name", ["ZDT1", "ZDT2", "ZDT3", "DTLZ2", "BNH", "SRN", "TNK"])
def test_problems_agree_with_pymoo(name):
    from pymoo.problems import get_problem

    ours, theirs = (
        problems.get(name),
        get_problem(name.lower(), **(dict(n_var=12) if name == "DTLZ2" else {})),
    )
    x = np.asarray(ours.starts(200))
    f, g = theirs.evaluate(x, return_values_of=["F", "G"])
    np.testing.assert_allclose(jax.vmap(ours.objective)(x), f, atol=1e-12)
    for constraint in ours.constraints:
        np.testing.assert_array_equal(jax.vmap(constraint["fun"])(x) >= 0, g <= 0)
