"""Accuracy and calibration against a known R, beside the peers (docs/uncertainty.md)."""

import epiconvex as ec
from benchmarks import shared
from benchmarks.scenarios import scenarios

SCORES = ["rmse", "rmse_last", "coverage", "interval_score"]


def report(title, estimators, series):
    study = ec.study(estimators, series)
    assert not study.failures, study.failures
    shared.show(title, study.summary(), 4)
    ours = study.table.query("estimator == 'adaptive'")
    parts = ours["series"].str.split("-", expand=True)
    for part in (2, 1):
        shared.show("adaptive, in detail", ours.groupby(parts[part])[SCORES].mean())


def main():
    truth, peers = shared.truth(), shared.peers()
    for form in ("instantaneous", "case"):
        ours = {"adaptive": "adaptive", "epiinvert": "epiinvert"}
        series = {name: each for name, each in truth.items() if each.form == form}
        report(f"Held-out series, {form} form", ours | peers[form], series)
        report(f"Own scenarios with a fresh seed, {form} form", ours, scenarios(form, seed=2024))
    gostic = ec.study(["adaptive", "epiinvert", ec.cori], shared.gostic())
    shared.show("Gostic et al.'s SEIR epidemic, days 29 to 200", gostic.summary(), 4)


if __name__ == "__main__":
    main()
