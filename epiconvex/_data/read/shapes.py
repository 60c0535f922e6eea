"""Recognises a table's shape and arranges its counts as dates by regions."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column, group_rows
from epiconvex._data.read.date_columns import date_columns, holds_weeks
from epiconvex._data.read.dates import are_weeks, is_date, is_undated
from epiconvex._data.read.layouts import REPORT_NAMES, VERSION_NAMES, history_sign, refuse_history
from epiconvex._data.read.limits import MAX_DAYS, check_cells, check_extent
from epiconvex._data.read.names import key, matching
from epiconvex._data.read.numbers import is_number_or_formula
from epiconvex._data.read.reader import Reader, Regions, date_twice
from epiconvex._data.read.roles import REGION_NAMES, Roles, assign_roles, region_column
from epiconvex._data.read.strata import add_up, check_parts, strata_refusal
from epiconvex._data.read.table import TOTAL_ROW
from epiconvex._errors import EpiconvexError
from epiconvex._types import DAY, Array

_PLACES = (*REGION_NAMES, "uid|combined key")  # The last two are in JHU's table of counties.
_COMPLETED_BY = "`epiconvex nowcast` and ec.nowcast complete them."


@dataclass
class Counts:
    """The numbers of a table as they stand, which may still be running totals or means."""

    dates: Array
    regions: Regions
    values: Array
    """Dates by regions."""
    quantity: str | None
    """The name of what every region counts; None if each column may count something else."""
    notices: list[str] = field(default_factory=list)
    default: str | None = None
    """The column that is read if none is named; `default_notices` then say so."""
    default_notices: list[str] = field(default_factory=list)
    selection: str = ""
    """The values that `where` kept, which in a long table may say what is counted."""
    period_label: str | None = None
    week_end: str | None = None
    """If the dates were week labels, such as 2021-W05, the last day of one of those weeks."""
    reported_until: str | None = None
    """That of a Series or DataFrame that a reader gave."""
    absent: Array | None = None
    """Where a region has no row for a date, as against an empty cell."""
    undated: list[Array] | None = None
    """Only for a line list: each region's rows without a date."""


class CountReader(Reader):
    def counts(self) -> Counts:
        days = [k for k, head in enumerate(self.table.heads) if is_date(head)]
        counts = self._column_per_date(days) if len(days) >= 2 else self._dates_down_a_column()
        counts.notices, counts.selection = self.notices, " ".join(self.options.selected)
        return counts

    def _dates_down_a_column(self) -> Counts:
        table, options = self.table, self.options
        dated = date_columns(table, options.date_column)
        date = dated.chosen
        if {date, *dated.parts} & {*self.summed}:
            raise EpiconvexError("sum_over cannot add up the dates. Give it columns such as age.")
        table.drop_extras(date)
        all_dates = table.columns[date]
        self.keep_wanted()
        roles = assign_roles(self, [date], dated.rest, options.line_list)
        self.notices += dated.notices
        if roles.counts:
            self._check_no_history([date, *dated.further])
            self.drop_undated(date)
            counts = self._row_per_date(date, roles, dated.rest + dated.further)
        else:
            options.check("line list")
            by_report = table.named(REPORT_NAMES, [date])
            if not by_report and history_sign(table, options, or_line_list=True):
                self.notices.append(
                    f"Cases are reported after their {table.names[date]!r}, so the last dates may "
                    f"be incomplete. {_COMPLETED_BY}"
                )
            counts = self._row_per_case(date, roles.region, all_dates)
        if len(roles.counts) > 1 and roles.preferred is not None:
            counts.default, counts.default_notices = table.names[roles.preferred], roles.notices
        else:
            self.notices += roles.notices
        return self._with_periods(counts, table.names[date], holds_weeks(table, date))

    def _with_periods(self, counts: Counts, header: str, week_labels: bool) -> Counts:
        counts.period_label = self.period_label(counts.dates, header, week_labels)
        counts.week_end = str(counts.dates[0]) if week_labels else None
        return counts

    def _check_no_history(self, dated: list[int]) -> None:
        """Its reports may be added up on request, and one column of a wide one may be read."""
        table, options = self.table, self.options
        one_column = options.column or (self.region is not None and table.has(self.region))
        if one_column and not table.repeats(dated[:1]):
            return
        if not {*dated} & {*self.summed} or table.named(VERSION_NAMES, self.summed):
            refuse_history(table, options)
        else:
            self.notices.append(
                "The reports of each date were added up, so the last dates are incomplete. "
                + _COMPLETED_BY
            )

    def _row_per_case(self, date: int, region: int | None, all_dates: Column) -> Counts:
        """A selection of cases keeps the days of the whole file, on which it has zeros."""
        table, (codes, regions) = self.table, self.regions(region)
        header, undated = table.names[date], table.columns[date].where(is_undated)
        lost = [table.lines[undated & (codes == k)] for k in range(len(regions.names))]
        table.keep(~undated)
        dates, codes = self.dates(date), codes[~undated]
        readable = all_dates.take(all_dates.where(lambda cell: is_date(cell, header)))
        extent = np.append(dates, self.parse_dates(readable, lambda _: "another row", header))
        check_extent(extent, len(regions.names))
        step = 7 if holds_weeks(table, date) else 1
        calendar = np.arange(extent.min(), extent.max() + DAY, step * DAY)
        values = np.zeros((calendar.size, len(regions.names)))
        np.add.at(values, (np.searchsorted(calendar, dates), codes), 1)
        return Counts(calendar, regions, values, "cases", undated=lost)

    def _row_per_date(self, date: int, roles: Roles, among: list[int]) -> Counts:
        """Regions are the values of one column, or else the columns of counts."""
        table, headers = self.table, [self.table.names[k] for k in roles.counts]
        dates, (codes, regions) = self.dates(date), self.regions(roles.region)
        if roles.region is None:
            if twice := [name for name in headers if headers.count(name) > 1]:
                raise EpiconvexError(f"Two columns are named {twice[0]!r}. Rename or remove one.")
            regions = Regions(headers)
        elif self.region and np.ptp(dates).astype(int) >= MAX_DAYS:
            # An archive may span a century in all, and a few years for the region asked for.
            asked = np.isin(codes, matching(self.region, regions.names))
            if asked.any():
                table.keep(asked)
                dates, (codes, regions) = dates[asked], self.regions(roles.region)
        check_extent(dates, len(regions.names))
        # Either all rows have the code 0, or there is one column of counts.
        region_of_cell = codes[:, None] + np.arange(len(headers), dtype=codes.dtype)
        numbers, regions.faults = self.numbers(roles.counts, region_of_cell)

        # Each row has a place in a grid of dates by strata, where a stratum lies in one region.
        day, calendar = pd.factorize(dates.view(np.int64), sort=True)
        calendar = calendar.astype("datetime64[D]")
        strata, firsts = group_rows(codes, *table.codes(self.summed))
        check_cells(calendar.size * firsts.size * len(headers))
        places = day * firsts.size + strata
        rows_in_place = np.bincount(places, minlength=calendar.size * firsts.size)
        if (rows := np.flatnonzero(rows_in_place[places] > 1)).size:
            labels = [k for k in among if k not in (roles.region, *roles.counts)]
            faults = self._duplicates(rows, places[rows], codes[rows], dates, labels)
            if len(faults) == codes.max() + 1 and len({*faults.values()}) == 1:
                raise EpiconvexError(faults[0])
            regions.faults |= faults
        grid = np.full((rows_in_place.size, len(headers)), np.nan)
        grid[places] = numbers
        values = grid.reshape(calendar.size, -1)
        absent = np.repeat(rows_in_place == 0, len(headers)).reshape(values.shape)
        if self.summed:
            check_parts(self, values, np.repeat(firsts, len(headers)), headers)
            values = add_up(self, values, ~absent, region_of_cell[firsts].ravel(), calendar)
            absent = np.isnan(values)
        quantity = None if roles.region is None else headers[0]
        return Counts(calendar, regions, values, quantity, absent=absent)

    def _duplicates(
        self, rows: Array, places: Array, regions: Array, dates: Array, labels: list[int]
    ) -> dict[int, str]:
        """A fault for each region of these rows, each of which shares its place with another."""
        refusal = strata_refusal(self, rows, places, labels)
        return {
            int(region): refusal or date_twice(dates, rows[places == places[first]], self.table.row)
            for region, first in zip(*np.unique(regions, return_index=True), strict=True)
        }

    def _column_per_date(self, days: list[int]) -> Counts:
        """The parts of a region, such as its provinces, are added up without being asked for."""
        table = self.table
        self.options.check("column per date")
        refuse_history(table, self.options)
        dates = self.header_dates(days)
        table.keep(np.any([table.columns[k].where(is_number_or_formula) for k in days], axis=0))
        if not table.lines.size:
            raise EpiconvexError("The table has dates in its header, but no counts below them.")
        self.keep_wanted()
        labels = [k for k in range(len(table.names)) if not days[0] <= k <= days[-1]]
        region = region_column(self, labels, expected=True)
        places = {*table.named(_PLACES, labels), *([] if region is None else [region])}
        totals = np.zeros(table.lines.size, dtype=bool)
        for k in places - {*self.filtered}:
            totals |= table.columns[k].where(lambda cell: TOTAL_ROW.fullmatch(key(cell)))
        if not totals.all():
            table.keep(~totals)

        codes, regions = self.regions(region)
        check_extent(dates, len(regions.names))
        numbers, regions.faults = self.numbers(days, codes[:, None])
        strata, _ = group_rows(codes, *table.codes([*places - {region}, *self.summed]))
        if (rows := np.flatnonzero(np.bincount(strata)[strata] > 1)).size:
            refusal = strata_refusal(
                self, rows, strata[rows], [k for k in labels if k not in places]
            )
            for row in rows.tolist():
                duplicate = f"The labels of {table.row(row)} are a duplicate. Remove one row."
                regions.faults[int(codes[row])] = refusal or duplicate
        values, dates = numbers.T[np.argsort(dates)], np.sort(dates)
        check_parts(self, values, np.arange(codes.size), [])
        values = add_up(self, values, np.isfinite(values), codes, dates)
        weeks = are_weeks([table.heads[days[0]]])
        return self._with_periods(Counts(dates, regions, values, ""), "", weeks)
