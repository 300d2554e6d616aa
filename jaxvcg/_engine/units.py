"""The units of the variables that a box suggests."""

import jax.numpy as jnp
from jax import Array, lax

from .arrays import Box

_LOOSE = 1e3  # a range this many times its variable's size may only stand in for "no bound"


def power_of_two(value: Array) -> Array:
    """Scaling by a power of two is exact, so F is never evaluated a rounding error outside the box."""
    integer = jnp.int64 if value.dtype == jnp.float64 else jnp.int32
    exponent = lax.bitcast_convert_type(value * 2**0.5, integer) & -(1 << jnp.finfo(value.dtype).nmant)
    return lax.bitcast_convert_type(exponent, value.dtype)


def units_of_box(box: Box | None, x: Array) -> Array:
    if box is None:
        return jnp.ones_like(x)
    width, size = box.upper - box.lower, jnp.maximum(jnp.abs(x), 1)
    ranged = width <= _LOOSE * size
    common = jnp.max(jnp.where(ranged, 1, size))
    return power_of_two(jnp.where(width > 0, jnp.where(ranged, width, common), size))
