"""What goes into the loop, what it carries, and what comes out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .arrays import epsilon, largest
from .line_search import SETTLE, Line, Probe, Walls
from .options import Options
from .rules import Rule
from .status import RUNNING, Status


class Start(NamedTuple):
    x: Array
    size: Array  # stands in for |x| where x is near 0
    curvature: Array  # one per value that the engine minimises; NaN where unknown


class Goal(NamedTuple):
    tol: Array
    max_iter: Array
    enough: Array | None = None  # an outer loop may settle for a weighted gradient this short


class End(NamedTuple):
    x: Array
    f: Array
    f_start: Array
    weights: Array  # on the unscaled values, summing to 1
    residual: Array
    gradient: Array  # the length of the gradient under those weights
    exact: Array  # converged by the stopping rule, not by `Goal.enough`
    status: Array
    n_iter: Array
    n_eval: Array
    size: Array
    curvature: Array


class Step(NamedTuple):
    """One row of a history: the point reached, and how. Row 0 is the start."""

    row: Array
    x: Array
    f: Array
    direction: Array
    step: Array
    beta: Array


# Folds each Step into a log.
Observe = Callable[[Any, Step], Any]


class Setting(NamedTuple):
    """What stays the same through one run."""

    rule: Rule
    options: Options
    goal: Goal
    walls: Walls | None
    horizon: Array  # x has run away once it is this far out


class Trouble(NamedTuple):
    idle_steps: Array  # in a row, each too short to matter or from a search that failed
    dead_ends: Array  # searches in a row that found no step, even after a restart


class State(NamedTuple):
    end: End  # the answer, if the loop were to stop now
    values: Array
    first_values: Array
    rows: Array  # the Jacobian, scaled
    scale: Array
    steepest_slope: Array
    steepest_norm: Array
    beta: Array
    line: Line
    retreated: Array  # from the walls of the box
    trouble: Trouble


def start_at(x: Array, rows: int) -> Start:
    """A cold start. Variables that all start far below 1 are taken to be in small units."""
    extent = largest(x)
    size = jnp.where(extent > 0, jnp.clip(extent, 8 * epsilon(x), 1), 1)
    return Start(x, size, jnp.full(rows, jnp.nan, x.dtype))


def unstarted(start: Start, m: int) -> End:
    """The answer before any evaluation."""
    x, count = start.x, jnp.int32(0)
    unknown = jnp.full((), jnp.inf, x.dtype)
    even = jnp.full_like(start.curvature, 1 / len(start.curvature))
    f, status = jnp.full(m, jnp.nan, x.dtype), jnp.int32(Status.MAX_ITER)
    return End(x, f, f, even, unknown, unknown, jnp.array(False), status, count, count, *start[1:])


def initial_state(start: Start, m: int, active: Array | bool) -> State:
    """A state whose first line search does nothing but evaluate the start."""
    end = unstarted(start, m)
    zero, zeros = jnp.zeros_like(start.size), jnp.zeros_like(end.weights)
    probe = Probe(zero, zero, end.weights, zero)
    return State(
        end=end._replace(status=jnp.where(active, RUNNING, end.status)),
        values=zeros,
        first_values=zeros + jnp.inf,
        rows=jnp.zeros((len(zeros), len(end.x)), zero.dtype),
        scale=zeros + 1,
        steepest_slope=zero,
        steepest_norm=zero,
        beta=zero,
        line=Line(
            jnp.zeros_like(end.x), zero, zeros, zeros, zero, zero, zero, zero, probe, jnp.int32(SETTLE)
        ),
        retreated=jnp.array(False),
        trouble=Trouble(end.n_iter, end.n_iter),
    )
