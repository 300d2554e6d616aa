"""The non-dominated points found so far."""

import copy
import functools
from typing import Any, NamedTuple

import moocore
import numpy as np

from .._core.interfaces import Points, join
from .._core.precision import precision
from .._core.status import Status
from .normalisation import Logarithm, Normalisation

MOST_COMPARED = 1000  # rows on a side, since the work is their product
_BLOCK = 64  # rows compared at a time, which stay in the cache


class Starts(NamedTuple):
    """Where descents begin, and the criteria that each is aimed at."""

    x: np.ndarray
    aims: np.ndarray
    warm_starts: np.ndarray

    def take(self, rows: Any) -> "Starts":
        return Starts(*(field[rows] for field in self))

    def joined(self, other: "Starts") -> "Starts":
        return Starts(*map(np.concatenate, zip(self, other)))


class Archive:
    """`points`, with their `criteria` and `positions`, sorted by the first criterion."""

    def __init__(
        self,
        empty: Points,
        generators: np.ndarray,
        is_exact: bool = False,
        is_unordered: Any = False,
        resolution: np.ndarray | None = None,
    ) -> None:
        """If it `is_exact`, no solver leaves errors in the points, and every difference between two counts.
        `resolution` is that of a global solver, which then needs no sample to give it a scale."""
        self._is_unordered = is_unordered  # for each variable, whether no value lies between two others
        self._is_exact, self._resolution = is_exact, resolution
        self.points, self.generators, self.k = empty, generators, len(generators)
        self.spread = np.ones(self.k) if resolution is None else 1e6 * resolution
        self.scale = Normalisation(self.spread)
        self.criteria = self.positions = self.criteria_of(empty)
        self.best_seen: Points | None = None
        self._tol, self.rounding = precision(empty.x.dtype).tol, 64 * np.finfo(empty.x.dtype).eps
        # Each position also counts this share of the others, as in the augmented Chebyshev scalarisation.
        # That rules out points that are only weakly optimal, or nearly so. Where no solver leaves errors
        # in the points, it need only cover their rounding.
        self.augmentation = float(self.rounding / 8 if is_exact else 0.1 * self._tol**0.5)

    def __len__(self) -> int:
        return len(self.positions)

    def criteria_of(self, points: Points) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return points.f @ self.generators.T

    def positions_of(self, points: Points) -> np.ndarray:
        return self.scale.positions(self.criteria_of(points))

    def non_dominated_among(self, points: Points) -> Points:
        return points.take(non_dominated(self.criteria_of(points)))

    def starts_at(self, points: Points) -> Starts:
        return Starts(points.x, self.criteria_of(points), points.warm_starts)

    def starts_between(self, first: np.ndarray, second: np.ndarray, t: np.ndarray) -> Starts:
        """On the lines from the rows `first` (t = 0) to the rows `second` (t = 1), or beyond them."""
        mix = lambda field: field[first] + t[:, None].astype(field.dtype) * (field[second] - field[first])
        known, nearer = self.points.warm_starts, np.where(t > 0.5, second, first)
        x = np.where(self._is_unordered, self.points.x[nearer], mix(self.points.x))
        warm_starts = known[nearer]
        for i, (a, b) in enumerate(zip(known[first], known[second])):
            if hasattr(a, "towards") and b is not None:
                warm_starts[i] = a.towards(b, t[i])
        return Starts(x, self.scale.criteria(mix(self.positions)), warm_starts)

    def ends(self) -> np.ndarray:
        """For each criterion, the row in which it is least."""
        return np.argmin(
            self.positions + self.augmentation * self.positions.sum(axis=1, keepdims=True), axis=0
        )

    def measure(self, sample: Points) -> None:
        """How much each criterion varies over a sample. That is its scale until the front has a range."""
        criteria = self.criteria_of(sample)[np.isfinite(sample.f).all(axis=1)]
        if len(criteria):
            (low, high), size = np.quantile(criteria, [0.1, 0.9], axis=0), np.abs(criteria).max(axis=0)
            self.spread = np.where(high > low, high - low, np.where(size > 0, size, 1))
            self.scale.fit(self.scale.ideal, self.spread)

    def note(self, found: Points) -> None:
        """Keeps the best feasible point in each criterion, however poor it is in the others."""
        if found.feasible.any():
            points = found.take(found.feasible)
            points = points if self.best_seen is None else join(self.best_seen, points)
            criteria = self.criteria_of(points)
            others = np.where(
                criteria == criteria.min(axis=0), (criteria @ (1 / self.scale.range))[:, None], np.inf
            )
            self.best_seen = points.take(others.argmin(axis=0))

    def add(self, found: Points) -> None:
        """The feasible rows of `found` join, and whatever is then dominated leaves."""
        if not found.feasible.any():
            return
        points = join(self.points, found.take(found.feasible))
        criteria = self.criteria_of(points)
        keep = np.argsort(
            points.status != Status.CONVERGED, kind="stable"
        )  # of equals, the converged one stays
        if self._is_exact:
            keep = keep[non_dominated(criteria[keep])]
            self._store(points, criteria, keep, self._rescale(criteria, points.x, keep))
            return
        positions = self.scale.positions(criteria[keep])
        # The scale that the front has will do for a first pass, unless a point lies beyond its ideal.
        is_known = np.all(self.scale.range != self.spread) and positions.min() >= -self.augmentation
        if not is_known:
            keep = keep[non_dominated(criteria[keep])]
            positions = self._rescale(criteria, points.x, keep)
        for _ in range(2):  # the outliers that the first pass drops had distorted its scale
            before, others = self.scale.range, positions @ np.full(self.k, self.augmentation / 2)
            keep = keep[non_dominated(positions + others[:, None])]
            if len(keep) == len(positions) and not is_known:
                break
            positions = self._rescale(criteria, points.x, keep)
            if np.array_equal(before, self.scale.range):
                break
        order = distinct(positions, self.finest)
        self._store(points, criteria, keep[order], positions[order])

    @property
    def finest(self) -> float:
        """Points closer than this, in positions, count as one."""
        return 0 if self._is_exact else self.augmentation / 10

    def _store(self, points: Points, criteria: np.ndarray, rows: np.ndarray, positions: np.ndarray) -> None:
        order = np.argsort(positions[:, 0], kind="stable")
        self.points, self.criteria = points.take(rows[order]), criteria[rows[order]]
        self.positions = positions[order]

    def merge_ties(self, rounding: Any) -> bool:
        """Drops the rows that are dominated or repeated, if criteria that differ only by their `rounding`
        tie.

        Returns whether those differences were all far smaller than the others.
        """
        order = np.argsort(self.criteria, axis=0)
        values, errors = (
            np.take_along_axis(a, order, 0) for a in np.broadcast_arrays(self.criteria, rounding)
        )
        gaps, ranks = np.diff(values, axis=0, prepend=values[:1]), np.empty(order.shape)
        is_tie = gaps <= errors + np.roll(errors, 1, axis=0)
        np.put_along_axis(ranks, order, np.cumsum(~is_tie, axis=0), 0)
        rows = np.argsort(self.points.status != Status.CONVERGED, kind="stable")
        if (is_kept := non_dominated(ranks[rows])).all():
            return True
        self.keep(np.sort(rows[is_kept]))
        usual = [
            np.median(column[~ties]) if not ties.all() else np.inf for column, ties in zip(gaps.T, is_tie.T)
        ]
        return bool(np.all(10 * (gaps * is_tie).max(axis=0) <= usual))

    def add_logarithm(self, criterion: int, purpose: str, logarithm: Logarithm) -> None:
        self.scale.add_logarithm(criterion, purpose, logarithm)
        self.positions = self.scale.positions(self.criteria)

    def forget_best_seen(self) -> None:
        self.best_seen = None

    def set_status(self, rows: Any, status: Status) -> None:
        self.points.status[rows] = status

    def copy(self) -> "Archive":
        """Points that are added to it leave this one as it is."""
        other = copy.copy(self)
        other.scale = copy.deepcopy(self.scale)
        return other

    def keep(self, rows: np.ndarray) -> None:
        """Only these rows, which are in order."""
        self.points, self.criteria = self.points.take(rows), self.criteria[rows]
        self.positions = self.positions[rows]

    def _rescale(self, criteria: np.ndarray, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The positions of these rows, in which a range that is only the solver's error counts as none."""
        chosen = criteria[rows]
        (low, high), ends = extremes(chosen), x[rows[np.append(chosen.argmin(axis=0), chosen.argmax(axis=0))]]
        error = self.rounding * np.maximum(high, -low) + (1e-3 * self._tol) ** 2 * self.spread
        real = (high - low > error) & (np.abs(ends - ends[0]) > 0.1 * self._tol * np.abs(ends)).any()
        if self._is_exact or self._resolution is not None:
            real = high - low > (0 if self._is_exact else np.maximum(error, self._resolution))  # type: ignore[arg-type]
        self.scale.fit(low, np.where(real, high - low, self.spread))
        return self.scale.positions(chosen) * real


def extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest of each column. NumPy reduces across short rows slowly."""
    columns = np.ascontiguousarray(values.T)
    return columns.min(axis=1), columns.max(axis=1)


def non_dominated(values: np.ndarray) -> np.ndarray:
    if not len(values):
        return np.zeros(0, bool)
    if values.shape[1] == 1:
        return np.arange(len(values)) == np.argmin(values)
    return moocore.is_nondominated(values)


def margins(points: np.ndarray, front: np.ndarray) -> np.ndarray:
    """How far each point is outside what the front dominates; negative inside."""
    far = np.finfo(np.float32).max / 2  # single precision is ample here, and twice as fast
    columns, others = (np.ascontiguousarray(side.T.clip(-far, far), np.float32) for side in (front, points))
    parts = [np.zeros(0)]
    for first in range(0, len(points), _BLOCK):
        block = others[:, first : first + _BLOCK]
        gaps = functools.reduce(np.maximum, (theirs - ours[:, None] for theirs, ours in zip(columns, block)))
        parts.append(gaps.min(axis=1))
    return np.concatenate(parts)


def advance(before: np.ndarray, after: np.ndarray) -> float:
    """How far the positions of one front are, on average, inside what a later one dominates."""
    before, after = (some[:: 1 + len(some) // MOST_COMPARED] for some in (before, after))
    return float(np.maximum(-margins(before, after), 0).mean()) if len(after) else 0.0


def best_in_cells(criteria: np.ndarray, count: int) -> np.ndarray:
    """About `count` rows of a front: its extremes, and the one nearest the ideal in each cell of a grid."""
    low, high = extremes(criteria)
    positions = (criteria - low) / np.where(high > low, high - low, 1)
    order = np.argsort(positions @ np.ones(len(low)))
    cell, chosen = (count / 2) ** (-1 / max(len(low) - 1, 1)), np.zeros(len(criteria), bool)
    chosen[order[distinct(positions[order], cell)]] = chosen[criteria.argmin(axis=0)] = True
    return np.flatnonzero(chosen)


def distinct(positions: np.ndarray, cell: float) -> np.ndarray:
    """The index of the first row in each occupied cell of a grid, in order."""
    cells = np.floor(positions / cell).astype(np.int64)
    odd = np.int64(0x2545F4914F6CDD1D) ** np.arange(1, positions.shape[1] + 1)  # a hash: products wrap around
    return np.sort(np.unique(cells @ odd, return_index=True)[1])
