"""`Front`: its rows and its hypervolume."""

import dataclasses

import jax
import numpy as np
import pytest

from jaxvcg import Front, Status, pareto_front
from tests.results.examples import FRONT, FULL, RICH, F, front_of


def test_hypervolume():
    assert FRONT.hypervolume([5, 11]) == 1 * 1 + 3 * 9 + 1 * 11
    assert FRONT.hypervolume() == pytest.approx(1 + 27 + 0.4 * 11)
    with pytest.warns(UserWarning, match="No point dominates"):
        assert FRONT.hypervolume([0.5, 1]) == 0
    with pytest.raises(ValueError, match="2 objectives"):
        FRONT.hypervolume([1, 2, 3])


def test_a_maximised_objective_counts_the_other_way():
    assert FULL.knee() == FRONT.knee() and FULL.hypervolume() == FRONT.hypervolume()
    assert FULL.hypervolume([5, -11]) == FRONT.hypervolume([5, 11])
    assert "maximising gain" in repr(FULL)


def test_hypervolume_in_many_objectives():
    f = np.zeros((2, 32))
    f[0, 0] = f[1, 1] = 0.5
    assert Front(f, f, f, tuple(map(str, range(32)))).hypervolume(1) == pytest.approx(0.75, rel=0.01)


@pytest.mark.parametrize(
    "rows", [slice(1, None), [False, True, True], np.array([1, -1]), jax.numpy.arange(1, 3)]
)
def test_picking_rows(rows):
    part = FULL[rows]
    assert part.f.tolist() == [[1, -2], [4, 0]] and part.x["a"].tolist() == [[2, 3], [4, 5]]
    assert part.status.tolist() == [Status.STALLED, Status.CONVERGED] and part.violation[0] == 1e-9
    assert (part.maximize, part.n_eval, len(FULL[[]])) == (("gain",), 321, 0) and FRONT[rows].status is None


def test_picking_one_point():
    point = FULL.point(-1)
    assert point["a"].at[0].add(1).tolist() == [5, 5] and point["b"][0] == 3 and point["b"][1][1] is None
    for wrong in 1, ["cost"], (0, 1):
        with pytest.raises(TypeError, match=r"front.point\(i\)"):
            FULL[wrong]
    with pytest.raises(IndexError, match="no row 3.*3 points"):
        FULL.point(3)


@pytest.mark.parametrize("m", [7, 12, 32])
def test_an_estimated_hypervolume_does_not_depend_on_units(m):
    f = np.zeros((2, m))
    f[0, 0] = f[1, 1] = 0.5
    units = np.r_[1000, 1e-5, np.ones(m - 2)]
    front = front_of(*(units * (f + 7)).T, names=list(map(str, range(m))))
    assert front.hypervolume(8 * units) == pytest.approx(0.75 * np.prod(units), rel=0.02)


def test_picked_rows_keep_their_outputs_and_multipliers():
    part = RICH[[2, 0]]
    assert list(part.outputs) == ["stress", "safe"] and part.outputs["stress"].tolist() == [[4, 5], [0, 1]]
    assert [m.tolist() for m in part.multipliers] == [[[2, 0], [0, 1]], [0, 0.5]] and part.solver == "sqp"
    assert FULL[:1].multipliers is None and FULL[:1].outputs == {}


def test_replacing_the_rows():
    rows = dict(x=F[:2], f=F[:2], weights=F[:2], status=None, violation=None)
    with pytest.raises(ValueError, match="output 'stress'.*2 rows"):
        dataclasses.replace(RICH, **rows)
    assert dataclasses.replace(RICH, **rows, outputs={}).multipliers is None


def test_a_solvers_rows_are_sorted_together():
    model = lambda x: {"a": x[0], "b": x[0] ** 2, "tag": 10 - x[0]}
    front = pareto_front(model, bounds=[(0, 3)], integrality=True, objectives=["a", "b"], maximize="a")
    assert front.f.tolist() == [[0, 0], [1, 1], [2, 4], [3, 9]] and front.x[:, 0].tolist() == [0, 1, 2, 3]
    assert front.outputs["tag"].tolist() == [10, 9, 8, 7]
