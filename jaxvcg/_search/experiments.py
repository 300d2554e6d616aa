"""What a `Study` has asked for and been told, as the `Problem` and the `Points` of any other search."""

import contextlib
from typing import Any, cast

import numpy as np
from scipy.spatial import KDTree

from .._blackbox.log import Entry, Log, description
from .._blackbox.returns import Form, Returned, as_constraint
from .._blackbox.rows import RowLayout
from .._blackbox.simulator import argument
from .._core.budget import Budget
from .._core.interfaces import Evaluations, Points
from .._front.archive import non_dominated
from .._front.limits import Limits
from .._front.space import Space
from .._front.surrogate.model import REPEAT
from .._front.surrogate.region import Region
from .._front.surrogate.search import Surrogate
from .._inputs.constraints import Constraint, parse_constraints
from .._inputs.keywords import Keywords
from .._inputs.outputs import Roles, parse_limits, parse_roles
from .._inputs.problem import Function, Shapes, parse_problem
from .._inputs.starts import Variables, variables_of_front
from .._inputs.told import Reader
from .._methods.sparse.projection import project
from .._results.front import Front
from .._runtime.workers import on_host
from .._solvers.surrogate import SurrogateSolver, check_limits
from .rows import as_front

_ANSWER = 0.02  # of each range: a told point so near one that was asked for is that one, rounded


class _Results:
    """The part of a `Function` that parsing reads, for results of this form."""

    def __init__(self, form: Form) -> None:
        self.form = form

    def settings(self) -> contextlib.AbstractContextManager[None]:
        return on_host("float64")

    def read(self, variables: Variables, constraints: list[Constraint], roles: Roles, _: bool) -> Shapes:
        self.rows = RowLayout(self.form, roles, constraints, variables.layout.n)
        return self.rows.shapes


class Experiments:
    """Its entries are those of a log, whether or not there is one. The methods write to the `log` first."""

    def __init__(self, keywords: Keywords, seed: int) -> None:
        if keywords.objectives is None:
            raise ValueError("objectives must name the results to optimise, such as ['cost', 'purity'].")
        with on_host("float64"):
            self._variables = layout, starts, box, is_integer = variables_of_front(
                None, None, keywords, False
            )
            constraints = parse_constraints(keywords.constraints, layout)
            limits = parse_limits(keywords.limits)
        self._keywords, self._seed, self._entries = keywords, seed, list[Entry]()
        self._objectives = parse_roles(keywords.objectives, limits, None, ()).objectives or ()
        check_limits(self._variables, len(self._objectives))
        self._functions = [c for c in constraints if c.matrix is None]
        if (
            any(np.any(np.equal(c.lower, c.upper)) for c in self._functions)
            and self._variables.has_continuous
        ):
            raise ValueError(
                "A study takes an equality only as a LinearConstraint. Give this one a tolerance."
            )
        limited = {
            name: np.broadcast(*pair).shape for name, pair in limits.items() if name not in self._objectives
        }
        self._needed = dict.fromkeys(self._objectives, ()) | limited
        self._reader = Reader(layout, self._objectives, tuple(limited))
        self._space = space = Space(box, is_integer, starts, self._variables.is_unordered)
        self.description = description(layout, space, constraints)
        self._sizes = [
            part.shape for part in self._constraints_at(space.inside((space.lower + space.upper) / 2))
        ]
        self._parse(self._needed)

    def _parse(self, shapes: dict[str, Any]) -> None:
        results = _Results(Form(shapes, self._sizes))
        self._problem = problem = parse_problem(cast(Function, results), self._variables, self._keywords)
        self._results, self._limits = results, Limits.of(problem.limits, problem.constraints.sizes, float)
        region = Region(self._space, results.rows.linear_rows(problem.limits), self._nearest)
        self._surrogate = Surrogate(region, problem.criteria, self._seed, self._is_allowed)

    def _nearest(self, point: np.ndarray) -> np.ndarray:
        _, _, box, is_integer = self._variables
        assert box is not None
        return project(point, self._surrogate.region.rows, box, is_integer, Budget())

    def _constraints_at(self, point: np.ndarray) -> list[np.ndarray]:
        layout = self._variables.layout
        return [as_constraint(c.function(None, argument(layout, point), *c.args)) for c in self._functions]

    def _is_allowed(self, point: np.ndarray) -> bool:
        pairs = zip(self._functions, self._constraints_at(point))
        return all(
            Limits.of((c.lower + 0 * v, c.upper + 0 * v), [len(v)], float).are_met(v).all() for c, v in pairs
        )

    def _named(self, values: Any) -> dict[str, np.ndarray]:
        if isinstance(values, dict):
            return values
        return (
            dict(zip(self._objectives, np.ravel(values))) if np.size(values) == len(self._objectives) else {}
        )

    def _told(self) -> list[Entry]:
        return [entry for entry in self._entries if entry.function == "F"]

    def read(self, log: Log) -> None:
        for values in (e.result.values for e in log.entries if e.function == "F" and e.result.error is None):
            for name in self._needed.keys() - self._named(values).keys():
                has = list(values) if isinstance(values, dict) else f"{np.size(values)} values with no names"
                raise log.refusal(
                    f"has a result with no {name!r}: it has {has}", "Name those, or give log= another path."
                )
        self._entries = log.entries

    def _add(self, function: str, pairs: list[tuple[np.ndarray, Returned]], log: Log | None) -> None:
        if log is not None:
            log.write(
                function,
                [(point, argument(self._variables.layout, point), result) for point, result in pairs],
            )
        self._entries = self._entries + [Entry(0, function, *pair) for pair in pairs]

    def _pending(self) -> np.ndarray:
        """Each told point answers at most one that was asked for earlier."""
        region, pending = self._surrogate.region, np.zeros((0, self._variables.layout.n))
        for _, function, point, _ in self._entries:
            if function == "ask":
                pending = np.r_[pending, [point]]
            elif function == "F" and len(pending):
                distances = region.distances(pending, point[None])[:, 0]
                distances[np.any((pending != point) & region.space.is_integer, axis=1)] = np.inf
                pending = np.delete(pending, distances.argmin(), 0) if distances.min() <= _ANSWER else pending
        return pending

    def _points(self) -> Points:
        """Its outputs are those that every result has."""
        told, n = self._told(), self._variables.layout.n
        results = [None if entry.result.error else self._named(entry.result.values) for entry in told]
        first, *others = [{name: v.shape for name, v in r.items()} for r in results if r] or [self._needed]
        shapes = {
            name: shape for name, shape in first.items() if all(other.get(name) == shape for other in others)
        }
        shapes |= {name: first[name] for name in self._needed}
        if shapes != self._results.form.values:
            self._parse(shapes)
        rows, layout = np.full((len(told), self._results.rows.width), np.nan), self._results.rows
        for row, entry, values in zip(rows, told, results):
            if values is not None:
                row[:] = layout.row(Returned(values, self._constraints_at(entry.point)), entry.point)
        x = np.reshape([entry.point for entry in told], (-1, n))
        parts = np.split(rows, [layout.m, layout.count], 1)
        points = Points.unevaluated(x, Evaluations(*parts))._replace(
            f=parts[0], constraints=parts[1], outputs=parts[2]
        )
        return points._replace(feasible=self._surrogate.region.are_feasible(points, self._limits))

    def _has_repeated(self) -> bool:
        x = np.unique([entry.point for entry in self._entries], axis=0)
        return len(x) > 1 and bool(KDTree(self._surrogate.region.features(x)).query_pairs(REPEAT, np.inf))

    def ask(self, count: int, log: Log | None) -> list[Any]:
        points, pending = self._points(), self._pending()
        check_limits(self._variables, points=len(points.x) + len(pending) + count)
        x = self._surrogate.ask(points, self._limits, pending, count, count > 0 and not self._has_repeated())
        self._add("ask", [(point, Returned()) for point in x], log)
        return [argument(self._variables.layout, point) for point in x]

    def tell(self, points: Any, results: Any, log: Log | None) -> None:
        rows = list(self._reader.table(points) if results is None else self._reader.lists(points, results))
        check_limits(self._variables, points=len(self._told()) + len(rows))
        known = [entry.result.values for entry in self._told() if not entry.result.error]
        known += [values for _, _, values in rows if values is not None]
        for name, shape in self._needed.items() if known else ():
            shape = shape or np.shape(self._named(known[0])[name])
            for label, _, values in rows:
                if values is not None and (size := np.size(self._named(values)[name])) != np.prod(shape):
                    fault = f"there are {size} values, and not {np.prod(shape, dtype=int)}"
                    raise ValueError(f"Column {name!r}, row {label}: {fault}. Nothing was stored.")
        failed = Returned(error="The run failed.")
        result = lambda point, values: (
            failed if values is None else Returned(values, self._constraints_at(point))
        )
        self._add("F", [(point, result(point, values)) for _, point, values in rows], log)

    def front(self) -> Front:
        points = self._points()
        count, model = len(points.x), self._surrogate.model(points, self._limits)
        is_estimated = model is not None and model.is_noisy
        points = model.points if model is not None and is_estimated else points
        points = points.take(points.feasible)
        return as_front(
            points.take(non_dominated(points.f @ self._problem.criteria.T)),
            self._problem,
            n_eval=count,
            solver=SurrogateSolver.name,
            _is_estimated=is_estimated,
        )
