"""`compare`: its arguments, checked before anything runs, and then every method on every problem."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.options import Options
from .._core.progress_bar import Bar, progress_bar
from .._core.status import Status
from .._core.warn import warn_caller
from .._inputs.keywords import Keywords, whole_number
from .._inputs.method import rule_name
from .._methods.task import Outcome
from .._solve import open_problem
from .._solvers.rule import choose_solver
from ..problems import PAPER, Problem, get
from .comparison import Comparison
from .indicators import indicators
from .rows import Row

_TIMING_SECONDS = 0.1  # a quick batch is run again for this long, since one run of it is mostly noise
_TIMED_TOGETHER = 8  # methods; the kernels of many more would push one another out of the cache


class Entrant(NamedTuple):
    rule: Any
    options: Options | None


def _listed(given: Any, name: str) -> list[Any]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise ValueError(f"{name} is empty, but a comparison needs at least one.")
    return items


def _method(given: Any, options: Any) -> Entrant:
    rule, options = given if isinstance(given, tuple) and len(given) == 2 else (given, options)
    if not isinstance(options, Options | None):
        raise TypeError(f"options must be a jaxvcg.Options, such as Options.paper(); got {options!r}.")
    if not callable(rule):
        rule_name(rule)
    return Entrant(rule, options)


def parse_methods(methods: Any, options: Any) -> dict[str, Entrant]:
    """By label. A function is labelled with its name, and a label that repeats gets a number."""
    if isinstance(methods, Mapping):
        return {str(label): _method(methods[label], options) for label in _listed(methods, "methods")}
    labelled: dict[str, Entrant] = {}
    for given in _listed(methods, "methods"):
        rule, _ = method = _method(given, options)
        label = name = rule if isinstance(rule, str) else getattr(rule, "__name__", "rule")
        number = 1
        while label in labelled:
            number += 1
            label = f"{name} ({number})"
        labelled[label] = method
    return labelled


def parse_problems(given: Any) -> list[Problem]:
    chosen = [item if isinstance(item, Problem) else _named(item) for item in _listed(given, "problems")]
    names = [problem.name for problem in chosen]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"Two problems are named {repeated[0]!r}. Give each once, under a name of its own.")
    return chosen


def _named(name: Any) -> Problem:
    if not isinstance(name, str):
        raise TypeError(
            f"problems holds {name!r}, but each must be a name or a Problem. For a function of your own, "
            "pass jaxvcg.problems.Problem(name, F, m, lower, upper)."
        )
    return get(name)


def _solver(
    problem: Problem, starts: Any, method: Entrant, stopping: dict[str, Any]
) -> tuple[Callable[[], Any], str]:
    """The call that solves the batch, with F already traced; and the name of its solver."""
    keywords = Keywords(
        method=method.rule,
        options=method.options,
        bounds=problem.bounds,
        constraints=problem.constraints,
        **stopping,
    )
    with open_problem(problem.objective, starts, keywords, alone=False) as parsed:
        solver = choose_solver(parsed)
    return lambda: solver.solve_batch(alone=False), solver.name


def _counts(outcome: Outcome, solved: np.ndarray) -> dict[str, Any]:
    median = lambda counts: float(np.median(counts[solved])) if solved.any() else np.nan
    return {
        "solved": float(solved.mean()),
        "iterations": median(outcome.n_iter),
        "evaluations": median(outcome.n_eval),
        "restarts": float(outcome.n_restart.mean()),
    }


def _least_seconds(solves: dict[str, Callable[[], Any]]) -> dict[str, float]:
    """The methods take turns, so that a change in the machine's speed affects all of them."""
    times: dict[str, list[float]] = {label: [] for label in solves}
    while due := [label for label in solves if sum(times[label]) < _TIMING_SECONDS]:
        for label in due:
            began = time.perf_counter()
            jax.block_until_ready(solves[label]())
            times[label].append(time.perf_counter() - began)
    return {label: min(times[label]) for label in solves}


def _rows(
    problem: Problem, starts: Any, methods: dict[str, Entrant], stopping: dict[str, Any], bar: Bar
) -> list[Row]:
    fields: dict[str, dict[str, Any]] = {}
    ends, untimed = {}, {}
    for label, method in methods.items():
        bar.note(f"{problem.name}, {label}")
        try:
            solve, solver = _solver(problem, starts, method, stopping)
            outcome = jax.device_get(solve())  # which compiles
        except Exception as error:  # the user's F or rule may raise anything
            fields[label] = {"error": f"{type(error).__name__}: {error}".splitlines()[0]}
        else:
            solved = outcome.status == Status.CONVERGED
            fields[label] = _counts(outcome, solved) | {"solver": solver}
            ends[label], untimed[label] = outcome.f[solved], solve
        if len(untimed) == _TIMED_TOGETHER or len(fields) == len(methods):
            for timed, seconds in _least_seconds(untimed).items():
                fields[timed]["time"] = seconds / len(starts)
            untimed = {}
        bar.advance(1)
    for label, quality in indicators(ends).items():
        fields[label] |= quality
    return [Row(problem.name, label, **fields[label]) for label in methods]


def compare(
    methods: Any,
    problems: Any = PAPER,
    starts: int = 100,
    seed: int = 0,
    options: Options | None = None,
    *,
    tol: float | None = None,
    max_iter: int = 5000,
    progress: bool | None = None,
) -> Comparison:
    """Run several conjugate gradient methods on test problems, all from the same random starts.

    Each method compiles for a second or two on each problem. A problem with constraints runs SQP, which reads
    no rule. See docs/research.md.

    Args:
        methods: A list of methods, or a dict of them by label. Each is a name or a rule, as for `method` in
            `solve`, or a pair of that and its own options, such as `("wyl", Options(line_search="armijo"))`.
        problems: A list of names from `jaxvcg.problems`, or of your own `Problem` objects. By default, the
            paper's 40.
        starts: The number of starts on each problem. They are `problem.starts(starts, seed)`, in JAX's
            default precision.
        seed: The seed of those starts.
        options: The `Options` of each method that has none of its own. `Options.paper()` runs each rule as
            written. The default adds rescaling, Powell's restart and a BFGS metric, which hide much of the
            difference between rules.
        tol: The tolerance of the stopping test, as in `solve`.
        max_iter: The most steps for one start.
        progress: Whether to show a progress bar. By default one appears after two seconds, in a terminal or a
            notebook.

    Returns:
        A `Comparison`, which gives tables and performance profiles.

    Raises:
        ValueError: If a list is empty, a name is not known, or two problems have the same name.

    Warns:
        RuntimeWarning: At the end, if a method raised an error on a problem. It counts as solving none of
            that problem's starts, and the comparison goes on.

    Examples:
        >>> import jaxvcg
        >>> comparison = jaxvcg.compare(["wyl", "sd"], ["SP1"], options=jaxvcg.Options.paper())
        >>> [(row.method, row.solved) for row in comparison.rows]
        [('wyl', 1.0), ('sd', 1.0)]
    """
    methods, problems = parse_methods(methods, options), parse_problems(problems)
    count, seed = whole_number(starts, "starts", 1), whole_number(seed, "seed", 0)
    stopping = {"tol": tol, "max_iter": whole_number(max_iter, "max_iter", 0)}
    points = [problem.starts(count, seed) for problem in problems]
    with progress_bar(len(problems) * len(methods), "run", progress) as bar:
        rows = [
            row for problem, x in zip(problems, points) for row in _rows(problem, x, methods, stopping, bar)
        ]
    if failed := [row for row in rows if row.error]:
        warn_caller(
            f"{len(failed)} of {len(rows)} runs raised an error, and count as solving nothing. The first was "
            f"{failed[0].method} on {failed[0].problem}: {failed[0].error}\n"
            "Print the comparison to see them all, or call solve_batch for a traceback.",
            RuntimeWarning,
        )
    return Comparison(tuple(rows), count, str(points[0].dtype))
