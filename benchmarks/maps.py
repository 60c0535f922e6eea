"""Regions fitted jointly, beside separate fits (docs/benchmarks.md).

`own` and `scaling` need only simulations. Name parts to run only those.
"""

import resource
import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from scipy.ndimage import gaussian_filter

import epiconvex as ec
from benchmarks import shared
from benchmarks.scenarios import r_curve

KINDS = ("smooth", "flare", "unrelated")


def simulated(shape, kind, rng, rows=5, columns=5, days=150):
    """The cases and the true R on a grid, its borders, the interval, and the region that flares."""
    names = [f"{row}-{column}" for row in range(rows) for column in range(columns)]
    grid = np.reshape(names, (rows, columns))
    pairs = [*zip(grid[1:].flat, grid[:-1].flat, strict=True)]
    pairs += zip(grid[:, 1:].flat, grid[:, :-1].flat, strict=True)
    mean = rng.uniform(4, 7.5)
    interval = ec.SerialInterval(ec.SerialInterval.gamma(mean, 0.6 * mean).probabilities[1:], 1)
    field = gaussian_filter(rng.normal(size=(days, rows, columns)), (15, 1.2, 1.2)).reshape(
        days, -1
    )
    R = r_curve(shape, rng, days)[:, None] * np.exp(rng.uniform(0.02, 0.06) * field / field.std())
    flaring = names[rng.integers(len(names))] if kind == "flare" else None
    if flaring:
        bump = np.exp(
            -(((np.arange(days) - rng.uniform(0.4, 0.8) * days) / rng.uniform(6, 12)) ** 2)
        )
        R[:, names.index(flaring)] *= 1 + rng.uniform(0.4, 0.9) * bump
    if kind == "unrelated":
        R = np.column_stack([r_curve(shape, rng, days) for _ in names])
    infections = np.ones((days + interval.lags[-1], len(names)))
    for day in range(days):
        infections[day] = R[day] * (interval.probabilities @ infections[day - interval.lags])
    infections = infections[:days] / np.median(infections[:days], axis=0)
    week = np.exp(rng.normal(0, 0.2, (7, 1)) + rng.normal(0, 0.04, (7, len(names))))
    means = infections * np.exp(rng.uniform(1, 4, len(names))) * week[np.arange(days) % 7]
    dates = pd.date_range("2021-01-04", periods=days, name="date")
    cases = pd.DataFrame(rng.poisson(rng.gamma(50, means / 50)), dates, names)
    return cases, pd.DataFrame(R, dates, names), pairs, interval, flaring


def scores(fits, true, flaring):
    table = {
        name: pd.DataFrame({r: fit.table[name] for r, fit in fits.items()}).iloc[28:]
        for name in ("R", "R_lower95", "R_upper95")
    }
    true = true.iloc[28:]
    rmse = np.sqrt(((table["R"] - true) ** 2).mean())
    return {
        "rmse": rmse.mean(),
        "where it flares": rmse.get(flaring, np.nan),
        "coverage": (table["R_lower95"].le(true) & table["R_upper95"].ge(true)).mean(axis=None),
        "converged": np.mean([fit.converged for fit in fits.values()]),
    }


def jointly(cases, true, pairs, interval, flaring):
    return scores(ec.fit_jointly(cases, neighbours=pairs, serial_interval=interval), true, flaring)


def separately(cases, true, pairs, interval, flaring):
    options = {"form": "instantaneous", "serial_interval": interval, "jobs": 1}
    return scores(ec.fit_many(cases, "adaptive", **options), true, flaring)


def report(title, maps, methods=(jointly, separately)):
    jobs = {(m.__name__, name): delayed(m)(*each) for m in methods for name, each in maps.items()}
    table = pd.DataFrame(Parallel(-1)(jobs.values()), pd.MultiIndex.from_tuples(jobs))
    shared.show(title, table, 4)
    shared.show("Means", table.groupby(level=0).mean(), 4)


def own_maps(seed):
    rng = np.random.default_rng(seed)
    plans = [("lockdown", "smooth"), ("waves", "smooth"), ("ramps", "flare"), ("drift", "flare"),
             ("waves", "flare"), ("drift", "unrelated")]  # fmt: skip
    return {"-".join(plan): simulated(*plan, rng) for plan in plans}


def own():
    report("Own maps with a fresh seed", own_maps(2024))


def reference():
    maps, pairs, interval = shared.maps()
    flares = {name: "C3" if "flare" in name else None for name in maps}
    report("Reference maps", {n: (*each, pairs, interval, flares[n]) for n, each in maps.items()})


def france():
    """In each département, two weeks of 150 days are hidden, and predicted from the rest."""
    file = shared.FOLDER / "data" / "regions_france_hosp.csv"
    cases = ec.read_regions(file, column="admissions").loc["2020-09-01":].iloc[:150]
    rng, hidden = np.random.default_rng(0), np.zeros(cases.shape, dtype=int)
    for column in hidden.T:
        for number, week in enumerate(rng.choice(np.arange(3, 21, 2), 2, replace=False), 1):
            column[7 * week : 7 * week + 7] = number
    given, options = cases.mask(hidden > 0), {"serial_interval": "nishiura", "gaps": "missing"}
    borders = shared.FOLDER / "data" / "regions_france_adjacency.csv"
    methods = {
        "separate": lambda: ec.fit_many(given, "adaptive", form="instantaneous", **options),
        "joint": lambda: ec.fit_jointly(given, **options),
        "joint, with borders": lambda: ec.fit_jointly(given, neighbours=borders, **options),
    }
    rows = {}
    for name, method in methods.items():
        start, fits = time.perf_counter(), method()
        seconds = time.perf_counter() - start
        due = pd.DataFrame(
            {r: f.table["restored"] / f.table["seasonality"] for r, f in fits.items()}
        )
        due = due.reindex_like(cases).clip(lower=0.01)
        found, expected = (
            np.concatenate([each.where(hidden == k).sum() for k in (1, 2)]) for each in (cases, due)
        )
        rows[name] = {
            "mean absolute error": abs(found - expected).mean(),
            "Poisson deviance": 2 * special.kl_div(found, expected).mean(),
            "converged": sum(fit.converged for fit in fits.values()),
            "seconds": seconds,
        }
    shared.show("Hidden weeks of French admissions", pd.DataFrame(rows).T)


def scaling():
    for rows, columns in ((8, 12), (24, 40)):
        cases, *truth = simulated("waves", "flare", np.random.default_rng(0), rows, columns)
        start = time.perf_counter()
        found = jointly(cases, *truth)
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        found |= {"seconds": seconds, "MB without the workers": peak / 2**10}
        shared.show(f"{rows * columns} regions", pd.DataFrame([found]))


if __name__ == "__main__":
    shared.run(own, reference, france, scaling)
