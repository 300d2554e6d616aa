"""`pareto_front`."""

import dataclasses
import numbers
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._engine.options import Options
from ._engine.rules import Rule
from ._engine.status import Status
from ._inputs.bounds import layout_of_bounds
from ._inputs.cone import Cone
from ._inputs.request import parse_request, refuse_keywords, whole_number
from ._inputs.variables import Layout, parse_start, parse_starts
from ._programs.indices import IndexOutOfRange
from ._programs.tracers import is_staged
from ._results.front import Front, to_front
from ._results.solution import ConvergenceWarning, summarise

_NEEDS = (
    "pareto_front needs somewhere to explore from: finite bounds=(lower, upper) on every variable, "
    "or one start as x0=, or starts with one row per start."
)


def _complaint(kept: np.ndarray, statuses: np.ndarray, least_violation: float) -> str | None:
    if not len(kept):
        violation = f" The least violation reached was {least_violation:.3g}." * bool(least_violation > 0)
        return f"The front has no points.{violation} {summarise(statuses)}"
    if np.any(kept != Status.CONVERGED):
        return f"Some rows of the front are not shown to be critical: behind them, {summarise(kept)}"
    if np.any(statuses == Status.UNBOUNDED):
        return f"The front may go on without end. {summarise(statuses)}"
    return None


def _given_starts(starts: Any, x0: Any, bounds: Any) -> tuple[Any, Layout]:
    """The user's starts as flat rows, of which there may be none."""
    if starts is not None and x0 is not None:
        raise ValueError(
            "pareto_front got both starts and x0. Pass x0= for one start, or starts for several."
        )
    if x0 is not None:
        return parse_start(x0)
    if starts is not None:
        return parse_starts(starts, for_one="pass it as x0=")
    if bounds is None:
        raise ValueError(_NEEDS)
    layout = layout_of_bounds(bounds)
    return np.zeros((0, layout.n), layout.dtype), layout


def pareto_front(
    F: Callable[..., Any],
    starts: Any = None,
    *,
    x0: Any = None,
    bounds: Any = None,
    size: int = 100,
    seed: int = 0,
    effort: float = 1.0,
    names: Sequence[str] | None = None,
    maximize: Any = (),
    args: Any = (),
    method: str | Rule = "wyl",
    constraints: Any = (),
    cone: Cone | None = None,
    tol: Any = None,
    max_iter: Any = 5000,
    options: Options | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> Front:
    """An even sample of F's Pareto front, out to its ends.

    It explores from `starts` or `x0`, from the box of `bounds` if that is finite, or from both. An
    earlier front's `x` as `starts` refines that front. If nothing is found, the front is empty and a
    `ConvergenceWarning` says why.

    Args:
        x0: one start, with no leading axis: a model as it is.
        size: the number of points. There are fewer only if the front has fewer, as when it is one point.
        seed: fixes the result.
        effort: scales the number of starts. Raise it if F has many local fronts.
        names: of the objectives, for tables and plots. By default the keys of the dict that F returns.

    The other arguments are those of `solve_batch`.
    """
    from ._search.search import Search  # SciPy's spatial module and moocore are slow to import

    refuse_keywords(pareto_front, unknown)
    size, seed = whole_number(size, "size", 1), whole_number(seed, "seed", 0)
    if not (isinstance(effort, numbers.Real) and 0 < effort < np.inf):
        raise ValueError(f"effort must be a positive number, 1 by default; got {effort!r}.")
    given, layout = _given_starts(starts, x0, bounds)
    try:
        request = parse_request(
            F, given, layout, args=args, method=method, bounds=bounds, constraints=constraints, cone=cone,
            preference=None, tol=tol, max_iter=max_iter, options=options, names=names, maximize=maximize,
        )  # fmt: skip
    except IndexOutOfRange as error:
        if len(given):
            raise
        raise IndexOutOfRange(
            f"bounds gives x {layout.n} variable(s), which may be too few: how many variables are there? "
            f"Give one entry per variable, as in bounds=[(0, 1)] * n, or pass x0=. {error}"
        ) from None
    spec, shared, _ = request
    if is_staged((shared, given)):
        raise TypeError(
            "pareto_front runs on the host, so not under jit, vmap or grad. Use solve_batch there."
        )
    samples_box = shared.box is not None and bool(np.all(np.isfinite(shared.box)))
    if not samples_box and not len(given):
        raise ValueError(_NEEDS)
    if (
        options is None
    ):  # roles repeat rows, and pivoting alone is much the faster on such small, singular QPs
        spec = dataclasses.replace(spec, options=Options(qp="active-set"))

    search = Search(spec, shared, np.eye(spec.m) if cone is None else cone.generators, seed, effort)
    points = search.run(np.asarray(given), samples_box, size, progress)
    complaint = _complaint(points.status, np.concatenate(search.statuses), search.least_violation)
    if complaint:
        warnings.warn(complaint, ConvergenceWarning, stacklevel=2)
    return to_front(layout, request.objectives, points.x, points.f, points.weights, points.status)
