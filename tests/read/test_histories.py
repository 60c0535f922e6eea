"""Histories of reports as agencies keep them. Each layout must give the same triangle."""

import io

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from benchmarks.nowcast import simulated
from epiconvex._data.read.anything import read_any
from epiconvex._data.read.triangle import known_on, read_triangles
from tests.helpers import daily, near, refused

pytestmark = pytest.mark.filterwarnings("ignore::epiconvex.EpiconvexWarning")
DATES = ["reference_date", "report_date"]


def history(step=1, seed=0, level=200, periods=30):
    rows = simulated(np.random.default_rng(seed), np.full(periods, level), [5, 3, 2, 1], step)
    return rows[rows["report_date"] <= rows["reference_date"].max()].reset_index(drop=True)


def totals(rows):
    return rows.assign(count=rows.groupby("reference_date")["count"].cumsum())


def with_delay(rows, step=1):
    delays = (rows["report_date"] - rows["reference_date"]).dt.days // step
    return rows.assign(delay=delays).drop(columns="report_date")


def wide(rows, step=1, header="{}"):
    table = with_delay(rows, step).pivot(index="reference_date", columns="delay", values="count")
    return table.rename(columns=header.format).reset_index()


def by_report(rows, across="report_date"):
    (down,) = {*DATES} - {across}
    table = rows.pivot(index=down, columns=across, values="count")
    return table.set_axis(table.columns.astype(str), axis=1).rename_axis("date").reset_index()


def saved(table, **options):
    return io.StringIO(table.to_csv(index=False, **options))


def cells(triangle):
    return triangle[triangle["count"] != 0].set_index(DATES)["count"].to_dict()


LAYOUTS = {
    "long": lambda rows, step: rows,
    "totals": lambda rows, step: totals(rows),
    "delays": with_delay,
    "delays in days": lambda rows, step: with_delay(rows).rename(columns={"delay": "Verzug"}),
    "dates and lags": lambda rows, step: rows.assign(lag=with_delay(rows, step)["delay"]),
    "numbered": wide,
    "named": lambda rows, step: wide(rows, step, "value_{}" + "dw"[step > 1]),
    "filled with zeros": lambda rows, step: wide(rows, step, "d{}").fillna(0),
    "newest first": lambda rows, step: wide(rows, step, "X{}").iloc[::-1],
    "wide totals": lambda rows, step: wide(totals(rows), step, "delay {}"),
    "carried on": lambda rows, step: wide(totals(rows), step, "lag{}").ffill(axis=1),
    "a column per report": lambda rows, step: by_report(totals(rows)),
    "as of each day": lambda rows, step: by_report(totals(rows)).rename(columns="as_of_{}".format),
    "a row per report": lambda rows, step: by_report(totals(rows), "reference_date"),
}


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_agree_and_none_passes_for_a_curve(layout, step):
    rows = history(step)
    table = LAYOUTS[layout](rows, step)
    for source in (saved(table), table):
        triangle = ec.read_triangle(source)
        assert cells(triangle) == cells(rows)
        assert triangle["report_date"].max() == rows["report_date"].max()
    assert read_any(saved(table))[0] == "history"
    for read in (ec.read_incidence, ec.read_regions):
        with refused("history of reports.*epiconvex nowcast"):
            read(saved(table))


def test_a_hubs_wide_triangle_with_strata_weeks_and_an_open_last_column():
    rows = history(7).assign(
        **{name: lambda t, n=name: t[n] - pd.Timedelta(days=1) for name in DATES}
    )
    table = wide(rows, 7, "value_{}w").rename(columns={"value_3w": "value_>2w"})
    calendar = table["reference_date"].dt.isocalendar()
    table = table.assign(year=calendar["year"], week=calendar["week"], age_group="00+")
    table = pd.concat([table.assign(location=name) for name in ("DE", "DE-BY")])
    assert cells(ec.read_triangle(saved(table), region="DE-BY")) == cells(rows)
    weeks = table.drop(columns="reference_date")
    assert cells(read_triangles(saved(weeks))[0]["DE"]) == cells(rows)


def test_delays_back_from_the_report_need_saying_so():
    rows = history()
    table = rows.assign(delay=with_delay(rows)["delay"]).drop(columns="reference_date")
    with refused("run from 'report_date' or up to it"):
        ec.read_triangle(table)
    assert cells(ec.read_triangle(table, report_column="report_date")) == cells(rows)


def test_no_column_of_a_wide_triangle_is_passed_over():
    table = wide(history(), 1, "d{}")
    assert cells(ec.read_triangle(table.assign(total=1 + table["d0"]))) == cells(history())
    with refused("'later' stands beside"):
        ec.read_triangle(table.rename(columns={"d3": "later"}))


def test_issues_that_are_numbered_as_weeks():
    rows = history(7)
    rows[DATES] -= pd.Timedelta(days=1)
    weeks = {
        name: rows[column].dt.strftime("%G%V")
        for name, column in zip(("epiweek", "issue"), DATES, strict=True)
    }
    table = pd.DataFrame(weeks).assign(num_ili=totals(rows)["count"])
    assert cells(ec.read_triangle(saved(table), weeks="iso")) == cells(rows)


def test_numbered_columns_are_not_always_delays():
    curves = pd.DataFrame({f"zone_{k}": daily(np.arange(30) % 7 + k) for k in range(3)})
    variants = pd.DataFrame({"BA1": daily([1, 2, 5, 9, 7]), "BA2": daily([0, 0, 1, 4, 8])})
    lagged = pd.DataFrame({"cases": curves["zone_1"]})
    lagged = lagged.assign(lag1=lagged["cases"].shift(), lag2=lagged["cases"].shift(2))
    for table in (curves, variants, lagged):
        assert read_any(table)[0] == "counts" and list(ec.read_regions(table)) == list(table)


def test_an_archive_of_changed_rows_is_differenced_before_it_is_added_up():
    parts = {name: history(seed=k, level=4) for k, name in enumerate("abc")}
    archive = pd.concat(
        totals(rows)[rows["count"] != 0].assign(geo_value=name) for name, rows in parts.items()
    ).set_axis(["time_value", "version", "value", "geo_value"], axis=1)
    whole = pd.concat(parts).groupby(DATES, as_index=False).sum()
    assert cells(ec.read_triangle(saved(archive), sum_over="geo_value")) == cells(whole)
    triangles, faults = read_triangles(saved(archive))
    assert not faults and {n: cells(t) for n, t in triangles.items()} == {
        name: cells(rows) for name, rows in parts.items()
    }
    day = whole["report_date"][40]
    known = parts["b"].query("report_date <= @day and count > 0").groupby("reference_date")["count"]
    assert known_on(triangles["b"], day).to_dict() == known.sum().to_dict()


def test_versions_that_are_revised_both_ways_are_totals():
    rows = history()
    rows["count"] = 500 + np.random.default_rng(0).integers(-9, 9, len(rows))
    latest = rows.groupby("reference_date")["count"].last()
    near(known_on(ec.read_triangle(rows.rename(columns={"report_date": "as_of"}))), latest, 0)
    with refused("--cumulative"):
        ec.read_triangle(history().rename(columns={"report_date": "as_of"}))
    with refused("--cumulative"):
        ec.read_triangle(rows)


def test_a_release_that_was_issued_twice():
    rows = history(7)
    archive = totals(rows)
    again = archive[archive["report_date"] == archive["report_date"].max()]
    assert cells(ec.read_triangle(pd.concat([archive, again]))) == cells(rows)
    draft = again.assign(count=again["count"] - 7)
    with refused("come again"):
        ec.read_triangle(pd.concat([archive, draft]))
    evening = archive.assign(report_date=archive["report_date"] + pd.Timedelta(hours=18))
    morning = draft.assign(report_date=draft["report_date"] + pd.Timedelta(hours=9))
    text = saved(pd.concat([evening, morning]), date_format="%Y-%m-%d %I:%M %p")
    assert cells(ec.read_triangle(text)) == cells(rows)


@pytest.mark.parametrize("total", ["00+", "DE"])
def test_a_total_is_not_added_to_its_strata(total):
    young, old = history(seed=1), history(seed=2, level=80)
    whole = young.assign(count=young["count"] + old["count"])
    table = pd.concat([young.assign(age="0-59"), old.assign(age="60+"), whole.assign(age=total)])
    with refused("is the total"):
        ec.read_triangle(table, sum_over="age")
    parts = ec.read_triangle(table, where={"age": ["0-59", "60+"]}, sum_over="age")
    assert cells(parts) == cells(whole)


def test_options_that_would_have_no_effect_are_refused(tmp_path):
    with refused("daily_means is for a curve"):
        ec.read_triangle(history(7), daily_means=True)
    with refused("Leave out report_column"):
        ec.read_triangle(tmp_path, report_column="as_of")


def test_a_triangle_that_is_read_again_keeps_the_label_of_its_weeks():
    (again,) = read_any(ec.read_triangle(history(7), period_label="start"))[1].values()
    assert again.attrs["period_label"] == "start" and cells(again) == cells(history(7))


def test_a_fault_stops_only_its_region():
    table = pd.concat([history().assign(state=name) for name in "AB"]).astype({"count": object})
    table.iloc[3, 2] = "x"
    triangles, faults = read_triangles(table)
    assert list(triangles) == ["B"] and "'x' in row 4" in faults["A"]


def test_a_line_list_is_a_history_only_with_dates_of_report():
    rows = history(level=5)
    people = rows.loc[rows.index.repeat(rows["count"]), DATES].assign(age=40)
    for second, kind in (("date_reported", "history"), ("discharged", "counts")):
        table = people.set_axis(["onset", second, "age"], axis=1)
        assert read_any(table)[0] == kind
        assert ec.read_incidence(table).sum() == rows["count"].sum()


def test_a_folder_of_snapshots_by_region(tmp_path):
    rows = history(periods=10)
    for day in rows["report_date"].unique():
        known = known_on(rows, day).rename("cases").to_frame()
        both = pd.concat([known.assign(state="A"), (2 * known).assign(state="B")])
        both.to_csv(tmp_path / f"{day:%Y-%m-%d}.csv")
    both.to_csv(tmp_path / f"{day:%Y-%m-%d} (copy).csv")
    triangles, _ = read_triangles(tmp_path, cumulative=False)
    assert cells(triangles["A"]) == cells(rows)
    near(known_on(triangles["B"]), 2 * known_on(rows), 0)
    with refused("2 regions"):
        ec.read_triangle(tmp_path, cumulative=False)
