"""Every method on every problem."""

import itertools
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

import jaxvcg
from jaxvcg.problems import Problem

from ..common import warm_seconds

METHODS: dict[str, Any] = {name: name for name in ("wyl", "whs", "wls", "whs*", "wls*", "prp+")}


class Row(NamedTuple):
    problem: str
    method: str
    starts: int
    solved: int
    iterations: float  # median
    evaluations: float  # median
    seconds: float  # per start, in a warm batch
    conjugate: float  # the share of steps with β > 0, over a few starts; NaN if not measured


def _conjugate_share(problem: Problem, starts: Any, **keywords: Any) -> float:
    betas = np.concatenate([jaxvcg.history(problem.objective, x0, **keywords).beta for x0 in starts[:20]])
    return float(np.mean(betas > 0)) if len(betas) else 0.0


def run(
    problems: Iterable[str | Problem] = jaxvcg.problems.PAPER,
    methods: Mapping[str, Any] = METHODS,
    *,
    starts: int = 100,
    seed: int = 0,
    options: jaxvcg.Options | None = None,
    progress: bool = True,
) -> list[Row]:
    """`methods` maps a label to a method's name or to your own rule. `options` default to the paper's."""
    chosen = [jaxvcg.problems.get(p) if isinstance(p, str) else p for p in problems]

    def one(problem: Problem, label: str) -> Row:
        points = problem.starts(starts, seed)
        keywords = dict(
            method=methods[label], bounds=problem.bounds, options=options or jaxvcg.Options.paper()
        )
        solve = lambda: jaxvcg.solve_batch(
            problem.objective, points, constraints=problem.constraints, progress=False, **keywords
        )
        solution = solve()
        medians = float(np.median(solution.n_iter)), float(np.median(solution.n_eval))
        conjugate = (
            _conjugate_share(problem, points, **keywords)
            if label == "wyl" and not problem.constraints
            else np.nan
        )
        return Row(
            problem.name,
            label,
            starts,
            int(np.sum(np.asarray(solution.converged))),
            *medians,
            warm_seconds(solve, 0.1) / starts,
            conjugate,
        )

    with warnings.catch_warnings(action="ignore", category=jaxvcg.ConvergenceWarning):  # failures are counted
        return [
            one(*pair)
            for pair in tqdm(list(itertools.product(chosen, methods)), unit="cell", disable=not progress)
        ]
