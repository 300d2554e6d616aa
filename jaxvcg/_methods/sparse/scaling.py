"""A linear model in units that suit HiGHS, whose tolerances are absolute.

Geometric scaling evens out the coefficients, and leaves one common factor open: the usual size of a solution.
The bounds and limits suggest it. But one of 1e10 may only stand for "no bound", so those far above the rest
are left out, unless a solution crosses them.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.budget import Budget
from ..._core.status import Status
from ..arrays import Box
from .highs import LARGEST_ENTRY, Highs, HighsResult
from .problem import SparseProblem

_SCALING_PASSES = 8  # geometric scaling gains little after these
_NOISE = 2.0**-20  # an entry this far below its row and column may be a rounded 0
_ROUNDED_ZERO = 1e-14  # and so may a continuous variable's below this, beside an integer variable's
_FAR = 1e6  # times the size of a solution. Over that range HiGHS's tolerances still hold at both ends


class LinearModel(NamedTuple):
    """The objectives and then the constraints are values + matrix @ y, where y is x − origin."""

    origin: np.ndarray
    values: np.ndarray
    matrix: Any
    box: Box  # of y
    limits: Box  # of matrix @ y, with a row for each constraint

    @classmethod
    def of(cls, problem: SparseProblem) -> "LinearModel":
        origin = np.clip(0.0, *problem.box)
        at = problem.linearise(origin)
        if not (np.isfinite(at.values).all() and np.isfinite(at.entries).all()):
            raise ValueError(
                "F and the constraints are linear, but one of their coefficients is NaN or infinite."
            )
        limits = Box(*(side - at.values[problem.m :] for side in problem.limits))
        return cls(origin, at.values, problem.jacobian(at), Box(*(s - origin for s in problem.box)), limits)

    @property
    def m(self) -> int:
        return len(self.values) - len(self.limits.lower)


def largest_entries(matrix: Any) -> np.ndarray:
    return abs(matrix).max(axis=1).toarray() if min(matrix.shape) else np.zeros(matrix.shape[0])


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    return 2 ** np.rint(np.log2(np.where(sizes > 0, sizes, 1)))


def row_sizes(matrix: Any) -> np.ndarray:
    """A power of two near the largest entry of each row."""
    return _power_of_two(largest_entries(matrix))


def _means(values: np.ndarray, groups: np.ndarray, counted: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(groups, values * counted, count) / np.maximum(np.bincount(groups, counted, count), 1)


def _geometric_units(matrix: Any) -> np.ndarray:
    entries = matrix.tocoo()
    rows, columns = (index[entries.data != 0] for index in entries.coords)
    logarithms, units = np.log2(np.abs(entries.data[entries.data != 0])), np.zeros(matrix.shape[1])
    counted = np.ones(len(rows))
    for _ in range(_SCALING_PASSES):
        sizes = _means(logarithms + units[columns], rows, counted, matrix.shape[0])
        units = -_means(logarithms - sizes[rows], columns, counted, len(units))
        counted = logarithms + units[columns] - sizes[rows] > np.log2(_NOISE)
    return 2**units


class Scaled:
    """The model's variables in `units`, and its rows over `sizes`. The bounds and limits are those in use.

    An integer keeps the unit 1. A row of integers alone has the size in `steps`, unless that is 0.
    """

    def __init__(
        self, model: LinearModel, generators: np.ndarray, is_integer: np.ndarray, steps: Any, budget: Budget
    ) -> None:
        self._model, self._generators, self._is_integer = model, generators, is_integer
        self._steps, self._budget = steps, budget
        self._shape = np.where(is_integer, 0, _geometric_units(model.matrix * ~is_integer))
        continuous, integer = (largest_entries(model.matrix * flags) for flags in (~is_integer, is_integer))
        self._has_continuous = continuous > _ROUNDED_ZERO * np.minimum(integer, 1)
        self._rescale(1, np.inf)
        sides, needed = self._sides()
        smallest = needed or (sides.min() if len(sides) else 1)
        self._rescale(np.quantile(sides, 0.25) if len(sides) else 1, _FAR)
        if len(sides) and sides.max() > _FAR * sides.min():
            self._rescale(self._size_of_solutions(sides, smallest), _FAR)
        self._check_range()

    def _rescale(self, common: float, far: float) -> None:
        from scipy import sparse

        model, is_integer = self._model, self._is_integer
        self.units = np.where(is_integer, 1, _power_of_two(common * self._shape))
        matrix = (model.matrix * self.units).tocsr()
        # Beside a big M it is the continuous variables that must be accurate.
        sizes = np.where(self._has_continuous, row_sizes(matrix * ~is_integer), row_sizes(matrix))
        self.sizes = np.where(self._steps > 0, self._steps, sizes)
        self.matrix = (sparse.diags_array(1 / self.sizes) @ matrix).tocsr()
        self.box = Box(*(side / self.units for side in model.box))
        self.limits = Box(*(side / self.sizes[model.m :] for side in model.limits))
        # A side that the origin meets can only be reached by going there.
        reach = far * np.maximum(largest_entries(self.matrix)[model.m :], 1)
        self._near = [
            Box(np.where(lower < -most, -np.inf, lower), np.where(upper > most, np.inf, upper))
            for (lower, upper), most in ((self.box, far), (self.limits, reach))
        ]

    def _sides(self) -> tuple[np.ndarray, float]:
        """The sizes at which continuous variables meet a bound or a limit, or offset an integer; and the
        largest of those that they must reach."""
        m, integer = self._model.m, self._is_integer
        rows = self._has_continuous[m:]
        lower, upper = (side[rows] for side in self.limits)
        offsets = self.matrix[m:][rows][:, integer].data
        sides = np.abs(np.concatenate([lower, upper, offsets, *(side[~integer] for side in self.box)]))
        return sides[np.isfinite(sides) & (sides > 0)], float(np.r_[lower, -upper].max(initial=0))

    def _size_of_solutions(self, sides: np.ndarray, common: float) -> float:
        """From the minimum of each criterion, without integrality. Further sides join while one needs
        them."""
        m = self._model.m
        sizes: dict[int, float] = {}
        while True:
            self._rescale(common, _FAR)
            self._check_range()
            box, limits = self.sides(with_far=False)
            highs = Highs(self.matrix[m:], limits, box, np.zeros(0, int), self._budget)
            criteria = (self._generators * self.sizes[:m]) @ self.matrix[:m].toarray()
            ends = [highs.minimise(costs / (np.abs(costs).max() or 1)) for costs in criteria]
            for i, end in enumerate(ends):
                y = np.abs(end.x[~self._is_integer]) if end.x is not None else np.zeros(1)
                if y.max() > 1 / _FAR and not self.needs_far_sides(end):
                    sizes.setdefault(i, common * np.median(y[y > y.max() / _FAR]))
            further = sides[sides > _FAR * common / 4]
            if not (len(further) and any(map(self.needs_far_sides, ends))):
                return float(np.exp(np.log(list(sizes.values()) or common).mean()))
            common = further.min()

    def _check_range(self) -> None:
        if (ratios := largest_entries(self.matrix)).max() >= LARGEST_ENTRY:
            raise ValueError(
                f"The coefficients of one objective or constraint differ by a factor of {ratios.max():.0e}, "
                f"and HiGHS takes less than {LARGEST_ENTRY:.0e}. If the large one is a big M, lower it to "
                "the most that the other terms can reach."
            )

    def sides(self, with_far: bool) -> tuple[Box, Box]:
        """The bounds and the limits."""
        return (self.box, self.limits) if with_far else (self._near[0], self._near[1])

    def needs_far_sides(self, result: HighsResult) -> bool:
        """Whether this result, of a solve without them, is wrong with them."""
        far = [np.not_equal(near, whole) for near, whole in zip(self._near, (self.box, self.limits))]
        if result.status == Status.UNBOUNDED or result.x is None:
            return result.status == Status.UNBOUNDED and any(flags.any() for flags in far)
        y = result.x[: len(self.units)]
        pairs = zip((y, (self.matrix @ y)[self._model.m :]), (self.box, self.limits), far)
        return any(np.any(flags & [value < lower, value > upper]) for value, (lower, upper), flags in pairs)
