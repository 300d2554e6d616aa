"""`Search`: the search for one problem's front, a round at a time."""

import dataclasses
from collections.abc import Callable, Generator, Iterator

import numpy as np

from .._core.budget import Goal
from .._core.interfaces import NoHeadway, Points
from .._front.context import Context, Domain
from .._front.limits import Limits
from .._front.repair import Repair
from .._front.schedule import Schedule
from .._front.space import Space
from .._inputs.starts import NEEDS_START
from .._methods.sparse.projection import project
from .._results.front import Front
from .._results.solution import ConvergenceWarning
from .._runtime.failures import explaining_equinox_errors
from .._runtime.workers import on_host
from .._solvers.rule import choose_solver
from .._solvers.solver import Solver
from .messages import doubt_warning, front_warning
from .rows import checked_front, empty_front

_MOST_POINTS = 10**6  # more than the search can tell apart on a curve, and a few gigabytes on a surface


class Search:
    """Nothing compiles until the first round. Between rounds, JAX's settings are the caller's own.

    `new_schedule` makes a schedule to run in place of the usual one.
    """

    def __init__(
        self, solver: Solver, goal: Goal, new_schedule: Callable[[Context], Schedule] | None = None
    ) -> None:
        self.problem, self._goal, self._own_schedule = solver.problem, goal, new_schedule
        self.schedule: Schedule | None = None  # until the first round
        self.points: Points | None = None  # those of the last `front`, in the solver's precision
        self._doubt: str | None = None  # about them
        self._given_up: Schedule | None = None  # that of a solver which has given way to another
        self._use(solver, solver.problem.variables.starts)
        if not (self._space.is_finite or len(self._starts)):
            raise ValueError(NEEDS_START)
        if goal.size > _MOST_POINTS and self._space.has_continuous:
            raise ValueError(
                f"size can be at most {_MOST_POINTS}, unless all variables are integers; got {goal.size}."
            )

    def _use(self, solver: Solver, starts: np.ndarray) -> None:
        layout, _, box, is_integer = self.problem.variables
        self.solver, self._starts = solver, np.asarray(starts, solver.dtype)
        self._space = Space(box, is_integer, self._starts, self.problem.variables.is_unordered)
        if solver.is_global and not len(starts):
            self._starts = np.zeros((1, layout.n), solver.dtype)  # any start will do

    def _repair(self) -> Repair | None:
        """For integers under constraints, unless the solver sees to those."""
        problem, solver, space, box = self.problem, self.solver, self._space, self.problem.variables.box
        if solver.is_global or box is None or problem.limits is None or not space.is_integer.any():
            return None
        x = space.inside(np.zeros((1, len(space.lower))))[0]
        rows = problem.function.linear_rows(solver.spec, solver.shared, x)
        return Repair(space, rows, lambda x: project(x, rows, box, space.is_integer, problem.function.budget))

    def _new_schedule(self) -> Schedule:
        problem, solver, space = self.problem, self.solver, self._space
        has_subproblems = space.has_continuous or solver.is_global
        evaluator, local_solver = (
            solver.for_front(self._goal) if has_subproblems else (solver.evaluator(), None)
        )
        limits = Limits.of(problem.limits, problem.constraints.sizes, space.dtype)
        domain = Domain(space, limits, self._repair(), problem.criteria)
        context = Context(evaluator, local_solver, problem.function.budget, domain, self._goal)
        return self._own_schedule(context) if self._own_schedule else solver.schedule(context, self._goal)

    def _rounds_of_solver(self) -> Iterator[int]:
        with on_host(self._space.dtype):
            self.schedule = schedule = self._new_schedule()
        rounds = schedule.rounds(self._starts)
        with self.problem.function.budget.deferring_ctrl_c():
            while True:
                with on_host(self._space.dtype), explaining_equinox_errors():
                    if next(rounds, rounds) is rounds:
                        return
                yield min(len(schedule.context.archive), self._goal.size)

    def rounds(self) -> Generator[int, None, None]:
        """After each round, yields how many points the front has. It ends early if the budget does.

        A solver that raises `NoHeadway` gives way to its successor, which starts from the ends found so far.
        """
        try:
            yield from self._rounds_of_solver()
        except NoHeadway:
            successor = self.solver.successor()
            assert successor is not None and self.schedule is not None
            self._given_up, archive = self.schedule, self.schedule.context.archive
            found = archive.points.x[archive.ends() if len(archive) else []]
            options = dataclasses.replace(self.problem.options, solver=successor)  # type: ignore[arg-type]
            problem = dataclasses.replace(self.problem, options=options)  # so that it has no successor itself
            self._use(choose_solver(problem, is_front=True), np.concatenate([self._starts, found]))
            yield from self.rounds()

    def run(self) -> None:
        for _ in self.rounds():
            pass

    def front(self, stopped_by: str | None = None) -> Front:
        """As it stands. A caller that leaves the rounds early gives its reason."""
        known = {"solver": self.solver.name, "n_eval": self.problem.function.budget.spent}
        if self.schedule is None:
            return empty_front(self.problem, **known, stopped_by=stopped_by)
        schedule = self.schedule
        reason = "converged" if schedule.is_proven else stopped_by or schedule.stopped_by
        self.points = schedule.points()
        if self._given_up and reason != "converged" and not len(self.points.x):  # it was stopped as it began
            schedule, self.points = self._given_up, self._given_up.points()
        front, self._doubt = checked_front(self.points, schedule, self.problem, **known, stopped_by=reason)
        return front

    def warnings(self) -> Iterator[tuple[str, type[Warning]]]:
        """What the user should know about the last `front`."""
        assert self.schedule is not None and self.points is not None
        if summary := self.problem.function.failure_summary():
            yield summary, RuntimeWarning
        if doubt := self._doubt or self.schedule.doubt:
            yield doubt_warning(doubt, self.problem.variables.layout), RuntimeWarning
        if message := front_warning(self.points, self.schedule, self.problem):
            yield message, ConvergenceWarning
