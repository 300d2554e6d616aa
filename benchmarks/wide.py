"""The wide kernel beside a plain `vmap` of `solve`, on a batch in which one start in fifty is slow.

It runs on JAX's default device. Evaluations are counted in one run, and time is measured in another.
"""

import argparse
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxvcg
from benchmarks.common import print_machine, race, seconds, table

VARIABLES = 8
SLOW = 50  # one start in so many


def bowl_or_valley(x: jax.Array) -> jax.Array:
    """Two spheres; or where the last entry of x is positive, two copies of Rosenbrock's valley."""
    y, is_slow = x[:-1], x[-1] > 0
    bend = jnp.where(is_slow, 100 * jnp.sum((y[1:] - y[:-1] ** 2) ** 2), 0)
    return bend + jnp.stack([jnp.sum((y - 1) ** 2), jnp.sum((y - 2) ** 2)])


def mixed_starts(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    is_slow = rng.permutation(count) < count // SLOW
    return np.c_[rng.uniform(-2, 2, (count, VARIABLES)), np.where(is_slow, 1.0, -1.0)]


def counted(objective: Callable[..., Any], widths: list[int]) -> Callable[..., Any]:
    """The objective, which now appends to `widths` how many lanes each of its evaluations has."""

    def note(x: np.ndarray) -> np.ndarray:
        widths.append(x.size // x.shape[-1])
        return x

    @jax.custom_jvp
    def noted(x: jax.Array) -> jax.Array:
        return jax.pure_callback(note, jax.ShapeDtypeStruct(x.shape, x.dtype), x, vmap_method="expand_dims")

    noted.defjvp(lambda primals, tangents: (noted(*primals), *tangents))
    return lambda x: objective(noted(x))


def kernels(objective: Callable[..., Any], solver: str) -> dict[str, Callable[..., Any]]:
    options = jaxvcg.Options(solver=solver, batching="vmap")
    return {
        "plain vmap": jax.jit(jax.vmap(lambda x: jaxvcg.solve(objective, x, options=options))),
        "wide kernel": jax.jit(lambda x: jaxvcg.solve_batch(objective, x, options=options)),
    }


def measure(objective: Callable[..., Any], starts: jax.Array, solver: str) -> list[list[Any]]:
    widths: list[int] = []
    counts = {}
    for name, kernel in kernels(counted(objective, widths), solver).items():
        widths.clear()
        solution = jax.block_until_ready(kernel(starts))
        counts[name] = [int(solution.converged.sum()), sum(widths) / int(solution.n_eval.sum()), len(widths)]
    compiled, compiling = {}, {}
    for name, kernel in kernels(objective, solver).items():
        compiling[name] = seconds(lambda: compiled.update({name: kernel.lower(starts).compile()}))  # noqa: B023
    times = race({name: lambda run=run: run(starts) for name, run in compiled.items()})
    plain, wide = (run(starts).x for run in compiled.values())
    difference = float(jnp.max(jnp.abs(wide - plain)))
    print(f"{solver}: the largest difference in x between the two kernels is {difference:.3g}", flush=True)
    return [[solver, name, *counts[name], compiling[name], times[name]] for name in counts]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.wide", description=__doc__)
    parser.add_argument("--starts", type=int, default=65536)
    parser.add_argument("--problem", help="a named problem with no bounds, in place of the mixed batch")
    choice = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print_machine()
    objective, starts = bowl_or_valley, jnp.asarray(mixed_starts(choice.starts))
    if choice.problem:
        problem = jaxvcg.problems.get(choice.problem)
        objective, starts = problem.objective, problem.starts(choice.starts)
    header = ["solver", "kernel", "converged", "evaluations ÷ needed", "rounds", "compile, s", "run, s"]
    print(table(header, [row for solver in ("cg", "sqp") for row in measure(objective, starts, solver)]))


if __name__ == "__main__":
    main()
