"""Which column holds the dates. They may be spread over year, month, week and day columns."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiconvex._data.read.column import Column, combined
from epiconvex._data.read.dates import is_date, month_number
from epiconvex._data.read.numbers import as_number, label
from epiconvex._data.read.table import Table
from epiconvex._data.read.weeks import WEEK_WORDS, week_label
from epiconvex._errors import EpiconvexError

_DATE_NAMES = ("date|datum|fecha|data|day", ".*onset.*", ".*(date|datum|week).*")
_YEAR = (r"(.* )?(\w*year|\w*jahr|yr|annee|an|ano|anno|anio|jaar|ar|vuosi|年)( (epi\w*|n\w*))?",)
_MONTH = (r"(.* )?(month|monat|mois|mes|mese|maand|mon|月)( n\w*)?",)
_DAY = (r"(.* )?(day|date|tag|jour|dia|giorno|dag|日)( of month)?",)
_WEEK = (f".*({WEEK_WORDS}).*",)


@dataclass(frozen=True)
class DateColumns:
    chosen: int
    others: list[int]
    """Further columns of dates, such as that of a report's version."""
    parts: list[int]
    """Years, months, weeks and days, which are neither counts nor regions."""
    notices: list[str]


def date_columns(table: Table, asked: str | None) -> DateColumns:
    columns = list(range(len(table.names)))
    dated = [k for k in columns if table.holds_dates(k)]
    rest = [k for k in columns if k not in dated]
    year = _part(table, _YEAR, rest, as_number, 1600, 2500)
    week = _part(table, _WEEK, rest, _week_number, 1, 53)
    month = _part(table, _MONTH, rest, month_number, 1, 12)
    day = _part(table, _DAY, rest, as_number, 1, 31)
    parts = [k for k in (year, month, week, day) if k is not None] if year is not None else []
    stands_for: dict[int, int] = {}
    if year is not None and month is not None and day is not None:
        stands_for[day] = _joined(table, [year, month, day], _day_text)
    if year is not None and week is not None:
        stands_for[week] = _joined(table, [year, week], _week_text)
    if not dated and not stands_for:
        for k in filter(lambda k: could_be_weeks(table.sample(k)), rest):
            stands_for[k] = table.add(f"{table.names[k]} (weeks)", table.columns[k])
            parts.append(k)
    # A date needs no calendar to be assumed, so it goes before a week's label.
    dated.sort(key=lambda k: holds_weeks(table, k))
    if asked is not None:
        named = table.find(asked)
        chosen = stands_for.get(named, named)
        if chosen not in (*dated, *stands_for.values()):
            raise EpiconvexError(f"The column {asked!r} holds no dates. Write them as 2021-03-26.")
        return DateColumns(chosen, [k for k in dated if k != chosen], parts, [])
    days = [k for k in dated if not holds_weeks(table, k)]
    candidates = days or [*dated, *stands_for.values()]
    if not candidates:
        raise EpiconvexError(
            f"No column of dates was found; the first row is {[c[0] for c in table.columns[:6]]}. "
            "Write dates as 2021-03-26 and weeks as 2021-W12, or give an array with its last_date. "
            "Counts by month or year are too coarse for R."
        )
    named_so = table.named(_DATE_NAMES, candidates) if days else None
    chosen = candidates[0] if named_so is None else named_so
    notice = f"Dates were taken from {table.names[chosen]!r}; set date_column for another."
    others = [k for k in dated if k != chosen]
    return DateColumns(chosen, others, parts, [notice] if others else [])


def holds_weeks(table: Table, column: int) -> bool:
    labels = (week_label(label(cell).lower(), table.names[column]) for cell in table.sample(column))
    return any(each and each.day == 7 for each in labels)


def _part(
    table: Table,
    names: tuple[str, ...],
    among: list[int],
    number: Callable[[Any], float | None],
    least: int,
    most: int,
) -> int | None:
    """The first column of such a name whose cells are mostly such numbers."""
    for k in table.all_named(names, among):
        values = [number(cell) for cell in table.sample(k)]
        fitting = sum(v is not None and least <= v <= most for v in values) > 0.8 * len(values)
        if fitting and not re.search("case|count|total|weekday|of week", table.names[k].lower()):
            return k
    return None


def _joined(table: Table, parts: list[int], text: Callable[..., str]) -> int:
    columns = [table.columns[k] for k in parts]
    codes, firsts = combined(*(each.codes for each in columns))
    cells = np.array(
        [text(*(label(each[row]).removesuffix(".0") for each in columns)) for row in firsts],
        dtype=object,
    )
    return table.add(", ".join(table.names[k] for k in parts), Column.trimmed(codes, cells))


def _week_number(cell: Any) -> int | None:
    found = re.fullmatch(r"(?:[a-z]+[ .]*)?(\d\d?)(\.0)?", label(cell).lower())
    return int(found[1]) if found else None


def _week_text(year: str, week: str) -> str:
    number = _week_number(week)
    return f"{year} {week}" if number is None else f"{year}-W{number:02}"


def _day_text(year: str, month: str, day: str) -> str:
    parts = [year, str(month_number(month) or month), day]
    return "-".join(parts) if all(parts) else " ".join(parts)


def could_be_weeks(cells: list[Any]) -> bool:
    """Labels such as 202413, which cannot be months."""
    weekly = all(re.fullmatch(r"(19|20)\d\d-?\d\d", label(c)) and is_date(c, "week") for c in cells)
    return weekly and any(int(label(cell)[-2:]) > 12 for cell in cells)
