"""Which columns hold the dates, the regions and the counts."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from epiconvex._errors import EpiconvexError
from epiconvex._read.options import Options
from epiconvex._read.table import Table, key

_DATE_NAMES = ("date|datum|fecha|data|day", ".*onset.*", ".*(date|datum|week).*")
_REGION_NAMES = (
    "region|location|country( region)?",
    "(state|province|area|county|district|location|country|region|jurisdiction)( ?name)?",
    r".*\b(country|countries|state|region|province|location|land|pays|area)\b.*",
    "fips|geo ?id|geo value|iso code|code",
)
_COUNT_NAMES = (
    "(new|daily) (confirmed )?(cases?|counts?)|cases new",
    "cases|counts?|incidence|confirm(ed)?|values?|n|i|cas|casos|casi|fälle|anzahl",
    r"(?!.*\b(id|per)\b).*\b(cases|count|confirmed)\b.*",
)
_PERSON_NAMES = (r".*\b(id|age|sex|gender|patient|case)\b.*",)


@dataclass(frozen=True)
class Roles:
    date: int
    region: int | None
    counts: list[int]
    """Empty for a line list."""
    preferred: int | None
    notices: list[str]


def assign_roles(table: Table, options: Options, region: str | None) -> Roles:
    """For a table with dates down a column. Rows that are no data are dropped from it."""
    when, others, notices = _date_column(table, options.date_column)
    table.drop_extras(when)
    where = region_column(table, options, region, others, _repeats(table, [when]) > 0.3)
    others = [k for k in others if k != where]
    numeric = [k for k in others if table.holds_numbers(k)]
    if len(numeric) > 1 and table.heads[0] in ("", "Unnamed: 0", "index"):
        numeric = [k for k in numeric if k != 0]  # row numbers
    what = table.named(_COUNT_NAMES, others)
    if options.column is not None:
        what = table.find(options.column, "column")

    line_list = options.line_list
    if line_list is None and what is None:
        repeats = _repeats(table, [when] if where is None else [when, where])
        of_people = table.named(_PERSON_NAMES, others) is not None
        line_list = repeats > 0.1 and of_people if numeric else repeats > 0
    if line_list:
        return Roles(when, where, [], None, notices)
    if what is not None:
        only = where is not None or options.column is not None
        return Roles(when, where, [what] if only else sorted({*numeric, what}), what, notices)
    if not numeric:
        raise EpiconvexError(
            f"No column of counts was found among {table.names[:12]}. Name it with column, "
            "or set line_list=True if each row is one case."
        )
    if where is not None and len(numeric) > 1:
        listed = ", ".join(repr(table.names[k]) for k in numeric[:12])
        raise EpiconvexError(f"Several columns could hold the counts: {listed}. Set column.")
    return Roles(when, where, numeric, None, notices)


def region_column(
    table: Table, options: Options, region: str | None, among: list[int], expected: bool
) -> int | None:
    """`expected` says that several rows share a day, so that any text may name the regions."""
    if options.region_column is not None:
        return table.find(options.region_column, "column")
    texts = [k for k in among if not table.holds_numbers(k)]
    texts = [k for k in texts if table.named(_COUNT_NAMES, [k]) is None]
    named = table.named(_REGION_NAMES, texts)
    if named is None and expected:
        named = table.named(_REGION_NAMES, among)
    if region is not None:
        for k in texts if named is None else [named, *texts]:
            if key(region) in map(key, set(table.body[:, k])):
                return k
    if named is None and expected and texts and table.named(_PERSON_NAMES, among) is None:
        return texts[0]
    return named


def _repeats(table: Table, columns: list[int]) -> float:
    return float(pd.DataFrame(table.body[:, columns]).duplicated().mean())


def _date_column(table: Table, asked: str | None) -> tuple[int, list[int], list[str]]:
    """The column of dates, the columns that hold no dates, and notices."""
    columns = list(range(len(table.names)))
    year = table.named((r"(\w+ ?)?year|jahr",), columns)
    week = table.named((r"(\w+ ?)?week( n\w*)?|kw",), columns)
    if year is not None and week is not None and not table.holds_dates(week):
        pairs = table.body[:, [year, week]]
        table.body[:, week] = [f"{y}-W{w}".replace(".0", "") if w != "" else y for y, w in pairs]
        columns.remove(year)
    dated = [k for k in columns if table.holds_dates(k)]
    if asked is not None and table.find(asked, "column") not in dated:
        raise EpiconvexError(f"The column {asked!r} holds no dates. Write them as 2021-03-26.")
    if not dated:
        raise EpiconvexError(
            f"No column of dates was found; the first row is {list(table.body[0, :6])}. "
            "Write dates as 2021-03-26, or give an array with its last_date."
        )
    when = table.named(_DATE_NAMES, dated) if asked is None else table.find(asked, "column")
    when = dated[0] if when is None else when
    notice = f"Dates were taken from {table.names[when]!r}; set date_column for another."
    others = [k for k in columns if k not in dated]
    return when, others, [notice] if asked is None and len(dated) > 1 else []
