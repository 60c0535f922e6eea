import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiconvex as ec
from epiconvex._data.clean.cleaning import clean
from tests.helpers import FORMS, PRESETS, daily, flat, near, refused

each_preset = pytest.mark.parametrize("preset", PRESETS)
fit_without_limits = functools.partial(ec.fit, interval="none")


@each_preset
@pytest.mark.parametrize("absent", [False, True])
def test_three_unreported_days(preset, absent):
    cases = flat()
    cases.iloc[40:43] = np.nan
    fit = ec.fit(cases.dropna() if absent else cases, preset)
    near(fit.table["R"], 1, 0.02)
    assert list(fit.table.index) == list(cases.index)
    assert fit.table["observed"].isna().sum() == 3
    assert "unobserved: 2021-02-13 to 2021-02-15" in fit.warnings[0]


@each_preset
def test_weekends_reported_on_monday(preset):
    cases = daily([100] + [100, 100, 100, 100, 0, 0, 300] * 12)
    fit = ec.fit(cases, preset)
    near(fit.table["R"], 1, 0.02)
    near(fit.table["restored"], 100, 2)
    assert list(fit.table["observed"]) == list(cases)
    assert fit.warnings[0].count(" to ") == 12


@each_preset
def test_trailing_zeros_are_not_yet_reported(preset):
    cases = daily([100] * 60 + [0] * 3)
    fit = fit_without_limits(cases, preset)
    assert list(fit.table.index) == list(cases.index[:60])
    assert "2021-03-05 to 2021-03-07" in fit.warnings[0]
    assert len(fit_without_limits(cases, preset, gaps="zero").table) == 63


@each_preset
def test_small_outbreak_keeps_its_zeros(preset):
    cases = daily([1, 0, 2, 1, 3, 5, 4, 8, 9, 7, 12, 10, 8, 9, 6, 7, 4, 5, 2, 3, 1, 0, 1, 0, 0])
    table = ec.fit(cases, preset, serial_interval="nishiura").table
    assert list(table["festive_corrected"]) == list(cases)
    assert (table["R"].iloc[-7:] < 1).all()


@each_preset
@pytest.mark.parametrize("spelling", ["zeros", "absent", "start"])
def test_weekly_totals(preset, spelling):
    cases = daily([0, 0, 0, 0, 0, 0, 700] * 12)
    given = {"zeros": cases, "absent": cases[cases > 0], "start": cases[cases > 0].shift(-6, "D")}
    label = "start" if spelling == "start" else "end"
    fit = ec.fit if spelling == "zeros" else fit_without_limits  # All three give one curve.
    table = fit(given[spelling], preset, period_label=label).table
    assert list(table.index) == list(cases.index)
    near(table["restored"], 100, 0.5)
    near(table["R"], 1, 0.005)


def test_daily_then_weekly_keeps_each_total_and_R():
    truth = ec.simulate(1.2, days=140, weekly="usa", noise="none").cases
    weekly = truth.iloc[70:].resample("W").sum()
    table = ec.fit(pd.concat([truth.iloc[:70], weekly])).table
    np.testing.assert_allclose(table["bias_corrected"].iloc[70:].resample("W").sum(), weekly)
    near(table["R"].iloc[14:], 1.2, 0.04)


def test_a_week_left_out_is_missing_not_halved():
    weekly = pd.Series(700.0, pd.date_range("2021-01-10", periods=14, freq="7D"))
    near(ec.fit(weekly.drop(weekly.index[6])).table["restored"], 100, 0.5)


def test_a_closed_weekday_at_low_counts_is_no_decline():
    fit = ec.fit(daily([14, 7, 7, 7, 7, 7, 0] * 12))
    assert fit.table.index[-1].day_name() == "Saturday"
    near(fit.table["R"].iloc[21:], 1, 0.03)


def test_a_lone_first_report_gives_no_R():
    assert ec.fit(daily([0] * 30 + [5])).table["R"].isna().all()


def test_token_counts_join_the_next_full_report():
    cases = daily([10, 10, 10, 10, 10, 10, 640] * 12)
    fit = ec.fit(cases)
    near(fit.table["restored"], 100, 1)
    assert list(fit.table["observed"]) == list(cases)
    assert "spread" in fit.warnings[0]


@pytest.mark.parametrize(("gaps", "filled"), [("accumulated", 25), ("missing", 100), ("zero", 0)])
def test_explicit_meaning_of_a_gap(gaps, filled):
    cases = flat()
    cases.iloc[40:43] = np.nan
    fit = ec.fit(cases, gaps=gaps)
    near(fit.table["festive_corrected"].iloc[40:43], filled, 0.1)
    assert "2021-02-13 to" in fit.warnings[0]


@pytest.mark.parametrize(("negatives", "total"), [("redistribute", 7800), ("clip", 8300)])
def test_negative_correction(negatives, total):
    cases = flat()
    cases.iloc[60] = -500
    fit = fit_without_limits(cases, negatives=negatives)
    assert "2021-03-05 is -500" in fit.warnings[0]
    assert fit.table["observed"].iloc[60] == -500
    assert fit.table["festive_corrected"].sum() == pytest.approx(total)
    near(fit.table["R"], 1, 0.3)


@each_preset
@pytest.mark.parametrize("form", FORMS)
def test_imported_cases_infect_but_are_not_explained(preset, form):
    fit = ec.fit(flat(level=5), preset, form=form, imported=flat(level=10))
    near(fit.table["R"], 1 / 3, 0.003)


@each_preset
def test_known_completeness(preset):
    fit = ec.fit(daily([100] * 60 + [90, 60, 30]), preset, completeness=[0.9, 0.6, 0.3])
    near(fit.table["R"], 1, 0.02)
    assert fit.table["observed"].iloc[-1] == 30
    assert "2021-03-05 to 2021-03-07" in fit.warnings[0]


@pytest.mark.parametrize("form", FORMS)
def test_R_is_nan_before_the_first_case_and_across_a_silence(form):
    wave = [1, 2, 4, 7, 9, 12, 9, 7, 5, 3, 2, 1, 1]
    fit = ec.fit(daily([0] * 20 + wave + [0] * 80 + wave), form=form)
    R = fit.table["R"]
    assert R.iloc[:20].isna().all() and R.iloc[75:100].isna().all()
    assert R.iloc[22:33].notna().all()
    assert any("left empty" in note and "2021-01-04 to" in note for note in fit.warnings)


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (daily([]), "empty.*14 days"),
        (daily([5]), "1 reported day,.*14 days"),
        (daily([5] * 5), "5 reported days.*14 days"),
        (daily([0] * 30), "All counts are zero"),
        (daily([np.nan] * 30), "empty"),
        (flat(30).astype(object).mask(np.arange(30) == 4, "many"), "'many' of 2021-01-08"),
        (flat(30).mask(np.arange(30) == 4, np.inf), "'inf' of 2021-01-08"),
        (pd.concat([flat(30), flat(1)]), "duplicate"),
        ("cases.csv", "read_incidence"),
    ],
)
def test_unusable_series(cases, message):
    with refused(message):
        ec.fit(cases)


def test_calendars_and_spans():
    cases = daily(np.full(60, 100), "2020-12-01")
    assert list(fit_without_limits(cases, holidays="DE").table.query("festive").index.day) == [
        25,
        26,
        1,
    ]
    assert list(fit_without_limits(cases, holidays="de-by").table.query("festive").index.day) == [
        25,
        26,
        1,
        6,
    ]
    curve = clean(cases, festive_days={"2020-12-05": 5, "2020-12-25": 2, "2020-12-26": 2}).curve
    assert curve.spans.tolist() == [[4, 9, 4], [24, 27, 25]]
    with refused("no subdivision 'XX'"):
        fit_without_limits(cases, holidays="DE-XX")
    with refused("no ISO country code"):
        fit_without_limits(cases, holidays="Atlantis")


@given(
    st.lists(st.integers(0, 3) | st.integers(-50, 2000) | st.none(), max_size=60),
    st.sampled_from(["auto", "accumulated", "missing", "zero"]),
    st.sampled_from(["end", "start"]),
)
def test_totals_and_dates_are_kept(middle, gaps, label):
    cases = daily([400] * 14 + [np.nan if n is None else n for n in middle] + [400] * 14)
    cleaned = clean(cases, gaps=gaps, period_label=label)
    curve = cleaned.curve
    assert list(curve.dates) == list(cases.index.to_numpy().astype("datetime64[D]"))
    np.testing.assert_array_equal(cleaned.observed, cases)
    assert (curve.counts >= 0).all()
    assert curve.counts[~curve.missing].sum() == pytest.approx(cases.sum())
    assert cleaned.warnings or np.array_equal(curve.counts, cases)


def test_a_sparse_daily_series_is_no_series_of_totals():
    cases = daily([1, 1] + [0] * 12 + [1, 0, 0, 0, 1] + [0] * 9 + [1, 0])
    assert list(ec.fit(cases).table["festive_corrected"]) == list(cases)


@given(st.lists(st.sampled_from([0] * 12 + [1, 1, 2, 4]), min_size=14, max_size=80))
def test_scattered_cases_stay_on_their_days(counts):
    cases = daily([1, *counts])
    assert list(clean(cases).curve.counts) == list(cases)


def test_completeness_longer_than_the_series():
    with refused("completeness has 40 shares, but the series has only 30 days"):
        ec.fit(flat(30), completeness=[0.9] * 40)


@each_preset
@pytest.mark.parametrize("form", FORMS)
def test_rates_give_the_R_of_their_counts(example, preset, form):
    counts = example.cases.iloc[-70:].mask(example.cases.index[-70:].day == 9)
    whole, rates = (ec.fit(counts * k, preset, form=form) for k in (1, 5e-5))
    for column in ("R", "R_upper95"):
        near(rates.table[column], whole.table[column], 2e-3)
    assert "taken as rates" in " ".join(rates.warnings) and not rates.doubts
    weekly = [ec.forecast(each).weekly()["upper95"] for each in (whole, rates)]
    np.testing.assert_allclose(weekly[1], 5e-5 * weekly[0], rtol=0.02)
    near(fit_without_limits(flat(level=0.05), preset, form=form).table["R"], 1, 1e-6)


@each_preset
def test_a_short_total_is_shared_as_its_weekdays_usually_are(preset):
    cases = daily(np.tile([1300, 1100, 1100, 1100, 1100, 1000, 300], 12))
    cases.iloc[47:50] = 0, 0, 2600
    table = fit_without_limits(cases, preset).table
    near(table["festive_corrected"].iloc[47:50], [1000, 300, 1300], 1e-6)
    near(table["bias_corrected"], 1000, 15)
