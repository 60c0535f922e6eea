import dataclasses

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import daily, flat, lines, near, refused

METHODS = ["ensemble", "mean", "median", "growth", "renewal", "flat"]
ORDER = [
    "lower95",
    "lower90",
    "lower75",
    "lower50",
    "cases",
    "upper50",
    "upper75",
    "upper90",
    "upper95",
]


def test_both_methods_match_the_r_package(shared):
    library = ec.CurveLibrary.load(shared.FOLDER / "data" / "epiinvert_curve_library.csv.gz")
    cases, forecasts = (
        shared.r_package_cases(),
        shared.reference("forecast.csv").groupby(["case", "type"]),
    )
    assert len(library) == 27_418 and len(forecasts) == 32
    blank = ec.fit(flat(150), interval="none")
    for (name, method), theirs in forecasts:
        given = dataclasses.replace(
            blank, table=blank.table.assign(restored=cases[name]["i_restored"].values)
        )
        ours = ec.forecast(given, method=method, library=library).table
        np.testing.assert_allclose(ours["restored"], theirs["i_restored_forecast"], rtol=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_flat_stays_flat_with_its_weekly_bias(method):
    week = [50, 130, 120, 120, 110, 100, 70]
    table = ec.forecast(ec.fit(daily(week * 12)), method=method).table
    assert table.index[0] == pd.Timestamp("2021-03-29") and len(table) == 28
    # A mean of curves that may grow or shrink by like factors drifts upward.
    near(table["restored"].iloc[: 14 if method == "mean" else 28], 100, 8)
    near(table["cases"] / table["restored"], np.tile(week, 4) / 100, 0.01)


@pytest.mark.parametrize("rate", [-0.05, -0.01, 0.02, 0.1])
def test_steady_trend_goes_on_no_faster(rate):
    cases = daily(1e5 * np.exp(rate * np.arange(-99, 1)))
    ratios = np.log(ec.forecast(ec.fit(cases)).table["restored"] / 1e5) / (rate * np.arange(1, 29))
    assert 0.4 < ratios.iloc[6] < 1.15 and -0.2 < ratios.iloc[-1] < 1.1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tail", [[900] * 40, [1, 0, 0] * 14, [2, 1] + [0] * 70, [3] * 39 + [5000]])
def test_intervals_are_ordered_and_not_negative(method, tail):
    result = ec.forecast(ec.fit(daily([3] * 20 + tail), interval="none"), method=method)
    for table in (result.table, result.weekly()):
        assert (np.diff(table[ORDER], axis=1) >= 0).all() and (table["lower95"] >= 0).all()


def test_low_counts_widen_the_reports_interval():
    table = ec.forecast(ec.fit(flat(level=4))).table.iloc[0]
    assert (
        table["upper95"] - table["lower95"]
        >= 7
        > 5 * (table["restored_upper95"] - table["restored_lower95"])
    )


def test_lean_and_seed(fit):
    slow, plain, fast = (ec.forecast(fit, lean=lean).table["restored"] for lean in (-0.5, 0, 0.5))
    assert (slow < plain).all() and (plain < fast).all()
    assert ec.forecast(fit).paths.equals(ec.forecast(fit).paths)
    with refused("at least 28 days"):
        ec.forecast(ec.fit(flat(20)))


def test_whole_numbers_may_be_floats(fit):
    assert ec.forecast(fit, days=14.0, paths=200.0, seed=1.0).paths.shape == (14, 200)


def test_own_library(fit, tmp_path):
    library = ec.CurveLibrary.from_fits([fit])
    assert len(library) == 150 - 55
    library.save(tmp_path / "curves.csv.gz")
    near(ec.CurveLibrary.load(tmp_path / "curves.csv.gz").curves, library.curves, 1e-6)
    doubling = [2 ** (np.arange(56) / 28)]
    table = ec.forecast(fit, method="median", library=doubling).table
    assert table["restored"].iloc[-1] == pytest.approx(2 * fit.table["restored"].iloc[-1])
    with refused("56"):
        ec.CurveLibrary(np.ones((3, 50)))


@pytest.mark.parametrize("days", range(83, 90))
def test_hubverse_weeks_run_from_sunday_to_saturday(days):
    fit = ec.fit(flat(days, 10_000).rename("Utopia"), interval="none")
    hub = ec.forecast(fit).hubverse()
    assert " ".join(hub) == (
        "reference_date target horizon target_end_date location output_type output_type_id value"
    )
    assert len(hub) == 4 * 23 and set(hub["location"]) == {"Utopia"}
    ends, reference = pd.to_datetime(hub["target_end_date"]), pd.Timestamp(hub["reference_date"][0])
    assert (
        set(ends.dt.day_name()) == {"Saturday"}
        and ((ends - reference).dt.days == 7 * hub["horizon"]).all()
    )
    assert 1 <= (reference - fit.table.index[-1]).days <= 7
    assert hub.groupby("horizon")["value"].is_monotonic_increasing.all()
    near(hub.query("output_type_id == 0.5")["value"], 70_000, 5000)


def test_no_later_data_reaches_a_forecast(example):
    origin, cases = "2023-04-15", example.cases
    changed = cases.where(cases.index <= origin, 7 * cases)
    changed["2023-04-17"] = -3000
    one, other = (ec.backtest(each, [origin]).table for each in (cases, changed))
    pd.testing.assert_frame_equal(one[ORDER], other[ORDER])
    assert (one["observed"] != other["observed"]).all()


def test_the_seed_of_a_backtest_reaches_its_forecasts(example):
    one, other = (ec.backtest(example.cases, "2023-03-01", seed=seed).table for seed in (0, 1))
    assert one["cases"].equals(other["cases"]) and not one["upper95"].equals(other["upper95"])


def test_a_backtest_scores_the_weeks_that_were_forecast():
    """Two days are reported late, so the fit and its weeks end before the origin."""
    cases = ec.simulate(np.full(90, 1.25)).cases.astype(float)
    cases.iloc[61] += cases.iloc[59:61].sum()
    cases.iloc[59:61] = np.nan
    first_week = ec.backtest(cases, [cases.index[60]], jobs=1).table.iloc[0]
    assert first_week["observed"] == cases.iloc[59:66].sum()
    assert first_week["log_error"] < 0.05


def test_backtest_scores(example):
    result = ec.backtest(example.cases, ["2023-04-15", "2023-05-20", "2023-05-30"], jobs=2)
    assert list(result.failures) == [("simulated cases", pd.Timestamp("2023-05-30"))]
    assert result.summary().loc["flat", "forecasts"].tolist() == [2, 1, 1, 1]
    row = result.table.query("method == 'flat'").iloc[1]
    assert row["cases"] == pytest.approx(example.cases["2023-04-09":"2023-04-15"].sum())
    assert row["observed"] == example.cases["2023-04-23":"2023-04-29"].sum()
    # The weighted interval score is twice the mean pinball loss.
    levels = np.array([0.025, 0.05, 0.125, 0.25, 0.5, 0.75, 0.875, 0.95, 0.975])
    errors = row["observed"] - row[ORDER].to_numpy(dtype=float)
    assert row["wis"] == pytest.approx(
        2 * np.maximum(levels * errors, (levels - 1) * errors).mean()
    )


def test_figure_holds_the_forecast(fit):
    forecast = ec.forecast(fit)
    near(lines(forecast.plot().axes[0])["forecast"], forecast.table["restored"], 0)
