"""`pareto_front` beside pymoo's NSGA-II and SMS-EMOA (100 individuals, 250 generations): IGD and time."""

import argparse
import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pymoo.core.problem
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize

import jaxvcg
from jaxvcg._drivers import cache
from jaxvcg.problems import Problem, get

from .common import geometric_mean, print_machine, table
from .engineering import response_surface


def _along_segment(problem: Problem, a: float, b: float, **changes: Any) -> Problem:
    """For a Pareto set that is the segment from a·1 to b·1."""

    def front(count: int) -> np.ndarray:
        return np.asarray(jax.vmap(problem.objective)(np.linspace(a, b, count)[:, None] * np.ones(problem.n)))

    return dataclasses.replace(problem, front=front, bounded=True, **changes)


def standard() -> list[Problem]:
    jos1 = _along_segment(get("JOS1-2"), 0, 2, name="JOS1", lower=np.full(100, -5.0), upper=np.full(100, 5.0))
    return [
        *map(get, ["ZDT1", "ZDT2", "ZDT3", "DTLZ2"]),
        _along_segment(get("MOP2"), -(0.5**0.5), 0.5**0.5),
        jos1,
    ]


def engineering() -> list[Problem]:
    return [get("RE21"), *(response_surface(seed, n) for seed, n in enumerate([4, 4, 5, 5, 7, 7]))]


def hostile() -> list[Problem]:
    """ZDT1's front, behind 21⁹ local fronts (ZDT4), and behind a staircase that has no slope."""

    def zdt(name: str, g: Callable[[jax.Array], jax.Array], low: float, high: float) -> Problem:
        objective = jax.jit(lambda x: jnp.stack([x[0], g(x[1:]) - jnp.sqrt(x[0] * g(x[1:]))]))
        return Problem(
            name, objective, 2, np.r_[0, [low] * 9], np.r_[1, [high] * 9], True, front=get("ZDT1").front
        )

    return [
        zdt("ZDT4", lambda y: 91 + jnp.sum(y**2 - 10 * jnp.cos(4 * jnp.pi * y)), -5.0, 5.0),
        zdt("staircase", lambda y: 1 + 9 * jnp.mean(jnp.floor(20 * y) / 20), 0.0, 1.0),
    ]


class _ForPymoo(pymoo.core.problem.Problem):
    def __init__(self, problem: Problem) -> None:
        super().__init__(
            n_var=problem.n, n_obj=problem.m, xl=np.array(problem.lower), xu=np.array(problem.upper)
        )
        self._objective = jax.jit(jax.vmap(problem.objective))
        self._objective(np.zeros((100, problem.n)))  # compiled before the clock starts

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = np.asarray(self._objective(x))


def igd(f: np.ndarray, truth: np.ndarray) -> float:
    low, extent = truth.min(axis=0), np.ptp(truth, axis=0)
    return moocore.igd((f - low) / extent, ref=(truth - low) / extent)


def _timed(run: Callable[..., np.ndarray], *args: Any) -> tuple[np.ndarray, float]:
    began = time.perf_counter()
    return run(*args), time.perf_counter() - began


def compare(problem: Problem, seeds: int) -> list[Any]:
    assert problem.front is not None
    truth, wrapped = problem.front(5000), _ForPymoo(problem)

    def ours(seed: int, driver: Any = "auto", objective: Any = problem.objective) -> np.ndarray:
        options = jaxvcg.Options(driver=driver)
        return jaxvcg.pareto_front(
            objective, bounds=problem.bounds, seed=seed, options=options, progress=False
        ).f

    peer = lambda kind: lambda seed: minimize(wrapped, kind(pop_size=100), ("n_gen", 250), seed=seed).F
    jax.clear_caches()
    cache._kernels = cache.Cache()  # an earlier problem of the same shapes must not shorten the first call
    _, first = _timed(ours, 0)
    _, edited = _timed(ours, 0, "auto", lambda x: problem.objective(x) + 1e-3 * jnp.tanh(x[0]))
    ours(0, "fused")
    fused = np.median([_timed(ours, seed, "fused")[1] for seed in range(seeds)])
    runs = [[_timed(side, seed) for seed in range(seeds)] for side in (ours, peer(NSGA2), peer(SMSEMOA))]
    igds = np.array([[igd(f, truth) for f, _ in side] for side in runs])
    warm, nsga, _ = (np.median([seconds for _, seconds in side]) for side in runs)
    worst = np.max(igds[0] / igds[1:].min(axis=0))
    return [
        problem.name,
        *np.median(igds, axis=1),
        worst,
        warm * 1e3,
        nsga / warm,
        nsga / fused,
        first / nsga,
        edited / nsga,
    ]


def main() -> None:
    suites = {suite.__name__: suite for suite in (standard, engineering, hostile)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=suites, default=list(suites))
    parser.add_argument("--seeds", type=int, default=5)
    choice = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print_machine()
    header = [
        "IGD, ours",
        "NSGA-II",
        "SMS-EMOA",
        "worst ratio",
        "warm, ms",
        "speed-up",
        "fused",
        "first call / NSGA-II",
        "edited F / NSGA-II",
    ]
    for name in choice.suites:
        rows = [compare(problem, choice.seeds) for problem in suites[name]()]
        print(table([name, *header], rows))
        stepped, fused = (geometric_mean(row[i] for row in rows) for i in (6, 7))
        print(f"Geometric mean of the speed-up over NSGA-II: {stepped:.3g}×; fused {fused:.3g}×", flush=True)


if __name__ == "__main__":
    main()
