"""Models on which a search that stops too soon returns a poor front. Every call uses the defaults.

    python -m benchmarks.hard [NAME ...] [--seeds=3] [--float32]

Each model has an answer that is known, or that SciPy gives. Its error is 0 for the true front.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import linprog

import jaxvcg
from benchmarks.common import print_machine, table


class Model(NamedTuple):
    F: Callable[..., Any]
    keywords: dict[str, Any]
    error: Callable[[jaxvcg.Front], float]


def frequencies() -> Model:
    """Three tones fitted to a signal, against their sum. The error is the least misfit, which can be 0."""
    t = np.linspace(0, 1, 60)
    signal = lambda w: jnp.array([1.0, 0.8, 0.6]) @ jnp.sin(w[:, None] * t + np.arange(3)[:, None])
    data = signal(np.array([47.0, 21.0, 33.0]))
    F = lambda w: (jnp.mean((signal(w) - data) ** 2), w.sum())
    return Model(F, {"bounds": [(1, 60)] * 3}, lambda front: front.f[:, 0].min())


def springs() -> Model:
    """The stiffness of a chain of six springs, against the distance of its response from a measured one."""
    omega, eye = np.linspace(0.2, 4, 40), np.eye(6)
    stretch = eye - np.eye(6, k=-1)

    def response(k: Any) -> Any:
        matrices = (1 + 0.04j) * (stretch.T * k @ stretch) - omega[:, None, None] ** 2 * eye
        return jnp.log(jnp.abs(jnp.linalg.solve(matrices, eye[0])[:, 0]))

    data = response(np.array([4.0, 0.7, 5.5, 1.2, 3.0, 0.5]))
    F = lambda k: (jnp.mean((response(k) - data) ** 2), k.sum())
    return Model(F, {"bounds": [(0.2, 6)] * 6, "size": 30}, lambda front: front.f[:, 0].min())


def valley(n: int = 150) -> Model:
    """Rosenbrock's chain, which takes a thousand steps, against the norm. The error is its least value."""
    F = lambda x: (jnp.mean(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2), jnp.mean(x**2))
    return Model(F, {"x0": np.zeros(n), "size": 20}, lambda front: front.f[:, 0].min())


def deblurring(n: int = 500) -> Model:
    """Misfit against roughness. The error is how far a row is above Tikhonov's curve, over the range."""
    t = np.linspace(0, 1, n)
    blur = np.exp(-((t[:, None] - t) ** 2) / 2e-3) / 40
    data = blur @ np.sign(np.sin(14 * t)) + 0.05 * np.random.default_rng(0).normal(size=n)
    differences = np.diff(np.eye(n), axis=0, prepend=0)
    F = lambda x: (jnp.mean((blur @ x - data) ** 2), jnp.sum(jnp.diff(x, prepend=0) ** 2))

    def error(front: jaxvcg.Front) -> float:
        left, values, _ = np.linalg.svd(blur @ np.linalg.inv(differences))
        parts, weights = left.T @ data, np.geomspace(1e-5, 1e7, 3000)[:, None]
        misfit = np.mean((weights * parts / (values**2 + weights)) ** 2, axis=1)
        curve = np.c_[misfit, np.sum((values * parts / (values**2 + weights)) ** 2, axis=1)]
        return max(((row - curve) / np.ptp(front.f, axis=0)).min(axis=1).max() for row in front.f)

    keywords = {"x0": np.zeros(n), "size": 30, "limits": {"f2": (None, 2)}}
    return Model(F, keywords, error)


def loose_ends() -> Model:
    """Five objectives, each with variables of its own. The error is the most that those still cost."""

    def parts(x: Any) -> tuple[Any, Any]:
        y = x[:4]
        off = x[4:].reshape(5, 3) - 0.5 - 0.4 * jnp.sin(5 * y.sum() + np.arange(15).reshape(5, 3))
        return jnp.r_[y, 2 - jnp.sqrt(y @ y + 0.1)], jnp.sum(off**2, axis=1)

    F = lambda x: sum(parts(x)) * np.array([1, 30, 0.01, 5, 1000])
    return Model(F, {"bounds": [(0, 1)] * 19}, lambda front: float(jax.vmap(parts)(front.x)[1].max()))


def failing_edge(n: int = 6) -> Model:
    """Two linear objectives that are NaN outside an ellipsoid. The error is how far short an end stops."""
    random = np.random.default_rng(0)
    axes, costs = np.linspace(0.6, 1.6, n), random.normal(size=(2, n))
    F = lambda x: jnp.where(jnp.sum((x / axes) ** 2) <= 1, costs @ x, jnp.nan)
    least = -np.linalg.norm(costs * axes, axis=1)
    return Model(F, {"bounds": (-axes, axes), "size": 30}, lambda front: max(1 - front.f.min(axis=0) / least))


def warehouse(weeks: int = 40) -> Model:
    """Holding and shortage costs against the largest backlog of work, which a loop adds up. It is an LP."""
    demand = 10 + 6 * np.sin(np.arange(weeks) / 3) + 3 * np.random.default_rng(0).random(weeks)

    def F(made: Any) -> Any:
        stock = jnp.cumsum(made - demand)
        queue = lambda backlog, work: (jnp.maximum(backlog + work - 11, 0),) * 2
        return jnp.where(stock > 0, stock, -4 * stock).sum(), jax.lax.scan(queue, 0.0, made)[1].max()

    def error(front: jaxvcg.Front) -> float:
        eye, zero, total = np.eye(weeks), np.zeros((weeks, weeks)), np.tri(weeks)
        carried = np.eye(weeks, k=-1) - eye
        rows = np.block([[total, -eye, zero], [-4 * total, -eye, zero], [eye, zero, carried]])
        most, costs = np.r_[total @ demand, -4 * total @ demand, [11] * weeks], np.repeat([0, 1, 0], weeks)
        box = lambda backlog: np.repeat([[0, 30], [0, np.inf], [0, backlog + 1e-6]], weeks, axis=0)
        excess = [cost - linprog(costs, rows, most, bounds=box(backlog)).fun for cost, backlog in front.f]
        return max(*excess, front.f[:, 0].min()) / front.f[:, 0].max()

    return Model(F, {"bounds": [(0, 30)] * weeks}, error)


MODELS = frequencies, springs, valley, deblurring, loose_ends, failing_edge, warehouse


def measure(build: Callable[[], Model], seeds: int) -> list[Any]:
    model, runs, reasons = build(), [], []
    for seed in range(seeds):
        began = time.perf_counter()
        front = jaxvcg.pareto_front(model.F, **model.keywords, seed=seed)
        runs.append((time.perf_counter() - began, front.n_eval, model.error(front)))
        reasons.append(str(getattr(front, "stopped_by", None)))
    seconds, evaluations, error = np.max(runs, axis=0)
    return [build.__name__, error, evaluations, seconds, ", ".join(sorted(set(reasons)))]


def main() -> None:
    jax.config.update("jax_enable_x64", "--float32" not in sys.argv)
    warnings.simplefilter("ignore")
    names = [word for word in sys.argv[1:] if not word.startswith("-")]
    seeds = next((int(word.partition("=")[2]) for word in sys.argv if word.startswith("--seeds=")), 3)
    print_machine()
    rows = [measure(build, seeds) for build in MODELS if build.__name__ in names or not names]
    print(table(["Model", "Worst error", "Most evaluations", "Most seconds", "Stopped by"], rows))


if __name__ == "__main__":
    main()
