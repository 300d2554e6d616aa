"""How the evaluations of a search are shared out among its stages."""

import numpy as np

from .._core.budget import Budget, Goal
from .._core.interfaces import Evaluator, FewCallsEvaluator, LocalSolver, Stopping
from .constants import FEW_CALLS, SEARCH


class Plan:
    """The search works in passes over the front. Each allows a row twice as many evaluations as the last.

    Evidence decides how many passes there are. F's estimated cost decides only how wide a round is, and the
    limit at which a search that is still improving gives up.
    """

    is_short_of_calls = False  # whether the budget, and not the plan, is what cuts descents short

    def __init__(
        self, evaluator: Evaluator, solver: LocalSolver | None, budget: Budget, goal: Goal, n: int
    ) -> None:
        (size, effort, _), (each, per_variable) = goal, SEARCH.child_seconds
        self._budget, self._effort, points = budget, effort, max(size, 30)
        self.value_seconds = evaluator.value_seconds + each + per_variable * n
        self.step_seconds = self.value_seconds if solver is None else solver.step_seconds
        self.usual_evaluations = 1 if solver is None else solver.usual_evaluations
        per_second = min(1 / self.step_seconds, budget.max_eval)
        self.is_cheap = per_second >= SEARCH.cheap_evaluations
        self.stragglers = SEARCH.stragglers if self.is_cheap else 0
        limit = np.clip(SEARCH.limit_seconds / self.step_seconds, *SEARCH.limit_evaluations)
        self._limit = float(effort * max(size / 100, 1) * limit)
        self._per_row = SEARCH.first_pass_per_point[self.is_cheap] * points / size
        self._left = effort * self._per_row * size
        self._patience = 1
        self.reserved = 0.0  # of the user's budget, for a later stage
        self.final_evaluations: float = 5 * size  # that the global search leaves of it, for the last points
        self.sample_size = int(np.clip(SEARCH.sample_share * per_second, *SEARCH.sample_size))
        self.generation_size = SEARCH.children
        for_each_end = SEARCH.ends_share * min(self._left, budget.max_eval) / 2
        self.extra_starts = int(min(for_each_end / (SEARCH.start_cost * (20 + n)), SEARCH.most_extra_starts))

    @property
    def available(self) -> float:
        """What the present stage may spend of the user's budget."""
        return self._budget.left - self.reserved

    @property
    def own_left(self) -> float:
        """Until the search's own limit, in evaluations of a descent."""
        return self._limit - self._budget.spent

    @property
    def left(self) -> float:
        """Until that limit, or the user's."""
        return min(self.own_left, self._budget.left)

    @property
    def limit_name(self) -> str:
        """Which of those two comes first."""
        return "effort" if self.own_left < self._budget.left else self._budget.limit_name

    @property
    def most_enumerated(self) -> float:
        return min(self._effort * SEARCH.enumeration_seconds / self.value_seconds, self._budget.left)

    def affords_pass(self, number: int, rows: float) -> bool:
        return self.left >= 2**number * self._per_row * rows / 2

    def begin_pass(self, number: int, rows: float) -> bool:
        """The first is number 0. Returns false if what is left would not show whether the rows improve."""
        self._patience = 2**number
        allowance = self._patience * self._per_row * rows
        self._left = min(allowance, self.left)
        return self._left >= min(allowance / 4, rows * self.usual_evaluations)

    def reserve(self, evaluations: float) -> None:
        self.reserved = evaluations

    def stopping(self, count: int, patience: float, share: float, least_gain: float) -> Stopping:
        """For so many descents: this share of what is left, and `patience` times the usual evaluations each.

        Past the plan they still get a few evaluations each, if the user's budget allows.
        """
        total = max(share * min(self._left, self.available), min(4 * count, self.available / 2), 1)
        stragglers = self.stragglers if least_gain >= SEARCH.least_gain else 0
        return Stopping(self._patience * patience * self.usual_evaluations, total, least_gain, stragglers)

    def adjusted(self, stopping: Stopping, is_augmented: bool) -> Stopping:
        """For any descent, planned or not."""
        return stopping

    def record_values(self, count: int) -> None:
        """Values alone cost less than a step of a descent, and count for that much less."""
        self._limit += count * max(1 - self.value_seconds / self.step_seconds, 0)

    def record(self, evaluations: int) -> None:
        self._left -= evaluations


class FewCallsPlan(Plan):
    """For a `FewCallsEvaluator`: all that the user's budget leaves, less what is reserved."""

    is_short_of_calls = True

    def __init__(
        self, evaluator: FewCallsEvaluator, solver: LocalSolver | None, budget: Budget, goal: Goal, n: int
    ) -> None:
        super().__init__(evaluator, solver, budget, goal, n)
        self.is_cheap, self.stragglers, self._limit = False, 0, np.inf
        self.extra_starts = int(
            min(budget.max_eval / FEW_CALLS.calls_per_extra_start, SEARCH.most_extra_starts)
        )
        self.generation_size = -(-FEW_CALLS.generation_size // evaluator.width) * evaluator.width
        self.final_evaluations = min(goal.size, FEW_CALLS.placing_share * budget.left)
        least = min(FEW_CALLS.sample_size + n, budget.max_eval / 10 + 1)
        self.sample_size = int(np.clip(FEW_CALLS.sample_share * budget.left, least, SEARCH.sample_size[1]))
        self._least_gain = FEW_CALLS.rough_gain  # no descent goes on for less

    def allow(self, share: float, least: float = 0) -> None:
        """The next stage must leave the `least` calls, and may spend this share of the others."""
        self.reserve(self._budget.left - share * max(self._budget.left - least, 0))

    def keep_for_last_points(self, evaluations: float) -> None:
        self.final_evaluations = evaluations

    def go_to_last_digits(self) -> None:
        self._least_gain = 0

    def stopping(self, count: int, patience: float, share: float, least_gain: float) -> Stopping:
        patience *= 1 if self._least_gain else FEW_CALLS.polishing_patience
        return Stopping(patience * self.usual_evaluations, max(self.available, 0), least_gain)

    def adjusted(self, stopping: Stopping, is_augmented: bool) -> Stopping:
        is_polishing = stopping.least_gain < SEARCH.least_gain
        least_gain = self._least_gain * (1 if is_augmented else FEW_CALLS.end_gain_shares[is_polishing])
        return stopping._replace(least_gain=max(stopping.least_gain, least_gain))
