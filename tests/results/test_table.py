"""A front in print and in pandas."""

import pytest

from jaxvcg import Front
from tests.results.examples import FRONT, FULL, RICH, F


def test_tables():
    frame = FRONT.to_pandas()
    assert (
        frame.shape == (3, 9)
        and frame["cost"].tolist() == [0, 1, 4]
        and frame["x['a'][1]"].tolist() == [1, 3, 5]
    )
    assert "1 (knee)" in repr(FRONT) and "&lt;mass&gt;" in FRONT._repr_html_()


def test_a_table_shows_the_status_and_loses_no_column():
    assert FULL.to_pandas()["status"].tolist() == ["CONVERGED", "STALLED", "CONVERGED"]
    frame = Front(F + 1, F, F, ("x[0]", "status"), FULL.status).to_pandas()
    assert frame["x[0]"].tolist() == [0, 1, 4] and frame["x[0]_"].tolist() == [1, 2, 5]
    assert frame["status"].tolist() == [10, 2, 0] and frame["status_"][1] == "STALLED"


def test_a_frame_has_outputs_and_multipliers_and_the_written_order():
    frame = RICH.to_pandas()
    assert list(frame)[2:10] == [
        "x['b'][0]", "x['b'][1][0][0, 0]", "x['b'][1][0][0, 1]", "x['a'][0]", "x['a'][1]",
        "stress[0]", "stress[1]", "safe",
    ]  # fmt: skip
    assert list(frame)[-3:] == ["multiplier[0][0]", "multiplier[0][1]", "multiplier[1]"]
    assert frame["stress[1]"].tolist() == [1, 3, 5] and frame["multiplier[0][0]"][2] == 2
    assert list(RICH[:0].to_pandas()) == list(frame)


@pytest.mark.parametrize("show", [repr, Front._repr_html_])
def test_printing_says_what_is_not_shown_to_be_optimal(show):
    for text in "1 of 3 rows is not shown to be optimal", "solver: sqp", "safe", "stress (3, 2)":
        assert text in show(RICH)
    assert "optimal" not in show(RICH[[0, 2]]) and "solver" not in show(FULL)
    assert "no status" in show(FRONT) and "0 points" in show(RICH[:0])


def test_printing_names_the_variables_that_it_leaves_out():
    x = {name: F[:, 0] for name in "abcde"} | {"loads": F}
    assert "Other variables: e, loads." in repr(Front(x, F, F, ("cost", "mass")))
