"""How often the last R is far off without a doubt beside it (docs/benchmarks.md)."""

import numpy as np
import pandas as pd

import epiconvex as ec
from benchmarks import shared
from benchmarks.scenarios import scenarios

# Steps of 51 days visit every weekday and every season.
PRESETS = ("epiinvert", "adaptive")
LAST_DAYS = {
    shared.NYT: pd.date_range("2021-01-20", "2023-03-09", freq="51D"),
    shared.JHU: pd.date_range("2020-08-12", "2022-03-17", freq="107D"),
}


def windows(name):
    """By region and last day: 120 days of counts, and the R that the next 14 days bore out."""
    found, interval = {}, ec.SerialInterval.named("ma")
    for region, cases in shared.regions(name).items():
        for day in LAST_DAYS[name]:
            known = cases.loc[:day].iloc[-120:]
            before, after = known.iloc[-14:].sum(), cases.loc[day:].iloc[1:15].sum()
            if min(before, after) >= 200:
                found[region, day] = (
                    known,
                    interval.reproduction_number(np.log(after / before) / 14),
                )
    return found


def real(name, preset):
    found = windows(name)
    fits = ec.fit_many({key: each[0] for key, each in found.items()}, preset, interval="none")
    ratio = np.array([fit.table["R"].iloc[-1] / found[key][1] for key, fit in fits.items()])
    off, doubted = (
        (ratio > 1.5) | (ratio < 1 / 1.5),
        np.array([bool(f.doubts) for f in fits.values()]),
    )
    return {
        "fits": len(fits),
        "refused": len(fits.failures),
        "off by 1.5": off.mean(),
        "off, with no doubt": (off & ~doubted).mean(),
        "doubted": doubted.mean(),
    }


def simulated(preset):
    """Clean series, cut on a random day."""
    rng, flagged = np.random.default_rng(0), []
    for form in ("case", "instantaneous"):
        for seed in (31, 32, 33):
            for each in scenarios(form, seed).values():
                fit = ec.fit(
                    each.cases.iloc[: rng.integers(60, 151)], preset, form=form, interval="none",
                    serial_interval=each.serial_interval, festive_days=each.festive_days,
                )  # fmt: skip
                flagged.append([bool(fit.doubts), "taken for a backlog" in " ".join(fit.warnings)])
    doubted, spiked = np.transpose(flagged)
    return {"fits": len(flagged), "doubted": doubted.mean(), "with a spike": spiked.mean()}


def clean():
    shared.show("Clean simulations", {preset: simulated(preset) for preset in PRESETS})


def dirty():
    for preset in PRESETS:
        shared.show(f"{preset}, real data", {name: real(name, preset) for name in LAST_DAYS})


if __name__ == "__main__":
    shared.run(clean, dirty)
