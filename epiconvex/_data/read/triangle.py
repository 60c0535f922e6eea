"""`read_triangle`: counts by the date they belong to, and the date they were reported."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pandas as pd

from epiconvex._data.read.dates import as_day
from epiconvex._data.read.options import Options, reading_options
from epiconvex._data.read.reader import choose_region, is_tabular
from epiconvex._data.read.reports import COLUMNS, HistoryReader, Reports
from epiconvex._data.read.snapshots import read_snapshots
from epiconvex._errors import EpiconvexError


def read_triangle(
    source: Any, *, report_column: str | None = None, region: str | None = None, **options: Any
) -> pd.DataFrame:
    """Read the history of reporting, as the columns `reference_date`, `report_date` and `count`.

    `count` is what that report added, and is negative for a withdrawal. Whatever had to be inferred
    is in `attrs["notices"]`.

    Args:
        source: A table in any form that `read_incidence` takes. It has reference dates, and either
            a column of report dates or of delays, or a column for each of them. Or a folder of
            snapshots of one file, each with its date in its name, as in `cases_2021-03-26.csv`.
        report_column: The column of report dates, or of delays. `date_column` is that of the
            reference dates.
        region: The region to read.
        **options: Those of `read_incidence`. For a table, `cumulative` says that a row holds all
            that was known of its reference date, and `last_date` that a date without a row had
            no reports, up to that day.
    """
    settings, region = reading_options(options), None if region is None else str(region)
    reports = _reports(source, settings, report_column, region)
    if region is None and reports.attrs["line_list"]:
        return _triangle(reports.rows, reports.attrs, settings)  # All its cases, wherever from.
    chosen = choose_region(reports.regions, region, reports.region_column)
    if chosen in reports.faults:
        raise EpiconvexError(reports.faults[chosen])
    attrs = reports.attrs | {"region": reports.regions[chosen]}
    return _triangle(reports.rows[reports.rows["region"] == chosen], attrs, settings)


def read_triangles(
    source: Any, *, report_column: str | None = None, **options: Any
) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """The triangle of each region that can be read, and why each other one cannot."""
    settings = reading_options(options)
    reports = _reports(source, settings, report_column, None)
    # A region whose counts did not change in the last release has no row in it.
    attrs = reports.attrs | {"last_report": f"{reports.rows['report_date'].max():%Y-%m-%d}"}
    by_region = dict(iter(reports.rows.groupby("region")))
    triangles, faults = {}, {}
    for k, name in enumerate(reports.regions):
        if k in reports.faults or k not in by_region:
            faults[name] = reports.faults.get(k, "Its counts are all empty.")
        else:
            triangles[name] = _triangle(by_region[k], attrs | {"region": name}, settings)
    return triangles, faults


def known_on(triangle: pd.DataFrame, day: Any = None) -> pd.Series:
    """The counts by reference date, as they stood at the end of this day or of the last report."""
    rows = triangle if day is None else triangle[triangle["report_date"] <= as_day(day, "as_of")]
    counts = rows.groupby("reference_date")["count"].sum().rename_axis("date")
    counts.name = triangle.attrs.get("region", "cases")
    counts.attrs = {"notices": [], "period_label": triangle.attrs.get("period_label", "end")}
    return counts


def is_folder(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source))


def _reports(source: Any, options: Options, report: str | None, region: str | None) -> Reports:
    if is_folder(source):
        return read_snapshots(Path(source).expanduser(), options, region)
    if not is_tabular(source):
        raise EpiconvexError("A triangle is a table, a file or a folder. See ec.read_triangle.")
    return HistoryReader(source, options, region).reports(report)


def _triangle(rows: pd.DataFrame, attrs: dict[str, Any], options: Options) -> pd.DataFrame:
    attrs = attrs | {"new_reports": True, "notices": list(dict.fromkeys(attrs["notices"]))}
    if options.last_date is not None:
        attrs["reported_until"] = str(as_day(options.last_date, "last_date"))
        rows = rows[rows["report_date"] <= attrs["reported_until"]]
    undated = rows[rows["reference_date"].isna()].groupby("report_date")["count"].sum()
    if undated.any():
        attrs["undated"] = {f"{day:%Y-%m-%d}": float(count) for day, count in undated.items()}
        attrs["notices"].insert(0, f"{undated.sum():,.10g} cases without both dates were left out.")
    triangle = rows.groupby(COLUMNS[:2], as_index=False)["count"].sum()
    triangle.attrs = attrs
    return triangle
