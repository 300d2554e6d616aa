"""Take up the point that a search ended on: learn from the step, and scale the rows anew."""

import jax.numpy as jnp
from jax import Array

from .arrays import choose, combine, epsilon, largest, positive_or, when
from .lines import Arrival
from .metric import Dense, Metric, learn
from .precision import precision
from .recovery import from_restoration
from .scaling import criteria_scale, curvature_after
from .state import MOVED, RESTORE, Origin, Point, Setting, State
from .units import softness, units_of_start

_CLEAR_STEP = 10  # eps of x; over a shorter step the change of gradient is mostly rounding


def start_size(x: Array) -> Array:
    """Variables that all start far below 1 are taken to be in small units."""
    extent = largest(x)
    return jnp.where(extent > 0, jnp.clip(extent, 8 * epsilon(x), 1), 1)


def _offsets(point: Point, setting: Setting) -> Array | int:
    """What a preference took from the values."""
    return 0 if setting.offset is None else jnp.pad(setting.offset, (0, len(point.values) - setting.k))


def _begin(state: State, point: Point, setting: Setting) -> State:
    """What the first evaluation shows. Its units are rough, and only dense BFGS makes up for that."""
    if setting.has_merit and state.metric is not None and isinstance(state.metric.memory, Dense):
        units = units_of_start(state.units, point.x, point.values + _offsets(point, setting), point.rows)
        state = choose(
            state.metric.lessons > 0, state, state._replace(units=units, size=start_size(point.x / units))
        )
    if setting.options.stop == "relative":
        floor = state.size * state.units * softness(point.rows * state.units)
        state = state._replace(floor=jnp.minimum(floor, 1))
    if state.merit is not None:
        state = state._replace(merit=state.merit._replace(recent=state.merit.recent + point.values))
    return state._replace(origin=Origin(point.f, point.values[: setting.k], state.origin.horizon))


def _learn(state: State, point: Point, step: Array, setting: Setting) -> State:
    if state.metric is None:
        return state
    before, z = state.point, state.multipliers
    teaches = (step > 0) & (setting.has_merit or state.trouble.probes > 0)

    def update(metric: Metric) -> Metric:
        weights = z / state.scale
        if state.restoration is not None:
            weights = jnp.where(
                (state.restoration.mode == RESTORE) & (jnp.arange(len(z)) < setting.k), 0, weights
            )
        s, y = (point.x - before.x) / state.units, combine(weights, point.rows - before.rows) * state.units
        return learn(metric, s, y, (step * state.line.steepest_norm) ** 2)

    teaches &= jnp.any(jnp.abs(point.x - before.x) > _CLEAR_STEP * epsilon(z) * jnp.abs(point.x))
    teaches &= state.line.steepest_norm > 0
    return state._replace(metric=when(teaches, update, state.metric))


def _count_trouble(state: State, step: Array) -> State:
    line, trouble = state.line, state.trouble
    idle = ((step <= line.shortest_step) & (step < line.longest_step)) | state.search.failed
    if state.merit is not None:
        blind = step * state.merit.gain <= jnp.max(line.noise)
        idle |= blind & ~(state.residual < state.merit.best) & (step < line.local_step)
        best = jnp.where(blind, jnp.minimum(state.merit.best, state.residual), state.residual)
        state = state._replace(merit=state.merit._replace(best=best))
    far = step * precision(step.dtype).steepening > line.local_step  # further than a probe can certify
    return state._replace(
        trouble=trouble._replace(
            idle_steps=jnp.where(idle & (step > 0), trouble.idle_steps + 1, 0),
            dead_ends=jnp.where(far, 0, trouble.dead_ends),
            walled=jnp.isnan(state.search.long.rises[0]) | (trouble.walled & (step == 0)),
        )
    )


def _rounding_in(values: Array, first_values: Array, peaks: Array, curvature: Array, length: Array) -> Array:
    """How far the criteria may be off."""
    eps = 16 * epsilon(values)
    seen = precision(values.dtype).flat * jnp.abs(values) + eps * peaks * length
    # A value near 0 hides the size of the terms that cancelled in it, and the curvature shows that. At a
    # kink the curvature is spurious, so this part never lets F climb back above its start.
    return seen + jnp.clip(first_values - values, 0, eps * curvature * length**2)


def arrive(state: State, trial: Point, setting: Setting) -> tuple[Arrival, State]:
    before = state
    k, first, moved = setting.k, state.n_eval == 1, state.search.purpose == MOVED
    point, step = choose(moved, trial, state.point), jnp.where(moved, state.search.step, 0)
    state = when(first, lambda state: _begin(state, point, setting), state)
    state = _count_trouble(_learn(state, point, step, setting), step)
    if state.restoration is not None:
        straight = state.restoration.straight & (
            first | jnp.all(point.rows[k:] == state.point.rows[k:], axis=1)
        )
        state = state._replace(restoration=state.restoration._replace(straight=straight))
    if state.merit is not None:
        recent = jnp.concatenate([point.values[None], state.merit.recent[:-1]])
        state = state._replace(merit=state.merit._replace(recent=recent))

    rows, extent = point.rows * state.units, largest(point.x / state.units)
    size, peaks = jnp.clip(extent, state.size, 1), largest(rows)
    # Large units may come from a far start or a loose box. Once x has shrunk, they say nothing of its size.
    size = jnp.where(extent > 0, jnp.minimum(size, jnp.maximum(extent, 1 / jnp.max(state.units))), size)
    inner_peaks = peaks[:k]
    if state.box is not None:
        inner_peaks = largest(
            jnp.where((state.box.lower < point.x) & (point.x < state.box.upper), rows[:k], 0)
        )
    curvature = curvature_after(state, step, peaks[:k], inner_peaks, size + extent)
    state = state._replace(point=point, size=size, curvature=curvature, n_iter=state.n_iter + (step > 0))
    if state.restoration is not None:
        state = from_restoration(state, setting)

    scale = criteria_scale(state, peaks[:k], first, setting)
    if state.restoration is not None:
        rescaled = jnp.append(scale, positive_or(peaks[k:]))
        scale = jnp.where(state.restoration.mode == RESTORE, state.scale, rescaled)
        kept = jnp.where(jnp.arange(len(scale)) < k, 1, scale / state.scale)
        state = state._replace(multipliers=state.multipliers * kept)
    values, first_values = point.values[:k], state.origin.values
    if setting.offset is not None:
        values, first_values = values + setting.offset, first_values + setting.offset
    noise = _rounding_in(values, first_values, peaks[:k], curvature, size + extent)
    return Arrival(before, step, noise / scale[:k]), state._replace(scale=scale)
