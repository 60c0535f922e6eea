"""Each test starts the command in a process group of its own, and signals that whole group."""

import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

import epiconvex as ec
from tests.cli.running import run
from tests.helpers import ROOT

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs process groups"),
]

# Python runs this at the start of the command and of each worker. It presses Ctrl-C at one stage.
HOOKS = """
import os, signal, sys, time

def press(wait=0.5):
    os.killpg(0, signal.SIGINT)
    time.sleep(wait)

def at(event, text, action=press, times=1):
    def hook(name, arguments):
        if name == event and text in str(arguments[:2]):
            seen.append(True)
            if len(seen) == times:
                action()
    seen = []
    sys.addaudithook(hook)

def disguised():
    try:
        press(60)
    except KeyboardInterrupt:
        pass
    raise ImportError("initialization failed")

class Finalised:
    def __del__(self):
        press(60)

def in_finaliser():
    Finalised()
    time.sleep(60)

worker = "--process-name" in sys.orig_argv
"""
ONE, ALL = ["fit", "--example"], ["fit", "cases.csv", "--all-regions", "--jobs", "2"]
STAGES = {
    "importing": (ONE, "at('import', 'cvxpy')"),
    "an error of a library": (ALL, "at('open', 'cases.csv', disguised)"),
    "a finaliser": (ALL, "at('open', 'cases.csv', in_finaliser)"),
    "workers starting": (ALL, "worker and press()"),
    "workers running": (ALL, "worker and at('import', 'cvxpy')"),
    "workers idle": (ALL, "at('import', 'matplotlib')"),
    "pooled noise": (["noise", *ALL[1:3]], "at('os.rename', 'checkpoints')"),
}


def start(folder, arguments, hook=""):
    (folder / "hooks").mkdir()
    (folder / "hooks/sitecustomize.py").write_text(HOOKS + hook)
    regions = {f"r{k}": ec.simulate(days=60, seed=k).cases for k in range(8)}
    pd.DataFrame(regions).to_csv(folder / "cases.csv")
    return subprocess.Popen(
        [sys.executable, "-m", "epiconvex", *arguments, "--out", "out"],
        cwd=folder, env=os.environ | {"PYTHONPATH": f"{folder / 'hooks'}{os.pathsep}{ROOT}"},
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
        start_new_session=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip


def ends_quietly(process):
    """The pipes close only once every worker has gone too."""
    output, errors = process.communicate()
    assert process.returncode == 130, errors
    assert errors.endswith("\nInterrupted.\n") and len(errors.strip().splitlines()) <= 3, errors
    assert "Traceback" not in output + errors and "Warning:" not in errors
    return output


@pytest.mark.parametrize("stage", STAGES)
def test_no_traceback(stage, tmp_path):
    ends_quietly(start(tmp_path, *STAGES[stage]))


def test_while_waiting_for_input(tmp_path):
    process = start(tmp_path, ["fit", "-"])
    process.stdin.write("x" * 2**21)  # more than a pipe holds, so the command is now reading
    process.stdin.flush()
    os.killpg(process.pid, signal.SIGINT)
    process.wait()
    ends_quietly(process)
    assert not (tmp_path / "out").exists()


def test_while_a_solver_has_taken_the_signal(tmp_path):
    """The model does what OSQP does: it puts its own handler in place, below Python."""
    (tmp_path / "model.py").write_text(
        "import ctypes, signal, epiconvex as ec\n"
        "from sitecustomize import press\n"
        "def term(x):\n"
        "    libc = ctypes.CDLL(None)\n"
        "    libc.signal(signal.SIGINT, libc.abs)\n"
        "    press(5)\n"
        "    return 0\n"
        "model = ec.presets.epiinvert().with_term('deaf', term)\n"
    )
    assert not ends_quietly(start(tmp_path, [*ONE, "--model", "model.py"]))


def test_files_that_are_being_written_stay_whole(tmp_path):
    ends_quietly(start(tmp_path, ONE, "at('os.rename', 'summary.json')"))
    written = [".epiconvex.json", "estimates.csv", "fit.png", "summary.json"]
    assert sorted(os.listdir(tmp_path / "out")) == written


def test_a_rerun_resumes_and_removes_the_partial_files(tmp_path):
    out = tmp_path / "out"
    process = start(tmp_path, ALL, "at('os.rename', 'checkpoints/r', lambda: press(60), 3)")
    assert "rerun resumes" in ends_quietly(process)
    assert 2 <= pd.read_csv(out / "partial_estimates.csv")["region"].nunique() < 8
    assert len(list(out.glob("partial_*"))) == 3
    kept = {path: path.stat().st_mtime_ns for path in out.glob("checkpoints/r*")}
    (out / "partial_notes.txt").write_text("mine")
    run("fit", tmp_path / "cases.csv", "--all-regions", "--jobs", 1, "--out", out)
    assert pd.read_csv(out / "estimates.csv")["region"].nunique() == 8
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())
    assert [path.name for path in out.glob("partial_*")] == ["partial_notes.txt"]
