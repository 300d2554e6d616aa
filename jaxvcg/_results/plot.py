"""Plots in objective space. matplotlib is imported only when one is drawn."""

from typing import Any

import numpy as np

from .front import Front, objective_names
from .solution import Solution

_FAR = 30  # times the range of the ends


def _axes(ax: Any, m: int) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot(projection="3d" if m == 3 else None)
    if ax.name == "3d" and m != 3:
        raise ValueError(f"ax is 3-D, but there are {m} objectives. Pass ordinary axes.")
    return ax


class _Canvas:
    """One axis per objective where the axes have enough, and parallel coordinates where they do not."""

    def __init__(self, ax: Any, names: tuple[str, ...], f: np.ndarray) -> None:
        self.ax = ax = _axes(ax, len(names))
        self.is_parallel = len(names) != (3 if ax.name == "3d" else 2)
        if not self.is_parallel:
            ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), names)))
            if ax.name == "3d":
                ax.view_init(elev=25, azim=40)
                ax.set_box_aspect(None, zoom=0.88)
                ax.locator_params(nbins=4)
            return
        shown = f if len(f) else np.zeros((1, len(names)))
        self._low, high = shown.min(axis=0), shown.max(axis=0)
        self._range = np.where(high > self._low, high - self._low, 1)
        ax.set_xticks(
            range(len(names)), [f"{name}\n{a:.3g}\nto {b:.3g}" for name, a, b in zip(names, self._low, high)]
        )
        ax.set(ylabel="share of each objective's range", ylim=(-0.05, 1.2), yticks=np.linspace(0, 1, 6))
        ax.grid(axis="x", color="0.3")

    def points(
        self, f: np.ndarray, label: str, color: str | None, marker: str = "o", size: float = 14
    ) -> None:
        if not len(f):
            return
        if not self.is_parallel:
            flat = {"depthshade": False} if self.ax.name == "3d" else {}
            self.ax.scatter(*f.T, s=size, color=color, marker=marker, label=label, zorder=3, **flat)
            return
        style = (
            dict(linewidth=2.5, marker=marker)
            if len(f) == 1 or f.shape[1] == 1
            else dict(linewidth=0.7, alpha=0.45)
        )
        self.ax.plot(((f - self._low) / self._range).T, color=color or "C0", **style)[0].set_label(label)

    def trails(self, starts: np.ndarray, ends: np.ndarray) -> None:
        if not self.is_parallel and len(starts):
            path = np.stack([starts, ends, np.full_like(ends, np.nan)], axis=1).reshape(-1, ends.shape[1])
            self.ax.plot(*path.T, color="0.7", linewidth=0.5, zorder=1, label="from its start")

    def finish(self) -> Any:
        if self.ax.get_legend_handles_labels()[0]:
            self.ax.legend(loc="upper right", ncols=3 if self.is_parallel else 1)
        return self.ax


def plot_front(front: Front, ax: Any) -> Any:
    is_first = ax is None or "knee" not in ax.get_legend_handles_labels()[1]
    canvas = _Canvas(ax, front.names, front.f)
    if len(front):
        canvas.points(front.f, "front" if is_first else "_front", None)
        canvas.points(front.f[[front.knee()]], "knee" if is_first else "_knee", "C3", marker="*", size=170)
    return canvas.finish()


def _within_sight(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The starts; or, if they lie so far out that the ends would shrink to a dot, points on the way."""
    extent = np.ptp(ends, axis=0) if len(ends) else np.zeros(1)
    if not np.all(extent > 0):
        return starts
    reach = np.max(np.abs(starts - ends) / extent, axis=1, keepdims=True)
    return starts if reach.max() <= _FAR else ends + (starts - ends) / np.maximum(2 * reach, 1)


def plot_solution(solution: Solution, ax: Any, names: Any) -> Any:
    """As the paper's Figure 5."""
    m = solution.f.shape[-1]
    ends, starts = np.reshape(solution.f, (-1, m)), np.reshape(solution.f_start, (-1, m))
    converged, finite = np.ravel(solution.converged), np.all(np.isfinite(ends), axis=1)
    ends, starts = np.asarray(ends), np.asarray(starts)
    canvas = _Canvas(ax, objective_names(names, m), ends[finite])
    canvas.trails(_within_sight(starts[finite], ends[finite]), ends[finite])
    canvas.points(ends[converged], "converged", "C0")
    canvas.points(ends[finite & ~converged], "not converged", "C3", marker="x")
    return canvas.finish()
