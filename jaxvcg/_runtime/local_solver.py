"""The `LocalSolver` of the front search: SQP or CG, under the stepped driver."""

import numpy as np

from .._core.interfaces import Points, Stopping, Subproblems, join
from .._methods.arrays import Box
from .._model.spec import Preference, Start, StepSpec
from .batching import rows
from .host_loop import Solves
from .stepped import SteppedDriver

_MOST_WARM_START = 2**18  # entries kept with each point of the archive, to bound its memory


def as_starts(spec: StepSpec, subproblems: Subproblems, least_gain: float | np.ndarray) -> Start:
    """CG has no use for the references: it lowers all criteria together, and ends near where it starts."""
    x, mixes = subproblems.x, subproblems.mixes.astype(subproblems.x.dtype)
    box = subproblems.bounds and Box(*subproblems.bounds)
    if not spec.method.takes_preference:
        return Start(x, mixes, box=box)
    references = subproblems.references.astype(x.dtype)
    return Start(
        x, mixes, Preference(np.ones_like(references), references), box, np.full(len(x), least_gain, x.dtype)
    )


def example_subproblem(x: np.ndarray, generators: np.ndarray, has_own_bounds: bool) -> Subproblems:
    """One with the shapes of a front's, for compiling."""
    bounds = (x[None], x[None]) if has_own_bounds else None
    return Subproblems(x[None], generators[None], generators[None, :, 0], np.full(1, None), bounds)


def as_points(solves: Solves) -> Points:
    kernel, pool = solves.kernel, solves.pool
    end, constraints, is_feasible = kernel.reports(pool)
    is_seen = end.n_eval > 0
    keeps_states = kernel.spec.method.takes_preference and kernel.width <= _MOST_WARM_START
    return Points(
        x=np.where(is_seen[:, None], end.x, pool[:, kernel.trial]),
        f=np.where(is_seen[:, None], end.f, np.nan),
        constraints=constraints,
        outputs=end.outputs,
        feasible=is_feasible & is_seen,
        status=solves.status.astype(np.int32),
        weights=end.weights,
        multipliers=end.multipliers,
        warm_starts=kernel.states(pool) if keeps_states else np.empty(len(pool), object),
    )


class JaxSolver:
    is_global = False

    def __init__(self, driver: SteppedDriver) -> None:
        self._spec, self._driver = driver.kernel.spec, driver

    @property
    def step_seconds(self) -> float:
        return self._driver.step_seconds

    @property
    def usual_evaluations(self) -> int:
        n = self._driver.kernel.trial.stop - self._driver.kernel.trial.start
        return min(20 + n, 150) * self._spec.method.patience

    def solve(self, subproblems: Subproblems, stopping: Stopping) -> Points:
        driver, count, parts = self._driver, len(subproblems.x), []
        starts = as_starts(self._spec, subproblems, stopping.least_gain)
        for first in range(0, count, driver.most_rows):
            some = slice(first, first + driver.most_rows)
            solves = driver.begin(rows(starts, some), subproblems.warm_starts[some])
            try:
                solves.run(stopping._replace(total=np.ceil(stopping.total * len(solves.pool) / count)))
            except KeyboardInterrupt:  # the budget raises it again, once these points are safe
                driver.evaluator.budget.interrupt()
            parts.append(as_points(solves))
        return join(*parts)
