"""Standard problems with bounds and constraints, and their fronts where a formula gives them."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._problem import Problem, define

Values = tuple[Array, ...]

_DENSE = 50_000  # samples of a curve, before its dominated parts are dropped
_ROOT2 = math.sqrt(2)


def _curve_front(curve: Callable[[np.ndarray], Any]) -> Callable[[int], np.ndarray]:
    """The non-dominated part of a curve over [0, 1], sampled evenly. NaN marks infeasible points."""

    def front(count: int = 1000) -> np.ndarray:
        import moocore

        points = np.column_stack(curve(np.linspace(0, 1, _DENSE + 1)))
        points = moocore.filter_dominated(points[np.all(np.isfinite(points), axis=1)])
        points = points[np.argsort(points[:, 0])]
        hops = np.linalg.norm(np.diff(points, axis=0) / np.ptp(points, axis=0), axis=1)
        along = np.r_[0, np.cumsum(np.where(hops < 0.01, hops, 0))]  # a long hop is a gap, not front
        return points[np.minimum(np.searchsorted(along, np.linspace(0, along[-1], count)), len(points) - 1)]

    return front


def _zdt(name: str, shape: Callable[[Any, Any, Any], Any]) -> Problem:
    def objectives(x: Array) -> Values:
        g = 1 + 9 * jnp.mean(x[1:])
        return x[0], g * shape(jnp, x[0] / g, x[0])

    front = _curve_front(lambda t: (t**2, shape(np, t**2, t**2)))
    return define(name, objectives, 2, 30, 0, 1, bounded=True, front=front)


def _dtlz2(x: Array) -> Values:
    a, b, radius = jnp.pi * x[0] / 2, jnp.pi * x[1] / 2, 1 + jnp.sum((x[2:] - 0.5) ** 2)
    return radius * jnp.cos(a) * jnp.cos(b), radius * jnp.cos(a) * jnp.sin(b), radius * jnp.sin(a)


def _octant(count: int = 1000) -> np.ndarray:
    """A Fibonacci lattice: even by area on the sphere."""
    height = (np.arange(count) + 0.5) / count
    angle = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1 * np.pi / 2
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def _re21(x: Array) -> Values:
    volume = 200 * (2 * x[0] + _ROOT2 * x[1] + jnp.sqrt(x[2]) + x[3])
    return volume, 0.01 * (2 / x[0] + 2 * _ROOT2 / x[1] - 2 * _ROOT2 / x[2] + 2 / x[3])


def _re21_curve(t: np.ndarray) -> Any:
    """Both objectives want x₃ least; the rest is separable and convex, so each weight gives a clipped ray."""
    s = 1 + 3.25 * t
    x1, x2, x4 = np.clip(s / _ROOT2, 1, 3), np.clip(s, _ROOT2, 3), np.clip(s, 1, 3)
    return 200 * (2 * x1 + _ROOT2 * x2 + _ROOT2**0.5 + x4), 0.01 * (2 / x1 + 2 * _ROOT2 / x2 - 2 + 2 / x4)


def _bnh(x: Any) -> Values:
    return 4 * x[0] ** 2 + 4 * x[1] ** 2, (x[0] - 5) ** 2 + (x[1] - 5) ** 2


def _bnh_slack(x: Array) -> Values:
    return 25 - (x[0] - 5) ** 2 - x[1] ** 2, (x[0] - 8) ** 2 + (x[1] + 3) ** 2 - 7.7


def _srn(x: Any) -> Values:
    return 2 + (x[0] - 2) ** 2 + (x[1] - 1) ** 2, 9 * x[0] - (x[1] - 1) ** 2


def _srn_slack(x: Array) -> Values:
    return 225 - x[0] ** 2 - x[1] ** 2, 3 * x[1] - x[0] - 10


def _srn_curve(t: np.ndarray) -> Any:
    """Along the line constraint, then up x₁ = −2.5, then along the circle."""
    x1 = np.interp(t, [0, 0.1, 0.9, 1], [1.1, -2.5, -2.5, -6])
    rising = np.interp(t, [0.1, 0.9], [2.5, math.sqrt(225 - 2.5**2)])
    return _srn([x1, np.select([t < 0.1, t > 0.9], [(x1 + 10) / 3, np.sqrt(225 - x1**2)], rising)])


def _tnk_slack(x: Array) -> Values:
    wave = 1 + 0.1 * jnp.cos(16 * jnp.arctan2(x[0], x[1]))
    return jnp.sum(x**2) - wave, 0.5 - jnp.sum((x - 0.5) ** 2)


def _tnk_curve(t: np.ndarray) -> Any:
    angle = t * np.pi / 2
    x = np.sqrt(1 + 0.1 * np.cos(16 * angle)) * np.array([np.sin(angle), np.cos(angle)])
    return tuple(np.where(np.sum((x - 0.5) ** 2, axis=0) <= 0.5, x, np.nan))


def _constrained(slack: Callable[[Array], Values], curve: Callable[[np.ndarray], Any]) -> dict[str, Any]:
    constraint = {"type": "ineq", "fun": jax.jit(lambda x: jnp.stack(slack(x)))}
    return dict(bounded=True, constraints=(constraint,), front=_curve_front(curve))


PROBLEMS = [
    _zdt("ZDT1", lambda numpy, q, x1: 1 - numpy.sqrt(q)),
    _zdt("ZDT2", lambda numpy, q, x1: 1 - q**2),
    _zdt("ZDT3", lambda numpy, q, x1: 1 - numpy.sqrt(q) - q * numpy.sin(10 * math.pi * x1)),
    define("DTLZ2", _dtlz2, 3, 12, 0, 1, bounded=True, front=_octant),
    define("RE21", _re21, 2, 4, [1, _ROOT2, _ROOT2, 1], 3, bounded=True, front=_curve_front(_re21_curve)),
    define(
        "BNH",
        _bnh,
        2,
        2,
        0,
        [5, 3],
        **_constrained(_bnh_slack, lambda t: _bnh([5 * t, np.minimum(5 * t, 3)])),
    ),
    define("SRN", _srn, 2, 2, -20, 20, **_constrained(_srn_slack, _srn_curve)),
    define("TNK", lambda x: (x[0], x[1]), 2, 2, 1e-9, math.pi, **_constrained(_tnk_slack, _tnk_curve)),
]
