"""`solve` and `solve_batch`."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from ._core.options import Options
from ._core.progress_bar import progress_bar
from ._core.status import Status
from ._core.warn import warn_caller
from ._inputs.cone import Cone
from ._inputs.keywords import Keywords, refuse_keywords
from ._inputs.parameters import Parameters
from ._inputs.preference import Chebyshev
from ._inputs.problem import Problem, parse_problem
from ._inputs.starts import parse_variables
from ._inputs.variables import numpy_for, parse_start, parse_starts
from ._methods.cg.rules import Rule
from ._methods.task import Outcome
from ._model.transforms import is_traced, spans_processes
from ._results.solution import ConvergenceWarning, Solution, summarise, to_solution
from ._runtime.batching import rows
from ._solvers.functions import open_function
from ._solvers.rule import check_solver, choose_solver


@contextlib.contextmanager
def open_problem(
    F: Callable[..., Any],
    starts: Any,
    keywords: Keywords,
    alone: bool,
    progress: bool | None = False,
    row: int | None = None,
) -> Iterator[Problem]:
    """For a batch of starts, for one `row` of it, or for one start if it is `alone`.

    On leaving, it warns of points where F failed.
    """
    with open_function(F, starts, keywords) as function:
        check_solver(function, keywords)
        with function.settings():
            x, layout = parse_start(starts) if alone else parse_starts(starts)
            x = x if row is None else x[row : row + 1]
            variables = parse_variables(x, layout, keywords.bounds, None, function.is_jax)
        function.begin_batch(progress)
        yield parse_problem(function, variables, keywords)
    if summary := function.failure_summary():
        warn_caller(summary, RuntimeWarning)


def _solve_together(
    F: Callable[..., Any], starts: Any, keywords: Keywords, progress: bool | None
) -> tuple[Outcome, Problem, str] | None:
    """None if the parameters rule that out: only JAX's own solvers can give each start its own data."""
    parameters = keywords.parameters
    if parameters is not None and len(parameters) and keywords.has_jac:
        return None
    with open_problem(F, starts, keywords, alone=False, progress=progress) as problem:
        solver = choose_solver(problem)
        if parameters is not None and len(parameters) and solver.reads_structure:
            return None
        return solver.solve_batch(alone=False), problem, solver.name


def _solve_in_turn(
    F: Callable[..., Any], starts: Any, keywords: Keywords, progress: bool | None
) -> tuple[Outcome, Problem, str]:
    """Each start with its row of the parameters, as a problem of its own."""
    assert keywords.parameters is not None
    outcomes = []
    with progress_bar(len(keywords.parameters), "start", progress) as bar:
        for i in range(len(keywords.parameters)):
            with open_problem(F, starts, keywords.for_row(i), alone=False, row=i) as problem:
                solver = choose_solver(problem)
                outcomes.append(solver.solve_batch(alone=False))
            bar.advance(1)
    return jax.tree.map(lambda *parts: numpy_for(parts).concatenate(parts), *outcomes), problem, solver.name


def _warn_unless_converged(status: Any) -> None:
    if is_traced(status):
        return
    if spans_processes(status):  # each process reports on its own starts
        status = np.concatenate([shard.data for shard in status.addressable_shards])
    if np.any(np.asarray(status) != Status.CONVERGED):
        warnings.warn(summarise(status), ConvergenceWarning, stacklevel=3)


def solve(
    F: Callable[..., Any],
    x0: Any,
    *,
    args: Any = (),
    objectives: Any = None,
    limits: Any = None,
    maximize: Any = (),
    method: str | Rule = "wyl",
    bounds: Any = None,
    constraints: Any = (),
    cone: Cone | None = None,
    preference: Chebyshev | None = None,
    tol: Any = None,
    max_iter: Any = 5000,
    options: Options | None = None,
    jac: Any = None,
    workers: Any = None,
    vectorized: bool = False,
    **unknown: Any,
) -> Solution:
    """Descend from one start to a Pareto-critical point of F.

    A point is Pareto-critical if no feasible direction improves every objective at once. This is a local
    property, and the point that is reached depends on the start. To aim at one particular trade-off, pass a
    `preference`. To get all of them, use `pareto_front`.

    The solver is the conjugate gradient (CG) method of Yahaya et al. (2024). With constraints, limits or a
    preference it is SQP, or for a large sparse model an interior-point or linear solver. The exact rule is in
    docs/method.md.

    It works under `jit` and `vmap`. With a preference, or with a single objective, it can also be
    differentiated; see `Chebyshev`.

    Args:
        F: The model, a pure JAX function `F(x, *args)`. It returns the m objectives as a vector, a list, a
            tuple or a scalar, or as a dict whose keys name them in the order written. See docs/models.md.
        x0: The start: an array, any pytree, or an Equinox or Flax NNX model. Nested lists, integers and
            pandas objects count as arrays. Its dtype sets the precision. A start outside the bounds is moved
            inside first, and it need not meet the constraints.
        args: Further arguments of F, but not of the constraints. New values of the same shape reuse the
            compiled solver, with the exceptions in docs/compiling.md.
        objectives: The keys of F's dict that are objectives; by default all. The other entries are outputs.
            They may have any shape, and are returned in `Solution.outputs`.
        limits: `{name: (low, high)}` for objectives and outputs, in the signs that F returns, with `None` for
            no limit. Each entry is a constraint. An objective whose two limits are equal is not optimised.
        maximize: The name or index of an objective to maximise, or several. The others are minimised. Results
            keep the signs that F returns.
        method: The rule for the CG parameter β, which only the CG solver reads. Names may be in any case.

            - The paper's Wei–Yao–Liu class: `"wyl"`, `"whs"`, `"wls"`, `"whs*"` and `"wls*"`.
            - The classical rules: `"prp+"`, `"hs+"`, `"ls+"`, `"fr"`, `"cd"` and `"dy"`; and `"sd"` for
              steepest descent.
            - Others: `"hz"` (Hager–Zhang), `"dl"` (Dai–Liao), `"three-term"` and `"spectral"`.
            - Your own function from `ConjugacyTerms` to β or to `Coefficients`. See docs/research.md.
        bounds: Lower and upper bounds on x, outside which F is never evaluated. Pass `(lower, upper)`, each a
            scalar, an array or a pytree like x; a list of `(low, high)` pairs; a dict of such pairs, if x is
            a dict; a `scipy.optimize.Bounds`; or a pandas frame with a row for each variable. `None` or an
            infinity means no bound, and equal bounds fix a variable.
        constraints: One constraint or a list. Each is SciPy's `LinearConstraint` or `NonlinearConstraint`, or
            a dict `{"type": "eq" | "ineq", "fun": ..., "args": ...}`, where `"ineq"` means `fun(x) >= 0`. The
            functions are written in JAX, and their `jac` is ignored. Constraints hold at the end, so F must
            be defined a little outside them. In SQP, linear constraints that the start meets hold at every
            evaluation. See docs/constraints.md.
        cone: A `Cone` that orders the objectives in place of Pareto dominance.
        preference: A `Chebyshev` preference, which selects one point of the front. It cannot be combined with
            a cone.
        tol: The tolerance of the stopping test. The default is 1e-6 in float64 and 1e-4 in float32; with
            `Options(stop="paper")` it is five times the square root of the machine epsilon.
        max_iter: The most steps to take.
        options: The solver's `Options`, such as `Options.paper()`. The default is `Options()`.
        jac: For an F that JAX cannot trace, how to get its Jacobian, as in SciPy: `"2-point"` or `"3-point"`
            for finite differences, a function `jac(x, *args)`, or `True` if F returns `(values, Jacobian)`. F
            and the constraints are then called as plain Python, in float64, and never under `jit`, `vmap` or
            `grad`. A point at which they raise an exception counts as failed. See docs/simulators.md.
        workers: With `jac`, a number of processes in which to call F, or a `concurrent.futures.Executor`.
        vectorized: With `jac`, whether F takes x with a leading axis of points, and returns its results with
            that axis. Constraint functions and a `jac` function still get one point.
        **unknown: Any other keyword raises a `TypeError` that lists the valid ones.

    Returns:
        A `Solution`. A solve that fails raises no error and gives no `ConvergenceWarning`, so check its
        `converged` or `status`, or print it.

    Raises:
        ValueError: If an argument does not fit the model, or `options` asks for a solver that cannot take it.
        TypeError: If an argument has the wrong type.

    Examples:
        The Pareto-optimal points of these two distances lie between (0, 0) and (2, 2).

        >>> import jax.numpy as jnp
        >>> import jaxvcg
        >>> def F(x):
        ...     return jnp.sum(x**2), jnp.sum((x - 2) ** 2)
        >>> solution = jaxvcg.solve(F, jnp.array([3.0, -1.0]))
        >>> print(solution.converged, solution.x.round(2), solution.f.round(2))
        True [1. 1.] [2. 2.]
    """
    refuse_keywords(solve, unknown)
    with open_problem(F, x0, Keywords.among(locals()), alone=True) as problem:
        solver = choose_solver(problem)
        outcomes = solver.solve_batch(alone=True)
    return to_solution(rows(outcomes, 0), problem, solver.name)


def solve_batch(
    F: Callable[..., Any],
    starts: Any,
    *,
    parameters: Any = None,
    args: Any = (),
    objectives: Any = None,
    limits: Any = None,
    maximize: Any = (),
    method: str | Rule = "wyl",
    bounds: Any = None,
    constraints: Any = (),
    cone: Cone | None = None,
    preference: Chebyshev | None = None,
    tol: Any = None,
    max_iter: Any = 5000,
    options: Options | None = None,
    progress: bool | None = None,
    jac: Any = None,
    workers: Any = None,
    vectorized: bool = False,
    **unknown: Any,
) -> Solution:
    """Run `solve` from each of many starts, in parallel.

    It uses every core and local device, or the one that `jax.default_device` names; see docs/compiling.md. A
    start that fails gets its own status and does not affect the others. It works under `jit` and `vmap`.

    All arguments but `starts`, `parameters` and `progress` are shared with `solve`, which describes them.

    Args:
        F: The model, a pure JAX function `F(x, *args)` that returns the objectives.
        starts: The starts, stacked along a leading axis: an array of shape (count, n), a list of rows, a
            pandas frame, or a pytree in which each variable has that axis. Their dtype sets the precision.
        parameters: An array or a pytree of arrays, with a row for each start. F is then called as
            `F(x, parameter, *args)`, and the solve is differentiable in them as it is in `args`. A constraint
            that depends on the parameter is an output of F with `limits`.
        args: Further arguments of F, the same for every start.
        objectives: The keys of F's dict that are objectives; by default all. The others are outputs.
        limits: `{name: (low, high)}`, constraints on objectives and outputs.
        maximize: The name or index of an objective to maximise, or several. The others are minimised.
        method: The conjugate gradient rule: a name such as `"wyl"` or `"prp+"`, or your own function.
        bounds: Lower and upper bounds on x, such as `(lower, upper)` or a list of `(low, high)` pairs.
        constraints: One constraint or a list, in SciPy's forms.
        cone: A `Cone` that orders the objectives in place of Pareto dominance.
        preference: A `Chebyshev` preference. Its weights and its reference may each have a row for each
            start.
        tol: The tolerance of the stopping test; by default 1e-6 in float64 and 1e-4 in float32.
        max_iter: The most steps for one start.
        options: The solver's `Options`.
        progress: Whether to show a progress bar. By default one appears after two seconds, in a terminal or a
            notebook.
        jac: For an F that JAX cannot trace: `"2-point"`, `"3-point"`, a function that returns the Jacobian,
            or `True` if F returns it too. F is then called as plain Python.
        workers: With `jac`, a number of processes in which to call F, or a `concurrent.futures.Executor`.
        vectorized: With `jac`, whether F takes x with a leading axis of points, and returns its results with
            that axis. Constraint functions and a `jac` function still get one point.
        **unknown: Any other keyword raises a `TypeError` that lists the valid ones.

    Returns:
        A `Solution` in which every array has a leading axis, in the order of `starts`.

    Warns:
        ConvergenceWarning: Once, if any start did not converge. There is no warning under `jit` or `vmap`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxvcg
        >>> def F(x):
        ...     return jnp.sum(x**2), jnp.sum((x - 2) ** 2)
        >>> solutions = jaxvcg.solve_batch(F, jnp.array([[3.0, -1.0], [1.0, 0.0], [0.0, 3.0]]))
        >>> print(solutions.x.shape, solutions.converged)
        (3, 2) [ True  True  True]
    """
    refuse_keywords(solve_batch, unknown)
    if parameters is not None:
        parameters = Parameters.parse(parameters)
        parameters.check_count(len(parse_starts(starts)[0]))
    call = F, starts, Keywords.among(locals()), progress
    outcomes, problem, solver = _solve_together(*call) or _solve_in_turn(*call)
    _warn_unless_converged(outcomes.status)
    return to_solution(outcomes, problem, solver)
