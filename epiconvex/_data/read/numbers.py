"""Numbers as people write them. The decimal mark is settled from all cells together."""

from __future__ import annotations

import numbers
import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._types import Array

UNSTORED = "It is a formula without a stored value. Open the file in a spreadsheet, and save it."
_EMPTY = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", ".", "–", "—"}
_SPACERS = re.compile(r"(?<=\d)[\s'’_](?=\d{3}(\D|$))")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{other}\d\d\d?)*\{other}\d{{3}})(\{mark}\d*)?(e.*)?"
    )
    for mark, other in (".,", ",.")
}


def is_empty(cell: Any) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _EMPTY


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(_tidy(cell)))
    return isinstance(cell, numbers.Real | Decimal)


def is_nonzero(cell: Any) -> bool:
    return is_number(cell) and bool(re.search("[1-9]", str(cell)))


def is_formula(cell: Any) -> bool:
    """A spreadsheet's formula that was saved without its value."""
    return isinstance(cell, str) and cell.startswith("=") and len(cell) > 1


def label(cell: Any) -> str:
    """A cell as a name. A code that a spreadsheet or pandas made 6.0 is 6 again."""
    whole = isinstance(cell, float) and cell.is_integer()
    return " ".join(str(int(cell) if whole else cell).split())


def as_number(cell: Any) -> float | None:
    """The value of a code such as 06, which has no separators."""
    text = label(cell)
    return float(text) if re.fullmatch(r"[-+]?\d+(\.\d+)?", text) else None


def read_numbers(
    cells: Array, decimal: str | None, delimiter: str | None
) -> tuple[Array, Array, list[str]]:
    """The values (NaN if empty or unreadable), which cells are unreadable, and notices."""
    codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    tidied = [_tidy(cell) if isinstance(cell, str) else cell for cell in distinct]
    notices: list[str] = []
    if decimal is None:
        texts = [cell for cell in tidied if isinstance(cell, str) and _NUMBER.fullmatch(cell)]
        decimal, notices = _decimal_mark(texts, delimiter)
    values = np.array([_value(cell, decimal) for cell in tidied], dtype=float)[codes]
    values = values.reshape(cells.shape)
    unreadable = np.isinf(values)
    return np.where(unreadable, np.nan, values), unreadable, notices


def _tidy(text: str) -> str:
    if text.isascii() and text.replace(".", "", 1).isdigit():
        return text
    text = unicodedata.normalize("NFKC", text) if re.search("[\uff00-\uffef]", text) else text
    text = _SPACERS.sub("", text.strip().lower().replace("\u2212", "-")).removeprefix("'")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _value(cell: Any, decimal: str) -> float:
    """Infinity stands for unreadable."""
    if not isinstance(cell, str):
        return float(cell) if is_number(cell) else np.nan if pd.isna(cell) else np.inf
    if cell in _EMPTY:
        return np.nan
    if cell.isdecimal():
        return float(cell)
    if not (_NUMBER.fullmatch(cell) and _GROUPED[decimal].fullmatch(cell)):
        return np.inf
    return float(cell.replace("," if decimal == "." else ".", "").replace(",", "."))


def _decimal_mark(texts: list[str], delimiter: str | None) -> tuple[str, list[str]]:
    marked = [text for text in texts if "." in text or "," in text]
    clear = [text for text in marked if not _EITHER.fullmatch(text)]
    if clear or not marked:
        return max(".,", key=lambda mark: sum(bool(_GROUPED[mark].fullmatch(t)) for t in clear)), []
    # Only the likes of 1.234 and 1,234 are left. Whole numbers beside them show their size.
    mark = "." if "." in marked[0] else ","
    whole = [float(text) for text in texts if text.isdecimal() and float(text) > 0]
    if whole:
        smallest = min(abs(float(text.replace(",", "."))) for text in marked)
        thousands = 30 * smallest < max(whole) < 1000
    else:
        thousands = mark == "," or delimiter == ";"
    thousands = thousands or (mark == "," and delimiter == ",")
    decimal = {".": ",", ",": "."}[mark] if thousands else mark
    if mark == delimiter:
        return decimal, []
    read = _value(marked[0], decimal)
    return decimal, [f"{marked[0]!r} was read as {read:g}. Set decimal if that is wrong."]
