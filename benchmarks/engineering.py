"""Three-objective design problems whose Pareto sets run along faces and edges of the box, in pieces."""

import itertools
import math

import jax
import jax.numpy as jnp
import moocore
import numpy as np

from jaxvcg.problems import Problem


def response_surface(seed: int, n: int) -> Problem:
    """Indefinite cubic polynomials on the unit box, like those fitted to crash or flow simulations."""
    rng = np.random.default_rng(seed)
    linear, quadratic, cubic = rng.normal(size=(3, n)), rng.normal(size=(3, n, n)), rng.normal(size=(3, n))
    linear -= linear.mean(axis=0)  # so that the objectives conflict
    units = np.array([1e3, 1, 1e-2])

    @jax.jit
    def objective(x: jax.Array) -> jax.Array:
        z = 2 * x - 1
        return units * (linear @ z + 0.4 * quadratic @ z @ z + 0.3 * cubic @ z**3)

    def front(_: int) -> np.ndarray:
        """By brute force, which owes nothing to any solver: random points in the box and on its faces."""
        sampler, evaluate = np.random.default_rng(0), jax.jit(jax.vmap(objective))
        x = np.array(list(itertools.product([0.0, 1.0], repeat=n)))
        for spread in np.repeat([1, 0.3, 0.1, 0.03], 4):
            parents = x[sampler.integers(len(x), size=100_000)]
            moves = spread * sampler.normal(size=parents.shape) * (sampler.random(parents.shape) < 0.5)
            x = np.concatenate([x, np.clip(parents + moves, 0, 1)])
            f = np.asarray(evaluate(jnp.asarray(np.resize(x, (200_000, n)))))[: len(x)]
            best = moocore.is_nondominated(f)
            x, f = x[best], f[best]
            cells = np.floor((f - f.min(axis=0)) / np.ptp(f, axis=0) * 150)
            even = np.unique(cells, axis=0, return_index=True)[1]
            x, f = x[even], f[even]
        return f

    return Problem(f"surface {seed}, n={n}", objective, 3, np.zeros(n), np.ones(n), bounded=True, front=front)


def written_out(seed: int, n: int) -> Problem:
    """Three quadratics as a paper prints them, term by term: some hundreds of scalar operations."""
    terms = [(i,) for i in range(n)] + list(itertools.combinations_with_replacement(range(n), 2))
    coefficients = np.random.default_rng(seed).normal(size=(3, len(terms)))
    coefficients[:, :n] -= coefficients[:, :n].mean(axis=0)  # so that the objectives conflict

    def objective(x: jax.Array) -> jax.Array:
        polynomial = lambda row: sum(math.prod((x[i] for i in term), start=c) for c, term in zip(row, terms))
        return jnp.stack([polynomial(row) for row in coefficients.tolist()])

    return Problem(f"written out {seed}, n={n}", objective, 3, np.zeros(n), np.ones(n), bounded=True)
