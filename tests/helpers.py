"""Problems that many tests share, so that they share kernels too."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxvcg

ROOT = Path(__file__).parents[1]
STARTS = np.random.default_rng(0).normal(1, 3, (24, 3))


def spheres(x, scale=(1.0, 1.0), shift=0.0):
    """The Pareto set is t·(1, …, 1) for t in [0, 2]."""
    return jnp.asarray(scale) * jnp.stack([jnp.sum(x**2), jnp.sum((x - 2) ** 2)]) + shift


def off_segment(x, low=0.0, high=2.0):
    """The largest distance of the rows of x from the segment t·(1, …, 1)."""
    x = np.atleast_2d(np.asarray(x, float))
    return np.linalg.norm(x - np.clip(x.mean(axis=1, keepdims=True), low, high), axis=1).max()


def quadratics(x, matrices, centres):
    return jnp.stack([(x - c) @ a @ (x - c) / 2 for a, c in zip(matrices, centres)])


def random_quadratics(m, n, condition, seed=0):
    rng = np.random.default_rng(seed)
    bases = [np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(m)]
    return tuple(q * np.geomspace(1, condition, n) @ q.T for q in bases), tuple(rng.normal(size=(m, n)))


def jacobians(objective, x, *args):
    return np.asarray(jax.vmap(jax.jacrev(lambda x: jnp.asarray(objective(x, *args))))(jnp.asarray(x)))


def stepped(objective, x, *args, jacobian="auto", **keywords):
    """A solve that compiles only F, once any other of the same shapes has run."""
    options = jaxvcg.Options(driver="stepped", jacobian=jacobian)
    return jaxvcg.solve(objective, x, args=args, options=options, **keywords)


def python(*arguments, background=False, **environment):
    """Runs Python in a process of its own, from the project's root."""
    settings = dict(cwd=ROOT, env=os.environ | {"PYTHONPATH": str(ROOT)} | environment, text=True)
    command = [sys.executable, *map(str, arguments)]
    if background:
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **settings)
    return subprocess.run(command, capture_output=True, timeout=600, **settings)
