"""Which columns hold the regions and the counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiconvex._data.read.column import combined
from epiconvex._data.read.names import matching
from epiconvex._data.read.numbers import label
from epiconvex._data.read.options import Options
from epiconvex._data.read.table import Table
from epiconvex._errors import EpiconvexError

REGION_NAMES = (
    "region|location|country( region)?",
    "(state|province|area|county|district|location|country|region|jurisdiction)( ?name)?",
    r".*\b(country|countries|state|region|province|location|land|pays|area|county|district)\b.*",
    r".*(prefecture|bundesland|landkreis|provinc|region|municip|canton|kanton|departement).*",
    "fips|geo ?id|geo value|iso code|code|dep|reg|uf|admin ?[0-9]",
)
_CASES = r"cases?|cas|casos|casi|falle|faelle|fall|fallzahl|anzahl|aantal|gevallen|przypadki"
COUNT_NAMES = (
    "(new|daily) (confirmed )?(cases?|counts?)|cases new",
    f"(?!case$)({_CASES}|counts?|confirm(ed)?|(count )?values?|n|i|observation)",
    "incidence",
)
_LOOSE_COUNT_NAMES = (
    rf"(?!.*\b(id|per|rate|no|number of days)\b)(?!.*\bcase\b).*\b({_CASES}|count|confirmed)\b.*",
)
_CODES = (r"(.* )?(id|uid|code|codice|fips|iso ?\d?|zip|geocode|nr|no|index|lat\w*|lon\w*)( .*)?",)
_TRAITS = (
    r".*\b(age|ages|alter\w*|edad|idade|sexe?|sexo|gender|geschlecht|patient|case)\b.*",
    ".*age ?(gr|cl|\\d).*",
)
_RATIOS = (r".*(\b(per|rate|ratio|percent|pct|taux|tasa|pop|population|average)\b|inzidenz).*",)


@dataclass(frozen=True)
class Roles:
    region: int | None
    counts: list[int]
    """Empty for a line list."""
    preferred: int | None
    notices: list[str]


def assign_roles(
    table: Table,
    options: Options,
    region: str | None,
    date: int,
    among: list[int],
    summed: list[int],
) -> Roles:
    """For a table with dates down a column. `among` are its columns that hold no dates."""
    what = None if options.column is None else table.find(options.column)
    if what is not None and what not in among:
        raise EpiconvexError(f"The column {options.column!r} holds dates or labels, not counts.")
    labels = [k for k in among if k != what]
    where = region_column(table, options, region, labels, _repeats(table, [date]) > 0.3, summed)
    if where is not None and where in (what, date):
        raise EpiconvexError(
            f"{table.names[where]!r} cannot hold the regions as well. Name another."
        )
    if options.line_list:
        return Roles(where, [], None, [])
    if what is not None:
        return Roles(where, [what], what, [])
    others = [k for k in among if k != where and k not in summed]
    numeric = [k for k in others if table.holds_numbers(k)]
    if len(numeric) > 1 and table.heads[0] in ("", "Unnamed: 0", "index"):
        numeric = [k for k in numeric if k != 0]  # row numbers
    repeats = _repeats(table, [date] if where is None else [date, where])
    # Where dates do not repeat, a column may be a region of any name, such as NO for Norway.
    described = (
        table.all_named((*_CODES, *_TRAITS), numeric) if repeats or where is not None else []
    )
    blank = [k for k in numeric if not table.sample(k)] if repeats or where is not None else []
    measures = [k for k in numeric if k not in described and k not in blank]
    what, notices = _count_column(table, others, measures)
    if (
        what is None
        and options.line_list is None
        and repeats
        and _lists_people(table, others, measures)
    ):
        return Roles(where, [], None, [])
    if what is not None:
        wide = where is None and not repeats
        return Roles(where, sorted({*numeric, what}) if wide else [what], what, notices)
    if not measures and not (measures := numeric if not repeats else []):
        raise EpiconvexError(
            f"No column of counts was found among {table.names[:12]}. Name it with column, "
            "or set line_list=True if each row is one case."
        )
    if where is not None and len(measures) > 1:
        counts = [k for k in measures if k not in table.all_named(_RATIOS, measures)]
        if len(counts) != 1:
            listed = ", ".join(repr(table.names[k]) for k in measures[:12])
            raise EpiconvexError(
                f"Several columns could hold the counts: {listed}. Set column (--column); or set "
                "line_list=True if each row is one case."
            )
        return Roles(where, counts, None, [_taken(table, counts[0])])
    return Roles(where, measures, None, [])


def _count_column(
    table: Table, others: list[int], measures: list[int]
) -> tuple[int | None, list[str]]:
    """A column of that very name counts even if it is full of typos, which are then named."""
    exact = table.named(COUNT_NAMES, others)
    if exact is not None and (exact in measures or not measures):
        return exact, []
    loose = table.all_named(_LOOSE_COUNT_NAMES, measures)
    # A yes or no, such as IsCumulativeCount, comes after any other.
    loose.sort(key=lambda k: {*map(label, table.sample(k))} <= {"0", "1"})
    found = next(iter(loose), exact)
    return found, [_taken(table, loose[0])] if len(loose) > 1 else []


def _taken(table: Table, column: int) -> str:
    return f"Counts were taken from {table.names[column]!r}; set column for another."


def _lists_people(table: Table, others: list[int], measures: list[int]) -> bool:
    """Any column of numbers may hold counts, unless each row has an id and an exact age."""
    if not measures:
        return True
    ids = table.all_named((r"(.* )?id( .*)?",), others)
    ages = [k for k in table.all_named((r"age( (in )?years)?",), others) if table.holds_numbers(k)]
    return bool(ages) and any(not _repeats(table, [k]) for k in ids)


def region_column(
    table: Table,
    options: Options,
    region: str | None,
    among: list[int],
    expected: bool,
    summed: list[int],
) -> int | None:
    """`expected` says that several rows share a day, so that any text may name the regions."""
    asked = None if options.region_column is None else table.find(options.region_column)
    texts = [k for k in among if not table.holds_numbers(k)]
    texts = [k for k in texts if table.named(COUNT_NAMES, [k]) is None]
    # A column of numbers is a region's counts unless the days repeat.
    named = table.all_named(REGION_NAMES, texts)
    named += table.all_named(REGION_NAMES, [k for k in among if k not in texts]) if expected else []
    coded = table.all_named(_CODES, among) if expected or named else []
    if region is not None:
        for k in [asked] if asked is not None else [*named, *texts, *coded]:
            if matching(region, list(table.columns[k].compact.distinct)):
                if k in summed:
                    raise EpiconvexError(
                        f"region keeps one value of {table.names[k]!r}, and sum_over adds up all "
                        "of them. Leave one out."
                    )
                return k
    if asked is not None:
        return None if asked in summed else asked
    whole = [k for k in summed if k in named or k in coded]
    # A region's other name, or a finer division, goes with the column that is summed over.
    named = [
        k for k in named if k not in summed and not any(determines(table, k, s) for s in whole)
    ]
    if named or whole or summed:
        return next(iter(named), None)
    return (
        texts[0]
        if expected
        and texts
        and table.named(_TRAITS, among) is None
        and table.named((r".*\bid\b.*",), among) is None
        else None
    )


def determines(table: Table, column: int, other: int) -> bool:
    """Whether each value of one column goes with one value of the other."""
    own = table.columns[column].compact
    return len(combined(own.codes, table.columns[other].codes)[1]) == len(own.distinct)


def is_label(table: Table, column: int) -> bool:
    """Whether it may name a stratum: it is text, a code, or has a few values again and again."""
    if (
        not table.holds_numbers(column)
        or table.named((*_CODES, *_TRAITS, *REGION_NAMES), [column]) is not None
    ):
        return True
    cells = table.columns[column].compact
    sizes = np.bincount(cells.codes)
    return bool(sizes.size <= len(cells) / 4 and sizes.min() >= sizes.max() / 2)


def _repeats(table: Table, columns: list[int]) -> float:
    _, firsts = combined(*(table.columns[k].codes for k in columns))
    return 1 - len(firsts) / len(table.lines)
