"""Nowcasts beside what was eventually reported (docs/nowcast.md).

`flat` needs only simulations. Name parts to run only those.
"""

import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import epiconvex as ec
from benchmarks import shared
from epiconvex._problems.nowcast.backtest import scores

SCORES = ["error", "score", "inside50", "inside95"]


def simulated(rng, sizes, law=None, step=1, weekend=0.0, drift=0.0):
    """A triangle, complete for all of `sizes`. `weekend` is the share that waits for Monday."""
    law = ec.Delay.gamma(4, 3).probabilities[:15] if law is None else np.asarray(law, dtype=float)
    tilt = np.cumsum(rng.normal(0, drift, len(sizes)))[:, None] * np.arange(law.size)
    shares = law * np.exp(tilt)
    cells = rng.poisson(np.asarray(sizes)[:, None] * shares / shares.sum(axis=1, keepdims=True))
    date, delay = (each.ravel() for each in np.indices(cells.shape))
    waiting = rng.binomial(cells.ravel(), weekend * ((date + delay) % 7 >= 5))
    report = np.concatenate([date + delay, (date + delay) // 7 * 7 + 7])
    first = np.datetime64("2021-01-04")
    rows = pd.DataFrame(
        {
            "reference_date": first + step * np.tile(date, 2),
            "report_date": first + step * report,
            "count": np.concatenate([cells.ravel() - waiting, waiting]),
        }
    )
    rows = rows[np.concatenate([np.ones(date.size, dtype=bool), waiting > 0])]
    return rows.groupby(["reference_date", "report_date"], as_index=False).sum()


def beside_peer(title, data, reference, **options):
    triangle = ec.read_triangle(shared.FOLDER / "data" / data)
    theirs = shared.reference(reference, "origin")
    theirs["date"] = pd.to_datetime(theirs["reference_date"])
    found = ec.backtest_nowcast(triangle, theirs["origin"].unique(), **options)
    ours = theirs[["origin", "date", "truth"]].merge(found, validate="1:1")
    assert len(ours) == len(theirs) and ours["converged"].all()
    rows = {
        "as reported": {"error": abs(theirs["reported"] - theirs["truth"]).mean()},
        "baselinenowcast": scores(theirs, theirs["median"], theirs["truth"]).mean(),
        "epiconvex": scores(ours, ours["cases"], ours["truth"]).mean(),
    }
    shared.show(title, pd.DataFrame(rows).T)
    return triangle


def germany():
    files = "triangle_germany_hosp.csv", "nowcast_germany.csv"
    triangle = beside_peer("German admissions, 7-day sums", *files, periods=7, max_delay=40)
    start = time.process_time()
    for day in pd.date_range("2022-01-10", periods=10):
        ec.nowcast(triangle, as_of=day, max_delay=40)
    print(f"One nowcast: {(time.process_time() - start) / 10:.2f} s")


def dengue():
    beside_peer("Weekly dengue", "triangle_dengue_pr.csv", "nowcast_dengue.csv", max_delay=10)


def last_R(seed, level, model):
    triangle = simulated(np.random.default_rng(seed), np.full(100, level), weekend=0.5)
    found = ec.nowcast(triangle, as_of=pd.Timestamp("2021-04-07") + pd.Timedelta(days=seed % 7))
    last = ec.fit(found, model, form="instantaneous", serial_interval="nishiura").table.iloc[-1]
    return abs(last["R"] - 1), last["R_lower95"] <= 1 <= last["R_upper95"]


def flat():
    rows = {}
    for model in ("adaptive", "epiinvert"):
        for level in (100, 1000):
            jobs = (delayed(last_R)(seed, level, model) for seed in range(30))
            errors, inside = np.array(Parallel(-1)(jobs)).T
            rows[model, level] = errors.mean(), errors.max(), (errors < 0.05).mean(), inside.mean()
    names = ["mean error", "largest", "within 0.05", "coverage"]
    shared.show("The last R of a flat epidemic, 30 seeds", pd.DataFrame(rows, names).T)


if __name__ == "__main__":
    shared.run(flat, germany, dengue)
