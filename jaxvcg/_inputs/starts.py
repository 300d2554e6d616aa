"""The variables of a call: their layout, their starts, their bounds, and which are integers."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._methods.arrays import Box
from .._model.transforms import off_mesh
from .bounds import layout_of_bounds, parse_bounds
from .choice import Choices
from .integrality import parse_integrality
from .keywords import Keywords
from .named_bounds import in_order_of_bounds
from .variables import Layout, parse_start, parse_starts

NEEDS_START = (
    "pareto_front needs somewhere to explore from: finite bounds=(lower, upper) on every variable, "
    "or one start as x0=, or starts with one row per start."
)


class Variables(NamedTuple):
    layout: Layout
    starts: Any  # flat rows, of which a front may have none
    box: Box | None
    is_integer: np.ndarray

    @property
    def is_unordered(self) -> np.ndarray:
        """For each variable, whether it only numbers some labels."""
        labelled = [i for i, table in self.layout.choices.items() if table.labels is not None]
        return np.isin(np.arange(self.layout.n), labelled)

    @property
    def has_continuous(self) -> bool:
        is_free = True if self.box is None else self.box.lower < self.box.upper
        return bool(np.any(~self.is_integer & is_free))


@off_mesh()
def parse_variables(starts: Any, layout: Layout, bounds: Any, integrality: Any, is_jax: bool) -> Variables:
    """An F that is not traced is solved in float64."""
    if not is_jax:
        starts, layout = np.asarray(starts, float), dataclasses.replace(layout, dtype=np.dtype(float))
    is_integer, box = parse_integrality(integrality, parse_bounds(bounds, layout), layout)
    return Variables(layout, starts, box, is_integer)


def variables_of_front(starts: Any, x0: Any, keywords: Keywords, is_jax: bool) -> Variables:
    """A front may have many starts, one or none, and its bounds may hold a `Choice`."""
    choices = Choices(keywords.bounds, is_jax)
    if starts is not None and x0 is not None:
        raise ValueError(
            "pareto_front got both starts and x0. Pass x0= for one start, or starts for several."
        )
    if x0 is not None:
        x, layout = parse_start(choices.numbered(x0, False))
    elif starts is not None:
        x, layout = parse_starts(choices.numbered(starts, True), for_one="pass it as x0=")
    elif choices.bounds is not None:
        layout = layout_of_bounds(choices.bounds)
        x = np.zeros((0, layout.n), layout.dtype)
    else:
        raise ValueError(NEEDS_START)
    layout = in_order_of_bounds(layout, choices.bounds)
    layout = dataclasses.replace(
        layout, choices=choices.by_position(layout.variables(layout.paths), layout.shapes)
    )
    return parse_variables(x, layout, choices.bounds, keywords.integrality, is_jax)
