"""Nowcasts beside what was eventually reported (docs/benchmarks.md).

`flat`, `outbreaks` and `long_histories` need only simulations. Name parts to run only those.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import ndimage, signal, special

import epiconvex as ec
from benchmarks import shared
from epiconvex._data.read.reports import COLUMNS
from epiconvex._problems.nowcast.backtest import scores

SCORES = ["error", "score", "inside50", "inside95"]
FIRST = pd.Timestamp("2021-01-04")


def simulated(rng, sizes, law=None, step=1, weekend=0.0, drift=0.0):
    """A triangle, complete for all of `sizes`. `weekend` is the share that waits for Monday."""
    law = ec.Delay.gamma(4, 3).probabilities[:15] if law is None else np.asarray(law, dtype=float)
    tilt = np.cumsum(rng.normal(0, drift, len(sizes)))[:, None] * np.arange(law.size)
    shares = law * np.exp(tilt)
    cells = rng.poisson(np.asarray(sizes)[:, None] * shares / shares.sum(axis=1, keepdims=True))
    date, delay = (each.ravel() for each in np.indices(cells.shape))
    waiting = rng.binomial(cells.ravel(), weekend * ((date + delay) % 7 >= 5))
    report = np.concatenate([date + delay, (date + delay) // 7 * 7 + 7])
    first = np.datetime64(FIRST, "D")
    rows = pd.DataFrame(
        {
            "reference_date": first + step * np.tile(date, 2),
            "report_date": first + step * report,
            "count": np.concatenate([cells.ravel() - waiting, waiting]),
        }
    )
    rows = rows[np.concatenate([np.ones(date.size, dtype=bool), waiting > 0])]
    return rows.groupby(["reference_date", "report_date"], as_index=False).sum()


def as_rows(cells, step=1):
    date, delay = np.indices(cells.shape)
    dates = (FIRST + pd.to_timedelta(step * each.ravel(), "D") for each in (date, date + delay))
    return pd.DataFrame(dict(zip(COLUMNS, (*dates, cells.ravel()), strict=True)))


def by_hazard(rng, sizes, mean_delay, longest, pace, step=1):
    """A triangle in which `pace`, by report date, multiplies the hazard of all waiting cases.

    So a slow day leaves a backlog, and faster reporting first clears one.
    """
    shape = rng.uniform(1.2, 2.2)
    edges = np.arange(longest + 2) * special.gamma(1 + 1 / shape) / (mean_delay + 0.5)
    date, delay = np.indices((len(sizes), longest + 1))
    waiting = np.exp(-np.cumsum(np.diff(edges**shape) * pace[date + delay], axis=1))
    return as_rows(rng.poisson(sizes[:, None] * -np.diff(waiting, axis=1, prepend=1)), step)


def outbreak(rng, faster=1.0):
    """A short outbreak and its peak. Around then, reporting becomes `faster` times as fast."""
    days, peak, width = np.arange(110), rng.integers(16, 23), rng.uniform(2, 7)
    ages = (days - peak) / np.where(days < peak, width, width * rng.uniform(1, 2))
    sizes = np.exp(rng.uniform(3, 5.5) - np.hypot(1.5, ages) * 1.5 + 2.25)
    alert = special.expit((days - peak - rng.uniform(-4, 5)) / rng.uniform(0.5, 3))
    weekend = np.where((days + rng.integers(7)) % 7 >= 5, rng.uniform(0.1, 1), 1)
    pace = faster ** (alert - 1) * weekend * rng.lognormal(0, rng.uniform(0.05, 0.5), days.size)
    rows = by_hazard(rng, sizes[:80], rng.uniform(2.5, 7), 20, pace).query("count > 0")
    return rows, FIRST + pd.Timedelta(days=peak)


def waves(rng, step=1, withdrawn=0.0):
    """150 periods of waves under a wandering pace. `withdrawn` is the share that is revised."""
    periods = np.arange(190)
    angles = 2 * np.pi * periods / rng.uniform(*((60, 140) if step == 1 else (25, 55)))
    curve = rng.uniform(0.5, 1.3) * np.sin(angles + rng.uniform(0, 7)) + 0.2 * np.sin(2.7 * angles)
    sizes = np.exp(rng.uniform(3.5, 7.5) + curve + rng.normal(0, 0.05, periods.size))
    pace = np.exp(np.cumsum(rng.normal(0, 0.025, periods.size)) + rng.normal(0, 0.15, periods.size))
    if step == 1:
        pace *= np.where(periods % 7 >= 5, rng.uniform(0.2, 0.8), 1)
    delays = (rng.uniform(3, 8), 25) if step == 1 else (rng.uniform(0.5, 2), 6)
    rows = by_hazard(rng, sizes[:150], *delays, pace, step)
    revisions = withdrawn * rng.standard_t(5, (150, delays[1] + 1)) * sizes[:150, None]
    revisions[:, 0] = 0
    return rows.assign(count=rows["count"] + revisions.ravel().round())


def long_tail(rng):
    """Sustained growth and decline, seen through prompt and tardy reporters whose shares wander.

    No backlog is kept here: what one delay gains, no later one loses.
    """
    days, delays = np.arange(190), np.arange(41)
    growth = np.repeat(rng.normal(0, 0.03, 6), 35)[rng.integers(20) :][: days.size]
    curve = np.cumsum(ndimage.gaussian_filter1d(growth, 5))[:150]
    sizes = np.exp(rng.uniform(5.5, 7.5) + curve - curve[100:].mean() + rng.normal(0, 0.03, 150))
    report = days[:150, None] + delays

    def wandering(sd):
        return np.exp(signal.lfilter([sd * 0.3], [1, -0.95], rng.normal(size=days.size)))[report]

    cells = sum(
        share / mean * np.exp(-delays / mean) * wandering(rng.uniform(0.03, 0.25))
        for share, mean in zip(rng.dirichlet([8, 8, 8]), (1.5, 6, 18), strict=True)
    )
    daily = np.where(days % 7 >= 5, 0.5, 1.2) * rng.lognormal(0, 0.08, days.size)
    return as_rows(rng.poisson(rng.gamma(50, sizes[:, None] * cells * daily[report] / 50)))


def last_days(triangle, origins, periods=15, **options):
    """The last periods of each nowcast beside their whole eventual count, however late it came."""
    eventual, tables = triangle.groupby("reference_date")["count"].sum(), []
    for day in origins:
        found = ec.nowcast(triangle, as_of=day, **options)
        table = found.table.iloc[-periods:]
        truth = eventual.reindex(table.index, fill_value=0)
        scored = scores(table, table["cases"], truth)
        tables.append(scored.assign(uncorrected=abs(table["reported"] - truth)))
        assert found.converged
    return pd.concat(tables)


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


def holidays():
    triangle = ec.read_triangle(shared.FOLDER / "data" / "triangle_germany_hosp.csv")
    rows = {}
    for name, first, last in (
        ("Christmas", "2021-12-25", "2022-01-07"),
        ("Easter", "2022-04-15", "2022-04-24"),
    ):
        for country in (None, "DE"):
            options = {"periods": 7, "max_delay": 40, "holidays": country}
            found = ec.backtest_nowcast(triangle, pd.date_range(first, last), **options)
            rows[name, country or "none"] = found.query("horizon <= 28")[SCORES].mean()
    shared.show("German admissions after holidays", pd.DataFrame(rows).T)


def dengue():
    beside_peer("Weekly dengue", "triangle_dengue_pr.csv", "nowcast_dengue.csv", max_delay=10)


def summary(scored):
    means = scored.mean()
    return {"as reported": means["uncorrected"], **means[SCORES]}


def outbreaks():
    rows = {}
    for faster in (1, 3, 8):
        made = (outbreak(np.random.default_rng(seed), faster) for seed in range(1000, 1040))
        rows[f"{faster} times as fast"] = summary(
            pd.concat(
                last_days(triangle, [peak + pd.Timedelta(days=3 + k // 2)])
                for k, (triangle, peak) in enumerate(made)
            )
        )
    shared.show("Short outbreaks, 3 to 22 days after the peak", pd.DataFrame(rows).T)


def long_histories():
    rows = {}
    for name, make, step, periods in (
        ("daily waves", waves, 1, 10),
        ("a long tail", long_tail, 1, 14),
        ("weekly waves", partial(waves, step=7), 7, 4),
        ("weekly, revised", partial(waves, step=7, withdrawn=0.015), 7, 4),
    ):
        tables = []
        for seed in range(1000, 1020):
            triangle = ec.read_triangle(make(np.random.default_rng(seed)), cumulative=False)
            origin = FIRST + pd.Timedelta(days=step * (120 + seed % 20))
            tables.append(last_days(triangle, [origin], periods))
        rows[name] = summary(pd.concat(tables))
    shared.show("Long simulated histories", pd.DataFrame(rows).T)


def hus():
    triangle = ec.read_triangle(shared.FOLDER / "data" / "triangle_hus.csv")
    early, late = (
        last_days(triangle, pd.date_range(*each))
        for each in (("2011-05-28", "2011-06-02"), ("2011-06-03", "2011-06-16"))
    )
    rows = {"all": pd.concat([early, late]), "to 2 June": early, "from 3 June": late}
    shared.show("HUS, the last 15 days", pd.DataFrame({n: summary(r) for n, r in rows.items()}).T)


def sari():
    file = shared.FOLDER / "data" / "triangle_germany_sari.csv"
    triangle = ec.read_triangle(file, region="00+", region_column="age_group")
    origins = pd.date_range("2023-10-05", "2026-07-16", freq="7D")
    scored = last_days(triangle, origins, 4, max_delay=4)
    shared.show("German SARI, the last 4 weeks", pd.DataFrame({"epiconvex": summary(scored)}).T)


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
    shared.run(flat, outbreaks, long_histories, germany, holidays, dengue, hus, sari)
