"""`Front.solve`: one design by priorities, which is the lexicographic method.

Each stage is a search with one criterion, in which every objective is also a constraint. So all stages and
all later queries have the same shapes, and share their kernels.
"""

import dataclasses
import functools
import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from .._core.budget import Goal
from .._core.interfaces import Points
from .._core.options import Options
from .._core.precision import precision
from .._core.status import Status
from .._front.following import DesignSchedule
from .._inputs.constraints import ConstraintLayout, limits_of
from .._inputs.outputs import parse_limits
from .._inputs.problem import Problem
from .._methods.arrays import Box
from .._results.front import Front
from .._results.solution import ConvergenceWarning
from .._solvers.inspection import Inspection
from .._solvers.methods import SqpSolver
from .._solvers.rule import choose_solver
from .search import Search

Warnings = list[tuple[str, type[Warning]]]
NamedLimits = dict[str, np.ndarray]  # the lower and the upper limits, as two rows

# Rows that meet the limits, and as many that nearly do: for a traced F, for a costly one, and with integers.
_STARTS, _COSTLY_STARTS, _INTEGER_STARTS = 4, 1, 30
# Beside a smooth minimum, a loss within the solver's tolerance buys the others up to so many times its root.
_ROOT_FACTOR = 5
_REACHED = 3  # times the tolerance, of an objective's range


def front_with_model(search: Search, stopped_by: str | None = None) -> Front:
    front = search.front(stopped_by)
    return dataclasses.replace(
        front, _model=None if search.points is None else Designer(search, front._limits)
    )


class _Stage(NamedTuple):
    front: Front  # of one row or none, with a multiplier for every objective
    points: Points
    warnings: Warnings
    caps: np.ndarray  # on the objectives as they are minimised


class Designer:
    """What a front keeps in order to be solved again. A pickle leaves it out."""

    def __init__(self, search: Search, limits: NamedLimits) -> None:
        assert search.points is not None
        function, points = search.problem.function, search.points
        self._restatement, self._is_jax = function.restatement(), function.is_jax
        self._problem = dataclasses.replace(search.problem, function=None)  # type: ignore[arg-type]
        self._reads_structure, self._limits = search.solver.reads_structure, limits
        self._x, self._f, self._outputs = points.x, points.f.astype(float), points.outputs

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        return type(None), ()

    def __deepcopy__(self, _: Any) -> "Designer":
        return self

    @functools.cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return self._problem.by_name(self._f, self._outputs)

    @functools.cached_property
    def _ranges(self) -> np.ndarray:
        extent, size = (np.ptp(self._f, axis=0), np.abs(self._f).max(axis=0)) if len(self._f) else (0, 0)
        return np.where(extent > 0, extent, np.where(size > 0, size, np.ones(self._f.shape[1])))

    def _merged(self, limits: Any) -> NamedLimits:
        """The model's own limits, narrowed by these, and then the new ones."""
        merged, dtype = dict(self._limits), self._problem.variables.layout.dtype
        given = {self._problem.objectives.name_of(key): pair for key, pair in parse_limits(limits).items()}
        for name in given.keys() - self._columns.keys():
            raise ValueError(
                f"limits has {name!r}, which is no objective or output. Choose from "
                f"{', '.join(map(repr, self._columns))}. A variable is limited by bounds=."
            )
        for name in filter(given.__contains__, self._columns):
            low, high = limits_of(f"limits[{name!r}]", given[name], self._columns[name].shape[1:], dtype)
            own = merged.get(name, (-np.inf, np.inf))
            merged[name] = np.array([np.maximum(low, own[0]), np.minimum(high, own[1])])
        return merged

    def _starts(self, criterion: np.ndarray, limits: NamedLimits) -> np.ndarray:
        """The best rows that meet the limits, and those that miss them by the least."""
        misses = np.zeros(len(self._x))
        for name, (low, high) in limits.items():
            values = self._columns[name].reshape(len(misses), len(low)).astype(float)
            excess = np.maximum(np.maximum(values - high, low - values), 0).max(axis=1, initial=0)
            misses += excess / (excess.max(initial=0) or 1)
        has_integers = self._problem.variables.is_integer.any()
        count = _COSTLY_STARTS if not self._is_jax else _INTEGER_STARTS if has_integers else _STARTS
        order, met = np.lexsort((self._f @ criterion, misses)), np.sum(misses == 0)
        x = self._x[np.r_[order[:met][:count], order[met:]][: 2 * count]]
        return x if len(x) else np.asarray(self._problem.variables.starts)

    def _restated(
        self, criterion: np.ndarray, limits: NamedLimits, caps: np.ndarray, starts: np.ndarray
    ) -> tuple[Problem, list[str]]:
        """With no function yet. Also gives the names that become constraints."""
        problem, objectives = self._problem, self._problem.objectives
        first = [name for name in limits if name in self._limits or name not in objectives.names]
        sides, dtype = {name: limits[name] for name in first}, problem.variables.layout.dtype
        for name, cap, is_negated in zip(objectives.names, caps, objectives.negated):
            low, high = limits.get(name, np.array([[-np.inf], [np.inf]]))
            # A design that meets the user's limit only within rounding must not make the two cross.
            sides[name] = np.array(
                [np.clip(-cap, low, high), high] if is_negated else [low, np.clip(cap, low, high)]
            )
        count = len(problem.constraints.sizes) - len(self._limits)  # of the keyword `constraints`
        sizes = problem.constraints.sizes[:count]
        stacked = np.hstack([np.array(problem.limits or ([], []))[:, : sum(sizes)], *sides.values()])
        options = problem.options
        restated = dataclasses.replace(
            problem,
            variables=problem.variables._replace(starts=starts),
            constraints=ConstraintLayout(
                problem.constraints.labels[:count] + [f"limits[{name!r}]" for name in sides],
                sizes + [pair.shape[1] for pair in sides.values()],
            ),
            limits=Box(*stacked.astype(dtype)),
            limited=tuple(sides),
            generators=criterion[None],
            held=np.zeros(len(caps), bool),
            rule=("wyl", []),
            options=Options(solver=options.solver)
            if self._reads_structure
            else Options(jacobian=options.jacobian),
        )
        return restated, list(sides)[len(self._limits) :]

    def _stage(
        self, criterion: np.ndarray, limits: NamedLimits, last: _Stage | None, caps: np.ndarray
    ) -> _Stage:
        starts = self._starts(criterion, limits) if last is None else last.points.x
        if last is not None and np.sum(np.isfinite(caps)) < len(caps):  # a slack may reach other rows
            is_within = np.all(self._f <= caps, axis=1)
            starts = np.concatenate(
                [starts, self._x[is_within][np.argsort(self._f[is_within] @ criterion)[:_COSTLY_STARTS]]]
            )
        problem, names = self._restated(criterion, limits, caps, starts)
        has_integers = problem.variables.is_integer.any()
        with self._restatement(problem, names) as function:
            problem = dataclasses.replace(problem, function=function)
            solver = (
                choose_solver(problem, True)
                if self._reads_structure
                else SqpSolver(Inspection(problem, True))
            )
            schedule = None if has_integers else functools.partial(DesignSchedule, may_explore=last is None)
            search = Search(solver, Goal(1, 1, 0), schedule)
            search.run()
            front = search.front()
            assert search.points is not None
        return _Stage(front, search.points, list(search.warnings()), caps)

    def _stages(self, order: list[int], limits: NamedLimits, slack: float) -> tuple[_Stage, int]:
        """The last that gained, and the evaluations of all."""
        m, problem = self._f.shape[1], self._problem
        eps, units = np.finfo(problem.variables.layout.dtype).eps, np.eye(m) / self._ranges
        room = eps ** (2 / 3) * problem.variables.has_continuous  # for rounding in a value that is held
        caps = np.full(m, np.inf)
        best = self._stage(units[order[0]], limits, None, caps)
        spent = best.front.n_eval or 0
        for done, following in zip(order, [*order[1:], None]) if len(best.front) and m > 1 else ():
            f = best.points.f[0].astype(float)
            held, is_tie = f + room * np.maximum(np.abs(f), self._ranges), following is None
            caps = held if is_tie else np.where(np.arange(m) == done, held + slack * np.abs(f), caps)
            criterion = units.sum(axis=0) if is_tie else units[following]
            stage = self._stage(criterion, limits, best, caps)
            spent += stage.front.n_eval or 0
            for change in (stage.points.f - f) / self._ranges:
                broken = min(np.max(stage.front.violation or 0), precision(eps.dtype).tol)
                loss = max(change[np.isfinite(caps)].max(), room, broken) if is_tie or not slack else 0
                gains = -(change * self._ranges) @ criterion > _ROOT_FACTOR * math.sqrt(loss)
                # Rounding may stall a solve whose curvature is all in its constraints. A tie has its own.
                is_proof = is_tie and stage.points.status[0] == Status.CONVERGED != best.points.status[0]
                best = stage if gains or is_proof else best
        return best, spent

    def _as_design(self, stage: _Stage, limits: NamedLimits, first: int) -> dict[str, Any]:
        """The multiplier of a cap becomes a weight of its objective. For a later objective that is at the
        user's own limit, the weight is that limit's multiplier."""
        front, objectives = stage.front, self._problem.objectives
        assert front.multipliers is not None
        count, weights = len(front.multipliers) - len(front._limits), front.weights.astype(float)
        named = dict(zip(front._limits, front.multipliers[count:]))
        for i, (name, sign) in enumerate(zip(objectives.names, objectives.signed(np.ones(len(weights.T))))):
            own = sign * limits[name][int(sign > 0), 0] if name in limits else np.inf
            of_cap = np.maximum(sign * named[name][:, 0], 0) * (stage.caps[i] < own)
            if i != first:
                near = _REACHED * precision(front.f.dtype).tol * self._ranges[i]
                of_cap = np.where(own - stage.points.f[:, i] <= near, -weights[:, i], of_cap)
            weights[:, i] += of_cap
            named[name] = named[name] - sign * of_cap[:, None]
        total = weights.sum(axis=1, keepdims=True)
        multipliers = [*front.multipliers[:count], *(named[name] for name in limits)]
        cast = lambda part: (part / total).astype(front.weights.dtype)
        return dict(weights=cast(weights), multipliers=list(map(cast, multipliers)), _limits=limits)

    def solve(self, front: Front, order: list[int], limits: Any, slack: Any) -> tuple[Front, Warnings]:
        if not (isinstance(slack, numbers.Real) and 0 <= float(slack) < np.inf):
            raise ValueError(f"slack must be a share of at least 0, such as 0.02 for 2%; got {slack!r}.")
        merged = self._merged(limits)
        for name in (name for name, (low, high) in merged.items() if np.any(low > high)):
            low, high = (np.squeeze(side) for side in self._limits[name])
            message = (
                f"There is no such design: limits[{name!r}] lies outside the model's own limits, so the "
                f"nearest value is {high if np.any(merged[name][0] > high) else low}."
            )
            return dataclasses.replace(front[:0], _complete=None), [(message, ConvergenceWarning)]
        stage, spent = self._stages(order, merged, float(slack))
        design = dataclasses.replace(
            stage.front,
            **self._as_design(stage, merged, order[0]),
            n_eval=spent,
            _first=order[0],
            _model=self,
            _complete=False if self._problem.variables.is_integer.any() else None,
        )
        return design, stage.warnings
