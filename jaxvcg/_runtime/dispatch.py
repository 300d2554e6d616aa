"""Choose where a batch runs, and give it its derivative."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import primal_dtype_to_tangent_dtype
from jax.sharding import NamedSharding

from .._core.warn import warn_caller
from .._derivatives import implicit
from .._methods.task import Outcome
from .._model.spec import Shared, Spec, Start, with_own
from .._model.transforms import is_staged, is_traced, off_mesh, own_settings, spans_processes
from .cache import cached
from .cpu_batch import solve_on_cpu
from .failures import Failures, explaining_equinox_errors
from .outcomes import Results
from .policy import is_stepped
from .staged import solve_on_devices, solve_sharded, solve_staged
from .stepped import solve_stepped
from .workers import platform, without_debugging


@own_settings()
def solve_in_jax(spec: Spec, shared: Shared, starts: Start, progress: bool | None, alone: bool) -> Outcome:
    """Outcomes with a leading axis. They are NumPy arrays if the batch ran on the host."""
    count = len(starts.x)
    if count == 0:
        return Results(spec, starts.x).outcomes()
    if is_staged((shared, starts)):
        return solve_staged(spec, shared, starts)
    if spans_processes(starts.x):
        sharding = starts.x.sharding
        if not isinstance(sharding, NamedSharding) or not any(sharding.spec[:1]) or any(sharding.spec[1:]):
            raise ValueError(
                f"starts span several processes with the sharding {sharding}. "
                "Shard their first axis only, with NamedSharding(mesh, PartitionSpec(axis))."
            )
        return solve_sharded(spec, shared, starts, sharding.mesh, sharding.spec[0])  # type: ignore[arg-type]
    with off_mesh(), explaining_equinox_errors():
        return _solve_from_host(spec, shared, starts, progress, alone)


def _solve_from_host(
    spec: Spec, shared: Shared, starts: Start, progress: bool | None, alone: bool
) -> Outcome:
    stepped = is_stepped(spec, shared, starts)
    if not stepped and platform() != "cpu":
        return solve_on_devices(spec, shared, starts)
    box, limits, starts = jax.tree.map(np.asarray, (shared.box, shared.limits, starts))
    shared = shared._replace(box=box, limits=limits)
    if not stepped:
        return solve_on_cpu(spec, shared, starts, progress, alone)
    failures = Failures()
    with without_debugging():
        outcomes = solve_stepped(spec, shared, starts, progress, alone, failures)
    if summary := failures.summary():
        warn_caller(summary, RuntimeWarning)
    return outcomes


def differentiable(
    run: Callable[[Shared, Start], Outcome], spec: Spec, shared: Shared, starts: Start, bound_gap: float = 0
) -> Outcome:
    """`run(shared, starts)`, with the derivative that its KKT conditions give."""
    if not is_traced((shared, starts)):
        return run(shared, starts)

    @jax.custom_jvp
    def solve(shared: Shared, starts: Start) -> Outcome:
        outcomes = run(shared, starts)
        return outcomes if is_traced(outcomes) else jax.device_put(outcomes)

    def of_one(shared: Shared, start: Start, outcome: Outcome, shared_dot: Shared, start_dot: Start) -> Any:
        shared = shared._replace(data=with_own(shared.data, start.data))
        shared_dot = shared_dot._replace(data=with_own(shared_dot.data, start_dot.data))
        return implicit.tangents(spec, bound_gap, shared, start, outcome, shared_dot, start_dot.preference)

    @solve.defjvp
    @own_settings()
    def solve_jvp(primals: tuple[Shared, Start], dots: tuple[Shared, Start]) -> tuple[Outcome, Outcome]:
        (shared, starts), (shared_dot, starts_dot) = primals, dots
        if spec.m > 1 and starts.preference is None:
            raise ValueError(
                f"With {spec.m} objectives the point reached depends on the solver's path, so it has no "
                "derivative. Pass preference=Chebyshev(weights, reference) to pin one point, or put "
                "jax.lax.stop_gradient around the solve's inputs."
            )
        outcomes = solve(shared, starts)
        tangents = cached(("tangents", spec), lambda: jax.jit(jax.vmap(of_one, (None, 0, 0, None, 0))))
        moving = tangents(shared, starts, outcomes, shared_dot, starts_dot)
        still = jax.tree.map(
            lambda leaf: np.zeros(leaf.shape, primal_dtype_to_tangent_dtype(leaf.dtype)), outcomes
        )
        return outcomes, still._replace(**moving)

    return solve(shared, starts)
