"""`solver="surrogate"` and `vectorized=True`, against known fronts, sampling and finite differences."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, approx_fprime

import jaxvcg
from jaxvcg import Choice, Options
from jaxvcg._front.surrogate.gaussian_process import GaussianProcess
from jaxvcg._front.surrogate.improvement import Improvement
from tests.blackbox.problems import BOX, counted, front_of, spheres


def search(function=spheres, **keywords):
    return jaxvcg.pareto_front(function, **dict(bounds=BOX, jac="2-point", max_eval=40) | keywords)


def zdt1(x):
    g = 1 + 9 * np.mean(x[1:])
    return np.array([x[0], g - np.sqrt(x[0] * g)])


def share_of_zdt1(f):
    return moocore.hypervolume(f, ref=1.1) / (1.21 - 1 / 3)


def share_of_spheres(f):
    return moocore.hypervolume(f, ref=12) / 120


def test_the_gradient_of_the_likelihood():
    rng = np.random.default_rng(0)
    x, logs = rng.random((25, 4)), np.log([0.3, 0.7, 1.2, 1e-2])
    process = lambda logs: GaussianProcess(x, np.array([0, 1, 2, 2]), np.sin(3 * x).sum(axis=1), None, logs)
    slopes = approx_fprime(logs, lambda logs: process(logs).loss, 1e-6)
    np.testing.assert_allclose(process(logs).gradient(), slopes, rtol=1e-3)


@pytest.mark.parametrize("m", [1, 2, 3, 5])
def test_the_expected_improvement_is_that_of_a_sample(m):
    rng = np.random.default_rng(m)
    front, mean, deviation = rng.uniform(0.3, 1, (8, m)), np.full((1, m), 0.5), np.full((1, m), 0.2)
    volume = lambda f: moocore.hypervolume(f, ref=1.1) if m > 1 else 1.1 - f.min()
    gains = [volume(np.r_[front, rng.normal(mean, deviation)]) - volume(front) for _ in range(4000)]
    expected = (
        np.exp(Improvement(front, np.full(m, 1.1), np.full(m, 0.7)).logarithm(mean, deviation)) * 0.7**m
    )
    assert expected == pytest.approx(np.mean(gains), abs=4 * np.std(gains) / 4000**0.5)


@pytest.mark.parametrize("seed", range(2))
def test_few_calls_find_most_of_the_front(seed):
    function, seen = counted(zdt1)
    front = search(function, bounds=[(0, 1)] * 5, seed=seed)
    assert (front.solver, front.stopped_by, front.n_eval, len(seen)) == ("surrogate", "max_eval", 40, 40)
    assert share_of_zdt1(front.f) > 0.93 and "noisy" not in str(front)
    np.testing.assert_array_equal(front.f, list(map(zdt1, front.x)))


def test_differences_finish_a_smooth_front_and_take_an_equality():
    front = search(max_eval=2500, size=20)
    assert front.solver == "sqp" and np.all(front.status == jaxvcg.Status.CONVERGED)
    assert search(constraints={"type": "eq", "fun": lambda x: x[0] ** 3}, max_eval=250).solver == "sqp"


def test_limits_choices_integers_and_decades_need_no_jac():
    def model(x):
        miss = (
            np.log10(x["rate"] / 1e-4) ** 2 + {"a": 2, "b": 0, "c": 1}[x["kind"]] + (x["count"] - 3) ** 2 / 9
        )
        return {"size": x["size"], "gain": x["size"] - miss, "heat": x["size"] ** 2}

    bounds = {"size": (0, 4), "rate": (1e-7, 1), "kind": Choice(["a", "b", "c"]), "count": (0, 9)}
    front = jaxvcg.pareto_front(
        model, bounds=bounds, integrality={"count": True}, objectives=["size", "gain"], maximize="gain",
        limits={"heat": (None, 9)}, max_eval=60, options=Options(solver="surrogate"),
    )  # fmt: skip
    assert 2.8 < front["size"].max() <= 3 and np.median(front["size"] - front["gain"]) < 0.05


def test_a_mixture_sums_to_one():
    function, seen = counted(
        lambda x: ((x - [1, 0, 0, 0]) ** 2 @ [1, 2, 3, 4], (x - 0.4) ** 2 @ [4, 1, 1, 1])
    )
    rows = LinearConstraint([[1, 1, 1, 1], [1, 0, -1, 0]], [1, -np.inf], [1, 0.7])
    front = search(function, bounds=[(0, 1)] * 4, constraints=rows)
    np.testing.assert_allclose(np.sum(seen[1:], axis=1), 1, atol=1e-8)
    assert len(front) > 15 and np.max(front.x[:, 0] - front.x[:, 2]) == pytest.approx(0.7, abs=1e-3)


def test_failures_are_avoided():
    function, seen = counted(lambda x: spheres(x) if x[0] < 1.5 else 1 / 0)
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        front = search(function, max_eval=60)
    assert share_of_spheres(front.f) > 0.93 and np.mean(np.array(seen)[:, 0] >= 1.5) < 0.35


@pytest.mark.parametrize("max_eval", [100, None])
def test_noise_does_not_choose_the_rows(max_eval, tmp_path):
    draw = np.random.default_rng(0).normal
    stop = None if max_eval else lambda front: front.solver == "surrogate" and front.n_eval > 100
    front = search(
        lambda x: zdt1(x) + draw(0, 0.05, 2), bounds=[(0, 1)] * 3, max_eval=max_eval, callback=stop
    )
    truth = np.array(list(map(zdt1, front.x)))
    assert np.sqrt(np.mean((front.f - truth) ** 2)) < 0.03 and share_of_zdt1(truth) > 0.9
    front.save(tmp_path / "front.npz")
    assert "F is noisy" in str(jaxvcg.Front.load(tmp_path / "front.npz"))


def test_a_staircase_is_not_noise():
    stairs = lambda x: spheres(np.round(x))
    front = search(stairs, max_eval=70)
    np.testing.assert_array_equal(front.f, list(map(stairs, front.x)))


def test_a_callback_and_a_log_change_nothing(tmp_path):
    whole, log = search(max_eval=25), tmp_path / "log.db"
    assert search(max_eval=25, log=log, callback=lambda front: front.n_eval >= 12).n_eval == 12
    function, seen = counted(spheres)
    np.testing.assert_array_equal(search(function, max_eval=25, log=log).x, whole.x)
    assert len(seen) == 25 - 12 + 1


def test_workers_go_on_past_a_slow_call_and_its_time_changes_nothing():
    def run(slow_call):
        begun, later, overtaken = [], threading.Event(), []

        def function(x):
            begun.append(x)
            if (number := len(begun)) == slow_call + 6:
                later.set()
            if number == slow_call:
                overtaken.append(later.wait(30))
            time.sleep(0.002 * (number % 3))
            return spheres(x)

        with ThreadPoolExecutor(4) as threads:
            front = search(function, max_eval=56, workers=threads)
        assert overtaken == [True] and front.n_eval == len(begun) == 56
        return front.x

    np.testing.assert_array_equal(run(10), run(30))


@pytest.mark.parametrize(
    "keywords, message",
    [
        (dict(bounds=[(0, 1)] * 51), "at most 50 variables"),
        (dict(max_eval=5001), "at most 5000 points"),
        (dict(bounds=[(0, None)] * 3, x0=np.ones(3)), "finite bounds"),
    ],
)
def test_its_limits_are_stated_before_f_is_called(keywords, message):
    with pytest.raises(ValueError, match=message):
        search(lambda x: pytest.fail("called"), options=Options(solver="surrogate"), **keywords)


def many_spheres(x):
    return np.sum(x**2, axis=-1), np.sum((x - 2) ** 2, axis=-1)


@pytest.mark.parametrize(
    "form", [tuple, list, np.transpose, lambda f: np.transpose(f).tolist(), lambda f: dict(zip("ab", f))]
)
def test_a_vectorized_f_gives_the_same_front_in_fewer_calls(form):
    function, seen = counted(lambda x: form(many_spheres(x)))
    constraint = {"type": "ineq", "fun": lambda x: 1.5 - x[0]}
    front = front_of(function, vectorized=True, constraints=constraint)
    np.testing.assert_array_equal(front.f, front_of(constraints=constraint).f)
    assert sum(map(len, seen)) == front.n_eval > 3 * len(seen)


def test_an_error_in_a_batch_fails_only_its_own_point():
    def function(x):
        assert np.all(x["a"] < 1.5)
        return {"near": x["a"] ** 2 + x["b"][:, 0] ** 2, "far": (x["a"] - 1) ** 2 + x["b"][:, 1] ** 2}

    starts = {"a": np.array([-1.0, 2.0, 0.5]), "b": np.ones((3, 2))}
    with pytest.warns(Warning):
        ends = jaxvcg.solve_batch(function, starts, jac="2-point", vectorized=True)
    assert ends.converged.tolist() == [True, False, True]


def test_a_function_that_is_not_vectorized_is_told_so():
    with pytest.raises(ValueError, match="a row for each of its 1 point"):
        front_of(spheres, vectorized=True)
    with pytest.raises(ValueError, match="needs jac="):
        front_of(jac=None, vectorized=True)
