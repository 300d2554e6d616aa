"""The user's functions as one map from a flat x to a row: the objectives, the constraints and the outputs."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._core.budget import Budget
from .._core.progress_bar import Bar
from .._core.warn import warn_caller
from .._front.space import Space
from .._inputs.constraints import Constraint, as_arguments
from .._inputs.keywords import Keywords
from .._inputs.outputs import Roles
from .._inputs.problem import Shapes
from .._inputs.starts import Variables
from .._inputs.variables import Layout
from .batches import Batches, batch_job
from .calls import Calls, keys_of
from .returns import Form, Returned, as_constraint, as_jacobian, as_values, is_bare_nan
from .rows import RowLayout
from .workers import BoundFunctions, Job, Workers

_FIRST_TRIES = 16  # points; an F that works in a quarter of its box fails at all of them once in 100 runs
_SAME = 1e-9  # a relative change in F up to this may come from another machine's rounding


def argument(layout: Layout, point: np.ndarray) -> Any:
    """Scalars in a dict are numbers, since libraries such as scikit-learn refuse arrays with no axis."""

    def plain(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray | np.generic) or leaf.ndim:
            return leaf
        return np.float64(leaf) if leaf.dtype.kind == "f" else leaf.item()

    return jax.tree.map(plain, layout.unflatten(point.copy()))


def _warn_of_several_arrays(parts: Any) -> None:
    sizes = [getattr(part, "size", len(part) if isinstance(part, list | tuple) else 1) for part in parts]
    if len(sizes) > 1 and max(sizes) > 1:
        warn_caller(
            f"F returned {len(sizes)} arrays, of sizes {sizes}, and all their entries count as objectives. "
            "If some are constraints, as from pymoo's evaluate, return a dict such as {'f1': f[0], 'f2': "
            "f[1], 'g': g}, and pass objectives=['f1', 'f2'] and limits={'g': (None, 0)}."
        )


def _are_same(new: np.ndarray, old: np.ndarray) -> bool:
    return np.allclose(new, old, _SAME, 0, equal_nan=True)


def _first_points(starts: np.ndarray, space: Space, seed: int | None, width: int) -> np.ndarray:
    """The starts; and for a front, which has a seed, the centre of the box and a sample of it."""
    points = space.inside(starts)
    if seed is None or not space.is_finite:
        return points
    return np.r_[points, space.sample(max(_FIRST_TRIES, width), np.random.default_rng([seed, 1]), True)]


class Simulator:
    """Nothing is known of F until `describe` has called it. `stack` closes the log."""

    def __init__(
        self, objective: Callable[..., Any], keywords: Keywords, workers: Workers, stack: contextlib.ExitStack
    ) -> None:
        self._objective = objective
        self._args = as_arguments(keywords.args)
        self._is_vectorized = keywords.vectorized
        self.jac, self.workers, self._path, self._stack = keywords.jac, workers, keywords.log, stack
        self.rows: dict[bytes, np.ndarray] = {}  # in the order in which they were asked for
        self.failed: list[bytes] = []
        self._form: Form | None = None

    def begin(self, budget: Budget, bar: Bar, settings: dict[str, Any], steering: Any = None) -> None:
        """The `settings` of a front, and whatever else is `steering` its search, tell a log's runs apart."""
        self.budget, self._bar, self._settings, self._steering = budget, bar, settings, steering

    def _read(self, returned: list[Any], point: np.ndarray) -> Returned:
        values, jacobian = returned[0], None
        if self.jac is True and not (isinstance(values, float) and np.isnan(values)):
            if not (isinstance(values, tuple | list) and len(values) == 2):
                raise TypeError(
                    f"With jac=True, F must return (values, Jacobian); it returned {values!r:.80}."
                )
            values, jacobian = values
        if self._form is None and isinstance(values, tuple | list):
            _warn_of_several_arrays(values)
        result = Returned(as_values(values), list(map(as_constraint, returned[1:])))
        if is_bare_nan(result):
            return Returned(error="F returned NaN.")
        self._check_form(Form.of(result), point)
        return result._replace(jacobian=self._jacobian(jacobian)) if self.jac is True else result

    def _check_form(self, form: Form, point: np.ndarray) -> None:
        self._form = self._form or form
        if form != self._form:
            raise ValueError(
                f"F returned the shape {form} at x = {self._argument(point)}, but {self._form} before. "
                "Every call must return the same keys and shapes. Where F has no result, raise or return NaN."
            )

    def _jacobian(self, given: Any) -> np.ndarray:
        assert self._form is not None
        return as_jacobian(given, self._form, self._roles, self._layout, self.space.is_integer)

    def _open_log(self, constraints: list[Constraint]) -> Any:
        from .log import Log, description, digest

        problem = description(self._layout, self.space, constraints) | {
            "F returns its Jacobian": self.jac is True
        }
        others = self._steering, [(c.lower, c.upper, c.matrix) for c in constraints]
        settings = self._settings | {"workers": self.workers.size, "others": digest(others)}
        log = Log(self._path, problem, settings)
        log.keep(lambda point: np.array_equal(self.space.inside(point), point))  # a study takes any point
        return self._stack.enter_context(contextlib.closing(log))

    def _compare_with_log(self, log: Any) -> None:
        good = [(key, result) for key, result in self.calls.logged.items() if result.error is None]
        if not good:
            return
        key, old = good[-1]  # the first is the centre of the box, where symmetry can hide a change
        new, form = self.calls.again(key), Form.of(old)
        self._form = self._form or form
        for other in filter(self._form.__ne__, (Form.of(result) for _, result in good)):
            raise log.refusal(f"is from another problem: F returned the shape {other}, and now {self._form}")
        new = new._replace(constraints=old.constraints)  # `recheck_constraints` sees to those
        if new.error or not _are_same(form.flat(new), form.flat(old)):
            warn_caller(
                f"F has changed since the log '{log.path}' was written, or is random: at x = "
                f"{self._argument(np.frombuffer(key))} it gave {form.flat(old)}, and now gives "
                f"{new.error or form.flat(new)}. The logged values are still used. To start afresh, "
                "give log= another path.",
                RuntimeWarning,
            )

    def recheck_constraints(self, may_be_returned: Callable[[np.ndarray], np.ndarray]) -> None:
        """The constraint functions may have been edited since the log was written. So they are called again
        at the logged rows that `may_be_returned` marks; and if any differs, at all. F is not called."""
        logged = {key: result for key, result in self.calls.logged.items() if result.error is None}
        if not (logged and self.row_layout.n_nonlinear):
            return
        row = lambda key: self.row_layout.row(self.calls.logged[key], np.frombuffer(key))
        keys = list(itertools.compress(logged, may_be_returned(np.array(list(map(row, logged))))))
        now = self.constraints_alone(np.reshape(list(map(np.frombuffer, keys)), (len(keys), self._layout.n)))
        if all(_are_same(new, np.concatenate(logged[key].constraints)) for key, new in zip(keys, now)):
            return
        self._constraint_calls(list(logged))
        for key, old in logged.items():
            new = self._constraint_calls.results[key]
            self.calls.amend(key, new if new.error else old._replace(constraints=new.constraints))
            if key in self.rows:
                self.rows[key] = row(key)

    def _call_until_success(self, points: np.ndarray) -> None:
        keys, width = keys_of(points), self.workers.size or 1
        for first in range(0, len(keys), width):
            self.calls(keys[first : first + width])
            if any(result.error is None for result in self.calls.results.values()):
                return
        if not self.calls.raised:
            raise ValueError(
                "F was not called: there is no start, or max_time has passed. Give starts or finite bounds."
            )
        replies = [self.calls.raised[key] for key in self.calls.asked]
        error = next((r.raised() for r in replies if r.error), ValueError("F returned NaN."))
        error.add_note(
            f"F failed at all of its first {len(replies)} point(s). If it works only in a small region, "
            "give a start there."
        )
        raise error

    def describe(self, variables: Variables, constraints: list[Constraint], roles: Roles) -> Shapes:
        """In place of tracing: calls F until it gives a result, whose shapes then hold for all."""
        (layout, starts, box, is_integer), objective, args = variables, self._objective, self._args
        self._layout, self._roles, self.space = layout, roles, Space(box, is_integer, starts)
        self._argument = functools.partial(argument, layout)
        functions = [(functools.partial(c.function, None), c.args) for c in constraints if c.matrix is None]
        log = None if self._path is None else self._open_log(constraints)
        calls = lambda task, budget, *rest: Calls(Job(task), self.workers, budget, self._argument, *rest)
        each: BoundFunctions = [(objective, args), *functions]
        job, workers = (
            (batch_job(each), Batches(self.workers)) if self._is_vectorized else (Job(each), self.workers)
        )
        self.calls = Calls(job, workers, self.budget, self._argument, self._read, "F", log)
        # With the user's Jacobian, these two are needed. They are no calls of F, so no budget counts them.
        read_jacobian = lambda returned, _: Returned(jacobian=self._jacobian(returned[0]))
        self._jacobian_calls = calls([(self.jac, args)], Budget(), read_jacobian, "jac", log)
        read_constraints = lambda returned, _: Returned(constraints=list(map(as_constraint, returned)))
        self._constraint_calls = calls(functions, Budget(), read_constraints)
        if log is not None:
            self._compare_with_log(log)
        self.calls.take_up_earlier_runs()
        seed, width = self._settings.get("seed"), self.workers.size or 1
        self._call_until_success(_first_points(starts, self.space, seed, width))
        assert self._form is not None
        self.row_layout = RowLayout(self._form, roles, constraints, layout.n)
        self._collect()
        return self.row_layout.shapes

    def _collect(self) -> None:
        """Makes rows of the new results."""
        for key, result in self.calls.take_finished():
            row = self.rows[key] = self.row_layout.row(result, np.frombuffer(key))
            if np.isnan(row[: self.row_layout.count]).any():
                self.failed.append(key)
        self._bar.count_failures(len(self.failed))

    def start(self, x: np.ndarray) -> None:
        self.calls.start(keys_of(x))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The rows for the first points, as many as the budget allows."""
        keys, rows = keys_of(x), []
        try:
            self.calls(keys)
        finally:
            self._collect()
        for key in keys:
            if key not in self.rows:
                break
            rows.append(self.rows[key])
        return np.reshape(rows, (len(rows), self.row_layout.width))

    def constraints_alone(self, x: np.ndarray) -> np.ndarray:
        """The values of the constraint functions, with no call of F."""
        keys, failed = keys_of(x), np.full(self.row_layout.n_nonlinear, np.nan)
        self._constraint_calls(keys)
        results = [self._constraint_calls.results[key] for key in keys]
        rows = [failed if result.error else np.concatenate(result.constraints) for result in results]
        return np.reshape(rows, (len(x), len(failed)))

    def given_jacobians(self, x: np.ndarray, of_constraints: np.ndarray) -> np.ndarray:
        """From `jac`, at points where F has succeeded, and with these for the constraint functions."""
        keys, calls = keys_of(x), self.calls if self.jac is True else self._jacobian_calls
        calls(keys)
        if len(calls.raised) == len(calls.results):
            raise calls.raised[keys[0]].raised()
        return np.array([self.row_layout.jacobian(calls.results[k], c) for k, c in zip(keys, of_constraints)])

    def failure_summary(self) -> str | None:
        failures = [(key, self.calls.results[key].error) for key in self.failed]
        failures += [(key, r.error) for key, r in self._jacobian_calls.results.items() if r.error]
        if not failures:
            return None
        key, error = next((pair for pair in failures if "Traceback" in (pair[1] or "")), failures[0])
        return (
            f"{len(failures)} of {len(self.rows)} evaluations failed, with an exception or NaN, and were "
            f"left out. At x = {self._argument(np.frombuffer(key))}:\n{error or 'F returned NaN.'}"
        )
