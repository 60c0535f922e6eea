"""Where a table keeps a history of reports, and whether it keeps one at all."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epiconvex._data.read.column import combined
from epiconvex._data.read.date_columns import could_be_weeks, date_columns, holds_weeks
from epiconvex._data.read.dates import header_date, is_date
from epiconvex._data.read.names import words
from epiconvex._data.read.numbers import is_nonzero, is_number
from epiconvex._data.read.options import Options
from epiconvex._data.read.roles import COUNT_NAMES, describes, determines
from epiconvex._data.read.table import Table
from epiconvex._data.read.weeks import side_of
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

VERSION_NAMES = (r".*\b(as ?of|issued?|version|vintage|snapshot|release\w*|datenstand)\b.*",)
REPORT_NAMES = (*VERSION_NAMES, r".*\b(report\w*|publi\w+|notif\w+|meld\w+|receiv\w+)\b.*")
_DELAY = r"\b(delays?|lags?|\w*verzug|retard|delai|retraso|atraso|ritardo)\b"
_DELAY_NAMES = (f".*{_DELAY}.*|d", r"(days|weeks) (late|(to|since|after|until|from)\b.*)")
_TO_THE_NOWCAST = (
    "Its last dates are incomplete, which would read as a fall in R. Give it to the nowcast, which "
    "completes them and can estimate R: `epiconvex nowcast`, or ec.nowcast in Python."
)


@dataclass(frozen=True)
class Layout:
    """The time of a report is in the column `report`, or else in the headers of `spread`."""

    date: int
    report: int | None
    others: list[int]
    """The columns that say nothing of time."""
    spread: list[int] = field(default_factory=list)
    delays: list[int] = field(default_factory=list)
    """Those of `spread`, unless its headers are dates."""


def find_layout(table: Table, reference: str | None, report: str | None) -> Layout:
    """`reference` and `report` are the columns that the caller named."""
    columns = range(len(table.names))
    asked = None if report is None else table.find(report)
    dated = date_columns(table, reference)
    # Beside weeks such as 202405, the week of an issue is written so too.
    issues = table.all_named(REPORT_NAMES, columns) if asked is None else [asked]
    issues = [k for k in issues if could_be_weeks(table.sample(k)) and not table.holds_dates(k)]
    for k in issues:
        added = table.add(f"{table.names[k]} (weeks)", table.columns[k])
        asked = added if k == asked else asked
    made = range(len(columns), len(table.names))  # Dates that were put together from their parts.
    timed = [*dict.fromkeys([dated.chosen, *dated.others, *made])]
    if asked is not None and asked not in timed and not table.holds_numbers(asked):
        raise EpiconvexError(f"The column {report!r} holds neither dates nor delays. Name another.")
    others = [k for k in columns if k not in (*timed, *dated.parts, *issues, asked)]
    lags = [k for k in table.all_named(_DELAY_NAMES, others) if table.holds_numbers(k)]
    rest = [k for k in others if k not in lags]
    named = [k for k in timed if k == asked or (k == dated.chosen and reference is not None)]
    distinct = _distinct_dates(table, timed, named)
    if len(distinct) == 1 and asked is None:
        if len(days := [k for k in others if is_date(header_date(table.heads[k]))]) > 1:
            return Layout(distinct[0], None, [k for k in rest if k not in days], days)
        if delays := _numbered_columns(table, others):
            rest = [k for k in rest if k not in delays]
            return Layout(distinct[0], None, rest, list(delays), list(delays.values()))
    if asked is not None and asked not in timed:
        lags, distinct = [asked], distinct[:1]
    if len(distinct) == 1 and len(lags) == 1:
        if (
            reference is None
            and asked not in timed
            and table.named(REPORT_NAMES, distinct) is not None
        ):
            raise EpiconvexError(
                f"The delays in {table.names[lags[0]]!r} may run from {table.names[distinct[0]]!r} "
                "or up to it. Name it with date_column (--date-column) if they run from it, and "
                "with report_column if it is the date of the report."
            )
        if asked in timed:  # The delays then lead back to the reference dates.
            return Layout(lags[0], asked, rest)
        return Layout(distinct[0], lags[0], rest)
    return Layout(*_two_dates(table, timed if len(distinct) == 1 else distinct, named, asked), rest)


def history_sign(table: Table, reference: str | None, people: bool) -> str | None:
    """What shows that a table is a history of reports, in words; or None.

    `people` says that each row is one case.
    """
    table = replace(table)
    try:
        layout = find_layout(table, reference, None)
    except EpiconvexError:
        return None
    if layout.report is None:
        first, last = (table.names[k] for k in (layout.spread[0], layout.spread[-1]))
        named = re.search(_DELAY, re.sub(r"\d", " ", words(first)))
        counted = table.named(COUNT_NAMES, layout.others) is not None
        if layout.delays and (counted or not (named or _tapers(table, layout))):
            return None
        return f"it has a column for each report, from {first!r} to {last!r}"
    pair = [layout.date, layout.report]
    if {side_of(table.names[k]) for k in pair} == {"start", "end"}:
        return None
    sign = f"the rows of a date differ in {table.names[layout.report]!r}"
    if people:
        return None if table.named((*REPORT_NAMES, _DELAY_NAMES[0]), pair[1:]) is None else sign
    labels = [k for k in layout.others if not table.holds_numbers(k) or describes(table, k)]
    # A column that numbers the rows tells them all apart, and explains nothing.
    labels = [k for k in labels if table.columns[k].compact.distinct.size < table.lines.size]

    def combinations(*timed: int) -> int:
        return combined(*(table.columns[k].codes for k in (*timed, *labels)))[1].size

    return sign if combinations(*pair) > max(map(combinations, pair)) else None


def refuse_history(table: Table, reference: str | None) -> None:
    if sign := history_sign(table, reference, False):
        raise EpiconvexError(f"This is a history of reports: {sign}. {_TO_THE_NOWCAST}")


def lists_cases(table: Table, options: Options, layout: Layout) -> bool:
    """Whether each row must be one case, since no column could hold counts."""
    if options.line_list is not None or options.column is not None or options.cumulative:
        return bool(options.line_list)
    numeric = [k for k in layout.others if table.holds_numbers(k) and table.sample(k)]
    personal = table.all_named((r"(.* )?id|age( (in )?years)?",), numeric)
    return len(personal) == len(numeric) and table.named(COUNT_NAMES, layout.others) is None


def _distinct_dates(table: Table, timed: list[int], named: list[int]) -> list[int]:
    """Without the columns that only restate another, as a week's label restates a day."""
    kept = list(named)
    for k in sorted(timed, key=lambda k: holds_weeks(table, k)):
        if k not in kept and not any(determines(table, other, k) for other in kept):
            kept.append(k)
    return sorted(kept)


def _two_dates(
    table: Table, dated: list[int], named: list[int], report: int | None
) -> tuple[int, int]:
    """The columns of reference dates and of report dates. `named` are those that were asked for."""
    date = next((k for k in named if k != report), None)
    left = [k for k in dated if k not in named]
    if report is None:
        reports = table.all_named(VERSION_NAMES, left) or table.all_named(REPORT_NAMES, left)
        if len(reports) == 1 or (left and len(dated) == 2):
            report = reports[0] if len(reports) == 1 else left[-1]
            left.remove(report)
    if date is None and len(left) == 1:
        date = left[0]
    if date is None or report is None:
        listed = ", ".join(repr(table.names[k]) for k in dated)
        raise EpiconvexError(
            "A history of reports needs two columns of dates, or dates and delays, and the dates "
            f"here are: {listed}. Name the two with date_column (--date-column) and report_column, "
            "which may be one of delays."
        )
    return date, report


def _numbered_columns(table: Table, among: list[int]) -> dict[int, int]:
    """The columns whose headers differ only in a number that counts up, with those numbers."""
    families: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for k in among:
        found = re.fullmatch(r"(\D*)(\d+)(?:\.0+)?(?:[eE]\+?0+)?(\D*)", table.names[k])
        if found and table.holds_numbers(k):
            before, after = (re.sub(r"[\W_]|plus", "", found[part].lower()) for part in (1, 3))
            beyond = bool(re.search(">(?!=)", found[1]))  # As in value_>80d, after value_80d.
            families[before, after][k] = int(found[2]) + beyond
    family = max(families.values(), key=len, default={})
    numbers = sorted(family.values())
    counts_up = len(numbers) > 1 and numbers[0] <= 1 and {*np.diff(numbers)} in ({1}, {7})
    return dict(sorted(family.items(), key=lambda item: item[1])) if counts_up else {}


def _tapers(table: Table, layout: Layout) -> bool:
    """Whether the dates at one end lack ever more of the later columns, as in a triangle.

    Regions, ages and variants may be numbered too, but they do not end one after the other.
    """
    day, _ = combined(table.columns[layout.date].codes)
    columns = [table.columns[k] for k in layout.spread]
    steps = np.arange(1, min(len(columns), day.max() + 1) + 1)

    def widths(holds: Callable[[Any], bool]) -> Array:
        filled = np.column_stack([column.where(holds) for column in columns])
        by_day = np.zeros(day.max() + 1, dtype=int)
        np.maximum.at(by_day, day, (filled * np.arange(1, len(columns) + 1)).max(axis=1))
        return by_day

    ends = [widths(is_number), widths(is_number)[::-1]]
    if layout.delays[0] == 0:  # The reports that are not yet due may have been filled in as 0.
        ends.append(widths(is_nonzero)[::-1])
    return any((end[: steps.size] <= steps).all() and np.median(end) > 1 for end in ends)
