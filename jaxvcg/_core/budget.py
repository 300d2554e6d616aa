"""The evaluations and the time that one call has spent, and may spend."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

Allowance = tuple[int | None, float]  # the most evaluations, and the deadline


class Stop(Exception):
    """The search must end with what it has."""


class Goal(NamedTuple):
    """The front that is wanted, as the keywords of `pareto_front` say."""

    size: int
    effort: float
    seed: int


class Budget:
    """`max_eval` and `deadline` hold strictly. `report` is told of what is spent.

    `limit_name` is the keyword that set `max_eval`.
    """

    def __init__(
        self,
        max_eval: int | None = None,
        deadline: float = math.inf,
        report: Callable[[int], object] = int,
        limit_name: str = "max_eval",
    ) -> None:
        self.limit_name = limit_name
        self.max_eval, self.deadline = math.inf if max_eval is None else max_eval, deadline
        self.spent, self._report, self._lock = 0, report, threading.Lock()
        self._interrupted = False

    def spend(self, evaluations: int) -> None:
        with self._lock:
            self.spent += evaluations
            self._report(evaluations)

    @property
    def left(self) -> float:
        return self.max_eval - self.spent

    @property
    def is_over(self) -> bool:
        return self._interrupted or self.left <= 0 or time.monotonic() >= self.deadline

    @property
    def is_interrupted(self) -> bool:
        return self._interrupted

    @property
    def ended_by(self) -> str | None:
        """Which limit is reached, if any."""
        if self._interrupted or self.left <= 0:
            return "interrupt" if self._interrupted else self.limit_name
        return "max_time" if self.is_over else None

    def check(self) -> None:
        if self.is_over:
            raise Stop

    def interrupt(self) -> None:
        self._interrupted = True

    @contextlib.contextmanager
    def deferring_ctrl_c(self) -> Iterator[None]:
        """Ctrl-C ends the budget, and is raised on leaving. Raised at once, it could strike inside a
        callback of F, where XLA would turn it into an error of its own. A second one does not wait."""

        def handler(*_: object) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self.interrupt()

        is_main = threading.current_thread() is threading.main_thread()
        with contextlib.ExitStack() as restore:
            if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                restore.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, handler))
            yield
        if self._interrupted:
            raise KeyboardInterrupt
