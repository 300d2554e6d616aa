"""Solve one start: call the engine or the multiplier loop, and try again if the end is doubtful."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._engine import loop
from .._engine.arrays import Box, Point, choose, when
from .._engine.ordering import on_objectives, ordered
from .._engine.state import Goal, Observe, Step, start_at
from .._engine.status import Status
from .._programs.jacobians import Model, linearise
from .._programs.task import Lane, Outcome, Shared, Spec
from . import multipliers
from .units import Review, review, units_of_box

_MOST_ATTEMPTS = 8
_NOTABLE = 10  # a move of this many tol, in any variable
_PAUSE = 500  # steps, after which a slow start has its units reviewed
_PAUSE_WITH_MULTIPLIERS = 2000  # later, because a pause loses them


class _Attempt(NamedTuple):
    outcome: Outcome
    log: Any
    x: Array  # where the next attempt starts
    units: Array
    stiffness: Array
    number: Array
    again: Array


def _has_multipliers(spec: Spec, lane: Lane) -> bool:
    return spec.n_constraints > 0 or lane.aim is not None


def _descend(
    spec: Spec, model: Model, shared: Shared, lane: Lane, observe: Observe | None, log: Any
) -> tuple[Outcome, Array, Any]:
    def evaluate(x: Array) -> Point:
        here = linearise(spec, model, x)
        return Point(x, ordered(here.f, lane.generators), ordered(here.jacobian, lane.generators), here.f)

    start = start_at(lane.x, spec.m if lane.generators is None else len(lane.generators))
    goal, rule = Goal(shared.tol, shared.max_iter), spec.rule(shared.rule_data)
    end, doubtful, log = loop.run(
        evaluate, start, spec.m, shared.box, goal, rule, spec.options, observe=observe, log=log
    )
    none, zero = jnp.zeros(0, end.x.dtype), jnp.zeros_like(end.residual)
    ending = end.residual, zero, end.status, end.n_iter, end.n_eval
    return Outcome(end.x, end.f, end.f_start, end.weights, none, *ending), doubtful, log


def _attempt(
    spec: Spec, shared: Shared, lane: Lane, state: _Attempt, observe: Observe | None
) -> tuple[Outcome, Array, Any]:
    """One run in the variables x / units: the user's outcome, whether it is doubtful, and the log."""
    before, units, box = state.outcome, state.units, shared.box
    model = lambda z: spec.program.in_pieces(shared.data, z * units)

    def observe_outward(log: Any, step: Step) -> Any:
        assert observe is not None
        is_new = (step.row > 0) | (state.number == 0)
        step = step._replace(row=before.n_iter + step.row, x=step.x * units, direction=step.direction * units)
        return lax.cond(is_new, observe, lambda log, _: log, log, step)

    scaled = shared._replace(
        box=None if box is None else Box(box.lower / units, box.upper / units),
        max_iter=shared.max_iter - before.n_iter,
    )
    inner = lane._replace(x=state.x / units)
    if _has_multipliers(spec, lane):
        outcome = multipliers.solve_with_multipliers(spec, model, scaled, inner, state.stiffness)
        doubtful, log = jnp.array(True), state.log
    else:
        outcome, doubtful, log = _descend(spec, model, scaled, inner, observe and observe_outward, state.log)
    weights, total = on_objectives(outcome.weights, lane.generators)
    outcome = outcome._replace(
        x=outcome.x * units,
        f_start=jnp.where(state.number == 0, outcome.f_start, before.f_start),
        weights=weights,
        multipliers=outcome.multipliers / total,
        n_iter=before.n_iter + outcome.n_iter,
        n_eval=before.n_eval + outcome.n_eval,
    )
    return outcome, doubtful, log


def _reviewed(spec: Spec, shared: Shared, before: _Attempt, state: _Attempt, doubtful: Array) -> _Attempt:
    """Go on in better units, if the end is doubtful and the curvature shows a mismatch."""
    outcome, no = state.outcome, jnp.array(False)
    converged, stalled = outcome.status == Status.CONVERGED, outcome.status == Status.STALLED
    paused = (outcome.status == Status.MAX_ITER) & (outcome.n_iter < shared.max_iter)
    # A converged point that the better units hardly move was right after all.
    moved = jnp.any(jnp.abs(state.x - before.x) > _NOTABLE * shared.tol * (jnp.abs(before.x) + state.units))
    confirmed = (
        (before.number > 0) & (before.outcome.status == Status.CONVERGED) & (converged | stalled) & ~moved
    )
    confirmed &= converged | (outcome.violation <= before.outcome.violation)

    due = ((converged & doubtful) | stalled | paused) & ~confirmed
    found = when(due, lambda _: review(spec, shared, outcome, state.units), Review(state.units, no, no))
    again = paused | jnp.where(converged, found.unfinished, found.mismatched)
    gives_up = again & (state.number >= _MOST_ATTEMPTS)
    status = jnp.where(confirmed, Status.CONVERGED, jnp.where(gives_up, Status.STALLED, outcome.status))
    return state._replace(
        outcome=outcome._replace(status=status.astype(jnp.int32), n_eval=outcome.n_eval + due),
        units=jnp.where(found.mismatched, found.units, state.units),
        again=again & ~gives_up,
    )


def _nudged(x: Array, units: Array, box: Box | None) -> Array:
    """Slightly off x, which may be a point of symmetry where a violated constraint has no slope."""
    moved = x + 1e-3 * (units + jnp.abs(x)) * jnp.cos(jnp.arange(len(x), dtype=x.dtype))
    return moved if box is None else box.clip(moved)


def blank_outcome(spec: Spec, lane: Lane) -> Outcome:
    zeros, count = lambda *shape: jnp.zeros(shape, lane.x.dtype), jnp.int32(0)
    f, zero = zeros(spec.m), zeros()
    return Outcome(lane.x, f, f, f, zeros(spec.n_constraints), zero, zero, count, count, count)


def solve_one(
    spec: Spec, shared: Shared, lane: Lane, observe: Observe | None = None, log: Any = None
) -> tuple[Outcome, Any]:
    """The outcome, and `log` with every step folded in by `observe`."""
    x = lane.x if shared.box is None else shared.box.clip(lane.x)
    has_units = spec.options.scaling == "curvature"
    reviews = (
        has_units and spec.options.stop == "relative" and len(x) > 1 and spec.program.has_second_derivative
    )
    units = units_of_box(shared.box if has_units else None, x)
    soft, stiff = (jnp.asarray(value, x.dtype) for value in (multipliers.SOFT, multipliers.STIFF))
    first = _Attempt(blank_outcome(spec, lane), log, x, units, soft, jnp.int32(0), jnp.array(True))

    def attempt_and_review(state: _Attempt) -> _Attempt:
        budget = shared.max_iter
        if reviews:
            pause = _PAUSE_WITH_MULTIPLIERS if _has_multipliers(spec, lane) else _PAUSE
            budget = jnp.where(state.number == 0, jnp.minimum(budget, pause), budget)
        outcome, doubtful, log = _attempt(spec, shared._replace(max_iter=budget), lane, state, observe)
        following = state._replace(
            outcome=outcome, log=log, x=outcome.x, number=state.number + 1, again=jnp.array(False)
        )
        if reviews:
            following = _reviewed(spec, shared, state, following, doubtful)
        if spec.n_constraints:
            trapped = (outcome.status == Status.INFEASIBLE) & (state.stiffness == soft)
            retry = following._replace(
                x=_nudged(x, units, shared.box), stiffness=stiff, again=jnp.array(True)
            )
            following = choose(trapped, retry, following)
        return following

    if reviews or spec.n_constraints:
        last = lax.while_loop(lambda state: state.again, attempt_and_review, first)
    else:
        last = attempt_and_review(first)
    return last.outcome, last.log
