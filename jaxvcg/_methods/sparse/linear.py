"""`solver="linear"` without integers: the dual simplex method of HiGHS.

The columns are x, a copy of each objective, and a level t. The rows are the definitions of the copies, the
constraints, a ceiling for each criterion, and the rows that keep each entry of a subproblem's mix at most t.
A subproblem changes only those last few, so each linear programme starts from the basis of the one before.
"""

import numpy as np

from ..._core.interfaces import Linearisation
from ..._core.precision import rounding_of
from ..._core.status import Status
from ..arrays import Box
from .highs import Highs, HighsResult
from .problem import UNCONFIRMED, Candidate, SparseProblem, Subproblem
from .scaling import LinearModel, Scaled

_TOLERANCE = 1e-9  # HiGHS's, in the scaled model
_VISIBLE = 1e-2  # a change in the scaled objective, as a share of the size of the point
_LEAST_WEIGHT = 1e-6  # a criterion with a smaller share of the weight may not have been minimised


class Linear:
    """`generators` make the criteria out of the objectives."""

    is_global, usual_evaluations = True, 1

    def __init__(self, problem: SparseProblem, generators: np.ndarray) -> None:
        self._problem, self._model = problem, LinearModel.of(problem)
        no_integers = np.zeros(len(self._model.origin), bool)
        self._scaled = Scaled(self._model, generators, no_integers, 0, problem.budget)
        criteria = generators * self._scaled.sizes[: problem.m]
        sizes = np.abs(criteria).max(axis=1)
        self._criteria, self.resolution = criteria / sizes[:, None], _TOLERANCE * sizes
        self._magnitudes = abs(self._scaled.matrix[problem.m :])  # of the constraints' coefficients
        self._has_far_sides, self._tolerance = False, _TOLERANCE
        self._widths = np.zeros(len(problem.limits.lower))  # by which rounding has widened each constraint
        self._highs = self._new_highs()

    def _new_highs(self) -> Highs:
        from scipy import sparse

        (k, m), matrix = self._criteria.shape, self._scaled.matrix
        blocks = [
            [matrix, -sparse.eye_array(matrix.shape[0], m), None],
            [None, self._criteria, None],
            [None, np.ones((k, m)), -np.ones((k, 1))],
        ]
        box, (lower, upper) = self._scaled.sides(self._has_far_sides)
        limits, ends = (lower - self._widths, upper + self._widths), (-np.inf, np.inf)
        return Highs(
            sparse.block_array(blocks, format="csr"),
            Box(*(np.r_[np.zeros(m), side, np.full(2 * k, end)] for side, end in zip(limits, ends))),
            Box(*(np.r_[side, np.full(m + 1, end)] for side, end in zip(box, ends))),
            np.zeros(0, int),
            self._problem.budget,
            primal_feasibility_tolerance=self._tolerance,
        )

    def _set_upper_limits(self, first: int, limits: np.ndarray) -> None:
        """Of the k rows from this one on. Those beyond `limits` get none."""
        for i in range(len(self._criteria)):
            self._highs.model.changeRowBounds(first + i, -np.inf, limits[i] if i < len(limits) else np.inf)

    def _deciding_rounding(self, result: HighsResult) -> np.ndarray:
        """The rounding of each constraint, if it decides the result; else 0. An equality that is written as
        two inequalities may be a thin wedge after rounding, and the multipliers at its tip are huge."""
        scaled, m = self._scaled, self._problem.m
        if result.x is None or result.status not in (Status.CONVERGED, Status.INFEASIBLE):
            return 0 * self._widths
        y = result.x[: len(scaled.units)]
        terms = self._magnitudes @ np.abs(y + self._model.origin / scaled.units)
        rounding = rounding_of(terms, self._problem.dtype, True)
        gains = rounding * np.abs(result.row_multipliers[m : len(scaled.sizes)])
        decides = result.status == Status.INFEASIBLE or gains > _VISIBLE * max(np.abs(y).max(), 1)
        return np.where(decides & (rounding > 2 * self._widths + _TOLERANCE), rounding, 0)

    def _minimise(self, mix: np.ndarray, levels: np.ndarray) -> HighsResult:
        (k, m), (first, n) = self._criteria.shape, self._scaled.matrix.shape
        self._set_upper_limits(first + k, levels)
        for (i, j), entry in np.ndenumerate(mix):
            self._highs.model.changeCoeff(first + k + i, n + j, entry)
        result = self._highs.minimise(np.append(np.zeros(n + m), 1), wants_nearest=True)
        # Equalities that should agree, as supply and demand do, may differ by the rounding of their data.
        if result.status == Status.INFEASIBLE and self._tolerance < self._problem.tol / 10:
            self._tolerance = self._problem.tol / 10
        elif not self._has_far_sides and self._scaled.needs_far_sides(result):
            self._has_far_sides = True
        elif (rounding := self._deciding_rounding(result)).any():
            self._widths = np.maximum(self._widths, rounding)
        else:
            return result
        self._highs = self._new_highs()
        return self._minimise(mix, levels)

    def _non_dominated(self, y: np.ndarray) -> np.ndarray:
        """The point with the least sum of criteria among those that are no worse than y in any."""
        (first, n), criteria = self._scaled.matrix.shape, self._criteria
        self._set_upper_limits(first, criteria @ y[n:-1])
        result = self._highs.minimise(np.r_[np.zeros(n), criteria.sum(axis=0), 0])
        self._set_upper_limits(first, np.zeros(0))
        if result.x is None or result.status != Status.CONVERGED or self._scaled.needs_far_sides(result):
            return y
        return result.x if np.sum(criteria @ (y - result.x)[n:-1]) > self._tolerance else y

    def solve(self, subproblem: Subproblem) -> Candidate:
        model, scaled, m = self._model, self._scaled, self._problem.m
        (first, n), mix = scaled.matrix.shape, subproblem.mix * scaled.sizes[:m]
        scale = np.abs(mix).max()
        result = self._minimise(
            mix / scale, (subproblem.reference - subproblem.mix @ model.values[:m]) / scale
        )
        y, shares = result.x, result.row_multipliers[first + len(self._criteria) :][: len(mix)]
        if y is not None and result.status == Status.CONVERGED:
            weights = np.linalg.lstsq(self._criteria.T, shares @ mix)[0]
            if weights.min() < _LEAST_WEIGHT * weights.max():  # the multipliers hold at the better point too
                y = self._non_dominated(y)
        x = subproblem.x if y is None else np.clip(model.origin + y[:n] * scaled.units, *subproblem.box)
        at = Linearisation(model.values + model.matrix @ (x - model.origin), model.matrix.data)
        on_rows = scale * result.row_multipliers[m:first] / scaled.sizes[m:]
        on_bounds = scale * result.bound_multipliers[:n] / scaled.units
        status = UNCONFIRMED if result.status == Status.CONVERGED else result.status
        return Candidate(subproblem, x, at, shares, on_rows, on_bounds, status, result.n_iter)
