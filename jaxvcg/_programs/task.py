"""A problem after parsing: plain arrays, and a hashable description of the kernel that solves it."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._engine.arrays import Box
from .._engine.options import Options
from .._engine.rules import ConjugacyTerms, Rule, named_rule
from .program import Program


@dataclasses.dataclass(frozen=True)
class Spec:
    """What is compiled in. `program` maps a flat x to the objectives and the constraints' values."""

    program: Program
    method: str | Program
    options: Options

    @property
    def m(self) -> int:
        return self.program.output_shapes[0][0]

    @property
    def n_constraints(self) -> int:
        return self.program.output_shapes[1][0]

    def rule(self, data: list[Any]) -> Rule:
        method = self.method
        if isinstance(method, str):
            return named_rule(method, self.options)

        def own_rule(terms: ConjugacyTerms) -> Array:
            return method(data, jnp.stack(terms))[0]

        return own_rule


class Shared(NamedTuple):
    """The arrays that all starts share."""

    data: list[Any]
    rule_data: list[Any]
    box: Box | None
    limits: Box | None  # of the constraints' values
    tol: Any
    max_iter: Any


class Aim(NamedTuple):
    """A Chebyshev preference."""

    weights: Any
    reference: Any


class Guess(NamedTuple):
    """The weights and the constraints' multipliers expected at the end, as an `Outcome` holds them."""

    weights: Any
    multipliers: Any


class Lane(NamedTuple):
    """The arrays of one start. In a batch each has a leading axis."""

    x: Any
    generators: Any | None = None  # of the dual cone, as rows; None for the orthant
    aim: Aim | None = None
    guess: Guess | None = None


class Outcome(NamedTuple):
    x: Any
    f: Any
    f_start: Any
    weights: Any
    multipliers: Any  # of the constraints: weights @ J + multipliers @ ∇c vanishes
    residual: Any
    violation: Any
    status: Any
    n_iter: Any
    n_eval: Any
