"""The objectives' names, and which of them are maximised."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Objectives(NamedTuple):
    names: tuple[str, ...]
    maximize: tuple[str, ...] = ()

    @property
    def negated(self) -> tuple[bool, ...]:
        return tuple(name in self.maximize for name in self.names)

    def signed(self, values: Any) -> Any:
        """From the user's signs to those that the solver minimises, or back. The last axis is m."""
        if not self.maximize:
            return values
        signs = np.where(self.negated, -1, 1).astype(np.promote_types(values.dtype, np.int8))
        return values * signs.reshape((1,) * (values.ndim - 1) + (-1,))


def objective_names(names: Sequence[str] | None, m: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"f{i + 1}" for i in range(m))
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(labels) != m or len(set(labels)) != m:
        raise ValueError(f"names needs {m} different names, one per objective; got {names!r}.")
    return labels


def _position(choice: Any, names: tuple[str, ...], keys: tuple[str, ...]) -> int:
    for known in names, keys:
        if isinstance(choice, str) and choice in known:
            return known.index(choice)
    is_index = isinstance(choice, int | np.integer) and not isinstance(choice, bool)
    if is_index and -len(names) <= choice < len(names):
        return int(choice) % len(names)
    raise ValueError(
        f"maximize has {choice!r}, which is no objective. Give one or several of the names "
        f"{', '.join(map(repr, names))}, or of the indices 0 to {len(names) - 1}."
    )


def parse_objectives(m: int, names: Any, maximize: Any, keys: tuple[str, ...] = ()) -> Objectives:
    """`keys` are those of the dict that F returns, if it does. `names` replace them in tables and plots."""
    labels = objective_names((keys or None) if names is None else names, m)
    if any(label != key and label in keys for label, key in zip(labels, keys)):
        raise ValueError(
            f"names={list(labels)} would give one objective the key of another: F returns {list(keys)}, "
            "in that order. Leave names out, or keep F's order."
        )
    maximize = maximize.tolist() if hasattr(maximize, "tolist") else () if maximize is None else maximize
    choices = maximize if isinstance(maximize, Iterable) and not isinstance(maximize, str) else [maximize]
    positions = {_position(choice, labels, keys) for choice in choices}
    return Objectives(labels, tuple(labels[i] for i in sorted(positions)))
