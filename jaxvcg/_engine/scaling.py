"""Each objective's curvature along the last step, and the scale that its gradient is divided by."""

import jax.numpy as jnp
from jax import Array

from .arrays import epsilon, tiny
from .interpolation import Sample
from .options import Options
from .state import State

_FIRST_REACH = 0.25  # the first trial moves x by about this share of its length
_LONGEST_REACH = 10  # a linear objective has no curvature: let its row be this many lengths of x
_HELD_SHARE = 1e-4  # a steep slope into a bound says little about the other variables


def curvature_after(state: State, sample: Sample, peaks: Array, inner_peaks: Array, length: Array) -> Array:
    """|s·y| / s·s for the step just taken (Barzilai and Borwein), kept where scaled rows are safe to square.

    `peaks` are the new gradients' infinity norms, `inner_peaks` leave out the variables on a bound, and
    `length` is that of x.
    """
    secant = state.scale * (jnp.abs(sample.slopes - state.line.slopes) / (sample.step * state.line.length**2))
    measured, slope = jnp.where(sample.step > 0, secant, state.end.curvature), peaks / length
    measured = jnp.where(jnp.isnan(measured), slope / _FIRST_REACH, measured)
    kept = jnp.clip(
        measured,
        jnp.maximum(inner_peaks, _HELD_SHARE * peaks) / length / _LONGEST_REACH,
        slope / (0.1 * epsilon(peaks)),
    )
    return jnp.where(
        peaks > 0, jnp.clip(kept, tiny(peaks), 1 / tiny(peaks)), jnp.where(measured > 0, measured, 1)
    )


def objective_scale(curvature: Array, peaks: Array, previous: Array, first: Array, options: Options) -> Array:
    if options.scaling == "curvature":
        return curvature
    if options.scaling == "paper":  # (4.1), fixed at the start
        return jnp.where(first, jnp.maximum(peaks, 1), previous)
    return jnp.ones_like(curvature)
