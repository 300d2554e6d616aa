"""`vectorized=True`: many points in one call of F."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from .workers import BoundFunctions, Job, Reply, Workers


def batch_job(functions: BoundFunctions) -> Job:
    """It takes the points stacked, which is how F gets them, and as a list for the constraint functions."""
    (objective, args), *constraints = functions
    at_each = lambda function: lambda x, *args: [function(point, *args) for point in x[1]]
    at_all = lambda x, *args: objective(x[0], *args)
    return Job([(at_all, args), *((at_each(function), own) for function, own in constraints)])


class Batches:
    """Stands in for the `Workers`, and gives each of them one batch."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._lists_rows: bool | None = None  # whether a list from F has an item for each point

    def _rows(self, returned: Any, count: int, name: str = "F") -> list[Any]:
        if isinstance(returned, Mapping):
            parts = [self._rows(part, count, f"F, under {key!r},") for key, part in returned.items()]
            return [dict(zip(returned, row)) for row in zip(*parts)]
        if isinstance(returned, list) and name == "F":
            self._lists_rows = len(returned) == count if self._lists_rows is None else self._lists_rows
        if isinstance(returned, tuple) or (
            isinstance(returned, list) and name == "F" and not self._lists_rows
        ):
            return list(zip(*(self._rows(part, count, "F, in one part,") for part in returned)))
        if hasattr(returned, "columns"):  # a data frame
            return self._rows({key: returned[key] for key in returned.columns}, count)
        rows = returned if isinstance(returned, list) else np.asarray(returned)
        if getattr(rows, "ndim", 1) and len(rows) == count:
            return list(rows)
        if name == "F" and np.ndim(rows) == 0 and rows != rows:  # NaN says that the call has failed
            return [np.nan] * count
        raise ValueError(
            f"With vectorized=True, {name} must return a row for each of its {count} point(s), but returned "
            f"the shape {np.shape(rows)}. Use x[:, 0] for the first variable, and sum with axis=-1."
        )

    def map(
        self, task: Job, jobs: Iterable[tuple[Any, Any]], is_enough: Any = None
    ) -> Iterator[tuple[Any, Reply]]:
        """It always finishes the jobs. If a batch raises an error, its halves are tried."""
        listed = list(jobs)
        size = -(-len(listed) // (self._workers.size or 1)) or 1
        batches = [listed[first : first + size] for first in range(0, len(listed), size)]
        while batches:
            stack = lambda points: (jax.tree.map(lambda *leaves: np.stack(leaves), *points), points)
            calls, batches = [(batch, stack([x for _, x in batch])) for batch in batches], []
            for batch, reply in self._workers.map(task, calls):
                if reply.error and len(batch) > 1:
                    batches += [batch[: len(batch) // 2], batch[len(batch) // 2 :]]
                    continue
                rows: Any = itertools.repeat(None)
                if not reply.error:
                    rows = zip(self._rows(reply.returned[0], len(batch)), *reply.returned[1:])
                for (key, _), row in zip(batch, rows):
                    yield key, reply._replace(returned=row, seconds=reply.seconds / len(batch))
