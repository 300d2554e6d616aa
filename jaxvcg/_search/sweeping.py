"""The fronts of a sweep: a full search at some parameters, and continuation between them.

Continuation would follow a branch after a better one has appeared. So each stretch of it ends at a full
search, and if that finds more, the searches go back along the stretch until the two agree.
"""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import moocore
import numpy as np

from .._core.budget import Allowance, Budget, Goal
from .._front.following import FollowingSchedule, Known, known_from
from .._inputs.parameters import Parameters
from .._inputs.problem import Problem
from .._results.data import as_losses
from .._results.front import Front
from .._solvers.functions import TracedFunction
from .._solvers.inspection import Inspection
from .._solvers.rule import choose_solver
from .._solvers.solver import Solver
from .design import Warnings, front_with_model
from .search import Search

# The longest stretch, and the fewest full searches in a sweep: for an easy model, and one with local fronts.
_STRETCHES = {False: (40, 5), True: (8, 25)}
_PROBES, _PROBE_EVERY = 6, 4  # random starts; they take longer than the rows do, so not at every front
_AS_GOOD = 0.9997  # of the hypervolume
_WORK_SHARE = 0.25  # of a search, in following a front
_SEARCH_SHARES = 3  # of the user's budget for one front, that a full search may take


class RowResult(NamedTuple):
    front: Front
    warnings: Warnings
    known: Known | None = None
    solver: type[Solver] | None = None


def chain(parameters: Parameters) -> list[int]:
    """The rows in an order in which each is near the last: the nearest neighbour, from an outermost row."""
    if not parameters.are_numbers or len(parameters) < 3:
        return list(range(len(parameters)))
    table = np.hstack(
        [
            np.reshape(np.abs(leaf) if np.iscomplexobj(leaf) else leaf, (len(parameters), -1))
            for leaf in parameters.as_data()
        ]
    ).astype(float)
    table = np.where(np.isfinite(table), table, 0)
    if table.shape[1] == 1:
        return np.argsort(table[:, 0], kind="stable").tolist()
    table = (table - table.mean(axis=0)) / np.where(table.std(axis=0) > 0, table.std(axis=0), 1)
    squares = np.square(table).sum(axis=1)
    order = [int(squares.argmax())]
    for _ in range(len(table) - 1):
        squares[order[-1]] = np.inf
        order.append(int(np.argmin(squares - 2 * table @ table[order[-1]])))
    return order


def _is_as_good(ours: Front, theirs: Front) -> bool:
    if not (len(ours) and len(theirs)):
        return len(ours) >= len(theirs)
    both = as_losses(ours, np.concatenate([ours.f, theirs.f]))
    both = (both - both.min(axis=0)) / np.where(np.ptp(both, axis=0) > 0, np.ptp(both, axis=0), 1)
    volumes = [moocore.hypervolume(part, ref=1.1) for part in np.split(both, [len(ours)])]
    return bool(volumes[0] >= _AS_GOOD * volumes[1])


class Sweeper:
    """`problem` has F traced once for all rows, if it can be. Otherwise `open_row` parses each by itself."""

    def __init__(
        self,
        parameters: Parameters,
        problem: Problem | None,
        open_row: Callable[[int, Allowance], contextlib.AbstractContextManager[Problem]],
        goal: Goal,
        allowance: Allowance,
    ) -> None:
        self._order, self._problem, self._open_row, self._goal = chain(parameters), problem, open_row, goal
        self._budget, self._has_local_fronts = Budget(*allowance), False
        self.results: dict[int, RowResult] = {}
        self.errors: dict[int, Exception] = {}

    @property
    def ended_by(self) -> str | None:
        return self._budget.ended_by

    def _share(self, shares: float) -> Allowance:
        """Of what is left for each front that is still to come."""
        budget, now = self._budget, time.monotonic()
        waiting = len(self._order) - len(self.results) - len(self.errors)
        share = shares / (max(waiting, 1) + shares - 1)
        most = None if budget.max_eval == math.inf else max(int(share * budget.left), 1)
        return most, now + share * (budget.deadline - now) if self.results else budget.deadline

    @contextlib.contextmanager
    def _problem_at(self, row: int, allowance: Allowance) -> Iterator[Problem]:
        if (problem := self._problem) is None:
            with self._open_row(row, allowance) as problem:
                yield problem
            return
        assert isinstance(problem.function, TracedFunction)
        # Only a curve is followed. Any other front gets the kernels, and so the rows, of a separate call.
        searches = max(_WORK_SHARE * len(self._order), 1) if len(problem.criteria) == 2 else 1
        yield dataclasses.replace(
            problem, function=problem.function.at_row(row, Budget(*allowance), searches)
        )

    def _run(self, search: Search) -> RowResult:
        try:
            search.run()
        finally:
            self._budget.spend(search.problem.function.budget.spent)
        assert search.schedule is not None
        self._has_local_fronts |= search.schedule.has_local_fronts
        may_follow = self._problem is not None and not search.solver.reads_structure
        front, known = front_with_model(search), known_from(search.schedule) if may_follow else None
        return RowResult(front, list(search.warnings()), known, type(search.solver))

    def _search(self, row: int, shares: float = 1) -> RowResult | None:
        """None if F fails there, or if the budget is over."""
        if self._budget.is_over:
            return None
        try:
            with self._problem_at(row, self._share(shares)) as problem:
                return self._run(Search(choose_solver(problem, is_front=True), self._goal))
        except Exception as error:
            self.errors[row] = error
            return None

    def _follow(self, row: int, last: RowResult, probes: int) -> RowResult | None:
        """None unless it can be trusted."""
        assert last.known is not None and last.solver is not None
        schedule = lambda context: FollowingSchedule(context, last.known, probes)
        # A full search meets any error again, and reports it.
        with contextlib.suppress(Exception), self._problem_at(row, self._share(1)) as problem:
            result = self._run(Search(last.solver(Inspection(problem, True)), self._goal, schedule))
            return result if result.known is not None else None
        return None

    def _keep(self, row: int, result: RowResult | None) -> None:
        if result is not None:
            self.results[row] = result._replace(known=None)  # its warm starts are far larger than its rows

    def _go_back(self, rows: list[int]) -> None:
        """Searches these rows, last first, until one that was followed proves to be as good."""
        for row in reversed(rows):
            found = self._search(row)
            if found is None or _is_as_good(self.results[row].front, found.front):
                return
            self._keep(row, found)

    def _stretch(self) -> int:
        longest, fewest = _STRETCHES[self._has_local_fronts]
        return min(longest, len(self._order) // fewest)

    def _check(self, row: int, guess: RowResult | None, followed: list[int]) -> RowResult | None:
        """The better of a full search and the `guess`, which ends a stretch of rows that were `followed`."""
        found = self._search(row, _SEARCH_SHARES if guess is not None or not self.results else 1)
        if guess is not None and (found is None or not _is_as_good(found.front, guess.front)):
            return guess
        if guess is None or found is None or not _is_as_good(guess.front, found.front):
            self._keep(row, found)
            self._go_back(followed)
        return found

    def fronts(self) -> Iterator[Front | None]:
        """Yields for each row, with None where it has no front. `results` may still improve on a front."""
        last = None
        followed: list[int] = []
        for number, row in enumerate(self._order):
            guess, probes = None, _PROBES * (self._has_local_fronts or number % _PROBE_EVERY == 0)
            if (
                last is not None
                and last.known is not None
                and self._stretch() > 1
                and not self._budget.is_over
            ):
                guess = self._follow(row, last, probes)
            if guess is not None and len(followed) + 1 < self._stretch() and number + 1 < len(self._order):
                last, followed = guess, [*followed, row]
            else:
                last, followed = self._check(row, guess, followed), []
            self._keep(row, last)
            yield None if last is None else last.front
