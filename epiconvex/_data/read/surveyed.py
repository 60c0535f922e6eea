"""Reads xls and ods workbooks with calamine, after a survey of the file.

calamine returns errors, and formulas without a value, as empty cells, which would read as days
without a report. It also builds every sheet's full grid on opening, where a failed allocation ends
the process. So the survey finds such cells and each sheet's size first.
"""

import io
import itertools
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from epiconvex._data.read.limits import check_bytes, check_cells
from epiconvex._errors import EpiconvexError

_ENCRYPTED = "This workbook is encrypted. Save it without its password, or as CSV."
# A grid may have the size of a full xls sheet. A larger one must be filled to a tenth.
_LARGEST_SPARSE_GRID, _CELLS_PER_VALUE = 2**24, 10


@dataclass
class _Survey:
    """One sheet's extent, and the cells that calamine would return as empty."""

    height: int = 0
    width: int = 0
    filled: int = 0
    letters: int = 0
    """The length of all its text."""
    lost: dict[int, dict[int, str]] = field(default_factory=dict)
    """By row and column, from 0."""

    def add(self, row: int, column: int, down: int = 1, across: int = 1, letters: int = 0) -> None:
        self.height, self.width = max(self.height, row + down), max(self.width, column + across)
        self.filled += down * across
        self.letters += down * across * letters


class SurveyedBook:
    def __init__(self, data: bytes, archive: zipfile.ZipFile | None) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        surveys = _survey_xls(data) if archive is None else _OdsSurvey(archive).sheets
        grid = sum(sheet.height * sheet.width for sheet in surveys)
        if grid > max(
            _LARGEST_SPARSE_GRID, _CELLS_PER_VALUE * sum(sheet.filled for sheet in surveys)
        ):
            widest = max(surveys, key=lambda sheet: sheet.height * sheet.width)
            raise EpiconvexError(
                f"The workbook is too large: a sheet reaches row {widest.height:,} and column "
                f"{widest.width:,}. Delete the cells far from the table, or save it as CSV."
            )
        check_cells(grid)
        # A repeated cell or a shared text is stored once, so it counts towards the unpacked size.
        check_bytes(sum(sheet.filled + sheet.letters for sheet in surveys), len(data))
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._surveys = dict(zip(self._book.sheet_names, surveys, strict=True))
        self.visible = {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }

    def rows(self, name: str) -> Iterator[list[object]]:
        survey = self._surveys[name]
        grid = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        grid += [[] for _ in range(survey.height - len(grid))]
        for index, row in enumerate(grid):
            for column, text in survey.lost.get(index, {}).items():
                row += [""] * (column + 1 - len(row))
                row[column] = text
            yield list(row)


class _OdsSurvey:
    """Streams through content.xml, where one element may stand for many rows or columns."""

    _CELLS = ("table:table-cell", "table:covered-table-cell")

    def __init__(self, archive: zipfile.ZipFile) -> None:
        if b"encryption-data" in archive.read("META-INF/manifest.xml"):
            raise EpiconvexError(_ENCRYPTED)
        self.sheets: list[_Survey] = []
        self._row = self._column = self._spaces = self._lost = 0
        self._down, self._has_paragraph = 1, False
        self._cell: dict[str, str] = {}
        self._text: list[str] = []
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = self._refuse_entity
        parser.ParseFile(archive.open("content.xml"))

    def _refuse_entity(self, *_: object) -> None:
        raise ValueError("it declares XML entities")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.sheets.append(_Survey())
            self._row = 0
        elif tag == "table:table-row":
            self._column = 0
            self._down = max(1, int(attributes.get("table:number-rows-repeated", 1)))
        elif tag in self._CELLS:
            self._cell, self._spaces, self._has_paragraph = attributes, 0, False
            self._text.clear()
        elif tag == "text:p":
            self._has_paragraph = True
        elif tag == "text:s":
            self._spaces += max(1, int(attributes.get("text:c", 1)))

    def _end(self, tag: str) -> None:
        if tag == "table:table-row":
            self._row += self._down
        elif tag in self._CELLS:
            across = max(1, int(self._cell.get("table:number-columns-repeated", 1)))
            if self._cell.keys() & {"office:value-type", "office:value", "table:formula"}:
                self._add(across)
            self._column += across

    def _add(self, across: int) -> None:
        sheet, cell, shown = self.sheets[-1], self._cell, "".join(self._text).strip()
        formula = cell.get("table:formula", "")
        letters = len(shown) + self._spaces + len(formula + cell.get("office:string-value", ""))
        sheet.add(self._row, self._column, self._down, across, letters)
        # LibreOffice stores a formula's result of "" as an empty paragraph without a type.
        stored = any(key.endswith("value") for key in cell) or (
            self._has_paragraph and (not shown or cell.get("office:value-type") == "string")
        )
        if cell.get("calcext:value-type") == "error" or (formula and shown.startswith("#")):
            text = shown if shown.startswith("#") else f"#VALUE! {shown}".strip()
        elif formula and not stored:
            text = "=" + re.sub(r"^(\w+:)?=?", "", formula)
        else:
            return
        self._lost += self._down * across
        check_cells(10 * self._lost)  # An entry here takes ten times the memory of a cell.
        for row in range(self._row, self._row + self._down):
            columns = range(self._column, self._column + across)
            sheet.lost.setdefault(row, {}).update(dict.fromkeys(columns, text))


# An xls file is a stream of records. Their types and offsets are those of Microsoft's
# specification [MS-XLS], "Excel Binary File Format (.xls) Structure".
_FORMULA, _END, _PASSWORD, _CONTINUE, _SHEET, _NUMBERS = 0x6, 0xA, 0x2F, 0x3C, 0x85, 0xBD
_TEXTS, _SHARED_TEXT, _DIMENSIONS, _FLAG_OR_ERROR = 0xFC, 0xFD, 0x200, 0x205
# The last four are RString, Number, Label and RK, which hold text or a number.
_ONE_CELL = {_FORMULA, _SHARED_TEXT, _FLAG_OR_ERROR, 0xD6, 0x203, 0x204, 0x27E}
_ERROR_RESULT, _EMPTY_RESULT = 2, 3
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}


def _survey_xls(data: bytes) -> list[_Survey]:
    import olefile

    with olefile.OleFileIO(io.BytesIO(data)) as file:
        if file.exists("EncryptedPackage"):
            raise EpiconvexError(_ENCRYPTED)
        name = "Workbook" if file.exists("Workbook") else "Book"
        if not file.exists(name) or file.get_size(name) > len(data):
            raise ValueError("it holds no whole workbook")
        stream = file.openstream(name).read()
    starts, parts, latest = [], [], 0
    for kind, body in _records(stream, 0):
        latest = latest if kind == _CONTINUE else kind
        if kind == _PASSWORD:
            raise EpiconvexError(_ENCRYPTED)
        if kind == _SHEET:
            starts.append(int.from_bytes(body[:4], "little"))
        elif latest == _TEXTS:
            parts.append(body)
    if len(set(starts)) < len(starts):
        raise ValueError("its sheets overlap")
    lengths = _text_lengths(parts)
    return [_survey_xls_sheet(_records(stream, start), lengths) for start in starts]


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _END:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size
    raise ValueError("it is cut short")


def _text_lengths(parts: list[bytes]) -> list[int]:
    """The length of each shared text, from the records that hold their table.

    A text has a length, flags, optional sizes of formatting that follows it, and one or two bytes
    per letter. One that runs into the next record states its bytes per letter again there.
    """
    table, ends = b"".join(parts), itertools.accumulate(map(len, parts))
    lengths, at, end = [], 8, 0
    while at + 3 <= len(table):
        left, flags = struct.unpack_from("<HB", table, at)
        lengths.append(left)
        runs, extra = 2 * bool(flags & 8), 4 * bool(flags & 4)
        after = 4 * int.from_bytes(table[at + 3 : at + 3 + runs], "little")
        after += int.from_bytes(table[at + 3 + runs : at + 3 + runs + extra], "little")
        at += 3 + runs + extra
        while end < at:
            end = next(ends, at)
        while at + (left << (flags & 1)) > end and end < len(table):
            left -= (end - at) >> (flags & 1)
            flags, at, end = table[end], end + 1, next(ends)
        at += (left << (flags & 1)) + after
    return lengths


def _survey_xls_sheet(records: Iterable[tuple[int, bytes]], lengths: list[int]) -> _Survey:
    sheet, blank, calculated = _Survey(), [], False
    for kind, body in records:
        if kind == _DIMENSIONS and len(body) == 14:
            top, bottom, left, right = struct.unpack_from("<IIHH", body)
            if bottom > 2**16 or right > 2**14 or top > bottom > 0 or left > right > 0:
                raise ValueError("a sheet declares an impossible size")
        if kind != _NUMBERS and kind not in _ONE_CELL:
            continue
        row, column = struct.unpack_from("<HH", body)
        # The row and the column are followed by a style, and from byte 6 on by the content.
        index = int.from_bytes(body[6:10], "little")
        letters = lengths[index] if kind == _SHARED_TEXT and index < len(lengths) else 0
        sheet.add(row, column, 1, (len(body) - 6) // 6 if kind == _NUMBERS else 1, letters)
        # A formula's result is a number, unless it ends in 0xFFFF: then its first byte is a type.
        result = body[6] if kind == _FORMULA and body[12:14] == b"\xff\xff" else None
        if result == _ERROR_RESULT or (kind == _FLAG_OR_ERROR and body[7]):
            code = body[8 if kind == _FORMULA else 6]
            sheet.lost.setdefault(row, {})[column] = _ERRORS.get(code, "#N/A")
        if result == _EMPTY_RESULT:
            blank.append((row, column))
        elif kind == _FORMULA:
            calculated = True
    # A program that does not calculate stores empty text as the result of every formula.
    for row, column in [] if calculated else blank:
        sheet.lost.setdefault(row, {})[column] = "=…"
    return sheet
