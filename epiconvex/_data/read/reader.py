"""What all readers of dated tables share: rows, dates, regions and numbers, by one set of rules."""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.cells import read_cells
from epiconvex._data.read.column import Column
from epiconvex._data.read.dates import header_date, read_dates
from epiconvex._data.read.limits import MAX_COUNT
from epiconvex._data.read.names import matching
from epiconvex._data.read.numbers import UNSTORED, is_formula, label, read_numbers
from epiconvex._data.read.options import Options
from epiconvex._data.read.strata import columns_holding, summed_columns
from epiconvex._data.read.table import Table, find_table
from epiconvex._data.read.weeks import period_label
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._types import Array


def is_tabular(source: object) -> bool:
    return isinstance(source, str | os.PathLike | pd.DataFrame | Table) or hasattr(source, "read")


def open_table(source: Any, options: Options) -> Table:
    """A table that is open already is copied, so one file can serve several readers."""
    if isinstance(source, Table):
        return replace(source)
    return find_table(read_cells(source, options.encoding, options.sheet))


class Reader:
    """A table, with what its caller said about it and the notices so far."""

    def __init__(self, source: Any, options: Options, region: str | None) -> None:
        self.table = table = open_table(source, options)
        self.region, self.notices = region, list(table.notices)
        if options.column is not None and not table.has(options.column):
            # In a long table, what is counted is named in a column such as `indicator`.
            holders = columns_holding(table, options.column)
            if len(holders) == 1:
                where = {**options.wanted, table.names[holders[0]]: options.column}
                options = replace(options, column=None, where=where)
        self.options, self.summed = options, summed_columns(table, options)

    def dates(self, column: int) -> Array:
        table = self.table
        dates, notices = self.parse_dates(table.columns[column], table.row, table.names[column])
        self.notices += notices
        return dates

    def header_dates(self, columns: list[int]) -> Array:
        def place(index: int) -> str:
            return f"column {columns[index] + 1} of the header"

        table = self.table
        for k in set(range(columns[0], columns[-1])) - set(columns):
            raise EpiconvexError(f"The header {table.names[k]!r} stands among dates but is none.")
        heads = Column.of(np.array([header_date(table.heads[k]) for k in columns], dtype=object))
        dates, notices = self.parse_dates(heads, place, "")
        self.notices += notices
        for index in np.flatnonzero(pd.Index(dates).duplicated()):
            raise EpiconvexError(date_twice(dates, np.flatnonzero(dates == dates[index]), place))
        return dates

    def parse_dates(
        self, cells: Column, place: Callable[[int], str], name: str
    ) -> tuple[Array, list[str]]:
        options, context = self.options, " ".join([self.table.title, *self.table.names[:50]])
        return read_dates(cells, place, name, options.dayfirst, options.weeks, context)

    def period_label(self, dates: Array, header: str, week_labels: bool) -> str | None:
        """Which day of its period each of these sorted, distinct dates is, if that is known."""
        asked = self.options.period_label
        if week_labels and asked == "start":
            raise EpiconvexError(
                "The dates are week labels, which say their own days. Leave out period_label."
            )
        if asked or week_labels:
            return asked
        side, notices = period_label(dates, header)
        self.notices += notices
        return side

    def regions(self, column: int | None) -> tuple[Array, list[str]]:
        """Each row's region, and their names. Letter case and spacing do not tell two apart."""
        if column is None:
            return np.zeros(self.table.lines.size, dtype=np.int32), ["cases"]
        cells = self.table.columns[column].compact
        names = [label(cell) or "(blank)" for cell in cells.distinct]
        merged, _ = pd.factorize(np.array([name.casefold() for name in names], dtype=object))
        firsts = np.unique(merged, return_index=True)[1]
        return merged.astype(np.int32)[cells.codes], [names[k] for k in firsts]

    def numbers(
        self,
        columns: list[int],
        region_of: Callable[[int, int], int],
        noun: str = "count",
    ) -> tuple[Array, dict[int, str]]:
        """Rows by columns, and the first unreadable cell of each region."""
        table, cells = self.table, [self.table.columns[k].compact for k in columns]
        distinct = np.concatenate([column.distinct for column in cells])
        parsed, bad, notices = read_numbers(distinct, self.options.decimal, table.delimiter)
        self.notices += notices
        starts = np.cumsum([0, *(column.distinct.size for column in cells[:-1])], dtype=np.int32)
        codes = np.column_stack([column.codes for column in cells]) + starts
        if noun == "count":
            bad |= abs(parsed) > MAX_COUNT
        faults: dict[int, str] = {}
        for row, column in np.argwhere(bad[codes]):
            if (region := int(region_of(row, column))) not in faults:
                cell = cells[column][row]
                advice = UNSTORED if is_formula(cell) else "Correct it, or leave the cell empty."
                faults[region] = (
                    f"The {noun} {cell!r} in {table.row(row)}, column "
                    f"{table.names[columns[column]]!r}, is not a finite number. {advice}"
                )
        return parsed[codes], faults


def choose_region(regions: Sequence[str], region: str | None, column: str | None) -> int:
    """The region that was asked for, or the only one. `column` is the one that names them."""
    if region is not None:
        found = [k for k, name in enumerate(regions) if name == region] or matching(region, regions)
        if not found:
            raise EpiconvexError(f"There is no region {region!r}. {nearest(region, regions)}")
        return found[0]
    if len(regions) == 1:
        return 0
    shown = ", ".join(map(repr, regions[:8])) + (", ..." if len(regions) > 8 else "")
    remedy = (
        "Each is a column: choose one with region (--region) or column (--column)"
        if column is None
        else "Choose one with region (--region), or take them together with sum_over "
        f"(--sum-over {shlex.quote(column)})"
    )
    raise EpiconvexError(f"There are {len(regions)} regions: {shown}. {remedy}.")


def date_twice(dates: Array, rows: Array, place: Callable[[int], str]) -> str:
    return (
        f"The date {dates[rows[0]]} is a duplicate: it is in {place(rows[0])} and "
        f"{place(rows[1])}. Keep one, or add them up; if they are different regions, set "
        "region_column; if each row is one case, set line_list=True."
    )
