"""Finds the header and the data among a file's cells, past titles, totals and notes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiconvex._data.read.cells import Cells
from epiconvex._data.read.column import Column
from epiconvex._data.read.dates import is_date, is_undated
from epiconvex._data.read.names import key, words
from epiconvex._data.read.numbers import is_empty, is_formula, is_number
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._types import Array

_TOP = 40
_DATE_NAME = re.compile(
    r"dat[eau]|\bday\b|week|time|fecha|jour|\btag\b|onset|year|jahr|woche|sema[in]"
)
_TOTAL = re.compile(
    r"(grand |sub ?)?(totals?|totale|totaux|sum|summe|somme|gesamt|insgesamt|all)\b"
)


@dataclass
class Table:
    names: list[str]
    heads: list[Any]
    columns: list[Column]
    lines: Array
    title: str = ""
    """The text above the header."""
    delimiter: str | None = None
    notices: list[str] = field(default_factory=list)
    """What had to be inferred to get at the cells."""

    def has(self, name: str) -> bool:
        return name in self.names or key(name) in map(key, self.names)

    def find(self, name: str, what: str = "column") -> int:
        for same in (str, key):
            found = [k for k, each in enumerate(self.names) if same(each) == same(name)]
            if found:
                return found[0]
        raise EpiconvexError(f"There is no {what} {name!r}. {nearest(name, self.names)}")

    def named(self, patterns: tuple[str, ...], among: Iterable[int]) -> int | None:
        """The column that matches the earliest pattern."""
        return next(iter(self.all_named(patterns, among)), None)

    def all_named(self, patterns: tuple[str, ...], among: Iterable[int]) -> list[int]:
        spellings = {k: (key(self.names[k]), words(self.names[k])) for k in among}
        found = (
            k for p in patterns for k in spellings if any(re.fullmatch(p, s) for s in spellings[k])
        )
        return list(dict.fromkeys(found))

    def sample(self, column: int) -> list[Any]:
        return [cell for cell in self.columns[column].sample if not is_empty(cell)]

    def holds_dates(self, column: int) -> bool:
        cells = [cell for cell in self.sample(column) if not is_undated(cell)]
        return sum(is_date(cell, self.names[column]) for cell in cells) > len(cells) / 2

    def holds_numbers(self, column: int) -> bool:
        cells = self.sample(column)
        return sum(is_number(cell) or is_formula(cell) for cell in cells) >= len(cells) / 2

    def row(self, index: int) -> str:
        return f"row {self.lines[index]}"

    def keep(self, rows: Array) -> None:
        if not rows.all():
            self.columns, self.lines = [each.take(rows) for each in self.columns], self.lines[rows]

    def add(self, name: str, column: Column) -> int:
        self.names, self.heads = [*self.names, name], [*self.heads, name]
        self.columns = [*self.columns, column]
        return len(self.names) - 1

    def totals(self, labels: Iterable[int]) -> Array:
        """The rows that these columns label as a total."""
        found = np.zeros(self.lines.size, dtype=bool)
        for k in labels:
            found |= self.columns[k].where(lambda cell: _TOTAL.fullmatch(key(cell)))
        return found

    def drop_extras(self, column: int, keep_undated: bool = False) -> None:
        """Drop totals, repeated headers, and notes above and below the dates of this column.

        With `keep_undated`, a row that says it has no date is no total, whatever its labels.
        """
        name, cells = self.names[column], self.columns[column]
        has_date = cells.where(lambda cell: is_date(cell, name))
        first, last = has_date.argmax(), has_date.size - 1 - has_date[::-1].argmax()
        extra = np.zeros(has_date.size, dtype=bool)
        for row in np.flatnonzero(~has_date).tolist():
            content = [cell for each in self.columns if (cell := each[row]) != ""]
            prose = not any(re.match(r"[-+]?\d|=.", str(cell)) for cell in content)
            note = prose and not first < row < last and len(self.names) > 1
            total = any(_TOTAL.match(key(cell)) for cell in (cells[row], *content[:1]))
            total &= not (keep_undated and cells[row] != "" and is_undated(cells[row]))
            again = all(
                str(each[row]) == str(self.heads[k]) for k, each in enumerate(self.columns[:2])
            )
            extra[row] = note or total or again or str(cells[row]) == name or not content
        self.keep(~extra)


def find_table(cells: Cells) -> Table:
    columns, lines, heads, title = cells.columns, cells.lines, cells.header, ""
    if heads is None:
        top = cells.rows(slice(_TOP))
        row = _header_row(top)
        heads = [""] * len(columns) if row is None else list(top[row])
        if row is not None:
            columns, lines = [each.take(slice(row + 1, None)) for each in columns], lines[row + 1 :]
            title = " ".join(map(str, top[:row].ravel()))
            _check_widths(heads, columns, lines)
    if not len(lines):
        raise EpiconvexError("The table is empty: it has a header but no rows.")
    used = [k for k, head in enumerate(heads) if head != "" or columns[k].filled.any()]
    names = [" ".join(str(heads[k]).split()) or f"column {k + 1}" for k in used]
    heads, columns = [heads[k] for k in used], [columns[k] for k in used]
    return Table(names, heads, columns, lines, title, cells.delimiter, cells.notices)


def _header_row(values: Array) -> int | None:
    top = [[cell for cell in row if cell != ""] for row in values]
    for index, row in enumerate(top):
        dates = sum(map(is_date, row[-50:]))
        if dates >= 2 and dates > len(row[-50:]) / 2 and index + 1 < len(top):
            below = top[index + 1 : index + 3]
            # Below the dates of a header, only a triangle has more: one at the start of each row.
            fewer = all(sum(map(is_date, cells[-50:])) <= (dates > 2) for cells in below)
            if fewer and any(is_number(cell) for cells in below for cell in cells[-50:]):
                return index  # a column per day
        numbered = values[index, 0] == "" and [*map(str, row)] == [*map(str, range(len(row)))]
        if numbered and not any(is_date(cell) for cells in top[:index] for cell in cells[:20]):
            return index  # pandas numbers the columns that have no name
    holds_date = [any(map(is_date, row[:20])) for row in top]
    width = min(int(np.median([len(row) for row in top[len(top) // 2 :]])), 2)
    labels = [
        index
        for index, row in enumerate(top)
        if not holds_date[index] and not re.match(r"\d", str(row[0])) and len(row) >= width - 1
        and sum(holds_date[:index]) <= 2
    ]  # fmt: skip
    if any(holds_date):
        labels = [index for index in labels if any(holds_date[index:])]

    def rank(index: int) -> tuple[bool, bool, bool, int]:
        row = top[index]
        named = any(_DATE_NAME.search(key(cell)) and len(str(cell)) < 40 for cell in row)
        return len(row) >= width, not any(map(is_number, row)), named, index

    return max(labels, key=rank, default=None)


def _check_widths(heads: list[Any], columns: list[Column], lines: Array) -> None:
    width = max(k for k, head in enumerate(heads) if head != "") + 1
    beyond = np.any(
        [np.zeros(lines.size, dtype=bool), *(c.filled for c in columns[width:])], axis=0
    )
    if beyond.any():
        raise EpiconvexError(
            f"There are more cells in row {lines[beyond.argmax()]} than in the header. "
            'Quote numbers such as "1,234", or name every column.'
        )
