"""The interior-point and the linear solver, against closed forms and SciPy."""

import highspy
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

import jaxvcg
from jaxvcg import Chebyshev, Options, Status
from tests.helpers import off_segment, python, spheres

STEPS = 30
INTERIOR, LINEAR = Options(solver="interior-point"), Options(solver="linear")
DIFFERENCES = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(STEPS - 1, STEPS)).tocsr()
COSTS = np.random.default_rng(0).normal(size=(3, STEPS))


def trip(x):
    """A unit distance at the speeds u: the least effort for a time T is 1 / T."""
    return {"time": x["time"], "effort": x["time"] * jnp.mean(x["u"] ** 2)}


def motion(x):
    return jnp.diff(x["place"], prepend=0.0, append=1.0) - x["time"] * x["u"] / STEPS


TRIP = dict(
    x0={"place": np.zeros(STEPS - 1), "u": np.ones(STEPS), "time": 1.0},
    bounds={"place": (None, None), "u": (0, 2), "time": (0.1, 4)},
    constraints={"type": "eq", "fun": motion},
)


def costs(x, count=2, units=1.0):
    return COSTS[:count] @ (x / units)


def ramps(low=-0.1, high=0.1, units=1.0):
    matrix = DIFFERENCES @ sparse.diags_array(np.ones(STEPS) / units)
    return dict(
        bounds=(np.zeros(STEPS), np.ones(STEPS) * units), constraints=LinearConstraint(matrix, low, high)
    )


def least_cost(weights):
    rows = sparse.vstack([DIFFERENCES, -DIFFERENCES])
    return linprog(weights @ COSTS[: len(weights)], rows, np.full(2 * STEPS - 2, 0.1), bounds=(0, 1)).fun


@pytest.mark.parametrize("x64", [True, False])
def test_a_control_problem_with_a_free_final_time(x64, capfd):
    seen = []
    with jax.enable_x64(x64):
        front = jaxvcg.pareto_front(trip, **TRIP, size=15, callback=lambda _: seen.append(jnp.ones(1).dtype))
        assert set(seen) == {front.f.dtype, front["u"].dtype, jnp.ones(1).dtype}
    assert front.solver == "interior-point" and np.all(front.status == Status.CONVERGED)
    np.testing.assert_allclose(front["time"][[0, -1]], [0.5, 4], rtol=1e-6)
    np.testing.assert_allclose(front["effort"], 1 / front["time"], rtol=1e-6)
    np.testing.assert_allclose(
        front.tradeoff("effort", "time")[1:-1], -(front["effort"][1:-1] ** 2), rtol=1e-4
    )
    assert np.abs(jax.vmap(motion)(front.x)).max() < 1e-6 and capfd.readouterr() == ("", "")


def test_limits_and_their_multipliers():
    end = jaxvcg.solve(trip, **TRIP, objectives="effort", limits={"time": (None, 2.5)}, options=INTERIOR)
    assert end.converged and end.solver == "interior-point"
    np.testing.assert_allclose([end.f[0], end.multipliers[1][0]], [1 / 2.5, 1 / 2.5**2], rtol=1e-6)


def test_the_derivative_of_a_solve_on_a_bound():
    def first_entry(centre, most):
        objective = lambda x: jnp.sum((x - centre * np.arange(3.0)) ** 2)
        total = {"type": "eq", "fun": lambda x: x.sum() - 3}
        return jaxvcg.solve(objective, np.zeros(3), bounds=(-9, most), constraints=total, options=INTERIOR).x[
            0
        ]

    # With x[2] on its bound, x[0] = (3 − most − centre) / 2.
    value, slopes = jax.value_and_grad(first_entry, (0, 1))(2.0, 2.5)
    np.testing.assert_allclose([value, *slopes], [-0.75, -0.5, -0.5], rtol=1e-5)


def test_an_f_with_no_second_derivative():
    @jax.custom_vjp
    def squared(u):
        return u**2

    squared.defvjp(lambda u: (squared(u), u), lambda u, g: (jax.pure_callback(lambda u: 2 * u, u, u) * g,))
    objective = lambda x: x["time"] * jnp.mean(squared(x["u"])) + x["time"]
    assert jaxvcg.solve(objective, **TRIP, options=INTERIOR).f[0] == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("max_eval", [1, 5, 120])
def test_the_budget_holds(max_eval, recwarn):
    front = jaxvcg.pareto_front(trip, **TRIP, max_eval=max_eval)
    assert front.n_eval <= max_eval and (len(front) >= 2 or "max_eval" in str(recwarn.pop().message))
    np.testing.assert_allclose(front["effort"], 1 / front["time"], rtol=1e-5)


def test_an_error_inside_the_library_reaches_the_user_with_the_front():
    calls = []

    def count():
        calls.append(1)
        if len(calls) > 150:
            raise OSError("the disk is full")

    def failing(x):
        jax.debug.callback(count)
        return trip(x)

    with pytest.raises(Exception, match="the disk is full") as caught:
        jaxvcg.pareto_front(failing, **TRIP)
    assert len(caught.value.front) >= 2


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize(
    "units", [1.0, 10.0 ** np.random.default_rng(1).integers(-6, 7, STEPS)], ids=["1", "SI"]
)
def test_each_row_of_a_linear_front_is_the_least_for_its_weights(count, units):
    front = jaxvcg.pareto_front(costs, args=(count, units), **ramps(units=units), size=12)
    assert front.solver == "linear" and len(front) == 12 and np.all(front.status == Status.CONVERGED)
    for weights, f in [*zip(front.weights, front.f), *((w, front.f.min(axis=0)) for w in np.eye(count))]:
        assert weights @ f == pytest.approx(least_cost(weights), abs=1e-6)


def test_a_linear_batch():
    starts = np.full((2, STEPS), [[0.2], [0.7]])
    ends = jaxvcg.solve_batch(costs, starts, **ramps(), options=LINEAR)
    assert ends.converged.all() and np.all(ends.f < ends.f_start)
    even = jaxvcg.solve(costs, starts[0], **ramps(), options=LINEAR, preference=Chebyshev([1, 1], [-9, -9]))
    assert even.f[0] == pytest.approx(even.f[1]) == pytest.approx(least_cost(np.asarray(even.weights)))


def test_infeasible_and_unbounded_models_say_which():
    with pytest.warns(jaxvcg.ConvergenceWarning, match="proven infeasible"):
        assert not len(jaxvcg.pareto_front(costs, **ramps(0.1, 1)))
    with pytest.warns(jaxvcg.ConvergenceWarning, match="unbounded"):
        jaxvcg.pareto_front(costs, **ramps() | {"bounds": (np.zeros(STEPS), None)})
    with pytest.warns(jaxvcg.ConvergenceWarning, match="seems infeasible"):
        jaxvcg.pareto_front(trip, **TRIP | {"bounds": TRIP["bounds"] | {"time": (0.1, 0.4)}})


def test_what_the_libraries_cannot_take():
    with pytest.raises(ValueError, match="'effort' is not linear"):
        jaxvcg.pareto_front(trip, **TRIP, options=LINEAR)
    with pytest.raises(ValueError, match="not under jit"):
        jax.jit(lambda x: jaxvcg.solve(costs, x, **ramps(), options=LINEAR).x)(np.zeros(STEPS))


def test_a_dense_jacobian_that_cannot_fit_is_refused():
    n, objective = 10**6, lambda x: (x @ x, x[0])
    with pytest.raises(ValueError, match="1000000 variables and 999999 constraints.*GB"):
        jaxvcg.solve(
            objective, np.zeros(n), constraints={"type": "eq", "fun": jnp.diff}, options=Options(solver="sqp")
        )


def test_the_libraries_are_imported_only_when_needed():
    heavy = "{'pounce', 'highspy', 'altair', 'matplotlib', 'pandas', 'moocore'}"
    assert python("-c", f"import sys, jaxvcg; print(set(sys.modules) & {heavy})").stdout == "set()\n"


def test_float32_data_that_balance_only_to_rounding(float32):
    rng = np.random.default_rng(0)
    plan, prices = rng.random((5, 6)), rng.random((2, 5, 6))
    supply, demand = plan.sum(axis=1), plan.sum(axis=0)
    balance = {"type": "eq", "fun": lambda x: [x.sum(axis=1) - supply, x.sum(axis=0) - demand]}
    objective = lambda x: jnp.sum(prices * x, axis=(1, 2))
    front = jaxvcg.pareto_front(objective, x0=np.zeros((5, 6)), bounds=(0, None), constraints=balance, size=5)
    assert front.solver == "linear" and len(front) == 5 and np.abs(front.x.sum(axis=2) - supply).max() < 1e-4
    assert objective(jnp.ones((5, 6))).dtype == np.float32


@pytest.mark.parametrize("unit", [1, 1e13])
def test_more_equalities_than_variables_in_any_units(unit, capfd):
    def repeated(x):
        cubes = (x / unit) ** 3
        return jnp.append(jnp.diff(cubes), cubes[2:] - cubes[:-2])

    keywords = dict(bounds=[(0.5 * unit, 3 * unit)] * 12, constraints={"type": "eq", "fun": repeated}, size=8)
    front = jaxvcg.pareto_front(lambda x: spheres(x / unit), **keywords)
    assert front.solver == "interior-point" and np.sum(front.status == Status.CONVERGED) == 8
    assert off_segment(front.x / unit, 0.5) < 1e-5 and capfd.readouterr() == ("", "")
    np.testing.assert_allclose(front.x[[0, -1], 0] / unit, [0.5, 2], rtol=1e-4)


def test_the_users_own_highs_may_have_other_threads(capfd):
    jaxvcg.pareto_front(costs, **ramps(), size=3)
    model = highspy.Highs()
    for option in ("output_flag", False), ("threads", 2):
        model.setOptionValue(*option)
    model.addVar(0, 1)
    try:
        assert model.run().name == "kOk" and len(jaxvcg.pareto_front(costs, **ramps(), size=3)) == 3
    finally:
        model.resetGlobalScheduler(True)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("integrality", [False, True])
def test_a_status_of_highs_that_says_nothing_is_an_error(integrality, monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kSolveError)
    with pytest.raises(RuntimeError, match="HiGHS ended with the status kSolveError"):
        jaxvcg.pareto_front(costs, **ramps(), integrality=integrality)


def test_a_status_of_pounce_that_says_nothing_is_an_error(monkeypatch):
    import pounce

    class Refusing:
        def __init__(self, *_):
            self.add_option = self.set_problem_scaling = lambda *_: None
            self.solve = lambda start, **_: (
                start,
                {"status": -11, "status_msg": "Invalid_Problem_Definition"},
            )

    monkeypatch.setattr(pounce, "Problem", Refusing)
    with pytest.raises(RuntimeError, match="POUNCE ended with the status -11"):
        jaxvcg.pareto_front(trip, **TRIP)


def test_a_weakly_optimal_end_is_improved():
    end = jaxvcg.solve(
        lambda x: x, np.ones(2), bounds=(0, 1), preference=Chebyshev([1, 1], [-9, 0]), options=LINEAR
    )
    np.testing.assert_array_equal(end.x, [0, 0])
