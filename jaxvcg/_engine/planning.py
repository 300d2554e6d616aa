"""From a direction to a line: the first trial, and the scales at which steps stop mattering."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .arrays import Box, dot, epsilon, largest
from .line_search import LAST_PROBE, PROBE, TRY, Line, Probe
from .options import Options
from .precision import precision

_RESOLUTION_PER_TOL = 1e-5  # a step can be this much shorter than the distance left, if F is ill-conditioned
_STRIDE_GROWTH = 10  # a first trial is at most this many times as long as the last step
_MOST_IDLE_STEPS = 8  # in a row, each too short to matter


class Surroundings(NamedTuple):
    """What is known near the current point. Per-objective entries are scaled."""

    x: Array
    size: Array  # stands in for |x| where x is near 0
    length: Array  # size + ‖x‖∞
    values: Array
    peaks: Array  # the gradients' infinity norms
    curvature: Array
    stride: Array  # the length of the last step
    idle_steps: Array


def plan_line(
    direction: Array,
    slopes: Array,
    weights: Array,
    steepest_norm: Array,
    here: Surroundings,
    room: Box | None,
    horizon: Array,
    tol: Array,
    options: Options,
) -> Line:
    eps, limits = epsilon(direction), precision(direction.dtype)
    square = dot(direction, direction)
    distance, widest = jnp.sqrt(square), largest(direction)

    longest = 2 * horizon / widest
    if room is not None:
        wall = jnp.where(direction > 0, room.upper, room.lower)
        longest = jnp.minimum(longest, jnp.min(jnp.where(direction != 0, wall / direction, jnp.inf)))
    predicted = jnp.min(-slopes / here.curvature) / square
    first = jnp.minimum(jnp.minimum(predicted, _STRIDE_GROWTH * here.stride / distance), longest)

    relative = jnp.maximum(_RESOLUTION_PER_TOL * tol, eps) if options.stop == "relative" else eps
    shortest = 1 / largest(direction / (relative * here.size + eps * jnp.abs(here.x)))
    # Near x = 0 rounding in F's own constants, which are unknown, sets the least useful distance.
    last_distance = limits.last_probe * here.length + 100 * limits.steepening * eps
    probe = Probe(
        step=10 * limits.steepening * shortest,
        last_step=last_distance / widest,
        slope=limits.steepening * jnp.maximum(jnp.abs(dot(weights, slopes)), steepest_norm * distance),
    )
    purpose = jnp.int32(TRY)
    if options.stop == "relative":
        lost = ~(jnp.max(slopes) < 0) | (here.idle_steps >= _MOST_IDLE_STEPS)
        purpose = jnp.where(lost, LAST_PROBE, jnp.where(first <= shortest, PROBE, purpose))

    # F's rounding follows the size of its terms, which a value near 0 does not show.
    terms = (here.peaks + here.curvature * here.length) * here.length
    noise = limits.flat * jnp.abs(here.values) + 16 * eps * terms
    return Line(direction, slopes, noise, first, shortest, longest, probe, purpose)
