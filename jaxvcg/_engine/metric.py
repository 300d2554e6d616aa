"""The quasi-Newton metric H, an estimate of the Lagrangian's inverse Hessian, in the variables' units.

It is only ever used as a factor, H = LLᵀ. `whiten` takes gradients to the space in which H is the
identity, and `unwhiten` brings a direction back. A factor bears the square of the condition number that
H itself would, which float32 needs.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .arrays import choose, combine, dot, positive_or

_DAMPING = 0.2  # Powell's: a step shows at least this share of the curvature that was expected
_FIRST_GROWTH, _GROWTH = 100, 2  # the most that one step may scale the whole of H up
_MOST_PAIRS = 12
_PAIRS_ROOM = 2**22  # entries of s, so that a million variables keep four pairs


class Dense(NamedTuple):
    """BFGS."""

    factor: Array
    inverse: Array


class Pairs(NamedTuple):
    """Limited-memory BFGS: steps and changes of gradient, in a ring."""

    s: Array
    y: Array


class Metric(NamedTuple):
    lessons: Array  # the steps learnt from
    gamma: Array  # the scalar that stands for H where there is no memory
    memory: Dense | Pairs | None


def new_metric(kind: type | None, n: int, dtype: Any) -> Metric:
    memory: Dense | Pairs | None = None
    pairs = min(_MOST_PAIRS, _PAIRS_ROOM // n)
    if kind is Dense:
        memory = Dense(jnp.eye(n, dtype=dtype), jnp.eye(n, dtype=dtype))
    elif kind is Pairs and pairs:
        memory = Pairs(jnp.zeros((pairs, n), dtype), jnp.zeros((pairs, n), dtype))
    return Metric(jnp.int32(0), jnp.ones((), dtype), memory)


def forgotten(metric: Metric, condition: Array) -> Metric:
    """The identity, if the condition holds."""
    blank = metric._replace(lessons=0 * metric.lessons, gamma=jnp.ones_like(metric.gamma))
    if isinstance(metric.memory, Dense):
        blank = new_metric(Dense, len(metric.memory.factor), metric.gamma.dtype)
    return choose(condition, blank, metric)


def _bfgs(dense: Dense, s: Array, y: Array, first: Array) -> Dense:
    v, w = dot(dense.inverse, s), combine(y, dense.factor)
    surplus = dot(v, v) / dot(v, w)  # the curvature expected, over that found
    # BFGS soon mends an H that is too large, but not one that is too small: so that is scaled up whole.
    growth = jnp.where(first, jnp.minimum(surplus, _FIRST_GROWTH), jnp.clip(surplus, 1, _GROWTH))
    root = jnp.sqrt(jnp.where(surplus > 0, growth, 1))
    factor, inverse, v, w = dense.factor * root, dense.inverse / root, v / root, w * root

    expected, found = dot(v, v), dot(v, w)
    share = jnp.where(found < _DAMPING * expected, (1 - _DAMPING) * expected / (expected - found), 1)
    w, found = share * w + (1 - share) * v, jnp.maximum(found, _DAMPING * expected)
    stretch = jnp.sqrt(expected / found)
    a = v * (stretch / expected) - w / found
    return Dense(factor + dot(factor, v)[:, None] * a, inverse - (v / stretch)[:, None] * combine(a, inverse))


def learn(metric: Metric, s: Array, y: Array, expected: Array) -> Metric:
    """After the step s, over which the gradient changed by y. `expected` is what H predicted for s·y."""
    count, memory = metric.lessons, metric.memory
    if isinstance(memory, Dense):
        return metric._replace(lessons=count + 1, memory=_bfgs(memory, s, y, count == 0))
    y = jnp.where(s != 0, y, 0)  # a variable that a bound holds says nothing of the others' curvature
    found, square = dot(s, y), dot(s, s)
    wanted = jnp.where(found > _DAMPING**3 * expected, found, _DAMPING * expected)
    y += (wanted - found) / square * s
    if memory is None:
        return Metric(count + 1, square / wanted, None)
    store = lambda ring, row: lax.dynamic_update_index_in_dim(ring, row, count % len(ring), 0)
    return Metric(count + 1, wanted / dot(y, y), Pairs(store(memory.s, s), store(memory.y, y)))


def _pair(pairs: Pairs, index: Array, free: Array | None) -> tuple[Array, Array, Array]:
    """A pair on the free variables, and 1/√(s·y). That is 0 for a pair which has no curvature left there."""
    s, y = (lax.dynamic_index_in_dim(ring, index, keepdims=False) for ring in pairs)
    whole = dot(s, y)
    if free is not None:
        s, y = jnp.where(free, s, 0), jnp.where(free, y, 0)
    curvature = dot(s, y)
    return s, y, jnp.where(curvature > _DAMPING * whole, lax.rsqrt(positive_or(curvature)), 0)


def whiten(metric: Metric, rows: Array, free: Array | None = None) -> Array:
    """rows @ L. For pairs this is the first loop of Nocedal's two, and L has one more column for each."""
    memory = metric.memory
    if isinstance(memory, Dense):
        return jnp.sum(rows[:, :, None] * memory.factor, axis=1)
    assert memory is not None
    ring = len(memory.s)

    def older(age: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, columns = carried
        index = (metric.lessons - 1 - age) % ring
        s, y, weight = _pair(memory, index, free)
        column = dot(rows, s) * weight
        return rows - (column * weight)[:, None] * y, lax.dynamic_update_index_in_dim(
            columns, column, index, 1
        )

    start = rows if free is None else jnp.where(free, rows, 0), jnp.zeros((len(rows), ring), rows.dtype)
    rows, columns = lax.fori_loop(jnp.int32(0), jnp.minimum(metric.lessons, ring), older, start)
    return jnp.concatenate([jnp.sqrt(metric.gamma) * rows, columns], axis=1)


def unwhiten(metric: Metric, v: Array, free: Array | None = None) -> Array:
    """L @ v."""
    memory = metric.memory
    if isinstance(memory, Dense):
        return dot(memory.factor, v)
    assert memory is not None
    ring, n = memory.s.shape

    def newer(number: Array, u: Array) -> Array:
        index = number % ring
        s, y, weight = _pair(memory, index, free)
        return u + weight * (lax.dynamic_index_in_dim(v, n + index, keepdims=False) - weight * dot(y, u)) * s

    return lax.fori_loop(
        jnp.maximum(metric.lessons - ring, 0), metric.lessons, newer, jnp.sqrt(metric.gamma) * v[:n]
    )
