"""The `FewCallsEvaluator` of a Python function."""

import collections
import itertools
from collections.abc import Callable

import numpy as np

from .._core.budget import Stop
from .._core.interfaces import Evaluations, NoHeadway
from .._core.precision import rounding_of
from .calls import keys_of
from .differences import Differences
from .simulator import Simulator

_REMEMBERED = 256  # Jacobians, the latest; a fixed number keeps the work for each call from growing
_MOST_ENTRIES = 2**24  # in those, to bound the memory
_SPREAD_ROWS, _HIDDEN_TERMS = 64, 2048  # that makes the rounding about 1e-12 of the spread
_FEWEST_TO_FILL = 4  # workers; the batches of a descent keep fewer busy by themselves


class PythonEvaluator:
    """All but `values` raise `Stop` if the budget ends before they have what they need.

    Attributes:
        order: of the differences that the user asked for; 0 if they gave the Jacobian.
        spare_calls: how many calls have been made on workers that would have been idle.
    """

    value_seconds = 1e-9  # next to nothing, so that the budget alone limits each stage

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self._layout, space = simulator, simulator.row_layout, simulator.space
        self.order = {"2-point": 1, "3-point": 2}[simulator.jac] if isinstance(simulator.jac, str) else 0
        if self.order:
            self.differences = Differences(
                lambda x: self.rows(x)[:, : self._layout.count], self._layout.count, space
            )
        else:
            self.differences = Differences(simulator.constraints_alone, self._layout.n_nonlinear, space)
        self.workers, self.start = simulator.workers.size or 1, simulator.start
        self.width = self.workers if self.workers >= _FEWEST_TO_FILL else 1
        self._candidates: Callable[[int], np.ndarray] = lambda _: np.zeros((0, len(space.lower)))
        self.spare_calls, self._refuses_noise = 0, False
        most = max(min(_REMEMBERED, _MOST_ENTRIES // (self._layout.count * len(space.lower))), 1)
        self._known: collections.deque[tuple[np.ndarray, ...]] = collections.deque(maxlen=most)

    def fill_idle_workers(self, candidates: Callable[[int], np.ndarray]) -> None:
        self._candidates = candidates

    def refuse_noise(self) -> None:
        self._refuses_noise = True

    def count_new(self, x: np.ndarray) -> int:
        """The calls that these points would take."""
        return sum(key not in self.simulator.rows for key in set(keys_of(x)))

    def _first_rows(self, x: np.ndarray) -> np.ndarray:
        idle = -self.count_new(x) % self.width
        spare = self._candidates(self.spare_calls) if idle else x[:0]
        spare = spare[np.array([key not in self.simulator.rows for key in keys_of(spare)], bool)][:idle]
        self.spare_calls += self.count_new(spare)
        return self.simulator(np.concatenate([x, spare]))[: len(x)]

    def rows(self, x: np.ndarray) -> np.ndarray:
        if len(rows := self._first_rows(x)) < len(x):
            raise Stop
        return rows

    def _split(self, rows: np.ndarray, jacobian: np.ndarray | None = None) -> Evaluations:
        m, count = self._layout.m, self._layout.count
        return Evaluations(rows[:, :m], rows[:, m:count], rows[:, count:], jacobian)

    def values(self, x: np.ndarray) -> Evaluations:
        return self._split(self._first_rows(x))

    def rounding(self, x: np.ndarray) -> np.ndarray:
        """A Python function hides its terms, so they are taken to be large beside the spread of its
        values."""
        count, layout = self._layout.count, self._layout
        values = self._first_rows(x)[:, :count]
        first = np.array(list(itertools.islice(self.simulator.rows.values(), _SPREAD_ROWS)))[:, :count]
        first = first[np.isfinite(first).all(axis=1)]
        spread = np.subtract(*np.quantile(first, [0.75, 0.25], axis=0)) if len(first) else 0
        errors = rounding_of(values, float)
        errors += (errors > 0) * rounding_of(_HIDDEN_TERMS * spread, float, True)
        of_entries = abs(layout.matrix)
        of_entries.data = rounding_of(of_entries.data, float)
        errors[:, layout.is_linear] = np.abs(x[: len(values)]) @ of_entries.T
        return errors

    def evaluated(self, first: int) -> np.ndarray:
        """The points at which F has been called, from the call with this number on."""
        rows = self.simulator.rows
        keys = list(itertools.islice(reversed(rows), len(rows) - first))[::-1]
        return np.frombuffer(b"".join(keys)).reshape(len(keys), len(self.simulator.space.lower))

    def _jacobians(self, x: np.ndarray, order: int) -> np.ndarray:
        simulator = self.simulator
        if not self.order:
            none = np.zeros((len(x), 0, x.shape[1]))
            return simulator.given_jacobians(
                x, self.differences.at(x, 2).slopes if self._layout.n_nonlinear else none
            )
        jacobians = self.differences.at(x, order).slopes
        if self._refuses_noise and self.differences.noise.is_random:
            raise NoHeadway
        jacobians[:, self._layout.is_linear] = self._layout.matrix.toarray()
        return jacobians

    def derivatives(self, x: np.ndarray, order: int | None = None) -> Evaluations:
        rows, count = self.rows(x), self._layout.count
        jacobians = np.full((len(x), count, x.shape[1]), np.nan)
        good = np.isfinite(rows[:, :count]).all(axis=1)
        if good.any():
            jacobians[good] = self._jacobians(x[good], order or self.order)
            good &= np.isfinite(jacobians).all(axis=(1, 2))
            self._known.extend(zip(x[good], rows[good, :count], jacobians[good]))
        return self._split(rows, jacobians)

    def estimates(self, x: np.ndarray) -> Evaluations:
        """Values, with a Jacobian that takes no call: the nearest known one, after Broyden's update.

        The update is doubled, which makes the slope along the move exact for a quadratic. It is NaN if no
        Jacobian is known for the same integers.
        """
        rows, count, differences = self.rows(x), self._layout.count, self.differences
        jacobians, free = np.full((len(x), count, x.shape[1]), np.nan), differences.free
        anchors = np.array([known[0] for known in self._known]).reshape(-1, x.shape[1])
        for point, row, jacobian in zip(x, rows, jacobians):
            alike = np.flatnonzero(np.all((anchors == point)[:, self.simulator.space.is_integer], axis=1))[
                ::-1
            ]
            if not len(alike) or not np.isfinite(row[:count]).all():
                continue
            sizes = differences.sizes(point)
            moves = (point - anchors[alike])[:, free] / sizes
            nearest = np.square(moves).sum(axis=1).argmin()
            (anchor, values, jacobian[:]), move = self._known[alike[nearest]], moves[nearest]
            if np.abs(move).max() > differences.noise.step(2):  # over a shorter move the miss is noise
                miss = row[:count] - values - jacobian @ (point - anchor)
                jacobian[:, free] += 2 * np.outer(miss, move / sizes) / (move @ move)
        return self._split(rows, jacobians)

    def is_accurate(self, x: np.ndarray, multipliers: np.ndarray, order: int, tol: float) -> np.ndarray:
        """Whether the differences at each x are good enough to show that the Lagrangian's gradient vanishes.

        Its error must be within `tol` of the gradients that cancel in it; or, as at the minimum of one
        objective, shift its zero by less than `tol` of each variable's size.
        """
        differences, space, m = self.differences, self.simulator.space, self._layout.m
        # Central differences have a far longer step than forward ones, and so an independent error.
        used, better = differences.at(x, order), differences.at(x, 2, extra=order - 1)
        z, sizes = multipliers[:, None], differences.sizes(x)
        combined = lambda weights, rows: (weights @ rows)[:, 0, differences.free] * sizes
        slope = combined(z, better.slopes)
        error = np.abs(slope - combined(z, used.slopes)) + combined(np.abs(z), used.noise)
        at_lower, at_upper = (
            np.abs(x - bound)[:, differences.free] <= tol * sizes for bound in (space.lower, space.upper)
        )
        is_held = (at_lower & (slope > error)) | (at_upper & (slope < -error))
        norm = lambda entries: np.linalg.norm(np.where(is_held, 0, entries), axis=1)
        allowed = combined(np.abs(z[..., :m]), np.abs(better.slopes[:, :m]))
        allowed += combined(np.abs(z), better.curvatures) * sizes
        return is_held.all(axis=1) | (norm(error) < tol * norm(allowed))
