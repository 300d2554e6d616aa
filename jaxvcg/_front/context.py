"""The two ways to spend evaluations, on values and on descents."""

from typing import NamedTuple, cast

import numpy as np

from .._core.budget import Budget, Goal
from .._core.interfaces import (
    Evaluator,
    FewCallsEvaluator,
    GlobalSolver,
    LocalSolver,
    Points,
    Stopping,
    Subproblems,
)
from .._core.status import RUNNING, Status
from .archive import Archive, Starts
from .constants import SEARCH
from .limits import Limits
from .plan import FewCallsPlan, Plan
from .repair import Repair
from .space import Space


class Domain(NamedTuple):
    """Which points the search may return, and how it compares them."""

    space: Space
    limits: Limits
    repair: Repair | None  # for integers under constraints that the solver does not see to
    generators: np.ndarray  # the rows that make the criteria out of the objectives


class Context:
    """What every stage of the search works with. It has no solver for a surrogate, or for integers alone."""

    def __init__(
        self, evaluator: Evaluator, solver: LocalSolver | None, budget: Budget, domain: Domain, goal: Goal
    ) -> None:
        self.evaluator, self.solver, self.budget = evaluator, solver, budget
        self.space, self.limits, self.repair, generators = space, limits, repair, _ = domain
        self.size, self.effort, self.rng = goal.size, goal.effort, np.random.default_rng(goal.seed)
        self.is_global = solver is not None and solver.is_global
        self.has_subproblems = space.has_continuous or self.is_global
        # With no subproblems, or with branch and cut, the points have no error, and every one counts.
        self.is_exact = not self.has_subproblems or (self.is_global and bool(space.is_integer.any()))
        self.has_rejected = False  # a point that a global solver took to be feasible
        self.is_undecided = False  # whether the budget ended before rounding at a limit could be judged
        # The constraints that no descent can move, and for which a solver's tolerance is therefore no excuse.
        self._is_discrete = np.full(len(limits.lower), not space.has_continuous)
        if repair is not None:
            self._is_discrete |= repair.is_discrete
        rest = solver, budget, goal, len(space.lower)
        self.plan = (
            FewCallsPlan(evaluator, *rest)
            if isinstance(evaluator, FewCallsEvaluator)
            else Plan(evaluator, *rest)
        )
        empty = self.evaluate(space.lower[None][:0])
        resolution = cast(GlobalSolver, solver).resolution if self.is_global else None
        self.archive = Archive(empty, generators, self.is_exact, space.is_unordered, resolution)
        self.statuses = np.zeros(0, np.int32)  # of every descent that ended

    def _are_met(self, x: np.ndarray, constraints: np.ndarray) -> np.ndarray:
        """For each value. Integers often meet a limit exactly, and rounding must not exclude them."""
        is_met = self.limits.are_met(constraints)
        if self._is_discrete.any():
            may_be_met = is_met | self.limits.are_near(constraints) | ~self._is_discrete
            rows = np.flatnonzero(may_be_met.all(axis=1) & (self._is_discrete & ~is_met).any(axis=1))
            if len(rows):
                rounding = self.evaluator.rounding(x[rows])[:, -len(self._is_discrete) :]
                self.is_undecided |= len(rounding) < len(rows)
                rows = rows[: len(rounding)]
                is_met[rows] |= self.limits.are_met(constraints[rows], rounding)
        return is_met

    def evaluate(self, x: np.ndarray) -> Points:
        """The first rows of x, as many as the budget allows. They do not join the archive."""
        f, constraints, outputs, _ = self.evaluator.values(x)
        x, f = x[: len(f)], np.where(self.space.has_diverged(x[: len(f)])[:, None], np.nan, f)
        points = Points(
            x=x,
            f=f,
            constraints=constraints,
            outputs=outputs,
            feasible=np.isfinite(f).all(axis=1) & self._are_met(x, constraints).all(axis=1),
            status=np.full(len(x), Status.FEASIBLE, np.int32),
            weights=np.full_like(f, np.nan),
            multipliers=np.full_like(constraints, np.nan),
            warm_starts=np.full(len(x), None),
        )
        self.limits.record(points)
        self.plan.record_values(len(x))
        return points

    def projected(self, x: np.ndarray) -> np.ndarray:
        """With its first few rows moved onto the linear constraints."""
        if self.repair is not None and len(self.repair.rows.lower):
            for row in x[: SEARCH.projections]:
                row[:] = row if self.budget.is_over else self.repair.project(row)
        return self.space.inside(x)

    def solve(self, subproblems: Subproblems, stopping: Stopping) -> Points:
        """The points reached do not join the archive."""
        assert self.solver is not None
        self.budget.check()
        ends = self.solver.solve(subproblems, stopping)
        status = np.where(ends.feasible & self.space.has_diverged(ends.x), Status.UNBOUNDED, ends.status)
        if subproblems.ceilings is None or np.isinf(subproblems.ceilings).all():  # an empty box is no failure
            self.statuses = np.append(self.statuses, status[status != RUNNING])
            self.has_rejected |= self.is_global and bool(np.any(~ends.feasible & (status == Status.STALLED)))
        feasible = ends.feasible & (status != Status.UNBOUNDED)
        if not self.is_global and self._is_discrete.any():
            feasible &= self._are_met(ends.x, ends.constraints)[:, self._is_discrete].all(axis=1)
        ends = ends._replace(
            feasible=feasible,
            status=status.astype(np.int32),
            warm_starts=np.where(feasible, ends.warm_starts, None),  # type: ignore[call-overload]
        )
        self.limits.record(ends)
        return ends

    def descend(
        self, starts: Starts, mixes: np.ndarray, stopping: Stopping, augmented: bool = True
    ) -> Points:
        """From each start, minimise the greatest entry of its mix @ (positions − aim).

        Positions are linearised at the aim, so each subproblem has the scale of its own neighbourhood.
        The points reached are added to the archive, and returned.
        """
        archive, x = self.archive, self.space.inside(starts.x)
        weights = (mixes + augmented * archive.augmentation) / archive.scale.units(starts.aims)[:, None]
        references, bounds = np.einsum("bij,bj->bi", weights, starts.aims), self.space.fixing_integers(x)
        subproblems = Subproblems(x, weights @ archive.generators, references, starts.warm_starts, bounds)
        ends = self.solve(subproblems, self.plan.adjusted(stopping, augmented))
        archive.add(ends)
        return ends

    def descend_by_plan(
        self,
        starts: Starts,
        mixes: np.ndarray,
        patience: float,
        share: float,
        least_gain: float = SEARCH.least_gain,
        augmented: bool = True,
    ) -> Points:
        """`Plan.stopping` explains the three numbers."""
        before, stopping = self.budget.spent, self.plan.stopping(len(starts.x), patience, share, least_gain)
        ends = self.descend(starts, mixes, stopping, augmented)
        self.plan.record(self.budget.spent - before)
        return ends
