"""Week labels, whose calendar they follow, and which day of its week a date stands for."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
from epiweeks import Week, Year

from epiconvex._data.read.names import words
from epiconvex._types import DAY, Array

YEARS = range(1601, 2500)  # Four digits outside this range are taken for a code or a count.
WEEK_WORDS = r"week|woche|semaine|semana|settimana|vecka|viikko|epiwk|\b(se|sem|kw|ew|wk|uge|uke)\b"
_MARK = r"w|wk|ew|kw|s|se|week|semaine|semana|mmwr|epiweek"
_YEAR_FIRST = re.compile(  # As in 2021-W05, MMWR 2021 week 5, or 2021-W05-3 for a Wednesday.
    rf"(?P<prefix>mmwr|cdc|epiweek)? ?(?P<year>\d{{4}})[-_/ ]? ?(?P<mark>{_MARK})[- ]?"
    r"(?P<week>\d\d?)(-(?P<day>[1-7]))?"
)
_WEEK_FIRST = re.compile(rf"((?:mmwr |cdc )?)({_MARK}) ?(\d\d?)[-/, ]+(\d{{4}})")  # KW 5/2021
_UNMARKED = re.compile(r"(\d{4})(?:[-/_]?(\d\d)|[-/_](\d))")  # 202105 or 2021-5
_CALENDARS = {"iso": "ISO weeks, Monday to Sunday", "cdc": "CDC (MMWR) weeks, Sunday to Saturday"}
_CALENDAR_WORDS = {
    "iso": r"\biso|\bkw\b|woche",
    "cdc": r"mmwr|cdc|\bepi(?!demio)|\b(ew|se)\b|semana epi",
}
_CDC_TABLES = r"mmwr|\bcdc\b|fluview|\bili(total|net)?\b"
_START = (
    r"\b(start\w*|begin\w*|commenc\w*|ini(cio|zio|cial)?|debut|anfang|from|von|desde|du|dal|wc)\b"
    r"|week ?(start|begin|commenc|of\b)|wochen(beginn|anfang|start)|first day|\bw c\b|ugestart"
)
_END = r"\b(end\w*|fin|fine|fim|final|bis|to|until|hasta)\b|week ?end|wochenende|last day"


@dataclass(frozen=True)
class WeekLabel:
    year: int
    week: int
    day: int
    """From 1 to 7, and 7 if the label names the whole week."""
    letters: str
    """Such as KW or MMWR, which hint at the calendar."""

    def date_in(self, calendar: str) -> dt.date | None:
        """None if that calendar's year has no such week."""
        if self.year not in YEARS or not 1 <= self.week <= Year(self.year, calendar).totalweeks():
            return None
        return Week(self.year, self.week, calendar).startdate() + dt.timedelta(self.day - 1)


def week_label(text: str, header: str) -> WeekLabel | None:
    """`text` is in lower case. A label without a W needs a header that speaks of weeks."""
    if (unmarked := _UNMARKED.fullmatch(text)) and re.search(WEEK_WORDS, words(header)):
        text = f"{unmarked[1]}-w{unmarked[2] or unmarked[3]}"
    parts = _YEAR_FIRST.fullmatch(_WEEK_FIRST.sub(r"\1\4-\2\3", text))
    if not parts:
        return None
    year, week, day = int(parts["year"]), int(parts["week"]), int(parts["day"] or 7)
    return WeekLabel(year, week, day, f"{parts['prefix'] or ''} {parts['mark']}")


def infer_calendar(labels: list[WeekLabel], header: str, context: str) -> tuple[str, list[str]]:
    """The calendar, and a notice of the days that it implies. `context` is all other headers."""
    calendar, reason = _likeliest_calendar(labels, header, context)
    days = [day for label in labels if (day := label.date_in(calendar))]
    if not days:
        return calendar, []
    first, alternative = min(days) - dt.timedelta(6), "iso" if calendar == "cdc" else "cdc"
    return calendar, [
        f"The weeks were read as {_CALENDARS[calendar]}, {reason}: from {first} to {max(days)}. "
        f"If that is wrong, set weeks={alternative!r} (--weeks {alternative})."
    ]


def _likeliest_calendar(labels: list[WeekLabel], header: str, context: str) -> tuple[str, str]:
    iso, cdc = _misfits(labels, "iso"), _misfits(labels, "cdc")
    if iso != cdc:
        return "iso" if iso < cdc else "cdc", "as its week 53 shows"
    name = words(" ".join([header, *sorted({label.letters for label in labels})]))
    for calendar, pattern in _CALENDAR_WORDS.items():
        if re.search(pattern, name):
            return calendar, "as their name suggests"
    if re.search(_CDC_TABLES, words(context)):
        return "cdc", "as the other headers suggest"
    return "iso", "for want of any sign"


def _misfits(labels: list[WeekLabel], calendar: str) -> tuple[int, int]:
    """How many labels the calendar lacks, and how many of its weeks 53 the labels skip."""
    present = {(label.year, label.week) for label in labels}
    new_years = [year for year, week in present if week == 52 and (year + 1, 1) in present]
    skipped = [WeekLabel(year, 53, 7, "") for year in new_years if (year, 53) not in present]
    return (
        sum(label.date_in(calendar) is None for label in labels),
        sum(label.date_in(calendar) is not None for label in skipped),
    )


def side_of(header: str) -> str | None:
    """Whether a header speaks of the start of a period or of its end."""
    name = words(header)
    return "end" if re.search(_END, name) else "start" if re.search(_START, name) else None


def is_weekly(dates: Array) -> bool:
    """Whether the dates are whole weeks apart, and mostly one. Their order does not matter."""
    steps = np.diff(np.unique(dates[~np.isnat(dates)])).astype(int)
    return bool(steps.size and (steps % 7 == 0).all() and (steps == 7).mean() >= 0.5)


def infer_period_label(dates: Array, header: str) -> tuple[str | None, list[str]]:
    """Which day of its period each sorted date is, if the header says; and a notice for weeks."""
    side = side_of(header)
    if not is_weekly(dates):
        # Among daily dates, a start is more likely that of the symptoms.
        periods = side == "start" and dates.size > 1 and np.median(np.diff(dates).astype(int)) > 1
        return "start" if periods else None, []
    if side == "end":
        return None, []
    day, alternative = ("first", "end") if side else ("last", "start")
    first = dates[0] - (0 if side else 6) * DAY
    last = first + (dates[-1] - dates[0]) + 6 * DAY
    return side, [
        f"The counts are weekly. Each date, a {dates[0].item():%A}, was taken as the {day} day of "
        f"its week: from {first} to {last}. If that is wrong, set "
        f"period_label={alternative!r} (--period-label {alternative})."
    ]
