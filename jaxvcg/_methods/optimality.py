"""The optimality test. No local solver may report `CONVERGED` unless the point passes it.

The test is that of the KKT conditions, in relative form: the point is feasible, only active rows have
multipliers, and the gradient of the Lagrangian is at most `tol` times the gradients that cancel in it.
`sparse.kkt` applies it to a sparse Jacobian, through `cancels_in_norm` and `cancels_by_variable`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._core.precision import precision
from .arrays import combine, dot, epsilon, norm
from .feasibility import Feasibility
from .iterate import Iterate
from .task import Task


class Optimality(NamedTuple):
    passed: Array
    residual: Array
    multipliers: Array  # those that the result rests on
    failing: Array  # the variables that fail the test


class _Probe(NamedTuple):
    change: Array  # of the Jacobian
    counts: Array  # for each row, whether its change does


def cancels_in_norm(left: Any, magnitude: Any, allowed: Any, tol: Any) -> Any:
    """`left` is the norm of the Lagrangian's gradient, and `magnitude` the sum of its objectives' norms."""
    return left <= tol * magnitude + allowed


def cancels_by_variable(gradient: Any, sizes: Any, allowance: Any, tol: Any) -> Any:
    """`sizes` are the sums of the magnitudes of the terms in each entry of the gradient."""
    return abs(gradient) <= precision(gradient.dtype).slack * (tol * sizes + allowance)


def _active_rows(iterate: Iterate, feasibility: Feasibility, task: Task) -> Array:
    """The rows that may have a multiplier (complementary slackness)."""
    k, z, (x, _, values, jacobian, _) = task.k, iterate.multipliers, iterate.point
    active, slopes = jnp.ones(k, bool), jnp.abs(jacobian[:k])
    if task.reference is not None:  # only the greatest criteria count
        reach, top = dot(slopes, iterate.magnitudes), jnp.max(values[:k])
        reach = jnp.minimum(reach, jnp.max(jnp.where(values[:k] == top, reach, 0)))
        rounding = 8 * epsilon(x) * (jnp.abs(values[:k]) + jnp.abs(task.reference) + dot(slopes, jnp.abs(x)))
        rounding += jnp.max(jnp.where(values[:k] == top, rounding, 0))
        active = top - values[:k] <= task.tol * reach + rounding
    if not task.p:
        return active
    slack = jnp.where(z[k:] > 0, task.limits.upper - values[k:], values[k:] - task.limits.lower)
    # Near is not enough: at a cusp a huge multiplier makes a tiny slack worth a great deal.
    prices = jnp.abs(iterate.unscaled_multipliers)
    worth = task.tol * dot(prices[:k], dot(slopes, iterate.magnitudes))
    is_tight = (slack <= feasibility.active_distance) & (
        prices[k:] * (slack - 4 * feasibility.noise) <= worth
    )
    return jnp.append(active, is_tight | (task.limits.lower == task.limits.upper))


def _combined(iterate: Iterate, z: Array, jacobian: Array) -> Array:
    """zᵀ·scaled(jacobian), without making a scaled copy of the Jacobian."""
    return combine(z / iterate.scale, jacobian) * iterate.units


def _allowance(iterate: Iterate, z: Array, probe: _Probe) -> Array:
    """In each variable, a gradient this small is nothing beside the change that the probe caused."""
    change = jnp.abs(_combined(iterate, z * probe.counts, probe.change)) / precision(z.dtype).steepening
    return jnp.where(jnp.isfinite(change), change, 0)


def _stationarity(iterate: Iterate, z: Array, probe: _Probe | None, task: Task) -> Optimality:
    """Whether the rows cancel under z: in norm, and in each variable, so that a stiff one hides no other.

    A variable also passes if a bound holds it, or if a probe changed its gradient by far more than is left.
    """
    k, tol, x, jacobian = task.k, task.tol, iterate.point.x, iterate.point.jacobian
    gradient, projected = _combined(iterate, z, jacobian), lambda part: part
    if iterate.box is not None:
        held = iterate.box.holds(x, -gradient, 4 * epsilon(x) * iterate.magnitudes)
        projected = lambda part: jnp.where(held, 0, part)
    gradient = projected(gradient)
    allowance = jnp.zeros_like(tol) if probe is None else projected(_allowance(iterate, z, probe))

    def failing() -> Array:
        sizes = combine(jnp.ones_like(z), jnp.abs((z / iterate.scale)[:, None] * jacobian)) * iterate.units
        return ~cancels_by_variable(gradient, sizes, allowance, tol)

    # Only the criteria set this scale. Constraints that cancel one another show nothing.
    left, magnitude = norm(gradient), dot(z[:k], norm(projected(iterate.scaled(jacobian)[:k])))
    allowed = allowance if probe is None else norm(allowance)
    residual = jnp.where(left == 0, 0, left / (magnitude + jnp.where(allowed > 0, allowed / tol, 0)))
    residual = jnp.where(jnp.sum(z[:k]) > 0, residual, jnp.inf)
    in_norm = cancels_in_norm(left, magnitude, allowed, tol) & jnp.isfinite(residual)
    passed = lax.cond(in_norm, lambda: ~jnp.any(failing()), lambda: jnp.array(False))
    return Optimality(passed, residual, z, failing())


def _stationarity_after_probe(iterate: Iterate, active: Array, change: Array, task: Task) -> Optimality:
    """Any multipliers will do. So try the iterate's without their tiny entries; then each criterion alone,
    as it may be at its own minimum; and last the iterate's as they are, whose failure says most."""
    k, z = task.k, jnp.where(active, iterate.multipliers, 0)
    number, lengths = jnp.arange(len(z)), norm(iterate.scaled(iterate.point.jacobian))
    # A constraint whose gradient swings within a probe is not smooth at that scale, and excuses nothing.
    is_smooth = not task.p or (number < k) | (norm(iterate.scaled(change)) < lengths / 2)
    probe = _Probe(change, jnp.all(jnp.isfinite(change)) & is_smooth)

    # Multipliers that are 0 but for rounding leave terms that nothing cancels.
    shares, leads = jnp.abs(z) * lengths, (number < k) & (z == jnp.max(z[:k]))
    least = task.tol * jnp.sum(shares[:k]) + norm(_allowance(iterate, z, probe))
    pruned = jnp.where(leads | (shares > least), z, 0)

    def attempt(carried: tuple[Array, Optimality]) -> tuple[Array, Optimality]:
        i = carried[0]
        choice = jnp.where(i < 0, pruned, jnp.where(i < k, (number == i) & active, z))
        return i + 1, _stationarity(iterate, choice, probe, task)

    untried = Optimality(jnp.array(False), task.tol + jnp.inf, z, jnp.zeros(iterate.units.shape, bool))
    return lax.while_loop(lambda c: ~c[1].passed & (c[0] <= k), attempt, (jnp.int32(-1), untried))[1]


def kkt_test(
    iterate: Iterate, feasibility: Feasibility, task: Task, change: Array | None = None
) -> Optimality:
    """Is the point feasible and critical? `change` is that of the Jacobian over a probe, if one was made."""
    active = _active_rows(iterate, feasibility, task)
    if change is None:
        found = _stationarity(iterate, jnp.where(active, iterate.multipliers, 0), None, task)
    else:
        found = _stationarity_after_probe(iterate, active, change, task)
    return found._replace(passed=found.passed & feasibility.is_met) if task.p else found


def paper_test(steepest_slope: Array, steepest_norm: Array, task: Task) -> tuple[Array, Array]:
    """The paper's test v ≥ −tol, which `Options(stop="paper")` asks for; and −v, by equation (2.7)."""
    residual = -(steepest_slope + steepest_norm**2 / 2)
    return residual <= task.tol, residual
