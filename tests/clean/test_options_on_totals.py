"""The options of cleaning, where they meet totals of several days or days without a report."""

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._data.clean.cleaning import clean
from tests.helpers import daily, flat, near, refused

WEEKLY = flat().resample("W").sum()
each_label = pytest.mark.parametrize("label", ["end", "start"])


def test_weekly_imports_give_the_R_of_daily_ones():
    fit = ec.fit(WEEKLY, imported=WEEKLY, interval="none")
    near(fit.table["R"], 0.5, 0.01)
    assert any("imported cases come with the totals" in text for text in fit.warnings)


@each_label
def test_imports_are_spread_over_the_days_of_their_total(label):
    near(clean(WEEKLY, imported=WEEKLY / 10, period_label=label).curve.imported, 10, 1e-9)


@each_label
@pytest.mark.parametrize("cases", [flat(), flat().shift(3, "D").resample("W-WED").sum()], ids=len)
def test_weekly_imports_are_spread_over_their_own_weeks(label, cases):
    imported = WEEKLY.shift(-6 * (label == "start"), "D")[2:] / 10
    imported.attrs["period_label"] = label
    cleaned = clean(cases, imported=imported)
    by_day = pd.Series(cleaned.curve.imported, cleaned.curve.dates)
    near(by_day["2021-01-18":"2021-03-28"], 10, 1e-9)
    assert not by_day[:"2021-01-17"].any()
    assert "weekly totals, for these days alone: 2021-01-18 to 2021-03-28" in cleaned.warnings[-1]


def test_labelled_weeks_are_not_moved():
    labelled = WEEKLY.set_axis(WEEKLY.index.strftime("%G-W%V").rename("week")).rename("cases")
    read = ec.read_incidence(labelled.reset_index())
    for cases in (labelled, read, ec.read_incidence(read), WEEKLY.to_period()):
        with refused("week labels, which say their own days"):
            ec.fit(cases, period_label="start")
    # Once the user has moved the dates, the label is theirs to give.
    assert str(clean(read.shift(-6, "D"), period_label="start").curve.dates[0]) == "2021-01-04"


@pytest.mark.parametrize(
    ("cases", "days"), [(WEEKLY, [6]), (WEEKLY, [6, 13, 15]), (flat(), [6, 13])]
)
def test_imports_with_days_of_their_own_stay_there(cases, days):
    curve = clean(cases, imported=flat().iloc[days]).curve
    assert np.flatnonzero(curve.imported).tolist() == days


@each_label
@pytest.mark.parametrize(
    "shares", [[0.8] * 7 + [0.5] * 7, pd.Series([0.8, 0.5], WEEKLY.index[-2:])], ids=type
)
def test_a_total_has_one_share_on_all_its_days(label, shares):
    cases = WEEKLY * np.append(np.ones(10), [0.8, 0.5])
    curve = clean(cases, completeness=shares, period_label=label).curve
    near(curve.counts, 100, 1e-9)
    near(curve.completeness[-15:], [1] + [0.8] * 7 + [0.5] * 7, 0)


def test_shares_of_weeks_are_not_taken_for_those_of_days():
    with refused("completeness has no effect on .*2021-03-27. Repeat a total's share"):
        clean(WEEKLY, completeness=[0.8, 0.5])


def test_dated_shares_keep_their_dates():
    shares = pd.Series([0.5], flat().index[[-3]])
    near(clean(flat(), completeness=shares).curve.counts[-4:], [100, 200, 100, 100], 0)
    with refused("completeness shares no day"):
        clean(flat(), completeness=shares.shift(30, freq="D"))


@pytest.mark.parametrize(
    ("cases", "options"),
    [
        (daily([100] * 30 + [np.nan]), {"completeness": [0.5]}),
        (WEEKLY, {"holidays": "FR"}),
        (WEEKLY, {"festive_days": ["2021-02-03"]}),
        (flat(), {"festive_days": ["2020-02-03"]}),
        (flat(), {"period_label": "start"}),
    ],
)
def test_an_option_without_effect_gets_a_notice(cases, options):
    (name,) = options
    assert any(f"{name} has no effect" in text for text in clean(cases, **options).warnings)


def test_festive_days_to_come_get_no_notice():
    assert not clean(flat(), festive_days=["2021-04-05"]).warnings


@each_label
def test_last_zeros_are_unreported_under_either_label(label):
    cases = daily([100] * 30 + [0] * 3)
    cleaned = clean(cases, period_label=label)
    assert len(cleaned.curve) == 30 and "not yet reported" in cleaned.warnings[0]
    cases.attrs["reported_until"] = "2021-02-05"
    assert len(clean(cases, period_label=label).curve) == 33
