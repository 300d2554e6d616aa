"""What goes into a library, and what comes out."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._core.budget import Budget
from ..._core.interfaces import Linearisation, SparseEvaluator
from ..._core.status import Status
from ..arrays import Box

# A library has ended with success. That is what is reported if the point then fails the optimality test.
UNCONFIRMED = Status.STALLED


def unexpected_status(library: str, status: str) -> RuntimeError:
    return RuntimeError(
        f"{library} ended with the status {status}, which says nothing about the solution. Check the model "
        "for numbers of extreme size, and rescale them; or try Options(solver='sqp')."
    )


def normalised(weights: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In the scale in which the objectives' weights sum to 1."""
    total, spread = weights.sum(), np.abs(weights).sum()
    total = total if total > 1e-6 * spread else spread or np.nan  # a dual cone can hold vectors of any sum
    return weights / total, multipliers / total


class SparseProblem(NamedTuple):
    """What all subproblems share. The variables and constraints of an epigraph form come after the user's."""

    evaluator: SparseEvaluator
    m: int
    box: Box
    limits: Box  # of the constraints' values
    added_rows: int  # how many of the constraints belong to the epigraph form
    tol: float
    max_iter: int
    budget: Budget
    dtype: np.dtype  # of the user's data, whose rounding it keeps

    def linearise(self, x: np.ndarray) -> Linearisation:
        """A constraint that is infinite on a side where it has no limit is met, as is a masked entry of a
        `max`. The libraries take no infinity, so it becomes a constant inside the limits."""
        values, entries = at = self.evaluator.linearise(x)
        c, (lower, upper) = values[self.m :], self.limits
        if not (is_void := np.isinf(c) & ((c == lower) | (c == upper))).any():
            return at
        inside = np.where(is_void, np.clip(0, lower + 1, upper - 1), c)
        is_kept = np.append(np.ones(self.m, bool), ~is_void)
        is_kept = is_kept.repeat(np.diff(self.evaluator.jacobian_pattern.indptr))
        return Linearisation(np.append(values[: self.m], inside), np.where(is_kept, entries, 0))

    def jacobian(self, at: Linearisation) -> Any:
        pattern = self.evaluator.jacobian_pattern
        return type(pattern)((at.entries, pattern.indices, pattern.indptr), pattern.shape)


class Subproblem(NamedTuple):
    """From x, minimise the greatest entry of mix @ F − reference. No two rows of `mix` are the same."""

    x: np.ndarray
    mix: np.ndarray
    reference: np.ndarray
    box: Box
    warm_start: Any


class Candidate(NamedTuple):
    """Where a library ended. The multipliers are positive at an upper limit."""

    subproblem: Subproblem  # that the multipliers belong to
    x: np.ndarray
    at: Linearisation
    shares: np.ndarray  # the multipliers of the rows of `mix`, which sum to 1
    multipliers: np.ndarray  # of the constraints
    bound_multipliers: np.ndarray
    status: Status  # if the point fails the optimality test
    n_iter: int
    warm_start: Any = None


class Library(Protocol):
    is_global: bool  # these three as in `GlobalSolver`
    resolution: np.ndarray
    usual_evaluations: int

    def solve(self, subproblem: Subproblem) -> Candidate: ...
