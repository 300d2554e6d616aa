"""The manual's examples and the notebooks run, and the manual shows what its examples print."""

import re

import jax
import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

from tests.helpers import ROOT, python

README, CACHE_PAGE = ROOT / "README.md", ROOT / "docs/compiling.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
text = lambda page: page.read_text(encoding="utf-8")


def examples(markdown):
    """Each Python block, with the text block that directly follows it, or "" if there is none."""
    return re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", markdown, flags=re.DOTALL)


def cache_recipe():
    return examples(text(CACHE_PAGE).partition("## Keeping kernels")[2])[0][0]


def examples_for_this_process(page):
    """The cache recipe would change where all later tests compile to, so it has processes of its own."""
    return [(code, shown) for code, shown in examples(text(page)) if code != cache_recipe()]


def assert_prints(printed, shown):
    """The words are the same. Numbers may differ a little, since rounding moves a front's points along it."""
    words = lambda output: NUMBER.sub("#", output).split()
    numbers = lambda output: [float(number) for number in NUMBER.findall(output)]
    assert words(printed) == words(shown), printed
    assert numbers(printed) == pytest.approx(numbers(shown), rel=0.05), printed


@pytest.fixture
def new_users_settings(tmp_path, monkeypatch):
    """An empty folder and JAX's default precision. `jax.enable_x64` would override a page's own setting."""
    monkeypatch.chdir(tmp_path)
    settings = dict(jax.config.values)
    jax.config.update("jax_enable_x64", False)
    yield
    for name, value in settings.items():
        if jax.config.values[name] != value:
            jax.config.update(name, value)
    plt.close("all")


@pytest.mark.filterwarnings("error::jaxvcg.ConvergenceWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if examples_for_this_process(page)], ids=lambda page: page.name
)
def test_examples(page, new_users_settings, capsys):
    """Pages run in this process, where those with the same shapes share their kernels."""
    namespace = {"__name__": "__main__"}
    for number, (code, shown) in enumerate(examples_for_this_process(page), 1):
        exec(compile(code, f"<{page.name}, example {number}>", "exec"), namespace)
        printed = capsys.readouterr().out
        if shown:
            assert_prints(printed, shown)


@pytest.mark.optimised
def test_the_readme_runs_in_a_new_process(tmp_path):
    prelude = f"import os, warnings, jaxvcg\nos.chdir({str(tmp_path)!r})\n"
    prelude += "warnings.simplefilter('error', jaxvcg.ConvergenceWarning)\n"
    result = python("-c", prelude + "\n".join(code for code, _ in examples(text(README))), MPLBACKEND="agg")
    assert result.returncode == 0, result.stderr
    assert "100 points" in result.stdout and (tmp_path / "front.png").exists()


def test_the_manuals_cache_leaves_a_second_run_nothing_to_compile_and_no_step_to_trace(tmp_path):
    code = f"""
import os, jaxvcg
os.chdir({str(tmp_path)!r})
{cache_recipe()}
events, traced = [], []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.rpartition("/")[2]))
export = jax.export.export
jax.export.export = lambda *arguments, **keywords: traced.append(1) or export(*arguments, **keywords)
F = lambda x: (x @ x, (x - 2) @ (x - 2))
front = jaxvcg.pareto_front(F, bounds=[(-4, 4)] * 2)
ends = jaxvcg.solve_batch(F, front.x + 1)
print(events.count("cache_misses"), events.count("cache_hits"), len(traced), front.f.sum(), ends.f[0, 0])
"""
    run = lambda: python("-c", code).stdout.split()
    (misses, _, traced, *results), second = run(), run()
    assert int(misses) >= 4 and traced == "1" and second == ["0", misses, "0", *results]
    (entry,) = (tmp_path / ".jax-cache" / "jaxvcg").iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[: len(whole) // 2])
    assert run()[2:] == ["1", *results] and entry.stat().st_size == len(whole)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), flags=re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)]+)\)", text(page))]
    assert links and not [(page.name, link) for page, link in links if not leads_somewhere(page, link)]


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks(path):
    notebook = nbformat.read(path, as_version=4)
    outputs = lambda: [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs()), "save it with its plots"
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    assert not [output for output in outputs() if "ConvergenceWarning" in output.get("text", "")]
