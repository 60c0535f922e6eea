"""Which columns hold the regions and the counts.

Patterns match a whole header in lower case without punctuation, and earlier ones go first.
"""

from dataclasses import dataclass, field

import numpy as np

from epiconvex._data.read.cumulative import name_says_cumulative
from epiconvex._data.read.names import words
from epiconvex._data.read.numbers import as_number, label
from epiconvex._data.read.reader import Reader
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
# These can only name counts. The further `COUNT_NAMES` may head any measurement.
CASE_NAMES = (
    "(new|daily|weekly) (confirmed )?cases?|cases new",
    f"(?!case$)({_CASES}|case counts?)",
    "confirm(ed)?",
    "((new|daily|weekly) )?counts?|anzahl|aantal",
)
COUNT_NAMES = (*CASE_NAMES, "(count )?values?|i|observation", "incidence")
# A word such as count or number does not say of what: it may be of tests or of respondents.
_MENTIONS_CASES = (rf"(?!.*\b(id|days)\b)(?!.*\bcase\b).*\b({_CASES}|confirmed)\b.*",)
_CODES = (
    r"(.* )?(id|uid|code|codice|fips|iso ?\d?|zip|geocode|nr|no|index|lat(itude)?"
    r"|long?(itude)?)( .*)?",
)
_TRAITS = (
    r".*\b(age|ages|alter\w*|edad|idade|sexe?|sexo|gender|geschlecht|patient|case)\b.*",
    r".*age ?(gr|cl|\d).*",
)
EXACT_AGE, _ID = r"age( (in )?years)?", r".*\bid\b.*"
# These words make a measure of a column that would else be a code or a trait, as in case_count.
_AMOUNTS = (r".*\b(cases|counts?|total|new|(number|no) of|admissions|patients|avg|average)\b.*",)
_POPULATIONS = (r"(.* )?(pop|population|einwohner\w*|poblacion|habitants)( .*)?",)
_DERIVED = (
    r".*(\b(per|rate|ratio|percent\w*|pct|taux|tasa|average|avg|mean|smoothed)\b|inzidenz).*",
)
ROW_NUMBERS = ("", "Unnamed: 0")  # R and pandas give their row numbers these headers.
# In a table of two regions, half of the rows repeat a date. A few duplicates stay far below this.
LONG_TABLE = 0.3
# A rate is rounded, and its population changes a little from year to year. So its ratio to its
# count is compared over the last rows of one region, and may vary by this share.
_RATE_ROWS, _RATE_TOLERANCE = 200, 0.02


@dataclass(frozen=True)
class Roles:
    region: int | None
    counts: list[int]
    """Empty for a line list. If there are several, each is a region."""
    preferred: int | None = None
    """The column of counts that was asked for, or whose name says that it holds the cases."""
    notices: list[str] = field(default_factory=list)


def assign_roles(
    reader: Reader, timed: list[int], among: list[int], line_list: bool | None
) -> Roles:
    """For a table with dates down a column. `timed` date a row, and `among` are the rest."""
    table, name = reader.table, reader.options.column
    asked = None if name is None else table.find(name)
    if asked is not None and asked not in among:
        raise EpiconvexError(f"The column {name!r} holds dates or labels, not counts.")
    labels = [k for k in among if k != asked]
    region = region_column(reader, labels, table.repeats(timed) > LONG_TABLE)
    if region is not None and region in (asked, *timed):
        raise EpiconvexError(
            f"{table.names[region]!r} cannot hold the regions as well. Name another."
        )
    if line_list:
        return Roles(region, [])
    if asked is not None:
        return Roles(region, [asked], asked)

    # Someone who takes sum_over to name what is added up must not get another column's counts.
    amounts = [k for k in reader.summed if not could_name_strata(table, k)]
    for k in table.named(COUNT_NAMES, amounts):
        raise EpiconvexError(
            f"{table.names[k]!r} holds the counts. Give sum_over columns such as age."
        )
    among = [k for k in among if k != region and k not in reader.summed]
    numeric = [k for k in among if table.holds_numbers(k)]
    if len(numeric) > 1 and table.heads[0] in (*ROW_NUMBERS, "index"):
        numeric = [k for k in numeric if k != 0]
    repeated = table.repeats(timed if region is None else [*timed, region]) > 0
    # Where dates do not repeat, a column may be a region of any name, such as NO for Norway.
    wide = region is None and not repeated
    codes = [] if wide else table.named((*_CODES, *_TRAITS), numeric)
    codes = [k for k in codes if not table.named(_AMOUNTS, [k])]
    measures = [k for k in numeric if wide or (k not in codes and table.sample(k))]
    cases, notices = _column_of_cases(table, among, measures)
    if cases is not None:
        return Roles(region, sorted({*numeric, cases}) if wide else [cases], cases, notices)
    if line_list is None and repeated and (not measures or _lists_people(table, among)):
        return Roles(region, [])
    if not measures and not repeated:
        measures = numeric
    if not measures:
        raise EpiconvexError(
            f"No column of counts was found among {table.names[:12]}. Name it with column, "
            "or set line_list=True if each row is one case."
        )
    if region is None or len(measures) == 1:
        # A column such as age_80 was passed over as a label, but it might have held the counts.
        in_doubt = len(measures) == 1 and (amounts or table.named(_TRAITS, codes))
        return Roles(region, measures, None, [_taken(table, measures[0])] if in_doubt else [])
    counts = _without_derived(table, measures, region)
    if len(counts) != 1:
        raise EpiconvexError(
            f"Several columns could hold the counts: {table.listed(counts or measures)}. Set "
            "column (--column); or set line_list=True if each row is one case."
        )
    return Roles(region, counts, None, [_taken(table, counts[0])])


def _column_of_cases(
    table: Table, among: list[int], measures: list[int]
) -> tuple[int | None, list[str]]:
    """The column whose name settles it, if there is one; and a notice if others came near.

    Where no column holds numbers, one that is full of typos is taken, so that they are named.
    """
    for name in COUNT_NAMES:
        if exact := table.named([name], measures or among):
            return exact[0] if len({words(table.names[k]) for k in exact}) == 1 else None, []
    candidates = [
        k for k in table.named(_MENTIONS_CASES, measures) if not table.named(_DERIVED, [k])
    ]
    # Running totals, and a yes or no such as IsConfirmed, yield to any other column of cases.
    likelier = [
        k
        for k in candidates
        if not name_says_cumulative(words(table.names[k]))
        and {*map(label, table.sample(k))} - {"0", "1"}
    ]
    candidates = likelier or candidates
    if len(candidates) != 1:
        return None, []
    return candidates[0], [_taken(table, candidates[0])] if len(measures) > 1 else []


def _without_derived(table: Table, measures: list[int], region: int) -> list[int]:
    """Without populations, and without the rates and means that another column accounts for."""
    codes = table.columns[region].codes
    rows = np.flatnonzero(codes == codes[0])[-_RATE_ROWS:]

    def values(column: int) -> Array:
        return table.columns[column].take(rows).map(as_number)

    def accounts_for(count: int, rate: int) -> bool:
        if {*words(table.names[count]).split()} < {*words(table.names[rate]).split()}:
            return True  # As cases does for cases_per_100k.
        counts, rates = values(count), values(rate)
        ratios = rates[counts * rates > 0] / counts[counts * rates > 0]
        spread = np.median(abs(ratios / np.median(ratios) - 1)) if ratios.size > 2 else np.inf
        return bool(spread < _RATE_TOLERANCE)

    derived = table.named(_DERIVED, measures)
    plain = [k for k in measures if k not in derived and not table.named(_POPULATIONS, [k])]
    unexplained = [k for k in derived if not any(accounts_for(count, k) for count in plain)]
    return sorted(plain + unexplained)


def _taken(table: Table, column: int) -> str:
    return f"Counts were taken from {table.names[column]!r}; set column for another."


def _lists_people(table: Table, among: list[int]) -> bool:
    """Whether each row has an id and an exact age, so that its other numbers are no counts."""
    has_age = any(map(table.holds_numbers, table.named([EXACT_AGE], among)))
    return has_age and any(not table.repeats([k]) for k in table.named([_ID], among))


def region_column(reader: Reader, among: list[int], expected: bool) -> int | None:
    """`expected` says that several rows share a date, so that any column may name the regions."""
    table, summed, name = reader.table, reader.summed, reader.options.region_column
    asked = None if name is None else table.find(name)
    texts = [k for k in among if not table.holds_numbers(k) and not table.named(COUNT_NAMES, [k])]
    named = table.named(REGION_NAMES, texts)
    if expected:  # Otherwise a column of numbers holds a region's counts.
        named += table.named(REGION_NAMES, [k for k in among if k not in texts])
    coded = table.named(_CODES, among) if expected or named else []
    if reader.region is not None:
        for k in [*named, *texts, *coded] if asked is None else [asked]:
            if table.holds(k, reader.region):
                if k in summed:
                    raise EpiconvexError(
                        f"region keeps one value of {table.names[k]!r}, and sum_over adds up all "
                        "of them. Leave one out."
                    )
                return k
    if asked is not None:
        return None if asked in summed else asked
    # A region's other name, or a finer division, goes with the column that is summed over.
    merged = [k for k in summed if k in named or k in coded]
    for k in named:
        if k not in summed and not any(table.determines(k, places) for places in merged):
            return k
    # Any text may name the regions, unless the rows could as well be strata or people.
    if expected and texts and not summed and not table.named((*_TRAITS, _ID), among):
        return texts[0]
    return None


def named_as_label(table: Table, column: int) -> bool:
    """Whether its name says that it holds codes, traits or places, even if they are numbers."""
    return bool(table.named((*_CODES, *_TRAITS, *REGION_NAMES), [column]))


def is_label(table: Table, column: int) -> bool:
    """Whether it is text or a code, as against an amount."""
    return not table.holds_numbers(column) or named_as_label(table, column)


def could_name_strata(table: Table, column: int) -> bool:
    """Whether it is a label, or has values that each come some four times, and about as often."""
    sizes = np.bincount(table.columns[column].compact.codes)
    return is_label(table, column) or (sizes.mean() >= 4 and sizes.min() >= sizes.max() / 2)
