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
from ._inputs.variables import parse_starts
from ._programs.tracers import is_staged
from ._results.front import Front, objective_names
from ._results.solution import ConvergenceWarning, summarise

_NEEDS = (
    "pareto_front needs somewhere to explore from: finite bounds=(lower, upper) on every variable, "
    "or starts with one row per start, or both."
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


def pareto_front(
    F: Callable[..., Any],
    starts: Any = None,
    *,
    bounds: Any = None,
    size: int = 100,
    seed: int = 0,
    effort: float = 1.0,
    names: Sequence[str] | None = None,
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

    It explores from `starts`, from the box of `bounds` if that is finite, or from both. An earlier
    front's `x` as `starts` refines that front. If nothing is found, the front is empty and a
    `ConvergenceWarning` says why.

    Args:
        size: the number of points. There are fewer only if the front has fewer, as when it is one point.
        seed: fixes the result.
        effort: scales the number of starts. Raise it if F has many local fronts.
        names: of the objectives, for tables and plots.

    The other arguments are those of `solve_batch`.
    """
    from ._search.search import Search  # SciPy's spatial module and moocore are slow to import

    refuse_keywords(pareto_front, unknown)
    size, seed = whole_number(size, "size", 1), whole_number(seed, "seed", 0)
    if not (isinstance(effort, numbers.Real) and 0 < effort < np.inf):
        raise ValueError(f"effort must be a positive number, 1 by default; got {effort!r}.")
    if starts is not None:
        given, layout = parse_starts(starts)
    elif bounds is not None:
        layout = layout_of_bounds(bounds)
        given = np.zeros((0, layout.n), layout.dtype)
    else:
        raise ValueError(_NEEDS)
    spec, shared, _ = parse_request(
        F, given, layout, args=args, method=method, bounds=bounds, constraints=constraints, cone=cone,
        preference=None, tol=tol, max_iter=max_iter, options=options,
    )  # fmt: skip
    if is_staged((shared, given)):
        raise TypeError(
            "pareto_front runs on the host, so not under jit, vmap or grad. Use solve_batch there."
        )
    samples_box = shared.box is not None and bool(np.all(np.isfinite(shared.box)))
    if not samples_box and not len(given):
        raise ValueError(_NEEDS)
    labels = objective_names(names, spec.m)
    if (
        options is None
    ):  # roles repeat rows, and pivoting alone is much the faster on such small, singular QPs
        spec = dataclasses.replace(spec, options=Options(qp="active-set"))

    search = Search(spec, shared, np.eye(spec.m) if cone is None else cone.generators, seed, effort)
    points = search.run(np.asarray(given), samples_box, size, progress)
    complaint = _complaint(points.status, np.concatenate(search.statuses), search.least_violation)
    if complaint:
        warnings.warn(complaint, ConvergenceWarning, stacklevel=2)
    points = points.take(np.argsort(points.f[:, 0], kind="stable"))
    return Front(layout.unflatten(points.x), points.f, points.weights, labels)
