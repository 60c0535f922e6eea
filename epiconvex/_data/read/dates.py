"""Dates as people write them. A time of day is dropped, so a date never moves."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column
from epiconvex._data.read.numbers import UNSTORED, is_empty, is_formula
from epiconvex._data.read.weeks import choose_calendar, week_label
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

# How month names start in English, French, German, Spanish, Italian and Portuguese.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|maer", "apr|avr|abr", "may|mai|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_TIME = re.compile(
    r"(t|,? +(at )?)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?[a-z]{0,4}[-+\d: ]*$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/. 年] ?(\d\d?)[-/. 月] ?(\d\d?)[.日]?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_UNKNOWN = re.compile(
    r"nat|\?+|unk(nown)?|missing|no date|not (known|available|reported|stated)|asymptomatic"
    r"|unbekannt|inconnue?|desconocid[ao]|ignorad[ao]|onbekend"
)
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)

Reading = tuple[dt.date | None, dt.date | None]
"""A cell's date if days come first, and if months do."""


def as_day(value: Any, option: str) -> np.datetime64:
    """One date given as an argument."""
    first, second = _readings(value)
    day = first or second
    if day is None or (first and second and first != second):
        raise EpiconvexError(f"{option}: {value!r} is not a clear date. Write it as 2021-03-26.")
    return np.datetime64(day, "D")


def date_index(dates: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(dates.astype("datetime64[us]"), name="date")


def is_date(cell: Any, name: str = "") -> bool:
    """Under a header that speaks of weeks, 202105 is one too."""
    return any(_readings(cell, name))


def header_date(head: Any) -> Any:
    """The date within a header such as as_of_2021-03-26, or else the header."""
    found = re.fullmatch(r"\D+(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)\D*", str(head))
    return "-".join(found.groups()) if found else head


def is_undated(cell: Any) -> bool:
    """Whether a cell says that the date is not known, as against a date that is mistyped."""
    return is_empty(cell) or bool(_UNKNOWN.fullmatch(_plain(cell)))


def time_of_day(cell: Any) -> float:
    """In seconds, or 0 if the cell has none. It orders the releases of one day."""
    found = re.search(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap](?=\.?m))?", str(cell).lower())
    if not found:
        return 0.0
    hour = int(found[1]) % 12 + 12 * (found[4] == "p") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + float(found[3] or 0)


def read_dates(
    cells: Column,
    place: Callable[[int], str],
    name: str = "",
    dayfirst: bool | None = None,
    weeks: str | None = None,
    context: str = "",
) -> tuple[Array, list[str]]:
    """A column of dates, and notices. A week label becomes the last day of its week.

    Args:
        cells: The column.
        place: Names a row in a message.
        name: The column's header.
        dayfirst: See `read_incidence`.
        weeks: See `read_incidence`.
        context: The file's other headers, which may tell whose weeks these are.
    """
    codes, distinct = cells.compact.codes, cells.compact.distinct
    name = f"{name} week" if weeks else name
    labels = [week_label(_plain(cell), name) for cell in distinct if not isinstance(cell, dt.date)]
    calendar, notices = choose_calendar([each for each in labels if each], weeks, name, context)
    readings = [_readings(cell, name, calendar) for cell in distinct]

    def first_cell(index: int) -> str:
        return f"{distinct[index]!r} in {place(int(np.argmax(codes == index)))}"

    for index, reading in enumerate(readings):
        if not any(reading):
            raise EpiconvexError(
                f"The date {first_cell(index)} is unreadable. "
                + _advice(distinct[index], name, calendar)
            )
    failures = [[k for k, reading in enumerate(readings) if not reading[side]] for side in (0, 1)]
    if dayfirst is None:
        unclear = [k for k, (one, other) in enumerate(readings) if one != other]
        if unclear and not any(failures) and "." not in str(distinct[unclear[0]]):
            raise EpiconvexError(
                f"The date {first_cell(unclear[0])} may be day/month or month/day, and no other "
                "date settles it. Set dayfirst=True or False (--dayfirst, --monthfirst)."
            )
        dayfirst = len(failures[0]) <= len(failures[1])
    side = 0 if dayfirst else 1
    if failures[side]:
        raise EpiconvexError(
            f"The date {first_cell(failures[side][0])} is not "
            f"{'day/month' if dayfirst else 'month/day'}. Use one order, or set dayfirst."
        )
    return np.array([reading[side] for reading in readings], dtype="datetime64[D]")[codes], notices


def _readings(cell: Any, name: str = "", weeks: str | None = None) -> Reading:
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if isinstance(cell, pd.Period):
        cell = cell.end_time
    if cell is pd.NaT:
        return None, None
    if isinstance(cell, dt.date):
        return (dt.date(cell.year, cell.month, cell.day),) * 2
    text = _plain(cell)
    if found := _YEAR_LAST.fullmatch(text):
        one, other, year = int(found[1]), int(found[3]), found[4]
        return _date(year, other, one), _date(year, one, other)
    return (_clear_date(text, name, weeks),) * 2


def _plain(cell: Any) -> str:
    text = unicodedata.normalize("NFKD", str(cell).lower().replace("\u2013", "-"))
    text = " ".join(re.sub("[\u0300-\u036f]", "", text).split()).lstrip("'")
    return _WEEKDAY.sub("", _TIME.sub("", text)).removesuffix(".0")


def _advice(cell: Any, name: str, calendar: str) -> str:
    if is_formula(cell):
        return UNSTORED
    if week_label(_plain(cell), name):
        return f"That year has no such {calendar.upper()} week. Correct it, or set weeks."
    return "Write it as 2021-03-26, or choose another date_column."


def month_number(cell: Any) -> int | None:
    text = _plain(cell)
    named = (month for month, starts in enumerate(_MONTHS, start=1) if re.match(starts, text))
    return int(text) if text.isdecimal() else next(named, None)


def _clear_date(text: str, name: str, weeks: str | None) -> dt.date | None:
    if found := _YEAR_FIRST.fullmatch(text):
        year, *rest = (part for part in found.groups() if part)
        return _date(year, *map(int, rest)) if "1600" < year < "2500" else None
    if week := week_label(text, name):
        return week.day_in(weeks) if weeks else week.day_in("iso") or week.day_in("cdc")
    if re.fullmatch(r"[2-6]\d{4}(\.\d+)?", text) and re.search("dat[eu]|fecha", name.lower()):
        return _SPREADSHEET_EPOCH + dt.timedelta(int(float(text)))
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b", " ", text))
    numbers = [word for word in words if word.isdigit()]
    if len(words) == 3 and len(numbers) == 2:
        word = next(word for word in words if not word.isdigit())
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        if (month := month_number(word)) and len(year) in (2, 4):
            return _date(year, month, int(day))
    return None


def _date(year: str, month: int, day: int) -> dt.date | None:
    century = 0 if len(year) == 4 else 2000 if year < "69" else 1900
    try:
        return dt.date(century + int(year), month, day)
    except (ValueError, OverflowError):
        return None
