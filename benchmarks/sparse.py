"""Large sparse models: a default front beside a sweep of 100 epsilon-constraint solves, compiling included.

The nonlinear sweep is CasADi with Ipopt, each solve started from the last. It needs
`pip install '.[casadi]'`. The linear sweep is HiGHS through SciPy.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

import jaxvcg
from benchmarks.common import hypervolume_ratio, print_machine, table

Sides = tuple[Callable[[], np.ndarray], Callable[[], np.ndarray]]  # ours, and the sweep


def crane(steps: int) -> Sides:
    """Move a hanging load by 4 m and leave it still: time against effort, by the implicit midpoint rule."""

    def model(z: Any, sin: Any, cos: Any, total: Any) -> tuple[Any, Any, list[Any]]:
        states = [z[i * (steps + 1) : (i + 1) * (steps + 1)] for i in range(4)]
        push, duration = z[4 * (steps + 1) : -1], z[-1]
        _, speed, angle, spin = ((state[1:] + state[:-1]) / 2 for state in states)
        rates = speed, push, spin, -3 * sin(angle) - push * cos(angle) / 3
        defects = [state[1:] - state[:-1] - duration / steps * rate for state, rate in zip(states, rates)]
        return duration, duration * total(push**2) / steps, defects

    most = np.r_[np.repeat([np.inf, 2, 0.3, np.inf], steps + 1), np.full(steps, 2.0), 12]
    lower, upper, start = -most, most.copy(), np.r_[np.linspace(0, 4, steps + 1), np.zeros(4 * steps + 3), 8]
    ends = (np.arange(4)[:, None] * (steps + 1) + [0, steps]).ravel()
    lower[ends] = upper[ends] = start[ends]
    lower[-1] = 1

    def ours() -> np.ndarray:
        parts = lambda z: model(z, jnp.sin, jnp.cos, jnp.sum)
        motion = {"type": "eq", "fun": lambda z: parts(z)[2]}
        return jaxvcg.pareto_front(
            lambda z: parts(z)[:2], x0=start, bounds=(lower, upper), constraints=motion
        ).f

    def sweep() -> np.ndarray:
        import casadi

        z, share = casadi.SX.sym("z", len(start)), casadi.SX.sym("share")
        duration, effort, defects = model(z, casadi.sin, casadi.cos, casadi.sum1)
        posed = {
            "x": z,
            "p": share,
            "f": share * duration + (1 - share) * effort,
            "g": casadi.vertcat(*defects),
        }
        quiet, warm = {"print_level": 0, "sb": "yes"}, {"warm_start_init_point": "yes", "mu_init": 1e-6}
        first, later = (
            casadi.nlpsol("sweep", "ipopt", posed, {"ipopt": quiet | extra, "print_time": False})
            for extra in ({}, warm)
        )
        least = float(first(x0=start, p=1, lbx=lower, ubx=upper, lbg=0, ubg=0)["x"][-1])
        guess, rows = {"x0": start}, []
        for limit in np.geomspace(upper[-1], least + 1e-6, 100):
            end = (later if rows else first)(
                **guess, p=0, lbx=lower, ubx=np.r_[upper[:-1], limit], lbg=0, ubg=0
            )
            guess = {"x0": end["x"], "lam_x0": end["lam_x"], "lam_g0": end["lam_g"]}
            rows.append((float(end["x"][-1]), float(end["f"])))
        return np.array(rows)

    return ours, sweep


def _linear_sweep(prices: np.ndarray, rows: Any, most: np.ndarray, bounds: Any) -> np.ndarray:
    cheapest, cleanest = (prices @ linprog(price, rows, most, bounds=bounds).x for price in prices)
    capped, caps = sparse.vstack([rows, prices[:1]]), np.geomspace(cheapest[0] + 1e-6, cleanest[0], 100)
    return np.array([prices @ linprog(prices[1], capped, np.r_[most, cap], bounds=bounds).x for cap in caps])


def freight(depots: int) -> Sides:
    """Ship from each depot to each of twice as many towns: money against emissions."""
    rng, towns = np.random.default_rng(0), 2 * depots
    prices, need = rng.uniform(1, 10, (2, depots * towns)), rng.uniform(1, 5, towns)
    sent = sparse.kron(sparse.eye_array(depots), np.ones((1, towns)))
    rows = sparse.vstack([sent, -sparse.kron(np.ones((1, depots)), sparse.eye_array(towns))])
    most = np.r_[np.full(depots, 1.2 * need.sum() / depots), -need]

    def ours() -> np.ndarray:
        posed = dict(bounds=(np.zeros(depots * towns), None), constraints=LinearConstraint(rows, ub=most))
        return jaxvcg.pareto_front(lambda x: prices @ x, **posed).f

    return ours, lambda: _linear_sweep(prices, rows, most, (0, None))


def dispatch(units: int, hours: int) -> Sides:
    """Money against emissions, as people write it: an array for each unit, summed in a Python loop."""
    rng = np.random.default_rng(0)
    rates, most = rng.uniform(1, 10, (2, units)), rng.uniform(20, 100, units)
    demand, names = most.sum() * rng.uniform(0.3, 0.7, hours), [f"unit {i}" for i in range(units)]

    def model(x: dict[str, Any]) -> dict[str, Any]:
        money, smoke = (sum(rate * jnp.sum(x[name]) for rate, name in zip(row, names)) for row in rates)
        return {"money": money, "smoke": smoke, "spare": sum(x.values()) - demand}

    def ours() -> np.ndarray:
        bounds = {name: (0, np.full(hours, high)) for name, high in zip(names, most)}
        limits = {"spare": (0, None)}
        return jaxvcg.pareto_front(model, bounds=bounds, objectives=["money", "smoke"], limits=limits).f

    rows = -sparse.kron(np.ones((1, units)), sparse.eye_array(hours))
    bounds = [(0, high) for high in most.repeat(hours)]
    return ours, lambda: _linear_sweep(rates.repeat(hours, axis=1), rows, -demand, bounds)


def timed(side: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    began = time.perf_counter()
    return side(), time.perf_counter() - began


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    jax.config.update("jax_enable_x64", True)
    print_machine()
    rows = []
    for name, sides in {
        "Crane, 305 variables": crane(60),
        "Crane, 3005 variables": crane(600),
        "Freight, 800 variables": freight(20),
        "Freight, 7200 variables": freight(60),
        "Dispatch, a dict of 50 arrays": dispatch(50, 48),
    }.items():
        (ours, our_time), (theirs, their_time), (_, again) = map(timed, [*sides, sides[0]])
        rows.append([name, our_time, again, their_time, f"{hypervolume_ratio(ours, theirs):.4f}"])
    print(table(["", "First call, s", "Second call, s", "The sweep, s", "Hypervolume / the sweep's"], rows))


if __name__ == "__main__":
    main()
