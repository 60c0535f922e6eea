"""`read_triangle`: counts by the date they belong to, and the date they were reported."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import as_day
from epiconvex._data.read.incidence import read_curves, was_differenced
from epiconvex._data.read.options import reading_options, with_settled
from epiconvex._data.read.reader import Regions, Tabular, is_tabular
from epiconvex._data.read.reports import COLUMNS, HistoryReader, Reports, differenced_totals
from epiconvex._errors import EpiconvexError

_DATED_NAME = re.compile(r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")


def read_triangle(
    source: Tabular, *, report_column: str | None = None, region: str | None = None, **options: Any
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
    reports = _reports(source, options, report_column, region)
    if region is None and reports.attrs["line_list"]:
        return _triangle(reports.rows, reports.attrs)  # These are all its cases, wherever from.
    chosen = reports.regions.choose(region)
    attrs = reports.attrs | {"region": reports.regions.names[chosen]}
    return _triangle(reports.rows[reports.rows["region"] == chosen], attrs)


def read_triangles(
    source: Tabular, *, report_column: str | None = None, **options: Any
) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """The triangle of each region that can be read, and why each other one cannot."""
    reports = _reports(source, options, report_column, None)
    # A region whose counts did not change in the last release has no row in it.
    attrs = reports.attrs | {"last_report": f"{reports.rows['report_date'].max():%Y-%m-%d}"}
    rows = dict(iter(reports.rows.groupby("region")))
    triangles, faults = {}, {}
    for k, name in enumerate(reports.regions.names):
        if k in reports.regions.faults or k not in rows:
            faults[name] = reports.regions.faults.get(k, "Its counts are all empty.")
        else:
            triangles[name] = _triangle(rows[k], attrs | {"region": name})
    return triangles, faults


def known_on(triangle: pd.DataFrame, day: object = None) -> pd.Series:
    """The counts by reference date, as they stood at the end of this day or of the last report."""
    rows = triangle if day is None else triangle[triangle["report_date"] <= as_day(day, "as_of")]
    counts = rows.groupby("reference_date")["count"].sum().rename_axis("date")
    counts.name = triangle.attrs.get("region", "cases")
    counts.attrs = {"notices": [], "period_label": triangle.attrs.get("period_label", "end")}
    return counts


def is_folder(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source))


def _reports(
    source: Tabular, given: dict[str, object], report_column: str | None, region: str | None
) -> Reports:
    options = reading_options(with_settled(given, source))
    if isinstance(source, str | os.PathLike) and is_folder(source):
        if report_column is not None:
            raise EpiconvexError("Snapshots are dated by their names. Leave out report_column.")
        reports = _snapshots(Path(source).expanduser(), given | {"last_date": None}, region)
    elif is_tabular(source):
        reports = HistoryReader(source, options, region).reports(report_column)
    else:
        raise EpiconvexError("A triangle is a table, a file or a folder. See ec.read_triangle.")
    if options.until is not None:
        reports.attrs["reported_until"] = str(options.until)
    return reports


def _snapshots(folder: Path, options: dict[str, object], region: str | None) -> Reports:
    """A history from a folder of the same file as it stood on several days."""
    snapshots: dict[np.datetime64, pd.DataFrame] = {}
    notices: list[str] = []
    faults: dict[str, str] = {}
    for path in sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != "."):
        if not (date := _DATED_NAME.search(path.name)):
            notices.append(f"{path.name!r} has no date in its name, and was left out.")
            continue
        day = as_day("-".join(date.groups()), path.name)
        try:
            counts, unreadable = read_curves(path, options, region)
        except EpiconvexError as error:
            raise EpiconvexError(f"{path.name}: {error}") from None
        faults |= {name: f"{path.name}: {fault}" for name, fault in unreadable.items()}
        if not counts.equals(snapshots.setdefault(day, counts)):
            raise EpiconvexError(
                f"Two snapshots are dated {day}. Remove one, such as {path.name!r}."
            )
    if len(snapshots) < 2:
        raise EpiconvexError(
            f"{folder} holds {len(snapshots)} dated files. Name each snapshot by the day it was "
            "published, as in cases_2021-03-26.csv."
        )
    latest = snapshots[max(snapshots)]
    for day, counts in snapshots.items():
        if was_differenced(counts) != was_differenced(latest):
            raise EpiconvexError(
                f"Of the snapshots of {day} and {max(snapshots)}, only one looks cumulative. Set "
                "cumulative=True (--cumulative) or cumulative=False (--daily)."
            )
    names = list(dict.fromkeys([*latest, *faults]))
    # A single curve is the same one in every file, even if its column was renamed.
    single = len(names) == 1 and all(counts.shape[1] == 1 for counts in snapshots.values())
    rows = pd.concat(
        pd.DataFrame({"reference_date": curve.index, "count": curve.to_numpy()}).assign(
            report_date=day.astype("datetime64[us]"),
            region=0 if single else names.index(name),
            stratum=0,
        )
        for day in sorted(snapshots)
        for name, curve in snapshots[day].items()
        if single or name in names
    )
    attrs = {"period_label": "end", **latest.attrs, "line_list": False, "snapshots": True}
    attrs["notices"] = notices + attrs["notices"]
    regions = Regions(names, attrs.pop("region_column"))
    regions.faults = {names.index(name): fault for name, fault in faults.items()}
    return Reports(differenced_totals(rows.dropna().reset_index(drop=True)), regions, attrs)


def _triangle(rows: pd.DataFrame, attrs: dict[str, Any]) -> pd.DataFrame:
    attrs = attrs | {"new_reports": True, "notices": list(dict.fromkeys(attrs["notices"]))}
    if "reported_until" in attrs:
        rows = rows[rows["report_date"] <= attrs["reported_until"]]
    undated = rows[rows["reference_date"].isna()].groupby("report_date")["count"].sum()
    if undated.any():
        attrs["undated"] = {f"{day:%Y-%m-%d}": float(count) for day, count in undated.items()}
        attrs["notices"].insert(0, f"{undated.sum():,.10g} cases without both dates were left out.")
    triangle = rows.groupby(COLUMNS[:2], as_index=False)["count"].sum()
    triangle.attrs = attrs
    return triangle
