"""Columns by name, and rows by value."""

import collections
import dataclasses

import numpy as np
import pytest

from tests.results.examples import FRONT, FULL, RICH, F, front_of

V = np.unique(np.r_[np.linspace(1e-3, 1, 200), np.geomspace(1e-3, 1, 200)])
STEEP = front_of(V, V**-3, x={"v": V})


def test_a_name_is_an_objective_then_an_output_then_a_key_of_x():
    front = front_of(*F.T, x=dict.fromkeys("apq", np.zeros(3)), outputs=dict.fromkeys("ap", np.ones(3)))
    assert [front[name].tolist() for name in "apq"] == [[0, 1, 4], [1, 1, 1], [0, 0, 0]]
    assert RICH["stress"].shape == (3, 2) and RICH[RICH["gain"] > -5]["a"].tolist() == [[2, 3], [4, 5]]
    beam = collections.namedtuple("Beam", "width height")(*F.T)
    assert front_of(*F.T, x=beam)["height"].tolist() == [10, 2, 0] and RICH[:0]["cost"].shape == (0,)


def test_changing_a_column_leaves_the_front_alone():
    front = RICH[:]
    front["cost"][:] = front["stress"][:] = front["a"][:] = -1
    assert min(front.f[:, 0].min(), front.outputs["stress"].min(), front.x["a"].min()) == 0


def test_a_misspelt_name_lists_the_valid_ones():
    everything = "'cots'.*'cost', 'gain'.*'stress', 'safe'.*'b', 'a'"
    with pytest.raises(KeyError, match=everything):
        RICH["cots"]
    with pytest.raises(ValueError, match=everything):
        RICH.nearest({"cots": 1})
    for ask in RICH.best, lambda name: RICH.tradeoff("cost", name):
        for wrong in "cots", "safe", 2, True:
            with pytest.raises(ValueError, match="no objective.*'cost', 'gain'"):
                ask(wrong)


def test_best():
    assert (FULL.best("cost"), FULL.best("gain"), FRONT.best(-1), FULL[[1]].best("gain")) == (0, 2, 2, 0)
    assert front_of([0, 0, 0, 1], [0, 0.3, 1, 0], [1, 0.3, 0, 0]).best("a") == 1  # of three that tie


def test_nearest_measures_each_wish_in_its_range():
    front = front_of([0, 1, 2, 3], [3000, 2000, 1000, 0])
    assert front.nearest({"a": 0, "b": 1100}) == front.nearest({0: 0.9}) == 1
    assert FULL.nearest({"gain": -3}) == 1 and FULL.nearest({"gain": 99}) == 2
    assert RICH.nearest({"safe": False}) == 1 and RICH[[2]].nearest({"cost": 0}) == 0
    assert STEEP.nearest({"v": 0.5}) == np.argmin(np.abs(V - 0.5))


def test_nearest_passes_over_unknown_and_constant_values():
    front = dataclasses.replace(FRONT, outputs={"gap": [np.nan, 5, 9], "same": [1, 1, 1]})
    assert front.nearest({"gap": 0, "cost": 0}) == 1 and front.nearest({"same": 1e30, "cost": 4}) == 2
    with pytest.raises(ValueError, match="Every row has NaN"):
        front[:1].nearest({"gap": 0})


@pytest.mark.parametrize(
    ("wishes", "message"),
    [
        ({}, "dict of wished"),
        ([1, 2], "dict of wished"),
        ({"cost": np.nan}, "'cost' must be one finite"),
        ({"cost": None}, "finite"),
        ({"cost": (0, 1)}, "finite"),
        ({"stress": 1}, "one real number for each row"),
    ],
)
def test_bad_wishes(wishes, message):
    with pytest.raises(ValueError, match=message):
        RICH.nearest(wishes)


def test_an_empty_front_has_no_row_to_choose():
    empty = RICH[:0]
    for ask in empty.knee, lambda: empty.best("cost"), lambda: empty.nearest({"cost": 1}):
        with pytest.raises(ValueError, match="empty front"):
            ask()


def test_knee():
    angle = np.linspace(0, np.pi / 2, 9)
    assert FRONT.knee() == 1 and front_of(np.sin(angle), np.cos(angle)).knee() == 4


def test_rows_are_compared_in_decades_where_an_objective_spans_many():
    assert V[STEEP.knee()] == pytest.approx(1 / np.log(1000), rel=0.03)  # where v - ln v / ln 1000 is least
    assert 0.11 < V[STEEP.nearest({"a": 0.5, "b": 1000})] < 0.45  # the wishes alone give 0.5 and 0.1
    assert STEEP.nearest({"b": 0}) == STEEP.nearest({"b": -1}) == STEEP.best("b")
