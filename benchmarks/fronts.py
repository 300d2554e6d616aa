"""`pareto_front` beside the evolutionary peers: IGD, and the time of a warm call."""

import argparse
import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jaxvcg
from benchmarks import peers
from benchmarks.common import geometric_mean, print_machine, table
from benchmarks.engineering import response_surface
from jaxvcg.problems import Problem, get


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


def igd(f: np.ndarray, truth: np.ndarray) -> float:
    low, extent = truth.min(axis=0), np.ptp(truth, axis=0)
    return moocore.igd((f - low) / extent, ref=(truth - low) / extent)


def compare(problem: Problem, seeds: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each side, its IGD and its seconds with each seed. The sides take turns."""
    assert problem.front is not None
    truth = problem.front(5000)

    def ours(driver: Any) -> peers.Run:
        keywords: dict[str, Any] = dict(
            bounds=problem.bounds, options=jaxvcg.Options(driver=driver), progress=False
        )
        run = lambda seed: jaxvcg.pareto_front(problem.objective, seed=seed, **keywords).f
        run(seeds)  # compiles
        return run

    def timed(run: peers.Run, seed: int) -> tuple[float, float]:
        began = time.perf_counter()
        f, ended = run(seed), time.perf_counter()
        return igd(f, truth), ended - began

    sides = {"ours": ours("auto"), "fused": ours("fused"), "pygmo": peers.pygmo_nsga2(problem)}
    sides |= {"NSGA-II": peers.nsga2(problem), "SMS-EMOA": peers.sms_emoa(problem)}
    runs = {label: run for label, run in sides.items() if run is not None}
    figures = np.array([[timed(run, seed) for run in runs.values()] for seed in range(seeds)])
    return {label: (figures[:, i, 0], figures[:, i, 1]) for i, label in enumerate(runs)}


def _report(suite: str, results: dict[str, Any]) -> None:
    labels = "ours", "NSGA-II", "SMS-EMOA", "pygmo"
    worst = lambda sides: np.max(
        sides["ours"][0] / np.min([sides[s][0] for s in labels[1:] if s in sides], axis=0)
    )
    median = lambda sides, label: np.median(sides[label][0]) if label in sides else ""
    rows = [[name, *(median(sides, s) for s in labels), worst(sides)] for name, sides in results.items()]
    print(table([f"{suite}: IGD", *labels, "worst ratio"], rows))

    pairs = ("ours", "NSGA-II"), ("fused", "NSGA-II"), ("ours", "pygmo"), ("fused", "pygmo")
    gain = lambda sides, side, peer: np.median(sides[peer][1] / sides[side][1]) if peer in sides else ""
    rows = [
        [
            name,
            *(np.median(sides[s][1]) * 1e3 for s in ("ours", "fused")),
            *(gain(sides, *pair) for pair in pairs),
        ]
        for name, sides in results.items()
    ]
    known = [[row[3 + i] for row in rows if row[3 + i]] for i in range(len(pairs))]
    rows.append(["geometric mean", "", "", *(geometric_mean(gains) if gains else "" for gains in known)])
    print(table([f"{suite}: speed-up", "ms", "fused, ms", *map(" over ".join, pairs)], rows), flush=True)


def main() -> None:
    suites = {suite.__name__: suite for suite in (standard, engineering, hostile)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=suites, default=list(suites))
    parser.add_argument("--seeds", type=int, default=5)
    choice = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print_machine()
    for name in choice.suites:
        _report(name, {problem.name: compare(problem, choice.seeds) for problem in suites[name]()})


if __name__ == "__main__":
    main()
