"""Algorithm 1: line search → scale → steepest direction → β → stop? → next line."""

from typing import Any

import chex
import jax.numpy as jnp
from jax import Array, lax

from . import stopping
from .arrays import Box, Evaluate, Point, choose, combine, dot, largest, norm
from .direction import Steepest, steepest_free, steepest_in_box
from .line_search import STATIONARY, Search, line_search, walls_of
from .options import Options
from .planning import Heading, plan_line, rounding_in
from .precision import precision
from .rules import ConjugacyTerms, Rule, conjugate_parameter
from .scaling import curvature_after, objective_scale
from .state import End, Goal, Observe, Setting, Start, State, Step, initial_state
from .status import RUNNING


def _conjugate(
    state: State,
    search: Search,
    rows: Array,
    scale: Array,
    steepest: Steepest,
    room: Box | None,
    setting: Setting,
) -> tuple[Heading, Array]:
    """The direction (3.5), and φ(z, u)."""
    u = steepest.direction
    restart = Heading(u, dot(rows, u), jnp.zeros_like(state.beta), steepest.weights, steepest.norm)
    terms = ConjugacyTerms(
        steepest_slope=jnp.max(restart.slopes),
        previous_steepest_slope=state.steepest_slope,
        cross_slope=jnp.max(dot(state.rows, u)),
        direction_slope=jnp.max(search.sample.slopes),
        previous_direction_slope=jnp.max(state.line.slopes),
        norm_ratio=steepest.norm / state.steepest_norm,
    )
    beta = conjugate_parameter(setting.rule, terms, stiffening=dot(steepest.weights, scale / state.scale))
    direction = u + beta * state.line.direction
    if room is not None and steepest.free is not None:
        direction = jnp.where(steepest.free, room.clip(direction), u)
    conjugate = restart._replace(direction=direction, slopes=dot(rows, direction), beta=beta)
    descends = (
        jnp.max(conjugate.slopes) <= setting.options.sufficient_descent * terms.steepest_slope
    )  # (2.15)
    return choose(descends & (search.sample.step > 0), conjugate, restart), terms.steepest_slope


def _down_one_objective(index: Array, rows: Array, room: Box | None) -> Heading:
    weights = (jnp.arange(len(rows)) == index).astype(rows.dtype)
    u = -combine(weights, rows)
    u = u if room is None else room.clip(u)
    return Heading(u, dot(rows, u), jnp.zeros((), u.dtype), weights, norm(u))


def _arrive(state: State, point: Point, search: Search, setting: Setting) -> State:
    """Take up the point that the line search found, and plan the next line."""
    options, before, step = setting.options, state.end, search.sample.step
    first = before.n_eval == 0
    extent, peaks = largest(point.x), largest(point.jacobian)
    size = jnp.clip(extent, before.size, 1)
    length = size + extent

    room = None if setting.walls is None else setting.walls.box(search.retreated).around(point.x)
    inner_peaks = (
        peaks if room is None else largest(jnp.where((room.lower < 0) & (room.upper > 0), point.jacobian, 0))
    )
    curvature = curvature_after(state, search.sample, peaks, inner_peaks, length)
    scale = objective_scale(curvature, peaks, state.scale, first, options)
    rows = point.jacobian * (1 / scale)[:, None]

    warm = state.line.probe.weights
    steepest = (
        steepest_free(rows, options.qp, warm)
        if room is None
        else steepest_in_box(rows, room, options.qp, warm)
    )
    heading, steepest_slope = _conjugate(state, search, rows, scale, steepest, room, setting)

    residual = stopping.residual(steepest, steepest_slope, options)
    unscaled = steepest.weights / scale
    end = End(
        x=point.x,
        f=point.f,
        f_start=jnp.where(first, point.f, before.f_start),
        weights=unscaled / jnp.sum(unscaled),
        residual=residual,
        gradient=steepest.imbalance / jnp.sum(unscaled),
        exact=residual <= setting.goal.tol,
        status=before.status,
        n_iter=before.n_iter + (step > 0),
        n_eval=before.n_eval + search.n_eval,
        size=size,
        curvature=curvature,
    )
    trouble = stopping.trouble_after(state, search)
    end = stopping.judged(end, state, search, point, peaks, trouble, setting)

    stuck = trouble.dead_ends > 0
    if stopping.objectives_to_probe(len(rows), options):
        heading = lax.cond(
            stuck, lambda: _down_one_objective(trouble.dead_ends - 1, rows, room), lambda: heading
        )
    stride = jnp.where((step > 0) & (step < state.line.longest_step), step * state.line.length, jnp.inf)
    first_values = jnp.where(first, point.values, state.first_values)
    noise = rounding_in(point.values, first_values, peaks, curvature, length) / scale
    lost = stuck | (trouble.idle_steps >= stopping.MOST_IDLE_STEPS)
    return State(
        end=end,
        values=point.values,
        first_values=first_values,
        rows=rows,
        scale=scale,
        steepest_slope=steepest_slope,
        steepest_norm=steepest.norm,
        beta=heading.beta,
        line=plan_line(heading, end, curvature / scale, noise, stride, lost, room, setting),
        retreated=search.retreated,
        trouble=trouble,
    )


def run(
    evaluate: Evaluate,
    start: Start,
    m: int,
    box: Box | None,
    goal: Goal,
    rule: Rule,
    options: Options,
    *,
    active: Array | bool = True,
    observe: Observe | None = None,
    log: Any = None,
) -> tuple[End, Array, Any]:
    """Descend from one start, for F with m objectives: the end, whether it is doubtful, and the log.

    If `active` is false nothing is evaluated.
    """
    chex.assert_rank([start.x, start.curvature], 1)
    horizon = precision(start.x.dtype).horizon * (1 + largest(start.x))
    setting = Setting(rule, options, goal, None if box is None else walls_of(box, start.size), horizon)

    def iterate(carried: tuple[State, Any]) -> tuple[State, Any]:
        state, log = carried
        origin = Point(state.end.x, state.values, state.rows, state.end.f)
        point, search = line_search(
            evaluate,
            origin,
            state.line,
            state.scale,
            stopping.abyss(state),
            setting.walls,
            state.retreated,
            options,
        )
        following = _arrive(state, point, search, setting)
        if options.stop == "relative":
            end = choose(
                search.purpose == STATIONARY,
                stopping.certified(state, search, largest(point.x)),
                following.end,
            )
            following = following._replace(end=end)
        if observe is not None:
            end = following.end
            step = Step(end.n_iter, end.x, end.f, state.line.direction, search.sample.step, state.beta)
            is_new = (end.n_iter > state.end.n_iter) | (state.end.n_eval == 0)
            log = lax.cond(is_new, observe, lambda log, _: log, log, step)
        return following, log

    running = lambda carried: carried[0].end.status == RUNNING
    state, log = lax.while_loop(running, iterate, (initial_state(start, m, active), log))
    return state.end, stopping.is_doubtful(state, setting), log
