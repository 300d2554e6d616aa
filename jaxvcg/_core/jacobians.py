"""Jacobians of the user's program, in the mode that suits it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._engine.arrays import combine, dot, safe_norm
from .task import Spec

# x ↦ (objectives, constraints' values)
Model = Callable[[Array], tuple[Array, Array]]

_ROWS_AT_ONCE = 32  # of a constraint Jacobian, so that many constraints never make an n×n matrix


def uses_forward_mode(spec: Spec, n: int, rows: int) -> bool:
    if spec.options.jacobian != "auto":
        return spec.options.jacobian == "forward"
    return spec.program.has_forward_mode and (n <= rows or not spec.program.has_reverse_mode)


def with_jacobian(
    spec: Spec, function: Callable[[Array], tuple[Array, Any]], x: Array, rows: int
) -> tuple[Array, Array, Any]:
    """The values, Jacobian and auxiliary output of `function`, from one pass through it."""

    def twice(x: Array) -> tuple[Array, tuple[Array, Any]]:
        values, auxiliary = function(x)
        return values, (values, auxiliary)

    differentiate = jax.jacfwd if uses_forward_mode(spec, len(x), rows) else jax.jacrev
    jacobian, (values, auxiliary) = differentiate(twice, has_aux=True)(x)
    return values, jacobian, auxiliary


def gradient_norms(spec: Spec, function: Callable[[Array], Array], x: Array, rows: int) -> Array:
    """The length of each row of a Jacobian that may be too large to hold."""
    if rows == 0:
        return jnp.zeros(0, x.dtype)
    if rows <= _ROWS_AT_ONCE or uses_forward_mode(spec, len(x), 0):
        return safe_norm(with_jacobian(spec, lambda x: (function(x), None), x, rows)[1])
    _, pullback = jax.vjp(function, x)
    row_norm = lambda i: safe_norm(pullback((jnp.arange(rows) == i).astype(x.dtype))[0])
    return lax.map(row_norm, jnp.arange(rows), batch_size=_ROWS_AT_ONCE)


def ordered(f: Array, generators: Array | None) -> Array:
    """P·F: the cone's order on F is the orthant's order on this."""
    return f if generators is None else dot(generators, f)


def on_objectives(weights: Array, generators: Array | None) -> tuple[Array, Array]:
    """Weights on the generators, as weights on the objectives that sum to 1; and what they were divided by."""
    weights = weights if generators is None else combine(weights, generators)
    total, spread = jnp.sum(weights), jnp.sum(jnp.abs(weights))
    total = jnp.where(total > 1e-6 * spread, total, spread)  # a dual cone can hold vectors of any sum
    return weights / total, total
