"""The loop on the host, which alternates F with a method's compiled step and can stop between any two.

It serves every kind of F. `stepped` has the rounds of a traced one, and `_blackbox.solves` of plain Python.
"""

import abc
import math
from collections.abc import Callable

import numpy as np

from .._core.budget import Budget
from .._core.interfaces import Stopping
from .._core.status import RUNNING
from .step_kernel import StepKernel

TO_THE_END = Stopping(math.inf, math.inf, 0)


class Solves(abc.ABC):
    """Solves under way, one in each row of the kernel's `pool`. `spent` counts the evaluations of each."""

    def __init__(self, kernel: StepKernel, pool: np.ndarray, budget: Budget) -> None:
        self.kernel, self.pool, self._budget = kernel, pool, budget
        self.status, self.spent = pool[:, kernel.status], pool[:, kernel.n_eval]

    def _are_running(self) -> np.ndarray:
        return self.status == RUNNING

    def _costs(self, live: np.ndarray) -> np.ndarray:
        """The fewest evaluations that a round takes, for each of these rows."""
        return np.ones(len(live))

    @abc.abstractmethod
    def _round(self, live: np.ndarray, stopping: Stopping) -> bool:
        """Advances these rows, within `stopping.total` more evaluations. Returns whether any could move."""

    def run(self, stopping: Stopping, after_round: Callable[[], object] = bool) -> None:
        """Until every row has ended, or `stopping` or the budget says so.

        Stepping a few stragglers costs as much as stepping many, which is why they may be left.
        """
        total = min(stopping.total, self._budget.left)
        stragglers = int(stopping.stragglers * len(self.pool))
        while True:
            left = max(total - self.spent.sum(dtype=float), 0)
            live = np.flatnonzero(self._are_running() & (self.spent < stopping.each))
            live = live[self._costs(live).cumsum() <= left]
            if len(live) <= stragglers or not self._round(live, stopping._replace(total=left)):
                return
            after_round()
