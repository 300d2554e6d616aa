"""Functions that may be called only dozens or hundreds of times.

    python -m benchmarks.costly peers [NAME ...]   # beside Optuna; its GPSampler needs torch
    python -m benchmarks.costly rule [NAME ...]    # the surrogate beside finite differences
    python -m benchmarks.costly noise

A score is the hypervolume over that of a long run.
"""

import functools
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import moocore
import numpy as np

import jaxvcg
from benchmarks import simulators
from benchmarks.common import print_machine, table

SEEDS = range(5)


class Model(NamedTuple):
    evaluate: Callable[[np.ndarray], Any]  # to the objectives, and values that must be at most 0
    bounds: np.ndarray
    m: int


def from_pymoo(name: str, **sizes: int) -> Model:
    from pymoo.problems import get_problem

    problem = get_problem(name, **sizes)
    evaluate = lambda x: problem.evaluate(x, return_values_of=["F", "G"])
    return Model(evaluate, np.c_[problem.xl, problem.xu], problem.n_obj)


def from_simulators(function: Callable[[np.ndarray], Any]) -> Model:
    def evaluate(x: np.ndarray) -> Any:
        try:
            return np.array(function(x)), np.zeros(0)
        except ArithmeticError:
            return np.full(2, np.nan), np.zeros(0)

    return Model(evaluate, np.array(simulators.PROBLEMS[function], float), 2)


MODELS = {
    "zdt1": from_pymoo("zdt1", n_var=6),
    "dtlz2": from_pymoo("dtlz2", n_var=8, n_obj=3),
    "welded_beam": from_pymoo("welded_beam"),
    "osy": from_pymoo("osy"),
    **{function.__name__: from_simulators(function) for function in simulators.PROBLEMS},
}


def ours(model: Model, calls: int, seed: int, solver: Any = "auto", size: int = 500) -> jaxvcg.Front:
    names = [f"f{i}" for i in range(model.m)]

    def F(x: np.ndarray) -> Any:
        f, g = model.evaluate(x)
        return dict(zip(names, f)) | ({"g": g} if len(g) else {})

    limits = {"g": (None, 0)} if "g" in F(model.bounds[:, 0]) else None
    return jaxvcg.pareto_front(
        F, bounds=model.bounds.tolist(), objectives=names, limits=limits, jac="2-point", max_eval=calls,
        seed=seed, size=size, options=jaxvcg.Options(solver=solver),
    )  # fmt: skip


def optuna_rows(model: Model, calls: int, seed: int, sampler: str) -> np.ndarray:
    """The objectives of each call, or NaN where it is infeasible."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    has_limits = len(model.evaluate(model.bounds[:, 0])[1]) or np.isnan(
        model.evaluate(model.bounds[:, 1])[0][0]
    )
    keywords = {
        "constraints_func": (lambda trial: trial.user_attrs["g"]) if has_limits else None,
        "seed": seed,
    }
    keywords |= {"deterministic_objective": True} if sampler == "GPSampler" else {"multivariate": True}
    study = optuna.create_study(
        directions=["minimize"] * model.m, sampler=getattr(optuna.samplers, sampler)(**keywords)
    )
    rows, worst = [], np.zeros(model.m)
    for _ in range(calls):
        trial = study.ask()
        f, g = model.evaluate(
            np.array([trial.suggest_float(str(i), *pair) for i, pair in enumerate(model.bounds)])
        )
        has_failed, worst = np.isnan(f).any(), np.fmax(worst, f)
        trial.set_user_attr("g", g.tolist() or [1.0 if has_failed else -1.0])
        study.tell(trial, (worst if has_failed else f).tolist())  # so that it learns to avoid failures
        rows.append(np.where(np.all(g <= 0), f, np.nan))
    return np.array(rows)


@functools.cache
def reference(name: str) -> np.ndarray:
    return ours(MODELS[name], 30_000, 0, "sqp").f


def score(name: str, f: np.ndarray) -> float:
    best, f = reference(name), f[np.isfinite(f).all(axis=1)]
    volume = lambda f: moocore.hypervolume((f - best.min(axis=0)) / np.ptp(best, axis=0), ref=1.2)
    return volume(f) / volume(best) if len(f) else 0.0


def peers(names: list[str]) -> None:
    """Means of five seeds. A sampler does not know its budget, so one run of it serves all three."""
    budgets, scores, seconds = (30, 60, 120), [], np.zeros(3)
    for name in names:
        reference(name)
        began = time.perf_counter()
        runs = [[[score(name, ours(MODELS[name], calls, seed).f) for calls in budgets] for seed in SEEDS]]
        seconds[0] += (time.perf_counter() - began) / sum(budgets)
        for i, sampler in enumerate(["GPSampler", "TPESampler"], 1):
            began = time.perf_counter()
            rows = [optuna_rows(MODELS[name], budgets[-1], seed, sampler) for seed in SEEDS]
            seconds[i] += (time.perf_counter() - began) / budgets[-1]
            runs.append([[score(name, f[:calls]) for calls in budgets] for f in rows])
        scores.append(np.mean(runs, axis=1).T)
        print(name, scores[-1].round(3).tolist(), file=sys.stderr)
    cells = lambda means: [", ".join(f"{mean:.3f}" for mean in row) for row in means]
    rows = [
        [name, *cells(means)] for name, means in zip([*names, "Mean"], [*scores, np.mean(scores, axis=0)])
    ]
    print(table(["jaxvcg, GPSampler, TPE", *(f"{calls} calls" for calls in budgets)], rows))
    print("Seconds for each call:", (seconds / len(names) / len(SEEDS)).round(3))


def rule(names: list[str]) -> None:
    """One seed, with the default size."""
    budgets, rows = (60, 250, 1000), []
    for name in names:
        run = lambda calls, solver, name=name: score(name, ours(MODELS[name], calls, 0, solver, 100).f)
        cell = lambda calls, run=run: ", ".join(f"{run(calls, s):.3f}" for s in ("auto", "surrogate", "sqp"))
        rows.append([name, *map(cell, budgets)])
    print(table(["Default, surrogate, differences", *(f"{calls} calls" for calls in budgets)], rows))


def noise(_: list[str]) -> None:
    """ZDT1, with normal noise of 5% of the front's range. Means of five seeds."""
    model, rows = MODELS["zdt1"], []
    for calls in 60, 120, 400:
        scores = []
        for seed in SEEDS:
            draw = np.random.default_rng(seed).normal
            noisy = model._replace(
                evaluate=lambda x, draw=draw: (model.evaluate(x)[0] + draw(0, 0.05, 2), ())
            )
            front = ours(noisy, calls, seed)
            scores.append([score("zdt1", front.f), score("zdt1", model.evaluate(front.x)[0])])
        rows.append([calls, *np.mean(scores, axis=0)])
    print(table(["Calls", "What the rows claim", "What they truly have"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_machine()
    {"peers": peers, "rule": rule, "noise": noise}[sys.argv[1]](
        sys.argv[2:] or list(MODELS)[: 5 if sys.argv[1] == "peers" else None]
    )
