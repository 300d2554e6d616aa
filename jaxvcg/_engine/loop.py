"""Algorithm 1: line search → scale → steepest direction → stop? → β → next line."""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax.numpy as jnp
from jax import Array, lax

from .arrays import Box, Evaluate, Point, choose, dot, epsilon, largest, norm
from .direction import Steepest, steepest_free, steepest_in_box
from .line_search import SETTLE, STATIONARY, Line, Probe, Search, Walls, line_search
from .options import Options
from .planning import Surroundings, plan_line
from .precision import precision
from .rules import ConjugacyTerms, Rule, conjugate_parameter
from .scaling import curvature, objective_scale
from .status import RUNNING, Status, first_verdict


class Goal(NamedTuple):
    tol: Array
    max_iter: Array
    enough: Array | None = None  # an outer loop may settle for a weighted gradient this short


class Start(NamedTuple):
    x: Array
    size: Array
    curvature: Array  # NaN where unknown


class End(NamedTuple):
    x: Array
    f: Array
    f_start: Array
    weights: Array  # on the unscaled values, summing to 1
    residual: Array
    gradient: Array  # the length of the gradient under those weights
    exact: Array  # converged by the stopping rule, not by `Goal.enough`
    status: Array
    n_iter: Array
    n_eval: Array
    size: Array
    curvature: Array


class Step(NamedTuple):
    """One row of a history: the point reached, and how. Index 0 is the start."""

    index: Array
    x: Array
    f: Array
    direction: Array
    step: Array
    beta: Array


# Folds each Step into a log.
Observe = Callable[[Any, Step], Any]


class _State(NamedTuple):
    end: End  # the answer, if the loop were to stop now
    values: Array
    jacobian: Array
    scale: Array
    weights: Array  # on the scaled values
    steepest_slope: Array
    steepest_norm: Array
    beta: Array
    line: Line
    abyss: Array
    retreated: Array
    idle_steps: Array


class _Setting(NamedTuple):
    """What stays the same through one run."""

    rule: Rule
    options: Options
    goal: Goal
    walls: Walls | None
    horizon: Array


def start_at(x: Array, generators: int) -> Start:
    """A cold start. Variables that all start far below 1 are taken to be in small units."""
    extent = largest(x)
    size = jnp.where(extent > 0, jnp.clip(extent, 8 * epsilon(x), 1), 1)
    return Start(x, size, jnp.full(generators, jnp.nan, x.dtype))


def _walls(box: Box, size: Array) -> Walls:
    def padding(bound: Array) -> Array:
        wanted = epsilon(size) * (size + 2 * jnp.abs(bound))
        return jnp.where(jnp.isfinite(bound), jnp.minimum(wanted, (box.upper - box.lower) / 2), 0)

    return Walls(box, Box(box.lower + padding(box.lower), box.upper - padding(box.upper)))


def unstarted(start: Start, m: int) -> End:
    """The answer before any evaluation."""
    x, count = start.x, jnp.int32(0)
    unknown = jnp.full((), jnp.inf, x.dtype)
    even = jnp.full_like(start.curvature, 1 / len(start.curvature))
    f, status = jnp.full(m, jnp.nan, x.dtype), jnp.int32(Status.MAX_ITER)
    return End(
        x, f, f, even, unknown, unknown, jnp.array(False), status, count, count, start.size, start.curvature
    )


def _initial(start: Start, m: int, active: Array | bool) -> _State:
    """A state whose first line search does nothing but evaluate the start."""
    end = unstarted(start, m)
    end = end._replace(status=jnp.where(active, RUNNING, end.status))
    zero, zeros = jnp.zeros_like(start.size), jnp.zeros_like(end.weights)
    return _State(
        end=end,
        values=zeros,
        jacobian=jnp.zeros((len(zeros), len(end.x)), zero.dtype),
        scale=zeros + 1,
        weights=end.weights,
        steepest_slope=zero,
        steepest_norm=zero,
        beta=zero,
        line=Line(
            jnp.zeros_like(end.x), zeros, zeros, zero, zero, zero, Probe(zero, zero, zero), jnp.int32(SETTLE)
        ),
        abyss=zeros - jnp.inf,
        retreated=jnp.array(False),
        idle_steps=jnp.int32(0),
    )


def _conjugate(
    state: _State,
    search: Search,
    rows: Array,
    scale: Array,
    steepest: Steepest,
    room: Box | None,
    setting: _Setting,
) -> tuple[Array, Array, Array, Array]:
    """The direction (3.5), its slopes and its β, and φ(z, u)."""
    u = steepest.direction
    steepest_slopes = dot(rows, u)
    terms = ConjugacyTerms(
        steepest_slope=jnp.max(steepest_slopes),
        previous_steepest_slope=state.steepest_slope,
        cross_slope=jnp.max(dot(state.jacobian, u) / state.scale),
        direction_slope=jnp.max(search.sample.slopes),
        previous_direction_slope=jnp.max(state.line.slopes),
        norm_ratio=norm(u) / state.steepest_norm,
    )
    beta = conjugate_parameter(setting.rule, terms, stiffening=dot(steepest.weights, scale / state.scale))
    direction = u + beta * state.line.direction
    if room is not None and steepest.free is not None:
        direction = jnp.where(steepest.free, room.clip(direction), u)
    slopes = dot(rows, direction)
    descends = jnp.max(slopes) <= setting.options.sufficient_descent * terms.steepest_slope  # (2.15)
    keep = descends & (search.sample.step > 0)
    direction, slopes, beta = choose(keep, (direction, slopes, beta), (u, steepest_slopes, 0 * beta))
    return direction, slopes, beta, terms.steepest_slope


def _status(state: _State, search: Search, end: End, point: Point, setting: _Setting) -> Array:
    stuck = (state.end.n_eval > 0) & (search.sample.step == 0) & (state.beta == 0)
    converged = (
        end.exact if setting.goal.enough is None else end.exact | (end.gradient <= setting.goal.enough)
    )
    ran_away = (largest(point.x) > setting.horizon) | jnp.any(point.values < state.abyss)
    verdicts = [
        (jnp.isnan(search.sample.rises[0]) | ~jnp.isfinite(largest(point.x)), Status.NONFINITE),
        (ran_away, Status.UNBOUNDED),
        (converged, Status.CONVERGED),
        (stuck & jnp.isnan(search.long.rises[0]), Status.NONFINITE),
        (stuck, Status.STALLED),
        (end.n_iter >= setting.goal.max_iter, Status.MAX_ITER),
    ]
    return first_verdict(verdicts)


def _arrive(state: _State, point: Point, search: Search, setting: _Setting) -> _State:
    """Take up the point that the line search found, and plan the next line."""
    options, line, step = setting.options, state.line, search.sample.step
    first, moved = state.end.n_eval == 0, step > 0
    extent, peaks = largest(point.x), largest(point.jacobian)
    size = jnp.clip(extent, state.end.size, 1)
    length = size + extent

    square = dot(line.direction, line.direction)
    secant = state.scale * (jnp.abs(search.sample.slopes - line.slopes) / (step * square))
    bends = curvature(jnp.where(moved, secant, state.end.curvature), peaks, length)
    scale = objective_scale(bends, peaks, state.scale, first, options)
    rows = point.jacobian * (1 / scale)[:, None]

    if setting.walls is None:
        room, steepest = None, steepest_free(rows, options.qp, state.weights)
    else:
        room = setting.walls.box(search.retreated).around(point.x)
        steepest = steepest_in_box(rows, room, options.qp, state.weights)
    direction, slopes, beta, steepest_slope = _conjugate(state, search, rows, scale, steepest, room, setting)
    steepest_norm = norm(steepest.direction)

    if options.stop == "paper":
        residual = -(steepest_slope + steepest_norm**2 / 2)  # −v, equation (2.7)
    else:
        residual = jnp.where(steepest.magnitude == 0, 0, steepest.imbalance / steepest.magnitude)
    unscaled = steepest.weights / scale
    end = End(
        x=point.x,
        f=point.f,
        f_start=jnp.where(first, point.f, state.end.f_start),
        weights=unscaled / jnp.sum(unscaled),
        residual=residual,
        gradient=steepest.imbalance / jnp.sum(unscaled),
        exact=residual <= setting.goal.tol,
        status=state.end.status,
        n_iter=state.end.n_iter + moved,
        n_eval=state.end.n_eval + search.n_eval,
        size=size,
        curvature=bends,
    )
    end = end._replace(status=_status(state, search, end, point, setting))

    idle = (step <= line.shortest_step) & (step < line.longest_step)
    idle_steps = jnp.where(idle & moved, state.idle_steps + 1, 0)
    stride = jnp.where(moved & (step < line.longest_step), step * jnp.sqrt(square), jnp.inf)
    here = Surroundings(
        point.x, size, length, point.values / scale, peaks / scale, bends / scale, stride, idle_steps
    )
    line = plan_line(
        direction,
        slopes,
        steepest.weights,
        steepest_norm,
        here,
        room,
        setting.horizon,
        setting.goal.tol,
        options,
    )
    deepest = -jnp.maximum(precision(point.x.dtype).abyss, 1e6 * jnp.abs(point.values))
    return _State(
        end=end,
        values=point.values,
        jacobian=point.jacobian,
        scale=scale,
        weights=steepest.weights,
        steepest_slope=steepest_slope,
        steepest_norm=steepest_norm,
        beta=beta,
        line=line,
        abyss=jnp.where(first, deepest, state.abyss),
        retreated=search.retreated,
        idle_steps=idle_steps,
    )


def _stay(state: _State, point: Point, search: Search) -> End:
    """A probe has shown that the current point is stationary. The residual is the distance left."""
    end, line = state.end, state.line
    steepening = (
        precision(end.x.dtype).steepening
        * jnp.abs(dot(state.weights, search.sample.slopes))
        / line.probe.slope
    )
    distance = largest(point.x - end.x) / steepening / (end.size + largest(end.x))
    return end._replace(
        residual=jnp.fmin(end.residual, distance),
        exact=jnp.array(True),
        status=jnp.int32(Status.CONVERGED),
        n_eval=end.n_eval + search.n_eval,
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
) -> tuple[End, Any]:
    """Descend from one start, for F with m objectives. If `active` is false nothing is evaluated."""
    chex.assert_rank([start.x, start.curvature], 1)
    horizon = precision(start.x.dtype).horizon * (1 + largest(start.x))
    setting = _Setting(rule, options, goal, None if box is None else _walls(box, start.size), horizon)

    def iterate(carried: tuple[_State, Any]) -> tuple[_State, Any]:
        state, log = carried
        origin = Point(state.end.x, state.values, state.jacobian, state.end.f)
        point, search = line_search(
            evaluate,
            origin,
            state.line,
            state.scale,
            state.weights,
            state.abyss,
            setting.walls,
            state.retreated,
            options,
        )
        following = _arrive(state, point, search, setting)
        stationary = search.purpose == STATIONARY
        if options.stop == "relative":
            following = following._replace(end=choose(stationary, _stay(state, point, search), following.end))
        if observe is not None:
            end = following.end
            row = Step(end.n_iter, end.x, end.f, state.line.direction, search.sample.step, state.beta)
            is_new = (end.n_iter > state.end.n_iter) | (state.end.n_eval == 0)
            log = lax.cond(is_new, observe, lambda log, _: log, log, row)
        return following, log

    state, log = lax.while_loop(
        lambda c: c[0].end.status == RUNNING, iterate, (_initial(start, m, active), log)
    )
    return state.end, log
