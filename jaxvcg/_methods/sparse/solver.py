"""A library as the `LocalSolver` of a front, and as the solver of one start. Every result is tested here."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.budget import Stop
from ..._core.interfaces import Evaluator, NoHeadway, Points, Stopping, Subproblems, join
from ..._core.status import RUNNING, Status
from ..arrays import Box
from .kkt import Verdict, probe_point, sparse_kkt_test
from .problem import UNCONFIRMED, Candidate, Library, SparseProblem, Subproblem, normalised

_FAILED = Status.MAX_ITER, Status.STALLED, Status.NONFINITE
# It gives way once solves that fail have taken so many iterations, and many times those of the others.
_MOST_WASTED, _WASTED_RATIO = 900, 3
_MOST_RESCALING = 1e6  # where the gradient vanishes, no factor brings it to 1


class End(NamedTuple):
    """The end of one solve, in the user's variables and constraints."""

    point: Points  # one row
    residual: float
    n_iter: int


def _at_zero_kink(problem: SparseProblem, found: Candidate, verdict: Verdict, n: int) -> np.ndarray:
    """Which variables are the argument of an `abs` or the like, and sit at its kink at 0."""
    first = len(found.at.values) - problem.added_rows
    rows = abs(problem.jacobian(found.at)[first:, :n])
    holds_one = (np.diff(rows.indptr) == 1) & (verdict.multipliers[first - problem.m :] != 0)
    rows, slack = rows[holds_one], np.abs(found.at.values[first:][holds_one])
    pieces, reach = np.bincount(rows.indices, minlength=n), np.bincount(rows.indices, slack / rows.data, n)
    return np.flatnonzero((pieces > 1) & (np.abs(found.x[:n]) <= reach) & (found.x[:n] != 0))


def _second_attempt(problem: SparseProblem, found: Candidate, verdict: Verdict, n: int) -> Subproblem | None:
    """What an interior-point method may do better on, from where it ended."""
    again = found.subproblem._replace(x=found.x, warm_start=found.warm_start)
    if verdict.is_optimal and problem.added_rows and len(zeros := _at_zero_kink(problem, found, verdict, n)):
        box = Box(*map(np.copy, again.box))  # it only comes near those zeros, and users count them
        box.lower[zeros] = box.upper[zeros] = np.clip(0, box.lower[zeros], box.upper[zeros])
        return again._replace(x=np.clip(found.x, *box), box=box)
    if verdict.is_optimal or not (
        verdict.is_feasible and found.status == UNCONFIRMED and 0 < verdict.slope < 1
    ):
        return None
    # Its tolerance is absolute, so it stops too soon where the gradient has become small.
    factor = min(1 / verdict.slope, _MOST_RESCALING)
    return again._replace(mix=factor * again.mix, reference=factor * again.reference)


class SparseSolver:
    """`exact` evaluates F itself, where the problem may be its epigraph form.

    `for_each(function, items)` calls the function on each item, in threads if the library allows that.
    If it `gives_way`, `solve` may raise `NoHeadway`.
    """

    def __init__(
        self,
        problem: SparseProblem,
        library: Library,
        exact: Evaluator,
        step_seconds: float,
        for_each: Callable[[Callable[[int], None], Any], None],
        gives_way: bool = False,
    ) -> None:
        self._problem, self._library, self._exact, self._for_each = problem, library, exact, for_each
        self.step_seconds, self.usual_evaluations = step_seconds, library.usual_evaluations
        self.is_global, self.resolution = library.is_global, library.resolution
        self._gives_way, self._wasted, self._useful = gives_way, 0, 0  # iterations

    def _tested(self, found: Candidate) -> Verdict:
        problem = self._problem
        with np.errstate(all="ignore"):
            verdict = sparse_kkt_test(problem, found)
            if verdict.is_optimal or not verdict.is_feasible or problem.budget.is_over:
                return verdict
            return sparse_kkt_test(problem, found, problem.linearise(probe_point(found)))

    def _end(self, found: Candidate, like: np.ndarray) -> tuple[End, Verdict]:
        x = found.x[None, : len(like)].astype(like.dtype)
        f, c, outputs, _ = self._exact.values(x)
        if not len(f):
            raise Stop
        values = np.concatenate([f[0], c[0], found.at.values[f.size + c.size :]])  # F's own, as reported
        values = np.where(np.isinf(values), found.at.values, values)
        verdict, status = self._tested(found._replace(at=found.at._replace(values=values))), found.status
        if verdict.is_optimal:
            status = Status.CONVERGED
        elif status == UNCONFIRMED and not verdict.is_feasible and not self.is_global:
            # From a global solver, INFEASIBLE is a proof, so only its library may say so.
            status = Status.INFEASIBLE if np.isfinite(values).all() else Status.NONFINITE
        weights, multipliers = normalised(verdict.weights, verdict.multipliers[: c.size])
        flags = np.array([verdict.is_feasible]), np.array([status], np.int32)
        warm_starts = np.fromiter([found.warm_start], object)
        point = Points(x, f, c, outputs, *flags, weights[None], multipliers[None], warm_starts)
        return End(point, verdict.residual, found.n_iter), verdict

    def _posed(self, subproblems: Subproblems, i: int) -> Subproblem:
        x, mix, reference, warm_start = (field[i] for field in subproblems[:4])
        n, box = len(x), self._problem.box
        if subproblems.bounds is not None:
            box = Box(*(np.append(own[i], side[n:]) for own, side in zip(subproblems.bounds, box)))
        added = np.zeros(len(box.lower) - n) if warm_start is None else warm_start.x[n:]
        rows = np.unique(np.c_[mix, reference][mix.any(axis=1)], axis=0)  # zeros stand for no criterion
        return Subproblem(np.append(x, added), rows[:, :-1], rows[:, -1], box, warm_start)

    def solve_one(self, subproblems: Subproblems, i: int) -> End:
        """Raises `Stop` if the budget ends first."""
        posed, like = self._posed(subproblems, i), subproblems.x[i]
        found = self._library.solve(posed)
        first, verdict = self._end(found, like)
        if not self.is_global and (again := _second_attempt(self._problem, found, verdict, len(like))):
            with contextlib.suppress(Stop):
                second = self._end(self._library.solve(again), like)[0]
                if second.point.status[0] == Status.CONVERGED:
                    return second._replace(n_iter=first.n_iter + second.n_iter)
        return first

    def unsolved(self, x: np.ndarray, status: int = RUNNING) -> Points:
        points = Points.unevaluated(x[None], self._exact.values(x[None][:0]))
        return points._replace(status=np.array([status], np.int32))

    def solve(self, subproblems: Subproblems, stopping: Stopping) -> Points:
        """An unfinished solve is infeasible, and of no use. So no count of evaluations ends one."""
        if self._gives_way and self._wasted > max(_MOST_WASTED, _WASTED_RATIO * self._useful):
            raise NoHeadway
        solved: dict[int, End] = {}

        def solve_row(i: int) -> None:
            with contextlib.suppress(Stop):
                self._problem.budget.check()
                solved[i] = self.solve_one(subproblems, i)

        self._for_each(solve_row, np.lexsort(subproblems.references.T))  # neighbours in turn
        wasted = sum(end.n_iter for end in solved.values() if end.point.status[0] in _FAILED)
        self._wasted += wasted
        self._useful += sum(end.n_iter for end in solved.values()) - wasted
        return join(
            *(solved[i].point if i in solved else self.unsolved(x) for i, x in enumerate(subproblems.x))
        )
