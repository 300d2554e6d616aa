"""The outer loop for constraints and preferences: survey, update the multipliers, run the engine."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._engine import loop
from .._engine.arrays import Box, choose, dot, epsilon, largest, norm, safe_norm
from .._engine.state import End, Goal, Start, start_at, unstarted
from .._engine.status import RUNNING, Status, first_verdict
from .._programs.jacobians import Model, linearise
from .._programs.task import Lane, Outcome, Shared, Spec
from .merit import Merit, criteria, criteria_jacobian, divisors, merit_point, rescaled, updated

# ρ at first, over the length of x. A soft penalty is the faster, but lets the objectives drag x into an
# infeasible trap; the stiff one seeks feasibility first.
SOFT, STIFF = 10.0, 1e4

_STIFFENING = 10.0
_WANTED_PROGRESS = 0.25  # ρ grows unless the gap falls to this share of the larger of the last two
_ROUND_ITERATIONS = 100  # times the round's number: scales go stale, so early rounds are cut short
_LOOSEST = 1e-2  # the inner gradient that is enough at first
_INNER_SHARE = 0.03  # later, this share of the multipliers' last change
_MOST_ROUNDS = 80
_MOST_IDLE_ROUNDS = 10  # with the gap closed and nothing gained


class _Survey(NamedTuple):
    """The problem as measured at one point."""

    x: Array
    f: Array
    c: Array
    excess: Array  # how far each constraint is outside its limits; negative inside
    jacobian: Array  # of the criteria
    norms: Array
    guess: Array  # the lane's guess of the multipliers, per unit of the objectives' pull
    bends: Array  # each criterion's own curvature, since the previous survey
    length: Array
    constraint_slopes: Array


class _Targets(NamedTuple):
    tol: Array
    gradient: Array  # the most that an inner run is asked for
    gap: Array  # relative to the length of x
    max_iter: Array


class _Gap(NamedTuple):
    """How far x is from feasible and complementary."""

    size: Array
    is_open: Array
    is_rough: Array  # a steep constraint can be met in x, and still show a violation in its own units


class _Round(NamedTuple):
    end: End  # of the last inner run; its counts are totals
    merit: Merit  # which that run minimised
    origin: _Survey  # where it began
    gap: Array
    earlier_gap: Array
    number: Array
    idle: Array
    outcome: Outcome


def _targets(shared: Shared, rows: int) -> _Targets:
    tol = shared.tol
    # A single row pins one point, which may be differentiated: it earns the extra digits.
    gradient, gap = (1e-4, 1e-4) if rows == 1 else (1e-2, 1e-3)
    least = jnp.maximum(gradient * tol, 100 * epsilon(tol))
    return _Targets(
        jnp.maximum(tol, least), least, jnp.maximum(gap * tol, 32 * epsilon(tol)), shared.max_iter
    )


def _survey(spec: Spec, model: Model, lane: Lane, limits: Box | None, end: End, origin: _Survey) -> _Survey:
    x, length = end.x, end.size + largest(end.x)
    here = linearise(spec, model, x)
    f, c, jacobian = here.f, here.c, criteria_jacobian(here.jacobian, lane)
    moved = norm(x - origin.x)
    secant = safe_norm(jacobian - origin.jacobian) / moved
    # From a plateau to a minimum the gradient hardly changes, and only the values show the bend.
    sag = jnp.abs(criteria(origin.f, lane) - criteria(f, lane) - dot(jacobian, origin.x - x)) / moved**2
    secant = jnp.where(moved > 0.01 * length, jnp.maximum(secant, sag), secant)
    bends = jnp.where((moved > 100 * epsilon(x) * length) & jnp.isfinite(secant), secant, origin.bends)

    excess = c if limits is None else jnp.maximum(c - limits.upper, limits.lower - c)
    # Near a constraint's centre its gradient vanishes, and the distance to its limit gives the scale.
    by_distance = jnp.where(jnp.isfinite(excess), jnp.maximum(-excess, 0.01 * excess) / length, 0)
    slopes = jnp.fmax(here.constraint_norms(), by_distance)
    guess = jnp.zeros_like(c)
    if lane.guess is not None:
        pull = dot(jnp.abs(lane.guess.weights), safe_norm(here.jacobian))
        guess = jnp.where(pull > 0, lane.guess.multipliers / pull, 0)
    return _Survey(x, f, c, excess, jacobian, safe_norm(jacobian), guess, bends, length, slopes)


def _own_pull(merit: Merit, weights: Array, here: _Survey, lane: Lane) -> Array:
    """The weighted length of the objectives' own gradients, which the constraints' must balance."""
    if lane.aim is None:
        return dot(weights, here.norms / merit.slopes)
    return dot(merit.shares, here.norms) / dot(merit.shares, merit.slopes)


def _outcome(end: End, merit: Merit, here: _Survey, f_start: Array, lane: Lane) -> Outcome:
    """In the user's units. The weights are on the generators, and do not yet sum to 1."""
    balance = end.gradient / _own_pull(merit, end.weights, here, lane)
    weights = end.weights / divisors(merit, lane)
    if lane.aim is not None:
        weights = weights * merit.shares * lane.aim.weights
    return Outcome(
        x=here.x,
        f=here.f,
        f_start=f_start,
        weights=weights,
        multipliers=merit.multipliers / merit.constraint_slopes,
        residual=jnp.fmin(balance, jnp.where(end.exact, end.residual, jnp.inf)),
        violation=jnp.max(here.excess, initial=0),
        status=end.status,
        n_iter=end.n_iter,
        n_eval=end.n_eval,
    )


def _gap(size: Array, outcome: Outcome, here: _Survey, targets: _Targets) -> _Gap:
    is_rough = (outcome.violation > targets.tol) & (size > 8 * epsilon(size) * largest(here.x))
    return _Gap(size, size > targets.gap * here.length, is_rough)


def _status(
    state: _Round, outcome: Outcome, merit: Merit, here: _Survey, gap: _Gap, targets: _Targets
) -> Array:
    end, eps = state.end, epsilon(gap.size)
    distance = jnp.max(here.excess / merit.constraint_slopes, initial=0)
    feasible = distance <= targets.gap * here.length
    polished = ~gap.is_rough | (state.idle >= _MOST_IDLE_ROUNDS // 2)
    closed = feasible & polished & (gap.size <= targets.gap * here.length)
    # A stiff penalty makes steps short, so a vanishing step counts only if the gradient is small too.
    critical = (outcome.residual <= targets.tol) & (end.gradient <= 10 * targets.tol)
    # Multipliers this large mean that the constraints' gradients cancel among themselves.
    trapped = jnp.maximum(largest(merit.multipliers), merit.stiffness * distance) > 100 * eps**-0.5
    out_of_rounds = state.number >= _MOST_ROUNDS
    return first_verdict(
        (~jnp.all(jnp.isfinite(here.f)) | jnp.any(jnp.isnan(here.c)), Status.NONFINITE),
        ((end.status == Status.NONFINITE) & ((end.n_iter == 0) | out_of_rounds), Status.NONFINITE),
        (_solved(end) & closed & critical, Status.CONVERGED),
        ((end.status == Status.UNBOUNDED) & (distance <= eps**0.5 * here.length), Status.UNBOUNDED),
        (~feasible & (trapped | out_of_rounds), Status.INFEASIBLE),
        ((end.n_iter >= targets.max_iter) & (state.number > 0), Status.MAX_ITER),
        (out_of_rounds | (state.idle >= _MOST_IDLE_ROUNDS), Status.STALLED),
    )


def _solved(end: End) -> Array:
    return (end.status == Status.CONVERGED) | (end.status == Status.STALLED)


def _initial(spec: Spec, lane: Lane) -> _Round:
    x, count = lane.x, jnp.int32(0)
    k = spec.m if lane.generators is None else len(lane.generators)
    end = unstarted(start_at(x, k if lane.aim is None else 1), spec.m)
    zero, ones, c = jnp.zeros((), x.dtype), jnp.ones(k, x.dtype), jnp.zeros(spec.n_constraints, x.dtype)
    merit = Merit(ones, c + 1, c, ones / k, zero + 1)
    origin = _Survey(x, end.f, c, c, jnp.zeros((k, len(x)), x.dtype), ones, c, 0 * ones, zero, c)
    outcome = Outcome(x, end.f, end.f, ones, c, zero, zero, jnp.int32(RUNNING), count, count)
    return _Round(end, merit, origin, zero + jnp.inf, zero + jnp.inf, count, count, outcome)


def _first_merit(merit: Merit, here: _Survey, stiffness: Array, lane: Lane) -> Merit:
    if lane.aim is not None:
        even = jnp.where(lane.aim.weights > 0, 1 / merit.slopes, 0)
        merit = merit._replace(shares=even / jnp.sum(even))
    return merit._replace(stiffness=stiffness / here.length, multipliers=here.guess * merit.constraint_slopes)


def _next_stiffness(state: _Round, stiffness: Array, here: _Survey, gap: _Gap, targets: _Targets) -> Array:
    lagging = gap.size > _WANTED_PROGRESS * jnp.maximum(state.gap, state.earlier_gap)
    stiffens = _solved(state.end) & (gap.is_open | gap.is_rough) & lagging
    # Once the gap is closed, a stiff penalty only drowns the objectives in its rounding.
    eases = ~gap.is_open & (state.end.gradient > targets.tol) & (state.idle > 0)
    eased = jnp.clip(SOFT / here.length, stiffness / (2 * _STIFFENING), stiffness)
    return jnp.where(eases, eased, stiffness * jnp.where(stiffens, _STIFFENING, 1))


def _inner_goal(state: _Round, merit: Merit, pull: Array, gap: _Gap, targets: _Targets) -> Goal:
    """Ask the engine for no more accuracy than the multipliers have."""
    least = jnp.where(gap.is_rough, 100 * epsilon(pull), targets.gradient)
    most = jnp.where(gap.is_open, _LOOSEST, targets.tol / 2)
    enough = jnp.clip(_INNER_SHARE * merit.stiffness * gap.size, least, most)
    return Goal(
        tol=jnp.where(gap.size > 0, jnp.minimum(enough, targets.tol), targets.tol),
        max_iter=jnp.minimum(targets.max_iter - state.end.n_iter, _ROUND_ITERATIONS * (1 + state.number)),
        enough=enough * jnp.minimum(pull, 1),
    )


def _idle_rounds(state: _Round, gap: _Gap) -> Array:
    polishing = gap.is_rough & (gap.size < 0.5 * jnp.minimum(state.gap, state.earlier_gap))
    return jnp.where(_solved(state.end) & ~gap.is_open, state.idle + ~polishing, 0)


def solve_with_multipliers(spec: Spec, model: Model, shared: Shared, lane: Lane, stiffness: Array) -> Outcome:
    """Solve from `lane.x`, which is inside the box."""
    initial, limits = _initial(spec, lane), shared.limits
    targets = _targets(shared, rows=len(initial.end.weights))

    def descend(merit: Merit, start: Start, goal: Goal, active: Array) -> End:
        evaluate = lambda x: merit_point(merit, x, linearise(spec, model, x), lane, limits)
        rule = spec.rule(shared.rule_data)
        return loop.run(evaluate, start, spec.m, shared.box, goal, rule, spec.options, active=active)[0]

    def one_round(state: _Round) -> _Round:
        end, first = state.end._replace(n_eval=state.end.n_eval + 1), state.number == 0
        here = _survey(spec, model, lane, limits, end, state.origin)
        update = updated(state.merit, here.f, here.c, lane, limits)
        merit, size = choose(_solved(end), update, (state.merit, state.gap))
        outcome = _outcome(end, merit, here, jnp.where(first, here.f, state.outcome.f_start), lane)
        gap = _gap(size, outcome, here, targets)

        # Near an objective's own minimum its gradient vanishes, and its curvature gives the scale.
        slopes = jnp.maximum(here.norms, 0.1 * here.bends * here.length)
        merit = rescaled(merit, slopes, here.constraint_slopes, end.weights, lane)
        outcome = outcome._replace(status=_status(state, outcome, merit, here, gap, targets))
        merit = merit._replace(stiffness=_next_stiffness(state, merit.stiffness, here, gap, targets))
        merit = choose(first, _first_merit(merit, here, stiffness, lane), merit)

        # If the objectives outran the penalty, go back with a stiffer one.
        escaped = (end.status == Status.UNBOUNDED) | (end.status == Status.NONFINITE)
        stiffer = state.merit._replace(stiffness=100 * state.merit.stiffness)
        merit, here = choose(escaped, (stiffer, state.origin), (merit, here))

        is_stale = jnp.any(jnp.abs(jnp.log10(divisors(merit, lane) / divisors(state.merit, lane))) > 1)
        start = Start(here.x, end.size, jnp.where(escaped | is_stale, jnp.nan, end.curvature))
        goal = _inner_goal(state, merit, _own_pull(merit, end.weights, here, lane), gap, targets)
        inner = descend(merit, start, goal, active=outcome.status == RUNNING)
        inner = inner._replace(n_iter=end.n_iter + inner.n_iter, n_eval=end.n_eval + inner.n_eval)
        return _Round(
            inner, merit, here, size, state.gap, state.number + 1, _idle_rounds(state, gap), outcome
        )

    return lax.while_loop(lambda state: state.outcome.status == RUNNING, one_round, initial).outcome
