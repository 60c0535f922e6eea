"""Daily forecasts: on the R package's 339 origins, and under a known R (docs/forecast.md)."""

import timeit

import numpy as np
import pandas as pd

import epiconvex as ec
from benchmarks import shared


def countries():
    theirs, curves = (
        shared.reference("forecast_backtest.csv", "origin"),
        shared.regions(shared.JHU),
    )
    origins = {region: rows["origin"].unique() for region, rows in theirs.groupby("region")}
    methods = ["ensemble", "mean", "median", "growth", "renewal", "pooled"]
    result = ec.backtest(curves, origins, methods=methods)
    shared.show(f"Ours ({len(result.failures)} failures)", result.summary())

    observed = result.table.query("method == 'flat'")[["region", "origin", "week", "observed"]]
    theirs = theirs.merge(observed)
    scores = pd.DataFrame(
        {
            "log_error": abs(np.log(theirs["cases"] / theirs["observed"])),
            "covered95": theirs["observed"].between(theirs["lower95"], theirs["upper95"]),
        }
    )
    shared.show("The R package", scores.groupby(theirs["week"]).mean())

    fit = ec.fit(curves["Italy"], last_days=100)
    seconds = np.median(timeit.repeat(lambda: ec.forecast(fit), number=1, repeat=21))
    print(f"\nOne forecast: {1000 * seconds:.0f} ms")


def own_model():
    """The model's forecast, on every fourth of those origins."""
    theirs = shared.reference("forecast_backtest.csv", "origin")
    pairs = theirs[["region", "origin"]].drop_duplicates().iloc[::4]
    origins = {region: rows["origin"].to_numpy() for region, rows in pairs.groupby("region")}
    for model in ("epiinvert", "adaptive"):
        methods = ["ensemble", "model"]
        result = ec.backtest(shared.regions(shared.JHU), origins, model, methods=methods)
        shared.show(f"{model} ({len(result.failures)} failures)", result.summary())


def scenarios():
    """Each simulated series is cut on one of three days, and projected under its true R."""
    rows = []
    for number, simulation in enumerate(shared.truth().values()):
        truth, cut = simulation.table, (80, 101, 122)[number // 2 % 3]
        later = truth["cases"].iloc[cut : cut + 28]
        for model in ("epiinvert", "adaptive"):
            fit = ec.fit(
                truth["cases"].iloc[:cut], model, form=simulation.form, interval="none",
                serial_interval=simulation.serial_interval, festive_days=simulation.festive_days,
            )  # fmt: skip
            forecast = ec.forecast(fit, R=truth["true_R"], paths=500)
            table, limits = forecast.table, forecast.paths.sum().quantile([0.025, 0.975])
            scores = {
                "error of the total": abs(table["cases"].sum() / later.sum() - 1),
                "days covered": later.between(table["lower95"], table["upper95"]).mean(),
                "total covered": limits.iloc[0] <= later.sum() <= limits.iloc[1],
            }
            rows.append({"model": model, "form": simulation.form, **scores})
    scores = pd.DataFrame(rows).groupby(["model", "form"])
    means = scores.mean().assign(median_error=scores["error of the total"].median())
    shared.show("Means over the series", means)


if __name__ == "__main__":
    shared.run(countries, own_model, scenarios)
