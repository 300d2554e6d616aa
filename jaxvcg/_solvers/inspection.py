"""What the choice of a solver depends on: the kind of call, and the size and the structure of the model."""

import contextlib
import dataclasses
import functools
import math
import os
from typing import Any

from .._inputs.problem import Problem
from .._model.transforms import concrete, is_staged, spans_processes
from .._structure.kinks import Kinks
from .._structure.structure import Structure, can_be_read, kinks_of, read_structure
from .functions import TracedFunction

# A front needs one compile and some hundred solves, so the libraries win from a few dozen constraints on. A
# batch may be solved again and again, and a compiled SQP stays the quicker until its dense matrix is large.
_LEAST_CONSTRAINTS, _LEAST_BATCH_MATRIX = 20, 20_000
_LEAST_PIECES = 8  # of all kinks together. With fewer, SQP finds as good a front, and sooner
_MOST_DENSITY = 0.25  # of the constraints' Jacobian
# Variables that auto may add for kinks, to a linear model and to any other. A sum of more kinks is nearly
# smooth.
_MOST_ADDED = 20_000, 2_000
# Entries that reading the structure may handle: in a small model, for each variable or constraint, and at
# will.
_SMALL_WORK, _WORK_PER_ROW, _FULL_WORK = 3e5, 2e3, 3e7
_DENSE_COPIES, _SPARSE_ENTRY_BYTES = 12, 200  # what a solver holds for each entry of the Jacobian


@dataclasses.dataclass(frozen=True)
class Inspection:
    """The structure is read only when a solver asks for it, and then once."""

    problem: Problem
    is_front: bool = False
    keeps_history: bool = False

    @property
    def is_asked_for(self) -> bool:
        """Whether the solver was named, and not left to the rule."""
        return self.problem.options.solver != "auto"

    @property
    def beyond_bounds(self) -> str | None:
        """What the problem has that the paper's method does not take."""
        if self.problem.limits is not None:
            return "constraints or limits"
        return None if self.problem.preference is None else "a preference"

    @property
    def _function(self) -> TracedFunction:
        assert isinstance(self.problem.function, TracedFunction)
        return self.problem.function

    @functools.cached_property
    def _arrays(self) -> Any:
        """With their values, under `grad`. F's data and the limits come first."""
        problem = self.problem
        others = (
            problem.variables.starts,
            problem.variables.box,
            problem.preference,
            problem.tol,
            problem.max_iter,
        )
        return concrete((problem.function.data, problem.limits, others))

    @property
    def obstacle(self) -> str | None:
        """Why no solver on the host can run."""
        if self.keeps_history:
            return "keeps no history"
        if is_staged(self._arrays) or spans_processes(self.problem.variables.starts):
            return "runs on the host, so not under jit or vmap, nor on starts that span several processes"
        is_readable = can_be_read(self._function.program)
        return None if is_readable else "cannot read the structure of an F that uses jax.new_ref"

    def _kinks(self, work: float) -> Kinks:
        data, limits, _ = self._arrays
        return kinks_of(self._function.program, data, limits, self.problem.generators, work)

    def full_structure(self) -> Structure:
        """For a solver that the user has asked for."""
        return read_structure(self._function.program, self._arrays[0], self._kinks(_FULL_WORK), _FULL_WORK)

    @functools.cached_property
    def useful_structure(self) -> Structure | None:
        """The structure, if it is one that a solver on the host gains from."""
        problem, options = self.problem, self.problem.options
        m, p, _ = problem.sizes
        n = problem.variables.layout.n
        has_integers = problem.variables.is_integer.any()
        is_large = p >= _LEAST_CONSTRAINTS and (self.is_front or n * p >= _LEAST_BATCH_MATRIX)
        may_choose = problem.function.is_jax and options.driver == options.batching == "auto"
        if not (may_choose and (is_large or self.is_front)) or self.obstacle:
            return None
        work = _FULL_WORK if is_large else _SMALL_WORK + _WORK_PER_ROW * (n + p)
        kinks = self._kinks(work)
        added = kinks.added
        becomes_smooth = bool(added) and not kinks.has_others
        if not (is_large or becomes_smooth or ((p or has_integers) and not kinks.has_others)):
            return None
        if added > max(_MOST_ADDED[0], n):
            kinks, added, becomes_smooth = Kinks({}, True), 0, False
        structure = read_structure(
            self._function.program, self._arrays[0], kinks, work + _WORK_PER_ROW * added
        )
        is_sparse = is_large and structure.sparsity.entries[m : m + p].sum() <= _MOST_DENSITY * n * p
        pieces = structure.program.output_shapes[1][0] - p
        gains_from_epigraph = becomes_smooth and pieces >= _LEAST_PIECES and added <= _MOST_ADDED[1]
        return (
            structure
            if structure.is_linear or (not has_integers and (is_sparse or gains_from_epigraph))
            else None
        )

    def _check_memory(self, name: str, entries: int, each: int, remedy: str) -> None:
        memory = math.inf
        with contextlib.suppress(AttributeError, ValueError):  # Windows has no sysconf
            memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if entries * each > memory:
            raise ValueError(
                f"With {self.problem.variables.layout.n} variables and {self.problem.sizes[1]} constraints, "
                f"the Jacobian of the solver {name!r} has {entries} entries. That needs about "
                f"{entries * each / 1e9:.0f} GB, and this machine has {memory / 1e9:.0f} GB. {remedy}"
            )

    def check_dense_memory(self, name: str) -> None:
        layout = self.problem.variables.layout
        remedy = "For a sparse model, call it outside jit and vmap, with Options(solver='auto')."
        self._check_memory(
            name, layout.n * self.problem.sizes[1], _DENSE_COPIES * layout.dtype.itemsize, remedy
        )

    def check_sparse_memory(self, name: str, structure: Structure) -> None:
        remedy = "Write each constraint in a few variables, with more variables for what they share."
        self._check_memory(name, int(structure.sparsity.entries.sum()), _SPARSE_ENTRY_BYTES, remedy)
