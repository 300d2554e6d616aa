"""Plots in objective space. matplotlib is imported only when one is drawn."""

import contextlib
import dataclasses
import re
import weakref
from typing import Any

import numpy as np

from .columns import MAXIMISED, objective_labels
from .data import FrontData, unproven_rows
from .scales import scales_of

_FAR = 30  # times the range of the ends
UNPROVEN = "not converged"
RING: dict[str, Any] = dict(s=42, facecolors="none", edgecolors="C1", linewidths=0.8, zorder=5)
_TICK = "tick of a parallel axis"
_DOLLAR = re.compile(r"(?<!\\)\$")

_KNEE_MARKERS = (("*", 220), ("D", 60), ("^", 80), ("s", 55), ("P", 80))  # shape and size, front by front


@dataclasses.dataclass
class _Drawn:
    """What earlier plots have put on one set of axes."""

    f: np.ndarray
    labels: list[str]
    fronts: int = 0
    log_axes: set[str] = dataclasses.field(default_factory=set)  # those that a plot, not the user, has set

    def add_rows(self, f: np.ndarray, labels: list[str]) -> None:
        self.f, self.labels = np.vstack([self.f, f]), labels

    def count_front(self) -> None:
        self.fronts += 1


_drawn: "weakref.WeakKeyDictionary[Any, _Drawn]" = weakref.WeakKeyDictionary()
# The objectives behind each line of parallel coordinates.
_values: "weakref.WeakKeyDictionary[Any, np.ndarray]" = weakref.WeakKeyDictionary()


def _axes(ax: Any, m: int) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot(projection="3d" if m == 3 else None)
    if ax.name == "3d" and m != 3:
        raise ValueError(f"ax is 3-D, but there are {m} objectives. Pass ordinary axes.")
    return ax


def as_written(text: str) -> str:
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


class Canvas:
    """One axis per objective where the axes have enough, and parallel coordinates where they do not."""

    def __init__(self, ax: Any, labels: list[str], f: np.ndarray) -> None:
        self.ax = ax = _axes(ax, len(labels))
        if ax not in _drawn or not ax.has_data() or _drawn[ax].f.shape[1] != len(labels):
            _drawn[ax] = _Drawn(f[:0], labels)
        self.drawn, self._order = _drawn[ax], list(range(len(labels)))
        if sorted(labels) == sorted(set(self.drawn.labels)):  # the same objectives, perhaps in another order
            self._order, labels = list(map(labels.index, self.drawn.labels)), self.drawn.labels
        self.drawn.add_rows(f[:, self._order], labels)
        self._scales = scales_of(self.drawn.f)
        self._is_maximised = np.array([label.endswith(f" {MAXIMISED}") for label in labels])
        self.is_parallel = len(labels) != (3 if ax.name == "3d" else 2)
        (self._set_up_parallel if self.is_parallel else self._set_up_scatter)(list(map(as_written, labels)))

    def _set_up_scatter(self, labels: list[str]) -> None:
        from matplotlib import __version_info__ as version

        ax, log_axes = self.ax, self.drawn.log_axes
        has_log_scale = ax.name != "3d" or version >= (3, 11)
        if ax.name == "3d":
            ax.computed_zorder = False  # or the knee may be drawn behind its front
            ax.view_init(elev=25, azim=40)
            ax.set_box_aspect(None, zoom=0.88)
        for axis, label, is_log, low in zip("xyz", labels, self._scales.is_log, self._scales.low):
            ax.set(**{f"{axis}label": label})
            scale = getattr(ax, f"get_{axis}scale")
            if is_log and has_log_scale and scale() == "linear":
                log_axes.add(axis)
                ax.set(**{f"{axis}scale": "log"})
            elif axis in log_axes and low <= 0:  # a logarithmic axis would hide points of this plot
                log_axes.remove(axis)
                ax.set(**{f"{axis}scale": "linear"})
            if ax.name == "3d" and scale() == "linear":
                ax.locator_params(axis, nbins=4)
            elif ax.name == "3d":
                getattr(ax, f"{axis}axis").minorticks_off()  # each would get a grid line

    def _set_up_parallel(self, labels: list[str]) -> None:
        ax = self.ax
        # Lines drawn earlier move to the common range, so that one height is one value.
        for line in ax.lines:
            if len(_values.get(line, ())) == len(labels):
                line.set_ydata(self._heights(_values[line]))
        for tick in [text for text in ax.texts if text.get_gid() == _TICK]:
            tick.remove()
        backing = dict(facecolor="white", edgecolor="none", alpha=0.8, pad=1)
        for i, is_maximised in enumerate(self._is_maximised):
            for height, value in self._scales.ticks(i, is_maximised).items():
                ax.text(i, height, f"– {value}", va="center", size="small", bbox=backing, zorder=5, gid=_TICK)
        names = [
            label.replace(f" {MAXIMISED}", f"\n{MAXIMISED}") + "\n(log scale)" * int(is_log)
            for label, is_log in zip(labels, self._scales.is_log)
        ]
        ax.set_xticks(range(len(labels)), names)
        ax.set_yticks([0, 1], ["best", "worst"])
        ax.set(xlim=(-0.2, len(labels) - 0.5), ylim=(-0.05, 1.25))
        ax.grid(axis="x", color="0.3")

    def _heights(self, f: np.ndarray) -> np.ndarray:
        return self._scales.losses(f, self._is_maximised)

    def once(self, label: str) -> str:
        """The label, hidden if the legend has it already."""
        return f"_{label}" if label in self.ax.get_legend_handles_labels()[1] else label

    def next_color(self) -> str:
        """One that nothing on the axes has, and never C3, which marks failures."""
        from matplotlib.colors import to_hex

        faces = [face for points in self.ax.collections for face in points.get_facecolor()[:1]]
        taken = set(map(to_hex, ["C3", *faces, *(line.get_color() for line in self.ax.lines)]))
        return next((f"C{i}" for i in range(10) if to_hex(f"C{i}") not in taken), "C0")

    def _draw(self, f: np.ndarray, label: str, as_points: dict[str, Any], as_lines: dict[str, Any]) -> None:
        f = f[:, self._order]
        if self.is_parallel:
            lines = self.ax.plot(self._heights(f).T, **as_lines)
            _values.update(zip(lines, f))
            lines[0].set_label(as_written(label))
        else:
            flat = {"depthshade": False} if self.ax.name == "3d" else {}
            self.ax.scatter(*f.T, label=as_written(label), **as_points, **flat)

    def points(self, f: np.ndarray, label: str, color: Any, marker: str = "o", size: float = 14) -> None:
        if len(f):
            is_alone = 1 in f.shape
            line = dict(linewidth=2.5, marker=marker) if is_alone else dict(linewidth=0.7, alpha=0.45)
            self._draw(f, label, dict(s=size, color=color, marker=marker, zorder=3), line | dict(color=color))

    def unproven(self, f: np.ndarray) -> None:
        """Marks rows that are drawn already, and leaves their front's colour to be seen."""
        if len(f):
            line = dict(color="C1", linewidth=1, linestyle=(0, (3, 3)), marker="o", fillstyle="none")
            self._draw(f, self.once(UNPROVEN), RING, line)

    def knee(self, f: np.ndarray, label: str, color: Any) -> None:
        """In its front's colour, in a shape of its own, and above the fronts that are drawn after it."""
        marker, size = _KNEE_MARKERS[self.drawn.fronts % len(_KNEE_MARKERS)]
        style = dict(color=color, marker=marker, zorder=4)
        line = dict(linewidth=3, markersize=size**0.5, markeredgecolor="black")
        self._draw(f[None], label, style | dict(s=size, edgecolors="black"), style | line)

    def trails(self, starts: np.ndarray, ends: np.ndarray) -> None:
        if not self.is_parallel and len(starts):
            path = np.stack([starts, ends, np.full_like(ends, np.nan)], axis=1).reshape(-1, ends.shape[1])
            self.ax.plot(
                *path.T[self._order], color="0.7", linewidth=0.5, zorder=1, label=self.once("from its start")
            )

    def finish(self) -> Any:
        if self.ax.get_legend_handles_labels()[0]:
            is_flat = not self.is_parallel and self.ax.name != "3d"  # a front may lie in any corner
            self.ax.legend(loc="best" if is_flat else "upper right", ncols=2 if self.is_parallel else 1)
        return self.ax


def plot_front(front: FrontData, knee: int | None, ax: Any, label: str | None, color: Any) -> Any:
    canvas = Canvas(ax, objective_labels(front.names, front.maximize), front.f)
    if len(front):
        earlier, color = canvas.drawn.fronts, canvas.next_color() if color is None else color
        name = str(label) if label is not None else f"front {earlier + 1}" if earlier else "front"
        canvas.points(front.f, name, color)
        if knee is not None:
            canvas.knee(front.f[knee], f"knee{f' of {name}' * (name != 'front')} (row {knee})", color)
        canvas.unproven(front.f[unproven_rows(front)])
        canvas.drawn.count_front()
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
    maximize: tuple[str, ...] = (),
) -> Any:
    """As the paper's Figure 5."""
    finite = np.all(np.isfinite(ends), axis=1)
    canvas = Canvas(ax, objective_labels(names, maximize), ends[finite])
    canvas.trails(_within_sight(starts[finite], ends[finite]), ends[finite])
    label = canvas.once("converged") if label is None else str(label)
    canvas.points(ends[converged], label, canvas.next_color() if color is None else color)
    canvas.points(ends[finite & ~converged], canvas.once(UNPROVEN), "C3", marker="x")
    return canvas.finish()
