"""Every preset on 402 real windows and on the US states in full (docs/input.md)."""

import pandas as pd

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


if __name__ == "__main__":
    shared.run(papers, adaptive)
