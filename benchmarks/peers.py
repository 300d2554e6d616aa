"""The evolutionary peers, each with 100 individuals and 250 generations. A run takes a seed and gives f."""

import importlib.util
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pymoo.core.problem
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize

from jaxvcg.problems import Problem

Run = Callable[[int], np.ndarray]
_INDIVIDUALS, _GENERATIONS = 100, 250


class _ForPymoo(pymoo.core.problem.Problem):
    def __init__(self, problem: Problem) -> None:
        excess = lambda x: [-constraint["fun"](x) for constraint in problem.constraints]
        self._model = jax.jit(jax.vmap(lambda x: (problem.objective(x), excess(x))))
        _, parts = self._model(np.zeros((_INDIVIDUALS, problem.n)))  # compiled before the clock starts
        count, box = sum(part[0].size for part in parts), np.array([problem.lower, problem.upper])
        super().__init__(n_var=problem.n, n_obj=problem.m, n_ieq_constr=count, xl=box[0], xu=box[1])

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        f, parts = self._model(x)
        out["F"] = np.asarray(f)
        if parts:
            out["G"] = np.column_stack(parts)


def _pymoo(kind: Any, problem: Problem) -> Run:
    wrapped = _ForPymoo(problem)
    return lambda seed: minimize(wrapped, kind(pop_size=_INDIVIDUALS), ("n_gen", _GENERATIONS), seed=seed).F


def nsga2(problem: Problem) -> Run:
    return _pymoo(NSGA2, problem)


def sms_emoa(problem: Problem) -> Run:
    return _pymoo(SMSEMOA, problem)


def pygmo_nsga2(problem: Problem) -> Run | None:
    """All in C++, so only for the problems that pygmo has built in; and only where it is installed."""
    if not problem.name.startswith(("ZDT", "DTLZ")) or importlib.util.find_spec("pygmo") is None:
        return None
    import pygmo

    number = int(problem.name[-1])
    twin = pygmo.zdt(number, problem.n) if problem.m == 2 else pygmo.dtlz(number, problem.n, problem.m)
    probe = np.asarray(problem.starts(1)[0])
    assert np.allclose(pygmo.problem(twin).fitness(probe), problem.objective(probe))

    def run(seed: int) -> np.ndarray:
        algorithm = pygmo.algorithm(pygmo.nsga2(gen=_GENERATIONS - 1, seed=seed))
        return algorithm.evolve(pygmo.population(twin, _INDIVIDUALS, seed=seed)).get_f()

    return run
