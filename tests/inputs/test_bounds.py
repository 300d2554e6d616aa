"""`bounds` in every spelling."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from scipy.optimize import Bounds, LinearConstraint

import jaxvcg
from tests.inputs.reading import Called, box, first_x, flat

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

INF = np.inf
BEAM = {"width": 0.5, "height": 15.0}  # JAX puts the height first
TABLE = pandas.DataFrame({"min": [0, 10], "max": [1, 20]}, index=["width", "height"])


@pytest.mark.parametrize(
    ("bounds", "x0", "expected"),
    [
        ((0, 1), np.zeros(3), [[0, 0, 0], [1, 1, 1]]),
        (([0, 1, 2], None), np.zeros(3), [[0, 1, 2], [INF] * 3]),
        ([(0, None), (None, 1), (2, 2)], np.zeros(3), [[0, -INF, 2], [INF, 1, 2]]),
        (np.array([[0, 1], [2, 3], [4, 5]]), np.zeros(3), [[0, 2, 4], [1, 3, 5]]),
        (Bounds(0, [1, 2, 3]), np.zeros(3), [[0, 0, 0], [1, 2, 3]]),
        ([(0, 1)], 0.0, [[0], [1]]),
        ((np.array([0, 1]), np.array([2, 3])), np.zeros(2), [[0, 1], [2, 3]]),
        ([(0, 1), (2, 3)], np.zeros(2), [[0, 2], [1, 3]]),
        ([[0, 0], [1, 1]], np.zeros(2), [[0, 0], [1, 1]]),
        (((0, 5), (0, 3)), np.zeros(2), [[0, 0], [5, 3]]),
        (({"a": 0, "b": [1, None]}, 9), {"a": 0.0, "b": np.zeros(2)}, [[0, 1, -INF], [9, 9, 9]]),
        ((np.arange(2), 5), np.zeros((2, 2)), [[0, 1, 0, 1], [5] * 4]),
        ({"b": (0, [1, None]), "a": [None, 2]}, {"a": 0.0, "b": np.zeros(2)}, [[-INF, 0, 0], [2, 1, INF]]),
        ({"b": [(0, 1), (2, 3)]}, {"b": np.zeros(2), "tag": "text"}, [[0, 2], [1, 3]]),
        ({"b": (0, 1), "a": {"c": (2, 3)}}, {"b": BEAM, "a": {"c": 0.0}}, [[2, 0, 0], [3, 1, 1]]),
    ],
)
def test_spellings(bounds, x0, expected):
    assert box(bounds, x0) == expected


@pytest.mark.parametrize(
    ("bounds", "x0", "message"),
    [
        ([[0, 1], [2, 3]], np.zeros(2), r"Bounds\(\[0, 1\], \[2, 3\]\).*Bounds\(\[0, 2\], \[1, 3\]\)"),
        (([0, 5, 0], 1), np.zeros(3), r"x\[1\].*5.0.*1.0"),
        (({"a": 0, "b": [0, 2]}, 1), {"a": 0.0, "b": np.zeros(2)}, r"x\['b'\]\[1\]"),
        ((np.nan, 1), np.zeros(3), r"x\[0\]"),
        ((np.zeros(4), 1), np.zeros(3), "4 entries.*3 variables"),
        ([(0, 1), (0, 1)], np.zeros(3), "2 .* pairs.*3 variables"),
        (5, np.zeros(3), "not understood"),
        ({"widht": (0, 1), "height": (0, 1)}, BEAM, r"widht.*x\['height'\], x\['width'\]"),
        ({"height": (0, 1)}, BEAM, r"no entry for x\['width'\]"),
        ({"width": 1, "height": (0, 1)}, BEAM, r"bounds\['width'\] is 1.*pair"),
        ({"width": (2, 1), "height": (0, 1)}, BEAM, r"x\['width'\] leave it no value"),
        ({"width": (0, [1, 2]), "height": (0, 1)}, BEAM, r"x\['width'\].*2 entries"),
        ({"width": (0, 1)}, np.zeros(1), "the start is an array"),
        (TABLE.rename({"width": "widht"}), BEAM, r"widht.*keys \['height', 'width'\]"),
    ],
)
def test_refusals(bounds, x0, message):
    with pytest.raises(ValueError, match=message):
        box(bounds, x0)


@pytest.mark.parametrize(
    "bounds",
    [
        {"width": (0, 1), "height": (10, 20)},
        TABLE,
        TABLE[::-1],
        TABLE.T,
        (TABLE["min"], TABLE["max"]),
        [TABLE["min"], TABLE["max"][::-1]],
        pandas.Series({"width": (0, 1), "height": (10, 20)}),
    ],
)
def test_names_are_matched_in_any_order(bounds):
    assert box(bounds, BEAM) == [[10, 0], [20, 1]]
    fields = collections.namedtuple("Beam", "height width")(np.array(15.0), np.array(0.5))
    assert box(bounds, fields) == [[10, 0], [20, 1]]


def test_labels_of_arrays_and_of_a_series():
    assert box((0, TABLE["max"]), {"width": np.zeros(2), "height": 0.0}) == [[0, 0, 0], [20, 1, 1]]
    assert box(TABLE, pandas.Series(BEAM)[::-1]) == [[10, 0], [20, 1]]
    assert box((TABLE["min"], TABLE["max"][::-1]), np.zeros(2)) == [[0, 10], [1, 20]]
    with pytest.warns(UserWarning, match="labels.*read by position"):
        assert box(TABLE, {"a": 0.0, "b": 0.0}) == [[0, 10], [1, 20]]


@pytest.mark.parametrize(
    "bounds", [[(0, 1), (10, 20)], Bounds([0, 10], [1, 20]), TABLE.reset_index(drop=True)]
)
def test_bounds_by_position_warn_if_the_keys_were_written_in_another_order(bounds):
    with pytest.warns(UserWarning, match=r"\['height', 'width'\].*\['width', 'height'\]") as caught:
        assert box(bounds, BEAM) == [[0, 10], [1, 20]]
    assert {warning.filename for warning in caught} == {first_x.__code__.co_filename}
    assert box(bounds, dict(sorted(BEAM.items()))) == [[0, 10], [1, 20]]


def test_no_warning_where_the_order_cannot_matter():
    assert box([(0, 1), (0, 1)], BEAM) == box((0, 1), BEAM) == [[0, 0], [1, 1]]
    assert box((BEAM, 99), BEAM) == [[15, 0.5], [99, 99]]


def test_a_dict_of_bounds_describes_x():
    def traced_x(bounds):
        def F(x):
            raise Called(jax.tree.map(lambda leaf: (leaf.shape, leaf.dtype), x))

        with pytest.raises(Called) as caught:
            jaxvcg.pareto_front(F, bounds=bounds)
        return caught.value.args[0]

    x = traced_x({"w": (0, np.ones((2, 3))), "a": {"n": (1, 6)}, "v": ([0, None], 1)})
    assert x == {"w": ((2, 3), np.float64), "a": {"n": ((), np.float64)}, "v": ((2,), np.float64)}
    assert traced_x({"w": (0, np.ones(2, np.float32)), "b": (0.0, 1.0)})["b"] == ((), np.float32)
    for bounds, message in ({}, "empty"), ({"w": ([0, 0], [1, 1, 1])}, r"bounds\['w'\].*one shape"):
        with pytest.raises(ValueError, match=message):
            traced_x(bounds)


def test_integrality_beside_named_variables():
    bounds = {"speed": (0.1, 2), "width": (0.1, 3), "count": (1, 6)}
    first = lambda flags, **start: first_x(jaxvcg.pareto_front, bounds=bounds, integrality=flags, **start)
    for flags in [False, False, True], {"count": True}:
        assert (flat(first(flags)) % 1 == 0).tolist() == [True, False, False]
    with pytest.raises(ValueError, match="count.*speed.*cuont"):
        first({"cuont": True})
    with pytest.warns(UserWarning, match="integrality is read by position"):
        first_x(jaxvcg.pareto_front, x0=dict.fromkeys(bounds, 1.0), bounds=(0, 6), integrality=[0, 0, 1])


def test_a_matrix_over_named_variables_warns_of_its_order():
    bounds = {"width": (0, 1), "height": (10, 20)}
    first_x(jaxvcg.pareto_front, bounds=bounds, constraints=LinearConstraint([1, 1], 0, 99))
    with pytest.warns(UserWarning, match="matrix of constraints.*read by position"):
        first_x(jaxvcg.pareto_front, bounds=bounds, constraints=[LinearConstraint([1, 2], 0, 99)])


def test_traced_entries():
    F = lambda x: -x["width"] - x["height"]
    largest = jax.jit(lambda top: jaxvcg.solve(F, BEAM, bounds={"width": (0, top), "height": (1, 2)}).x)
    assert largest(7.0) == {"width": 7, "height": 2}


def test_a_front_from_a_dict_of_bounds_keeps_the_written_order(tmp_path):
    F = lambda x: (x["width"] + x["height"], jnp.exp(-x["width"]) + (x["height"] - 20) ** 2)
    bounds = {"width": (0, 1), "height": (10, 20)}
    front = jaxvcg.pareto_front(F, bounds=bounds, size=10)
    np.testing.assert_allclose(F(front.x), front.f.T)
    assert front.x["width"].max() <= 1 and front.x["height"].min() >= 10
    front.save(tmp_path / "front")
    for same in (
        front[2:],
        jaxvcg.Front.load(tmp_path / "front"),
        jaxvcg.pareto_front(F, front.x, bounds=bounds),
    ):
        assert list(same.to_pandas())[2:4] == ["x['width']", "x['height']"]
