"""R by date of infection against a known truth, and on real streams (docs/benchmarks.md).

`own` and `scaling` need only simulations. Name parts to run only those.
"""

import time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import epiconvex as ec
from benchmarks import shared
from benchmarks.scenarios import SHAPES, r_curve

_BURN_IN = 45


def simulated(shape, level, shifting, rng, days=150):
    """A table as in the reference material, the delays of its streams, and the interval."""
    mean = rng.uniform(4, 7.5)
    interval = ec.SerialInterval(ec.SerialInterval.gamma(mean, 0.6 * mean).probabilities[1:], 1)
    R = np.pad(
        r_curve(shape, rng, days) if isinstance(shape, str) else shape, (_BURN_IN, 0), mode="edge"
    )
    shape_only = ec.simulate(
        R, peak=1, noise="none", form="instantaneous", serial_interval=interval
    )
    infections = shape_only.table["true_incidence"].to_numpy()
    infections = rng.poisson(infections * level / 0.3 / np.median(infections))
    t = np.arange(R.size) - _BURN_IN
    found = 0.3 * 2 ** (
        shifting * rng.choice([-1, 1]) / (1 + np.exp((rng.uniform(50, 100) - t) / 5))
    )
    means = {"cases": rng.uniform(6, 11), "admissions": rng.uniform(10, 16), "wastewater": 6}
    delays = {name: ec.Delay.gamma(mean, 0.45 * mean) for name, mean in means.items()}
    seen = {name: np.convolve(infections, d.probabilities)[: R.size] for name, d in delays.items()}

    def counted(expected, weekdays, size):
        week = np.exp(rng.normal(0, weekdays, 7))
        return rng.poisson(rng.gamma(size, expected * (week / week.mean())[t % 7] / size))

    level = 1e5 * seen["wastewater"] * np.exp(rng.normal(0, rng.uniform(0.2, 0.5), R.size))
    columns = {
        "cases": counted(found * seen["cases"], 0.25, rng.uniform(20, 200)),
        "admissions": counted(0.02 * seen["admissions"], 0.1, rng.uniform(50, 300)),
        "wastewater": np.where(np.isin(t % 7, (0, 2, 4)), level, np.nan),
        "true_R": R,
        "true_ascertainment": found,
    }
    table = pd.DataFrame(columns, pd.date_range(end="2023-06-30", periods=R.size, name="date"))
    return table.iloc[_BURN_IN:], delays, interval


def alone(table, delays, interval):
    options = {"form": "instantaneous", "serial_interval": interval, "delay": delays["cases"]}
    return ec.fit(table["cases"], "adaptive", **options)


def together(table, delays, interval):
    streams = {
        "cases": ec.Stream(table["cases"], delays["cases"], ratio="drifting"),
        "admissions": ec.Stream(table["admissions"], delays["admissions"]),
        "wastewater": ec.Stream(table["wastewater"], delays["wastewater"], kind="level"),
    }
    return ec.fit_streams(streams, serial_interval=interval)


def scores(estimator, table, delays, interval):
    start = time.process_time()
    fit = estimator(table, delays, interval)
    seconds, R, true = time.process_time() - start, fit.table, table["true_R"]
    inside = (R["R_lower95"] <= true) & (true <= R["R_upper95"])
    row = {
        "rmse": np.sqrt(np.mean((R["R"] - true).iloc[14:140] ** 2)),
        "coverage": inside.iloc[14:140].mean(),
        "last ten days": inside.iloc[-10:].mean(),
        "converged": float(fit.converged),
        "seconds": seconds,
    }
    if estimator is together:
        ratio = fit.streams["cases"]["ratio"] / table["true_ascertainment"]
        row["error of the shift"] = abs(ratio.iloc[-30:].mean() / ratio.iloc[:30].mean() - 1)
    return row


def report(title, series, estimators=(alone, together)):
    jobs = {
        (estimator.__name__, name.split("-")[-1], name): delayed(scores)(estimator, *each)
        for estimator in estimators
        for name, each in series.items()
        if estimator is together or name.endswith("steady")
    }
    table = pd.DataFrame(Parallel(-1)(jobs.values()), pd.MultiIndex.from_tuples(jobs))
    shared.show(title, table.groupby(level=[0, 1]).mean(), 4)
    return table


def own_series(seed):
    rng = np.random.default_rng(seed)
    return {
        f"{shape}-{level}-{testing}": simulated(shape, level, testing == "shifting", rng)
        for shape in SHAPES
        for level in (100, 1000, 10000)
        for testing in ("steady", "shifting")
    }


def own():
    report("Own epidemics with a fresh seed", own_series(2024))


def reference():
    tables, delays, interval = shared.streams()
    series = {name: (each, delays, interval) for name, each in tables.items()}
    table = report("Reference epidemics, days 15 to 140", series)
    print(f"The worst error of a shift: {table['error of the shift'].max():.2f}")


def scaling():
    for days in (150, 150, 1500):  # the first run includes imports
        R = np.exp(0.25 * np.sin(np.arange(days) / 12) - 0.008)
        world = simulated(R, 1000, False, np.random.default_rng(0), days)
        found = {each.__name__: scores(each, *world) for each in (alone, together)}
        shared.show(f"{days} days", pd.DataFrame(found).T)


def wastewater():
    """Mondays' and Thursdays' samples, as EpiSewer's authors fitted them."""
    table, laws = shared.zurich()
    samples = table["concentration"][table.index.day_of_week.isin([0, 3])]
    delay = ec.Delay(laws["incubation"]) + ec.Delay(laws["shedding_from_onset"])
    stream = ec.Stream(samples, delay, kind="level", flow=table["flow"])
    fit = ec.fit_streams({"wastewater": stream}, serial_interval=laws["generation"])
    theirs = shared.reference("episewer_zurich.csv").set_index("date")
    both = theirs.join(fit.table["R"], how="inner")
    inside = both["R"].between(both["lower_0.95"], both["upper_0.95"]).mean()
    print(f"\nZurich: R lies inside EpiSewer's 95% interval on {inside:.1%} of {len(both)} days")
    return fit, inside


def fatality():
    """Medians over the days, from cases to deaths, beside the R package's EpiIndicators."""
    raw = pd.read_csv(
        shared.FOLDER / "data/owid_streams.csv", parse_dates=["date"], index_col="date"
    )
    rows = {}
    for country, theirs in shared.reference("epiindicators.csv").groupby("iso_code"):
        same = ec.compat.EpiIndicators(theirs[["date", "f", "g"]], {"ws": 100})
        counts = raw[raw["iso_code"] == country]
        start = time.process_time()
        ours = ec.fit_ratio(counts["new_cases"], counts["new_deaths"])
        rows[country] = {
            "R package: ratio": theirs["r"].median(),
            "delay": theirs["s"].median(),
            "compat: ratio over theirs": same["r"].median() / theirs["r"].median(),
            "compat: delay": same["s"].median(),
            "fit_ratio: ratio over theirs": ours.table["ratio"].median() / theirs["r"].median(),
            "day by day": np.median(ours.table["ratio"].to_numpy() / theirs["r"]),
            "fit_ratio: delay": ours.mean_delay,
            "converged": same.attrs["converged"] + ours.converged,
            "seconds": time.process_time() - start,
        }
    shared.show("From cases to deaths", pd.DataFrame(rows).T)


if __name__ == "__main__":
    shared.run(own, scaling, reference, wastewater, fatality)
