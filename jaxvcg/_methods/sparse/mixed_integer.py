"""`solver="linear"` with integers: the branch and cut of HiGHS, with every result checked.

A subproblem is a weighted sum of the criteria, with a ceiling on each. HiGHS takes a value within a tolerance
of a whole number for an integer, and beside a large coefficient that can admit a point that does not exist.
So the integers are rounded and fixed, and the rest is solved again. If that is infeasible or worse, the
branching goes on here. Last, the user's own F and constraints are evaluated at the point.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.interfaces import Evaluator, Points, Stopping, Subproblems
from ..._core.precision import rounding_of
from ..._core.status import RUNNING, Status
from ..arrays import Box
from .exact_data import MOST_STEPS, common_steps, exact_data
from .highs import Highs, HighsResult
from .problem import SparseProblem, normalised
from .scaling import LinearModel, Scaled, largest_entries

# Of a criterion with no common step, as a share of its largest coefficient: closer values count as equal.
_RESOLUTION = 1e-6
_WIDENING = 256  # rounding errors, which continuous variables may gain from widened constraints
_WIDEST = 1e-3  # in its own units. A constraint whose rounding is more than this is taken as written
_TOLERANCE = 1e-8  # of HiGHS, for integrality and for the scaled rows. It is not reliable far below this
_USUAL_MOVE = 4  # of a variable in its units, at which the rounding of its term is reckoned
_LARGEST_COST = 2.0**10  # so that its absolute tolerances lose no small weight
_MOST_NODES = 16  # that we branch into ourselves, each a whole solve
# On a small model these heuristics and restarts take longer than the whole search tree does without them.
_MOST_SMALL = 200  # integer variables
_FOR_SMALL = dict.fromkeys(
    [
        "mip_allow_restart",
        *(f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")),
    ],
    False,
)
_TOO_FINE = "has coefficients that differ by less than HiGHS can tell, about a millionth of the largest"


class _Programme(NamedTuple):
    """One subproblem, scaled. The rows are the constraints and then the criteria."""

    costs: np.ndarray
    box: Box
    limits: Box


def _are_too_close(coefficients: np.ndarray, resolution: float) -> bool:
    """Whether sums of these usually differ by so little that the resolution would merge them."""
    sizes = np.abs(coefficients)
    gaps = np.diff(np.unique(np.append(sizes, 0)))
    gaps = gaps[gaps > 1e-14 * sizes.max(initial=0)]  # the others are rounding
    return len(gaps) > 0 and min(gaps[0], np.quantile(gaps, 0.5, method="lower")) < 10 * resolution


class MixedInteger:
    """An `IntegerSolver`. `exact` evaluates F itself, where the problem may be its epigraph form.

    `rounding(x)` gives the rounding errors of the problem's values in the user's precision.
    `for_each(function, items)` calls the function on each item, in threads.
    """

    is_global, usual_evaluations, step_seconds = True, 1, 1e-3

    def __init__(
        self,
        problem: SparseProblem,
        generators: np.ndarray,
        is_integer: np.ndarray,
        exact: Evaluator,
        rounding: Callable[[np.ndarray], np.ndarray],
        for_each: Callable[..., None],
    ) -> None:
        from scipy import sparse

        self._problem, self._generators, self._exact, self._for_each = problem, generators, exact, for_each
        self._is_integer = is_integer
        self._dtype = dtype = problem.dtype
        self.doubt: str | None = None
        model = LinearModel.of(problem)
        is_whole = not rounding_of(np.append(model.matrix.data, model.values), dtype).any()
        errors = np.zeros((2, len(model.values))) if is_whole else rounding(model.origin + [[0], [1]])
        self._data = data = exact_data(model, is_integer, errors.astype(float), dtype)
        self._scaled = Scaled(data.model, generators, is_integer, data.steps, problem.budget)
        criteria = sparse.csr_array(
            generators @ data.model.matrix[: problem.m].toarray() * self._scaled.units
        )
        self._measure(criteria)
        self._check_constraints()
        ceilings = sparse.diags_array(1 / self._criterion_sizes) @ criteria
        self._rows = sparse.vstack([self._scaled.matrix[problem.m :], ceilings], "csr")
        self._has_step = np.append(data.steps[problem.m :], self._steps) > 0
        # Any other constraint is widened by its rounding, or it could exclude integers that meet it exactly.
        widths = np.append(self._rounding_of_constraints(), np.zeros(len(generators)))
        self._widths = np.where(widths > _TOLERANCE / 10, widths, 0)

    def _rounding_of_constraints(self) -> np.ndarray:
        """Scaled. It comes from their own data, and from the bounds at which continuous variables may lie."""
        data, scaled, m = self._data, self._scaled, self._problem.m
        moves = np.minimum(np.maximum(scaled.box.upper, -scaled.box.lower), _USUAL_MOVE) * scaled.units
        bounds = np.array(self._problem.box)
        is_near = ~self._is_integer & (np.abs(bounds - data.model.origin) <= moves)
        of_bounds = abs(data.model.matrix) @ np.max(rounding_of(bounds, self._dtype) * is_near, axis=0)
        of_integers, of_continuous = (
            data.errors @ (moves * f) for f in (self._is_integer, ~self._is_integer)
        )
        # Beside continuous variables, the rounding of a big M would let them through where it should not.
        is_mixed = largest_entries(data.model.matrix * ~self._is_integer) > 0
        most = np.where(is_mixed, _WIDENING / 4 * np.finfo(self._dtype).eps * scaled.sizes, np.inf)
        of_data = data.allowances + of_continuous + np.minimum(of_integers, most)
        widths = (of_data[m:] * ~data.is_exact + of_bounds[m:]) / scaled.sizes[m:]
        return np.where(is_mixed[m:] & (widths > _WIDEST), 0, widths)

    def _measure(self, criteria: Any) -> None:
        """Sets each criterion's resolution."""
        self.is_discrete = largest_entries(criteria * ~self._is_integer) == 0
        largest = largest_entries(criteria)
        sums, largest = abs(criteria).sum(axis=1), np.where(largest > 0, largest, 1)
        steps = common_steps(criteria, rounding_of(sums, float, True), self.is_discrete, float)
        self._steps = steps * (self.is_discrete & (largest <= MOST_STEPS * steps))
        self._criterion_sizes = np.where(self._steps > 0, self._steps, largest)
        rounding = np.abs(self._generators) @ (self._data.errors[: self._problem.m] @ self._is_integer)
        share = np.where(self.is_discrete, 0, _WIDENING * np.finfo(self._dtype).eps)
        inexact = np.maximum(np.maximum(share, _RESOLUTION) * largest, rounding)
        self.resolution = np.where(self._steps > 0, self._steps / 2, inexact)
        for row, step, resolution in zip(criteria.toarray(), self._steps, self.resolution):
            if not step and _are_too_close(row, resolution):
                self.doubt = f"an objective {_TOO_FINE}"

    def _check_constraints(self) -> None:
        """Doubts a constraint on integers that rounding or HiGHS's tolerance could decide."""
        m, data = self._problem.m, self._data
        matrix, largest = data.model.matrix[m:], largest_entries(data.model.matrix)[m:]
        is_discrete = (largest > 0) & (largest_entries(matrix * ~self._is_integer) == 0)
        for row in np.flatnonzero(is_discrete & (data.steps[m:] < _RESOLUTION * largest)):
            if _are_too_close(matrix[[row]].data, _TOLERANCE * largest[row]):
                self.doubt = f"a constraint {_TOO_FINE}"
        rounding = data.allowances[m:] + largest_entries(data.errors)[m:]
        if np.any(is_discrete & (rounding >= np.minimum(largest / 20, 0.5))):
            self.doubt = f"a constraint's terms are so large that {self._dtype} rounds their differences away"

    def _highs(self, programme: _Programme, integers: np.ndarray, widths: Any, **options: Any) -> Highs:
        limits = Box(programme.limits.lower - widths, programme.limits.upper + widths)
        return Highs(self._rows, limits, programme.box, integers, self._problem.budget, **options)

    def _with_continuous_optimised(self, programme: _Programme, y: np.ndarray) -> HighsResult | None:
        """Within the limits as they are written, unless only rounding makes those far worse or impossible."""
        fixed = programme._replace(box=Box(*(np.where(self._is_integer, y, side) for side in programme.box)))

        def solved(widths: Any) -> HighsResult | None:
            highs = self._highs(fixed, np.zeros(0, int), widths, primal_feasibility_tolerance=10 * _TOLERANCE)
            return result if (result := highs.minimise(fixed.costs)).status == Status.CONVERGED else None

        written = solved(0)
        if not self._widths.any() or (written and fixed.costs @ (written.x - y) <= self._error(fixed, y)):
            return written
        return solved(self._widths)

    def _error(self, programme: _Programme, y: np.ndarray) -> float:
        """How much of the weighted sum at y may be due to tolerances and to widened constraints."""
        share = _WIDENING * np.finfo(self._dtype).eps * self._widths.any() * ~self._is_integer.all()
        return float(max(share, _RESOLUTION / 10) * _LARGEST_COST + _TOLERANCE * abs(programme.costs @ y))

    def _costs(self, mix: np.ndarray) -> np.ndarray:
        """Of the scaled variables, in this weighted sum of the objectives."""
        m = self._problem.m
        return (mix * self._scaled.sizes[:m]) @ self._scaled.matrix[:m]

    def _programme(self, mix: np.ndarray, ceilings: np.ndarray, with_far: bool) -> _Programme:
        m, costs = self._problem.m, self._costs(mix)
        box, (lower, upper) = self._scaled.sides(with_far)
        ceilings = (ceilings - self._generators @ self._data.model.values[:m]) / self._criterion_sizes
        ceilings = np.where(self._steps > 0, np.floor(ceilings), ceilings)
        limits = np.append(lower, np.full(len(ceilings), -np.inf)), np.append(upper, ceilings)
        limits = Box(*(np.where(self._has_step, np.rint(side), side) for side in limits))
        return _Programme(costs * _LARGEST_COST / (np.abs(costs).max() or 1), box, limits)

    def _with_whole_integers(self, programme: _Programme, y: np.ndarray) -> HighsResult | None:
        """The best point that has y's integers, rounded; or None if there is none."""
        y = np.where(self._is_integer, np.rint(y) + 0.0, y)
        if not self._is_integer.all():
            return self._with_continuous_optimised(programme, y)
        values, unknown = self._rows @ y, np.full(self._rows.shape[0], np.nan)
        excess = np.maximum(values - programme.limits.upper, programme.limits.lower - values)
        allowed = np.where(
            self._has_step, 0.25, self._widths + rounding_of(abs(self._rows) @ np.abs(y), float, True)
        )
        allowed[-len(self._steps) :] += _TOLERANCE  # a ceiling is only ours
        return HighsResult(y, unknown, y * np.nan, Status.CONVERGED, 0) if np.all(excess <= allowed) else None

    def _branches(self, programme: _Programme, y: np.ndarray) -> list[_Programme]:
        """On the integer whose fraction matters most, if any has one."""
        fractions = np.abs(y - np.rint(y)) * self._is_integer * (programme.box.lower < programme.box.upper)
        column = np.argmax(fractions * np.maximum(largest_entries(self._rows.T), 1))
        is_it, (lower, upper) = np.arange(len(y)) == column, programme.box
        boxes = (
            Box(lower, np.where(is_it, np.floor(y), upper)),
            Box(np.where(is_it, np.ceil(y), lower), upper),
        )
        is_inside = fractions[column] > 0 and lower[column] < y[column] < upper[column]
        return [programme._replace(box=box) for box in boxes] if is_inside else []

    def _tightened(self, programme: _Programme) -> _Programme:
        """With each inequality drawn in by more than HiGHS's tolerance."""
        lower, upper = programme.limits
        margins = np.where(lower < upper, 10 * _TOLERANCE * largest_entries(self._rows), 0)
        margins = np.where(self._has_step, np.floor(margins), margins)
        return programme._replace(limits=Box(lower + margins, upper - margins))

    def _branch_and_cut(self, programme: _Programme, deadline: float, start: Any) -> HighsResult:
        integers = np.flatnonzero(self._is_integer)
        options: dict[str, Any] = dict(mip_rel_gap=0.0, mip_abs_gap=0.0, mip_feasibility_tolerance=_TOLERANCE)
        options |= _FOR_SMALL if len(integers) <= _MOST_SMALL else {}
        options["time_limit"] = max(deadline - time.monotonic(), 1e-3)
        highs = self._highs(programme, integers, self._widths, **options)
        return highs.minimise(
            programme.costs, np.isinf(programme.limits.upper[-len(self._steps) :]).all(), start
        )

    def _minimise(self, programme: _Programme, deadline: float, start: Any) -> HighsResult:
        """The status is STALLED if HiGHS's answers did not hold. The point is then only feasible, if any."""
        value = lambda result: np.inf if result is None else programme.costs @ result.x
        waiting, best, status = [programme], None, Status.CONVERGED
        for number in range(_MOST_NODES):
            result = self._branch_and_cut(node := waiting.pop(), deadline, None if number else start)
            if result.status == Status.UNBOUNDED or (result.status == Status.INFEASIBLE and not number):
                return result
            status = Status.MAX_ITER if result.status == Status.MAX_ITER else status
            if result.x is not None and result.status != Status.INFEASIBLE:
                best = min(best, self._with_whole_integers(programme, result.x), key=value)
                error = self._error(programme, result.x)
                if status == Status.CONVERGED and value(best) > value(result) + error:
                    waiting += (branches := self._branches(node, result.x))
                    status = status if branches else Status.STALLED
            if not waiting or status != Status.CONVERGED:
                break
        status = Status.STALLED if waiting and status == Status.CONVERGED else status
        if best is None and status == Status.STALLED:
            result = self._branch_and_cut(self._tightened(programme), deadline, None)
            best = None if result.x is None else self._with_whole_integers(programme, result.x)
        if best is None:
            return result._replace(x=None, status=Status.INFEASIBLE if status == Status.CONVERGED else status)
        return best._replace(status=status)

    def _solve_one(self, subproblems: Subproblems, i: int, seconds: float) -> HighsResult:
        assert subproblems.ceilings is not None
        mix, deadline = subproblems.mixes[i, 0], time.monotonic() + seconds
        for with_far in False, True:
            programme = self._programme(mix, subproblems.ceilings[i], with_far)
            result = self._minimise(programme, deadline, subproblems.warm_starts[i])
            if not self._scaled.needs_far_sides(result):
                break
        return result

    def _multipliers(self, result: HighsResult, mix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the objectives and the constraints, with the integers fixed. A ceiling adds to a weight."""
        m, scaled, k = self._problem.m, self._scaled, len(self._steps)
        scale = np.abs(self._costs(mix)).max() / _LARGEST_COST
        duals = scale * result.row_multipliers / np.append(scaled.sizes[m:], self._criterion_sizes)
        return normalised(mix + duals[-k:] @ self._generators, duals[:-k])

    def _checked(self, y: np.ndarray, own: np.ndarray) -> tuple[bool, bool]:
        """Whether F's own values at a point meet the limits, and whether they are the model's."""
        m, data, count = self._problem.m, self._data, len(own)
        move = y * self._scaled.units
        values = data.model.values + data.model.matrix @ move
        terms = np.abs(data.model.values) + abs(data.model.matrix) @ np.abs(move)
        allowed = 2 * data.allowances + data.errors @ np.abs(move) + rounding_of(32 * terms, float, True)
        allowed[m:] += self._widths[: -len(self._steps)] * self._scaled.sizes[m:]
        allowed = (allowed + 20 * _TOLERANCE * self._scaled.sizes * ~self._is_integer.all())[:count]
        lower, upper = (side[: count - m] for side in self._problem.limits)
        with np.errstate(invalid="ignore"):
            is_met = np.all(np.fmax(own[m:] - upper, lower - own[m:]) <= allowed[m:])
        excess = own[:m] - values[:m]  # an epigraph's variable may be above the kink that it stands for
        agrees = np.all(np.abs(excess) <= allowed[:m]) or count < len(values)
        return bool(is_met and np.isfinite(own[:m]).all()), bool(agrees)

    def solve(self, subproblems: Subproblems, stopping: Stopping) -> Points:
        """A solve that runs out of time has the status MAX_ITER, and one that does not hold STALLED."""
        results: dict[int, HighsResult] = {}

        def solve_row(i: int) -> None:
            if not self._problem.budget.is_over:
                results[i] = self._solve_one(subproblems, i, stopping.seconds)

        self._for_each(solve_row, range(len(subproblems.x)))
        rows = [i for i in sorted(results) if results[i].x is not None]
        x, model = subproblems.x.copy(), self._data.model
        for i in rows:
            x[i] = np.clip(model.origin + results[i].x * self._scaled.units, *self._problem.box)[: x.shape[1]]
        own = self._exact.values(x[rows])
        points = Points.unevaluated(x, own)
        for i, result in results.items():
            points.status[i] = RUNNING if i in rows else result.status
        for i, f, c, outputs in zip(rows, *own[:3]):
            result = results[i]
            points.f[i] = f
            points.constraints[i] = c
            points.outputs[i] = outputs
            points.status[i] = result.status
            if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                continue
            assert result.x is not None
            points.feasible[i], agrees = self._checked(result.x, np.append(f, c))
            if result.status == Status.STALLED or not (points.feasible[i] and agrees):
                self.doubt = self.doubt or "a point that HiGHS found did not hold when it was checked"
                points.status[i] = Status.STALLED
            points.weights[i], multipliers = self._multipliers(result, subproblems.mixes[i, 0])
            points.multipliers[i], points.warm_starts[i] = multipliers[: len(c)], result.x
        return points
