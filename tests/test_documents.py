"""The manual's examples and the notebooks run."""

import re

import nbclient
import nbformat
import pytest

from .helpers import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
text = lambda page: page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in text(page)], ids=lambda page: page.name
)
def test_examples(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", text(page), flags=re.DOTALL)
    prelude = f"import os, warnings, jaxvcg\nos.chdir({str(tmp_path)!r})\n"
    prelude += "warnings.simplefilter('error', jaxvcg.ConvergenceWarning)\n"
    result = python("-c", prelude + "\n".join(blocks), MPLBACKEND="agg")
    assert result.returncode == 0, result.stderr


def test_the_manuals_cache_leaves_a_second_run_nothing_to_compile(tmp_path):
    recipe = re.search(r"## Keeping kernels.*?```python\n(.*?)```", text(ROOT / "docs/api.md"), re.DOTALL)[1]
    code = f"""
import os, jax, jaxvcg
os.chdir({str(tmp_path)!r})
{recipe}
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.rpartition("/")[2]))
F = lambda x: (x @ x, (x - 2) @ (x - 2))
front = jaxvcg.pareto_front(F, bounds=[(-4, 4)] * 2)
ends = jaxvcg.solve_batch(F, front.x + 1)
print(events.count("cache_misses"), events.count("cache_hits"), front.f.sum(), ends.f.tolist()[0][0])
"""
    (misses, _, *first), (later, hits, *second) = (python("-c", code).stdout.split() for _ in range(2))
    assert int(misses) >= 4 and (later, hits) == ("0", misses) and first == second


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http|#)([^)#]+)", text(page))]
    assert links and not [link for page, link in links if not (page.parent / link).exists()]


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks(path):
    notebook = nbformat.read(path, as_version=4)
    outputs = lambda: [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs()), "save it with its plots"
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    assert not [output for output in outputs() if "ConvergenceWarning" in output.get("text", "")]
