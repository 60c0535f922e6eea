"""The code in the README, the docs and the notebooks runs."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from click.testing import CliRunner
from nbclient import NotebookClient

import epiconvex as ec
from epiconvex._cli.main import main
from tests.helpers import ROOT

pytestmark = pytest.mark.slow

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text())
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    """They run beside a simulated cases.csv. Commands that need a server are left out."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "models", "models")
    other = ec.simulate(days=150, weekly="usa", noise="negbin").cases
    pd.DataFrame({"FRA": ec.example().cases, "DEU": other}).to_csv("cases.csv")
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("epiconvex") and not re.search(r"epiconvex app|--scheduler", line):
                result = CliRunner().invoke(main, shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, (line, result.output)
    assert names.keys() - {"__builtins__"} or Path("out").is_dir()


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
