"""What `Study.tell` is given, in lists or as a table, to flat points and their results."""

import contextlib
import difflib
import itertools
import numbers
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .choice import ChoiceTable
from .variables import Layout, is_pandas

ToldValues = dict[str, np.ndarray] | np.ndarray | None  # as F would return it; None if the run failed

_SHORT_NAME = re.compile(r"^x\['([^']*)'\]")
_READ_AS_MISSING = {"", "NA", "N/A", "n/a", "None", "NULL", "null", "NaN", "nan"}  # by pandas.read_csv


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return (
        cell is None or type(cell).__name__ == "NAType" or (isinstance(cell, numbers.Real) and cell != cell)
    )


def _name(key: Any) -> str:
    """Without the spaces and the byte order mark that a file may leave."""
    return str(key).replace("\ufeff", "").strip()


class _Row:
    """A row of a table, or one x or result. `label` is how the user finds it."""

    def __init__(self, label: Any, cells: Any) -> None:
        self.label, self.cells = label, cells.to_dict() if is_pandas(cells) else cells
        self.has_names = isinstance(self.cells, Mapping)
        if self.has_names:
            self.cells = {_name(key): cell for key, cell in self.cells.items()}

    def error(self, column: str, fault: str) -> ValueError:
        return ValueError(f"Column {column!r}, row {self.label}: {fault}. Nothing was stored.")

    def missing(self, column: str) -> ValueError:
        known = list(self.cells) if self.has_names else []
        lowered = {name.lower(): name for name in known}
        hint = f"The columns are {known}" if known else "Give a dict, with a key for each name"
        if near := difflib.get_close_matches(column.lower(), lowered, 1):
            hint = f"Is {lowered[near[0]]!r} meant? {hint}"
        if any(column in name and re.search("[;\t,|]", name) for name in known):
            hint += ". Pass the file's separator to read_csv, as in sep=';'"
        elif any(name.startswith("Unnamed: ") for name in known) or len(known) == 1:
            hint += ". If the file has lines above its header, pass skiprows= to read_csv"
        return self.error(column, f"there is no such column. {hint}")

    def number(self, column: str, cell: Any) -> float:
        """NaN if it is blank."""
        if _is_blank(cell):
            return np.nan
        with contextlib.suppress(TypeError, ValueError):
            if np.size(cell) == 1 and not np.iscomplexobj(cell) and "_" not in str(cell):
                return float(cell.replace("−", "-") if isinstance(cell, str) else np.ravel(cell)[0])
        hint = ". Pass decimal=',' or thousands=',' to read_csv" * bool(re.search(r"\d,\d", str(cell)))
        raise self.error(column, f"{cell!r} is not a number{hint}")

    def array(self, column: str, cell: Any) -> np.ndarray:
        cells = np.array(cell.tolist() if hasattr(cell, "tolist") else cell, object)
        return np.reshape([self.number(column, one) for one in cells.flat], cells.shape)

    def chosen(self, column: str, cell: Any, table: ChoiceTable, prefers_label: bool) -> float:
        """The number of a `Choice`, from its label or its value. A label may be read as a number."""
        labels = [] if table.labels is None else [label.strip() for label in table.labels.tolist()]
        text, value, by_value = _name(cell), cell, []
        with contextlib.suppress(ValueError):
            value = self.number(column, cell)
        by_label = [i for i, label in enumerate(labels) if label == text]
        for i, label in enumerate(labels):
            with contextlib.suppress(ValueError):
                by_label += [i] * (isinstance(value, float) and float(label) == value)
        for given in cell, value:
            with contextlib.suppress(ValueError):
                if np.ndim(number := table.number(given, ())) == 0:
                    by_value.append(int(number))
        if found := by_label + by_value if prefers_label or isinstance(cell, str) else by_value + by_label:
            return found[0]
        shown = "a blank" if _is_blank(cell) else repr(cell)
        fault = f"{shown} is not among the choices {labels or table.columns.tolist()}"
        if _is_blank(cell) and _READ_AS_MISSING.intersection(labels):
            fault += ". To read such a label, pass keep_default_na=False to read_csv"
        raise self.error(column, fault)


def _rows(table: Any, needed: set[str]) -> list[_Row]:
    if is_pandas(table) and hasattr(table, "columns"):
        names = list(map(_name, table.columns))
        for name in sorted(needed):
            if names.count(name) > 1 or (name in names and f"{name}.1" in set(names) - needed):
                raise ValueError(f"There are two columns {name!r}. Keep one. Nothing was stored.")
        labels = table.index.tolist()
        if any(_name(name) in needed - set(names) for name in table.index.names):
            table, labels = table.reset_index(), list(range(len(table)))
        return list(map(_Row, labels, table.to_dict("records")))
    if isinstance(table, str | bytes | Mapping) or not hasattr(table, "__iter__"):
        raise TypeError(
            f"tell takes a data frame, or a list of points and a list of their results; got {table!r:.80}. "
            "For one point write tell([x], [result]), and for a file tell(pandas.read_csv(path))."
        )
    return list(itertools.starmap(_Row, enumerate(table)))


class Reader:
    """`limited` are the names with limits that are no objectives."""

    def __init__(self, layout: Layout, objectives: tuple[str, ...], limited: tuple[str, ...]) -> None:
        self._layout, self._objectives, self._limited = layout, objectives, limited
        self._long = list(map(layout.name, range(layout.n)))  # as in `Front.to_pandas`
        self._short = [_SHORT_NAME.sub(r"\1", name) for name in self._long]
        self._needed = {*self._long, *self._short, *objectives, *limited}
        places = zip(layout.variables(layout.paths), layout.shapes)
        self._places = [(path, shape, index) for path, shape in places for index in np.ndindex(shape)]

    def _cell(self, row: _Row, i: int) -> Any:
        """Of this entry of the flat x: from a column of its own, or from x as F gets it."""
        for name in (self._long[i], self._short[i]) * row.has_names:
            if name in row.cells:
                return row.cells[name]
        cell, (path, shape, index) = row.cells, self._places[i]
        try:
            for key in path:
                cell = {_name(k): v for k, v in cell.items()}[key]
            for size, position in zip(shape, index):
                if len(cell) != size and not isinstance(cell, Mapping):
                    raise row.error(self._short[i], f"there are {len(cell)} values, where {size} are needed")
                cell = cell[str(position) if isinstance(cell, Mapping) else position]
        except (AttributeError, KeyError, TypeError):
            raise row.missing(self._short[i]) from None
        return cell

    def _point(self, row: _Row, is_table: bool) -> np.ndarray:
        point = np.zeros(self._layout.n)
        for i, name in enumerate(self._short):
            cell, table = self._cell(row, i), self._layout.choices.get(i)
            point[i] = row.number(name, cell) if table is None else row.chosen(name, cell, table, is_table)
            if not np.isfinite(point[i]):
                raise row.error(
                    name,
                    f"a variable needs a finite value, and this is {'blank' if _is_blank(cell) else cell}",
                )
        return point + 0.0

    def _value(self, row: _Row, name: str) -> np.ndarray:
        """An array may have a column for each entry."""
        if name in row.cells:
            cell = row.cells[name]
            return np.array(row.number(name, cell)) if name in self._objectives else row.array(name, cell)
        entries = list(
            itertools.takewhile(row.cells.__contains__, (f"{name}[{i}]" for i in itertools.count()))
        )
        if not entries or name in self._objectives:
            raise row.missing(name)
        return np.array([row.number(entry, row.cells[entry]) for entry in entries])

    def _result(self, row: _Row, is_table: bool) -> ToldValues:
        if _is_blank(row.cells):
            return None
        if not row.has_names:
            listed = row.array(", ".join(self._objectives), row.cells).ravel()
            if self._limited:
                raise row.missing(self._limited[0])
            if len(listed) != len(self._objectives):
                raise row.error(
                    ", ".join(self._objectives), f"there are {len(listed)} values, and not one for each"
                )
            return listed if np.isfinite(listed).all() else None
        values = {name: self._value(row, name) for name in (*self._objectives, *self._limited)}
        if any(np.isnan(part).any() for part in values.values()):
            return None
        for name in () if is_table else row.cells:  # further outputs
            with contextlib.suppress(ValueError):
                values.setdefault(name, row.array(name, row.cells[name]))
        return values

    def _is_empty(self, row: _Row) -> bool:
        """A note in another column does not count."""
        cells = [
            cell
            for name, cell in row.cells.items()
            if name in self._needed or name.partition("[")[0] in self._needed
        ]
        return all(map(_is_blank, cells)) and bool(cells or not row.cells)

    def table(self, table: Any) -> Iterator[tuple[Any, np.ndarray, ToldValues]]:
        """The label, the point and the result of each row."""
        for row in _rows(table, self._needed):
            if not row.has_names:
                raise TypeError("With one argument, tell takes a data frame. Pass the results too.")
            if not self._is_empty(row):
                yield row.label, self._point(row, True), self._result(row, True)

    def lists(self, points: Any, results: Any) -> Iterator[tuple[Any, np.ndarray, ToldValues]]:
        """As `table`."""
        xs, values = _rows(points, self._needed), _rows(results, self._needed)
        if len(xs) != len(values):
            raise ValueError(f"tell got {len(xs)} points, but {len(values)} results. Nothing was stored.")
        for x, result in zip(xs, values):
            yield x.label, self._point(x, is_pandas(points)), self._result(result, is_pandas(results))
