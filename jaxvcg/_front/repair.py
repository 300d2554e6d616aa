"""Repair, which brings the integer variables of a random candidate back to the constraints.

A random change almost never keeps an equality. So it is followed by an ejection chain (Glover, 1996): one
step of 1 after another, each the one that most reduces the violation of the linear constraints. On a
permutation that makes swaps, and under a fixed sum it moves a unit from one variable to another.
"""

from collections.abc import Callable

import numpy as np

from .._core.interfaces import LinearRows, Points
from .limits import Limits
from .space import Space

_LONGEST_CHAIN = 12  # steps; a swap in a permutation takes 3, and a chain that wanders seldom closes
_MOST_ENTRIES = 2**18  # of the matrix, for all the candidates that are repaired at once


class Repair:
    """`project` takes a point to the nearest that meets the linear constraints. It is sure, but slow."""

    def __init__(self, space: Space, rows: LinearRows, project: Callable[[np.ndarray], np.ndarray]) -> None:
        from scipy import sparse

        self._space, self.rows, self.project = space, rows, project
        self._columns, continuous = np.flatnonzero(space.is_integer), ~space.is_integer
        # The continuous variables may take any values in their box, which widens the limits.
        others, box = rows.matrix[:, continuous], (space.lower[continuous], space.upper[continuous])
        self.is_discrete = rows.is_among.copy()  # for each constraint, whether it is linear in integers alone
        self.is_discrete[rows.is_among] = abs(others) @ (box[0] < box[1]) == 0
        rises, falls = others.maximum(0), others.minimum(0)
        lower = rows.lower - rises @ box[1] - falls @ box[0]
        upper = rows.upper - rises @ box[0] - falls @ box[1]
        matrix = rows.matrix[:, self._columns]
        self._sizes = np.maximum(abs(matrix).max(axis=1).toarray(), 1e-300) if len(lower) else lower
        self._matrix = (sparse.diags_array(1 / self._sizes) @ matrix).tocoo()
        with np.errstate(over="ignore"):
            self._lower, self._upper = lower / self._sizes - 1e-9, upper / self._sizes + 1e-9
        entries = np.arange(self._matrix.nnz)
        self._to_columns = sparse.csr_array(
            (np.ones(len(entries)), (self._matrix.col, entries)), (len(self._columns), len(entries))
        )

    def _excess(self, values: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        return np.maximum(np.maximum(values - self._upper[rows, None], self._lower[rows, None] - values), 0)

    def _chains(self, x: np.ndarray, moved: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each column of x is a candidate. `moved` has the signs of its changes, which are not undone."""
        matrix, low, high = self._matrix, self._space.lower[self._columns], self._space.upper[self._columns]
        for _ in range(_LONGEST_CHAIN):
            values = matrix @ x
            excess = self._excess(values, slice(None))
            if not len(broken := np.flatnonzero(excess.any(axis=0))):
                break
            values, excess, scores = values[matrix.row][:, broken], excess[matrix.row][:, broken], []
            for step, bound in (1, high), (-1, low):
                changes = self._excess(values + step * matrix.data[:, None], matrix.row) - excess
                is_allowed = (x[:, broken] != bound[:, None]) & (moved[:, broken] != -step)
                helps = self._to_columns @ (changes < 0) > 0
                scores.append(np.where(is_allowed & helps, self._to_columns @ changes, np.inf))
            score = np.concatenate(scores) + 0.5 * rng.random(
                (2 * len(x), len(broken))
            )  # chance breaks near ties
            falls, column = np.divmod(score.argmin(axis=0), len(x))
            steps = np.where(np.isfinite(score.min(axis=0)), 1 - 2 * falls, 0)
            x[column, broken] += steps
            moved[column, broken] = np.where(steps, steps, moved[column, broken])
        return x

    def chained(self, x: np.ndarray, parents: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The rows of x, each of which was made from that row of `parents`. A chain may fail to close."""
        x, columns, count = x.copy(), self._columns, max(_MOST_ENTRIES // max(self._matrix.nnz, 1), 1)
        for first in range(0, len(x) if self._matrix.nnz else 0, count):
            some, before = (rows[first : first + count, columns].T.astype(float) for rows in (x, parents))
            x[first : first + count, columns] = self._chains(some, np.sign(some - before), rng).T
        return x


def secant_steps(
    points: Points,
    equalities: np.ndarray,
    limits: Limits,
    space: Space,
    rng: np.random.Generator,
    evaluate: Callable[[np.ndarray], Points],
) -> np.ndarray:
    """For nonlinear equalities: each point with one integer variable moved to where a secant meets one.

    That is exact for a product, which is linear in each of its factors.
    """
    rows, x = np.arange(len(points.x)), points.x.copy()
    columns = rng.choice(np.flatnonzero(space.is_integer & ~space.is_unordered), len(x))
    steps = np.where(x[rows, columns] < space.upper[columns], 1, -1)
    x[rows, columns] += steps
    beside = evaluate(space.inside(x)).constraints
    rows, which = rows[: len(beside)], rng.choice(equalities, len(beside))
    here = points.constraints[rows, which]
    with np.errstate(all="ignore"):
        lengths = (limits.upper[which] - here) / (beside[rows, which] - here)
    x[rows, columns[rows]] += steps[rows] * (np.where(np.isfinite(lengths), lengths, 0) - 1)
    return space.inside(x[rows])
