"""When a start has ended, and with which status."""

import jax.numpy as jnp
from jax import Array

from .arrays import Point, combine, dot, epsilon, largest
from .direction import Steepest
from .line_search import LAST_PROBE, Search
from .options import Options
from .precision import precision
from .state import End, Setting, State, Trouble
from .status import Status, first_verdict

MOST_IDLE_STEPS = 8
_PER_VARIABLE_SLACK = 100  # over tol
_PATIENCE = 100  # steps spent on a gradient that may be only rounding


def residual(steepest: Steepest, steepest_slope: Array, options: Options) -> Array:
    if options.stop == "paper":
        return -(steepest_slope + steepest.norm**2 / 2)  # −v, equation (2.7)
    # The length of a convex combination of the unit gradients.
    return jnp.where(steepest.magnitude == 0, 0, steepest.imbalance / steepest.magnitude)


def uncancelled(gradient: Array, magnitude: Array, tol: Array) -> Array:
    """The variables in which a weighted gradient is not small against its own terms."""
    return jnp.abs(gradient) > _PER_VARIABLE_SLACK * tol * magnitude


def is_doubtful(state: State, setting: Setting) -> Array:
    """Whether the verdict could depend on the variables' units."""
    weights = state.line.probe.weights
    gradient = combine(weights, state.rows)
    doubts = uncancelled(gradient, combine(weights, jnp.abs(state.rows)), setting.goal.tol)
    if setting.walls is not None:
        doubts &= ~setting.walls.box(state.retreated).holds(state.end.x, -gradient)
    return jnp.any(doubts)


def abyss(state: State) -> Array:
    """A value below this has run away."""
    return -jnp.maximum(precision(state.values.dtype).abyss, 1e6 * jnp.abs(state.first_values))


def trouble_after(state: State, search: Search) -> Trouble:
    line, step = state.line, search.sample.step
    idle = ((step <= line.shortest_step) & (step < line.longest_step)) | search.failed
    restarted = (state.beta == 0) | (line.purpose == LAST_PROBE)
    dead_end = (state.end.n_eval > 0) & (step == 0) & restarted
    return Trouble(
        idle_steps=jnp.where(idle & (step > 0), state.trouble.idle_steps + 1, 0),
        dead_ends=jnp.where(dead_end, state.trouble.dead_ends + 1, 0),
    )


def objectives_to_probe(rows: int, options: Options) -> int:
    """At a dead end each objective is probed alone: one may be at its own minimum, to rounding."""
    return rows if rows > 1 and options.stop == "relative" else 0


def judged(
    end: End, state: State, search: Search, point: Point, peaks: Array, trouble: Trouble, setting: Setting
) -> End:
    """`end`, with its status."""
    stuck = trouble.dead_ends > 0
    if setting.options.stop == "relative" and setting.walls is not None:
        # What is left of the gradient may be rounding from the part that bounds hold, as in cos(π/2).
        leftover = end.gradient / dot(end.weights, peaks)
        explained = (stuck | (end.n_iter >= _PATIENCE)) & (leftover <= 16 * epsilon(leftover))
        end = end._replace(exact=end.exact | explained, residual=jnp.where(explained, leftover, end.residual))
    goal, extent = setting.goal, largest(point.x)
    status = first_verdict(
        (jnp.isnan(search.sample.rises[0]) | ~jnp.isfinite(extent), Status.NONFINITE),
        ((extent > setting.horizon) | jnp.any(point.values < abyss(state)), Status.UNBOUNDED),
        (end.exact if goal.enough is None else end.exact | (end.gradient <= goal.enough), Status.CONVERGED),
        (stuck & jnp.isnan(search.long.rises[0]), Status.NONFINITE),
        (trouble.dead_ends > objectives_to_probe(len(peaks), setting.options), Status.STALLED),
        (end.n_iter >= goal.max_iter, Status.MAX_ITER),
    )
    return end._replace(status=status)


def certified(state: State, search: Search, extent: Array) -> End:
    """A probe has shown that the current point is stationary. The residual is the distance left."""
    end, probe = state.end, state.line.probe
    steepening = (
        precision(end.x.dtype).steepening * jnp.abs(dot(probe.weights, search.sample.slopes)) / probe.slope
    )
    distance = search.sample.step * state.line.length / len(end.x) ** 0.5 / steepening
    weights = probe.weights / state.scale
    return end._replace(
        weights=weights / jnp.sum(weights),
        residual=jnp.fmin(end.residual, distance / (end.size + extent)),
        exact=jnp.array(True),
        status=jnp.int32(Status.CONVERGED),
        n_eval=end.n_eval + search.n_eval,
    )
