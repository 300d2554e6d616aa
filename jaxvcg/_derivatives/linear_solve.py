"""The linear solve for a KKT matrix, by MINRES (Paige and Saunders, 1975), in units that balance it.

JAX has no short-recurrence solver for indefinite systems. Unbalanced, MINRES would not see every variable.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._core.precision import precision
from .._methods.arrays import dot, epsilon, largest, norm

_MOST_SWEEPS = 8  # each halves the imbalance's logarithm


def equilibrated(hessian: Callable[[Array], Array], units: Array, free: Array) -> tuple[Array, Array]:
    """Units in which the Hessian's rows are equally long (Ruiz's iteration), and that length.

    Each row's length is sampled with two vectors that have no structure.
    """
    index = jnp.arange(len(units), dtype=jnp.int32)
    widest = precision(units.dtype).diverged_x

    def sweep(state: tuple[Array, ...]) -> tuple[Array, ...]:
        growth, _, _, sweeps = state
        scale = jnp.where(free, units * growth, 0)

        def sample(i: Array, lengths: Array) -> Array:
            # Steps of an irrational share of the circle, in integers that wrap around.
            phase = ((index + 1) * (i * 587739007 - 1640531527)).astype(units.dtype) * 2.0**-32
            vector = phase + jnp.where(phase < 0, -0.6, 0.6)
            return jnp.maximum(lengths, jnp.where(free, jnp.abs(scale * hessian(scale * vector)), 0))

        lengths = lax.fori_loop(jnp.int32(0), jnp.int32(2), sample, jnp.zeros_like(units))
        longest = jnp.max(lengths)
        wanted = jnp.where(lengths > 0, jnp.sqrt(longest / lengths), 1)
        grown = jnp.minimum(growth * wanted, widest)
        return grown, longest, jnp.max(grown / growth), sweeps + 1

    one = jnp.ones((), units.dtype)
    start: tuple[Array, ...] = (jnp.ones_like(units), one, one * jnp.inf, jnp.int32(0))
    growth, longest, _, _ = lax.while_loop(lambda s: (s[2] > 4) & (s[3] < _MOST_SWEEPS), sweep, start)
    usable = jnp.all(jnp.isfinite(growth)) & jnp.isfinite(longest) & (longest > 0)
    return jnp.where(usable, units * growth, units), jnp.where(usable, longest, jnp.inf)


class _State(NamedTuple):
    solution: Array
    basis: tuple[Array, Array]  # the last two Lanczos vectors
    coupling: Array  # between them
    updates: tuple[Array, Array]
    cosines: tuple[Array, Array]  # of the last two Givens rotations
    sines: tuple[Array, Array]
    residual: Array
    steps: Array


def minres(matvec: Callable[[Array], Array], rhs: Array) -> Array:
    """Solve a symmetric system, which may be singular if it is consistent. NaN if it has no solution."""
    eps = epsilon(rhs)
    peak = largest(rhs)
    rhs = rhs / jnp.where(peak > 0, peak, 1)
    size = norm(rhs)

    def advance(state: _State) -> _State:
        (older, newer), (cos0, cos1), (sin0, sin1) = state.basis, state.cosines, state.sines
        product = matvec(newer)
        diagonal = dot(newer, product)
        remainder = product - diagonal * newer - state.coupling * older
        coupling = norm(remainder)

        # The new column of the tridiagonal matrix, through the two rotations before it and its own.
        far, carried = sin0 * state.coupling, cos0 * state.coupling
        near, pivot = cos1 * carried + sin1 * diagonal, cos1 * diagonal - sin1 * carried
        radius = jnp.hypot(pivot, coupling)
        cos, sin = pivot / radius, coupling / radius
        update = (newer - far * state.updates[0] - near * state.updates[1]) / radius
        return _State(
            solution=state.solution + cos * state.residual * update,
            basis=(newer, remainder / jnp.where(coupling > 0, coupling, 1)),
            coupling=coupling,
            updates=(state.updates[1], update),
            cosines=(cos1, cos),
            sines=(sin1, sin),
            residual=-sin * state.residual,
            steps=state.steps + 1,
        )

    def unfinished(state: _State) -> Array:
        return (jnp.abs(state.residual) > eps**0.75 * size) & (state.steps < 1000 + 10 * len(rhs))

    zeros, zero = jnp.zeros_like(rhs), jnp.zeros_like(size)
    first = rhs / jnp.where(size > 0, size, 1)
    start = _State(
        zeros, (zeros, first), zero, (zeros, zeros), (zero + 1, zero + 1), (zero, zero), size, jnp.int32(0)
    )
    solution = lax.while_loop(unfinished, advance, start).solution
    solved = norm(matvec(solution) - rhs) <= eps**0.35 * size
    return jnp.where(solved, solution * peak, jnp.nan)
