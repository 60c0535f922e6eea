"""The pooled forecast of weekly totals, the hub's file, and backtests on vintages."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import epiconvex as ec
from epiconvex._cli.main import main
from epiconvex._studies.forecast.pooled import pooled
from tests.helpers import daily, flat, lines, near, refused

TARGET = "wk inc flu hosp"


def weekly(values, **columns):
    """To Saturday 2024-01-06."""
    table = pd.DataFrame(columns) if columns else pd.Series(values, dtype=float)
    return table.set_axis(pd.date_range(end="2024-01-06", periods=len(table), freq="7D"))


def fits_of(table):
    return ec.fit_many(table, last_days=70, interval="none", jobs=1)


def centre(totals):
    return pooled(np.asarray(totals, dtype=float), 4, 100, np.random.default_rng(0)).centre


def test_limits_cover_epidemics_of_another_law():
    """Waves of random phase, on a map whose sizes run from 3 to 3,000 a week."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(12):
        weeks = np.arange(64)[:, None]
        logs = np.sin(weeks / rng.uniform(4, 8) + rng.uniform(0, 6) + rng.normal(0, 0.3, 20))
        logs += rng.normal(0, 0.07, logs.shape).cumsum(axis=0)
        counts = rng.poisson(
            np.geomspace(3, 3000, 20) * np.exp(logs) * rng.gamma(80, 1 / 80, (64, 20))
        )
        paths = pooled(1.0 * counts[:60], 4, 400, rng).reported.round()
        low, high = np.quantile(paths, [0.025, 0.975], axis=0)
        covered.append((low <= counts[60:]) & (counts[60:] <= high))
    near(np.mean(covered, axis=(0, 2)), 0.96, 0.04)


def test_a_small_region_follows_the_others():
    rising = np.outer(np.append(np.ones(20), 1.4 ** np.arange(1, 5)), [300, 500, 800, 400])
    small = np.resize([4, 2, 5, 3], 24)
    assert centre(np.column_stack([small, rising]))[1, 0] > 1.5 * centre(small[:, None])[1, 0]


def test_past_seasons_foretell_the_turn():
    seasons = 100 * np.exp(
        3 * np.exp(-((((np.arange(190) - 27) / 52.18 + 0.5) % 1 - 0.5) ** 2) / 0.01)
    )
    peak = 27 + round(3 * 52.18)
    errors = [
        abs(np.log(centre(seasons[first:peak, None])[3, 0] / seasons[peak + 3]))
        for first in (0, peak - 45)
    ]
    assert errors[0] < 0.25 and errors[0] < errors[1] / 2


def test_one_low_week_is_no_collapse_and_is_doubted():
    rise = np.append(np.full(20, 15), [20, 27, 38, 67, 99, 140])
    table = weekly(None, low=[*rise[:-1], 40], a=3 * rise, b=5 * rise, c=2 * rise)
    forecasts = ec.forecast(fits_of(table))
    third = forecasts["low"].weekly().loc[3]
    assert third["cases"] > 70 and third["upper95"] > 300
    assert "far below" in forecasts["low"].doubts[-1] and "IN DOUBT" in repr(forecasts["low"])
    assert "far below" not in " ".join(forecasts["a"].doubts) and "low ?" in repr(forecasts)


def test_a_short_single_series_says_what_it_lacks():
    result = ec.forecast(ec.fit(weekly([80, 90, 85]), interval="none"), days=45)
    assert result.method == "pooled" and len(result.table) == 45 and len(result.weekly()) == 6
    assert "single series" in result.warnings[0] and "few weeks" in result.warnings[1]
    near(result.weekly()["cases"], 88, 15)
    near(lines(result.plot().axes[0])["reported"], [80, 90, 85], 1e-9)


def test_last_zeros_and_missing_weeks_keep_the_hubs_dates():
    table = weekly(None, few=[2, 0, 1, 3, 1, 2, 0, 0], late=[50] * 7 + [np.nan], cut=[90] * 7 + [0])
    forecasts = ec.forecast(fits_of(table))
    hub = forecasts.hubverse()
    assert len(hub) == 3 * 92 and set(hub["reference_date"]) == {"2024-01-13"}
    assert (
        forecasts["cut"].weekly()["cases"].min() > 50 and forecasts["few"].weekly()["cases"][1] < 2
    )
    assert "2023-12-30" in forecasts["late"].doubts[-1]


def test_weeks_labelled_by_their_first_day():
    series = weekly(np.full(12, 70))
    fit = ec.fit(series.shift(-6, "D"), period_label="start", interval="none")
    pd.testing.assert_frame_equal(ec.forecast(fit).weekly(), ec.forecast(ec.fit(series)).weekly())


def test_proportions_stay_proportions():
    noise = np.random.default_rng(0).uniform(0.95, 1.05, (2, 20))
    table = weekly(None, low=(0.012 * noise[0]).round(4), high=(0.93 * noise[1]).round(4))
    hub = ec.forecast(fits_of(table)).hubverse(target="wk inc flu prop ed visits")
    medians = hub.query("output_type_id == 0.5").groupby("location")["value"].mean()
    near(medians / [0.93, 0.012], 1, 0.1)
    assert (
        hub["value"].between(0, 1).all() and hub.query("location == 'low'")["value"].nunique() > 80
    )


def test_daily_regions_follow_each_other_only_if_they_move_together():
    days, rng = np.arange(140), np.random.default_rng(0)
    for phases, follows in (([0, 0.1, 0.2, 0.3], True), ([0, 1.5, 3, 4.5], False)):
        table = {k: daily(rng.poisson(200 * np.exp(np.sin(days / 15 + k)))) for k in phases}
        fits = ec.fit_many(table, interval="none", jobs=1)
        together, alone = ec.forecast(fits)[0], ec.forecast(fits[0])
        assert np.allclose(together.table["cases"], alone.table["cases"]) != follows
        assert any("move together" in notice for notice in together.warnings) == follows


def test_pooled_days_keep_their_weekdays():
    week = np.array([50, 130, 120, 120, 110, 100, 70])
    table = ec.forecast(ec.fit(daily(np.resize(week, 87)), interval="none"), method="pooled").table
    near(table["cases"] / table["restored"], np.resize(np.roll(week, -3), 28) / 100, 0.02)


@pytest.fixture
def history():
    """The newest week is first published at half its count, four days after it ends."""
    rows = [
        (name, day, day + pd.Timedelta(days=late), count // share)
        for name, count in (("California", 400), ("1", 60), ("US", 9000), ("AK", 0))
        for day in weekly(np.ones(16)).index
        for late, share in ((4, 2), (11, 1))
    ]
    return pd.DataFrame(rows, columns=["location", "date", "as_of", "value"])


def test_the_command_writes_one_file_for_the_hub(history, tmp_path):
    history.to_csv(tmp_path / "in.csv", index=False)
    flags = ["--all-regions", "--jobs", "1", "--as-of", "2024-01-12", "--samples", "3"]
    arguments = ["forecast", str(tmp_path / "in.csv"), *flags, "--target", TARGET]
    result = CliRunner().invoke(main, [*arguments, "--out", str(tmp_path / "out")])
    assert result.exit_code == 0 and "4 regions forecast" in result.stdout
    hub = pd.read_csv(tmp_path / "out/hubverse.csv", dtype=str)
    assert set(hub["location"]) == {"06", "01", "US", "02"} and hub["value"].str.isdigit().all()
    assert set(hub["reference_date"]) == {"2024-01-13"} and set(hub["horizon"]) == set("0123")
    quantiles, samples = (hub[hub["output_type"] == kind] for kind in ("quantile", "sample"))
    values = quantiles["value"].astype(int).to_numpy().reshape(16, 23)
    assert (np.diff(values) >= 0).all() and {"0.025", "0.15"} < set(quantiles["output_type_id"])
    assert samples["output_type_id"].value_counts().tolist() == [4] * 12


@pytest.mark.filterwarnings("ignore:Each count was read")
def test_a_backtest_sees_what_was_published(history):
    history = history[history["location"] != "AK"]
    table = ec.backtest(None, ["2023-12-08"], vintages=history, jobs=1).table
    flat_weeks = table.query("method == 'flat' and region == 'California'")
    near(flat_weeks["cases"], 200, 1e-6)
    near(flat_weeks["observed"], 400, 0)
    with refused("vintages lack the region 'Texas'"):
        ec.backtest({"Texas": flat()}, ["2023-12-08"], vintages=history)


def test_a_lone_curve_of_few_cases_keeps_sober_limits():
    paths = pooled(np.resize([0, 0, 1, 0, 3, 0, 0, 2.0], (30, 1)), 4, 400, np.random.default_rng(0))
    assert 2 < np.quantile(paths.reported, 0.975) < 15


def test_a_proportion_target_refuses_percentages():
    with refused("Divide percentages"):
        result = ec.forecast(ec.fit(weekly([1.5, 2.25, 2.5]), interval="none"))
        result.hubverse(location="US", target="wk inc flu prop ed visits")


def test_a_late_round_has_its_own_reference_date(tmp_path):
    weekly(np.full(6, 50)).rename("06").rename_axis("date").to_csv(tmp_path / "in.csv")
    arguments = ["forecast", str(tmp_path / "in.csv"), "--out", str(tmp_path), "--reference-date"]
    assert "Saturday" in CliRunner().invoke(main, [*arguments, "2024-01-19"]).stderr
    assert CliRunner().invoke(main, [*arguments, "2024-01-20"]).exit_code == 0
    ends = pd.read_csv(tmp_path / "hubverse.csv").groupby("horizon")["target_end_date"].first()
    assert ends.tolist() == ["2024-01-20", "2024-01-27", "2024-02-03", "2024-02-10"]


@pytest.mark.filterwarnings("ignore:Each count was read")
def test_late_reports_are_made_up_for_once(history):
    triangle = ec.read_triangle(history[history["as_of"] < "2024-01-12"], region="California")
    fits = [
        ec.fit(weekly([400] * 15 + [200]), completeness=[0.5], interval="none"),
        ec.fit(ec.nowcast(triangle), interval="none"),
    ]
    near([ec.forecast(fit).weekly()["cases"][1] for fit in fits], 400, 30)
