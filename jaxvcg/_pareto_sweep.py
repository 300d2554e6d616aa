"""`pareto_sweep`."""

import contextlib
import dataclasses
import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ._core.progress_bar import progress_bar
from ._inputs.keywords import Keywords, check_callback, parse_budget, parse_goal
from ._inputs.leaves import is_key
from ._inputs.parameters import Parameters
from ._inputs.problem import Problem
from ._model.transforms import is_traced
from ._pareto_front import open_front, pareto_front
from ._results.solution import ConvergenceWarning
from ._results.sweep import Sweep, warnings_of_rows
from ._solvers.rule import with_jac

if TYPE_CHECKING:
    from ._search.sweeping import Sweeper

_SWEEP_SO_FAR = (
    "The fronts so far are this exception's .sweep. In a notebook or a console: "
    "import sys; sweep = sys.last_value.sweep"
)


def _with_defaults(keywords: dict[str, Any]) -> dict[str, Any]:
    defaults = {
        name: p.default
        for name, p in inspect.signature(pareto_front).parameters.items()
        if p.default is not p.empty
    }
    del defaults["log"]
    for name in keywords.keys() - defaults.keys():
        reason = "A log holds one problem. " * (name == "log")
        raise TypeError(
            f"pareto_sweep() has no keyword {name!r}. {reason}Its keywords are {', '.join(defaults)}."
        )
    return defaults | keywords


def _finished(sweeper: "Sweeper", parameters: Parameters) -> Sweep:
    rows = np.array(sorted(sweeper.results), int)
    return Sweep(parameters.row(rows), [sweeper.results[row].front for row in rows])


def _whole(sweeper: "Sweeper", parameters: Parameters, stopped_by: str | None) -> Sweep:
    """With an empty front for each row that failed, or that the search did not reach."""
    if not sweeper.results:
        raise next(iter(sweeper.errors.values()), ValueError("max_time had passed before the first front."))
    empty = dataclasses.replace(next(iter(sweeper.results.values())).front[:0], n_eval=0, _model=None)
    missing = lambda row: dataclasses.replace(empty, stopped_by=None if row in sweeper.errors else stopped_by)
    rows = range(len(parameters))
    return Sweep(
        parameters.tree,
        [sweeper.results[row].front if row in sweeper.results else missing(row) for row in rows],
    )


def pareto_sweep(F: Callable[..., Any], parameters: Any, **keywords: Any) -> Sweep:
    """Find a Pareto front for each value of a parameter.

    F is traced and compiled once. A smooth front of two objectives is followed from one parameter to the
    nearest, and checked by a full search at intervals, which is several times as fast as a loop over
    `pareto_front`. Any other front gets a full search for each parameter. See docs/sweeps.md.

    Args:
        F: The model, `F(x, parameter, *args)`. A constraint that depends on the parameter is an output of F
            with `limits`.
        parameters: An array, a list, a pandas frame or a pytree of arrays, with a row for each front. The
            rows may be in any order.
        **keywords: Those of `pareto_front`, except `log`. `max_eval` and `max_time` are for the whole sweep,
            and are shared among its fronts. `callback` is called with each front once it is found.

    Returns:
        A `Sweep`, with the fronts in the order of `parameters`. Where the model is infeasible or F fails, the
        front is empty.

    Raises:
        KeyboardInterrupt: On Ctrl-C. The exception's `sweep` attribute has the finished fronts.

    Warns:
        ConvergenceWarning: Once, if any front has such a warning, or if F raised an error for it.

    Examples:
        >>> import jaxvcg
        >>> def beam(x, load):
        ...     return {"mass": x["depth"], "sag": load / x["depth"]}
        >>> sweep = jaxvcg.pareto_sweep(beam, [2.0, 3.0, 4.0], bounds={"depth": (1, 4)})
        >>> print([round(float(front["sag"].min()), 2) for front in sweep])
        [0.5, 0.75, 1.0]
    """
    from ._search.sweeping import Sweeper  # moocore is slow to import

    given, rows = _with_defaults(keywords), Parameters.parse(parameters)
    if is_traced(rows.tree):
        raise TypeError(
            "pareto_sweep runs on the host, so not under jit, vmap or grad. Use solve_batch there."
        )
    rows = Parameters(jax.tree.map(lambda leaf: leaf.copy() if is_key(leaf) else np.array(leaf), rows.tree))
    if not len(rows):
        return Sweep(rows.tree, [])
    shared, starts = with_jac(Keywords.among(given | {"parameters": rows})), (given["starts"], given["x0"])
    goal = parse_goal(given["size"], given["effort"], given["seed"])
    allowance = parse_budget(given["max_eval"], given["max_time"])
    check_callback(callback := given["callback"])
    open_row = lambda row, allowance: open_front(F, starts, shared.for_row(row), goal, allowance, False)
    problem: Problem | None = None
    if rows.are_numbers and not shared.has_jac:
        # F may need the parameter as a Python number. Any other error comes again for the first row.
        with contextlib.suppress(Exception), open_front(F, starts, shared, goal, allowance, False) as problem:
            pass
    sweeper, stopped_by = Sweeper(rows, problem, open_row, goal, allowance), None
    try:
        with progress_bar(len(rows), "front", given["progress"]) as bar:
            for front in sweeper.fronts():
                bar.advance(1)
                if callback is not None and front is not None and callback(front):
                    stopped_by = "callback"
                    break
    except (KeyboardInterrupt, Exception) as error:
        error.sweep = _finished(sweeper, rows)  # type: ignore[union-attr]
        error.add_note(_SWEEP_SO_FAR)
        raise
    sweep = _whole(sweeper, rows, stopped_by or sweeper.ended_by)
    messages = {row: result.warnings for row, result in sweeper.results.items()}
    for row in sorted(sweeper.errors.keys() - messages.keys()):
        messages[row] = [
            (f"The front is empty, since it raised {sweeper.errors[row]!r}.", ConvergenceWarning)
        ]
    if (missing := len(rows) - len(messages)) and not stopped_by:
        warnings.warn(
            f"{sweeper.ended_by} ran out, so {missing} of {len(rows)} fronts are empty. Raise it.",
            ConvergenceWarning,
            stacklevel=2,
        )
    for message, category in warnings_of_rows(messages, len(rows)):
        warnings.warn(message, category, stacklevel=2)
    return sweep
