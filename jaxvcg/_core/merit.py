"""The augmented Lagrangian: what the engine minimises under constraints or a preference.

Objectives and constraints are divided by the lengths of their gradients, so all are in units of x, and
one stiffness ρ suits them all.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._engine.arrays import Box, Point, dot, largest
from .._engine.ordering import ordered
from .._programs.jacobians import Linearised
from .._programs.task import Lane


class Merit(NamedTuple):
    slopes: Array  # what each criterion is divided by
    constraint_slopes: Array
    multipliers: Array  # of the scaled constraints; negative at a lower limit
    shares: Array  # a preference's multipliers, on the simplex
    stiffness: Array


def criteria(f: Array, lane: Lane) -> Array:
    """P·F, or with a preference ψ = weights·(F − reference)."""
    return ordered(f, lane.generators) if lane.aim is None else lane.aim.weights * (f - lane.aim.reference)


def criteria_jacobian(jacobian: Array, lane: Lane) -> Array:
    return ordered(jacobian, lane.generators) if lane.aim is None else lane.aim.weights[:, None] * jacobian


def divisors(merit: Merit, lane: Lane) -> Array:
    """One for each value that the engine sees."""
    return merit.slopes if lane.aim is None else dot(merit.shares, merit.slopes)[None]


def next_multipliers(merit: Merit, c: Array, limits: Box | None) -> Array:
    if limits is None:
        return merit.multipliers
    pressure = lambda limit: merit.multipliers + merit.stiffness * ((c - limit) / merit.constraint_slopes)
    return jnp.maximum(pressure(limits.upper), 0) + jnp.minimum(pressure(limits.lower), 0)


def share_stiffness(merit: Merit) -> Array:
    """ρ for each ψᵢ/divisor, which makes each as stiff in x as a constraint."""
    return merit.stiffness * (dot(merit.shares, merit.slopes) / merit.slopes) ** 2


def next_shares(merit: Merit, psi: Array, counted: Array) -> Array:
    """max(0, λ + ρ(ψ − t)), with the level t that makes these sum to 1. There is no sort: m is small."""
    stiffness = share_stiffness(merit)
    heights = (psi - jnp.max(jnp.where(counted, psi, -jnp.inf))) / dot(merit.shares, merit.slopes)
    tops = heights + merit.shares / stiffness
    # Row i: the shares if exactly the objectives whose top is at least that of i took part.
    members = jnp.where(counted & (tops >= tops[:, None]), stiffness, 0)
    # Differences of tops come first, or a stiff objective's rounding would drown the other shares.
    load = dot(members, tops - tops[:, None])
    lowest = jnp.argmin(jnp.where(counted & (load < 1), tops, jnp.inf))
    depth = (1 - load[lowest]) / jnp.sum(members[lowest])
    return members[lowest] * (tops - tops[lowest] + depth)


def merit_point(merit: Merit, x: Array, here: Linearised, lane: Lane, limits: Box | None) -> Point:
    """The merit function's values and Jacobian: every objective gets the same penalty."""
    values, divisor = criteria(here.f, lane), divisors(merit, lane)
    if lane.aim is None:
        values, jacobian = values / divisor, criteria_jacobian(here.jacobian, lane) / divisor[:, None]
    else:
        # The shares maximise this expression, so they count as constants in its gradient.
        shares = next_shares(merit, values, lane.aim.weights > 0)
        cost = jnp.sum((shares - merit.shares) ** 2 / (2 * share_stiffness(merit)))
        values = dot(shares, values) / divisor - cost
        jacobian = here.pull_objectives(shares * lane.aim.weights / divisor)[None]
    if limits is not None:
        pressures = next_multipliers(merit, here.c, limits)
        values += dot(pressures, pressures) / (2 * merit.stiffness)
        jacobian += here.pull_constraints(pressures / merit.constraint_slopes)
    return Point(x, values, jacobian, here.f)


def updated(merit: Merit, f: Array, c: Array, lane: Lane, limits: Box | None) -> tuple[Merit, Array]:
    """The next multipliers, and the gap: how far x is from feasible and complementary."""
    multipliers = next_multipliers(merit, c, limits)
    gap = largest(multipliers - merit.multipliers) / merit.stiffness
    if lane.aim is None:
        return merit._replace(multipliers=multipliers), gap
    shares = next_shares(merit, criteria(f, lane), lane.aim.weights > 0)
    share_gap = largest((shares - merit.shares) / jnp.sqrt(share_stiffness(merit) * merit.stiffness))
    growth = dot(shares, merit.slopes) / dot(merit.shares, merit.slopes)
    return merit._replace(multipliers=multipliers / growth, shares=shares), jnp.maximum(gap, share_gap)


def rescaled(merit: Merit, slopes: Array, constraint_slopes: Array, weights: Array, lane: Lane) -> Merit:
    """New scales where they are usable, with multipliers that keep a stationary x stationary."""
    usable = lambda new, old: jnp.where(jnp.isfinite(new) & (new > 0), new, old)
    fresh = merit._replace(
        slopes=usable(slopes, merit.slopes),
        constraint_slopes=usable(constraint_slopes, merit.constraint_slopes),
    )
    growth = fresh.constraint_slopes / merit.constraint_slopes
    multipliers = merit.multipliers * growth / dot(weights, divisors(fresh, lane) / divisors(merit, lane))
    # A multiplier found under a scale that was far off is only magnified rounding.
    return fresh._replace(multipliers=jnp.where(growth < 100, multipliers, 0))
