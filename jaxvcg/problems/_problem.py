"""A named test problem."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """A test problem. To make your own, give the first five fields.

    Attributes:
        name: as `get` takes it.
        objective: F, a pure JAX function of a vector of n variables.
        m: the number of objectives.
        lower: the lower corner of the box in which starts are drawn.
        upper: its upper corner.
        bounded: whether the box also bounds the variables.
        constraints: as `solve` takes them.
        front: where a formula gives the Pareto front, `front(count)` returns about that many points on it.
    """

    name: str
    objective: Callable[..., Any] = dataclasses.field(repr=False)
    m: int
    lower: np.ndarray = dataclasses.field(repr=False)
    upper: np.ndarray = dataclasses.field(repr=False)
    bounded: bool = False
    constraints: tuple[Any, ...] = dataclasses.field(default=(), repr=False)
    front: Callable[[int], np.ndarray] | None = dataclasses.field(default=None, repr=False)

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        """What to pass as `bounds=`: the box if it binds, and otherwise None."""
        return (np.asarray(self.lower), np.asarray(self.upper)) if self.bounded else None

    def starts(self, count: int, seed: int = 0) -> jax.Array:
        """Uniform random starts in the box, shape (count, n), in JAX's default precision."""
        return jax.device_put(np.random.default_rng(seed).uniform(self.lower, self.upper, (count, self.n)))


def define(
    name: str, objectives: Callable[..., Any], m: int, n: int, lower: Any, upper: Any, **extras: Any
) -> Problem:
    """A problem from a function that returns a tuple, and corners that may be scalars."""
    corner = lambda value: np.broadcast_to(np.asarray(value, float), (n,))

    def objective(x: jax.Array) -> jax.Array:
        return jnp.stack(objectives(jnp.asarray(x)))

    return Problem(name, jax.jit(objective), m, corner(lower), corner(upper), **extras)
