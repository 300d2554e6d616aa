"""A user's function, traced: what it computes (static) apart from the arrays that it reads (data)."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .fingerprint import CUSTOM_RULES, fingerprint
from .pieces import split_first_output

# Arithmetic, slicing and loops: no library call, sort, scatter or callback.
PLAIN_PRIMITIVES = frozenset(
    """abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh broadcast_in_dim cbrt ceil
    clamp concatenate cond convert_element_type copy cos cosh custom_jvp_call div dot_general dynamic_slice
    dynamic_update_slice eq erf erfc exp exp2 expm1 floor ge gt integer_pow iota is_finite jit le log log1p
    logistic lt max min mul ne neg not or pad pow reduce_and reduce_max reduce_min reduce_or reduce_prod
    reduce_sum rem reshape rev round rsqrt scan select_n sign sin sinh slice split sqrt square squeeze stack
    stop_gradient sub tan tanh tile transpose unstack while""".split()  # noqa: SIM905
)

# With these primitives, only trying shows whether reverse mode works.
_MAYBE_ONE_MODE = CUSTOM_RULES | {"while"}


class Program:
    """`program(data, *inputs)` gives the outputs. Programs that compute the same thing are equal."""

    def __init__(self, jaxpr: Any, data: Sequence[Any], inputs: Sequence[jax.ShapeDtypeStruct]) -> None:
        self._jaxpr = jaxpr
        self._data = [jax.ShapeDtypeStruct(jnp.shape(d), jax.typeof(d).dtype) for d in data]
        self._inputs = inputs
        self.output_shapes = [variable.aval.shape for variable in jaxpr.outvars]
        self.fingerprint = fingerprint(jaxpr)
        self._key: tuple[Any, ...] = self.fingerprint[:2]
        if self.fingerprint.primitives & CUSTOM_RULES:
            derivative = self._derivative(jax.jacrev) or self._derivative(jax.jacfwd)
            self._key += (object(),) if derivative is None else fingerprint(derivative)[:2]
        self._hash = hash(self._key)

    def __call__(self, data: Sequence[Any], *inputs: Array) -> list[Array]:
        return jax.core.eval_jaxpr(self._jaxpr, [], *data, *inputs)

    def in_pieces(self, data: Sequence[Any], x: Array) -> tuple[list[Array], Array]:
        """For a program of two outputs: the first as vectors to concatenate, and the second."""
        jaxpr, constants = split_first_output(self._jaxpr)
        *pieces, second = jax.core.eval_jaxpr(jaxpr, [], *constants, *data, x)
        return [jnp.asarray(piece, x.dtype).reshape(-1) for piece in pieces], jnp.asarray(second)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Program) and self._key == other._key)

    def _derivative(self, jacobian: Callable[..., Any]) -> Any:
        """The jaxpr of a derivative in this mode, or None if F does not support the mode."""

        def total(data: Sequence[Array], *inputs: Array) -> Array:
            return jnp.stack([jnp.sum(output) for output in self(data, *inputs)])

        try:
            return jax.make_jaxpr(jacobian(total, argnums=1))(self._data, *self._inputs)
        except (TypeError, ValueError, NotImplementedError):
            return None

    @functools.cached_property
    def has_reverse_mode(self) -> bool:
        return not self.fingerprint.primitives & _MAYBE_ONE_MODE or self._derivative(jax.jacrev) is not None

    @functools.cached_property
    def has_second_derivative(self) -> bool:
        if self.fingerprint.primitives <= PLAIN_PRIMITIVES - _MAYBE_ONE_MODE:
            return True
        inner = jax.jacrev if self.has_reverse_mode else jax.jacfwd
        return self._derivative(lambda f, argnums: jax.jacfwd(inner(f, argnums), argnums)) is not None

    @property
    def has_forward_mode(self) -> bool:
        return "custom_vjp_call" not in self.fingerprint.primitives


def trace(
    function: Callable[..., Any], arguments: Sequence[Any], *inputs: jax.ShapeDtypeStruct
) -> tuple[Program, list[Any]]:
    """Trace `function(arguments, *inputs)`, and find the arrays that it closes over.

    The program's data are those arrays, then `arguments`.
    """
    # A fresh lambda, because JAX would reuse its last trace of `function` and miss a changed global.
    closed = jax.make_jaxpr(lambda *values: function(*values))(list(arguments), *inputs)
    return Program(_open(closed), [*closed.consts, *arguments], inputs), list(closed.consts)


def _open(closed: Any) -> Any:
    """The jaxpr alone, taking its constants as leading arguments."""
    jaxpr = closed.jaxpr
    return jaxpr.replace(constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars])
