"""Outcomes in few arrays, since the host pays for each one that it fetches."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._engine.state import Outcome
from .._programs.task import Spec


class Packed(NamedTuple):
    x: Any
    reals: Any
    counts: Any


def packed(outcome: Outcome) -> Packed:
    x, *reals, status, n_iter, n_eval = outcome
    return Packed(x, jnp.hstack(reals), jnp.stack([status, n_iter, n_eval]))


class Results:
    """Room on the host for the outcomes of the starts `x`."""

    def __init__(self, spec: Spec, x: Any) -> None:
        self._m, reals = spec.m, 3 * spec.m + spec.n_constraints + 2
        shapes = x.shape, (len(x), reals), (len(x), 3)
        self.arrays = Packed(*map(np.empty, shapes, (x.dtype, x.dtype, np.int32)))

    def store(self, chunk: slice, packed: Packed) -> None:
        for whole, part in zip(self.arrays, packed):
            whole[chunk] = np.asarray(part)[: chunk.stop - chunk.start]

    def outcomes(self) -> Outcome:
        (x, reals, counts), m = self.arrays, self._m
        per_objective = (reals[:, i * m : (i + 1) * m] for i in range(3))
        fields = x, *per_objective, reals[:, 3 * m : -2], *reals[:, -2:].T, *counts.T
        return Outcome(*map(np.ascontiguousarray, fields))
