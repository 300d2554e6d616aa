"""Fronts of Python functions, against known Pareto sets."""

import itertools

import jax
import moocore
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import jaxvcg
from tests.blackbox.problems import BOX, counted, front_of, jacobian, rough_front_of, spheres
from tests.helpers import off_segment

CONVERGED = jaxvcg.Status.CONVERGED


def test_f_gets_float64_points_inside_the_bounds_once_each_and_may_change_them(float32):
    def destructive(x):
        assert type(x) is np.ndarray and x.dtype == np.float64 and not jax.config.jax_enable_x64
        values = spheres(x)
        x[:] = 99
        return values

    function, seen = counted(destructive)
    front = front_of(function, bounds=[(0.5, 1.5)] * 3)
    assert len({x.tobytes() for x in seen}) == len(seen) == front.n_eval <= 250
    assert np.min(seen) == 0.5 and np.max(seen) == 1.5
    assert len(front) == 20 and np.median(list(map(off_segment, front.x))) < 1e-4 and np.ptp(front.x) == 1
    np.testing.assert_array_equal(front.f, list(map(spheres, front.x)))
    assert not any(np.all(spheres(x) < f - 1e-3) for x in seen for f in front.f)


@pytest.mark.parametrize(
    "function, jac",
    [
        (spheres, "2-point"),
        (spheres, "3-point"),
        (spheres, jacobian),
        (lambda x: (spheres(x), jacobian(x)), True),
    ],
)
def test_an_ample_budget_gives_converged_points_and_is_not_used_up(function, jac):
    front = front_of(function, jac=jac, max_eval=5000)
    assert np.all(front.status == CONVERGED) and off_segment(front.x) < 1e-5 and front.n_eval < 5000
    assert front.f.min(axis=0).max() < 1e-6


@pytest.mark.parametrize(
    "blur",
    [lambda f, x: np.round(f, 3), lambda f, x: f + 1e-4 * np.sin(1e9 * x @ [1, 2.3, 3.7])],
    ids=["rounded", "noisy"],
)
def test_noise_is_stepped_over_and_nothing_is_called_converged(blur):
    front = front_of(lambda x: blur(spheres(x), x), max_eval=400)
    assert off_segment(front.x) < 0.15 and front.f.min(axis=0).max() < 0.01 and CONVERGED not in front.status


def test_a_staircase_is_searched_by_values():
    front = rough_front_of(lambda x: spheres(np.round(x)), max_eval=400)
    exact = moocore.filter_dominated(
        np.array([spheres(np.array(x)) for x in itertools.product(range(3), repeat=3)])
    )
    assert set(map(tuple, front.f)) == set(map(tuple, exact))


def test_the_search_follows_the_edge_of_a_failing_region():
    def crashing(x):
        if x[0] > 1:
            raise RuntimeError("diverged")
        return np.nan if x[2] < -1 else spheres(x)

    function, seen = counted(crashing)
    with pytest.warns(RuntimeWarning, match=r"(?s)Traceback.*RuntimeError: diverged") as caught:
        front = rough_front_of(function, max_eval=500)
    failed = sum(x[0] > 1 or x[2] < -1 for x in seen)
    assert len(caught) == 1 and str(caught[0].message).startswith(f"{failed} of {len(seen)} ")
    assert front.x[:, 0].max() <= 1 and front.f[:, 1].min() < 1.1  # the end is (1, 2, 2), where it is 1


def test_names_outputs_limits_and_maximize():
    def model(x):
        near, far = spheres(np.array([x["c"], x["b"], x["a"]]))
        return {"pair": [x["a"], 2 * x["a"]], "gain": -far, "near": near}

    keywords = dict(bounds=dict(zip("cba", BOX)), objectives=["near", "gain"], maximize="gain")
    keywords |= dict(limits={"near": (None, 3)}, max_eval=400)
    slopes = lambda x: {
        "near": {k: 2 * v for k, v in x.items()},
        "gain": {k: 4 - 2 * v for k, v in x.items()},
    }
    for jac in "2-point", slopes:
        front = front_of(model, jac=jac, **keywords)
        assert front["near"].max() == pytest.approx(3, abs=1e-4) and front["gain"].max() == pytest.approx(
            -3, abs=0.01
        )
        np.testing.assert_array_equal(front["pair"][:, 1], 2 * front["a"])


@pytest.mark.parametrize(
    "constraint, jac",
    [
        ({"type": "eq", "fun": lambda x: float(np.sin(x[2] - 0.5))}, "2-point"),
        ({"type": "eq", "fun": lambda x: float(np.sin(x[2] - 0.5))}, jacobian),
        (LinearConstraint([[0, 0, 1]], 0.5, 0.5), "2-point"),
    ],
)
def test_an_equality_holds(constraint, jac):
    front = front_of(bounds=[(-1, 3), (-1, 3), (-1, 1.5)], constraints=constraint, jac=jac, max_eval=400)
    assert len(front) == 20 and np.abs(front.x[:, 2] - 0.5).max() < 1e-5
    assert off_segment(front.x[:, :2]) < 0.05 and np.ptp(front.x[:, 0]) > 1.95


def test_choices_and_integers():
    def model(x):
        assert type(x["kind"]) is str and x["count"] == int(x["count"])
        return np.add(spheres(np.array([x["count"], x["real"]])), {"poor": 1, "good": 0}[x["kind"]])

    bounds = {"kind": jaxvcg.Choice(["poor", "good"]), "count": (-3, 3), "real": (-3, 3)}
    front = front_of(model, bounds=bounds, integrality={"count": True}, max_eval=400)
    assert set(front["kind"]) == {"good"} and set(front["count"]) == {0, 1, 2}


def test_few_integer_points_are_enumerated_under_a_linear_constraint():
    front = front_of(bounds=[(0, 3)] * 3, integrality=True, constraints=LinearConstraint([1, 1, 1], 0, 4))
    assert front._complete and front.n_eval == 64
    assert front.f.tolist() == [[0, 12], [1, 9], [2, 6], [3, 3], [6, 2]]


def test_a_callback_does_not_change_the_front_and_can_stop_it():
    np.testing.assert_array_equal(front_of().x, front_of(callback=lambda front: False).x)
    assert len(stopped := front_of(callback=lambda front: True)) > 0 and stopped.n_eval < 150


@pytest.mark.parametrize("max_eval", [1, 5, 17, 30])
def test_a_tiny_budget_holds_and_is_reported(max_eval):
    function, seen = counted(lambda x: spheres(x * [1, 3, 9] - 1))
    with pytest.warns(jaxvcg.ConvergenceWarning, match="max_eval"):
        assert front_of(function, max_eval=max_eval).n_eval == len(seen) <= max_eval


def test_an_infeasible_model_is_not_blamed_on_the_budget():
    with pytest.warns(jaxvcg.ConvergenceWarning, match="No point met constraints"):
        assert not len(front_of(constraints={"type": "ineq", "fun": lambda x: -1 - x @ x}))


def test_the_bar_shows_calls_failures_and_time_left(capsys):
    front_of(max_eval=None, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "/460" in last and "0 failed" in last and "<" in last


def test_a_mistake_in_f_is_raised():
    with pytest.raises(AttributeError, match="summ"):
        front_of(lambda x: x.summ())


@pytest.mark.parametrize(
    "keywords, message",
    [
        (dict(function=lambda x: x[: 2 + x.any()]), r"\(3,\) at x = .* but \(2,\) before"),
        (dict(function=lambda x: {"a": 1, "bc"[int(x.any())]: 2}), r"'c': \(\)} at .*'b': \(\)} before"),
        (dict(jac=lambda x: jacobian(x).T), r"shape \(3, 2\), but needs \(2, 3\)"),
        (dict(jac="cs"), "2-point"),
        (dict(jac=None, workers=2), "needs jac="),
        (dict(workers=0), "at least 1"),
        (dict(options=jaxvcg.Options(solver="linear")), "traced F"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(ValueError, match=message):
        front_of(**keywords)


def test_an_untraceable_f_is_told_of_jac():
    with pytest.raises(TypeError, match='jac="2-point"'):
        front_of(lambda x: spheres(np.asarray(x)), jac=None)


@pytest.mark.parametrize("seed", range(4))
def test_an_end_on_a_bound_is_also_best_in_the_other_objective(seed):
    """At the shortest time, a batch reactor's yield still depends on its temperature and its catalyst."""

    def reactor(x):
        kelvin, catalyst, time = x
        forms = 2e6 * np.exp(-6000 / kelvin) * catalyst / (0.3 + catalyst)
        decays = 2e10 * np.exp(-10000 / kelvin) * (1 + catalyst**2)
        return -forms / (decays - forms) * (np.exp(-forms * time) - np.exp(-decays * time)), time

    bounds = [(300, 380), (0.1, 3), (10, 180)]
    front = jaxvcg.pareto_front(reactor, bounds=bounds, jac="2-point", seed=2 * seed)
    best = reactor((*np.meshgrid(np.linspace(300, 380, 300), np.linspace(0.1, 3, 300)), 10))[0].min()
    np.testing.assert_allclose(front.f[-1], [best, 10], rtol=0.02)


def test_a_budget_that_ends_before_a_feasible_point_says_so():
    narrow = {"type": "ineq", "fun": lambda x: 1e-4 - np.sum((x - 3) ** 4)}
    with pytest.warns(jaxvcg.ConvergenceWarning, match="the budget ran out.*nearest value"):
        front_of(constraints=narrow, max_eval=30)


def test_constraints_returned_beside_the_objectives_are_pointed_out():
    with pytest.warns(UserWarning, match="limits="):
        front_of(lambda x: (spheres(x), x[:1]), integrality=True, bounds=[(0, 1)] * 3)
