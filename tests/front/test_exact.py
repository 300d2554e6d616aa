"""What a front claims about a linear or an integer model is true, in both precisions."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import jaxvcg
from jaxvcg import Status
from tests.front.exact_models import KINDS, faults

FLAGS = np.array(list(itertools.product([0, 1], repeat=8)))
VALUES, SIZES = np.split(np.random.default_rng(0).integers(1, 10, (3, 8)), [2])


@pytest.fixture(params=[True, False], ids=["float64", "float32"])
def x64(request):
    with jax.enable_x64(request.param):
        yield request.param


def points(rows):
    return sorted(map(tuple, np.asarray(rows).tolist()))


def choose(objective, **keywords):
    return jaxvcg.pareto_front(objective, bounds=[(0, 1)] * 8, integrality=True, **keywords)


@pytest.mark.parametrize("kind", KINDS)
def test_random_models_in_other_words(kind, x64):
    assert not {seed: found for seed in range(x64, 8, 2) if (found := faults(kind, seed))}


HARD_IN_FLOAT32 = {
    "an equality that rounding makes a wedge": ("continuous", 183),
    "integers that need a variable at a rounded bound": ("mixed", 283),
    "a better point right at a ceiling": ("mixed", 381),
    "multiples of pi that look like decimals": ("mixed", 371),
    "a limit that is many times a rounded coefficient": ("mixed", 399),
}


@pytest.mark.optimised
@pytest.mark.parametrize("case", HARD_IN_FLOAT32)
def test_rounding_in_float32_decides_nothing(case):
    with jax.enable_x64(False):
        assert not faults(*HARD_IN_FLOAT32[case])


@pytest.mark.parametrize("path", ["linear", "enumerated", "python"])
@pytest.mark.parametrize(
    "constraint",
    [LinearConstraint([0.3], ub=0.9), {"type": "ineq", "fun": lambda x: 100.3 - (100 + 0.1 * x[0])}],
    ids=["matrix", "function"],
)
def test_a_limit_that_is_met_exactly(path, constraint, x64):
    objective = lambda x: (x[0] if path == "linear" else x[0] ** 2, -x[0])
    jac = "2-point" if path == "python" else None
    front = jaxvcg.pareto_front(objective, bounds=[(0, 5)], integrality=True, constraints=constraint, jac=jac)
    assert front.x.ravel().tolist() == [0, 1, 2, 3] and front.complete


@pytest.mark.parametrize("power", [1, 2])
def test_whole_numbers_get_no_allowance(power, x64):
    room = LinearConstraint([2_000_001], ub=6_000_002)
    front = jaxvcg.pareto_front(
        lambda x: (x[0] ** power, -x[0]), bounds=[(0, 0.5 / 0.1)], integrality=True, constraints=room
    )
    assert front.x.ravel().tolist() == [0, 1, 2] and front.complete


def test_a_solvers_tolerance_admits_no_integers_that_break_a_limit(float32):
    objective, room = lambda x: (x[1] ** 2 - x[0], (x[1] - 1) ** 2), LinearConstraint([1e5 + 1, 0], ub=3e5)
    front = jaxvcg.pareto_front(
        objective, bounds=[(0, 5), (0, 1)], integrality=[1, 0], constraints=room, size=5
    )
    assert set(front.x[:, 0]) == {2} and front.complete is False and "these integers only" in str(front)


def test_weights_that_differ_in_the_ninth_digit(x64, recwarn):
    weights, most = 10**9 + SIZES[0], 4 * 10**9 + 14
    front = choose(lambda x: -VALUES @ x, constraints=LinearConstraint(weights, ub=most))
    assert np.all(front.x.astype(int) @ weights <= most) and front.complete == x64
    if x64:
        assert points(front.f) == points(moocore.filter_dominated(-FLAGS[FLAGS @ weights <= most] @ VALUES.T))
    else:
        assert "jax_enable_x64" in str(recwarn.pop(RuntimeWarning).message)


def test_objectives_that_tie_but_for_rounding(x64):
    front = jaxvcg.pareto_front(
        lambda x: (jnp.array([0.1, 0.2, 0.3, 0.6, 0.7]) @ x**2, jnp.array([-1, -2, -2, -1, -4]) @ x),
        bounds=[(0, 1)] * 5,
        integrality=True,
    )
    every = FLAGS[:32, 3:] @ np.array([[1, 2, 3, 6, 7], [-1, -2, -2, -1, -4]]).T
    assert points(np.rint(front.f * [10, 1])) == points(moocore.filter_dominated(every)) and front.complete


@pytest.mark.parametrize("power", [1, 3])
def test_rounding_that_hides_points_withdraws_the_claim(power, float32):
    with pytest.warns(RuntimeWarning, match="jax_enable_x64"):
        front = choose(lambda x: (4e6 + 0.1 * VALUES[0] @ x**power, -VALUES[1] @ x))
    assert front.complete is False


def test_constants_are_compared_in_the_users_precision(float32):
    def objective(x):
        step = lambda time, entry: (time + 0.1, jnp.where(time >= 0.6, 3.0, 1.0) * entry)
        late = jax.lax.scan(step, 0.0, x)[1].sum()
        return jnp.array([late + jnp.where(jnp.arange(8) * 0.1 >= 0.3, 3.0, 1.0) @ x, -VALUES[0] @ x])

    front = choose(objective)
    assert front.solver == "linear" and front.complete
    assert points(front.f) == points(moocore.filter_dominated(jax.vmap(objective)(FLAGS * 1.0)))


@pytest.mark.parametrize("big", [1e4, 1e9])
@pytest.mark.parametrize(("use", "is_off"), [(1, False), (1 / 3, False), (np.pi, True)])
def test_a_big_m_lets_nothing_through(big, use, is_off, x64):
    # Making anything costs 5 to set up, and 1 for each of at most 2 units.
    rows = LinearConstraint([[big if is_off else -big, use], [0, 1]], ub=[big * is_off, 2])
    keywords = dict(bounds=[(0, 1), (0, None)], integrality=[1, 0], constraints=rows, size=6)
    front = jaxvcg.pareto_front(lambda x: (5 * (1 - x[0] if is_off else x[0]) + x[1], -x[1]), **keywords)
    np.testing.assert_allclose(front.f[:, 0], 5 * (front.f[:, 1] < 0) - front.f[:, 1], atol=1e-5)
    assert len(front) == 6 and front.f[-1, 1] == -2 and "Each row is proven optimal" in str(front)


def test_a_coefficient_that_highs_cannot_take_is_refused():
    rows = LinearConstraint([[-1e20, 1], [0, 1]], ub=[0, 2])
    with pytest.raises(ValueError, match=r"HiGHS takes less than 1e\+15"):
        jaxvcg.pareto_front(
            lambda x: x * np.array([1, -1]), bounds=[(0, 1)] * 2, integrality=[1, 0], constraints=rows
        )


def test_a_far_bound_that_the_front_reaches_still_holds():
    need = LinearConstraint([1, 1], lb=10)
    front = jaxvcg.pareto_front(lambda x: (x.sum(), -x[0]), bounds=[(0, 1e12)] * 2, constraints=need, size=5)
    np.testing.assert_allclose(front.f[[0, -1]], [[10, -10], [1e12, -1e12]])


def test_what_a_front_says_of_itself(tmp_path):
    few = choose(lambda x: (VALUES[0] @ x**2, -VALUES[1] @ x), size=3)
    few.save(tmp_path / "front")
    assert few.complete is False and np.all(few.status == Status.CONVERGED)
    assert "Each row is proven optimal" in str(jaxvcg.Front.load(tmp_path / "front"))
    keywords = dict(bounds=[(0, 1)] * 2, constraints=LinearConstraint([1, 1], lb=1), size=1000)
    stopped = jaxvcg.pareto_front(lambda x: x, **keywords, max_eval=12)
    assert stopped.complete is None and "cut short by max_eval" in str(stopped)


def test_the_best_few_assets_are_found():
    rng, n, held = np.random.default_rng(0), 10, 3
    loadings, mean = rng.normal(0, 0.1, (n, 3)), rng.uniform(0.02, 0.15, n)
    covariance = 100 * (loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.06, n)))
    links = lambda x: jnp.append(x["held"] - x["weight"], held - x["held"].sum())
    front = jaxvcg.pareto_front(
        lambda x: (x["weight"] @ covariance @ x["weight"], -mean @ x["weight"]),
        x0={"held": np.zeros(n), "weight": np.zeros(n)},
        bounds=(0, 1),
        integrality={"held": True},
        constraints=[{"type": "eq", "fun": lambda x: x["weight"].sum() - 1}, {"type": "ineq", "fun": links}],
        size=5,
    )

    def least(assets, most):
        block, start = covariance[np.ix_(assets, assets)], np.ones(held) / held
        rows = [LinearConstraint(np.ones(held), 1, 1), LinearConstraint(-mean[assets], ub=most)]
        end = minimize(lambda w: w @ block @ w, start, bounds=[(0, 1)] * held, constraints=rows)
        return end.fun if end.success else np.inf

    for risk, loss in front.f[:-1]:
        assert risk <= 1.001 * min(least(list(s), loss) for s in itertools.combinations(range(n), held))
