"""The fixed rules that choose a driver and XLA's fast path, from what the problem's code holds."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._engine.rules import ConjugacyTerms
from .._programs import cost
from .._programs.jacobians import evaluate, values_at
from .._programs.program import Program
from .._programs.task import Lane, Shared, Spec, calls_qpax
from .._programs.tracers import own_settings
from .cache import Cache
from .one_function import is_small
from .workers import platform

# Past this many variables XLA's own choices (threads, pairwise sums) are the faster and the more accurate.
_LONG_VECTOR = 50_000
# Past this many variables, copying the state to the host and back costs more than compiling it with F.
_MOST_STEPPED_VARIABLES = 4096


class Size(NamedTuple):
    is_small: bool
    seconds: float  # estimated


_sizes = Cache()


@own_settings()
def size_of(spec: Spec, shared: Shared, x: Any, derivative: bool = True) -> Size:
    """Of one evaluation at a row of x."""
    key = spec.program, spec.options.jacobian, derivative
    if (size := _sizes.get(key)) is None:
        function = lambda data, x: (evaluate if derivative else values_at)(spec, data, x)
        jaxpr = jax.make_jaxpr(function)(shared.data, jax.ShapeDtypeStruct(x.shape[-1:], x.dtype)).jaxpr
        size = _sizes.put(key, Size(is_small(jaxpr), cost.seconds(jaxpr)))
    return size


def evaluation_is_small(spec: Spec, shared: Shared, x: Any) -> bool:
    return size_of(spec, shared, x).is_small


def step_is_small(spec: Spec, shared: Shared, lane: Lane) -> bool:
    if isinstance(rule := spec.method, Program):
        terms = jnp.zeros(len(ConjugacyTerms._fields), lane.x.dtype)
        if not is_small(jax.make_jaxpr(lambda data: rule(data, terms))(shared.rule_data).jaxpr):
            return False
    return len(lane.x) < _LONG_VECTOR and not calls_qpax(spec, shared, lane)


def solve_is_hasty(spec: Spec, lanes: Lane) -> bool:
    """Whether a single solve is left unoptimised. With constraints it has the longest kernel, and if small
    it is over in less time than the call takes."""
    return 0 < spec.n_constraints * lanes.x.shape[1] <= 1000 and lanes.x.shape[1] <= 32


def front_is_hasty(spec: Spec, n: int) -> bool:
    """Whether a front's steps are left unoptimised. LLVM unrolls loops of such lengths in full, which takes
    longer than a few thousand steps would save, unless many constraints make them heavy."""
    return 48 <= n <= 1000 and spec.n_constraints <= 8


def is_stepped(spec: Spec, shared: Shared, lanes: Lane) -> bool:
    """For a batch that the host can see."""
    if spec.options.driver != "auto":
        return spec.options.driver == "stepped"
    suits = (
        platform() == "cpu"
        and spec.options.batching != "vmap"
        and lanes.x.shape[1] <= _MOST_STEPPED_VARIABLES
    )
    return suits and not evaluation_is_small(spec, shared, lanes.x)
