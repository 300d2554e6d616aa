"""The `Evaluator` of a JAX function: F compiled alone, for any number of points."""

import functools
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.interfaces import Evaluations
from .._model.program import Program
from .._model.rounding import rounding_errors
from .._model.spec import Shared, Spec, with_own
from .batching import looped, padded, rows
from .cache import cached
from .failures import Run
from .policy import OPTIMISED, UNOPTIMISED
from .sizes import size_of
from .workers import Pace, devices_in_use, host
from .xla import lower_for

Own = dict[int, Any] | None  # as in `Start.data`, with a row for each point
_WIDTHS = (256, 32, 4, 1)  # under vmap a batch is cut into these, each compiled when first needed
# In one call: enough points to hide its cost, though the buffers are paid for in full. Values alone come in
# wider batches.
_MOST_JACOBIANS, _MOST_VALUES, _MOST_ENTRIES = 128, 512, 2**16
_ROUNDINGS = 64  # in one call; only points at a limit or a tie need them
_WORTH_COMPILING = 2e-5  # seconds for F's values; a slower F is sampled too little to repay a second kernel


def rounding_at(program: Program, data: list[Any], x: np.ndarray) -> np.ndarray:
    """The rounding errors of the objectives and the constraints, at each row of x."""

    def batch(data: list[Any], x: Array, count: Array) -> Array:
        width = program.output_shapes[0][0] + program.output_shapes[1][0]
        return looped(functools.partial(rounding_errors, program, data), x, count, jnp.zeros(width, x.dtype))

    arguments = lambda some: (data, padded(some, _ROUNDINGS, np), np.int32(len(some)))
    compile = lambda: lower_for(batch, arguments(x[:1]), False, host())(UNOPTIMISED)
    data = jax.device_put(data, host())
    kernel = cached(("rounding", program), compile)
    parts = np.split(x, range(_ROUNDINGS, len(x), _ROUNDINGS))
    return np.concatenate([np.asarray(kernel(*arguments(some)))[: len(some)] for some in parts])


class _Kernel:
    """Gives a row for each point: its values, its outputs and, with `derivative`, the Jacobian."""

    def __init__(
        self, spec: Spec, shared: Shared, x: np.ndarray, derivative: bool, level: int | None, own: Own = None
    ) -> None:
        self._spec, self._derivative = spec, derivative
        self._like = np.zeros((1, x.shape[-1]), x.dtype), rows(own, slice(1))
        self._device, count = devices_in_use()[0], spec.m + spec.n_constraints
        self._data = functools.cache(lambda: jax.device_put(shared.data, self._device))
        self._width = count + spec.n_outputs + derivative * count * x.shape[-1]
        most = _MOST_JACOBIANS if derivative else _MOST_VALUES
        entries = self._width + sum(array.size for array in jax.tree.leaves(self._like))
        self.capacity = min(max(_MOST_ENTRIES // entries, 1), most)
        self._size = functools.cache(lambda: size_of(spec, shared, x, derivative))  # which traces F
        self._level, batching = level, spec.options.batching
        self._is_serial = batching == "serial" or (batching == "auto" and self._device.platform == "cpu")
        key = spec.program, spec.options.jacobian, derivative, self._is_serial, level, tuple(own or ())
        self._compiled: dict[int, Any] = cached(("evaluator", *key, self._device), dict)

    @property
    def is_compiled(self) -> bool:
        return bool(self._compiled)

    def _one(self, data: list[Any], point: tuple[Array, Own]) -> Array:
        x, data = point[0], with_own(data, point[1])
        if not self._derivative:
            return self._spec.values_at(data, x)
        values, jacobian, outputs = self._spec.evaluate(data, x)
        return jnp.concatenate([values, outputs, jacobian.ravel()])

    def _batch(self, data: list[Any], points: tuple[Array, Own], count: Array) -> Array:
        one, blank = functools.partial(self._one, data), jnp.zeros(self._width, points[0].dtype)
        return looped(one, points, count, blank) if self._is_serial else jax.vmap(one)(points)

    def compiled(self, count: int = 1) -> Any:
        count = self.capacity if self._is_serial else count
        if count not in self._compiled:
            arguments, size = (self._data(), padded(self._like, count, np), np.int32(0)), self._size()
            compile = lower_for(self._batch, arguments, self._is_serial and size.is_small, self._device)
            level = UNOPTIMISED if self._level is None else self._level if size.is_scalar else OPTIMISED
            self._compiled[count] = compile(level)
        return self._compiled[count]

    def __call__(self, x: np.ndarray, own: Own = None) -> np.ndarray:
        """F runs at these points only: there is no padding that it would see."""
        parts, done = [np.zeros((0, self._width), x.dtype)], 0
        while left := len(x) - done:
            size = self.capacity if self._is_serial else next(width for width in _WIDTHS if width <= left)
            some, count = slice(done, done + size), min(size, left)
            points = padded(x[some], size, np), own and padded(rows(own, some), size, np)
            parts.append(np.asarray(self.compiled(size)(self._data(), points, np.int32(count)))[:count])
            done += count
        return parts[-1] if len(parts) == 2 else np.concatenate(parts)


class JaxEvaluator:
    """`x` gives the shape and dtype of a point. `level` is the call's optimisation level; or None if F is
    evaluated too seldom to repay optimising it.

    Unless it `needs_derivatives`, the Jacobian is not compiled until it is asked for.
    """

    def __init__(
        self,
        spec: Spec,
        shared: Shared,
        x: np.ndarray,
        level: int | None,
        run: Run,
        needs_derivatives: bool = True,
        own: Own = None,
    ) -> None:
        self._spec, self._shared, self._x, self._level = spec, shared, x, level
        self.budget, self._failures, self._pace = run.budget, run.failures, Pace()
        self._jacobian_kernel = _Kernel(spec, shared, x, True, level, own)
        self._needs_derivatives = needs_derivatives

    @functools.cached_property
    def _value_kernel(self) -> _Kernel:
        is_slow = size_of(self._spec, self._shared, self._x, derivative=False).seconds >= _WORTH_COMPILING
        if is_slow and self._needs_derivatives:
            return self._jacobian_kernel
        return _Kernel(self._spec, self._shared, self._x, False, self._level)

    @property
    def value_seconds(self) -> float:
        with_jacobian = self._value_kernel is self._jacobian_kernel
        return size_of(self._spec, self._shared, self._x, derivative=with_jacobian).seconds

    @property
    def is_compiled(self) -> bool:
        return (self._jacobian_kernel if self._needs_derivatives else self._value_kernel).is_compiled

    def compile(self, values: bool) -> None:
        if self._needs_derivatives:
            self._jacobian_kernel.compiled()
        if values:
            self._value_kernel.compiled()

    def _split(self, rows: np.ndarray, x: np.ndarray, with_jacobian: bool) -> Evaluations:
        m, count = self._spec.m, self._spec.m + self._spec.n_constraints
        end = count + self._spec.n_outputs
        self._failures.check(x, rows[:, :count])
        jacobian = rows[:, end:].reshape(len(rows), count, -1) if with_jacobian else None
        return Evaluations(rows[:, :m], rows[:, m:count], rows[:, count:end], jacobian)

    def values(self, x: np.ndarray) -> Evaluations:
        kernel, budget = self._value_kernel, self.budget
        parts, done = [kernel(x[:0])], 0
        while done < len(x) and not budget.is_over:
            chunk, began = x[done : done + int(min(self._pace.affordable, budget.left))], time.perf_counter()
            budget.spend(len(chunk))
            parts.append(self._failures.caught(kernel, chunk))
            self._pace.record(began, len(chunk))
            done += len(chunk)
        return self._split(np.concatenate(parts), x, with_jacobian=False)

    def derivatives(self, x: np.ndarray, own: Own = None) -> Evaluations:
        self.budget.spend(len(x))
        return self._split(self._failures.caught(self._jacobian_kernel, x, own), x, with_jacobian=True)

    def rounding(self, x: np.ndarray) -> np.ndarray:
        x = x[: 0 if self.budget.is_over else int(min(len(x), self.budget.left))]
        self.budget.spend(len(x))
        if not len(x):
            return np.zeros((0, self._spec.m + self._spec.n_constraints))
        return rounding_at(self._spec.program, self._shared.data, x)
