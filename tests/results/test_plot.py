"""Plots of the objectives and of the variables."""

import dataclasses

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import __version_info__ as mpl_version

import jaxvcg
from jaxvcg import Front
from tests.helpers import STARTS, spheres
from tests.results.examples import RICH, F, front_of

V = np.linspace(1e-3, 1, 50)
legend = lambda holder: [text.get_text() for text in holder.get_texts()]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(("m", "kind"), [(2, "rectilinear"), (3, "3d"), (5, "rectilinear")])
def test_front_plots(m, kind):
    f = np.random.default_rng(0).dirichlet(np.ones(m), 20)
    front = front_of(*f.T, maximize="b")
    ax = front.plot()
    ax.figure.canvas.draw()
    knee = [f"knee (row {front.knee()})"] * (m <= 3)
    assert ax.name == kind and ax.get_legend_handles_labels()[1] == ["front", *knee]
    if m == 5:
        marked = ["maximised" in tick.get_text() for tick in ax.get_xticklabels()]
        assert len(ax.lines) == 20 and marked == [False, True, False, False, False]
    else:
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b (maximised)")


def test_objectives_in_another_order_go_on_their_own_axes():
    ax = Front(F, F, F, ("cost", "mass")).plot()
    Front(F, F[:, ::-1], F, ("mass", "cost")).plot(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("cost", "mass")
    np.testing.assert_array_equal(ax.collections[2].get_offsets(), F)


@pytest.mark.parametrize("m", [2, 3, 4])
def test_fronts_share_axes(m):
    f = np.random.default_rng(0).dirichlet(np.ones(m), 5)
    first, second = (Front(g, g, g, tuple("abcd"[:m])) for g in (f, f + 1))
    ax = second.plot(first.plot(label="old", color="k"), label="new")
    knees = [f"knee of {name} (row {first.knee()})" for name in ("old", "new")]
    assert legend(ax.get_legend()) == (["old", "new"] if m == 4 else ["old", knees[0], "new", knees[1]])
    if m == 4:  # on one scale, so the first lies wholly below the second
        heights = np.array([line.get_ydata() for line in ax.lines])
        assert np.all(heights[:5].max(axis=0) < heights[5:].min(axis=0))
        assert (ax.lines[0].get_color(), ax.lines[5].get_color()) == ("k", "C0")


@pytest.mark.parametrize(
    ("name", "is_mathematics"),
    [
        ("gain_$ % of $", False),
        ("$ per kg, in 2020 $", False),
        ("$5-$10", False),
        ("$a_$", False),
        ("$x^2$ (m)", True),
    ],
)
def test_dollar_signs(name, is_mathematics):
    ax = Front(F, F, F, (name, "b")).plot(label=name)
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == (name if is_mathematics else name.replace("$", r"\$"))


def test_solution_plot_joins_starts_to_ends():
    _, ax = plt.subplots()
    solution = jaxvcg.solve_batch(spheres, STARTS)
    assert solution.plot(ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_xydata()[::3], jax.vmap(spheres)(STARTS))
    np.testing.assert_allclose(ax.collections[0].get_offsets(), solution.f)


def test_the_knees_of_overlaid_fronts_differ_in_name_colour_and_shape():
    front = dataclasses.replace(RICH, status=None)
    ax = front.plot(front.plot())
    assert legend(ax.get_legend()) == ["front", "knee (row 1)", "front 2", "knee of front 2 (row 1)"]
    colours = [tuple(points.get_facecolor()[0]) for points in ax.collections]
    assert colours[0] == colours[1] != colours[2] == colours[3]
    assert len(ax.collections[1].get_paths()[0]) != len(ax.collections[3].get_paths()[0])
    ax.clear()
    assert legend(front.plot(ax).get_legend()) == ["front", "knee (row 1)"]


def test_logarithmic_axes():
    ax = front_of(V, V**-3).plot()
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert front_of(V, 1 - V).plot(ax).get_yscale() == "linear"  # or its point at zero would be hidden
    assert ax.get_ylim()[0] < 0
    assert front_of(V, V**2, V**-3).plot().get_zscale() == ("log" if mpl_version >= (3, 11) else "linear")
    ax = front_of(V, V, V, V**-3).plot()
    assert ["log" in tick.get_text() for tick in ax.get_xticklabels()] == [False, False, False, True]
    assert ax.lines[1].get_ydata()[3] == pytest.approx(np.log(V[1]) / np.log(V[0]))


def test_a_scale_that_the_user_chose_stays():
    ax = plt.subplots(subplot_kw={"yscale": "symlog"})[1]
    assert front_of(V, V**-3).plot(ax).get_yscale() == "symlog"


def test_a_panel_for_each_variable():
    figure = RICH.plot_variables()
    figure.canvas.draw()
    names = [ax.get_ylabel() for ax in figure.axes]
    assert names == ["b[0]", "b[1][0][0, 0]", "b[1][0][0, 1]", "a[0]", "a[1]"]
    assert figure.axes[-1].collections[0].get_offsets().tolist() == [[0, 1], [1, 3], [4, 5]]
    assert legend(figure.legends[0]) == ["not converged", "knee (row 1)"] and "gain" in figure.get_suptitle()
    assert len(RICH[:0].plot_variables().axes) == 5


def test_a_constant_variable_is_drawn_flat():
    (ax,) = front_of(V**-3, V, x=2 + 1e-9 * V).plot_variables().axes
    assert np.ptp(ax.get_ylim()) > 0.02 and ax.get_xscale() == "log"


def test_many_variables_make_a_heat_map():
    x = np.c_[np.outer(V, np.arange(1, 2000)), 1e-9 * V]
    image = front_of(V, 1 - V, x=x)[::-1].plot_variables().axes[0].images[0].get_array()
    assert image.shape == (2000, 50) and not image[-1].any()
    np.testing.assert_allclose(image[7], np.linspace(0, 1, 50), atol=1e-6)


def test_rows_that_have_not_converged_are_marked():
    for ax in RICH.plot(), RICH.plot_variables().axes[-1]:
        (marks,) = [points for points in ax.collections if points.get_label() == "not converged"]
        assert marks.get_offsets()[:, 0].tolist() == [1]


def test_parallel_axes_have_real_units_and_the_best_at_the_bottom():
    ax = front_of(V, 510 + 2400 * V, 1 - V, V**2, maximize="b").plot()
    texts = [text for text in ax.texts if text.get_position()[0] == 1]
    ticks = {float(text.get_text()[1:]): text.get_position()[1] for text in texts}
    assert list(ticks) == [1000, 1500, 2000, 2500]
    duty = 510 + 2400 * V
    assert ticks[2000] == pytest.approx((duty.max() - 2000) / np.ptp(duty))
    assert ax.lines[len(V) - 1].get_ydata()[:3].tolist() == [1, 0, 0]


def test_a_matrix_is_drawn_as_images():
    x = V[:, None, None] * np.arange(84 * 28).reshape(84, 28)
    images = [image for ax in front_of(V, 1 - V, x=x).plot_variables().axes for image in ax.images]
    assert len(images) == 6
    np.testing.assert_array_equal([images[0].get_array(), images[-1].get_array()], x[[0, -1]])
