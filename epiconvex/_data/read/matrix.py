"""Files of plain numbers, such as a serial interval or a library of curves."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiconvex._data.read.cells import read_cells
from epiconvex._data.read.names import key
from epiconvex._data.read.numbers import is_empty, is_number, label, read_numbers
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

_BROKEN = r"^#|^-?inf|\d$"


@dataclass(frozen=True)
class NumberTable:
    values: Array
    names: list[str]
    """The header of each column of `values`, or empty text."""
    labels: list[str]
    """The text that stands beside the numbers, or else none."""
    lines: Array
    """The line of the file on which each row stands."""


def read_matrix(source: Any, what: str) -> Array:
    return read_number_table(source, what).values


def read_number_table(source: Any, what: str) -> NumberTable:
    """The numbers between any title and header and any total or notes, without columns of text."""
    cells = read_cells(source)
    grid, lines = cells.rows(slice(None)), cells.lines
    numeric = np.vectorize(is_number, otypes=[bool])(grid)
    header = np.array(cells.header or [""] * grid.shape[1], dtype=object)
    if grid[0, 0] == "" and [*map(label, grid[0, 1:])] == [*map(str, range(grid.shape[1] - 1))]:
        numeric[0] = False  # pandas numbers the columns that have no name.
    rows = np.flatnonzero(numeric.any(axis=1))
    if not rows.size:
        raise EpiconvexError(f"The {what} file holds no numbers.")
    if rows.size > 1 and key(grid[rows[-1], 0]) in ("total", "sum", "summe", "gesamt"):
        rows = rows[:-1]
    # A title may hold a number too, but then a header follows it.
    gaps = np.flatnonzero(np.diff(rows[:3]) > 1)
    if gaps.size and len({*grid[rows[gaps[-1] + 1] - 1]} - {""}) > 1 and rows.size > 5:
        rows = rows[gaps[-1] + 1 :]
    # In a single column, a first value that is unreadable would pass for the header.
    above = label(grid[rows[0] - 1, 0]).lower()
    if grid.shape[1] == 1 and rows[0] > 1 and (is_empty(above) or re.search(_BROKEN, above)):
        rows = np.append(rows[0] - 1, rows)
    header = grid[rows[0] - 1] if rows[0] else header
    span = [k for k in range(rows[0], rows[-1] + 1) if (grid[k] != header).any()]
    body, used = grid[span], numeric[span].any(axis=0)
    values, _, _ = read_numbers(body[:, used], None, cells.delimiter)
    for row, column in np.argwhere(np.isnan(values)):
        raise EpiconvexError(
            f"The {what} has {body[:, used][row, column]!r} in row {lines[span[row]]}, "
            "where a number must be."
        )
    labels = [label(cell) for cell in dict.fromkeys(body[:, ~used].ravel()) if not is_empty(cell)]
    return NumberTable(values, [label(name) for name in header[used]], labels, lines[span])
