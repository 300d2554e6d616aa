"""What each pass that rewrites F's jaxpr saves: a task that needs it, timed with it and without it.

    python -m benchmarks.rewriting [NAME ...]

Each time is the lesser from two fresh processes, and includes compiling.
"""

import contextlib
import subprocess
import sys
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxvcg
from benchmarks.common import print_machine, seconds, table
from benchmarks.engineering import written_out
from benchmarks.models import suspension


def _term_by_term() -> None:
    problem = written_out(0, 12)
    jaxvcg.pareto_front(problem.objective, bounds=problem.bounds)


def _separate_losses() -> None:
    """Only the first objective needs the loop, which simulates a chain of pendulums."""

    def F(x: jax.Array) -> Any:
        step = lambda y, _: (y + 0.01 * (jnp.sin(jnp.roll(y, 1) - y) + jnp.tanh(x.repeat(16) - y)), None)
        angles = jax.lax.scan(step, jnp.linspace(0, 1, 128), length=300)[0]
        return jnp.mean((angles - 0.5) ** 2), x @ x, jnp.sum((x - 1) ** 4)

    jaxvcg.solve_batch(F, np.random.default_rng(1).normal(size=(1000, 8)))


def _shared_model() -> None:
    """F and a constraint each call a linear solve that runs in NumPy."""
    matrix, shape = np.random.default_rng(0).normal(size=(1000, 1000)), jax.ShapeDtypeStruct((3,), float)
    matrix = matrix @ matrix.T / 1000 + np.eye(1000)
    solve = lambda load: np.linalg.solve(matrix, np.pad(load, (0, 997)))[:3]
    response = jax.custom_vjp(lambda x: jax.pure_callback(solve, shape, x, vmap_method="sequential"))
    response.defvjp(lambda x: (response(x), None), lambda _, g: (response(g),))
    limit = {"type": "ineq", "fun": lambda x: 0.4 - response(x)[0]}
    F = lambda x: (jnp.sum((response(x) - 1) ** 2), x @ x)
    jaxvcg.solve_batch(F, np.random.default_rng(1).normal(size=(40, 3)), constraints=limit)


def _unused_result() -> None:
    model = suspension()
    results = lambda x: (x[0] / 1e4, 1e4 / x[0] + x[1] / 1e3, model.objective(x))
    starts = np.random.default_rng(1).uniform(model.bounds.lb, model.bounds.ub, (2000, 3))
    jaxvcg.solve_batch(lambda x: results(x)[:2], starts, bounds=model.bounds)


def _edited_number() -> None:
    for shift in 1.0, 2.0, 3.0:
        jaxvcg.solve_batch(lambda x, shift=shift: (x @ x, jnp.sum((x - shift) ** 2)), np.eye(3))


def _number_in_a_loop() -> None:
    def F(x: jax.Array, rate: float) -> Any:
        return x @ x, jnp.sum((jax.lax.fori_loop(0, 5, lambda _, y: y + rate * jnp.sin(y), x) - 1) ** 2)

    for rate in 0.1, 0.15, 0.2:
        jaxvcg.solve_batch(F, np.eye(3), args=(rate,))


class Pass(NamedTuple):
    task: Callable[[], None]
    used_as: str
    stand_in: Callable[..., Any]  # which changes nothing


_PASSES = {
    "common_subexpressions": Pass(
        _term_by_term, "_model.program.eliminate_common_subexpressions", lambda j: j
    ),
    "unstacking": Pass(_separate_losses, "_model.program.unstack_first_output", lambda j: j),
    "value_numbering": Pass(_shared_model, "_inputs.functions.merge_common_work", lambda t, _: (t, 0)),
    "dead_code": Pass(_unused_result, "_model.program.eliminate_dead_code", lambda t: t),
    "scalars": Pass(_edited_number, "_model.program.lift_scalars", lambda t: (t.jaxpr, t.values, [])),
    "equivalence": Pass(_number_in_a_loop, "_inputs.arguments.are_equivalent", lambda *_: False),
}


def _in_this_process(name: str, is_on: bool) -> float:
    task, used_as, stand_in = _PASSES[name]
    with contextlib.nullcontext() if is_on else mock.patch(f"jaxvcg.{used_as}", stand_in):
        return seconds(task)


def _fresh(name: str, flag: str) -> float:
    command = [sys.executable, "-m", "benchmarks.rewriting", name, flag]
    return min(float(subprocess.check_output(command)) for _ in range(2))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    if sys.argv[-1] in ("--with", "--without"):
        print(_in_this_process(sys.argv[1], sys.argv[-1] == "--with"))
        return
    print_machine()
    rows = [[name, _fresh(name, "--with"), _fresh(name, "--without")] for name in sys.argv[1:] or _PASSES]
    print(table(["Pass", "With it, s", "Without it, s"], rows))


if __name__ == "__main__":
    main()
