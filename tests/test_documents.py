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
