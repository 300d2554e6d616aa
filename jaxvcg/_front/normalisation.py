"""The map from criteria to positions, in which the search measures every distance.

It is linear by default, from the ideal point at 0 to the nadir point at 1. A criterion that spans many
decades also gets a logarithmic term, so that the points are well spread on either kind of axis.
"""

from typing import NamedTuple

import numpy as np

_KNOTS = np.linspace(
    -1, 2, 1537
)  # of each term, in the table that inverts the map; aims can lie beyond the ends


class Logarithm(NamedTuple):
    """asinh((criterion − centre) / width): a logarithm of the distance from the centre, with no pole."""

    centre: float
    width: float
    share: float  # of the position

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh((values - self.centre) / self.width)


class Normalisation:
    def __init__(self, ranges: np.ndarray) -> None:
        self.ideal, self.range = np.zeros(len(ranges)), ranges
        self.logarithms: dict[tuple[int, str], Logarithm] = {}  # by the criterion, and by what they are for

    def fit(self, ideal: np.ndarray, ranges: np.ndarray) -> None:
        self.ideal, self.range = ideal, ranges

    def add_logarithm(self, criterion: int, purpose: str, logarithm: Logarithm) -> None:
        self.logarithms[criterion, purpose] = logarithm

    def _terms(self) -> list[tuple[int, Logarithm, float, float]]:
        """Each logarithm, with its criterion, its value at the ideal, and its range."""
        terms = []
        for (i, _), logarithm in self.logarithms.items():
            low, high = logarithm(self.ideal[i] + np.array([0, self.range[i]]))
            if high > low:
                terms.append((i, logarithm, low, high - low))
        return terms

    def positions(self, criteria: np.ndarray) -> np.ndarray:
        linear = (criteria - self.ideal) / self.range
        positions = linear.copy() if self.logarithms else linear
        for i, logarithm, low, span in self._terms():
            with np.errstate(invalid="ignore"):
                positions[:, i] += logarithm.share * ((logarithm(criteria[:, i]) - low) / span - linear[:, i])
        return positions

    def units(self, criteria: np.ndarray) -> np.ndarray:
        """The change in each criterion for a unit of position, at these points or the nearest in range."""
        slopes = np.broadcast_to(1 / self.range, criteria.shape).copy()
        criteria = np.clip(criteria, self.ideal, self.ideal + self.range)
        for i, logarithm, _, span in self._terms():
            distance = np.hypot(criteria[:, i] - logarithm.centre, logarithm.width)
            slopes[:, i] += logarithm.share * (1 / (distance * span) - 1 / self.range[i])
        return 1 / slopes

    def criteria(self, positions: np.ndarray) -> np.ndarray:
        """The inverse of `positions`, by interpolation where there are logarithms."""
        criteria, terms = self.ideal + positions * self.range, self._terms()
        for i in {term[0] for term in terms}:
            knots = [self.ideal[i] + _KNOTS * self.range[i]]
            knots += [
                log.centre + log.width * np.sinh(low + _KNOTS * span) for j, log, low, span in terms if j == i
            ]
            table = np.tile(self.ideal, (len(knots) * len(_KNOTS), 1))
            table[:, i] = np.sort(np.concatenate(knots))
            criteria[:, i] = np.interp(positions[:, i], self.positions(table)[:, i], table[:, i])
        return criteria
