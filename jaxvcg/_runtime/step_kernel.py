"""The kernel of the stepped driver, which takes many solves one evaluation further.

The solves live in a pool on the host: a matrix with one row for each. A row holds the method's state, a
report for the host, and the start's own arrays. The kernel never sees F, so it serves every F of the same
shapes. For a front with `driver="fused"` there is a variant that evaluates F itself, many times a call.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.status import RUNNING
from .._methods.arrays import Box, at, when
from .._methods.interface import MethodState, outcome
from .._methods.line import TRIAL
from .._methods.task import Evaluation, Outcome, Task
from .._model.spec import Shared, Spec, Start, StepSpec, task_of
from .batching import aligned_empty, padded, rows
from .cache import cached, signature
from .packing import Packing
from .sizes import size_of, step_is_small
from .stored import stored
from .workers import host
from .xla import lower_for

_MOST_ROWS = 128  # in one call: enough to hide its cost
_MOST_ENTRIES = 2**16  # of those rows, all of which are paid for in each call


class Report(NamedTuple):
    outcome: Outcome
    constraints: Any
    is_feasible: Any


def _report(state: MethodState, task: Task) -> Report:
    point = state.iterate.point
    is_feasible = state.progress.is_feasible & jnp.all(jnp.isfinite(point.f))
    return Report(outcome(state, task), point.values[task.k :], is_feasible)


class StepKernel:
    """`trial`, `status` and `n_eval` are the columns of the pool that the driver reads."""

    def __init__(self, spec: StepSpec, shared: Shared, start: Start, level: int) -> None:
        self.spec, self._level, self._compiled = spec, level, None
        self._name = repr((spec, signature(start)))
        self._is_small = step_is_small(spec, shared, start) and (
            not isinstance(spec, Spec) or size_of(spec, shared, start.x).is_small
        )

        def examples(shared: Shared, start: Start) -> tuple[Any, Report, Start]:
            task = task_of(spec, shared, start)
            state = spec.method.init(start.x, start.box or shared.box, task)
            return state, _report(state, task), start

        shapes = jax.eval_shape(examples, shared, start)
        self._state, self._report, self._start = (Packing(shape, start.x.dtype) for shape in shapes)
        self._report_at, self._start_at = self._state.width, self._state.width + self._report.width
        self.width = self._start_at + self._start.width
        self.capacity = spec.options.chunk_size or min(max(_MOST_ENTRIES // self.width, 1), _MOST_ROWS)
        self.trial, progress = self._state.places.trial, self._state.places.progress
        self.status, self.n_eval = progress.status.start, progress.n_eval.start

    def is_backtracking(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """For each row, whether a step has only taken it to the next trial of the same line search."""
        trials = self._state.places.search.trials.start
        return (after[:, trials] > before[:, trials]) & (
            after[:, self._state.places.search.phase.start] == TRIAL
        )

    def new_pool(self, starts: Start, box: Box | None, warm_starts: Any = ()) -> np.ndarray:
        """Until its first evaluation, a row holds the state of its warm start, or zeros."""
        pool = np.zeros((len(starts.x), self.width), starts.x.dtype)
        for row, state in zip(pool, warm_starts):
            if state is not None:
                row[: len(state)] = state
        pool[:, self._start_at :] = self._start.pack(starts)
        box = starts.box or box
        pool[:, self.trial] = (
            starts.x if box is None else np.minimum(np.maximum(starts.x, box.lower), box.upper)
        )
        pool[:, self.status], pool[:, self.n_eval] = RUNNING, 0
        return pool

    def reports(self, pool: np.ndarray) -> Report:
        return self._report.unpack(pool[:, self._report_at : self._start_at])

    def states(self, pool: np.ndarray) -> np.ndarray:
        """A copy of each row's state, in an array of objects."""
        return np.fromiter(map(np.ndarray.copy, pool[:, : self._report_at]), object, len(pool))

    def _advanced(self, shared: Shared, state: Any, work: Array, task: Task) -> Any:
        spec = self.spec
        if isinstance(spec, Spec):
            goes_on = lambda state: state.progress.is_running & (state.progress.n_eval < work)
            step = lambda state: spec.method.step(state, spec.evaluate(shared.data, state.trial), task)
            return lax.while_loop(goes_on, step, state)
        count = spec.m + spec.n_constraints
        values, outputs, jacobian = jnp.split(work, [count, count + spec.n_outputs])
        return spec.method.step(state, Evaluation(values, jacobian.reshape(count, -1), outputs), task)

    def _over_rows(self, shared: Shared, pool: Array, work: Array, count: Array) -> Array:
        def one(i: Array, results: Array) -> Array:
            row = at(pool, i)
            start, given = self._start.read(row[self._start_at :]), self._state.read(row[: self._report_at])
            task = task_of(self.spec, shared, start)

            def init(neighbour: Any) -> Any:
                warm_start = None if start.least_gain is None else neighbour  # only a front has any
                return self.spec.method.init(start.x, start.box or shared.box, task, warm_start)

            state = self._advanced(shared, when(given.progress.n_eval == 0, init, given), at(work, i), task)
            results = self._state.write(results, i, 0, state)
            return self._report.write(results, i, self._report_at, _report(state, task))

        # Rows are read from the original: to read and write one pool, XLA would copy it for every row.
        return lax.fori_loop(jnp.zeros_like(count), count, one, pool)

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def lowered(self, shared: Shared) -> Callable[[], None]:
        """Traces the kernel, and gives the call that compiles it, during which Python is free."""
        spec, n = self.spec, self.trial.stop - self.trial.start
        evaluation = (
            () if isinstance(spec, Spec) else ((spec.m + spec.n_constraints) * (1 + n) + spec.n_outputs,)
        )
        pool, work = (
            np.zeros((self.capacity, *shape), self._state.dtype) for shape in ((self.width,), evaluation)
        )
        function, arguments = self._over_rows, (shared, pool, work, np.int32(0))
        has_users_code = isinstance(spec, Spec) or not isinstance(spec.beta_rule, str)
        if self._is_small and not has_users_code:  # a step that is not small may call qpax
            function = stored(function, arguments, self._name)
        compile = lower_for(function, arguments, self._is_small, host())
        return lambda: setattr(self, "_compiled", compile(self._level))

    def __call__(self, shared: Shared, pool: np.ndarray, index: np.ndarray, work: np.ndarray) -> None:
        """Advances these rows in place.

        `work` holds each row's evaluation; or if fused, the count of evaluations that the row may reach.
        """
        assert self._compiled is not None
        for first in range(0, len(index), self.capacity):
            some, their_work = (whole[first : first + self.capacity] for whole in (index, work))
            chunk = aligned_empty((self.capacity, self.width), pool.dtype)
            pool.take(some, axis=0, out=chunk[: len(some)], mode="clip")  # any other mode copies twice
            chunk = self._compiled(shared, chunk, padded(their_work, self.capacity, np), np.int32(len(some)))
            pool[some] = np.asarray(chunk)[: len(some)]


def step_kernel(spec: StepSpec, shared: Shared, starts: Start, fused: bool, level: int) -> StepKernel:
    """If it is `fused`, then `spec` is a `Spec`, and `shared` holds F's data."""
    start = rows(starts, 0)
    if not fused:  # so that one kernel serves every F, however its Jacobian is found
        options = dataclasses.replace(spec.options, driver="auto", jacobian="auto", batching="auto")
        spec = StepSpec(spec.m, spec.n_constraints, spec.n_outputs, spec.beta_rule, options)
    key = "step", spec, level, signature((shared, start))
    return cached(key, lambda: StepKernel(spec, shared, start, level))
