"""However and whenever the reports were published, a flat epidemic is completed to its level."""

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from benchmarks.nowcast import simulated
from tests.helpers import near

pytestmark = pytest.mark.filterwarnings("ignore::epiconvex.EpiconvexWarning")
DAY = pd.Timedelta(days=1)


def made(step=1, level=1000, periods=50, law=(5, 3, 2)):
    rows = simulated(np.random.default_rng(0), np.full(periods, level), law, step)
    return rows[rows["report_date"] <= rows["reference_date"].max()]


def archive(lag=3):
    """Weekly totals, each released some days after its week has ended."""
    rows = made(7)
    totals = rows.groupby("reference_date")["count"].cumsum()
    return rows.assign(count=totals, report_date=rows["report_date"] + lag * DAY)


def check(table, last, **options):
    found = ec.nowcast(ec.read_triangle(table, **options), draws=200)
    assert found.table.index[-1] == last and not found.doubts
    near(found.table["cases"].iloc[-3:], 1000, 110)
    return found


def test_late_withdrawals_lengthen_the_chosen_delay():
    rows = made(level=1300)
    taken = rows.drop_duplicates("reference_date").assign(count=-300)
    taken["report_date"] += 7 * DAY
    both = pd.concat([rows, taken[taken["report_date"] <= rows["report_date"].max()]])
    assert check(both, rows["reference_date"].max()).max_delay == 7


@pytest.mark.parametrize("last_shift", [-2, 0, 2])
def test_releases_on_varying_weekdays(last_shift):
    table = archive()
    days = table["report_date"].unique()
    shifts = np.append(np.random.default_rng(1).integers(-1, 3, days.size - 1), last_shift)
    table["report_date"] += table["report_date"].map(dict(zip(days, shifts * DAY, strict=True)))
    assert check(table, table["reference_date"].max()).max_delay == 2


def test_a_release_that_comes_again_two_days_later():
    table = archive()
    again = table[table["report_date"] == table["report_date"].max()]
    again = again.assign(report_date=again["report_date"] + 2 * DAY, count=again["count"] + 3)
    found = check(pd.concat([table, again]), table["reference_date"].max())
    assert found.table["reported"].iloc[-1] == again["count"].iloc[-1]


@pytest.mark.parametrize("later", [-16, 5, 7])
def test_a_release_that_only_adds_older_dates(later):
    table = archive()
    older = pd.DataFrame(
        {"reference_date": table["reference_date"].min() - 7 * DAY * np.arange(1, 30)}
    )
    older = older.assign(report_date=table["report_date"].max() + later * DAY, count=1000)
    found = check(pd.concat([table, older]), table["reference_date"].max())
    assert found.max_delay == 2 and found.table["cases"].iloc[0] == 1000


def test_weeks_that_an_archive_has_not_published_are_no_zeros():
    table = archive(lag=10)
    last = table["reference_date"].max()
    hub = check(table, last, period_label="start").hubverse("X")
    reference, end = (pd.to_datetime(hub[name]) for name in ("reference_date", "target_end_date"))
    assert end.max() == last + 6 * DAY and (end == reference + 7 * DAY * hub["horizon"]).all()
    assert 0 <= (reference[0] - table["report_date"].max()).days < 7


@pytest.mark.parametrize("days_past", [0, 3])
def test_weekly_dates_with_daily_reports(days_past):
    rows = made(level=1000 / 7, periods=140 + days_past, law=np.ones(10))
    rows["reference_date"] += (6 - rows["reference_date"].dt.day_of_week) * DAY
    table = rows.groupby(["reference_date", "report_date"], as_index=False).sum()
    found = check(table, table["report_date"].max() - days_past * DAY, cumulative=False)
    ended = table["reference_date"] <= found.table.index[-1]
    assert found.table["reported"].sum() == table["count"][ended].sum()


def test_proportions_are_completed_as_their_counts_are():
    rows = made(level=100)
    counts, shares = (ec.nowcast(rows.assign(count=rows["count"] / n)) for n in (1, 10_000))
    near(shares.table * 10_000, counts.table, 1.01)
    assert f"{shares.table['cases'].iloc[-1]:.3g}" in str(shares)


@pytest.mark.parametrize("people", [False, True])
@pytest.mark.parametrize("rising", [False, True])
def test_cases_without_a_date_are_doubted_if_their_share_changes(people, rising):
    rows = made(level=100)
    days = rows["report_date"].unique()
    undated = np.where(rising & (np.arange(days.size) > 35), 100, 11)
    table = pd.DataFrame({"reference_date": "unknown", "report_date": days, "count": undated})
    table = pd.concat([rows, table], ignore_index=True)
    if people:
        table = table.loc[table.index.repeat(table["count"])].drop(columns="count")
    found = ec.nowcast(table, draws=50)
    assert found.table["reported"].sum() == rows["count"].sum()
    assert any("from 10% to 50%" in doubt for doubt in found.doubts) == rising == bool(found.doubts)
    assert any(f"{undated.sum():,} cases without" in notice for notice in found.warnings)


def test_running_totals_over_the_dates_are_doubted():
    rows = made(level=100, law=(1,)).assign(count=lambda t: t["count"].cumsum())
    later = rows.assign(report_date=rows["report_date"] + DAY, count=3)[:-1]
    assert "all earlier dates" in ec.nowcast(pd.concat([rows, later]), draws=50).doubts[0]


def test_one_large_revision_is_doubted():
    table = archive()
    day = table["report_date"].unique()[-6]
    early = table[table["report_date"] < day]
    corrected = early.groupby("reference_date", as_index=False).last()[:-2].assign(report_date=day)
    both = pd.concat([early.assign(count=2 * early["count"]), corrected, table.drop(early.index)])
    found = ec.nowcast(both, max_delay=4, draws=50)
    assert any("The report for 2021-11-08 withdrew" in doubt for doubt in found.doubts)
