"""Which column holds the counts, and what its numbers are."""

import io

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._data.read.anything import read_any
from tests.helpers import daily, flat, near, refused

COUNTS = daily(np.random.default_rng(0).poisson(50, 28)).rename_axis("date")
OTHER = daily(np.random.default_rng(1).poisson(900, 28))
WEEKS = pd.date_range("2024-01-06", periods=8, freq="7D", name="week_ending")


def long(**columns):
    return pd.concat([pd.DataFrame(columns).assign(region=name) for name in "AB"])


@pytest.mark.parametrize(
    "names",
    [
        ("Meldungen", "Inzidenz"),
        ("test_count", "positives"),
        ("n", "positive"),
        ("cases_pcr", "cases_antigen"),
        ("Anzahl Praxen", "Konsultationen"),
    ],
)
def test_names_that_do_not_settle_it_are_asked_about(names):
    columns = dict(zip(names, (OTHER, COUNTS), strict=True))
    for table, region in ((long(**columns), "A"), (pd.DataFrame(columns), None)):
        with refused(f"{names[0]!r}, {names[1]!r}.*--column"):
            ec.read_incidence(table, region=region)
        near(ec.read_incidence(table, region=region, column=names[1]), COUNTS, 0)


@pytest.mark.parametrize(
    "columns",
    [
        {"n": OTHER, "cases": COUNTS},
        {"DEATH_COUNT": OTHER, "CASE_COUNT": COUNTS},
        {"cumulative_cases": COUNTS.cumsum(), "cases_7day_avg": OTHER, "cases_today": COUNTS},
        {"population": 10_000, "rate": (COUNTS / 3).round(1), "admitted": COUNTS},
        {"admitted_average": OTHER, "admitted": COUNTS},
    ],
)
def test_names_that_settle_it(columns):
    near(ec.read_incidence(long(**columns), region="B"), COUNTS, 0)


def test_a_notice_names_the_column_that_was_read():
    table = pd.DataFrame({"lab_cases": COUNTS, "deaths": OTHER})
    assert "from 'lab_cases'" in ec.read_incidence(table).attrs["notices"][0]
    assert not ec.read_incidence(table, region="deaths").attrs["notices"]
    assert not ec.read_regions(table).attrs["notices"]


def test_a_long_table_names_what_it_counts():
    table = pd.DataFrame({"cases": COUNTS, "deaths": OTHER})
    table = table.melt(var_name="indicator", ignore_index=False)
    near(ec.read_incidence(table, column="Deaths"), OTHER, 0)


@pytest.mark.parametrize(
    "name", ["case_7d_avg", "Average daily cases", "7-Tage-Mittel", "cases_ma7"]
)
def test_a_weekly_row_of_daily_means_is_not_a_total(name):
    table = pd.DataFrame({name: 100.0}, WEEKS)
    near(ec.read_incidence(table), 700, 0)
    near(ec.read_incidence(table, daily_means=False), 100, 0)


def test_where_may_name_a_mean_in_a_table_with_a_column_per_date():
    table = pd.DataFrame(100.0, pd.Index(["7 day average", "tests"], name="indicator"), WEEKS)
    table = table.assign(region="A")
    near(ec.read_incidence(table, where={"indicator": "7 day average"}), 700, 0)


@pytest.mark.parametrize("read", [ec.read_incidence, ec.read_regions])
def test_what_was_read_is_the_same_when_a_report_reads_it_again(read):
    table = pd.DataFrame({"cases_7d_avg": 100.0}, WEEKS.rename("week_start"))
    (again,) = read_any(read(table, last_date="2024-03-01"))[1].values()
    near(again, 700, 0)
    assert (again.attrs["period_label"], again.attrs["reported_until"]) == ("start", "2024-03-01")


def test_a_series_of_text_takes_the_decimal_mark():
    assert list(ec.read_incidence(pd.Series(["1,250", "2,5"], WEEKS[:2]), decimal=",")) == [
        1.25,
        2.5,
    ]


def test_a_mean_of_unknown_span_is_asked_about():
    table = pd.DataFrame({"weekly average": 100.0}, WEEKS)
    with refused("--daily-means"):
        ec.read_incidence(table)
    near(ec.read_incidence(table, daily_means=True), 700, 0)
    assert "moving" in ec.read_incidence(COUNTS.to_frame("cases_7day_sum")).attrs["notices"][0]


def test_what_pandas_writes_of_an_unnamed_series():
    text = COUNTS.rename_axis(None).to_csv()
    assert text.startswith(",0")
    assert ec.read_incidence(io.StringIO(text)).to_dict() == COUNTS.to_dict()


def test_rows_of_unknown_date_are_left_out_with_a_notice():
    counts = ec.read_incidence(io.StringIO(COUNTS.to_frame("cases").to_csv() + "NA,12\n"))
    assert counts.sum() == COUNTS.sum() and "row 30" in counts.attrs["notices"][0]


def test_completeness_may_be_longer_than_the_series_while_it_is_1():
    fit = ec.fit(flat(21), completeness=[1] * 40 + [0.5], interval="none")
    assert "Counts were divided by their completeness: 2021-01-24." in fit.warnings
    with refused("41 shares"):
        ec.fit(flat(21), completeness=[0.9] * 41)


def test_a_correction_does_not_turn_small_counts_into_rates():
    counts = daily([3, 1, 4, 2, 5, 2, 3] * 5 + [-4, 2, 3])
    assert not any("rates" in notice for notice in ec.fit(counts, interval="none").warnings)


def test_cells_stay_text_without_a_header():
    text = "2021-03-01;1.200\n2021-03-02;950\n2021-03-03;1.000\n"
    assert list(ec.read_incidence(io.StringIO(text))) == [1200, 950, 1000]
