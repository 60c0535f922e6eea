"""What all readers of dated tables share: rows, dates, regions and numbers, by one set of rules."""

import datetime as dt
import os
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from epiconvex._data.read.cells import read_cells
from epiconvex._data.read.column import Column
from epiconvex._data.read.dates import as_day, header_date, is_date, is_undated, read_dates
from epiconvex._data.read.limits import MAX_COUNT
from epiconvex._data.read.names import matching, quoted
from epiconvex._data.read.numbers import UNSTORED, is_formula, label, read_numbers
from epiconvex._data.read.options import Options
from epiconvex._data.read.source import File
from epiconvex._data.read.table import Table, find_table
from epiconvex._data.read.weeks import infer_period_label
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._types import Array

Tabular: TypeAlias = File | pd.DataFrame | Table


def is_tabular(source: object) -> bool:
    return isinstance(source, str | os.PathLike | pd.DataFrame | Table) or hasattr(source, "read")


def open_table(source: Tabular, options: Options) -> Table:
    """A table that is open already is copied, so one file can serve several readers."""
    if isinstance(source, Table):
        return replace(source)
    return find_table(read_cells(source, options))


def columns_holding(table: Table, value: str) -> list[int]:
    """The columns of text in which some rows have this value."""
    texts = (k for k in range(len(table.names)) if not table.holds_numbers(k))
    return [k for k in texts if table.holds(k, value)]


@dataclass
class Regions:
    """The regions of a source, which are known by their position in `names`."""

    names: list[str]
    column: str | None = None
    """The column that names them, if one does."""
    faults: dict[int, str] = field(default_factory=dict)
    """Why a region cannot be used. That stops only those who ask for this region."""

    @property
    def sound(self) -> list[int]:
        return [k for k in range(len(self.names)) if k not in self.faults]

    @property
    def faults_by_name(self) -> dict[str, str]:
        return {self.names[k]: fault for k, fault in self.faults.items()}

    def choose(self, region: str | None) -> int:
        """The region that was asked for, or else the only one. Its fault is raised."""
        if region is None and len(self.names) > 1:
            remedy = (
                "Each is a column: choose one with region (--region) or column (--column)"
                if self.column is None
                else "Choose one with region (--region), or take them together with sum_over "
                f"(--sum-over {shlex.quote(self.column)})"
            )
            count = len(self.names)
            raise EpiconvexError(f"There are {count} regions: {quoted(self.names)}. {remedy}.")
        region = self.names[0] if region is None else str(region)
        places = (
            [self.names.index(region)] if region in self.names else matching(region, self.names)
        )
        if not places:
            raise EpiconvexError(f"There is no region {region!r}. {nearest(region, self.names)}")
        if places[0] in self.faults:
            raise EpiconvexError(self.faults[places[0]])
        return places[0]


class Reader:
    """A table, with what its caller said about it and the notices so far."""

    def __init__(self, source: Tabular, options: Options, region: str | None) -> None:
        self.table = table = open_table(source, options)
        self.region, self.notices = None if region is None else str(region), list(table.notices)
        if options.column is not None and not table.has(options.column):
            # In a long table, what is counted is named in a column such as `indicator`.
            holders = columns_holding(table, options.column)
            if len(holders) == 1:
                name, where = table.names[holders[0]], options.wanted
                if name in where:
                    self.notices.append(
                        f"column chooses in {name!r}, so where has no effect there."
                    )
                options = replace(options, column=None, where=where | {name: [options.column]})
        self.options = options
        # These are the columns of `sum_over`, and those of `where`.
        self.summed = list(dict.fromkeys(map(table.find, options.summed)))
        self.filtered = [table.find(name) for name in options.wanted]
        for name, values in options.wanted.items():
            if len(values) == 1 and table.find(name) in self.summed:
                raise EpiconvexError(
                    f"where keeps one value of {name!r}, and sum_over adds up all. Leave one out."
                )
        if options.column is not None and table.find(options.column) in self.summed:
            raise EpiconvexError(
                f"{options.column!r} holds the counts. Give sum_over columns such as age."
            )

    def keep_wanted(self) -> None:
        """Keep the rows that `where` asks for."""
        wanted = self.options.wanted
        for name, values in wanted.items():
            if not values:
                raise EpiconvexError(f"where lists no value for the column {name!r}. Give one.")
            column, kept = self.table.columns[self.table.find(name)], []
            for value in values:
                places = matching(value, column.unique) or _same_day(value, column.unique)
                if not places:
                    among = " among the rows that the other conditions keep" * (len(wanted) > 1)
                    raise EpiconvexError(
                        f"The column {name!r} has no value {value!r}{among}. "
                        + nearest(value, map(label, column.unique))
                    )
                kept += places
            self.table.keep(np.isin(column.compact.codes, kept))

    def drop_undated(self, column: int) -> None:
        """Agencies list the cases of unknown date under NA. A blank is more likely a slip."""
        undated = self.table.columns[column].where(lambda cell: cell != "" and is_undated(cell))
        if undated.any() and not undated.all():
            self.notices.append(
                f"{undated.sum()} rows without a date were left out, the first in "
                f"{self.table.row(int(undated.argmax()))}."
            )
            self.table.keep(~undated)

    def dates(self, column: int) -> Array:
        table = self.table
        return self.parse_dates(table.columns[column], table.row, table.names[column])

    def header_dates(self, columns: list[int]) -> Array:
        def place(index: int) -> str:
            return f"column {columns[index] + 1} of the header"

        if strays := set(range(columns[0], columns[-1])) - set(columns):
            name = self.table.names[min(strays)]
            raise EpiconvexError(f"The header {name!r} stands among dates but is none.")
        heads = np.array([header_date(self.table.heads[k]) for k in columns], dtype=object)
        dates = self.parse_dates(Column.of(heads), place, "")
        if (again := dates[pd.Index(dates).duplicated()]).size:
            raise EpiconvexError(date_twice(dates, np.flatnonzero(dates == again[0]), place))
        return dates

    def parse_dates(self, cells: Column, place: Callable[[int], str], header: str) -> Array:
        # A publisher's name stands in the title or the first headers. Later ones may be all dates.
        options, context = self.options, " ".join([self.table.title, *self.table.names[:50]])
        dates, notices = read_dates(cells, place, header, options.dayfirst, options.weeks, context)
        self.notices += notices
        return dates

    def period_label(self, dates: Array, header: str, week_labels: bool) -> str | None:
        """Which day of its period each of these sorted, distinct dates is, if that is known."""
        self.notices += self.options.check_dates(week_labels)
        if self.options.period_label or week_labels:
            return self.options.period_label
        side, notices = infer_period_label(dates, header)
        self.notices += notices
        return side

    def regions(self, column: int | None, only: str = "cases") -> tuple[Array, Regions]:
        """Each row's region, and the regions. Without a column there is one, called `only`.

        Letter case and spacing do not tell two regions apart.
        """
        if column is None:
            return np.zeros(self.table.lines.size, dtype=np.int32), Regions([only])
        cells = self.table.columns[column].compact
        names = [label(cell) or "(blank)" for cell in cells.distinct]
        merged, _ = pd.factorize(np.array([name.casefold() for name in names], dtype=object))
        firsts = np.unique(merged, return_index=True)[1]
        regions = Regions([names[k] for k in firsts], self.table.names[column])
        return merged.astype(np.int32)[cells.codes], regions

    def numbers(
        self, columns: list[int], region_of_cell: Array | int, noun: str = "count"
    ) -> tuple[Array, dict[int, str]]:
        """The values as rows by columns, and a fault for each region with an unreadable cell.

        `region_of_cell` is broadcast to that shape.
        """
        table, cells = self.table, [self.table.columns[k].compact for k in columns]
        distinct = np.concatenate([column.distinct for column in cells])
        values, unreadable, notices = read_numbers(distinct, self.options.decimal, table.delimiter)
        self.notices += notices
        starts = np.cumsum([0, *(column.distinct.size for column in cells[:-1])], dtype=np.int32)
        codes = np.column_stack([column.codes for column in cells]) + starts
        if noun == "count":
            unreadable |= abs(values) > MAX_COUNT
        regions, faults = np.broadcast_to(region_of_cell, codes.shape), {}
        for row, k in np.argwhere(unreadable[codes]):
            if (region := int(regions[row, k])) not in faults:
                cell = cells[k][row]
                advice = UNSTORED if is_formula(cell) else "Correct it, or leave the cell empty."
                faults[region] = (
                    f"The {noun} {cell!r} in {table.row(row)}, column "
                    f"{table.names[columns[k]]!r}, is not a finite number. {advice}"
                )
        return values[codes], faults

    def sound_numbers(self, column: int, noun: str) -> Array:
        """The values of a column in which any unreadable cell is an error."""
        values, faults = self.numbers([column], 0, noun)
        if faults:
            raise EpiconvexError(faults[0])
        return values[:, 0]


def date_twice(dates: Array, rows: Array, place: Callable[[int], str]) -> str:
    return (
        f"The date {dates[rows[0]]} is a duplicate: it is in {place(rows[0])} and "
        f"{place(rows[1])}. Keep one, or add them up; if they are different regions, set "
        "region_column; if each row is one case, set line_list=True."
    )


def _same_day(value: object, cells: list[object]) -> list[int]:
    """The places of the cells that are this date. Those like 01/02/2021 match only as text."""
    if not is_date(value):
        return []
    return [
        k
        for k, cell in enumerate(cells)
        if (isinstance(cell, dt.date) or re.match(r"\d{4}-", str(cell)))
        and is_date(cell)
        and as_day(cell, "where") == as_day(value, "where")
    ]
