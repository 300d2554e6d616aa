"""Variation, which jumps where descent cannot: between local fronts, over plateaus, among integers.

Its operators are those of evolutionary algorithms: mutation, exchange, uniform crossover and differential
evolution.
"""

from typing import Any

import moocore
import numpy as np

from .._core.interfaces import Points, join
from .archive import best_in_cells, non_dominated
from .limits import Limits
from .repair import Repair
from .space import Space

_FRONT_MEMBERS = 100  # of the feasible front; with more, each has too few children to improve
_FEW = 40  # with fewer, dominated and then infeasible points make up the number
_WIDE = 1000  # feasible members. On random tours of ten cities, half as many can miss a point of the front
_MUTATED, _CROSSED = 0.5, 0.2  # shares of the children; the rest take differential steps
_EXCHANGED = 0.2  # in a wide population, in place of most differential steps
_MUTATION_SIZES = (-3.5, -0.7)  # powers of ten of a range, since the distance to the next valley is unknown
_NEIGHBOURHOOD = 10  # differences between members this close along the front point along it


class Population:
    """The feasible front, thinned; and the front that ignores the constraints, which leads past them."""

    def __init__(
        self,
        space: Space,
        limits: Limits,
        generators: np.ndarray,
        rng: np.random.Generator,
        repair: Repair | None,
    ) -> None:
        self._repair = repair
        self._space, self._limits, self._generators, self._rng = space, limits, generators, rng
        self.members: Points | None = None
        self.is_wide = False

    def widen(self) -> None:
        """From now on it keeps many dominated points, whose children reach what those of the front cannot."""
        self.is_wide = True

    def _thinned(self, criteria: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
        if len(rows) <= count:
            return rows
        rows = rows[best_in_cells(criteria[rows], count)]
        return rows if len(rows) <= 2 * count else self._rng.permutation(rows)[: 2 * count]

    def absorb(self, points: Points) -> np.ndarray:
        """Gives the rows that are feasible, and that no member or other row dominates."""
        count, points = len(points.x), points if self.members is None else join(self.members, points)
        feasible, finite = points.feasible, np.isfinite(points.f).all(axis=1)
        criteria = np.where(finite[:, None], points.f, 0) @ self._generators.T
        good, others = np.flatnonzero(feasible), np.flatnonzero(finite & ~feasible)
        front = good[non_dominated(criteria.take(good, axis=0))]
        kept = self._thinned(criteria, front, _FRONT_MEMBERS)
        least = _WIDE if self.is_wide else _FEW
        if len(kept) < min(least, len(good)):
            good = good[
                np.unique(criteria[good] @ np.sqrt(2 + np.arange(criteria.shape[1])), return_index=True)[1]
            ]
            ranks = moocore.pareto_rank(criteria[good]) if criteria.shape[1] > 1 else criteria[good, 0]
            kept = np.union1d(kept, good[np.argsort(ranks, kind="stable")[:least]])
        if len(others):
            violations = self._limits.violations(points.constraints[others])
            nearest = others[np.argsort(violations, kind="stable")[: max(_FEW - len(kept), 0)]]
            anywhere = np.concatenate([kept, others])
            unconstrained = self._thinned(criteria, anywhere[non_dominated(criteria[anywhere])], _FEW)
            kept = np.unique(np.concatenate([kept, nearest, unconstrained]))
        if not len(kept):  # F has been NaN everywhere so far
            kept = np.arange(len(feasible))[-_FEW:]
        kept = kept[np.argsort(criteria[kept, 0], kind="stable")]
        self.members = points.take(kept)
        rows = front - (len(feasible) - count)
        return rows[rows >= 0]

    def _mutate(self, x: np.ndarray, region: tuple[np.ndarray, np.ndarray], among: Any) -> None:
        """One of these variables in each row, in place: anywhere in its range, or nearby."""
        rng, space, rows = self._rng, self._space, np.arange(len(x))
        columns = rng.choice(among, len(x))
        share, logarithmic, is_far = rng.random(len(x)), *(rng.random((2, len(x))) < 0.5)
        values, is_far = x[rows, columns], is_far | space.is_unordered[columns]
        spread = 10 ** rng.uniform(*_MUTATION_SIZES, len(x)) * rng.normal(size=len(x))
        change = spread * np.where(
            logarithmic & space.spans_decades[columns], 10 * values, (region[1] - region[0])[columns]
        )
        change = np.where(space.is_integer[columns], np.sign(change) * np.ceil(np.abs(change)), change)
        change = np.where(
            space.is_integer[columns] & (values == space.lower[columns]), np.abs(change), change
        )
        change = np.where(
            space.is_integer[columns] & (values == space.upper[columns]), -np.abs(change), change
        )
        x[rows, columns] = np.where(is_far, space.at(share, columns, logarithmic, region), values + change)

    def _exchanged(self, parents: np.ndarray) -> np.ndarray:
        """Each row with the values of two variables swapped, which is one move in an ordering."""
        x, rows = parents.copy(), np.arange(len(parents))
        first, second = self._rng.integers(x.shape[1], size=(2, len(x)))
        x[rows, first], x[rows, second] = parents[rows, second], parents[rows, first]
        return x

    def children(self, count: int) -> np.ndarray:
        assert self.members is not None
        rng, parents = self._rng, self.members.x
        own, region = rng.integers(len(parents), size=count), self._space.region(parents)
        near = np.clip(
            own + rng.integers(-_NEIGHBOURHOOD, _NEIGHBOURHOOD + 1, (2, count)), 0, len(parents) - 1
        )
        first, second = np.where(rng.random(count) < 0.7, near, rng.integers(len(parents), size=(2, count)))
        x, a, b = parents[own].astype(float), int(_MUTATED * count), int((_MUTATED + _CROSSED) * count)
        self._mutate(x[:a], region, x.shape[1])
        self._mutate(x[: a // 3], region, x.shape[1])
        x[a:b] = np.where(rng.random(x[a:b].shape) < 0.5, parents[first[a:b]], x[a:b])
        x[b:] += (
            rng.random((count - b, 1))
            * (parents[first[b:]] - parents[second[b:]])
            * ~self._space.is_unordered
        )
        if self.is_wide:
            c = count - int(_EXCHANGED * count)
            x[c:] = self._exchanged(parents[own[c:]])
        return self._repaired(x, parents[own])

    def integer_moves(self, parents: np.ndarray) -> np.ndarray:
        """From each row, a change in one integer variable, and whatever the linear constraints then need."""
        x, space = parents.astype(float), self._space
        self._mutate(x, space.region(parents), np.flatnonzero(space.is_integer))
        return self._repaired(x, parents)

    def _repaired(self, x: np.ndarray, parents: np.ndarray) -> np.ndarray:
        x = self._space.inside(x)
        return x if self._repair is None else self._repair.chained(x, parents, self._rng)
