"""Dates as people write them. A time of day is dropped, so a date never moves.

pandas and dateutil are not used for this. They guess the order of day and month without saying so,
take many other numbers for dates, and know only the English months.
"""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column
from epiconvex._data.read.names import without_accents
from epiconvex._data.read.numbers import UNSTORED, is_empty, is_formula
from epiconvex._data.read.weeks import YEARS, infer_calendar, week_label
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

Day: TypeAlias = str | dt.date | np.datetime64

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
# Spreadsheets count days from this one. The numbers from 20000 to 69999 span 1954 to 2091.
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)
_SPREADSHEET_DAY = re.compile(r"[2-6]\d{4}(\.\d+)?")


class _Readings(NamedTuple):
    """A cell's date in either order. The two differ only for the likes of 01/02/2021."""

    day_first: dt.date | None
    month_first: dt.date | None


def as_day(value: object, option: str) -> np.datetime64:
    """One date given as an argument."""
    days = set(_readings(value)) - {None}
    if len(days) != 1:
        raise EpiconvexError(f"{option}: {value!r} is not a clear date. Write it as 2021-03-26.")
    return np.datetime64(days.pop(), "D")


def date_index(dates: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(dates.astype("datetime64[us]"), name="date")


def days_of(dates: pd.Index | pd.Series) -> Array:
    """The local days. NumPy alone would move dates that have a time zone to those of UTC."""
    if isinstance(dates.dtype, pd.DatetimeTZDtype):
        dates = pd.DatetimeIndex(dates).tz_localize(None)
    return dates.to_numpy().astype("datetime64[D]")


def is_date(cell: object, header: str = "") -> bool:
    """Under a header that speaks of weeks, 202105 is one too."""
    return any(_readings(cell, header))


def are_weeks(cells: Iterable[object], header: str = "") -> bool:
    """Whether they name whole weeks, as labels such as 2021-W05 or as pandas' periods."""
    return any(
        cell.freqstr.startswith("W")
        if isinstance(cell, pd.Period)
        else (week := week_label(_plain(str(cell)), header)) and week.day == 7
        for cell in cells
    )


def header_date(head: object) -> object:
    """The date within a header such as as_of_2021-03-26, or else the header."""
    parts = re.fullmatch(r"\D+(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)\D*", str(head))
    return "-".join(parts.groups()) if parts else head


def is_undated(cell: object) -> bool:
    """Whether a cell says that the date is not known, as against a date that is mistyped."""
    return is_empty(cell) or bool(_UNKNOWN.fullmatch(_plain(str(cell))))


def time_of_day(cell: object) -> float:
    """In seconds, or 0 if the cell has none. It orders the releases of one day."""
    clock = re.search(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap](?=\.?m))?", str(cell).lower())
    if not clock:
        return 0.0
    hours, minutes, seconds, half = clock.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(seconds or 0)


def month_number(cell: object) -> int | None:
    text = _plain(str(cell))
    named = (month for month, starts in enumerate(_MONTHS, start=1) if re.match(starts, text))
    return int(text) if text.isdecimal() else next(named, None)


def read_dates(
    column: Column,
    place: Callable[[int], str],
    header: str = "",
    dayfirst: bool | None = None,
    weeks: str | None = None,
    context: str = "",
) -> tuple[Array, list[str]]:
    """A column of dates, and notices. A week label becomes the last day of its week.

    `place` names a row in a message. `context` is the file's title and its other headers, which
    may tell whose weeks these are. `dayfirst` and `weeks` are the options of `read_incidence`.
    """
    codes, cells = column.compact.codes, column.unique
    notices: list[str] = []
    if weeks:
        header = f"{header} week"  # The option says that 202105 is a week, whatever the header.
    else:
        labels = [label for cell in cells if (label := week_label(_plain(str(cell)), header))]
        weeks, notices = infer_calendar(labels, header, context)
    readings = [_readings(cell, header, weeks) for cell in cells]

    def refusal(index: int, fault: str) -> EpiconvexError:
        row = int(np.argmax(codes == index))
        return EpiconvexError(f"The date {cells[index]!r} in {place(row)} {fault}")

    for index, reading in enumerate(readings):
        if not any(reading):
            raise refusal(index, f"is unreadable. {_advice(cells[index], header, weeks)}")
    by_day, by_month = [r.day_first for r in readings], [r.month_first for r in readings]
    if dayfirst is None:
        unclear = [k for k in range(len(cells)) if by_day[k] != by_month[k]]
        # Those who write dates with dots put the day first.
        if unclear and all(by_day + by_month) and "." not in str(cells[unclear[0]]):
            raise refusal(
                unclear[0],
                "may be day/month or month/day, and no other date settles it. "
                "Set dayfirst=True or False (--dayfirst, --monthfirst).",
            )
        dayfirst = by_day.count(None) <= by_month.count(None)
    dates, order = (by_day, "day/month") if dayfirst else (by_month, "month/day")
    if None in dates:
        raise refusal(dates.index(None), f"is not {order}. Use one order, or set dayfirst.")
    return np.array(dates, dtype="datetime64[D]")[codes], notices


def _advice(cell: object, header: str, calendar: str) -> str:
    if is_formula(cell):
        return UNSTORED
    if week_label(_plain(str(cell)), header):
        return f"That year has no such {calendar.upper()} week. Correct it, or set weeks."
    return "Write it as 2021-03-26, or choose another date_column."


def _readings(cell: object, header: str = "", weeks: str | None = None) -> _Readings:
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if isinstance(cell, pd.Period):
        cell = cell.end_time
    if isinstance(cell, dt.date):
        day = None if cell is pd.NaT else dt.date(cell.year, cell.month, cell.day)
        return _Readings(day, day)
    text = str(cell)
    if len(text) < 5:  # Most cells of a table are such short counts, and no date is as short.
        return _Readings(None, None)
    text = _plain(text)
    if parts := _YEAR_LAST.fullmatch(text):
        first, second, year = int(parts[1]), int(parts[3]), parts[4]
        return _Readings(_date(year, second, first), _date(year, first, second))
    day = _clear_date(text, header, weeks)
    return _Readings(day, day)


# This and the next function are cached, since every test of a table's layout tries the same cells.
@lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    """In lower case, and without accents, a weekday, a time, or the .0 of a date made a float."""
    text = " ".join(without_accents(text.lower().replace("\u2013", "-")).split()).lstrip("'")
    return _WEEKDAY.sub("", _TIME.sub("", text)).removesuffix(".0")


@lru_cache(maxsize=4096)
def _clear_date(text: str, header: str, weeks: str | None) -> dt.date | None:
    """A date in one of the forms that leave no doubt about the order of day and month."""
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, parts.groups())
        return _date(year, int(month), int(day)) if int(year) in YEARS else None
    if week := week_label(text, header):
        return week.date_in(weeks) if weeks else week.date_in("iso") or week.date_in("cdc")
    if _SPREADSHEET_DAY.fullmatch(text) and re.search("dat[eu]|fecha", header.lower()):
        return _SPREADSHEET_EPOCH + dt.timedelta(int(float(text)))
    # What is left has the month as a word, as in "March 26th, 2021" or "26 de marzo de 2021".
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b", " ", text)
    names, numbers = re.findall("[a-z]+", text), re.findall(r"\d+", text)
    if len(names) == 1 and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        if (number := month_number(names[0])) and len(year) in (2, 4):
            return _date(year, number, int(day))
    return None


def _date(year: str, month: int, day: int) -> dt.date | None:
    century = 0 if len(year) == 4 else 2000 if year < "69" else 1900  # This is POSIX's rule.
    try:
        return dt.date(century + int(year), month, day)
    except (ValueError, OverflowError):
        return None
