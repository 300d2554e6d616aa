"""Ordering cones."""

from typing import Any

import numpy as np

_FLAT = 1e-9  # unit vectors within this of a hyperplane lie in it


def _unit_rows(matrix: Any, name: str) -> np.ndarray:
    rows = np.array(matrix, dtype=float)
    if rows.ndim != 2 or rows.size == 0 or not np.all(np.isfinite(rows)):
        raise ValueError(
            f"{name} must be a finite matrix with one column per objective, got shape {rows.shape}."
        )
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    if not np.all(lengths > 0):
        raise ValueError(f"Row {int(np.argmin(lengths))} of {name} is zero. Remove it.")
    return rows / lengths


def _inner_direction(rows: np.ndarray) -> np.ndarray | None:
    """A vector with a positive product with every row, if there is one."""
    from scipy.optimize import linprog

    k, m = rows.shape
    margin = linprog(-np.eye(m + 1)[m], np.c_[-rows, np.ones(k)], np.zeros(k), bounds=(-1, 1))
    return margin.x[:m] if margin.x[m] > _FLAT else None


def _check(pointed: bool, solid: bool) -> None:
    if not pointed:
        raise ValueError(
            "The cone is not pointed: it holds a whole line, so two points could each beat the other."
        )
    if not solid:
        raise ValueError("The cone has no interior, so no direction improves on a point strictly.")


def _facets(rays: np.ndarray) -> np.ndarray:
    """The inward normals of the cone that the rays span."""
    from scipy.spatial import ConvexHull

    k, m = rays.shape
    if m == 1:
        return rays[:1]
    if k == m:
        return np.linalg.inv(rays).T
    equations = ConvexHull(np.vstack([np.zeros(m), rays])).equations
    normals = -equations[np.abs(equations[:, m]) < _FLAT, :m]
    repeats = np.triu(np.linalg.norm(normals - normals[:, None], axis=-1) < _FLAT, k=1)  # Qhull splits facets
    return normals[~repeats.any(axis=0)]


class Cone:
    """The cone Q that orders objective vectors: a is at least as good as b if b − a lies in Q.

    Without one, Q is the non-negative orthant, which gives Pareto's order. `Cone(P)` is
    `Cone.from_inequalities(P)`. It orders losses: for a maximised objective, b − a is read as a − b.

    Attributes:
        generators: the unit generators of the dual cone, as rows; Q = {y : generators @ y ≥ 0}.
    """

    def __init__(self, inequalities: Any) -> None:
        rows = _unit_rows(inequalities, "P")
        _check(np.linalg.matrix_rank(rows, _FLAT) == rows.shape[1], _inner_direction(rows) is not None)
        rows.setflags(write=False)
        self.generators = rows

    @classmethod
    def from_inequalities(cls, P: Any) -> "Cone":
        """The cone {y : Py ≥ 0}."""
        return cls(P)

    @classmethod
    def from_rays(cls, R: Any) -> "Cone":
        """The cone spanned by the rows of R."""
        rays = _unit_rows(R, "R")
        _check(_inner_direction(rays) is not None, np.linalg.matrix_rank(rays, _FLAT) == rays.shape[1])
        return cls(_facets(rays))

    @classmethod
    def tradeoff(cls, m: int, ratio: float) -> "Cone":
        """Rules out points where one unit gained in an objective costs more than `ratio` units in another."""
        if not isinstance(m, int | np.integer) or m < 1:
            raise ValueError(f"m is the number of objectives, a positive integer; got {m!r}.")
        if not ratio > 1:
            raise ValueError(f"ratio must be above 1, or the cone is not pointed; got {ratio!r}.")
        return cls(np.where(np.eye(m, dtype=bool), 1, 1 / ratio))

    def __repr__(self) -> str:
        return f"Cone.from_inequalities({self.generators.round(6).tolist()})"


def generators_of(cone: Any, m: int) -> np.ndarray | None:
    if cone is None:
        return None
    if not isinstance(cone, Cone):
        raise TypeError(
            f"cone must be a jaxvcg.Cone, got {type(cone).__name__}. "
            "Use Cone.from_inequalities or Cone.from_rays."
        )
    if cone.generators.shape[1] != m:
        raise ValueError(f"The cone orders {cone.generators.shape[1]} objectives, but there are {m}.")
    return cone.generators
