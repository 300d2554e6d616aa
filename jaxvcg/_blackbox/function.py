"""The `Function` that is called as plain Python: the keywords `jac`, `workers` and `log`."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .._core.budget import Budget, Goal
from .._core.interfaces import Evaluator, LinearRows, LocalSolver
from .._core.progress_bar import progress_bar
from .._front.archive import non_dominated
from .._front.few_calls import default_budget
from .._front.limits import Limits
from .._inputs.constraints import Constraint
from .._inputs.integrality import check_finite_bounds
from .._inputs.keywords import Keywords
from .._inputs.outputs import Roles
from .._inputs.problem import Function, Problem, Restatement, Shapes, parse_problem
from .._inputs.starts import Variables
from .._methods.task import Outcome
from .._model.spec import Shared, Start, StepSpec
from .._runtime.local_solver import example_subproblem
from .._runtime.workers import on_host
from .evaluator import PythonEvaluator
from .simulator import Simulator
from .solver import PythonSolver, solve_starts
from .workers import Workers

_ONE_POINT, _DESIGN_STEPS = Goal(1, 1, 0), 30  # the fewest Jacobians that a design may take
# The settings that `on_host` changes.
_SETTINGS = (
    "enable_x64", "debug_nans", "debug_infs", "disable_jit", "numpy_rank_promotion", "numpy_dtype_promotion",
)  # fmt: skip


def _users_settings() -> Callable[[], contextlib.ExitStack]:
    """Gives a context in which JAX's settings are again what they are now."""
    now = {name: getattr(jax.config, f"jax_{name}") for name in _SETTINGS}

    def restored() -> contextlib.ExitStack:
        stack = contextlib.ExitStack()
        for name, value in now.items():
            stack.enter_context(getattr(jax, name)(value))
        return stack

    return restored


def _may_be_returned(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """The rows of values that no feasible one dominates."""
    m, count, _ = problem.sizes
    criteria = rows[:, :m] @ problem.criteria.T
    limits = Limits.of(problem.limits, problem.constraints.sizes, float)
    best = criteria[limits.are_met(rows[:, m : m + count]).all(axis=1) & np.isfinite(criteria).all(axis=1)]
    best = best[non_dominated(best)]
    return np.array(
        [not np.any(np.all(best <= row, axis=1) & np.any(best < row, axis=1)) for row in criteria]
    )


class PythonFunction:
    """`stack` closes its workers, its log and its progress bar."""

    is_jax = False
    own_data: dict[int, Any] | None = None

    def __init__(
        self, objective: Callable[..., Any], keywords: Keywords, stack: contextlib.ExitStack
    ) -> None:
        jac = keywords.jac
        if not (jac is True or callable(jac) or (isinstance(jac, str) and jac in ("2-point", "3-point"))):
            raise ValueError(
                f'jac={jac!r} is not known. Choose "2-point" or "3-point" for finite differences, a function '
                "that returns the Jacobian, or True if F returns (values, Jacobian)."
            )
        workers = stack.enter_context(contextlib.closing(Workers(keywords.workers, _users_settings())))
        self._simulator = Simulator(objective, keywords, workers, stack)
        self._objective, self._keywords, self._stack = objective, keywords, stack
        self.needs_differences = isinstance(jac, str)
        self.data: list[Any] = []

    def settings(self) -> contextlib.AbstractContextManager[None]:
        """JAX works in float64, except while F runs."""
        return on_host("float64")

    def begin_front(
        self, variables: Variables, goal: Goal, max_eval: int | None, deadline: float, progress: bool | None
    ) -> None:
        limit_name = "effort" if max_eval is None else "max_eval"
        max_eval, given = max_eval or default_budget(variables.layout.n, goal), self._keywords
        self.bar = self._stack.enter_context(progress_bar(max_eval, " calls", progress))
        self.budget = Budget(max_eval, deadline, self.bar.advance, limit_name)
        # A log holds a digest of these, so their order is part of its format.
        settings = dict(seed=goal.seed, max_eval=max_eval, size=goal.size, effort=goal.effort)
        steering = variables.starts, given.objectives, given.limits, given.maximize, given.cone, given.method
        stopping = given.tol, given.max_iter, given.options, given.jac
        self._simulator.begin(self.budget, self.bar, settings, steering + stopping)

    def begin_batch(self, progress: bool | None) -> None:
        self.bar = self._stack.enter_context(progress_bar(None, " calls", progress))
        self.budget = Budget(report=self.bar.advance)
        self._simulator.begin(self.budget, self.bar, {})

    def read(
        self, variables: Variables, constraints: list[Constraint], roles: Roles, is_differentiated: bool
    ) -> Shapes:
        check_finite_bounds(variables.is_integer, variables.box, variables.layout)
        return self._simulator.describe(variables, constraints, roles)

    def spec(self, step: StepSpec) -> StepSpec:
        return step

    def evaluator(self, problem: Problem, spec: StepSpec, shared: Shared) -> PythonEvaluator:
        self._simulator.recheck_constraints(lambda rows: _may_be_returned(problem, rows))
        return PythonEvaluator(self._simulator)

    def linear_rows(self, spec: StepSpec, shared: Shared, x: np.ndarray) -> LinearRows:
        return self._simulator.row_layout.linear_rows(shared.limits)

    def drive_front(
        self, problem: Problem, spec: StepSpec, shared: Shared, goal: Goal
    ) -> tuple[Evaluator, LocalSolver]:
        evaluator = self.evaluator(problem, spec, shared)
        example = example_subproblem(np.zeros(problem.variables.layout.n), problem.criteria, True)
        return evaluator, PythonSolver(spec, shared, example, evaluator, self.bar)

    def drive_batch(self, spec: StepSpec, shared: Shared, starts: Start, alone: bool) -> Outcome:
        with self.settings():
            return solve_starts(spec, shared, starts, PythonEvaluator(self._simulator), self.bar)

    def restatement(self) -> Restatement:
        """Calls that were scarce for the front are so for a design too."""
        n, most = len(self._simulator.space.lower), self.budget.max_eval
        calls = int(max(most, _DESIGN_STEPS * (n + 1)))
        is_scarce = calls < default_budget(n, _ONE_POINT)
        return functools.partial(_restated, self._objective, self._keywords, calls if is_scarce else None)

    def failure_summary(self) -> str | None:
        return self._simulator.failure_summary()


@contextlib.contextmanager
def _restated(
    objective: Callable[..., Any],
    keywords: Keywords,
    max_eval: int | None,
    problem: Problem,
    names: list[str],
) -> Iterator[Function]:
    """With no log, since that records the search for the front."""
    limits = dict(keywords.limits or {}) | dict.fromkeys(names, (None, None))
    keywords = dataclasses.replace(keywords, limits=limits, log=None)
    with contextlib.ExitStack() as stack:
        function = PythonFunction(objective, keywords, stack)
        function.begin_front(problem.variables, _ONE_POINT, max_eval, np.inf, None)
        parse_problem(function, problem.variables, keywords)
        yield function
