"""`Problem`: all that a call says about its model, parsed once, before anything compiles."""

import contextlib
import dataclasses
import functools
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core.budget import Budget, Goal
from .._core.interfaces import Evaluator, LinearRows, LocalSolver
from .._core.options import Options
from .._core.progress_bar import Bar
from .._methods.arrays import Box
from .._methods.task import Outcome
from .._model.program import Program
from .._model.spec import Preference, Shared, Start, StepSpec
from .._model.transforms import is_traced, off_mesh
from .cone import generators_of
from .constraints import Constraint, ConstraintLayout, parse_constraints, stack_limits
from .keywords import Keywords, parse_max_iter, parse_tol
from .method import parse_method
from .objectives import Objectives, held_objectives
from .outputs import OutputLayout, Roles, parse_limits, parse_roles
from .preference import parse_preference
from .starts import Variables
from .variables import numpy_for


class Shapes(NamedTuple):
    """Of what F and the constraints return."""

    objectives: Objectives
    constraints: list[tuple[int, ...]]  # of each constraint's values, and then of each entry of `limits`
    outputs: OutputLayout


class Function(Protocol):
    """F with its arguments and its constraints, of one kind: traced by JAX, or called as plain Python.

    It lives for one call, in a `with` block. The kind decides how points are evaluated, and so how CG and SQP
    are driven. `spec` and `shared` below are a `Solver`'s.
    """

    is_jax: bool  # only then can its structure be read
    needs_differences: bool  # for want of a Jacobian
    data: list[Any]  # the arrays that its kernels take
    own_data: dict[int, Any] | None  # by their place in `data`, those that have a row for each parameter
    budget: Budget
    bar: Bar

    def settings(self) -> contextlib.AbstractContextManager[Any]:
        """JAX's settings while the call is parsed."""

    def begin_front(
        self, variables: Variables, goal: Goal, max_eval: int | None, deadline: float, progress: bool | None
    ) -> None:
        """Opens the budget and the progress bar of a front."""

    def begin_batch(self, progress: bool | None) -> None: ...

    def read(
        self, variables: Variables, constraints: list[Constraint], roles: Roles, is_differentiated: bool
    ) -> Shapes:
        """Traces F, or calls it once."""

    def spec(self, step: StepSpec) -> Any:
        """With whatever else the kernels compile in."""

    def evaluator(self, problem: "Problem", spec: Any, shared: Shared) -> Evaluator: ...

    def linear_rows(self, spec: Any, shared: Shared, x: np.ndarray) -> LinearRows:
        """F may be evaluated at x."""

    def drive_front(
        self, problem: "Problem", spec: Any, shared: Shared, goal: Goal
    ) -> tuple[Evaluator, LocalSolver]:
        """The method of `spec`, as the solver of a front's subproblems."""

    def drive_batch(self, spec: Any, shared: Shared, starts: Start, alone: bool) -> Outcome:
        """That method from each start. `alone` says that there will never be more than one."""

    def restatement(self) -> "Restatement":
        """For the `Front` to keep. It holds nothing that the call has opened."""

    def failure_summary(self) -> str | None:
        """A warning about the points at which F has failed."""


class Restatement(Protocol):
    def __call__(self, problem: "Problem", names: list[str]) -> contextlib.AbstractContextManager[Function]:
        """The problem's function once more, with these objectives and outputs as further constraints."""


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Every objective is to be minimised. `objectives` takes values back to the user's names and signs."""

    function: Function
    variables: Variables
    objectives: Objectives
    outputs: OutputLayout
    constraints: ConstraintLayout
    limits: Box | None  # of the constraints' values
    limited: tuple[str, ...]  # the names in the keyword `limits`, which are the last of the constraints
    linear_constraints: tuple[Constraint, ...]  # with the user's own matrices and limits
    generators: np.ndarray | None  # of the dual cone; None for the orthant
    preference: Preference | None
    held: Any  # for each objective, whether its limits hold it at one value. It may be traced
    rule: tuple[str | Program, list[Any]]  # for β: its name, or the user's own with its data
    options: Options  # as the user gave them
    tol: Any  # None for the default
    max_iter: Any

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many values the objectives, the constraints and the outputs have."""
        return len(self.objectives.names), sum(self.constraints.sizes), self.outputs.size

    @property
    def criteria(self) -> np.ndarray:
        """The rows that make a front's criteria out of the objectives. Those that are held do not count."""
        rows = np.eye(len(self.held)) if self.generators is None else self.generators
        return (rows * ~self.held)[rows[:, ~self.held].any(axis=1)]

    def by_name(self, f: Any, outputs: Any) -> dict[str, Any]:
        """The objectives, in the user's signs, and the outputs: of one point, or with a row for each."""
        return dict(zip(self.objectives.names, self.objectives.signed(f).T)) | self.outputs.split(outputs)

    @functools.cached_property
    def starts(self) -> Start:
        """Of a batch. With an objective that cannot fall every point would be critical, so one that is held
        gets no weight, or gives its place among the criteria to a copy of another."""
        x, generators, preference = self.variables.starts, self.generators, self.preference
        numpy = numpy_for((self.held, preference))
        if (is_traced(self.held) or self.held.any()) and preference is not None:
            weights = numpy.where(self.held, 0, preference.weights)
            weights = numpy.where(weights.any(axis=-1, keepdims=True), weights, preference.weights)
            preference = preference._replace(weights=weights)
        elif is_traced(self.held) or self.held.any():
            rows = numpy.where(self.held, 0, np.eye(len(self.held)) if generators is None else generators)
            is_left = rows.any(axis=1)
            generators = numpy.where(is_left[:, None], rows, rows[is_left.argmax()])
        if generators is not None:
            generators = numpy_for(generators).broadcast_to(
                generators.astype(x.dtype), (len(x), *generators.shape)
            )
        return Start(x, generators, preference, data=self.function.own_data)


@off_mesh()
def parse_problem(function: Function, variables: Variables, keywords: Keywords) -> Problem:
    x, layout, dtype = variables.starts, variables.layout, variables.layout.dtype
    with function.settings():
        # A call of F may take hours, so what can be checked without one comes first.
        rule = parse_method(keywords.method, dtype)
        tol, max_iter = parse_tol(keywords.tol, dtype), parse_max_iter(keywords.max_iter)
        constraints, limits = parse_constraints(keywords.constraints, layout), parse_limits(keywords.limits)
        roles = parse_roles(keywords.objectives, limits, keywords.names, keywords.maximize)
        sides = [(constraint.lower, constraint.upper) for constraint in constraints]
        parameters = keywords.parameters and keywords.parameters.tree
        is_differentiated = is_traced((x, variables.box, keywords.preference, limits, sides, parameters))
        objectives, shapes, outputs = function.read(variables, constraints, roles, is_differentiated)
        stacked, constraint_layout = stack_limits(constraints, limits, shapes, dtype)
    return Problem(
        function=function,
        variables=variables,
        objectives=objectives,
        outputs=outputs,
        constraints=constraint_layout,
        limits=stacked,
        limited=tuple(limits),
        linear_constraints=tuple(constraint for constraint in constraints if constraint.matrix is not None),
        generators=generators_of(keywords.cone, len(objectives.names)),
        preference=parse_preference(keywords.preference, len(x), objectives, dtype),
        held=held_objectives(limits, objectives),
        rule=rule,
        options=keywords.options or Options(),
        tol=tol,
        max_iter=max_iter,
    )
