"""F, compiled alone, for any number of points. Only those points are ever evaluated."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._programs.jacobians import evaluate, values_at
from .._programs.task import Shared, Spec
from .cache import cached
from .layout import one_by_one, padded
from .one_function import compile_for
from .sizes import size_of
from .workers import devices_in_use, host

_WIDTHS = (256, 32, 4, 1)  # under vmap a batch is cut into these, each compiled when first needed


class Evaluator:
    """Gives a row for each point: its values and then, with `derivative`, their Jacobian."""

    def __init__(self, spec: Spec, shared: Shared, x: np.ndarray, capacity: int, derivative: bool) -> None:
        self._spec, self._derivative, self.capacity = spec, derivative, capacity
        self._device, self._like = devices_in_use()[0], np.zeros((1, x.shape[-1]), x.dtype)
        self._data = jax.device_put(shared.data, self._device)
        self._size = size_of(spec, shared, x, derivative)
        batching = spec.options.batching
        self._serial = batching == "serial" or (batching == "auto" and self._device.platform == "cpu")
        key = "evaluator", spec.program, spec.options.jacobian, derivative, self._serial, self._device
        self._kernels: dict[int, Any] = cached(key, dict)

    @property
    def is_compiled(self) -> bool:
        return (self.capacity if self._serial else 1) in self._kernels

    def _one(self, data: list[Any], x: Array) -> Array:
        if not self._derivative:
            return values_at(self._spec, data, x)
        return jnp.append(*evaluate(self._spec, data, x))

    def compile(self, width: int | None = None) -> Any:
        width = width or (self.capacity if self._serial else 1)
        spec, n = self._spec, self._like.shape[1]

        def batch(data: list[Any], x: Array, count: Array) -> Array:
            one = functools.partial(self._one, data)
            if not self._serial:
                return jax.vmap(one)(x)
            blank = jnp.zeros((spec.m + spec.n_constraints) * (1 + n * self._derivative), x.dtype)
            return one_by_one(one, x, count, blank)

        if width not in self._kernels:
            arguments = self._data, padded(self._like, width, np), np.int32(0)
            self._kernels[width] = compile_for(
                batch, arguments, self._serial and self._size.is_small, self._device
            )
        return self._kernels[width]

    def __call__(self, x: np.ndarray) -> Any:
        """For up to `capacity` points. There are always that many rows, the first of which are theirs."""
        if self._serial:
            rows = self.compile()(self._data, padded(x, self.capacity, np), np.int32(len(x)))
            return rows if self._device == host() else np.asarray(rows)
        parts = []
        while len(x):
            width = next(width for width in _WIDTHS if width <= len(x))
            parts.append(self.compile(width)(self._data, x[:width], np.int32(width)))
            x = x[width:]
        return padded(np.concatenate(parts), self.capacity, np)
