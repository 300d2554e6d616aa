"""The fields of a `Front`, and the checks that keep its rows aligned."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._core.status import Status
from .._inputs.leaves import LeafPath
from .._inputs.objectives import Objectives, parse_objectives


class Category(NamedTuple):
    """A `Choice` with labels."""

    path: LeafPath  # within x; in an array, the entry's index
    labels: tuple[str, ...]
    numbers: np.ndarray  # for each row, which label it has

    @property
    def column(self) -> np.ndarray:
        return np.array(self.labels)[self.numbers]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class FrontData:
    """What tables, plots and files read. `Front` documents the fields, and adds the public methods."""

    x: Any
    f: np.ndarray
    weights: np.ndarray
    names: tuple[str, ...]
    status: np.ndarray | None = None
    violation: np.ndarray | None = None
    n_eval: int | None = None
    maximize: tuple[str, ...] = ()
    _: dataclasses.KW_ONLY
    solver: str | None = None
    outputs: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    multipliers: list[np.ndarray] | None = None
    stopped_by: str | None = None
    # JAX sorts the keys of a dict, so x itself cannot keep the order in which the user wrote them.
    _written_order: tuple[LeafPath, ...] = ()
    _categories: tuple[Category, ...] = ()
    _complete: bool | None = None
    _is_global: bool = False  # whether a CONVERGED row is proven optimal over all x, integers included
    _is_thinned: bool = False  # whether rows are missing because no closer ones can be told apart
    _is_estimated: bool = False  # whether f holds a model's estimates, since F is noisy
    # For each entry of `limits`, its lower and upper values as two rows. Their multipliers come last.
    _limits: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    _first: int = 0  # the objective that `sensitivity` is about
    _model: Any = None  # a `Designer`, unless the front was loaded or made by hand

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the later fields."""
        vars(self).update({"_limits": {}} | state)

    def __post_init__(self) -> None:
        store = lambda name, value: object.__setattr__(self, name, value)
        store("f", np.asarray(self.f))
        if not (isinstance(self.maximize, tuple) and not self.maximize):
            store("maximize", parse_objectives(len(self.names), self.names, self.maximize).maximize)
        for name in "status", "violation":
            if (column := getattr(self, name)) is not None:
                if np.shape(column) != (len(self),):
                    raise ValueError(
                        f"{name} has shape {np.shape(column)}, but needs one entry for each of the "
                        f"{len(self)} rows. Pass None if it is unknown."
                    )
                store(name, np.asarray(column))
        store("outputs", {str(name): np.asarray(output) for name, output in self.outputs.items()})
        for name, output in self.outputs.items():
            if output.shape[:1] != (len(self),):
                raise ValueError(
                    f"The output {name!r} has shape {output.shape}, but needs a leading axis of "
                    f"{len(self)} rows. Pass outputs={{}} if they are unknown."
                )
        store("_categories", tuple(c for c in self._categories if len(c.numbers) == len(self)))
        if self.multipliers is not None:
            # `dataclasses.replace` with other rows passes the old multipliers on. The new ones are unknown.
            are_aligned = all(np.shape(part)[:1] == (len(self),) for part in self.multipliers)
            store("multipliers", list(map(np.asarray, self.multipliers)) if are_aligned else None)

    def __len__(self) -> int:
        return len(self.f)


def as_losses(front: FrontData, values: Any) -> np.ndarray:
    """Values of the objectives, from the user's signs to those in which less is better, or back."""
    return Objectives(front.names, front.maximize).signed(np.asarray(values, float))


def unproven_rows(front: FrontData) -> np.ndarray:
    """A mask of the rows whose status is known, and is not `CONVERGED`."""
    return np.zeros(len(front), bool) if front.status is None else front.status != Status.CONVERGED
