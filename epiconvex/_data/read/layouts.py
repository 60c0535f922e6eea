"""Where a table keeps a history of reports, and whether it keeps one at all.

Each count of a history has a *reference date*, such as the onset, and a date of report. The second
stands in a column of dates, in a column of delays, or in the headers of a column for each report.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from epiconvex._data.read.column import count_groups, group_rows
from epiconvex._data.read.date_columns import (
    add_as_weeks,
    could_be_weeks,
    date_columns,
    holds_weeks,
)
from epiconvex._data.read.dates import header_date, is_date
from epiconvex._data.read.names import words
from epiconvex._data.read.numbers import is_nonzero, is_number
from epiconvex._data.read.options import Options
from epiconvex._data.read.roles import COUNT_NAMES, EXACT_AGE, is_label
from epiconvex._data.read.table import Table
from epiconvex._data.read.weeks import side_of
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

VERSION_NAMES = (r".*\b(as ?of|issued?|version|vintage|snapshot|release\w*|datenstand)\b.*",)
REPORT_NAMES = (*VERSION_NAMES, r".*\b(report\w*|publi\w+|notif\w+|meld\w+|receiv\w+)\b.*")
_DELAY = r"\b(delays?|lags?|\w*verzug|retard|delai|retraso|atraso|ritardo)\b"
_DELAY_NAMES = (f".*{_DELAY}.*|d", r"(days|weeks) (late|(to|since|after|until|from)\b.*)")


@dataclass(frozen=True)
class Layout:
    date: int
    report: int | None
    """A column of dates or of delays. It is None where there is a column for each report."""
    rest: list[int]
    """The columns that say nothing of time."""
    per_report: list[int] = field(default_factory=list)
    """The column of counts for each report."""
    delays: list[int] = field(default_factory=list)
    """The delays in the headers of `per_report`, unless those are dates."""

    @property
    def timed(self) -> list[int]:
        return [self.date] if self.report is None else [self.date, self.report]


def find_layout(table: Table, date_column: str | None, report_column: str | None) -> Layout:
    """The two names are those that the caller gave, if any."""
    columns = range(len(table.names))
    report = None if report_column is None else table.find(report_column)
    dated = date_columns(table, date_column)
    rest = [k for k in dated.rest if k != report]
    # Beside weeks such as 202405, the week of a report is written so too.
    for k in table.named(REPORT_NAMES, columns) if report is None else [report]:
        if could_be_weeks(table, k) and not table.holds_dates(k):
            weeks, rest = add_as_weeks(table, k), [j for j in rest if j != k]
            report = weeks if k == report else report
    added = range(len(columns), len(table.names))
    timed = list(dict.fromkeys([dated.chosen, *dated.further, *added]))
    asked = [k for k in timed if k == report or (k == dated.chosen and date_column is not None)]
    distinct = _distinct_dates(table, timed, asked)
    lags = [k for k in table.named(_DELAY_NAMES, rest) if table.holds_numbers(k)]
    labels = [k for k in rest if k not in lags]

    if report is not None and report not in timed:
        if not table.holds_numbers(report):
            raise EpiconvexError(
                f"The column {report_column!r} holds neither dates nor delays. Name another."
            )
        lags, distinct = [report], distinct[:1]
    if len(distinct) > 1:
        return Layout(*_two_dates(table, distinct, asked, report), labels)
    date = distinct[0]
    if report is None:
        if len(days := [k for k in rest if is_date(header_date(table.heads[k]))]) > 1:
            return Layout(date, None, [k for k in labels if k not in days], days)
        if delays := _numbered_columns(table, rest):
            labels = [k for k in labels if k not in delays]
            return Layout(date, None, labels, list(delays), list(delays.values()))
    if len(lags) != 1:
        return Layout(*_two_dates(table, timed, asked, report), labels)
    if report in timed:  # The delays then lead back to the reference dates.
        return Layout(lags[0], report, labels)
    if date_column is None and table.named(REPORT_NAMES, [date]):
        raise EpiconvexError(
            f"The delays in {table.names[lags[0]]!r} may run from {table.names[date]!r} or up to "
            "it. Name it with date_column (--date-column) if they run from it, and with "
            "report_column if it is the date of the report."
        )
    return Layout(date, lags[0], labels)


def history_sign(table: Table, options: Options, or_line_list: bool = False) -> str | None:
    """What shows that a table is a history of reports, in words; or None.

    With `or_line_list`, a row for each case with its date of report is a history too.
    """
    table = replace(table)
    try:
        layout = find_layout(table, options.date_column, None)
    except EpiconvexError:
        return None
    if layout.report is None:
        first, last = table.names[layout.per_report[0]], table.names[layout.per_report[-1]]
        if layout.delays:
            named = re.search(_DELAY, re.sub(r"\d", " ", words(first)))
            # Beside a column of cases, lag1 and lag2 are a regression's shifted copies of it.
            if table.named(COUNT_NAMES, layout.rest) or not (named or _tapers(table, layout)):
                return None
        return f"it has a column for each report, from {first!r} to {last!r}"
    if {side_of(table.names[k]) for k in layout.timed} == {"start", "end"}:
        return None
    if or_line_list and lists_cases(table, options, layout):
        is_history = bool(table.named((*REPORT_NAMES, _DELAY_NAMES[0]), [layout.report]))
    else:
        # A column that numbers the rows tells them all apart, and explains nothing.
        labels = table.codes(k for k in layout.rest if is_label(table, k) and table.repeats([k]))
        dates, reports = table.codes(layout.timed)
        by_one = max(count_groups(dates, *labels), count_groups(reports, *labels))
        is_history = count_groups(dates, reports, *labels) > by_one
    return f"the rows of a date differ in {table.names[layout.report]!r}" if is_history else None


def refuse_history(table: Table, options: Options) -> None:
    if sign := history_sign(table, options):
        raise EpiconvexError(
            f"This is a history of reports: {sign}. Its last dates are incomplete, which would "
            "read as a fall in R. Give it to the nowcast, which completes them and can estimate "
            "R: `epiconvex nowcast`, or ec.nowcast in Python."
        )


def lists_cases(table: Table, options: Options, layout: Layout) -> bool:
    """Whether each row must be one case, since no column could hold counts."""
    if options.line_list is not None or options.column is not None or options.cumulative:
        return bool(options.line_list)
    numeric = [k for k in layout.rest if table.holds_numbers(k) and table.sample(k)]
    personal = table.named(("(.* )?id", EXACT_AGE), numeric)
    return len(personal) == len(numeric) and not table.named(COUNT_NAMES, layout.rest)


def _distinct_dates(table: Table, timed: list[int], asked: list[int]) -> list[int]:
    """Without the columns that only restate another, as a week's label restates a day."""
    kept = list(asked)
    for k in sorted(timed, key=lambda k: holds_weeks(table, k)):
        if not any(table.determines(finer, k) for finer in kept):
            kept.append(k)
    return sorted(kept)


def _two_dates(
    table: Table, dated: list[int], asked: list[int], report: int | None
) -> tuple[int, int]:
    """The columns of reference dates and of report dates. The caller named those in `asked`."""
    date = next((k for k in asked if k != report), None)
    left = [k for k in dated if k not in asked]
    if report is None:
        reports = table.named(VERSION_NAMES, left) or table.named(REPORT_NAMES, left)
        if len(reports) == 1 or (left and len(dated) == 2):
            report = reports[0] if len(reports) == 1 else left[-1]
            left.remove(report)
    if date is None and len(left) == 1:
        date = left[0]
    if date is None or report is None:
        raise EpiconvexError(
            "A history of reports needs two columns of dates, or dates and delays, and the dates "
            f"here are: {table.listed(dated)}. Name the two with date_column (--date-column) and "
            "report_column, which may be one of delays."
        )
    return date, report


def _numbered_columns(table: Table, among: list[int]) -> dict[int, int]:
    """The columns whose headers differ only in a number that counts up, with those numbers."""
    families: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for k in among:
        parts = re.fullmatch(r"(\D*)(\d+)(?:\.0+)?(?:[eE]\+?0+)?(\D*)", table.names[k])
        if parts and table.holds_numbers(k):
            before, after = (re.sub(r"[\W_]|plus", "", text.lower()) for text in parts.group(1, 3))
            beyond = bool(re.search(">(?!=)", parts[1]))  # As in value_>80d, after value_80d.
            families[before, after][k] = int(parts[2]) + beyond
    family = max(families.values(), key=len, default={})
    numbers = sorted(family.values())
    counts_up = len(numbers) > 1 and numbers[0] <= 1 and {*np.diff(numbers)} in ({1}, {7})
    return dict(sorted(family.items(), key=lambda item: item[1])) if counts_up else {}


def _tapers(table: Table, layout: Layout) -> bool:
    """Whether the dates at one end lack ever more of the later columns, as in a triangle.

    Regions, ages and variants may be numbered too, but they do not end one after the other.
    """
    day, firsts = group_rows(table.columns[layout.date].codes)
    positions = np.arange(1, len(layout.per_report) + 1)

    def last_filled(is_filled: Callable[[object], bool]) -> Array:
        filled = np.column_stack([table.columns[k].where(is_filled) for k in layout.per_report])
        widths = np.zeros(firsts.size, dtype=int)
        np.maximum.at(widths, day, (filled * positions).max(axis=1))
        return widths

    ends = [last_filled(is_number), last_filled(is_number)[::-1]]
    if layout.delays[0] == 0:  # The reports that are not yet due may have been filled in as 0.
        ends.append(last_filled(is_nonzero)[::-1])
    diagonal = positions[: firsts.size]
    return any((end[: diagonal.size] <= diagonal).all() and np.median(end) > 1 for end in ends)
