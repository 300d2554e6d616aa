"""What `pareto_front` tells the user about a front that is empty, or is not the whole front."""

import numpy as np

from .._core.interfaces import Points
from .._core.status import Status
from .._front.limits import Limits, Miss
from .._front.schedule import Schedule
from .._inputs.problem import Problem
from .._inputs.variables import Layout
from .._results.solution import summarise

_NEVER_FINITE = "F was never finite."
_ROUNDING = 1e-10  # a solver that fails on one constraint leaves about this much in the others


def _broken(labels: list[str], misses: list[Miss]) -> list[tuple[str, str]]:
    """The label and the value of each constraint that is missed by more than a solver's rounding."""
    return [
        (label, f"{value:.6g}" + ("" if entry is None else f" in entry {entry}"))
        for label, (excess, value, entry) in zip(labels, misses)
        if excess > _ROUNDING * np.fmax(abs(value), 1) or excess == np.inf
    ]


def _why_empty(limits: Limits, labels: list[str]) -> str:
    if limits.closest is None or limits.least_violation == 0:
        return _NEVER_FINITE
    never_met = [
        f"No point met {label}: the nearest value reached was {value}."
        for label, value in _broken(labels, limits.nearest)
    ]
    worst = _broken(labels, limits.worst_of_each(limits.closest[None]))
    if worst and not never_met:
        broken = ", and ".join(f"{label} with {value}" for label, value in worst)
        never_met = [
            f"Each limit was met somewhere, but never all together. The nearest point broke {broken}."
        ]
    return " ".join([*never_met, f"The least violation reached was {limits.least_violation:.3g}."])


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _ends(problem: Problem, criteria: np.ndarray) -> str:
    """These ends of the front, in words."""
    noun = "the end" if len(criteria) == 1 else "the ends"
    if problem.generators is not None:
        return f"{noun} for row{'s' * (len(criteria) > 1)} {_listed(list(map(str, criteria)))} of the cone"
    names, maximize = problem.objectives.names, problem.objectives.maximize
    own = [names[problem.criteria[i].argmax()] for i in criteria]
    phrases = [f"{name!r} is {'greatest' if name in maximize else 'least'}" for name in own]
    return f"{noun} where {_listed(phrases)}"


def _about_ends(schedule: Schedule, problem: Problem) -> str | None:
    sentences, infinite = [], schedule.infinite_ends
    if len(infinite):
        sentences.append(
            f"The front is unbounded at {_ends(problem, infinite)}: an objective is infinite on the bound "
            "there, and the front stops a rounding error short of it."
        )
    if len(moving := np.setdiff1d(schedule.unreached_ends, infinite)):
        sentences.append(
            f"The front may go on beyond {_ends(problem, moving)}: it was still growing there when the "
            "search stopped."
        )
    remedy = "Say what range is of use, with limits= or tighter bounds."
    if schedule.context.plan.is_short_of_calls and not len(infinite):
        remedy = "Raise max_eval or max_time; or say what range is of use, with limits= or tighter bounds."
    return " ".join([*sentences, remedy]) if sentences else None


def _about_limit(schedule: Schedule) -> str | None:
    """A limit that the user has set needs no warning."""
    if schedule.stopped_by != "effort" or not schedule.unfinished:
        return None
    context, reasons = schedule.context, _listed(list(dict.fromkeys(schedule.unfinished)))
    return (
        f"The search reached its own limit after {context.budget.spent} evaluations, while {reasons}. "
        f"Raise effort, as in effort={4 * context.effort:g}."
    )


def doubt_warning(reason: str, layout: Layout) -> str:
    remedy = "Remove any large constant from the model, or give it smaller coefficients."
    if layout.dtype == np.float32:
        remedy = "Call jax.config.update('jax_enable_x64', True) first."
    return f"Points of this integer model may be rounded or missing, since {reason}. {remedy}"


def _has_run_out(schedule: Schedule, points: Points) -> bool:
    """Whether the budget, and not the model, is why there are fewer than two points."""
    budget, plan = schedule.context.budget, schedule.context.plan
    if len(points.x) >= 2 or schedule.is_proven:
        return False
    if not plan.is_short_of_calls:
        return schedule.stopped_by in ("max_eval", "max_time")
    # Such a search always spends its budget, so only a solve that ended shows that there is no more to find.
    has_ended = (
        points.status == Status.CONVERGED if len(points.x) else schedule.context.statuses == Status.INFEASIBLE
    )
    return (budget.is_over or budget.left < plan.usual_evaluations) and not has_ended.any()


def front_warning(points: Points, schedule: Schedule, problem: Problem) -> str | None:
    """Only what the user should act on."""
    context = schedule.context
    count, budget, statuses = len(points.x), context.budget, context.statuses
    if _has_run_out(schedule, points):
        name = "max_time, which counts compiling," if schedule.stopped_by == "max_time" else "max_eval"
        cause = "" if count else _why_empty(context.limits, problem.constraints.labels)
        nearest = "" if cause == _NEVER_FINITE else cause
        return (
            f"{name} is too small for a front: the budget ran out after {budget.spent} evaluations, with "
            f"{count} point(s). Raise it; a rough front takes about a hundred evaluations. {nearest}"
        ).strip()
    if schedule.is_out_of_time and schedule.stopped_by == "effort":
        return (
            f"The search for integer points used up its time with {count} point(s), so the front is not "
            f"proven to be {'complete' if count else 'empty'}. Give it longer with max_time=."
        )
    ends = _about_ends(schedule, problem)
    if np.any(statuses == Status.UNBOUNDED):
        state = "may go on without end" if count else "has no points"
        sentences = f"The front {state}, since the model is unbounded.", ends, summarise(statuses)
        return " ".join(filter(None, sentences))
    if not count:
        cause = _why_empty(context.limits, problem.constraints.labels)
        is_proven = schedule.is_proven or (context.is_global and np.any(statuses == Status.INFEASIBLE))
        if is_proven and cause != _NEVER_FINITE:
            return f"The front has no points: the model is proven infeasible. {cause}"
        state = "" if cause == _NEVER_FINITE else " The model seems infeasible, but that is not proven."
        return f"The front has no points. {cause}{state} {summarise(statuses) if len(statuses) else ''}"
    if context.has_rejected and not schedule.doubt:
        return (
            "Some points that HiGHS found did not hold when they were checked, so a part of the front may be "
            "missing. The usual cause is that its values span more than ten decades: narrow the bounds, or "
            "add limits=."
        )
    return " ".join(filter(None, [ends, _about_limit(schedule)])) or None
