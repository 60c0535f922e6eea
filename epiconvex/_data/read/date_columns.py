"""Which column holds the dates. They may be spread over year, month, week and day columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from epiconvex._data.read.column import Column, group_rows
from epiconvex._data.read.dates import are_weeks, is_date, month_number
from epiconvex._data.read.numbers import as_number, label
from epiconvex._data.read.table import Table
from epiconvex._data.read.weeks import WEEK_WORDS, YEARS
from epiconvex._errors import EpiconvexError

_DATE_NAMES = ("date|datum|fecha|data|day", ".*onset.*", ".*(date|datum|week).*")
_YEAR = r"(.* )?(\w*year|\w*jahr|yr|annee|an|ano|anno|anio|jaar|ar|vuosi|年)( (epi\w*|n\w*))?"
_MONTH = r"(.* )?(month|monat|mois|mes|mese|maand|mon|月)( n\w*)?"
_DAY = r"(.* )?(day|date|tag|jour|dia|giorno|dag|日)( of month)?"
_NO_PART = "case|count|total|weekday|of week"  # As in "cases per day" or "day of week".
_MOSTLY = 0.8  # The rest of a column of years, say, may be totals, notes and typos.


@dataclass(frozen=True)
class DateColumns:
    chosen: int
    further: list[int]
    """Further columns of dates, such as that of a report's version."""
    parts: list[int]
    """Years, months, weeks and days, which are neither counts nor regions."""
    rest: list[int]
    """The columns that say nothing of time."""
    notices: list[str]


def date_columns(table: Table, asked: str | None) -> DateColumns:
    """Dates that are put together from their parts are added to the table as a column."""
    columns = range(len(table.names))
    dated = [k for k in columns if table.holds_dates(k)]
    undated = [k for k in columns if k not in dated]
    parts, built_from = _join_parts(table, undated)
    if not dated and not built_from:
        built_from = {k: add_as_weeks(table, k) for k in undated if could_be_weeks(table, k)}
        parts += built_from
    # A date needs no calendar to be assumed, so it goes before a week's label.
    days = [k for k in dated if not holds_weeks(table, k)]
    dated = days + [k for k in dated if k not in days]
    candidates = [*dated, *built_from.values()]
    if asked is not None:
        chosen = built_from.get(table.find(asked), table.find(asked))
        if chosen not in candidates:
            raise EpiconvexError(f"The column {asked!r} holds no dates. Write them as 2021-03-26.")
    elif candidates:
        chosen = (table.named(_DATE_NAMES, days) or candidates)[0]
    else:
        raise EpiconvexError(
            f"No column of dates was found; the first row is {[c[0] for c in table.columns[:6]]}. "
            "Write dates as 2021-03-26 and weeks as 2021-W12, or give an array with its last_date. "
            "Counts by month or year are too coarse for R."
        )
    further, rest = [k for k in dated if k != chosen], [k for k in undated if k not in parts]
    notice = f"Dates were taken from {table.names[chosen]!r}; set date_column for another."
    return DateColumns(chosen, further, parts, rest, [notice] if further and asked is None else [])


def holds_weeks(table: Table, column: int) -> bool:
    return are_weeks(table.sample(column), table.names[column])


def could_be_weeks(table: Table, column: int) -> bool:
    """Whether it holds labels such as 202413, which cannot be months."""
    texts = [label(cell) for cell in table.sample(column)]
    weekly = all(re.fullmatch(r"(19|20)\d\d-?\d\d", t) and is_date(t, "week") for t in texts)
    return weekly and any(int(text[-2:]) > 12 for text in texts)


def add_as_weeks(table: Table, column: int) -> int:
    """Add the column again, under a header that makes its numbers read as weeks."""
    return table.add(f"{table.names[column]} (weeks)", table.columns[column])


def _join_parts(table: Table, among: list[int]) -> tuple[list[int], dict[int, int]]:
    """The parts of dates; and for that of days or of weeks, the column of dates made from it."""

    def part(name: str, number: Callable[[object], float | None], span: range) -> int | None:
        for k in table.named([name], among):
            values = [number(cell) for cell in table.sample(k)]
            fits = sum(value in span for value in values) > _MOSTLY * len(values)
            if fits and not re.search(_NO_PART, table.names[k].lower()):
                return k
        return None

    if (year := part(_YEAR, as_number, YEARS)) is None:
        return [], {}
    week = part(f".*({WEEK_WORDS}).*", _week_number, range(1, 54))
    month, day = part(_MONTH, month_number, range(1, 13)), part(_DAY, as_number, range(1, 32))
    built_from = {}
    if month is not None and day is not None:
        built_from[day] = _add_joined(table, [year, month, day], _day_text)
    if week is not None:
        built_from[week] = _add_joined(table, [year, week], _week_text)
    return [k for k in (year, month, week, day) if k is not None], built_from


def _add_joined(table: Table, parts: list[int], join: Callable[..., str]) -> int:
    codes, firsts = group_rows(*table.codes(parts))
    texts: list[object] = [
        join(*(label(table.columns[k][row]).removesuffix(".0") for k in parts)) for row in firsts
    ]
    return table.add(", ".join(table.names[k] for k in parts), Column.trimmed(codes, texts))


def _week_number(cell: object) -> int | None:
    number = re.fullmatch(r"(?:[a-z]+[ .]*)?(\d\d?)(\.0)?", label(cell).lower())
    return int(number[1]) if number else None


def _week_text(year: str, week: str) -> str:
    number = _week_number(week)
    return f"{year} {week}" if number is None else f"{year}-W{number:02}"


def _day_text(year: str, month: str, day: str) -> str:
    parts = [year, str(month_number(month) or month), day]
    return "-".join(parts) if all(parts) else " ".join(parts)
