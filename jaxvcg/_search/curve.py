"""Filling and choosing on a front of two criteria: a curve, perhaps in pieces, sorted along its length."""

import numpy as np

from . import roles
from .archive import Archive, Points, join

_FINENESS = 1.5  # the archive's points lie this many times as close as the chosen ones
_LONG = 1.6  # a hop this many times the archive's spacing is filled
_BREAK = 2.0  # a hop this many times the archive's spacing, which filling could not shorten, is a gap
_REACHES = (0.3, 1.0, 3.0)  # of extrapolations from a piece's edge, in spacings
_LEAPS = 6  # from each end of the front, in each round


class Curve:
    def __init__(self, archive: Archive, size: int, effort: float, rng: np.random.Generator) -> None:
        self._archive, self._size, self._rng = archive, size, rng
        self._points = max(_FINENESS * size * max(effort, 1), 50)
        self._tried = archive.points.f  # where earlier starts were aimed
        self._rounds, self.is_full = 0, False

    def _hops(self) -> np.ndarray:
        return np.linalg.norm(np.diff(self._archive.positions, axis=0), axis=1)

    def _spacing(self, hops: np.ndarray) -> float:
        return float(hops.sum() / self._points)

    def proposals(self) -> tuple[Points, np.ndarray]:
        """Starts inside each long hop, and their roles."""
        archive, hops = self._archive, self._hops()
        spacing = self._spacing(hops)
        wanted = np.where(hops > _LONG * spacing, hops // spacing, 0).astype(int)
        failures = np.diff(
            np.searchsorted(np.sort(archive.locate(self._tried)[:, 0]), archive.positions[:, 0])
        )
        wanted[failures > 2 * wanted + 4] = 0  # this gap will not close
        hop = np.repeat(np.arange(len(hops)), wanted)
        place = np.arange(len(hop)) - np.repeat(np.cumsum(wanted) - wanted, wanted)
        t = (place + 1 + self._rng.uniform(-0.3, 0.3, len(hop))) / (wanted[hop] + 1)
        inside = archive.points.between(hop, hop + 1, t)
        self._tried = np.concatenate([self._tried, inside.f])

        # Into a gap x may jump, and past the ends nothing is known. There only a piece's own trend leads on.
        gaps = np.flatnonzero((hops > _BREAK * spacing) & (failures > hops / spacing / 2))
        self._rounds += 1
        self.is_full = self._rounds >= 3 and not len(hop) and not len(gaps)
        starts = join(inside, self._onward(np.r_[0, gaps + 1], np.r_[gaps, len(hops)], hops))
        return starts, roles.everything(len(starts.x), 2)

    def _onward(self, begins: np.ndarray, ends: np.ndarray, hops: np.ndarray) -> Points:
        """Extrapolations from both ends of each piece, and long ones from the ends of the whole front."""
        along, spacing, rng = np.r_[0, np.cumsum(hops)], self._spacing(hops), self._rng
        inward = np.r_[
            np.minimum(np.searchsorted(along, along[begins] + spacing), ends),
            np.maximum(np.searchsorted(along, along[ends] - spacing) - 1, begins),
        ]
        edges = np.r_[begins, ends]
        edges, inward = (np.repeat(index[edges != inward], len(_REACHES)) for index in (edges, inward))
        reach = spacing * np.resize(_REACHES, len(edges)) * rng.uniform(0.5, 1.5, len(edges))
        near = self._archive.points.between(edges, inward, -reach / np.abs(along[edges] - along[inward]))
        outermost = np.repeat([0, len(hops)], _LEAPS)
        others = rng.integers(len(along), size=len(outermost))
        return join(near, self._archive.points.between(outermost, others, -rng.random(len(outermost))))

    def _targets(self) -> tuple[np.ndarray, np.ndarray]:
        """Each point's distance along the curve, and the even distances at which points are wanted."""
        hops = self._hops()
        along = np.r_[0, np.cumsum(hops)]
        breaks = np.flatnonzero(hops > _BREAK * self._spacing(hops))
        begins, ends = along[np.r_[0, breaks + 1]], along[np.r_[breaks, -1]]
        if len(begins) > self._size // 2:
            return along, np.linspace(0, along[-1], self._size)
        # A point serves half a spacing on each side, but the two outermost sit on the front's very ends.
        halves = np.bincount([0, len(begins) - 1], minlength=len(begins)) / 2
        counts = np.maximum(2 * halves, 1).astype(int)
        lengths = ends - begins
        while counts.sum() < self._size:  # the mean distance to a piece's points falls as length² / count
            counts[np.argmax(lengths**2 / ((counts - halves) * (counts - halves + 1)))] += 1
        spacings = lengths / (counts - halves)
        offsets = np.r_[0, spacings[1:] / 2]
        return along, np.concatenate(
            [b + o + s * np.arange(c) for b, o, s, c in zip(begins, offsets, spacings, counts)]
        )

    def finishing(self) -> Points:
        """Starts at the very places where points are wanted."""
        along, targets = self._targets()
        hop = np.clip(np.searchsorted(along, targets) - 1, 0, len(along) - 2)
        return self._archive.points.between(
            hop, hop + 1, (targets - along[hop]) / (along[hop + 1] - along[hop])
        )

    def choose(self) -> np.ndarray:
        along, targets = self._targets()
        nearest = np.rint(np.interp(targets, along, np.arange(len(along)))).astype(int)
        # Where targets share a point, later ones move along to the next.
        rank = np.arange(len(nearest))
        return np.minimum(np.maximum.accumulate(nearest - rank), len(along) - len(nearest)) + rank
