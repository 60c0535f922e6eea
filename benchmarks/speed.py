"""Time and memory of one fit with its interval, beside the R packages (docs/benchmarks.md)."""

import multiprocessing
import resource
import shutil
import subprocess
import sys
import timeit
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd

import epiconvex as ec
from benchmarks import shared


def cases(days):
    """France: its last 150 days, paper 2's 626, or their weeks forth and back."""
    france = shared.regions(shared.FOUR)["FRA"].clip(lower=0)
    if days == 150:
        return france.iloc[-150:]
    paper = france.loc["2020-03-24":"2021-12-09"]
    weeks = paper.to_numpy()[:623].reshape(-1, 7)
    counts = paper if days == 626 else np.resize(np.vstack([weeks, weeks[::-1]]), days)
    return pd.Series(np.asarray(counts), pd.date_range(paper.index[0], periods=days))


def ours(name, days, holidays, solver=None):
    """Seconds and peak MB, in a process of its own."""
    model = name
    if name == "total variation":
        model = ec.presets.epiinvert().with_term("smooth_R", lambda x: 2 * cp.norm1(cp.diff(x.R)))
    series = cases(days)
    ec.fit(series.iloc[:30], model, holidays=holidays, solver=solver)  # imports

    def call():
        assert ec.fit(series, model, holidays=holidays, solver=solver).converged

    seconds = [timeit.timeit(call, number=1)]
    seconds += timeit.repeat(call, number=1, repeat=min(int(5 / seconds[0]), 30))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return np.median(seconds), peak / (2**20 if sys.platform == "darwin" else 2**10)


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


def main():
    rows = {}
    for name in ("epiinvert", "periodic", "adaptive", "total variation"):
        for holidays in (None, "FR"):
            for days in (150, 626, 6260):
                row = dict(zip(("seconds", "peak MB"), isolated(name, days, holidays), strict=True))
                if name == "epiinvert":
                    row["EpiInvert"] = peer("EpiInvert", days, holidays)
                    row["times faster"] = row["EpiInvert"] / row["seconds"]
                    row["EpiEstim"] = peer("EpiEstim", days, holidays)
                rows[name, holidays or "no festive days", days] = row
    shared.show("One fit with its interval", pd.DataFrame(rows).T)

    solvers = {
        (name, solver or "auto"): isolated(name, 150, None, solver)[0]
        for name in ("epiinvert", "total variation")
        for solver in (None, "OSQP", "CLARABEL")
    }
    shared.show("Seconds by solver, 150 days", pd.Series(solvers).unstack())

    command = [sys.executable, "-m", "epiconvex", "--help"]
    helps = timeit.repeat(lambda: subprocess.run(command, capture_output=True), number=1, repeat=9)
    print(f"\nepiconvex --help: {np.median(helps):.2f} s")


if __name__ == "__main__":
    main()
