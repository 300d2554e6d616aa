"""The fused driver on a CPU: one thread per core or device, each solving the next chunk when it is free."""

import functools
import threading
import time
from typing import Any

import jax
import numpy as np

from .._core.progress_bar import progress_bar
from .._methods.task import Outcome
from .._model.spec import Shared, Spec, Start
from .batching import looped, padded, rows
from .cache import cached, signature
from .fused import solve_one
from .outcomes import Packed, Results, packed
from .policy import expected_steps, optimisation_level
from .sizes import size_of, step_is_small
from .workers import Pace, devices_in_use, threads_for, together
from .xla import lower_for

_MOST_STARTS = 2048  # in one serial call: enough to hide the cost of the call
_MOST_ELEMENTS = 2**17  # of x in one serial call, so that its buffers stay in cache
# Under vmap each operation is a pass over all lanes, and all wait for the slowest. So few are the fastest,
# as long as they outweigh the cost of dispatching an operation.
_LEAST_LANES, _MOST_LANES, _LANE_ELEMENTS = 4, 256, 2500
_WORTH_A_CALL = 5e-3  # seconds of work; below this, the cost of one more call outweighs better balance


class CpuKernel:
    """Solves up to `capacity` starts in one call. `starts` gives the shapes only."""

    def __init__(
        self, spec: Spec, shared: Shared, starts: Start, serial: bool, level: int, device: Any
    ) -> None:
        n = max(starts.x.shape[1] + sum(array[0].size for array in (starts.data or {}).values()), 1)
        usual = min(_MOST_STARTS, _MOST_ELEMENTS // n) if serial else min(_MOST_LANES, _LANE_ELEMENTS // n)
        self.capacity = spec.options.chunk_size or max(usual, 1 if serial else _LEAST_LANES)
        self.serial, self.pace = serial, Pace()

        def chunk(shared: Shared, starts: Start, count: jax.Array) -> Packed:
            solve = lambda start: packed(solve_one(spec, shared, start)[0])
            if serial:
                blank = Packed(*(whole[0] for whole in Results(spec, starts.x).arrays))
                return looped(solve, starts, count, blank)
            return jax.vmap(solve)(starts)

        small = step_is_small(spec, shared, starts) and size_of(spec, shared, starts.x).is_small
        arguments = shared, padded(rows(starts, slice(1)), self.capacity, np), np.int32(0)
        self._compiled = lower_for(chunk, arguments, small, device, whole=serial)(level)

    def __call__(self, shared: Shared, starts: Start) -> Packed:
        return self._compiled(shared, padded(starts, self.capacity, np), np.int32(len(starts.x)))


class _Queue:
    """Hands out the starts in order."""

    def __init__(self, total: int, workers: int) -> None:
        self._next, self._total, self._workers = 0, total, workers
        self._lock = threading.Lock()

    def take(self, kernel: CpuKernel) -> slice | None:
        with self._lock:
            left, size = self._total - self._next, kernel.capacity
            if kernel.serial:
                # Chunks shrink towards the end, so that the threads finish together.
                share = max(-(-left // self._workers), int(_WORTH_A_CALL / kernel.pace.seconds))
                size = min(size, share, -(-self._total // self._workers), kernel.pace.affordable)
            chunk = slice(self._next, self._next + min(size, left))
            self._next = chunk.stop
            return chunk if left else None

    def close(self) -> None:
        with self._lock:
            self._next = self._total


def solve_on_cpu(spec: Spec, shared: Shared, starts: Start, progress: bool | None, alone: bool) -> Outcome:
    """NumPy outcomes of NumPy starts. `alone` says that there will never be more than one start."""
    count, serial = len(starts.x), alone or spec.options.batching != "vmap"
    devices = devices_in_use()[: 1 if alone else None]
    level = optimisation_level(spec, shared, starts.x, False, expected_steps(spec, starts.x, alone))
    key = ("chunk", spec, serial, level, signature((shared, rows(starts, 0))))
    kernels: dict[Any, CpuKernel] = cached(key, dict)
    for device in devices:
        if device not in kernels:
            kernels[device] = CpuKernel(spec, shared, starts, serial, level, device)

    workers = threads_for(count, count * kernels[devices[0]].pace.seconds, len(devices))
    queue, results = _Queue(count, workers), Results(spec, starts.x)

    def work(device: Any) -> None:
        kernel = kernels[device]
        try:
            local = shared._replace(data=jax.device_put(shared.data, device)) if shared.data else shared
            while (chunk := queue.take(kernel)) is not None:
                began = time.perf_counter()
                results.store(chunk, kernel(local, rows(starts, chunk)))
                kernel.pace.record(began, chunk.stop - chunk.start)
                bar.advance(chunk.stop - chunk.start)
        finally:
            queue.close()

    with progress_bar(count, "start", progress) as bar:
        together([functools.partial(work, devices[i % len(devices)]) for i in range(workers)])
    return results.outcomes()
