"""The columns of a delimited text file, in any encoding."""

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

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", "|", ",")  # The comma is last, since it also stands within cells.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
_SAMPLE = 200_000  # The delimiter and the width are judged from so many characters.


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a notice if its encoding had to be guessed."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    # In UTF-16 without a mark, every second byte of Latin text is 0.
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
        # A file with more broken letters than sound ones beyond ASCII is in a code page.
        if text.count("\ufffd") >= len(re.findall("[^\0-\x7f\ufffd]", text)):
            text, name = data.decode("cp1252", errors="replace"), "Windows-1252"
        notices = [f"The file was read as {name}. If names look wrong, set encoding."]
    if "\0" in text.rstrip("\0"):
        raise EpiconvexError("The file is not text. Use CSV, TSV, gzip, a workbook or Parquet.")
    if text.isascii():  # The search below would take seconds on a large file.
        return text.rstrip("\0").replace("\x1a", ""), notices
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text.rstrip("\0"))), notices


def split(text: str) -> tuple[list[Column], str]:
    """A column for each position in the longest row, with blank rows kept; and the delimiter."""
    if re.match(r"\s*<(!doctype|html)", text[:200], re.IGNORECASE):
        raise EpiconvexError("This is a web page, not a table. Use the link to the raw file.")
    declared = re.match(r'"?sep=(.)"?', text, re.IGNORECASE)  # This is Excel's convention.
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text[:_SAMPLE])
    if not text.strip(f" \t\r\n{delimiter}")[:1]:
        return [], delimiter
    if text.count("\r") != text.count("\r\n"):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    columns = (cells.cat for _, cells in _parse(text, delimiter).items())
    return [
        Column.trimmed(cells.codes.to_numpy()[:-1], cells.categories.to_numpy(object))
        for cells in columns
    ], delimiter


def _parse(text: str, delimiter: str) -> pd.DataFrame:
    """The cells as categories, with one more row of text that keeps pandas from taking 06 for 6.

    pandas must be told the width of rows that are ragged, so a wider row means another attempt.
    """
    # The first row may be wider than the sample, and pandas would take its surplus for an index.
    width = max(_widest(text[:_SAMPLE], delimiter), _widest(text.partition("\n")[0], delimiter))
    while True:
        check_cells((text.count("\n") + 1) * width)
        last_row = "\n" * (not text.endswith("\n")) + delimiter.join("x" * width)
        try:
            return pd.read_csv(
                io.BytesIO((text + last_row).encode(errors="replace")),
                sep=delimiter,
                header=None,
                names=range(width),
                dtype="category",
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except ValueError as error:
            if not (wider := re.search(r"saw (\d+)", str(error))):
                row = re.search(r"row (\d+)", str(error))
                place = f"row {int(row[1]) + 1}" if row else "the file"
                raise EpiconvexError(
                    f"Cannot read {place}. Look for an unclosed quotation mark."
                ) from None
            width = max(int(wider[1]), width + width // 2)  # Growing by half keeps attempts few.


def _widest(sample: str, delimiter: str) -> int:
    rows = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return max(map(len, rows), default=1) or 1
    except csv.Error:
        return 1


def _delimiter(sample: str) -> str:
    """The one that splits the most lines into the same number of cells.

    `csv.Sniffer` is not used, since titles, notes and decimal commas mislead it.
    """
    # 200 lines outvote any title, and cutting them keeps cells within the csv module's limit.
    lines = [line[:20_000] for line in re.split(r"[\r\n]+", sample)[:200]]

    def agreeing(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter))
        return max((count for width, count in widths.items() if width > 1), default=0)

    try:
        scores = {delimiter: agreeing(delimiter) for delimiter in _DELIMITERS}
    except csv.Error:
        return ","
    best = max(scores.values())
    if best:  # The slack of a fifth lets semicolons win over the decimal commas between them.
        return next(delimiter for delimiter, score in scores.items() if score >= 0.8 * best)
    spaced = sum(bool(re.fullmatch(r"\s*[\d/.-]+( +-?[\d.]+)+\s*", line)) for line in lines)
    return " " if spaced > len(lines) / 2 else ","
