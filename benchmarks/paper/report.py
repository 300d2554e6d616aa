"""Tables 2–3 and Figures 1–5, from a grid of runs."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import jaxvcg

from ..common import geometric_mean, table
from .grid import Row
from .published import published


def _labels(rows: Sequence[Row], field: str) -> list[str]:
    return list(dict.fromkeys(getattr(row, field) for row in rows))


def tables(rows: Sequence[Row]) -> str:
    """One per method, with the published figures beside ours."""
    header = [
        "problem",
        "solved",
        "iterations",
        "evaluations",
        "µs per start",
        "paper: It",
        "Fe",
        "Ge",
        "seconds",
    ]
    paper = published()

    def line(row: Row) -> list[Any]:
        theirs = paper[row.problem, row.method].values() if (row.problem, row.method) in paper else [""] * 4
        return [
            row.problem,
            f"{row.solved}/{row.starts}",
            row.iterations,
            row.evaluations,
            row.seconds * 1e6,
            *theirs,
        ]

    sections = (
        f"## {m}\n{table(header, (line(row) for row in rows if row.method == m))}"
        for m in _labels(rows, "method")
    )
    return "\n".join(sections)


def _ratios(rows: Sequence[Row], cost: Callable[[Row], float]) -> np.ndarray:
    """Equation (4.2), problems by methods. A median over mostly failed starts counts as a failure."""
    by_cell = {
        (row.problem, row.method): cost(row) if 2 * row.solved > row.starts else np.inf for row in rows
    }
    costs = np.array([[by_cell[p, m] for m in _labels(rows, "method")] for p in _labels(rows, "problem")])
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(costs / costs.min(axis=1, keepdims=True), nan=np.inf, posinf=np.inf)


# The paper counts the start as an iteration. F and its Jacobian are evaluated together here, so its
# Figures 2 and 3 are the same curves.
_COSTS: dict[str, Callable[[Row], float]] = {
    "Figure 1: iterations": lambda row: row.iterations + 1,
    "Figure 2: function evaluations": lambda row: row.evaluations,
    "Figure 3: gradient evaluations (as Figure 2)": lambda row: row.evaluations,
    "Figure 4: time": lambda row: row.seconds,
}


def summary(rows: Sequence[Row]) -> str:
    paper, lines = published(), []
    for method in _labels(rows, "method"):
        own = [row for row in rows if row.method == method]
        near = [r.iterations <= 1.5 * paper[r[:2]]["iterations"] + 3 for r in own if r[:2] in paper]
        lines.append([
            method,
            f"{sum(r.solved for r in own)}/{sum(r.starts for r in own)}",
            geometric_mean(r.iterations + 1 for r in own),
            geometric_mean(r.evaluations for r in own),
            geometric_mean(r.seconds * 1e6 for r in own),
            f"{sum(near)}/{len(near)}",
        ])  # fmt: skip
    header = ["method", "solved", "iterations + 1", "evaluations", "µs per start", "within 1.5 × It + 3"]
    measured = [row for row in rows if not np.isnan(row.conjugate)]
    never = [row.problem for row in measured if row.conjugate == 0]
    note = f"WYL never had β > 0 on {len(never)} of {len(measured)} problems: {', '.join(never)}"
    return f"{table(header, lines)}\n{note}"


def plot_profiles(rows: Sequence[Row]) -> Any:
    """The Dolan–Moré profiles (4.3)."""
    figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    for ax, (title, cost) in zip(axes.flat, _COSTS.items()):
        logs = np.log2(_ratios(rows, cost))
        taus = np.unique(np.r_[0, logs[np.isfinite(logs)], 1.05 * logs[np.isfinite(logs)].max(initial=0.1)])
        for i, (method, column) in enumerate(zip(_labels(rows, "method"), logs.T)):
            share = np.mean(column <= taus[:, None], axis=1)
            ax.step(taus, share, where="post", label=method, linestyle=["-", "--", ":"][i % 3])
        ax.set(title=title, xlabel="log₂ τ", ylabel="share of problems", ylim=(0, 1.03))
    axes[0, 0].legend(loc="lower right")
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
