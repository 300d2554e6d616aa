"""The compiled kernel for one chunk of starts on a CPU."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from .._core.single import blank_outcome, solve_one
from .._engine.faces import CLOSED_FORM_LIMIT
from .._programs.program import PLAIN_PRIMITIVES, Program
from .._programs.task import Lane, Outcome, Shared, Spec
from .layout import one_by_one, padded, rows

_MOST_STARTS = 512  # in one serial call: enough to hide the cost of the call
_MOST_ELEMENTS = 2**16  # of x in one serial call, so that its buffers stay in cache

# Past this many variables XLA's own choices (threads, pairwise sums) are the faster and the more accurate.
_LONG_VECTOR = 50_000

# XLA splits a sum of over 32 terms into a tree, or hands it to a library. A plain loop is vectorised instead.
_PLAIN_LOOPS = {
    # The two passes on loops take a quarter of the compile time, and gain nothing here.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,simplify-while-loops,while-loop-constant-sinking",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,  # compiles a fifth sooner, and runs as fast
}

# By default XLA's runtime dispatches each operation of a loop apart, at a cost that dwarfs a small problem's
# arithmetic. This attribute has it emit the whole loop as one function, which it can for plain primitives.
_ONE_FUNCTION = {"xla_cpu_small_call": "true", "inlineable": "false"}


def _fits_one_function(spec: Spec, lane: Lane) -> bool:
    generators = 1 if lane.aim is not None else spec.m if lane.generators is None else len(lane.generators)
    qp = spec.options.qp
    calls_qpax = generators > 1 and (qp == "qpax" or (qp == "auto" and generators > CLOSED_FORM_LIMIT))
    programs = [p for p in (spec.program, spec.method) if isinstance(p, Program)]
    return not calls_qpax and all(p.fingerprint.primitives <= PLAIN_PRIMITIVES for p in programs)


class _Packed(NamedTuple):
    """An `Outcome` in few arrays, since the host pays for each one that it fetches."""

    x: Any
    reals: Any
    counts: Any


def _packed(outcome: Outcome) -> _Packed:
    x, *reals, status, n_iter, n_eval = outcome
    return _Packed(x, jnp.hstack(reals), jnp.stack([status, n_iter, n_eval]))


class Results:
    """Room on the host for the outcomes of the starts `x`."""

    def __init__(self, spec: Spec, x: Any) -> None:
        self._m, reals = spec.m, 3 * spec.m + spec.n_constraints + 2
        shapes = x.shape, (len(x), reals), (len(x), 3)
        self._arrays = _Packed(*map(np.empty, shapes, (x.dtype, x.dtype, np.int32)))

    def store(self, chunk: slice, packed: _Packed) -> None:
        for whole, part in zip(self._arrays, packed):
            whole[chunk] = np.asarray(part)[: chunk.stop - chunk.start]

    def outcomes(self) -> Outcome:
        (x, reals, counts), m = self._arrays, self._m
        per_objective = (reals[:, i * m : (i + 1) * m] for i in range(3))
        fields = x, *per_objective, reals[:, 3 * m : -2], *reals[:, -2:].T, *counts.T
        return Outcome(*map(np.ascontiguousarray, fields))


class CpuKernel:
    """Solves up to `capacity` starts in one call. `lanes` gives the shapes only."""

    def __init__(self, spec: Spec, shared: Shared, lanes: Lane, serial: bool, device: Any) -> None:
        n = max(lanes.x.shape[1], 1)
        usual = min(_MOST_STARTS, _MOST_ELEMENTS // n)
        self.capacity = spec.options.chunk_size or max(usual, 1)
        self.serial = serial
        self.seconds_per_start: float | None = None  # as last measured

        def chunk(shared: Shared, lanes: Lane, count: jax.Array) -> _Packed:
            solve = lambda lane: _packed(solve_one(spec, shared, lane)[0])
            if serial:
                return one_by_one(solve, lanes, count, _packed(blank_outcome(spec, rows(lanes, 0))))
            return jax.vmap(solve)(lanes)

        def as_one_function(*arguments: Any) -> _Packed:
            outcomes = jax.jit(chunk)(*arguments)
            return outcomes._replace(x=set_xla_metadata(outcomes.x, **_ONE_FUNCTION))

        def compile_(function: Callable[..., _Packed], options: dict[str, Any] | None) -> Any:
            place = jax.device_put(np.int32(0), device).sharding
            jitted = jax.jit(function, in_shardings=place, out_shardings=place)
            return jitted.lower(
                shared, padded(rows(lanes, slice(1)), self.capacity, np), np.int32(0)
            ).compile(options)

        tuned = serial and n < _LONG_VECTOR
        try:
            inline = tuned and _fits_one_function(spec, rows(lanes, 0))
            self._compiled = compile_(as_one_function if inline else chunk, _PLAIN_LOOPS if tuned else None)
        except jax.errors.JaxRuntimeError:  # both are XLA's internals, which another version may refuse
            self._compiled = compile_(chunk, None)

    def __call__(self, shared: Shared, lanes: Lane) -> _Packed:
        return self._compiled(shared, padded(lanes, self.capacity, np), np.int32(len(lanes.x)))
