"""The rows of one sheet of an xlsx, xls or ods workbook."""

from __future__ import annotations

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from epiconvex._data.read.dates import is_date
from epiconvex._data.read.limits import check_bytes, check_cells
from epiconvex._data.read.numbers import is_number
from epiconvex._data.read.surveyed import SurveyedBook
from epiconvex._errors import EpiconvexError, nearest

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell

Row = list[object]

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # The first bytes of xlsx or ods, and xls.
_SAMPLE = 100  # A sheet is judged by so many rows and columns.
_ENOUGH_DATES = 7  # A cover sheet has a few dates, but hardly a week of them.
_MOSTLY = 0.7  # A sheet of notes has a sentence on more than this share of its rows.
_NOTES = re.compile(
    r"\b(notes?|notas?|read ?me|cover|contents?|about|meta ?dat\w*|change ?log|revisions?"
    r"|hinweise?|erl(ä|ae)uterung\w*|inhalt|impressum|sommaire|lisez.?moi|[ií]ndice)\b"
)
# This finds the end of a formula in xlsx, and the first characters of its stored value, if any.
_AFTER_FORMULA = re.compile(
    rb"<(?:/(?:\w+:)?f|(?:\w+:)?f\b[^<>]*/)>\s*(?:<(?:\w+:)?(?:v|is)\b[^<>]*>([^<]{0,2}))?"
)


def is_workbook(data: bytes) -> bool:
    """Whether the file starts as workbooks do. `read_sheet` refuses other archives."""
    return data.startswith((_ZIP, _COMPOUND))


def read_sheet(data: bytes, sheet: str | None) -> tuple[list[tuple[int, Row]], list[str]]:
    """The rows that are not empty, with their numbers, and notices.

    An empty cell is "", an error is its text, and a formula without a stored value is text that
    starts with "=". Without `sheet`, it is the first visible sheet that holds data.
    """
    kind = "xls" if data.startswith(_COMPOUND) else "ods" if _is_ods(data) else "xlsx"
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it skips, which no count depends on.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = _open(data, kind)
            name = _first_with_data(book) if sheet is None else _named(book, str(sheet))
            rows = list(_tidy(book.rows(name)))
    except (EpiconvexError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        raise EpiconvexError(
            f"This is no readable {kind} file ({error}). Unpack it, or save it again."
        ) from None
    if not rows and len(book.visible) > 1:
        raise EpiconvexError(f"The sheet {name!r} is empty. {_other_sheets(book, name)}")
    several = sheet is None and len(book.visible) > 1
    return rows, [f"The sheet {name!r} was read. {_other_sheets(book, name)}"] if several else []


def _is_ods(data: bytes) -> bool:
    try:
        return "content.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return b"opendocument" in data[:100]


def _open(data: bytes, kind: str) -> _XlsxBook | SurveyedBook:
    if kind == "xls":
        return SurveyedBook(data, None)
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()), len(data))
    return _XlsxBook(data, archive) if kind == "xlsx" else SurveyedBook(data, archive)


def _named(book: _XlsxBook | SurveyedBook, sheet: str) -> str:
    if sheet in book.visible:
        return sheet
    for name in book.visible:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    raise EpiconvexError(f"There is no sheet {sheet!r}. {nearest(sheet, book.visible)}")


def _other_sheets(book: _XlsxBook | SurveyedBook, name: str | None) -> str:
    names = [repr(n) + " (hidden)" * (not shown) for n, shown in book.visible.items() if n != name]
    listed = ", ".join(names[:6]) + ", …" * (len(names) > 6)
    return f"Set sheet for another: {listed}. Or save that sheet as a file of its own."


def _first_with_data(book: _XlsxBook | SurveyedBook) -> str:
    """Where no sheet is clearly data, the likeliest, so that the refusal is about that one."""
    names = [name for name, shown in book.visible.items() if shown]
    if not names:
        raise EpiconvexError(f"The workbook has no visible sheet. {_other_sheets(book, None)}")
    if len(names) == 1:
        return names[0]
    ranks = {}
    for name in names:
        rows = [row[:_SAMPLE] for _, row in itertools.islice(_tidy(book.rows(name)), _SAMPLE)]
        dates, notes = _most_dates(rows), _is_notes(name, rows)
        if dates >= _ENOUGH_DATES and not notes:
            return name
        ranks[name] = (dates > 1, not notes, dates, len(rows))
    return max(names, key=ranks.__getitem__)


def _most_dates(rows: list[Row]) -> int:
    """The most dates in one column or row. Years beside other numbers count as dates."""
    counts = [sum(map(is_date, row)) for row in rows[:20]]  # A header of dates is near the top.
    for column in itertools.zip_longest(*rows, fillvalue=""):
        # The header is not known yet, so the column's first texts stand in for it.
        header = " ".join(cell for cell in column[:10] if isinstance(cell, str))[:200]
        counts.append(sum(is_date(cell, header) for cell in column))
    in_parts = sum(
        any(re.fullmatch(r"(19|20)\d\d([0-5]\d)?", str(cell)) for cell in row)
        and sum(map(is_number, row)) >= 2
        for row in rows
    )
    return max([*counts, in_parts])


def _is_notes(name: str, rows: list[Row]) -> bool:
    """A log of revisions has dates too, but beside each is little more than five or more words."""
    sentences = sum(
        len(row) - row.count("") <= 3 and any(str(cell).count(" ") >= 4 for cell in row)
        for row in rows
        if not any(map(is_number, row))
    )
    return sentences > _MOSTLY * len(rows) or bool(_NOTES.search(name.casefold().replace("_", " ")))


def _tidy(rows: Iterable[Row]) -> Iterator[tuple[int, Row]]:
    """The rows that are not empty, with their numbers, and with whole numbers as integers."""
    width = height = 0
    for number, cells in enumerate(rows, start=1):
        if cells.count(None) + cells.count("") == len(cells):
            continue
        row = ["" if cell is None else cell for cell in cells]
        while row[-1] == "":
            row.pop()
        width, height = max(width, len(row)), height + 1
        check_cells(width * height)
        yield number, [int(c) if isinstance(c, float) and c.is_integer() else c for c in row]


class _XlsxBook:
    """openpyxl streams a sheet, and gives either its values or its formulas.

    A program that does not calculate leaves a placeholder for each formula's value: R's openxlsx
    stores none, and XlsxWriter stores 0 and asks for a calculation on opening. Such a workbook is
    read both ways at once.
    """

    def __init__(self, data: bytes, archive: zipfile.ZipFile) -> None:
        results, postponed = set(), False
        for name in archive.namelist():
            if name.endswith(".xml"):
                xml = archive.read(name)
                postponed |= bool(re.search(rb'fullCalcOnLoad="(1|true)"', xml))
                results |= {match[1] for match in _AFTER_FORMULA.finditer(xml)}
        self._lacks_results = None in results
        self._zero_is_placeholder = postponed and b"0" in results and results <= {None, b"", b"0"}
        in_doubt = self._lacks_results or self._zero_is_placeholder or b"" in results
        self._values = _load_xlsx(data, data_only=True)
        self._formulas = _load_xlsx(data, data_only=False) if in_doubt else None
        self.visible = {
            sheet.title: sheet.sheet_state == "visible" for sheet in self._values.worksheets
        }

    def rows(self, name: str) -> Iterator[Row]:
        stored = _xlsx_cells(self._values, name)
        if self._formulas is None:
            return ([cell.value for cell in row] for row in stored)
        return (
            list(map(self._value, *rows))
            for rows in zip(stored, _xlsx_cells(self._formulas, name), strict=True)
        )

    def _value(self, stored: ReadOnlyCell, written: ReadOnlyCell) -> object:
        if stored.value is None:
            # The type "str" marks a formula whose result is text, which may truly be empty.
            is_placeholder = stored.data_type != "str" or self._lacks_results
        else:
            is_placeholder = self._zero_is_placeholder and stored.value == 0
        if written.data_type != "f" or not is_placeholder:
            return stored.value
        formula = getattr(written.value, "text", written.value)  # An array formula is an object.
        return formula if isinstance(formula, str) else "=…"


def _load_xlsx(data: bytes, data_only: bool) -> Workbook:
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)


def _xlsx_cells(book: Workbook, name: str) -> Iterator[tuple[ReadOnlyCell, ...]]:
    sheet, cells = book[name], 0
    # The size that a sheet declares is often wrong, and every row would be padded to it.
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        cells += len(row) or 1
        check_cells(cells)
        yield row
