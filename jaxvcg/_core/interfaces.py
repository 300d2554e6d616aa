"""The interfaces that the front search is written against.

The search decides which subproblems make a front. A `LocalSolver` solves them, and an `Evaluator` evaluates
F. Both count their evaluations in the call's `Budget`, and cut a batch short once it is over. A solver or an
evaluator that can do more implements a narrower interface, and the search then takes another course. All
arrays are NumPy's.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .status import RUNNING


class Evaluations(NamedTuple):
    """F at several points, one row for each. Every objective is to be minimised."""

    f: np.ndarray
    constraints: np.ndarray
    outputs: np.ndarray  # further values, which are only stored
    jacobian: np.ndarray | None = None  # of the objectives and then the constraints

    def as_rows(self) -> np.ndarray:
        """All the fields side by side, with the Jacobian flattened."""
        assert self.jacobian is not None
        return np.concatenate([*self[:3], self.jacobian.reshape(len(self.f), -1)], axis=1)


class Evaluator(Protocol):
    @property
    def value_seconds(self) -> float:
        """An estimate for the values at one point. It must read no clock, so that a seed fixes the front."""

    def values(self, x: np.ndarray) -> Evaluations:
        """At the first rows of x, as many as the budget allows."""

    def derivatives(self, x: np.ndarray) -> Evaluations:
        """With the Jacobian, at every row of x."""

    def rounding(self, x: np.ndarray) -> np.ndarray:
        """The rounding error in each objective and then each constraint, for the same rows as `values`."""


@runtime_checkable
class FewCallsEvaluator(Evaluator, Protocol):
    """Each call of F counts, and is remembered."""

    @property
    def width(self) -> int:
        """The calls that a batch is filled up to."""

    @property
    def workers(self) -> int:
        """How many calls can run at once."""

    def start(self, x: np.ndarray) -> None:
        """Hands these points to the workers, as those become free. `values` waits for the results."""

    def evaluated(self, first: int) -> np.ndarray:
        """The points at which F has been called, from the call with this number on."""

    def refuse_noise(self) -> None:
        """From now on it raises `NoHeadway`, if its differences find that F is random."""

    def fill_idle_workers(self, candidates: Callable[[int], np.ndarray]) -> None:
        """From now on with `candidates(count)`, where `count` says how many such calls have been made."""


class Linearisation(NamedTuple):
    """F at one point."""

    values: np.ndarray  # the objectives, and then the constraints
    entries: np.ndarray  # of their Jacobian, in the order of its pattern


class SparseEvaluator(Protocol):
    """What the solvers for large models need of F."""

    @property
    def jacobian_pattern(self) -> Any:
        """A CSR array."""

    @property
    def hessian_pattern(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The rows and columns of the lower triangle; None if second derivatives are not to be had."""

    def linearise(self, x: np.ndarray) -> Linearisation:
        """It counts as one evaluation."""

    def hessian(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The entries of the Hessian of multipliers @ values."""


class LinearRows(NamedTuple):
    """The constraints that are linear: lower ≤ matrix @ x ≤ upper. The matrix is a CSR array."""

    matrix: Any
    lower: np.ndarray
    upper: np.ndarray
    is_among: np.ndarray  # for each constraint of the problem, whether it is one of these


class Subproblems(NamedTuple):
    """Row i says: from x[i], minimise the greatest entry of mixes[i] @ F(x) − references[i].

    That is a Chebyshev scalarisation. The problem's own bounds and constraints apply too.
    """

    x: np.ndarray
    mixes: np.ndarray
    references: np.ndarray
    # Each is None, or what this solver returned with a point nearby. If that has a method `towards(other,
    # t)`, a start between two points gets the warm start between theirs.
    warm_starts: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray] | None = None  # narrower ones for each row, which fix its integers
    ceilings: np.ndarray | None = None  # upper limits on the criteria. Only an `IntegerSolver` is given any


class Stopping(NamedTuple):
    """When to leave subproblems unfinished."""

    each: float  # the most evaluations for one
    total: float  # and for all together
    least_gain: float  # one may stop once a step would gain less than this
    stragglers: float = 0  # the share of them that need not be waited for
    seconds: float = math.inf  # for each, in a global solver, which makes no evaluations on the way
    by_values: bool = False  # only make each start feasible, and pay for no new Jacobian


class Points(NamedTuple):
    """Evaluated points, one row for each, with what a solver found out about them."""

    x: np.ndarray
    f: np.ndarray  # NaN if the budget ended before x was evaluated
    constraints: np.ndarray
    outputs: np.ndarray
    feasible: np.ndarray  # whether f is finite and the constraints are met
    status: np.ndarray  # a `Status`, or RUNNING. CONVERGED needs `_methods.optimality`, or a proof
    weights: np.ndarray  # the objectives' multipliers, which sum to 1; NaN if unknown
    multipliers: np.ndarray  # the constraints'
    warm_starts: np.ndarray

    @classmethod
    def unevaluated(cls, x: np.ndarray, like: Evaluations) -> "Points":
        """At these rows of x, with as many values as `like` has."""
        f, c, outputs = (np.full((len(x), part.shape[1]), np.nan) for part in like[:3])
        flags = np.zeros(len(x), bool), np.full(len(x), RUNNING, np.int32)
        return cls(x, f, c, outputs, *flags, f.copy(), c.copy(), np.full(len(x), None))

    def take(self, index: Any) -> "Points":
        """The rows that an array of indices or of flags names."""
        rows = np.flatnonzero(index) if index.dtype == bool else index
        return Points(*[field.take(rows, axis=0) for field in self])

    def replaced(self, rows: np.ndarray, others: "Points") -> "Points":
        """With the other points in place of these rows."""
        source = np.arange(len(self.x))
        source[rows] = len(self.x) + np.arange(len(rows))
        return join(self, others).take(source)


def join(*parts: Points) -> Points:
    return parts[0] if len(parts) == 1 else Points(*map(np.concatenate, zip(*parts)))


class NoHeadway(Exception):
    """A solver gives way to another, which can do more for this model from here on."""


class LocalSolver(Protocol):
    @property
    def step_seconds(self) -> float:
        """An estimate for one evaluation with its Jacobian, and the step after it. It reads no clock."""

    @property
    def usual_evaluations(self) -> int:
        """Enough to solve a smooth subproblem from a start nearby."""

    @property
    def is_global(self) -> bool:
        """Whether it finds the very minimum of each subproblem. It is then a `GlobalSolver`."""

    def solve(self, subproblems: Subproblems, stopping: Stopping) -> Points:
        """The last point of each subproblem."""


class GlobalSolver(LocalSolver, Protocol):
    @property
    def resolution(self) -> np.ndarray:
        """The least difference in each criterion that it can tell."""


@runtime_checkable
class IntegerSolver(GlobalSolver, Protocol):
    """Branch and cut. Each mix has one row, and CONVERGED and INFEASIBLE are proofs."""

    @property
    def is_discrete(self) -> np.ndarray:
        """For each criterion, whether it depends on integer variables alone."""

    @property
    def doubt(self) -> str | None:
        """Why its proofs may overlook points of this model, if they may."""
