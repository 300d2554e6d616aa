"""The rounds of the host loop for a Python function, which pay for few Jacobians.

Differences cost a call for each variable, and are wasted on a trial that the line search rejects. So the step
is first taken with an estimated Jacobian. That stands if the trial is rejected, or if the step is the last.
Otherwise it is taken again with differences.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.budget import Stop
from .._core.interfaces import Evaluations, Stopping
from .._core.progress_bar import Bar
from .._core.status import RUNNING, Status
from .._model.spec import Shared, Start, StepSpec
from .._runtime.host_loop import Solves
from .._runtime.policy import UNOPTIMISED
from .._runtime.step_kernel import StepKernel, step_kernel
from .evaluator import PythonEvaluator

_TRUSTED_GAIN = 10  # times the least gain; after a step that gained less, an estimate may end the solve


def compiled_step(spec: StepSpec, shared: Shared, starts: Start, bar: Bar) -> StepKernel:
    kernel = step_kernel(spec, shared, starts, False, UNOPTIMISED)
    if not kernel.is_compiled:
        with bar.compiling():
            kernel.lowered(shared)()
    return kernel


class PythonSolves(Solves):
    """It counts calls of F. `order` is that of the differences, or 0 if the Jacobian is given.

    Attributes:
        failures: for each row, the number of trials at which F failed. A row stops at `most_failures`.
        failed_at: the last of those trials.
    """

    def __init__(
        self,
        kernel: StepKernel,
        shared: Shared,
        evaluator: PythonEvaluator,
        order: int,
        starts: Start,
        warm_starts: Any = (),
        most_failures: float = math.inf,
    ) -> None:
        super().__init__(kernel, kernel.new_pool(starts, shared.box, warm_starts), evaluator.simulator.budget)
        self._shared, self._evaluator, self._order = shared, evaluator, order
        self._starts, self._most_failures = starts, most_failures
        self.spent, self.failures = np.zeros((2, len(starts.x)), int)
        self.failed_at = np.array(starts.x)

    def _are_running(self) -> np.ndarray:
        return super()._are_running() & (self.failures < self._most_failures)

    def _costs(self, live: np.ndarray) -> np.ndarray:
        return np.array([self._evaluator.count_new(x[None]) for x in self.pool[live, self.kernel.trial]])

    @contextlib.contextmanager
    def _charging(self, index: np.ndarray) -> Iterator[None]:
        """These rows share the calls that are made meanwhile, except those on workers that would be idle."""
        calls = lambda: self._budget.spent - self._evaluator.spare_calls
        before = calls()
        yield
        each, rest = divmod(calls() - before, len(index))
        self.spent[index] += each + (np.arange(len(index)) < rest)

    def _stepped(self, index: np.ndarray, found: Evaluations) -> np.ndarray:
        """A copy of these rows, one evaluation on."""
        rows = self.pool[index]
        self.kernel(self._shared, rows, np.arange(len(rows)), found.as_rows())
        return rows

    def _estimates(self, index: np.ndarray, will_differentiate: bool) -> Evaluations:
        evaluator, x = self._evaluator, self.pool[index, self.kernel.trial]
        with self._charging(index):
            if will_differentiate and evaluator.width > 1:
                stencil = evaluator.differences.stencil(x, self._order)
                if len(x) + len(stencil) <= evaluator.width:  # idle workers may as well begin on those
                    evaluator.values(np.concatenate([x, stencil]))
            return evaluator.estimates(x)

    def _try_estimates(self, index: np.ndarray, stopping: Stopping) -> np.ndarray:
        """Advances the rows for which an estimate will do, and returns the others."""
        kernel, starts, before = self.kernel, self._starts, self.pool[index]
        has_begun = before[:, kernel.n_eval] > 0
        found = self._estimates(index, bool(self._order and has_begun.all() and not stopping.by_values))
        has_failed = ~np.isfinite(np.c_[found.f, found.constraints]).all(axis=1)
        self.failures[index[has_failed]] += 1
        self.failed_at[index[has_failed]] = before[has_failed, kernel.trial]

        after = self._stepped(index, found)
        old, new, status = kernel.reports(before), kernel.reports(after), after[:, kernel.status]
        stands = has_failed.copy()
        if stopping.by_values:
            status[(status != RUNNING) | new.is_feasible] = Status.FEASIBLE
            stands[:] = True
        elif kernel.spec.method.backtracks and self._order:
            stands |= has_begun & (status == RUNNING) & kernel.is_backtracking(before, after)
            if starts.least_gain is not None and starts.generators is not None:
                changes = np.einsum("bij,bj->bi", starts.generators[index], old.outcome.f - found.f)
                is_slight = np.abs(changes).max(axis=1) < _TRUSTED_GAIN * starts.least_gain[index]
                is_last = has_begun & is_slight & new.is_feasible & (stopping.least_gain > 0)
                status[is_last] = Status.FEASIBLE
                stands |= is_last
        self.pool[index[stands]] = after[stands]
        return index[~stands]

    def _end_if_unresolved(self, index: np.ndarray) -> None:
        """Ends the solves whose next move is smaller than the error that the differences leave in x."""
        differences, order = self._evaluator.differences, self._order
        if not order or (order > 1 and not differences.noise.level.any()):  # the method knows about rounding
            return
        end, _, is_feasible = self.kernel.reports(self.pool[index])
        moves = (self.pool[index, self.kernel.trial] - end.x)[:, differences.free] / differences.sizes(end.x)
        is_lost = np.abs(moves).max(axis=1, initial=0) < (differences.noise.step(order) / 4) ** order
        self.status[index[is_lost & is_feasible & (self.status[index] == RUNNING)]] = Status.STALLED

    def _round(self, live: np.ndarray, stopping: Stopping) -> bool:
        evaluator, order, limit = self._evaluator, self._order, self.spent.sum() + stopping.total
        waiting = self._try_estimates(live, stopping)
        x = self.pool[waiting, self.kernel.trial]
        cost = lambda point: evaluator.count_new(evaluator.differences.stencil(point[None], order))
        is_paid = np.cumsum([cost(point) if order else 0 for point in x]) <= max(limit - self.spent.sum(), 0)
        if len(paid := waiting[is_paid]):
            with self._charging(paid):
                self.pool[paid] = self._stepped(paid, evaluator.derivatives(x[is_paid], order))
        self._end_if_unresolved(np.setdiff1d(live, waiting[~is_paid]))
        return len(waiting) < len(live) or len(paid) > 0

    def _confirm(self, stopping: Stopping) -> None:
        """The optimality test takes the Jacobian as exact. Its verdict stands if that is nearly so."""
        index = np.flatnonzero(self.status == Status.CONVERGED)
        self.status[index] = Status.FEASIBLE
        if len(index) and stopping.least_gain == 0:  # a rough solve is not worth the further calls
            end, tol = self.kernel.reports(self.pool[index]).outcome, float(self._shared.tol)
            with self._charging(index):
                multipliers = np.c_[end.weights, end.multipliers]
                holds = self._evaluator.is_accurate(end.x, multipliers, self._order, tol)
            self.status[index] = np.where(holds, Status.CONVERGED, Status.STALLED)

    def run(self, stopping: Stopping, after_round: Callable[[], object] = bool) -> None:
        try:
            super().run(stopping, after_round)
            if self._order:
                self._confirm(stopping)
        except Stop:
            self.status[(self.status == Status.CONVERGED) & (self._order > 0)] = Status.FEASIBLE
