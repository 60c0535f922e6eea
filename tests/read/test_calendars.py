"""Weeks, dates in several columns, and the day up to which a file is reported."""

import io

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import refused


def read(head, labels, counts=(7, 9, 4), **options):
    rows = [f"{label},{counts[k % len(counts)]}" for k, label in enumerate(labels)]
    return ec.read_incidence(io.StringIO("\n".join([f"{head},cases", *rows])), **options)


def notices(series):
    return " ".join(series.attrs["notices"])


@pytest.mark.parametrize(
    ("head", "labels", "last", "reason"),
    [
        ("week", ["2025-W52", "2025-W53", "2026-W01"], "2026-01-10", "week 53"),
        ("epiweek", ["201552", "201553", "201601"], "2016-01-10", "week 53"),
        ("year,week", ["2014,52", "2015,1", "2015,2"], "2015-01-11", "week 53"),
        ("year,week", ["2015,52", "2016,1", "2016,2"], "2016-01-16", "week 53"),
        ("Meldejahr,Meldewoche", ["2024,1", "2024,2"], "2024-01-14", "name"),
        ("SE", ["202401", "202402"], "2024-01-13", "name"),
        ("semaine", ["2021-S05", "2021-S06"], "2021-02-14", "any sign"),
        ("period", ["2024W1", "2024W2"], "2024-01-14", "any sign"),
        ("datum", ["202041", "202042"], "2020-10-18", "any sign"),
        ("week,year", ["Week 1,2024", "Week 2,2024"], "2024-01-14", "any sign"),
    ],
)
def test_the_calendar_is_found_and_named_with_its_days(head, labels, last, reason):
    counts = read(head, labels)
    first = pd.Timestamp(last) - pd.Timedelta(days=7 * len(labels) - 1)
    assert counts.index[-1] == pd.Timestamp(last) and list(counts[:2]) == [7, 9]
    assert reason in notices(counts) and f"from {first:%Y-%m-%d} to {last}" in notices(counts)


def test_weeks_does_not_hide_the_assumption_about_dates_in_a_header():
    text = "region,2021-03-01,2021-03-08,2021-03-15\nA,5,3,4\n"
    counts = ec.read_incidence(io.StringIO(text), weeks="cdc")
    assert "weeks has no effect" in notices(counts) and "--period-label" in notices(counts)


def test_a_named_calendar_needs_no_notice_and_must_fit():
    assert not notices(read("week", ["2024-W01", "2024-W02"], weeks="cdc"))
    with refused("2025-W53.*no such ISO week"):
        read("week", ["2025-W52", "2025-W53"], weeks="iso")
    assert "no effect" in notices(read("date", ["2024-01-01", "2024-01-02"], weeks="cdc"))


@pytest.mark.parametrize(
    "head",
    ["week_start", "WeekBeginning", "data_iniSE", "Wochenbeginn", "date_début", "fecha_inicio"],
)
def test_headers_that_say_week_start(head):
    weeks = pd.date_range("2024-01-01", periods=4, freq="7D").strftime("%Y-%m-%d")
    counts = read(head, weeks)
    assert "first day of its week: from 2024-01-01 to 2024-01-28" in notices(counts)
    assert list(ec.fit(counts).table.index[[0, -1]].day) == [1, 28]


def test_the_label_of_weekly_dates_is_an_assumption_unless_the_header_says():
    weeks = pd.date_range("2024-01-08", periods=4, freq="7D").strftime("%Y-%m-%d")
    counts = read("date", weeks)
    assert "a Monday, was taken as the last day of its week: from 2024-01-02" in notices(counts)
    assert "period_label" not in " ".join(ec.fit(counts, period_label="start").warnings)
    assert not notices(read("week_ending", weeks))
    assert "period_label" not in read("inicio_sintomas", ["2024-01-01", "2024-01-02"]).attrs


@pytest.mark.parametrize(
    ("head", "labels"),
    [
        ("year,month,day", ["2021,2,28", "2021,3,1"]),
        ("Tag,Monat,Jahr", ["28,Februar,2021", "01,März,2021"]),
        ("year,month,date", ["2021.0,2.0,28.0", "2021.0,3.0,1.0"]),
    ],
)
def test_dates_in_three_columns(head, labels):
    assert read(head, labels).to_dict() == {
        pd.Timestamp(2021, 2, 28): 7,
        pd.Timestamp(2021, 3, 1): 9,
    }
    with refused("row 4"):
        read(head, [*labels, labels[0].replace("28", "30"), *[labels[1].replace("21", "22")] * 9])


def test_last_date_makes_absent_rows_zeros_and_cuts_later_ones():
    days = ["2021-01-01", "2021-01-03", "2021-01-04"]
    assert list(read("date", days, last_date="2021-01-06")) == [7, 0, 9, 4, 0, 0]
    cut = read("date", days, last_date="2021-01-03")
    assert list(cut) == [7, 0, 9] and "4 cases after last_date" in notices(cut)
    running = read("date", days, (7, 9, 14), cumulative=True, last_date="2021-01-05")
    assert list(running) == [7, 0, 2, 5, 0]
    assert np.isnan(read("date", days, (7, "", 4), last_date="2021-01-05").iloc[2])
    assert list(read("week", ["2021-W01", "2021-W02"], last_date="2021-01-30")) == [7, 9, 0]
    with refused("start on 2021-01-01"):
        read("date", days, last_date="2020-01-01")


def test_zeros_up_to_last_date_are_fitted_as_zeros():
    days = pd.date_range("2021-01-01", periods=30).strftime("%Y-%m-%d")
    fit = ec.fit(read("date", days, (20, 25, 18), last_date="2021-02-06"))
    assert len(fit.table) == 37 and fit.table["R"].iloc[-1] < 0.5


def test_a_formula_without_a_value_is_no_unreported_day():
    with refused("row 3.*formula without a stored value"):
        read("date", ["2021-01-01", "2021-01-02"], (5, "=B2+1"))
