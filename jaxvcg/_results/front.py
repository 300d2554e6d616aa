"""What `pareto_front` returns."""

import dataclasses
import operator
import os
import warnings
from collections.abc import Mapping
from typing import Any, overload

import jax
import numpy as np

from .._inputs.leaves import is_array, is_key, leaf_path
from .._inputs.objectives import Objectives
from .._inputs.variables import Layout
from . import choosing, storage, table
from .data import Category, FrontData
from .file_format import encode
from .hypervolume import hypervolume
from .plot import plot_front
from .plot_variables import plot_variables
from .tradeoff import sensitivity, tradeoff

_MOST_OBJECTIVES_WITH_KNEE = 3  # that is shown; with more, it moves far from one seed to the next


def _on_device(value: Any) -> Any:
    """F may use `.at` on x. But a float64 front, loaded with x64 off, must not lose its digits."""
    if isinstance(value, np.str_):
        return str(value)
    is_number = is_key(value) or jax.dtypes.issubdtype(value.dtype, np.number) or value.dtype == bool
    fits = is_number and jax.dtypes.canonicalize_dtype(value.dtype, True) == value.dtype
    return jax.device_put(value.copy()) if fits else value.copy()


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Front(FrontData):
    """The result of `pareto_front`: feasible, mutually non-dominated points, sorted by the first objective.

    The arrays are NumPy's, with a row for each point, and `len(front)` is the number of points. Printing a
    front shows a few rows, the solver, how many rows are not shown to be optimal, and why the
    search ended. See docs/choosing.md.

    `status`, `violation`, `n_eval`, `solver` and `multipliers` are `None` where they are unknown: in an older
    file, or in a front made by `Front(x, f, weights, names)` without those keywords. Multipliers with a
    different number of rows from `f`, which `dataclasses.replace` may pass on, count as unknown.

    Attributes:
        x: The variables, in the structure that F takes, with a leading axis for the points.
        f: The objectives, with shape (points, m), in the units and signs that F returns.
        weights: The weights of the objectives in each point's optimality (KKT) conditions, with a maximised
            objective read as its negative. `Front.tradeoff` turns them into slopes.
        names: The names of the objectives.
        status: Each row's `Status`, as an integer. A row that is not `CONVERGED` is only known to be feasible
            and non-dominated, and its weights may be NaN.
        violation: Each row's largest violation of a constraint.
        n_eval: The number of evaluations of F that the search spent.
        maximize: The names of the objectives that are maximised.
        solver: The name of the solver that ran.
        outputs: The entries of F's dict that are not objectives, each with a row for each point.
        multipliers: The Lagrange multipliers: an array for each constraint in the order given, and then for
            each entry of `limits`. They are positive at an upper limit, and NaN where unknown.
        stopped_by: Why the search ended. `"converged"`: as far as it can tell, more work would not visibly
            change the front. `"effort"`: it reached its own limit first. Or `"max_eval"`, `"max_time"`,
            `"callback"` or `"interrupt"`. It is `None` while the search runs, and in an older file.

    Examples:
        >>> import jaxvcg
        >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
        >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
        >>> len(front), front.names, front.x["depth"].shape
        (100, ('mass', 'sag'), (100,))
    """

    __iter__ = None  # or Python would try `front[0]`, `front[1]`, …

    @property
    def complete(self) -> bool | None:
        """Whether the rows are proven to be the whole front. See docs/integers.md.

        It is `True` or `False` for a model with integers or a `Choice`. It is `None` for any other, whose
        front is a continuum, and where it is unknown, as in an older file.

        Examples:
            >>> import jaxvcg
            >>> front = jaxvcg.pareto_front(lambda x: (x[0], -x[0]), bounds=[(0, 3)], integrality=True)
            >>> len(front), front.complete, front[:2].complete
            (4, True, False)
        """
        return self._complete

    @overload
    def __getitem__(self, rows: str) -> Any: ...
    @overload
    def __getitem__(self, rows: Any) -> "Front": ...
    def __getitem__(self, rows: Any) -> Any:
        """Get a column with `front[name]`, or a smaller front with `front[rows]`.

        Args:
            rows: The name of an objective, an output or a key of x, looked up in that order. Or a slice, a
                boolean mask or an array of indices.

        Returns:
            A copy of the column, or a `Front` of those rows in that order, numbered from 0 again.

        Raises:
            KeyError: If no column has that name. The message lists the names.
            TypeError: For a single index. Use `front.point(i)` or `front[[i]]`.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> stiff = front[front["sag"] < 2]
            >>> all(stiff["depth"] > 2)
            True
        """
        if isinstance(rows, str):
            return choosing.column(self, rows)
        if not isinstance(rows, slice):
            given, rows = rows, np.asarray(rows)
            if isinstance(given, tuple) or rows.ndim != 1 or (rows.size and rows.dtype.kind not in "biu"):
                raise TypeError(
                    f"A front takes a name, a slice, a mask or an array of indices, got {given!r}. For row "
                    "i use front.point(i) and front.f[i], or front[[i]]; for several columns, to_pandas()."
                )
            rows = rows if rows.size else rows.astype(int)
        pick = lambda leaf: leaf[rows].copy() if is_array(leaf) else leaf
        fields = "x", "f", "weights", "status", "violation", "multipliers"
        picked = {name: jax.tree.map(pick, getattr(self, name)) for name in fields}
        outputs = {name: pick(output) for name, output in self.outputs.items()}
        categories = tuple(c._replace(numbers=c.numbers[rows]) for c in self._categories)
        complete = self._complete and len(set(np.arange(len(self))[rows])) == len(self)
        return dataclasses.replace(
            self, **picked, outputs=outputs, _categories=categories, _complete=complete
        )

    def point(self, i: int) -> Any:
        """Get the variables of one row, ready to pass to F.

        Args:
            i: The row's index. Its other values are `front.f[i]` and `front[name][i]`.

        Returns:
            x in the structure that F takes, with JAX arrays. Values that JAX cannot hold, such as float64
            while x64 is off, stay in NumPy.

        Raises:
            IndexError: If there is no such row.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> print(f"{beam(front.point(0))['sag']:.1f}")
            4.0
        """
        try:
            row = operator.index(i)
        except TypeError:
            raise TypeError(
                f"point takes one row's number, got {i!r}. For several use front[rows]."
            ) from None
        if not -len(self) <= row < len(self):
            raise IndexError(f"There is no row {row} in a front of {len(self)} points.")
        return jax.tree.map(lambda leaf: _on_device(leaf[row]) if is_array(leaf) else leaf, self.x)

    def best(self, name: str | int) -> int:
        """Find the row that is best in one objective: the least, or the greatest if it is maximised.

        Args:
            name: The objective's name or index.

        Returns:
            The row's index. The other objectives decide a tie.

        Raises:
            ValueError: If there is no such objective, or the front is empty.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> front.best("mass"), front.best("sag")
            (0, 99)
        """
        return choosing.best(self, name)

    def nearest(self, wishes: Mapping[Any, float]) -> int:
        """Find the row that is nearest to some target values.

        The distance is Euclidean, with each column scaled to its range on the front, and measured by its
        logarithm where plots use a logarithmic axis. A row that beats a target is as far from it as one that
        misses by the same amount, so use a mask for "at most".

        Args:
            wishes: A dict of finite targets, by the name of an objective, a scalar output or a scalar
                variable.

        Returns:
            The row's index.

        Raises:
            ValueError: If a name is not such a column, a target is not finite, or the front is empty.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> print(f"{front['depth'][front.nearest({'sag': 1.6})]:.1f}")
            2.5
        """
        return choosing.nearest(self, wishes)

    def knee(self) -> int:
        """Find the knee: the row that bulges furthest towards the ideal point.

        With each objective scaled from 0 at its best to 1 at its worst, as in a plot, this row has the least
        sum. A flat or concave front has no knee, and gives the row whose worst objective is least. With more
        than three objectives many rows come close, so the choice varies with the seed, and tables and plots
        do not mark it.

        Returns:
            The row's index.

        Raises:
            ValueError: If the front is empty.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> print(front.f[front.knee()].round(1))
            [2. 2.]
        """
        return choosing.knee(self)

    def tradeoff(self, a: str | int, b: str | int) -> np.ndarray:
        """Compute the slope of the front: the derivative of objective a with respect to objective b.

        Other objectives and integer variables are held fixed. The slope is a ratio of two `weights`, so F is
        not evaluated. Corners are recognised from neighbouring rows, so call this on the whole front and
        select rows afterwards.

        Args:
            a: The name or index of the objective that responds.
            b: The name or index of the objective that is changed.

        Returns:
            The slope at each row, in the units and signs that F returns. It is NaN where the row is not
            `CONVERGED`, where either weight is zero, and at a corner; docs/choosing.md lists every case.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> print(f"{front.tradeoff('sag', 'mass')[front.knee()]:.1f}")
            -1.0
        """
        return tradeoff(self, choosing.objective_index(self, a), choosing.objective_index(self, b))

    def _solved(
        self, order: Any, limits: Any, slack: float
    ) -> tuple["Front", list[tuple[str, type[Warning]]]]:
        indices = choosing.objective_order(self, order)
        if self._model is None:
            raise ValueError(
                "This front has no model to solve: it was loaded, unpickled, told to a study or made by "
                "hand. Go on from its rows with jaxvcg.pareto_front(F, front.x, ...), with the keywords that "
                "made it, and call solve on the result."
            )
        return self._model.solve(self, indices, limits, slack)

    def solve(self, order: Any, *, limits: Any = None, slack: float = 0.0) -> "Front":
        """Find one exact design, by solving the front's own model again from its rows.

        The first query compiles a solver. Later ones that limit the same outputs reuse it. A selection of
        rows has the same model as the whole front, so state requirements as `limits`, not as a mask.

        Args:
            order: The objective to optimise, by name or index; or a list of them, by priority. The others
                break ties, so the design is never dominated.
            limits: `{name: (low, high)}` for objectives and outputs. They add to the model's own.
            slack: How far each earlier objective may fall short of its best, as a share of that value, while
                the later ones are optimised.

        Returns:
            A `Front` of one row; or of none, if the limits cannot be met.

        Raises:
            ValueError: If a name is not known, or the front has no model, as after `load` or a pickle.

        Warns:
            ConvergenceWarning: If the limits cannot be met. It gives the nearest value that was reached.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> print(front.solve("mass", limits={"sag": (None, 1.6)}).f.round(3))
            [[2.5 1.6]]
        """
        design, messages = self._solved(order, limits, slack)
        for message, category in messages:
            warnings.warn(message, category, stacklevel=2)
        return design

    def sensitivity(self, name: str) -> np.ndarray:
        """Compute what a limit costs: the derivative of the first objective with respect to it.

        After `solve`, that is the first objective of its `order`. The other objectives and any integer
        variables are held fixed. It comes from the `multipliers`, so F is not evaluated.

        Args:
            name: A name in `limits`.

        Returns:
            The derivative at each row, in the units and signs that F returns, with the shape of
            `front[name]`. It is 0 where the limit is not reached. Where it is reached, it is NaN if the row
            is not `CONVERGED`, if all variables are integers, or if the first objective has no weight.

        Raises:
            ValueError: If there is no such limit.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> print(front.solve("mass", limits={"sag": (None, 2)}).sensitivity("sag").round(2))
            [-1.]
        """
        return sensitivity(self, name)

    def hypervolume(self, reference: Any = None) -> float:
        """Compute the volume of objective space that the points dominate. Higher is better.

        Args:
            reference: The worst corner of that volume, in the signs that F returns. By default it lies a
                tenth of the range beyond the worst value of each objective. To compare fronts, pass the same
                one.

        Returns:
            The volume. It is exact for up to 6 objectives, and a deterministic estimate for more. If no point
            dominates the reference, it is 0, with a warning.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> round(front.hypervolume([5, 5]), 1)
            13.4
        """
        return hypervolume(self, reference)

    def _knee_if_any(self) -> int | None:
        return self.knee() if len(self) and len(self.names) <= _MOST_OBJECTIVES_WITH_KNEE else None

    def plot(self, ax: Any = None, *, label: str | None = None, color: Any = None) -> Any:
        """Draw the front: as points for two or three objectives, or in parallel coordinates.

        Rows that have not converged are marked in orange. An objective that spans several orders of
        magnitude gets a logarithmic axis. Parallel axes have their best value at the bottom.

        Args:
            ax: The Matplotlib axes to draw on. To compare fronts, pass those of an earlier plot.
            label: The front's name in the legend.
            color: The colour of the front and its knee. By default, one that is not on the axes yet.

        Returns:
            The axes.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> ax = front.plot(label="all", color="0.7")
            >>> front[front["sag"] < 2].plot(ax, label="stiff").get_ylabel()
            'sag'
        """
        return plot_front(self, self._knee_if_any(), ax, label, color)

    def plot_variables(self) -> Any:
        """Draw how each variable changes along the front.

        Up to 12 variables get a panel each, against the first objective. More become one heat map; or if
        x is a matrix, images of a few rows. Rows that have not converged are marked.

        Returns:
            The Matplotlib figure.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> figure = front.plot_variables()
        """
        return plot_variables(self, self._knee_if_any())

    def explore(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Make an interactive chart of the objectives, linked to the variables and outputs.

        Hovering over a point shows its row and values, and dragging over a view filters every view. If there
        are many variables or outputs, it shows those that vary most.

        Args:
            path: If given, the chart is also written there, as one HTML file that needs no network.

        Returns:
            An Altair chart, which a notebook displays.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> chart = front.explore()
        """
        from .explorer import explore  # Altair is slow to import

        return explore(self, self._knee_if_any(), path)

    def to_pandas(self) -> Any:
        """Convert the front to a table for pandas, which must be installed.

        Returns:
            A `DataFrame` with a row for each point. Its columns are the objectives, variables, outputs,
            weights, status, violation and multipliers. A name that an earlier column has gets a trailing `_`.

        Examples:
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> list(front.to_pandas())
            ['mass', 'sag', "x['depth']", 'weight[mass]', 'weight[sag]', 'status', 'violation']
        """
        return table.as_pandas(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the front to one `.npz` file, in the format of docs/formats.md.

        Nothing is pickled, so a class of your own in x is saved as a dict, and a function as `None`.

        Args:
            path: The file's path. No suffix is added. If the write fails, an existing file is left intact.

        Raises:
            ValueError: If `Front.load` could not read the front back, as with an array of Python objects.

        Examples:
            >>> import tempfile
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     front.save(f"{folder}/front.npz")
        """
        storage.save(path, storage.FRONT, *encode(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, max_bytes: int = storage.MAX_BYTES) -> "Front":
        """Read a front that `Front.save` wrote.

        Args:
            path: The file's path.
            max_bytes: The most bytes of arrays to accept; 1 GiB by default. It is checked before any are
                allocated.

        Returns:
            The `Front`.

        Raises:
            ValueError: If the file is damaged, has a newer format, or is larger than `max_bytes`.

        Examples:
            >>> import tempfile
            >>> import jaxvcg
            >>> beam = lambda x: {"mass": x["depth"], "sag": 4 / x["depth"]}
            >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     front.save(f"{folder}/front.npz")
            ...     len(jaxvcg.Front.load(f"{folder}/front.npz"))
            100
        """
        return cls(**storage.load(path, storage.FRONT, max_bytes))

    def __repr__(self) -> str:
        return table.as_text(self, self._knee_if_any())

    def _repr_html_(self) -> str:
        return table.as_html(self, self._knee_if_any())


def to_front(
    layout: Layout,
    objectives: Objectives,
    x: np.ndarray,
    f: np.ndarray,
    weights: np.ndarray,
    status: np.ndarray,
    violation: np.ndarray | None = None,
    n_eval: int | None = None,
    **known: Any,
) -> Front:
    """A sorted `Front` that shares no memory with the solver's flat rows, whose objectives are minimised.

    `known` are further fields of a `Front`.
    """
    categories = tuple(
        Category(layout.path_of(i), tuple(table.labels.tolist()), x[:, i].astype(np.int32))
        for i, table in layout.choices.items()
        if table.labels is not None
    )
    x, f = layout.unflatten(x), objectives.signed(f)
    paths = [leaf_path(path) for path, _ in jax.tree.leaves_with_path(x)]
    written_order = tuple(paths[i] for i in np.argsort(layout.written_ranks(paths), kind="stable"))
    unsorted = Front(
        x,
        f,
        weights,
        objectives.names,
        status,
        violation,
        n_eval,
        objectives.maximize,
        _written_order=written_order,
        _categories=categories,
        **known,
    )
    return unsorted[np.argsort(f[:, 0], kind="stable")]
