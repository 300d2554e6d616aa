"""A bounded cache of everything compiled, so that a stream of new objectives cannot fill the memory."""

import collections
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Value = TypeVar("Value")

_CAPACITY = 32

_entries: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_lock = threading.RLock()


def cached(key: Hashable, build: Callable[[], Value]) -> Value:
    key = (key, jax.config.jax_enable_x64, jax.config.jax_default_matmul_precision)  # type: ignore[attr-defined]
    with _lock:
        if key not in _entries:
            _entries[key] = build()
            if len(_entries) > _CAPACITY:
                _entries.popitem(last=False)
        _entries.move_to_end(key)
        return _entries[key]


def signature(tree: Any) -> Hashable:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((jnp.shape(leaf), jax.typeof(leaf).dtype) for leaf in leaves)
