"""`pareto_front`."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ._core.budget import Allowance, Goal
from ._core.options import Options
from ._core.progress_bar import Bar
from ._inputs.cone import Cone
from ._inputs.keywords import Keywords, check_callback, parse_budget, parse_goal, refuse_keywords
from ._inputs.problem import Problem, parse_problem
from ._inputs.starts import variables_of_front
from ._methods.cg.rules import Rule
from ._model.transforms import is_staged
from ._results.front import Front
from ._solvers.functions import open_function
from ._solvers.rule import asked_for, check_solver, choose_solver, with_jac

if TYPE_CHECKING:
    from ._search.search import Search

_FRONT_SO_FAR = (
    "The front so far is this exception's .front. In a notebook or a console: "
    "import sys; front = sys.last_value.front"
)


def _run(search: "Search", callback: Callable[[Front], Any] | None, bar: Bar) -> Front:
    """To the end, or until the callback says so. An error on the way carries the front so far."""
    from ._search.design import front_with_model

    stopped_by = None
    try:
        with contextlib.closing(search.rounds()) as rounds:
            for count in rounds:
                bar.note(f"{count} points")
                if callback is not None and callback(front_with_model(search)):
                    stopped_by = "callback"
                    break
        if search.problem.function.budget.is_interrupted:  # during the callback that stopped it
            raise KeyboardInterrupt
    except (KeyboardInterrupt, Exception) as error:
        is_interrupt = isinstance(error, KeyboardInterrupt)
        error.front = front = front_with_model(search, "interrupt" if is_interrupt else None)  # type: ignore[union-attr]
        if is_interrupt:
            error.args = (_FRONT_SO_FAR,)
        elif len(front):
            error.add_note(_FRONT_SO_FAR)
        raise
    front = front_with_model(search, stopped_by)
    bar.note(f"{len(front)} points")
    return front


@contextlib.contextmanager
def open_front(
    F: Callable[..., Any],
    starts: tuple[Any, Any],
    keywords: Keywords,
    goal: Goal,
    allowance: Allowance,
    progress: bool | None,
) -> Iterator[Problem]:
    """`starts` are the keywords `starts` and `x0`, and `allowance` is from `max_eval` and `max_time`."""
    with open_function(F, starts, keywords) as function:
        check_solver(function, keywords)
        with function.settings():
            variables = variables_of_front(*starts, keywords, function.is_jax)
        for solver in asked_for(keywords):
            solver.check_size(variables, allowance[0])
        function.begin_front(variables, goal, *allowance, progress)
        problem = parse_problem(function, variables, keywords)
        arrays = function.data, function.own_data, variables, problem.limits, problem.tol, problem.max_iter
        if is_staged(arrays):
            raise TypeError(
                "pareto_front runs on the host, so not under jit, vmap or grad. Use solve_batch there."
            )
        yield problem


def pareto_front(
    F: Callable[..., Any],
    starts: Any = None,
    *,
    x0: Any = None,
    bounds: Any = None,
    size: int = 100,
    seed: int = 0,
    effort: float = 1.0,
    max_eval: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Front], Any] | None = None,
    integrality: Any = None,
    names: Sequence[str] | None = None,
    objectives: Any = None,
    limits: Any = None,
    maximize: Any = (),
    args: Any = (),
    method: str | Rule = "wyl",
    constraints: Any = (),
    cone: Cone | None = None,
    tol: Any = None,
    max_iter: Any = 5000,
    options: Options | None = None,
    progress: bool | None = None,
    jac: Any = None,
    workers: Any = None,
    vectorized: bool = False,
    log: Any = None,
    **unknown: Any,
) -> Front:
    """Find the Pareto front of F, as evenly spaced points from one end to the other.

    The search explores from the box of `bounds` if that is finite, from `starts` or `x0`, or from both. It
    combines local solves with a global search, as docs/fronts.md describes. The solver is chosen from the
    model: SQP for most, an interior-point method for a large sparse one, HiGHS for a linear one, and a
    surrogate for plain Python with few calls to spend. It does not work under `jit`, `vmap` or `grad`.

    The arguments from `objectives` to `vectorized` are shared with `solve`, which describes them in full.

    Args:
        F: The model, a pure JAX function `F(x, *args)` that returns the objectives: a vector, a list, a
            tuple, or a dict whose keys name them.
        starts: Points to explore from, stacked along a leading axis. Pass an earlier `front.x` to refine that
            front.
        x0: One point to explore from, with no leading axis, such as an Equinox or Flax model. Pass `starts`
            or `x0`, not both.
        bounds: Lower and upper bounds on x, such as `[(0, 1)] * n` or `{"width": (0.1, 1)}`, in any form that
            `solve` takes. With no start, they also give x its structure. A `Choice` may stand in place of a
            `(low, high)` pair. F is never evaluated outside the bounds.
        size: The number of points. There are fewer if the front has fewer, as when the objectives do not
            conflict and it is a single point, or if the search is stopped early. At most a million, unless
            all variables are integers.
        seed: The seed of the search's random numbers. The same seed gives the same front.
        effort: A factor on the search's own limit, and on how long it looks for other basins. Raise it if a
            warning says so, or if F has many local fronts.
        max_eval: The most evaluations of F, with or without its Jacobian. The search plans for this budget
            and never exceeds it. With `jac` it counts calls of F, and for n variables its default is
            `effort * (100 * (n + 1) + 3 * size)`.
        max_time: A time limit, in seconds from the call. Compiling counts towards it, but neither a
            compilation nor an evaluation of F is interrupted.
        callback: A function that is called after each round of the search with the `Front` so far. It stops
            the search by returning true.
        integrality: Which variables are integers: one flag for all, one flag for each, or if x is a dict, a
            dict such as `{"count": True}`. An integer variable needs finite bounds, unless the model is
            linear. See docs/integers.md.
        names: The names of the objectives, for tables and plots. By default they are the keys of the dict
            that F returns, or else `f1`, `f2` and so on.
        objectives: The keys of F's dict that are objectives; by default all. The others are outputs.
        limits: `{name: (low, high)}`, constraints on objectives and outputs. The points are spread over the
            part of the front that they allow.
        maximize: The name or index of an objective to maximise, or several. The others are minimised.
        args: Further arguments of F.
        method: The conjugate gradient rule. It is read only with `Options(solver="cg")`.
        constraints: One constraint or a list, in SciPy's forms. They hold at the points of the front, but F
            may be evaluated where they do not, even if they are linear.
        cone: A `Cone` that orders the objectives in place of Pareto dominance.
        tol: The tolerance of the stopping test; by default 1e-6 in float64 and 1e-4 in float32.
        max_iter: The most steps of one local solve.
        options: The solver's `Options`.
        progress: Whether to show a progress bar. By default one appears in a terminal or a notebook, while
            compiling or after two seconds.
        jac: For an F that JAX cannot trace: `"2-point"`, `"3-point"`, a function that returns the Jacobian,
            or `True` if F returns it too. F is then called as plain Python.
        workers: With `jac`, a number of processes in which to call F, or a `concurrent.futures.Executor`.
        vectorized: With `jac`, whether F takes x with a leading axis of points, and returns its results with
            that axis.
        log: With `jac`, the path of an SQLite file that keeps every finished evaluation. The same call again
            resumes from it, and a call with a larger `max_eval` builds on it. See docs/simulators.md.
        **unknown: Any other keyword raises a `TypeError` that lists the valid ones.

    Returns:
        A `Front` of feasible, mutually non-dominated points. It is empty if none was found. Its
        `stopped_by` says whether the search converged.

    Raises:
        ValueError: If there are neither starts nor finite bounds to explore from, or an argument does not fit
            the model.
        TypeError: If it is called under `jit`, `vmap` or `grad`.
        KeyboardInterrupt: On Ctrl-C. The exception's `front` attribute is the front so far; in a notebook,
            read `sys.last_value.front`. An error that F raises during the search has that attribute too.

    Warns:
        ConvergenceWarning: If the front is empty, if it may go on without end, if it was still improving at
            the search's own limit, or if the budget ran out before two points were found.

    Examples:
        A deeper beam is heavier, and sags less.

        >>> import jaxvcg
        >>> def beam(x):
        ...     return {"mass": x["depth"], "sag": 4 / x["depth"]}
        >>> front = jaxvcg.pareto_front(beam, bounds={"depth": (1, 4)})
        >>> front.f.shape
        (100, 2)
        >>> print(front.f[0].round(2), front.f[-1].round(2))  # the two ends
        [1. 4.] [4. 1.]
        >>> print(f"{front.point(front.knee())['depth']:.1f}")
        2.0
    """
    from ._search.search import Search  # moocore is slow to import

    refuse_keywords(pareto_front, unknown)
    keywords, goal = with_jac(Keywords.among(locals())), parse_goal(size, effort, seed)
    allowance = parse_budget(max_eval, max_time)
    check_callback(callback)
    with open_front(F, (starts, x0), keywords, goal, allowance, progress) as problem:
        search = Search(choose_solver(problem, is_front=True), goal)
        front = _run(search, callback, problem.function.bar)
    for message, category in search.warnings():
        warnings.warn(message, category, stacklevel=2)
    return front
