"""Long-only portfolios of 30, 300 and 1000 assets, beside SciPy's SLSQP on weighted sums."""

import argparse
from typing import Any

import jax
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize

import jaxvcg
from benchmarks.common import print_machine, race, seconds, table, warm_seconds

STARTS = 64


def market(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Mean returns and a covariance, from five common factors and each asset's own noise."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0.01, 0.02, (n, 5))
    return rng.uniform(0, 0.01, n), loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.04, n) ** 2)


def risk_and_loss(w: Any, mean: Any, covariance: Any) -> tuple[Any, Any]:
    return w @ covariance @ w, -mean @ w


def _optimality_gap(w: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> float:
    """A bound, by convexity, on the share of the variance that another portfolio with this return saves."""
    gradient = 2 * covariance @ w / (w @ covariance @ w)
    best = linprog(gradient, -100 * mean[None], [-100 * min(mean @ w, mean.max())], np.ones((1, len(w))), [1])
    return float(gradient @ w - best.fun)


def _batch(n: int) -> tuple[np.ndarray, dict[str, Any]]:
    budget = LinearConstraint(np.ones(n), 1, 1)
    keywords = dict(args=market(n), bounds=(0, 1), constraints=budget, progress=False)
    return np.random.default_rng(1).dirichlet(np.ones(n), STARTS), keywords


def _compare(n: int) -> list[Any]:
    starts, keywords = _batch(n)
    (mean, covariance), budget = keywords["args"], keywords["constraints"]
    ours = lambda: jaxvcg.solve_batch(risk_and_loss, starts, **keywords)
    solution = ours()
    our_time = warm_seconds(ours) / STARTS
    our_gap = np.median([_optimality_gap(w, mean, covariance) for w in np.asarray(solution.x[:16])])

    # The same trade-offs, with exact gradients and the objective brought near 1, as SLSQP needs.
    results = []

    def slsqp(start: np.ndarray, weights: np.ndarray) -> None:
        a, b = weights / (weights @ np.abs(risk_and_loss(start, mean, covariance)))
        value = lambda w: (a * w @ covariance @ w - b * mean @ w, 2 * a * covariance @ w - b * mean)
        settings = dict(method="SLSQP", bounds=Bounds(0, 1), constraints=budget, options={"maxiter": 1000})
        results.append(minimize(value, start, jac=True, tol=1e-9, **settings))

    count = 2 if n >= 1000 else 8
    their_time = seconds(lambda: list(map(slsqp, starts[:count], np.asarray(solution.weights)))) / count
    their_gap = np.median([_optimality_gap(result.x, mean, covariance) for result in results])
    converged = f"{int(solution.converged.sum())}/{STARTS}"
    our_side = [converged, np.median(solution.n_eval), our_time * 1e3, our_gap]
    their_side = [np.median([result.nfev for result in results]), their_time * 1e3, their_gap]
    return [n, *our_side, *their_side, their_time / our_time]


def _side_by_side(n: int) -> list[Any]:
    """The batch under `vmap`, as the library lays it out on a CPU, and as one wide program like a GPU's."""
    starts, keywords = _batch(n)
    vmap = jaxvcg.Options(batching="vmap")
    solve = lambda starts, options=None: (
        jaxvcg.solve_batch(risk_and_loss, starts, options=options, **keywords).x
    )
    wide = jax.jit(lambda starts: solve(starts, vmap))
    runs = {
        "serial": lambda: solve(starts),
        "vmap": lambda: solve(starts, vmap),
        "wide": lambda: wide(starts),
    }
    first = [seconds(run) for run in runs.values()]
    times = race(runs)
    return [n, first[0], times["serial"], times["vmap"] / times["serial"], times["wide"] / times["serial"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, nargs="+", default=[30, 300, 1000])
    sizes = parser.parse_args().assets
    jax.config.update("jax_enable_x64", True)
    print_machine()
    print(
        table(
            ["assets", "first call, s", "serial, s", "vmap / serial", "one wide vmap / serial"],
            [_side_by_side(300)],
        )
    )
    header = [
        "assets",
        "converged",
        "evaluations",
        "ms per point",
        "gap",
        "SLSQP evaluations",
        "SLSQP ms",
        "SLSQP gap",
        "speed-up",
    ]
    print(table(header, map(_compare, sizes)))


if __name__ == "__main__":
    main()
