"""Paper 1's results beside ours, and the agreement with the R package (docs/benchmarks.md)."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import epiconvex as ec
from benchmarks import shared
from benchmarks.scenarios import PATTERNS
from epiconvex._problems.cases.indicators import best_shift

FORMS = ("instantaneous", "case")
# Table S2: the shift, its RMSE, the efficiency, and the factors from Saturday to Friday.
TABLE_S2 = {
    ("France", "instantaneous"):
        (3.42, 0.052, 0.425, 0.905, 1.022, 3.836, 0.858, 0.825, 0.921, 0.933),
    ("France", "case"): (8.73, 0.065, 0.456, 0.893, 0.996, 3.682, 0.844, 0.827, 0.942, 0.974),
    ("Japan", "instantaneous"):
        (2.92, 0.014, 0.265, 0.885, 1.128, 1.624, 1.051, 0.851, 0.846, 0.960),
    ("Japan", "case"): (9.61, 0.022, 0.274, 0.880, 1.124, 1.618, 1.049, 0.851, 0.849, 0.968),
}  # fmt: skip

AS_PUBLISHED = {"interval": "none", "spikes": "keep"}


def r_package_distances():
    """By case, over the last 56 days: the RMS distance in R, and the median one in cases."""
    rows = {}
    for name, theirs in shared.r_package_cases().items():
        fit = ec.fit(
            theirs["i_original"], festive_days=theirs.query("festive").index, **AS_PUBLISHED
        )
        ours, theirs = fit.table.iloc[-56:], theirs.iloc[-56:]
        rows[name] = {
            "R": np.sqrt(((ours["R"] - theirs["Rt"]) ** 2).mean(skipna=False)),
            "restored": abs(ours["restored"] / theirs["i_restored"] - 1).median(skipna=False),
            "converged": fit.converged,
        }
    return pd.DataFrame.from_dict(rows, "index")


def table_s2(country, form):
    """Our row of the table, and the paper's."""
    cases = (
        shared.regions(shared.FOUR)["FRA"]
        if country == "France"
        else shared.regions(shared.JHU)[country]
    )
    fit = ec.fit(cases.loc[:"2021-07-23"], "periodic", form=form, **AS_PUBLISHED)
    summary = fit.summary()
    ours = {name: summary[name] for name in ("shift", "shift_rmse", "efficiency")}
    ours |= dict(fit.weekday_factors.iloc[[5, 6, 0, 1, 2, 3, 4]])
    return pd.Series(ours), pd.Series(TABLE_S2[country, form], list(ours))


def largest_countries():
    countries = shared.regions(shared.JHU).loc[:"2021-07-17"]
    return countries[countries.sum().nlargest(55).index]


def shifts(cases, form):
    """One country's means over 30 last days, 10 days apart, as in section 3."""
    rows = []
    for last in cases.index[::-10][:30]:
        fit = ec.fit(cases.loc[:last], "periodic", form=form, last_days=200, **AS_PUBLISHED)
        summary = fit.summary()
        rows.append([summary["shift"], summary["shift_rmse"]] if fit.converged else [None, None])
    return np.nanmean(np.array(rows, dtype=float), axis=0)


def scenario(form, seed):
    """Table 1 for one lockdown: each estimate's best shift, and its RMSE before and after."""
    rng = np.random.default_rng(seed)
    ranges = {"R0": (1.5, 2), "Ri": (0.5, 0.8), "slope": (0.1, 2), "peak": (1000, 30000)}
    simulation = ec.simulate(
        **{name: rng.uniform(*limits) for name, limits in ranges.items()},
        weekly=rng.choice([*PATTERNS, None]), form=form, seed=seed,
    )  # fmt: skip
    cases, truth = simulation.cases, simulation.table["true_R"]
    replay = ec.replay(cases, "periodic", form=form, days=76, depth=8, jobs=1, progress=False)
    estimates = {"EpiEstim": ec.cori(cases)["R"]}
    for k in (0, 3) if form == "instantaneous" else (0, 4, 8):
        estimates[f"k = {k}"] = replay[replay["k"] == k].set_index("date")["R"]
    estimates["final"] = ec.fit(cases, "periodic", form=form, **AS_PUBLISHED).table["R"]
    rows = {}
    for name, R in estimates.items():
        late = R.reindex(truth.index[35:91]).reindex(truth.index)  # 56 days from 5 before the fall
        shift, after = best_shift(truth.to_numpy(), late.to_numpy(), 0, 12)
        rows[name] = {
            "shift": shift,
            "before": np.sqrt(((late - truth) ** 2).mean()),
            "after": after,
        }
    return pd.DataFrame(rows).T


def band_coverage(form):
    """How often the band holds the value of 8 (or 3) days later, and B and C refitted."""
    replay = ec.replay(largest_countries(), form=form, days=100, depth=8, last_days=150)
    settled_after = 8 if form == "case" else 3
    settled = replay.loc[replay["k"] == settled_after, ["region", "date", "R"]]
    pairs = replay[replay["k"] < settled_after].merge(settled, on=["region", "date"]).dropna()
    refitted = ec.calibrate_band(replay, ec.presets.epiinvert(form))._band
    rows = {}
    for level in (90, 95):
        inside = pairs["R_y"].between(pairs[f"R_lower{level}"], pairs[f"R_upper{level}"])
        rows[level] = [inside.mean(), inside[pairs["k"] == 0].mean(), *refitted[level]]
    return pd.DataFrame(rows, ["coverage", "on the last day", "B", "C"]).T


def lockdowns():
    for form in FORMS:
        tables = pd.concat(Parallel(-1)(delayed(scenario)(form, seed) for seed in range(100)))
        medians = tables.groupby(level=0, sort=False).median()
        shared.show(f"Table 1, medians of 100, {form} form", medians)


def real():
    shared.show(
        "Distance to the R package", r_package_distances().astype(float).agg(["median", "max"]), 4
    )
    rows = {
        (*key, source): row
        for key in TABLE_S2
        for source, row in zip(("ours", "paper"), table_s2(*key), strict=True)
    }
    shared.show("Table S2", pd.DataFrame(rows).T)
    for form in FORMS:
        found = Parallel(-1)(delayed(shifts)(c, form) for _, c in largest_countries().items())
        table = pd.DataFrame(found, columns=["shift", "RMSE"]).agg(["mean", "std", "median"])
        shared.show(f"Against EpiEstim on 55 countries, {form} form", table)
        shared.show(f"The revision band on 55 countries, {form} form", band_coverage(form))


if __name__ == "__main__":
    shared.run(lockdowns, real)
