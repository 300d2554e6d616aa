"""Everything that a Python function can read, frozen, to tell when tracing it again would be wasted.

Tracing takes about as long as solving a thousand small problems. It is skipped only when the function's
code, and every value reachable from its closure, defaults and globals, are as they were. Anything that
this module cannot see into (an instance, a module of the user's, a large NumPy array) rules the skip out.
"""

import dis
import functools
import types
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

_STATELESS_PACKAGES = ("jax", "numpy", "math")
_PURE_BUILTINS = frozenset(
    [
        "abs",
        "all",
        "any",
        "dict",
        "enumerate",
        "float",
        "int",
        "len",
        "list",
        "map",
        "max",
        "min",
        "pow",
        "range",
        "reversed",
        "sum",
        "tuple",
        "zip",
    ]
)  # noqa: SIM905
_MOST_VALUES = 1000
_MOST_ARRAY_BYTES = 2**16
_JITTED = type(jax.jit(abs))


class _Opaque(Exception):
    pass


class _Identity:
    """Equal only for the same object, which it keeps alive."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.value is other.value


def _is_stateless(module: str | None) -> bool:
    return module is not None and module.partition(".")[0] in _STATELESS_PACKAGES


@functools.lru_cache(maxsize=256)
def _globals_read(code: types.CodeType) -> tuple[str, ...] | None:
    """None if the code imports anything, since an import reaches state that no name shows."""
    names = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            return None
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            names.append(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner = _globals_read(constant)
            if inner is None:
                return None
            names += inner
    return tuple(dict.fromkeys(names))


class _Freezer:
    def __init__(self) -> None:
        self._budget = _MOST_VALUES
        self._functions: list[Any] = []

    def freeze(self, value: Any) -> Any:
        self._budget -= 1
        kind = type(value)
        if self._budget < 0 or isinstance(value, jax.core.Tracer):
            raise _Opaque
        if value is None or kind in (bool, int, float, str):
            return kind, repr(value)
        if kind in (tuple, list):
            return kind, *map(self.freeze, value)
        if kind is dict:
            return kind, *map(self.freeze, value.items())
        if kind is types.FunctionType:
            return self._function(value)
        if kind is functools.partial:
            return kind, self.freeze((value.func, value.args, value.keywords))
        if kind is _JITTED and hasattr(value, "__wrapped__"):
            return _Identity(value), self.freeze(value.__wrapped__)
        if (kind is np.ndarray or isinstance(value, np.number)) and value.dtype.kind in "biuf":
            if value.nbytes > _MOST_ARRAY_BYTES:
                raise _Opaque
            return kind, value.dtype, value.shape, value.tobytes()
        if isinstance(value, jax.Array) or (kind is types.ModuleType and _is_stateless(value.__name__)):
            return _Identity(value)
        raise _Opaque

    def _function(self, function: Any) -> Hashable:
        if function in self._functions:
            return "seen", self._functions.index(function)
        self._functions.append(function)
        code, scope = function.__code__, function.__globals__
        names = () if _is_stateless(scope.get("__name__")) else _globals_read(code)
        if names is None or any(name not in scope and name not in _PURE_BUILTINS for name in names):
            raise _Opaque
        attributes = {key: value for key, value in vars(function).items() if key != "__wrapped__"}
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        read = {name: scope[name] for name in names if name in scope}
        return _Identity(code), self.freeze(
            (cells, read, function.__defaults__, function.__kwdefaults__, attributes)
        )


def snapshot(value: Any) -> Hashable | None:
    """Equal snapshots mean functions that compute the same thing. None if that cannot be shown."""
    try:
        return _Freezer().freeze(value)
    except (_Opaque, ValueError, RecursionError):  # ValueError: a closure's cell is still empty
        return None
