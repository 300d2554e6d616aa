"""Derivatives of a solution, by differentiating its KKT conditions. A large KKT matrix is never formed.

A preference's problem is: minimise t subject to ψᵢ(x) ≤ t, the constraints and the box. With m = 1,
ψ is F itself. The unknowns are x, t, the shares λ and the constraints' multipliers μ.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from .._core.status import Status
from .._methods.arrays import dot, epsilon, largest, safe_norm
from .._methods.task import Outcome
from .._methods.units import units_of_box
from .._model.jacobians import uses_forward_mode
from .._model.spec import Preference, Shared, Spec, Start
from .hessians import hessian_product, transposable
from .linear_solve import equilibrated, minres

_MOST_DENSE = 64  # unknowns. MINRES would take about as many products as forming the matrix does


class _Unknowns(NamedTuple):
    x: Any
    level: Any
    shares: Any
    multipliers: Any


def _preference(start: Start, outcome: Outcome) -> Preference:
    if start.preference is not None:
        return start.preference
    return Preference(lax.stop_gradient(outcome.weights), jnp.zeros_like(outcome.f))  # ±1, by the cone


def _unknowns(outcome: Outcome, preference: Preference) -> _Unknowns:
    shares = outcome.weights / jnp.where(preference.weights != 0, preference.weights, 1)
    total = jnp.sum(shares)
    level = dot(shares / total, preference.weights * (outcome.f - preference.reference))
    return _Unknowns(outcome.x, level, shares / total, outcome.multipliers / total)


def _active(z: _Unknowns, shared: Shared, units: Array, bound_gap: float) -> tuple[_Unknowns, Array]:
    """Which unknowns can move, and which variables are at their upper bound."""
    at_upper = at_lower = jnp.zeros(z.x.shape, bool)
    if shared.box is not None:
        near = max(4 * epsilon(z.x), bound_gap) * (units + jnp.abs(z.x))
        at_lower, at_upper = z.x <= shared.box.lower + near, z.x >= shared.box.upper - near
    binding = z.multipliers != 0
    if shared.limits is not None:
        binding |= shared.limits.lower == shared.limits.upper
    return _Unknowns(~(at_lower | at_upper), jnp.array(True), z.shares > 0, binding), at_upper


def _lagrangian(
    f: Array, c: Array, z: _Unknowns, limits: Any, preference: Preference, active: _Unknowns
) -> Array:
    value = z.level + dot(z.shares, preference.weights * (f - preference.reference) - z.level)
    if limits is None:
        return value
    limit = jnp.where(z.multipliers > 0, limits.upper, limits.lower)
    return value + dot(z.multipliers, jnp.where(active.multipliers, c - limit, 0))


class _Curvature:
    """How the gradient of the Lagrangian, which vanishes in every active unknown, changes about z."""

    def __init__(
        self, spec: Spec, z: _Unknowns, shared: Shared, preference: Preference, active: _Unknowns
    ) -> None:
        self.spec, self.z, self.shared, self.preference, self.active = spec, z, shared, preference, active

    def _value(self, z: _Unknowns, shared: Shared, preference: Preference) -> Array:
        f, c, _ = self.spec.program(shared.data, z.x)
        return _lagrangian(f, c, z, shared.limits, preference, self.active)

    def _gradient(self, z: _Unknowns, shared: Shared, preference: Preference) -> _Unknowns:
        mode = (
            jax.jacfwd
            if uses_forward_mode(self.spec.program, self.spec.options.jacobian, len(z.x), 0)
            else jax.grad
        )
        return mode(self._value)(z, shared, preference)

    def hessian(self) -> Callable[[_Unknowns], _Unknowns]:
        return jax.linearize(lambda z: self._gradient(z, self.shared, self.preference), self.z)[1]

    def drift(self, z_dot: _Unknowns, shared_dot: Shared, preference_dot: Preference) -> _Unknowns:
        return jax.jvp(
            self._gradient, (self.z, self.shared, self.preference), (z_dot, shared_dot, preference_dot)
        )[1]

    def result_dot(self, x_dot: Array, data_dot: list[Any]) -> Array:
        """The tangent of the objectives and the outputs, as one vector."""
        result = lambda data, x: jnp.concatenate(self.spec.program(data, x)[::2])
        return jax.jvp(result, (self.shared.data, self.z.x), (data_dot, x_dot))[1]


class _ReverseCurvature(_Curvature):
    """The same for an F with no forward mode."""

    def _floats(self, data: list[Any]) -> list[Any]:
        return [value for value in data if jnp.issubdtype(value.dtype, jnp.inexact)]

    def _run(self, floats: list[Any], x: Array) -> list[Array]:
        supply = iter(floats)
        return self.spec.program([next(supply) if self._floats([v]) else v for v in self.shared.data], x)

    def hessian(self) -> Callable[[_Unknowns], _Unknowns]:
        return hessian_product(lambda z: self._value(z, self.shared, self.preference), self.z)

    def drift(self, z_dot: _Unknowns, shared_dot: Shared, preference_dot: Preference) -> _Unknowns:
        def value(point: tuple[_Unknowns, list[Any], Any, Preference]) -> Array:
            z, floats, limits, preference = point
            f, c, _ = self._run(floats, z.x)
            return _lagrangian(f, c, z, limits, preference, self.active)

        product = hessian_product(
            value, (self.z, self._floats(self.shared.data), self.shared.limits, self.preference)
        )
        return transposable(
            product, (z_dot, self._floats(shared_dot.data), shared_dot.limits, preference_dot)
        )[0]

    def result_dot(self, x_dot: Array, data_dot: list[Any]) -> Array:
        result = lambda point: jnp.concatenate(self._run(*point)[::2])
        slopes = jax.jacrev(result)((self._floats(self.shared.data), self.z.x))
        along = lambda slope, dot: jnp.sum(slope * dot[None], tuple(range(1, slope.ndim))).real.astype(
            x_dot.dtype
        )
        parts = jax.tree.leaves(jax.tree.map(along, slopes, (self._floats(data_dot), x_dot)))
        return functools.reduce(jnp.add, parts)


def _kkt_product(curvature: _Curvature) -> Callable[[_Unknowns], _Unknowns]:
    """A small matrix is formed, so that F's second derivative is compiled once, and not for each use."""
    hessian, (flat, unravel) = curvature.hessian(), ravel_pytree(curvature.z)
    if len(flat) > _MOST_DENSE:
        return hessian
    is_active = ravel_pytree(curvature.active)[0]
    columns = lax.map(lambda v: ravel_pytree(hessian(unravel(v)))[0], jnp.eye(len(flat), dtype=flat.dtype))
    matrix = jnp.where(is_active[:, None] & is_active, columns.T, 0)  # at a bound, a slope may be infinite
    return lambda v: unravel(jnp.sum(matrix * ravel_pytree(v)[0], axis=1))


def _equilibration(
    hessian: Callable[[_Unknowns], _Unknowns], z: _Unknowns, active: _Unknowns, units: Array
) -> _Unknowns:
    """A factor for each unknown that brings every block of the KKT matrix near 1; 0 if it is inactive."""
    still = jax.tree.map(jnp.zeros_like, z)
    in_x = lambda v: lax.stop_gradient(hessian(v).x)
    units, curvature = equilibrated(lambda v: in_x(still._replace(x=v)), units, active.x)
    spread, curvature = jnp.where(active.x, units, 0), jnp.where(jnp.isfinite(curvature), curvature, 0)

    def slope(row: Array) -> Array:
        """Of a weighted objective or a constraint. Its gradient is the column of its multiplier."""
        shares, multipliers = jnp.split((jnp.arange(count) == row).astype(units.dtype), [len(z.shares)])
        gradient = in_x(still._replace(shares=shares, multipliers=multipliers))
        return safe_norm(jnp.where(active.x, gradient * units, 0))

    count = len(z.shares) + len(z.multipliers)
    slopes, constraint_slopes = jnp.split(lax.map(slope, jnp.arange(count)), [len(z.shares)])
    curvature = jnp.maximum(curvature, 1e-3 * dot(z.shares, slopes) / (1 + largest(z.x / units)))
    root = jnp.sqrt(jnp.where(curvature > 0, curvature, 1))

    # A lone active objective only defines t, and its gradient may vanish.
    slopes = jnp.where((jnp.sum(active.shares) > 1) & (slopes > 0), slopes, jnp.maximum(slopes, root**2))
    shares = jnp.where(active.shares, root / slopes, 0)
    multipliers = jnp.where(active.multipliers & (constraint_slopes > 0), root / constraint_slopes, 0)
    return _Unknowns(spread / root, 1 / jnp.max(shares), shares, multipliers)


def tangents(
    spec: Spec,
    bound_gap: float,
    shared: Shared,
    start: Start,
    outcome: Outcome,
    shared_dot: Shared,
    preference_dot: Preference | None,
) -> dict[str, Array]:
    """The tangents of those fields of the outcome that have one. NaN unless the solve converged.

    The solver may stop short of an active bound by `bound_gap` times the size of the variable.
    """
    preference = _preference(start, outcome)
    preference_dot = jax.tree.map(jnp.zeros_like, preference) if preference_dot is None else preference_dot
    z = _unknowns(outcome, preference)
    fixed_z, fixed_shared = lax.stop_gradient((z, shared))
    units = units_of_box(fixed_shared.box, fixed_z.x)
    active, at_upper = _active(fixed_z, fixed_shared, units, bound_gap)
    kind = _Curvature if spec.program.has_forward_mode else _ReverseCurvature
    curvature = kind(spec, z, shared, preference, active)
    hessian = _kkt_product(curvature)
    factors, unravel = ravel_pytree(_equilibration(hessian, fixed_z, active, units))
    masked = lambda vector: jnp.where(factors != 0, factors * vector, 0)

    # A variable on a bound moves with that bound.
    carried = jax.tree.map(jnp.zeros_like, z)
    if shared_dot.box is not None:
        moved = jnp.where(at_upper, shared_dot.box.upper, shared_dot.box.lower)
        carried = carried._replace(x=jnp.where(active.x, 0, moved))
    drift = masked(ravel_pytree(curvature.drift(carried, shared_dot, preference_dot))[0])
    product = lambda v: masked(ravel_pytree(hessian(unravel(masked(v))))[0])
    answer = lax.custom_linear_solve(product, -drift, minres, symmetric=True)
    z_dot = jax.tree.map(jnp.add, carried, unravel(masked(answer)))

    def normalised(z: _Unknowns, preference: Preference) -> tuple[Array, Array]:
        weights = z.shares * preference.weights
        total = jnp.sum(jnp.abs(weights))
        return weights / total, z.multipliers / total

    weights, multipliers = jax.jvp(normalised, (z, preference), (z_dot, preference_dot))[1]
    f, outputs = jnp.split(curvature.result_dot(z_dot.x, shared_dot.data), [spec.m])
    dots = dict(x=z_dot.x, f=f, outputs=outputs, weights=weights, multipliers=multipliers)
    trust = jnp.where(outcome.status == Status.CONVERGED, 1, jnp.nan).astype(z.x.dtype)
    return jax.tree.map(lambda tangent: tangent * trust, dots)
