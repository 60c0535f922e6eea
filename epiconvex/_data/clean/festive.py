"""Festive days: those given, and those of a country's calendar."""

from __future__ import annotations

import datetime as dt
import functools
import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from epiconvex._data.read.dates import Day, as_day
from epiconvex._errors import EpiconvexError, check_whole, nearest
from epiconvex._types import Array

if TYPE_CHECKING:
    from holidays import HolidayBase

FestiveDays: TypeAlias = Mapping[Day, int] | Iterable[Day] | Day | None

_MOST_AFFECTED = 60  # A larger number of days is taken for a slip.
_AFFECTED = 2  # Unless the user says otherwise, a festive day affects this many days after it.
# This lets in Corpus Christi in Germany, and keeps out Good Friday in the United States.
_SHARE_OF_SUBDIVISIONS = 1 / 3
# France lists only Alsace-Moselle and the overseas territories, so a share of them means little.
_PARTLY_DIVIDED = ("FR", "FRA")


def festive_calendar(
    dates: Array, holidays: str | None, festive_days: FestiveDays
) -> dict[np.datetime64, int]:
    """`M_t`, the number of following days affected, by festive day."""
    calendar = dict.fromkeys(_public_holidays(holidays, dates), _AFFECTED) if holidays else {}
    if isinstance(festive_days, str) or not isinstance(festive_days, Iterable):
        festive_days = [] if festive_days is None else [festive_days]
    for day in festive_days:
        if not (day is None or day == "" or day != day):  # A column of dates may have empty cells.
            affected = festive_days[day] if isinstance(festive_days, Mapping) else _AFFECTED
            name = f"The number of days affected by {day}"
            calendar[as_day(day, "festive_days")] = check_whole(name, affected, 0, _MOST_AFFECTED)
    return calendar


def subdivision_notices(ordinary_days: Array, holidays: str | None) -> list[str]:
    """One notice if some of these days are holidays in much of the country, though not in all."""
    country, _, subdivision = (holidays or "").upper().partition("-")
    if not country or subdivision or country in _PARTLY_DIVIDED:
        return []
    years = np.unique(_years(ordinary_days)).tolist()
    regional = {day: by for year in years for day, by in _regional(country, year).items()}
    lacking = [day for day in ordinary_days if day in regional]
    if not lacking:
        return []
    keeping = [name for name, _ in Counter(n for d in lacking for n in regional[d]).most_common()]
    return [
        f"The calendar of {country} lacks regional holidays: {_some(lacking, 3)}, kept in "
        f"{_some(keeping, 6)}. For a region's calendar, set holidays='{country}-{keeping[0]}' "
        "or the like; for single dates, set festive_days."
    ]


def _years(dates: Array) -> Array:
    return dates.astype("datetime64[Y]").astype(int) + 1970  # NumPy counts them from 1970.


def _some(items: Sequence[object], most: int) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


@functools.lru_cache(maxsize=1024)
def _regional(country: str, year: int) -> dict[np.datetime64, list[str]]:
    """The days that many subdivisions add, with who keeps each. A Sunday is a day off anyway."""
    national = _calendar(country, None, year)
    keepers: dict[dt.date, list[str]] = {}
    for name in national.subdivisions:
        for day in _calendar(country, name, year).keys() - national.keys():
            keepers.setdefault(day, []).append(name)
    least = max(2, _SHARE_OF_SUBDIVISIONS * len(national.subdivisions))
    return {
        np.datetime64(day, "D"): names
        for day, names in keepers.items()
        if len(names) >= least and day.isoweekday() != 7
    }


def _calendar(country: str, subdivision: str | None, years: int | range) -> HolidayBase:
    import holidays

    kind: Callable[..., HolidayBase] = type(holidays.country_holidays(country))
    # Sweden and Norway can count every Sunday, and older releases do so for Sweden by default.
    sundays = {"include_sundays"} & inspect.signature(kind).parameters.keys()
    return kind(subdiv=subdivision, years=years, **dict.fromkeys(sundays, False))


def _public_holidays(code: str, dates: Array) -> list[np.datetime64]:
    import holidays

    if not isinstance(code, str):
        raise EpiconvexError(
            "holidays takes a country code such as 'FR' or 'DE-BY'. Give dates as festive_days."
        )
    country, _, subdivision = code.partition("-")
    first, last = _years(dates[[0, -1]])
    # Most subdivisions are codes in capitals, but a few are names, such as Augsburg.
    for spelling in dict.fromkeys([subdivision.upper(), subdivision]):
        try:
            calendar = _calendar(country.upper(), spelling or None, range(first, last + 1))
            return [np.datetime64(day, "D") for day in calendar]
        except NotImplementedError:
            continue
    known = holidays.list_supported_countries()
    if country.upper() in known:
        raise EpiconvexError(
            f"holidays: {country} has no subdivision {subdivision!r}. "
            + nearest(subdivision, known[country.upper()])
        )
    raise EpiconvexError(
        f"holidays: {code!r} is no ISO country code such as 'FR' or 'DE-BY'. "
        + nearest(country[:3], known)
    )
