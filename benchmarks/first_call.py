"""What a user waits for in a fresh process: a first front, the next, and one after F is edited."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxvcg
from benchmarks.common import print_machine, seconds, table
from benchmarks.engineering import response_surface, written_out
from jaxvcg.problems import Problem, get

_NAMES = ("ZDT1", "ZDT3", "DTLZ2", "RE21", "BNH", "surface", "scalars")
_OWN = {"surface": response_surface, "scalars": written_out}


def _in_this_process(problem: Problem) -> list[float]:
    def front(objective: Any) -> float:
        keywords: dict[str, Any] = dict(
            bounds=problem.bounds, constraints=problem.constraints, progress=False
        )
        return seconds(lambda: jaxvcg.pareto_front(objective, **keywords).f)

    edited = lambda x: problem.objective(x) + 1e-3 * jnp.tanh(x[0])
    times = [front(problem.objective), front(problem.objective), front(edited)]
    from benchmarks import peers  # only now, since pymoo imports libraries that a first front must pay for

    nsga2 = peers.nsga2(problem)
    return [*times, seconds(lambda: nsga2(0))]


def _compare(name: str, runs: int) -> list[Any]:
    def fresh(**environment: str) -> list[float]:
        command = [sys.executable, "-m", "benchmarks.first_call", name, "--inner"]
        return json.loads(subprocess.check_output(command, env=os.environ | environment))

    with tempfile.TemporaryDirectory() as folder:
        cache = dict(JAX_COMPILATION_CACHE_DIR=folder, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
        times = np.array([fresh() for _ in range(runs - 1)] + [fresh(**cache)])
        cached = np.median([fresh(**cache)[0] for _ in range(min(runs, 3))])
    first, repeated, edited, peer = np.median(times, axis=0)
    return [name, first, repeated, edited, cached, peer, *np.median(times[:, [0, 2]] / times[:, 3:], axis=0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=_NAMES)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--inner", action="store_true", help=argparse.SUPPRESS)
    choice = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if choice.inner:
        name = choice.names[0]
        print(json.dumps(_in_this_process(_OWN[name](0, 5) if name in _OWN else get(name))))
        return
    print_machine()
    header = ["first", "repeated", "edited F", "first, from the cache", "NSGA-II"]
    rows = [_compare(name, choice.runs) for name in choice.names]
    print(table(["seconds", *header, "first / NSGA-II", "edited / NSGA-II"], rows))


if __name__ == "__main__":
    main()
