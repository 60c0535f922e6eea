"""A table with named columns, and how to find it among a file's titles, totals and notes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from epiconvex._data.read.cells import Cells, is_numbered_header
from epiconvex._data.read.column import Column, count_groups
from epiconvex._data.read.dates import is_date, is_undated
from epiconvex._data.read.names import key, matching, quoted, words
from epiconvex._data.read.numbers import is_empty, is_number, is_number_or_formula
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._types import Array

_TOP_ROWS = 40  # The header is looked for in so many rows, which allows for a long preamble.
# Of a wide row, only the ends are examined: a row's own date is among its first cells, and the
# dates of a header are among its last.
_LEFT, _RIGHT = slice(20), slice(-50, None)
_LONGEST_NAME = 40  # A cell with more characters is taken for a sentence.
_DATE_NAME = re.compile(
    r"dat[eau]|\bday\b|week|time|fecha|jour|\btag\b|onset|year|jahr|woche|sema[in]"
)
TOTAL_ROW = re.compile(
    r"(grand |sub ?)?(totals?|totale|totaux|sum|summe|somme|gesamt|insgesamt|all)\b"
)


@dataclass
class Table:
    """Columns are known by their position.

    Methods replace the lists and never change them, so a shallow copy is a table of its own.
    """

    names: list[str]
    heads: list[object]
    """The cells of the header as they stand, which may be dates or empty."""
    columns: list[Column]
    lines: Array
    """Each row's number in the file."""
    title: str
    """The text above the header."""
    delimiter: str | None
    notices: list[str]
    """What had to be inferred to get at the cells."""

    def has(self, name: str) -> bool:
        return key(name) in map(key, self.names)

    def find(self, name: str) -> int:
        if name in self.names:
            return self.names.index(name)
        if not self.has(name):
            raise EpiconvexError(f"There is no column {name!r}. {nearest(name, self.names)}")
        return [*map(key, self.names)].index(key(name))

    def named(self, patterns: Sequence[str], among: Iterable[int]) -> list[int]:
        """The columns whose whole name matches a pattern, those of the earlier patterns first."""
        spellings = {k: {key(self.names[k]), words(self.names[k])} for k in among}
        matches = (
            k
            for pattern in patterns
            for k in spellings
            if any(re.fullmatch(pattern, spelling) for spelling in spellings[k])
        )
        return list(dict.fromkeys(matches))

    def listed(self, columns: list[int]) -> str:
        return quoted([self.names[k] for k in columns], 12)

    def row(self, index: int) -> str:
        return f"row {self.lines[index]}"

    def sample(self, column: int) -> list[object]:
        return [cell for cell in self.columns[column].sample if not is_empty(cell)]

    def holds_dates(self, column: int) -> bool:
        cells = [cell for cell in self.sample(column) if not is_undated(cell)]
        return sum(is_date(cell, self.names[column]) for cell in cells) > len(cells) / 2

    def holds_numbers(self, column: int) -> bool:
        cells = self.sample(column)
        return sum(map(is_number_or_formula, cells)) >= len(cells) / 2

    def holds(self, column: int, value: object) -> bool:
        return bool(matching(value, self.columns[column].unique))

    def codes(self, columns: Iterable[int]) -> list[Array]:
        return [self.columns[k].codes for k in columns]

    def repeats(self, columns: list[int]) -> float:
        """The share of the rows that repeat an earlier one in these columns."""
        return 1 - count_groups(*self.codes(columns)) / self.lines.size

    def determines(self, column: int, dependent: int) -> bool:
        """Whether each value of `column` goes with only one value of `dependent`."""
        return self.repeats([column, dependent]) == self.repeats([column])

    def keep(self, rows: Array) -> None:
        if not rows.all():
            self.columns = [column.take(rows) for column in self.columns]
            self.lines = self.lines[rows]

    def add(self, name: str, column: Column) -> int:
        self.names, self.heads = [*self.names, name], [*self.heads, name]
        self.columns = [*self.columns, column]
        return len(self.names) - 1

    def drop_extras(self, column: int, keep_undated: bool = False) -> None:
        """Drop totals, repeated headers, and notes above and below the dates of this column.

        With `keep_undated`, a row that says it has no date is no total, whatever its labels.
        """
        name, dates = self.names[column], self.columns[column]
        has_date = dates.where(lambda cell: is_date(cell, name))
        first, last = has_date.argmax(), has_date.size - 1 - has_date[::-1].argmax()
        extra = np.zeros(has_date.size, dtype=bool)
        for row in np.flatnonzero(~has_date).tolist():
            cells, date = [str(column[row]) for column in self.columns], str(dates[row])
            content = [cell for cell in cells if cell]
            prose = not any(re.match(r"[-+]?\d|=.", cell) for cell in content)
            note = prose and not first < row < last and len(self.names) > 1
            total = any(TOTAL_ROW.match(key(cell)) for cell in (date, *content[:1]))
            total &= not (keep_undated and date != "" and is_undated(date))
            header = date == name or cells[:2] == [*map(str, self.heads[:2])]
            extra[row] = note or total or header or not content
        self.keep(~extra)


def find_table(cells: Cells) -> Table:
    columns, lines, heads, title = cells.columns, cells.lines, cells.header, ""
    if heads is None:
        top, heads = cells.rows(slice(_TOP_ROWS)), [""] * len(columns)
        if (row := _header_row(top)) is not None:
            heads, title = list(top[row]), " ".join(map(str, top[:row].ravel()))
            below = slice(row + 1, None)
            columns, lines = [column.take(below) for column in columns], lines[below]
            _check_widths(heads, columns, lines)
    if not len(lines):
        raise EpiconvexError("The table is empty: it has a header but no rows.")
    used = [k for k, head in enumerate(heads) if head != "" or columns[k].filled.any()]
    names = [" ".join(str(heads[k]).split()) or f"column {k + 1}" for k in used]
    heads, columns = [heads[k] for k in used], [columns[k] for k in used]
    return Table(names, heads, columns, lines, title, cells.delimiter, cells.notices)


def _header_row(top: Array) -> int | None:
    """The header's place among the first rows, or None if the table has none."""
    rows = [[cell for cell in row if cell != ""] for row in top]
    has_date = [any(map(is_date, row[_LEFT])) for row in rows]
    for index, row in enumerate(rows):
        if _is_header_of_dates(row, rows[index + 1 : index + 3]):
            return index
        if is_numbered_header(top[index, : len(row) + 1]) and not any(has_date[:index]):
            return index
    # A header has two cells or more, unless the data below it have only one.
    width = min(int(np.median([len(row) for row in rows[len(rows) // 2 :]])), 2)
    # It stands before the data, though a title may hold a date or two, as in "Updated on".
    candidates = [
        index
        for index, row in enumerate(rows)
        if not (has_date[index] or re.match(r"\d", str(row[0])))
        and sum(has_date[:index]) <= 2
        and (any(has_date[index:]) or not any(has_date))
    ]

    def rank(index: int) -> tuple[bool, bool, bool, int]:
        row = rows[index]
        names = [cell for cell in row if len(str(cell)) < _LONGEST_NAME]
        names_date = any(_DATE_NAME.search(key(name)) for name in names)
        return len(row) >= width, not any(map(is_number, row)), names_date, index

    return max(candidates, key=rank, default=None)


def _is_header_of_dates(row: list[object], below: list[list[object]]) -> bool:
    dates = sum(map(is_date, row[_RIGHT]))
    if dates < 2 or dates <= len(row[_RIGHT]) / 2:
        return False
    # Below the dates of a header, only a triangle has more: one at the start of each row.
    allowed = 1 if dates > 2 else 0
    fewer = all(sum(map(is_date, cells[_RIGHT])) <= allowed for cells in below)
    return fewer and any(is_number(cell) for cells in below for cell in cells[_RIGHT])


def _check_widths(heads: list[object], columns: list[Column], lines: Array) -> None:
    width = max(k for k, head in enumerate(heads) if head != "") + 1
    if rows := [column.filled.argmax() for column in columns[width:] if column.filled.any()]:
        raise EpiconvexError(
            f"There are more cells in row {lines[min(rows)]} than in the header. "
            'Quote numbers such as "1,234", or name every column.'
        )
