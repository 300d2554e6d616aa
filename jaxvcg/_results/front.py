"""What `pareto_front` returns."""

import dataclasses
import html
import os
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from . import storage

_MARGIN = 0.1  # the default reference lies this share of the range beyond the worst values
_EXACT_HYPERVOLUME = 6  # objectives; the exact algorithm's cost is exponential in their number
_LEAST_BULGE = 0.05  # in shares of the range; less is no knee
_TABLE_ROWS = 7


def objective_names(names: Sequence[str] | None, m: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"f{i + 1}" for i in range(m))
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(labels) != m or len(set(labels)) != m:
        raise ValueError(f"names needs {m} different names, one per objective; got {names!r}.")
    return labels


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Front:
    """Feasible, mutually non-dominated points, sorted by the first objective. The arrays are NumPy's.

    Attributes:
        x: the variables, in the user's structure, with one row per point.
        f: the objectives.
        weights: at each point, the weights that make it critical. They give the local trade-off.
        names: of the objectives.
    """

    x: Any
    f: np.ndarray
    weights: np.ndarray
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.f)

    def _ranges(self) -> np.ndarray:
        extent = np.ptp(self.f, axis=0)
        return np.where(extent > 0, extent, 1)

    def hypervolume(self, reference: Any = None) -> float:
        """The volume that the points dominate, up to `reference`.

        By default that lies a tenth of the range beyond the worst value of each objective; to compare
        fronts, pass the same one. Above 6 objectives the volume is a deterministic estimate.
        """
        import moocore

        f, m = np.asarray(self.f, float), len(self.names)
        if reference is None:
            reference = f.max(axis=0) + _MARGIN * self._ranges() if len(f) else np.zeros(m)
        reference = np.asarray(reference, float)
        if reference.shape not in ((), (m,)) or not np.all(np.isfinite(reference)):
            raise ValueError(
                f"reference needs one finite value for each of the {m} objectives, got {reference}."
            )
        reference = np.full(m, reference)
        inside = f[np.all(f < reference, axis=1)]
        if not len(inside):
            message = (
                f"No point dominates the reference {reference}, so the hypervolume is 0. Raise the reference."
            )
            warnings.warn(message, stacklevel=2)
            return 0.0
        measure = moocore.hypervolume if m <= _EXACT_HYPERVOLUME else moocore.hv_approx
        return float(measure(inside, ref=reference))

    def knee(self) -> int:
        """The row of the best compromise, with each objective scaled to its range.

        It is the point that bulges furthest towards the ideal, which has the least sum. A front with
        no such bulge, flat or concave, gives the point whose worst objective is least.
        """
        if not len(self):
            raise ValueError("An empty front has no knee.")
        scaled = (self.f - self.f.min(axis=0)) / self._ranges()
        sums = scaled.sum(axis=1)
        bulges = sums.min() < sums[np.argmax(scaled, axis=0)].min() - _LEAST_BULGE
        return int(np.argmin(sums if bulges else scaled.max(axis=1)))

    def plot(self, ax: Any = None) -> Any:
        """Draw the front and its knee in 2-D, 3-D or parallel coordinates. Returns the axes."""
        from .plot import plot_front

        return plot_front(self, ax)

    def to_pandas(self) -> Any:
        """A DataFrame with a row per point: the objectives, then the variables, then the weights."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("Front.to_pandas needs pandas: pip install pandas.") from error
        columns = dict(zip(self.names, self.f.T))
        for path, leaf in jax.tree.leaves_with_path(self.x):
            for index in np.ndindex(leaf.shape[1:]):
                columns[f"x{jax.tree_util.keystr(path)}{list(index) or ''}"] = leaf[:, *index]
        frame = pandas.DataFrame(columns)
        return frame.join(pandas.DataFrame(self.weights, columns=[f"weight[{name}]" for name in self.names]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file at exactly this path. A failed write leaves an old file whole."""
        storage.save(path, self.x, self.f, self.weights, self.names)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, max_bytes: int = storage.MAX_BYTES) -> "Front":
        """Read a saved front. A file that is damaged, newer, or holds over `max_bytes` raises ValueError."""
        return cls(*storage.load(path, max_bytes))

    def _table(self) -> tuple[str, list[list[str]]]:
        title = f"Front of {len(self)} point{'s' * (len(self) != 1)} in {len(self.names)} objectives"
        if not len(self):
            return title, []
        knee = self.knee()
        shown = sorted({knee, *np.linspace(0, len(self) - 1, _TABLE_ROWS).round().astype(int).tolist()})
        rows = [[f"{i}{' (knee)' * (i == knee)}", *(f"{value:.5g}" for value in self.f[i])] for i in shown]
        return title, [["row", *self.names], *rows]

    def __repr__(self) -> str:
        title, rows = self._table()
        widths = [max(map(len, column)) for column in zip(*rows)]
        return "\n".join([title, *("  ".join(map(str.rjust, row, widths)) for row in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._table()
        cells = lambda row, tag: "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        body = "".join(f"<tr>{cells(row, 'td' if i else 'th')}</tr>" for i, row in enumerate(rows))
        return f"<p>{title}</p><table>{body}</table>"
