"""Units for the variables.

In badly matched units one stiff variable dominates the gradient, and descent can look converged while the
others are far off. So a start is solved in the units that its box suggests, and a doubtful end is reviewed
in the units that the curvature there suggests.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._engine.arrays import Box, combine, epsilon
from .._engine.precision import precision
from .._engine.stopping import uncancelled
from .jacobians import linearise
from .task import Outcome, Shared, Spec

_LOOSE = 1e3  # a range this many times its variable's size may only stand in for "no bound"
_ALIKE = 8  # units whose ratios differ by less than this give the same answer
_MOST_SWEEPS = 8  # each halves the imbalance's logarithm
_LINEAR_GROWTH = 32  # per sweep, for a variable with a slope and no curvature


class Review(NamedTuple):
    units: Array
    mismatched: Array  # the units in use are far from these
    unfinished: Array  # and Newton's step in some variable is still long


def _power_of_two(value: Array) -> Array:
    """Scaling by a power of two is exact, so F is never evaluated a rounding error outside the box."""
    integer = jnp.int64 if value.dtype == jnp.float64 else jnp.int32
    exponent = lax.bitcast_convert_type(value * 2**0.5, integer) & -(1 << jnp.finfo(value.dtype).nmant)
    return lax.bitcast_convert_type(exponent, value.dtype)


def units_of_box(box: Box | None, x: Array) -> Array:
    if box is None:
        return jnp.ones_like(x)
    width, size = box.upper - box.lower, jnp.maximum(jnp.abs(x), 1)
    ranged = width <= _LOOSE * size
    common = jnp.max(jnp.where(ranged, 1, size))
    return _power_of_two(jnp.where(width > 0, jnp.where(ranged, width, common), size))


def equilibrated(
    hessian: Callable[[Array], Array], units: Array, free: Array, sloped: Array
) -> tuple[Array, Array]:
    """Units in which the Hessian's rows are equally long (Ruiz's iteration), and that length.

    Each row's length is sampled with two vectors that have no structure.
    """
    index = jnp.arange(len(units), dtype=jnp.int32)
    widest = precision(units.dtype).horizon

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
        wanted = jnp.where(lengths > 0, jnp.sqrt(longest / lengths), jnp.where(sloped, _LINEAR_GROWTH, 1))
        grown = jnp.minimum(growth * wanted, widest)
        return grown, longest, jnp.max(grown / growth), sweeps + 1

    one = jnp.ones((), units.dtype)
    start: tuple[Array, ...] = (jnp.ones_like(units), one, one * jnp.inf, jnp.int32(0))
    growth, longest, _, _ = lax.while_loop(lambda s: (s[2] > 4) & (s[3] < _MOST_SWEEPS), sweep, start)
    usable = jnp.all(jnp.isfinite(growth)) & jnp.isfinite(longest) & (longest > 0)
    return jnp.where(usable, units * growth, units), jnp.where(usable, longest, jnp.inf)


def _leading_weights(outcome: Outcome, tol: Array) -> Array:
    """Without the objectives that only ride along while another sits at its own minimum."""
    shares = jnp.abs(outcome.weights * (outcome.f_start - outcome.f))
    return jnp.where(shares >= tol * jnp.max(shares), outcome.weights, 0)


def review(spec: Spec, shared: Shared, outcome: Outcome, units_used: Array) -> Review:
    """Look at the Lagrangian's curvature at an end. F is evaluated there and nowhere else."""
    x, box, weights = outcome.x, shared.box, _leading_weights(outcome, shared.tol)
    units = jnp.minimum(units_used, units_of_box(box, x))  # from here, a range may look like a stand-in

    def gradient(x: Array) -> tuple[Array, Array]:
        here = linearise(spec, lambda x: spec.program.in_pieces(shared.data, x), x)
        pull = here.pull_constraints(outcome.multipliers) if spec.n_constraints else 0
        magnitude = combine(jnp.abs(weights), jnp.abs(here.jacobian)) + jnp.abs(pull)
        return here.pull_objectives(weights) + pull, magnitude

    slope, hessian, magnitude = jax.linearize(gradient, x, has_aux=True)
    free = jnp.ones(x.shape, bool) if box is None else ~box.holds(x, -slope, 4 * epsilon(x) * units)
    sloped = free & uncancelled(slope, magnitude, shared.tol)
    balanced, curvature = equilibrated(hessian, units, free, sloped)

    # Only the stiff variables' units shrink, so that no variable is resolved more coarsely than before.
    better = jnp.where(free, _power_of_two(balanced / jnp.max(balanced / units)), units)
    mismatched = jnp.max(units_used / better) > _ALIKE
    newton = jnp.abs(slope * balanced) / curvature * balanced
    return Review(
        better, mismatched, mismatched & jnp.any(sloped & (newton > shared.tol * (jnp.abs(x) + better)))
    )
