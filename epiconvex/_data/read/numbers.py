"""Numbers as people write them. The decimal mark is settled from all cells together."""

import numbers
import re
import unicodedata
from decimal import Decimal
from typing import TypeGuard

import numpy as np
import pandas as pd

from epiconvex._types import Array

UNSTORED = "It is a formula without a stored value. Open the file in a spreadsheet, and save it."
_EMPTY = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", ".", "–", "—"}
_SPACERS = re.compile(r"(?<=\d)[\s'’_](?=\d{3}(\D|$))")  # As in 12 345 or the Swiss 12'345.
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER_MARK = {".": ",", ",": "."}
# For each decimal mark, the numbers in which the other one only groups digits, as in 1,234.5 or
# the Indian 1,23,456.
_WELL_FORMED = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{group}\d\d\d?)*\{group}\d{{3}})(\{mark}\d*)?(e.*)?"
    )
    for mark, group in _OTHER_MARK.items()
}


def is_empty(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _EMPTY


def is_number(cell: object) -> TypeGuard[str | float]:
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(_tidy(cell)))
    return isinstance(cell, numbers.Real | Decimal)


def is_nonzero(cell: object) -> bool:
    return is_number(cell) and bool(re.search("[1-9]", str(cell)))


def is_formula(cell: object) -> bool:
    """Whether it is a spreadsheet's formula that was saved without its value."""
    return isinstance(cell, str) and cell.startswith("=") and len(cell) > 1


def is_number_or_formula(cell: object) -> bool:
    return is_number(cell) or is_formula(cell)


def label(cell: object) -> str:
    """A cell as a name. A code that a spreadsheet or pandas made 6.0 is 6 again."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(str(cell).split())


def as_number(cell: object) -> float | None:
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
    """Without full-width digits, spacers, Excel's leading apostrophe, or brackets for a minus."""
    if text.isascii() and text.replace(".", "", 1).isdigit():
        return text
    text = unicodedata.normalize("NFKC", text) if re.search("[\uff00-\uffef]", text) else text
    text = _SPACERS.sub("", text.strip().lower().replace("\u2212", "-")).removeprefix("'")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _value(cell: object, decimal: str) -> float:
    """Infinity stands for unreadable."""
    if not isinstance(cell, str):
        return float(cell) if is_number(cell) else np.nan if pd.isna(cell) else np.inf
    if cell in _EMPTY:
        return np.nan
    if cell.isdecimal():
        return float(cell)
    if not (_NUMBER.fullmatch(cell) and _WELL_FORMED[decimal].fullmatch(cell)):
        return np.inf
    return float(cell.replace(_OTHER_MARK[decimal], "").replace(",", "."))


def _decimal_mark(texts: list[str], delimiter: str | None) -> tuple[str, list[str]]:
    marked = [text for text in texts if "." in text or "," in text]
    clear = [text for text in marked if not _AMBIGUOUS.fullmatch(text)]
    if clear or not marked:
        votes = {mark: sum(bool(_WELL_FORMED[mark].fullmatch(t)) for t in clear) for mark in ".,"}
        return "," if votes[","] > votes["."] else ".", []
    mark = "." if "." in marked[0] else ","
    whole = [float(text) for text in texts if text.isdecimal() and float(text) > 0]
    if mark == delimiter == ",":
        groups_thousands = True
    elif whole:
        # Beside 950, 1.234 is a thousand; beside 2, or an unmarked 1500, it is not. The factor of
        # 30 is about halfway between its two readings on the log scale.
        smallest = min(abs(float(text.replace(",", "."))) for text in marked)
        groups_thousands = 30 * smallest < max(whole) < 1000
    else:
        groups_thousands = mark == "," or delimiter == ";"
    decimal = _OTHER_MARK[mark] if groups_thousands else mark
    if mark == delimiter:
        return decimal, []
    value = _value(marked[0], decimal)
    return decimal, [f"{marked[0]!r} was read as {value:g}. Set decimal if that is wrong."]
