"""Accuracy and calibration against a known R, beside the peers (docs/benchmarks.md).

`own` needs only simulations. Name parts to run only those.
"""

import numpy as np

import epiconvex as ec
from benchmarks import shared
from benchmarks.outbreaks import outbreaks
from benchmarks.scenarios import scenarios

SCORES = ["rmse", "rmse_last", "coverage", "interval_score"]


def report(title, estimators, series, parts=(2, 1), **options):
    study = ec.study(estimators, series, **options)
    ours = study.table.query("estimator == 'adaptive'")
    assert len(ours) == len(series), study.failures
    shared.show(title, study.summary(), 4)
    names = ours["series"].str.split("-", expand=True)
    for part in parts:
        shared.show("adaptive, in detail", ours.groupby(names[part])[SCORES].mean())


def own():
    for form in ("instantaneous", "case"):
        series = scenarios(form, seed=2024)
        report(f"Own scenarios with a fresh seed, {form} form", ["adaptive", "epiinvert"], series)
    report("Own outbreaks with a fresh seed", ["adaptive"], outbreaks(2024), (0, 1, 2), skip=7)


def covid():
    truth, peers = shared.truth(), shared.peers()
    for form in ("instantaneous", "case"):
        ours = {"adaptive": "adaptive", "epiinvert": "epiinvert"}
        series = {name: each for name, each in truth.items() if each.form == form}
        report(f"Reference series, {form} form", ours | peers[form], series)
    gostic = ec.study(["adaptive", "epiinvert", ec.cori], shared.gostic())
    shared.show("Gostic et al.'s SEIR epidemic, days 29 to 200", gostic.summary(), 4)


def any_disease():
    estimators = {"adaptive": "adaptive"} | shared.peers("published_peers.csv")["instantaneous"]
    report("Other authors' scenarios", estimators, shared.published(), (0, 1), skip=0)


def last_day():
    """Each series is cut at a random one of its scored days, and only that day is scored."""
    rng = np.random.default_rng(0)
    sets = {"published": shared.published(), "own": outbreaks(2024), "reference": shared.truth()}
    for title, series in sets.items():
        cut = {}
        for name, each in series.items():
            known = each.table["true_R"].iloc[21:].dropna().index
            table = each.table.loc[: known[rng.integers(known.size)]].copy()
            table.loc[table.index[:-1], "true_R"] = np.nan
            cut[name] = ec.Simulation(table, each.serial_interval, each.form)
        shared.show(f"Last day, {title}", ec.study(["adaptive"], cut, skip=0).summary(), 4)


if __name__ == "__main__":
    shared.run(own, covid, any_disease, last_day)
