"""Recognises a table's shape and arranges its counts as days by regions."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column, combined
from epiconvex._data.read.date_columns import date_columns, holds_weeks
from epiconvex._data.read.dates import is_date, is_undated
from epiconvex._data.read.layouts import VERSION_NAMES, refuse_history
from epiconvex._data.read.limits import MAX_DAYS, check_cells, check_extent
from epiconvex._data.read.names import matching
from epiconvex._data.read.numbers import is_formula, is_number, label
from epiconvex._data.read.reader import Reader, date_twice
from epiconvex._data.read.roles import REGION_NAMES, assign_roles, region_column, repeats
from epiconvex._data.read.strata import explain, keep_wanted
from epiconvex._data.read.sums import add_up, check_parts
from epiconvex._data.read.weeks import week_label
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
    """The column that is read if none is named; `default_notices` then say so."""
    default_notices: list[str] = field(default_factory=list)
    selection: str = ""
    """The values that `where` kept, which in a long table may say what is counted."""
    period_label: str | None = None
    region_column: str | None = None
    absent: Array | None = None
    """Where a region has no row for a date, as against an empty cell."""
    undated: list[Array] | None = None
    """Only for a line list: each region's rows without a date."""
    until: np.datetime64 | None = None
    """The day up to which the user says that all is reported."""


class Shaper(Reader):
    def counts(self) -> Counts:
        table = self.table
        days = [k for k, head in enumerate(table.heads) if is_date(head)]
        counts = self._column_per_day(days) if len(days) >= 2 else self._row_per_day()
        counts.notices = self.notices
        return counts

    def _row_per_day(self) -> Counts:
        table, options = self.table, self.options
        given = range(len(table.names))
        dated = date_columns(table, options.date_column)
        when = dated.chosen
        if when in self.summed or {*dated.parts} & {*self.summed}:
            raise EpiconvexError("sum_over cannot add up the dates. Give it columns such as age.")
        table.drop_extras(when)
        all_dates = table.columns[when]
        keep_wanted(table, options)
        among = [k for k in given if k not in (when, *dated.others, *dated.parts)]
        roles = assign_roles(table, options, self.region, [when], among, self.summed)
        self.notices += dated.notices
        if not roles.counts:
            counts = self._line_list(when, roles.region, all_dates)
        else:
            self._check_no_history([when, *dated.others])
            self._drop_undated(when)
            labels = [k for k in (*among, *dated.others) if k not in (roles.region, *roles.counts)]
            counts = self._counted(when, roles.region, roles.counts, labels)
        if len(roles.counts) > 1 and roles.preferred is not None:
            counts.default = roles.counts.index(roles.preferred)
            counts.default_notices = roles.notices
        else:
            self.notices += roles.notices
        weeks = holds_weeks(table, when)
        counts.period_label = self.period_label(counts.dates, table.names[when], weeks)
        if options.weeks and not weeks:
            self.notices.append("The dates are no week labels, so weeks has no effect.")
        counts.region_column = None if roles.region is None else table.names[roles.region]
        counts.selection = " ".join(str(v[0]) for v in options.wanted.values() if len(v) == 1)
        return counts

    def _check_no_history(self, dated: list[int]) -> None:
        """Its reports may be added up on request, and one column of a wide one may be read."""
        table, options = self.table, self.options
        one_column = options.column or (self.region is not None and table.has(self.region))
        if one_column and not repeats(table, dated[:1]):
            return
        if not {*dated} & {*self.summed} or table.all_named(VERSION_NAMES, self.summed):
            refuse_history(table, options.date_column)
        else:
            self.notices.append(
                "The reports of each date were added up, so the last dates are incomplete. "
                "`epiconvex nowcast` and ec.nowcast complete them."
            )

    def _drop_undated(self, when: int) -> None:
        """Agencies list the cases of unknown date under NA. A blank is more likely a slip."""
        table = self.table
        undated = table.columns[when].where(lambda cell: cell != "" and is_undated(cell))
        if undated.any():
            self.notices.append(
                f"{undated.sum()} rows without a date were left out, the first in "
                f"{table.row(int(undated.argmax()))}."
            )
            table.keep(~undated)

    def _line_list(self, when: int, where: int | None, all_dates: Column) -> Counts:
        """A selection of cases keeps the whole file's days, on which it has zeros."""
        table, (codes, regions) = self.table, self.regions(where)
        undated = table.columns[when].where(is_undated)
        lost = [table.lines[undated][codes[undated] == k] for k in range(len(regions))]
        table.keep(~undated)
        dates = self.dates(when)
        name, cells = table.names[when], all_dates.compact.distinct
        readable = Column.of(cells[[is_date(cell, name) for cell in cells]])
        extent = np.concatenate(
            [dates, self.parse_dates(readable, lambda _: "another row", name)[0]]
        )
        check_extent(extent, len(regions))
        step = 7 if holds_weeks(table, when) else 1
        calendar = np.arange(extent.min(), extent.max() + DAY, step * DAY)
        cells = np.searchsorted(calendar, dates) * len(regions) + codes[~undated]
        values = np.bincount(cells, minlength=calendar.size * len(regions)).astype(float)
        return Counts(calendar, regions, values.reshape(calendar.size, -1), "cases", undated=lost)

    def _counted(self, when: int, where: int | None, what: list[int], labels: list[int]) -> Counts:
        """Regions are the values of one column, or else the columns of counts."""
        table = self.table
        dates, (codes, regions) = self.dates(when), self.regions(where)
        if self.region and where is not None and np.ptp(dates).astype(int) >= MAX_DAYS:
            # An archive may span a century in all, and a few years for the region asked for.
            own = np.isin(codes, matching(self.region, regions))
            if own.any():
                table.keep(own)
                dates, (codes, regions) = dates[own], self.regions(where)
        if where is None:
            regions = [table.names[k] for k in what]
            for name in (each for each in regions if regions.count(each) > 1):
                raise EpiconvexError(f"Two columns are named {name!r}. Rename or remove one.")
        check_extent(dates, len(regions))
        day, calendar = pd.factorize(dates.view(np.int64), sort=True)
        calendar = calendar.astype("datetime64[D]")
        numbers, faults = self.numbers(what, lambda row, k: k if where is None else codes[row])
        strata, firsts = combined(codes, *(table.columns[k].codes for k in self.summed))
        check_cells(calendar.size * firsts.size * len(what))
        places = day * firsts.size + strata
        rows = np.bincount(places, minlength=calendar.size * firsts.size)
        if rows.max() > 1:
            others = [k for k in labels if k not in self.summed]
            twice = self._repeated(np.flatnonzero(rows[places] > 1), places, codes, dates, others)
            if where is None or (len(twice) == len(regions) and len({*twice.values()}) == 1):
                raise EpiconvexError(next(iter(twice.values())))
            faults |= twice
        values = np.full((rows.size, len(what)), np.nan)
        values[places] = numbers
        values, absent = values.reshape(calendar.size, -1), rows.reshape(calendar.size, -1) == 0
        if self.summed:
            owners = np.tile(np.arange(len(what)), firsts.size) if where is None else codes[firsts]
            values = self._summed_up(
                values,
                np.repeat(~absent, len(what), axis=1),
                np.repeat(firsts, len(what)),
                owners,
                regions,
                calendar,
                [table.names[k] for k in what],
            )
            absent = np.isnan(values)
        quantity = None if where is None else table.names[what[0]]
        absent = np.broadcast_to(absent, values.shape)
        return Counts(calendar, regions, values, quantity, faults, absent=absent)

    def _column_per_day(self, days: list[int]) -> Counts:
        """The parts of a region, such as its provinces, are added up without being asked for."""
        table, options = self.table, self.options
        for name in ("column", "date_column", "line_list"):
            if getattr(options, name):
                raise EpiconvexError(
                    f"The table has a column per date, so {name} does not apply. Leave it out."
                )
        refuse_history(table, None)
        dates = self.header_dates(days)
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
        where = region_column(table, options, self.region, labels, True, self.summed)
        parts = [k for k in table.all_named(_PLACES, labels) if k != where]
        chosen = {table.find(name) for name in options.wanted}
        totals = table.totals(k for k in (*parts, where) if k is not None and k not in chosen)
        table.keep(~totals | totals.all())
        codes, regions = self.regions(where)
        check_extent(dates, len(regions))
        numbers, faults = self.numbers(days, lambda row, _: codes[row])
        groups, _ = combined(codes, *(table.columns[k].codes for k in (*parts, *self.summed)))
        if (twice := np.flatnonzero(np.bincount(groups)[groups] > 1)).size:
            others = [k for k in labels if k != where and k not in (*parts, *self.summed)]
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
            [],
        )
        weeks = bool(options.weeks or week_label(label(table.heads[days[0]]).lower(), ""))
        side = self.period_label(dates[order], "", weeks)
        column = None if where is None else table.names[where]
        return Counts(
            dates[order], regions, values, "", faults, period_label=side, region_column=column
        )

    def _summed_up(
        self,
        values: Array,
        listed: Array,
        rows: Array,
        owners: Array,
        regions: list[str],
        dates: Array,
        headers: list[str],
    ) -> Array:
        """`values` are days by strata. Each stratum has a row of the table, and a region."""
        self.notices += check_parts(self, values, rows, headers)
        total, notices = add_up(
            values, listed, owners, len(regions), dates, self.options.cumulative
        )
        self.notices += notices
        return total

    def _repeated(
        self, rows: Array, places: Array, codes: Array, dates: Array, labels: list[int]
    ) -> dict[int, str]:
        """A message for each region that has a date twice."""
        refusal, messages = explain(self.table, rows, places[rows], labels), {}
        for row in rows[np.unique(codes[rows], return_index=True)[1]]:
            same = rows[:0] if refusal else rows[places[rows] == places[row]]
            messages[int(codes[row])] = refusal or date_twice(dates, same, self.table.row)
        return messages
