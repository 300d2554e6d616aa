"""Where the variables may lie: their box, which are whole, and which range over many decades."""

import numpy as np

from .._engine.arrays import Box

_WIDE = 1e3  # a positive range whose ends are this far apart is also sampled in logarithms


class Space:
    def __init__(self, box: Box | None, whole: np.ndarray, dtype: np.dtype) -> None:
        sides = np.full((2, len(whole)), [[-np.inf], [np.inf]]) if box is None else box
        self.lower, self.upper = (np.asarray(side, dtype) for side in sides)
        self.whole, self.dtype = whole, dtype
        self.is_finite = bool(np.all(np.isfinite(self.lower) & np.isfinite(self.upper)))
        self.has_slopes = bool(np.any(~whole & (self.lower < self.upper)))
        self.wide = (self.lower > 0) & (self.upper / _WIDE >= self.lower) & np.isfinite(self.upper)

    def inside(self, x: np.ndarray) -> np.ndarray:
        x = np.where(self.whole, np.rint(x) + 0.0, x) if self.whole.any() else x
        return np.minimum(np.maximum(x.astype(self.dtype), self.lower), self.upper)

    def holding_whole(self, x: np.ndarray) -> Box | None:
        """For each row, the box in which only the continuous variables can move."""
        if not self.whole.any():
            return None
        return Box(*(np.where(self.whole, x, side) for side in (self.lower, self.upper)))  # type: ignore[arg-type]

    def region(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The box, with each open side closed a little beyond these points."""
        low, high = x.min(axis=0).astype(float), x.max(axis=0).astype(float)
        span = np.where(high > low, high - low, np.where(high != 0, np.abs(high), 1))
        return (
            np.where(np.isfinite(self.lower), self.lower, low - span),
            np.where(np.isfinite(self.upper), self.upper, high + span),
        )

    def at(
        self,
        share: np.ndarray,
        columns: np.ndarray,
        logarithmic: np.ndarray,
        region: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """The values of these variables, at this share of the way across the region."""
        half = self.whole[columns] / 2  # so that the outermost whole numbers are as likely as the others
        low, high = region[0][columns].astype(float), region[1][columns].astype(float)
        plain = (1 - share) * (low - half) + share * (high + half)
        if not self.wide.any():
            return plain
        with np.errstate(all="ignore"):
            return np.where(logarithmic & self.wide[columns], low ** (1 - share) * high**share, plain)

    def sample(self, count: int, rng: np.random.Generator, centred: bool = False) -> np.ndarray:
        """A Latin hypercube. A tiny lower bound may only mean "positive", so odd rows ignore decades."""
        n, rows = len(self.lower), np.arange(count)[:, None]
        share = (rng.permuted(np.broadcast_to(rows, (count, n)), axis=0) + rng.random((count, n))) / count
        if centred:
            share[: 1 + self.wide.any()] = 0.5
        return self.inside(self.at(share, np.arange(n), rows % 2 == 0, (self.lower, self.upper)))
