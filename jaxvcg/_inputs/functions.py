"""The user's functions, traced, with errors that say what to change."""

import contextlib
import itertools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._drivers.cache import Cache, signature
from .._engine.rules import RULES, ConjugacyTerms
from .._programs.program import Program, trace
from .._programs.tracers import is_traced
from .constraints import Constraint
from .snapshot import snapshot
from .variables import Layout

_ALIASES = {"prp": "prp+", "hs": "hs+", "ls": "ls+"}
_NEEDS_A_VALUE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def _vector(values: Any, name: str, dtype: np.dtype) -> Any:
    """What a function returned, as one flat vector."""
    if values is None or isinstance(values, dict | str):
        raise TypeError(
            f"{name} returned {type(values).__name__}. Return a vector, a list, a tuple or a scalar."
        )
    if isinstance(values, list | tuple):
        parts = [_vector(value, name, dtype) for value in values]
        return jnp.concatenate(parts) if parts else np.zeros(0, dtype)
    if getattr(values, "dtype", None) == np.bool_:
        raise TypeError(f"{name} returned True or False, which has no slope. For x[0] >= 3 return x[0] - 3.")
    if jnp.iscomplexobj(values):
        raise TypeError(f"{name} returned complex values. Return real ones, with jnp.real or jnp.abs.")
    return jnp.asarray(values, dtype).reshape(-1)


def _objectives(values: Any, dtype: np.dtype) -> Array:
    vector = _vector(values, "F", dtype)
    shapes = [jnp.shape(value) for value in jax.tree.leaves(values)]
    is_list = isinstance(values, list | tuple)
    if vector.size == 0 or (
        vector.size != len(shapes) if is_list and len(shapes) > 1 else vector.size not in (1, *shapes[0])
    ):
        raise ValueError(
            f"F returned the shape {shapes if is_list else shapes[0]}, "
            "but must return one number per objective, "
            "shape (m,). Reduce each objective to a scalar, with jnp.sum say. F takes one x, not a batch."
        )
    return vector


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) or (
        isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "biufc"
    )


def _explain(error: Exception) -> TypeError:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        cause = "branches on x with `if`, `while`, `and`, `min` or `max`. Use jax.numpy.where or jnp.maximum"
    elif isinstance(error, jax.errors.TracerArrayConversionError):
        cause = (
            "hands x to NumPy, or indexes a NumPy array with it. Use jax.numpy (jnp) in place of numpy (np)"
        )
    else:
        cause = "turns x into a Python number, with float(), int() or the math module. Use jax.numpy (jnp)"
    return TypeError(f"JAX cannot trace F or a constraint: it {cause}. The error above shows the line.")


class _Traced(NamedTuple):
    program: Program
    closed_over: list[Any]  # the program's data are these, then the leaves of `args` that `is_data` marks
    is_data: list[bool]
    sizes: list[int]  # how many values each constraint returns


_traces = Cache()


def _trace(functions: list[Any], args: Any, layout: Layout, python_types: tuple[type, ...]) -> _Traced:
    leaves, structure = jax.tree.flatten(args)
    is_data = [_is_array(leaf) or type(leaf) in python_types for leaf in leaves]
    objective, *constraints = functions
    sizes: list[int] = []

    def problem(data: list[Array], flat: Array) -> tuple[Array, Array]:
        supply = iter(data)
        own, *others = jax.tree.unflatten(
            structure, [next(supply) if moves else leaf for leaf, moves in zip(leaves, is_data)]
        )
        x = layout.unflatten(flat)
        values = [_vector(c(flat, x, *a), "A constraint", layout.dtype) for c, a in zip(constraints, others)]
        sizes[:] = map(len, values)
        c = _vector(values, "A constraint", layout.dtype)
        return _objectives(objective(x, *own), layout.dtype), c

    arguments = list(itertools.compress(leaves, is_data))
    program, closed_over = trace(problem, arguments, jax.ShapeDtypeStruct((layout.n,), layout.dtype))
    return _Traced(program, closed_over, is_data, sizes)


def _trace_with_most_data(functions: list[Any], args: Any, layout: Layout) -> _Traced:
    """Python numbers in `args` are data, so new values compile nothing, unless F needs their values."""
    present = {type(leaf) for leaf in jax.tree.leaves(args)}
    for python_types, fixed_next in ((float, int, bool), {int, bool}), ((float,), {float}):
        if present & fixed_next:
            with contextlib.suppress(TypeError, IndexError):
                return _trace(functions, args, layout, python_types)
    try:
        return _trace(functions, args, layout, ())
    except _NEEDS_A_VALUE as error:
        raise _explain(error) from error


def trace_problem(
    objective: Callable[..., Any], args: tuple[Any, ...], constraints: list[Constraint], layout: Layout
) -> tuple[Program, list[Any], list[int]]:
    """The program x ↦ (f, c), its data, and the number of values that each constraint returns."""
    if not callable(objective):
        raise TypeError(f"F must be a function of x, got {type(objective).__name__}.")
    functions = [objective, *(constraint.function for constraint in constraints)]
    all_args = [args, *(constraint.args for constraint in constraints)]
    leaves = jax.tree.leaves(all_args)

    def key() -> Hashable | None:
        frozen = snapshot(functions)
        is_plain = all(_is_array(leaf) or type(leaf) in (float, int, bool) for leaf in leaves)
        return (frozen, signature(all_args), layout) if frozen is not None and is_plain else None

    traced = _traces.get(key())
    if traced is None:
        traced = _trace_with_most_data(functions, all_args, layout)
        if all(traced.is_data) and not is_traced(traced.closed_over) and (after := key()) is not None:
            _traces.put(
                after, traced._replace(closed_over=[_detached(value) for value in traced.closed_over])
            )
    return traced.program, [*traced.closed_over, *itertools.compress(leaves, traced.is_data)], traced.sizes


def _detached(value: Any) -> Any:
    """A copy, if the user could still change the original in place."""
    return value if isinstance(value, jax.Array) else np.array(value)


def parse_method(method: Any, dtype: np.dtype) -> tuple[str | Program, list[Any]]:
    """A built-in rule's name, or the user's own rule traced, and its data."""
    if callable(method):

        def rule(_: Any, terms: Array) -> Array:
            beta = _vector(method(ConjugacyTerms(*terms)), "method", dtype)
            if beta.size != 1:
                raise ValueError(f"method returned {beta.size} values, but β is one number.")
            return beta[0]

        return trace(rule, [], jax.ShapeDtypeStruct((len(ConjugacyTerms._fields),), dtype))
    name = _ALIASES.get(method.lower(), method.lower()) if isinstance(method, str) else None
    if name not in RULES:
        raise ValueError(
            f"method={method!r} is not known. Choose from {', '.join(RULES)}, "
            "or pass a function of ConjugacyTerms."
        )
    return name, []
