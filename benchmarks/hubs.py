"""The command `forecast` in every round of the US influenza and COVID-19 hubs (docs/forecast.md).

Each round gets a file of the weekly admissions as they then stood, without their earlier vintages.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

from benchmarks import shared
from epiconvex._cli.main import main as command

INTERVALS = {"flu": "influenza", "covid": "omicron"}
TASK = ["reference_date", "location", "horizon"]


def submission(vintages, disease, reference_date):
    """The round's hubverse.csv."""
    known = vintages[vintages["as_of"] < reference_date].sort_values("as_of", kind="stable")
    known = known.drop_duplicates(["location", "date"], keep="last").drop(columns="as_of")
    with tempfile.TemporaryDirectory() as folder:
        known.to_csv(source := Path(folder, "admissions.csv"), index=False)
        options = ["--serial-interval", INTERVALS[disease], "--target", f"wk inc {disease} hosp"]
        if pd.Timestamp(reference_date) - pd.Timestamp(known["date"].max()) > pd.Timedelta(days=7):
            options += ["--reference-date", reference_date]  # The week's data came too late.
        arguments = ["forecast", str(source), "--all-regions", *options, "--out", folder]
        result = CliRunner().invoke(command, arguments, catch_exceptions=False)
        if result.exit_code:
            print(f"{disease}, {reference_date}: the exit status is {result.exit_code}")
        return pd.read_csv(Path(folder, "hubverse.csv"), dtype={"location": str})


def scored(submissions, truth):
    """A row per task, with the hubs' scores: twice the mean pinball loss of the 23 quantiles."""
    rows = submissions.merge(truth, on=TASK)
    level, value, outcome = rows["output_type_id"], rows["value"], rows["truth"]
    for name, error in (("wis", outcome - value), ("log_wis", np.log1p(outcome) - np.log1p(value))):
        rows[name] = 2 * np.maximum(level * error, (level - 1) * error)
    scores = rows.groupby(TASK)[["wis", "log_wis", "truth"]].mean()
    quantiles = rows.pivot(index=TASK, columns="output_type_id", values="value")
    for width, low, high in ((50, 0.25, 0.75), (95, 0.025, 0.975)):
        scores[f"inside{width}"] = scores["truth"].between(quantiles[low], quantiles[high]) * 1.0
    return scores.reset_index().assign(model="epiconvex")


def compared(scores):
    """Each model's scores over the ensemble's on the tasks that they share, and its coverage."""
    ensemble = scores[scores["model"] == "ensemble"].set_index(TASK)[["wis", "log_wis"]]
    rows = scores.join(ensemble, on=TASK, rsuffix="_ensemble", how="inner")
    means = rows.groupby("model").mean(numeric_only=True)
    table = pd.DataFrame({name: means[name] / means[f"{name}_ensemble"] for name in ensemble})
    by_horizon = rows.pivot_table("inside95", "model", "horizon").add_prefix("95% at ")
    return table.join(by_horizon).assign(
        inside50=means["inside50"], tasks=rows.value_counts("model")
    )


def hub(disease):
    vintages, theirs = (
        pd.read_csv(shared.FOLDER / path, dtype={"location": str})
        for path in (
            f"data/hub_{disease}_vintages.csv.gz",
            f"reference/hub_{disease}_scores.csv.gz",
        )
    )
    theirs = theirs[theirs["location"] != "US"]
    rounds, start = sorted(theirs["reference_date"].unique()), time.process_time()
    submissions = pd.concat(submission(vintages, disease, day) for day in rounds)
    print(f"\n{disease}: {(time.process_time() - start) / len(rounds):.1f} CPU s a round")
    truth = theirs.loc[theirs["model"] == "ensemble", [*TASK, "truth"]]
    scores = pd.concat([theirs, scored(submissions, truth)])
    first_apart = "2024-08-01" if disease == "flu" else rounds[len(rounds) // 2]
    is_apart = scores["reference_date"] >= first_apart
    shared.show(f"All {len(rounds)} rounds", compared(scores))
    shared.show(f"Before {first_apart}, used in development", compared(scores[~is_apart]))
    shared.show(f"From {first_apart}, held apart", compared(scores[is_apart]))


def flu():
    hub("flu")


def covid():
    hub("covid")


if __name__ == "__main__":
    shared.run(flu, covid)
