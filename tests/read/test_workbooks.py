"""Sheets of xlsx, xls and ods workbooks."""

import datetime as dt
import io
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import pytest
import xlwt

from epiconvex import EpiconvexError
from epiconvex._data.read.workbooks import is_workbook, read_sheet

DAYS = [dt.date(2024, 1, 1) + dt.timedelta(k) for k in range(20)]
DATA = [["date", "cases"], *([day, 100 + k] for k, day in enumerate(DAYS))]
NOTES = [["Daily cases"], ["Published", DAYS[-1]], ["Version", 3]]
LOG = [["date", "change"], *([day, "Two cases were moved to another district"] for day in DAYS)]


def xlsx(sheets, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        page.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            page.append(row)
    return saved(book)


def xls(sheets, hidden=()):
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for name, rows in sheets.items():
        page = book.add_sheet(name)
        page.visibility = int(name in hidden)
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                if isinstance(cell, dt.date):
                    page.write(r, c, cell, date)
                elif str(cell).startswith("#"):
                    page.row(r).set_cell_error(c, cell)
                elif cell is not None:
                    page.write(r, c, xlwt.Formula(cell[1:]) if str(cell)[0] == "=" else cell)
    return saved(book)


def ods(sheets, hidden=(), manifest=""):
    """A row may be given as its XML."""
    tables = "".join(
        f'<table:table table:name="{name}" table:style-name="{"no" if name in hidden else "yes"}">'
        + "".join(row if isinstance(row, str) else ods_row(map(ods_cell, row)) for row in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    styles = "".join(
        f'<style:style style:name="{name}" style:family="table">'
        f'<style:table-properties table:display="{shown}"/></style:style>'
        for name, shown in (("yes", "true"), ("no", "false"))
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style", "calcext")
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest:manifest>{manifest}</manifest:manifest>",
            "content.xml": f"<office:document-content {spaces}><office:automatic-styles>{styles}"
            f"</office:automatic-styles><office:body><office:spreadsheet>{tables}"
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def ods_row(cells, repeated=1):
    opening = f'<table:table-row table:number-rows-repeated="{repeated}">'
    return f"{opening}{''.join(cells) or ods_cell(None)}</table:table-row>"


def ods_cell(cell, repeated=1):
    text = ""
    if cell is None:
        about = ""
    elif isinstance(cell, dt.date):
        about = f'office:value-type="date" office:date-value="{cell}"'
    elif not isinstance(cell, str):
        about = f'office:value-type="float" office:value="{cell}"'
    elif cell.startswith("="):
        about = f'table:formula="of:{cell}"'
    else:
        about, text = 'office:value-type="string"', f"<text:p>{escape(cell)}</text:p>"
        if cell.startswith("#"):
            about += ' table:formula="of:=1/0" office:string-value="" calcext:value-type="error"'
    about += f' table:number-columns-repeated="{repeated}"'
    return f"<table:table-cell {about}>{text}</table:table-cell>"


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def cells(data, sheet=None):
    return [list(row) for _, row in read_sheet(data, sheet)[0]]


@pytest.fixture(params=[xlsx, xls, ods])
def write(request):
    return request.param


def test_rows_keep_their_numbers_and_whole_numbers_stay_whole(write):
    data = write({"Only": [[], [None, "code", "rate"], [], [None, 6.0, 0.5], [DAYS[0], None, 2]]})
    rows, notices = read_sheet(data, None)
    assert is_workbook(data) and not is_workbook(b"date,cases") and not notices
    assert [number for number, _ in rows] == [2, 4, 5]
    assert list(map(str, rows[1][1])) == ["", "6", "0.5"]
    assert str(rows[2][1][0]).startswith("2024-01-01")


@pytest.mark.parametrize(
    "table",
    [
        DATA,
        DATA[:4],
        [["id", "onset"], *([f"case {k}", str(day)] for k, day in enumerate(DAYS))],
        [["region", *DAYS], ["North", *range(20)]],
        [["year", "week", "cases"], *([2024, week, 5] for week in range(1, 20))],
        [["SE", "casos"], *([202400 + week, 5] for week in range(1, 20))],
    ],
    ids=["counts", "short", "line list", "wide", "year and week", "yearweek"],
)
def test_the_first_visible_sheet_with_data_is_read(write, table):
    sheets = {"Blank": [], "Title": NOTES, "Log": LOG, "Old": DATA, "Table 1": table, "More": table}
    rows, (notice,) = read_sheet(write(sheets, hidden=["Old"]), None)
    assert len(rows) == len(table)
    assert notice.startswith("The sheet 'Table 1' was read") and "'Old' (hidden)" in notice


def test_sheets_by_name(write):
    data = write({"Data": DATA, "Old": DATA[:3], "Blank": []}, hidden=["Old"])
    rows, notices = read_sheet(data, "OLD")
    assert len(rows) == 3 and not notices
    with pytest.raises(EpiconvexError, match=r"no sheet 'Dta'.*'Data'"):
        read_sheet(data, "Dta")
    with pytest.raises(EpiconvexError, match="'Blank' is empty"):
        read_sheet(data, "blank")


def test_errors_and_formulas_without_a_value_are_not_empty(write):
    rows = cells(write({"Data": [[], [None, 1, "#REF!"], [None, "#DIV/0!", 2], [None, "=1+2"]]}))
    assert rows[:2] == [["", 1, "#REF!"], ["", "#DIV/0!", 2]]
    assert rows[2][1] == ("=…" if write is xls else "=1+2")


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("<c><f>1+2</f><v>3</v></c><c><f>1-1</f><v>0</v></c>", [3, 0]),
        ('<c t="str"><f>""</f><v></v></c><c/><c><f>1+1</f><v/></c>', ["", "", "=1+1"]),
        ('<c t="str"><f>1+1</f></c>', ["=1+1"]),
        ("<c><v>0</v></c><c><f>1+1</f><v>0</v></c>", [0, "=1+1"]),
    ],
    ids=["stored", "empty text", "openxlsx", "XlsxWriter"],
)
def test_stored_values_of_xlsx_formulas(written, read):
    archive = zipfile.ZipFile(io.BytesIO(xlsx({"Data": []})))
    members = {name: archive.read(name) for name in archive.namelist()}
    members["xl/worksheets/sheet1.xml"] = (
        '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        f"<sheetData><row>{written}</row></sheetData></worksheet>"
    )
    assert cells(zipped(members)) == [read]


def test_stored_values_of_ods_formulas():
    stored = ods_cell(3).replace("office:value=", 'table:formula="of:=1+2" office:value=')
    blank = '<table:table-cell table:formula="of:=T(0)"><text:p/></table:table-cell>'
    assert cells(ods({"Data": [ods_row([stored, blank, ods_cell(1)])]})) == [[3, "", 1]]


def test_the_empty_rows_and_columns_that_pad_an_ods_sheet_are_harmless():
    padding = ods_row([ods_cell(None, 16_384)], 1_048_000)
    assert cells(ods({"Data": [ods_row([ods_cell(4, 2)], 3), padding]})) == [[4, 4]] * 3


def test_a_far_cell_makes_no_grid_in_xlsx():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    assert [number for number, _ in read_sheet(saved(book), None)[0]] == [1, 1_048_576]


@pytest.mark.parametrize(
    "rows",
    [
        [ods_row([ods_cell(1, 16_384)], 1_000_000)],
        [ods_row([ods_cell(1, 40)], 1_000_000)],
        [ods_row([ods_cell("#REF!", 16_384)], 1_000_000)],
        [ods_row([ods_cell("x" * 30_000)], 100_000)],
        [[1], ods_row([], 1_000_000), ods_row([ods_cell(None, 16_000), ods_cell(1)])],
    ],
    ids=["repeats", "fewer repeats", "errors", "text", "far cell"],
)
def test_vast_ods_sheets_are_refused(rows):
    with pytest.raises(EpiconvexError, match="too large"):
        read_sheet(ods({"Data": DATA, "Vast": rows}), None)


def test_vast_xls_sheets_are_refused():
    texts = [["é" * 9000 + "Ω"], ["short"], ["y" * 9000]]
    assert cells(xls({"Data": texts})) == texts
    with pytest.raises(EpiconvexError, match="too large"):
        read_sheet(xls({"Data": texts + [["x" * 30_000]] * 10_000}), None)
    book = xlwt.Workbook()
    for name in "AB":
        book.add_sheet(name).write(65_535, 255, 1)
    with pytest.raises(EpiconvexError, match=r"too large.*row 65,536 and column 256"):
        read_sheet(saved(book), None)


def test_damaged_files(write):
    data = write({"Data": DATA * 20})
    for size in (8, 600, len(data) // 2):
        with pytest.raises(EpiconvexError, match=r"no readable (xlsx?|ods) file"):
            read_sheet(data[:size], None)


def test_encrypted_files():
    plain = xls({"Data": DATA})
    name = "Workbook".encode("utf-16-le").ljust(64, b"\0") + b"\x12\0"
    package = "EncryptedPackage".encode("utf-16-le").ljust(64, b"\0") + b"\x22\0"
    for data in (
        plain.replace(name, package),  # An encrypted xlsx file is wrapped like an xls file.
        plain.replace(b"\xe1\0\2\0", b"\x2f\0\2\0", 1),  # The second record becomes a password.
        ods({"Data": DATA}, manifest="<manifest:encryption-data/>"),
    ):
        with pytest.raises(EpiconvexError, match="encrypted"):
            read_sheet(data, None)
