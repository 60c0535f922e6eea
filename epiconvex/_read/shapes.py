"""Recognises a table's shape and arranges its counts as days by regions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError
from epiconvex._read.dates import is_date, read_dates
from epiconvex._read.limits import MAX_COUNT, check_extent
from epiconvex._read.numbers import is_empty, is_number, read_numbers
from epiconvex._read.options import Options
from epiconvex._read.roles import assign_roles, region_column
from epiconvex._read.table import Table, key
from epiconvex._types import Array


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
    date_name: str = ""
    are_cases: bool = False
    """Whether the rows were single cases, which are never cumulative."""


class Shaper:
    def __init__(
        self, table: Table, options: Options, delimiter: str | None, region: str | None
    ) -> None:
        self._table, self._options = table, options
        self._delimiter, self._region = delimiter, region
        self._notices: list[str] = []

    def counts(self) -> Counts:
        table = self._table
        days = [k for k, head in enumerate(table.heads) if is_date(head)]
        counts = self._column_per_day(days) if len(days) >= 2 else self._row_per_day()
        counts.notices += self._notices
        return counts

    def _row_per_day(self) -> Counts:
        roles = assign_roles(self._table, self._options, self._region)
        self._notices += roles.notices
        if not roles.counts:
            counts = self._line_list(roles.date, roles.region)
        elif roles.region is None:
            counts = self._column_per_region(roles.date, roles.counts, roles.preferred)
        else:
            counts = self._long(roles.date, roles.region, roles.counts[0])
        counts.date_name = key(self._table.names[roles.date])
        return counts

    def _line_list(self, when: int, where: int | None) -> Counts:
        table = self._table
        undated = np.array([is_empty(cell) for cell in table.body[:, when]])
        self._notices.append(f"Each row was counted as one case: {(~undated).sum():,} in all.")
        if undated.any():
            self._notices.append(
                f"{undated.sum()} cases without a date were left out, the first in row "
                f"{table.lines[undated][0]}."
            )
            table.keep(~undated)
        dates, (codes, regions) = self._dates(when), self._regions(where)
        check_extent(dates, len(regions))
        calendar = np.arange(dates.min(), dates.max() + 1)
        values = np.zeros((calendar.size, len(regions)))
        np.add.at(values, ((dates - dates.min()).astype(int), codes), 1)
        return Counts(calendar, regions, values, "cases", are_cases=True)

    def _column_per_region(self, when: int, columns: list[int], default: int | None) -> Counts:
        table = self._table
        dates, regions = self._dates(when), [table.names[k] for k in columns]
        check_extent(dates, len(columns))
        if twice := _duplicates(dates, np.zeros(dates.size, dtype=int), self._row):
            raise EpiconvexError(twice[0])
        if len(set(regions)) < len(regions):
            name = next(each for each in regions if regions.count(each) > 1)
            raise EpiconvexError(f"Two columns are named {name!r}. Rename or remove one.")
        values, faults = self._numbers(columns, lambda row, column: column)
        order, chosen = np.argsort(dates), None if default is None else columns.index(default)
        return Counts(dates[order], regions, values[order], None, faults, default=chosen)

    def _long(self, when: int, where: int, what: int) -> Counts:
        dates, (codes, regions) = self._dates(when), self._regions(where)
        check_extent(dates, len(regions))
        numbers, faults = self._numbers([what], lambda row, column: codes[row])
        calendar, day = np.unique(dates, return_inverse=True)
        values = np.full((calendar.size, len(regions)), np.nan)
        values[day, codes] = numbers[:, 0]
        faults |= _duplicates(dates, codes, self._row)
        return Counts(calendar, regions, values, key(self._table.names[what]), faults)

    def _column_per_day(self, days: list[int]) -> Counts:
        table, options = self._table, self._options
        heads = np.array([table.heads[k] for k in days], dtype=object)

        def place(index: int) -> str:
            return f"column {days[index] + 1} of the header"

        for k in set(range(days[0], days[-1])) - set(days):
            raise EpiconvexError(f"The header {table.names[k]!r} stands among dates but is none.")
        dates = read_dates(heads, place, "", options.dayfirst, options.weeks)
        if twice := _duplicates(dates, np.zeros(dates.size, dtype=int), place):
            raise EpiconvexError(twice[0])
        table.keep(np.array([any(map(is_number, row)) for row in table.body[:, days]]))
        labels = [k for k in range(len(table.names)) if not days[0] <= k <= days[-1]]
        table.keep(~table.totals(labels))
        codes, regions = self._regions(region_column(table, options, self._region, labels, True))
        check_extent(dates, len(regions))
        numbers, faults = self._numbers(days, lambda row, column: codes[row])
        for row in np.flatnonzero(pd.DataFrame(table.body[:, labels]).duplicated()).tolist():
            faults[codes[row]] = f"The labels of {self._row(row)} are a duplicate. Remove one row."
        values = np.zeros((len(regions), dates.size))
        np.add.at(values, codes, numbers)
        order = np.argsort(dates)
        return Counts(dates[order], regions, values.T[order], "", faults)

    def _row(self, index: int) -> str:
        return f"row {self._table.lines[index]}"

    def _dates(self, when: int) -> Array:
        table, options = self._table, self._options
        cells, name = table.body[:, when], table.names[when]
        return read_dates(cells, self._row, name, options.dayfirst, options.weeks)

    def _regions(self, where: int | None) -> tuple[Array, list[str]]:
        """Spellings that differ only in letter case or spacing are one region."""
        if where is None:
            return np.zeros(len(self._table.body), dtype=int), ["cases"]
        codes, spellings = pd.factorize(self._table.body[:, where])
        names = [" ".join(str(each).split()) or "(blank)" for each in spellings]
        merged, _ = pd.factorize(np.array([name.casefold() for name in names], dtype=object))
        return merged[codes], [names[k] for k in np.unique(merged, return_index=True)[1]]

    def _numbers(
        self, columns: list[int], region_of: Callable[[int, int], int]
    ) -> tuple[Array, dict[int, str]]:
        table = self._table
        cells = table.body[:, columns]
        values, bad, notices = read_numbers(cells, self._options.decimal, self._delimiter)
        self._notices += notices
        faults: dict[int, str] = {}
        for row, column in np.argwhere(bad | (abs(values) > MAX_COUNT)):
            if (region := int(region_of(row, column))) not in faults:
                faults[region] = (
                    f"The count {cells[row, column]!r} in {self._row(row)}, column "
                    f"{table.names[columns[column]]!r}, is not a finite number of cases. "
                    "Correct it, or leave the cell empty."
                )
        return values, faults


def _duplicates(dates: Array, codes: Array, place: Callable[[int], str]) -> dict[int, str]:
    """A message for each region that has a date twice."""
    pairs = pd.DataFrame({"date": dates.astype(int), "region": codes})
    messages = {}
    for row, (date, region) in pairs[pairs.duplicated()].drop_duplicates("region").iterrows():
        first = int(np.argmax((pairs["date"] == date) & (pairs["region"] == region)))
        messages[int(region)] = (
            f"The date {dates[row]} is a duplicate: it is in {place(first)} and {place(row)}. "
            "Keep one, or add them up; if they are different regions, set region_column."
        )
    return messages
