"""The package works outside its checkout."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.helpers import ROOT, require

pytestmark = pytest.mark.slow


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_main_job_runs_once_installed(shared, tmp_path, source):
    if source == "wheel":
        call(
            sys.executable,
            "-m",
            "build",
            "--wheel",
            "--no-isolation",
            "-o",
            tmp_path,
            ROOT,
            cwd=tmp_path,
        )
        package = next(tmp_path.glob("*.whl"))
    else:
        require(shutil.which("git") and (ROOT / ".git").exists(), "not a git checkout")
        package = f"git+{ROOT.as_uri()}"
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    python, command = (tmp_path / "env/bin" / name for name in ("python", "epiconvex"))
    # The dependencies are borrowed. The borrowed folder's own link to the checkout is not followed.
    site = Path(
        call(python, "-c", "import site; print(site.getsitepackages()[0])", cwd=tmp_path).strip()
    )
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    call(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "-I",
        package,
        cwd=tmp_path,
    )
    assert str(site) in call(
        python, "-c", "import epiconvex; print(epiconvex.__file__)", cwd=tmp_path
    )
    assert (site / "epiconvex/py.typed").exists() and (site / "epiconvex/__init__.pyi").exists()

    data = (shared.FOLDER / "data" / shared.FOUR).resolve()
    printed = call(
        command, "fit", data, "--region", "FRA", "--holidays", "FR", "--out", "out/", cwd=tmp_path
    )
    assert "R on 2022-05-05: 0.6" in printed
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "estimates.csv",
        "summary.json",
        ".epiconvex.json",
        "fit.png",
    }
    assert "95% interval" in call(command, "forecast", "--example", cwd=tmp_path)
    call(command, "report", "--example", "--serial-interval", "ma", "--out", "sent", cwd=tmp_path)
    assert "@media print" in (tmp_path / "sent/report.html").read_text()
