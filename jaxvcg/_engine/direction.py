"""The steepest descent direction u of (2.6), free or inside a box."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .arrays import Box, combine, dot, epsilon, gram, norm, when
from .faces import level
from .options import QP
from .simplex import minimise_on_simplex

# Enough halvings to isolate one linear piece of the dual's slope; Newton's step then ends the search.
_MOST_SLOPE_TRIALS = 60

_CLEAR_SLOPES = 1e3  # slopes this many times their rounding need no refinement


class Steepest(NamedTuple):
    direction: Array
    norm: Array
    weights: Array
    free: Array | None  # the coordinates that the box does not clip
    imbalance: Array  # ‖wᵀJ‖, without the coordinates that a bound holds
    magnitude: Array  # Σ wᵢ‖Jᵢ‖ over the same coordinates


def _refined(pull: Array, rows: Array, weights: Array, lengths: Array, room: Box | None) -> Array:
    """−wᵀJ, corrected until its measured slopes are level.

    Weights from a Gram matrix leave an error of eps·‖J‖² in the slopes, which hides descent once
    ‖u‖ < √eps·‖J‖. One step of iterative refinement brings that limit down to about eps·‖J‖.
    """
    clip = (lambda move: move) if room is None else room.clip

    def refine(pull: Array) -> Array:
        free_rows = rows if room is None else jnp.where(_is_free(pull, room), rows, 0)
        change = level(gram(free_rows), dot(rows, clip(pull)), weights > 0)
        return pull - combine(jnp.where(jnp.all(weights + change >= 0), change, 0), free_rows)

    if len(rows) == 1:
        return pull
    rounding = epsilon(pull) * dot(weights, lengths) * jnp.max(lengths)
    # A loop, not a `cond`: under vmap XLA would recompute `pull` for each use, rounded differently each time.
    return when(dot(clip(pull), clip(pull)) < _CLEAR_SLOPES * rounding, refine, pull)


def steepest_free(rows: Array, qp: QP, warm: Array | None = None) -> Steepest:
    products = gram(rows)
    weights = minimise_on_simplex(products, jnp.zeros(len(rows), rows.dtype), qp, warm)
    lengths = jnp.sqrt(dot(products, jnp.eye(len(rows), dtype=rows.dtype)))
    u = _refined(-combine(weights, rows), rows, weights, lengths, None)
    length = norm(u)
    return Steepest(u, length, weights, None, length, dot(weights, lengths))


def _is_free(pull: Array, room: Box) -> Array:
    return (room.lower < pull) & (pull < room.upper)


def _dual_step(pull: Array, change: Array, room: Box) -> Array:
    """The t in [0, 1] that maximises the dual while the unclipped direction moves to pull + t·change."""
    eps = epsilon(pull)

    def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
        t, low, high, count, _ = state
        moved = pull + t * change
        u = room.clip(moved)
        slope, rounding = dot(change, u), 4 * eps * dot(jnp.abs(change), jnp.abs(u))
        newton = t - slope / dot(change, jnp.where(_is_free(moved, room), change, 0))
        low, high = jnp.where(slope <= 0, t, low), jnp.where(slope > 0, t, high)
        done = (
            (jnp.abs(slope) <= rounding) | (jnp.abs(newton - t) <= 4 * eps * t) | (high - low <= eps * high)
        )
        following = jnp.where((low < newton) & (newton < high), newton, (low + high) / 2)
        return jnp.where(done, t, following), low, high, count + 1, done

    one = jnp.ones((), pull.dtype)
    start: tuple[Array, ...] = (one, 0 * one, one, jnp.int32(0), jnp.array(False))
    return lax.while_loop(lambda s: ~s[4] & (s[3] < _MOST_SLOPE_TRIALS), refine, start)[0]


def _boxed_weights(rows: Array, room: Box, qp: QP, warm: Array) -> Array:
    """Maximise the dual, which is piecewise quadratic: one piece for each set of clipped coordinates."""
    eps = epsilon(rows)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        weights, count, _ = state
        pull = -combine(weights, rows)
        u, free = room.clip(pull), _is_free(pull, room)
        target = minimise_on_simplex(
            gram(jnp.where(free, rows, 0)), dot(rows, jnp.where(free, 0, u)), qp, weights
        )

        target_pull = -combine(target, rows)
        rounding = 4 * eps * combine(target, jnp.abs(rows))
        same_piece = jnp.all(jnp.abs(room.clip(target_pull) - jnp.where(free, target_pull, u)) <= rounding)
        change = target_pull - pull
        ascends = dot(change, u) < 0
        t = lax.cond(
            same_piece | ~ascends,
            lambda: same_piece.astype(rows.dtype),
            lambda: _dual_step(pull, change, room),
        )
        moved = (1 - t) * weights + t * target
        return moved, count + 1, same_piece | jnp.all(jnp.abs(moved - weights) <= eps * weights)

    most_pieces = 20 + 10 * len(rows)  # a guard against cycling on rounding; two or three is usual
    start = (warm, jnp.int32(0), jnp.array(False))
    return lax.while_loop(lambda s: ~s[2] & (s[1] < most_pieces), improve, start)[0]


def steepest_in_box(rows: Array, room: Box, qp: QP, warm: Array) -> Steepest:
    """Minimise φ(u) + ½‖u‖² over room.lower ≤ u ≤ room.upper. The answer is clip(−wᵀJ)."""
    weights = warm if len(rows) == 1 else _boxed_weights(rows, room, qp, warm)
    pull = _refined(-combine(weights, rows), rows, weights, norm(rows), room)
    free = _is_free(pull, room)
    held = room.holds(jnp.zeros_like(pull), pull)
    loose_pull, loose_rows = jnp.where(held, 0, pull), jnp.where(held, 0, rows)
    u = room.clip(pull)
    return Steepest(u, norm(u), weights, free, norm(loose_pull), dot(weights, norm(loose_rows)))
