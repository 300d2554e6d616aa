"""Starts in any form, to and from flat vectors."""

import dataclasses
import itertools
import math
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._programs.tracers import is_traced, spans_processes


def numpy_for(*trees: Any) -> Any:
    """NumPy where it will do: `jax.numpy` compiles each operation anew for each length of batch."""
    leaves = jax.tree.leaves(trees)
    on_device = any(isinstance(leaf, jax.Array) for leaf in leaves) and jax.default_backend() != "cpu"
    return jnp if on_device or is_traced(leaves) or any(map(spans_processes, leaves)) else np


def _is_sequence_of_numbers(value: Any) -> bool:
    if type(value) not in (list, tuple):
        return False
    return all(isinstance(item, numbers.Number) or _is_sequence_of_numbers(item) for item in value)


def _is_list_of_rows(value: Any, rank: int) -> bool:
    """A list of arrays of one shape, with at most `rank` axes, is one array. Any other is a pytree."""
    if type(value) is not list or not all(hasattr(item, "shape") or np.isscalar(item) for item in value):
        return False
    return len({np.shape(item) for item in value}) == 1 and np.ndim(value[0]) <= rank


def as_real_array(value: Any, name: str) -> Any:
    try:
        array = value if isinstance(value, jax.Array) else (jnp if is_traced(value) else np).asarray(value)
        if array.dtype == object:  # such as a pandas frame with columns of several types
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in rows of equal length: {error}") from None
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
        mend = " Split complex variables into real and imaginary parts." if array.dtype.kind == "c" else ""
        raise TypeError(f"{name} must be real numbers (float or integer), got {array.dtype}.{mend}")
    return array


@dataclasses.dataclass(frozen=True)
class Layout:
    """The structure of the user's x."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    dtype: np.dtype

    @property
    def n(self) -> int:
        return sum(map(math.prod, self.shapes))

    def unflatten(self, flat: Any) -> Any:
        """The inverse of flattening, along the last axis."""
        ends = list(itertools.accumulate(map(math.prod, self.shapes)))
        parts = [flat] if len(ends) == 1 else [flat[..., a:b] for a, b in itertools.pairwise([0, *ends])]
        leaves = [part.reshape((*flat.shape[:-1], *shape)) for part, shape in zip(parts, self.shapes)]
        return self.structure.unflatten(leaves)

    def name(self, index: int) -> str:
        """How the user would write this entry of the flat vector."""
        placeholders = self.structure.unflatten(range(len(self.shapes)))
        for (path, _), shape in zip(jax.tree.leaves_with_path(placeholders), self.shapes):
            if index < math.prod(shape):
                position = [int(i) for i in np.unravel_index(index, shape)]
                return f"x{jax.tree_util.keystr(path)}{position or ''}"
            index -= math.prod(shape)
        raise IndexError(index)


def _leaves(value: Any, name: str, row_rank: int) -> tuple[list[Any], Any]:
    is_array = lambda node: (
        _is_sequence_of_numbers(node) or (node is value and _is_list_of_rows(node, row_rank))
    )
    leaves, structure = jax.tree.flatten(value, is_leaf=is_array)
    if not leaves:
        raise ValueError(f"{name} holds no variables: got {value!r}.")
    return [as_real_array(leaf, name) for leaf in leaves], structure


def _flatten(leaves: list[Any], structure: Any, name: str) -> tuple[Any, Layout]:
    floats = [leaf.dtype for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating)]
    is_double = not floats or any(dtype.itemsize >= 8 for dtype in floats)
    dtype = jax.dtypes.canonicalize_dtype(np.float64 if is_double else np.float32)
    layout = Layout(structure, tuple(leaf.shape[1:] for leaf in leaves), dtype)
    if layout.n == 0:
        raise ValueError(f"{name} holds no variables: each start has the shape {layout.shapes[0]}.")
    numpy = numpy_for(leaves)
    parts = [numpy.asarray(leaf, dtype).reshape(len(leaf), math.prod(leaf.shape[1:])) for leaf in leaves]
    return parts[0] if len(parts) == 1 else numpy.concatenate(parts, axis=1), layout


def parse_start(x0: Any) -> tuple[Any, Layout]:
    """One start, as a batch of one."""
    leaves, structure = _leaves(x0, "x0", row_rank=0)
    numpy = numpy_for(leaves)
    return _flatten([numpy.asarray(leaf)[None] for leaf in leaves], structure, "x0")


def parse_starts(starts: Any) -> tuple[Any, Layout]:
    leaves, structure = _leaves(starts, "starts", row_rank=1)
    if jax.tree_util.treedef_is_leaf(structure) and leaves[0].ndim < 2:
        size = leaves[0].size
        raise ValueError(
            f"starts has shape {leaves[0].shape}, but a batch needs one row per start, (count, n).\n"
            f"For one start of {size} variables use solve(F, starts); "
            f"for {size} starts of one variable pass starts[:, None]."
        )
    if len({leaf.shape[:1] for leaf in leaves}) > 1 or leaves[0].ndim == 0:
        raise ValueError(
            "Every array in starts needs the same leading axis, one row per start, "
            f"but their shapes are {[leaf.shape for leaf in leaves]}."
        )
    return _flatten(leaves, structure, "starts")
