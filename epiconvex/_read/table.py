"""Finds the header and the data among a file's cells, past titles, totals and notes."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiconvex._errors import EpiconvexError, nearest
from epiconvex._read.cells import Cells
from epiconvex._read.dates import is_date
from epiconvex._read.numbers import is_empty, is_number
from epiconvex._types import Array

_TOP = 40
_SAMPLE = 60
_DATE_NAME = re.compile(r"dat[eau]|\bday\b|week|time|fecha|jour|\btag\b|onset")
_TOTAL = re.compile(
    r"(grand |sub ?)?(totals?|totale|totaux|sum|summe|somme|gesamt|insgesamt|all)\b"
)


def key(name: Any) -> str:
    """A name without its letter case and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", str(name)).casefold()))


@dataclass
class Table:
    names: list[str]
    heads: list[Any]
    body: Array
    lines: Array

    def find(self, name: str, what: str) -> int:
        for same in (str, key):
            found = [k for k, each in enumerate(self.names) if same(each) == same(name)]
            if found:
                return found[0]
        raise EpiconvexError(f"There is no {what} {name!r}. {nearest(name, self.names)}")

    def named(self, patterns: tuple[str, ...], among: list[int]) -> int | None:
        """The column that matches the earliest pattern."""
        matches = (k for p in patterns for k in among if re.fullmatch(p, key(self.names[k])))
        return next(matches, None)

    def sample(self, column: int) -> list[Any]:
        cells = self.body[:, column]
        cells = cells[cells != ""]
        return [cell for cell in cells[:: cells.size // _SAMPLE + 1] if not is_empty(cell)]

    def holds_dates(self, column: int) -> bool:
        cells = self.sample(column)
        return sum(is_date(cell, self.names[column]) for cell in cells) > len(cells) / 2

    def holds_numbers(self, column: int) -> bool:
        cells = self.sample(column)
        return sum(map(is_number, cells)) >= len(cells) / 2

    def keep(self, rows: Array) -> None:
        self.body, self.lines = self.body[rows], self.lines[rows]

    def totals(self, labels: list[int]) -> Array:
        """The rows that these columns label as a total."""
        rows = self.body[:, labels]
        return np.array([any(_TOTAL.fullmatch(key(c)) for c in row) for row in rows], dtype=bool)

    def drop_extras(self, column: int) -> None:
        """Drop totals, repeated headers, and notes above and below the dates of this column."""
        name, cells = self.names[column], self.body[:, column]
        dated = {cell: is_date(cell, name) for cell in set(cells)}
        has_date = np.array([dated[cell] for cell in cells])
        first, last = np.flatnonzero(has_date)[[0, -1]]
        extra = np.zeros(has_date.size, dtype=bool)
        for row in np.flatnonzero(~has_date):
            content = [cell for cell in self.body[row] if cell != ""]
            words = not any(re.match(r"[-+]?\d", str(cell)) for cell in content)
            note = words and not first < row < last and len(self.names) > 1
            total = any(_TOTAL.match(key(cell)) for cell in (cells[row], *content[:1]))
            extra[row] = note or total or str(cells[row]) == name or not content
        self.keep(~extra)


def find_table(cells: Cells) -> Table:
    values, lines, heads = cells.values, cells.lines, cells.header
    if heads is None:
        row = _header_row(values)
        heads = [""] * values.shape[1] if row is None else list(values[row])
        if row is not None:
            values, lines = values[row + 1 :], lines[row + 1 :]
            _check_widths(heads, values, lines)
    if not len(values):
        raise EpiconvexError("The table is empty: it has a header but no rows.")
    used = [k for k, head in enumerate(heads) if head != "" or (values[:, k] != "").any()]
    names = [" ".join(str(heads[k]).split()) or f"column {k + 1}" for k in used]
    return Table(names, [heads[k] for k in used], values[:, used], lines)


def _header_row(values: Array) -> int | None:
    top = [[cell for cell in row if cell != ""] for row in values[:_TOP]]
    for index, row in enumerate(top):
        dates = sum(map(is_date, row[-50:]))
        if dates >= 2 and dates > len(row[-50:]) / 2 and index + 1 < len(top):
            below = [cell for each in top[index + 1 : index + 3] for cell in each[-50:]]
            if not any(map(is_date, below)) and any(map(is_number, below)):
                return index  # a column per day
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


def _check_widths(heads: list[Any], values: Array, lines: Array) -> None:
    width = max(k for k, head in enumerate(heads) if head != "") + 1
    beyond = (values[:, width:] != "").any(axis=1)
    if beyond.any():
        raise EpiconvexError(
            f"There are more cells in row {lines[beyond.argmax()]} than in the header. "
            'Quote numbers such as "1,234", or name every column.'
        )
