"""Units for the variables, taken from the box.

A range such as [0, 1e6] usually says how large a variable is, but sometimes only stands in for "no
bound". Descent in the wrong units can look converged. So where the two readings differ, a start is solved
under each in turn, and one that was right the first time costs one more evaluation.
"""

import jax.numpy as jnp
from jax import Array, lax

from .._engine.arrays import Box

READINGS = 3  # by the start, by the box, by the end

_LOOSE = 1e3  # a range this many times its variable's size may be a stand-in
_ALIKE = 32  # units whose ratios differ by less than this give the same answer


def _power_of_two(value: Array) -> Array:
    """Scaling by a power of two is exact, so F is never evaluated a rounding error outside the box."""
    integer = jnp.int64 if value.dtype == jnp.float64 else jnp.int32
    exponent = lax.bitcast_convert_type(value * 2**0.5, integer) & -(1 << jnp.finfo(value.dtype).nmant)
    return lax.bitcast_convert_type(exponent, value.dtype)


def variable_units(box: Box, x: Array, trust_box: Array | bool) -> Array:
    width = box.upper - box.lower
    size = jnp.maximum(jnp.abs(x), 1)
    vast = jnp.finfo(x.dtype).eps ** -1.0  # past this, a bound is a way to write infinity
    ranged = width <= jnp.where(trust_box, vast, _LOOSE) * size
    common = jnp.max(jnp.where(ranged, 1, size))
    return _power_of_two(jnp.where(width > 0, jnp.where(ranged, width, common), size))


def differ(units: Array, other: Array, box: Box) -> Array:
    ratio, movable = units / other, box.lower < box.upper
    return jnp.max(jnp.where(movable, ratio, 0)) > _ALIKE * jnp.min(jnp.where(movable, ratio, jnp.inf))
