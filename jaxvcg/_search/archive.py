"""The non-dominated points found so far."""

from typing import Any, NamedTuple

import moocore
import numpy as np

from .._engine.precision import precision
from .._engine.status import Status


class Points(NamedTuple):
    """Evaluated points; or starts, whose f says where they are aimed. Rows are aligned."""

    x: np.ndarray
    f: np.ndarray
    weights: np.ndarray
    status: np.ndarray
    violation: np.ndarray
    legacy: np.ndarray  # of objects: what the descent that ended here had learnt, or None

    def take(self, index: Any) -> "Points":
        return Points(*(field[index] for field in self))

    def between(self, first: np.ndarray, second: np.ndarray, t: np.ndarray) -> "Points":
        """On the lines from the rows `first` (t = 0) to the rows `second` (t = 1), or beyond them."""
        mix = lambda field: field[first] + t[:, None].astype(field.dtype) * (field[second] - field[first])
        return self.take(np.where(t > 0.5, second, first))._replace(x=mix(self.x), f=mix(self.f))


def unsolved(x: np.ndarray, f: np.ndarray) -> Points:
    """Points known by their values alone."""
    status, zeros = np.full(len(x), Status.FEASIBLE, np.int32), np.zeros(len(x), x.dtype)
    return Points(x, f, np.full_like(f, np.nan), status, zeros, np.full(len(x), None))


def join(*parts: Points) -> Points:
    return Points(*map(np.concatenate, zip(*parts)))


class Archive:
    """`points`, and their `positions`: the cone's criteria, each scaled to the front's range."""

    def __init__(self, empty: Points, generators: np.ndarray) -> None:
        self.points, self.generators = empty, generators
        self.scale = self._spread = np.ones(len(generators))
        self._ideal = np.zeros(len(generators))
        self.positions = self.locate(empty.f)
        self._tol = precision(empty.x.dtype).tol
        # Each criterion also counts this share of the others. That rules out points that are only
        # weakly optimal, or nearly so, and trims the front's ends by about as much.
        self.blend = 0.1 * self._tol**0.5

    def __len__(self) -> int:
        return len(self.positions)

    def locate(self, f: np.ndarray) -> np.ndarray:
        return self.position_of(f @ self.generators.T)

    def position_of(self, criteria: np.ndarray) -> np.ndarray:
        return (criteria - self._ideal) / self.scale

    def criteria_at(self, positions: np.ndarray) -> np.ndarray:
        return self._ideal + positions * self.scale

    def measure(self, f: np.ndarray) -> None:
        """How much each criterion varies over the starts. That is its scale until the front has a range."""
        criteria = f[np.all(np.isfinite(f), axis=1)] @ self.generators.T
        if len(criteria):
            (low, high), size = np.quantile(criteria, [0.1, 0.9], axis=0), np.abs(criteria).max(axis=0)
            self.scale = self._spread = np.where(high > low, high - low, np.where(size > 0, size, 1))

    def add(self, found: Points) -> None:
        if not len(found.x):
            return
        points = join(self.points, found)
        points = points.take(np.argsort(points.status, kind="stable"))  # of equals, the converged one stays
        criteria = points.f @ self.generators.T
        keep = np.flatnonzero(non_dominated(criteria))
        for _ in range(2):  # the outliers that the first pass drops had distorted its scale
            positions = self._rescale(criteria[keep], points.x[keep])
            proper = non_dominated(positions + self.blend / 2 * positions.sum(axis=1, keepdims=True))
            keep = keep[proper]
        positions = self._rescale(criteria[keep], points.x[keep])
        order = distinct(positions, self.blend / 10)
        order = order[np.argsort(positions[order, 0], kind="stable")]
        self.points, self.positions = points.take(keep[order]), positions[order]

    def _rescale(self, criteria: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Positions, in which a range that is only the solver's error counts as none."""
        extent = np.ptp(criteria, axis=0)
        error = (
            64 * np.finfo(x.dtype).eps * np.abs(criteria).max(axis=0) + (1e-3 * self._tol) ** 2 * self._spread
        )
        real = (extent > error) & np.any(np.ptp(x, axis=0) > 0.1 * self._tol * np.abs(x).max(axis=0))
        self._ideal, self.scale = criteria.min(axis=0), np.where(real, extent, self._spread)
        return np.where(real, (criteria - self._ideal) / self.scale, 0)


def non_dominated(values: np.ndarray) -> np.ndarray:
    if not len(values):
        return np.zeros(0, bool)
    if values.shape[1] == 1:
        return np.arange(len(values)) == np.argmin(values)
    return moocore.is_nondominated(values)


def best_in_cells(criteria: np.ndarray, count: int) -> np.ndarray:
    """About `count` rows of a front: its extremes, and the one nearest the ideal in each cell of a grid."""
    extent = np.ptp(criteria, axis=0)
    positions = (criteria - criteria.min(axis=0)) / np.where(extent > 0, extent, 1)
    order = np.argsort(positions.sum(axis=1))
    cell = (count / 2) ** (-1 / max(criteria.shape[1] - 1, 1))
    return np.union1d(order[distinct(positions[order], cell)], np.argmin(criteria, axis=0))


def distinct(positions: np.ndarray, cell: float) -> np.ndarray:
    """The index of the first row in each occupied cell of a grid, in order."""
    cells = np.floor(positions / cell).astype(np.int64)
    odd = np.int64(0x2545F4914F6CDD1D) ** np.arange(1, positions.shape[1] + 1)  # a hash: products wrap around
    return np.sort(np.unique(cells @ odd, return_index=True)[1])
