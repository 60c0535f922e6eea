"""The reports of a table, in any layout of a history, as what each report added."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.column import combined
from epiconvex._data.read.cumulative import name_says
from epiconvex._data.read.date_columns import holds_weeks
from epiconvex._data.read.dates import is_undated, time_of_day
from epiconvex._data.read.layouts import VERSION_NAMES, Layout, find_layout, lists_cases
from epiconvex._data.read.limits import MAX_DAYS, check_extent
from epiconvex._data.read.names import words
from epiconvex._data.read.numbers import is_nonzero
from epiconvex._data.read.reader import Reader, choose_region
from epiconvex._data.read.roles import (
    COUNT_NAMES,
    Roles,
    assign_roles,
    is_label,
    region_column,
    repeats,
)
from epiconvex._data.read.strata import explain, keep_wanted
from epiconvex._data.read.sums import check_parts
from epiconvex._data.read.weeks import WEEK_WORDS, is_weekly
from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._types import DAY, Array

COLUMNS = ["reference_date", "report_date", "count"]
_SERIES = ["region", "stratum", "reference_date"]  # What one run of reports is about.
_WHOLES = (r".*\b(total|sum|all|final|latest|reported|gesamt|summe|pop\w*)\b.*",)


@dataclass
class Reports:
    """All the reports of a source."""

    rows: pd.DataFrame
    """`COLUMNS`, with a number for the `region` and the `stratum`. A reference date may be NaT."""
    regions: list[str]
    attrs: dict[str, Any]
    faults: dict[int, str] = field(default_factory=dict)
    region_column: str | None = None


class HistoryReader(Reader):
    def reports(self, report_column: str | None) -> Reports:
        table, options = self.table, self.options
        layout = find_layout(table, options.date_column, report_column)
        timed = [k for k in (layout.date, layout.report) if k is not None]
        if not {*self.summed} <= {*layout.others}:
            raise EpiconvexError("sum_over cannot add up the dates. Give it columns such as age.")
        table.drop_extras(next(k for k in timed if table.holds_dates(k)), keep_undated=True)
        keep_wanted(table, options)
        roles = self._roles(layout)
        self.notices += roles.notices
        reference, report, layout = self._times(layout, report_column)
        codes, regions = self.regions(roles.region)
        # Without a column of regions, each column of counts is one.
        side_by_side = roles.region is None and bool(roles.counts) and not layout.spread
        if side_by_side:
            regions = [table.names[k] for k in roles.counts]
        region = np.arange(len(regions)) if side_by_side else codes[:, None]
        if roles.counts:
            region = np.broadcast_to(region, (codes.size, len(roles.counts)))
            counts, faults = self.numbers(roles.counts, lambda row, k: region[row, k])
        else:
            counts, faults = np.ones((codes.size, 1)), {}
            self.notices.append("Each row was counted as one case.")
        rows = self._cells(layout, region, reference, report, counts)
        check_extent(rows[COLUMNS[:2]].stack().dropna().to_numpy("datetime64[D]"), len(regions))
        quantity = table.names[roles.counts[0]] if len(roles.counts) == 1 else "cases"
        totals = False
        if roles.counts:
            labels = [k for k in layout.others if k not in (roles.region, *roles.counts)]
            rows, totals = self._new_reports(rows, layout, labels, quantity, faults)
            self._check_parts(rows, quantity)
        if layout.spread or not table.holds_dates(timed[-1]):
            rows = _without_future(rows)
        dates = np.unique(rows["reference_date"].dropna().to_numpy("datetime64[D]"))
        side = self.period_label(dates, table.names[layout.date], holds_weeks(table, layout.date))
        attrs = {
            "notices": self.notices,
            "period_label": side or "end",
            "quantity": quantity,
            "line_list": not roles.counts,
            "snapshots": totals,
        }
        column = None if roles.region is None else table.names[roles.region]
        return Reports(rows, regions, attrs, faults, column)

    def _roles(self, layout: Layout) -> Roles:
        table, options = self.table, self.options
        if layout.report is None:
            for name in filter(lambda name: getattr(options, name), ("column", "line_list")):
                raise EpiconvexError(
                    f"The table has a column for each report, so {name} does not apply. "
                    "Leave it out."
                )
            expected = repeats(table, [layout.date]) > 0.3
            where = region_column(table, options, self.region, layout.others, expected, self.summed)
            self._check_all_read(layout)
            return Roles(where, layout.spread, None, [])
        if lists_cases(table, options, layout):
            options = replace(options, line_list=True)
        timed = [layout.date, layout.report]
        roles = assign_roles(table, options, self.region, timed, layout.others, self.summed)
        if len(roles.counts) > 1 and self.region is not None:
            chosen = choose_region([table.names[k] for k in roles.counts], self.region, None)
            return Roles(None, [roles.counts[chosen]], None, [])
        return roles if roles.preferred is None else replace(roles, counts=[roles.preferred])

    def _check_all_read(self, layout: Layout) -> None:
        """Counts right beside the numbered columns may be those of the first or the last delays."""
        table, beside = self.table, (min(layout.spread) - 1, max(layout.spread) + 1)
        for k in (k for k in layout.others if k in beside and table.sample(k)):
            if not is_label(table, k) and table.named((*_WHOLES, *COUNT_NAMES), [k]) is None:
                raise EpiconvexError(
                    f"The column {table.names[k]!r} stands beside those of the reports, and is not "
                    "named as they are. Name it so if it holds reports too, or else remove it."
                )

    def _times(self, layout: Layout, report_column: str | None) -> tuple[Array, Array, Layout]:
        """The reference and report dates by row and column, and the layout that they bear out."""
        table = self.table
        if layout.report is not None and not table.holds_dates(layout.date):
            report = self._dates_or_none(layout.report)
            reference = report - self._delays([layout.date], report)
            return reference, report, replace(layout, date=layout.report, report=layout.date)
        first = self._dates_or_none(layout.date)
        if layout.delays:
            header = table.names[layout.spread[0]]
            return first, first + self._in_days(np.array(layout.delays), header, first), layout
        if layout.report is None:
            second = self.header_dates(layout.spread)[None]
        elif table.holds_dates(layout.report):
            second = self._dates_or_none(layout.report)
        else:
            return first, first + self._delays([layout.report], first), layout
        if report_column is not None or self.options.date_column is not None:
            return first, second, layout
        # A week may be reported on before the day that it ends.
        slack = 6 * (_weekly(first) and not _weekly(second)) * DAY
        early = second < first - slack
        if layout.report is None:
            # Only the cells on the right side of the diagonal hold counts.
            held = np.column_stack([table.columns[k].where(is_nonzero) for k in layout.spread])
            return (second, first, layout) if early[held].mean() > 0.5 else (first, second, layout)
        if early.sum() > (second > first).sum():
            return second, first, replace(layout, date=layout.report, report=layout.date)
        return first, second, layout

    def _dates_or_none(self, column: int) -> Array:
        """As a matrix of one column, with NaT where a row says that it has no date."""
        table = self.table
        dated = np.flatnonzero(~table.columns[column].where(is_undated))
        dates = np.full((table.lines.size, 1), np.datetime64("NaT", "D"), dtype="datetime64[D]")
        dates[dated, 0], notices = self.parse_dates(
            table.columns[column].take(dated), lambda k: table.row(dated[k]), table.names[column]
        )
        self.notices += notices
        return dates

    def _delays(self, column: list[int], dates: Array) -> Array:
        table = self.table
        delays, faults = self.numbers(column, lambda row, k: 0, "delay")
        for fault in faults.values():
            raise EpiconvexError(fault)
        for row in np.flatnonzero((delays % 1 > 0) | (abs(delays) > MAX_DAYS)).tolist():
            raise EpiconvexError(
                f"The delay in {table.row(row)} is {delays[row, 0]:g}. Write whole days or weeks."
            )
        return self._in_days(delays, table.names[column[0]], dates)

    def _in_days(self, delays: Array, header: str, dates: Array) -> Array:
        """Delays count the periods of their dates, unless their header or their steps say not."""
        said = re.sub(r"\d+", " 0 ", words(header))
        if re.search(rf"{WEEK_WORDS}|0 +w\b", said):
            weeks = True
        elif re.search(r"\b(days?|tage?n?|jours?|dias?)\b|0 +d\b", said) or not _weekly(dates):
            weeks = False
        else:
            weeks = bool((delays % 7 > 0).any())
            self.notices.append(
                f"The delays were read as {'weeks' if weeks else 'days'}. If that is wrong, put "
                "their unit in the header, as in delay_days."
            )
        return np.asarray(delays * (7 if weeks else 1)).astype("timedelta64[D]")

    def _cells(
        self, layout: Layout, region: Array, reference: Array, report: Array, counts: Array
    ) -> pd.DataFrame:
        """A row for each cell that has a count and a report date, in the order of the reports."""
        table, each_row = self.table, np.arange(self.table.lines.size)
        strata, _ = combined(0 * each_row, *(table.columns[k].codes for k in self.summed))
        time = 0 * each_row
        if layout.report is not None:
            cells = table.columns[layout.report].compact
            time = np.array([time_of_day(cell) for cell in cells.distinct])[cells.codes]
        columns = {
            "region": region,
            "stratum": strata[:, None],
            "reference_date": reference.astype("datetime64[us]"),
            "report_date": report.astype("datetime64[us]"),
            "time": time[:, None],
            "row": each_row[:, None],
            "count": counts,
        }
        rows = pd.DataFrame(
            {name: np.broadcast_to(part, counts.shape).ravel() for name, part in columns.items()}
        )
        empty, unreported = rows["count"].isna(), rows["report_date"].isna()
        if (empty | unreported).all():
            raise EpiconvexError("The counts are all empty. Check the column.")
        if empty.any() and counts.shape[1] == 1:
            first = table.row(int(empty.argmax()))
            self.notices.append(
                f"The table has {empty.sum()} rows without a count, the first in {first}."
            )
        if lost := rows["count"][unreported].sum():
            self.notices.append(f"{lost:,.10g} cases without a date of report were left out.")
        return rows[~empty & ~unreported].sort_values(["report_date", "time"], kind="stable")

    def _new_reports(
        self,
        rows: pd.DataFrame,
        layout: Layout,
        labels: list[int],
        quantity: str,
        faults: dict[int, str],
    ) -> tuple[pd.DataFrame, bool]:
        """What each report added, and whether the table held totals. Duplicates become `faults`."""
        table, cell = self.table, [*_SERIES, "report_date", "time"]
        twice = rows[rows.duplicated(cell, keep=False)]
        groups = twice.groupby(cell, dropna=False).ngroup().to_numpy()
        labels = [k for k in labels if k not in self.summed]
        refusal = explain(table, twice["row"].to_numpy(), groups, labels) if len(twice) else None
        if refusal:
            if twice["region"].nunique() == rows["region"].nunique():
                raise EpiconvexError(refusal)
            faults |= dict.fromkeys(twice["region"].unique().tolist(), refusal)
        totals = self.options.cumulative
        # Dates that come many times over are those of a line list, or of strata without a label.
        if totals is None and (refusal or np.bincount(groups).max(initial=0) < 3):
            timed = [k for k in (layout.report,) if k is not None]
            versions = bool(table.all_named(VERSION_NAMES, timed))
            if totals := _holds_totals(rows.drop_duplicates(cell), versions, quantity):
                notice = (
                    "Each count was read as all that was known of its date, and differenced; if "
                    "they are new reports, set cumulative=False (--daily)."
                )
                warnings.warn(notice, EpiconvexWarning, stacklevel=5)
                self.notices.append(notice)
        # A release that was issued twice says the same totals twice, which changes nothing.
        rows = rows.drop_duplicates([*cell, "count"]) if totals else rows
        for again in rows[rows.duplicated(cell)].drop_duplicates("region").itertuples():
            faults.setdefault(
                again.region,
                f"The dates {str(again.reference_date)[:10]} and {again.report_date:%Y-%m-%d} come "
                f"again in {table.row(again.row)}. Keep one of those rows, or add them up; if each "
                "row is one case, set line_list=True.",
            )
        return differenced_totals(rows) if totals else rows, bool(totals)

    def _check_parts(self, rows: pd.DataFrame, quantity: str) -> None:
        if self.summed:
            by_date = rows.groupby(["reference_date", "stratum"])["count"].sum().unstack()
            firsts = rows.groupby("stratum")["row"].first()[by_date.columns].to_numpy()
            self.notices += check_parts(self, by_date.to_numpy(), firsts, [quantity])


def _weekly(dates: Array) -> bool:
    return is_weekly(np.unique(dates[~np.isnat(dates)]))


def _holds_totals(rows: pd.DataFrame, versions: bool, quantity: str) -> bool:
    """New reports die away as the delay grows, and totals hardly ever fall.

    The headers settle only what the counts leave open. `versions` says that one is like `as_of`.
    """
    series, said = rows.groupby(_SERIES)["count"], versions or name_says(words(quantity))
    changes = series.diff().dropna()
    if changes.empty:
        return bool(said)
    by_report = (-changes).clip(lower=0).groupby(rows["report_date"]).sum()
    # One release may have corrected the totals of all dates.
    falls = by_report.sum() - by_report.max() * (by_report.size > 4)
    if falls > 0.25 * series.max().sum():
        said = None if versions else False
    elif falls < 0.25 * changes.clip(lower=0).sum():
        said = True
    if said is None:
        raise EpiconvexError(
            "The counts may be new reports, or all that was known of each date. Set "
            "cumulative=False (--daily) or cumulative=True (--cumulative)."
        )
    return said


def differenced_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Each total stands until a later row changes it, in every region and stratum on its own."""
    before = rows.groupby(_SERIES, dropna=False)["count"].shift(fill_value=0)
    return rows.assign(count=rows["count"] - before)


def _without_future(rows: pd.DataFrame) -> pd.DataFrame:
    """A table by delay often fills in the reports that are not yet due, so that they add 0."""
    rows = rows[(rows["count"] != 0) | ~(rows["report_date"] < rows["reference_date"] - 6 * DAY)]
    last = rows["report_date"][rows["count"] != 0].max()
    return rows[~(rows["report_date"] > max(rows["reference_date"].max(), last))]
