"""The columns of a delimited text file, in any encoding."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter

import pandas as pd

from epiconvex._data.read.column import Column
from epiconvex._data.read.limits import check_cells
from epiconvex._errors import EpiconvexError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", "|", ",")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_SAMPLE = 200_000  # characters


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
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
        raise EpiconvexError("The file is not text. Use CSV, TSV, gzip, a workbook or Parquet.")
    if text.isascii():  # a pattern would take seconds on a large file
        return text.rstrip("\0").replace("\x1a", ""), notices
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text.rstrip("\0"))), notices


def split(text: str) -> tuple[list[Column], str]:
    """A column for each position in the longest row, with blank rows kept; and the delimiter."""
    if re.match(r"\s*<(!doctype|html)", text[:200], re.IGNORECASE):
        raise EpiconvexError("This is a web page, not a table. Use the link to the raw file.")
    declared = re.match(r'"?sep=(.)"?', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text[:_SAMPLE])
    if not text.strip(f" \t\r\n{delimiter}")[:1]:
        return [], delimiter
    if text.count("\r") != text.count("\r\n"):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    rows = text.count("\n") + 1
    # The first row may be wider than the sample, and pandas would take its surplus for an index.
    width = max(_widest(text[:_SAMPLE], delimiter), _widest(text.partition("\n")[0], delimiter))
    while True:
        check_cells(rows * width)
        # A last row of text keeps pandas from taking 06 for 6, and 1.000 for 1.
        last = "\n" * (not text.endswith("\n")) + delimiter.join("x" * width)
        try:
            frame = pd.read_csv(
                io.BytesIO((text + last).encode(errors="replace")), sep=delimiter, header=None,
                names=range(width), dtype="category", na_filter=False,
                skip_blank_lines=False, skipinitialspace=True,
            )  # fmt: skip
            break
        except ValueError as error:
            wider = re.search(r"saw (\d+)", str(error))
            if not wider:
                row = re.search(r"row (\d+)", str(error))
                raise EpiconvexError(
                    f"Cannot read {f'row {int(row[1]) + 1}' if row else 'the file'}. "
                    "Look for an unclosed quotation mark."
                ) from None
            width = max(int(wider[1]), width + width // 2)
    parts = (each.cat for _, each in frame.items())
    return [
        Column.trimmed(p.codes.to_numpy()[:-1], p.categories.to_numpy(object)) for p in parts
    ], delimiter


def _widest(sample: str, delimiter: str) -> int:
    rows = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return max(map(len, rows), default=1) or 1
    except csv.Error:
        return 1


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
