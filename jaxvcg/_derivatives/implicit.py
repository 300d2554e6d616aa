"""Derivatives of a solution, by differentiating its KKT conditions without forming a matrix.

A preference's problem is: minimise t subject to ψᵢ(x) ≤ t, the constraints and the box. With m = 1,
ψ is F itself. The unknowns are x, t, the shares λ and the constraints' multipliers μ.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from .._engine.arrays import dot, epsilon, largest, safe_norm
from .._engine.status import Status
from .._engine.units import units_of_box
from .._programs.jacobians import linearise, uses_forward_mode
from .._programs.task import Aim, Lane, Outcome, Shared, Spec
from .balance import equilibrated
from .minres import minres


class _Unknowns(NamedTuple):
    x: Any
    level: Any
    shares: Any
    multipliers: Any


def _aim(lane: Lane, outcome: Outcome) -> Aim:
    if lane.aim is not None:
        return lane.aim
    return Aim(lax.stop_gradient(outcome.weights), jnp.zeros_like(outcome.f))  # ±1, by the cone


def _unknowns(outcome: Outcome, aim: Aim) -> _Unknowns:
    shares = outcome.weights / jnp.where(aim.weights != 0, aim.weights, 1)
    total = jnp.sum(shares)
    level = dot(shares / total, aim.weights * (outcome.f - aim.reference))
    return _Unknowns(outcome.x, level, shares / total, outcome.multipliers / total)


def _active(z: _Unknowns, shared: Shared, units: Array) -> tuple[_Unknowns, Array]:
    """Which unknowns can move, and which variables are at their upper bound."""
    at_upper = at_lower = jnp.zeros(z.x.shape, bool)
    if shared.box is not None:
        near = 4 * epsilon(z.x) * (units + jnp.abs(z.x))
        at_lower, at_upper = z.x <= shared.box.lower + near, z.x >= shared.box.upper - near
    binding = z.multipliers != 0
    if shared.limits is not None:
        binding |= shared.limits.lower == shared.limits.upper
    return _Unknowns(~(at_lower | at_upper), jnp.array(True), z.shares > 0, binding), at_upper


def _conditions(spec: Spec, z: _Unknowns, shared: Shared, aim: Aim, active: _Unknowns) -> _Unknowns:
    """The gradient of the Lagrangian, which vanishes in every active unknown."""

    def lagrangian(z: _Unknowns) -> Array:
        f, c = spec.program(shared.data, z.x)
        value = z.level + dot(z.shares, aim.weights * (f - aim.reference) - z.level)
        if shared.limits is None:
            return value
        limit = jnp.where(z.multipliers > 0, shared.limits.upper, shared.limits.lower)
        return value + dot(z.multipliers, jnp.where(active.multipliers, c - limit, 0))

    return (jax.jacfwd if uses_forward_mode(spec, len(z.x), 0) else jax.grad)(lagrangian)(z)


def _equilibration(
    spec: Spec, z: _Unknowns, shared: Shared, aim: Aim, active: _Unknowns, units: Array
) -> _Unknowns:
    """A factor for each unknown that brings every block of the KKT matrix near 1; 0 if it is inactive."""
    gradient = lambda x: _conditions(spec, z._replace(x=x), shared, aim, active).x
    units, curvature = equilibrated(jax.linearize(gradient, z.x)[1], units, active.x, jnp.array(False))
    spread, curvature = jnp.where(active.x, units, 0), jnp.where(jnp.isfinite(curvature), curvature, 0)

    model = lambda move: spec.program.in_pieces(shared.data, z.x + jnp.where(active.x, units * move, 0))
    here = linearise(spec, model, jnp.zeros_like(z.x))
    slopes, constraint_slopes = jnp.abs(aim.weights) * safe_norm(here.jacobian), here.constraint_norms()
    curvature = jnp.maximum(curvature, 1e-3 * dot(z.shares, slopes) / (1 + largest(z.x / units)))
    root = jnp.sqrt(jnp.where(curvature > 0, curvature, 1))

    # A lone active objective only defines t, and its gradient may vanish.
    slopes = jnp.where((jnp.sum(active.shares) > 1) & (slopes > 0), slopes, jnp.maximum(slopes, root**2))
    shares = jnp.where(active.shares, root / slopes, 0)
    multipliers = jnp.where(active.multipliers & (constraint_slopes > 0), root / constraint_slopes, 0)
    return _Unknowns(spread / root, 1 / jnp.max(shares), shares, multipliers)


def tangents(
    spec: Spec, shared: Shared, lane: Lane, outcome: Outcome, shared_dot: Shared, aim_dot: Aim | None
) -> tuple[Array, Array, Array, Array]:
    """The tangents of x, f, the weights and the multipliers. NaN unless the solve converged."""
    aim = _aim(lane, outcome)
    aim_dot = jax.tree.map(jnp.zeros_like, aim) if aim_dot is None else aim_dot
    z = _unknowns(outcome, aim)
    fixed_z, fixed_shared, fixed_aim = lax.stop_gradient((z, shared, aim))
    units = units_of_box(fixed_shared.box, fixed_z.x)
    active, at_upper = _active(fixed_z, fixed_shared, units)
    factors, unravel = ravel_pytree(_equilibration(spec, fixed_z, fixed_shared, fixed_aim, active, units))
    masked = lambda vector: jnp.where(factors != 0, factors * vector, 0)

    def conditions(z: _Unknowns, shared: Shared, aim: Aim) -> Array:
        return masked(ravel_pytree(_conditions(spec, z, shared, aim, active))[0])

    # A variable on a bound moves with that bound.
    carried = jax.tree.map(jnp.zeros_like, z)
    if shared_dot.box is not None:
        moved = jnp.where(at_upper, shared_dot.box.upper, shared_dot.box.lower)
        carried = carried._replace(x=jnp.where(active.x, 0, moved))
    drift = jax.jvp(conditions, (z, shared, aim), (carried, shared_dot, aim_dot))[1]
    _, hessian = jax.linearize(lambda z: conditions(z, shared, aim), z)
    answer = lax.custom_linear_solve(lambda v: hessian(unravel(masked(v))), -drift, minres, symmetric=True)
    z_dot = jax.tree.map(jnp.add, carried, unravel(masked(answer)))

    def results(z: _Unknowns, data: list[Any], aim: Aim) -> tuple[Array, Array, Array, Array]:
        weights = z.shares * aim.weights
        total = jnp.sum(jnp.abs(weights))
        return z.x, spec.program(data, z.x)[0], weights / total, z.multipliers / total

    dots = jax.jvp(results, (z, shared.data, aim), (z_dot, shared_dot.data, aim_dot))[1]
    trust = jnp.where(outcome.status == Status.CONVERGED, 1, jnp.nan).astype(z.x.dtype)
    return jax.tree.map(lambda tangent: tangent * trust, dots)
