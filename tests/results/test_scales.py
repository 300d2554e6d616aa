"""Which objectives are drawn on a logarithmic axis."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.results.examples import front_of

even = lambda count, low=1e-3, high=1: np.linspace(low, high, count)
mixed = lambda count: np.r_[even(count // 2), np.geomspace(1e-3, 1, count // 2)]


def are_logarithmic(first, second):
    ax = front_of(first, second).plot(ax=Figure().add_subplot())
    return [ax.get_xscale() == "log", ax.get_yscale() == "log"]


@pytest.mark.parametrize("count", [10, 100, 10_000])
@pytest.mark.parametrize(
    ("column", "is_log"),
    [
        (lambda n: even(n) ** -3, True),
        (lambda n: mixed(n) ** -3, True),
        (lambda n: np.geomspace(1e-3, 1, n) ** -3, True),
        (lambda n: 1e-20 / mixed(n), True),
        (lambda n: np.exp(-even(n, 0, 20)), True),
        (lambda n: np.r_[np.nan, np.inf, mixed(n) ** -3], True),
        (lambda n: even(n), False),
        (lambda n: -(even(n) ** -3), False),
        (lambda n: np.r_[0, mixed(n) ** -3], False),
        (lambda n: even(n, 1e-6, 2) ** 2, False),
        (lambda n: even(n, 3e-3, 2) ** 2, False),
        (lambda n: even(n, 1e-6, 2) ** 4, False),
        (lambda n: np.r_[np.geomspace(1e-18, 1e-15, n), even(n // 2, 0.05)], False),  # many rows on an edge
        (lambda n: np.ones(n), False),
    ],
)
def test_one_column(column, is_log, count):
    values = column(count)
    assert are_logarithmic(values, even(len(values), -1)) == [is_log, False]


def test_a_few_decades_stay_linear_beside_many():
    v = np.geomspace(1e-3, 1, 100)
    assert are_logarithmic(v, v**-3) == [False, True]
    assert are_logarithmic(v, 1 / v) == [True, True]
