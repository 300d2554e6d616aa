"""How time and memory grow with the starts and the variables, and what a derivative costs."""

import resource
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxvcg
from benchmarks.common import print_machine, seconds, table, warm_seconds


def _many_starts(count: int) -> Callable[[], Any]:
    problem = jaxvcg.problems.get("SP1")
    starts = problem.starts(count)
    return lambda: jaxvcg.solve_batch(problem.objective, starts, progress=False)


def _bowls(x: jax.Array, curvatures: jax.Array, centres: jax.Array) -> list[jax.Array]:
    return [jnp.mean(a * (x - c) ** 2) for a, c in zip(curvatures, centres)]


def _many_variables(n: int) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    x0, *args = jax.device_put([rng.normal(0, 3, n), rng.uniform(1, 10, (3, n)), rng.normal(size=(3, n))])
    return lambda: jaxvcg.solve(_bowls, x0, args=tuple(args))


def _many_points(size: int) -> Callable[[], Any]:
    problem = jaxvcg.problems.get("DTLZ2")
    return lambda: jaxvcg.pareto_front(problem.objective, bounds=problem.bounds, size=size, progress=False).f


def _front(size: int) -> list[Any]:
    run = _many_points(size)
    assert len(run()) == size  # a large front compiles a kernel of its own
    return [size, warm_seconds(run) * 1e3]


def _rising_fit(n: int) -> list[Any]:
    """Isotonic regression, where nearly every one of n − 1 constraints is active."""
    data = np.linspace(0, 1, n) + np.random.default_rng(0).normal(0, 0.3, n)
    rising = {"type": "ineq", "fun": jnp.diff}
    misfit = lambda x: jnp.sum((x - data) ** 2)

    def milliseconds(solver: Any) -> float:
        options = jaxvcg.Options(solver=solver)
        run = lambda: jaxvcg.solve(misfit, np.zeros(n), constraints=rising, options=options)
        assert run().converged
        return warm_seconds(run) * 1e3

    return [n, milliseconds("auto"), milliseconds("sqp")]


def _growth(make: Callable[[int], Callable[[], Any]]) -> list[list[Any]]:
    rows: list[list[Any]] = []
    for size in 10**3, 10**4, 10**5, 10**6:
        run = make(size)
        solution = run()
        assert np.all(solution.converged)
        time = warm_seconds(run) * 1e3
        rows.append([size, np.mean(solution.n_eval), time, time / rows[-1][2] if rows else ""])
    return rows


def _peak_megabytes(name: str) -> float:
    """In a process of its own, with the imports and the compiler included."""
    return float(subprocess.check_output([sys.executable, "-m", "benchmarks.scale", name], text=True))


def _derivative(condition: float) -> list[Any]:
    """A Chebyshev point of two bowls in 1000 variables, and its gradient with respect to their centres."""
    rng = np.random.default_rng(0)
    curvatures, centres = jax.device_put([condition ** rng.random((2, 1000)), rng.normal(size=(2, 1000))])
    even = jaxvcg.Chebyshev([1, 1], 0)
    solve = lambda centres: jaxvcg.solve(_bowls, jnp.zeros(1000), args=(curvatures, centres), preference=even)
    loss = lambda centres: jnp.sum(solve(centres).x ** 2)
    value, gradient = (jax.jit(f).lower(centres).compile() for f in (loss, jax.grad(loss)))
    assert np.all(np.isfinite(gradient(centres)))
    times = [warm_seconds(lambda f=f: f(centres)) * 1e3 for f in (value, gradient)]
    memory = gradient.memory_analysis().temp_size_in_bytes / 1e3
    return [condition, int(solve(centres).n_iter), *times, times[1] / times[0], memory]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    cases = {"starts": _many_starts, "variables": _many_variables}
    if len(sys.argv) > 1:
        seconds(_many_points(10**4) if sys.argv[1] == "points" else cases[sys.argv[1]](10**6))
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
        return
    print_machine()
    for name in cases:  # first, because a child process inherits its parent's peak
        print(f"Peak resident memory with a million {name}: {_peak_megabytes(name):.0f} MB")
    print(f"Peak resident memory with a front of 10,000 points: {_peak_megabytes('points'):.0f} MB")
    print(table(["points of a front", "ms"], map(_front, [100, 1000, 10_000])))
    for name, make in cases.items():
        print(table([name, "evaluations", "ms", "× the row above"], _growth(make)))
    print(table(["variables, each constrained", "ms", "by SQP, ms"], map(_rising_fit, [300, 1000])))
    header = ["condition", "iterations", "solve, ms", "solve and gradient, ms", "ratio", "working memory, kB"]
    print(table(header, map(_derivative, [10, 1000, 10_000])))


if __name__ == "__main__":
    main()
