"""Fronts of models that take a while to evaluate, beside the SciPy sweep that one would write by hand.

Each side runs in a process of its own, so its first call includes all its compiling.
"""

import argparse
import functools
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from scipy.optimize import Bounds, minimize

import jaxvcg
from benchmarks.common import print_machine, seconds, table


class Model(NamedTuple):
    objective: Callable[[jax.Array], jax.Array]
    x0: np.ndarray
    bounds: Bounds | None = None
    margins: Callable[[jax.Array], jax.Array] | None = None  # constraints, which must not be negative


def suspension() -> Model:
    """Spring, damper and tyre of a quarter car over a bump, through an adaptive ODE solve."""
    import diffrax

    def field(t: Any, state: jax.Array, x: jax.Array) -> jax.Array:
        body, wheel, body_speed, wheel_speed = state[:4]
        force = x[0] * (wheel - body) + x[1] * (wheel_speed - body_speed)
        grip = x[2] * (0.05 * jnp.exp(-(((t - 0.3) / 0.08) ** 2)) - wheel)
        travel = (100 * (wheel - body)) ** 2
        return jnp.stack(
            [body_speed, wheel_speed, force / 300, (grip - force) / 40, (force / 300) ** 2, travel]
        )

    def objective(x: jax.Array) -> jax.Array:
        steps = diffrax.PIDController(rtol=1e-7, atol=1e-9, dtmax=0.05)
        term = diffrax.ODETerm(field)
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, 3, 0.01, jnp.zeros(6), x, stepsize_controller=steps
        ).ys[0, 4:]

    return Model(objective, np.array([2e4, 2e3, 2e5]), Bounds([5e3, 3e2, 1e5], [6e4, 8e3, 3e5]))


def fin() -> Model:
    """The thickness of a cooling fin at 60 places, through a linear system: metal against temperature."""
    differences = np.diff(np.eye(61), axis=0) * 60

    def objective(thickness: jax.Array) -> jax.Array:
        matrix = differences.T @ (thickness[:, None] * differences) + 2 * jnp.eye(61)
        return jnp.stack([jnp.mean(thickness), jnp.linalg.solve(matrix, 60 * jnp.eye(61)[0])[0]])

    return Model(objective, np.full(60, 0.5), Bounds(np.full(60, 0.01), np.ones(60)))


def network() -> Model:
    """A network of 241 weights that should fit noisy data, and be smooth."""
    t = np.linspace(-1, 1, 200)
    data = np.sin(5 * t) + 0.2 * np.random.default_rng(0).normal(size=200)

    def objective(w: jax.Array) -> jax.Array:
        curve = jnp.tanh(t[:, None] * w[:80] + w[80:160]) @ w[160:240] + w[240]
        return (
            jnp.stack([jnp.mean((curve - data) ** 2), jnp.mean((100 * jnp.diff(curve)) ** 2)]) + 1e-5 * w @ w
        )

    return Model(objective, np.random.default_rng(1).normal(0, 0.5, 241))


def shaft() -> Model:
    """The diameters of a clamped shaft's 16 segments: mass against sag, under a stress limit at 32 places.

    The shaft is statically indeterminate, so every stress depends on every diameter.
    """
    place = (np.arange(32) + 0.5) / 32
    free_moment, redundant = 4e3 * place * (1 - place), np.c_[1 - place, place]

    def bending(diameter: jax.Array) -> tuple[jax.Array, jax.Array]:
        compliance = 64 / (2.1e11 * jnp.pi * jnp.repeat(diameter, 2) ** 4) / 32
        weighted = redundant.T * compliance
        return free_moment - redundant @ jnp.linalg.solve(
            weighted @ redundant, weighted @ free_moment
        ), compliance

    def objective(diameter: jax.Array) -> jax.Array:
        moment, compliance = bending(diameter)
        return jnp.stack([7850 * jnp.pi / 4 * jnp.mean(diameter**2), 1e3 * moment**2 @ compliance / 8e3])

    def margins(diameter: jax.Array) -> jax.Array:
        return 1 - (32 * bending(diameter)[0] / (jnp.pi * jnp.repeat(diameter, 2) ** 3) / 2e8) ** 2

    return Model(objective, np.full(16, 0.05), Bounds(np.full(16, 0.02), np.full(16, 0.08)), margins)


def blend() -> Model:
    """A recipe of 30 ingredients, close to each of two targets, under 60 nonlinear limits."""
    rng = np.random.default_rng(0)
    effects, room, targets = rng.normal(size=(60, 30)), 1 + rng.random(60), 2 * rng.normal(size=(2, 30))
    objective = lambda x: jnp.sum((x - targets) ** 2, axis=1)
    margins = lambda x: room - effects @ x - 0.05 * x @ x
    return Model(objective, np.zeros(30), Bounds(np.full(30, -3.0), np.full(30, 3.0)), margins)


MODELS = {model.__name__: model for model in (suspension, fin, network, shaft, blend)}


def _constrained_sweep(model: Model) -> Callable[[], tuple[np.ndarray, int]]:
    """SLSQP on the second objective under 100 limits on the first, each from the last, in scaled units."""
    assert model.bounds is not None and model.margins is not None
    unit = model.bounds.ub - model.bounds.lb
    bounds = Bounds(model.bounds.lb / unit, model.bounds.ub / unit)
    rows = lambda z: jnp.concatenate([model.objective(z * unit), model.margins(z * unit)])
    compiled = jax.jit(lambda z: (rows(z), jax.jacfwd(rows)(z)))

    def run() -> tuple[np.ndarray, int]:
        known = functools.cache(lambda key: jax.device_get(compiled(np.frombuffer(key))))
        values, jacobian = (lambda z: known(z.tobytes())[0]), (lambda z: known(z.tobytes())[1])
        size = np.abs(values(model.x0 / unit)[:2])

        def least(i: int, z: np.ndarray, most: float) -> np.ndarray:
            slack = lambda z: np.append(values(z)[2:], (most - values(z)[0]) / size[0])
            slopes = lambda z: np.vstack([jacobian(z)[2:], -jacobian(z)[0] / size[0]])
            return minimize(
                lambda z: (values(z)[i] / size[i], jacobian(z)[i] / size[i]), z, jac=True, method="SLSQP",
                bounds=bounds, constraints={"type": "ineq", "fun": slack, "jac": slopes}, tol=1e-9,
            ).x  # fmt: skip

        first, last = (least(i, model.x0 / unit, 1e3 * size[0]) for i in range(2))
        points = [first]
        for most in np.linspace(values(first)[0], values(last)[0], 100)[1:]:
            points.append(least(1, points[-1], most))
        found = np.array(list(map(values, points)))
        return found[found[:, 2:].min(axis=1) > -1e-6, :2], known.cache_info().misses

    return run


def _sweep(model: Model) -> Callable[[], tuple[np.ndarray, int]]:
    """L-BFGS-B on 100 weighted sums in the front's own scale, each from the last, in units of the ranges."""
    if model.margins is not None:
        return _constrained_sweep(model)
    unit = 1 if model.bounds is None else model.bounds.ub - model.bounds.lb
    bounds = model.bounds and Bounds(model.bounds.lb / unit, model.bounds.ub / unit)

    @jax.jit
    def weighted(z: jax.Array, weights: jax.Array) -> Any:
        f, pull = jax.vjp(lambda z: model.objective(z * unit), z)
        return f @ weights, pull(weights)[0], f

    def run() -> tuple[np.ndarray, int]:
        rows, count, z = [], 0, model.x0 / unit
        scale = np.abs(weighted(z, np.ones(2))[2])
        for i, share in enumerate([1e-4, 1 - 1e-4, *np.linspace(0.995, 0.005, 98)]):
            scale = np.ptp(rows, axis=0) if i == 2 else scale
            weights = np.array([share, 1 - share]) / scale
            value = lambda z, weights=weights: jax.device_get(weighted(z, weights)[:2])
            result = minimize(
                value, z if i > 1 else model.x0 / unit, jac=True, bounds=bounds, method="L-BFGS-B"
            )
            z, count = result.x, count + result.nfev
            rows.append(np.asarray(weighted(z, weights)[2]))
        return np.array(rows), count

    return run


def _front(model: Model) -> Callable[[], tuple[np.ndarray, int]]:
    objective = jax.jit(model.objective)
    constraints = [{"type": "ineq", "fun": jax.jit(model.margins)}] if model.margins else []

    def run() -> tuple[np.ndarray, int]:
        front = jaxvcg.pareto_front(
            objective, x0=model.x0, bounds=model.bounds, constraints=constraints, progress=False
        )
        return front.f, front.n_eval or 0

    return run


SIDES = {"sweep": _sweep, "front": _front}


def _compare(name: str, runs: int) -> list[Any]:
    """The sides take turns. Counts and times are medians, and the fronts are the same in every run."""
    command = [sys.executable, "-m", "benchmarks.models", name, "--side"]
    turns = [[pickle.loads(subprocess.check_output([*command, side])) for side in SIDES] for _ in range(runs)]
    theirs, ours = ([side[0][0], *np.median([run[1:] for run in side], axis=0)] for side in zip(*turns))
    both = moocore.filter_dominated(np.concatenate([theirs[0], ours[0]]))
    volume = lambda f: moocore.hypervolume((f - both.min(axis=0)) / np.ptp(both, axis=0), ref=1.1)
    pairs = [value for pair in zip(ours[1:], theirs[1:]) for value in pair]
    return [name, *pairs, f"{volume(ours[0]) / volume(theirs[0]):.4f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MODELS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--side", choices=SIDES, help=argparse.SUPPRESS)
    choice = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if choice.side:
        run, results = SIDES[choice.side](MODELS[choice.names[0]]()), []
        times = [seconds(lambda: results.append(run())) for _ in range(2)]
        sys.stdout.buffer.write(pickle.dumps((*results[0], *times)))
        return
    print_machine()
    header = ["evaluations", "the sweep's", "first call, s", "the sweep's", "second call, s", "the sweep's"]
    rows = [_compare(name, choice.runs) for name in choice.names]
    print(table(["model", *header, "hypervolume / the sweep's"], rows))


if __name__ == "__main__":
    main()
