"""The schedule of `solver="surrogate"`: ask for points, evaluate them, and ask again."""

from collections.abc import Iterator

import numpy as np

from ..._core.interfaces import FewCallsEvaluator, NoHeadway, Points, join
from ..archive import advance
from ..context import Context
from ..few_calls import CallBudgetSchedule
from ..schedule import Stages
from .search import Surrogate

_POINTS_PER_PROPOSAL = 60  # one fit of the models serves a further point for each so many known ones
# For each variable and one more: the calls before it may give way, and those that differences need to
# make a rough front, to do as well as a surrogate that has settled, and to do as well as any.
_FIRST_CALLS, _ROUGH_CALLS, _ENOUGH_CALLS, _AMPLE_CALLS = 10, 15, 40, 100
_MOST_SMOOTH = 150  # calls, by when it has found the pieces of a smooth front
_NARROW = 0.01  # of the box; one length scale cannot serve both that and a front within so little of it
_CHECK_EVERY = 1.5  # the growth of the data between two looks at whether the front still moves
_SETTLED = 0.01  # in positions
_MOST_CALLS = 500  # by when it gives way to differences in any case, unless F is noisy
_WAITING_SHARE = 1 / 8  # of the budget, that may be without a result, unless there are more workers than that


class SurrogateSchedule(CallBudgetSchedule):
    """With workers, a point is chosen from the results of all but the last few that were started. So a slow
    call leaves no worker idle for some time, and yet the order in which calls end changes nothing.

    If it `gives_way`, it raises `NoHeadway` when finite differences can do more with the calls that are left.
    """

    def __init__(self, context: Context, surrogate: Surrogate, gives_way: bool) -> None:
        assert isinstance(context.evaluator, FewCallsEvaluator)
        super().__init__(context, context.evaluator)
        self._surrogate, self._evaluator = surrogate, context.evaluator
        self._step_calls, self._earlier = surrogate.region.dimension + 1, context.archive.points
        self._next_check = _FIRST_CALLS * self._step_calls if gives_way else np.inf
        self._points, self._pending = context.archive.points, context.archive.points.x
        workers = self._evaluator.workers
        self._lag = int(np.clip(_WAITING_SHARE * context.budget.max_eval, workers - 1, 2 * workers - 2))

    def _admit(self, x: np.ndarray) -> None:
        context = self.context
        points = context.evaluate(x)
        points = points._replace(
            feasible=points.feasible | self._surrogate.region.are_feasible(points, context.limits)
        )
        self._points = join(self._points, points)
        context.archive.measure(self._points)
        context.archive.add(points)

    def _wait(self, left: int) -> None:
        """Until only so many points are pending."""
        done, self._pending = np.split(self._pending, [max(len(self._pending) - left, 0)])
        self._admit(done)

    def _should_give_way(self) -> bool:
        """Differences finish a smooth front to many digits, but they cannot leave a local one."""
        context, archive, count = self.context, self.context.archive, len(self._points.x)
        left = context.budget.left / self._step_calls
        if count < self._next_check or left < _ROUGH_CALLS:
            return False
        earlier, self._earlier, self._next_check = self._earlier, archive.points, _CHECK_EVERY * count
        model = self._surrogate.model(self._points, context.limits)
        if model is None or model.is_surely_noisy:
            return False
        is_narrow = np.ptp(self._surrogate.region.features(model.best), axis=0).max() < _NARROW
        has_settled = len(earlier.x) and advance(archive.positions_of(earlier), archive.positions) < _SETTLED
        is_ample = left >= _AMPLE_CALLS and count >= _MOST_SMOOTH
        is_done = count >= _MOST_CALLS or (model.is_smooth and (has_settled or is_ample))
        return bool(is_narrow or (is_done and left >= _ENOUGH_CALLS))

    def _calls(self) -> Iterator[None]:
        context, budget = self.context, self.context.budget
        while not budget.is_over:
            wanted = int(min(1 + len(self._points.x) // _POINTS_PER_PROPOSAL, budget.left))
            if not len(x := self._surrogate.ask(self._points, context.limits, self._pending, wanted)):
                return
            self._evaluator.start(x)
            self._pending = np.r_[self._pending, x]
            self._wait(self._lag)
            if self._should_give_way():
                self._wait(0)
                raise NoHeadway
            if not budget.is_over:
                yield

    def _stages(self, given: np.ndarray) -> Stages:
        context = self.context
        if context.space.count <= context.budget.left:
            return (yield from self._enumerate())
        x = np.r_[self._evaluator.evaluated(0), context.space.inside(given)]
        self._admit(x[np.sort(np.unique(x, axis=0, return_index=True)[1])])
        try:
            yield from self._calls()
        except GeneratorExit:  # the calls that are running are paid for
            self._wait(0)
            raise
        self._wait(0)
        return self._so_far()

    def _so_far(self) -> Points:
        context, archive = self.context, self.context.archive.copy()
        model = self._surrogate.model(self._points, context.limits)
        self.is_estimated = model is not None and model.is_surely_noisy
        if model is not None and self.is_estimated:
            archive.keep(np.zeros(0, int))
            archive.add(model.points)
        return self._spread(archive)
