"""Recognises a table's shape and arranges its counts as days by regions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column, combined
from epiconvex._data.read.date_columns import date_columns, holds_weeks
from epiconvex._data.read.dates import is_date, read_dates
from epiconvex._data.read.limits import MAX_COUNT, MAX_DAYS, check_cells, check_extent
from epiconvex._data.read.names import key, matching
from epiconvex._data.read.numbers import (
    UNSTORED,
    is_empty,
    is_formula,
    is_number,
    label,
    read_numbers,
)
from epiconvex._data.read.options import Options
from epiconvex._data.read.roles import REGION_NAMES, assign_roles, region_column
from epiconvex._data.read.strata import explain, keep_wanted, summed_columns
from epiconvex._data.read.sums import add_up, check_no_total
from epiconvex._data.read.table import Table
from epiconvex._data.read.weeks import period_label
from epiconvex._errors import EpiconvexError
from epiconvex._types import DAY, Array

_PLACES = (*REGION_NAMES, "uid|combined key")


@dataclass
class Counts:
    dates: Array
    regions: list[str]
    values: Array
    """Days by regions."""
    quantity: str | None
    """The name of what every region counts; None if each column may count something else."""
    faults: dict[int, str] = field(default_factory=dict)
    """Why a region cannot be used. It stops only those who ask for that region."""
    notices: list[str] = field(default_factory=list)
    default: int | None = None
    period_label: str | None = None
    region_column: str | None = None
    absent: Array | None = None
    """Where a region has no row for a date, as against an empty cell."""
    undated: list[Array] | None = None
    """Only for a line list: each region's rows without a date."""
    until: np.datetime64 | None = None
    """The day up to which the user says that all is reported."""


class Shaper:
    def __init__(
        self, table: Table, options: Options, delimiter: str | None, region: str | None
    ) -> None:
        self._table, self._options = table, options
        self._delimiter, self._region = delimiter, region
        self._summed = summed_columns(table, options)
        self._notices: list[str] = []

    def counts(self) -> Counts:
        days = [k for k, head in enumerate(self._table.heads) if is_date(head)]
        counts = self._column_per_day(days) if len(days) >= 2 else self._row_per_day()
        counts.notices[:0] = self._notices
        return counts

    def _row_per_day(self) -> Counts:
        table, options = self._table, self._options
        given = range(len(table.names))
        dated = date_columns(table, options.date_column)
        when = dated.chosen
        if when in self._summed or {*dated.parts} & {*self._summed}:
            raise EpiconvexError("sum_over cannot add up the dates. Give it columns such as age.")
        table.drop_extras(when)
        all_dates = table.columns[when]
        keep_wanted(table, options)
        among = [k for k in given if k not in (when, *dated.others, *dated.parts)]
        roles = assign_roles(table, options, self._region, when, among, self._summed)
        self._notices += dated.notices + roles.notices
        if not roles.counts:
            counts = self._line_list(when, roles.region, all_dates)
        else:
            labels = [k for k in (*among, *dated.others) if k not in (roles.region, *roles.counts)]
            counts = self._counted(when, roles.region, roles.counts, labels)
            if len(roles.counts) > 1 and roles.preferred is not None:
                counts.default = roles.counts.index(roles.preferred)
        if not holds_weeks(table, when):
            counts.period_label, notices = period_label(counts.dates, table.names[when])
            counts.notices += notices
            if options.weeks:
                counts.notices.append("The dates are no week labels, so weeks has no effect.")
        counts.region_column = None if roles.region is None else table.names[roles.region]
        return counts

    def _line_list(self, when: int, where: int | None, all_dates: Column) -> Counts:
        """A selection of cases keeps the whole file's days, on which it has zeros."""
        table, (codes, regions) = self._table, self._regions(where)
        undated = table.columns[when].where(is_empty)
        lost = [table.lines[undated][codes[undated] == k] for k in range(len(regions))]
        table.keep(~undated)
        dates = self._dates(when)
        name, cells = table.names[when], all_dates.compact.distinct
        readable = Column.of(cells[[is_date(cell, name) for cell in cells]])
        extent = np.concatenate([dates, self._read(readable, lambda _: "another row", name)[0]])
        check_extent(extent, len(regions))
        step = 7 if holds_weeks(table, when) else 1
        calendar = np.arange(extent.min(), extent.max() + DAY, step * DAY)
        cells = np.searchsorted(calendar, dates) * len(regions) + codes[~undated]
        values = np.bincount(cells, minlength=calendar.size * len(regions)).astype(float)
        return Counts(calendar, regions, values.reshape(calendar.size, -1), "cases", undated=lost)

    def _counted(self, when: int, where: int | None, what: list[int], labels: list[int]) -> Counts:
        """Regions are the values of one column, or else the columns of counts."""
        table = self._table
        dates, (codes, regions) = self._dates(when), self._regions(where)
        if self._region and where is not None and np.ptp(dates).astype(int) >= MAX_DAYS:
            # An archive may span a century in all, and a few years for the region asked for.
            own = np.isin(codes, matching(self._region, regions))
            if own.any():
                table.keep(own)
                dates, (codes, regions) = dates[own], self._regions(where)
        if where is None:
            regions = [table.names[k] for k in what]
            for name in (each for each in regions if regions.count(each) > 1):
                raise EpiconvexError(f"Two columns are named {name!r}. Rename or remove one.")
        check_extent(dates, len(regions))
        day, calendar = pd.factorize(dates.view(np.int64), sort=True)
        calendar = calendar.astype("datetime64[D]")
        numbers, faults = self._numbers(what, lambda row, k: k if where is None else codes[row])
        strata, firsts = combined(codes, *(table.columns[k].codes for k in self._summed))
        check_cells(calendar.size * firsts.size * len(what))
        places = day * firsts.size + strata
        rows = np.bincount(places, minlength=calendar.size * firsts.size)
        if rows.max() > 1:
            others = [k for k in labels if k not in self._summed]
            twice = self._repeated(np.flatnonzero(rows[places] > 1), places, codes, dates, others)
            if where is None or (len(twice) == len(regions) and len({*twice.values()}) == 1):
                raise EpiconvexError(next(iter(twice.values())))
            faults |= twice
        values = np.full((rows.size, len(what)), np.nan)
        values[places] = numbers
        values, absent = values.reshape(calendar.size, -1), rows.reshape(calendar.size, -1) == 0
        if self._summed:
            owners = np.tile(np.arange(len(what)), firsts.size) if where is None else codes[firsts]
            values = self._summed_up(
                values,
                np.repeat(~absent, len(what), axis=1),
                np.repeat(firsts, len(what)),
                owners,
                regions,
                calendar,
            )
            absent = np.isnan(values)
        quantity = None if where is None else key(table.names[what[0]])
        absent = np.broadcast_to(absent, values.shape)
        return Counts(calendar, regions, values, quantity, faults, absent=absent)

    def _column_per_day(self, days: list[int]) -> Counts:
        """The parts of a region, such as its provinces, are added up without being asked for."""
        table, options = self._table, self._options
        for name in ("column", "date_column", "line_list"):
            if getattr(options, name):
                raise EpiconvexError(
                    f"The table has a column per date, so {name} does not apply. Leave it out."
                )

        def place(index: int) -> str:
            return f"column {days[index] + 1} of the header"

        for k in set(range(days[0], days[-1])) - set(days):
            raise EpiconvexError(f"The header {table.names[k]!r} stands among dates but is none.")
        heads = Column.of(np.array([table.heads[k] for k in days], dtype=object))
        dates, notices = self._read(heads, place, "")
        self._notices += notices
        for index in np.flatnonzero(pd.Index(dates).duplicated()):
            raise EpiconvexError(_twice(dates, np.flatnonzero(dates == dates[index]), place))
        table.keep(
            np.any(
                [table.columns[k].where(lambda c: is_number(c) or is_formula(c)) for k in days],
                axis=0,
            )
        )
        if not table.lines.size:
            raise EpiconvexError("The table has dates in its header, but no counts below them.")
        labels = [k for k in range(len(table.names)) if not days[0] <= k <= days[-1]]
        keep_wanted(table, options)
        where = region_column(table, options, self._region, labels, True, self._summed)
        parts = [k for k in table.all_named(_PLACES, labels) if k != where]
        chosen = {table.find(name) for name in options.wanted}
        totals = table.totals(k for k in (*parts, where) if k is not None and k not in chosen)
        table.keep(~totals | totals.all())
        codes, regions = self._regions(where)
        check_extent(dates, len(regions))
        numbers, faults = self._numbers(days, lambda row, _: codes[row])
        groups, _ = combined(codes, *(table.columns[k].codes for k in (*parts, *self._summed)))
        if (twice := np.flatnonzero(np.bincount(groups)[groups] > 1)).size:
            others = [k for k in labels if k != where and k not in (*parts, *self._summed)]
            refusal = explain(table, twice, groups[twice], others)
            for row in twice.tolist():
                duplicate = f"The labels of {table.row(row)} are a duplicate. Remove one row."
                faults[int(codes[row])] = refusal or duplicate
        order = np.argsort(dates)
        values = self._summed_up(
            numbers.T[order],
            np.isfinite(numbers.T[order]),
            np.arange(codes.size),
            codes,
            regions,
            dates[order],
        )
        side, notices = (None, []) if notices or options.weeks else period_label(dates[order], "")
        column = None if where is None else table.names[where]
        return Counts(dates[order], regions, values, "", faults, notices, None, side, column)

    def _summed_up(
        self,
        values: Array,
        listed: Array,
        rows: Array,
        owners: Array,
        regions: list[str],
        dates: Array,
    ) -> Array:
        """`values` are days by strata. Each stratum has a row of the table, and a region."""
        table = self._table
        chosen = {table.find(name) for name in self._options.wanted}
        for k in self._summed:
            if k not in chosen:
                check_no_total(values, table.names[k], table.columns[k].take(rows))
        total, notices = add_up(
            values, listed, owners, len(regions), dates, self._options.cumulative
        )
        self._notices += notices
        return total

    def _repeated(
        self, rows: Array, places: Array, codes: Array, dates: Array, labels: list[int]
    ) -> dict[int, str]:
        """A message for each region that has a date twice."""
        refusal, messages = explain(self._table, rows, places[rows], labels), {}
        for row in rows[np.unique(codes[rows], return_index=True)[1]]:
            same = rows[:0] if refusal else rows[places[rows] == places[row]]
            messages[int(codes[row])] = refusal or _twice(dates, same, self._table.row)
        return messages

    def _dates(self, when: int) -> Array:
        table = self._table
        dates, notices = self._read(table.columns[when], table.row, table.names[when])
        self._notices += notices
        return dates

    def _read(
        self, cells: Column, place: Callable[[int], str], name: str
    ) -> tuple[Array, list[str]]:
        options, context = self._options, " ".join([self._table.title, *self._table.names[:50]])
        return read_dates(cells, place, name, options.dayfirst, options.weeks, context)

    def _regions(self, where: int | None) -> tuple[Array, list[str]]:
        """Spellings that differ only in letter case or spacing are one region."""
        if where is None:
            return np.zeros(self._table.lines.size, dtype=np.int32), ["cases"]
        column = self._table.columns[where].compact
        names = [label(each) or "(blank)" for each in column.distinct]
        merged, _ = pd.factorize(np.array([name.casefold() for name in names], dtype=object))
        firsts = np.unique(merged, return_index=True)[1]
        return merged.astype(np.int32)[column.codes], [names[k] for k in firsts]

    def _numbers(
        self, columns: list[int], region_of: Callable[[int, int], int]
    ) -> tuple[Array, dict[int, str]]:
        """Rows by columns, and the first unreadable cell of each region."""
        table, cells = self._table, [self._table.columns[k].compact for k in columns]
        distinct = np.concatenate([each.distinct for each in cells])
        parsed, bad, notices = read_numbers(distinct, self._options.decimal, self._delimiter)
        self._notices += notices
        starts = np.cumsum([0, *(each.distinct.size for each in cells[:-1])], dtype=np.int32)
        codes = np.column_stack([each.codes for each in cells]) + starts
        faults: dict[int, str] = {}
        for row, column in np.argwhere((bad | (abs(parsed) > MAX_COUNT))[codes]):
            if (region := int(region_of(row, column))) not in faults:
                cell = cells[column][row]
                advice = UNSTORED if is_formula(cell) else "Correct it, or leave the cell empty."
                faults[region] = (
                    f"The count {cell!r} in {table.row(row)}, column "
                    f"{table.names[columns[column]]!r}, is not a finite number of cases. {advice}"
                )
        return parsed[codes], faults


def _twice(dates: Array, rows: Array, place: Callable[[int], str]) -> str:
    return (
        f"The date {dates[rows[0]]} is a duplicate: it is in {place(rows[0])} and "
        f"{place(rows[1])}. Keep one, or add them up; if they are different regions, set "
        "region_column; if each row is one case, set line_list=True."
    )
