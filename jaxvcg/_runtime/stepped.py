"""The stepped driver of a traced F: the rounds of the `host_loop`, in short calls on several threads."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._core.budget import Budget
from .._core.interfaces import Stopping
from .._core.progress_bar import Bar, progress_bar
from .._core.status import RUNNING
from .._methods.task import Outcome
from .._model.spec import Shared, Spec, Start
from .batching import rows
from .evaluator import JaxEvaluator, Own
from .failures import Failures, Run
from .host_loop import TO_THE_END, Solves
from .policy import expected_steps, optimisation_level
from .sizes import size_of, step_seconds
from .step_kernel import step_kernel
from .workers import WORTH_A_THREAD, Pace, beside, host, threads_for, together

_MOST_FUSED = 256  # evaluations of one start in a fused round, so that a progress bar moves
_USUAL_FUSED = 4  # of those, before a start ends
_KERNEL_CALLS = 8  # of the step for one of F, whose own overhead is then hidden; more rows only take memory
_CAUTION = 20  # an estimate of time may be this many times too low, since the code may be unoptimised
_POOL_BYTES = 2**26  # a longer batch is solved in parts, to bound its memory


class SteppedDriver:
    """The kernels for starts that have the shapes of `starts`. If it `is_fused`, the step evaluates F too."""

    def __init__(
        self, spec: Spec, shared: Shared, starts: Start, level: int, evaluator: JaxEvaluator, is_fused: bool
    ) -> None:
        self.shared = jax.device_put(shared if is_fused else shared._replace(data=[]), host())
        self.evaluator, self._box = evaluator, shared.box
        self.kernel = step_kernel(spec, self.shared, starts, is_fused, level)
        self.most_rows = max(_POOL_BYTES // (self.kernel.width * starts.x.itemsize), 1)
        self._solves = _FusedSolves if is_fused else _TracedSolves
        self._size = lambda: size_of(spec, shared, starts.x)  # which traces F, so it waits until it is needed
        self._method_seconds = step_seconds(spec, starts.x.shape[-1])

    @functools.cached_property
    def step_seconds(self) -> float:
        """An estimate for one evaluation and the step after it."""
        return self._size().seconds + self._method_seconds

    @functools.cached_property
    def pace(self) -> Pace:
        """Unless F's cost is plain to see, the first call makes one evaluation, to time it."""
        return Pace(_CAUTION * self.step_seconds if self._size().is_predictable else math.inf)

    def compile(self, with_values: bool, bar: Bar) -> None:
        """XLA compiles the step in another thread, so Python can get on with F."""
        if not (self.kernel.is_compiled and self.evaluator.is_compiled):
            with bar.compiling():
                step = [] if self.kernel.is_compiled else [self.kernel.lowered(self.shared)]
                beside(step, lambda: self.evaluator.compile(with_values))

    def begin(self, starts: Start, warm_starts: Any = (), own: Own = None) -> Solves:
        return self._solves(self, self.kernel.new_pool(starts, self._box, warm_starts), own)


class _TracedSolves(Solves):
    """In a round the evaluator gives each row one evaluation, and the kernel takes the step after it."""

    def __init__(self, driver: SteppedDriver, pool: np.ndarray, own: Own) -> None:
        super().__init__(driver.kernel, pool, driver.evaluator.budget)
        self._driver, self._own = driver, own

    def _evaluations(self, live: np.ndarray, stopping: Stopping) -> int:
        """For each row in this round."""
        return 1

    def _call(self, index: np.ndarray, goals: np.ndarray) -> int:
        """Takes each row towards its goal, which is a count of evaluations. Returns how many it has made."""
        driver, x = self._driver, self.pool[index, self.kernel.trial]
        found = driver.evaluator.derivatives(x, self._own and rows(self._own, index))
        self.kernel(driver.shared, self.pool, index, found.as_rows().astype(self.pool.dtype, copy=False))
        return len(index)

    def _threads(self, evaluations: int, count: int) -> int:
        seconds = self._driver.pace.seconds
        if seconds < WORTH_A_THREAD:  # a short time is mostly the call's own cost, which threads do not share
            seconds = min(seconds, _CAUTION * self._driver.step_seconds)
        return threads_for(count, count * min(evaluations, _USUAL_FUSED) * seconds)

    def _round(self, live: np.ndarray, stopping: Stopping) -> bool:
        if self._budget.is_over:
            return False
        pace, evaluations, has_failed = self._driver.pace, self._evaluations(live, stopping), False

        def advance(index: np.ndarray) -> None:
            goals = self.spent[index] + evaluations
            while len(index) and not has_failed and not self._budget.is_over:
                some = index[: min(pace.affordable, _KERNEL_CALLS * self.kernel.capacity)]
                began = time.perf_counter()
                made = self._call(some, goals[: len(some)])
                pace.record(began, made)
                unfinished = (self.spent[index] < goals) & (self.status[index] == RUNNING)
                index, goals = index[unfinished], goals[unfinished]

        threads = self._threads(evaluations, len(live))
        try:
            together([functools.partial(advance, live[i::threads]) for i in range(threads)])
        except BaseException:
            has_failed = True  # the other threads end after their current call
            raise
        return True


class _FusedSolves(_TracedSolves):
    """The kernel evaluates F itself, many times in a round."""

    def run(self, stopping: Stopping, after_round: Callable[[], object] = bool) -> None:
        """No row waits for another, so there are no stragglers to leave."""
        super().run(stopping._replace(stragglers=0), after_round)

    def _evaluations(self, live: np.ndarray, stopping: Stopping) -> int:
        room = min(stopping.total / len(live), stopping.each - self.spent[live].max(), _MOST_FUSED)
        return max(int(room), 1)

    def _call(self, index: np.ndarray, goals: np.ndarray) -> int:
        before = self.spent[index]
        affordable = before + max(self._driver.pace.affordable // len(index), 1)
        self.kernel(self._driver.shared, self.pool, index, np.minimum(goals, affordable))
        made = int(np.sum(self.spent[index] - before))
        self._budget.spend(made)
        return made


def solve_stepped(
    spec: Spec, shared: Shared, starts: Start, progress: bool | None, alone: bool, failures: Failures
) -> Outcome:
    """NumPy outcomes of NumPy starts."""
    count = len(starts.x)
    own, starts = starts.data, starts._replace(data=None)  # the step never sees them
    level = optimisation_level(spec, shared, starts.x, True, expected_steps(spec, starts.x, alone))
    evaluator = JaxEvaluator(spec, shared, starts.x, level, Run(Budget(), failures, Bar()), own=own)
    driver = SteppedDriver(spec, shared, starts, level, evaluator, is_fused=False)

    def solve_from(first: int) -> Outcome:
        some = slice(first, first + driver.most_rows)
        solves = driver.begin(rows(starts, some), own=rows(own, some))
        solves.run(TO_THE_END, lambda: bar.reach(first + int(np.sum(solves.status != RUNNING))))
        return driver.kernel.reports(solves.pool).outcome

    with progress_bar(count, "start", progress) as bar:
        driver.compile(False, bar)
        outcomes = list(map(solve_from, range(0, count, driver.most_rows)))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *outcomes)
