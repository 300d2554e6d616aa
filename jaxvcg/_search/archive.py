"""The non-dominated points found so far."""

from typing import Any, NamedTuple

import moocore
import numpy as np

from .._engine.precision import precision


class Points(NamedTuple):
    """Solved points, or starts with what is expected of them. Rows are aligned."""

    x: np.ndarray
    f: np.ndarray
    weights: np.ndarray
    multipliers: np.ndarray
    status: np.ndarray

    def take(self, index: Any) -> "Points":
        return Points(*(field[index] for field in self))

    def between(self, first: np.ndarray, second: np.ndarray, t: np.ndarray) -> "Points":
        """On the lines from the rows `first` (t = 0) to the rows `second` (t = 1), or beyond them."""
        mix = lambda field: field[first] + t[:, None].astype(field.dtype) * (field[second] - field[first])
        return Points(mix(self.x), mix(self.f), mix(self.weights), mix(self.multipliers), self.status[first])


def join(*parts: Points) -> Points:
    return Points(*map(np.concatenate, zip(*parts)))


class Archive:
    """`points`, and their `positions`: the cone's criteria, each scaled to the front's range."""

    def __init__(self, empty: Points, generators: np.ndarray, spread: np.ndarray) -> None:
        """`spread` is how much each criterion varies over the starts."""
        self.points, self.generators, self._spread = empty, generators, spread
        self.scale, self._ideal = spread, np.zeros_like(spread)
        self.positions = self.locate(empty.f)
        self._tol = precision(empty.x.dtype).tol
        # Each criterion also counts this share of the others. That rules out points that are only
        # weakly optimal, or nearly so, and trims the front's ends by about as much.
        self.blend = 0.1 * self._tol**0.5

    def __len__(self) -> int:
        return len(self.positions)

    def locate(self, f: np.ndarray) -> np.ndarray:
        return (f @ self.generators.T - self._ideal) / self.scale

    def add(self, found: Points) -> None:
        points = join(self.points, found)
        if not len(points.x):
            return
        criteria = points.f @ self.generators.T
        keep = np.flatnonzero(_non_dominated(criteria))
        for _ in range(2):  # the outliers that the first pass drops had distorted its scale
            positions = self._rescale(criteria[keep], points.x[keep])
            proper = _non_dominated(positions + self.blend / 2 * positions.sum(axis=1, keepdims=True))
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


def _non_dominated(values: np.ndarray) -> np.ndarray:
    if values.shape[1] == 1:
        return np.arange(len(values)) == np.argmin(values)
    return moocore.is_nondominated(values)


def distinct(positions: np.ndarray, cell: float) -> np.ndarray:
    """The index of the first row in each occupied cell of a grid, in order."""
    cells = np.floor(positions / cell).astype(np.int64)
    odd = np.int64(0x2545F4914F6CDD1D) ** np.arange(1, positions.shape[1] + 1)  # a hash: products wrap around
    return np.sort(np.unique(cells @ odd, return_index=True)[1])
