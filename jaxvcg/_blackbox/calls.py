"""Calls of a user's function: at most one for each point, within the budget, and through the log."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.budget import Budget
from .batches import Batches
from .returns import Returned
from .workers import Job, Reply, Workers

if TYPE_CHECKING:
    from .log import Log


def keys_of(x: np.ndarray) -> list[bytes]:
    return [row.tobytes() for row in x + 0.0]  # which makes −0 into 0


class Calls:
    """`argument` makes the user's x from a flat point, and `read` checks what the task returned there.

    A logged point costs the budget what a call would, so a resumed search takes the path of an unbroken one.
    """

    def __init__(
        self,
        task: Job,
        workers: Workers | Batches,
        budget: Budget,
        argument: Callable[[np.ndarray], Any],
        read: Callable[[list[Any], np.ndarray], Returned],
        name: str = "F",
        log: "Log | None" = None,
    ) -> None:
        self._task, self._workers, self._budget = task, workers, budget
        self._argument, self._read, self._name, self._log = argument, read, name, log
        self.results: dict[bytes, Returned] = {}
        self.asked: list[bytes] = []  # the keys of `results`, in an order that timing does not change
        self.running: set[bytes] = set()
        self.raised: dict[bytes, Reply] = {}  # until some call has succeeded
        entries = [entry for entry in log.entries if entry.function == name] if log else []
        self._has_succeeded = any(entry.result.error is None for entry in entries)
        if log and entries and not self._has_succeeded:  # most likely a mistake, which has been mended since
            log.forget(name)
            entries = []
        self.logged = {entry.point.tobytes(): entry.result for entry in entries}
        self.of_earlier_runs = [entry.point.tobytes() for entry in entries if log and entry.run < log.run]

    def take_up_earlier_runs(self) -> None:
        """Runs with other settings took other paths. All their points are known from the start."""
        self.results |= {key: self.logged[key] for key in self.of_earlier_runs}
        self.asked += self.of_earlier_runs
        self._budget.spend(int(min(len(self.of_earlier_runs), self._budget.left)))

    def amend(self, key: bytes, result: Returned) -> None:
        """In place of a logged result."""
        self.logged[key] = result
        if key in self.results:
            self.results[key] = result

    def take_finished(self) -> list[tuple[bytes, Returned]]:
        """The results that have come since it was last called, in the order in which they were asked for."""
        finished = [(key, self.results[key]) for key in self.asked if key in self.results]
        self.asked = [key for key in self.asked if key in self.running]
        return finished

    def _result(self, reply: Reply, key: bytes) -> Returned:
        if reply.error:  # its text may hold a lone surrogate, which can be neither logged nor printed
            return Returned(error=reply.error.encode(errors="backslashreplace").decode())
        return self._read(reply.returned, np.frombuffer(key))

    def again(self, key: bytes) -> Returned:
        """A real call at a logged point."""
        ((_, reply),) = self._workers.map(self._task, [(key, self._argument(np.frombuffer(key)))])
        return self._result(reply, key)

    def _has_begun(self, key: bytes) -> bool:
        return key in self.results or key in self.running

    def _jobs(self, keys: list[bytes]) -> Iterator[tuple[bytes, Any]]:
        for key in dict.fromkeys(keys):
            if self._has_begun(key):
                continue
            if self._budget.is_over:
                return
            self._budget.spend(1)
            self.asked.append(key)
            if key in self.logged:
                self.results[key] = self.logged[key]
            else:
                self.running.add(key)
                yield key, self._argument(np.frombuffer(key))

    def start(self, keys: list[bytes]) -> None:
        """Returns once the last of them has a worker."""
        self._run(keys, self._has_begun)

    def __call__(self, keys: list[bytes]) -> None:
        """Puts the results for the first keys into `results`, as many as the budget allows."""
        self._run(keys, self.results.__contains__)

    def _run(self, keys: list[bytes], is_done: Callable[[bytes], bool]) -> None:
        left = list(keys)

        def is_enough() -> bool:
            while left and is_done(left[-1]):
                left.pop()
            return not left

        for key, reply in self._workers.map(self._task, self._jobs(keys), is_enough):
            self.running.remove(key)
            result = self.results[key] = self._result(reply, key)
            self._has_succeeded |= result.error is None
            if not self._has_succeeded:
                self.raised[key] = reply
            # Ctrl-C also reaches a program that F has started, and that is no fault of the point.
            if self._log and not (result.error and self._budget.is_interrupted):
                point = np.frombuffer(key)
                self._log.write(self._name, [(point, self._argument(point), result)], reply.seconds)
