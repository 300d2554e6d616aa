"""Short schedules for a problem whose answer is nearly known: one design near the rows of a front, and the
front of a parameter next to the last."""

from typing import NamedTuple

import numpy as np

from .._core.interfaces import Points, Stopping, Subproblems, join
from .._core.status import RUNNING, Status
from . import mixes
from .archive import Starts, margins, non_dominated
from .constants import SEARCH
from .context import Context
from .normalisation import Logarithm
from .schedule import Schedule, Stages

_DESIGN_PATIENCE = 20  # times the usual evaluations, since there are few starts
_CONVERGED_SHARE = 0.95  # of the rows of a front that is followed
_UNEVEN = 2  # times the usual distance between rows
_JUMP = 5  # a step in x this many times its neighbours leads to another branch
_MOST_PLACINGS = 3
_SAMPLE_SIZE = 128


class DesignSchedule(Schedule):
    """For one criterion and no integers. If it `may_explore`, starts that all fail lead to a full search."""

    def __init__(self, context: Context, may_explore: bool) -> None:
        super().__init__(context)
        self._may_explore = may_explore and not (context.plan.is_short_of_calls or context.is_global)

    def _stages(self, given: np.ndarray) -> Stages:
        context, archive = self.context, self.context.archive
        x = context.space.inside(given[: 1 if context.is_global else None])
        starts, count = context.evaluate(x), len(x)
        references = np.nan_to_num(archive.criteria_of(starts))
        posed = Subproblems(x, np.tile(archive.generators, (count, 1, 1)), references, np.full(count, None))
        found = context.solve(
            posed, Stopping(_DESIGN_PATIENCE * context.plan.usual_evaluations, context.plan.left, 0)
        )
        found = join(found, starts)
        if not found.feasible.any():
            return (yield from super()._stages(given)) if self._may_explore else archive.points
        found = found.take(found.feasible)
        # A point that has not converged may have gained a little from breaking a constraint a little.
        levels = archive.criteria_of(found)[:, 0] + archive.augmentation / 10 * (
            found.status != Status.CONVERGED
        )
        best = found.take(levels.argmin(keepdims=True))
        archive.add(best)
        self.unfinished += ["the design was still improving"] * int(best.status[0] == RUNNING)
        return best


class Known(NamedTuple):
    """A front that can be followed."""

    points: Points
    logarithms: dict[tuple[int, str], Logarithm]


def _is_one_even_curve(context: Context, points: Points) -> bool:
    archive = context.archive
    if archive.k != 2 or len(points.x) != context.size or context.size < 4:
        return False
    order = np.argsort(archive.criteria_of(points)[:, 0])
    lengths = np.linalg.norm(np.diff(archive.positions_of(points)[order], axis=0), axis=1)
    extent = np.subtract(*context.space.region(points.x)[::-1])
    steps = np.linalg.norm(np.diff(points.x[order], axis=0) / np.where(extent > 0, extent, 1), axis=1)
    has_jump = np.any(steps[1:-1] > _JUMP * np.maximum(steps[:-2], steps[2:]))
    is_even = (
        lengths.max() <= _UNEVEN * np.median(lengths) and non_dominated(archive.criteria_of(points)).all()
    )
    return bool(is_even and not has_jump and np.mean(points.status == Status.CONVERGED) >= _CONVERGED_SHARE)


def known_from(schedule: Schedule) -> Known | None:
    """None unless its front is one smooth curve. Gaps and branches come and go, which no row would notice."""
    context, points = schedule.context, schedule.points()
    if schedule.stopped_by != "converged" and not context.budget.max_eval < np.inf:
        return None
    if context.space.is_integer.any() or not _is_one_even_curve(context, points):
        return None
    logarithms = context.archive.scale.logarithms
    return Known(points, {key: logarithms[key] for key in logarithms if key[1] == "decades"})


class FollowingSchedule(Schedule):
    """Spaces the known rows evenly again, and solves them all at once from their warm starts.

    So many random `probes` run beside them. It ends with no points unless the result can be trusted.
    """

    def __init__(self, context: Context, known: Known, probes: int) -> None:
        super().__init__(context)
        self._known, self._probes = known, probes * context.space.is_finite

    def _solved(self, rows: Points, probes: int) -> tuple[Points, Points] | None:
        """The rows at their new places, and the probes."""
        context, archive = self.context, self.context.archive
        archive.keep(np.zeros(0, int))
        archive.add(rows._replace(feasible=np.isfinite(rows.f).all(axis=1)))  # they only mark the way
        if len(archive) < 2 or (between := self._continuation.shape.finishing()) is None:
            return None
        starts = archive.starts_at(archive.points.take(archive.ends())).joined(between)
        count = len(starts.x)
        if probes:
            aims = archive.criteria[context.rng.integers(len(archive), size=probes)]
            starts = starts.joined(
                Starts(context.space.sample(probes, context.rng), aims, np.full(probes, None))
            )
        matrices = np.concatenate([mixes.alone(np.arange(2), 2), mixes.everything(len(starts.x) - 2, 2)])
        archive.keep(np.zeros(0, int))
        found = context.descend(starts, matrices, Stopping(2 * context.plan.usual_evaluations, np.inf, 0))
        is_row = np.arange(len(found.x)) < count
        return found.take(is_row & found.feasible), found.take(~is_row & found.feasible)

    def _stages(self, given: np.ndarray) -> Stages:
        context, archive, known = self.context, self.context.archive, self._known
        for (criterion, purpose), logarithm in known.logarithms.items():
            archive.add_logarithm(criterion, purpose, logarithm)
        nothing, rows = archive.points, context.evaluate(known.points.x)
        rows, others = rows._replace(warm_starts=known.points.warm_starts[: len(rows.x)]), archive.points
        for number in range(_MOST_PLACINGS):
            if (found := self._solved(rows, 0 if number else self._probes)) is None:
                return nothing
            rows, others = found[0], join(others, found[1])
            if _is_one_even_curve(context, rows):
                break
            yield
        else:
            return nothing
        positions, ended = archive.positions_of(rows), others.take(others.status == Status.CONVERGED)
        self.has_local_fronts = bool(
            np.any(margins(archive.positions_of(ended), positions) < -SEARCH.reached_distance)
        )
        if context.space.is_finite:
            sample = context.evaluate(context.space.sample(_SAMPLE_SIZE, context.rng))
            others = join(others, sample.take(sample.feasible))
        is_beaten = (
            len(others.x) and margins(positions, archive.positions_of(others)).min() < -SEARCH.visible_gain
        )
        return nothing if is_beaten else rows
