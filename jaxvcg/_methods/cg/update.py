"""Step 4 of Algorithm 1: move to the point that the line search ended on, and learn from the step.

One thing that it learns is the scale that each criterion is divided by. Scaling changes which direction is
steepest, but not which points are Pareto critical. The paper fixes the scales at the start, by (4.1). The
default is each criterion's Barzilai–Borwein curvature along the last step, so that a step of length 1 suits
all of them.
"""

import jax.numpy as jnp
from jax import Array

from .. import bfgs
from ..arrays import choose, dot, when
from ..constants import COMMON
from ..iterate import Iterate, moved_to, with_typical_x
from ..line import ACCEPTED, curvature_along
from ..progress import after_search
from ..task import Point, Task
from .constants import CG
from .state import CgState


def criteria_scale(iterate: Iterate, metric: bfgs.Metric | None, is_first: Array, task: Task) -> Array:
    """`iterate` has the new point and curvature, and the last scale and multipliers."""
    scale, previous, weights = iterate.curvature, iterate.scale, iterate.multipliers
    if task.options.scaling == "paper":
        return jnp.where(is_first, jnp.maximum(iterate.gradient_norms, 1), previous)
    if task.options.scaling == "none":
        return jnp.ones_like(scale)
    if task.k > 2:
        overstated = jnp.clip(CG.light_share * (1 - jnp.max(weights)) / weights, 1, CG.most_overstated)
        scale *= jnp.where(weights > 0, overstated, 1)
    if metric is None:
        return scale
    # A metric holds for one Lagrangian. The scales may shift against each other, as long as its scale stays.
    return when(metric.updates > 0, lambda scale: scale / dot(weights, scale / previous), scale)


def metric_for(iterate: Iterate, task: Task) -> bfgs.Metric | None:
    """Room for a BFGS metric, if the options allow one."""
    options, x = task.options, iterate.point.x
    is_allowed = (options.metric, options.scaling, options.stop) == ("auto", "curvature", "relative")
    if not is_allowed or len(x) > CG.most_metric_variables:
        return None
    is_dense = iterate.box is None and len(x) <= COMMON.most_dense_variables
    return bfgs.new_metric("dense" if is_dense else "limited", x)


def recent_for(iterate: Iterate, task: Task) -> Array | None:
    """Room for the criteria at the last few iterates, if the line search reads them."""
    if task.options.line_search != "nonmonotone":
        return None
    return jnp.full((CG.memory, task.k), -jnp.inf, iterate.scale.dtype)


def moved(state: CgState, trial: Point, task: Task) -> CgState:
    """If the search failed, x stays where it is."""
    iterate, line, search, metric = state.iterate, state.line, state.search, state.metric
    point, is_first = choose(search.phase == ACCEPTED, trial, iterate.point), ~state.progress.has_started
    if task.options.stop == "relative":  # slopes beside a singular bound say nothing of the sizes
        iterate = when(
            is_first & ~iterate.is_box_shrunk, lambda iterate: with_typical_x(iterate, point), iterate
        )
    if metric is not None:
        step = jnp.where(state.progress.probes > 0, search.step_taken, 0)  # plain CG until the first probe
        metric = bfgs.after_step(
            metric, iterate, point, iterate.unscaled_multipliers, step, line.steepest_norm
        )
    progress = after_search(state.progress, point, line, search, met_nan=~state.bracket.long.is_finite)
    iterate = moved_to(iterate, point, curvature_along(iterate, line, search), progress.first_criteria, task)
    iterate = iterate._replace(scale=criteria_scale(iterate, metric, is_first, task))
    recent = None if state.recent is None else jnp.vstack([point.values, state.recent[:-1]])
    return state._replace(iterate=iterate, progress=progress, recent=recent, metric=metric)
