"""`Front.explore`, in a real browser that is offline."""

import dataclasses
import shutil

import altair
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from jaxvcg import Status
from tests.results.examples import front_of

ODD = "</script><script>window.ran=1</script>\"a\".'b'[0]\\n"
V = np.linspace(1e-3, 1, 40)
FRONT = front_of(
    V,
    V**-3,
    names=["mass", ODD],
    x={"a.b": 2 * V},
    outputs={"image": 3 * V},
    status=np.where(V < 0.1, Status.FEASIBLE, Status.CONVERGED),
    maximize="mass",
)
# The centre, on the screen, of the point that the first scatter plot draws for a row.
POSITION = """row => {
    const points = [...document.querySelectorAll("g.mark-symbol.role-mark path")];
    const box = points.find(point => point.__data__.datum.row === row).getBoundingClientRect();
    return [box.x + box.width / 2, box.y + box.height / 2];
}"""
# For each set of marks that has tooltips and is not the knee's, the rows that it draws.
DRAWN_ROWS = """() => {
    const marks = node => (node.marktype ?? "group") != "group" ? [node] : node.items.flatMap(marks);
    return marks(view.scenegraph().root)
        .filter(mark => mark.items.length > 1 && mark.items[0].tooltip)
        .map(mark => mark.items.map(item => item.datum.row).sort((a, b) => a - b));
}"""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    """It fails a test that logs an error or asks for anything but a local file."""
    page, complaints = browser.new_page(offline=True, viewport={"width": 1100, "height": 1100}), []
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("request", lambda request: request.url.startswith("file:") or complaints.append(request.url))
    yield page
    page.close()
    assert not complaints


def show(page, front, folder):
    front.explore(folder / "front.html")
    page.goto((folder / "front.html").as_uri())
    page.wait_for_function("window.view", timeout=120_000)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end)
    page.mouse.up()
    page.evaluate("view.runAsync().then(() => null)")


def test_hovering_and_brushing(page, tmp_path):
    show(page, FRONT, tmp_path)
    text = page.locator("#chart").text_content()
    for part in (
        "mass (maximised)",
        f"knee, row {FRONT.knee()}",
        "4 of 40 rows are not shown",
        "1e+8",
        ODD[:40],
    ):
        assert part in text

    page.mouse.move(*page.evaluate(POSITION, 20))
    cells = page.locator("#vg-tooltip-element td")
    expect(cells.first).to_be_visible()
    shown = dict(zip(*(map(str.strip, cells.all_text_contents()[i::2]) for i in (0, 1))))
    assert shown.pop("status") == "CONVERGED" and page.evaluate("window.ran") is None
    v = V[20]
    expected = {"row": 20, "mass (maximised)": v, ODD: v**-3, "a.b": 2 * v, "image": 3 * v}
    assert {name: float(value) for name, value in shown.items()} == pytest.approx(expected, rel=1e-5)

    (left, top), (right, bottom) = page.evaluate(POSITION, 10), page.evaluate(POSITION, 20)
    drag(page, (left - 5, top - 30), (right + 5, bottom + 8))
    assert page.evaluate(DRAWN_ROWS) == [list(range(10, 21))] * 3
    expect(page.get_by_text("11 of 40 rows selected")).to_be_visible()


def test_parallel_coordinates_of_many_rows_and_variables(page, tmp_path):
    t = np.linspace(0, 1, 10_000)
    x = np.zeros((len(t), 2000), np.int8)
    x[:, 1234] = 100 * t
    limit = altair.data_transformers.options.copy(), altair.data_transformers.active
    show(page, front_of(t, 1 - t, t**2, np.cos(t), x=x), tmp_path)
    assert (altair.data_transformers.options, altair.data_transformers.active) == limit
    source = (tmp_path / "front.html").read_text(encoding="utf-8")
    assert '"x[1234]"' in source and "Showing 8 of 2000 variables" in source

    drag(page, (150, 180), (150, 280))  # along the first axis
    first, *others = page.evaluate(DRAWN_ROWS)
    assert others == [first] * (6 + 8 - 1)  # the halves of three pairs of axes, and the variables
    assert first == list(range(first[0], first[-1] + 1)) and 3000 < len(first) < 4500


@pytest.mark.parametrize("front", [FRONT, FRONT[:0], front_of([1.0], [2.0], [3.0]), front_of(V[:1])])
def test_a_notebook_shows_it(front, page, tmp_path):
    output = front.explore()._repr_mimebundle_()["text/html"]
    (tmp_path / "cell.html").write_text(output, encoding="utf-8")
    page.goto((tmp_path / "cell.html").as_uri())
    page.frames[1].wait_for_function("window.view")
    assert f"Front of {len(front)} point" in page.frames[1].locator("#chart").text_content()


@pytest.mark.parametrize("count", [2, 4])
def test_names_that_javascript_reserves_are_drawn(page, tmp_path, count):
    names = ["constructor", "if", "toString", "__proto__"][:count]
    kinds = np.where(V < 0.5, "valueOf", "if")
    show(
        page,
        front_of(V, *[1 - V] * (count - 1), names=names, x={"valueOf": V}, outputs={"k": kinds}),
        tmp_path,
    )
    assert page.evaluate(DRAWN_ROWS)[0] == list(range(len(V)))
    assert {*names, "valueOf"} <= {text.strip() for text in page.locator("svg text").all_text_contents()}


def counter(page):
    return page.get_by_text("rows selected")


def select_rows_10_to_20(page):
    (left, top), (right, bottom) = page.evaluate(POSITION, 10), page.evaluate(POSITION, 20)
    drag(page, (left - 5, top - 30), (right + 5, bottom + 8))
    return (left + right) / 2, top - 20


def test_a_point_inside_a_range_has_its_tooltip(page, tmp_path):
    show(page, FRONT, tmp_path)
    select_rows_10_to_20(page)
    page.mouse.move(*page.evaluate(POSITION, 15))
    expect(page.locator("#vg-tooltip-element td").nth(1)).to_have_text("15")
    expect(page.locator("#vg-tooltip-element")).to_be_visible()


def test_inside_a_range_the_wheel_scrolls_and_a_click_clears(page, tmp_path):
    page.set_viewport_size({"width": 1100, "height": 450})
    show(page, FRONT, tmp_path)
    x, y = select_rows_10_to_20(page)
    page.mouse.move(x, y)
    page.mouse.wheel(0, 10)
    page.wait_for_function("window.scrollY == 10")
    expect(counter(page)).to_contain_text("11 of 40")
    page.mouse.click(x, y - 10)
    expect(counter(page)).to_have_text("40 of 40 rows selected")


def test_a_range_with_no_rows_says_so(page, tmp_path):
    show(page, FRONT, tmp_path)
    x, y = page.evaluate(POSITION, 30)
    drag(page, (x, y - 150), (x + 30, y - 100))
    expect(counter(page)).to_contain_text("0 of 40 rows selected")


DUTIES = front_of(510 + 2400 * V, V, 1 - V, V**2, 2 - V, names=list("abcde"), maximize="a", x={"v": V})


def test_a_parallel_axis_has_round_ticks_and_states_its_range(page, tmp_path):
    show(page, DUTIES, tmp_path)
    box = lambda text: page.get_by_text(text, exact=True).first.bounding_box()
    middle = lambda text: (box(text)["x"] + box(text)["width"] + 7, box(text)["y"] + box(text)["height"] / 2)
    assert middle("2500")[1] > middle("2000")[1]  # it is maximised, and the best is at the bottom
    page.mouse.move(*middle("1000"))
    drag(page, middle("2000"), middle("2500"))
    low, high = counter(page).text_content().partition("; a (maximised) ")[2].replace(",", "").split(" to ")
    assert (float(low), float(high)) == pytest.approx((2000, 2500), abs=15)
    duties = DUTIES["a"][page.evaluate(DRAWN_ROWS)[0]]
    assert len(duties) in (8, 9) and duties.min() >= float(low) and duties.max() <= float(high)
    expect(page.locator("#vg-tooltip-element.visible")).to_have_count(0)


def test_a_knee_that_has_not_converged_shows_both_marks(page, tmp_path):
    show(page, dataclasses.replace(FRONT, status=np.full(40, Status.FEASIBLE)), tmp_path)
    fill_at = "([x, y]) => document.elementFromPoint(x, y).getAttribute('fill')"
    on_top = page.evaluate(fill_at, page.evaluate(POSITION, FRONT.knee()))
    assert on_top == "#ff7f0e" and page.locator("g.mark-symbol path[stroke=black]").count() == 3


@pytest.mark.parametrize("count", [2, 3, 5, 12])
def test_it_fits_a_narrow_window(page, tmp_path, count):
    page.set_viewport_size({"width": 800, "height": 900})
    objectives, x = [12345 * V**power for power in range(1, count + 1)], np.outer(V, np.arange(1, 9) * 1e4)
    show(page, front_of(*objectives, x=x, names="abcdefghijkl"), tmp_path)
    assert page.evaluate("document.documentElement.scrollWidth") <= 800
