"""Sweeps beside a loop of default calls and a warm-started SciPy loop; and parameters in a batch.

    python -m benchmarks.sweeps [portfolio] [absorber] [batch] [--fronts=200]

The two loops are timed on every tenth parameter, and scaled up.
"""

import sys
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import LinearConstraint, minimize

import jaxvcg
from benchmarks.common import hypervolume_ratio, print_machine, race, seconds, table


class Model(NamedTuple):
    F: Callable[..., Any]
    parameters: Any
    keywords: dict[str, Any]


def portfolio(count: int, assets: int = 20, window: int = 250) -> Model:
    """Risk against return, on a window that moves by a day."""
    random = np.random.default_rng(0)
    days = random.normal(size=(count + window, 3)) @ random.uniform(0, 0.008, (3, assets))
    days += random.normal(0.0005, 0.01, days.shape)
    windows = [days[first : first + window] for first in range(count)]
    market = {"mean": np.mean(windows, axis=1), "covariance": np.array([np.cov(part.T) for part in windows])}
    F = lambda w, market: (w @ market["covariance"] @ w, -market["mean"] @ w)
    return Model(
        F, market, {"bounds": [(0, 1)] * assets, "constraints": LinearConstraint(np.ones(assets), 1, 1)}
    )


def absorber(count: int) -> Model:
    """A tuned mass damper: its mass against the mean square response, as the structure's damping varies."""
    s = 1j * np.linspace(0.5, 1.5, 40)

    def F(x: Any, damping: Any) -> Any:
        mass, tuning, ratio = x
        spring = tuning**2 + 2 * ratio * tuning * s
        response = 1 / (s**2 + 2 * damping * s + 1 + mass * s**2 * spring / (s**2 + spring))
        return mass, jnp.mean(response.real**2 + response.imag**2)

    return Model(F, np.linspace(0.03, 0.1, count), {"bounds": [(0.02, 0.3), (0.6, 1.2), (0.05, 0.4)]})


def scipy_front(values: Any, jacobian: Any, keywords: dict[str, Any], starts: np.ndarray) -> np.ndarray:
    """The epsilon-constraint method with SLSQP. Each row starts from that of the last front."""
    scale = np.abs(values(starts[len(starts) // 2]))
    own = [keywords["constraints"]] if "constraints" in keywords else []

    def solve(i: int, x: np.ndarray, most: float | None = None) -> np.ndarray:
        limit = {
            "type": "ineq",
            "fun": lambda x: (most - values(x)[0]) / scale[0],
            "jac": lambda x: -jacobian(x)[0] / scale[0],
        }
        return minimize(
            lambda x: values(x)[i] / scale[i], x, jac=lambda x: jacobian(x)[i] / scale[i], method="SLSQP",
            bounds=keywords["bounds"], constraints=own + [limit] * (most is not None), tol=1e-9,
        ).x  # fmt: skip

    first, last = solve(0, starts[0]), solve(1, starts[-1])
    levels = np.linspace(values(first)[0], values(last)[0], len(starts))[1:-1]
    return np.array([first, *(solve(1, x, most) for x, most in zip(starts[1:], levels)), last])


def measure(build: Callable[[int], Model], count: int) -> list[Any]:
    F, parameters, keywords = build(count)
    row, some = lambda i: jax.tree.map(lambda leaf: leaf[i], parameters), range(3, count, 10)
    sweeps = []
    first = seconds(lambda: sweeps.append(jaxvcg.pareto_sweep(F, parameters, **keywords)))
    separate = lambda i: jaxvcg.pareto_front(F, args=(row(i),), **keywords)
    fronts = list(map(separate, some))
    runs = {
        "sweep": lambda: jaxvcg.pareto_sweep(F, parameters, **keywords),
        "loop": lambda: list(map(separate, some)),
    }
    warm, loop = np.multiply(list(race(runs, least=5).values()), [1, count / len(some)])
    stacked = lambda x, parameter: jnp.stack(F(x, parameter))
    values, jacobian, scipy = jax.jit(stacked), jax.jit(jax.jacrev(stacked)), 0.0
    for i in some:
        at = lambda function, i=i: lambda x, parameter=row(i): np.array(function(x, parameter))  # noqa: B008
        starts = scipy_front(at(values, i - 1), at(jacobian, i - 1), keywords, sweeps[0][i - 1].x)
        scipy += seconds(lambda at=at, starts=starts: scipy_front(at(values), at(jacobian), keywords, starts))
    volume = min(hypervolume_ratio(sweeps[0][i].f, front.f) for i, front in zip(some, fronts))
    tracemalloc.start()
    sweep = jaxvcg.pareto_sweep(F, jax.tree.map(lambda leaf: leaf[: count // 4], parameters), **keywords)
    each = tracemalloc.get_traced_memory()[0] / sum(map(len, sweep))
    tracemalloc.stop()
    return [build.__name__, first, warm, loop, loop / warm, scipy * count / len(some), f"{volume:.5f}", each]


def batch() -> None:
    F = lambda x, centre: (jnp.sum((x - centre) ** 4), jnp.sum(jnp.cosh(x + 1)))
    starts, rows = np.random.default_rng(0).normal(size=(1000, 10)), []
    for driver in "fused", "stepped":
        options, centres = jaxvcg.Options(driver=driver), np.ones((1000, 10))
        runs = {
            "own": lambda o=options, c=centres: jaxvcg.solve_batch(F, starts, parameters=c, options=o),
            "shared": lambda o=options, c=centres: jaxvcg.solve_batch(F, starts, args=(c[0],), options=o),
        }
        for run in runs.values():
            run()
        own, shared = race(runs).values()
        rows.append([driver, 1e3 * own, 1e3 * shared, own / shared])
    print(table(["Driver", "Own parameters, ms", "Shared, ms", "Ratio"], rows))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    names = [word for word in sys.argv[1:] if not word.startswith("-")] or ["portfolio", "absorber", "batch"]
    count = next((int(word.partition("=")[2]) for word in sys.argv if word.startswith("--fronts=")), 200)
    print_machine()
    header = [
        "Model",
        "First, s",
        "Warm, s",
        "Loop, s",
        "Speed-up",
        "SciPy, s",
        "Least hypervolume",
        "Bytes a row",
    ]
    print(
        table(header, [measure(build, count) for build in (portfolio, absorber) if build.__name__ in names])
    )
    if "batch" in names:
        batch()


if __name__ == "__main__":
    main()
