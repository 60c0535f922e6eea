"""Time and memory of one fit with its interval, beside the R packages (docs/benchmarks.md)."""

import multiprocessing
import re
import resource
import shutil
import subprocess
import sys
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd

import epiconvex as ec
from benchmarks import shared


def cases(days):
    """Simulated waves of about 75 days, with France's weekdays and holidays."""
    R = np.exp(0.25 * np.sin(np.arange(days) / 12) - 0.008)
    return ec.simulate(R, weekly="france", noise="negbin", holidays="FR").cases


def seconds(call):
    """The least CPU time in about three seconds of calls, which a busy machine disturbs least."""
    found = []
    while sum(found) < 3:
        found.append(timeit.timeit(call, timer=time.process_time, number=1))
    return min(found)


def fitting(name, days, holidays, solver=None):
    """The call to time, with its imports done."""
    model = name
    if name == "total variation":
        model = ec.presets.epiinvert().with_term("smooth_R", lambda x: 2 * cp.norm1(cp.diff(x.R)))
    series = cases(days)
    ec.fit(series.iloc[:150], model, holidays=holidays, solver=solver)

    def call():
        assert ec.fit(series, model, holidays=holidays, solver=solver).converged

    return call


def ours(*arguments):
    """Seconds and peak MB."""
    least, peak = seconds(fitting(*arguments)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return least, peak / (2**20 if sys.platform == "darwin" else 2**10)


def isolated(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(ours, *arguments).result()


def peer(package, days, holidays):
    """NaN where R or the package is not installed."""
    if not shutil.which("Rscript") or days > 626:
        return np.nan
    series = cases(days)
    festive = ec.fit(series, holidays=holidays, interval="none").table.query("festive").index
    dates = [f"{day:%Y-%m-%d}" for day in (series.index[-1], *festive)]
    command = ["Rscript", Path(__file__).with_name("peers.R"), package, "1" if days > 150 else "7"]
    counts = " ".join(map(str, series))
    done = subprocess.run([*command, *dates], input=counts, capture_output=True, text=True)
    return float(done.stdout.split()[-1]) if done.returncode == 0 else np.nan


def presets():
    rows = {}
    for name in ("epiinvert", "periodic", "adaptive", "total variation"):
        for holidays in (None, "FR") if name == "epiinvert" else ["FR"]:
            for days in (150, 626, 6260):
                row = dict(zip(("seconds", "peak MB"), isolated(name, days, holidays), strict=True))
                if name == "epiinvert":
                    row["EpiInvert"] = peer("EpiInvert", days, holidays)
                    row["times faster"] = row["EpiInvert"] / row["seconds"]
                    row["EpiEstim"] = peer("EpiEstim", days, holidays)
                rows[name, holidays or "no festive days", days] = row
    shared.show("One fit with its interval", pd.DataFrame(rows).T)


def by_turns(name, days):
    """The mean seconds at so many days and at ten times as many.

    Ten short fits take turns with one long fit, so that both meet the same machine. The least of
    many short times would flatter them beside one long time.
    """
    turn = [(fitting(name, days, "FR"), 10), (fitting(name, 10 * days, "FR"), 1)]
    times = [timeit.timeit(call, timer=time.process_time, number=n) / n for call, n in turn * 2]
    return np.mean(times[::2]), np.mean(times[1::2])


def scaling():
    rows, names = {}, ("epiinvert", "adaptive", "total variation")
    # Memory comes first, since a new process counts the peak of its parent as its own.
    memory = {name: [isolated(name, days, "FR")[1] for days in (600, 6000)] for name in names}
    for name in names:
        short, long = np.column_stack([by_turns(name, 600), memory[name]])
        rows[name] = [*short, *long, *long / short]
    columns = pd.MultiIndex.from_product([[600, 6000, "ratio"], ["seconds", "peak MB"]])
    shared.show("Ten times the days", pd.DataFrame(rows, columns).T)


def gallery():
    rows = {}
    for path in sorted(Path(__file__).parents[1].glob("models/*.py")):
        # The studies bring made-up data for the built-in example alone.
        if not re.search("--jointly|are made up", path.read_text()):
            rows[path.stem] = by_turns(str(path), 150)
    table = pd.DataFrame(rows, [150, 1500]).T
    shared.show("Seconds by days", table.assign(ratio=table[1500] / table[150]))


def solvers():
    found = {
        (name, solver or "auto"): seconds(fitting(name, 150, None, solver))
        for name in ("epiinvert", "total variation")
        for solver in (None, "OSQP", "CLARABEL")
    }
    shared.show("Seconds by solver, 150 days", pd.Series(found).unstack())


def start():
    command = [sys.executable, "-m", "epiconvex", "--help"]
    helps = timeit.repeat(lambda: subprocess.run(command, capture_output=True), number=1, repeat=9)
    print(f"\nepiconvex --help: {min(helps):.2f} s")


if __name__ == "__main__":
    shared.run(presets, scaling, gallery, solvers, start)
