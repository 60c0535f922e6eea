"""Files of plain numbers: a serial interval, or a library of curves."""

from typing import Any

import numpy as np

from epiconvex._data.read.cells import read_cells
from epiconvex._data.read.numbers import is_number, read_numbers
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array


def read_matrix(source: Any, what: str) -> Array:
    """The numbers below any title and header, without columns of text."""
    cells = read_cells(source)
    grid = cells.rows(slice(None))
    first = next((k for k, row in enumerate(grid) if any(map(is_number, row))), None)
    if first is None:
        raise EpiconvexError(f"The {what} file holds no numbers.")
    body = grid[first:]
    body = body[:, [any(map(is_number, column)) for column in body.T]]
    values, _, _ = read_numbers(body, None, cells.delimiter)
    for row, column in np.argwhere(np.isnan(values)):
        raise EpiconvexError(
            f"The {what} has {body[row, column]!r} in row {cells.lines[first + row]}, "
            "where a number must be."
        )
    return values


def read_lags(
    source: Any, first_lag: int | None, what: str = "serial interval"
) -> tuple[Array, int]:
    values = read_matrix(source, what)
    if values.shape[1] == 1:
        return values[:, 0], first_lag or 0
    values = values[:, ::-1] if (values[:, 0] % 1).any() else values
    lags = values[:, 0]
    whole = (lags % 1 == 0).all() and abs(lags).max() <= 366
    if values.shape[1] != 2 or not whole or np.unique(lags).size < lags.size:
        raise EpiconvexError(
            f"A {what} file has two columns, lag and probability, with each lag a whole "
            "number of days that stands once; or one column of probabilities."
        )
    if first_lag is not None:
        raise EpiconvexError("The serial interval file gives its own lags. Leave out first_lag.")
    return np.bincount((lags - lags.min()).astype(int), values[:, 1]), int(lags.min())
