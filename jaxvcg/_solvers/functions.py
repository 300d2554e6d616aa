"""The two kinds of `Function`. `open_function` chooses between them, for every entry point."""

import contextlib
import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.budget import Budget, Goal
from .._core.interfaces import Evaluator, LinearRows, LocalSolver
from .._core.options import Options
from .._core.progress_bar import Bar, progress_bar
from .._inputs.constraints import Constraint, as_arguments
from .._inputs.functions import trace_functions
from .._inputs.keywords import Keywords
from .._inputs.outputs import Roles
from .._inputs.problem import Function, Problem, Restatement, Shapes
from .._inputs.starts import Variables
from .._methods.task import Outcome
from .._model.indices import IndexOutOfRange
from .._model.program import Program, build
from .._model.spec import Shared, Spec, Start, StepSpec, with_own
from .._model.trace import Trace, record
from .._model.transforms import is_traced
from .._runtime.batching import rows
from .._runtime.dispatch import differentiable, solve_in_jax
from .._runtime.evaluator import JaxEvaluator
from .._runtime.failures import Failures, Run
from .._runtime.local_solver import JaxSolver, as_starts, example_subproblem
from .._runtime.policy import UNOPTIMISED, is_front_fused, optimisation_level
from .._runtime.sparse_evaluator import linear_rows
from .._runtime.stepped import SteppedDriver

_STEPS_PER_POINT = (40, 100)  # that a curve and a surface take, if they are not hard


class TracedFunction:
    """A `Function` that JAX traces into a `program`. `stack` closes its progress bar."""

    is_jax, needs_differences = True, False
    own_data: dict[int, Any] | None = None

    def __init__(
        self, objective: Callable[..., Any], keywords: Keywords, stack: contextlib.ExitStack
    ) -> None:
        self._objective, self._keywords, self._stack = objective, keywords, stack
        self._failures, self._searches = Failures(), 1.0

    @classmethod
    def from_trace(cls, trace: Trace, stack: contextlib.ExitStack) -> "TracedFunction":
        """Ready for a search, with no limit and no progress bar."""
        program, data = build(trace)
        function = cls(functools.partial(program, data), Keywords(), stack)
        function.program, function.data, function.bar, function.budget = program, data, Bar(), Budget()
        return function

    def at_row(self, i: int, budget: Budget, searches: float) -> "TracedFunction":
        """For the front of one row of the parameters. Its kernels will do the work of so many searches."""
        assert self.own_data is not None
        other = copy.copy(self)
        other.data, other.own_data = with_own(self.data, rows(self.own_data, i)), None
        other.budget, other._failures, other._searches = budget, Failures(), searches
        return other

    @property
    def run(self) -> Run:
        return Run(self.budget, self._failures, self.bar)

    def settings(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def begin_front(
        self, variables: Variables, goal: Goal, max_eval: int | None, deadline: float, progress: bool | None
    ) -> None:
        self.bar = self._stack.enter_context(progress_bar(max_eval, " evaluations", progress))
        self.budget = Budget(max_eval, deadline, self.bar.advance)

    def begin_batch(self, progress: bool | None) -> None:
        self.progress = progress  # each driver has a bar of its own, which counts starts

    def read(
        self, variables: Variables, constraints: list[Constraint], roles: Roles, is_differentiated: bool
    ) -> Shapes:
        objective = self._objective
        args = as_arguments(self._keywords.args)
        parameters = self._keywords.parameters
        if parameters is not None:
            objective, args = parameters.passed_to(objective), (stand_ins := parameters.stand_ins(), *args)
        layout = variables.layout
        has_integers = variables.is_integer.any()
        try:
            traced = trace_functions(
                objective, args, constraints, layout, roles, is_differentiated, bool(has_integers)
            )
        except IndexOutOfRange as error:
            if len(variables.starts):
                raise
            raise IndexOutOfRange(
                f"bounds gives x {layout.n} variable(s), which may be too few: how many variables are there? "
                f"Give one entry per variable, as in bounds=[(0, 1)] * n, or pass x0=. {error}"
            ) from None
        self.program, self.data = traced.program, traced.data
        if parameters is not None:
            leaves = dict(zip(map(id, stand_ins), parameters.as_data()))
            self.own_data = {i: leaves[id(array)] for i, array in enumerate(self.data) if id(array) in leaves}
        if is_differentiated or is_traced(self.data):
            self.program = self.program.for_derivatives()
        if (self._keywords.options or Options).jacobian == "reverse" and not self.program.has_reverse_mode:
            raise ValueError(
                "F has no reverse mode (it may hold a lax.while_loop). Use Options(jacobian='auto') or "
                "'forward'."
            )
        return Shapes(traced.objectives, traced.shapes, traced.outputs)

    def spec(self, step: StepSpec) -> Spec:
        return Spec(step.m, step.n_constraints, step.n_outputs, step.beta_rule, step.options, self.program)

    def evaluator(self, problem: Problem, spec: Spec, shared: Shared) -> Evaluator:
        x = np.zeros((1, problem.variables.layout.n), self.program.dtype)
        return JaxEvaluator(spec, shared, x, UNOPTIMISED, self.run, needs_derivatives=False)

    def linear_rows(self, spec: Spec, shared: Shared, x: np.ndarray) -> LinearRows:
        return linear_rows(spec, shared, x, self.run)

    def drive_front(
        self, problem: Problem, spec: Spec, shared: Shared, goal: Goal
    ) -> tuple[Evaluator, LocalSolver]:
        variables = problem.variables
        x = np.zeros(variables.layout.n, self.program.dtype)
        example = example_subproblem(x, problem.criteria, bool(variables.is_integer.any()))
        is_fused = is_front_fused(spec, shared, example.x, self._searches)
        # With fewer than 100 points, the ends and the global search remain.
        points = max(goal.size, 100) * max(goal.effort, 1) * self._searches
        steps = math.inf if is_fused else min(points * _STEPS_PER_POINT[spec.m > 2], self.budget.max_eval)
        level = optimisation_level(spec, shared, example.x, not is_fused, steps)
        evaluator = JaxEvaluator(spec, shared, example.x, level, self.run, needs_derivatives=not is_fused)
        driver = SteppedDriver(spec, shared, as_starts(spec, example, 0), level, evaluator, is_fused)
        driver.compile(True, self.bar)
        return evaluator, JaxSolver(driver)

    def drive_batch(self, spec: Spec, shared: Shared, starts: Start, alone: bool) -> Outcome:
        run = lambda shared, starts: solve_in_jax(spec, shared, starts, self.progress, alone)
        return differentiable(run, spec, shared, starts)

    def restatement(self) -> Restatement:
        return functools.partial(_restated, self.program, self.data)

    def failure_summary(self) -> str | None:
        return self._failures.summary()


@contextlib.contextmanager
def _restated(program: Program, data: list[Any], problem: Problem, names: list[str]) -> Iterator[Function]:
    """From the program, and not from F, which may read other values by now."""

    def extended(data: list[Any], x: Array) -> tuple[Array, Array, Array]:
        f, c, outputs = program(data, x)
        known = problem.by_name(f, outputs)
        return f, jnp.concatenate([c, *(known[name].astype(c.dtype).ravel() for name in names)]), outputs

    x = jax.ShapeDtypeStruct((problem.variables.layout.n,), program.dtype)
    with contextlib.ExitStack() as stack:
        yield TracedFunction.from_trace(record(extended, data, x, objects=[]), stack)


@contextlib.contextmanager
def open_function(objective: Any, starts: Any, keywords: Keywords) -> Iterator[Function]:
    """Leaving closes whatever the function has opened: a progress bar, workers, a log."""
    if not callable(objective):
        raise TypeError(f"F must be a function of x, got {type(objective).__name__}.")
    with contextlib.ExitStack() as stack:
        if not keywords.has_jac:
            is_set = keywords.workers is not None, keywords.log is not None, keywords.vectorized
            for name in itertools.compress(("workers", "log", "vectorized"), is_set):
                raise ValueError(
                    f"{name}= is for an F that is called as plain Python, so it needs jac=, as in "
                    'jac="2-point". Without jac, F is compiled and already runs on all cores.'
                )
            yield TracedFunction(objective, keywords, stack)
            return
        from .._blackbox.function import PythonFunction  # the front search, which it uses, is slow to import

        if is_traced((starts, list(vars(keywords).values()))):
            raise TypeError(
                "With jac=, F is called as plain Python, so not under jit, vmap or grad. "
                "For many starts use solve_batch."
            )
        yield PythonFunction(objective, keywords, stack)
