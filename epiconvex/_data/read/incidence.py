"""`read_incidence` and `read_regions`."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.cumulative import (
    differenced,
    grows_steadily,
    mostly_rise,
    name_says_cumulative,
    only_rises,
)
from epiconvex._data.read.dates import Day, date_index, days_of
from epiconvex._data.read.limits import check_extent
from epiconvex._data.read.names import key
from epiconvex._data.read.options import Options, reading_options, with_settled
from epiconvex._data.read.quantities import days_in_total
from epiconvex._data.read.reader import Regions, Tabular, is_tabular
from epiconvex._data.read.series import Cases, as_series
from epiconvex._data.read.shapes import CountReader, Counts
from epiconvex._data.read.weeks import is_weekly
from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._types import DAY

_DIFFERENCED = (
    "The counts were read as cumulative and differenced; "
    "if they are daily, set cumulative=False (--daily)."
)
_STEADY = (
    "The counts rise steadily. They were read as daily counts; "
    "if they are cumulative, set cumulative=True (--cumulative)."
)


def read_incidence(
    source: Tabular | Cases,
    *,
    region: str | None = None,
    last_date: Day | None = None,
    **options: Any,
) -> pd.Series:
    """Read one region's counts, indexed by date. An empty cell is NaN.

    Whatever had to be inferred is in `attrs["notices"]`, and later in `Fit.warnings`.

    Args:
        source: A path, `"-"` for standard input, an http(s) URL, an open file, a Series, a
            DataFrame, or an array with its `last_date`.
        region: The region to read, by name or by code; or the column. Letter case does not matter.
        last_date: The date of an array's last value. For a table, the day up to which it is
            reported: a date without a row then has no cases.

    Keyword Args:
        where (dict): Keep only the rows with this value, or one of these values, in each column:
            `{"age": "00+"}`. Values match as text or as numbers, in any letter case.
        sum_over (list): Add up the rows that differ in these columns. On the column of regions,
            that gives the whole country or outbreak.
        column (str): The column of counts. In a long table, the value that names them in a column
            such as `indicator` will do.
        date_column (str): The column of dates.
        region_column (str): The column of regions.
        cumulative (bool): Whether the counts are running totals.
        daily_means (bool): Whether each weekly row is the mean of its days, and not their total.
        period_label (str): Whether a week carries the date of its `"end"` or of its `"start"`.
        line_list (bool): Whether each row is one case.
        dayfirst (bool): Whether 01/02/2021 is in February.
        weeks (str): `"iso"` or `"cdc"`, for labels such as 2021-W05.
        decimal (str): The decimal mark, `"."` or `","`.
        encoding (str): The text encoding.
        sheet (str): The sheet of a workbook.
    """
    counts, settings = _counts(source, options | {"last_date": last_date}, region)
    ((name, series),) = as_curves(_frame(counts, [_choose(counts, region)], settings)).items()
    if series.isna().all():
        raise EpiconvexError(f"The counts of {name!r} are all empty. Check the column.")
    return series


def read_regions(source: Tabular | Cases, **options: Any) -> pd.DataFrame:
    """Read every region's counts, a column each. The options are those of `read_incidence`.

    A region with an unreadable cell or a duplicate date is an error that names it.
    """
    frame, faults = read_sound_regions(source, **options)
    for region, fault in faults.items():
        raise EpiconvexError(f"{region}: {fault}")
    return frame


def read_sound_regions(
    source: Tabular | Cases, **options: Any
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The regions that can be read, and why each other one cannot."""
    counts, settings = _counts(source, options, None)
    return _frame(counts, counts.regions.sound, settings), counts.regions.faults_by_name


def read_curves(
    source: Tabular | Cases, options: Mapping[str, object], region: str | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The region that is named, or else all. Beside a column of cases, no other is a region."""
    counts, settings = _counts(source, options, region)
    if region is None and counts.default is None:
        chosen, faults = counts.regions.sound, counts.regions.faults_by_name
    else:
        chosen, faults = [_choose(counts, region)], {}
    frame = _frame(counts, chosen, settings)
    frame.attrs["region_column"] = counts.regions.column
    return frame, faults


def was_differenced(frame: pd.DataFrame) -> bool:
    """Whether any of the counts that `read_curves` gave were read as cumulative."""
    return _DIFFERENCED in frame.attrs["notices"]


def as_curves(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """Each region's counts, from its own first date."""
    return {str(name): counts.loc[counts.first_valid_index() :] for name, counts in frame.items()}


def _counts(
    source: Tabular | Cases, given: Mapping[str, object], region: str | None
) -> tuple[Counts, Options]:
    """The numbers as they stand, and the options that `_frame` still has to apply."""
    options = reading_options(with_settled(given, source))
    if is_tabular(source):
        counts = CountReader(source, options, region).counts()
    else:
        idle = options.check("series")
        series = as_series(source, options.last_date, spelling=options)
        regions, notices = Regions([str(series.name)]), [*series.attrs.get("notices", []), *idle]
        counts = Counts(days_of(series.index), regions, series.to_numpy()[:, None], None, notices)
        counts.period_label, counts.week_end = options.period_label, series.attrs.get("week_end")
        options = replace(options, last_date=None)  # Here it has only dated the values.
    settled = getattr(source, "attrs", {})
    counts.reported_until = settled.get("reported_until")
    counts.week_end = counts.week_end or settled.get("week_end")
    return counts, options


def _choose(counts: Counts, region: str | None) -> int:
    if region is not None:
        return counts.regions.choose(region)
    counts.notices += counts.default_notices
    return counts.regions.choose(counts.default)


def _frame(counts: Counts, chosen: list[int], options: Options) -> pd.DataFrame:
    """The new cases of the chosen regions in each period, with what was inferred in `attrs`."""
    values, notices = counts.values[:, chosen], list(counts.notices)
    names = [counts.regions.names[k] for k in chosen]
    verdicts, started_late = _cumulative(counts, options.cumulative), []
    for column, (region, name) in enumerate(zip(chosen, names, strict=True)):
        if verdicts[region] is None:
            notices.append(_STEADY)
        elif verdicts[region]:
            notices.append(_DIFFERENCED)
            values[:, column], holds_earlier = differenced(values[:, column])
            if holds_earlier:
                started_late.append(name)
    headers = [f"{counts.quantity or name} {counts.selection}".strip() for name in names]
    days = {}
    for header in dict.fromkeys(headers):
        days[header], about_header = days_in_total(header, counts.dates, options.daily_means)
        notices += about_header
    values *= [days[header] for header in headers]
    if started_late:
        notices.append(
            "The first cumulative total holds earlier cases, so its day has no count, in: "
            f"{', '.join(started_late)}."
        )
    notices = list(dict.fromkeys(notices))
    for notice in notices:
        if notice in (_STEADY, _DIFFERENCED) and options.cumulative is None:
            warnings.warn(notice, EpiconvexWarning, stacklevel=3)
    if counts.undated is not None:
        notices.append(f"Each row was counted as one case: {values.sum():,.0f} in all.")
        if rows := [row for k in chosen for row in counts.undated[k]]:
            notices.append(
                f"{len(rows)} cases without a date were left out, the first in row {min(rows)}."
            )
    frame = pd.DataFrame(values, date_index(counts.dates), names)
    if (until := options.until) is not None:
        frame, about_later = _reported_until(until, frame, counts, chosen)
        notices += about_later
    if until is not None or counts.reported_until:
        frame.attrs["reported_until"] = counts.reported_until if until is None else str(until)
    if options.daily_means is not None or 7 in days.values():
        frame.attrs["daily_means"] = False  # They are totals now, whatever their name says.
    frame.attrs["notices"] = notices
    if counts.quantity or (counts.quantity is None and len(chosen) == 1):
        frame.attrs["quantity"] = counts.quantity or names[0]
    if counts.period_label:
        frame.attrs["period_label"] = counts.period_label
    if counts.week_end:
        frame.attrs["week_end"] = counts.week_end
    return frame


def _reported_until(
    until: np.datetime64, frame: pd.DataFrame, counts: Counts, chosen: list[int]
) -> tuple[pd.DataFrame, list[str]]:
    """Dates without a row get 0, up to the last whole period, and later rows are left out."""
    dates, step = counts.dates, 7 if is_weekly(counts.dates) else 1
    last = until - (step - 1) * DAY if counts.period_label == "start" else until
    if last < dates[0]:
        raise EpiconvexError(f"last_date is {until}, but the counts start on {dates[0]}.")
    check_extent(np.array([dates[0], last]), len(chosen))
    if counts.absent is not None:
        frame = frame.mask(counts.absent[:, chosen], 0.0)
    later = frame[dates > last].sum().sum()
    notice = f"{later:,.10g} cases after last_date, {until}, were left out."
    calendar = date_index(np.arange(dates[0], last + DAY, step * DAY))
    return frame.reindex(calendar, fill_value=0.0), [notice] if later else []


def _cumulative(counts: Counts, asked: bool | None) -> list[bool | None]:
    """For each region: True if cumulative, False if daily, and None if daily with a doubt."""
    names, curves = counts.regions.names, counts.values.T
    if asked is not None or counts.undated is not None:
        return [bool(asked)] * len(names)
    rising = [only_rises(curve) for curve in curves]
    steady = [
        bool(rises) and grows_steadily(curve) for rises, curve in zip(rising, curves, strict=True)
    ]
    majority = mostly_rise(rising), sum(steady) > rising.count(True) / 2

    def verdict(name: str, rises: bool | None, is_steady: bool) -> bool | None:
        if not rises:
            return False
        by_name = name_says_cumulative(key(name))
        return True if by_name or (by_name is None and not is_steady) else None

    if counts.quantity is not None:  # All regions count the same thing, so they agree.
        return [verdict(counts.quantity, *majority)] * len(names)
    return [
        verdict(name, *majority) if rising[k] is None else verdict(name, rising[k], steady[k])
        for k, name in enumerate(names)
    ]
