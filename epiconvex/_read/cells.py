"""The cells of a text file, a workbook or a Parquet file."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError, nearest
from epiconvex._read.limits import check_bytes, check_cells
from epiconvex._read.source import read_bytes
from epiconvex._types import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", "|", ",")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


@dataclass
class Cells:
    values: Array
    """Rows that are not empty. A cell is trimmed text, a number or a date; "" if empty."""
    lines: Array
    """Each row's number in the file."""
    header: list[Any] | None = None
    delimiter: str | None = None
    notices: list[str] = field(default_factory=list)


def read_cells(source: Any, encoding: str | None = None, sheet: str | None = None) -> Cells:
    if isinstance(source, pd.DataFrame):
        return _of_frame(source)
    data = read_bytes(source)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise EpiconvexError("This is an old or encrypted Excel file. Save it as xlsx or CSV.")
    for mark, kind, read in ((b"PAR1", "Parquet", _of_parquet), (b"PK\x03\x04", "xlsx", _of_xlsx)):
        if data.startswith(mark):
            try:
                return read(data, sheet)
            except EpiconvexError:
                raise
            except Exception as error:
                raise EpiconvexError(
                    f"This is no readable {kind} file ({error}). Unpack it, or save it again."
                ) from None
    text, notices = _decode(data, encoding)
    cells = _of_text(text)
    cells.notices += notices
    return cells


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if not (encoding or marked) and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    notices = []
    try:
        text = data.decode(encoding or marked or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding or marked:
            raise EpiconvexError(f"Cannot decode the file: {error}. Set encoding.") from None
        text, name = data.decode("utf-8", errors="replace"), "UTF-8 with some broken letters"
        if text.count("\ufffd") >= len(re.findall("[^\0-\x7f\ufffd]", text)):
            text, name = data.decode("cp1252", errors="replace"), "Windows-1252"
        notices = [f"The file was read as {name}. If names look wrong, set encoding."]
    if "\0" in text.rstrip("\0"):
        raise EpiconvexError("The file is not text. Use CSV, TSV, gzip, xlsx or Parquet.")
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text.rstrip("\0"))), notices


def _of_text(text: str) -> Cells:
    if re.match(r"\s*<(!doctype|html)", text[:200], re.IGNORECASE):
        raise EpiconvexError("This is a web page, not a table. Use the link to the raw file.")
    check_cells(sum(map(text.count, (*_DELIMITERS, "\n"))))
    declared = re.match(r'"?sep=(.)"?', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text[:200_000])
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        cells = _of_rows((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise EpiconvexError(
            f"Cannot read row {reader.line_num} ({error}). Look for an unclosed quotation mark."
        ) from None
    cells.delimiter = delimiter
    return cells


def _delimiter(sample: str) -> str:
    """The one that splits the most lines into the same number of cells."""
    lines = [line[:20_000] for line in re.split(r"[\r\n]+", sample)[:200]]

    def agreeing(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter))
        return max((count for width, count in widths.items() if width > 1), default=0)

    try:
        scores = {delimiter: agreeing(delimiter) for delimiter in _DELIMITERS}
    except csv.Error:
        return ","
    best = max(scores.values())
    if best:
        return next(delimiter for delimiter, score in scores.items() if score >= 0.8 * best)
    pairs = sum(bool(re.fullmatch(r"\s*[\d/.-]+( +-?[\d.]+)+\s*", line)) for line in lines)
    return " " if pairs > len(lines) / 2 else ","


def _of_rows(numbered: Iterable[tuple[int, Sequence[Any]]]) -> Cells:
    lines, rows, width = [], [], 0
    for line, raw in numbered:
        row = [c.strip() if isinstance(c, str) else "" if c is None else c for c in raw]
        while row and row[-1] == "":
            row.pop()
        if row and not str(row[0]).startswith("# "):
            lines.append(line)
            rows.append(row)
            width = max(width, len(row))
            check_cells(width * len(rows))
    if not rows:
        raise EpiconvexError("The file is empty. It needs a date and a count on each row.")
    values = np.full((len(rows), width), "", dtype=object)
    for index, row in enumerate(rows):
        values[index, : len(row)] = row
    return Cells(values, np.array(lines))


def _of_xlsx(data: bytes, sheet: str | None) -> Cells:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), len(data))
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if sheet is not None and sheet not in book.sheetnames:
        raise EpiconvexError(f"There is no sheet {sheet!r}. {nearest(sheet, book.sheetnames)}")
    page = book[sheet] if sheet else book.worksheets[0]
    page.reset_dimensions()
    cells = _of_rows(enumerate(page.iter_rows(values_only=True), start=1))
    if sheet is None and len(book.worksheets) > 1:
        cells.notices.append(f"The sheet {page.title!r} was read; set sheet for another.")
    return cells


def _of_parquet(data: bytes, sheet: str | None) -> Cells:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(data))
    about = file.metadata
    check_cells(about.num_rows * about.num_columns)
    check_bytes(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
    return _of_frame(file.read().to_pandas())


def _of_frame(frame: pd.DataFrame) -> Cells:
    if frame.empty:
        raise EpiconvexError("The table is empty. It needs a date and a count on each row.")
    check_cells(frame.size)
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).to_numpy(copy=True)
    values[pd.isna(values)] = ""
    return Cells(values, np.arange(1, len(frame) + 1), list(frame.columns))
