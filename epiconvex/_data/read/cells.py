"""The cells of a text file, a workbook, a Parquet file or a DataFrame."""

import io
import itertools
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column
from epiconvex._data.read.limits import check_bytes, check_cells
from epiconvex._data.read.numbers import label
from epiconvex._data.read.options import Options
from epiconvex._data.read.source import File, read_bytes
from epiconvex._data.read.text import decode, split
from epiconvex._data.read.workbooks import is_workbook, read_sheet
from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._types import Array


@dataclass
class Cells:
    columns: list[Column]
    """Without the rows that are empty or comments."""
    lines: Array
    """Each row's number in the file."""
    header: list[object] | None = None
    """Only a DataFrame or a Parquet file has one that is known as such."""
    delimiter: str | None = None
    notices: list[str] = field(default_factory=list)

    def rows(self, chosen: slice) -> Array:
        return np.column_stack([column.distinct[column.codes[chosen]] for column in self.columns])


def is_numbered_header(row: Array) -> bool:
    """Whether it reads `,0,1,2`, which is what pandas writes above columns without a name."""
    return [*map(label, row)] == ["", *map(str, range(len(row) - 1))]


def read_cells(source: File | pd.DataFrame, options: Options | None = None) -> Cells:
    """A reader without `options` may keep no notices, so its choice of a sheet is a warning too."""
    given = options or Options()
    if isinstance(source, pd.DataFrame):
        return _of_frame(source, given)
    data = read_bytes(source)
    if data.startswith(b"PAR1"):
        return _of_frame(_parquet_frame(data), given)
    if is_workbook(data):
        rows, notices = read_sheet(data, given.sheet)
        if notices and options is None:
            warnings.warn(notices[0], EpiconvexWarning, stacklevel=2)
        by_column = itertools.zip_longest(*(row for _, row in rows), fillvalue="")
        columns = [Column.of(np.array(cells, dtype=object)) for cells in by_column]
        lines = np.array([number for number, _ in rows])
        return _without_blanks(Cells(columns, lines, notices=notices + given.check("workbook")))
    text, notices = decode(data, given.encoding)
    del data  # A large file should be in memory as few times as possible.
    columns, delimiter = split(text)
    lines = np.arange(len(columns[0]) if columns else 0, dtype=np.int32) + 1
    return _without_blanks(Cells(columns, lines, None, delimiter, notices + given.check("text")))


def _without_blanks(cells: Cells) -> Cells:
    kept = np.zeros(cells.lines.size, dtype=bool)
    for column in cells.columns:
        kept |= column.filled
    if kept.any():
        kept &= ~cells.columns[0].where(lambda cell: str(cell).startswith("# "))
    if not kept.any():
        raise EpiconvexError("The file is empty. It needs a date and a count on each row.")
    cells.columns, cells.lines = [column.take(kept) for column in cells.columns], cells.lines[kept]
    return cells


def _parquet_frame(data: bytes) -> pd.DataFrame:
    from pyarrow import ArrowException, parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        sizes = file.metadata
        check_cells(sizes.num_rows * sizes.num_columns)
        check_bytes(sum(sizes.row_group(k).total_byte_size for k in range(sizes.num_row_groups)))
        return file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise EpiconvexError(
            f"This is no readable Parquet file ({error}). Unpack it, or save it again."
        ) from None


def _of_frame(frame: pd.DataFrame, options: Options) -> Cells:
    if frame.empty:
        raise EpiconvexError("The table is empty. It needs a date and a count on each row.")
    check_cells(frame.size)
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [Column.of(cells) for _, cells in frame.items()]
    lines = np.arange(1, len(frame) + 1)
    return Cells(columns, lines, list(frame.columns), notices=options.check("frame"))
