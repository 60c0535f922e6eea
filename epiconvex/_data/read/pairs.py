"""The regions that touch: from pairs, from each region's list of neighbours, or from a matrix."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from epiconvex._data.read.cells import read_cells
from epiconvex._data.read.names import words
from epiconvex._data.read.numbers import is_empty, is_nonzero, is_number, label
from epiconvex._data.read.reader import is_tabular
from epiconvex._data.read.source import File
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

Pair: TypeAlias = Sequence[object]

_TOP_ROWS = 10  # The header of a matrix is looked for in so many rows, past any title.
_NO, _YES = {"0", "false", "no", "n", ""}, {"1", "true", "yes", "y", "x"}
_TOUCHES = r"adjacen|neighbo|border|touch|contig|weight|nachbar|voisin"
_MEASURES = r"\b(weights?|w|length|dist\w*|km|m|flows?|share|index|row)\b"


def read_pairs(
    source: File | pd.DataFrame | Iterable[Pair], is_region: Callable[[object], bool]
) -> tuple[list[Pair], list[str]]:
    """The pairs as they are written, and notices."""
    if not is_tabular(source):
        rows: list[Pair] = list(source) if np.iterable(source) else [()]
        if not all(isinstance(row, list | tuple | np.ndarray) and len(row) == 2 for row in rows):
            raise EpiconvexError(
                "neighbours must be pairs of regions: a file or a table with two columns, or a "
                "list such as [('North', 'South')]."
            )
        return rows, []
    cells = read_cells(source)
    grid = cells.rows(slice(None))
    if cells.header:
        grid = np.vstack([np.array(cells.header, dtype=object), grid])
    grid = grid[:, (grid != "").any(axis=0)]
    if grid.shape[1] < 2:
        raise EpiconvexError("The neighbours have one column. Give two regions on each row.")
    known = np.vectorize(is_region, otypes=[bool])(grid)
    if (pairs := _of_matrix(grid, known)) is not None:
        return pairs, cells.notices
    # The pairs start at the first row that names a region, and any row above is their header.
    first = int(known[1:].any(axis=1).argmax()) + 1 if cells.header else known.any(axis=1).argmax()
    header = grid[first - 1] if first else np.full(grid.shape[1], "", dtype=object)
    if not known.any() and not cells.header:
        first = min(1, len(grid) - 1)
    body, known = grid[first:], known[first:]
    columns = _region_columns(body, known, [words(name) for name in header])
    extra = [k for k in range(body.shape[1]) if k not in columns]
    for k in extra:
        marks = [*map(_mark, body[:, k])]
        if re.search(_TOUCHES, words(header[k])):
            body = body[[mark not in _NO - {""} for mark in marks]]
        elif {*marks} <= _NO | _YES and {*marks} & _NO and {*marks} & _YES:
            raise EpiconvexError(
                f"The column {label(header[k]) or k + 1!r} of the neighbours says yes or no. Call "
                "it adjacent if it says whether two regions touch, or else remove it."
            )
    # A region's name may stand on the first of its rows alone.
    regions = pd.Series(body[:, columns[0]]).replace("", np.nan).ffill()
    pairs = [
        (region, neighbour)
        for region, row in zip(regions, body[:, columns[1:]], strict=True)
        for neighbour in row
        if not is_empty(neighbour) or is_region(neighbour)  # NA may be Namibia.
    ]
    if not extra:
        return pairs, cells.notices
    _check_not_all(pairs)
    unused = ", ".join(repr(label(header[k]) or f"column {k + 1}") for k in extra)
    return pairs, [*cells.notices, f"All borders count the same, whatever is in {unused}."]


def _mark(cell: object) -> str:
    """The cell in lower case, and 0 however that is written."""
    return "0" if is_number(cell) and not is_nonzero(cell) else label(cell).lower()


def _of_matrix(grid: Array, known: Array) -> list[Pair] | None:
    """None unless a row names the same regions as the first column does below it."""
    for row in range(min(len(grid) - 2, _TOP_ROWS)):
        across, down = [*map(label, grid[row, 1:])], [*map(label, grid[row + 1 :, 0])]
        if len(across) < 3 or {*across} != {*down[: len(across)]} or not known[row, 1:].any():
            continue
        body = grid[row + 1 : row + 1 + len(across), 1:]
        marks = np.vectorize(_mark)(body)
        if all(mark in _NO | _YES or is_number(mark) for mark in {*marks.ravel()}):
            touching = ~np.isin(marks, [*_NO])
            pairs: list[Pair] = [(down[i], across[j]) for i, j in np.argwhere(touching)]
            _check_not_all(pairs)
            return pairs
    return None


def _region_columns(body: Array, known: Array, names: list[str]) -> list[int]:
    """Two columns; or more, where each row lists all the neighbours of its region."""
    if body.shape[1] == 2 or (body.shape[1] > 2 and not known.any()):
        return [0, 1]
    filled = body != ""
    # Where regions are numbered, a row's number or a weight can pass for one.
    numbers = [*map(label, body[:, 0])]
    numbered = any(numbers == [str(k + start) for k in range(len(body))] for start in (0, 1))
    columns = [
        k
        for k in range(body.shape[1])
        if known[:, k].sum() > filled[:, k].sum() / 2
        and not re.search(_MEASURES, names[k])
        and not (k == 0 and numbered and not names[0] and filled.all())
    ]
    if len(columns) < 2:
        columns = np.flatnonzero(known.any(axis=0)).tolist()
    one_row_each = len({*map(label, body[:, columns[0]])}) == len(body) if columns else False
    if len(columns) == 2 or (len(columns) > 2 and one_row_each and not filled[:, columns].all()):
        return columns
    raise EpiconvexError(
        "It is unclear which two columns of the neighbours name the regions. Keep those two alone."
    )


def _check_not_all(pairs: list[Pair]) -> None:
    """A table of distances or flows has every pair. No flat map of five or more regions does."""
    borders = {frozenset(map(label, pair)) for pair in pairs if label(pair[0]) != label(pair[1])}
    regions = len(frozenset().union(*borders))
    if regions > 4 and len(borders) == regions * (regions - 1) // 2:
        raise EpiconvexError(
            "The neighbours list every pair of regions, with a number such as their distance. "
            "Keep only the pairs that touch."
        )
