"""The global search, which leaves local fronts: rounds of variation and of short descents (a memetic
algorithm), for as long as they improve the front."""

import itertools
from collections.abc import Generator

import numpy as np

from .._core.interfaces import Points, Stopping, join
from .._core.status import Status
from . import mixes
from .archive import MOST_COMPARED, Starts, advance, best_in_cells, margins, non_dominated
from .constants import SEARCH
from .context import Context
from .continuation import Continuation
from .ends import take_up_extremes
from .failing_region import last_feasible, most_bisected
from .repair import secant_steps
from .variation import Population


def _is_among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    whole = lambda f: np.ascontiguousarray(f).view(f"V{f[0].nbytes}").ravel().tolist()
    known = set(whole(others))
    return np.array([row in known for row in whole(rows)])


def _equalities_for_secants(context: Context) -> np.ndarray:
    """The nonlinear equalities, if no descent can meet them and some integers have an order."""
    space, limits = context.space, context.limits
    has_ordered_integers = (space.is_integer & ~space.is_unordered).any()
    if context.has_subproblems or context.repair is None or not has_ordered_integers:
        return np.zeros(0, int)
    return np.flatnonzero((limits.lower == limits.upper) & ~context.repair.rows.is_among)


class GlobalSearch:
    def __init__(
        self,
        context: Context,
        continuation: Continuation,
        sample: Points,
        is_resumed: bool,
        are_integers_settled: bool = False,
        inside: Points | None = None,
    ) -> None:
        """If the integers `are_settled` by another search, they get no more effort than other variables.
        `inside` is the `interior_point`, if the front lies along a region where F fails."""
        self._context, self._continuation, self._archive = context, continuation, context.archive
        self._population = Population(
            context.space, context.limits, self._archive.generators, context.rng, context.repair
        )
        self._population.absorb(sample)
        self._is_resumed, effort = is_resumed, context.effort
        self._has_integers = bool(context.space.is_integer.any()) and not are_integers_settled
        # Among fewer rows than descents should have left, any new point improves the front.
        is_coarse = continuation.shape.points < context.size and context.has_subproblems
        is_coarse &= not (self._has_integers or context.plan.is_short_of_calls)
        self._least_rows = max((continuation.shape.points if is_coarse else context.size) / 2, 2)
        self._dense_rows = self._least_rows if is_coarse else context.size
        self._equalities = _equalities_for_secants(context)
        self._tried: set[bytes] = set()  # the integers of a descent, with the place that it was aimed at
        self._inside = inside
        self.is_easy = False  # whether nearly all random starts reach the front
        self._is_flat = False  # whether F has no slope at most of them, as with a table or a sort
        self._kept = context.plan.own_left / 2  # for the last passes
        self._seconds = effort * SEARCH.global_seconds * (SEARCH.integer_effort if self._has_integers else 1)
        self._renew_children()
        self._renew_descents()

    @property
    def is_widened(self) -> bool:
        """As `_widen` describes."""
        return self._population.is_wide

    def _renew_children(self) -> None:
        """Variation has an allowance, which is renewed whenever it advances the front."""
        context = self._context
        self._children_left = self._seconds / context.plan.value_seconds
        if self._has_integers or len(self._archive) < 2:  # descent alone cannot do the work
            self._children_left = max(self._children_left, context.effort * 20 * context.size)

    def _renew_descents(self) -> None:
        """So have the descents, and the rounds."""
        self._steps_left = self._seconds / self._context.plan.step_seconds
        self._rounds_left = SEARCH.most_global_rounds * self._context.effort

    def _spare(self) -> float:
        """What the user's budget leaves, once the last points have been placed."""
        context, budget = self._context, self._context.budget
        most = budget.max_eval / 4 if self._has_integers else np.inf
        return budget.left - (min(context.plan.final_evaluations, most) if context.has_subproblems else 0)

    def _back_to_edge(self, children: Points) -> Points:
        """Some of those that fell into a failing region are moved to its edge."""
        failed = np.flatnonzero(~np.isfinite(children.f).all(axis=1))[: most_bisected(len(children.x))]
        if self._inside is None or not len(failed):
            return children
        return children.replaced(failed, last_feasible(self._context, self._inside, children.x[failed])[0])

    def _children(self, count: int) -> Points:
        context = self._context
        if not len(self._equalities):
            return self._back_to_edge(context.evaluate(self._population.children(count)))
        children = context.evaluate(self._population.children(count // 3))
        misses = children.take(~children.feasible)
        x = secant_steps(
            misses, self._equalities, context.limits, context.space, context.rng, context.evaluate
        )
        return join(children, context.evaluate(x))

    def _vary(self, generations: int, width: int) -> Points | None:
        """Offers the best children to the archive, and returns the last generation."""
        archive, found = self._archive, []
        for _ in range(generations):
            count = int(min(width, self._children_left / 2, self._spare() / 4))
            if count < 4 or self._context.budget.is_over:
                break
            children = self._children(count)
            self._children_left -= count
            found.append(children.take(self._population.absorb(children)))
        if not found:
            return None
        best = join(*found)
        criteria = archive.criteria_of(best)
        rows = np.flatnonzero(non_dominated(np.concatenate([archive.criteria, criteria]))[len(archive) :])
        if len(rows) > MOST_COMPARED:
            rows = rows[best_in_cells(criteria[rows], MOST_COMPARED // 2)]
        archive.note(best)
        old = archive.points
        self._offer(best.take(rows))
        if archive.points is not old and self._has_advanced(old):
            self._renew_children()
        return children

    def _offer(self, best: Points) -> None:
        """Unless they improve the front, children are kept only in place of rows that they beat."""
        archive = self._archive
        is_dense = len(archive) >= self._dense_rows and not self._has_integers
        if is_dense and not self._improves(archive.points, best):
            some = archive.positions[:: 1 + len(archive) // MOST_COMPARED]
            best = best.take(margins(-archive.positions_of(best), -some) < 0)
        archive.add(best)

    def _parents(self, count: int, children: Points | None) -> Starts | None:
        """Starts among the population and the last generation, as many as the budget allows."""
        context, members = self._context, self._population.members
        assert members is not None
        count = int(min(count, self._descent_evaluations() / context.plan.usual_evaluations))
        pool = members if children is None else join(members, children)
        pool = pool.take(np.isfinite(pool.f).all(axis=1))
        if count < 2 or not context.has_subproblems or not len(pool.x):
            return None
        return self._archive.starts_at(pool.take(context.rng.integers(len(pool.x), size=count)))

    def _descent_evaluations(self) -> float:
        return min(self._steps_left, self._spare()) / 2

    def _descend(self, starts: Starts, matrices: np.ndarray, patience: float, stragglers: float) -> Points:
        context, before = self._context, self._context.budget.spent
        each = patience * context.plan.usual_evaluations
        ends = context.descend(
            starts, matrices, Stopping(each, self._descent_evaluations(), SEARCH.least_gain, stragglers)
        )
        self._steps_left -= context.budget.spent - before
        self._population.absorb(ends)
        return ends

    def _share_reaching_front(self, children: Points | None) -> float:
        """Of descents from random starts, each aimed at the front. With no local fronts, all do.

        Descents across the gaps of a curve run beside them, since those need as long.
        """
        archive, space, rng = self._archive, self._context.space, self._context.rng
        if (
            starts := self._parents(SEARCH.trial_descents // (2 if self._is_resumed else 1), children)
        ) is None:
            return 0
        count = len(starts.x)
        x = space.sample(count, rng) if space.is_finite else starts.x
        aims = archive.criteria[rng.integers(len(archive), size=count)]
        starts = Starts(x, aims, np.full(count, None))
        if len(archive) > 1:
            starts = starts.joined(self._continuation.shape.across_gaps(max(count // 4, 1)))
        ends = self._descend(starts, mixes.everything(len(starts.x), archive.k), 2, 0).take(np.arange(count))
        has_ended = ends.feasible & (ends.status == Status.CONVERGED)
        self._is_flat = np.all(ends.x == x, axis=1)[has_ended].sum() > has_ended.sum() / 2
        with np.errstate(invalid="ignore"):
            misses = (archive.positions_of(ends) - archive.scale.positions(aims)).max(axis=1)
        return float(np.mean(ends.feasible & (misses < SEARCH.reached_distance)))

    def _descend_from_population(self, children: Points | None) -> None:
        if (starts := self._parents(SEARCH.descents, children)) is None:
            return
        archive, count = self._archive, len(starts.x)
        if len(archive) > 1:
            # A gap may hide a piece on a branch of its own, which only other x lead to. Or the branch on one
            # side of it goes on, so every other start is at the gap's edge.
            holes = starts.aims[-(count // 2) :] = self._continuation.shape.holes(count // 2)
            offsets = archive.scale.positions(holes[::2])[:, None] - archive.positions
            edges = np.square(offsets).sum(axis=2).argmin(axis=1)
            starts.x[-(count // 2) :: 2] = archive.points.x[edges]
            starts.warm_starts[-(count // 2) :: 2] = archive.points.warm_starts[edges]
        self._descend(
            starts,
            mixes.assorted(count, self._archive.k, self._context.rng),
            2 / 3,
            self._context.plan.stragglers,
        )

    def _descend_after_integer_moves(self) -> None:
        """Other integers may be better only once the continuous variables have followed them.

        Each descent is aimed at the point that it came from, so it tells whether that point can be beaten.
        Single moves come first, and double ones once those have been tried.
        """
        context, archive, is_integer = self._context, self._archive, self._context.space.is_integer
        count = int(
            min(SEARCH.integer_descents, self._descent_evaluations() / SEARCH.integer_descent_evaluations)
        )
        if not context.has_subproblems or not len(archive) or count < 2:
            return
        kinds, sizes = np.unique(
            archive.points.x[:, is_integer], axis=0, return_inverse=True, return_counts=True
        )[1:]
        rows = context.rng.choice(
            len(archive), 2 * count, p=1 / (len(sizes) * sizes[kinds])
        )  # each piece alike
        once = self._population.integer_moves(archive.points.x[rows])
        x, rows = np.concatenate([once, self._population.integer_moves(once)]), np.tile(rows, 2)
        places = (SEARCH.integer_places * archive.positions[rows]).round()
        keys = map(np.ndarray.tobytes, np.c_[x[:, is_integer], places] + 0.0)
        new = {key: i for i, key in enumerate(keys) if key not in self._tried}
        new = dict(list(new.items())[:count])
        self._tried.update(new)
        if chosen := list(new.values()):
            starts = Starts(x[chosen], archive.criteria[rows[chosen]], np.full(len(chosen), None))
            self._descend(starts, mixes.everything(len(chosen), archive.k), 2 / 3, context.plan.stragglers)

    def _improves(self, old: Points, new: Points) -> bool:
        """Whether the new points clearly beat a final point of the old, or lie where none did."""
        if not len(old.f) or not len(new.f):
            return len(new.f) > 0
        is_sparse, new = len(old.f) < self._least_rows, new.take(~_is_among(new.f, old.f))
        if not len(new.f):
            return False
        old, new = (
            some.take(np.arange(0, len(some.f), 1 + len(some.f) // MOST_COMPARED)) for some in (old, new)
        )
        before, after = map(self._archive.positions_of, (old, new))
        is_final = np.isin(old.status, (Status.CONVERGED, Status.NONFINITE))  # no descent can move it
        if margins(before[is_final], after).min(initial=0) < -SEARCH.visible_gain:
            return True
        outside = margins(after, before).max()
        return outside > 2 * SEARCH.visible_gain and (
            is_sparse or self._continuation.shape.is_hole(before, outside)
        )

    def _trial_round(self) -> float:
        """Returns how hard F seems, from 0 if every random start reaches the front to 1."""
        children = self._vary(1, self._context.plan.generation_size)
        if not len(self._archive):
            self._descend_from_population(children)
            return 1
        missed = 1 - self._share_reaching_front(children)
        return 1 if self._has_integers else min(missed / SEARCH.hard_share, 1)

    def _round(self, size: float, is_quiet: bool) -> None:
        widening = SEARCH.widening if is_quiet else 1
        generations = max(round(size * SEARCH.generations / widening), 1)
        self._descend_from_population(self._vary(generations, self._context.plan.generation_size * widening))
        if self._has_integers:
            self._descend_after_integer_moves()

    def _patience(self, hardness: float, has_changed: bool) -> int:
        """The rounds in a row that may find nothing."""
        if self.is_widened:
            return round(SEARCH.wide_patience * max(self._context.effort, 1) ** 0.5)
        if self.is_easy and not has_changed and self._context.effort <= 1:
            return 1
        # A last local front, or a narrow feasible region, can hide through two rounds.
        may_hide = has_changed or (hardness == 1 and len(self._context.limits.lower) > 0)
        return max(round(SEARCH.patience * self._context.effort**0.5), 1) - (not may_hide)

    def _widen(self) -> bool:
        """Returns whether the search goes on with a far larger population, as it does once for a front of
        separate points that only variation can find. Some of those are several moves from all the others."""
        context = self._context
        is_discrete = self._is_flat or not context.has_subproblems
        is_sparse = 0 < len(self._archive) < max(context.size, SEARCH.sparse_front)
        if self.is_widened or not (is_discrete and is_sparse and context.plan.is_cheap):
            return False
        self._population.widen()
        self._renew_children()
        self._renew_descents()
        return True

    def _has_advanced(self, old: Points) -> bool:
        """Whether the front as a whole is visibly better than these points, or there is now one."""
        archive = self._archive
        if not len(old.x):
            return len(archive) > 0
        return advance(archive.positions_of(old), archive.positions) > SEARCH.visible_gain

    def run(self) -> Generator[None, None, tuple[bool, bool]]:
        """Yields after each round. Returns whether the front has changed, and whether it was still advancing
        when the search reached its limit."""
        context, archive, quiet, changed, hardness = self._context, self._archive, 0, False, 1.0
        self._population.absorb(archive.points)
        for number in itertools.count():
            old, spent, violation = archive.points, context.budget.spent, context.limits.least_violation
            if number == 0:
                hardness = self._trial_round()
                self.is_easy = hardness * SEARCH.hard_share <= SEARCH.easy_share
            else:
                self._round(1 if changed or self.is_widened else hardness, quiet > 0)
            self._rounds_left -= 1
            improved = take_up_extremes(context) or self._improves(old, archive.points)
            if has_advanced := improved and self._has_advanced(old):
                self._renew_descents()
            if improved:
                if context.has_subproblems and context.plan.is_cheap:
                    self._continuation.fill_once()
                self._population.absorb(archive.points)
            changed |= improved
            quiet = 0 if improved or context.limits.least_violation < 0.9 * violation else quiet + 1
            if context.budget.spent == spent:
                break
            yield
            if quiet >= self._patience(hardness, changed) or self._rounds_left <= 0:
                if not self._widen():
                    break
                quiet = 0
            if context.plan.own_left < self._kept:
                return changed, has_advanced
        return changed, False
