"""What `speed` compares with: the untuned design, and scalar solvers on weighted sums."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
import optimistix

import jaxvcg

GRADIENT_NORM = 1e-6
MOST_STEPS = 1000


def untuned(objective: Callable[..., Any]) -> Callable[..., Any]:
    """The paper's method with `jacfwd`, qpax in the loop, and one plain `vmap`."""
    options = jaxvcg.Options.paper(jacobian="forward", qp="qpax")
    return jax.jit(jax.vmap(lambda x, _: jaxvcg.solve(objective, x, options=options).x))


def lbfgs(objective: Callable[..., Any]) -> Callable[..., Any]:
    def minimise(x: jax.Array, weights: jax.Array) -> jax.Array:
        loss = lambda x: weights @ objective(x)
        optimiser, value_and_grad = optax.lbfgs(), optax.value_and_grad_from_state(loss)

        def step(carried: Any) -> Any:
            x, state = carried
            value, grad = value_and_grad(x, state=state)
            updates, state = optimiser.update(grad, state, x, value=value, grad=grad, value_fn=loss)
            return optax.apply_updates(x, updates), state

        def unfinished(carried: Any) -> jax.Array:
            count, grad = optax.tree.get(carried[1], "count"), optax.tree.get(carried[1], "grad")
            return (count == 0) | ((count < MOST_STEPS) & (jnp.linalg.norm(grad) > GRADIENT_NORM))

        return jax.lax.while_loop(unfinished, step, (x, optimiser.init(x)))[0]

    return jax.jit(jax.vmap(minimise))


def _optimistix(solver: Any, objective: Callable[..., Any]) -> Callable[..., Any]:
    def minimise(x: jax.Array, weights: jax.Array) -> jax.Array:
        loss = lambda x, _: weights @ objective(x)
        return optimistix.minimise(loss, solver, x, max_steps=MOST_STEPS, throw=False).value

    return jax.jit(jax.vmap(minimise))


def bfgs(objective: Callable[..., Any]) -> Callable[..., Any]:
    return _optimistix(optimistix.BFGS(rtol=1e-8, atol=1e-8), objective)


def nonlinear_cg(objective: Callable[..., Any]) -> Callable[..., Any]:
    return _optimistix(optimistix.NonlinearCG(rtol=1e-8, atol=1e-8), objective)
