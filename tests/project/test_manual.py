"""The code in the README, the docs and the notebooks runs."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

from benchmarks.figures import BLOCK, run_examples
from tests.helpers import ROOT

pytestmark = pytest.mark.slow

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    """They run in an empty folder. Commands that need a server are left out."""
    monkeypatch.chdir(tmp_path)
    *_, variables = run_examples(page)
    plt.close("all")
    assert variables.keys() - {"__builtins__"} or Path("out").is_dir()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_has_its_plots(path, tmp_path, monkeypatch):
    def plots(notebook):
        outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
        return sum("image/png" in each.get("data", {}) for each in outputs)

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    stored = plots(notebook)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert plots(notebook) == stored > 0


def test_docs_build(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "<math" in (tmp_path / "method/index.html").read_text()
    assert "serial_interval_draws" in (tmp_path / "api/index.html").read_text()
    # MkDocs has checked the pages' links, but it does not see the README's.
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?(.*?)\)", PAGES[0].read_text()):
        assert (ROOT / target).exists(), target
        if anchor:
            built = tmp_path / Path(target).stem / "index.html"
            assert f'id="{anchor}"' in built.read_text(), (target, anchor)
