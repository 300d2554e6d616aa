"""Tables 2–3 and Figures 1–5, with the published figures beside ours."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import jaxvcg
from benchmarks.common import geometric_mean, table
from benchmarks.paper.published import published

# F and its Jacobian are evaluated together here, so Figures 2 and 3 are the same curves.
_FIGURES = {
    "Figure 1: iterations": "iterations",
    "Figure 2: function evaluations": "evaluations",
    "Figure 3: gradient evaluations (as Figure 2)": "evaluations",
    "Figure 4: time": "time",
}


def _by_method(comparison: jaxvcg.Comparison) -> dict[str, list[Any]]:
    methods = dict.fromkeys(row.method for row in comparison.rows)
    return {method: [row for row in comparison.rows if row.method == method] for method in methods}


def tables(comparison: jaxvcg.Comparison) -> str:
    """One for each method."""
    header = ["problem", "solved", "iterations", "evaluations", "µs per start"]
    header += ["paper: It", "Fe", "Ge", "seconds"]
    paper = published()

    def line(row: Any) -> list[Any]:
        ours = row.problem, f"{row.solved:.0%}", row.iterations, row.evaluations, row.time * 1e6
        return [*ours, *paper[row.problem, row.method].values()]

    return "\n".join(
        f"## {method}\n{table(header, map(line, rows))}" for method, rows in _by_method(comparison).items()
    )


def summary(comparison: jaxvcg.Comparison) -> str:
    """The paper counts the start as an iteration."""
    paper, lines = published(), []
    for method, rows in _by_method(comparison).items():
        near = [row.iterations <= 1.5 * paper[row.problem, method]["iterations"] + 3 for row in rows]
        lines.append([
            method,
            f"{round(sum(row.solved for row in rows) * comparison.starts)}/{len(rows) * comparison.starts}",
            geometric_mean(row.iterations + 1 for row in rows),
            geometric_mean(row.evaluations for row in rows),
            geometric_mean(row.time * 1e6 for row in rows),
            f"{sum(near)}/{len(near)}",
        ])  # fmt: skip
    header = ["method", "solved", "iterations + 1", "evaluations", "µs per start", "within 1.5 × It + 3"]
    return table(header, lines)


def never_conjugate(name: str) -> bool:
    """Whether WYL was steepest descent throughout, from 20 starts."""
    problem, options = jaxvcg.problems.get(name), jaxvcg.Options.paper()
    paths = (jaxvcg.history(problem.objective, x0, options=options) for x0 in problem.starts(20))
    return not any(np.any(np.asarray(path.beta)) for path in paths)


def plot_profiles(comparison: jaxvcg.Comparison) -> Any:
    figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    for ax, (title, measure) in zip(axes.flat, _FIGURES.items()):
        comparison.plot(measure, ax).set_title(title)
    return figure


def plot_fronts(starts: int = 300) -> Any:
    """Figure 5: WYL with the paper's settings."""
    figure = plt.figure(figsize=(10, 8), layout="constrained")
    for i, name in enumerate(["JOS1-1", "SP1", "Lov5", "MOP7"], start=1):
        problem = jaxvcg.problems.get(name)
        ax = figure.add_subplot(2, 2, i, projection="3d" if problem.m == 3 else None, title=name)
        solution = jaxvcg.solve_batch(
            problem.objective, problem.starts(starts), options=jaxvcg.Options.paper()
        )
        solution.plot(ax)
    return figure
