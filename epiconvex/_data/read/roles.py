"""Which columns hold the regions and the counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiconvex._data.read.column import combined
from epiconvex._data.read.cumulative import name_says
from epiconvex._data.read.names import matching, words
from epiconvex._data.read.numbers import as_number, label
from epiconvex._data.read.options import Options
from epiconvex._data.read.table import Table
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

REGION_NAMES = (
    "region|location|country( region)?",
    "(state|province|area|county|district|location|country|region|jurisdiction)( ?name)?",
    r".*\b(country|countries|state|region|province|location|land|pays|area|county|district)\b.*",
    r".*(prefecture|bundesland|landkreis|provinc|region|municip|canton|kanton|departement).*",
    "fips|geo ?id|geo value|iso code|code|dep|reg|uf|admin ?[0-9]",
)
_CASES = r"cases?|cas|casos|casi|falle|faelle|fall|fallzahl|gevallen|przypadki"
COUNT_NAMES = (
    "(new|daily|weekly) (confirmed )?cases?|cases new",
    f"(?!case$)({_CASES}|case counts?)",
    "confirm(ed)?",
    "((new|daily|weekly) )?counts?|anzahl|aantal",
    "(count )?values?|i|observation",
    "incidence",
)
# A word such as count or number does not say of what: it may be of tests or of respondents.
_LOOSE_COUNT_NAMES = (rf"(?!.*\b(id|days)\b)(?!.*\bcase\b).*\b({_CASES}|confirmed)\b.*",)
_CODES = (
    r"(.* )?(id|uid|code|codice|fips|iso ?\d?|zip|geocode|nr|no|index|lat(itude)?"
    r"|long?(itude)?)( .*)?",
)
_TRAITS = (
    r".*\b(age|ages|alter\w*|edad|idade|sexe?|sexo|gender|geschlecht|patient|case)\b.*",
    ".*age ?(gr|cl|\\d).*",
)
# These words make a measure of a column that would else be a code or a trait, as in case_count.
_AMOUNTS = (r".*\b(cases|counts?|total|new|(number|no) of|admissions|patients|avg|average)\b.*",)
_POPULATIONS = (r"(.* )?(pop|population|einwohner\w*|poblacion|habitants)( .*)?",)
_DERIVED = (
    r".*(\b(per|rate|ratio|percent\w*|pct|taux|tasa|average|avg|mean|smoothed)\b|inzidenz).*",
)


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
    timed: list[int],
    among: list[int],
    summed: list[int],
) -> Roles:
    """For a table with dates down a column. `timed` are the columns that date a row.

    `among` are the columns that say nothing of time.
    """
    what = None if options.column is None else table.find(options.column)
    if what is not None and what not in among:
        raise EpiconvexError(f"The column {options.column!r} holds dates or labels, not counts.")
    labels = [k for k in among if k != what]
    where = region_column(table, options, region, labels, repeats(table, timed) > 0.3, summed)
    if where is not None and where in (what, *timed):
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
    repeated = repeats(table, timed if where is None else [*timed, where]) > 0
    # Where dates do not repeat, a column may be a region of any name, such as NO for Norway.
    wide = where is None and not repeated
    described = [] if wide else table.all_named((*_CODES, *_TRAITS), numeric)
    described = [k for k in described if table.named(_AMOUNTS, [k]) is None]
    measures = [k for k in numeric if wide or (k not in described and table.sample(k))]
    what, notices = _count_column(table, others, measures)
    if what is not None:
        return Roles(where, sorted({*numeric, what}) if wide else [what], what, notices)
    if options.line_list is None and repeated and _lists_people(table, others, measures):
        return Roles(where, [], None, [])
    if not measures and not (measures := [] if repeated else numeric):
        raise EpiconvexError(
            f"No column of counts was found among {table.names[:12]}. Name it with column, "
            "or set line_list=True if each row is one case."
        )
    if where is None or len(measures) == 1:
        others_left = len(measures) == 1 and bool(table.all_named(_TRAITS, described))
        return Roles(where, measures, None, [_taken(table, measures[0])] if others_left else [])
    counts = _originals(table, measures, where)
    if len(counts) != 1:
        listed = ", ".join(repr(table.names[k]) for k in (counts or measures)[:12])
        raise EpiconvexError(
            f"Several columns could hold the counts: {listed}. Set column (--column); or set "
            "line_list=True if each row is one case."
        )
    return Roles(where, counts, None, [_taken(table, counts[0])])


def _count_column(
    table: Table, others: list[int], measures: list[int]
) -> tuple[int | None, list[str]]:
    """The column whose name settles it, if there is one; and a notice if others came near.

    A column of that very name counts even if it is full of typos, which are then named.
    """
    for name in COUNT_NAMES:
        exact = table.all_named((name,), others)
        exact = [k for k in exact if k in measures] if measures else exact
        if exact:
            return exact[0] if len({words(table.names[k]) for k in exact}) == 1 else None, []
    derived = table.all_named(_DERIVED, measures)
    loose = [k for k in table.all_named(_LOOSE_COUNT_NAMES, measures) if k not in derived]
    # Running totals, and a yes or no such as IsConfirmed, yield to any other column of cases.
    lesser = [
        k
        for k in loose
        if name_says(words(table.names[k])) or {*map(label, table.sample(k))} <= {"0", "1"}
    ]
    loose = [k for k in loose if k not in lesser] or loose
    if len(loose) == 1:
        return loose[0], [_taken(table, loose[0])] if len(measures) > 1 else []
    return None if measures else table.named(COUNT_NAMES, others), []


def _originals(table: Table, measures: list[int], region: int) -> list[int]:
    """Without populations, and without the rates and means that another column accounts for."""
    derived = table.all_named(_DERIVED, measures)
    kept = [k for k in measures if k in derived or table.named(_POPULATIONS, [k]) is None]
    places = table.columns[region].codes
    rows = np.flatnonzero(places == places[0])[-200:].tolist()

    def values(column: int) -> Array:
        return np.array([as_number(table.columns[column][row]) for row in rows], dtype=float)

    def accounts_for(count: int, rate: int) -> bool:
        if {*words(table.names[count]).split()} < {*words(table.names[rate]).split()}:
            return True
        counts, rates = values(count), values(rate)
        ratios = rates[counts * rates > 0] / counts[counts * rates > 0]
        # A rate is rounded, and its population changes a little from year to year.
        return bool(ratios.size > 2 and np.median(abs(ratios / np.median(ratios) - 1)) < 0.02)

    plain = [k for k in kept if k not in derived]
    return [k for k in kept if k in plain or not any(accounts_for(j, k) for j in plain)]


def _taken(table: Table, column: int) -> str:
    return f"Counts were taken from {table.names[column]!r}; set column for another."


def _lists_people(table: Table, others: list[int], measures: list[int]) -> bool:
    """Any column of numbers may hold counts, unless each row has an id and an exact age."""
    if not measures:
        return True
    ids = table.all_named((r"(.* )?id( .*)?",), others)
    ages = [k for k in table.all_named((r"age( (in )?years)?",), others) if table.holds_numbers(k)]
    return bool(ages) and any(not repeats(table, [k]) for k in ids)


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


def describes(table: Table, column: int) -> bool:
    """Whether its name says that it holds codes, traits or places, even if they are numbers."""
    return table.named((*_CODES, *_TRAITS, *REGION_NAMES), [column]) is not None


def is_label(table: Table, column: int) -> bool:
    """Whether it may name a stratum: it is text, a code, or has a few values again and again."""
    if not table.holds_numbers(column) or describes(table, column):
        return True
    cells = table.columns[column].compact
    sizes = np.bincount(cells.codes)
    return bool(sizes.size <= len(cells) / 4 and sizes.min() >= sizes.max() / 2)


def repeats(table: Table, columns: list[int]) -> float:
    _, firsts = combined(*(table.columns[k].codes for k in columns))
    return 1 - len(firsts) / len(table.lines)
