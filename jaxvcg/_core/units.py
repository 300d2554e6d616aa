"""Units for the variables.

In badly matched units one stiff variable dominates the gradient, and descent can look converged while the
others are far off. So a start is solved in the units that its box suggests, and a doubtful end is reviewed
in the units that the curvature there suggests.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._derivatives.balance import equilibrated
from .._engine.arrays import combine, epsilon
from .._engine.stopping import uncancelled
from .._engine.units import power_of_two, units_of_box
from .._programs.jacobians import linearise
from .._programs.task import Outcome, Shared, Spec

_LOOSE = 1e3  # a range this many times its variable's size may only stand in for "no bound"
_ALIKE = 8  # units whose ratios differ by less than this give the same answer
_MOST_SWEEPS = 8  # each halves the imbalance's logarithm
_LINEAR_GROWTH = 32  # per sweep, for a variable with a slope and no curvature


class Review(NamedTuple):
    units: Array
    mismatched: Array  # the units in use are far from these
    unfinished: Array  # and Newton's step in some variable is still long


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
    better = jnp.where(free, power_of_two(balanced / jnp.max(balanced / units)), units)
    mismatched = jnp.max(units_used / better) > _ALIKE
    newton = jnp.abs(slope * balanced) / curvature * balanced
    return Review(
        better, mismatched, mismatched & jnp.any(sloped & (newton > shared.tol * (jnp.abs(x) + better)))
    )
