"""Each criterion's curvature along the last step, and the scale that its gradient is divided by."""

import jax.numpy as jnp
from jax import Array

from .arrays import epsilon, positive_or, tiny
from .state import Setting, State

_FIRST_REACH = 0.25  # the first trial moves x by about this share of its length
_LONGEST_REACH = 10  # a linear objective has no curvature: let its row be this many lengths of x
_HELD_SHARE = 1e-4  # a steep slope into a bound says little about the other variables


def curvature_after(state: State, step: Array, peaks: Array, inner_peaks: Array, length: Array) -> Array:
    """|s·y| / s·s for the step just taken (Barzilai and Borwein), kept where scaled rows are safe to square.

    `peaks` are the new gradients' infinity norms, `inner_peaks` leave out the variables on a bound, and
    `length` is that of x.
    """
    bend = jnp.abs(state.search.sample.slopes - state.line.slopes) / (step * state.line.length**2)
    measured, slope = jnp.where(step > 0, (state.scale * bend)[: len(peaks)], state.curvature), peaks / length
    measured = jnp.where(jnp.isnan(measured), slope / _FIRST_REACH, measured)
    kept = jnp.clip(
        measured,
        jnp.maximum(inner_peaks, _HELD_SHARE * peaks) / length / _LONGEST_REACH,
        slope / (0.1 * epsilon(peaks)),
    )
    return jnp.where(peaks > 0, jnp.clip(kept, tiny(peaks), 1 / tiny(peaks)), positive_or(measured))


def criteria_scale(state: State, peaks: Array, first: Array, setting: Setting) -> Array:
    """`state` has the new point, curvature and metric, and the last scale and multipliers."""
    k, scale = setting.k, state.curvature
    before = state.scale[:k]
    if setting.offset is not None:  # criteria that are compared share one scale
        values = state.point.values[:k]
        scale = jnp.full_like(scale, jnp.max(jnp.where(values == jnp.max(values), scale, 0)))
    elif setting.options.scaling == "paper":  # (4.1), fixed at the start
        return jnp.where(first, jnp.maximum(peaks, 1), before)
    elif setting.options.scaling == "none":
        return jnp.ones_like(scale)
    if state.metric is None:
        return scale
    return jnp.where(
        state.metric.lessons > 0, before, scale
    )  # what a metric has learnt holds in one scale only
