"""The rows of one sheet of an xlsx, xls or ods workbook.

openpyxl streams xlsx. calamine reads the other two, but it returns errors and formulas without a
value as empty cells, and it builds every sheet's full grid on opening, where a failed allocation
ends the process. So those files are surveyed first, for such cells and for their size.
"""

from __future__ import annotations

import io
import itertools
import re
import struct
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from epiconvex._data.read.dates import is_date
from epiconvex._data.read.limits import check_bytes, check_cells
from epiconvex._data.read.numbers import is_number
from epiconvex._errors import EpiconvexError, nearest

Row = tuple[int, Sequence[Any]]

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ENCRYPTED = "This workbook is encrypted. Save it without its password, or as CSV."
_SAMPLE = 100
_ENOUGH_DATES = 7
_NOTES = re.compile(
    r"\b(notes?|notas?|read ?me|cover|contents?|about|meta ?dat\w*|change ?log|revisions?"
    r"|hinweise?|erl(ä|ae)uterung\w*|inhalt|impressum|sommaire|lisez.?moi|[ií]ndice)\b"
)
_AFTER_FORMULA = re.compile(
    rb"<(?:/(?:\w+:)?f|(?:\w+:)?f\b[^<>]*/)>\s*(?:<(?:\w+:)?(?:v|is)\b[^<>]*>([^<]{0,2}))?"
)
_LARGEST_SPARSE_GRID = 2**24
_XLS_ERRORS = {
    0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A",
}  # fmt: skip


def is_workbook(data: bytes) -> bool:
    """Whether the file starts as workbooks do. `read_sheet` refuses other archives."""
    return data.startswith((_ZIP, _COMPOUND))


def read_sheet(data: bytes, sheet: str | None) -> tuple[list[Row], list[str]]:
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
        raise EpiconvexError(f"The sheet {name!r} is empty. {_others(book, name)}")
    several = sheet is None and len(book.visible) > 1
    return rows, [f"The sheet {name!r} was read. {_others(book, name)}"] if several else []


def _is_ods(data: bytes) -> bool:
    try:
        return "content.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return b"opendocument" in data[:100]


def _open(data: bytes, kind: str) -> _Book:
    if kind == "xls":
        return _Surveyed(data, _survey_xls(data))
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()), len(data))
    if kind == "xlsx":
        return _Xlsx(data, archive)
    manifest = archive.read("META-INF/manifest.xml")
    if b"encryption-data" in manifest:
        raise EpiconvexError(_ENCRYPTED)
    return _Surveyed(data, _OdsSurvey(archive).sheets)


def _named(book: _Book, sheet: str) -> str:
    if sheet in book.visible:
        return sheet
    for name in book.visible:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    raise EpiconvexError(f"There is no sheet {sheet!r}. {nearest(sheet, book.visible)}")


def _others(book: _Book, name: str | None) -> str:
    names = [repr(n) + " (hidden)" * (not shown) for n, shown in book.visible.items() if n != name]
    return f"Set sheet for another: {', '.join(names[:6])}{', …' * (len(names) > 6)}."


def _first_with_data(book: _Book) -> str:
    """Where no sheet is clearly data, the likeliest, so that the refusal is about that one."""
    names = [name for name, shown in book.visible.items() if shown]
    if not names:
        raise EpiconvexError(f"The workbook has no visible sheet. {_others(book, None)}")
    if len(names) == 1:
        return names[0]
    ranks = {}
    for name in names:
        rows = [row for _, row in itertools.islice(_tidy(book.rows(name)), _SAMPLE)]
        dates, notes = _dates(rows), _is_notes(name, rows)
        if dates >= _ENOUGH_DATES and not notes:
            return name
        ranks[name] = (dates > 1, not notes, dates, len(rows))
    return max(names, key=ranks.__getitem__)


def _dates(rows: list[Sequence[Any]]) -> int:
    """The most dates in one column or row. Years beside other numbers count as dates."""
    best = 0
    columns = itertools.zip_longest(*(row[:_SAMPLE] for row in rows), fillvalue="")
    for column in columns:
        heading = " ".join(cell for cell in column[:10] if isinstance(cell, str))[:200]
        best = max(best, sum(cell != "" and is_date(cell, heading) for cell in column))
    for row in rows[:20]:
        best = max(best, sum(cell != "" and is_date(cell) for cell in row[:_SAMPLE]))
    in_parts = sum(
        any(re.fullmatch(r"(19|20)\d\d([0-5]\d)?", str(cell)) for cell in row[:_SAMPLE])
        and sum(map(is_number, row[:_SAMPLE])) >= 2
        for row in rows
    )
    return max(best, in_parts)


def _is_notes(name: str, rows: list[Sequence[Any]]) -> bool:
    """A log of revisions has dates too, but a sentence is nearly all that stands beside each."""
    sentences = sum(
        sum(cell != "" for cell in row) <= 3 and any(str(cell).count(" ") >= 4 for cell in row)
        for row in rows
        if not any(map(is_number, row[:_SAMPLE]))
    )
    return sentences > 0.7 * len(rows) or bool(_NOTES.search(name.casefold().replace("_", " ")))


def _tidy(numbered: Iterable[Row]) -> Iterator[Row]:
    width = height = 0
    for number, raw in numbered:
        row = ["" if cell is None else cell for cell in raw]
        if row.count("") == len(row):
            continue
        while row[-1] == "":
            row.pop()
        width, height = max(width, len(row)), height + 1
        check_cells(width * height)
        yield number, [int(c) if isinstance(c, float) and c.is_integer() else c for c in row]


class _Xlsx:
    def __init__(self, data: bytes, archive: zipfile.ZipFile) -> None:
        self._data = data
        self._has_formulas, self._placeholders = _xlsx_formulas(archive)
        self._values = self._load(data_only=True)
        self._formulas: Any = None
        self.visible = {
            page.title: page.sheet_state == "visible" for page in self._values.worksheets
        }

    def _load(self, data_only: bool) -> Any:
        import openpyxl

        file = io.BytesIO(self._data)
        return openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    def rows(self, name: str) -> Iterator[Row]:
        from openpyxl.cell.read_only import EMPTY_CELL

        formulas, read = self._formula_rows(name), 0
        for number, cells in _xlsx_rows(self._values[name]):
            row = [cell.value for cell in cells]
            unset = [
                k
                for k, cell in enumerate(cells if self._has_formulas else ())
                if cell is not EMPTY_CELL and self._may_be_unset(cell)
            ]
            if unset:
                while read < number:
                    read, written = next(formulas)
                for k in unset:
                    if written[k].data_type == "f":
                        text = getattr(written[k].value, "text", written[k].value)
                        row[k] = text if isinstance(text, str) else "=…"
            yield number, row

    def _may_be_unset(self, cell: Any) -> bool:
        if cell.value is None:
            # The type "str" marks a formula whose result is text, which may truly be empty.
            return cell.data_type != "str" or "" in self._placeholders
        return cell.value in self._placeholders

    def _formula_rows(self, name: str) -> Iterator[Row]:
        """openpyxl gives values or formulas, so this second pass runs only as far as needed."""
        if self._formulas is None:
            self._formulas = self._load(data_only=False)
        yield from _xlsx_rows(self._formulas[name])


def _xlsx_formulas(archive: zipfile.ZipFile) -> tuple[bool, set[Any]]:
    """Whether there are formulas, and the results that only stand in for a missing one.

    R's openxlsx stores no value, which openpyxl cannot tell from empty text. XlsxWriter stores 0
    for every formula, and asks for a calculation on opening.
    """
    results, postponed = set(), False
    for name in archive.namelist():
        if name.endswith(".xml"):
            xml = archive.read(name)
            postponed |= bool(re.search(rb'fullCalcOnLoad="(1|true)"', xml))
            results |= {found[1] for found in _AFTER_FORMULA.finditer(xml)}
    placeholders: set[Any] = {""} if None in results else set()
    if postponed and results <= {None, b"", b"0"}:
        placeholders.add(0)
    return bool(results), placeholders


def _xlsx_rows(page: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong, and every row would be padded to it.
    page.reset_dimensions()
    cells = 0
    for number, row in enumerate(page.iter_rows(), start=1):
        cells += len(row) or 1
        check_cells(cells)
        if row:
            yield number, row


@dataclass
class _Survey:
    """One sheet's extent, and the cells that calamine would return as empty."""

    height: int = 0
    width: int = 0
    filled: int = 0
    letters: int = 0
    lost: dict[int, dict[int, str]] = field(default_factory=dict)
    """By row and column, from 0."""

    def add(self, row: int, column: int, down: int = 1, across: int = 1, letters: int = 0) -> None:
        self.height, self.width = max(self.height, row + down), max(self.width, column + across)
        self.filled += down * across
        self.letters += down * across * letters


class _Surveyed:
    def __init__(self, data: bytes, surveys: list[_Survey]) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        grid = sum(each.height * each.width for each in surveys)
        if grid > max(_LARGEST_SPARSE_GRID, 10 * sum(each.filled for each in surveys)):
            widest = max(surveys, key=lambda each: each.height * each.width)
            raise EpiconvexError(
                f"The workbook is too large: a sheet reaches row {widest.height:,} and column "
                f"{widest.width:,}. Delete the cells far from the table, or save it as CSV."
            )
        check_cells(grid)
        # A repeated cell or a shared text is stored once, so it counts towards the unpacked size.
        check_bytes(sum(each.filled + each.letters for each in surveys), len(data))
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._surveys = dict(zip(self._book.sheet_names, surveys, strict=True))
        self.visible = {
            about.name: about.visible == SheetVisibleEnum.Visible
            for about in self._book.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet
        }

    def rows(self, name: str) -> Iterator[Row]:
        survey = self._surveys[name]
        grid: list[list[Any]] = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        grid += [[] for _ in range(survey.height - len(grid))]
        for index, row in enumerate(grid):
            for column, text in survey.lost.get(index, {}).items():
                row += [""] * (column + 1 - len(row))
                row[column] = text
            yield index + 1, row


_Book = _Xlsx | _Surveyed


class _OdsSurvey:
    _CELLS = ("table:table-cell", "table:covered-table-cell")

    def __init__(self, archive: zipfile.ZipFile) -> None:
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

    def _refuse_entity(self, *_: Any) -> None:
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


# The types of the BIFF records, which make up an xls file, that the survey needs.
_FORMULA, _END, _PASSWORD, _CONTINUE, _SHEET, _NUMBERS = 0x6, 0xA, 0x2F, 0x3C, 0x85, 0xBD
_TEXTS, _SHARED_TEXT, _DIMENSIONS, _FLAG_OR_ERROR = 0xFC, 0xFD, 0x200, 0x205
_ONE_CELL = {_FORMULA, _SHARED_TEXT, _FLAG_OR_ERROR, 0xD6, 0x203, 0x204, 0x27E}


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
    """Of the shared texts. One that runs into the next record restates its bytes per letter."""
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
        index = int.from_bytes(body[6:10], "little")
        letters = lengths[index] if kind == _SHARED_TEXT and index < len(lengths) else 0
        sheet.add(row, column, 1, (len(body) - 6) // 6 if kind == _NUMBERS else 1, letters)
        # A formula's result is a number, unless it ends in 0xFFFF: then its first byte is a type.
        result = body[6] if kind == _FORMULA and body[12:14] == b"\xff\xff" else None
        if result == 2 or (kind == _FLAG_OR_ERROR and body[7]):
            code = body[8 if kind == _FORMULA else 6]
            sheet.lost.setdefault(row, {})[column] = _XLS_ERRORS.get(code, "#N/A")
        if result == 3:
            blank.append((row, column))
        elif kind == _FORMULA:
            calculated = True
    # A program that does not calculate stores empty text as the result of every formula.
    for row, column in [] if calculated else blank:
        sheet.lost.setdefault(row, {})[column] = "=…"
    return sheet
