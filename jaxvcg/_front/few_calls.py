"""The schedule of a search when calls of F are the only cost, and a Jacobian takes many of them.

The stages are those of `schedule`, and share out a budget of calls. Descents then reach only a few points of
the front. But x changes smoothly along it, so the points between those are interpolated, at one call each.
Every point at which F was called is a candidate for the front.
"""

from collections.abc import Iterator

import numpy as np

from .._core.budget import Goal
from .._core.interfaces import FewCallsEvaluator, Points, Stopping, join
from .._core.status import RUNNING, Status
from . import mixes
from .archive import Archive, Starts, advance, non_dominated
from .constants import FEW_CALLS, SEARCH
from .context import Context
from .curve import Curve
from .ends import find_ends, infinite_ends, refine_ends
from .enumeration import merge_ties
from .global_search import GlobalSearch
from .neighbours import nearest
from .plan import FewCallsPlan
from .schedule import Schedule, Stages
from .surface import Surface
from .variation import Population


def default_budget(n: int, goal: Goal) -> int:
    """For so many variables."""
    calls = FEW_CALLS.default_steps * (n + 1) + FEW_CALLS.default_per_point * goal.size
    return max(round(goal.effort * calls), 1)


class CallBudgetSchedule(Schedule):
    """One for which every call of F counts."""

    def __init__(self, context: Context, evaluator: FewCallsEvaluator) -> None:
        super().__init__(context)
        assert isinstance(context.plan, FewCallsPlan)
        self._plan, self._evaluated = context.plan, evaluator.evaluated

    def rounds(self, given: np.ndarray) -> Iterator[None]:
        """It spends whatever calls it has, so the last of them tell whether it has converged."""
        context, budget, earlier = self.context, self.context.budget, None
        for _ in super().rounds(given):
            if earlier is None or budget.left >= FEW_CALLS.last_share * budget.max_eval:
                earlier = context.archive.points
            yield
        if self.stopped_by not in ("converged", "effort", "max_eval") or self.is_proven:
            return
        is_solved = np.sum(self.points().status == Status.CONVERGED) > context.size / 2
        is_late = budget.left < FEW_CALLS.last_share * budget.max_eval
        if is_late and self._has_moved_from(earlier) and not (is_solved and context.archive.k == 1):
            self.unfinished.append("the front was still improving")
        if budget.limit_name == "max_eval" and budget.left < self._plan.usual_evaluations and not is_solved:
            self.unfinished.append("most rows had not converged")
        is_unfinished = self.unfinished or len(np.setdiff1d(self.unreached_ends, self.infinite_ends))
        self.stopped_by = budget.limit_name if is_unfinished else "converged"

    def _has_moved_from(self, earlier: Points | None) -> bool:
        archive = self.context.archive
        if earlier is None or not len(earlier.x):
            return True
        return (
            advance(archive.positions_of(earlier), archive.positions_of(self.points()))
            > FEW_CALLS.visible_advance
        )

    def _new_shape(self, archive: Archive, size: int) -> Curve | Surface:
        return (Curve if archive.k == 2 else Surface)(archive, size, 1, False, self.context.rng)

    def _spread(self, archive: Archive) -> Points:
        """At most `size` of its points."""
        size = self.context.size
        return (
            archive.points.take(self._new_shape(archive, size).choose())
            if len(archive) > size
            else archive.points
        )


class FewCallsSchedule(CallBudgetSchedule):
    def __init__(self, context: Context, evaluator: FewCallsEvaluator) -> None:
        super().__init__(context, evaluator)
        self._admitted = 0
        self._population = Population(
            context.space, context.limits, context.archive.generators, context.rng, context.repair
        )
        self._most_spare = FEW_CALLS.spare_share * context.budget.left
        evaluator.fill_idle_workers(self._candidates)

    def _candidates(self, calls_so_far: int) -> np.ndarray:
        """For workers that a descent would leave idle: variation, which the global search would do later."""
        context, count = self.context, 2 * self._plan.generation_size  # some will be known already
        if calls_so_far >= self._most_spare or not (len(context.archive) or context.space.is_finite):
            return context.archive.points.x[:0]
        if not len(context.archive):
            return context.space.sample(count, context.rng)
        self._population.absorb(context.archive.points)
        return context.rng.permutation(self._population.children(count))

    def _admit_evaluated(self) -> Points:
        points = self.context.evaluate(self._evaluated(self._admitted))
        self._admitted += len(points.x)
        self.context.archive.add(points)
        self._population.absorb(points)
        return points

    def _interpolate(self, starts: Starts, calls: float) -> None:
        """Evaluates these starts, and steps back to any constraint that they break."""
        context, archive = self.context, self.context.archive
        starts = starts.take(np.sort(context.rng.permutation(len(starts.x))[: int(calls)]))
        points = context.evaluate(context.space.inside(starts.x))
        archive.add(points)
        broken = np.flatnonzero(~points.feasible & np.isfinite(points.f).all(axis=1))
        if len(broken) and calls > len(points.x) and not context.budget.is_over:
            stopping = Stopping(FEW_CALLS.restoring_calls, calls - len(points.x), 0, by_values=True)
            context.descend(starts.take(broken), mixes.everything(len(broken), archive.k), stopping)

    def _fill(self, shape: Curve | Surface, by_descent: bool) -> Iterator[None]:
        """The widest gaps first, for as long as there are calls."""
        context = self.context
        each = self._plan.usual_evaluations if by_descent else 1
        for _ in range(SEARCH.most_filling_rounds):
            calls = self._plan.available
            if (
                calls < each
                or len(context.archive) < 2
                or not (proposed := shape.proposals(int(calls / each)))
            ):
                return
            if by_descent:
                context.descend_by_plan(*proposed, 2, 1)
            else:
                self._interpolate(proposed[0], calls)
            yield

    def _fill_by_values(self, share: float) -> Iterator[None]:
        """A segment that a descent could not shorten may only have lacked calls, so this starts afresh."""
        context, is_curve = self.context, self.context.archive.k == 2
        size = round(
            max(context.size, FEW_CALLS.least_placed) * (FEW_CALLS.curve_fineness if is_curve else 1)
        )
        self._plan.allow(share)
        yield from self._fill(self._new_shape(context.archive, size), by_descent=False)

    def _move_integers(self, share: float) -> Iterator[None]:
        """Tries other values of one integer at points of the front, which variation does too seldom."""
        context, archive, quiet = self.context, self.context.archive, 0
        self._plan.allow(share)
        while len(archive) and quiet < SEARCH.patience:
            count = int(min(self._plan.generation_size, self._plan.available))
            before, parents = context.budget.spent, context.rng.choice(archive.points.x, max(count, 0))
            archive.add(context.evaluate(self._population.integer_moves(parents)))
            quiet = quiet + 1 if context.budget.spent == before else 0
        yield

    def _descend_at_ends(self, least_gain: float) -> np.ndarray:
        """Gives the criteria whose descent the calls did not suffice for."""
        context, archive = self.context, self.context.archive
        if not len(archive):
            return np.zeros(0, int)
        starts = archive.starts_at(archive.points.take(archive.ends()))
        matrices = mixes.alone(np.arange(archive.k), archive.k) + archive.augmentation
        found = context.descend_by_plan(starts, matrices, np.inf, 1, least_gain, augmented=False)
        return np.flatnonzero(found.status == RUNNING)

    def _find_ends(self, sample: Points, is_resumed: bool) -> None:
        """From the best points of the sample; and while the calls last from others, in other basins."""
        context = self.context
        find_ends(context, sample, is_resumed)
        least = 2 * context.archive.k * self._plan.usual_evaluations
        for row in context.rng.permutation(len(sample.x))[: 0 if is_resumed else SEARCH.most_extra_starts]:
            if self._plan.available >= least:
                find_ends(context, sample.take(np.array([row])), is_resumed)

    def _descend_to_front(
        self, share: float, sample: Points | None = None, is_resumed: bool = False
    ) -> Iterator[None]:
        """With this share of the calls: the ends, and some points between them."""
        context, archive = self.context, self.context.archive
        self._plan.allow(share, self._plan.final_evaluations)
        most = max(FEW_CALLS.first_descents * self._plan.usual_evaluations, context.budget.left / 3)
        kept = max(self._plan.reserved, context.budget.left - most)
        if sample is not None:
            self._plan.allow(FEW_CALLS.ends_share, kept)
            self._find_ends(sample, is_resumed)
        self._plan.allow(FEW_CALLS.ends_share, kept)
        self.unreached_ends = refine_ends(context, 1, self.unreached_ends)
        self.unreached_ends = self._descend_at_ends(SEARCH.visible_gain)
        yield
        if sample is not None and not is_resumed and len(archive) and archive.k == 2:
            # Points of the sample may be far from a curve, and yet make its gaps look filled.
            archive.keep(np.unique(archive.ends()))
            self._admitted = 0
        self._plan.reserve(kept)
        yield from self._fill(self._continuation.shape, by_descent=True)

    def _vary(self) -> Iterator[None]:
        """Spends what is left on variation."""
        context, quiet = self.context, 0
        while quiet < SEARCH.patience and self._population.members is not None:
            before = context.budget.spent
            context.evaluate(self._population.children(self._plan.generation_size))
            self._admit_evaluated()
            if context.budget.left <= 0:  # as planned, so the search does not count as stopped
                return
            yield
            quiet = quiet + 1 if context.budget.spent == before else 0

    def _polished(self) -> Stages:
        """The chosen points, taken to `tol` a few at a time, so that those which get calls get enough."""
        context, archive, points = self.context, self.context.archive, self._continuation.chosen()
        self._plan.reserve(0)
        self._plan.go_to_last_digits()
        waiting, done = points.take(context.rng.permutation(len(points.x))), []
        while len(waiting.x) and context.budget.left >= self._plan.usual_evaluations:
            count = min(context.budget.left / self._plan.usual_evaluations, self._plan.generation_size)
            is_next = np.arange(len(waiting.x)) < int(count)
            done.append(self._continuation.polished(waiting.take(is_next)))
            waiting = waiting.take(~is_next)
            yield
        self._admit_evaluated()
        both = join(*done, waiting, archive.points)
        is_kept = non_dominated(archive.criteria_of(both))[: len(points.x)]
        beaten = archive.positions_of(both)[: len(is_kept)][~is_kept]
        stand_ins = len(is_kept) + nearest(beaten, archive.positions)[1] if len(beaten) else np.zeros(0, int)
        return archive.non_dominated_among(both.take(np.r_[np.flatnonzero(is_kept), stand_ins]))

    def _stages(self, given: np.ndarray) -> Stages:
        context, archive = self.context, self.context.archive
        earlier, has_integers = self._admit_evaluated(), context.space.is_integer.any()
        self.unreached_ends = np.arange(archive.k if context.solver else 0)  # until a descent says otherwise
        sample, is_resumed = self._initial_sample(np.concatenate([given, earlier.x]))
        if not context.has_subproblems and context.space.count <= context.budget.left:
            return (yield from self._enumerate())
        if context.has_subproblems:
            yield from self._descend_to_front(FEW_CALLS.descent_share[int(has_integers)], sample, is_resumed)
            between = self._move_integers if has_integers else self._fill_by_values
            yield from between(FEW_CALLS.first_placing_share)
        self._admit_evaluated()
        left = context.budget.left
        self._plan.keep_for_last_points(
            max(min(self._plan.final_evaluations, left / 2), left * FEW_CALLS.final_share)
        )
        yield from GlobalSearch(context, self._continuation, sample, is_resumed).run()
        self._admit_evaluated()
        if context.has_subproblems and len(archive):
            self._plan.keep_for_last_points(min(context.size, left / 2))
            if has_integers:
                yield from self._move_integers(FEW_CALLS.first_placing_share)
            self._continuation.shape.reopen()
            yield from self._descend_to_front(1 / 2)
            self._plan.allow(FEW_CALLS.ends_share)
            self.unreached_ends = self._descend_at_ends(SEARCH.visible_gain)
            if self._plan.available > FEW_CALLS.ample_descents * self._plan.usual_evaluations:
                self._plan.go_to_last_digits()
                self._descend_at_ends(0)
            self.infinite_ends = infinite_ends(context)
            yield from self._fill_by_values(1)
            if len(archive) > 1 and (starts := self._continuation.shape.finishing()):
                self._interpolate(starts, context.budget.left)
            points = yield from self._polished()
            is_full = len(points.x) >= min(context.size, len(archive))
            is_smooth = np.mean(points.status == Status.CONVERGED) > 1 / 2
            if is_smooth or (is_full and context.budget.left < self._plan.usual_evaluations):
                return points
        yield from self._vary()
        if context.is_exact:
            merge_ties(context)
        return self._chosen() if context.is_exact else self._continuation.chosen()

    def _so_far(self) -> Points:
        """Looking must not steer the search, so the points that it has yet to admit join only a copy."""
        context, archive = self.context, self.context.archive.copy()
        archive.add(context.evaluate(self._evaluated(self._admitted)))
        return self._spread(archive)
