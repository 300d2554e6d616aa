"""Time per start against another commit, L-BFGS, Optimistix and bare evaluations, all in one run."""

import argparse
import importlib
import io
import math
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxvcg
from benchmarks import rivals
from benchmarks.common import geometric_mean, is_critical, print_machine, race, seconds, table, warm_seconds

PROBLEMS = ("MOP3", "MOP7", "SP1", "VU1", "SLCDT2", "FDS-1", "FDS-2", "JOS1-3")
RIVALS = ("untuned", "lbfgs", "bfgs", "nonlinear_cg")
_JUDGED = 1024  # ends
_MOST_SMALL = 10  # variables


def _rival_starts(label: str, n: int) -> int:
    """A slow rival is timed on fewer starts, though still enough to hide the cost of its call."""
    return min(2**18 // n, {"bfgs": 2**21 // n**2, "untuned": 2**14 // max(n, 16)}.get(label, 2**30))


def _package_at(commit: str, folder: str) -> Any:
    archive = subprocess.check_output(["git", "archive", f"{commit}:jaxvcg"], cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(Path(folder, "earlier_jaxvcg"), filter="data")
    sys.path.append(folder)
    return importlib.import_module("earlier_jaxvcg")


def _floor(problem: jaxvcg.problems.Problem) -> float:
    """Microseconds for one bare evaluation of F and its Jacobian, under `vmap` at its best width."""
    evaluate = jax.jit(jax.vmap(lambda x: (problem.objective(x), jax.jacrev(problem.objective)(x))))

    def at_width(count: int) -> float:
        points = problem.starts(count)
        seconds(lambda: evaluate(points))
        return warm_seconds(lambda: evaluate(points), budget=0.2) / count * 1e6

    return min(at_width(elements // problem.n) for elements in (2**14, 2**17, 2**20))


def _one_problem(name: str, count: int, others: list[str], earlier: Any) -> dict[str, Any]:
    problem = jaxvcg.problems.get(name)
    objective, starts = problem.objective, problem.starts(count)
    weights = jax.device_put(np.random.default_rng(0).dirichlet(np.ones(problem.m), count))

    def ours(package: Any, options: Any = None) -> Callable[[], Any]:
        return lambda: package.solve_batch(objective, starts, options=options, progress=False).x

    def theirs(label: str) -> Callable[[], Any]:
        some, rival = slice(_rival_starts(label, problem.n)), getattr(rivals, label)(objective)
        inputs = starts[some], weights[some]
        return lambda: rival(*inputs)

    runs = {"default": ours(jaxvcg), "paper": ours(jaxvcg, jaxvcg.Options.paper())}
    if earlier is not None:
        runs |= {"earlier": ours(earlier), "earlier paper": ours(earlier, earlier.Options.paper())}
    rivals_runs = {label: theirs(label) for label in others}
    sides, sizes = {}, {}
    for label, run in (runs | rivals_runs).items():
        ends: list[Any] = []
        first = seconds(lambda run=run, ends=ends: ends.append(run()) or ends)
        sides[label] = {"first": first, "critical": is_critical(objective, ends[0][:_JUDGED]).mean()}
        sizes[label] = len(ends[0])
    # In one race the slow rivals would leave the close ones time for only a few turns.
    for label, time in (race(runs) | (race(rivals_runs) if others else {})).items():
        sides[label]["µs"] = time / sizes[label] * 1e6
    evaluations = float(np.mean(jaxvcg.solve_batch(objective, starts, progress=False).n_eval))
    return sides | {"floor": {"µs": _floor(problem) * evaluations}, "evaluations": {"µs": evaluations}}


def _report(results: dict[str, Any]) -> None:
    columns = list(results[PROBLEMS[0]])
    for title, key in (
        ("Warm, µs per start", "µs"),
        ("Share critical", "critical"),
        ("First call, s", "first"),
    ):
        labels = columns if key == "µs" else columns[:-2]
        rows = [[name, *(sides[label][key] for label in labels)] for name, sides in results.items()]
        print(title, table(["problem", *labels], rows), sep="\n")

    for sides in results.values():  # a peer counts only where nearly all its ends are critical
        if peers := [
            sides[label] for label in RIVALS[1:] if label in sides and sides[label]["critical"] >= 0.9
        ]:
            sides["best peer"] = min(peers, key=lambda side: side["µs"])
    columns += ["best peer"] * all("best peer" in sides for sides in results.values())

    pairs = [("default", "floor"), ("earlier paper", "paper"), ("untuned", "paper")]
    pairs += [(label, "default") for label in ("earlier", "best peer", *RIVALS[1:])]
    comparisons = [(*pair, "µs") for pair in pairs] + [
        ("default", "lbfgs", "first"),
        ("default", "earlier", "first"),
    ]
    for top, bottom, key in comparisons:
        if top in columns and bottom in columns:
            ratios = [sides[top][key] / sides[bottom][key] for sides in results.values()]
            what, spread = (
                "first call" if key == "first" else "warm",
                f"{min(ratios):.3g} to {max(ratios):.3g}",
            )
            small = [r for r, name in zip(ratios, results) if jaxvcg.problems.get(name).n <= _MOST_SMALL]
            print(
                f"{top} / {bottom}, {what}: {geometric_mean(ratios):.3g}× (from {spread}); "
                f"{geometric_mean(small):.3g}× with up to {_MOST_SMALL} variables"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivals", nargs="*", choices=RIVALS, default=RIVALS)
    parser.add_argument("--starts", type=int, default=16384)
    parser.add_argument("--against", metavar="COMMIT", help="also time the library as it was then")
    choice = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print_machine()
    jax.jit(math.prod)([1.0, 2.0])  # starting the backend is no side's cost
    with tempfile.TemporaryDirectory() as folder:
        earlier = choice.against and _package_at(choice.against, folder)
        _report({name: _one_problem(name, choice.starts, choice.rivals, earlier) for name in PROBLEMS})


if __name__ == "__main__":
    main()
