"""The forms of a triangle all read as the same one."""

import io

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from benchmarks.nowcast import simulated
from tests.helpers import refused

ROWS = simulated(np.random.default_rng(0), np.full(30, 40), law=[3, 4, 2, 1])
DAY = np.timedelta64(1, "D")
TOTALS = ROWS.assign(count=ROWS.groupby("reference_date")["count"].cumsum())


def same(found, expected=ROWS):
    cells = [t[t["count"] != 0].set_index(list(ROWS)[:2])["count"] for t in (found, expected)]
    assert cells[0].to_dict() == cells[1].to_dict()


def text(table, **options):
    return io.StringIO(table.to_csv(index=False, **options))


def test_new_reports_in_any_order_and_dialect():
    same(ec.read_triangle(ROWS))
    foreign = ROWS.sample(frac=1, random_state=0).iloc[:, [1, 2, 0]]
    foreign = foreign.set_axis(["Eingang", "Anzahl", "Beginn"], axis=1)
    same(ec.read_triangle(text(foreign, sep=";", date_format="%d.%m.%Y")))


def test_totals_are_found_out_and_differenced():
    with pytest.warns(ec.EpiconvexWarning, match="differenced"):
        same(ec.read_triangle(text(TOTALS)))
    same(ec.read_triangle(text(TOTALS), cumulative=False), TOTALS)
    with refused("cumulative=True"):
        ec.read_triangle(ROWS.assign(count=1))


def test_a_line_list():
    people = ROWS.loc[ROWS.index.repeat(ROWS["count"])].drop(columns="count")
    people = people.set_axis(["onset", "reported"], axis=1).assign(sex="F")
    undated = pd.DataFrame({"reported": people["reported"].iloc[:2], "sex": "M"})
    found = ec.read_triangle(text(pd.concat([undated, people])[["onset", "reported", "sex"]]))
    same(found)
    assert "2 cases without both dates" in found.attrs["notices"][0]
    same(ec.read_triangle(people.assign(age=30)))
    with refused("line_list"):
        ec.read_triangle(people.assign(weight=70))
    same(ec.read_triangle(people.assign(weight=70), line_list=True))


def test_a_folder_of_snapshots(tmp_path):
    for day in ROWS["report_date"].unique():
        known = ROWS[ROWS["report_date"] <= day].groupby("reference_date")["count"].sum()
        known.rename("cases").rename_axis("date").to_csv(tmp_path / f"cases_{day:%Y%m%d}.csv")
    (tmp_path / "README.txt").write_text("about")
    found = ec.read_triangle(tmp_path, cumulative=False)
    same(found)
    assert "README.txt" in found.attrs["notices"][0]


def test_regions_and_strata_are_never_added_silently():
    both = pd.concat([ROWS.assign(region="North"), ROWS.assign(region="South", count=1)])
    with refused("2 regions.*--region"):
        ec.read_triangle(both)
    same(ec.read_triangle(both, region="north"))
    same(ec.read_triangle(both, where={"region": "North"}))
    same(ec.read_triangle(both, sum_over="region"), ROWS.assign(count=ROWS["count"] + 1))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ROWS.drop(columns="report_date"), "two columns of dates"),
        (
            ROWS.assign(died=ROWS["report_date"].to_numpy()[::-1] + ROWS.index % 5 * DAY),
            "report_column",
        ),
        (pd.concat([ROWS, ROWS[:1]]), "come again"),
        (
            ROWS.astype({"count": object}).replace({"count": {ROWS["count"][0]: "<5"}}),
            "not a finite number",
        ),
        (ROWS.assign(count=np.nan), "all empty"),
        (ROWS["count"], "a table, a file or a folder"),
    ],
)
def test_refusals(table, message):
    with refused(message):
        ec.read_triangle(table)
