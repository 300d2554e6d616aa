"""The tuned constants of the front search. `curve`, `surface` and `variation` have their own."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class SearchConstants:
    # The plan, at effort 1. Seconds are estimates.
    limit_seconds: float = 8  # for a front that keeps improving; it then comes with a warning
    limit_evaluations: tuple[int, int] = (6000, 2_000_000)  # the least and the most, for up to 100 points
    cheap_evaluations: int = 10_000  # in a second. Such an F gets a finer archive, and wide rounds
    first_pass_per_point: tuple[int, int] = (20, 200)  # evaluations, for a costly F and for a cheap one
    visible_gain: float = 1e-3  # in positions: a tenth of the distance between points
    integer_share: float = 0.8  # of the user's budget, kept for the variation that moves integer variables

    # The initial sample, which only chooses where descents begin.
    sample_share: float = 1 / 400  # of the evaluations in a second
    sample_size: tuple[int, int] = (4, 256)  # the least that shows a spread, and the most
    resumed_share: float = 0.9  # starts of which this share is non-dominated are an earlier front
    resumed_rows: int = 8  # if there are this many

    # Descents stop once a step gains less than this, in positions. No plot or hypervolume shows so little.
    least_gain: float = 1e-6
    # Where points only mark the way for the final ones, about the square of their distance is enough.
    rough_gain: tuple[float, float] = (1e-4, 3e-3)  # on a curve, and on a surface
    stragglers: float = 0.15  # the share of a rough round that is not waited for, if F is cheap

    # The ends.
    ends_share: float = 0.25  # of a pass; an end that converges slowly must not starve the middle
    start_cost: int = 3  # times the steps that BFGS needs to learn n variables, for a descent from afar
    most_extra_starts: int = 16  # an end that is missed now costs rounds of global search later
    flat_end_factor: float = 1e-3  # a flat end is followed by this factor in the trade-off at a time
    flat_end_rounds: int = 16  # which is some sixty decades; an end that goes on longer is not reached
    flat_end_share: float = (
        0.1  # of a position, for a logarithm that keeps a flat end apart from its neighbours
    )
    many_decades: float = 1e3  # below this ratio, even spacing is also fair on a logarithmic axis
    least_decade_worth: float = 0.02  # of the others' range; a smallest decade worth less stands for zero
    logarithm_share: float = 1 / 3  # of a position, for an objective that spans many decades

    # Filling.
    # Weights of the other criteria, to try in turn. At the first a descent no longer crawls.
    strong_augmentations: tuple[float, ...] = (0.03, 0.0015, 0)
    least_filling: int = 12  # evaluations for a descent into a gap, if the budget is nearly spent
    most_filling_rounds: int = 24  # bisection needs far fewer, unless the front keeps moving

    # Mixed-integer linear models. These are the only seconds that are read from a clock.
    integer_seconds: float = 60  # for the whole front, unless the user gives max_time
    # Of those, for one solve: its share if two run at once, and within these. A hard model still gets points.
    integer_solve_share: tuple[float, float] = (1 / 40, 1 / 6)
    integer_surplus: float = 1.2  # points found for each that is chosen, if there are too many for all
    boxes_at_once: int = 4  # for threads; with more, boxes that overlap give the same point

    # The global search.
    global_seconds: float = 0.5  # since the front last advanced: for the children, and again for the descents
    children: int = 256  # in a generation: enough to hide the cost of NumPy's calls
    generations: int = 24  # in a round
    widening: int = 4  # while nothing is found no generation builds on the last, so few wide ones do as well
    descents: int = 32  # in a round: they then take about as long as its children
    trial_descents: int = 16  # in the first round, from random starts, which only tells whether there is need
    most_global_rounds: int = 16  # since the front last advanced; at a kink every round finds a little
    patience: int = 3  # rounds in a row that find nothing, on a hard problem
    wide_patience: int = 8  # the same for a wide population, so that each member has some fifty children
    sparse_front: int = 100  # points; among more, one that is missing does not show
    reached_distance: float = 0.02  # in positions: a descent that ends this close has reached the front
    easy_share: float = 0.1  # of the random starts may miss it, cut short, with F still counting as easy
    hard_share: float = 0.6  # if so many miss it, rounds have their full size; with fewer they are smaller
    # Integers move by variation alone.
    integer_effort: float = 16  # times the seconds, for the global search
    integer_descents: int = 384  # in a round, each after a move in the integers
    integer_descent_evaluations: int = 8  # that one takes, since it starts near its end
    integer_places: int = 4  # along each criterion; the same integers are tried once in each
    projections: int = 8  # points of the initial sample that are moved onto the linear constraints
    enumeration_seconds: float = 3  # that a proof of completeness is worth
    enumerated_at_once: int = 2**15
    child_seconds: tuple[float, float] = (1e-6, 1e-7)  # to make and judge a child, and for each variable


SEARCH = SearchConstants()


@dataclasses.dataclass(frozen=True)
class FewCalls:
    """For `few_calls`. Shares are of the calls that are left when a stage begins."""

    default_steps: int = 100  # Jacobians in the default budget: 25 for the ends, and 3 for each of 25 points
    default_per_point: int = 3  # and calls for each point of the front, to place it twice and vary it once
    calls_per_extra_start: int = 4000  # in the budget, for each further start at every end
    sample_size: int = 8  # and one more for each variable
    sample_share: float = 0.03  # or this, if that is more
    generation_size: int = 16  # each generation builds on the last, so narrow ones gain more for each call

    rough_gain: float = 2e-4  # in positions: a fiftieth of the distance between points is worth no Jacobian
    # Of that, at an end. The front is flat there, so a small gain is a long way. While an end is polished,
    # the other criteria have only a tiny weight, and their gains must still show.
    end_gain_shares: tuple[float, float] = (0.1, 1e-3)
    polishing_patience: int = 3  # the last digits may need central differences, and their check
    ample_descents: int = 10  # with calls for so many, the ends are taken to their last digits

    # Interpolation is only as good as the points that descents reached, so these get most of the calls.
    descent_share: tuple[float, float] = (0.85, 0.3)  # and with integers, which only variation moves
    first_descents: int = 20  # if that pays for more than these, the global search comes before the rest
    ends_share: float = 0.25  # of that, twice; an end is far from its start, and the points between are not
    placing_share: float = 0.22  # the most that is kept for interpolation
    first_placing_share: float = 0.25  # enough to give the global search parents all along the front
    final_share: float = 0.4  # that the global search must leave
    spare_share: float = 0.4  # the most for idle workers, or many of them would starve the descents
    least_placed: int = 60  # points; between fewer, poor children of the variation stay non-dominated
    curve_fineness: float = 2.5  # asks a `Curve` for a point at each place, where descents make do with 0.4
    last_share: float = 1 / 3  # of the budget; a front that these calls do not move has converged
    visible_advance: float = 1e-2  # in positions; interpolated rows are always a little off
    restoring_calls: int = 4  # Broyden's method meets a constraint in about so many, from nearby


FEW_CALLS = FewCalls()
