"""Plots in objective space. matplotlib is imported only when one is drawn."""

import contextlib
import re
import weakref
from typing import Any

import numpy as np

_FAR = 30  # times the range of the ends
_DOLLAR = re.compile(r"(?<!\\)\$")

# The objectives behind each line of parallel coordinates.
_values: "weakref.WeakKeyDictionary[Any, np.ndarray]" = weakref.WeakKeyDictionary()


def _axes(ax: Any, m: int) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot(projection="3d" if m == 3 else None)
    if ax.name == "3d" and m != 3:
        raise ValueError(f"ax is 3-D, but there are {m} objectives. Pass ordinary axes.")
    return ax


def _as_written(text: str) -> str:
    """With its dollar signs escaped, unless they enclose mathematics.

    As in Markdown, mathematics has no space just inside its dollars and no digit just after them, which tells
    `$x^2$` from `$ per kg, in 2020 $` and from `$5 to $10`.
    """
    from matplotlib.mathtext import MathTextParser

    parts = _DOLLAR.split(text)
    if len(parts) == 1:
        return text
    is_tight = lambda part: part and (part == part.strip() or any(sign in part for sign in "\\^{"))
    is_bounded = all(map(is_tight, parts[1::2])) and not any(part[:1].isdigit() for part in parts[2::2])
    if len(parts) % 2 and is_bounded:
        with contextlib.suppress(ValueError):
            MathTextParser("path").parse(text)
            return text
    return r"\$".join(parts)


class _Canvas:
    """One axis per objective where the axes have enough, and parallel coordinates where they do not."""

    def __init__(self, ax: Any, names: tuple[str, ...], f: np.ndarray) -> None:
        self.ax = ax = _axes(ax, len(names))
        names = tuple(map(_as_written, names))
        self.is_parallel = len(names) != (3 if ax.name == "3d" else 2)
        if not self.is_parallel:
            ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), names)))
            if ax.name == "3d":
                ax.view_init(elev=25, azim=40)
                ax.set_box_aspect(None, zoom=0.88)
                ax.locator_params(nbins=4)
            return
        # Lines drawn earlier move to the common range, so that one height is one value.
        earlier = {line: _values[line] for line in ax.lines if len(_values.get(line, ())) == len(names)}
        shown = np.vstack([f, *earlier.values()])
        shown = shown if len(shown) else np.zeros((1, len(names)))
        self._low, high = shown.min(axis=0), shown.max(axis=0)
        self._range = np.where(high > self._low, high - self._low, 1)
        for line, values in earlier.items():
            line.set_ydata((values - self._low) / self._range)
        ax.set_xticks(
            range(len(names)), [f"{name}\n{a:.3g}\nto {b:.3g}" for name, a, b in zip(names, self._low, high)]
        )
        ax.set(ylabel="share of each objective's range", ylim=(-0.05, 1.2), yticks=np.linspace(0, 1, 6))
        ax.grid(axis="x", color="0.3")

    def once(self, label: str) -> str:
        """The label, hidden if the legend has it already."""
        return f"_{label}" if label in self.ax.get_legend_handles_labels()[1] else label

    def next_color(self) -> str:
        """One that nothing on the axes has, and never C3, which marks knees and failures."""
        from matplotlib.colors import to_hex

        faces = [face for points in self.ax.collections for face in points.get_facecolor()[:1]]
        taken = set(map(to_hex, ["C3", *faces, *(line.get_color() for line in self.ax.lines)]))
        return next((f"C{i}" for i in range(10) if to_hex(f"C{i}") not in taken), "C0")

    def points(self, f: np.ndarray, label: str, color: Any, marker: str = "o", size: float = 14) -> None:
        if not len(f):
            return
        label, color = _as_written(label), self.next_color() if color is None else color
        layer = 3 + (len(f) == 1)  # a knee stays above the fronts drawn after it
        if not self.is_parallel:
            flat = {"depthshade": False} if self.ax.name == "3d" else {}
            self.ax.scatter(*f.T, s=size, color=color, marker=marker, label=label, zorder=layer, **flat)
            return
        style = (
            dict(linewidth=2.5, marker=marker, zorder=layer)
            if len(f) == 1 or f.shape[1] == 1
            else dict(linewidth=0.7, alpha=0.45)
        )
        lines = self.ax.plot(((f - self._low) / self._range).T, color=color, **style)
        _values.update(zip(lines, f))
        lines[0].set_label(label)

    def trails(self, starts: np.ndarray, ends: np.ndarray) -> None:
        if not self.is_parallel and len(starts):
            path = np.stack([starts, ends, np.full_like(ends, np.nan)], axis=1).reshape(-1, ends.shape[1])
            self.ax.plot(*path.T, color="0.7", linewidth=0.5, zorder=1, label=self.once("from its start"))

    def finish(self) -> Any:
        if self.ax.get_legend_handles_labels()[0]:
            is_flat = not self.is_parallel and self.ax.name != "3d"  # a front may lie in any corner
            self.ax.legend(loc="best" if is_flat else "upper right", ncols=3 if self.is_parallel else 1)
        return self.ax


def plot_front(
    f: np.ndarray, knee: int | None, names: tuple[str, ...], ax: Any, label: str | None, color: Any
) -> Any:
    canvas = _Canvas(ax, names, f)
    if knee is not None:
        canvas.points(f, canvas.once("front") if label is None else str(label), color)
        canvas.points(f[[knee]], canvas.once("knee"), "C3", marker="*", size=170)
    return canvas.finish()


def _within_sight(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The starts; or, if they lie so far out that the ends would shrink to a dot, points on the way."""
    extent = np.ptp(ends, axis=0) if len(ends) else np.zeros(1)
    if not np.all(extent > 0):
        return starts
    reach = np.max(np.abs(starts - ends) / extent, axis=1, keepdims=True)
    return starts if reach.max() <= _FAR else ends + (starts - ends) / np.maximum(2 * reach, 1)


def plot_ends(
    starts: np.ndarray,
    ends: np.ndarray,
    converged: np.ndarray,
    names: tuple[str, ...],
    ax: Any,
    label: str | None,
    color: Any,
) -> Any:
    """As the paper's Figure 5."""
    finite = np.all(np.isfinite(ends), axis=1)
    canvas = _Canvas(ax, names, ends[finite])
    canvas.trails(_within_sight(starts[finite], ends[finite]), ends[finite])
    label = canvas.once("converged") if label is None else str(label)
    canvas.points(ends[converged], label, color)
    canvas.points(ends[finite & ~converged], canvas.once("not converged"), "C3", marker="x")
    return canvas.finish()
