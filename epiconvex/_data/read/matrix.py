"""Files of plain numbers, such as a serial interval or a library of curves."""

import re
from dataclasses import dataclass

import numpy as np

from epiconvex._data.read.cells import is_numbered_header, read_cells
from epiconvex._data.read.names import key
from epiconvex._data.read.numbers import is_empty, is_number, label, read_numbers
from epiconvex._data.read.source import File
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

_BROKEN_NUMBER = r"^#|^-?inf|\d$"


@dataclass(frozen=True)
class NumberTable:
    values: Array
    names: list[str]
    """The header of each column of `values`, or empty text."""
    labels: list[str]
    """Any text that stands beside the numbers."""
    lines: Array
    """The line of the file on which each row stands."""
    line_above: int | None
    """That of the header or the title, if there is one."""


def read_matrix(source: File, what: str) -> Array:
    return read_number_table(source, what).values


def read_number_table(source: File, what: str) -> NumberTable:
    """The numbers between any title and header and any total or notes, without columns of text.

    `what` names the file in a message.
    """
    cells = read_cells(source)
    grid = cells.rows(slice(None))
    numeric = np.column_stack([column.where(is_number) for column in cells.columns])
    if is_numbered_header(grid[0]):
        numeric[0] = False
    if not numeric.any():
        raise EpiconvexError(f"The {what} file holds no numbers.")
    first, last = _first_and_last_row(grid, np.flatnonzero(numeric.any(axis=1)))
    header = grid[first - 1] if first else np.array(cells.header or [""] * grid.shape[1], object)
    rows = [k for k in range(first, last + 1) if (grid[k] != header).any()]  # It may be repeated.
    body, used, lines = grid[rows], numeric[rows].any(axis=0), cells.lines[rows]
    values, _, _ = read_numbers(body[:, used], None, cells.delimiter)
    for row, column in np.argwhere(np.isnan(values)):
        raise EpiconvexError(
            f"The {what} has {body[:, used][row, column]!r} in row {lines[row]}, "
            "where a number must be."
        )
    labels = [label(cell) for cell in dict.fromkeys(body[:, ~used].ravel()) if not is_empty(cell)]
    names = [label(name) for name in header[used]]
    return NumberTable(values, names, labels, lines, cells.lines[first - 1] if first else None)


def _first_and_last_row(grid: Array, rows: Array) -> tuple[int, int]:
    """Those of the data, from the `rows` that hold a number."""
    if rows.size > 1 and key(grid[rows[-1], 0]) in ("total", "sum", "summe", "gesamt"):
        rows = rows[:-1]
    first = rows[0]
    # Up to two lines of a title may hold a number too. A header then follows, and several rows.
    after_gap = rows[1:3][np.diff(rows[:3]) > 1]
    if after_gap.size and len({*grid[after_gap[-1] - 1]} - {""}) > 1 and rows.size > 5:
        first = after_gap[-1]
    # In a single column, a first value that is unreadable would pass for the header.
    above = label(grid[first - 1, 0]).lower()
    broken = is_empty(above) or (first > 1 and re.search(_BROKEN_NUMBER, above))
    if grid.shape[1] == 1 and first > 0 and broken:
        first -= 1
    return first, rows[-1]
