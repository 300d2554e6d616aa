"""Where the user's functions run: in this process, in processes of our own, or on the user's executor."""

import contextlib
import copy
import math
import numbers
import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, NamedTuple

_IDLE_SECONDS = 300  # after which a process ends itself, for systems where it cannot watch its parent
_THREAD_LIMITS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"

BoundFunctions = list[tuple[Callable[..., Any], tuple[Any, ...]]]  # each with its further arguments


class Reply(NamedTuple):
    """What came of one call."""

    returned: Any
    seconds: float
    error: str | None = None  # the traceback
    exception: Any = None  # pickled, if it comes from another process

    def raised(self) -> BaseException:
        if isinstance(self.exception, BaseException):
            return self.exception
        with contextlib.suppress(Exception):  # not every exception survives pickling
            exception = pickle.loads(self.exception)
            exception.add_note(f"It was raised on a worker:\n{self.error}")
            return exception
        return RuntimeError(self.error)


def _caller(functions: BoundFunctions, pack: Any) -> Callable[[Any], Any]:
    """A closure is pickled by value, so a worker need not import this package, or JAX."""

    def call(x: Any) -> tuple[Any, ...]:
        began = time.perf_counter()
        try:
            # A function may change its argument, or return the same buffer every time.
            returned = [copy.deepcopy(function(copy.deepcopy(x), *args)) for function, args in functions]
            return returned, time.perf_counter() - began
        except (Exception, SystemExit) as error:
            lines, packed = traceback.format_exception(error), None
            with contextlib.suppress(Exception):
                packed = pack(error)
            return None, time.perf_counter() - began, "".join(lines), packed

    return call


def _initializer() -> Callable[[], None]:
    """Ctrl-C is the main process's to handle. If that process is killed, its workers end too."""
    parent = os.getpid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    def initialize() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if os.name == "posix":
            threading.Thread(target=watch, daemon=True).start()

    return initialize


class Job:
    """Calls each function at x, with its arguments. Any executor can pickle it, even if they are lambdas."""

    def __init__(self, functions: BoundFunctions) -> None:
        self._functions, self._pickled = functions, b""

    def __call__(self, x: Any) -> tuple[Any, ...]:
        return _caller(self._functions, lambda error: error)(x)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        try:
            self._pickled = self._pickled or cloudpickle.dumps(_caller(self._functions, cloudpickle.dumps))
        except Exception as error:
            raise TypeError(
                f"With workers=, F, its args and the constraints go to other processes, but: {error}. "
                "Open files and connections inside F, or pass workers=ThreadPoolExecutor(n)."
            ) from error
        return pickle.loads, (self._pickled,)


def _size_of(executor: Any) -> int | None:
    """`Executor` has no public way to ask. These are where the standard library, loky and Dask keep it."""
    if hasattr(executor, "_client") and hasattr(executor._client, "nthreads"):
        return sum(executor._client.nthreads().values()) or None
    return getattr(executor, "_max_workers", None)


class Workers:
    """`users_settings` puts back what the user had set, for calls in this thread."""

    def __init__(self, workers: Any, users_settings: Callable[[], Any]) -> None:
        self._users_settings, self._executor = users_settings, None
        # Each process has a pool to itself, since the death of one fails all the work of its pool.
        self._pools: dict[int, Executor] = {}
        if callable(getattr(workers, "submit", None)) and not hasattr(workers, "get_executor"):
            self._executor, self.size = workers, _size_of(workers)
        elif workers is None or (isinstance(workers, numbers.Integral) and int(workers) >= 1):
            self.size = int(workers or 1)
        else:
            raise ValueError(
                "workers must be a number of processes, at least 1, or a concurrent.futures.Executor such as "
                f"Dask's client.get_executor(); got {workers!r}."
            )
        self._is_here = workers is None
        self._running: dict[Future[Any], tuple[Any, int]] = {}  # the key and the process of each call
        self._free = list(range(self.size or 0))[::-1]

    def _submit(self, slot: int, task: Job, x: Any) -> Future[Any]:
        if self._executor is not None:
            return self._executor.submit(task, x)
        import loky

        task.__reduce__()  # so that an F which cannot be pickled is an error here, and not a failed point
        with contextlib.suppress(KeyError, BrokenExecutor):
            return self._pools[slot].submit(task, x)
        threads = str(max(loky.cpu_count() // (self.size or 1), 1))  # or each would start one for every core
        env = (
            {}
            if any(name in os.environ for name in _THREAD_LIMITS)
            else dict.fromkeys(_THREAD_LIMITS, threads)
        )
        self._pools[slot] = loky.ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, env=env, initializer=_initializer()
        )
        return self._pools[slot].submit(task, x)

    def _reply(self, future: Future[Any]) -> Reply:
        """An error here is the worker's, since a task catches those of its functions."""
        try:
            return Reply(*future.result())
        except Exception as error:
            if self._executor is not None and isinstance(error, BrokenExecutor):
                error.add_note("This executor cannot replace a process that dies. workers=<number> does.")
                raise
            return Reply(None, math.nan, "".join(traceback.format_exception_only(error)), error)

    def map(
        self, task: Job, jobs: Iterable[tuple[Any, Any]], is_enough: Callable[[], bool] = bool
    ) -> Iterator[tuple[Any, Reply]]:
        """For each pair of a key and an x, the key and the reply, as they finish.

        A job is taken only when a worker is free for it. Once it `is_enough`, the calls that are still
        running are left to the next `map`.
        """
        jobs, running = iter(jobs), self._running
        while not is_enough():
            if len(running) != self.size and (job := next(jobs, None)) is not None:
                if self._is_here:
                    with self._users_settings():
                        reply = Reply(*task(job[1]))
                    yield job[0], reply
                else:
                    slot = self._free.pop() if self._free else 0
                    running[self._submit(slot, task, job[1])] = job[0], slot
            elif not running:
                return
            else:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    key, slot = running.pop(future)
                    self._free.append(slot)
                    yield key, self._reply(future)

    def close(self) -> None:
        """The user's executor stays open."""
        for future in self._running:
            future.cancel()
        for pool in self._pools.values():
            pool.shutdown(kill_workers=True)  # type: ignore[call-arg]
