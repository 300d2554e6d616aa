"""Step 2 of Algorithm 1: a step that meets the `conditions`, which in the paper are Wolfe's.

The search keeps a bracket between a step that is too short and one that is too long, as in Nocedal and
Wright (2006), section 3.5. It makes one trial at a time, at the first minimiser among cubic models of the
objectives.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._core.options import Options
from ..arrays import choose, epsilon, when
from ..line import FORCED, REJECTED, TRIAL, Line, LineSearch, Sample
from .conditions import CONDITIONS, Margins
from .constants import CG


def _cubics(near: Sample, far: Sample, noise: Array) -> tuple[Array, Array, Array]:
    """b, c and the minimiser of −t + bt² + ct³ for each objective, with t = 0 at `near` and 1 at `far`."""
    width, fall = far.step - near.step, -near.slopes
    mean_slope = (far.rises - near.rises) / width
    c = near.slopes + far.slopes - 2 * mean_slope
    c = jnp.where(jnp.abs(c) * width > 2 * noise, c / fall, 0)  # values lost to rounding: a secant on slopes
    b = ((far.slopes - near.slopes) / fall - 3 * c) / 2
    bend = b + jnp.sqrt(jnp.maximum(b * b + 3 * c, 0))
    return b, c, jnp.where(bend > 0, 1 / bend, jnp.inf)


def next_step(near: Sample, far: Sample, noise: Array, bracketed: Array, trials: Array) -> Array:
    """A step between the samples if they bracket a good one, and beyond `far` if both are too short."""
    b, c, minimiser = _cubics(near, far, noise)

    # Extrapolate only as far as the cubic term stays small: a periodic objective must not skip its valleys.
    trusted = jnp.where(b >= 0, jnp.where(c == 0, jnp.inf, b / jnp.abs(3 * c)), 0)
    reach = jnp.min(jnp.minimum(minimiser, jnp.maximum(trusted, 2 + trials * trials)))
    beyond = jnp.clip(reach, *CG.extrapolation)

    least, most = CG.interpolation
    parabolic = jnp.abs(c) <= 1e-3 * b
    between = jnp.min(jnp.where(parabolic, minimiser, jnp.maximum(minimiser, least)))
    between = jnp.where(jnp.isfinite(between) & (between > 0), jnp.minimum(between, most), CG.blind_shrink)

    return near.step + jnp.where(bracketed, between, beyond) * (far.step - near.step)


class Bracket(NamedTuple):
    short: Sample
    long: Sample  # at infinity until a trial overshoots
    earlier_width: Array


def opened(search: LineSearch) -> Bracket:
    """The bracket of a search that has made no trial."""
    far = search.sample._replace(step=search.sample.step + jnp.inf)
    return Bracket(search.sample, far, far.step)


def _next_trial(
    search: LineSearch, bracket: Bracket, overshot: Array, line: Line, noise: Array, options: Options
) -> tuple[LineSearch, Bracket]:
    """After a trial that missed: narrow the bracket. A search that fails takes its best step."""
    trial = search.sample
    short, long = choose(overshot, (bracket.short, trial), (trial, bracket.long))
    width, is_closed = long.step - short.step, jnp.isfinite(long.step)
    near, far = choose(is_closed, (short, long), (bracket.short, trial))
    step = next_step(near, far, noise, is_closed, search.trials.astype(width.dtype))
    narrows_slowly = width > CG.least_narrowing * bracket.earlier_width
    step = jnp.minimum(jnp.where(narrows_slowly, short.step + width / 2, step), line.longest_step)

    least_width = jnp.maximum(CG.narrowest_bracket * line.shortest_step, 4 * epsilon(step) * short.step)
    failed = (width <= least_width) | (search.trials >= CG.most_trials)
    best = jnp.where(short.step > line.shortest_step, short.step, 0)
    phase = jnp.where(failed, FORCED, TRIAL)
    if options.stop == "relative":
        failed |= is_closed & (step <= line.shortest_step)
        phase = jnp.where(failed & (best == 0), REJECTED, phase)
    search = search._replace(step=jnp.where(failed, best, step), failed=failed, phase=phase.astype(jnp.int32))
    return search, Bracket(short, long, bracket.long.step - bracket.short.step)


def judged(
    search: LineSearch, bracket: Bracket, line: Line, margins: Margins, diverged: Array, options: Options
) -> tuple[LineSearch, Bracket]:
    """Accepts the trial in `search.sample`, or names the next. One that has `diverged` is not extended."""
    overshot, too_short = CONDITIONS[options.line_search](search.sample, line, margins, options)
    accepted = ~overshot & (~too_short | diverged | (search.step >= line.longest_step))
    missed = (search.phase == TRIAL) & ~accepted
    search = choose(missed, search, search.accepted())
    narrow = lambda both: _next_trial(both[0], both[1], overshot, line, margins.noise, options)
    return when(missed, narrow, (search, bracket))
