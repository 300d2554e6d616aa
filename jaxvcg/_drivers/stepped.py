"""The stepped driver: the host alternates F with the engine's step, and can stop between any two."""

import functools
import math
import time
from collections.abc import Callable

import jax
import numpy as np

from .._engine.state import Outcome
from .._engine.status import RUNNING
from .._programs.task import Lane, Shared, Spec
from .evaluator import Evaluator
from .layout import padded, rows
from .progress import Bar, progress_bar
from .sizes import size_of, solve_is_hasty
from .table import kernel_for
from .workers import cores, together

_CALL_SECONDS = 0.1  # Ctrl-C, a deadline and the progress bar wait for a call to end
_WORTH_A_THREAD = 1e-3  # seconds of work; less is done before another thread has woken
_MOST_TURNS = 256  # evaluations of one start in a fused round
_ENTRY_SECONDS = 5e-9  # roughly, of a step, for each entry of its state
_CAUTION = 5  # an estimate may be this many times too low
_TABLE_BYTES = 2**26


class Stepper:
    """Drives starts that have the shapes of `lanes`. If `fused`, each call takes them many evaluations on."""

    def __init__(self, spec: Spec, shared: Shared, lanes: Lane, fused: bool, hasty: bool, bar: Bar) -> None:
        self._host, self._bar = jax.local_devices(backend="cpu")[0], bar
        self._shared = jax.device_put(shared if fused else shared._replace(data=[]), self._host)
        self.kernel = kernel_for(spec, self._shared, lanes, fused, hasty)
        self.evaluator = None if fused else Evaluator(spec, shared, lanes.x, self.kernel.capacity, True)
        self.most_rows = max(_TABLE_BYTES // (self.kernel.width * lanes.x.itemsize), 1)
        self._estimate = size_of(spec, shared, lanes.x).seconds + _ENTRY_SECONDS * self.kernel.width
        # Seconds for one evaluation and its step, as last timed. It sizes the calls, and changes no result.
        self._pace = _CALL_SECONDS

    def compile(self, *others: Evaluator) -> None:
        """Side by side, with any other evaluators that will be needed."""
        evaluators = dict.fromkeys(
            e for e in (self.evaluator, *others) if e is not None and not e.is_compiled
        )
        tasks: list[Callable[[], object]] = [evaluator.compile for evaluator in evaluators]
        if not self.kernel.is_compiled:
            tasks.insert(0, functools.partial(self.kernel.compile, self._shared))
        if tasks:
            with self._bar.compiling():
                together(tasks)

    def _advance(self, table: np.ndarray, index: np.ndarray, turns: int, goes_on: Callable[[], bool]) -> None:
        """Take these rows `turns` evaluations on, in calls that are soon over."""
        kernel, n_eval = self.kernel, table[:, self.kernel.n_eval]
        goals = n_eval[index] + turns
        while len(index) and goes_on():
            affordable = max(int(_CALL_SECONDS / self._pace), 1)
            chunk = index[: min(affordable, kernel.capacity)]
            began, before = time.perf_counter(), n_eval[chunk]
            if self.evaluator is None:
                work = np.minimum(goals[: len(chunk)], before + affordable // len(chunk))
                kernel(self._shared, table, chunk, padded(work, kernel.capacity, np))
            else:
                kernel(self._shared, table, chunk, self.evaluator(table[chunk, kernel.trial]))
            self._pace = (time.perf_counter() - began) / float(np.sum(n_eval[chunk] - before))
            unfinished = (n_eval[index] < goals) & (table[index, kernel.status] == RUNNING)
            index, goals = index[unfinished], goals[unfinished]

    def run(
        self,
        table: np.ndarray,
        each: float = math.inf,
        total: float = math.inf,
        must_stop: Callable[[], bool] = bool,
        report: Callable[[int], object] | None = None,
        stragglers: int = 0,
    ) -> None:
        """Until every row has ended or made `each` evaluations, or all together have made `total`.

        Stepping a few `stragglers` costs as much as stepping many, so they may be left as they are.
        `report` gets the evaluations of each round. Only through `must_stop` can a clock change the result.
        """
        self.compile()
        status, n_eval = table[:, self.kernel.status], table[:, self.kernel.n_eval]
        spent, stopped = 0, False
        goes_on = lambda: not stopped and not must_stop()
        while spent < total and goes_on():
            live = np.flatnonzero((status == RUNNING) & (n_eval < each))
            live = live[: int(min(total - spent, len(live)))]
            if not len(live) or (self.evaluator is not None and len(live) <= stragglers):
                return
            turns = 1
            if self.evaluator is None:
                room = min((total - spent) / len(live), each - n_eval[live].max())
                turns = max(int(min(room, _MOST_TURNS)), 1)
            # A short time is mostly the call's own cost, which threads do not share.
            pace = self._pace if self._pace > _WORTH_A_THREAD else min(self._pace, _CAUTION * self._estimate)
            seconds = len(live) * min(turns, 4) * pace
            parts = max(min(cores(), len(live), int(seconds / _WORTH_A_THREAD)), 1)
            try:
                together(
                    [
                        functools.partial(self._advance, table, live[i::parts], turns, goes_on)
                        for i in range(parts)
                    ]
                )
            except BaseException:
                stopped = True  # the other threads end after their current call
                raise
            finally:
                done = int(n_eval.sum(dtype=float))
                if report is not None:
                    report(done - spent)
                spent = done


def solve_stepped(spec: Spec, shared: Shared, lanes: Lane, progress: bool | None, alone: bool) -> Outcome:
    """NumPy outcomes of NumPy lanes."""
    count, outcomes = len(lanes.x), []
    with progress_bar(count, "start", progress) as bar:
        stepper = Stepper(spec, shared, lanes, False, alone and solve_is_hasty(spec, lanes), bar)
        for first in range(0, count, stepper.most_rows):
            table = stepper.kernel.table(rows(lanes, slice(first, first + stepper.most_rows)), shared.box)
            ended = [0]

            def report(_: int, table: np.ndarray = table, ended: list[int] = ended) -> None:
                ended.append(int(np.sum(table[:, stepper.kernel.status] != RUNNING)))
                bar.advance(ended[1] - ended.pop(0))

            stepper.run(table, report=report)
            outcomes.append(stepper.kernel.reports(table).outcome)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *outcomes)
