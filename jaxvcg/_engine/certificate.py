"""The one place that grants `CONVERGED`: from x, the values and their Jacobian, and any multipliers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .arrays import combine, dot, epsilon, norm
from .feasibility import feasibility, span_of
from .precision import precision
from .state import Setting, State


class Certificate(NamedTuple):
    granted: Array
    residual: Array
    multipliers: Array  # those that it rests on
    unsettled: Array  # the variables that fail it


def _complementary(state: State, setting: Setting) -> Array:
    """The multipliers, without those of rows that are not at their limits."""
    k, z, (x, _, values, rows) = setting.k, state.multipliers, state.point
    counts = jnp.ones(k, bool)
    if setting.offset is not None:
        reach, top = dot(jnp.abs(rows[:k]), span_of(state)), jnp.max(values[:k])
        reach = jnp.minimum(reach, jnp.max(jnp.where(values[:k] == top, reach, 0)))
        rounding = (
            8
            * epsilon(x)
            * (jnp.abs(values[:k]) + jnp.abs(setting.offset) + dot(jnp.abs(rows[:k]), jnp.abs(x)))
        )
        counts = top - values[:k] <= setting.tol * reach + rounding + jnp.max(
            jnp.where(values[:k] == top, rounding, 0)
        )
    if setting.limits is not None:
        inside = jnp.where(z[k:] > 0, setting.limits.upper - values[k:], values[k:] - setting.limits.lower)
        # Near is not enough: at a cusp a huge multiplier makes a tiny gap worth a great deal.
        here, prices = feasibility(state, setting), jnp.abs(z / state.scale)
        worth = setting.tol * dot(prices[:k], dot(jnp.abs(rows[:k]), span_of(state)))
        is_tight = (inside <= here.near) & (prices[k:] * (inside - 4 * here.noise) <= worth)
        counts = jnp.append(counts, is_tight | (setting.limits.lower == setting.limits.upper))
    return jnp.where(counts, z, 0)


def _critical(state: State, setting: Setting, z: Array, rows: Array, change: Array | None) -> Certificate:
    """Whether the rows cancel under z: as a whole, and in each variable, so that a stiff one hides no other.

    A variable also passes if a bound holds it, or if a probe changed its gradient by far more than is left.
    """
    k, x, tol, limits = setting.k, state.point.x, setting.tol, precision(z.dtype)
    gradient = combine(z, rows)
    credit = jnp.zeros_like(tol) if change is None else jnp.abs(combine(z, change)) / limits.steepening
    if state.box is not None:
        held = state.box.holds(x, -gradient, 4 * epsilon(x) * span_of(state))
        gradient, rows = jnp.where(held, 0, gradient), jnp.where(held, 0, rows)
        credit = credit if change is None else jnp.where(held, 0, credit)

    def unsettled() -> Array:
        return ~(jnp.abs(gradient) <= limits.slack * (tol * combine(jnp.abs(z), jnp.abs(rows)) + credit))

    # Only the criteria set this scale. Constraints that cancel one another show nothing.
    left, magnitude = norm(gradient), dot(z[:k], norm(rows[:k]))
    excused = credit if change is None else norm(credit)
    residual = jnp.where(left == 0, 0, left / (magnitude + jnp.where(excused > 0, excused / tol, 0)))
    residual = jnp.where(jnp.sum(z[:k]) > 0, residual, jnp.inf)
    as_a_whole = (left <= tol * magnitude + excused) & jnp.isfinite(residual)
    granted = lax.cond(as_a_whole, lambda: ~jnp.any(unsettled()), lambda: jnp.array(False))
    return Certificate(granted, residual, z, unsettled())


def _without_riders(z: Array, rows: Array, change: Array, setting: Setting) -> Array:
    """Multipliers that are 0 but for rounding leave terms that nothing cancels."""
    shares = jnp.abs(z) * norm(rows)
    least = (
        setting.tol * jnp.sum(shares[: setting.k]) + norm(combine(z, change)) / precision(z.dtype).steepening
    )
    leads = (jnp.arange(len(z)) < setting.k) & (z == jnp.max(z[: setting.k]))
    return jnp.where(leads | (shares > least), z, 0)


def _best_of_choices(state: State, setting: Setting, z: Array, rows: Array, change: Array) -> Certificate:
    """Any multipliers will do. So try these without their riders; each criterion alone, as it may be at its
    own minimum to rounding; and last these as they are, whose failure says most."""
    pruned, number, k = _without_riders(z, rows, change, setting), jnp.arange(len(z)), setting.k
    counts = _complementary(state._replace(multipliers=jnp.ones_like(z)), setting)

    def attempt(carried: tuple[Array, Certificate]) -> tuple[Array, Certificate]:
        i = carried[0]
        choice = jnp.where(i < 0, pruned, jnp.where(i < k, jnp.where(number == i, counts, 0), z))
        return i + 1, _critical(state, setting, choice, rows, change)

    none = Certificate(jnp.array(False), state.residual, z, jnp.zeros(state.units.shape, bool))
    return lax.while_loop(lambda c: ~c[1].granted & (c[0] <= k), attempt, (jnp.int32(-1), none))[1]


def certify(state: State, setting: Setting, change: Array | None = None) -> Certificate:
    """Is the point feasible and critical? `change` is that of the Jacobian over a probe, if one was made."""
    z = _complementary(state, setting)
    if setting.options.stop == "paper":
        residual = -(state.line.steepest_slope + state.line.steepest_norm**2 / 2)  # −v, equation (2.7)
        return Certificate(residual <= setting.tol, residual, z, jnp.zeros(state.units.shape, bool))
    scaled = lambda rows: rows * (1 / state.scale)[:, None] * state.units
    rows = scaled(state.point.rows)
    if change is None:
        found = _critical(state, setting, z, rows, None)
    else:
        change = scaled(change)
        # A constraint whose gradient swings within a probe is not smooth at that scale, and excuses nothing.
        is_smooth = (jnp.arange(len(rows)) < setting.k) | (norm(change) < norm(rows) / 2)
        change = jnp.where(jnp.all(jnp.isfinite(change)) & is_smooth[:, None], change, 0)
        found = _best_of_choices(state, setting, z, rows, change)
    if setting.limits is None:
        return found
    return found._replace(granted=found.granted & feasibility(state, setting).is_met)
