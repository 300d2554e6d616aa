"""Time per start against the untuned design, L-BFGS, Optimistix and bare evaluations, all in one run."""

import argparse
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxvcg

from . import rivals
from .common import geometric_mean, is_critical, print_machine, seconds, table, warm_seconds

PROBLEMS = ("MOP3", "MOP7", "SP1", "VU1", "SLCDT2", "FDS-1", "FDS-2", "JOS1-3")
STARTS = 1024
_BFGS_ELEMENTS = 2**25  # BFGS holds an n×n matrix per start, so at n = 1000 it is timed on fewer starts


def _measure(run: Callable[[], Any], objective: Callable[..., Any]) -> dict[str, float]:
    began = time.perf_counter()
    x = jax.block_until_ready(run())
    first = time.perf_counter() - began
    return {
        "first": first,
        "µs": warm_seconds(run) / len(x) * 1e6,
        "critical": is_critical(objective, x).mean(),
    }


def _floor(problem: jaxvcg.problems.Problem) -> float:
    """Microseconds for one bare evaluation of F and its Jacobian, under `vmap` at its best width."""
    evaluate = jax.jit(jax.vmap(lambda x: (problem.objective(x), jax.jacrev(problem.objective)(x))))

    def at_width(count: int) -> float:
        points = problem.starts(count)
        seconds(lambda: evaluate(points))
        return warm_seconds(lambda: evaluate(points), budget=0.2) / count * 1e6

    return min(at_width(elements // problem.n) for elements in (2**14, 2**17, 2**20))


def _one_problem(name: str, others: list[str]) -> dict[str, Any]:
    problem = jaxvcg.problems.get(name)
    objective, starts = problem.objective, problem.starts(STARTS)
    weights = jax.device_put(np.random.default_rng(0).dirichlet(np.ones(problem.m), STARTS))
    sides: dict[str, Any] = {}
    for label, options in ("default", None), ("paper", jaxvcg.Options.paper()):
        solve = lambda options=options: jaxvcg.solve_batch(objective, starts, options=options, progress=False)
        sides[label] = _measure(lambda solve=solve: solve().x, objective)
        sides[label]["evaluations"] = float(np.mean(solve().n_eval))
    for label in others:
        count = min(STARTS, _BFGS_ELEMENTS // problem.n**2) if label == "bfgs" else STARTS
        rival, inputs = getattr(rivals, label)(objective), (starts[:count], weights[:count])
        sides[label] = _measure(lambda rival=rival, inputs=inputs: rival(*inputs), objective)
    sides["floor"] = {"µs": _floor(problem) * sides["default"]["evaluations"]}
    return sides


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    everyone = ["untuned", "lbfgs", "bfgs", "nonlinear_cg"]
    parser.add_argument("--rivals", nargs="*", choices=everyone, default=everyone)
    others = parser.parse_args().rivals
    jax.config.update("jax_enable_x64", True)
    print_machine()
    jax.jit(math.prod)([1.0, 2.0])  # starting the backend is no side's cost
    results = {name: _one_problem(name, others) for name in PROBLEMS}
    labels = ["default", "paper", *others]

    def show(title: str, key: str, columns: list[str]) -> None:
        rows = [[name, *(sides[label][key] for label in columns)] for name, sides in results.items()]
        print(title, table(["problem", *columns], rows), sep="\n")

    show("Warm, µs per start", "µs", [*labels, "floor"])
    show("Share of ends that are critical", "critical", labels)
    show("First call, seconds", "first", labels)

    comparisons = [("default", "floor", "µs")]
    comparisons += [(label, "paper" if label == "untuned" else "default", "µs") for label in others]
    comparisons += [("default", "lbfgs", "first")] * ("lbfgs" in others)
    for top, bottom, key in comparisons:
        ratios = [sides[top][key] / sides[bottom][key] for sides in results.values()]
        what = "first call" if key == "first" else "warm time"
        print(
            f"{top} / {bottom}, {what}: {geometric_mean(ratios):.3g}× (from {min(ratios):.3g} to "
            f"{max(ratios):.3g})"
        )


if __name__ == "__main__":
    main()
