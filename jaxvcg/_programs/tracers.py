"""Whether values can be read on the host."""

from typing import Any

import jax
import numpy as np

_staging_probe = jax.jit(lambda: np.int32(0))


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_staged(tree: Any) -> bool:
    """Also true under `jit` when every value in the tree is concrete."""
    return is_traced((tree, _staging_probe()))


def spans_processes(array: Any) -> bool:
    return isinstance(array, jax.Array) and not is_traced(array) and not array.is_fully_addressable
