"""The calls of HiGHS."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ..._core.budget import Budget
from ..._core.status import Status
from ..arrays import Box
from .problem import unexpected_status

LARGEST_ENTRY = 1e15  # that it takes in a matrix
_OPTIONS = {
    "output_flag": False,
    "threads": 1,  # several subproblems are solved at once instead
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,  # at an end of a front, the other objectives count a ten-millionth
    "small_matrix_value": 1e-12,
    "infinite_bound": np.inf,  # `scaling` leaves out those that only stand for no bound
}
_STATUSES = {
    "kOptimal": Status.CONVERGED,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    **dict.fromkeys(["kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt"], Status.MAX_ITER),
}
_FEASIBLE = 2  # its `primal_solution_status`


class HighsResult(NamedTuple):
    x: np.ndarray | None  # if a point was found. Its integers are whole only to within a tolerance
    row_multipliers: np.ndarray  # positive at an upper limit
    bound_multipliers: np.ndarray
    status: Status  # CONVERGED is the library's word, which nothing has checked yet
    n_iter: int


class Highs:
    """The variables in `box`, of which some are integers, with rows @ variables within `limits`."""

    def __init__(
        self, rows: Any, limits: Box, box: Box, integers: np.ndarray, budget: Budget, **options: Any
    ) -> None:
        import highspy  # slow to import

        self.model = model = highspy.Highs()
        self._thread = ThreadPoolExecutor(1)  # which ends when this object is freed
        for name, value in (_OPTIONS | options).items():
            model.setOptionValue(name, value)
        replies = [
            model.addVars(rows.shape[1], *box),
            model.addRows(rows.shape[0], *limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data),
            model.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8)),
        ]
        if any(reply.name == "kError" for reply in replies):
            raise unexpected_status("HiGHS", "kModelError")
        for callback in [model.cbMipInterrupt] if len(integers) else [model.cbSimplexInterrupt]:
            callback.subscribe(lambda event: event.interrupt(budget.is_over))

    def _in_own_thread(self, call: Callable[[], Any]) -> Any:
        """A thread keeps the number of threads that HiGHS first ran with, and the user may want another."""
        try:
            future = self._thread.submit(call)
        except RuntimeError:  # no thread can start once the main one has ended
            return call()
        return future.result()

    def _ending(self) -> str:
        self._in_own_thread(self.model.run)
        return self.model.getModelStatus().name

    def _run(self) -> str:
        """After numerical trouble it starts afresh, without the old basis or presolve."""
        if (ending := self._ending()) in (*_STATUSES, "kUnboundedOrInfeasible"):
            return ending
        self.model.clearSolver()
        self.model.setOptionValue("presolve", "off")
        return self._ending()

    def minimise(self, costs: np.ndarray, wants_nearest: bool = False, start: Any = None) -> HighsResult:
        """If there is no feasible point and it `wants_nearest`, x is one that breaks the limits least."""
        model, columns = self.model, np.arange(len(costs), dtype=np.int32)
        model.changeColsCost(len(costs), columns, costs)
        if start is not None:
            model.setSolution(len(start), columns, start)
        if (ending := self._run()) == "kUnboundedOrInfeasible":
            model.changeColsCost(len(costs), columns, 0 * costs)
            ending = {"kOptimal": "kUnbounded"}.get(ending := self._run(), ending)
        if ending not in _STATUSES:
            raise unexpected_status("HiGHS", ending)
        status, info = _STATUSES[ending], model.getInfo()
        has_point = status == Status.CONVERGED or info.primal_solution_status == _FEASIBLE
        if status == Status.INFEASIBLE and wants_nearest:
            self._in_own_thread(functools.partial(model.feasibilityRelaxation, -1, -1, 1))
            has_point = model.getSolution().value_valid
        solution = model.getSolution()
        on_rows, on_bounds = (
            np.array(dual) * -solution.dual_valid for dual in (solution.row_dual, solution.col_dual)
        )
        x = np.array(solution.col_value) if has_point else None
        return HighsResult(x, on_rows, on_bounds, status, max(info.simplex_iteration_count, 0))
