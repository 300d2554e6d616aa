"""The line search under constraints or a preference: backtracking on an ℓ1 merit, from a whole step.

A trial need only beat the worst of the last three points, since a good step along a curved constraint
often raises the merit a little (the Maratos effect).
"""

import jax.numpy as jnp
from jax import Array

from .arrays import dot, norm
from .feasibility import feasibility
from .state import MOVED, RESTORE, SETTLE, STAYED, TRY, Merit, Search, Setting, State
from .subproblem import Subproblem
from .wolfe import has_leapt

REMEMBERED = 3
_SHRINK = (0.1, 0.5)  # the next trial, as a share of the last
_MOST_TRIALS = 25
_STRAY = 0.3  # of the step: how much further from a constraint it may end
_STALE = 10  # a penalty this many times its multiplier is out of date
_MARGIN = 1.1  # a penalty must be above its multiplier for the merit's minimum to be feasible


def _violations(values: Array, setting: Setting) -> Array:
    assert setting.limits is not None
    return jnp.maximum(setting.limits.excess(values[..., setting.k :]), 0)


def _height(values: Array, state: State, penalties: Array, setting: Setting) -> Array:
    """The merit, in which the greatest criterion here counts 0.

    A criterion above the level t pays only its own penalty, as a constraint does. In the plain maximum, the
    curvature of one with a tiny weight would block every step.
    """
    k, here = setting.k, state.point.values[: setting.k]
    heights = (values[..., :k] - (here if setting.offset is None else jnp.max(here))) / state.scale[:k]
    above = jnp.maximum(heights[..., None, :] - heights[..., None], 0)
    height = jnp.min(heights + dot(above, penalties[:k]), axis=-1)
    if state.restoration is None:
        return height
    violations = _violations(values, setting)
    worst = jnp.max(violations / state.scale[k:], axis=-1)
    return jnp.where(state.restoration.mode == RESTORE, worst, height + dot(violations, penalties[k:]))


def prepared(state: State, problem: Subproblem, setting: Setting) -> tuple[Merit, Array]:
    """The merit for the new line, and its rounding."""
    merit, k, z, d = state.merit, setting.k, state.multipliers, state.line.direction / state.units
    assert merit is not None
    is_criterion = jnp.arange(len(z)) < k
    prices = jnp.abs(jnp.where(is_criterion, z, z / state.scale))
    # Powell's rule (1978), except that one wild multiplier must not shorten the steps for long.
    eased = jnp.minimum((merit.penalties + prices) / 2, _STALE * prices + merit.penalties / _STALE**2)
    penalties = jnp.maximum(_MARGIN * prices, eased)
    penalties = jnp.where(is_criterion, jnp.where(z > 0, jnp.maximum(penalties, 2 * z), 1), penalties)
    noise = dot(z[:k], state.line.noise)
    gain = _height(state.point.values, state, penalties, setting) - problem.level(d)
    if state.restoration is not None:
        restores, rounding = state.restoration.mode == RESTORE, feasibility(state, setting).noise
        # A constraint that is as good as met is only kept so, and its violation is no gain.
        kept = _violations(state.point.values, setting) - (problem.overshoot(0 * d) * state.scale)[k:]
        gain = jnp.where(restores, problem.gain(d, 0 * z), gain - dot(penalties[k:], kept))
        noise = jnp.where(restores, dot(prices[k:], rounding), noise + dot(penalties[k:], rounding))
    ceiling = jnp.max(_height(merit.recent, state, penalties, setting))
    return merit._replace(penalties=penalties, ceiling=ceiling, gain=gain), jnp.full(k, noise)


def _strayed(state: State, values: Array, setting: Setting) -> Array:
    """Whether a violation has grown so much that the linearised constraint meant little.

    The merit cannot see this in a constraint with no multiplier yet, or where the objective outruns it.
    """
    slopes = norm(state.point.rows[setting.k :] * state.units)
    growth = _violations(values, setting) - _violations(state.point.values, setting)
    assert state.restoration is not None
    # Restoring may mean to give up one constraint for another, at that constraint's full slope.
    share = jnp.where(state.restoration.mode == RESTORE, 1, _STRAY).astype(slopes.dtype)
    bound = share * slopes * state.search.step * state.line.length + feasibility(state, setting).near
    return jnp.any(growth > bound)


def judge(state: State, values: Array, setting: Setting) -> Search:
    """What the trial with these values means. `state.search.sample` holds its slopes."""
    merit, search, line, step = state.merit, state.search, state.line, state.search.step
    assert merit is not None
    height, noise = _height(values, state, merit.penalties, setting), line.noise[0]
    rise = height - _height(state.point.values, state, merit.penalties, setting)
    decreased = height <= merit.ceiling - setting.options.rho * step * merit.gain
    # Where rounding hides the values' fall, the Lagrangian's slope tells whether the step went too far.
    slopes = dot(state.multipliers, line.slopes), dot(state.multipliers, search.sample.slopes)
    by_slopes = (slopes[1] <= jnp.abs(slopes[0])) | (step <= line.shortest_step)
    blind = step * merit.gain <= noise
    accepted = jnp.where(blind, (height <= merit.ceiling + noise) & by_slopes, decreased)
    leapt = has_leapt(step, *slopes, line) & (rise >= -noise)
    accepted &= ~jnp.isnan(search.sample.rises[0]) & ~leapt
    if setting.limits is not None:
        accepted &= ~_strayed(state, values, setting)

    parabola = step * merit.gain / (2 * (rise + step * merit.gain))
    shorter = step * jnp.clip(jnp.where(blind, 0, jnp.where(parabola > 0, parabola, 1)), *_SHRINK)
    failed = (shorter <= line.shortest_step) | (search.trials >= _MOST_TRIALS)
    missed = (search.purpose == TRY) & ~accepted
    after = jnp.where((search.purpose == TRY) | (search.purpose == SETTLE), MOVED, search.purpose)
    return search._replace(
        purpose=jnp.where(missed, jnp.where(failed, STAYED, TRY), after).astype(jnp.int32),
        step=jnp.where(missed, shorter, step),
        long=search.sample,
        failed=missed & failed,
    )
