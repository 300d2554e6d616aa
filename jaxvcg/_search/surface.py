"""Filling and choosing on a front of three or more criteria."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from . import roles
from .archive import Archive, Points, distinct, join

_STARTS_PER_POINT = 3  # in each round, for each point of the final front
_CANDIDATES_PER_START = 4
_NEIGHBOURS = 24
_LLOYD_STEPS = 15


def _farthest_first(positions: np.ndarray, count: int) -> tuple[np.ndarray, int, float]:
    """Well-separated rows, how many of the first are extremes, and the distance left between them."""
    extremes = list(dict.fromkeys(np.argmin(positions + 1e-3 * positions.sum(axis=1, keepdims=True), axis=0)))
    chosen = extremes[:count]
    distance = cdist(positions[chosen], positions).min(axis=0)
    while len(chosen) < min(count, len(positions)):
        chosen.append(np.argmax(distance))
        distance = np.minimum(distance, cdist(positions[chosen[-1], None], positions)[0])
    return np.array(chosen), len(extremes), float(distance.max())


def _thinned(positions: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """One row per cell of the coarsest grid that leaves about `count`, and the distance between them."""
    cell, wanted = 0.5, min(count, 0.6 * len(positions) + 1)
    while len(rows := distinct(positions, cell)) < wanted and cell > 1 / count:
        cell /= 1.3
    return rows, 0.7 * cell


class Surface:
    def __init__(self, archive: Archive, size: int, effort: float, rng: np.random.Generator) -> None:
        self._archive, self._size, self._rng = archive, size, rng
        self._budget = max(int(_STARTS_PER_POINT * max(size, 30) * effort), 20)
        self._tried = archive.points.f  # where earlier starts were aimed; none yet
        self.is_full = False  # a surface always has room

    def proposals(self) -> tuple[Points, np.ndarray]:
        """Starts aimed at the emptiest places on and beside the front, and their roles."""
        archive, rng, k = self._archive, self._rng, len(self._archive.generators)
        # Clumps must not get more than their share, so parents come from an even subset.
        parents, spacing = _thinned(archive.positions, self._budget)
        count, near = _CANDIDATES_PER_START * self._budget, min(_NEIGHBOURS, len(parents))
        neighbours = KDTree(archive.positions[parents]).query(archive.positions[parents], near)[1]
        first = rng.integers(len(parents), size=count)
        second = neighbours[first, (near ** rng.random(count)).astype(int)]
        second = np.where(rng.random(count) < 0.05, rng.integers(len(parents), size=count), second)
        t = np.where(rng.random(count) < 0.25, -rng.uniform(0.2, 1.5, count), rng.uniform(0.2, 0.8, count))
        first, second = parents[first], parents[second]

        aims = archive.positions[first] + t[:, None] * (archive.positions[second] - archive.positions[first])
        emptiness = KDTree(np.concatenate([archive.positions, archive.locate(self._tried)])).query(aims)[0]
        # Past a point, more emptiness only means that the aim is off the front.
        order = np.argsort(-np.minimum(emptiness, spacing) * rng.uniform(0.7, 1, count))
        best = order[distinct(aims[order], spacing / 2)][: 3 * self._budget // 4]
        filling = archive.points.between(first[best], second[best], t[best])
        self._tried = np.concatenate([self._tried, filling.f])

        # From points already found, descent on fewer criteria walks out to the edges of their piece.
        walkers = archive.points.take(rng.choice(parents, self._budget // 4))
        mixes = [roles.everything(len(best), k), roles.subsets(len(walkers.x), k, rng)]
        return join(filling, walkers), np.concatenate(mixes)

    def finishing(self) -> Points:
        return self._archive.points.take(slice(0))

    def choose(self) -> np.ndarray:
        """k-medians, with each point weighted by the part of the front that it stands for."""
        positions = self._archive.positions
        chosen, pinned, spacing = _farthest_first(positions, self._size)
        centres = positions[chosen]
        positions = positions[distinct(positions, spacing / 3)]
        area = 1 / KDTree(positions).query_ball_point(positions, spacing / 2, return_length=True)
        for _ in range(_LLOYD_STEPS):
            distance, owner = KDTree(centres).query(positions)
            pull = area / (distance + spacing / 4)  # Weiszfeld's weights, smoothed
            totals = np.bincount(owner, pull, len(centres))
            sums = np.column_stack(
                [np.bincount(owner, pull * column, len(centres)) for column in positions.T]
            )
            moves = (totals > 0) & (np.arange(len(centres)) >= pinned)
            centres[moves] = sums[moves] / totals[moves, None]
        distances = cdist(centres, self._archive.positions)
        for i, row in enumerate(distances):
            chosen[i] = np.argmin(row)
            distances[:, chosen[i]] = np.inf
        return np.sort(chosen)
