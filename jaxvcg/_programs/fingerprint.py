"""A key that is equal for two jaxprs only if they compute the same thing."""

import hashlib
import weakref
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

# Derivative rules are Python callables, new with each trace. `Program` keys on what they expand to.
CUSTOM_RULES = frozenset({"custom_jvp_call", "custom_vjp_call"})


class Fingerprint(NamedTuple):
    digest: bytes
    opaque: tuple[Hashable, ...]  # parameters that can only be compared, such as a callback
    primitives: frozenset[str]


# Holds the jaxprs of jitted functions, which JAX reuses from call to call.
_known: "weakref.WeakKeyDictionary[Any, Fingerprint]" = weakref.WeakKeyDictionary()


class _Walk:
    def __init__(self) -> None:
        self.tokens: list[Any] = []
        self.opaque: list[Hashable] = []
        self.primitives: set[str] = set()

    def array(self, value: Any) -> None:
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        content = array.tobytes()
        self.tokens.append(
            (array.dtype.name, array.shape, hashlib.sha256(content).digest() if array.ndim else content)
        )

    def parameter(self, value: Any) -> None:
        if value is None or type(value) in (bool, int, float, str):
            self.tokens.append(value)
        elif isinstance(value, ClosedJaxpr | Jaxpr):
            inner = _known.get(value) or _known.setdefault(value, fingerprint(value))
            self.tokens.append(inner.digest)
            self.opaque += inner.opaque
            self.primitives |= inner.primitives
        elif isinstance(value, tuple | list):
            self.tokens.append(("sequence", len(value)))
            for item in value:
                self.parameter(item)
        elif isinstance(value, np.ndarray | jax.Array):
            self.array(value)
        else:
            self.tokens.append("opaque")
            self.opaque.append(value if _is_hashable(value) else object())

    def jaxpr(self, jaxpr: Any) -> None:
        numbers: dict[Any, int] = {}

        def define(variables: Any) -> None:
            for variable in variables:
                numbers[variable] = len(self.tokens)
                aval = variable.aval
                self.tokens.append((getattr(aval, "shape", None), getattr(aval, "dtype", None)))

        def use(atoms: Any) -> None:
            for atom in atoms:
                if isinstance(atom, Literal):
                    self.tokens.append(getattr(atom.aval, "dtype", None))
                    self.array(atom.val)
                else:
                    self.tokens.append(numbers[atom])

        define([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            name = equation.primitive.name
            self.primitives.add(name)
            self.tokens.append(name)
            use(equation.invars)
            for key, value in equation.params.items():
                if key != "name" and (name not in CUSTOM_RULES or key == "call_jaxpr"):
                    self.tokens.append(key)
                    self.parameter(value)
            define(equation.outvars)
        self.tokens.append("return")
        use(jaxpr.outvars)


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def fingerprint(jaxpr: Any) -> Fingerprint:
    """Of a jaxpr, and of its constants if it is closed. Names and source lines play no part."""
    walk = _Walk()
    for constant in getattr(jaxpr, "consts", ()):
        walk.array(constant)
    walk.jaxpr(jaxpr.jaxpr if hasattr(jaxpr, "consts") else jaxpr)
    digest = hashlib.sha256(repr(walk.tokens).encode()).digest()
    return Fingerprint(digest, tuple(walk.opaque), frozenset(walk.primitives))
