"""Week labels, whose calendar they follow, and which day of its week a date stands for."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
from epiweeks import Week, Year

from epiconvex._data.read.names import words
from epiconvex._types import DAY, Array

_MARK = r"w|wk|ew|kw|s|se|week|semaine|semana|mmwr|epiweek"
_YEAR_FIRST = re.compile(
    rf"(?P<a>mmwr|cdc|epiweek)? ?(?P<year>\d{{4}})[-_/ ]? ?(?P<b>{_MARK})[- ]?(?P<week>\d\d?)"
    r"(-(?P<day>[1-7]))?"
)
_WEEK_FIRST = re.compile(rf"((?:mmwr |cdc )?)({_MARK}) ?(\d\d?)[-/, ]+(\d{{4}})")
_BARE = re.compile(r"(\d{4})(?:[-/_]?(\d\d)|[-/_](\d))")
WEEK_WORDS = r"week|woche|semaine|semana|settimana|vecka|viikko|epiwk|\b(se|sem|kw|ew|wk|uge|uke)\b"
_SAYS = {"iso": r"\biso|\bkw\b|woche", "cdc": r"mmwr|cdc|\bepi(?!demio)|\b(ew|se)\b|semana epi"}
_PUBLISHERS = {"cdc": r"mmwr|\bcdc\b|fluview|\bili(total|net)?\b"}
_DAYS = {"iso": "ISO weeks, Monday to Sunday", "cdc": "CDC (MMWR) weeks, Sunday to Saturday"}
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
    mark: str

    def day_in(self, calendar: str) -> dt.date | None:
        """None if that calendar's year has no such week."""
        if not 1600 < self.year < 2500 or not 1 <= self.week <= _weeks_in(self.year, calendar):
            return None
        start: dt.date = Week(self.year, self.week, calendar).startdate()
        return start + dt.timedelta(self.day - 1)


def _weeks_in(year: int, calendar: str) -> int:
    return int(Year(year, calendar).totalweeks())


def week_label(text: str, header: str) -> WeekLabel | None:
    """`text` is in lower case. A label without a W needs a header that speaks of weeks."""
    if (bare := _BARE.fullmatch(text)) and re.search(WEEK_WORDS, words(header)):
        text = f"{bare[1]}-w{bare[2] or bare[3]}"
    found = _YEAR_FIRST.fullmatch(_WEEK_FIRST.sub(r"\1\4-\2\3", text))
    if not found:
        return None
    year, week, day = int(found["year"]), int(found["week"]), int(found["day"] or 7)
    return WeekLabel(year, week, day, f"{found['a'] or ''} {found['b']}")


def choose_calendar(
    labels: list[WeekLabel], asked: str | None, header: str, context: str
) -> tuple[str, list[str]]:
    """The calendar, and a notice unless the user named it."""
    if asked or not labels:
        return asked or "iso", []
    said = words(" ".join([header, *{each.mark for each in labels}]))
    hints = [
        *(
            (c, "as its week 53 shows")
            for c in _DAYS
            if _misfits(labels, c) < max(_misfits(labels, k) for k in _DAYS)
        ),
        *((c, "as their name suggests") for c, text in _SAYS.items() if re.search(text, said)),
        *(
            (c, "as the other headers suggest")
            for c, text in _PUBLISHERS.items()
            if re.search(text, words(context))
        ),
        ("iso", "for want of any sign"),
    ]
    calendar, reason = hints[0]
    days = [day for each in labels if (day := each.day_in(calendar))]
    if not days:
        return calendar, []
    first, other = min(days) - dt.timedelta(6), "iso" if calendar == "cdc" else "cdc"
    return calendar, [
        f"The weeks were read as {_DAYS[calendar]}, {reason}: from {first} to {max(days)}. "
        f"If that is wrong, set weeks={other!r} (--weeks {other})."
    ]


def _misfits(labels: list[WeekLabel], calendar: str) -> tuple[int, int]:
    """Weeks that the calendar lacks; and its weeks 53 that the labels skip."""
    present = {(each.year, each.week) for each in labels}
    turns = [year for year, week in present if week == 52 and (year + 1, 1) in present]
    skipped = [
        y
        for y in turns
        if 1600 < y < 2500 and _weeks_in(y, calendar) == 53 and (y, 53) not in present
    ]
    return sum(each.day_in(calendar) is None for each in labels), len(skipped)


def side_of(header: str) -> str | None:
    """Whether a header speaks of the start of a period or of its end."""
    said = words(header)
    return "end" if re.search(_END, said) else "start" if re.search(_START, said) else None


def is_weekly(dates: Array) -> bool:
    """Of sorted, distinct dates."""
    steps = np.diff(dates).astype(int)
    return bool(steps.size and (steps % 7 == 0).all() and (steps == 7).mean() >= 0.5)


def period_label(dates: Array, header: str) -> tuple[str | None, list[str]]:
    """Which day of its period a date is, if the header says; and a notice for weekly dates."""
    side = side_of(header)
    if not is_weekly(dates):
        # Among daily dates, a start is more likely that of the symptoms.
        periods = side == "start" and dates.size > 1 and np.median(np.diff(dates).astype(int)) > 1
        return "start" if periods else None, []
    if side == "end":
        return None, []
    day, other = ("first", "end") if side else ("last", "start")
    first = dates[0] - (0 if side else 6) * DAY
    last = first + (dates[-1] - dates[0]) + 6 * DAY
    return side, [
        f"The counts are weekly. Each date, a {dates[0].item():%A}, was taken as the {day} day of "
        f"its week: from {first} to {last}. If that is wrong, set "
        f"period_label={other!r} (--period-label {other})."
    ]
