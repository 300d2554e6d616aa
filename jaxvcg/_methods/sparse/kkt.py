"""The optimality test of `_methods.optimality`, for a sparse Jacobian and a library's multipliers.

An interior point lies just short of its active bounds and limits. So here the bounds have multipliers too,
and complementary slackness means that closing no one gap would gain more than `tol`.
"""

from typing import NamedTuple

import numpy as np

from ..._core.interfaces import Linearisation
from ..._core.precision import precision, rounding_of
from ..arrays import Box
from ..feasibility import feasibility_of
from ..optimality import cancels_by_variable, cancels_in_norm
from .problem import Candidate, SparseProblem

# A library solves one linear system for all variables, so each has an error of about this share of `tol`
# times the whole gradient, however small its own terms are.
_SHARED_ERROR = 1e-3


class Verdict(NamedTuple):
    is_feasible: bool
    is_optimal: bool
    residual: float
    slope: float  # the norm of the criteria's gradients, with each variable measured by its size
    weights: np.ndarray  # of the objectives. Here and in the multipliers, what is inactive has exactly 0
    multipliers: np.ndarray


def _slack(values: np.ndarray, limits: Box, multipliers: np.ndarray) -> np.ndarray:
    """The distance to the limit that each multiplier belongs to."""
    slack = np.where(multipliers > 0, limits.upper - values, values - limits.lower)
    return np.where((multipliers == 0) | (limits.lower == limits.upper), 0, slack)


def _without_open_sides(multipliers: np.ndarray, limits: Box) -> np.ndarray:
    return np.where(np.isinf(np.where(multipliers > 0, limits.upper, limits.lower)), 0, multipliers)


def magnitudes(x: np.ndarray, box: Box) -> np.ndarray:
    """The size of each variable, which a loose box cannot inflate."""
    return np.minimum(np.minimum(box.upper - box.lower, np.abs(x).max() or 1), 1) + np.abs(x)


def sparse_kkt_test(problem: SparseProblem, found: Candidate, probed: Linearisation | None = None) -> Verdict:
    """`probed` is F a short way from the point. It shows a smooth minimum at which the gradients vanish."""
    m, tol, x, at, shares = problem.m, problem.tol, found.x, found.at, found.shares
    mix, box, c = found.subproblem.mix, found.subproblem.box, at.values[m:]
    jacobian, sizes = problem.jacobian(at), magnitudes(x, box)
    slopes, units = abs(jacobian), np.where(box.lower < box.upper, sizes, 0)
    reach, of_terms = (slopes @ sizes)[m:], (slopes @ np.abs(x))[m:]  # slicing the matrix would copy it
    feasibility = feasibility_of(c, problem.limits, reach, of_terms, tol, np)
    rounding = rounding_of(2 * (of_terms + np.abs(c)), problem.dtype, True)
    is_met = feasibility.excess <= np.maximum(feasibility.tolerance, rounding)
    is_feasible = bool(is_met.all() and np.isfinite(at.values).all())

    on_rows = _without_open_sides(found.multipliers, problem.limits)
    z, on_bounds = np.append(shares @ mix, on_rows), _without_open_sides(found.bound_multipliers, box)
    gradient, terms = (z @ jacobian + on_bounds) * units, (np.abs(z) @ slopes + np.abs(on_bounds)) * units
    criteria_slopes, allowance = mix @ jacobian[:m].toarray() * units, np.zeros_like(x)
    if probed is not None and np.isfinite(probed.entries).all():
        allowance = np.abs(z @ (problem.jacobian(probed) - jacobian)) * units / precision(x.dtype).steepening
    left, allowed = np.linalg.norm(gradient), np.linalg.norm(allowance)
    slope = shares @ np.linalg.norm(criteria_slopes, axis=1)

    levels = mix @ at.values[:m] - found.subproblem.reference
    below, slack = levels.max() - levels, _slack(c, problem.limits, on_rows)
    gaps = np.concatenate(
        [shares * below, np.abs(on_rows) * slack, np.abs(on_bounds) * _slack(x, box, on_bounds)]
    )
    worth = shares @ np.abs(criteria_slopes).sum(axis=1) + allowance.sum() / tol  # of moving x by its size
    is_optimal = (
        is_feasible
        and shares.sum() > 0
        and gaps.max() <= tol * worth
        and cancels_in_norm(left, slope, allowed, tol)
        and cancels_by_variable(gradient, terms, allowance + _SHARED_ERROR * tol * slope, tol).all()
    )
    # Of a multiplier and its slack, each as a share of its usual size, the smaller stands for zero.
    weights = np.where(below > shares * worth, 0, shares) @ mix
    multipliers = np.where(slack * worth > np.abs(on_rows) * reach**2, 0, on_rows)
    residual = float(left and left / (slope + allowed / tol))
    return Verdict(is_feasible, bool(is_optimal), residual, slope, weights, multipliers)


def probe_point(found: Candidate) -> np.ndarray:
    """Each variable moves by a small share of its size, away from its nearer bound."""
    x, box = found.x, found.subproblem.box
    move = precision(x.dtype).probe * magnitudes(x, box) * np.where(box.upper - x < x - box.lower, -1, 1)
    return np.clip(x + move, box.lower, box.upper)
