"""The vector Wolfe line search, (2.19) and (2.20). It holds the engine's one call of F.

When steps become too short to matter, it also settles whether the point is a smooth minimum or a jam at
a kink. It probes some way along the line: only at a minimum is the slope there far steeper than here.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .arrays import Box, Evaluate, Point, choose, dot, epsilon
from .interpolation import Sample, next_step
from .options import Options

# What the next evaluation is for, and then how the search ended.
TRY, PROBE, LAST_PROBE, SETTLE, MOVED, STATIONARY = range(6)

_MOST_TRIALS = 50
_PLATEAU = 1e-3  # of the first slope
_COLLAPSED = 0.1  # a bracket this narrow, in shortest steps, holds nothing new


class Probe(NamedTuple):
    step: Array
    last_step: Array  # a wider one, for when the search has failed
    weights: Array
    slope: Array  # the weighted slope that a probe must exceed


class Line(NamedTuple):
    """Where to search. Slopes and noise are those of the scaled objectives."""

    direction: Array
    length: Array
    slopes: Array
    noise: Array  # changes in value up to this may be rounding
    first_step: Array
    shortest_step: Array  # below this x hardly moves
    local_step: Array  # up to this, slopes can be trusted to tell what F does
    longest_step: Array
    probe: Probe
    purpose: Array  # of the first evaluation


class Walls(NamedTuple):
    """The box, and one a rounding error inside it for objectives such as √x that are singular on it."""

    outer: Box
    inner: Box

    def box(self, retreated: Array) -> Box:
        return choose(retreated, self.inner, self.outer)


def walls_of(box: Box, size: Array) -> Walls:
    def padding(bound: Array) -> Array:
        wanted = epsilon(size) * (size + 2 * jnp.abs(bound))
        return jnp.where(jnp.isfinite(bound), jnp.minimum(wanted, (box.upper - box.lower) / 2), 0)

    return Walls(box, Box(box.lower + padding(box.lower), box.upper - padding(box.upper)))


class Search(NamedTuple):
    sample: Sample  # the last point evaluated
    short: Sample  # the bracket; its far end starts at infinity
    long: Sample
    earlier_width: Array
    step: Array  # the next trial
    purpose: Array
    probed: Array
    failed: Array
    retreated: Array
    n_eval: Array


def _move(x: Array, move: Array, box: Box | None) -> Array:
    if box is None:
        return x + move
    room, stretched = box.around(x), move * (1 + 4 * epsilon(x))  # so that a step to a bound lands on it
    inside = jnp.where(stretched >= room.upper, box.upper, box.clip(x + move))
    return jnp.where(stretched <= room.lower, box.lower, inside)


def _wolfe(trial: Sample, line: Line, options: Options) -> tuple[Array, Array]:
    """Whether the trial overshot, and whether it is too short. With neither it meets the conditions."""
    start_slope, slope = jnp.max(line.slopes), jnp.max(trial.slopes)
    decreased = trial.rises <= options.rho * trial.step * start_slope
    if options.approximate_decrease:  # Hager and Zhang (2005)
        by_slopes = trial.slopes <= (2 * options.rho - 1) * line.slopes
        # A long step that flattens the slope but shows no gain may have leapt a valley, onto a plateau.
        leapt = (trial.step > line.local_step) & (jnp.abs(trial.slopes) < -_PLATEAU * line.slopes)
        decreased |= (trial.rises <= line.noise) & by_slopes & ~leapt
    overshot = ~jnp.all(decreased)
    if options.wolfe == "strong":
        overshot |= slope > -options.sigma * start_slope
    return overshot, ~overshot & (slope < options.sigma * start_slope)


def _next_trial(search: Search, overshot: Array, line: Line, options: Options) -> Search:
    """After a trial that missed: narrow the bracket, and choose what to evaluate next."""
    trial = search.sample
    short, long = choose(overshot, (search.short, trial), (trial, search.long))
    width = long.step - short.step
    bracketed = jnp.isfinite(long.step)
    near, far = choose(bracketed, (short, long), (search.short, trial))
    step = next_step(near, far, line.noise, bracketed, search.n_eval.astype(width.dtype))
    creeping = width > 2 / 3 * search.earlier_width
    step = jnp.minimum(jnp.where(creeping, short.step + width / 2, step), line.longest_step)

    collapsed = width <= jnp.maximum(_COLLAPSED * line.shortest_step, 4 * epsilon(step) * short.step)
    failed = collapsed | (search.n_eval >= _MOST_TRIALS)
    gained = short.step > line.shortest_step
    purpose = jnp.where(failed, SETTLE, TRY)
    if options.stop == "relative":
        purpose = jnp.where(failed & ~gained, LAST_PROBE, purpose)
        purpose = jnp.where((step <= line.shortest_step) & ~search.probed, PROBE, purpose)
    return search._replace(
        short=short,
        long=long,
        earlier_width=search.long.step - search.short.step,
        step=step,
        failed=failed,
        purpose=purpose.astype(jnp.int32),
    )


def _after(search: Search, plunged: Array, line: Line, options: Options) -> Search:
    """Decide what the evaluation just made means."""
    trial, purpose = search.sample, search.purpose
    overshot, too_short = _wolfe(trial, line, options)
    accepted = ~overshot & (~too_short | plunged | (trial.step >= line.longest_step))

    def without_new_trial() -> Search:
        stationary = ~jnp.isnan(trial.rises[0]) & (
            jnp.abs(dot(line.probe.weights, trial.slopes)) >= line.probe.slope
        )
        after_probe = jnp.where(stationary, STATIONARY, jnp.where(purpose == PROBE, TRY, SETTLE))
        following = jnp.where((purpose == TRY) | (purpose == SETTLE), MOVED, after_probe)
        return search._replace(purpose=following.astype(jnp.int32), probed=jnp.array(True))

    missed = (purpose == TRY) & ~accepted
    return lax.cond(missed, lambda: _next_trial(search, overshot, line, options), without_new_trial)


def line_search(
    evaluate: Evaluate,
    origin: Point,
    line: Line,
    scale: Array,
    abyss: Array,
    walls: Walls | None,
    retreated: Array,
    options: Options,
) -> tuple[Point, Search]:
    """Search from `origin`. A search that fails settles on its best step, which may be 0.

    A value below `abyss` ends the search at once.
    """

    def advance(carried: tuple[Point, Search]) -> tuple[Point, Search]:
        _, search = carried
        purpose = search.purpose
        best = jnp.where(search.short.step > line.shortest_step, search.short.step, 0)
        step = jnp.where(purpose == TRY, search.step, best)
        if options.stop == "relative":
            step = jnp.where(purpose == PROBE, line.probe.step, step)
            step = jnp.where(purpose == LAST_PROBE, line.probe.last_step, step)
        box = None if walls is None else walls.box(search.retreated)
        point = evaluate(_move(origin.x, step * line.direction, box))

        rises, slopes = (point.values - origin.values) / scale, dot(point.jacobian, line.direction) / scale
        # 0·NaN and 0·inf are NaN, so the slopes vouch for every entry of the Jacobian.
        finite = jnp.all(jnp.isfinite(rises) & jnp.isfinite(slopes))
        sample = Sample(step, jnp.where(finite, rises, jnp.nan), slopes)
        evaluated = search._replace(sample=sample, n_eval=search.n_eval + 1)

        following = _after(evaluated, jnp.any(point.values < abyss), line, options)
        if box is not None:
            on_wall = jnp.any((point.x <= box.lower) | (point.x >= box.upper))
            again = evaluated._replace(retreated=jnp.array(True))
            following = choose(~finite & on_wall & ~search.retreated, again, following)
        return point, following

    zero = jnp.zeros_like(line.first_step)
    here = Sample(zero, jnp.zeros_like(line.slopes), line.slopes)
    start = Search(
        sample=here,
        short=here,
        long=here._replace(step=zero + jnp.inf),
        earlier_width=zero + jnp.inf,
        step=line.first_step,
        purpose=line.purpose,
        probed=jnp.array(False),
        failed=jnp.array(False),
        retreated=retreated,
        n_eval=jnp.int32(0),
    )
    blank = jax.tree.map(jnp.zeros_like, origin)
    return lax.while_loop(lambda carried: carried[1].purpose < MOVED, advance, (blank, start))
