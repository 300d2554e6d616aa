"""A user's function, traced: what it computes (static) apart from the arrays that it reads (data)."""

import copy
import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .custom_derivatives import derivative_key
from .fingerprint import CUSTOM_RULES, fingerprint
from .scalars import lift_scalars
from .simplification import eliminate_common_subexpressions, eliminate_dead_code, unstack_first_output
from .trace import Trace, record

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
    """`program(data, *inputs)` gives the outputs. Programs that compute the same thing are equal.

    The last `packs` arrays of the data hold the jaxpr's scalars. The entries of the first output that
    `negated` marks change sign.
    """

    def __init__(
        self,
        jaxpr: Any,
        data: Sequence[Any],
        inputs: Sequence[jax.ShapeDtypeStruct],
        packs: int = 0,
        negated: tuple[bool, ...] = (),
    ) -> None:
        self._jaxpr, self._inputs, self._packs = jaxpr, inputs, packs
        self._data = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in map(jax.typeof, data)]
        self._negated = np.array(negated, bool)
        self.output_shapes = [variable.aval.shape for variable in jaxpr.outvars]
        self.fingerprint = fingerprint(jaxpr)
        self._key: tuple[Any, ...] = (*self.fingerprint[:2], packs, negated)
        if self.fingerprint.rules:
            self._key += (_key_of_rules(_SameRules(self), 1),)
        self._hash = hash(self._key)

    def _unpacked(self, data: Sequence[Any]) -> list[Any]:
        # Without stop_gradient, a scalar's zero tangent times an infinite slope would be NaN.
        first = len(data) - self._packs
        packs = [lax.stop_gradient(jnp.asarray(pack)) for pack in data[first:]]
        return [*data[:first], *(scalar for pack in packs for scalar in jnp.unstack(pack))]

    def _signed(self, values: Array, first: int = 0) -> Array:
        negated = self._negated[first : first + values.size]
        return values * np.where(negated, -1, 1).astype(values.dtype) if negated.any() else values

    @functools.cached_property
    def _short(self) -> Any:
        return eliminate_common_subexpressions(self._jaxpr)

    def __call__(self, data: Sequence[Any], *inputs: Array) -> list[Array]:
        first, *others = jax.core.eval_jaxpr(self._short, [], *self._unpacked(data), *inputs)
        return [self._signed(jnp.asarray(first)), *others]

    @functools.cached_property
    def _split(self) -> Any:
        return eliminate_common_subexpressions(unstack_first_output(self._jaxpr))

    def in_blocks(self, data: Sequence[Any], x: Array) -> tuple[list[Array], Array, Array]:
        """For a program of three outputs: the first as vectors to concatenate, and the other two."""
        *blocks, second, third = jax.core.eval_jaxpr(self._split, [], *self._unpacked(data), x)
        blocks = [jnp.asarray(block, x.dtype).reshape(-1) for block in blocks]
        firsts = itertools.accumulate(map(len, blocks), initial=0)
        return list(map(self._signed, blocks, firsts)), jnp.asarray(second), jnp.asarray(third)

    def as_trace(self, data: Sequence[Any]) -> Trace:
        """With these concrete data. Its first output is not negated."""
        first = len(data) - self._packs
        scalars = (scalar for pack in data[first:] for scalar in np.asarray(pack))
        return Trace(self._short, [*data[:first], *scalars])

    @property
    def dtype(self) -> np.dtype:
        """That of x."""
        return self._inputs[0].dtype

    @property
    def negated(self) -> tuple[bool, ...]:
        return tuple(map(bool, self._negated))

    def constraints_alone(self, data: Sequence[Any]) -> tuple["Program", list[Any]]:
        """A program, and its data, whose first and third outputs are empty."""
        only = lambda data, x: (x[:0], self(data, x)[1], x[:0])
        return build(record(only, data, *self._inputs, objects=[]))

    def for_derivatives(self) -> "Program":
        """The same program, equal to another only if their second derivatives are equal too."""
        if not self.fingerprint.rules:
            return self
        deeper = copy.copy(self)
        deeper._key += (_key_of_rules(_SameRules(self), 2),)
        deeper._hash = hash(deeper._key)
        return deeper

    @property
    def key(self) -> tuple[Any, ...]:
        return self._key

    @property
    def has_traceable_rules(self) -> bool:
        """False if tracing a custom derivative rule failed, which leaves a unique object in the key."""
        return type(self._key[-1]) is not object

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

    @property
    def has_forward_mode(self) -> bool:
        return "custom_vjp_call" not in self.fingerprint.primitives


class _SameRules:
    """Equal for programs whose derivative rules are the very same objects, as in one jitted function."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._key = program._key, program.fingerprint.rules

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameRules) and self._key == other._key


@functools.lru_cache(maxsize=8)
def _key_of_rules(same: _SameRules, order: int) -> Hashable:
    program, count = same.program, len(same.program._data)
    function = lambda *values: program(values[:count], *values[count:])
    shapes = [*program._data, *program._inputs]
    inputs = [i >= count for i in range(len(shapes))]
    # The solver differentiates with respect to x alone; the derivative of a solve, to the data too.
    choices = [inputs] if order == 1 else [[True] * len(shapes), inputs]
    keys = (derivative_key(function, shapes, moving, order) for moving in choices)
    return next(filter(None, keys), object())


def build(trace: Trace, negated: tuple[bool, ...] = ()) -> tuple[Program, list[Any]]:
    """The program of a trace, and its data."""
    jaxpr, arrays, packs = lift_scalars(eliminate_dead_code(trace))
    inputs = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in trace.inputs]
    return Program(jaxpr, arrays + packs, inputs, len(packs), negated), arrays + packs
