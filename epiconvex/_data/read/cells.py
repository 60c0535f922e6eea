"""The cells of a text file, a workbook, a Parquet file or a DataFrame."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column
from epiconvex._data.read.limits import check_bytes, check_cells
from epiconvex._data.read.source import read_bytes
from epiconvex._data.read.text import decode, split
from epiconvex._data.read.workbooks import is_workbook, read_sheet
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array


@dataclass
class Cells:
    columns: list[Column]
    """Without the rows that are empty or comments."""
    lines: Array
    """Each row's number in the file."""
    header: list[Any] | None = None
    delimiter: str | None = None
    notices: list[str] = field(default_factory=list)

    def rows(self, chosen: slice) -> Array:
        return np.column_stack([each.distinct[each.codes[chosen]] for each in self.columns])


def read_cells(source: Any, encoding: str | None = None, sheet: str | None = None) -> Cells:
    if isinstance(source, pd.DataFrame):
        return _of_frame(source)
    data = read_bytes(source)
    if is_workbook(data):
        rows, notices = read_sheet(data, sheet)
        return _tidied(*_of_rows(rows), None, notices)
    unused = [] if sheet is None else ["The file is no workbook, so sheet has no effect."]
    if data.startswith(b"PAR1"):
        cells = _of_parquet(data)
        cells.notices += unused
        return cells
    text, notices = decode(data, encoding)
    del data  # a large file should be in memory as few times as possible
    columns, delimiter = split(text)
    lines = np.arange(1, len(columns[0]) + 1 if columns else 1, dtype=np.int32)
    return _tidied(columns, lines, delimiter, notices + unused)


def _tidied(
    columns: list[Column], lines: Array, delimiter: str | None, notices: list[str]
) -> Cells:
    kept = np.zeros(lines.size, dtype=bool)
    for column in columns:
        kept |= column.filled
    if kept.any():
        kept &= ~columns[0].where(lambda cell: isinstance(cell, str) and cell.startswith("# "))
    if not kept.any():
        raise EpiconvexError("The file is empty. It needs a date and a count on each row.")
    return Cells([each.take(kept) for each in columns], lines[kept], None, delimiter, notices)


def _of_rows(numbered: Sequence[tuple[int, Sequence[Any]]]) -> tuple[list[Column], Array]:
    width = max((len(row) for _, row in numbered), default=0)
    check_cells(width * len(numbered))
    values = np.full((len(numbered), width), "", dtype=object)
    for index, (_, row) in enumerate(numbered):
        values[index, : len(row)] = row
    return [Column.of(each) for each in values.T], np.array([line for line, _ in numbered])


def _of_parquet(data: bytes) -> Cells:
    from pyarrow import ArrowException, parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_cells(about.num_rows * about.num_columns)
        check_bytes(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
        frame = file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise EpiconvexError(
            f"This is no readable Parquet file ({error}). Unpack it, or save it again."
        ) from None
    return _of_frame(frame)


def _of_frame(frame: pd.DataFrame) -> Cells:
    if frame.empty:
        raise EpiconvexError("The table is empty. It needs a date and a count on each row.")
    check_cells(frame.size)
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [Column.of(each) for _, each in frame.items()]
    return Cells(columns, np.arange(1, len(frame) + 1), list(frame.columns))
