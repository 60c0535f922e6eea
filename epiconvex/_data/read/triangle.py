"""`read_triangle`: counts by the date they belong to, and the date they were reported."""

from __future__ import annotations

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.cells import read_cells
from epiconvex._data.read.column import combined
from epiconvex._data.read.dates import as_day, date_index, read_dates
from epiconvex._data.read.incidence import read_incidence
from epiconvex._data.read.limits import MAX_COUNT, check_extent
from epiconvex._data.read.numbers import is_empty, read_numbers
from epiconvex._data.read.options import Options, reading_options
from epiconvex._data.read.roles import COUNT_NAMES, is_label, region_column
from epiconvex._data.read.strata import explain, keep_wanted, summed_columns
from epiconvex._data.read.table import Table, find_table
from epiconvex._data.read.weeks import period_label
from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._types import Array

COLUMNS = ["reference_date", "report_date", "count"]
_REPORT_NAMES = (r".*\b(report\w*|as ?of|issue|version|snapshot|publi\w+|datenstand|notif\w+)\b.*",)
_DATED_NAME = re.compile(r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")


def read_triangle(
    source: Any, *, report_column: str | None = None, region: str | None = None, **options: Any
) -> pd.DataFrame:
    """Read the history of reporting, as the columns `reference_date`, `report_date` and `count`.

    `count` is what that report added, and is negative for a withdrawal. Whatever had to be inferred
    is in `attrs["notices"]`.

    Args:
        source: A table with two columns of dates, in any form that `read_incidence` takes, and
            either a column of counts or a row per case. Or a folder of snapshots of one file, each
            with its date in its name, as in `cases_2021-03-26.csv`.
        report_column: The column of report dates. `date_column` is that of the reference dates.
        region: The region to read.
        **options: Those of `read_incidence`. For a table, `cumulative` says that a row holds all
            that was known of its reference date, and `last_date` that a date without a row had
            no reports, up to that day.
    """
    settings, region = reading_options(options), None if region is None else str(region)
    if isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source)):
        rows, cumulative = _snapshots(Path(source).expanduser(), region, options), True
    else:
        rows = _rows(source, settings, report_column, region)
        cumulative = _is_cumulative(rows) if settings.cumulative is None else settings.cumulative
        if cumulative and settings.cumulative is None:
            notice = (
                "Each count was read as all that was known of its date, and differenced; if they "
                "are new reports, set cumulative=False (--daily)."
            )
            warnings.warn(notice, EpiconvexWarning, stacklevel=2)
            rows.attrs["notices"].append(notice)
    about = dict(rows.attrs)
    if cumulative:
        rows["count"] -= rows.groupby("reference_date")["count"].shift(fill_value=0)
    about |= {"new_reports": True, "snapshots": cumulative or about.get("snapshots", False)}
    if settings.last_date is not None:
        about["reported_until"] = str(as_day(settings.last_date, "last_date"))
        rows = rows[rows["report_date"] <= about["reported_until"]]
    rows = rows.reset_index(drop=True)
    rows.attrs = about
    return rows


def _rows(source: Any, options: Options, report: str | None, region: str | None) -> pd.DataFrame:
    if not isinstance(source, str | os.PathLike | pd.DataFrame) and not hasattr(source, "read"):
        raise EpiconvexError("A triangle is a table, a file or a folder. See ec.read_triangle.")
    cells = read_cells(source, options.encoding, options.sheet)
    table, notices = find_table(cells), list(cells.notices)
    dated = _date_columns(table, options.date_column, report)
    others = [k for k in range(len(table.names)) if k not in dated]
    counts = _count_column(table, options, others)
    undated = table.columns[dated[0]].where(lambda cell: cell == "" or is_empty(cell))
    undated |= table.columns[dated[1]].where(lambda cell: cell == "" or is_empty(cell))
    if counts is None and undated.any():
        notices.append(f"{undated.sum()} cases without both dates were left out.")
        table.keep(~undated)
    table.drop_extras(dated[0])
    others = [k for k in others if k != counts]
    _keep_region(table, options, region, others)
    (first, said), (second, more) = (
        read_dates(table.columns[k], table.row, table.names[k], options.dayfirst, options.weeks)
        for k in dated
    )
    if report is None and options.date_column is None and (second < first).mean() > 0.5:
        first, second, dated = second, first, dated[::-1]
    check_extent(np.concatenate([first, second]))
    values = np.ones(first.size)
    if counts is None:
        notices.append("Each row was counted as one case.")
    else:
        values = _counts(table, counts, options.decimal, cells.delimiter, notices)
        _check_distinct(table, options, first, second, others)
    known = ~np.isnan(values)
    columns = date_index(first[known]), date_index(second[known]), values[known]
    rows = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    rows = rows.groupby(COLUMNS[:2], as_index=False).sum()
    label, weekly = period_label(np.unique(first), table.names[dated[0]])
    rows.attrs = {
        "notices": list(dict.fromkeys([*notices, *said, *more, *weekly])),
        "period_label": label or "end",
        "line_list": counts is None,
    }
    return rows


def _date_columns(table: Table, reference: str | None, report: str | None) -> list[int]:
    dated = [k for k in range(len(table.names)) if table.holds_dates(k)]
    first, second = (None if name is None else table.find(name) for name in (reference, report))
    left = [k for k in dated if k not in (first, second)]
    if len(left) != (first, second).count(None) and None in (first, second):
        listed = ", ".join(repr(table.names[k]) for k in dated) or "none"
        raise EpiconvexError(
            f"A triangle needs two columns of dates, and those here are: {listed}. Name them with "
            "date_column and report_column (--date-column, --report-column)."
        )
    if second is None:
        named = table.all_named(_REPORT_NAMES, left)
        second = named[0] if len(named) == 1 else left[-1]
    return [next(k for k in left if k != second) if first is None else first, second]


def _count_column(table: Table, options: Options, others: list[int]) -> int | None:
    """None for a line list."""
    if options.column is not None or options.line_list:
        return None if options.column is None else table.find(options.column)
    chosen = {table.find(name) for name in (*options.wanted, *options.summed)}
    numeric = [k for k in others if k not in chosen and table.holds_numbers(k)]
    named = table.all_named(COUNT_NAMES, numeric)
    numeric = [k for k in numeric if table.sample(k)]
    if len(named) == 1:
        return named[0]
    if not numeric and options.line_list is None and not options.cumulative:
        return None
    raise EpiconvexError(
        f"It is unclear which of {[table.names[k] for k in numeric or others]} holds the counts. "
        "Name it with column (--column), or set line_list (--line-list) if each row is one case."
    )


def _keep_region(table: Table, options: Options, region: str | None, others: list[int]) -> None:
    keep_wanted(table, options)
    if region is not None:
        found = region_column(table, options, region, others, True, summed_columns(table, options))
        if found is None:
            raise EpiconvexError(f"No column holds the region {region!r}. Set region_column.")
        keep_wanted(table, Options(where={table.names[found]: region}))


def _counts(
    table: Table, column: int, decimal: str | None, delimiter: str | None, notices: list[str]
) -> Array:
    cells = table.columns[column].compact
    values, unreadable, said = read_numbers(cells.distinct, decimal, delimiter)
    notices += said
    for row in np.flatnonzero((unreadable | (abs(values) > MAX_COUNT))[cells.codes]).tolist():
        raise EpiconvexError(
            f"The count {cells[row]!r} in {table.row(row)} is not a number. Correct or empty it."
        )
    if np.isnan(values).all():
        raise EpiconvexError(f"The counts of {table.names[column]!r} are all empty.")
    if (empty := np.isnan(values)[cells.codes]).any():
        first = table.row(int(empty.argmax()))
        notices.append(f"{empty.sum()} rows have no count and add nothing, the first in {first}.")
    return values[cells.codes]


def _check_distinct(
    table: Table, options: Options, first: Array, second: Array, others: list[int]
) -> None:
    summed = summed_columns(table, options)
    days = [(each - each.min()).astype(int) for each in (first, second)]
    groups, firsts = combined(*days, *(table.columns[k].codes for k in summed))
    if firsts.size < groups.size:
        labels = [k for k in others if k not in summed and is_label(table, k)]
        row = int(np.setdiff1d(np.arange(groups.size), firsts)[0])
        raise EpiconvexError(
            explain(table, np.arange(groups.size), groups, labels)
            or f"The dates {first[row]} and {second[row]} come again in {table.row(row)}. Keep one "
            "of those rows, or add them up."
        )


def _is_cumulative(rows: pd.DataFrame) -> bool:
    """New reports die away as the delay grows, and totals hardly ever fall."""
    by_date = rows.groupby("reference_date")["count"]
    changes = by_date.diff().dropna()
    falls, rises = -changes.clip(upper=0).sum(), changes.clip(lower=0).sum()
    if rows.attrs["line_list"] or changes.empty or falls > 0.25 * by_date.max().sum():
        return False
    if falls < 0.25 * rises:
        return True
    raise EpiconvexError(
        "The counts may be new reports, or all that was known of each date. Set cumulative=False "
        "(--daily) or cumulative=True (--cumulative)."
    )


def _snapshots(folder: Path, region: str | None, options: dict[str, Any]) -> pd.DataFrame:
    found: dict[Any, pd.Series] = {}
    notices: list[str] = []
    for path in sorted(each for each in folder.iterdir() if each.is_file() and each.name[0] != "."):
        if not (date := _DATED_NAME.search(path.name)):
            notices.append(f"{path.name!r} has no date in its name, and was left out.")
            continue
        day = as_day("-".join(date.groups()), path.name)
        if day in found:
            raise EpiconvexError(
                f"Two snapshots are dated {day}. Remove one, such as {path.name!r}."
            )
        try:
            found[day] = read_incidence(path, region=region, **options | {"last_date": None})
        except EpiconvexError as error:
            raise EpiconvexError(f"{path.name}: {error}") from None
    if len(found) < 2:
        raise EpiconvexError(
            f"{folder} holds {len(found)} dated files. Name each snapshot by the day it was "
            "published, as in cases_2021-03-26.csv."
        )
    rows = pd.concat(
        pd.DataFrame(
            {"reference_date": each.index, "report_date": day.astype("datetime64[us]")}
            | {"count": each.to_numpy()}
        )
        for day, each in found.items()
    )
    rows = rows.dropna().sort_values(COLUMNS[:2], ignore_index=True)
    latest = found[max(found)].attrs
    rows.attrs = {
        "notices": notices + latest["notices"],
        "period_label": latest.get("period_label", "end"),
    }
    return rows
