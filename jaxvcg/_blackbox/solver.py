"""The `LocalSolver` of a Python function, and its `solve` and `solve_batch`."""

import jax
import numpy as np

from .._core.interfaces import Points, Stopping, Subproblems
from .._core.progress_bar import Bar
from .._core.status import RUNNING, Status
from .._methods.task import Outcome
from .._model.spec import Shared, Start, StepSpec
from .._runtime.batching import rows
from .._runtime.host_loop import TO_THE_END
from .._runtime.local_solver import as_points, as_starts
from .evaluator import PythonEvaluator
from .solves import PythonSolves, compiled_step

_USUAL_STEPS = 4  # with differences, from a start nearby; a given Jacobian makes more of them affordable
_USUAL_GIVEN_STEPS = 10
_MOST_FAILURES = 3  # trials; one may only have overshot, but so many show that a failing region is in the way
_BISECTIONS = 4  # towards that region, which leave a sixteenth of the last step


class PythonSolver:
    is_global, step_seconds = False, PythonEvaluator.value_seconds

    def __init__(
        self, spec: StepSpec, shared: Shared, example: Subproblems, evaluator: PythonEvaluator, bar: Bar
    ) -> None:
        self._spec, self._evaluator, self._space = spec, evaluator, evaluator.simulator.space
        self._shared = shared
        self._kernel = compiled_step(spec, shared, as_starts(spec, self._boxed(example), 0), bar)
        step_calls = 1 + evaluator.order * len(evaluator.differences.free)
        self.usual_evaluations = _USUAL_STEPS * step_calls if evaluator.order else _USUAL_GIVEN_STEPS

    def _boxed(self, subproblems: Subproblems) -> Subproblems:
        """Each has bounds of its own, so that one kernel also serves those that are narrowed."""
        sides = subproblems.bounds or (self._space.lower, self._space.upper)
        lower, upper = (np.broadcast_to(side, subproblems.x.shape) for side in sides)
        return subproblems._replace(bounds=(lower, upper))

    def _run(self, subproblems: Subproblems, order: int, stopping: Stopping) -> tuple[Points, PythonSolves]:
        evaluator, m, least_gain = self._evaluator, self._spec.m, stopping.least_gain
        if order:  # a gain within the noise cannot be seen
            least_gain = np.maximum(
                least_gain, (np.abs(subproblems.mixes) @ evaluator.differences.noise.level[:m]).max(axis=1)
            )
        starts = as_starts(self._spec, subproblems, least_gain)
        solves = PythonSolves(
            self._kernel, self._shared, evaluator, order, starts, subproblems.warm_starts, _MOST_FAILURES
        )
        solves.run(stopping)
        return as_points(solves), solves

    def _fails(self, x: np.ndarray) -> np.ndarray:
        found, fails = self._evaluator.values(self._space.inside(x)), np.ones(len(x), bool)
        fails[: len(found.f)] = ~np.isfinite(np.c_[found.f, found.constraints]).all(axis=1)
        return fails

    def _along_edge(self, subproblems: Subproblems, good: np.ndarray, bad: np.ndarray) -> Subproblems:
        """From the edge of a failing region between these points, with bounds on the variables that lead in.

        Such a hidden constraint has no gradient to follow. The other variables can still move along it.
        """
        move, n = bad - good, good.shape[1]
        for _ in range(_BISECTIONS):
            middle = self._space.inside((good + bad) / 2)
            fails = self._fails(middle)[:, None]
            good, bad = np.where(fails, good, middle), np.where(fails, middle, bad)
        leads_in = self._fails((good[:, None] + move[:, None] * np.eye(n)).reshape(-1, n)).reshape(-1, n)
        assert subproblems.bounds is not None
        lower = np.where(leads_in & (move < 0), good, subproblems.bounds[0])
        upper = np.where(leads_in & (move > 0), good, subproblems.bounds[1])
        return subproblems._replace(x=good, bounds=(lower, upper), warm_starts=np.full(len(good), None))

    def solve(self, subproblems: Subproblems, stopping: Stopping) -> Points:
        budget = self._evaluator.simulator.budget
        order = self._evaluator.order
        subproblems = self._boxed(subproblems)
        limit = budget.spent + stopping.total
        rest = lambda: stopping._replace(total=limit - budget.spent)
        points, solves = self._run(subproblems, order, stopping)

        blocked = np.flatnonzero((solves.failures >= _MOST_FAILURES) & np.isfinite(points.f).all(axis=1))
        points.status[blocked] = Status.FEASIBLE
        blocked = blocked[: int(max(min(rest().total / self.usual_evaluations, len(blocked)), 0))]
        if len(blocked) and not stopping.by_values:
            narrowed = self._along_edge(
                rows(subproblems, blocked), points.x[blocked], solves.failed_at[blocked]
            )
            # Whatever is critical within the narrowed bounds need not be so without them.
            ends = self._run(narrowed, order, rest())[0]
            ends.status[ends.status != RUNNING] = Status.FEASIBLE
            points = points.replaced(blocked[ends.feasible], ends.take(ends.feasible))

        stalled = np.flatnonzero(points.status == Status.STALLED)
        if len(stalled) and order == 1 and stopping.least_gain == 0:
            again = rows(subproblems._replace(x=points.x, warm_starts=points.warm_starts), stalled)
            ends = self._run(again, 2, rest())[0]
            points = points.replaced(stalled[ends.feasible], ends.take(ends.feasible))
        return points


def solve_starts(
    spec: StepSpec, shared: Shared, starts: Start, evaluator: PythonEvaluator, bar: Bar
) -> Outcome:
    """A solve that forward differences cannot finish goes on with central ones."""

    def outcome(starts: Start, order: int, shared: Shared) -> Outcome:
        solves = PythonSolves(compiled_step(spec, shared, starts, bar), shared, evaluator, order, starts)
        solves.run(TO_THE_END)
        found = solves.kernel.reports(solves.pool).outcome
        found = found._replace(status=solves.status.astype(np.int32), n_eval=solves.spent.astype(np.int32))
        return jax.tree.map(np.array, found)

    first_calls = evaluator.simulator.budget.spent  # those that showed F's shapes
    ends = outcome(starts, evaluator.order, shared)
    ends.n_eval[:first_calls] += 1
    stalled = np.flatnonzero(ends.status == Status.STALLED)
    if len(stalled) and evaluator.order == 1:
        rest = shared._replace(max_iter=np.int32(shared.max_iter - ends.n_iter[stalled].max()))
        old, new = rows(ends, stalled), outcome(rows(starts._replace(x=ends.x), stalled), 2, rest)
        new = new._replace(
            f_start=old.f_start, n_iter=old.n_iter + new.n_iter, n_eval=old.n_eval + new.n_eval
        )
        for whole, part in zip(ends, new):
            whole[stalled] = part
    return ends
