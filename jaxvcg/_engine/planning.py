"""From a direction to a line: the first trial, and the scales at which steps stop mattering."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .arrays import Box, dot, epsilon, largest
from .line_search import LAST_PROBE, PROBE, TRY, Line, Probe
from .precision import precision
from .state import End, Setting

_RESOLUTION_PER_TOL = 1e-5  # a step can be this much shorter than the distance left, if F is ill-conditioned
_STRIDE_GROWTH = 10  # a first trial is at most this many times as long as the last step


class Heading(NamedTuple):
    """A direction, with the weights and the length of the steepest direction that it came from."""

    direction: Array
    slopes: Array
    beta: Array
    weights: Array
    steepest_norm: Array


def rounding_in(values: Array, first_values: Array, peaks: Array, curvature: Array, length: Array) -> Array:
    """How far F may be off."""
    eps = 16 * epsilon(values)
    seen = precision(values.dtype).flat * jnp.abs(values) + eps * peaks * length
    # A value near 0 hides the size of the terms that cancelled in it, and the curvature shows that. At a
    # kink the curvature is spurious, so this part never lets F climb back above its start.
    return seen + jnp.clip(first_values - values, 0, eps * curvature * length**2)


def plan_line(
    heading: Heading,
    here: End,
    curvature: Array,
    noise: Array,
    stride: Array,
    lost: Array,
    room: Box | None,
    setting: Setting,
) -> Line:
    """`curvature` and `noise` are the scaled objectives'. If descent is `lost`, the line only probes."""
    direction, slopes = heading.direction, heading.slopes
    eps, limits = epsilon(direction), precision(direction.dtype)
    square = dot(direction, direction)
    distance = jnp.sqrt(square)

    longest = 2 * len(direction) ** 0.5 * setting.horizon / distance
    if room is not None:
        wall = jnp.where(direction > 0, room.upper, room.lower)
        longest = jnp.minimum(longest, jnp.min(jnp.where(direction != 0, wall / direction, jnp.inf)))
    predicted = jnp.min(-slopes / curvature) / square
    first = jnp.minimum(jnp.minimum(predicted, _STRIDE_GROWTH * stride / distance), longest)

    probes = setting.options.stop == "relative"
    resolution = jnp.maximum(_RESOLUTION_PER_TOL * setting.goal.tol, eps) if probes else eps
    shortest = 1 / largest(direction / (resolution * here.size + eps * jnp.abs(here.x)))
    # Near x = 0, rounding in F's own constants sets the least distance at which a probe sees anything.
    least_probe = 100 * limits.steepening * eps / distance
    local = limits.last_probe / resolution * shortest
    probe = Probe(
        step=10 * limits.steepening * shortest,
        last_step=local + least_probe,
        weights=heading.weights,
        slope=limits.steepening
        * jnp.maximum(jnp.abs(dot(heading.weights, slopes)), heading.steepest_norm * distance),
    )
    purpose = jnp.int32(TRY)
    if probes:
        purpose = jnp.where(first <= shortest, PROBE, purpose)
        purpose = jnp.where(lost | ~(jnp.max(slopes) < 0), LAST_PROBE, purpose)
    return Line(direction, distance, slopes, noise, first, shortest, local, longest, probe, purpose)
