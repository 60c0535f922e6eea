"""The reports of a table, in any layout of a history, as what each report added."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.column import group_rows
from epiconvex._data.read.cumulative import name_says_cumulative
from epiconvex._data.read.date_columns import holds_weeks
from epiconvex._data.read.dates import days_of, is_undated, time_of_day
from epiconvex._data.read.layouts import VERSION_NAMES, Layout, find_layout, lists_cases
from epiconvex._data.read.limits import MAX_DAYS, check_extent
from epiconvex._data.read.names import words
from epiconvex._data.read.numbers import is_nonzero
from epiconvex._data.read.reader import Reader, Regions
from epiconvex._data.read.roles import (
    COUNT_NAMES,
    LONG_TABLE,
    assign_roles,
    could_name_strata,
    region_column,
)
from epiconvex._data.read.strata import check_parts, strata_refusal
from epiconvex._data.read.weeks import WEEK_WORDS, is_weekly
from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._types import DAY, Array

COLUMNS = ["reference_date", "report_date", "count"]
_SUBJECT = ["region", "stratum", "reference_date"]  # Successive reports revise one such count.
_REPORT = [*_SUBJECT, "report_date", "time"]
_WHOLES = r".*\b(total|sum|all|final|latest|reported|gesamt|summe|pop\w*)\b.*"
_REST_OF_WEEK = 6 * DAY  # A week may be reported on so long before the day that it ends.
# New reports fall back by about their peak, and totals hardly at all. This share parts the two.
_FALLS = 0.25


@dataclass
class Reports:
    rows: pd.DataFrame
    """`COLUMNS`, with a number for the `region` and the `stratum`. A reference date may be NaT."""
    regions: Regions
    attrs: dict[str, Any]


class HistoryReader(Reader):
    def reports(self, report_column: str | None) -> Reports:
        table = self.table
        self.options.check("history")
        layout = find_layout(table, self.options.date_column, report_column)
        if not {*self.summed} <= {*layout.rest}:
            raise EpiconvexError("sum_over cannot add up the dates. Give it columns such as age.")
        table.drop_extras(next(filter(table.holds_dates, layout.timed)), keep_undated=True)
        self.keep_wanted()
        by_delay = layout.report is None or not table.holds_dates(layout.report)
        region, counted = self._region_and_counts(layout)
        reference, report, layout = self._times(layout, report_column)
        codes, regions = self.regions(region)
        region_of_cell = codes[:, None]
        if region is None and counted and not layout.per_report:  # Each column is a region.
            regions = Regions([table.names[k] for k in counted])
            region_of_cell = np.arange(len(counted))
        if counted:
            counts, regions.faults = self.numbers(counted, region_of_cell)
        else:
            self.options.check("line list")
            counts = np.ones((codes.size, 1))
            self.notices.append("Each row was counted as one case.")
        rows = self._row_per_cell(layout, region_of_cell, reference, report, counts)
        check_extent(days_of(rows[COLUMNS[:2]].stack().dropna()), len(regions.names))

        quantity = table.names[counted[0]] if len(counted) == 1 else "cases"
        totals = False
        if counted:
            labels = [k for k in layout.rest if k not in (region, *counted)]
            rows, totals = self._new_reports(rows, layout, labels, quantity, regions)
        if counted and self.summed:
            by_date = rows.groupby(["reference_date", "stratum"])["count"].sum().unstack()
            firsts = rows.groupby("stratum")["row"].first()[by_date.columns]
            check_parts(self, by_date.to_numpy(), firsts.to_numpy(), [quantity])
        if by_delay:
            rows = _without_future(rows)
        dates = np.unique(days_of(rows["reference_date"].dropna()))
        side = self.period_label(dates, table.names[layout.date], holds_weeks(table, layout.date))
        attrs = {
            "notices": self.notices,
            "period_label": side or "end",
            "quantity": quantity,
            "line_list": not counted,
            "snapshots": totals,
        }
        return Reports(rows, regions, attrs)

    def _region_and_counts(self, layout: Layout) -> tuple[int | None, list[int]]:
        """The column of regions, and those of counts. A line list has none of the latter."""
        table, options = self.table, self.options
        if layout.per_report:
            options.check("column per report")
            region = region_column(self, layout.rest, table.repeats([layout.date]) > LONG_TABLE)
            self._check_neighbours(layout)
            return region, layout.per_report
        line_list = lists_cases(table, options, layout) or options.line_list
        roles = assign_roles(self, layout.timed, layout.rest, line_list)
        if len(roles.counts) > 1 and self.region is not None:
            chosen = Regions([table.names[k] for k in roles.counts]).choose(self.region)
            return None, [roles.counts[chosen]]
        self.notices += roles.notices
        return roles.region, roles.counts if roles.preferred is None else [roles.preferred]

    def _check_neighbours(self, layout: Layout) -> None:
        """Counts right beside the numbered columns may be those of the first or the last delays."""
        table = self.table
        for k in (min(layout.per_report) - 1, max(layout.per_report) + 1):
            if k not in layout.rest or not table.sample(k) or could_name_strata(table, k):
                continue
            if not table.named((_WHOLES, *COUNT_NAMES), [k]):
                raise EpiconvexError(
                    f"The column {table.names[k]!r} stands beside those of the reports, and is not "
                    "named as they are. Name it so if it holds reports too, or else remove it."
                )

    def _times(self, layout: Layout, report_column: str | None) -> tuple[Array, Array, Layout]:
        """The reference and report dates by row and column, and the layout that they bear out."""
        table = self.table
        if layout.report is not None and not table.holds_dates(layout.date):
            report = self._dates_or_nat(layout.report)
            return report - self._delays(layout.date, report), report, _swapped(layout)
        first = self._dates_or_nat(layout.date)
        if layout.delays:
            header = table.names[layout.per_report[0]]
            return first, first + self._in_days(np.array(layout.delays), header, first), layout
        if layout.report is None:
            second = self.header_dates(layout.per_report)[None]
        elif table.holds_dates(layout.report):
            second = self._dates_or_nat(layout.report)
        else:
            return first, first + self._delays(layout.report, first), layout
        if report_column is not None or self.options.date_column is not None:
            return first, second, layout
        # Of two dates, the report is the one that is mostly later.
        early = second < first - _REST_OF_WEEK * (is_weekly(first) and not is_weekly(second))
        if layout.report is None:
            held = np.column_stack([table.columns[k].where(is_nonzero) for k in layout.per_report])
            backwards = early[held].mean() > 0.5
        else:
            backwards = early.sum() > (second > first).sum()
        return (second, first, _swapped(layout)) if backwards else (first, second, layout)

    def _dates_or_nat(self, column: int) -> Array:
        """As a matrix of one column, with NaT where a row says that it has no date."""
        table = self.table
        dated = np.flatnonzero(~table.columns[column].where(is_undated))
        dates = np.full((table.lines.size, 1), np.datetime64("NaT", "D"), dtype="datetime64[D]")
        dates[dated, 0] = self.parse_dates(
            table.columns[column].take(dated), lambda k: table.row(dated[k]), table.names[column]
        )
        return dates

    def _delays(self, column: int, dates: Array) -> Array:
        delays = self.sound_numbers(column, "delay")
        for row in np.flatnonzero((delays % 1 > 0) | (abs(delays) > MAX_DAYS)).tolist():
            raise EpiconvexError(
                f"The delay in {self.table.row(row)} is {delays[row]:g}. Write whole days or weeks."
            )
        return self._in_days(delays[:, None], self.table.names[column], dates)

    def _in_days(self, delays: Array, header: str, dates: Array) -> Array:
        """Delays count the periods of their dates, unless their header or their steps say not."""
        name = re.sub(r"\d+", " 0 ", words(header))  # So value_3w ends in "0 w".
        if re.search(rf"{WEEK_WORDS}|0 +w\b", name):
            weeks = True
        elif re.search(r"\b(days?|tage?n?|jours?|dias?)\b|0 +d\b", name) or not is_weekly(dates):
            weeks = False
        else:
            weeks = bool((delays % 7 > 0).any())
            self.notices.append(
                f"The delays were read as {'weeks' if weeks else 'days'}. If that is wrong, put "
                "their unit in the header, as in delay_days."
            )
        return (delays * (7 if weeks else 1)).astype("timedelta64[D]")

    def _row_per_cell(
        self, layout: Layout, region: Array, reference: Array, report: Array, counts: Array
    ) -> pd.DataFrame:
        """A row for each cell that has a count and a report date, in the order of the reports."""
        table, zeros = self.table, np.zeros(len(counts), dtype=int)
        strata, _ = group_rows(zeros, *table.codes(self.summed))
        time = zeros if layout.report is None else table.columns[layout.report].map(time_of_day)
        columns = {
            "region": region,
            "stratum": strata[:, None],
            "reference_date": reference.astype("datetime64[us]"),
            "report_date": report.astype("datetime64[us]"),
            "time": time[:, None],
            "row": np.arange(len(counts))[:, None],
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
        self, rows: pd.DataFrame, layout: Layout, labels: list[int], quantity: str, regions: Regions
    ) -> tuple[pd.DataFrame, bool]:
        """What each report added, and whether the table held totals. Duplicates become faults."""
        twice = rows[rows.duplicated(_REPORT, keep=False)]
        groups = twice.groupby(_REPORT, dropna=False).ngroup().to_numpy()
        refusal = groups.size and strata_refusal(self, twice["row"].to_numpy(), groups, labels)
        if refusal:
            if twice["region"].nunique() == rows["region"].nunique():
                raise EpiconvexError(refusal)
            regions.faults |= dict.fromkeys(twice["region"].unique().tolist(), refusal)
        totals = self.options.cumulative
        # Dates that come more than twice are those of a line list, or of strata without a label.
        if totals is None and (refusal or np.bincount(groups).max(initial=0) <= 2):
            versions = bool(self.table.named(VERSION_NAMES, layout.timed[1:]))
            if totals := _holds_totals(rows.drop_duplicates(_REPORT), versions, quantity):
                notice = (
                    "Each count was read as all that was known of its date, and differenced; if "
                    "they are new reports, set cumulative=False (--daily)."
                )
                warnings.warn(notice, EpiconvexWarning, stacklevel=5)
                self.notices.append(notice)
        if totals:  # A release that was issued twice says the same totals twice.
            rows = rows.drop_duplicates([*_REPORT, "count"])
        for again in rows[rows.duplicated(_REPORT)].drop_duplicates("region").itertuples():
            regions.faults.setdefault(
                again.region,
                f"The dates {str(again.reference_date)[:10]} and {again.report_date:%Y-%m-%d} come "
                f"again in {self.table.row(again.row)}. Keep one of those rows, or add them up; if "
                "each row is one case, set line_list=True.",
            )
        return differenced_totals(rows) if totals else rows, bool(totals)


def _swapped(layout: Layout) -> Layout:
    """With the two columns of time exchanged, where there are two."""
    if layout.report is None:
        return layout
    return replace(layout, date=layout.report, report=layout.date)


def _holds_totals(rows: pd.DataFrame, versions: bool, quantity: str) -> bool:
    """New reports die away as the delay grows, and totals hardly ever fall.

    The headers settle only what the counts leave open. `versions` says that one is like `as_of`.
    """
    counts = rows.groupby(_SUBJECT)["count"]
    changes, totals = counts.diff().dropna(), versions or name_says_cumulative(words(quantity))
    if changes.empty:
        return bool(totals)
    by_report = (-changes).clip(lower=0).groupby(rows["report_date"]).sum()
    # One release may have corrected the totals of all dates. Among five or more, it is left out.
    falls = by_report.sum() - (by_report.max() if by_report.size >= 5 else 0)
    if falls > _FALLS * counts.max().sum():
        totals = None if versions else False
    elif falls < _FALLS * changes.clip(lower=0).sum():
        totals = True
    if totals is None:
        raise EpiconvexError(
            "The counts may be new reports, or all that was known of each date. Set "
            "cumulative=False (--daily) or cumulative=True (--cumulative)."
        )
    return totals


def differenced_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Each total stands until a later row changes it, in every region and stratum on its own."""
    before = rows.groupby(_SUBJECT, dropna=False)["count"].shift(fill_value=0)
    return rows.assign(count=rows["count"] - before)


def _without_future(rows: pd.DataFrame) -> pd.DataFrame:
    """A wide table often has zeros for reports before their date, or that are not yet due."""
    too_early = rows["report_date"] < rows["reference_date"] - _REST_OF_WEEK
    rows = rows[(rows["count"] != 0) | ~too_early]
    last = rows["report_date"][rows["count"] != 0].max()
    return rows[~(rows["report_date"] > max(rows["reference_date"].max(), last))]
