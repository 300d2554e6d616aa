"""The user's program and its derivatives at one point, in the mode that suits it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._engine.arrays import combine, safe_norm
from .task import Spec

# x ↦ (the objectives, in one or several pieces; the constraints' values)
Model = Callable[[Array], tuple[list[Array], Array]]

_ROWS_AT_ONCE = 32  # of a constraint Jacobian, so that many constraints never make an n×n matrix


class Linearised(NamedTuple):
    """One joint evaluation. XLA drops the parts that go unused."""

    f: Array
    c: Array
    jacobian: Array  # of f
    pull_objectives: Callable[[Array], Array]  # w ↦ wᵀJ, in one pass
    pull_constraints: Callable[[Array], Array]

    def constraint_norms(self) -> Array:
        index = jnp.arange(len(self.c))
        row_norm = lambda i: safe_norm(self.pull_constraints((index == i).astype(self.c.dtype)))
        return lax.map(row_norm, index, batch_size=_ROWS_AT_ONCE) if len(index) else self.c


def uses_forward_mode(spec: Spec, n: int, rows: int) -> bool:
    if spec.options.jacobian != "auto":
        return spec.options.jacobian == "forward"
    return spec.program.has_forward_mode and (n <= rows or not spec.program.has_reverse_mode)


def _forward(model: Model, x: Array) -> Linearised:
    def twice(x: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        pieces, c = model(x)
        f = jnp.concatenate(pieces)
        return (f, c), (f, c)

    (jacobian, normals), (f, c) = jax.jacfwd(twice, has_aux=True)(x)
    return Linearised(f, c, jacobian, lambda w: combine(w, jacobian), lambda w: combine(w, normals))


def _reverse(model: Model, x: Array) -> Linearised:
    """As `jax.jacrev`, but each piece is pulled back through its own operations only."""
    (pieces, c), push = jax.linearize(model, x)

    def pullback(part: Callable[[list[Array], Array], Array]) -> Callable[[Array], Array]:
        return lambda w: jax.linear_transpose(lambda v: part(*push(v)), x)(w)[0]

    def gradients(i: int) -> Array:
        pull, size = pullback(lambda pieces, _: pieces[i]), len(pieces[i])
        return pull(jnp.ones(1, x.dtype))[None] if size == 1 else jax.vmap(pull)(jnp.eye(size, dtype=x.dtype))

    jacobian = jnp.concatenate([gradients(i) for i in range(len(pieces))])
    pull_objectives = pullback(lambda pieces, _: jnp.concatenate(pieces))
    return Linearised(jnp.concatenate(pieces), c, jacobian, pull_objectives, pullback(lambda _, c: c))


def linearise(spec: Spec, model: Model, x: Array) -> Linearised:
    return (_forward if uses_forward_mode(spec, len(x), spec.m) else _reverse)(model, x)
