"""Python functions: quality beside NSGA-II and TPE on equal calls, the gain from workers, and our own time.

python -m benchmarks.simulators [quality] [workers] [overhead]
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import moocore
import numpy as np
from scipy.integrate import solve_ivp

import jaxvcg
from benchmarks.common import print_machine, table

CALLS, SEEDS = 400, range(3)


def reactor(x: np.ndarray) -> Any:
    """A → B → C in a batch, at three temperatures in turn: its length against the yield of B."""
    amounts = [1.0, 0.0]
    for kelvin in x[1:]:
        first, second = 4e3 * np.exp(-2500 / kelvin), 6.2e5 * np.exp(-5000 / kelvin)
        rates = lambda _, c, k1, k2: [-k1 * c[0] ** 2, k1 * c[0] ** 2 - k2 * c[1]]
        amounts = solve_ivp(rates, (0, x[0] / 3), amounts, args=(first, second), rtol=1e-4).y[:, -1]
    return x[0], -amounts[1]


def cantilever(heights: np.ndarray) -> Any:
    """Ten steps in height: volume against the tip's deflection, printed to four digits."""
    deflection = np.diff(np.arange(11) ** 3) @ heights**-3.0
    return float(f"{heights.sum():.3e}"), float(f"{deflection:.3e}")


def diverging(x: np.ndarray) -> Any:
    """Fails beyond an oblique plane that cuts the front."""
    if x @ [1, 2, 1, 0, -1] > 1.5:
        raise ArithmeticError("diverged")
    return np.sum(np.cosh(x)), np.sum(np.cosh(x - 1))


def tabulated(x: np.ndarray) -> Any:
    """Looks its inputs up on a grid, so it is flat almost everywhere."""
    x = np.round(8 * x) / 8
    return np.sum((x - [1, 0, 1, 0]) ** 2), np.sum([1, 2, 3, 4] * (x + 0.5) ** 2)


def rippled(x: np.ndarray) -> Any:
    """Many local fronts."""
    return np.sum((x - 1) ** 2 - np.cos(7 * x)), np.sum((x + 1) ** 2 - np.cos(5 * x + 1))


PROBLEMS = {
    reactor: [(0.05, 2)] + [(298, 398)] * 3,
    cantilever: [(2, 8)] * 10,
    diverging: [(-2, 3)] * 5,
    tabulated: [(-2, 3)] * 4,
    rippled: [(-3, 4)] * 3,
}
Run = Callable[[Callable[[np.ndarray], Any], Any, int], Any]


def nsga2(function: Callable[[np.ndarray], Any], bounds: Any, seed: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, rows: np.ndarray, out: dict[str, Any]) -> None:
            f = np.array(list(map(function, rows)))
            out["F"], out["G"] = np.nan_to_num(f), np.isnan(f[:, :1]).astype(float)

    lower, upper = np.transpose(bounds)
    problem = Wrapped(n_var=len(bounds), n_obj=2, n_ieq_constr=1, xl=lower, xu=upper)
    minimize(problem, NSGA2(pop_size=20), ("n_eval", CALLS), seed=seed)


def tpe(function: Callable[[np.ndarray], Any], bounds: Any, seed: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True)
    study = optuna.create_study(directions=["minimize", "minimize"], sampler=sampler)
    for _ in range(CALLS):
        trial = study.ask()
        f = function(np.array([trial.suggest_float(str(i), *pair) for i, pair in enumerate(bounds)]))
        study.tell(trial, np.nan_to_num(f, nan=1e9).tolist())  # so that it learns to avoid failures


def everything_seen(peer: Run, function: Callable[[np.ndarray], Any], bounds: Any, seed: int) -> np.ndarray:
    seen = []

    def recorded(x: np.ndarray) -> Any:
        try:
            seen.append(function(x))
        except ArithmeticError:
            seen.append((np.nan, np.nan))
        return seen[-1]

    peer(recorded, bounds, seed)
    f = np.array(seen[:CALLS])
    return f[np.isfinite(f).all(axis=1)]


def quality() -> None:
    """Median hypervolume, as a share of that of all the runs together."""
    rows = []
    for function, bounds in PROBLEMS.items():
        keywords: Any = dict(bounds=bounds, jac="2-point", max_eval=CALLS)
        runs = [[jaxvcg.pareto_front(function, seed=seed, **keywords).f for seed in SEEDS]]
        runs += [[everything_seen(peer, function, bounds, seed) for seed in SEEDS] for peer in (nsga2, tpe)]
        best = moocore.filter_dominated(np.concatenate([f for fronts in runs for f in fronts]))
        reference = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
        share = lambda f, r=reference, b=best: moocore.hypervolume(f, ref=r) / moocore.hypervolume(b, ref=r)
        rows.append(
            [function.__name__, len(bounds), *(f"{np.median(list(map(share, r))):.3f}" for r in runs)]
        )
    print(table(["problem", "variables", "jaxvcg", "NSGA-II", "TPE"], rows))


def workers() -> None:
    """Eight threads, with an F that sleeps for a random time. The solver is compiled beforehand."""
    quick = lambda x: (np.sum(np.cosh(x)), np.sum(np.cosh(x - 1)))
    keywords: Any = dict(bounds=[(-2, 3)] * 5, jac="2-point")
    jaxvcg.pareto_front(quick, **keywords)
    rows = []
    for max_eval, usual in (None, 0.1), (120, 1):
        slept: list[float] = []

        def slow(x: np.ndarray, usual: float = usual, slept: list[float] = slept) -> Any:
            slept.append(seconds := usual * np.random.default_rng(x.view(np.uint64)).lognormal(0, 0.4))
            time.sleep(seconds)
            return quick(x)

        with ThreadPoolExecutor(8) as threads:
            began = time.perf_counter()
            front = jaxvcg.pareto_front(slow, workers=threads, max_eval=max_eval, **keywords)
        taken = time.perf_counter() - began
        rows.append(
            [
                front.solver,
                front.n_eval,
                usual,
                taken,
                sum(slept) / taken,
                moocore.hypervolume(front.f, ref=8),
            ]
        )
    print(table(["solver", "calls", "seconds a call", "seconds", "busy workers", "hypervolume"], rows))


def overhead() -> None:
    """Milliseconds for each call of an F that costs next to nothing, with differences."""
    keywords: Any = dict(bounds=PROBLEMS[cantilever], jac="2-point", options=jaxvcg.Options(solver="sqp"))
    jaxvcg.pareto_front(cantilever, max_eval=100, **keywords)
    rows = []
    for calls in 1000, 10_000:
        with tempfile.TemporaryDirectory() as folder:
            row: list[Any] = [calls]
            for log in None, Path(folder, "log.db"):
                began = time.perf_counter()
                front = jaxvcg.pareto_front(cantilever, max_eval=calls, log=log, **keywords)
                row.append(1e3 * (time.perf_counter() - began) / front.n_eval)
        rows.append(row)
    print(table(["max_eval", "ms per call", "with log="], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_machine()
    for part in quality, workers, overhead:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
