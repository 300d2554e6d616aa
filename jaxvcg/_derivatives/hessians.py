"""Products with the Hessian of a function that has reverse mode only, such as one with a `custom_vjp`."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun
from jax.flatten_util import ravel_pytree

_REFUSALS = (TypeError, ValueError, NotImplementedError)


def _evaluate(closed: Any, v: Any) -> Any:
    leaves, structure = jax.tree.flatten(v)
    return jax.tree.unflatten(structure, jaxpr_as_fun(closed)(*leaves))


def hessian_product(function: Callable[[Any], Array], point: Any) -> Callable[[Any], Any]:
    """v ↦ ∇²function(point)·v, by whichever mode goes through the function's backward pass.

    Reverse mode comes first, because it honours a `custom_vjp` that the forward rule itself calls. A backward
    pass that holds a `while_loop`, as diffrax's does, needs forward mode.
    """
    gradient = jax.grad(function)
    by_reverse = lambda v: jax.vjp(gradient, point)[1](v)[0]
    by_forward = lambda v: jax.jvp(gradient, (point,), (v,))[1]
    for product in by_reverse, by_forward:
        try:
            closed = jax.make_jaxpr(product)(point)
        except _REFUSALS as error:
            refusal = error
        else:
            return functools.partial(_evaluate, closed)
    raise ValueError(
        "The derivative of a solve needs F's second derivative, but JAX cannot differentiate the backward "
        "pass of a custom_vjp in F or a constraint. Write that pass in JAX, or give what it calls a rule of "
        "its own."
    ) from refusal


def transposable(product: Callable[[Any], Any], v: Any) -> Any:
    """`product(v)` for a symmetric H, in a form that `jax.grad` need not transpose step by step.

    H·v is the second half of the solution of the symmetric system [[−H, I], [I, 0]]·y = (0, v).
    """
    flat, unravel = ravel_pytree(v)  # one array, since JAX transposes a solve only if all of it is a tangent
    times = lambda vector: ravel_pytree(product(unravel(vector)))[0]
    matvec = lambda y: jnp.stack([y[1] - times(y[0]), y[0]])
    solve = lambda _, b: jnp.stack([b[1], b[0] + times(b[1])])
    sides = jnp.stack([jnp.zeros_like(flat), flat])
    return unravel(lax.custom_linear_solve(matvec, sides, solve, symmetric=True)[1])
