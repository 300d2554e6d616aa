"""What a solve returns."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from .._engine.status import Status
from .._programs.tracers import is_traced, spans_processes

_REMEDIES = {
    Status.MAX_ITER: "ran out of iterations. Raise max_iter, or solve again from x.",
    Status.STALLED: "no step made progress, yet the point is not shown to be critical. "
    "Smooth any kink in F (for max(a, b), minimise a new t with t ≥ a, t ≥ b), or turn on jax_enable_x64.",
    Status.NONFINITE: "the start, F or its gradient was NaN or infinite. "
    "Check the start, and keep x inside F's domain with bounds.",
    Status.UNBOUNDED: "the objectives kept falling as x ran away. "
    "Add bounds or constraints, or check the signs: all objectives are minimised.",
    Status.INFEASIBLE: "found no point that meets the constraints. "
    "See violation, check that they do not conflict, or try other starts.",
}


class ConvergenceWarning(RuntimeWarning):
    """Some starts of a batch did not converge."""


def summarise(status: Any) -> str:
    """How many starts ended how, with a remedy for each failure."""
    counts = np.bincount(np.ravel(status), minlength=len(Status))
    lines = [f"{counts[Status.CONVERGED]} of {counts.sum()} starts converged."]
    lines += [f"  {counts[kind]} {kind.name}: {remedy}" for kind, remedy in _REMEDIES.items() if counts[kind]]
    return "\n".join(lines)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """The result of a solve, as a pytree. From `solve_batch` every field has a leading axis.

    Attributes:
        x: the last good point, in the structure of the start.
        f: the objectives there, in the user's units.
        weights: sum to 1, and make `weights @ J` vanish at an interior critical point.
        residual: what the stopping rule compared with `tol`.
        status: a `Status`, as an integer.
        converged: whether x is feasible and critical.
        n_iter: steps taken.
        n_eval: joint evaluations of F and its Jacobian.
        violation: the largest violation of a constraint, in its own units.
        f_start: the objectives at the start, after it was moved inside the bounds.
    """

    x: Any
    f: Array
    weights: Array
    residual: Array
    status: Array
    converged: Array
    n_iter: Array
    n_eval: Array
    violation: Array
    f_start: Array

    def __repr__(self) -> str:
        status = self.status
        if is_traced(self) or spans_processes(status) or getattr(status, "dtype", None) != np.int32:
            return f"Solution(status={status!r}, f={self.f!r}, …)"
        if status.size == 0:
            return f"Solution: {summarise(status)}"
        if status.ndim:
            work = f"{np.median(self.n_iter):g} iterations, {np.median(self.n_eval):g} evaluations"
            return f"Solution: {summarise(status)}\n  Median work: {work}."
        ended = Status(int(status))
        lines = [f"Solution: {ended.name} after {self.n_iter} iterations and {self.n_eval} evaluations."]
        with np.printoptions(precision=6, threshold=12):
            lines += [f"  x = {jax.tree.map(np.asarray, self.x)}", f"  f = {np.asarray(self.f)}"]
        if self.violation > 0:
            lines.append(f"  violation = {self.violation:.3g}")
        if ended in _REMEDIES:
            lines.append(f"  {ended.name}: {_REMEDIES[ended]}")
        return "\n".join(lines)

    def plot(self, ax: Any = None, *, names: Any = None) -> Any:
        """Draw the ends in objective space, each with a line from its start. Returns the axes."""
        from .plot import plot_solution

        return plot_solution(self, ax, names)
