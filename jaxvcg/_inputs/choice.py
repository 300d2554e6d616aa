"""`Choice`, in the bounds and in the starts. The solvers see the number of the value, as an integer
variable."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .leaves import LeafPath

Path = tuple[Any, ...]  # the keys of nested dicts, or one position in a list


class Choice:
    """A variable that takes one of a set of values, such as a stock size or a material.

    Put it in the `bounds` of `pareto_front`, in place of a `(low, high)` pair. The search uses the order of
    numbers, and assumes no order among labels. A start may give the variable its value or its label. See
    docs/integers.md.

    Args:
        values: The values, in one of three forms.

            - A list of numbers. F gets one of them; integers arrive as floats, unless `jac` is passed.
            - A dict from labels to values, which are numbers or pytrees of numbers with one structure. F and
              `Front.point` give the value, and `front[name]`, tables and plots show the label.
            - A list of strings, only with `jac`. F gets one of the strings.

    Attributes:
        values: A copy of those values, as a list or a dict.

    Raises:
        TypeError: If `values` is a string or is not iterable. The values themselves are checked by
            `pareto_front`.

    Examples:
        >>> import jaxvcg
        >>> def beam(x):
        ...     return {"mass": x["depth"], "sag": 4 / x["depth"]}
        >>> depths = jaxvcg.Choice({"small": 1.0, "medium": 2.0, "large": 4.0})
        >>> front = jaxvcg.pareto_front(beam, bounds={"depth": depths})
        >>> print(front["depth"], front["sag"])
        ['small' 'medium' 'large'] [4. 2. 1.]
    """

    def __init__(self, values: Any) -> None:
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise TypeError(
                f"Choice takes a list of numbers or strings, or a dict of labels; got {values!r}."
            )
        self.values = dict(values) if isinstance(values, Mapping) else list(values)

    def __repr__(self) -> str:
        return f"Choice({self.values!r})"


class ChoiceTable:
    """A checked `Choice`, with each leaf of its values stacked into a column."""

    def __init__(self, choice: Choice, name: str, is_jax: bool) -> None:
        """If F `is_jax`, integers become floats, since JAX's would overflow with no warning."""
        values, self._is_jax = choice.values, is_jax
        if not values:
            raise ValueError(f"The Choice for {name} is empty. Give it at least one value.")
        self.name, self.labels = name, None  # numbers are their own labels, and are in order
        if isinstance(values, dict):
            self.labels, values = np.array(list(map(str, values))), list(values.values())
        elif all(isinstance(value, str) for value in values):
            values = list(dict.fromkeys(values))
            self.labels = np.array(values)
        elif all(np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf" for value in values):
            values = list(np.unique(values))
        else:
            raise ValueError(
                f"The Choice for {name} is a list, so it needs only numbers or only strings; got {values!r}. "
                "Give any other values labels, in a dict."
            )
        forms = [(jax.tree.structure(value), list(map(np.shape, jax.tree.leaves(value)))) for value in values]
        for other in (i for i, form in enumerate(forms) if form != forms[0]):
            assert self.labels is not None
            raise ValueError(
                f"The values of the Choice for {name} need one structure, but {str(self.labels[0])!r} is "
                f"{values[0]!r} and {str(self.labels[other])!r} is {values[other]!r}."
            )
        self.count, self.columns = len(values), jax.tree.map(lambda *leaves: np.stack(leaves), *values)
        for path, column in jax.tree.leaves_with_path(self.columns):
            if column.dtype.kind == "U" and is_jax:
                where, remedy = "", 'Give each label its numbers, as in Choice({"steel": 7850, "oak": 700})'
                if path:
                    where, remedy = f" in the field {jax.tree_util.keystr(path)}", "Leave that field out"
                raise TypeError(
                    f"The Choice for {name} holds strings{where}, which JAX cannot trace. {remedy}; "
                    'or pass jac="2-point".'
                )
            if column.dtype.kind not in "biuU" and not (
                column.dtype.kind == "f" and np.isfinite(column).all()
            ):
                raise ValueError(f"The Choice for {name} needs finite, real numbers, but holds {column}.")

    @property
    def is_scalar(self) -> bool:
        return (
            isinstance(self.columns, np.ndarray) and self.columns.ndim == 1 and self.columns.dtype.kind != "U"
        )

    def value(self, number: Any) -> Any:
        """Of the variable's number, with any leading axes. Floats get that number's precision."""
        numpy: Any = jnp if isinstance(number, jax.Array) else np

        def entry(column: np.ndarray) -> Any:
            is_float = column.dtype.kind in ("iuf" if self._is_jax else "f")
            return numpy.asarray(column.astype(number.dtype) if is_float else column)[number.astype(np.int32)]

        return jax.tree.map(entry, self.columns)

    def number(self, given: Any, rows: tuple[int, ...]) -> np.ndarray:
        """The inverse of `value`, for a start with these leading axes. A start may also give the label."""
        if (
            self.labels is not None
            and isinstance(given, str | list | np.ndarray)
            and np.asarray(given).dtype.kind in "UO"
        ):
            matches = np.asarray(given)[..., None] == self.labels
        else:
            try:
                same = lambda column, leaf: _equal(column, np.asarray(leaf), len(rows))
                matches = np.all(jax.tree.leaves(jax.tree.map(same, self.columns, given)), axis=0)
            except (TypeError, ValueError):
                matches = np.zeros(1, bool)
        if not matches.any(axis=-1).all():
            listed = (self.columns if self.labels is None else self.labels).tolist()
            raise ValueError(f"The start has {given!r} for {self.name}, whose Choice is among {listed}.")
        return matches.argmax(axis=-1)


def _equal(column: np.ndarray, leaf: np.ndarray, rank: int) -> np.ndarray:
    """For each row of the leaf and each value in the column. A start may have been rounded to float32."""
    leaf = np.expand_dims(leaf, rank)
    same = np.isclose(leaf, column, 2e-7, 0) if column.dtype.kind == "f" else leaf == column
    return same.all(axis=tuple(range(rank + 1, same.ndim)))


def _children(bounds: Any) -> Any:
    return (
        bounds.items()
        if isinstance(bounds, Mapping)
        else enumerate(bounds)
        if type(bounds) in (list, tuple)
        else ()
    )


def find_choices(bounds: Any, path: Path = ()) -> dict[Path, Choice]:
    found = {}
    for key, child in _children(bounds):
        if isinstance(child, Choice):
            found[*path, key] = child
        elif isinstance(child, Mapping) and isinstance(bounds, Mapping):
            found |= find_choices(child, (*path, key))
    return found


def _replaced(tree: Any, path: Path, change: Any) -> Any:
    if not path:
        return change(tree)
    copy = dict(tree) if isinstance(tree, Mapping) else list(tree)
    copy[path[0]] = _replaced(tree[path[0]], path[1:], change)
    return copy


class Choices:
    """`bounds` has a pair in place of each `Choice`."""

    def __init__(self, bounds: Any, is_jax: bool) -> None:
        if isinstance(bounds, Choice):
            raise TypeError(
                "bounds needs a Choice for each variable, in a dict or a list: bounds=[Choice(…)]."
            )
        spell = lambda path: "x" + "".join(f"[{key!r}]" for key in path)
        self._tables = {path: ChoiceTable(c, spell(path), is_jax) for path, c in find_choices(bounds).items()}
        self._is_list = not isinstance(bounds, Mapping)
        for path, table in self._tables.items():
            bounds = _replaced(bounds, path, lambda _, table=table: (0, table.count - 1))
        self.bounds = list(map(tuple, bounds)) if self._tables and self._is_list else bounds

    def numbered(self, start: Any, is_batch: bool) -> Any:
        """The start, or the starts, with numbers in place of the chosen values."""
        if start is None or not self._tables:
            return start
        is_array = self._is_list and all(table.is_scalar for table in self._tables.values())
        start = np.transpose(np.array(start, object)) if is_array and is_batch else start
        try:
            for path, table in self._tables.items():
                number = lambda given, table=table: table.number(_plain(given), (0,) * is_batch)
                start = _replaced(start, path, number)
        except (KeyError, IndexError, TypeError):
            raise ValueError(
                f"The start has no value for {table.name}, which bounds gives a Choice."
            ) from None
        return np.array(start, float).T if self._is_list else start

    def by_position(self, paths: list[LeafPath], shapes: Any) -> dict[int, ChoiceTable]:
        """In the flat vector, of an x whose variables have these paths and shapes."""
        firsts = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)])
        index = lambda path: path[0] if self._is_list else int(firsts[paths.index(tuple(map(str, path)))])
        return {index(path): table for path, table in self._tables.items()}


def _plain(given: Any) -> Any:
    return np.array(given.tolist()) if isinstance(given, np.ndarray) and given.dtype == object else given
