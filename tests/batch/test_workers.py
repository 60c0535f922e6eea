"""Workers and their parent, and what a log hears of them."""

import os
import signal
import subprocess
import sys
import threading

import pytest

from epiconvex import _progress
from epiconvex._parallel import run
from tests.helpers import ROOT

# One worker stays busy, and the other is left idle.
PARENT = """
import os, time
from epiconvex._parallel import run

def job(seconds):
    print("started", flush=True)
    time.sleep(seconds)

run(job, {"long": (600,), "short": (0,)}, 2, None, False)
"""


@pytest.mark.skipif(os.name != "posix", reason="an orphan is known by its new parent")
def test_workers_end_when_their_parent_is_killed():
    parent = subprocess.Popen(
        [sys.executable, "-c", PARENT], cwd=ROOT, text=True, start_new_session=True,
        stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
    )  # fmt: skip
    assert "started" in parent.stdout.readline()
    parent.kill()
    try:
        parent.communicate(timeout=60)  # The pipe closes only once every worker has gone.
    except subprocess.TimeoutExpired:
        os.killpg(parent.pid, signal.SIGKILL)
        pytest.fail("The workers outlived their parent.")


def test_a_dying_worker_costs_no_other():
    def square(number):
        return os._exit(1) if number == 1 else number**2

    done = run(square, {number: (number,) for number in range(6)}, 2, None, False)
    assert done.results == {number: number**2 for number in (0, 2, 3, 4, 5)}
    assert list(done.failures) == [1] and "died" in done.failures[1]


class Log:
    def __init__(self):
        self.text, self.heard = "", threading.Event()

    def isatty(self):
        return False

    def write(self, text):
        self.text += text

    def flush(self):
        if "1 of 2" in self.text:
            self.heard.set()


@pytest.mark.parametrize(("progress", "patience"), [(None, 60), (False, 0.1)])
def test_a_log_hears_of_progress_unless_that_is_turned_off(monkeypatch, progress, patience):
    log = Log()
    monkeypatch.setattr(sys, "stderr", log)
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_LINES", 0.01)
    run(log.heard.wait, {"quick": (0,), "slow": (patience,)}, 1, None, progress)
    assert ("s: 1 of 2 jobs are done\n" in log.text) == (progress is None)
