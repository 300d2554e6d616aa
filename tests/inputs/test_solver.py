"""Which solver runs, what it ignores, and what it refuses."""

import numpy as np
import pytest

import jaxvcg
from jaxvcg import Chebyshev, Options
from tests.helpers import STARTS, off_segment, spheres

BOX = [(-4, 4)] * 3
CAP = {"type": "ineq", "fun": lambda x: 3 - x.sum()}


@pytest.mark.parametrize(
    ("keywords", "solver"),
    [
        ({}, "cg"),
        ({"bounds": BOX}, "cg"),
        ({"constraints": CAP}, "sqp"),
        ({"preference": Chebyshev([1, 1], [0, 0])}, "sqp"),
        ({"options": Options(solver="sqp")}, "sqp"),
    ],
)
def test_a_solution_names_its_solver(keywords, solver):
    solution = jaxvcg.solve_batch(spheres, STARTS[:0], **keywords)
    assert solution.solver == solver


def test_sqp_needs_no_constraints():
    solution = jaxvcg.solve_batch(spheres, STARTS, options=Options(solver="sqp"))
    assert off_segment(solution.x) < 1e-5 and "solver: sqp" in repr(solution)


def test_a_front_by_the_papers_method():
    stretched = lambda x: ((x**2) @ np.array([1, 5, 25]), ((x - 2) ** 2) @ np.array([1, 5, 25]))
    fronts = [
        jaxvcg.pareto_front(stretched, bounds=BOX, size=30, method=method, options=Options(solver="cg"))
        for method in ("wyl", "sd")
    ]
    for front in fronts:
        assert front.solver == "cg" and "cg" in repr(front) and len(front) == 30
        assert off_segment(front.x) < 1e-4 and np.diff(np.r_[0, front.x[:, 0], 2]).max() < 0.15
    assert fronts[0].n_eval != fronts[1].n_eval


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"options": Options(wolfe="standard", sigma=0.9)},
            "ignores sigma=0.9, wolfe='standard'.*solver='cg'",
        ),
        ({"method": "fr"}, "ignores method='fr'"),
        ({"method": lambda terms: 0.0}, "ignores the rule"),
    ],
)
def test_an_ignored_option_warns_at_the_callers_line(keywords, message):
    with pytest.warns(UserWarning, match=message) as caught:
        front = jaxvcg.pareto_front(spheres, bounds=BOX, size=5, **keywords)
    assert front.solver == "sqp" and caught[0].filename == __file__


@pytest.mark.parametrize("keywords", [{"constraints": CAP}, {"preference": Chebyshev([1, 1], [0, 0])}])
def test_cg_says_what_it_cannot_take(keywords):
    with pytest.raises(ValueError, match="not (constraints|a preference)"):
        jaxvcg.solve(spheres, STARTS[0], **keywords, options=Options(solver="cg"))
