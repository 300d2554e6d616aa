"""The solvers that call a library on the host: POUNCE for sparse models, and HiGHS for linear ones."""

import abc
import contextlib
import dataclasses
from functools import partial

import jax
import numpy as np

from .._core.budget import Budget, Goal, Stop
from .._core.interfaces import Evaluator, LocalSolver, Subproblems
from .._core.precision import in_precision, precision
from .._core.progress_bar import progress_bar
from .._core.status import Status
from .._core.warn import warn_caller
from .._methods.arrays import Box
from .._methods.sparse.interior_point import InteriorPoint
from .._methods.sparse.linear import Linear
from .._methods.sparse.mixed_integer import MixedInteger
from .._methods.sparse.problem import Library, SparseProblem
from .._methods.sparse.solver import SparseSolver
from .._methods.task import Outcome
from .._model.promotion import promoted, widened
from .._model.spec import Shared, Start
from .._model.transforms import concrete
from .._runtime.batching import rows
from .._runtime.dispatch import differentiable
from .._runtime.evaluator import JaxEvaluator, rounding_at
from .._runtime.failures import Failures, Run
from .._runtime.policy import OPTIMISED
from .._runtime.sparse_evaluator import JaxSparseEvaluator
from .._runtime.workers import beside, cores, for_each, on_host
from .._structure.structure import Structure
from .functions import TracedFunction
from .inspection import Inspection
from .methods import SqpSolver
from .solver import Solver

# Rough seconds for an iteration of a library, and for each entry of the matrices that it factorises.
_ITERATION, _ITERATION_ENTRY = 5e-4, 5e-7
_MOST_DENSE_ENTRIES = 10**5  # of the constraints' Jacobian, with which SQP still finds a front in minutes


def _extended(box: Box | None, size: int, added: int, high: float) -> Box:
    """With no lower limit on the added entries."""
    lower, upper = box or (np.full(size - added, -np.inf), np.full(size - added, np.inf))
    return Box(np.append(lower, np.full(added, -np.inf)), np.append(upper, np.full(added, high)))


def _solve_one(exact: JaxEvaluator, solver: SparseSolver, problem: SparseProblem, start: Start) -> Outcome:
    """With no preference, all criteria are lowered together, each in units of its slope at the start."""
    n, m, before = len(start.x), problem.m, problem.budget.spent
    x = np.clip(start.x, problem.box.lower[:n], problem.box.upper[:n]).astype(start.x.dtype)
    f_start = exact.values(x[None]).f[0]
    mix = np.eye(m) if start.generators is None else start.generators
    at = problem.linearise(np.append(x, np.zeros(len(problem.box.lower) - n)))
    slopes = np.linalg.norm(mix @ problem.jacobian(at)[:m].toarray(), axis=1)
    if start.preference is None:
        weights, aim = 1 / np.where(slopes > 0, slopes, 1), mix @ f_start
    else:
        weights, aim = start.preference
        weights = weights / ((weights * slopes).max() or 1)
    if np.isfinite(np.concatenate([x, f_start, weights])).all():
        posed = Subproblems(x[None], (weights[:, None] * mix)[None], (weights * aim)[None], np.full(1, None))
        point, residual, n_iter = solver.solve_one(posed, 0)
    else:
        point, residual, n_iter = solver.unsolved(x, Status.NONFINITE), np.inf, 0
    c, limits = point.constraints[0], Box(*(side[: point.constraints.size] for side in problem.limits))
    violation = np.maximum(c - limits.upper, limits.lower - c).max(initial=0)
    return Outcome(
        x=point.x[0],
        f=point.f[0],
        outputs=point.outputs[0],
        f_start=f_start,
        weights=point.weights[0],
        multipliers=point.multipliers[0],
        residual=residual,
        violation=violation,
        status=point.status[0],
        n_iter=np.int32(n_iter),
        n_eval=np.int32(problem.budget.spent - before),
        n_restart=np.int32(0),
    )


class _LibrarySolver(Solver):
    """The libraries need float64, so a float32 model is promoted. x64 is then on in our own threads alone."""

    reads_structure = True
    bound_gap = 0.0  # how far it may stop short of an active bound, as a share of the variable's size

    def __init__(self, inspection: Inspection) -> None:
        assert isinstance(inspection.problem.function, TracedFunction)
        self._function = inspection.problem.function
        if inspection.is_asked_for and inspection.obstacle:
            raise ValueError(
                f"Options(solver={self.name!r}) {inspection.obstacle}. Use solver='sqp' or 'auto'."
            )
        structure = inspection.full_structure() if inspection.is_asked_for else inspection.useful_structure
        assert structure is not None
        inspection.check_sparse_memory(self.name, structure)
        super().__init__(inspection)
        self._written = self._structure = structure  # in the user's precision, and in the library's
        self._wide_spec, self._wide_shared = self.spec, concrete(self.shared)
        if structure.program.dtype != np.float64:
            # Another library's primitive may insist on its types.
            with contextlib.suppress(TypeError, ValueError):
                self._promote()

    def _promote(self) -> None:
        shared, structure = self._wide_shared, self._structure
        program, data = promoted(self.spec.program, shared.data)
        is_same = structure.program is self.spec.program
        wide = (program, data) if is_same else promoted(structure.program, structure.data)
        self._structure = Structure(*wide, structure.sparsity)
        self._wide_spec = dataclasses.replace(self.spec, program=program)
        shared = jax.tree.map(lambda leaf: widened(np.asarray(leaf)), shared._replace(data=[]))
        self._wide_shared = shared._replace(data=data)

    @property
    def dtype(self) -> np.dtype:
        return self._structure.program.dtype

    @abc.abstractmethod
    def _library(self, problem: SparseProblem, generators: np.ndarray, is_front: bool) -> Library: ...

    def _compiled(self, run: Run) -> tuple[JaxEvaluator, JaxSparseEvaluator, SparseProblem]:
        """F itself; and its epigraph form, with the problem that this poses."""
        spec, shared, structure = self._wide_spec, self._wide_shared, self._structure
        x = np.zeros((1, self.problem.variables.layout.n), self.dtype)
        count, n = structure.sparsity.jacobian.shape
        level = OPTIMISED if self.problem.variables.is_integer.any() else None  # integers may be enumerated
        exact = JaxEvaluator(spec, shared, x, level, run, needs_derivatives=False)
        with run.bar.compiling():
            evaluator = JaxSparseEvaluator(structure.program, structure.data, structure.sparsity, run)

            def meanwhile() -> None:
                beside([] if self.is_global else evaluator.trace_hessian(), lambda: exact.compile(True))

            beside([evaluator.compile], meanwhile)
        added_rows = count - spec.m - spec.n_constraints
        problem = SparseProblem(
            evaluator=evaluator,
            m=spec.m,
            box=_extended(shared.box, n, n - x.shape[1], np.inf),
            limits=_extended(shared.limits, count - spec.m, added_rows, 0),
            added_rows=added_rows,
            tol=float(shared.tol),
            max_iter=int(shared.max_iter),
            budget=run.budget,
            dtype=self._written.program.dtype,
        )
        return exact, evaluator, problem

    def _continuous(
        self, run: Run, generators: np.ndarray, is_front: bool
    ) -> tuple[JaxEvaluator, SparseSolver, SparseProblem]:
        exact, evaluator, problem = self._compiled(run)
        # A linear programme starts from the last one, and under max_eval the order decides what is solved.
        threads = 1 if self.is_global or run.budget.max_eval < np.inf else cores()
        entries = evaluator.jacobian_pattern.nnz + len((evaluator.hessian_pattern or [()])[0])
        seconds = _ITERATION + _ITERATION_ENTRY * entries + evaluator.products * exact.value_seconds
        library = self._library(problem, generators, is_front)
        each, gives_way = partial(for_each, threads=threads), is_front and self.successor() is not None
        return exact, SparseSolver(problem, library, exact, seconds, each, gives_way), problem

    def for_front(self, goal: Goal) -> tuple[Evaluator, LocalSolver]:
        return self._continuous(self._function.run, self.problem.criteria, True)[:2]

    def _solve_starts(self, users: Shared, _: Start) -> Outcome:
        """NumPy outcomes, of one start after another. They are in the precision and the box of `users`."""
        starts, outcomes = jax.tree.map(np.asarray, concrete(self.problem.starts)), []
        starts = jax.tree.map(widened, starts) if self.dtype == np.float64 else starts
        generators = np.eye(self.spec.m) if starts.generators is None else starts.generators[0]
        failures, budget = Failures(), Budget()
        with (
            progress_bar(len(starts.x), "start", self._function.progress) as bar,
            on_host(self.dtype),
            budget.deferring_ctrl_c(),
            contextlib.suppress(Stop),
        ):
            parts = self._continuous(Run(budget, failures, bar), generators, False)
            for i in range(len(starts.x)):
                outcomes.append(_solve_one(*parts, rows(starts, i)))
                bar.advance(1)
        if summary := failures.summary():
            warn_caller(summary, RuntimeWarning)
        stacked = jax.tree.map(lambda *fields: np.stack(fields), *outcomes)
        return in_precision(stacked, concrete(users.box), self._written.program.dtype)

    def solve_batch(self, alone: bool) -> Outcome:
        starts = self.problem.starts
        if not len(starts.x):
            return self._function.drive_batch(self.spec, self.shared, starts, alone)
        return differentiable(self._solve_starts, self.spec, self.shared, starts, self.bound_gap)


class InteriorPointSolver(_LibrarySolver):
    name, bound_gap = "interior-point", precision(float).tol

    @classmethod
    def suits(cls, inspection: Inspection) -> bool:
        return inspection.useful_structure is not None

    def successor(self) -> str | None:
        entries = self.problem.variables.layout.n * self.problem.sizes[1]
        return None if self.inspection.is_asked_for or entries > _MOST_DENSE_ENTRIES else SqpSolver.name

    def _library(self, problem: SparseProblem, generators: np.ndarray, is_front: bool) -> Library:
        # The derivative of a solve, and the zeros of an L1 term, need to know just what is active.
        return InteriorPoint(problem, is_sharp=not is_front or problem.added_rows > 0)


class LinearSolver(_LibrarySolver):
    name, is_global = "linear", True

    def __init__(self, inspection: Inspection) -> None:
        super().__init__(inspection)
        if not self._structure.is_linear:
            objectives, constraints = self.problem.objectives, self.problem.constraints
            labels = [f"the objective {name!r}" for name in objectives.names]
            labels += np.repeat(constraints.labels, constraints.sizes).tolist()
            row = np.argmin(self._structure.sparsity.is_linear)
            label = labels[row] if row < len(labels) else "the argument of a max, min or abs"
            raise ValueError(
                f"Options(solver='linear') needs a linear model, but {label} is not linear in x. A max, min "
                "or abs counts as linear only where a larger value could never help. Use solver='auto'."
            )

    @classmethod
    def suits(cls, inspection: Inspection) -> bool:
        return inspection.useful_structure is not None and inspection.useful_structure.is_linear

    def _library(self, problem: SparseProblem, generators: np.ndarray, is_front: bool) -> Library:
        return Linear(problem, generators)

    def for_front(self, goal: Goal) -> tuple[Evaluator, LocalSolver]:
        if not (is_integer := self.problem.variables.is_integer).any():
            return super().for_front(goal)
        (exact, _, problem), (program, data, sparsity) = self._compiled(self._function.run), self._written
        rounding = lambda x: rounding_at(program, data, x.astype(program.dtype))
        is_integer = np.pad(is_integer, (0, sparsity.n - len(is_integer)))
        each = partial(for_each, threads=cores())
        return exact, MixedInteger(problem, self.problem.criteria, is_integer, exact, rounding, each)
