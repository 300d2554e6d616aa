"""The stages of a search, in their order. It can stop anywhere, and what it has by then is an even front.

1. Evaluate the user's starts, and a Latin hypercube sample of the box.
2. Find the ends, by minimising each criterion alone.                   `ends`
3. Fill in between them, by Chebyshev subproblems.                      `continuation`
4. Look for better or further pieces; if there are any, repeat 2 and 3. `integer_search`, `global_search`
5. Look for better ends; if there are any, repeat 2 to 4.               `multistart`, `failing_region`
6. Choose evenly spread points, and solve each to `tol`.                `continuation`
7. Go on with the rows that have not converged, while they improve.     `passes`
8. If F is too costly for 4, solve rows from other starts, and repeat 7. `restarts`

A linear model has no local fronts, and skips 4 and 5. If it has integers, `boxes` takes the place of 2 to 8.
So does `enumeration`, if all variables are integers and they have few combinations.

A stage of several rounds is a generator, which yields after each round and returns what it found.
"""

from collections.abc import Callable, Generator, Iterator

import numpy as np

from .._core.budget import Stop
from .._core.interfaces import IntegerSolver, Points, join
from .._core.status import Status
from .boxes import Boxes
from .constants import SEARCH
from .context import Context
from .continuation import Continuation
from .ends import add_logarithms, find_ends, infinite_ends, refine_ends
from .enumeration import enumerate_points, merge_ties
from .failing_region import are_blocked, follow_edge, interior_point
from .global_search import GlobalSearch
from .integer_search import IntegerSearch
from .multistart import Minima
from .passes import Passes
from .restarts import restart_rows

Stages = Generator[None, None, Points]  # that return the final points

_FINAL_PASSES = 2  # over the rows of a mixed-integer front


class Schedule:
    """Besides the points, it keeps what the user should be told about them."""

    def __init__(self, context: Context) -> None:
        self.context, self._continuation = context, Continuation(context)
        self._final: Points | None = None
        self.is_proven = False  # that the archive holds the whole front
        self.doubt: str | None = None  # why a search that has seen everything proves nothing
        self.stopped_by: str | None = None  # as in a `Front`, once the rounds have ended
        self.unfinished: list[str] = []  # what was still changing when it reached a limit
        self.has_local_fronts = False  # whether it has seen any sign of one
        self.is_estimated = False  # whether the objectives of its points are estimates, since F is noisy
        self.is_out_of_time = False  # of what a linear model with integers is given by default
        self.unreached_ends = np.zeros(0, int)  # the criteria whose end was still moving when last seen
        self.infinite_ends = np.zeros(0, int)  # the criteria at whose end an objective is infinite

    def rounds(self, given: np.ndarray) -> Iterator[None]:
        """From these starts, of which there may be none if the box is finite."""
        budget = self.context.budget
        try:
            for _ in self._run(given):
                yield
                budget.check()
        except Stop:
            self.stopped_by = budget.ended_by
        else:
            self.stopped_by = self._verdict()
        self.stopped_by = "converged" if self.is_proven else self.stopped_by

    def _verdict(self) -> str:
        """Once the last stage has returned, which it does early if the budget is over."""
        if ended_by := self.context.budget.ended_by:
            return ended_by
        if self.is_out_of_time or len(np.setdiff1d(self.unreached_ends, self.infinite_ends)):
            return "effort"
        return self.context.plan.limit_name if self.unfinished else "converged"

    def points(self) -> Points:
        """The final ones, or those so far."""
        return self._so_far() if self._final is None else self._final

    def _run(self, given: np.ndarray) -> Iterator[None]:
        self._final = yield from self._stages(given)

    def _so_far(self) -> Points:
        return self._continuation.chosen()

    def _initial_sample(self, given: np.ndarray) -> tuple[Points, bool]:
        """The starts and a sample of the box; or the starts alone, and true, if they are a front already."""
        context, space, archive = self.context, self.context.space, self.context.archive
        points = context.evaluate(space.inside(given))
        if not context.is_global:
            archive.measure(points)
        archive.add(points)
        is_resumed = len(archive) >= max(SEARCH.resumed_share * len(given), SEARCH.resumed_rows)
        if space.is_finite and not (is_resumed or context.is_global):
            sample = self._sample()
            points = join(points, sample)
            archive.measure(points)
            archive.add(sample)
        context.budget.check()
        return points, is_resumed

    def _sample(self) -> Points:
        """It grows until F has a value at a few of its points."""
        context, count = self.context, self.context.plan.sample_size
        parts: list[Points] = []
        while True:
            x = context.space.sample(count, context.rng, centred=not parts)
            parts.append(context.evaluate(context.projected(x)))
            sample = join(*parts)
            count, found = len(sample.x), np.isfinite(sample.f).all(axis=1).sum()
            is_over = (
                context.budget.is_over or context.plan.is_short_of_calls or count >= SEARCH.sample_size[1]
            )
            if is_over or found >= min(SEARCH.sample_size[0], count):
                return sample

    def _chosen(self) -> Points:
        """Of points that no solver has left errors in."""
        add_logarithms(self.context, 0)
        return self._continuation.chosen()

    def _conclude(self, doubt: str | None) -> None:
        """For a search that has seen every point, or proven the rest empty."""
        self.doubt, self.is_proven = doubt, doubt is None
        self.context.archive.set_status(slice(None), Status.CONVERGED if self.is_proven else Status.FEASIBLE)

    def _enumerate(self) -> Stages:
        self._conclude((yield from enumerate_points(self.context)))
        self._final = self._chosen()
        yield
        return self._final

    def _search_boxes(self, solver: IntegerSolver) -> Stages:
        context, boxes = self.context, Boxes(self.context, solver)
        yield from boxes.run(self._continuation.chosen)
        if solver.doubt and context.space.count <= context.plan.most_enumerated:
            context.archive.keep(np.zeros(0, int))
            return (yield from self._enumerate())
        if boxes.is_complete or (boxes.is_exhausted and solver.doubt):
            self._conclude(solver.doubt)
        self.is_out_of_time = boxes.is_out_of_time and not boxes.is_complete
        return self._chosen()

    def _trace(self, share: float) -> Iterator[None]:
        """From the ends that the archive has, to a front with no long gap."""
        self.unreached_ends = refine_ends(self.context, share, self.unreached_ends)
        yield
        yield from self._continuation.fill()

    def _trace_again(self) -> Iterator[None]:
        self._continuation.shape.reopen()
        yield from self._trace(0.1)

    def _finish_with(self, integers: IntegerSearch) -> Points:
        """Better integers in one row may dominate the next. The rows are then placed again."""
        for _ in range(_FINAL_PASSES):
            placed = self._continuation.finish()
            points = self.context.archive.non_dominated_among(integers.improved(placed))
            if len(points.x) == len(placed.x):
                return points
            self._continuation.shape.reopen()
        return self._continuation.finish()

    def _search_globally(
        self, sample: Points, is_resumed: bool, are_integers_settled: bool
    ) -> Generator[None, None, bool]:
        """Returns whether the front has changed."""
        context = self.context
        inside = None if context.space.is_integer.any() else interior_point(context, sample)
        search = GlobalSearch(context, self._continuation, sample, is_resumed, are_integers_settled, inside)
        has_changed, is_changing = yield from search.run()
        if search.is_widened and not context.is_exact:  # other x may give the same sum, rounded otherwise
            merge_ties(context)
        self.has_local_fronts |= has_changed or not search.is_easy
        if is_changing or context.budget.left <= context.plan.final_evaluations:
            self.unfinished.append("the global search was still finding better points")
        return has_changed

    def _search_ends(self, sample: Points, found: Points) -> Generator[None, None, bool]:
        """`found` are the first descents to the ends. Returns whether there is a better end."""
        context, archive, k = self.context, self.context.archive, self.context.archive.k
        before, inside = archive.criteria.min(axis=0), interior_point(context, sample)
        for i in range(k):
            minima, share = Minima(context, i, found.take(np.arange(i, len(found.x), k))), 1 / (k - i + 1)
            if context.space.is_finite and not (yield from minima.search(share * context.plan.left)):
                self.unfinished.append("random starts kept ending in new local minima")
            self.has_local_fronts |= minima.count > 1
            if inside is None or not are_blocked(context, inside, archive.points.x[archive.ends()[[i]]])[0]:
                continue
            if not (yield from follow_edge(context, inside, i, share * context.plan.left)):
                self.unfinished.append("an end was still moving along the edge of a region where F fails")
        return bool(
            np.any(before - archive.criteria.min(axis=0) > archive.augmentation * archive.scale.range)
        )

    def _shown(self, stage: Generator[Points, None, Points]) -> Stages:
        """The points that this stage yields are the front, if the search is stopped there."""
        while True:
            try:
                self._final = self.context.archive.non_dominated_among(next(stage))
            except StopIteration as end:
                return end.value
            yield

    def _go_on(self, points: Points, finish: Callable[[], Points]) -> Stages:
        self._final = self.context.archive.non_dominated_among(points)
        if len(points.x) < 2 and np.all(points.status == Status.CONVERGED):
            return points
        passes = Passes(self.context, self._continuation, finish, self.unreached_ends)
        points = yield from self._shown(passes.run(points))
        self.unreached_ends = passes.unreached
        self.unfinished += ["some rows were still improving"] * passes.is_unfinished
        return points

    def _stages(self, given: np.ndarray) -> Stages:
        context, plan, continuation = self.context, self.context.plan, self._continuation
        sample, is_resumed = self._initial_sample(given)
        if not context.has_subproblems and context.space.count <= plan.most_enumerated:
            return (yield from self._enumerate())
        if isinstance(context.solver, IntegerSolver):
            return (yield from self._search_boxes(context.solver))
        found = sample.take(np.zeros(0, int))
        if context.has_subproblems:
            if context.space.is_integer.any() and context.budget.max_eval < np.inf:
                plan.reserve(SEARCH.integer_share * context.budget.max_eval)
            found = find_ends(context, sample, is_resumed)
            yield from self._trace(0.3 * SEARCH.ends_share)
            plan.reserve(0)
        has_changed, integers = False, IntegerSearch(context) if IntegerSearch.suits(context) else None
        if integers is not None:
            integers.explore(continuation.shape.holes)
            yield
        if not context.is_global:
            has_changed = yield from self._search_globally(
                sample, is_resumed, integers is not None and integers.is_accurate
            )
        if context.is_exact or not len(context.archive):
            merge_ties(context)
            return self._chosen()
        if has_changed or integers is not None:
            yield from self._trace_again()
        is_local = not (context.is_global or context.space.is_integer.any())
        if is_local and (yield from self._search_ends(sample, found)):
            yield from self._trace_again()
            if plan.is_cheap and (yield from self._search_globally(sample, is_resumed, False)):
                yield from self._trace_again()
        self.infinite_ends = infinite_ends(context)
        finish = continuation.finish if integers is None else lambda: self._finish_with(integers)
        points = yield from self._go_on(finish(), finish)
        if plan.is_cheap or has_changed or not is_local:  # the global search could do its work
            return points
        restarted = yield from self._shown(restart_rows(context, points, sample.x[0]))
        if np.array_equal(restarted.x, points.x):
            return points
        return (yield from self._go_on(restarted, lambda: continuation.finish(has_branches=True)))
