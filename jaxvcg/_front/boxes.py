"""The front of a mixed-integer linear model, by a search of the boxes that may still hold a point.

What the known points do not dominate is a union of boxes, each given by its upper corner, a local upper bound
(Klamroth, Lacour and Vanderpooten, 2015). Branch and cut minimises one criterion under ceilings on all: the
epsilon-constraint method. It finds a point, at which boxes split, or none. Either way it proves some region
empty, and once every box lies in such a region the front is complete.

With the ceilings at a box's corner, the point found is next to a known one, and that needs the fewest solves.
If the front has too many points for that, the ceilings go through the box's centre, and the widest boxes come
first, so that the front is evenly covered.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np

from .._core.interfaces import IntegerSolver, Points, Stopping, Subproblems
from .._core.status import RUNNING, Status
from .constants import SEARCH
from .context import Context
from .neighbours import nearest

# The places for the ceilings, from a box's centre to its corner. Each is tried once the last is found empty.
_DISCRETE_LEVELS, _CONTINUOUS_LEVELS = np.array([0, 1.0]), np.array([0, 1 / 2, 3 / 4, 7 / 8, 1])
_WIDE = 0.25  # in positions: a box whose centre is this far from any point is always halved
_OTHERS_WEIGHT = 1e-5, 1e-4  # the least and the most. It rules out weakly optimal points
_HELD_WEIGHT = 1e3  # or continuous variables would use up the room that a ceiling leaves for rounding
_FINE = 1e4  # values of a criterion; among more, none is the finest


class Boxes:
    def __init__(self, context: Context, solver: IntegerSolver) -> None:
        self._context, self._archive, self._solver, k = context, context.archive, solver, context.archive.k
        self._resolution: np.ndarray = solver.resolution
        self._corners = np.full((1, k), np.inf)
        self._neighbours = np.full((1, k, k), np.nan)  # for each side of each box, the point that lies on it
        self._tries = np.zeros(1)  # that ran out of time; infinite if the box is given up
        self._empty = np.zeros((0, k))  # no feasible point is at or below any of these
        self._steps: list[float] = []  # from each point found at a corner to the nearest known one
        # For each criterion: the solves that minimised it, and those of them that ran out of time.
        self._solves, self._failures, self._criterion = np.ones(k), np.zeros(k), 0
        self._timed_out: list[bool] = []  # for each solve
        left = context.budget.deadline - time.monotonic()
        self._seconds = left if left < np.inf else SEARCH.integer_seconds * context.effort
        self._deadline = time.monotonic() + self._seconds

    @property
    def is_complete(self) -> bool:
        return not len(self._corners)

    @property
    def is_exhausted(self) -> bool:
        """Whether every box is closed or given up."""
        return bool(np.isinf(self._tries).all())

    @property
    def is_out_of_time(self) -> bool:
        return time.monotonic() >= self._deadline

    def _are_empty(self, ceilings: np.ndarray, regions: np.ndarray) -> np.ndarray:
        return np.all(ceilings[:, None] <= regions + self._resolution / 8, axis=2).any(axis=1)

    def _keep(self, rows: np.ndarray) -> None:
        self._corners, self._neighbours = self._corners[rows], self._neighbours[rows]
        self._tries = self._tries[rows]

    def _close(self, regions: np.ndarray) -> None:
        self._empty = np.concatenate([self._empty, regions])
        self._keep(~self._are_empty(self._corners - self._resolution, regions))

    def _split(self, point: np.ndarray) -> None:
        """Each box that holds the point gives way to k boxes, with one side each drawn in to the point."""
        holds, k = np.all(point <= self._corners - self._resolution / 2, axis=1), self._archive.k
        corners, neighbours = (field[holds].repeat(k, axis=0) for field in (self._corners, self._neighbours))
        rows, sides = np.arange(len(corners)), np.tile(np.arange(k), holds.sum())
        corners[rows, sides], neighbours[rows, sides] = point[sides], point
        self._keep(~holds)
        first = np.unique(corners, axis=0, return_index=True)[1]
        first = first[~self._are_empty(corners[first] - self._resolution, self._empty)]
        others = np.concatenate([self._corners, corners[first]])
        needed = [row for row in first if np.all(corners[row] <= others, axis=1).sum() == 1]
        self._corners = np.concatenate([self._corners, corners[needed]])
        self._neighbours = np.concatenate([self._neighbours, neighbours[needed]])
        self._tries = np.append(self._tries, np.zeros(len(needed)))

    def _time_limit(self, tries: float) -> float:
        """Of one solve. One that is cut short proves nothing, so while few are, each gets longer."""
        least, most = SEARCH.integer_solve_share
        are_few_cut_short = sum(self._timed_out) <= len(self._timed_out) / 10
        share = min(max(2 / self._context.size, least) * (4 if are_few_cut_short else 1), most)
        return min(self._seconds * share * 4**tries, self._deadline - time.monotonic())

    def _solve(
        self, weights: np.ndarray, ceilings: np.ndarray, tries: float = 0, starts: object = None
    ) -> Points:
        """Minimises each row of weights @ criteria. Only a point that is shown to be optimal is CONVERGED."""
        context, archive, count = self._context, self._archive, len(ceilings)
        stopping = Stopping(np.inf, np.inf, 0, seconds=self._time_limit(tries))
        x, mixes = np.tile(context.space.lower, (count, 1)), (weights @ archive.generators)[:, None]
        posed = Subproblems(x, mixes, np.zeros((count, 1)), np.full(count, starts), ceilings=ceilings)
        found = context.solve(posed, stopping)
        self._timed_out += list(found.status == Status.MAX_ITER)
        points, is_least = archive.criteria_of(found), found.feasible & (found.status == Status.CONVERGED)
        # A point with a lower weighted sum would have been found. So none lies this far below in the
        # criterion with the most weight, even with the others at their ceilings.
        rows, main = np.arange(count), np.argmax(weights * archive.scale.range, axis=1)
        is_other = (weights > 0) & (np.arange(archive.k) != main[:, None])
        gains = np.sum(weights * np.where(is_other, ceilings - points, 0), axis=1) / weights[rows, main]
        regions, resolution = ceilings.copy(), self._resolution[main]
        regions[rows, main] = points[rows, main] - np.maximum(resolution, gains + resolution / 2)
        self._close(np.concatenate([regions[is_least], ceilings[found.status == Status.INFEASIBLE]]))

        is_optimal = is_least & np.all((weights > 0) | np.isfinite(ceilings), axis=1)
        archive.add(found._replace(status=np.where(is_optimal, found.status, np.int32(Status.FEASIBLE))))
        archive.merge_ties(self._resolution / 4)
        return found

    def _find_ends(self) -> None:
        """Each criterion alone, and then the others with that one held."""
        archive, k = self._archive, self._archive.k
        found = self._solve(np.eye(k), np.full((k, k), np.inf))
        if k > 1 and found.feasible.any():
            is_held = np.eye(k, dtype=bool)[found.feasible]
            ceilings = np.where(
                is_held, archive.criteria_of(found)[found.feasible] + self._resolution / 4, np.inf
            )
            weights = np.where(is_held, _HELD_WEIGHT * ~self._solver.is_discrete, 1) / archive.scale.range
            self._solve(weights, ceilings, 0, found.warm_starts[found.feasible])
        for point in archive.criteria:
            self._split(point)
        # A ceiling on a criterion with few values gives a far easier model than one on a criterion with many.
        finest = np.argmax(np.minimum(archive.scale.range / self._resolution, _FINE))
        self._failures = np.where(found.status == Status.UNBOUNDED, np.inf, (np.arange(k) != finest) / 2)

    def _harmless_weight(self) -> float:
        """The most that the other criteria can have, and not outweigh a step of the main one."""
        j, ranges = self._criterion, self._archive.scale.range
        return float(self._resolution[j] / ranges[j] / (2 * len(ranges)))

    def _solve_under(self, ceilings: np.ndarray, tries: float, starts: object = None) -> Points:
        """Minimises the main criterion, and breaks ties by the others."""
        j, ranges = self._criterion, self._archive.scale.range
        others = np.clip(self._harmless_weight(), *_OTHERS_WEIGHT)
        weights = np.where(np.arange(len(ranges)) == j, 1, others) / ranges
        found = self._solve(np.tile(weights, (len(ceilings), 1)), ceilings, tries, starts)
        self._solves[j] += len(ceilings)
        self._failures[j] += np.sum(found.status == Status.MAX_ITER)
        return found

    def _is_crowded(self, spacing: float) -> bool:
        """Whether the front may well have more points than are wanted."""
        has_short_steps = bool(self._steps) and bool(np.median(self._steps) < 2 * spacing)
        return has_short_steps or len(self._archive) > self._context.size / 4

    def _next_ceilings(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A few of these boxes, where the most is unknown; and the ceilings for each."""
        archive, k, corners = self._archive, self._archive.k, self._corners[rows] - self._resolution
        if not len(archive) or np.isnan(self._neighbours[rows]).all():
            return rows, corners
        centres = np.nanmean(self._neighbours[rows], axis=1)
        widths = nearest(archive.scale.positions(centres), archive.positions)[0]
        is_discrete = np.delete(self._solver.is_discrete, self._criterion).all()
        levels = _DISCRETE_LEVELS if is_discrete else _CONTINUOUS_LEVELS
        spacing = self._context.size ** (-1 / max(k - 1, 1))
        narrow = is_discrete * (spacing / 4 if self._is_crowded(spacing) else _WIDE)
        is_lowered = np.isfinite(corners) & (np.arange(k) != self._criterion)
        depths = np.where(is_lowered, np.maximum(self._corners[rows] - centres, 0), 0)
        chosen: list[tuple[float, int, np.ndarray]] = []
        for i in np.argsort(-widths, kind="stable"):
            if len(chosen) == SEARCH.boxes_at_once and widths[i] <= chosen[-1][0]:
                break
            # A point often lies right at such a level, and rounding must not shut it out.
            drops = np.outer(1 - levels, depths[i])
            ceilings = np.minimum(self._corners[rows[i]] - drops + self._resolution / 4, corners[i])
            # A half that is mostly known to be empty would only give its neighbour again.
            unknown = ceilings - is_discrete * drops / 2
            level = -1 if widths[i] < narrow else np.argmin(self._are_empty(unknown, self._empty))
            chosen.append((widths[i] * (1 if level < 0 else 2.0**-level), rows[i], ceilings[level]))
            chosen = sorted(chosen, key=lambda entry: -entry[0])[: SEARCH.boxes_at_once]
        return np.array([entry[1] for entry in chosen]), np.array([entry[2] for entry in chosen])

    def _round(self) -> None:
        archive, tries = self._archive, self._tries.min()
        self._criterion = int(np.argmin(self._failures / self._solves))
        rows, ceilings = self._next_ceilings(np.flatnonzero(self._tries == tries))
        corners, known = self._corners[rows], archive.criteria
        # Branch and cut shows that a known point is optimal far sooner than that a box is empty (Tamby and
        # Vanderpooten, 2021). So the main criterion has no ceiling, if the optimum would settle the box.
        has_long_steps = self._solver.is_discrete.all() and self._harmless_weight() >= _OTHERS_WEIGHT[0]
        is_lifted = archive.k == 2 and has_long_steps and not tries
        is_main = np.arange(archive.k) == self._criterion
        found = self._solve_under(np.where(is_lifted & is_main, np.inf, ceilings), tries)
        points = archive.criteria_of(found)
        is_inside = found.feasible & np.all(points <= corners - self._resolution / 2, axis=1)
        at_corner = is_inside & np.all(ceilings == corners - self._resolution, axis=1)
        if at_corner.any() and len(known):
            self._steps += list(nearest(*map(archive.scale.positions, (points[at_corner], known)))[0])
        may_retry = is_lifted | np.isin(found.status, [Status.MAX_ITER, RUNNING])
        costs = np.where(self._are_empty(ceilings, self._empty), 0, np.where(may_retry, 1, np.inf))
        for corner, cost in zip(corners[~is_inside], costs[~is_inside]):
            self._tries[np.all(self._corners == corner, axis=1)] += cost
        for point in points[is_inside]:
            self._split(point)

    def _prove(self, chosen: Callable[[], Points]) -> Iterator[None]:
        """Spends the time that is left on the chosen rows that are not shown to be optimal."""
        tries: dict[bytes, float] = {}
        while not self.is_out_of_time:
            points = chosen()
            counts = np.array([tries.get(f.tobytes(), 0) for f in points.f])
            counts = np.where(points.status == Status.CONVERGED, np.inf, counts)
            if np.isinf(counts).all():
                return
            points = points.take(np.flatnonzero(counts == counts.min())[: SEARCH.boxes_at_once])
            self._criterion = int(np.argmin(self._failures / self._solves))
            ceilings = self._archive.criteria_of(points) + self._resolution / 4
            found = self._solve_under(ceilings, 1 + counts.min(), points.warm_starts)
            for before, after, status in zip(points.f, found.f, found.status):
                count = counts.min() + (1 if status == Status.MAX_ITER else np.inf)
                tries[before.tobytes()] = tries[after.tobytes()] = count
                if status == Status.CONVERGED:  # if the row is still there, nothing better was found
                    self._archive.set_status(
                        np.all(self._archive.points.f == before, axis=1), Status.CONVERGED
                    )
            yield

    def run(self, chosen: Callable[[], Points]) -> Iterator[None]:
        """Yields after each round. `chosen` gives the rows that would be returned."""
        self._find_ends()
        yield
        enough = SEARCH.integer_surplus * self._context.size + self._archive.k
        while not (self.is_exhausted or self.is_out_of_time) and len(self._archive) <= enough:
            self._round()
            yield
        if not self.is_complete:
            yield from self._prove(chosen)
