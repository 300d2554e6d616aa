"""The rounds of the search for a front."""

import numpy as np

from .._drivers.dispatch import solve_lanes
from .._drivers.progress import progress_bar
from .._engine.status import Status
from .._programs.task import Guess, Lane, Outcome, Shared, Spec
from . import roles
from .archive import Archive, Points, join
from .curve import Curve
from .surface import Surface

_FILLING_ROUNDS = 5
_EXPLORERS = 64  # starts, for each criterion past the first
_MOST_EXPLORERS = 400
_RARE_FAILURE = 0.2  # if more starts than this fail, as at kinks, their feasible ends are better than nothing


def _latin_hypercube(
    count: int, lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    strata = rng.permuted(np.broadcast_to(np.arange(count)[:, None], (count, len(lower))), axis=0)
    share = (strata + rng.random(strata.shape)) / count
    return ((1 - share) * lower + share * upper).astype(lower.dtype)


class Search:
    def __init__(self, spec: Spec, shared: Shared, generators: np.ndarray, seed: int, effort: float) -> None:
        self._spec, self._shared, self._generators = spec, shared, generators
        self._rng, self._effort = np.random.default_rng(seed), effort
        self.statuses: list[np.ndarray] = []  # of every solve
        self.least_violation = np.inf

    def _cold(self, x: np.ndarray) -> Points:
        zeros = lambda width: np.zeros((len(x), width), x.dtype)
        m = self._spec.m
        return Points(x, zeros(m), zeros(m), zeros(self._spec.n_constraints), np.zeros(len(x), np.int32))

    def _solve(self, starts: Points, generators: np.ndarray, shared: Shared) -> Outcome:
        guess = Guess(starts.weights, starts.multipliers) if self._spec.n_constraints else None
        lanes = Lane(starts.x, generators.astype(starts.x.dtype), guess=guess)
        return Outcome(*map(np.asarray, solve_lanes(self._spec, shared, lanes, progress=False)))

    def _spread(self, starts: Points) -> np.ndarray:
        """How much each criterion varies over the starts: its scale until there is a front."""
        generators = np.broadcast_to(self._generators, (len(starts.x), *self._generators.shape))
        f = self._solve(starts, generators, self._shared._replace(max_iter=np.int32(0))).f_start
        criteria = f[np.all(np.isfinite(f), axis=1)] @ self._generators.T
        if not len(criteria):
            return np.ones(len(self._generators))
        low, high = np.quantile(criteria, [0.1, 0.9], axis=0)
        size = np.abs(criteria).max(axis=0)
        return np.where(high > low, high - low, np.where(size > 0, size, 1))

    def _descend(self, archive: Archive, starts: Points, mixes: np.ndarray) -> None:
        """Solve from the starts, each in its role, and keep what is good."""
        if not len(starts.x):
            return
        generators = (mixes + archive.blend) @ (self._generators / archive.scale[:, None])
        generators /= np.abs(generators).max(axis=2, keepdims=True)
        ends = self._solve(starts, generators, self._shared)
        self.statuses.append(ends.status)
        self.least_violation = np.fmin(self.least_violation, np.fmin.reduce(ends.violation))
        good = ends.status == Status.CONVERGED
        unfinished = (ends.status == Status.STALLED) | (ends.status == Status.MAX_ITER)
        if unfinished.mean() > _RARE_FAILURE and len(good) >= _EXPLORERS // 2:
            good |= unfinished & (ends.violation <= self._shared.tol) & np.all(np.isfinite(ends.f), axis=1)
        archive.add(Points(ends.x, ends.f, ends.weights, ends.multipliers, ends.status).take(good))

    def _explorers(self, given: np.ndarray, samples_box: bool) -> tuple[Points, np.ndarray]:
        k, rng, box = len(self._generators), self._rng, self._shared.box
        count = max(int(min(_EXPLORERS * (k - 1) ** 2, _MOST_EXPLORERS) * self._effort), 5 * k)
        if box is not None and samples_box:
            extra = _latin_hypercube(count, np.asarray(box.lower), np.asarray(box.upper), rng)
        else:
            extra = given[rng.permutation(max(count, len(given)))[:count] % len(given)]
        mixes = np.concatenate([roles.everything(len(given), k), roles.assorted(count, k, rng)])
        return self._cold(np.concatenate([given, extra])), mixes

    def _fill(self, archive: Archive, shape: Curve | Surface) -> None:
        k = len(self._generators)
        # The ends again, now that the blend is in the front's own scale.
        starts, mixes = (
            archive.points.take(np.argmin(archive.positions, axis=0)),
            roles.alone(np.arange(k), k),
        )
        if len(archive) > 1:
            filling, filling_mixes = shape.proposals()
            starts, mixes = join(starts, filling), np.concatenate([mixes, filling_mixes])
        self._descend(archive, starts, mixes)

    def run(self, given: np.ndarray, samples_box: bool, size: int, progress: bool | None) -> Points:
        k = len(self._generators)
        starts, mixes = self._explorers(given, samples_box)
        archive = Archive(starts.take(slice(0)), self._generators, self._spread(starts))
        shape = (Curve if k == 2 else Surface)(archive, size, self._effort, self._rng)
        with progress_bar(_FILLING_ROUNDS + 2, "round", progress) as advance:
            self._descend(archive, starts, mixes)
            advance(1)
            for _ in range(_FILLING_ROUNDS):
                if len(archive) and not shape.is_full:
                    self._fill(archive, shape)
                advance(1)
            if len(archive) > size:
                starts = shape.finishing()
                self._descend(archive, starts, roles.everything(len(starts.x), k))
            advance(1)
        return archive.points.take(shape.choose()) if len(archive) > size else archive.points
