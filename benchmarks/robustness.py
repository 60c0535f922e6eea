"""Every preset on 402 real windows and on the US states in full (docs/benchmarks.md)."""

import numpy as np
import pandas as pd
from scipy import optimize, special

import epiconvex as ec
from benchmarks import shared


def tally(regions, preset):
    fits = ec.fit_many(regions, preset)
    large = [name for name, cases in regions.items() if cases.sum() >= 1000]
    for name, reason in fits.failures.items():
        if "All counts are zero" not in reason:
            print(f"{preset}, {name}: {reason}")
    return {
        "series": len(regions),
        "refused": len(fits.failures),
        "negative R": sum((fit.table["R"] < 0).any() for fit in fits.values()),
        "not converged": sum(not fit.converged for fit in fits.values()),
        "constraint dropped": sum("was dropped" in "".join(f.warnings) for f in fits.values()),
        "with 1,000 cases": len(large),
        "of those, converged": sum(name in fits and fits[name].converged for name in large),
    }


def report(preset):
    sets = {"JHU windows": shared.windows(), "US states": dict(shared.regions(shared.NYT).items())}
    rows = {name: tally(regions, preset) for name, regions in sets.items()}
    shared.show(preset, pd.DataFrame(rows).T)


def papers():
    report("epiinvert")
    report("periodic")


def adaptive():
    report("adaptive")


def direction():
    """The last day's P(R > 1) as a forecast of next week's rise, on 240 random windows."""
    series = [c for name in (shared.JHU, shared.NYT) for _, c in shared.regions(name).items()]
    rng, windows, weeks = np.random.default_rng(0), {}, []
    while len(windows) < 240:
        cases = series[rng.integers(len(series))]
        end = rng.integers(120, len(cases) - 7)
        sums = [cases.iloc[end + k : end + k + 7].sum() for k in (-14, -7, 0)]
        if min(sums[:2]) >= 200:
            windows[len(windows)] = cases.iloc[end - 120 : end]
            weeks.append(sums)
    fits = ec.fit_many(windows, "adaptive")
    before, last, following = np.array(weeks)[list(fits)].T
    rose, growth = following > last, np.log(last / before)
    chance = np.array([fit.table["prob_R_above_1"].dropna().iloc[-1] for fit in fits.values()])
    (slope, offset), _ = optimize.curve_fit(lambda g, a, b: special.expit(a * g + b), growth, rose)
    sure = abs(chance - 0.5) > 0.4
    found = {
        "Brier": np.mean((chance - rose) ** 2),
        "Brier of a logistic curve": np.mean((special.expit(slope * growth + offset) - rose) ** 2),
        "confident calls": sure.sum(),
        "of those, right": np.mean((chance > 0.5)[sure] == rose[sure]),
    }
    shared.show(f"{len(fits)} windows", pd.Series(found).to_frame())


if __name__ == "__main__":
    shared.run(papers, adaptive, direction)
