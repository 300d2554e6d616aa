"""The search's points as the rows of a `Front`: in the user's precision, and checked once more in it."""

from typing import Any

import numpy as np

from .._core.interfaces import Evaluations, Points
from .._core.precision import in_precision, rounding_of
from .._core.status import Status
from .._front.context import Context
from .._front.limits import Limits
from .._front.neighbours import nearest_other
from .._front.schedule import Schedule
from .._inputs.problem import Problem
from .._inputs.variables import Layout
from .._results.front import Front, to_front

_CANCELLING = 1e3  # a coefficient in float64 may be a difference of terms this many times its size


def _rounding_in(values: Any, is_narrow: bool) -> np.ndarray:
    """Of the user's own numbers. SciPy keeps them in float64, even if they came from JAX in float32."""
    return rounding_of(values, np.float32) if is_narrow else _CANCELLING * rounding_of(values, float)


def _broken_rows(points: Points, problem: Problem) -> np.ndarray:
    """The rows whose integers break a `LinearConstraint` as the user wrote it, before float32 rounded it."""
    from scipy import sparse

    is_broken, x = np.zeros(len(points.x), bool), points.x.astype(float)
    layout, _, _, is_integer = problem.variables
    for constraint in problem.linear_constraints if is_integer.any() and layout.dtype != float else ():
        matrix, sides = sparse.csr_array(constraint.matrix, dtype=float), (constraint.lower, constraint.upper)
        is_narrow = any(np.all(a == np.float32(a)) and np.any(a != np.rint(a)) for a in (matrix.data, *sides))
        errors, values = abs(matrix), x @ matrix.T
        errors.data = _rounding_in(errors.data, is_narrow)
        lower, upper = (side + sign * _rounding_in(side, is_narrow) for side, sign in zip(sides, (-1, 1)))
        is_over = np.maximum(values - upper, lower - values) > np.abs(x) @ errors.T
        is_broken |= np.any(is_over & (abs(matrix) @ ~is_integer == 0), axis=1)
    return is_broken


def _inexact_integers(points: Points, context: Context, layout: Layout, has_lost_rows: bool) -> str | None:
    """Objectives, and constraints at their limits, count as integers only if all the variables are."""
    parts, c, limits = [points.x[:, context.space.is_integer]], points.constraints, context.limits
    if not (context.space.has_continuous or layout.choices):
        parts += [points.f, c[np.isclose(c, limits.lower) | np.isclose(c, limits.upper)]]
    largest = max(np.abs(part).max(initial=0, where=np.isfinite(part)) for part in parts)
    if layout.dtype == np.float32 and largest > 2**24:
        return f"it reaches {largest:.4g}, and float32 holds whole numbers exactly only up to 2²⁴ = 16777216"
    return "float32 is too coarse for its data" if has_lost_rows else None


def _is_thinned(points: Points, context: Context) -> bool:
    """Whether rows are missing because the archive tells no closer ones apart."""
    archive = context.archive
    if not (archive.finest and 1 / archive.finest / 10 < len(points.x) < context.size):
        return False
    return bool(np.median(nearest_other(archive.positions)) < 3 * archive.finest)


def named_limits(problem: Problem) -> dict[str, np.ndarray]:
    """For each entry of `limits`, its lower and upper values as two rows."""
    if problem.limits is None or not problem.limited:
        return {}
    parts = problem.constraints.split(np.array(problem.limits))[-len(problem.limited) :]
    return dict(zip(map(problem.objectives.name_of, problem.limited), parts))


def as_front(points: Points, problem: Problem, **known: Any) -> Front:
    layout = problem.variables.layout
    limits = Limits.of(problem.limits, problem.constraints.sizes, points.constraints.dtype)
    return to_front(
        layout,
        problem.objectives,
        points.x,
        points.f,
        points.weights,
        np.where(points.status == Status.CONVERGED, Status.CONVERGED, Status.FEASIBLE).astype(np.int32),
        limits.violations(points.constraints).astype(layout.dtype),
        outputs=problem.outputs.split(points.outputs),
        multipliers=problem.constraints.split(points.multipliers),
        _limits=named_limits(problem),
        **known,
    )


def empty_front(problem: Problem, **known: Any) -> Front:
    """`known` are further fields of a `Front`, here and below."""
    layout = problem.variables.layout
    x, f, c, outputs = (np.zeros((0, count), layout.dtype) for count in (layout.n, *problem.sizes))
    points = in_precision(Points.unevaluated(x, Evaluations(f, c, outputs)), None, layout.dtype)
    return as_front(points, problem, **known)


def checked_front(
    points: Points, schedule: Schedule, problem: Problem, **known: Any
) -> tuple[Front, str | None]:
    """Also gives the reason why the user's precision leaves its rows in doubt, if there is one."""
    context, (layout, _, box, is_integer) = schedule.context, problem.variables
    count = len(points.x)
    if context.space.dtype != layout.dtype:
        rounded = in_precision(points, box, layout.dtype)
        points = context.archive.non_dominated_among(rounded._replace(constraints=points.constraints))
    is_broken = _broken_rows(points, problem)
    has_lost_rows = bool(is_broken.any()) or (schedule.is_proven and len(points.x) < count)
    doubt = _inexact_integers(points, context, layout, has_lost_rows)
    points = points.take(~is_broken)
    if doubt and not context.space.has_continuous:
        points = points._replace(status=np.full_like(points.status, Status.FEASIBLE))
    is_whole = schedule.is_proven and not doubt and len(points.x) == len(context.archive)
    known |= dict(
        _complete=is_whole if is_integer.any() else None,
        _is_global=context.is_global or schedule.is_proven,
        _is_estimated=schedule.is_estimated,
        _is_thinned=_is_thinned(points, context),
    )
    return as_front(points, problem, **known), doubt
