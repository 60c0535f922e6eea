import numpy as np
import pytest

import epiconvex as ec
from epiconvex._problems.cases.summary import DIRECTIONS, direction_at, trend
from tests.helpers import PRESETS, daily, flat, near


@pytest.mark.parametrize("preset", ["epiinvert", "adaptive"])
def test_flat_series_seldom_get_a_direction(preset):
    series = [daily(np.random.default_rng(seed).poisson(200, 60)) for seed in range(20)]
    trends = [trend(ec.fit(cases, preset, tolerance=1e-3)) for cases in series]
    assert trends.count("uncertain") >= 18


@pytest.mark.parametrize(
    ("rate", "way", "words"),
    [(0.07, "growing", "double in 9.9 days"), (-0.07, "shrinking", "halve in 9.9 days")],
)
@pytest.mark.parametrize("interval", ["ma", "measles"])
def test_direction_growth_and_doubling(rate, way, words, interval):
    cases = daily(1e5 * np.exp(rate * np.arange(60)))
    fit = ec.fit(cases, "adaptive", serial_interval=interval)
    near(fit.table["growth_rate"], rate, 1e-3)
    near(fit.table["doubling_time"], np.log(2) / rate, 0.15)
    assert fit.summary()["trend"] == way and words in str(fit.summary())
    assert ec.fit(cases, interval="none").summary()["trend"] == "uncertain"


def test_the_summary_has_the_growth_of_the_curve_where_R_is_not_the_effective_one():
    half_immune = ec.presets.periodic("instantaneous", weekly=False).with_signal(
        "restored", lambda x: x.renewal / 2
    )
    cases = daily(1e5 * np.exp(-0.05 * np.arange(60)))
    summary = ec.fit(cases, half_immune, serial_interval=[0, 1, 1], interval="none").summary()
    assert summary["R"] > 1.5 and summary["growth_rate"] == pytest.approx(-0.05, abs=0.005)


def test_growth_follows_a_varying_interval():
    SI = ec.SerialInterval
    varying = SI.varying({"2021-01-10": SI([0, 0, 0, 0, 1]), "2021-01-11": SI([0, 0, 1])})
    table = ec.fit(daily(100 * np.exp(0.1 * np.arange(60))), serial_interval=varying).table
    near(table["growth_rate"].iloc[-10:], 0.1, 2e-3)


def test_the_serial_interval_is_always_named():
    def line(**options):
        return str(ec.fit(flat(), interval="none", **options).summary()).splitlines()[2]

    assert "mean 7.3 days" in line() and "the default, for early COVID-19" in line()
    assert "influenza" in line(serial_interval="influenza")
    assert line(serial_interval=[0, 0, 1]) == "Serial interval: mean 2.0 days, sd 0.0."


@pytest.mark.parametrize(
    "counts",
    [
        np.full(60, 100),
        np.full(60, 8),
        1000 * np.exp(-0.05 * np.arange(60)),
        5000 * np.exp(0.2 * np.arange(30)),
        [2, 0, 0, 1, *[0] * 16, *np.round(4 * np.exp(0.17 * np.arange(35)))],
    ],
    ids=["flat", "flat and low", "falling", "a later wave", "stray cases first"],
)
def test_no_R0_unless_the_series_starts_with_its_epidemic(counts):
    summary = ec.fit(daily(counts), interval="none").summary()
    assert summary["R0"] is None and summary["initial_growth"] is None and "R0" not in str(summary)


def test_R0_of_a_series_that_does():
    summary = ec.fit(daily([0] * 5 + list(np.round(2 * np.exp(0.25 * np.arange(30)))))).summary()
    assert summary["initial_growth"] == pytest.approx(0.25, abs=0.04) and "R0 = " in str(summary)


def test_the_shared_files_print_no_artefact(shared):
    over, sparse = (
        ec.fit(ec.read_incidence(shared.FOLDER / "inputs" / name)).summary()
        for name in ("outbreak_over.csv", "sparse_start.csv")
    )
    assert over["R_epiestim"] is None and "EpiEstim: R = n/a" in str(over)
    assert sparse["initial_growth"] is None and sparse["R0"] is None


def test_weekdays_are_given_as_reports_not_as_factors():
    summary = ec.fit(daily(np.tile([250, 1000, 1000, 1000, 1750, 1000, 1000], 10))).summary()
    assert "Mon -75%" in str(summary) and "Fri +75%" in str(summary)
    assert summary["weekday_factors"]["Mon"] == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize("preset", PRESETS)
def test_bias_corrected_follows_the_curve_within_totals(shared, preset):
    table = ec.fit(
        shared.regions(shared.JHU)["Spain"], preset, last_days=150, interval="none"
    ).table
    ratio = (table["bias_corrected"] / table["restored"])[table["observed"] == 0]
    assert ratio.size > 40 and ratio.quantile(0.9) < 1.5
    np.testing.assert_allclose(
        table["bias_corrected"], table["seasonality"] * table["festive_corrected"], atol=1e-6
    )


def test_five_directions_follow_the_probability_and_the_trend_keeps_its_values(adaptive_fit):
    assert tuple(map(direction_at, [0.91, 0.76, 0.5, 0.24, 0.09])) == DIRECTIONS
    assert [direction_at(p) for p in (0.9, 0.75, 0.25, 0.1, np.nan)] == [
        "likely growing", "no clear change", "no clear change", "likely shrinking", "unknown",
    ]  # fmt: skip
    summary = adaptive_fit.summary()
    assert summary["direction"] == direction_at(summary["prob_R_above_1"]) != summary["trend"]
    assert summary["direction"] in str(summary) and "efficiency" not in str(summary)
