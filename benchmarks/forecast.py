"""The forecast on the R package's 339 origins, and its speed (docs/forecast.md)."""

import timeit

import numpy as np
import pandas as pd

import epiconvex as ec
from benchmarks import shared


def main():
    theirs, countries = (
        shared.reference("forecast_backtest.csv", "origin"),
        shared.regions(shared.JHU),
    )
    origins = {region: rows["origin"].unique() for region, rows in theirs.groupby("region")}
    methods = ["ensemble", "mean", "median", "growth", "renewal"]
    result = ec.backtest(countries, origins, methods=methods)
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

    fit = ec.fit(countries["Italy"], last_days=100)
    seconds = np.median(timeit.repeat(lambda: ec.forecast(fit), number=1, repeat=21))
    print(f"\nOne forecast: {1000 * seconds:.0f} ms")


if __name__ == "__main__":
    shared.run(main)
