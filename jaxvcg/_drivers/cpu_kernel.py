"""The fused driver's kernel for one chunk of starts on a CPU."""

from typing import Any

import jax
import numpy as np

from .._programs.task import Lane, Shared, Spec
from .fused import solve_one
from .layout import one_by_one, padded, rows
from .one_function import compile_for
from .outcomes import Packed, Results, packed
from .sizes import evaluation_is_small, step_is_small

_MOST_STARTS = 512  # in one serial call: enough to hide the cost of the call
_MOST_ELEMENTS = 2**16  # of x in one serial call, so that its buffers stay in cache


class CpuKernel:
    """Solves up to `capacity` starts in one call. `lanes` gives the shapes only."""

    def __init__(
        self, spec: Spec, shared: Shared, lanes: Lane, serial: bool, hasty: bool, device: Any
    ) -> None:
        n = max(lanes.x.shape[1], 1)
        usual = min(_MOST_STARTS, _MOST_ELEMENTS // n)
        self.capacity = spec.options.chunk_size or max(usual, 1)
        self.serial = serial
        self.seconds_per_start: float | None = None  # as last measured

        def chunk(shared: Shared, lanes: Lane, count: jax.Array) -> Packed:
            solve = lambda lane: packed(solve_one(spec, shared, lane)[0])
            if serial:
                blank = Packed(*(whole[0] for whole in Results(spec, lanes.x).arrays))
                return one_by_one(solve, lanes, count, blank)
            return jax.vmap(solve)(lanes)

        small = (
            serial
            and step_is_small(spec, shared, rows(lanes, 0))
            and evaluation_is_small(spec, shared, lanes.x)
        )
        arguments = shared, padded(rows(lanes, slice(1)), self.capacity, np), np.int32(0)
        self._compiled = compile_for(chunk, arguments, small, device, hasty)

    def __call__(self, shared: Shared, lanes: Lane) -> Packed:
        return self._compiled(shared, padded(lanes, self.capacity, np), np.int32(len(lanes.x)))
