"""Solve one start: choose the units, then call the engine or the multiplier loop."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._engine import loop
from .._engine.arrays import Box, Point, choose
from .._engine.state import Goal, Observe, Step, start_at
from .._engine.status import Status
from . import multipliers
from .jacobians import Model, linearise
from .ordering import on_objectives, ordered
from .task import Lane, Outcome, Shared, Spec
from .units import READINGS, differ, variable_units


class _Attempt(NamedTuple):
    outcome: Outcome
    log: Any
    x: Array  # where the next attempt starts
    units: Array
    stiffness: Array
    number: Array
    again: Array


def _descend(
    spec: Spec, model: Model, shared: Shared, lane: Lane, observe: Observe | None, log: Any
) -> tuple[Outcome, Any]:
    rows = spec.m if lane.generators is None else len(lane.generators)

    def evaluate(x: Array) -> Point:
        here = linearise(spec, model, x)
        return Point(x, ordered(here.f, lane.generators), ordered(here.jacobian, lane.generators), here.f)

    end, log = loop.run(
        evaluate,
        start_at(lane.x, rows),
        spec.m,
        shared.box,
        Goal(shared.tol, shared.max_iter),
        spec.rule(shared.rule_data),
        spec.options,
        observe=observe,
        log=log,
    )
    none, zero = jnp.zeros(0, end.x.dtype), jnp.zeros_like(end.residual)
    return Outcome(
        end.x, end.f, end.f_start, end.weights, none, end.residual, zero, end.status, end.n_iter, end.n_eval
    ), log


def _nudged(x: Array, units: Array, box: Box | None) -> Array:
    """Slightly off x, which may be a point of symmetry where a violated constraint has no slope."""
    moved = x + 1e-3 * (units + jnp.abs(x)) * jnp.cos(jnp.arange(len(x), dtype=x.dtype))
    return moved if box is None else box.clip(moved)


def blank_outcome(spec: Spec, lane: Lane) -> Outcome:
    zeros, count = lambda *shape: jnp.zeros(shape, lane.x.dtype), jnp.int32(0)
    m = spec.m
    return Outcome(
        lane.x, zeros(m), zeros(m), zeros(m), zeros(spec.n_constraints), zeros(), zeros(), count, count, count
    )


def solve_one(
    spec: Spec, shared: Shared, lane: Lane, observe: Observe | None = None, log: Any = None
) -> tuple[Outcome, Any]:
    """The outcome, and `log` with every step folded in by `observe`."""
    box = shared.box
    has_multipliers = spec.n_constraints > 0 or lane.aim is not None
    has_units = box is not None and spec.options.scaling == "curvature"

    def attempt(state: _Attempt) -> tuple[Outcome, Any]:
        """One run, in the variables x / units."""
        outward = (lambda z: z * state.units) if has_units else (lambda z: z)
        inward = (lambda x: x / state.units) if has_units else (lambda x: x)
        before = state.outcome

        model = lambda z: spec.program.in_pieces(shared.data, outward(z))

        def observe_outward(log: Any, step: Step) -> Any:
            assert observe is not None
            index = before.n_iter + step.row
            step = step._replace(row=index, x=outward(step.x), direction=outward(step.direction))
            return lax.cond(
                (index > before.n_iter) | (state.number == 0), observe, lambda log, _: log, log, step
            )

        scaled = shared._replace(
            box=None if box is None else Box(inward(box.lower), inward(box.upper)),
            max_iter=shared.max_iter - before.n_iter,
        )
        inner, log = lane._replace(x=inward(state.x)), state.log
        if has_multipliers:
            outcome = multipliers.solve_with_multipliers(spec, model, scaled, inner, state.stiffness)
        else:
            outcome, log = _descend(spec, model, scaled, inner, observe and observe_outward, log)
        weights, total = on_objectives(outcome.weights, lane.generators)
        outcome = outcome._replace(
            x=outward(outcome.x),
            f_start=jnp.where(state.number == 0, outcome.f_start, before.f_start),
            weights=weights,
            multipliers=outcome.multipliers / total,
            n_iter=before.n_iter + outcome.n_iter,
            n_eval=before.n_eval + outcome.n_eval,
        )
        return outcome, log

    def attempt_and_review(state: _Attempt) -> _Attempt:
        outcome, log = attempt(state)
        following = state._replace(
            outcome=outcome, log=log, x=outcome.x, number=state.number + 1, again=jnp.array(False)
        )
        if box is not None and has_units:
            units = variable_units(box, outcome.x, trust_box=state.number == 0)
            units = jnp.where(differ(units, state.units, box), units, variable_units(box, outcome.x, False))
            arrived = (outcome.status == Status.CONVERGED) | (outcome.status == Status.STALLED)
            again = arrived & differ(units, state.units, box) & (following.number < READINGS)
            # In the wrong units a converged point may allow no step at all; that does not undo its verdict.
            confirmed = (state.number > 0) & (state.outcome.status == Status.CONVERGED)
            confirmed &= (outcome.status == Status.STALLED) & (outcome.n_iter == state.outcome.n_iter)
            outcome = choose(confirmed, state.outcome._replace(n_eval=outcome.n_eval), outcome)
            following = following._replace(outcome=outcome, units=units, again=again)
        trapped = (outcome.status == Status.INFEASIBLE) & (state.stiffness == multipliers.SOFT)
        stiff = jnp.full_like(state.stiffness, multipliers.STIFF)
        retry = first._replace(outcome=outcome, x=_nudged(first.x, first.units, box), stiffness=stiff)
        return choose(trapped, retry, following) if spec.n_constraints else following

    x = lane.x if box is None else box.clip(lane.x)
    units = variable_units(box, x, False) if box is not None and has_units else jnp.ones((), x.dtype)
    first = _Attempt(
        blank_outcome(spec, lane),
        log,
        x,
        units,
        jnp.asarray(multipliers.SOFT, x.dtype),
        jnp.int32(0),
        jnp.array(True),
    )
    if not (has_units or spec.n_constraints):
        return attempt(first)
    last = lax.while_loop(lambda state: state.again, attempt_and_review, first)
    return last.outcome, last.log
