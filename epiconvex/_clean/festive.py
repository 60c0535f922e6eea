"""Festive days: those given, and those of a country's calendar."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epiconvex._errors import EpiconvexError, check_whole, nearest
from epiconvex._read.dates import as_day
from epiconvex._types import Array

_AFFECTED = 2


def festive_calendar(dates: Array, holidays: str | None, festive_days: Any) -> dict[Any, int]:
    """`M_t`, the number of following days affected, by festive day."""
    calendar = dict.fromkeys(_public_holidays(holidays, dates), _AFFECTED) if holidays else {}
    if not isinstance(festive_days, Mapping):
        several = isinstance(festive_days, Iterable) and not isinstance(festive_days, str)
        listed = festive_days if several else [festive_days]
        festive_days = dict.fromkeys((d for d in listed if d is not None and d == d), _AFFECTED)
    for day, affected in festive_days.items():
        if day != "":
            name = f"The number of days affected by {day}"
            calendar[as_day(day, "festive_days")] = check_whole(name, affected, 0, 60)
    return calendar


def _public_holidays(code: str, dates: Array) -> list[np.datetime64]:
    import holidays

    if not isinstance(code, str):
        raise EpiconvexError(
            "holidays takes a country code such as 'FR' or 'DE-BY'. Give dates as festive_days."
        )
    country, _, subdivision = code.partition("-")
    first, last = dates[[0, -1]].astype("datetime64[Y]").astype(int) + 1970
    for spelling in dict.fromkeys([subdivision.upper(), subdivision]):
        try:
            found = holidays.country_holidays(
                country.upper(), subdiv=spelling or None, years=range(first, last + 1)
            )
            return [np.datetime64(day, "D") for day in found]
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
