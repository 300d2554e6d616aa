"""What every solver states about itself, and what it does for a problem."""

import abc
import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, ClassVar, get_args

import numpy as np

from .._core.budget import Goal
from .._core.interfaces import Evaluator, FewCallsEvaluator, LocalSolver
from .._core.options import Options
from .._core.precision import default_tol
from .._core.warn import warn_caller
from .._inputs.starts import Variables
from .._methods.task import Outcome
from .._model.spec import Shared, StepSpec
from .inspection import Inspection

if TYPE_CHECKING:
    from .._front.context import Context
    from .._front.schedule import Schedule

_DEFAULT_RULE = "wyl"


def changed(options: Options, names: Iterable[str]) -> list[str]:
    """Those of these options that the user has set."""
    return [
        f"{name}={value!r}" for name in names if (value := getattr(options, name)) != getattr(Options, name)
    ]


class Solver(abc.ABC):
    """One that has taken on a problem. `spec` and `shared` are that problem as the kernels take it."""

    name: ClassVar[str]  # as in `Options.solver`
    reads_structure = False  # of F's code, which it cannot do for a plain Python function
    calls_python = False  # it takes no derivatives, so it has no use for a traced F
    reads_rule = False  # for β, and with it the paper's stopping test
    is_global = False  # it needs no start, and no finite bounds on integers

    def __init__(self, inspection: Inspection) -> None:
        self.inspection, self.problem = inspection, inspection.problem
        problem = self.problem
        options, (rule, rule_data) = self._options_in_use(), problem.rule
        if not self.reads_rule:
            rule, rule_data = _DEFAULT_RULE, []
        dtype = problem.variables.layout.dtype
        tol = np.asarray(default_tol(dtype, options.stop), dtype) if problem.tol is None else problem.tol
        self.spec = problem.function.spec(StepSpec(*problem.sizes, rule, options))
        box, data = problem.variables.box, problem.function.data
        self.shared = Shared(data, rule_data, box, problem.limits, tol, problem.max_iter)

    @classmethod
    @abc.abstractmethod
    def suits(cls, inspection: Inspection) -> bool:
        """Whether `solver="auto"` should choose it, if no solver before it in the rule suits."""

    @classmethod  # noqa: B027
    def check_size(cls, variables: Variables, max_eval: int | None) -> None:
        """Refuses a front that is beyond its limits, before F is called."""

    def successor(self) -> str | None:
        """The name of the solver that takes over a front, if this one raises `NoHeadway`."""
        return None

    def unread_options(self) -> list[str]:
        return [field.name for field in dataclasses.fields(Options) if field.name != "solver"]

    def _options_in_use(self) -> Options:
        """What it ignores is back at its default, so that it compiles nothing; and the user is told."""
        problem, (rule, _) = self.problem, self.problem.rule
        defaults = {name: getattr(Options, name) for name in self.unread_options()}
        ignored = changed(problem.options, defaults)
        if rule != _DEFAULT_RULE and not self.reads_rule:
            ignored.insert(0, f"method={rule!r}" if isinstance(rule, str) else "the rule in method=")
        if ignored:
            remedy = "Pass options=Options(solver='cg') to run the paper's CG method."
            if problem.limits is not None or problem.preference is not None:
                remedy = (
                    "The CG method, which reads every option, takes no constraints, limits or preference."
                )
            warn_caller(
                f"This call runs the solver {self.name!r}, which ignores {', '.join(ignored)}. {remedy}"
            )
        if "sigma" in defaults and "rho" not in defaults:
            defaults["sigma"] = (1 + problem.options.rho) / 2  # which must stay above rho
        known = self.name if self.name in get_args(Options.__annotations__["solver"]) else "auto"
        return dataclasses.replace(problem.options, solver=known, **defaults)  # type: ignore[arg-type]

    @property
    def dtype(self) -> np.dtype:
        """Of the points that it works on."""
        return self.problem.variables.layout.dtype

    def evaluator(self) -> Evaluator:
        """For a front in which nothing is solved, or for a solver that needs only values and Jacobians."""
        return self.problem.function.evaluator(self.problem, self.spec, self.shared)

    @abc.abstractmethod
    def for_front(self, goal: Goal) -> tuple[Evaluator, LocalSolver | None]:
        """What the search needs, compiled."""

    def schedule(self, context: "Context", goal: Goal) -> "Schedule":
        """The stages of the search for a front. They are slow to import."""
        from .._front.few_calls import FewCallsSchedule
        from .._front.schedule import Schedule

        if isinstance(context.evaluator, FewCallsEvaluator):
            if self.successor():
                context.evaluator.refuse_noise()
            return FewCallsSchedule(context, context.evaluator)
        return Schedule(context)

    def solve_batch(self, alone: bool) -> Outcome:
        """From each of the problem's starts. `alone` says that there will never be more than one."""
        raise ValueError(f"The solver {self.name!r} finds only fronts. Use pareto_front, or solver='auto'.")
