"""Which solver runs: the one that was asked for, or else the first that suits the problem."""

import dataclasses

from .._inputs.integrality import check_finite_bounds
from .._inputs.keywords import Keywords
from .._inputs.problem import Function, Problem
from .._model.transforms import off_mesh
from .inspection import Inspection
from .libraries import InteriorPointSolver, LinearSolver
from .methods import CgSolver, SqpSolver
from .solver import Solver
from .surrogate import SurrogateSolver

SOLVERS: list[type[Solver]] = [
    CgSolver,
    LinearSolver,
    InteriorPointSolver,
    SurrogateSolver,
    SqpSolver,
]


def asked_for(keywords: Keywords) -> list[type[Solver]]:
    """One solver, or none."""
    return [solver for solver in SOLVERS if keywords.options and keywords.options.solver == solver.name]


def with_jac(keywords: Keywords) -> Keywords:
    """A solver that calls F as plain Python needs no `jac` to say so."""
    if not keywords.has_jac and any(solver.calls_python for solver in asked_for(keywords)):
        return dataclasses.replace(keywords, jac="2-point")
    return keywords


def check_solver(function: Function, keywords: Keywords) -> None:
    """Refuses a solver that cannot take this kind of F, before F is called."""
    for solver in asked_for(keywords):
        if solver.reads_structure and not function.is_jax:
            raise ValueError(
                f"Options(solver={solver.name!r}) reads the structure of a traced F, so it does not work "
                "with jac=. Use solver='auto', or write F in JAX and leave jac out."
            )


@off_mesh()
def choose_solver(problem: Problem, is_front: bool = False, keeps_history: bool = False) -> Solver:
    inspection = Inspection(problem, is_front, keeps_history)
    asked = problem.options.solver
    variables = problem.variables
    solver = next(s for s in SOLVERS if s.name == asked or (asked == "auto" and s.suits(inspection)))
    if problem.options.stop == "paper" and not (is_front or solver.reads_rule):
        raise ValueError(
            "The paper's stopping rule has no meaning under constraints or a preference, or for SQP. "
            "Use Options.paper(stop='relative')."
        )
    if variables.is_integer.any() and not solver.is_global:
        check_finite_bounds(variables.is_integer, variables.box, variables.layout)
    return solver(inspection)
