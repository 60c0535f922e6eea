"""`streams`, `ratio` and `nowcast`, from the files that people have."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from benchmarks.nowcast import simulated
from tests.cli.running import printed, run
from tests.helpers import daily, near

RNG = np.random.default_rng(0)
WIDE = pd.DataFrame({"cases": daily(RNG.poisson(200, 42)), "deaths": daily(RNG.poisson(20, 42))})
WIDE = WIDE.rename_axis("date")
LONG = WIDE.melt(var_name="indicator", ignore_index=False)
STREAMS = ("--stream", "cases=gamma:5,2", "--stream", "deaths=gamma:9,3")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def R():
    return printed("streams", "-", *STREAMS, input=WIDE.to_csv())["R"]


@pytest.fixture
def history():
    rows = simulated(np.random.default_rng(0), np.full(42, 300), [5, 3, 2])
    rows = rows[rows["report_date"] <= rows["reference_date"].max()]
    rows.to_csv("history.csv", index=False)
    return rows


def test_streams_from_a_long_table(R):
    table = LONG.assign(rate=LONG["value"] / 7).rename(columns={"value": "n"}).to_csv()
    near(printed("streams", "-", *STREAMS, "--column", "n", input=table)["R"], R, 1e-9)
    names = ("--first", "cases", "--second", "dead")
    assert "called 'dead'" in run("ratio", "-", *names, input=LONG.to_csv(), status=1).stderr


def test_streams_from_several_files(R):
    both = pd.concat([WIDE.assign(state="A"), (3 * WIDE).assign(state="B")])
    both[["state", "cases"]].to_csv("notified.csv")
    WIDE["deaths"].rename("value").to_csv("deaths.csv", sep=";")
    files = ("notified.csv", "deaths.csv", *STREAMS, "--region", "A")
    near(printed("streams", *files)["R"], R, 1e-9)
    Path("deaths.csv").rename("streams.csv")
    assert "is an input" in run("streams", "notified.csv", "streams.csv", *STREAMS, "--out", ".",
                                status=1).stderr  # fmt: skip


def test_a_limit_of_1000_is_not_read_as_1():
    flags = ("--level", "deaths", "--limit", "deaths=1,000")
    result = run("streams", "-", *STREAMS, *flags, input=WIDE.to_csv(), status=1)
    assert "Write one number" in result.stderr


def test_streams_of_all_regions(R):
    table = pd.concat([LONG.assign(state="@A"), LONG[:42].assign(state="B")]).to_csv()
    result = run(
        "streams", "-", *STREAMS, "--all-regions", "--jobs", 1, "--out", "out", input=table
    )
    assert "B: failed. It has no 'deaths'" in result.stdout
    estimates = pd.read_csv("out/estimates.csv")
    near(estimates["R"], R, 1e-9)
    assert set(estimates["region"]) == {"'@A"}
    assert list(pd.read_csv("out/forecast.csv"))[:3] == ["region", "stream", "date"]


@pytest.mark.usefixtures("blank_figures")
def test_nowcast_of_all_regions(history):
    parts = {"01": history, "02": history.assign(count=0)}
    pd.concat(parts, names=["location", None]).reset_index(0).to_csv("all.csv", index=False)
    flags = ("--all-regions", "--jobs", 1, "--fit", "--interval", "none", "--out", "out")
    run("nowcast", "all.csv", *flags)
    near(pd.read_csv("out/nowcast.csv")["cases"], ec.nowcast(history).table["cases"], 1e-6)
    assert set(pd.read_csv("out/hubverse.csv", dtype=str)["location"]) == {"01"}
    assert list(json.loads(Path("out/nowcasts.json").read_text())["failures"]) == ["02"]
    near(pd.read_csv("out/estimates.csv")["R"].iloc[-1], 1, 0.1)


@pytest.mark.usefixtures("blank_figures")
def test_the_options_of_fit_reach_the_fit_of_a_nowcast(history):
    flags = ("--model", "periodic", "--no-weekly", "--last-days", 30, "--interval", "none")
    run("nowcast", "history.csv", "--holidays", "US", "--fit", *flags, "--out", "out")
    nowcast, model = (
        ec.nowcast(history, holidays="US"),
        ec.presets.periodic("instantaneous", weekly=False),
    )
    fit = ec.fit(nowcast, model, last_days=30, holidays="US", interval="none")
    estimates = pd.read_csv("out/estimates.csv")
    near(estimates["R"], fit.table["R"], 1e-6)
    assert "Add --fit" in run("nowcast", "history.csv", "--no-weekly", status=2).stderr


def test_a_forecast_completes_a_history_first(history):
    forecast = ec.forecast(ec.fit(ec.nowcast(history), interval="none")).table["cases"]
    near(forecast[:7].mean(), 300, 30)
    near(printed("forecast", "history.csv")["cases"], forecast, 1e-6)
    assert printed("forecast", "history.csv", "--completeness", 1)["cases"][:7].mean() < 270
    day = f"{history['report_date'].max() - pd.Timedelta(days=3):%Y-%m-%d}"
    text = run("forecast", "history.csv", "--until", day).stdout
    assert f"after {day}" in text and "completed by a nowcast" in text and "DOUBT" not in text


@pytest.mark.usefixtures("blank_figures")
def test_a_forecast_keeps_the_regions_of_a_history(history):
    parts = {"01": history, "02": history.assign(count=0)}
    pd.concat(parts, names=["location", None]).reset_index(0).to_csv("all.csv", index=False)
    text = run("forecast", "all.csv", "--all-regions", "--jobs", 1).stdout
    assert "02 has no nowcast" in text and "01 has no nowcast" not in text
    run("forecast", "all.csv", "--region", "01", "--out", "out")
    assert set(pd.read_csv("out/hubverse.csv", dtype=str)["location"]) == {"01"}
    refusal = run("forecast", "-", "--max-delay", 3, input=WIDE.to_csv(), status=1).stderr
    assert "--max-delay needs the date of each report" in refusal


def test_covariates_by_date_or_by_region():
    closed = pd.DataFrame({"closed": np.arange(42) > 20}, WIDE.index)
    closed.to_csv("closed.csv", sep=";", date_format="%d.%m.%Y")
    pd.concat([(~closed).assign(state="A"), closed.assign(state="cases")]).to_csv("long.csv")
    model = ec.presets.adaptive("instantaneous").with_covariates(closed)
    expected = ec.fit(WIDE["cases"], model, interval="none").table["R"]
    flags = ("--model", "adaptive", "--form", "instantaneous", "--interval", "none")
    for file in ("closed.csv", "long.csv"):
        table = printed("fit", "-", "--region", "cases", *flags, "--covariates", file,
                        input=WIDE.to_csv())  # fmt: skip
        near(table["R"], expected, 1e-6)


@pytest.mark.usefixtures("blank_figures")
def test_what_a_nowcast_added_is_not_called_observed(history):
    run("nowcast", "history.csv", "--fit", "--interval", "none", "--out", "out")
    estimates, nowcast = (pd.read_csv(f"out/{name}.csv") for name in ("estimates", "nowcast"))
    near(estimates["observed"], history.groupby("reference_date")["count"].sum(), 0)
    near(estimates["nowcast"], nowcast["cases"], 0)
